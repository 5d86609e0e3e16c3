"""OpenBCI's Cyton, Daisy and Ganglion, in the text files of its GUI and of BrainFlow.

A row holds the sample index, the EXG channels in microvolts, auxiliary values and a time stamp.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats, block_length
from bci.core.channels import kind_by_name
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.core.text import listing
from bci.io import limits
from bci.io.formats import sample_counter, table_time
from bci.io.formats.label_column import LabelColumn, choose_marks
from bci.io.formats.openbci_layout import DIGITAL, Layout, find_layout, is_sample, packet_counts
from bci.io.formats.sample_counter import StampedSource
from bci.io.formats.spool import Spool, whole_column
from bci.io.reading import Options, damaged
from bci.io.tables import Row
from bci.io.text import MISSING, find_encoding, quoted, read_lines

# The ADS1299's full scale at each of its gains, and the Ganglion's.
_RAILS_UV = (*(4.5e6 / gain for gain in (24, 12, 8, 6, 4, 2, 1)), 15_686.0)
_IMPOSSIBLE_UV = 1e9
_MAX_RATE_ERROR = 0.1
_ACCELEROMETER_PACKET = 0xC0
_HEAD_LINES, _LONGEST_ROW = 220, 4000
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def open_if_openbci(path: Path, options: Options) -> Source | None:
    """Read a text file that either program wrote. Any other gives None."""
    codec, notes = find_encoding(path, options.encoding, "data")
    head = list(itertools.islice(read_lines(path, codec), _HEAD_LINES))
    if max(map(len, head), default=0) > _LONGEST_ROW:
        return None
    about = "\n".join(line for line in head if line.lstrip('" ').startswith("%"))
    separator = _separator(head)
    if (layout := find_layout(path, about, [row.cells for row in _rows(head, separator)])) is None:
        return None
    source = StampedSource(path, "OpenBCI" if about else "BrainFlow", [], notes=list(notes))
    words = {column: LabelColumn(title) for column, title in layout.worded}
    spool = _parse(source, _rows(read_lines(path, codec), separator), layout, words)
    limits.check_size(path, spool.n_columns, spool.n_rows, limits.MAX_RATE_HZ)
    rate_hz = _keep_time(source, spool, layout, options)
    _add_channels(source, spool, layout, rate_hz)
    for column, each in enumerate(words.values(), len(layout.columns) + 1):
        if marks := each.events(whole_column(spool.bank(), column), rate_hz):
            source.mark_sets[each.title] = marks
    choose_marks(source, spool.n_rows / rate_hz)
    if not source.mark_sets:
        source.trigger_lines = [c.name for c in source.channels if c.name in DIGITAL]
    return source


def _separator(head: Sequence[str]) -> str:
    """Old versions of the GUI write the locale's decimal commas, between a comma and a space."""
    lines = [line for line in head if re.match(r'[" ]*\d', line)][-20:]
    for separator in "\t;":
        if 2 * sum(separator in line.strip() for line in lines) > len(lines):
            return separator
    return ", " if any(re.match(r"\d+(,0)?, -?\d+,\d+(E-?\d+)?, ", line) for line in lines) else ","


def _rows(lines: Iterator[str] | Sequence[str], separator: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if separator != ",":
            line = line.replace(",", ".") if separator != ", " else _DECIMAL_COMMA.sub(".", line)
        if '"' in line:
            line = re.sub(r'"[^"]*"', lambda found: found[0][1:-1].replace(",", "."), line)
        text = line.strip().rstrip(",;\t ")
        if text and (text[0] not in "%#" or re.match(r". ?sample index", text, re.IGNORECASE)):
            yield Row(number, text.lstrip("%# ").split(separator))


def _parse(
    source: Source, rows: Iterator[Row], layout: Layout, words: dict[int, LabelColumn]
) -> Spool:
    """Return the samples, followed by the time in seconds and the codes of the words."""
    spool, n_empty = Spool(len(layout.columns) + 1 + len(words)), 0
    whole = _whole_rows(source, rows, layout)
    while chunk := list(itertools.islice(whole, block_length(layout.width))):
        codes = [each.encode(row.cells[i].strip() for row in chunk) for i, each in words.items()]
        numbers = _numbers(source.path, chunk, layout)
        values = np.column_stack([numbers, layout.times_s(chunk), *codes])
        # Both programs write a row of zeros as a stream starts, and for an impedance packet.
        measured = values[:, layout.exg].any(axis=1)
        exg_uv = values[:, layout.exg]
        values[:, layout.exg] = np.where(abs(exg_uv) < _IMPOSSIBLE_UV, exg_uv, np.nan)
        spool.append(values[measured])
        n_empty += int(np.sum(~measured))
    if n_empty:
        source.notes.append(f"Rows of zeros, which are no samples, left out: {n_empty}.")
    return spool


def _whole_rows(source: Source, rows: Iterator[Row], layout: Layout) -> Iterator[Row]:
    below = itertools.dropwhile(lambda row: not is_sample(row.cells), rows)
    # Files that were joined repeat the header.
    samples = (row for row in below if row.cells[0].lower() != "sample index")
    last_length = 0
    for row, following in itertools.pairwise(itertools.chain(samples, [None])):
        assert row is not None
        cells = row.cells if len(row.cells) == layout.width else layout.refitted(row.cells)
        is_cut = cells is None or len(cells[-1].strip()) < last_length
        if following is None and is_cut:
            source.notes.append(f"Line {row.line}, the last, is cut short and was left out.")
        elif cells is not None:
            last_length = len(cells[-1].strip()) if layout.n_trailing else 0
            yield Row(row.line, cells)
        else:
            evidence = f"line {row.line} has {len(row.cells)} values, and others {layout.width}"
            raise damaged(source.path, evidence)


def _numbers(path: Path, rows: Sequence[Row], layout: Layout) -> Floats:
    cells = [row.cells[column] for row in rows for column in layout.columns]
    try:
        values = np.array(cells, float)
    except ValueError:
        values = np.full(len(cells), np.nan)
        for at, cell in enumerate(map(str.strip, cells)):
            try:
                values[at] = np.nan if cell.lower() in MISSING else float(cell)
            except ValueError:
                raise UserError(
                    f"{path.name}, line {rows[at // len(layout.columns)].line}: {quoted(cell)} is "
                    "not a number. Give the file as it was recorded, or remove that row."
                ) from None
    return values.reshape(len(rows), -1)


def _keep_time(source: StampedSource, spool: Spool, layout: Layout, options: Options) -> float:
    """Return the rate, and give the source its gaps."""
    counts, cycle = packet_counts(whole_column(spool.bank(), 0), len(layout.exg))
    if sample_counter.counts_on(counts):
        lost = sample_counter.lost_samples(counts, cycle)
    else:
        lost, cycle = np.zeros(spool.n_rows - 1), None
        source.notes.append("The sample index does not count on, so lost packets would go unseen.")
    times_s = table_time.past_midnight(whole_column(spool.bank(), len(layout.columns)))
    measured_hz = sample_counter.arrival_rate_hz(lost, times_s)
    rate_hz = _settle_rate(source, layout, measured_hz, options)
    limits.check_size(source.path, spool.n_columns, spool.n_rows, rate_hz)
    due_s = (lost + 1).sum() / rate_hz
    # A short file cannot show its rate, only that its times are not far off.
    is_near = abs(times_s[-1] - times_s[0] - due_s) < 0.5 * due_s and np.isfinite(times_s).all()
    if _agree(measured_hz, rate_hz) if measured_hz else is_near:
        sample_counter.keep_arrivals(source, lost, cycle, times_s, rate_hz)
    else:
        sample_counter.keep_losses(source, lost, rate_hz)
        source.notes.append("The file has no usable time stamps, so a pause would go unseen.")
    return rate_hz


def _agree(a_hz: float, b_hz: float) -> bool:
    return abs(a_hz / b_hz - 1) < _MAX_RATE_ERROR


def _settle_rate(
    source: Source, layout: Layout, measured_hz: float | None, options: Options
) -> float:
    """The boards have few rates, so that rough times tell which it was."""
    stated_hz, lowest_hz = layout.rate_hz, 200.0 if len(layout.exg) == 4 else 125.0
    rates_hz = (lowest_hz * 2**n for n in range(8))
    shown_hz = next((hz for hz in rates_hz if measured_hz and _agree(measured_hz, hz)), None)
    if stated_hz is None:
        if shown_hz is None:
            hint = "Its time stamps are too few or too uneven to show it. "
            return replace(options, unit="uV").require_rate(source.path, hint)
        source.notes.append(f"The file states no rate. Its time stamps show {shown_hz:g} Hz.")
        return shown_hz
    if shown_hz is None or _agree(shown_hz, stated_hz):
        return stated_hz
    if options.rate_hz is None:
        raise UserError(
            f"The times in {source.path.name} give {shown_hz:g} samples a second, but its header "
            f"states {stated_hz:g}. Say which is right with data.rate_hz."
        )
    return options.rate_hz


def _add_channels(source: Source, spool: Spool, layout: Layout, rate_hz: float) -> None:
    names = layout.names
    lines = [column for column, name in enumerate(names) if name in DIGITAL]
    in_use = _digital_in_use(spool, lines)

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        values = spool.read(start, stop, columns)
        # With a Daisy, an input is the mean of two packets, and so 0.5 at an edge.
        return np.where(np.isin(columns, in_use), np.ceil(values), values)

    bank = Bank(rate_hz, spool.n_rows, spool.n_columns, read)
    railed = _railed_shares(bank, layout.exg) > 0.5
    for column, bad in zip(layout.exg, railed.tolist(), strict=True):
        source.channels.append(Channel(names[column], bank, column, 1e-6, "eeg", bad))
    if railed.any():
        source.notes.append(
            "At the converter's limit most of the time, and so marked bad: "
            f"{listing(channel.name for channel in source.channels if channel.bad)}."
        )
    for column, name in enumerate(names):
        if column in in_use:
            source.channels.append(Channel(name, bank, column, kind="stim"))
        elif name.lower().startswith("marker"):
            codes = np.nan_to_num(whole_column(spool.bank(), column))
            marked = np.flatnonzero(codes).tolist()
            marks = [Event(at / rate_hz, 0.0, f"{codes[at]:.12g}") for at in marked]
            source.mark_sets |= {name: marks} if marks else {}
        elif column and column not in layout.exg and not _is_filler(name):
            source.channels.append(Channel(name, bank, column, kind=_other_kind(name)))
    for channel, name in zip(
        source.channels, distinct_names(c.name for c in source.channels), strict=True
    ):
        channel.name = name


def _other_kind(name: str) -> str:
    return "stim" if kind_by_name(name) == "stim" else "misc"


def _is_filler(name: str) -> bool:
    return name in DIGITAL or name.lower() in ("other", "not used")


def _digital_in_use(spool: Spool, lines: list[int]) -> list[int]:
    """In the board's other modes, these columns hold the bytes of other values."""
    if not lines:
        return []
    levels: list[set[float]] = [set() for _ in lines]
    for _, block in spool.bank().walk([lines[0] - 1, *lines]):
        values = block[block[:, 0] != _ACCELEROMETER_PACKET, 1:]
        if not np.isin(values[np.isfinite(values)], (0, 0.5, 1)).all():
            return []
        for seen, column in zip(levels, values.T, strict=True):
            seen.update(np.unique(column[np.isfinite(column)]).tolist())
    return [line for line, seen in zip(lines, levels, strict=True) if len(seen) > 1]


def _railed_shares(bank: Bank, columns: Sequence[int]) -> Floats:
    counts = np.zeros(len(columns))
    for _, block in bank.walk(columns):
        sizes_uv = abs(block)
        counts += sum((abs(sizes_uv - rail_uv) < 1e-5 * rail_uv).sum(0) for rail_uv in _RAILS_UV)
    return counts / bank.n_samples
