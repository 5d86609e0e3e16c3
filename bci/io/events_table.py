"""Events from a table of onset, duration and label."""

import contextlib
import math
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.limits import DURATION
from bci.core.source import TrialLabels
from bci.core.text import listing
from bci.io.reading import Options, reading
from bci.io.tables import Table, read_table, split_unit
from bci.io.text import MISSING, find_encoding, fold, read_lines
from bci.io.units import seconds_per

LABEL_COLUMNS = (
    *("label", "trial_type", "class", "condition", "gesture", "description", "event", "marker"),
    *("type", "value", "code", "name"),
)
_ONSETS = ("onset", "onset_time", "start", "start_time", "begin", "time", "latency", "sample")
_DURATIONS = ("duration", "length", "dur")
_ENDS = ("end", "end_time", "stop", "stop_time", "offset")
_NO_LABEL = MISSING - {"none", "null", "-", "na"}
_UNITS = ("", "s", "sec", "secs", "seconds", "ms", "msec", "us", "min", "sample", "samples")


class TableEvents(NamedTuple):
    """The events in seconds, whether their onsets count samples, and what there is to say."""

    events: list[Event]
    in_samples: bool
    notes: list[str]


def read_events_table(
    path: Path, column: str | None, unit: str | None, rate_hz: float, end_s: float, options: Options
) -> TableEvents:
    """Read the events of a recording that lasts until `end_s`.

    `column` names the labels' column and `unit` the unit of the times, where the user gave them.
    """
    table = read_table(
        path,
        encoding=options.encoding,
        decimal=options.decimal,
        option="data",
        expect=_spellings(_ONSETS),
    )
    if (onset := table.find(*_spellings(_ONSETS))) is None:
        onset = table.require("onset")
    length, end = table.find(*_spellings(_DURATIONS)), table.find(*_spellings(_ENDS))
    stated = _stated_unit(table, onset, rate_hz)
    if (
        unit is not None
        and stated is not None
        and _step_s(unit, rate_hz) != _step_s(stated, rate_hz)
    ):
        raise UserError(
            f"{path.name} gives its onsets in {stated}, but data.events_unit is {unit}. Remove "
            "that key, or correct the header."
        )
    # BIDS allows an onset of n/a. An empty cell is more likely a slip.
    rows = list(table.rows())
    onsets = np.array(
        [table.number(r, onset, allow_missing=r.cell(onset).lower() == "n/a") for r in rows]
    )
    onset_unit = stated or unit or _implied_unit(table, onset, onsets, end_s)
    onsets_s = onsets * _step_s(onset_unit, rate_hz)
    durations_s = np.zeros(len(onsets))
    if (other := end if length is None else length) is not None:
        # BIDS gives durations in seconds beside a column of samples; elsewhere that is open.
        step_s = _step_s(_stated_unit(table, other, rate_hz) or onset_unit, rate_hz)
        given = table.numbers(other, allow_missing=True)
        if onset_unit == "samples" and step_s == 1 / rate_hz and (np.nan_to_num(given) % 1).any():
            raise UserError(
                f"{path.name} counts onsets in samples, but column {_title(table, other)} has "
                f"fractions. Put its unit in the header, as in '{_title(table, other)} (s)'."
            )
        durations_s = np.nan_to_num(given * step_s - (onsets_s if length is None else 0))
        if 2 * np.sum(durations_s > end_s) > len(rows):
            raise UserError(
                f"{path.name}: most events last longer than the recording's {end_s:g} s. Put the "
                f"unit of column {_title(table, other)} in the header, as in 'duration (ms)'."
            )
    label = _label_column(table, column, {onset, length, end})
    events, n_unlabelled = [], 0
    for row, onset_s, duration_s in zip(rows, onsets_s, durations_s, strict=True):
        if duration_s < 0:
            raise UserError(
                f"{table.where(row.line, other)}: the event ends before it starts. Correct that "
                "row."
            )
        if duration_s > DURATION.maximum:
            raise UserError(
                f"{table.where(row.line, other)}: the event lasts longer than any recording. "
                "Correct that row."
            )
        text = "event" if label is None else _plain_label(row.cell(label))
        if np.isnan(onset_s) or text.lower() in _NO_LABEL:
            n_unlabelled += 1
        else:
            events.append(Event(round(float(onset_s), 9), round(float(duration_s), 9), text))
    what = "the rows" if label is None else f"column {_title(table, label)}"
    notes = [*table.notes, f"Labels are {what} of {path.name}, with onsets in {onset_unit}."]
    if onset_unit != "s" and length is not None and _stated_unit(table, length, rate_hz) is None:
        title = _title(table, length)
        notes.append(
            f"Column {title} has no unit and was taken in {onset_unit}, like the onsets. If it is "
            f"in seconds, name it '{title} (s)'."
        )
    if n_unlabelled:
        notes.append(f"Rows of {path.name} without a label or onset, left out: {n_unlabelled}.")
    return TableEvents(events, onset_unit == "samples", notes)


def read_labels_table(path: Path, n_trials: int, options: Options) -> dict[str, TrialLabels]:
    """Return the named columns of a table, if it has one row for each cut trial."""
    table = read_table(
        path,
        encoding=options.encoding,
        decimal=options.decimal,
        option="data",
        expect=LABEL_COLUMNS,
    )
    if sum(1 for _ in table.rows()) != n_trials:
        return {}
    return {
        title: [
            None if text.lower() in _NO_LABEL else text
            for text in map(_plain_label, table.texts(i))
        ]
        for i, title in enumerate(table.header or ())
        if title
    }


def has_rows(path: Path, options: Options) -> bool:
    """Whether a table holds more than a header. A stretch without events has no rows."""
    with reading(path):
        if not path.stat().st_size:
            return False
        encoding, _ = find_encoding(path, options.encoding, "data")
        rows = list(islice(filter(str.strip, read_lines(path, encoding)), 2))
    return len(rows) > 1 or any(re.match(r"\W*\d", row) for row in rows)


def has_column(path: Path | None, title: str | None) -> bool:
    """Whether an events table can be read and has a column of exactly this title."""
    with contextlib.suppress(UserError):
        return path is not None and title in (
            read_table(path, expect=_spellings(_ONSETS)).header or ()
        )
    return False


def _spellings(names: Sequence[str]) -> list[str]:
    return [f"{name} {unit}" for name in names for unit in _UNITS]


def _title(table: Table, column: int) -> str:
    return (table.header or ())[column]


def _step_s(unit: str, rate_hz: float) -> float:
    return 1 / rate_hz if unit == "samples" else seconds_per(unit) or math.nan


def _stated_unit(table: Table, column: int, rate_hz: float) -> str | None:
    name, unit = split_unit(_title(table, column))
    if unit is None:
        stems = sorted(map(fold, (*_ONSETS[:-1], *_DURATIONS, *_ENDS)), key=len, reverse=True)
        unit = re.sub(f"^({'|'.join(stems)})", "", fold(name))
    unit = "samples" if fold(unit).startswith("sample") else unit
    if unit and math.isnan(_step_s(unit, rate_hz)):
        raise UserError(
            f"{table.path.name}: column {_title(table, column)} is in an unknown unit. Give times "
            "in s, ms or samples."
        )
    return unit or None


def _implied_unit(table: Table, column: int, onsets: np.ndarray, end_s: float) -> str:
    """Return seconds, the unit of BIDS, unless the column may well count something else."""
    onsets = np.nan_to_num(onsets)
    whole = not (onsets % 1).any()
    if fold(_title(table, column)) == "latency" or (whole and onsets.max() > end_s):
        row = list(table.rows())[int(onsets.argmax())]
        raise UserError(
            f"{table.where(row.line, column)}: '{row.cell(column)}' has no unit, and the recording "
            f"lasts {end_s:g} s. Add data.events_unit=samples, ms or s."
        )
    return "s"


def _label_column(table: Table, name: str | None, times: set[int | None]) -> int | None:
    if name is not None:
        titles = table.header or ()
        return titles.index(name) if titles.count(name) == 1 else table.require(name)
    for known in LABEL_COLUMNS:
        column = table.find(known)
        if column is not None and any(text.lower() not in MISSING for text in table.texts(column)):
            return column
    others = [i for i in range(table.n_columns) if i not in times and _title(table, i)]
    others = [i for i in others if fold(_title(table, i)) != "sample"]
    if len(others) > 1:
        raise UserError(
            f"{table.path.name} has no column named label. Name the one that holds the labels with "
            f"data.labels=NAME; there are {listing(_title(table, i) for i in others)}."
        )
    return others[0] if others else None


def _plain_label(text: str) -> str:
    """Undo what a spreadsheet does to a code, and close up doubled spaces."""
    code = re.fullmatch(r"(-?\d+)[.,]0+", text)
    return code[1] if code else " ".join(text.split())
