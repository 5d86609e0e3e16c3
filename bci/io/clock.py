"""The rate and the gaps of a signal whose samples each carry a time.

Times are walked in blocks, as a bank of one column, so that memory stays flat.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bci.core.arrays import BLOCK_VALUES, Floats
from bci.core.errors import UserError
from bci.core.source import Bank, Break, trials_bank

# A measured rate this close to the stated one is a clock's drift; further off, one is wrong.
_MAX_DRIFT = 0.01
_WINDOW_S = 2.0
# A clock's wander is followed through the mean time of each bin, smoothed as its jitter demands.
_BIN_S, _MIN_BIN, _MAX_SMOOTHING_S = 0.25, 16, 30.0
# The samples of a chunk share their jitter, so a bin of jittery times must outlast a chunk.
_JITTERY_BIN_S = 1.0
_OUTLIER_SIGMAS = 6
# In sampling periods: the wander that a straight line may ignore.
_MAX_WANDER = 0.2
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Clock:
    """The time of each sample, as a line through knots. Two knots at one index are a gap."""

    indices: Floats
    times_s: Floats
    measured_hz: float

    def stored_s(self, times_s: Floats, rate_hz: float) -> Floats:
        """Return the stored time of the sample that was taken at each time."""
        outside_s = times_s - np.clip(times_s, self.times_s[0], self.times_s[-1])
        return np.interp(times_s, self.times_s, self.indices) / rate_hz + outside_s

    def breaks(self, rate_hz: float) -> list[Break]:
        """Return the gaps."""
        gaps_s = np.diff(self.times_s)
        places = np.flatnonzero(np.diff(self.indices) == 0)
        return [Break(float(self.indices[at] / rate_hz), float(gaps_s[at])) for at in places]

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


class Piece(NamedTuple):
    """Samples that follow on: their rows, the first one's time, and when the next was due."""

    start: int
    stop: int
    start_s: float
    stop_s: float


def times_bank(stamps_s: Floats) -> Bank:
    """Return times as a bank. They may be an array on disk."""
    return Bank(1.0, len(stamps_s), 1, lambda a, b, _: np.asarray(stamps_s[a:b], float)[:, None])


def fit_clock(path: Path, stamps_s: Floats, jitter_s: float = 0.0) -> Clock:
    """Fit the times. Where they jitter, a step under `jitter_s` is no gap; nor is a passing one."""
    times = times_bank(stamps_s)
    shortest_s = _check_times(path, times, 50 * jitter_s)
    stride = int(np.clip(times.n_samples // 8, 1, 256))
    period_s = float(np.median(_some_steps_s(times, stride))) / stride
    if period_s <= 0:
        raise UserError(f"The times in {path.name} are too coarse to use. Remove them.")
    # Jitter shortens some steps, and a gap does not. So even times show the smallest gap.
    jitter_s = min(jitter_s, 8 * (period_s - shortest_s))
    if jitter_s < period_s / 2:
        return _fit(times, period_s, stride, 0.0)
    width = int(np.clip(_WINDOW_S / period_s + 0.5, 1, times.n_samples))
    return _fit(times, period_s, width, jitter_s)


def fit_hardware_clock(times: Bank, rate_hz: float) -> Clock:
    """Fit times that the amplifier itself took, at about this rate."""
    steps_s = _some_steps_s(times, 1)
    usual_s = steps_s[abs(steps_s * rate_hz - 1) < 0.5]
    period_s = float(usual_s.mean()) if len(usual_s) else 1 / rate_hz
    return _fit(times, period_s if _agree(1 / period_s, rate_hz) else 1 / rate_hz, 256, 0.0)


def find_pieces(times: Bank) -> list[Piece]:
    """Cut the samples wherever their times jump, and return the pieces `in_time_order`."""
    steps_s = _some_steps_s(times, 1)
    period_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    tolerance_s = max(period_s / 4, _OUTLIER_SIGMAS * _sigma(steps_s))
    pieces, first, first_s = [], 0, float(_read(times, 0, 1)[0])
    for start, stop in _blocks(0, times.n_samples):
        part_s = _read(times, start, stop + 1)
        for at in np.flatnonzero(abs(np.diff(part_s) - period_s) > tolerance_s).tolist():
            pieces.append(Piece(first, start + at + 1, first_s, float(part_s[at]) + period_s))
            first, first_s = start + at + 1, float(part_s[at + 1])
    pieces.append(Piece(first, times.n_samples, first_s, float(part_s[-1]) + period_s))
    return in_time_order(pieces, tolerance_s)


def in_time_order(pieces: Sequence[Piece], tolerance_s: float) -> list[Piece]:
    """Put back each packet that was stored out of order, if it then fits on both sides."""
    ordered = list(pieces)
    for at in range(1, len(ordered)):
        first, start_s = at - 1, ordered[at].start_s
        # A step back of a few tolerances may be jitter.
        if start_s >= min(ordered[first].start_s, ordered[first].stop_s - 4 * tolerance_s):
            continue
        while first and abs(ordered[first].start_s - ordered[first - 1].stop_s) <= tolerance_s:
            first -= 1
        stop = at + 1
        while stop < len(ordered) and (
            abs(ordered[stop].start_s - ordered[stop - 1].stop_s) <= tolerance_s
        ):
            stop += 1
        moved = ordered[at:stop] + ordered[first:at]
        around = ordered[max(first - 1, 0) : first] + moved + ordered[stop : stop + 1]
        if all(abs(b.start_s - a.stop_s) <= tolerance_s for a, b in pairwise(around)):
            ordered[first:stop] = moved
    return ordered


def order_note(pieces: Sequence[Piece]) -> list[str]:
    """Say so if any piece was moved."""
    count = sum(b.start < a.start for a, b in pairwise(pieces))
    return [f"Packets stored out of order, and put back by their times: {count}."] * bool(count)


def pieces_bank(bank: Bank, pieces: Sequence[Piece]) -> Bank:
    """Return these rows of a bank, end to end."""
    spans: list[list[int]] = []
    for start, stop, *_ in pieces:
        if spans and spans[-1][1] == start:
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
    if spans == [[0, bank.n_samples]]:
        return bank

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        return bank.read(spans[number][0] + first, spans[number][0] + last, columns)

    return trials_bank(bank.rate_hz, [stop - start for start, stop in spans], bank.n_columns, read)


def _read(times: Bank, start: int, stop: int) -> Floats:
    return times.read(start, min(stop, times.n_samples), [0])[:, 0]


def _blocks(start: int, stop: int, length: int = BLOCK_VALUES) -> Iterator[tuple[int, int]]:
    return ((at, min(at + length, stop)) for at in range(start, stop, length))


def _some_steps_s(times: Bank, stride: int) -> Floats:
    """Return the steps over `stride` samples, in a long file from a few places in it."""
    length = BLOCK_VALUES if times.n_samples <= BLOCK_VALUES else BLOCK_VALUES // 16
    starts = np.unique(np.linspace(0, max(times.n_samples - length, 0), 16).astype(int))
    parts_s = (_read(times, start, start + length) for start in starts.tolist())
    return np.concatenate([part_s[stride:] - part_s[:-stride] for part_s in parts_s])


def _sigma(values: Floats) -> float:
    """Return the standard deviation, as the median absolute deviation estimates it."""
    return _SIGMA_PER_MAD * float(np.median(abs(values - np.median(values)))) if len(values) else 0


def _check_times(path: Path, times: Bank, max_back_s: float) -> float:
    """Refuse times that are missing or that do not rise, and return their shortest step."""
    n_samples, shortest_s, at = times.n_samples, np.inf, 0
    for start, stop in _blocks(0, n_samples):
        part_s = _read(times, start, stop + 1)
        if len(missing := start + np.flatnonzero(~np.isfinite(part_s))):
            raise UserError(f"Sample {missing[0] + 1} of {path.name} has no time. Give it one.")
        if (steps_s := np.diff(part_s)).min(initial=np.inf) < shortest_s:
            shortest_s, at = float(steps_s.min()), start + int(steps_s.argmin())
    if n_samples < 2 or _read(times, n_samples - 1, n_samples)[0] <= _read(times, 0, 1)[0]:
        raise UserError(f"The times in {path.name} do not rise. Check that it is whole.")
    if shortest_s < -max_back_s:
        from_s, to_s = _read(times, at, at + 2)
        raise UserError(
            f"Time runs backwards in {path.name}, from {from_s:g} to {to_s:g} at sample {at + 2}. "
            "Save each run as a file of its own."
        )
    return shortest_s


def _fit(times: Bank, period_s: float, width: int, jitter_s: float) -> Clock:
    edges = [0, *_gaps(times, period_s, width, jitter_s), times.n_samples]
    indices, times_s, covered_s, scatter_s = [], [], 0.0, 0.0
    for start, stop in pairwise(edges):
        line = _fit_line(times, start, stop, period_s, bool(jitter_s))
        places, wander_s = _wander(line, stop - start, bool(jitter_s))
        indices.append(start + places)
        times_s.append(line.start_s + line.period_s * places + wander_s)
        covered_s += line.period_s * (stop - start)
        scatter_s = max(scatter_s, line.scatter_s)
    rate_hz = _roundest(times.n_samples / covered_s, max(len(edges) * scatter_s / covered_s, 1e-9))
    return Clock(np.concatenate(indices), np.maximum.accumulate(np.concatenate(times_s)), rate_hz)


def _gaps(times: Bank, period_s: float, width: int, jitter_s: float) -> Iterator[int]:
    """Yield each sample from which `width` times are all later than the `width` before imply."""
    for start, stop in _blocks(1, times.n_samples, max(BLOCK_VALUES, width)):
        first = max(start - width, 0)
        part_s = _read(times, first, stop + width)
        if not (long := np.diff(part_s) > 1.5 * period_s).any():
            continue
        late_s = part_s - period_s * np.arange(len(part_s))
        before_s = ndimage.maximum_filter1d(late_s, width, mode="nearest", origin=(width - 1) // 2)
        after_s = ndimage.minimum_filter1d(late_s, width, mode="nearest", origin=-(width // 2))
        lasting = after_s[1:] - before_s[:-1] > max(period_s / 2, jitter_s)
        found = first + 1 + np.flatnonzero(lasting & long)
        yield from found[(found >= start) & (found < stop)].tolist()


class _Line(NamedTuple):
    """The least-squares line through a stretch's times, and each bin's middle and mean residual."""

    start_s: float
    period_s: float
    scatter_s: float
    middles: Floats
    residuals_s: Floats


def _fit_line(times: Bank, start: int, stop: int, period_s: float, jitters: bool) -> _Line:
    count, first_s = stop - start, float(_read(times, start, start + 1)[0])
    length = int(
        np.clip((_JITTERY_BIN_S if jitters else _BIN_S) / period_s, _MIN_BIN, BLOCK_VALUES)
    )
    sums_s, moment_s, squares_s2 = [], 0.0, 0.0
    for a, b in _blocks(0, count, BLOCK_VALUES // length * length):
        places = np.arange(a, b, dtype=float)
        late_s = _read(times, start + a, start + b) - first_s - period_s * places
        sums_s.append(np.add.reduceat(late_s, np.arange(0, b - a, length)))
        moment_s += float((places - (count - 1) / 2) @ late_s)
        squares_s2 += float(late_s @ late_s)
    bins_s, spread = np.concatenate(sums_s), count * (count**2 - 1) / 12
    mean_s = bins_s.sum() / count
    # The slope of a few jittery times says less than the whole file's.
    slope_s = moment_s / spread if count > (length if jitters else 1) else 0.0
    slope_s = slope_s if slope_s > -period_s else 0.0
    variance_s2 = max((squares_s2 - slope_s * moment_s) / count - mean_s**2, 0.0)
    offset_s = mean_s - slope_s * (count - 1) / 2
    middles = np.arange(count // length) * length + (length - 1) / 2
    residuals_s = bins_s[: len(middles)] / length - offset_s - slope_s * middles
    return _Line(first_s + offset_s, period_s + slope_s, variance_s2**0.5, middles, residuals_s)


def _wander(line: _Line, count: int, jitters: bool) -> tuple[Floats, Floats]:
    """Return a stretch's knots, and how far the clock is from its line at each."""
    middles, wander_s, straight = line.middles, line.residuals_s, np.array([0.0, count])
    if len(middles) < 8:
        return straight, np.zeros(2)
    bin_s, limit_s = (middles[1] - middles[0]) * line.period_s, _MAX_WANDER * line.period_s
    noise_s = _sigma(np.diff(wander_s, 2)) / 6**0.5
    if jitters:  # A sender that stalls and catches up has still sampled evenly.
        size = min(round(_WINDOW_S / bin_s), len(middles) // 2) * 2 + 1
        usual_s = ndimage.median_filter(wander_s, size, mode="nearest")
        wander_s = np.where(abs(wander_s - usual_s) > _OUTLIER_SIGMAS * noise_s, usual_s, wander_s)
    n_bins = int(min((2 * noise_s / limit_s) ** 2, _MAX_SMOOTHING_S / bin_s, len(middles) / 4)) + 1
    middles, wander_s = (
        np.convolve(each, np.full(n_bins, 1 / n_bins), "valid") for each in (middles, wander_s)
    )
    if abs(wander_s).max() <= max(limit_s, _OUTLIER_SIGMAS * noise_s / n_bins**0.5):
        return straight, np.zeros(2)
    reach = min(n_bins, len(middles) - 1)
    ends_s = [
        wander_s[a] + (end - middles[a]) * (wander_s[b] - wander_s[a]) / (middles[b] - middles[a])
        for end, a, b in ((0, 0, reach), (count, -1, -1 - reach))
    ]
    return np.r_[0, middles, count], np.r_[ends_s[0], wander_s, ends_s[1]]


def _agree(a_hz: float, b_hz: float) -> bool:
    return abs(a_hz / b_hz - 1) <= _MAX_DRIFT


def _roundest(value: float, share: float) -> float:
    """Return the number with the fewest decimals that the scatter of the times allows."""
    return next(
        (near for n in range(7) if abs((near := round(value, n)) - value) <= share * value), value
    )
