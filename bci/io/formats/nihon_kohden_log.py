"""The entries of a Nihon Kohden `.LOG`.

Their times count recorded seconds, as HHMMSS, and stand still during a pause. A second table, where
there is one, holds each entry's microseconds and the rest of a long text.
"""

import re
from pathlib import Path

from bci.core.events import Event
from bci.io.code_page import decode_texts
from bci.io.formats.nihon_kohden_blocks import COUNT_AT, ENTRY_BYTES, SIGNATURE, TABLE_AT

_SECOND_TABLE = 22
_ENTRY_BYTES, _TEXT_BYTES = 45, 20
_TIME = re.compile(rb"(\d\d)([0-5]\d)([0-5]\d)")
_MAX_BYTES = 1 << 24


def read_log(path: Path, encoding: str | None) -> tuple[list[Event], list[str]]:
    """Return the entries in stored time, and notes on them."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES)
    if not SIGNATURE.match(content) or len(content) <= COUNT_AT:
        return [], [f"{path.name} is empty or no Nihon Kohden log, so it gives no marks."]
    onsets_s, fields, n_coarse, n_unread = [], [], 0, 0
    n_blocks = content[COUNT_AT]
    for number in range(n_blocks):
        entries = _entries(content, number)
        extras = _entries(content, number + _SECOND_TABLE) if n_blocks <= _SECOND_TABLE else []
        if len(extras) != len(entries):
            extras = [b""] * len(entries)
        for entry, extra in zip(entries, extras, strict=True):
            if not (time := _TIME.match(entry, _TEXT_BYTES)):
                n_unread += 1
                continue
            fraction = re.match(rb"\d{3,6}", extra[24:30])
            n_coarse += fraction is None
            whole_s = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3])
            onsets_s.append(whole_s + (float(b"0." + fraction[0]) if fraction else 0.0))
            text = _text(entry)
            # The first part stops a byte early where a character would straddle the two.
            fields.append(text + _text(extra) * (len(text) >= _TEXT_BYTES - 1))
    texts, notes = decode_texts(path, fields, encoding)
    if n_unread:
        notes.append(f"Entries of {path.name} that are cut off or have no time: {n_unread}.")
    if n_coarse:
        notes.append(
            f"{path.name} times {n_coarse} of its {len(texts)} entries in whole seconds, so they "
            "may be up to 1 s early."
        )
    marks = zip(onsets_s, texts, strict=True)
    return [Event(round(at_s, 6), 0.0, text) for at_s, text in marks if text], notes


def _entries(content: bytes, number: int) -> list[bytes]:
    """Return a block's entries. What the file has lost of them is empty."""
    place = TABLE_AT + ENTRY_BYTES * number
    if not (at := int.from_bytes(content[place : place + 4], "little")):
        return []
    count = content[at + 0x12] if at + 0x12 < len(content) else 1
    starts = (at + 0x14 + _ENTRY_BYTES * n for n in range(count))
    return [content[start : start + _ENTRY_BYTES] for start in starts]


def _text(entry: bytes) -> bytes:
    return entry[:_TEXT_BYTES].partition(b"\0")[0]
