"""A signal in a CSV or TSV file: a column a channel, and perhaps one of time and one of labels."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci.core.arrays import Floats, block_length
from bci.core.errors import UserError
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.io import limits
from bci.io.clock import find_pieces, order_note, pieces_bank, times_bank
from bci.io.formats import table_time
from bci.io.formats.arrays import array_bank
from bci.io.formats.label_column import LabelColumn, choose_marks
from bci.io.formats.openbci import open_if_openbci
from bci.io.formats.sample_counter import StampedSource
from bci.io.formats.spool import Spool, whole_column
from bci.io.reading import Options
from bci.io.tables import Row, Table, read_table, split_unit
from bci.io.text import MISSING, fold, is_number, quoted
from bci.io.units import seconds_per, volts_per

_TIMES = ("time", "times", "t", "timestamp", "timestamps", "seconds", "sec", "zeit", "temps")
# In order of trust: a row number may have been added after samples were lost.
_COUNTS = (
    "counter",
    "samplecounter",
    "sampleindex",
    "samplenumber",
    "sample",
    "samples",
    "index",
    "unnamed:0",
)
_MAX_LABELS = 10_000


class _Columns(NamedTuple):
    """The table's columns by what they hold. The spool has them in this order."""

    numeric: list[int]
    clocks: list[int]
    labels: dict[int, LabelColumn]


def open_file(path: Path, options: Options) -> Source:
    """Parse the table once, into a temporary file if it is large."""
    if options.time_axis is None and (known := open_if_openbci(path, options)):
        return known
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
    columns = _sort_columns(first, titles)
    if not columns.numeric:
        raise UserError(f"{path.name} has no column of numbers. Give a table of samples.")
    spool, last_line = _parse(table, columns)
    source = StampedSource(path, "text table", [], notes=list(table.notes))
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        if not file.read().strip(b"\0\x1a ").endswith((b"\n", b"\r")):
            source.notes.append(f"{path.name} ends without a line break, so it may be cut short.")
    titles = [titles[i] for i in columns.numeric]
    folded = [fold(name) for name, _ in titles]
    time = next((i for i, name in enumerate(folded) if name in _TIMES), None)
    counters = [i for known in _COUNTS for i, name in enumerate(folded) if name == known]
    counters += [i for i, name in enumerate(folded) if table.header is not None and not name]
    stamps = len(titles) if time is None and columns.clocks else time
    rows = _in_order(source, spool, next(iter(counters), None) if stamps is None else stamps)
    counts = whole_column(rows, counters[0]) if counters and time is None else None
    if options.rate_hz is None and (stated_hz := table_time.rate_in_title(table.title)):
        options = replace(options, rate_hz=stated_hz)
        source.notes.append(f"The rate of {stated_hz:g} Hz is from the lines above the table.")
    if time is not None:
        name, unit = titles[time]
        unit_s = seconds_per(unit or name)
        rate_hz = table_time.keep_time(source, whole_column(rows, time), unit_s, options)
    elif stamps is not None:
        rate_hz = table_time.keep_time_of_day(source, whole_column(rows, stamps), counts, options)
    else:
        rate_hz = options.require_rate(path)
        table_time.keep_count(source, counts, rate_hz)
        if n_skipped := last_line - table.first_line + 1 - spool.n_rows:
            source.notes.append(
                f"Empty lines among the samples, skipped: {n_skipped}. If they stand for lost "
                "samples, every later event is misplaced; write NaN in them."
            )
    bank = replace(rows, rate_hz=rate_hz)
    names = distinct_names(name for name, _ in titles)
    for column, (_, unit) in enumerate(titles):
        if column != time and column not in counters:
            source.channels.append(Channel(names[column], bank, column, volts_per(unit)))
    for at, words in enumerate(columns.labels.values(), len(titles) + len(columns.clocks)):
        source.mark_sets[words.title] = words.events(whole_column(rows, at), rate_hz)
    choose_marks(source, bank.n_samples / rate_hz)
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


def _sort_columns(first: Sequence[Row], titles: Sequence[tuple[str, str | None]]) -> _Columns:
    """Tell numbers, the time of day and labels apart. A date, or a second clock, is of no use."""
    columns = _Columns([], [], {})
    for column, (name, unit) in enumerate(titles):
        cells = [row.cell(column) for row in first]
        if not _is_text(first, column) or (volts_per(unit) and not any(cells)):
            columns.numeric.append(column)
        elif 2 * sum(map(table_time.is_time_of_day, cells)) > len(cells):
            columns.clocks.append(column)
        elif 2 * sum(map(table_time.is_date, cells)) <= len(cells):
            columns.labels[column] = LabelColumn(name or f"column{column + 1}")
    finest = sorted(columns.clocks, key=lambda i: -len({row.cell(i) for row in first}))
    return columns._replace(clocks=finest[:1])


def _parse(table: Table, columns: _Columns) -> tuple[Spool, int]:
    """Return the numbers, the time of day and the labels' codes, and the last line."""
    spool = Spool(sum(map(len, columns)))
    for rows in _chunks(table):
        parts: list[ArrayLike] = [_numbers(table, rows, columns.numeric)]
        parts += [[_time_of_day_s(table, row, i) for row in rows] for i in columns.clocks]
        for column, words in columns.labels.items():
            parts.append(words.encode(row.cell(column) for row in rows))
            if len(words.codes) > _MAX_LABELS:
                raise _not_labels(table, column, words)
        spool.append(np.column_stack(parts))
    first = len(columns.numeric) + len(columns.clocks)
    for at, (column, words) in enumerate(columns.labels.items(), first):
        # Labels do not change on most rows; samples do.
        if len(words.events(whole_column(spool.bank(), at), 1)) > max(spool.n_rows // 4, 8):
            raise _not_labels(table, column, words)
    return spool, rows[-1].line


def _time_of_day_s(table: Table, row: Row, column: int) -> float:
    time_s = table_time.time_of_day_s(text := row.cell(column))
    if math.isnan(time_s) and text.lower() not in MISSING:
        raise UserError(
            f"{table.where(row.line, column)}: {quoted(text)} is not a time. Correct it, or remove "
            "that row."
        )
    return time_s


def _not_labels(table: Table, column: int, words: LabelColumn) -> UserError:
    odd = next((word for word in words.codes if word and not is_number(word)), "")
    return UserError(
        f"{table.where(table.first_line, column)} starts a column that is neither labels nor plain "
        f"numbers: it has {quoted(odd)}. Put units in the header, and write NaN for samples that "
        "are missing."
    )


def _in_order(source: Source, spool: Spool, column: int | None) -> Bank:
    """Return the rows, with any packet that came out of order put back by this column."""
    rows = spool.bank()
    if column is None or not np.isfinite(stamps := whole_column(rows, column)).all():
        return rows
    if not (np.diff(stamps) < 0).any():
        return rows
    pieces = find_pieces(times_bank(stamps))
    source.notes += order_note(pieces)
    return pieces_bank(rows, pieces)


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
