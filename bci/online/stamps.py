"""Find lost samples from time stamps, whether those are exact, jittery or drifting."""

import math
from collections import deque

import numpy as np

from bci.core.arrays import Floats
from bci.dsp.jit import inline_kernel, kernel

# Clocks differ by far less than this share, so a faster fall in lateness is jitter.
_MAX_DRIFT = 1e-3
_JITTER_MEMORY_S = 20.0
_JITTER_MARGIN = 2.0
# Stamps within this share of a sample of their grid are exact. Others were read off a clock by a
# program, which any system now and then holds up for a few milliseconds.
_EXACT_SHARE = 0.05
_MIN_STALL_S = 0.004
# A step back by more than this is a clock that was reset.
_RESET_S = 1.0
# For this long a gap may yet turn out to have been a late stamp.
_DOUBT_S = 2.0


@inline_kernel
def _tolerance_s(jitter_s: float, period_s: float) -> float:
    """Return how late a stamp may be without a sample being lost."""
    exact = jitter_s < _EXACT_SHARE * period_s
    return period_s / 2 + (0.0 if exact else _JITTER_MARGIN * jitter_s + _MIN_STALL_S)


@kernel
def _scan(stamps_s: Floats, state: Floats, period_s: float, n_missing: Floats) -> int:
    """Note the samples missing before each one, and return the number of gaps.

    `state` holds the last stamp, how far lateness is under its recent peak, and the jitter. Lost
    samples make later stamps late for good, while a stamp that was merely late is made up for.
    """
    last_s, under_s, jitter_s = state
    n_gaps = 0
    for at in range(len(stamps_s)):
        excess_s = stamps_s[at] - last_s - period_s
        last_s = stamps_s[at]
        n_missing[at] = 0
        if not excess_s > -_RESET_S or excess_s == np.inf:
            continue
        n_periods = math.floor(excess_s / period_s + 0.5)
        if excess_s < _MIN_STALL_S:
            jitter_s = max(jitter_s, abs(excess_s - n_periods * period_s))
        if excess_s > _tolerance_s(jitter_s, period_s):
            n_missing[at] = n_periods
            n_gaps += 1
        under_s = max(0.0, under_s - excess_s - _MAX_DRIFT * period_s)
        jitter_s = max(jitter_s * (1 - period_s / _JITTER_MEMORY_S), under_s)
    state[0], state[1], state[2] = last_s, under_s, jitter_s
    return n_gaps


class GapFinder:
    """Counts what is missing between stamps.

    With exact stamps it sees a single lost sample. With jittery ones it sees gaps longer than
    twice the jitter and 4 ms, and takes back a count that later stamps show to have been jitter.
    """

    def __init__(self, rate_hz: float) -> None:
        self.n_lost = self.n_gaps = 0
        self._period_s = 1 / rate_hz
        self._state = np.array([np.nan, 0.0, 0.0])
        self._doubtful: deque[tuple[float, int]] = deque()

    @property
    def jitter_s(self) -> float:
        """How far the stamps have lately wandered, peak to peak."""
        return float(self._state[2])

    def shift_clock(self, step_s: float) -> None:
        """Expect the next stamps on a clock that reads this much more."""
        self._state[0] += step_s

    def find(self, stamps_s: Floats) -> list[tuple[int, int]]:
        """Return the index of each sample that follows a gap, and the gap's length in samples."""
        n_missing = np.empty(len(stamps_s))
        gaps = []
        if _scan(stamps_s, self._state, self._period_s, n_missing):
            gaps = [(int(at), int(n_missing[at])) for at in np.flatnonzero(n_missing)]
            self._doubtful.extend((stamps_s[at], length) for at, length in gaps)
            self.n_gaps += len(gaps)
            self.n_lost += sum(length for _, length in gaps)
        if self._doubtful:
            self._review(stamps_s[-1])
        return gaps

    def _review(self, now_s: float) -> None:
        for _ in range(len(self._doubtful)):
            at_s, length = self._doubtful.popleft()
            if length * self._period_s < _tolerance_s(self.jitter_s, self._period_s):
                self.n_gaps -= 1
                self.n_lost -= length
            elif abs(now_s - at_s) < _DOUBT_S:
                self._doubtful.append((at_s, length))
