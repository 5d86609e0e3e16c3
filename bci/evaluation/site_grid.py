"""The rows and columns in which a recording's sites lie."""

from dataclasses import dataclass

import numpy as np
import scipy

from bci.core.arrays import Floats, Indices
from bci.simulation.grid import flatten_positions

_N_NEIGHBOURS = 9
# On a grid, nine in ten steps between neighbours are whole within this share of the pitch.
_MAX_RESIDUAL = 0.25


@dataclass(frozen=True)
class SiteGrid:
    """Each site's place on a grid. Sites that lie on none form one row, in their order.

    Attributes:
        cells: (n_sites, 2) row and column, counted from 0; -1 where the position is unknown.
        pitches_mm: The distance between rows and between columns; None without a grid.
    """

    cells: Indices
    pitches_mm: tuple[float, float] | None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        n_rows, n_columns = self.cells.max(axis=0) + 1
        return int(n_rows), int(n_columns)

    @property
    def pitch_mm(self) -> float | None:
        """The geometric mean of the two pitches."""
        return self.pitches_mm and float(f"{np.sqrt(np.prod(self.pitches_mm)):.4g}")

    def offsets(self, every: int, merge: int = 1) -> list[tuple[int, int]]:
        """Return each (row, column) at which a sub-grid can start."""
        counts = [min(every, size - merge + 1) if size > 1 else 1 for size in self.shape]
        return [(row, column) for row in range(counts[0]) for column in range(counts[1])]

    def contacts(self, every: int, merge: int, offset: tuple[int, int]) -> list[Indices]:
        """Return the sites of each square of `merge` a side that lies whole on the grid."""
        shape = np.array(self.shape)
        # A strip has one axis, so its offset and its contacts run along that.
        side, start = np.where(shape > 1, merge, 1), np.where(shape > 1, offset, 0)
        block, within = np.divmod(self.cells - start, every)
        inside = (block >= 0) & (within < side) & (start + block * every + side <= shape)
        members: dict[tuple[int, ...], list[int]] = {}
        for site in np.flatnonzero(inside.all(axis=1)).tolist():
            members.setdefault(tuple(block[site]), []).append(site)
        return [np.array(sites) for sites in members.values()]

    def of(self, sites: Indices) -> "SiteGrid":
        """Return the grid of these sites alone, counted from their first row and column."""
        if self.pitches_mm is None:
            return find_grid(None, len(sites))
        cells = self.cells[sites]
        known = cells[:, 0] >= 0
        cells[known] -= cells[known].min(axis=0, initial=self.cells.max())
        return SiteGrid(cells, self.pitches_mm)


def find_grid(positions_mm: Floats | None, n_sites: int) -> SiteGrid:
    """Return the grid of these positions, which may be turned, bent, and missing some sites."""
    in_order = SiteGrid(np.column_stack([np.zeros(n_sites, int), np.arange(n_sites)]), None)
    if positions_mm is None:
        return in_order
    known = np.isfinite(positions_mm).all(axis=1)
    if known.sum() < max(2, n_sites / 2) or not (found := _lattice(positions_mm[known])):
        return in_order
    cells = np.full((n_sites, 2), -1)
    cells[known] = found.cells
    return SiteGrid(cells, found.pitches_mm)


def _lattice(positions_mm: Floats) -> SiteGrid | None:
    """Count steps along a minimum spanning tree, so that a bend's error does not add up."""
    n_sites, tree = len(positions_mm), scipy.spatial.KDTree(positions_mm)
    nearest_mm = tree.query(positions_mm, k=min(_N_NEIGHBOURS, n_sites))[0]
    if not nearest_mm[:, 1].all():
        return None
    for reach_mm in (1.01 * nearest_mm.max(), np.inf):
        near = tree.sparse_distance_matrix(tree, reach_mm).tocsr()
        edges = scipy.sparse.csgraph.minimum_spanning_tree(near)
        order, parents = scipy.sparse.csgraph.breadth_first_order(edges, 0, directed=False)
        if len(order) == n_sites:
            break
    children, places = order[1:], flatten_positions(positions_mm) @ np.array([1, 1j])
    moves = places[children] - places[parents[children]]
    if not moves.all():
        return None
    # A grid looks the same after a quarter turn, so the fourth power of each step is alike.
    moves *= np.exp(-0.25j * np.angle(np.sum((moves / abs(moves)) ** 4)))
    # Flattening shortens the steps on a slope.
    lengths_mm = np.linalg.norm(positions_mm[children] - positions_mm[parents[children]], axis=1)
    moves_mm = np.column_stack([moves.imag, moves.real]) * (lengths_mm / abs(moves))[:, None]
    along = [lengths_mm[abs(moves_mm).argmax(axis=1) == axis] for axis in (0, 1)]
    pitches_mm = np.array([np.median(each if len(each) else lengths_mm) for each in along])
    steps = moves_mm / pitches_mm
    cells = np.zeros((n_sites, 2), int)
    for child, step in zip(children, steps.round().astype(int), strict=True):
        cells[child] = cells[parents[child]] + step
    whole = np.quantile(abs(steps - steps.round()).max(axis=1), 0.9) <= _MAX_RESIDUAL
    if not whole or len(np.unique(cells, axis=0)) < n_sites:
        return None
    return SiteGrid(cells - cells.min(axis=0), (float(pitches_mm[0]), float(pitches_mm[1])))
