"""Electrode positions from a table of name, x, y and z."""

from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import match_names
from bci.core.errors import UserError
from bci.core.source import Source
from bci.core.text import listing
from bci.io.reading import Options
from bci.io.tables import Table, read_table, split_unit
from bci.io.units import mm_per

# No head is this wide, and no array this small.
_PLAUSIBLE_MM = (0.05, 400.0)
_NAMES = ("name", "label", "channel", "electrode", "contact", "channel name", "electrode name")
_UNITS = ("", "mm", "cm", "m", "um", "µm")


def place_electrodes(source: Source, path: Path, options: Options, unit_mm: float = 1.0) -> None:
    """Give the channels the table's positions. A unit in its header wins over `unit_mm`."""
    table = read_table(
        path, encoding=options.encoding, decimal=options.decimal, option="data", expect=_titles("x")
    )
    listed = _positions_mm(table, unit_mm)
    try:
        pairs = match_names((channel.name for channel in source.channels), listed)
    except UserError as error:
        raise UserError(f"{path.name}: {error}") from None
    known = {name: listed[row] for name, row in pairs.items() if np.isfinite(listed[row]).all()}
    extent_mm = np.ptp(list(known.values()), axis=0).max() if known else 0
    if listed and not pairs:
        source.notes.append(f"No name in {path.name} is a channel's, so it gives no positions.")
    elif extent_mm and not _PLAUSIBLE_MM[0] <= extent_mm <= _PLAUSIBLE_MM[1]:
        source.notes.append(
            f"The positions in {path.name} span {extent_mm:.3g} mm, so their unit is wrong and "
            "they were left out."
        )
    else:
        used = set(pairs.values())
        if spare := [name for name in listed if name not in used]:
            source.notes.append(f"Names in {path.name} that are no channel's: {listing(spare)}.")
        if empty := [name for name in pairs if name not in known]:
            source.notes.append(f"{path.name} gives no full position for {listing(empty)}.")
        for channel in source.channels:
            if channel.name in known:
                channel.position_mm = known[channel.name].tolist()


def place_if_readable(source: Source, path: Path, options: Options, unit_mm: float = 1.0) -> None:
    """Use a table that was found beside a recording. A fault in it must not stop the signal."""
    try:
        place_electrodes(source, path, options, unit_mm)
    except UserError as error:
        source.notes.append(f"Positions were left out. {error}")


def _titles(axis: str) -> list[str]:
    return [f"{axis} {unit}".strip() for unit in _UNITS]


def _positions_mm(table: Table, unit_mm: float) -> dict[str, Floats]:
    """Return each name's position, with NaN for a coordinate that is missing."""
    named = table.require(*_NAMES)
    columns = [table.find(*_titles(axis)) for axis in "xyz"]
    for title, column in zip("xy", columns, strict=False):
        if column is None:
            table.require(title)
    rows = [row for row in table.rows() if row.cell(named)]
    stated_mm = [None if column is None else _unit_mm(table, column) for column in columns]
    # A unit that is stated for one axis holds for the others.
    unit_mm = next(filter(None, stated_mm), unit_mm)
    positions_mm = np.zeros((len(rows), 3))
    for axis, column in enumerate(columns):
        if column is not None:
            values = [table.number(row, column, allow_missing=True) for row in rows]
            positions_mm[:, axis] = np.multiply(values, stated_mm[axis] or unit_mm)
    if np.isnan(positions_mm[:, 2]).all():
        positions_mm[:, 2] = 0
    listed: dict[str, Floats] = {}
    for row, at_mm in zip(rows, positions_mm, strict=True):
        if not np.array_equal(listed.setdefault(row.cell(named), at_mm), at_mm, equal_nan=True):
            raise UserError(
                f"{table.where(row.line)} gives {row.cell(named)[:40]!r} a second position. Keep "
                "one row for each contact, under its channel's name."
            )
    return listed


def _unit_mm(table: Table, column: int) -> float | None:
    """Read `x (cm)` or `x_cm`."""
    name, unit = split_unit((table.header or ())[column])
    unit = unit or name[1:].strip(" _-.")
    if unit and mm_per(unit) is None:
        raise UserError(f"{table.path.name} gives positions in {unit!r}. Give mm, cm or m.")
    return mm_per(unit)
