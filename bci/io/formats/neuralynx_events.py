"""Neuralynx's events: the codes on each TTL port, and text."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.events import Event
from bci.core.source import Source, retimed
from bci.core.text import listing
from bci.io.formats.neuralynx_files import count_records, is_events, split_number, walk_records
from bci.io.text import decode_field

_RECORD = np.dtype(
    {
        "names": ["stamp_us", "ttl", "text"],
        "formats": ["<u8", "<u2", "S128"],
        "offsets": [6, 16, 56],
        "itemsize": 184,
    }
)
# Each release words it otherwise, and only this text says which port changed:
#   TTL Input on AcqSystem1_0 board 0 port 1 value (0x0004).
#   Digital Lynx Parallel Input Port TTL (0x0004)
#   RecID: 4098 Port: 0 TTL Value: 0x0004
_TTL = re.compile(
    r"(TTL (?:In|Out)put on .*value|.*put (?:Port )?TTL|RecID:.*TTL Value:) \(?0x(\w+)"
)
_HOUSEKEEPING = re.compile(
    r"(starting|stopping) (recording|acquisition)|.*\b(record|data|packet) loss", re.IGNORECASE
)
# The lines of a parallel port do not all switch within one sample.
_SETTLING_US = 100

_Entry = tuple[int, int, str]


def add_events(
    source: Source,
    folder: Path,
    numbers: Collection[int],
    end_us: float,
    to_stored: Callable[[Floats], Floats],
    recorded: Callable[[Floats], Mask],
) -> None:
    """Offer the folder's events as sets of marks. `numbers` are those of the channels' files."""
    ports: dict[str, list[tuple[int, int]]] = defaultdict(list)
    texts = []
    for stamp_us, ttl, text in _entries(source, folder, numbers):
        if found := _TTL.match(text):
            ports[found[1]].append((stamp_us, _hexadecimal(found[2], ttl)))
        elif not text:
            ports[""].append((stamp_us, ttl))
        elif not _HOUSEKEEPING.match(text):
            texts.append(Event(stamp_us, 0, text))
    sets = {name: _codes(ports[port], end_us) for port, name in _port_names(ports).items()}
    n_outside = 0
    for name, events in (dict(sorted(sets.items())) | {"text": texts}).items():
        inside = recorded(np.array([event.onset_s for event in events], float))
        n_outside += int(np.sum(~inside))
        if kept := [event for event, keep in zip(events, inside, strict=True) if keep]:
            source.mark_sets[name] = retimed(kept, to_stored)
    if n_outside:
        source.notes.append(f"Events at times when nothing was recorded, left out: {n_outside}.")
    _choose_default(source)


def _choose_default(source: Source) -> None:
    """Take the TTL inputs, or else the text, or else the outputs."""
    sets = source.mark_sets
    inputs = [name for name in sets if name != "text" and not name.endswith("_out")]
    names = inputs or (["text"] if "text" in sets else list(sets))
    source.marks = [
        event._replace(label=f"{name}/{event.label}") if len(names) > 1 else event
        for name in names
        for event in sets[name]
    ]
    if len(sets) > 1:
        counts = listing(f"{name} ({len(events)})" for name, events in sets.items())
        source.notes.append(
            f"The sets of events are {counts}. By default the labels come from {listing(names)}; "
            "data.labels=NAME chooses one."
        )


def _entries(source: Source, folder: Path, numbers: Collection[int]) -> list[_Entry]:
    """Return the events of every file in time order, without the copies that editing leaves."""
    series: dict[str, dict[int, list[_Entry]]] = defaultdict(dict)
    for path in sorted(filter(is_events, folder.iterdir())):
        if count_records(path, _RECORD)[1]:
            source.notes.append(f"{path.name} ends within an event, which was left out.")
        rows = [row for chunk in walk_records(path, _RECORD) for row in chunk.tolist()]
        if rows:
            name, number = split_number(path)
            series[name][number] = [(at, ttl, decode_field(text)) for at, ttl, text in rows]
    entries: list[_Entry] = []
    for files in series.values():
        parts = [files[number] for number in sorted(files)]
        # Where the clock started again, only its number ties a file of events to its signal.
        if any(b[0][0] < a[0][0] or b[-1][0] < a[-1][0] for a, b in pairwise(parts)):
            parts = [files[number] for number in sorted(files) if number in numbers]
        entries += [entry for part in parts for entry in part]
    return sorted(dict.fromkeys(entries), key=lambda entry: entry[0])


def _hexadecimal(digits: str, default: int) -> int:
    return int(digits, 16) if re.fullmatch("[0-9A-Fa-f]+", digits) else default


def _port_names(ports: Collection[str]) -> dict[str, str]:
    """Return `port1` or `port2_out` for each, with a count where several devices have that port."""
    alike = defaultdict(list)
    for port in sorted(ports):
        board, number = (re.search(rf"{x}:? (\d+)", port, re.I) for x in ("board", "port"))
        name = f"board{board[1]}_" if board and int(board[1]) else ""
        name += f"port{number[1] if number else 0}"
        alike[name, "_out" * ("output" in port.lower())].append(port)
    return {
        port: f"{name}{f'-{n}' * (len(same) > 1)}{direction}"
        for (name, direction), same in alike.items()
        for n, port in enumerate(same)
    }


def _codes(changes: list[tuple[int, int]], end_us: float) -> list[Event]:
    """Return each code other than 0 for as long as the port holds it, in microseconds."""
    starts_us, codes = zip(*changes, strict=True)
    lengths_us = np.diff([*map(float, starts_us), max(end_us, starts_us[-1] + _SETTLING_US)])
    held = np.pad((np.array(codes) > 0) & (lengths_us >= _SETTLING_US), 1)
    passing = (lengths_us < _SETTLING_US) & (held[:-2] | held[2:])
    rows = zip(starts_us, lengths_us.tolist(), codes, passing, strict=True)
    return [Event(at, length, str(code)) for at, length, code, skip in rows if code and not skip]
