"""From volts to decisions. Offline and live, any split into blocks gives the same ones."""

import math
from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices, Mask, Volts
from bci.core.errors import UserError, require_number
from bci.dsp.jit import kernel
from bci.io.conversion import RecordingLike, as_recording
from bci.online.commands import CommandRule, Debouncer
from bci.online.frames import FrameStream
from bci.online.guard import MAX_DEAD_SHARE, Guard, ringing_limit_v2
from bci.online.losses import LossMarker
from bci.online.model import Model
from bci.online.norms import norms_from_examples
from bci.online.predicting import Predictor
from bci.online.reasons import Reason

# A window is incomplete once a feature has lost this much of it.
_MAX_LOST_S = 0.05
# Drift is followed mainly at rest, but never stops: else one that looks like a movement would stay.
_MIN_DRIFT_WEIGHT = 0.1
_PRESENT, _HELD, _ZEROED = range(3)


@kernel
def _slide(frames: Floats, rest: Floats, window: Floats, states: Indices, n_out: Indices) -> None:
    """Move the (n_times, n_features) window on.

    A lost frame takes the one before it. A feature that is out for a whole window is dead and reads
    as rest, since a level held from a movement would be decoded as that movement for ever.
    """
    n_times, n_features = window.shape
    values, flags = window.reshape(-1), states.reshape(-1)
    for frame in frames:
        for at in range(np.uint64(len(values) - n_features)):
            values[at] = values[at + np.uint64(n_features)]
        for at in range(np.uint64(len(values) - n_features)):
            flags[at] = flags[at + np.uint64(n_features)]
        for feature in range(n_features):
            value = frame[feature] - rest[feature]
            if value - value == 0:
                window[-1, feature], states[-1, feature], n_out[feature] = value, _PRESENT, 0
            else:
                n_out[feature] += 1
                states[-1, feature] = _HELD
                if n_out[feature] >= n_times:
                    window[:, feature], states[:, feature] = 0, _ZEROED


@kernel
def _read_window(window: Floats, states: Indices) -> tuple[Floats, int, int]:
    """Return the window transposed, the most frames that a feature lost, and the dead features."""
    n_times, n_features = window.shape
    out, n_held = np.empty((n_features, n_times), np.float32), np.zeros(n_features, np.int32)
    for at in range(n_times):
        for feature in range(n_features):
            out[feature, at] = window[at, feature]
            n_held[feature] += states[at, feature] == _HELD
    return out, n_held.max(), np.sum(states[0] == _ZEROED)


class Window(NamedTuple):
    """What one decision rests on.

    Attributes:
        n_frames: Frames so far, this window's included.
        values: (n_features, n_times) differences from rest.
        reason: Why its signal is not fit for a command, if it is not.
    """

    n_frames: int
    values: Floats
    reason: Reason


class Decider:
    """Cuts a signal into a model's windows, and decodes them.

    Args:
        model: Gives the features, the window and the resting level.
        predictor: Decodes a window. It may be replaced between decisions.
        rate_hz: The signal's rate.
        drift_s: The time constant with which the resting level is followed; None keeps it fixed.
        guard: Whether to watch for artefacts, ringing and bad contacts.
    """

    def __init__(
        self,
        model: Model,
        predictor: Callable[[Floats], Floats],
        rate_hz: float,
        drift_s: float | None = None,
        guard: bool = True,
    ) -> None:
        plan, n_step = model.plan, math.gcd(model.n_step_frames, model.n_window_frames)
        self.predictor, self.frames = predictor, FrameStream(plan, rate_hz, n_step)
        self.n_dead = 0
        self.due_frames = model.n_window_frames
        self._model = model
        self._rest = model.rest.astype(np.float32)
        self._window = np.zeros((model.n_window_frames, len(model.rest)), np.float32)
        self._states = np.zeros(self._window.shape, np.int8)
        self._n_out = np.zeros(len(model.rest), np.int64)
        self._max_lost = _MAX_LOST_S / plan.frame_s - 1e-6
        self._max_dead = MAX_DEAD_SHARE * len(model.rest)
        self._off: Mask = np.zeros(plan.n_channels, bool)
        self._drift_share = 0.0 if drift_s is None else model.step_s / check_drift_s(model, drift_s)
        self.guard: Guard | None = None
        if guard:
            windows, labels = model.examples + self._rest[:, None], model.example_labels
            ringing_v2 = ringing_limit_v2(plan, np.hstack(list(windows[labels == 0])).T)
            norms = model.norms or norms_from_examples(plan, windows, labels)
            self.guard = Guard(plan, norms, ringing_v2, model.n_window_frames)

    def switch_off(self, off: Mask) -> None:
        """Decode without these channels from now on."""
        self._off = off
        if self.guard is not None:
            self.guard.switch_off(off)
        self.frames.leave_out(off if self.guard is None else off | self.guard.excluded)

    def windows(self, volts: Volts) -> Iterator[Window]:
        """Yield the windows that these samples complete. Decode each before taking the next."""
        guard, stream = self.guard, self.frames
        for frames, measure in stream.runs(volts):
            _slide(frames, self._rest, self._window, self._states, self._n_out)
            if guard is not None and measure is not None:
                guard.judge(*measure, stream.n_frames)
            if stream.n_frames == self.due_frames:
                self.due_frames += self._model.n_step_frames
                values, n_lost, self.n_dead = _read_window(self._window, self._states)
                reason = Reason.VALID if guard is None else guard.reason(stream.n_frames)
                if n_lost >= self._max_lost or self.n_dead > self._max_dead:
                    reason = reason if reason.is_artefact else Reason.LOST_SAMPLES
                yield Window(stream.n_frames, values, reason)
            if guard is not None and measure is not None and guard.review_channels():
                stream.leave_out(self._off | guard.excluded)

    def decode(self, window: Window) -> Floats:
        """Return each class's probability."""
        probabilities = self.predictor(window.values)
        if self._drift_share:
            self._follow_drift(window, float(probabilities[0]))
        return probabilities

    def _follow_drift(self, window: Window, at_rest: float) -> None:
        if not window.reason or window.reason.is_artefact:
            weight = self._drift_share * max(0.0 if window.reason else at_rest, _MIN_DRIFT_WEIGHT)
            self._rest += weight * window.values[:, -self._model.n_step_frames :].mean(axis=1)
            if self.guard is not None:
                self.guard.follow(weight)


def check_drift_s(model: Model, drift_s: float) -> float:
    """Return the time constant of running normalisation, or refuse it for this model."""
    if model.plan.columns.waveform:
        raise UserError(
            "adapt.drift_s follows the level of power, and this model decodes the signal "
            "itself. Use adapt.supervised=true, or train with features=band_power."
        )
    return require_number("adapt.drift_s", drift_s, minimum=2 * model.window_s)


class _Decisions(NamedTuple):
    times_s: Floats
    probabilities: Floats
    valid: Mask
    commands: list[tuple[float, str]]


class Decisions(_Decisions):
    """What a model makes of a recording. It unpacks into its first four attributes.

    Attributes:
        times_s: For each decision, the time of its last sample.
        probabilities: (n_decisions, n_classes), in the order of the model's classes.
        valid: Whether its signal was fit to count toward a command.
        commands: The time and class of each command.
        reasons: For each decision, `valid` or why it is not.
        excluded_channels: The channels that the guard left out for a time.
    """

    reasons: list[str]
    excluded_channels: list[str]


def warm_up_decider(model: Model, decider: Decider) -> None:
    """Load the compiled steps and libraries of a spare decider, on a made-up signal."""
    n_channels = len(model.channel_names)
    marker = LossMarker(n_channels, model.rate_hz)
    volts = np.random.default_rng(0).normal(0, model.level_v, (256, n_channels))
    for _ in range(math.ceil(model.rate_hz * (model.window_s + 0.1) / len(volts))):
        for window in decider.windows(marker.process(volts.astype(np.float32))):
            decider.decode(window._replace(reason=Reason.VALID))


def decode_recording(
    model: Model,
    recording: RecordingLike,
    rule: CommandRule | None = None,
    *,
    drift_s: float | None = None,
    guard: bool = True,
) -> Decisions:
    """Return the decisions that `bci online` makes when these samples are streamed to it.

    Args:
        model: What to decode with.
        recording: A `Recording`, or MNE's `Raw` or `Epochs`, with the model's rate and channels.
        rule: When probabilities become a command.
        drift_s: The time constant of running normalisation; None for none.
        guard: Whether artefacts and ringing make a decision invalid, and bad contacts are left out.

    Returns:
        The decisions' `times_s`, their (n_decisions, n_classes) `probabilities`, whether each is
        `valid` and its `reasons`, and the `commands` as (time, class) pairs, all as attributes.
    """
    if model.targets:
        raise UserError("The model follows continuous targets. Use track_recording.")
    blocks, debouncer = model_blocks(model, recording), Debouncer(rule or CommandRule())
    marker = LossMarker(len(model.channel_names), model.rate_hz)
    predictor = Predictor(model.decoder, model.examples, len(model.classes))
    decider = Decider(model, predictor, model.rate_hz, drift_s, guard)
    times_s, probabilities, reasons, commands = [], [], [], []
    for block in blocks:
        for window in decider.windows(marker.process(block)):
            times_s.append((decider.frames.samples_in(window.n_frames) - 1) / model.rate_hz)
            probabilities.append(decider.decode(window))
            reasons.append(window.reason)
            at_s = window.n_frames * model.plan.frame_s
            if code := debouncer.update(at_s, probabilities[-1], not window.reason):
                commands.append((times_s[-1], model.classes[code]))
    shaped = np.reshape(probabilities, (-1, len(model.classes)))
    decisions = Decisions(np.array(times_s), shaped, np.array(reasons, int) == 0, commands)
    decisions.reasons = [reason.key for reason in reasons]
    counts = decider.guard.n_exclusions if decider.guard else ()
    decisions.excluded_channels = list(compress(model.channel_names, counts))
    return decisions


def model_blocks(model: Model, recording: RecordingLike) -> Iterator[Volts]:
    """Return the recording's blocks with the model's channels, or refuse it."""
    recording = as_recording(recording)
    if recording.rate_hz != model.rate_hz:
        raise UserError(
            f"The recording is at {recording.rate_hz:g} Hz and the model takes "
            f"{model.rate_hz:g} Hz. Train on data at the recording's rate."
        )
    columns = match_channels(model.channel_names, recording.channel_names, "The recording")
    return (block[:, columns] for block in recording.blocks())


def match_channels(wanted: tuple[str, ...], labels: list[str], whose: str) -> list[int]:
    """Return the column of each wanted channel, by name."""
    if missing := [name for name in wanted if name not in labels]:
        raise UserError(
            f"{whose} lacks {len(missing)} of the {len(wanted)} channels that are decoded, first "
            f"'{missing[0]}'. It has {', '.join(labels[:6])}{', ...' * (len(labels) > 6)}. Name "
            "its channels as in training, or train on these."
        )
    if twice := [name for name in wanted if labels.count(name) > 1]:
        raise UserError(f"{whose} has two channels named '{twice[0]}'. Give each its own name.")
    return [labels.index(name) for name in wanted]
