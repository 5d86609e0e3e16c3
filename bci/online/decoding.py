"""From volts to decisions. Offline and live, any split into blocks gives the same ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices, Mask, Volts, as_block
from bci.core.errors import UserError, require_number
from bci.core.recording import Recording
from bci.dsp.jit import kernel
from bci.dsp.resample import Resampler
from bci.features.pipeline import Extractor, FeaturePlan
from bci.online.commands import CommandRule, Debouncer
from bci.online.model import Model
from bci.online.predicting import Predictor

# A channel that holds one value for this long is railed or unplugged, and counts as lost.
_FLAT_S = 0.05
# A window is incomplete once a feature has lost this much of it.
_MAX_LOST_S = 0.05
# Decoding goes on without channels that stay lost, up to this share of them.
_MAX_DEAD_SHARE = 0.25
# Drift is followed mainly at rest, but never stops: else one that looks like a movement would stay.
_MIN_DRIFT_WEIGHT = 0.1


@kernel
def _mark_lost(block: Volts, last: Floats, n_same: Indices, n_flat: int, counts: Indices) -> Volts:
    """Return the block with NaN for flat and infinite values; count what is lost.

    `counts` gets each channel's losses from rows that are not lost whole, and lastly such rows.
    Once a stretch proves flat, its first `n_flat` samples count too, though they were passed on.
    """
    out = np.empty_like(block)
    for sample in range(len(block)):
        row, kept = block[sample], out[sample]
        n_lost = np.int32(0)
        for channel in range(len(row)):
            value = row[channel]
            same = np.int32(min(n_same[channel], n_flat) + 1 if value - last[channel] == 0 else 0)
            good = (value - value == 0) & (same < n_flat)
            n_same[channel], last[channel] = same, value
            kept[channel] = value if good else np.float32(np.nan)
            n_lost += np.int32(not good)
        if n_lost == len(row):
            counts[-1] += 1
            if n_flat in n_same:
                counts[-1] += n_flat
                # Channels that were lost already have those rows in their own counts.
                for channel in range(len(row)):
                    counts[channel] -= min(counts[channel], n_flat) * (n_same[channel] != n_flat)
        elif n_lost:
            for channel in range(len(row)):
                if kept[channel] != kept[channel]:
                    counts[channel] += 1 + n_flat * (n_same[channel] == n_flat)
    return out


class LossMarker:
    """Turns flat and infinite stretches into lost samples, and counts all that is lost."""

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._last = np.full(n_channels, np.nan, np.float32)
        self._n_same = np.zeros(n_channels, np.int32)
        self._n_flat = max(8, round(_FLAT_S * rate_hz))
        self._counts = np.zeros(n_channels + 1, np.int64)

    @property
    def n_lost_samples(self) -> int:
        """Samples in which every channel was lost."""
        return int(self._counts[-1])

    @property
    def n_lost_values(self) -> Indices:
        """Each channel's values lost from the other samples."""
        return self._counts[:-1]

    def process(self, block: Volts) -> Volts:
        """Return the block with NaN wherever it holds no signal."""
        block = as_block(block, len(self._last))
        return _mark_lost(block, self._last, self._n_same, self._n_flat, self._counts)


class FrameStream:
    """Frames on the decoder's scale, NaN where lost, from samples at `rate_hz`."""

    def __init__(self, plan: FeaturePlan, rate_hz: float) -> None:
        self._compress, self._extractor = plan.columns.compress, Extractor(plan)
        same_rate = rate_hz == plan.rate_hz
        self._resampler = None if same_rate else Resampler(rate_hz, plan.rate_hz, plan.n_channels)
        self._frame_samples = plan.frame_s * rate_hz
        self.n_samples = 0

    def process(self, block: Volts) -> Floats:
        """Return the (n_frames, n_features) that this block completes."""
        self.n_samples += len(block)
        block = block if self._resampler is None else self._resampler.process(block)
        return self._compress(self._extractor.process(block))

    def samples_in(self, n_frames: int) -> int:
        """Return how many input samples the first `n_frames` span."""
        return int(n_frames * self._frame_samples + 0.5)


@kernel
def _slide(
    frames: Floats, rest: Floats, window: Floats, lost: Mask, n_out: Indices
) -> tuple[Floats, int, int]:
    """Move the (n_times, n_features) window on; return it transposed, its worst loss, the dead.

    A lost frame takes the one before it. A feature that is out for a whole window is dead and reads
    as rest, since a level held from a movement would be decoded as that movement for ever.
    """
    n_times, n_features = window.shape
    values, flags = window.reshape(-1), lost.reshape(-1)
    for frame in frames:
        for at in range(np.uint64(len(values) - n_features)):
            values[at] = values[at + np.uint64(n_features)]
        for at in range(np.uint64(len(values) - n_features)):
            flags[at] = flags[at + np.uint64(n_features)]
        for feature in range(n_features):
            value = frame[feature] - rest[feature]
            if value - value == 0:
                window[-1, feature], lost[-1, feature], n_out[feature] = value, False, 0
            else:
                n_out[feature] += 1
                lost[-1, feature] = True
                if n_out[feature] >= n_times:
                    window[:, feature] = 0
    out, n_lost = np.empty((n_features, n_times), np.float32), np.zeros(n_features, np.int32)
    for at in range(n_times):
        for feature in range(n_features):
            out[feature, at] = window[at, feature]
            n_lost[feature] += lost[at, feature] & (n_out[feature] < n_times)
    return out, n_lost.max(), np.sum(n_out >= n_times)


class Window(NamedTuple):
    """What one decision rests on.

    Attributes:
        n_frames: Frames so far, this window's included.
        values: (n_features, n_times) differences from rest.
        complete: Whether enough of it arrived for a command.
    """

    n_frames: int
    values: Floats
    complete: bool


class Decider:
    """Cuts frames into a model's windows, and decodes them.

    Args:
        model: Gives the window and the resting level.
        predictor: Decodes a window. It may be replaced between decisions.
        drift_s: The time constant with which the resting level is followed; None keeps it fixed.
    """

    def __init__(self, model: Model, predictor: Predictor, drift_s: float | None = None) -> None:
        self.predictor = predictor
        self.n_dead = 0
        self.due_frames = model.n_window_frames
        self._model = model
        self._rest = model.rest.astype(np.float32)
        self._window = np.zeros((model.n_window_frames, len(model.rest)), np.float32)
        self._lost = np.zeros(self._window.shape, bool)
        self._n_out = np.zeros(len(model.rest), np.int64)
        self._n_frames = 0
        self._most_lost = _MAX_LOST_S / model.plan.frame_s - 1e-6
        self._most_dead = _MAX_DEAD_SHARE * len(model.rest)
        self._drift_share = 0.0
        if drift_s is not None:
            require_number("adapt.drift_s", drift_s, minimum=2 * model.window_s)
            if model.plan.columns.waveform:
                raise UserError(
                    "adapt.drift_s follows the level of power, and this model decodes the signal "
                    "itself. Use adapt.supervised=true, or train with features=band_power."
                )
            self._drift_share = model.step_s / drift_s

    def windows(self, frames: Floats) -> Iterator[Window]:
        """Yield the windows that these frames complete. Decode each before taking the next."""
        while len(frames):
            part = np.ascontiguousarray(frames[: self.due_frames - self._n_frames], np.float32)
            values, n_lost, self.n_dead = _slide(
                part, self._rest, self._window, self._lost, self._n_out
            )
            frames = frames[len(part) :]
            self._n_frames += len(part)
            if self._n_frames == self.due_frames:
                self.due_frames += self._model.n_step_frames
                complete = n_lost < self._most_lost and self.n_dead <= self._most_dead
                yield Window(self._n_frames, values, complete)

    def decode(self, window: Window) -> Floats:
        """Return each class's probability."""
        probabilities = self.predictor(window.values)
        if self._drift_share and window.complete:
            weight = self._drift_share * max(float(probabilities[0]), _MIN_DRIFT_WEIGHT)
            self._rest += weight * window.values[:, -self._model.n_step_frames :].mean(axis=1)
        return probabilities


class Decisions(NamedTuple):
    """What a model makes of a recording.

    Attributes:
        times_s: For each decision, the time of its last sample.
        probabilities: (n_decisions, n_classes), in the order of the model's classes.
        valid: Whether enough signal arrived for it to count toward a command.
        commands: The time and class of each command.
    """

    times_s: Floats
    probabilities: Floats
    valid: Mask
    commands: list[tuple[float, str]]


def decode_recording(
    model: Model,
    recording: Recording,
    rule: CommandRule | None = None,
    *,
    drift_s: float | None = None,
) -> Decisions:
    """Return the decisions that `bci online` makes when these samples are streamed to it.

    Args:
        model: What to decode with.
        recording: It needs the model's rate and channels.
        rule: When probabilities become a command.
        drift_s: The time constant of running normalisation; None for none.
    """
    if recording.rate_hz != model.rate_hz:
        raise UserError(
            f"The recording is at {recording.rate_hz:g} Hz and the model takes "
            f"{model.rate_hz:g} Hz. Train on data at the recording's rate."
        )
    columns = match_channels(model.channel_names, recording.channel_names, "The recording")
    marker, frames = LossMarker(len(columns), model.rate_hz), FrameStream(model.plan, model.rate_hz)
    predictor = Predictor(model.decoder, model.examples, len(model.classes))
    decider, debouncer = Decider(model, predictor, drift_s), Debouncer(rule or CommandRule())
    times_s, probabilities, valid, commands = [], [], [], []
    for block in recording.blocks():
        for window in decider.windows(frames.process(marker.process(block[:, columns]))):
            times_s.append((frames.samples_in(window.n_frames) - 1) / model.rate_hz)
            probabilities.append(decider.decode(window))
            valid.append(window.complete)
            at_s = window.n_frames * model.plan.frame_s
            if code := debouncer.update(at_s, probabilities[-1], window.complete):
                commands.append((times_s[-1], model.classes[code]))
    shaped = np.reshape(probabilities, (-1, len(model.classes)))
    return Decisions(np.array(times_s), shaped, np.array(valid, bool), commands)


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
