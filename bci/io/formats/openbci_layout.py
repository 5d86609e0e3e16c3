"""Which column of an OpenBCI text file holds what, and how its boards count their samples."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.io.formats.table_time import is_time_of_day, time_of_day_s
from bci.io.reading import damaged, unsupported
from bci.io.tables import Row

DIGITAL = tuple(f"Digital Channel {n} (D{pin})" for n, pin in enumerate((11, 12, 13, 17, 18)))

_MARKER = "Marker Channel"
_ACCEL = [f"Accel Channel {n}" for n in range(3)]
_ANALOG = [f"Analog Channel {n}" for n in range(3)]
# BrainFlow's columns between the EXG channels and the time stamp, by the GUI's names.
_CYTON = [*_ACCEL, "Other", *DIGITAL[:4], "Other", DIGITAL[4], *_ANALOG]
_GANGLION = [*_ACCEL, *["Other"] * 5]
_BRAINFLOW = {8: _CYTON, 16: _CYTON, 4: _GANGLION}
# Up to version 4, the GUI writes what the board's mode gives, and no names.
_BY_MODE = {1: [_MARKER], 3: [f"Aux Channel {n}" for n in range(3)], 5: list(DIGITAL)}
_END_BYTES = range(0xC0, 0xC7)
_UNIX_S = (1e9, 4e9)


@dataclass(frozen=True)
class Layout:
    """A row's `width`, its numeric `columns` with their `names`, and the column of its time.

    `exg` counts within `columns`, whose first is the sample index. `n_trailing` is the number of
    cells from the first time on, in a file whose auxiliary values may change in number. `worded`
    are the columns of labels that a script added, with their titles.
    """

    width: int
    columns: list[int]
    names: list[str]
    exg: list[int]
    time: int | None
    rate_hz: float | None
    n_trailing: int = 0
    worded: tuple[tuple[int, str], ...] = ()

    def times_s(self, rows: Sequence[Row]) -> Floats:
        """Return the rows' times, from Unix seconds or milliseconds, or from the time of day."""
        if self.time is None:
            return np.full(len(rows), np.nan)
        cells = [row.cells[self.time].strip() for row in rows]
        return np.array([time_of_day_s(cell) if ":" in cell else _unix_s(cell) for cell in cells])

    def refitted(self, cells: list[str]) -> list[str] | None:
        """Return a row of another width at the usual one, or None if it is not whole."""
        n_leading = self.exg[-1] + 1
        if len(cells) >= n_leading and all(_number(cell) == 0 for cell in cells[:n_leading]):
            return ["0"] * self.width
        if len(cells) < self.width and self.worded and len(cells) >= self.width - len(self.worded):
            is_whole = len(cells) > max(self.columns[-1], self.time or 0)
            return cells + [""] * (self.width - len(cells)) if is_whole else None
        if not self.n_trailing or len(cells) < n_leading + self.n_trailing:
            return None
        if not is_time_of_day(cells[-self.n_trailing].strip()):
            return None
        unknown = ["nan"] * (self.width - n_leading - self.n_trailing)
        return [*cells[:n_leading], *unknown, *cells[-self.n_trailing :]]


def find_layout(path: Path, about: str, rows: list[list[str]]) -> Layout | None:
    """Return the layout that the `%` lines and the first rows show, or None if it is another."""
    rows = [[cell.strip() for cell in row] for row in rows]
    header = next((row for row in rows if row[0].lower() == "sample index"), None)
    samples = [row for row in rows if is_sample(row) and any(map(_number, row[1:5]))]
    named = header is not None and any(title.lower().startswith("exg channel") for title in header)
    if not named and not re.search(r"%\s*openbci raw e[ex]g data", about, re.IGNORECASE):
        return _brainflow_layout(samples) if not about and len(samples) > len(rows) - 3 else None
    if not (samples := samples or list(filter(is_sample, rows))):
        raise UserError(f"{path.name} holds no samples. Check that it was saved or copied whole.")
    width = Counter(map(len, samples)).most_common(1)[0][0]
    row = next(row for row in samples if len(row) == width)
    stated = re.search(r"sample rate\W+(\d+(?:[.,]\d+)?)", about, re.IGNORECASE)
    rate_hz = float(stated[1].replace(",", ".")) or None if stated else None
    counted = re.search(r"number of channels\W+(\d{1,6})", about, re.IGNORECASE)
    n_exg = int(counted[1]) if counted else None
    if header is not None:
        return _named_layout(path, header, row, n_exg, rate_hz)
    return _unnamed_layout(path, row, n_exg, rate_hz)


def is_sample(cells: Sequence[str]) -> bool:
    """Whether a row starts with a sample index, and so is no title."""
    return len(cells) > 1 and _is_numeric(cells[0])


def packet_counts(indices: Floats, n_exg: int) -> tuple[Floats, int | None]:
    """Return a count that rises by one a sample, and the length of its turn."""
    if len(indices) < 2 or not np.isfinite(indices).all():
        return indices, None
    usual, top = np.quantile(np.diff(indices), 0.6), np.quantile(indices, 0.999)
    if top > 255:
        return indices, None
    if n_exg != 4:  # With a Daisy, two packets make a sample.
        return (indices // 2, 128) if usual == 2 else (indices, 256)
    second = np.diff(indices, prepend=np.nan) == 0
    if second.mean() < 0.25:
        return indices, 201 if top <= 200 else 256
    # Over Bluetooth, a packet holds two samples, and its number is 100 more without acceleration.
    second[0] = indices[0] != indices[1]
    if top > 199.5 or ((indices == 0).any() and top > 99.5):
        # Firmware 2 starts each turn with packet 0, of one sample.
        return np.where(indices == 0, 0, 2 * ((indices - 1) % 100) + 1 + second), 201
    return 2 * (indices % 100) + second, 200


def _named_layout(
    path: Path, header: list[str], row: list[str], n_exg: int | None, rate_hz: float | None
) -> Layout:
    times = [i for i, title in enumerate(header) if title.lower().startswith("timestamp")]
    time = _time_column([cell if i in times else "" for i, cell in enumerate(row)])
    columns = [
        i for i, cell in enumerate(row[: len(header)]) if i not in times and _is_numeric(cell)
    ]
    exg = [i for i, title in enumerate(header) if title.lower().startswith("exg")]
    exg = exg or list(range(1, (n_exg or 0) + 1))
    if not exg or len(row) <= exg[-1] or len(row) > len(header):
        raise damaged(path, f"its header names {len(header)} columns, and its rows hold {len(row)}")
    columns = sorted({0, *exg, *columns})
    titles = list(header)
    if times and times[0] - exg[-1] - 1 == len(_CYTON):
        own = zip(titles[exg[-1] + 1 :], _CYTON, strict=False)
        titles[exg[-1] + 1 : times[0]] = [b if a == "Other" or b in DIGITAL else a for a, b in own]
    if times and titles[times[0] + 1 : times[0] + 2] == ["Other"]:
        titles[times[0] + 1] = _MARKER
    names = [titles[i] for i in columns]
    worded = tuple(
        (i, title) for i, title in enumerate(header) if i not in (*columns, *times, time)
    )
    width = max([len(row), *(i + 1 for i, _ in worded)])
    return Layout(width, columns, names, [columns.index(i) for i in exg], time, rate_hz, 0, worded)


def _unnamed_layout(path: Path, row: list[str], n_exg: int | None, rate_hz: float | None) -> Layout:
    time = _time_column(row)
    worded = (i for i, cell in enumerate(row) if ":" in cell or i == time)
    n_values = next(worded, len(row)) - 1
    if n_exg is None and (n_exg := next((n for n in (16, 8, 4) if n <= n_values), None)) is None:
        raise unsupported(
            path,
            f"{n_values} columns of values and no count of its channels",
            "Add the line `%Number of channels = N` below the first.",
        )
    if not 0 < n_exg <= n_values:
        raise damaged(path, f"its header states {n_exg} channels, and its rows hold {n_values}")
    n_aux = n_values - n_exg
    known = {len(each): each for each in (_CYTON, _GANGLION)} | _BY_MODE
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(n_exg))]
    names += known.get(n_aux, [f"Aux Channel {n}" for n in range(n_aux)])
    columns, rest = list(range(n_values + 1)), row[n_values + 1 :]
    if time == n_values + 1 and len(rest) > 1 and _is_numeric(rest[1]):
        columns, names = [*columns, time + 1], [*names, _MARKER]
    n_trailing = len(rest) if rest and ":" in rest[0] else 0
    return Layout(len(row), columns, names, list(range(1, n_exg + 1)), time, rate_hz, n_trailing)


def _brainflow_layout(samples: list[list[str]]) -> Layout | None:
    """Its file has no header. Only a board's own pattern in the other columns can tell it."""
    rows = [row for row in samples if len(row) == len(samples[0])]
    for n_exg, between in _BRAINFLOW.items():
        time = 1 + n_exg + len(between)
        if len(rows) < 8 or len(rows[0]) - time not in (1, 2):
            continue
        indices, ends = (np.array([_number(row[i]) for row in rows]) for i in (0, n_exg + 4))
        is_board = np.isin(ends, _END_BYTES) if between is _CYTON else np.diff(indices) == 0
        stamped = all(np.isfinite(_unix_s(row[time])) for row in rows[:-1])
        if stamped and np.isin(indices, range(256)).all() and is_board.mean() > 0.4:
            return _unnamed_layout(Path(), rows[0], n_exg, None)
    return None


def _time_column(row: list[str]) -> int | None:
    """Return the column of Unix times, or else that of the time of day."""
    unix = (i for i, cell in enumerate(row) if i and np.isfinite(_unix_s(cell)))
    return next(unix, next((i for i, cell in enumerate(row) if is_time_of_day(cell)), None))


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _is_numeric(cell: str) -> bool:
    return cell.strip().lower() == "nan" or not np.isnan(_number(cell))


def _unix_s(cell: str) -> float:
    value = _number(cell)
    value = value / 1e3 if value > _UNIX_S[1] else value
    return value if _UNIX_S[0] < value < _UNIX_S[1] else np.nan
