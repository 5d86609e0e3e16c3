"""From samples to the features' frames and the guard's raw levels, in step with each other."""

import math
from collections.abc import Iterator

import numpy as np

from bci.core.arrays import Floats, Mask, Volts
from bci.core.scratch import allocate, release
from bci.dsp.jit import kernel
from bci.dsp.resample import Resampler
from bci.features.pipeline import Extractor, FeaturePlan
from bci.online.levels import LevelMeter, frames_per_level
from bci.online.norms import group_edges

Measure = tuple[Floats, Floats]
"""A frame's levels, as `norms` lays them out, and the meter's rows."""


@kernel
def _compress(frames: Floats, n_power: int) -> Floats:
    """`Columns.compress` in one call: this lies between a sample and its decision."""
    out = np.empty(frames.shape, np.float32)
    for at in range(len(frames)):
        for column in range(frames.shape[1]):
            value = np.float64(frames[at, column])
            if column >= n_power:
                out[at, column] = 1e6 * value
            else:
                out[at, column] = 10 * np.log10(1e12 * (1e-24 if value < 1e-24 else value))
    return out


@kernel
def _join_levels(frames: Floats, n_power: int, raw: Floats) -> Floats:
    """One call in place of four: this lies between a sample and its decision."""
    n_channels = raw.shape[1]
    levels = np.empty(n_power + 2 * n_channels, np.float32)
    for at in range(n_power):
        levels[at] = frames[0, at]
    for at in range(n_channels):
        levels[n_power + at], levels[n_power + n_channels + at] = raw[0, at], raw[1, at]
    return levels


class FrameStream:
    """Frames on the decoder's scale, NaN where lost, from samples at `rate_hz`.

    Args:
        plan: The features.
        rate_hz: The input's rate.
        n_step: Frames are yielded in runs that divide this number.
        epoch: Whether the signal is a cut trial, which is whitened from its first sample.

    Attributes:
        n_samples: Input samples so far.
        n_frames: Frames yielded so far.
    """

    def __init__(self, plan: FeaturePlan, rate_hz: float, n_step: int, epoch: bool = False) -> None:
        self._extractor = Extractor(plan, epoch)
        same_rate = rate_hz == plan.rate_hz
        self._resampler = None if same_rate else Resampler(rate_hz, plan.rate_hz, plan.n_channels)
        self._frame_samples, self._own_samples = plan.frame_s * rate_hz, plan.frame_s * plan.rate_hz
        self._meter, self._n_per_level = LevelMeter(plan), frames_per_level(plan)
        self._n_run, self._n_power = math.gcd(n_step, self._n_per_level), int(group_edges(plan)[-3])
        self._unyielded = self._unmeasured = np.empty((0, len(plan.feature_channels)), np.float32)
        self._left_out: Mask | None = None
        self.n_samples = self.n_frames = self._n_taken = self._n_runs = 0

    def leave_out(self, channels: Mask) -> None:
        """Treat these channels as lost from now on. The meter still sees them."""
        self._left_out = channels.copy() if channels.any() else None

    def runs(self, block: Volts) -> Iterator[tuple[Floats, Measure | None]]:
        """Yield each run of frames, with the levels where it ends a frame of those.

        The block is cut at the same samples however it came, so `leave_out` between two runs acts
        from the same sample too.
        """
        self.n_samples += len(block)
        block = block if self._resampler is None else self._resampler.process(block)
        while len(block):
            n_left = int((self._n_runs + 1) * self._n_run * self._own_samples + 0.5) - self._n_taken
            piece, block = block[:n_left], block[n_left:]
            self._n_taken += len(piece)
            self._n_runs += len(piece) == n_left
            self._meter.add(piece)
            if self._left_out is not None:
                piece = np.where(self._left_out, np.float32(np.nan), piece)
            frames = self._extractor.process(piece)
            if len(self._unyielded):
                frames = np.concatenate([self._unyielded, frames])
            while len(frames) >= self._n_run:
                run, frames = _compress(frames[: self._n_run], self._n_power), frames[self._n_run :]
                self.n_frames += self._n_run
                yield run, self._measure(run)
            self._unyielded = frames

    def samples_in(self, n_frames: int) -> int:
        """Return how many input samples the first `n_frames` span."""
        return int(n_frames * self._frame_samples + 0.5)

    def _measure(self, run: Floats) -> Measure | None:
        if self._n_per_level > 1:
            self._unmeasured = np.concatenate([self._unmeasured, run])
            if len(self._unmeasured) < self._n_per_level:
                return None
            run, self._unmeasured = self._unmeasured.mean(axis=0, keepdims=True), run[:0]
        raw = self._meter.finish_frame()
        return _join_levels(run, self._n_power, raw), raw


def _stored(rows: Floats, free: Floats) -> Floats:
    """Return the rows, moved to the start of `free` if they fit there."""
    place = free[: len(rows)]
    if (place.shape, place.dtype) != (rows.shape, rows.dtype):
        return rows
    place[:] = rows
    return place


class FrameLog:
    """The frames and levels of a whole signal, to train on.

    There is room for `n_expected` frames, in a temporary file if they are many.

    Attributes:
        frames: The runs of frames.
        ends: For each frame of levels, the number of frames up to its end.
        levels: Each one's levels.
        ringing_v2: Each one's highest decayed mains power.
    """

    def __init__(self, plan: FeaturePlan, n_expected: int = 0) -> None:
        self.plan = plan
        self._frame_store = allocate((n_expected, len(plan.feature_channels)), np.float32)
        n_levels = n_expected // frames_per_level(plan), int(group_edges(plan)[-1])
        self._level_store = allocate(n_levels, np.float32)
        self.frames: list[Floats] = []
        self.ends: list[int] = []
        self.levels: list[Floats] = []
        self.ringing_v2: list[float] = []
        self.n_frames = 0
        self.restart()

    def restart(self, epoch: bool = False) -> None:
        """Begin another stretch of signal, with filters of its own."""
        plan = self.plan
        self._stream = FrameStream(plan, plan.rate_hz, plan.columns.per_step, epoch)

    def add(self, block: Volts) -> None:
        """Take the next samples."""
        for run, measure in self._stream.runs(block):
            self.frames.append(_stored(run, self._frame_store[self.n_frames :]))
            self.n_frames += len(run)
            if measure is not None:
                self.ends.append(self.n_frames)
                self.levels.append(
                    _stored(measure[0][None], self._level_store[len(self.levels) :])[0]
                )
                self.ringing_v2.append(measure[1][3, self.plan.channels].max())
        release(self._frame_store, self._level_store)

    def blank(self, start_s: float, end_s: float) -> None:
        """Mark a stretch as lost."""
        first, last, end = start_s / self.plan.frame_s, end_s / self.plan.frame_s, 0
        for run in self.frames:
            if first < (end := end + len(run)) and end - len(run) < last:
                run[:] = np.nan
        for end, levels in zip(self.ends, self.levels, strict=True):
            if first < end and end - frames_per_level(self.plan) < last:
                levels[:] = np.nan

    def narrow(self, plan: FeaturePlan) -> None:
        """Keep the features of a plan that has dropped more channels."""
        kept, n_power = np.isin(self.plan.feature_channels, plan.sites), group_edges(self.plan)[-3]
        kept_levels = np.concatenate([kept[:n_power], np.ones(2 * plan.n_channels, bool)])
        self.plan, self.frames = plan, [run[:, kept] for run in self.frames]
        self.levels = [levels[kept_levels] for levels in self.levels]
