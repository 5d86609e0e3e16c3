"""Electrode layouts."""

import numpy as np

from bci.core import limits
from bci.core.arrays import Floats
from bci.core.errors import require_count, require_number


def grid_positions(
    n_rows: int, n_columns: int, pitch_mm: float, *, centred: bool = False
) -> Floats:
    """Lay out a rectangular grid of electrodes.

    Args:
        n_rows, n_columns: Its size.
        pitch_mm: The distance between neighbours.
        centred: Whether the grid's middle lies at (0, 0). Otherwise its first site does.

    Returns:
        The (n_rows * n_columns, 2) x and y in mm, row by row.
    """
    shape = require_count("n_rows", n_rows), require_count("n_columns", n_columns)
    limits.CHANNELS.check("n_rows × n_columns", shape[0] * shape[1])
    rows, columns = np.indices(shape)
    pitch_mm = require_number("pitch_mm", pitch_mm, above=0)
    steps = np.column_stack([columns.ravel(), rows.ravel()])
    return (steps - steps.mean(axis=0) if centred else steps) * pitch_mm


def flatten_positions(positions_mm: Floats) -> Floats:
    """Return (n, 2) positions: 3-D ones are projected on the plane that fits them best."""
    known = np.isfinite(positions_mm).all(axis=1)
    if positions_mm.shape[1] == 2 or not known.any() or np.ptp(positions_mm[known, 2]) == 0:
        return positions_mm[:, :2]
    centred = positions_mm - positions_mm[known].mean(axis=0)
    axes = np.linalg.eigh(centred[known].T @ centred[known])[1]
    return centred @ axes[:, :0:-1]
