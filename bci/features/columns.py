"""What the columns of a frame hold, which is all that a task must know about the features."""

from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats
from bci.features.frames import decibels

_MICROVOLTS_PER_VOLT = np.float32(1e6)


@dataclass(frozen=True)
class Columns:
    """A frame is equal groups of columns, one column a site.

    Attributes:
        kinds: Each group's: `power` in V², which come first, or `potential` or `signal` in volts.
        per_step: Frames in one `step_s` of the settings; more than one only for `signal`.
        falls: Whether the first group's power falls in movement, as alpha and beta do.
    """

    kinds: tuple[str, ...] = ("power",)
    per_step: int = 1
    falls: bool = False

    @property
    def waveform(self) -> bool:
        """Whether frames are samples of an oscillation, which must not be averaged over time."""
        return self.kinds[0] == "signal"

    def first(self, frames: Floats) -> Floats:
        """Return the first group's columns."""
        return frames[..., : frames.shape[-1] // len(self.kinds)]

    def mean_power(self, windows: Floats) -> Floats:
        """Return the mean power of (n_windows, n_frames, n_columns) over its frames."""
        return np.mean(windows**2 if self.waveform else windows, axis=1)

    def compress(self, frames: Floats) -> Floats:
        """Return power in dB over 1 µV², and volts in µV. Columns are the last axis."""
        n_power = frames.shape[-1] // len(self.kinds) * self.kinds.count("power")
        if n_power == frames.shape[-1]:
            return decibels(frames)
        scaled = frames * _MICROVOLTS_PER_VOLT
        scaled[..., :n_power] = decibels(frames[..., :n_power])
        return scaled

    def expand(self, frames: Floats) -> Floats:
        """Undo `compress`."""
        n_power = frames.shape[-1] // len(self.kinds) * self.kinds.count("power")
        plain = frames / _MICROVOLTS_PER_VOLT
        plain[..., :n_power] = 10 ** (frames[..., :n_power] / 10) / _MICROVOLTS_PER_VOLT**2
        return plain
