"""One row of sample times for Neuralynx channels, which each start, stop and lose data alone."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices, Mask
from bci.core.source import Break, Span
from bci.io.formats.neuralynx_records import Timing

# An event in a shorter gap still has signal around it.
_PAUSE_US = 1e6
# Channels often lie just half a sample apart, and all their runs must then round the same way.
_HALF = 0.54


class Part(NamedTuple):
    """One file's timing, and how long before its stamps the signal was at the electrode."""

    timing: Timing
    delay_us: float


Track = tuple[Part, ...]
"""A channel's files, in time order."""


class Pieces(NamedTuple):
    """Where a file's samples go: rows `starts` to `stops`, from `offsets` into runs of records."""

    starts: Indices
    stops: Indices
    records: Indices
    offsets: Indices


class Grid:
    """The samples that at least half of the channels have, on the clock that most of them share.

    A position counts samples with the gaps, and a row without them.
    """

    def __init__(self, tracks: Sequence[Track]) -> None:
        shared = Counter(tracks)
        reference = max(shared, key=lambda x: (shared[x], sum(p.timing.lengths.sum() for p in x)))
        self.timing = max((part.timing for part in reference), key=lambda x: x.lengths.sum())
        self._period_us, self._own = self.timing.period_us, {}
        knots: list[Floats] = []
        knots_us: list[Floats] = []
        for part in reference:
            timing, start = part.timing, 0.0
            times_us = timing.knots_us - part.delay_us
            if knots:
                gap = round((times_us[0] - knots_us[-1][-1]) / self._period_us)
                start = knots[-1][-1] + max(gap, 0)
            self._own[part] = start + np.cumsum(timing.gaps + timing.lengths) - timing.lengths
            knots.append(start + timing.knots)
            knots_us.append(times_us)
        self._knots = np.concatenate(knots)
        self._knots_us = np.maximum.accumulate(np.concatenate(knots_us))
        self._starts, self._stops = self._covered(shared)
        self._rows = np.append(0, np.cumsum(self._stops - self._starts))
        self.n_samples = int(self._rows[-1])

    def breaks(self, rate_hz: float) -> list[Break]:
        """Return the gaps."""
        gaps = zip(self._rows[1:].tolist(), self._starts[1:] - self._stops[:-1], strict=False)
        return [Break(row / rate_hz, float(gap) / rate_hz) for row, gap in gaps]

    def span(self) -> Span:
        """Return the times of the first sample and of the end."""
        ends = np.array([self._starts[0], self._stops[-1]])
        start_us, stop_us = _extended(ends, self._knots, self._knots_us, self._period_us).tolist()
        return Span(start_us / 1e6, stop_us / 1e6, 1e-6)

    def rows(self, times_us: Floats) -> Floats:
        """Return the row of the sample that was taken at each time. A gap goes to its edge."""
        edges = np.column_stack([self._starts, self._stops]).ravel()
        return np.interp(self._positions(times_us), edges, self._rows.repeat(2)[1:-1])

    def recorded(self, times_us: Floats) -> Mask:
        """Return which times lie within the recording, and in none of its pauses."""
        positions = self._positions(times_us) + 0.5
        stretch = np.searchsorted(self._starts, positions, "right") - 1
        brief = (self._starts[1:] - self._stops[:-1]) * self._period_us <= _PAUSE_US
        within = (positions < self._stops[stretch]) | np.append(brief, False)[stretch]
        return (stretch >= 0) & within

    def pieces(self, part: Part, ratio: float) -> Pieces:
        """Place a file that has `ratio` samples for each of the grid's."""
        firsts, lengths = self._run_positions(part), part.timing.lengths
        lows = np.searchsorted(self._stops, firsts, "right")
        counts = np.maximum(np.searchsorted(self._starts, firsts + lengths / ratio) - lows, 0)
        runs = np.repeat(np.arange(len(firsts)), counts)
        stretches = np.arange(len(runs)) + np.repeat(lows - (counts.cumsum() - counts), counts)
        origins = firsts[runs] - self._starts[stretches] + self._rows[stretches]
        origins, edges = (_nearest(x * ratio) for x in (origins, self._rows))
        starts = np.maximum(origins, edges[stretches])
        stops = np.minimum(origins + lengths[runs], edges[stretches + 1])
        kept = stops > starts
        return Pieces(
            *(x[kept] for x in (starts, stops, part.timing.records[runs], starts - origins))
        )

    def _positions(self, times_us: Floats) -> Floats:
        return _extended(times_us, self._knots_us, self._knots, 1 / self._period_us)

    def _run_positions(self, part: Part) -> Floats:
        if part in self._own:
            return self._own[part]
        return self._positions(part.timing.starts_us - part.delay_us)

    def _covered(self, shared: Counter[Track]) -> tuple[Indices, Indices]:
        edges, changes = [], []
        for track, count in shared.items():
            for part in track:
                starts = _nearest(self._run_positions(part))
                edges += [starts, starts + part.timing.lengths]
                changes += [np.full(len(starts), count), np.full(len(starts), -count)]
        places, index = np.unique(np.concatenate(edges), return_inverse=True)
        n_present = np.bincount(index, np.concatenate(changes)).cumsum()
        enough = n_present >= min(shared.total() / 2, n_present.max())
        turns = places[np.diff(enough, prepend=False)]
        return turns[::2], turns[1::2]


def _extended(x: Floats, known_x: Floats, known_y: Floats, slope: float) -> Floats:
    """Interpolate, and go on at this slope beyond both ends."""
    return np.interp(x, known_x, known_y) + slope * (x - np.clip(x, known_x[0], known_x[-1]))


def _nearest(positions: Floats | Indices) -> Indices:
    return np.floor(positions + _HALF).astype(np.int64)
