"""A signal in a CSV or TSV file: a column a channel, and perhaps one of time and one of labels."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats, block_length
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.io import limits
from bci.io.clock import fit_clock
from bci.io.formats.arrays import array_bank
from bci.io.formats.spool import Spool
from bci.io.reading import Options
from bci.io.tables import Row, Table, read_table, split_unit
from bci.io.text import MISSING, fold, is_number, label_key
from bci.io.units import seconds_per, volts_per

_TIMES = ("time", "times", "t", "timestamp", "timestamps", "seconds", "sec", "zeit", "temps")
_COUNTS = ("sample", "samples", "index", "unnamed:0")
_TIME_OF_DAY = re.compile(r"\d:\d\d")


def open_file(path: Path, options: Options) -> Source:
    """Parse the table once, into a temporary file if it is large."""
    table = read_table(path, encoding=options.encoding, decimal=options.decimal, option="data")
    titles = [_name_and_unit(title) for title in table.header or [""] * table.n_columns]
    first = list(itertools.islice(table.rows(), 200))
    if options.time_axis == 1:
        return _channels_in_rows(table, options)
    if options.time_axis is None and len(first) < min(table.n_columns, 200):
        raise UserError(
            f"{path.name} has {len(first)} rows of {table.n_columns} values, so time may run along "
            "the rows. Add data.time_axis=1 if each row is a channel, or else data.time_axis=0."
        )
    limits.check_channels(path, table.n_columns)
    worded = [i for i in range(table.n_columns) if _is_text(first, i)]
    numeric = [i for i in range(table.n_columns) if i not in worded]
    if not numeric:
        raise UserError(f"{path.name} has no column of numbers. Give a table of samples.")
    spool, changes, last_line = _parse(table, numeric, worded)
    titles_kept = [titles[i] for i in numeric]
    source = Source(path, "text table", [], notes=list(table.notes))
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        if not file.read().strip(b"\0\x1a ").endswith((b"\n", b"\r")):
            source.notes.append(f"{path.name} ends without a line break, so it may be cut short.")
    if len(changes) < len(worded):
        source.notes.append("A column with the time of day was not used, so gaps would go unseen.")
    time = next((i for i, (name, _) in enumerate(titles_kept) if fold(name) in _TIMES), None)
    if time is None:
        rate_hz = options.require_rate(path)
        if n_skipped := last_line - table.first_line + 1 - spool.n_rows:
            source.notes.append(
                f"Empty lines among the samples, skipped: {n_skipped}. If they stand for lost "
                "samples, every later event is misplaced; write NaN in them."
            )
    else:
        name, unit = titles_kept[time]
        stamps = Bank(1, spool.n_rows, spool.n_columns, spool.read).walk([time])
        times = np.concatenate([block[:, 0] for _, block in stamps])
        rate_hz = _keep_time(source, times, seconds_per(unit or name), options)
    bank = Bank(rate_hz, spool.n_rows, len(numeric), spool.read)
    names = distinct_names(name for name, _ in titles_kept)
    for column, (name, unit) in enumerate(titles_kept):
        counts = fold(name) in _COUNTS or (table.header is not None and not name)
        if column != time and not counts:
            source.channels.append(Channel(names[column], bank, column, volts_per(unit)))
    for column, starts in changes.items():
        source.mark_sets[titles[column][0] or f"column{column + 1}"] = [
            Event(start / rate_hz, (stop - start) / rate_hz, label)
            for (start, label), (stop, _) in itertools.pairwise([*starts, (spool.n_rows, "")])
            if label
        ]
    sets = [marks for marks in source.mark_sets.values() if marks]
    source.marks = None if len(sets) > 1 else sets[0] if sets else []
    return source


def _name_and_unit(title: str) -> tuple[str, str | None]:
    """Split `G1 (µV)`, `G1_uV` or `time/ms`. Other text in brackets is part of the name."""
    name, unit = split_unit(title)
    if unit is None and (found := re.fullmatch(r"(.+?)[ _/]([A-Za-zµμ]{1,12})", title)):
        # A lone V or S is more often an electrode's name than its unit.
        name, unit = found.groups()
        if len(unit) == 1 and fold(name) not in _TIMES:
            return title, None
    known = volts_per(unit) or (fold(name) in _TIMES and unit is not None)
    return (name, unit) if known else (title, None)


def _is_text(rows: Sequence[Row], column: int) -> bool:
    """Whether a column holds words. One that is empty so far may hold marks further down."""
    cells = [row.cell(column) for row in rows]
    given = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_number, given)) < len(given) or not any(cells)


def _chunks(table: Table) -> Iterator[list[Row]]:
    rows, length = table.rows(), block_length(table.n_columns)
    return iter(lambda: list(itertools.islice(rows, length)), [])


def _parse(
    table: Table, numeric: list[int], worded: list[int]
) -> tuple[Spool, dict[int, list[tuple[int, str]]], int]:
    """Return the numbers, for each column of words where it changes, and the last line."""
    spool = Spool(len(numeric))
    changes: dict[int, list[tuple[int, str]]] = {column: [(0, "")] for column in worded}
    for rows in _chunks(table):
        for column, starts in changes.items():
            for index, row in enumerate(rows, spool.n_rows):
                label = "" if row.cell(column).lower() in ("n/a", "nan") else row.cell(column)
                if label != starts[-1][1] and label_key(label) != label_key(starts[-1][1]):
                    starts.append((index, label))
        spool.append(_numbers(table, rows, numeric))
    for column, starts in list(changes.items()):
        # Labels do not change on most rows; samples and the time of day do.
        if len(starts) > max(spool.n_rows // 4, 8):
            words = [label for _, label in starts[1:200]]
            if not all(_TIME_OF_DAY.search(word) for word in words):
                odd = next((word for word in words if not is_number(word)), "")
                raise UserError(
                    f"{table.where(table.first_line, column)} starts a column that is neither "
                    f"labels nor plain numbers: it has '{odd[:40]}'. Put units in the header, and "
                    "write NaN for samples that are missing."
                )
            del changes[column]
    return spool, changes, rows[-1].line


def _numbers(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
    if short := next((row for row in rows if len(row.cells) <= columns[-1]), None):
        raise UserError(
            f"{table.where(short.line)} has {len(short.cells)} of {table.n_columns} values, so the "
            "file is cut short or that row is no sample. Copy the file again, or remove that row."
        )
    text = "\n".join([row.cells[column] for row in rows for column in columns])
    mark = table.style.mark
    if mark is not None and "_" not in text and ("," if mark == "." else ".") not in text:
        try:
            return np.array(text.replace(",", ".").split("\n"), float).reshape(len(rows), -1)
        except ValueError:
            pass  # The slow way copes with more, and names the cell that it cannot read.
    return np.array([[table.number(row, i, allow_missing=True) for i in columns] for row in rows])


def _keep_time(source: Source, times: Floats, unit_s: float | None, options: Options) -> float:
    """Return the rate, and give the source the gaps that its time column shows."""
    clock = fit_clock(source.path, times * (unit_s or 1))
    if unit_s is None:
        rate_hz = options.require_rate(
            source.path,
            f"Its time column has no unit; in seconds, it would give {clock.measured_hz:g} Hz. ",
        )
        # Whatever the column counts, it counts in seconds, a power of ten of them, or samples.
        units_s = [1.0, 1e-3, 1e-6, 1e-9, 1 / rate_hz]
        unit_s = min(units_s, key=lambda each: abs(np.log(clock.measured_hz / each / rate_hz)))
        clock = fit_clock(source.path, times * unit_s)
    rate_hz = clock.settle_rate(source.path, None, options.rate_hz)
    source.breaks, source.origin_s = clock.breaks(rate_hz), float(times[0] * unit_s)
    return rate_hz


def _channels_in_rows(table: Table, options: Options) -> Source:
    rate_hz = options.require_rate(table.path)
    rows = list(itertools.islice(table.rows(), limits.MAX_CHANNELS + 1))
    limits.check_channels(table.path, len(rows))
    named = _is_text(rows, 0)
    columns = range(named, table.n_columns)
    bank = array_bank(np.concatenate([_numbers(table, [row], columns) for row in rows]), 1, rate_hz)
    titles = [_name_and_unit(row.cell(0) if named else "") for row in rows]
    names = distinct_names(name for name, _ in titles)
    channels = [Channel(names[i], bank, i, volts_per(unit)) for i, (_, unit) in enumerate(titles)]
    return Source(table.path, "text table", channels, notes=list(table.notes))
