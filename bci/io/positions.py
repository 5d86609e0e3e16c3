"""Electrode positions from a table of name, x, y and z."""

from pathlib import Path

import numpy as np

from bci.core.errors import UserError
from bci.core.source import Source
from bci.io.reading import Options
from bci.io.tables import read_table, split_unit
from bci.io.units import mm_per

# No head is this wide, and no array this small.
_PLAUSIBLE_MM = (0.05, 400.0)


def place_electrodes(source: Source, path: Path, options: Options, unit_mm: float = 1.0) -> None:
    """Give the channels the table's positions. A unit in its header wins over `unit_mm`."""
    table = read_table(
        path, encoding=options.encoding, decimal=options.decimal, option="data", expect=("x",)
    )
    names = table.texts(table.require("name", "label", "channel", "electrode"))
    positions_mm = np.zeros((len(names), 3))
    for axis, column in enumerate((table.require("x"), table.require("y"), table.find("z"))):
        if column is not None:
            unit = split_unit((table.header or ())[column])[1]
            if unit is not None and mm_per(unit) is None:
                raise UserError(f"{path.name} gives positions in '{unit}'. Give mm, cm or m.")
            positions_mm[:, axis] = table.numbers(column, allow_missing=True) * (
                mm_per(unit) or unit_mm
            )
    if np.isnan(positions_mm[:, 2]).all():
        positions_mm[:, 2] = 0
    known = {n: at for n, at in zip(names, positions_mm, strict=True) if np.isfinite(at).all()}
    placed = [channel for channel in source.channels if channel.name in known]
    extent_mm = np.ptp([known[channel.name] for channel in placed], axis=0).max() if placed else 0
    if known and not placed:
        source.notes.append(f"No name in {path.name} is a channel's, so it gives no positions.")
    elif extent_mm and not _PLAUSIBLE_MM[0] <= extent_mm <= _PLAUSIBLE_MM[1]:
        source.notes.append(
            f"The positions in {path.name} span {extent_mm:.3g} mm, so their unit is wrong and "
            "they were left out."
        )
    else:
        for channel in placed:
            channel.position_mm = known[channel.name].tolist()
