"""The events in a Blackrock or Ripple `.nev` file. Spikes and unknown packets are passed over."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.errors import UserError
from bci.io import limits
from bci.io.reading import damaged
from bci.io.text import decode_field

DIGITAL, SERIAL, COMMENTS = "digital_input_port", "serial_input_port", "comments"
RESET_S = 1.0
"""A stamp that falls by more than this shows a clock reset, and not a packet out of order."""

_HEADER = struct.Struct("<8sBB2xIII308xI")
_EXTENDED_BYTES = 32
_BLOCK_BYTES = 1 << 22
_MAX_PACKET_BYTES = 1 << 16
_INPUT_ID, _MAX_ELECTRODE_ID, _COMMENT_ID = 0, 0x7FFF, 0xFFFF
# Bits of the reason for which an input packet was stored. Bits 1 to 5 are single inputs.
_PARALLEL_BIT, _SERIAL_BIT, _N_SINGLE_INPUTS = 0x01, 0x80, 5
_UTF16 = 1
_RESTART = "critical load restart"
# The 152,592.547 nV of an analog input's count overflow their 16 bits.
_OVERFLOWED_NV = {21516: 152_592.547}


class Entry(NamedTuple):
    """An event, with its place among the file's packets and the set of marks that it is in."""

    packet: int
    stamp: int
    title: str
    label: str


@dataclass(frozen=True)
class Nev:
    """A file's events. `falls` are the packets at which the stamps fall back, and by how far."""

    ticks_per_s: int
    stamp_bytes: int
    entries: list[Entry]
    falls: dict[int, float]
    nanovolts: dict[int, float]


def read_nev(path: Path) -> Nev:
    """Read the events, up to the last whole packet."""
    n_bytes = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEADER.size)
        limits.check_holds(path, _HEADER.size, len(head))
        magic, major, minor, start, packet_bytes, ticks_per_s, n_extended = _HEADER.unpack(head)
        if magic not in (b"NEURALEV", b"BREVENTS"):
            raise UserError(f"{path.name} is no Blackrock NEV file. Check its ending.")
        stamp_bytes = 8 if magic == b"BREVENTS" or major >= 3 else 4
        limits.check_holds(path, start, n_bytes)
        if not (stamp_bytes + 6 <= packet_bytes <= _MAX_PACKET_BYTES and ticks_per_s):
            raise damaged(path, f"it declares {packet_bytes}-byte packets at {ticks_per_s} ticks/s")
        if start < _HEADER.size:
            raise damaged(path, f"it declares a header of {start} bytes")
        extended = file.read(min(n_extended * _EXTENDED_BYTES, start - _HEADER.size, _BLOCK_BYTES))
    layout = np.dtype(
        [
            ("stamp", f"<u{stamp_bytes}"),
            ("id", "<u2"),
            ("body", f"V{packet_bytes - stamp_bytes - 2}"),
        ]
    )
    entries, falls, previous_s = [], {}, 0.0
    length, n_packets = _BLOCK_BYTES // packet_bytes, (n_bytes - start) // packet_bytes
    for first in range(0, n_packets, length):
        count = min(length, n_packets - first)
        packets = np.fromfile(path, layout, count, offset=start + first * packet_bytes)
        ids, stamps = packets["id"], packets["stamp"]
        # The highest stamp marks a packet that continues the one before. Zeros were never written.
        known = ((ids <= _MAX_ELECTRODE_ID) | (ids == _COMMENT_ID)) & (
            stamps != np.iinfo(stamps.dtype).max
        )
        known &= (ids != _INPUT_ID) | (packets.view("u1")[stamp_bytes + 2 :: packet_bytes] != 0)
        places = np.flatnonzero(known)
        times_s = np.r_[previous_s, stamps[places] / ticks_per_s]
        falls_s, previous_s = -np.diff(times_s), times_s[-1]
        for at in np.flatnonzero(falls_s > RESET_S).tolist():
            falls[first + int(places[at])] = float(falls_s[at])
        for at in np.flatnonzero(known & ((ids == _INPUT_ID) | (ids == _COMMENT_ID))).tolist():
            stamp, packet_id, body = packets[at].tolist()
            if packet_id == _INPUT_ID:
                found = _inputs(body, (major, minor) < (2, 3))
                entries += [Entry(first + at, stamp, title, str(n)) for title, n in found if n]
            elif (text := _comment(body)) == _RESTART:
                falls[first + at] = np.inf
            elif text:
                entries.append(Entry(first + at, stamp, COMMENTS, text))
    return Nev(ticks_per_s, stamp_bytes, entries, falls, _nanovolts(extended))


def _inputs(body: bytes, has_single_inputs: bool) -> Iterator[tuple[str, int]]:
    """Yield the inputs that changed, with their values. Ripple's SMA inputs are single ones."""
    reason, word, *levels = struct.unpack_from(f"<BxH{_N_SINGLE_INPUTS}h", body.ljust(14, b"\0"))
    if reason & (_SERIAL_BIT | _PARALLEL_BIT):
        yield SERIAL if reason & _SERIAL_BIT else DIGITAL, word
    for number, level in enumerate(levels, 1):
        if has_single_inputs and reason >> number & 1:
            yield f"analog_input_channel_{number}", level


def _comment(body: bytes) -> str:
    if body[0] == _UTF16:
        return body[6:].decode("utf-16-le", "ignore").partition("\0")[0].strip("\ufeff \t\r\n")
    return decode_field(body[6:])


def _nanovolts(extended: bytes) -> dict[int, float]:
    """Return the worth of a count on each electrode, which NSx 2.1 does not state itself."""
    whole = extended[: len(extended) // _EXTENDED_BYTES * _EXTENDED_BYTES]
    return {
        electrode: _OVERFLOWED_NV.get(factor, factor)
        for title, electrode, factor in struct.iter_unpack("<8sH2xH18x", whole)
        if title == b"NEUEVWAV" and factor
    }
