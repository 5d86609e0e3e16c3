"""Re-referencing."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from bci.core.arrays import Floats, Indices, Volts
from bci.core.errors import UserError
from bci.dsp.jit import kernel, loop_kernel

REFERENCES = ("common_average", "laplacian", "bipolar", "none")
Neighbours = dict[int, tuple[int, ...]]

_LANES = 8
# Against the nearest channel's distance: wide enough for an uneven grid, short of its diagonal.
_RING = 1.3


@loop_kernel
def subtract_common_average(rows: Volts) -> None:
    """Subtract from each row its mean, in place."""
    n_channels = rows.shape[1]
    n_grouped = n_channels // _LANES * _LANES
    for sample in range(rows.shape[0]):
        row = rows[sample]
        # Four running sums in a fixed order: quick, yet the same for every split into blocks.
        a = b = c = d = np.float32(0)
        for at in range(np.uint64(0), np.uint64(n_grouped), np.uint64(_LANES)):
            a += row[at] + row[at + np.uint64(4)]
            b += row[at + np.uint64(1)] + row[at + np.uint64(5)]
            c += row[at + np.uint64(2)] + row[at + np.uint64(6)]
            d += row[at + np.uint64(3)] + row[at + np.uint64(7)]
        for channel in range(n_grouped, n_channels):
            a += row[channel]
        mean = (a + b + c + d) / np.float32(n_channels)
        for channel in range(n_channels):
            row[channel] -= mean


def find_neighbours(
    reference: str, channels: Sequence[int], positions_mm: Floats | None
) -> Neighbours:
    """Return, for each site, the good channels whose mean is subtracted from it.

    `laplacian` takes the nearest ring. `bipolar` takes the nearest later channel, which on a grid
    is the next in its row, so the last channel is no site. Other references need no neighbours.
    """
    if reference not in ("laplacian", "bipolar"):
        return {}
    good = np.array(channels)
    if positions_mm is not None and np.isfinite(positions_mm[good]).all():
        apart = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(positions_mm[good]))
    else:
        apart = np.zeros((len(good), len(good)))
    np.fill_diagonal(apart, np.inf)
    if not apart.all():
        if reference == "laplacian":
            raise UserError(
                "A Laplacian needs a distinct position for every good electrode, and this "
                "recording lacks them. Add positions, or set features.reference=bipolar, which "
                "can go by the order of the channels."
            )
        return {int(a): (int(b),) for a, b in itertools.pairwise(good)}
    if reference == "laplacian":
        rings = apart <= _RING * apart.min(axis=1, keepdims=True)
        return {int(at): tuple(good[ring].tolist()) for at, ring in zip(good, rings, strict=True)}
    apart[np.tril_indices(len(good))] = np.inf
    partners = (apart <= _RING * apart.min(axis=1, keepdims=True)).argmax(axis=1)
    return {int(at): (int(good[k]),) for at, k in zip(good[:-1], partners[:-1], strict=True)}


@kernel
def _subtract_neighbours(rows: Volts, starts: Indices, members: Indices) -> Volts:
    """Each site's run of `members` is its own column, then its neighbours'."""
    out = np.empty((len(rows), len(starts) - 1), np.float32)
    for sample in range(len(rows)):
        row = rows[sample]
        for site in range(len(starts) - 1):
            first, end = starts[site], starts[site + 1]
            total = np.float32(0)
            for at in range(first + 1, end):
                total += row[members[at]]
            out[sample, site] = row[members[first]] - total / np.float32(end - first - 1)
    return out


class Reference:
    """From rows of the good channels to rows of the sites."""

    def __init__(self, reference: str, channels: Sequence[int], neighbours: Neighbours) -> None:
        self._common = reference == "common_average"
        column = {channel: k for k, channel in enumerate(channels)}
        runs = [[column[at] for at in (site, *ring)] for site, ring in neighbours.items()]
        self._starts = np.cumsum([0, *map(len, runs)]).astype(np.uint32)
        self._members = np.array(list(itertools.chain(*runs)), np.uint32)

    def process_in_place(self, rows: Volts) -> Volts:
        """Re-reference C-ordered float32 rows that the caller no longer needs."""
        if len(self._members):
            return _subtract_neighbours(rows, self._starts, self._members)
        if self._common:
            subtract_common_average(rows)
        return rows
