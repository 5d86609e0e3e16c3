"""The time-stamped annotation lists (TALs) of EDF+: when each data record starts, and the marks."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Break, Source, retimed
from bci.io.text import decode_header

_NUMBER = rb"\d{1,12}(?:[.,]\d*)?(?:[eE][+-]?\d{1,2})?"
_TIME = re.compile(rb" *([+-]?%s)(?:\x15\+?(%s)?)?" % (_NUMBER, _NUMBER))
# No label looks like this, though one may look like `+5`.
_SURE_TIME = re.compile(rb"[+-]\d+(\.\d{3}|(\.\d*)?\x15)")


class Annotations(NamedTuple):
    """Each record's start, NaN if not stated, and the marks, both from the header's start time."""

    starts_s: Floats
    resolution_s: float
    marks: list[Event]
    n_unread: int


def read_annotations(
    path: Path, offsets: Sequence[int], signals: Sequence[tuple[int, int]]
) -> Annotations:
    """Read the annotation signals, given as (first byte, bytes), of the records at `offsets`."""
    starts_s, marks = np.full(len(offsets) if signals else 0, np.nan), []
    n_decimals = n_unread = 0
    with path.open("rb", buffering=0) as file:
        for record in range(len(starts_s)):
            content = b""
            for first, n_bytes in signals:
                file.seek(offsets[record] + first)
                content += file.read(n_bytes) + b"\0"
            for number, (time, *texts) in enumerate(_lists(content)):
                if not (found := _TIME.fullmatch(time)):
                    n_unread += 1
                    continue
                onset, duration = (each.replace(b",", b".") for each in found.groups(b"0"))
                if number == 0 and not any(texts[:1]):
                    starts_s[record] = float(onset)
                    n_decimals = max(n_decimals, len(onset.partition(b".")[2].rstrip(b"0")))
                marks += [
                    Event(float(onset), float(duration), decode_header(text))
                    for text in texts
                    if text.strip()
                ]
    return Annotations(starts_s, 10.0**-n_decimals, marks, n_unread)


def place_annotations(
    source: Source, found: Annotations, record_s: float, step_s: float, has_gaps: bool
) -> tuple[float, list[Event]]:
    """Give the source its gaps. Return the first sample's time, and the marks in stored time."""
    if found.n_unread:
        source.notes.append(f"Annotations without a readable time, left out: {found.n_unread}.")
    late_s = _lateness_s(source.path, found.starts_s, record_s, has_gaps)
    first_s, gaps_s = float(late_s[0]), np.diff(late_s)
    # Times that are rounded run late and early by turns; a gap is larger than that.
    rounding_s = max(step_s / 2, -2 * gaps_s.min(initial=0))
    source.breaks = [
        Break((i + 1) * record_s, float(gaps_s[i])) for i in np.flatnonzero(gaps_s > rounding_s)
    ]
    due_s = np.arange(len(late_s)) * record_s
    stamped_s = source.stored_s(due_s + late_s - first_s)
    # What the gaps leave of the lateness is rounding, unless it grows: then the clocks drift.
    drifts = abs(stamped_s - due_s).max() > max(step_s / 2, found.resolution_s)

    def stored_s(times_s: Floats) -> Floats:
        closed_s = source.stored_s(times_s - first_s)
        return closed_s - drifts * np.interp(closed_s, stamped_s, stamped_s - due_s)

    return first_s, retimed(found.marks, stored_s)


def _lists(content: bytes) -> Iterator[list[bytes]]:
    """Yield each list as its time and its texts. Nihon Kohden leaves out the NUL between two."""
    for chunk in re.findall(rb"[^\0]+", content):
        if b"\x14" not in chunk:
            continue
        fields, start = chunk.split(b"\x14"), 0
        for at in range(2, len(fields) - 1):
            after_timekeeping = not fields[at - 1] and fields[at][:1] in (b"+", b"-")
            is_time = after_timekeeping or _SURE_TIME.match(fields[at])
            if at > start + 1 and is_time and fields[at + 1] and _TIME.fullmatch(fields[at]):
                yield fields[start:at]
                start = at
        yield fields[start:]


def _lateness_s(path: Path, starts_s: Floats, record_s: float, has_gaps: bool) -> Floats:
    """Return how long after its turn in an unbroken recording each record starts."""
    late_s = starts_s - np.arange(len(starts_s)) * record_s
    # One stamp that is out of line with both of its neighbours is wrong, and counts as missing.
    before_s, after_s = np.diff(late_s[:-1]), np.diff(late_s[1:])
    runs_back = np.minimum(before_s, after_s) < -record_s / 2
    late_s[1:-1][runs_back & (abs(before_s + after_s) < record_s / 2)] = np.nan
    known = np.flatnonzero(np.isfinite(late_s))
    steps_s = np.diff(late_s[known])
    unsure = (steps_s < -record_s / 2) | ((np.diff(known) > 1) & (steps_s > record_s / 2))
    if has_gaps and (unsure.any() or not len(known)):
        place = f" at data record {known[1:][unsure][0] + 1}" if len(known) else ""
        raise UserError(
            f"{path.name} has gaps, but the times of its records are missing or run backwards"
            f"{place}, so events cannot be placed. Export each unbroken part as a file of its own."
        )
    if unsure.any() or not len(known):  # A continuous file needs no more than its first stamp.
        return late_s[known[:1]] if len(known) else np.zeros(1)
    return np.interp(np.arange(len(late_s)), known, late_s[known])
