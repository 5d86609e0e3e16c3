"""A measured noise spectrum, read from a text table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.io.tables import Table, read_table
from frontends.datasheet import units

_Unit = TypeVar("_Unit")

_FREQUENCY_NAMES = ("frequency", "freq", "f", "frequency_hz", "freq_hz")
_PLAUSIBLE_V_RTHZ = (1e-11, 1e-2)
NOISE_UNITS = "nV/rtHz, uV/rtHz, V/rtHz, V^2/Hz or dBV/rtHz"


@dataclass(frozen=True)
class MeasuredSpectrum:
    """A one-sided density at rising frequencies above zero."""

    frequencies_hz: Floats
    densities_v_rthz: Floats

    def density_v_rthz(self, hz: Floats) -> Floats:
        """Join the points by straight lines on log axes, and hold the end values outside them."""
        inside_hz = np.maximum(hz, self.frequencies_hz[0])
        known = np.log(self.frequencies_hz), np.log(self.densities_v_rthz)
        return np.exp(np.interp(np.log(inside_hz), *known))


def read_spectrum(
    path: str,
    *,
    column: str | None = None,
    noise_unit: str | None = None,
    frequency_unit: str | None = None,
    gain: float = 1.0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> MeasuredSpectrum:
    """Read frequency and noise, each in the unit that its title or its argument states."""
    table = read_table(
        path, encoding=encoding, decimal=decimal, option="frontend", expect=_FREQUENCY_NAMES
    )
    at_hz, at_noise = _columns(table, column)
    hertz = _unit(table, at_hz, units.frequency_unit, frequency_unit, "frequency_unit", "Hz or kHz")
    unit = _unit(table, at_noise, units.noise_unit, noise_unit, "noise_unit", NOISE_UNITS)

    points: dict[float, float] = {}
    for row in table.rows():
        hz = hertz * table.number(row, at_hz)
        if hz == 0:  # An analyser's first bin holds the offset, not noise.
            continue
        value = table.number(row, at_noise)
        if hz < 0:
            raise UserError(
                f"{table.where(row.line, at_hz)}: the frequency is negative. Give a one-sided "
                "spectrum, from 0 Hz up."
            )
        if value <= 0 and unit.form != "decibel":
            raise UserError(
                f"{table.where(row.line, at_noise)}: a noise density of {value:g} is not above "
                "zero. Remove the row, or give decibels the unit dBV/rtHz."
            )
        if points.setdefault(hz, value) != value:
            raise UserError(
                f"{table.where(row.line)} gives {hz:g} Hz a second value. Keep one spectrum in the "
                "file, with enough digits to tell its frequencies apart."
            )
    if len(points) < 2:
        raise UserError(
            f"{table.path.name} has fewer than two frequencies above 0 Hz. Add rows, or give a "
            "flat density as noise_nv_rthz."
        )
    frequencies_hz, values = np.array(sorted(points.items())).T
    densities = unit.to_v_rthz(values) / gain
    typical = float(np.median(densities))
    if not _PLAUSIBLE_V_RTHZ[0] <= typical <= _PLAUSIBLE_V_RTHZ[1] or densities.max() > 1e3:
        raise UserError(
            f"{table.path.name} reads as {1e9 * typical:.3g} nV/√Hz at the median and "
            f"{1e9 * densities.max():.3g} at most, which no front end has. Check the unit of its "
            "noise column, and noise_gain."
        )
    return MeasuredSpectrum(frequencies_hz, densities)


def _columns(table: Table, chosen: str | None) -> tuple[int, int]:
    """Return the columns of frequency and of noise."""
    name, titles = table.path.name, table.header
    if table.n_columns < 2:
        raise UserError(f"{name} has one column. Give two: frequency and noise density.")
    if titles is None and chosen is None:
        if table.n_columns > 2:
            raise UserError(
                f"{name} has {table.n_columns} columns and no header. Add one, such as "
                "`Frequency (Hz),Noise (nV/rtHz)`."
            )
        return 0, 1
    named = {i: title for i, title in enumerate(titles or ()) if title}
    noisy = [i for i, title in named.items() if units.unit_text(title, units.noise_unit)]
    others = {i: title for i, title in named.items() if i not in noisy}
    in_hertz = (
        [i for i, title in others.items() if re.match(r"fre[qk]|f\b", title, re.IGNORECASE)]
        or [i for i, title in others.items() if units.unit_text(title, units.frequency_unit)]
        or ([0] if table.n_columns == 2 and 0 not in noisy else [])
    )
    if chosen is not None:
        noisy = [table.require(chosen)]
    if len(in_hertz) != 1:
        raise UserError(
            f"{name} needs one column of frequencies, and its header is: "
            f"{', '.join(named.values())}. Title exactly one `Frequency (Hz)`."
        )
    noisy = noisy or [i for i in named if i not in in_hertz]
    if len(noisy) != 1 or noisy == in_hertz:
        raise UserError(
            f"{name} does not say which column is the noise; its header is: "
            f"{', '.join(named.values())}. Name it with noise_column."
        )
    return in_hertz[0], noisy[0]


def _unit(
    table: Table,
    column: int,
    read: Callable[[str], _Unit | None],
    given: str | None,
    key: str,
    examples: str,
) -> _Unit:
    """Return the unit that the title or the setting `key` states; if both do, they must agree."""
    title = table.header[column] if table.header else ""
    text = units.unit_text(title, read)
    stated, wanted = (None if each is None else read(each) for each in (text, given))
    if given is not None and wanted is None:
        raise UserError(f"Datasheet.{key} cannot be {given!r}. Give {examples}.")
    if stated is not None and wanted is not None and stated != wanted:
        raise UserError(
            f"{table.path.name} gives its column '{title}' in {text}, but {key} is {given}. "
            f"Remove {key}, or correct the title."
        )
    if (unit := stated or wanted) is None:
        raise UserError(
            f"{table.path.name} states no unit that is known for column {title or column + 1!r}. "
            f"Put one in its title in brackets, or set {key}: {examples}."
        )
    return unit
