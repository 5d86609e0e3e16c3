"""The rate and the gaps of a signal whose samples each carry a time."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import ndimage

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Break

# A measured rate this close to the stated one is a clock's drift; further off, one is wrong.
_MAX_DRIFT = 0.01
_WINDOW_S = 2.0


@dataclass(frozen=True)
class Clock:
    """A straight line through the times of each unbroken stretch, as knots at its two ends."""

    indices: Floats
    times_s: Floats
    measured_hz: float

    def stored_s(self, times_s: Floats, rate_hz: float) -> Floats:
        """Return the stored time of the sample that was taken at each time."""
        outside_s = times_s - np.clip(times_s, self.times_s[0], self.times_s[-1])
        return np.interp(times_s, self.times_s, self.indices) / rate_hz + outside_s

    def breaks(self, rate_hz: float) -> list[Break]:
        """Return the gaps."""
        ends = zip(self.indices[2::2], self.times_s[1::2], self.times_s[2::2], strict=False)
        return [Break(float(at / rate_hz), float(to_s - from_s)) for at, from_s, to_s in ends]

    def settle_rate(self, path: Path, stated_hz: float | None, given_hz: float | None) -> float:
        """Return the rate to use, or refuse rates that disagree."""
        if given_hz is not None and stated_hz is not None and _agree(given_hz, stated_hz):
            return given_hz
        rate_hz = given_hz or stated_hz or self.measured_hz
        if not _agree(rate_hz, self.measured_hz):
            who = "data.rate_hz is" if given_hz else "its header states"
            raise UserError(
                f"The times in {path.name} give {self.measured_hz:g} samples a second, but {who} "
                f"{rate_hz:g}. Say which is right with data.rate_hz."
            )
        return rate_hz


def fit_clock(path: Path, stamps_s: Floats, jitter_s: float = 0.0) -> Clock:
    """Fit the times. A step under `jitter_s`, or one that does not last, is no gap."""
    if len(missing := np.flatnonzero(~np.isfinite(stamps_s))):
        raise UserError(f"Sample {missing[0] + 1} of {path.name} has no time. Give it one.")
    if len(stamps_s) < 2 or stamps_s[-1] <= stamps_s[0]:
        raise UserError(f"The times in {path.name} do not rise. Check that it is whole.")
    steps_s = np.diff(stamps_s)
    if steps_s.min() < -50 * jitter_s:
        at = int(steps_s.argmin())
        raise UserError(
            f"Time runs backwards in {path.name}, from {stamps_s[at]:g} to {stamps_s[at + 1]:g} at "
            f"sample {at + 2}. Save each run as a file of its own."
        )
    stride = int(np.clip(len(stamps_s) // 8, 1, 256))
    period_s = float(np.median(stamps_s[stride:] - stamps_s[:-stride])) / stride
    if period_s <= 0:
        raise UserError(f"The times in {path.name} are too coarse to use. Remove them.")
    late_s = stamps_s - period_s * np.arange(len(stamps_s))
    width = max(1, round(_WINDOW_S / period_s)) if jitter_s else stride
    before_s = ndimage.maximum_filter1d(late_s, width, mode="nearest", origin=(width - 1) // 2)
    after_s = ndimage.minimum_filter1d(late_s, width, mode="nearest", origin=-(width // 2))
    lasting = after_s[1:] - before_s[:-1] > max(period_s / 2, jitter_s)
    edges = [0, *(np.flatnonzero(lasting & (steps_s > 1.5 * period_s)) + 1), len(stamps_s)]
    indices, times_s, scatter_s = [], [], 0.0
    for start, stop in pairwise(edges):
        places, part_s = np.arange(stop - start) - (stop - start - 1) / 2, stamps_s[start:stop]
        middle_s = part_s.mean()
        slope_s = places @ (part_s - middle_s) / (places @ places) if stop - start > 1 else period_s
        scatter_s = max(scatter_s, float(np.std(part_s - slope_s * places)))
        indices += [start, stop]
        times_s += [middle_s + slope_s * places[0], middle_s + slope_s * (places[-1] + 1)]
    covered_s = float(np.sum(np.diff(times_s)[::2]))
    rate_hz = _roundest(len(stamps_s) / covered_s, max(len(edges) * scatter_s / covered_s, 1e-9))
    return Clock(np.array(indices, float), np.maximum.accumulate(times_s), rate_hz)


def _agree(a_hz: float, b_hz: float) -> bool:
    return abs(a_hz / b_hz - 1) <= _MAX_DRIFT


def _roundest(value: float, share: float) -> float:
    """Return the number with the fewest decimals that the scatter of the times allows."""
    return next(
        (near for n in range(7) if abs((near := round(value, n)) - value) <= share * value), value
    )
