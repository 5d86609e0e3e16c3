"""The samples of a Blackrock or Ripple NSx file, and the time at which each was taken.

After the header come packets: a flag, a stamp, a count and that many samples. Version 2.1 has no
packets, and a system on the Precision Time Protocol (PTP) writes one for each sample.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Bank, trials_bank
from bci.io import limits
from bci.io.clock import (
    Clock,
    Piece,
    find_pieces,
    fit_hardware_clock,
    in_time_order,
    order_note,
    pieces_bank,
)
from bci.io.formats.blackrock_nev import RESET_S
from bci.io.formats.spool import Spool
from bci.io.reading import damaged, unsupported
from bci.io.text import decode_field

WRAP = 1 << 32
"""Where stamps of four bytes start again from 0, after 39.8 hours."""
N_FRONT_END = 128
"""Channels up to this number are electrodes. In version 2.1, no others are."""

# A sampling period counts these ticks, whatever the stamps count.
_BASE_HZ = 30_000
_OLD_HEADER, _HEADER = struct.Struct("<24xII"), struct.Struct("<8xBxI16x252sIII16xI")
_ELECTRODE = struct.Struct("<2xH16s2x4h16s20x")
_FLOATS = b"NEUCDFLT"
_BLOCK_BYTES = 1 << 22
_USUAL_PAUSE_S = 600.0


class Electrode(NamedTuple):
    """A channel. A value times `gain`, plus `offset`, is in `unit`, and is at most `full_scale`."""

    number: int
    label: str
    unit: str = ""
    gain: float = 1.0
    offset: float = 0.0
    full_scale: float = 0.0


class Segment(NamedTuple):
    """The samples between two resets of the clock: the first one's index, and their times."""

    start: int
    clock: Clock


@dataclass(frozen=True)
class Header:
    """What a file says before its samples. Version 2.1 has no stamps, so `stamp_bytes` is 0.

    Ripple's stamps count from the start of the file, when its processor's clock read `zero_s`.
    """

    path: Path
    rate_hz: float
    electrodes: list[Electrode]
    n_bytes: int
    stamp_bytes: int = 0
    ticks_per_s: int = _BASE_HZ
    value_type: str = "<i2"
    zero_s: float = 0.0

    @property
    def row(self) -> np.dtype:
        """One sample of all channels."""
        return np.dtype((self.value_type, (len(self.electrodes),)))

    @property
    def packet(self) -> np.dtype:
        """A packet of one sample."""
        start = [("flag", "u1"), ("stamp", f"<u{self.stamp_bytes}"), ("count", "<u4")]
        return np.dtype([*start, ("values", self.row)])

    @property
    def is_ptp(self) -> bool:
        """Whether the stamps are on a clock that devices share, and that does not time samples."""
        return self.ticks_per_s == 10**9


@dataclass(frozen=True)
class Samples:
    """A file's values as stored, in time order. Times count from the stamp `origin`."""

    bank: Bank
    origin: int
    segments: list[Segment]
    starts_with_reset: bool
    is_cut: bool
    notes: list[str]


class _Packet(NamedTuple):
    at: int
    stamp: int
    n_samples: int


def read_header(path: Path) -> Header:
    """Read the header of any version."""
    with path.open("rb") as file:
        head = file.read(_HEADER.size)
        if head.startswith(b"NEURALSG"):
            limits.check_holds(path, _OLD_HEADER.size, len(head))
            period, n_channels = _OLD_HEADER.unpack_from(head)
            entries = _entries(path, file, _OLD_HEADER.size, n_channels, 4)
            electrodes = [_old_electrode(number) for (number,) in struct.iter_unpack("<I", entries)]
            return Header(path, _rate_hz(path, period), electrodes, file.tell())
        if not head.startswith((b"NEURALCD", b"BRSMPGRP", _FLOATS)):
            raise UserError(f"{path.name} is no Blackrock NSx file. Check its ending.")
        limits.check_holds(path, _HEADER.size, len(head))
        major, n_bytes, comment, zero, period, ticks_per_s, n_channels = _HEADER.unpack(head)
        if major > 3:
            raise unsupported(path, f"version {major} of NSx", "Save it as version 3.0 or 2.3.")
        entries = _entries(path, file, _HEADER.size, n_channels, _ELECTRODE.size)
    if not ticks_per_s:
        raise damaged(path, "its header gives its stamps no unit")
    is_float = head.startswith(_FLOATS)
    return Header(
        path,
        _rate_hz(path, period),
        [_electrode(entry, is_float) for entry in _ELECTRODE.iter_unpack(entries)],
        # Blackrock's own reader ignores the stated length, so some writers leave it wrong.
        n_bytes if _starts_packet(path, n_bytes, len(entries)) else _HEADER.size + len(entries),
        8 if head.startswith(b"BRSMPGRP") or major == 3 else 4,
        ticks_per_s,
        "<f4" if is_float else "<i2",
        zero / _BASE_HZ if b"Trellis" in comment else 0.0,
    )


def read_samples(header: Header) -> Samples:
    """Find the samples, their gaps and the resets of their clock."""
    path, notes, times = header.path, list[str](), None
    if stamped := _one_sample_packets(header):
        bank, origin, times, is_cut = stamped
        pieces = find_pieces(times)
    else:
        packets, is_cut = _packets(header, notes)
        limits.check_size(path, 1, sum(each.n_samples for each in packets), header.rate_hz)
        bank, origin = _packets_bank(header, packets), packets[0].stamp
        pieces = _packet_pieces(header, packets)
    if is_cut:
        notes.append(f"{path.name} is cut short, and was read to its last whole sample.")
    kept = _without_strays(pieces, header.rate_hz, times is None)
    notes += order_note(kept)
    if len(kept) < len(pieces):
        notes.append(f"Lone samples out of sequence, left out: {len(pieces) - len(kept)}.")
    groups = [kept[:1]]
    for before, piece in pairwise(kept):
        if _is_reset(before, piece, header.rate_hz, times is None):
            groups.append([])
        groups[-1].append(piece)
    segments, start = [], 0
    for group in groups:
        if times is None:
            clock = _packets_clock(group, header.rate_hz)
        else:
            clock = fit_hardware_clock(pieces_bank(times, group), header.rate_hz)
        segments.append(Segment(start, clock))
        start += sum(piece.stop - piece.start for piece in group)
    if (longest := max(segments, key=lambda each: each.clock.indices[-1]).clock).indices[-1] > 256:
        _check_rate(header, longest)
    starts_with_reset = pieces[0].start_s - kept[0].start_s > RESET_S
    return Samples(pieces_bank(bank, kept), origin, segments, starts_with_reset, is_cut, notes)


def _check_rate(header: Header, clock: Clock) -> None:
    try:
        clock.settle_rate(header.path, header.rate_hz, None)
    except UserError:
        evidence = f"its stamps give {clock.measured_hz:g} Hz, and its header {header.rate_hz:g} Hz"
        raise damaged(header.path, evidence) from None


def _entries(path: Path, file: BinaryIO, start: int, n_channels: int, entry_bytes: int) -> bytes:
    limits.check_channels(path, n_channels)
    limits.check_holds(path, start + n_channels * entry_bytes, path.stat().st_size)
    file.seek(start)
    return file.read(n_channels * entry_bytes)


def _starts_packet(path: Path, at: int, n_entry_bytes: int) -> bool:
    return at >= _HEADER.size + n_entry_bytes and np.fromfile(path, "u1", 1, offset=at).sum() == 1


def _rate_hz(path: Path, period: int) -> float:
    if not period:
        raise damaged(path, "its header declares a sampling period of 0")
    return _BASE_HZ / period


def _old_electrode(number: int) -> Electrode:
    analog = number - N_FRONT_END
    return Electrode(number, f"ainp{analog}" if analog > 0 else f"chan{number}")


def _electrode(entry: tuple[int, bytes, int, int, int, int, bytes], is_float: bool) -> Electrode:
    number, label, digital_min, digital_max, analog_min, analog_max, unit = entry
    named = Electrode(number, decode_field(label))
    if is_float:  # Ripple's floats are in their unit already.
        return named._replace(unit=decode_field(unit))
    if digital_min == digital_max or analog_min == analog_max:
        return named
    gain = (analog_max - analog_min) / (digital_max - digital_min)
    full_scale = max(abs(analog_min), abs(analog_max))
    return Electrode(
        *named[:2], decode_field(unit), gain, analog_min - digital_min * gain, full_scale
    )


def _is_unwritten(path: Path, at: int) -> bool:
    """Whether the file holds only zeros from here on, as a power cut leaves it."""
    with path.open("rb") as file:
        file.seek(at)
        return not any(part.strip(b"\0") for part in iter(lambda: file.read(_BLOCK_BYTES), b""))


def _one_sample_packets(header: Header) -> tuple[Bank, int, Bank, bool] | None:
    """Return the values, the first stamp, the times and whether the file is cut, or else None."""
    if not header.stamp_bytes:
        return None
    path, layout = header.path, header.packet
    n_packets, n_over = divmod(path.stat().st_size - header.n_bytes, layout.itemsize)

    def packets(start: int, stop: int) -> np.ndarray:
        return np.fromfile(
            path, layout, stop - start, offset=header.n_bytes + start * layout.itemsize
        )

    if n_packets < 2 or (packets(0, min(n_packets, 10))["count"] != 1).any():
        return None
    # The stamps lie all over the file, so they are gathered once for the passes of the fit.
    spool, length = Spool(1), max(_BLOCK_BYTES // layout.itemsize, 1)
    first = packets(0, 1)["stamp"]
    for start in range(0, n_packets, length):
        part = packets(start, min(start + length, n_packets))
        odd = np.flatnonzero((part["flag"] != 1) | (part["count"] != 1))
        part = part[: odd[0]] if len(odd) else part
        ticks = part["stamp"].astype(np.int64) - first.astype(np.int64)
        spool.append(ticks / header.ticks_per_s)
        if len(odd):
            at = header.n_bytes + spool.n_rows * layout.itemsize
            if spool.n_rows and _is_unwritten(path, at + layout.itemsize):
                break
            if np.fromfile(path, "u1", 1, offset=at)[0] == 1:
                return None
            raise damaged(path, f"no data packet starts at byte {at:,}, where one is due")

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return packets(start, stop)["values"][:, list(columns)]

    bank = Bank(header.rate_hz, spool.n_rows, len(header.electrodes), read)
    times = Bank(header.rate_hz, spool.n_rows, 1, spool.read)
    return bank, int(first[0]), times, bool(n_over) or spool.n_rows < n_packets


def _packets(header: Header, notes: list[str]) -> tuple[list[_Packet], bool]:
    """Return the packets that hold samples, and whether the file is cut."""
    path, row_bytes, n_bytes = header.path, header.row.itemsize, header.path.stat().st_size
    if not header.stamp_bytes:
        n_samples, n_over = divmod(n_bytes - header.n_bytes, row_bytes)
        return [_Packet(header.n_bytes, 0, n_samples)], bool(n_over)
    layout = struct.Struct("<BQI" if header.stamp_bytes == 8 else "<BII")
    packets: list[_Packet] = []
    with path.open("rb") as file:

        def packet_at(at: int) -> _Packet | None:
            file.seek(min(at, n_bytes))
            if len(head := file.read(layout.size)) < layout.size or head[0] != 1:
                return None
            return _Packet(at + layout.size, *layout.unpack(head)[1:])

        def is_samples(at: int, stamp_before: int, n_before: int) -> bool:
            """Whether samples start here, though their first byte may look like a packet's flag."""
            if (packet := packet_at(at)) is None:
                return True
            pause_s = (packet.stamp - stamp_before) / header.ticks_per_s - n_before / header.rate_hz
            if -RESET_S < pause_s < _USUAL_PAUSE_S:
                return False
            end = packet.at + packet.n_samples * row_bytes
            return not ((n_bytes - at) % row_bytes or end == n_bytes or packet_at(end))

        at, is_cut = header.n_bytes, False
        while (packet := packet_at(at)) is not None:
            n_held, n_over = divmod(n_bytes - packet.at, row_bytes)
            at = packet.at + packet.n_samples * row_bytes
            if packet.n_samples > n_held:
                if not packets and packet.n_samples - n_held > header.rate_hz:
                    limits.check_holds(path, packet.n_samples, n_held, "samples")
                packet, at, is_cut = packet._replace(n_samples=n_held), n_bytes, True
            elif (
                packet.n_samples < n_held
                and is_samples(at, packet.stamp, packet.n_samples)
                and not _is_unwritten(path, at)
            ):
                if packet.n_samples and n_over:
                    packets.append(packet)
                    break
                # The count is written when the file is closed, which a crash prevents.
                notes.append(
                    f"The last packet of {path.name} declares {packet.n_samples:,} samples and "
                    f"holds {n_held:,}, which were all read. The recorder may have crashed."
                )
                packet, at, is_cut = packet._replace(n_samples=n_held), n_bytes, bool(n_over)
            packets += [packet] * bool(packet.n_samples)
    if n_bytes - at >= layout.size and not _is_unwritten(path, at):
        raise damaged(path, f"no data packet starts at byte {at:,}, where one is due")
    return packets, is_cut or at < n_bytes


def _packets_bank(header: Header, packets: list[_Packet]) -> Bank:
    row = header.row

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        offset = packets[number].at + first * row.itemsize
        return np.fromfile(header.path, row, last - first, offset=offset)[:, list(columns)]

    lengths = [each.n_samples for each in packets]
    return trials_bank(header.rate_hz, lengths, len(header.electrodes), read)


def _packet_pieces(header: Header, packets: list[_Packet]) -> list[Piece]:
    period_s, starts_s = 1 / header.rate_hz, [0.0]
    for before, packet in pairwise(packets):
        step = packet.stamp - before.stamp
        due = before.n_samples * period_s * header.ticks_per_s
        if header.stamp_bytes == 4 and abs((wraps := (due - step) / WRAP) - round(wraps)) < 1e-3:
            step += round(wraps) * WRAP
        starts_s.append(starts_s[-1] + step / header.ticks_per_s)
    lengths = [each.n_samples for each in packets]
    if header.is_ptp and len(packets) > 3:
        measured_s = float(np.median(np.diff(starts_s) / lengths[:-1]))
        period_s = measured_s if abs(measured_s / period_s - 1) < 1e-3 else period_s
    edges = np.cumsum([0, *lengths]).tolist()
    pieces = [
        Piece(start, stop, start_s, start_s + (stop - start) * period_s)
        for (start, stop), start_s in zip(pairwise(edges), starts_s, strict=True)
    ]
    return in_time_order(pieces, period_s / 2)


def _is_reset(before: Piece, piece: Piece, rate_hz: float, are_packets: bool) -> bool:
    """Whether the stamps fall back further than jitter or a clock's correction takes them."""
    half_s = max((before.stop_s - before.start_s) / 2, 2 / rate_hz)
    return before.stop_s - piece.start_s > (min(half_s, RESET_S) if are_packets else RESET_S)


def _without_strays(pieces: list[Piece], rate_hz: float, are_packets: bool) -> list[Piece]:
    """Drop lone samples at a reset. Central stores one before it synchronises the clock."""
    kept: list[Piece] = []
    for at, piece in enumerate(pieces):
        after = pieces[at + 1] if at + 1 < len(pieces) else None
        if piece.stop - piece.start == 1:
            if kept and _is_reset(kept[-1], piece, rate_hz, are_packets):
                continue
            if after and _is_reset(piece, after, rate_hz, are_packets):
                continue
            apart_s = 0.5 / rate_hz if are_packets else RESET_S
            if after and not kept and abs(after.start_s - piece.stop_s) > apart_s:
                continue
        kept.append(piece)
    return kept


def _packets_clock(pieces: list[Piece], rate_hz: float) -> Clock:
    """Return knots at the start of each packet, and at the end of each that a gap follows."""
    knots, index = [], 0
    for piece, after in zip(pieces, [*pieces[1:], None], strict=True):
        knots.append((index, piece.start_s))
        index += piece.stop - piece.start
        if after is None or after.start_s - piece.stop_s > 0.5 / rate_hz:
            knots.append((index, piece.stop_s))
    indices, times_s = np.array(knots, float).T
    return Clock(indices, np.maximum.accumulate(times_s), rate_hz)
