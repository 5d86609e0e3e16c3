"""From volts to continuous outputs. Offline and live, any split into blocks gives the same ones.

    model = fit_tracking_model(recording, SmoothRidge(), task=TrackTask(step_s=0.05))
    tracker = Tracker(model)
    for block in blocks:
        trace = tracker.process(block)   # trace.times_s, trace.values, trace.valid

The recording needs `targets`. Blocks are (n_samples, n_channels) volts of any length, at the
model's rate and with its channels in its order. `bci.online.track_training` makes the model.
"""

from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats, Mask, Volts
from bci.core.errors import UserError
from bci.dsp.jit import kernel
from bci.evaluation.cross_validation import as_traces
from bci.io.conversion import RecordingLike
from bci.online.decoding import Decider, Window, model_blocks
from bci.online.losses import LossMarker
from bci.online.model import Model, TargetRange
from bci.online.norms import group_edges
from bci.online.output import OutputGate, OutputRule
from bci.online.reasons import Reason

_DB_PER_LOG = np.float32(10 / np.log(10))
_MAX_RISE_DB = np.float32(300)  # More would overflow.


@dataclass(frozen=True)
class Trace:
    """A regression model's outputs, one every `step_s`.

    Attributes:
        times_s: For each output, the time of its last sample, from the first sample of all.
        values: (n_outputs, n_targets), in the order of the model's targets.
        reasons: For each output, `valid` or why it follows the `OutputRule` and not the signal.
    """

    times_s: Floats
    values: Floats
    reasons: list[str]

    @property
    def valid(self) -> Mask:
        """Whether each output was decoded from the signal."""
        return np.array([reason == Reason.VALID.key for reason in self.reasons], bool)


def target_range(model: Model) -> TargetRange:
    """Return the range of a regression model's targets, or refuse a classifier."""
    if model.target_range is None:
        raise UserError("The model classifies. For a continuous output, train with task=track.")
    return model.target_range


@kernel
def _lags(window: Floats, rest: Floats, n_step: int, n_power: int) -> Floats:
    """Return (1, n_features, n_lags) means of `n_step` frames; for dB, the mean of the power."""
    lags = np.empty((1, len(window), window.shape[1] // n_step), np.float32)
    for feature in range(len(window)):
        for lag in range(lags.shape[2]):
            first = window[feature, lag * n_step]
            in_db, total = feature < n_power and n_step > 1, np.float32(0)
            for at in range(lag * n_step + 1, (lag + 1) * n_step):
                rise = window[feature, at] - first
                total += np.exp(min(rise, _MAX_RISE_DB) / _DB_PER_LOG) if in_db else rise
            rise = _DB_PER_LOG * np.log((1 + total) / n_step) if in_db else total / n_step
            lags[0, feature, lag] = rest[feature] + first + rise
    return lags


class Regression:
    """Gives a regressor each window as the lags that `TrackTask` cuts, and keeps its state."""

    def __init__(self, model: Model) -> None:
        self._decoder, self._n_targets = model.decoder, len(model.classes)
        n_step = 1 if model.plan.columns.waveform else model.n_step_frames
        self._settings = model.rest.astype(np.float32), n_step, int(group_edges(model.plan)[-3])
        self.restart()

    def restart(self) -> None:
        """Forget the windows so far."""
        stream = self._decoder.stream() if hasattr(self._decoder, "stream") else None
        self._predict = self._decoder.predict if stream is None else stream.process
        # The streams of this project's regressors offer the same without checks, which cost time.
        self._unchecked = getattr(stream, "process_unchecked", None)

    def __call__(self, window: Floats) -> Floats:
        """Return each target's value, from a window's differences from rest."""
        lags = _lags(window, *self._settings)
        if self._unchecked is not None:
            return self._unchecked(lags)[0]
        return as_traces(self._predict(lags), 1, self._n_targets)[0]


class TrackDecider(Decider):
    """A `Decider` for a regression model."""

    predictor: Regression

    def __init__(
        self, model: Model, rate_hz: float, drift_s: float | None = None, guard: bool = True
    ) -> None:
        self._resting, self._restarted = target_range(model).rest, True
        super().__init__(model, Regression(model), rate_hz, drift_s, guard)

    def decode(self, window: Window) -> Floats:
        """Return each target's value, or its rest for a window that is not valid.

        Such a window restarts a stateful decoder, so that no artefact lingers in its state.
        """
        if window.reason and not self._restarted:
            self.predictor.restart()
        self._restarted = bool(window.reason)
        values = self._resting if window.reason else self.predictor(window.values)
        if self._drift_share:
            self._follow_drift(window, 1.0)
        return values


class Tracker:
    """Turns blocks of volts into the outputs that `bci online` publishes for them.

    Args:
        model: A regression model.
        rule: What the output does while the signal is not valid.
        drift_s: The time constant of running normalisation; None for none.
        guard: Whether artefacts and ringing make an output invalid, and bad contacts are left out.
    """

    def __init__(
        self,
        model: Model,
        rule: OutputRule | None = None,
        *,
        drift_s: float | None = None,
        guard: bool = True,
    ) -> None:
        self.model = model
        self._decider = TrackDecider(model, model.rate_hz, drift_s, guard)
        self._gate = OutputGate(rule or OutputRule(), target_range(model), model.step_s)
        self._marker = LossMarker(len(model.channel_names), model.rate_hz)

    def process(self, block: Volts) -> Trace:
        """Take the next (n_samples, n_channels) volts, and return the outputs that they complete.

        The channels are the model's, in its order. The first output comes after one window.
        """
        decider, times_s, values, reasons = self._decider, [], [], []
        for window in decider.windows(self._marker.process(block)):
            times_s.append((decider.frames.samples_in(window.n_frames) - 1) / self.model.rate_hz)
            values.append(self._gate.update(decider.decode(window), not window.reason))
            reasons.append(window.reason.key)
        shaped = np.array(values, float).reshape(-1, len(self.model.classes))
        return Trace(np.array(times_s), shaped, reasons)


def track_recording(
    model: Model,
    recording: RecordingLike,
    rule: OutputRule | None = None,
    *,
    drift_s: float | None = None,
    guard: bool = True,
) -> Trace:
    """Return what `bci online` publishes when these samples are streamed to it.

    Args:
        model: A regression model.
        recording: A `Recording`, or MNE's `Raw`, with the model's rate and channels.
        rule: What the output does while the signal is not valid.
        drift_s: The time constant of running normalisation; None for none.
        guard: Whether artefacts and ringing make an output invalid, and bad contacts are left out.

    Returns:
        The outputs' `times_s`, their (n_outputs, n_targets) `values`, and whether each is `valid`
        and its `reasons`, all as attributes.
    """
    tracker = Tracker(model, rule, drift_s=drift_s, guard=guard)
    parts = [tracker.process(block) for block in model_blocks(model, recording)]
    return Trace(
        np.concatenate([part.times_s for part in parts]),
        np.concatenate([part.values for part in parts]),
        [reason for part in parts for reason in part.reasons],
    )
