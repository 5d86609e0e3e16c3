"""Micromed TRC, with a header of type 2, 3 or 4.

The header lists named areas, each an array of records. Events count stored samples, also in a
reduced file, whose `TRONCA` area says when each segment was recorded.
"""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bci.core.arrays import Floats
from bci.core.channels import BRAIN_KINDS, kind_by_name, kind_of
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Break, Channel, Source, Span, distinct_names
from bci.core.text import counted, listing
from bci.io import limits
from bci.io.reading import Options, choose_part, damaged, unsupported
from bci.io.text import decode_field

_HEADER_BYTES, _TYPE_AT, _AREAS_AT = 640, 175, 176
_N_AREAS = {2: 9, 3: 14, 4: 15}
# Far more than the longest area of events, which is 8192 triggers.
_MAX_AREA_BYTES = 1 << 24
_ELECTRODE_BYTES = 128
_ELECTRODE, _OLD_ELECTRODE = struct.Struct("<xB6s6s3I2ih8xH"), struct.Struct("<Bx6s6s3H2ih8xH")
# The other codes are per cent, beats a minute and no unit.
_VOLTS = {-1: 1e-9, 0: 1e-6, 1: 1e-3, 2: 1.0}
# Bits of an electrode's type. The auxiliary inputs are the marker, the oximeter and the DC box.
_BIPOLAR, _AUXILIARY, _BIPOLAR_AS_EEG = 0b1, 0b1110, 0b10000
_END_OF_LIST = 0xFFFFFFFF
_DESCRIPTION_BYTES = 64


class _Electrode(NamedTuple):
    flags: int
    label: bytes
    reference: bytes
    digital_min: int
    digital_max: int
    digital_zero: int
    physical_min: int
    physical_max: int
    unit: int
    rate_factor: int

    @property
    def gain(self) -> float:
        """The worth of a count in the electrode's unit, or 0 if its ranges are empty."""
        n_levels = self.digital_max - self.digital_min + 1
        return (self.physical_max - self.physical_min) / n_levels if n_levels > 1 else 0.0

    @property
    def is_polygraphy(self) -> bool:
        """Whether it is one of the headbox's bipolar inputs, and not set to record the brain."""
        return self.flags & (_BIPOLAR | _BIPOLAR_AS_EEG) == _BIPOLAR


def open_file(path: Path, options: Options) -> Source:
    """Open the file, with its triggers as the default labels, or else its notes and events."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    limits.check_holds(path, _HEADER_BYTES, len(head))
    areas = _read_areas(path, head)
    choose_part(path, "stream", options.stream, {"Signals": "all channels"}, ["Signals"])
    start, n_channels, _, base_hz, value_bytes, compression = struct.unpack_from("<I5H", head, 138)
    limits.check_channels(path, n_channels)
    limits.check_holds(path, start, path.stat().st_size)
    if compression:
        raise unsupported(path, "Micromed's compression")
    if value_bytes not in (1, 2, 4) or start < _HEADER_BYTES:
        raise damaged(path, f"its header declares samples of {value_bytes} bytes from byte {start}")
    electrodes = _electrodes(path, areas, n_channels, head[_TYPE_AT])
    rates_hz = sorted({base_hz * max(each.rate_factor, 1) for each in electrodes})
    if len(rates_hz) > 1:
        raise unsupported(path, f"channels at several rates ({listing(rates_hz)} Hz)")
    n_samples, n_over = divmod(path.stat().st_size - start, n_channels * value_bytes)
    limits.check_size(path, n_channels, n_samples, rates_hz[0])
    zeros = np.array([each.digital_zero for each in electrodes], float)
    gains = np.array([each.gain or 1.0 for each in electrodes])

    def read(first: int, last: int, columns: Sequence[int]) -> Floats:
        row, picks = np.dtype((f"<u{value_bytes}", (n_channels,))), list(columns)
        counts = np.fromfile(path, row, last - first, offset=start + first * row.itemsize)
        return (counts[:, picks] - zeros[picks]) * gains[picks]

    bank = Bank(float(rates_hz[0]), n_samples, n_channels, read)
    source = Source(path, "Micromed TRC", _channels(electrodes, bank))
    if n_over:
        source.notes.append(
            f"{path.name} is cut short within a sample, and was read to the last whole one."
        )
    source.notes += _references_note(source.channels, electrodes)
    _add_segments(source, bank, areas, head)
    _add_marks(source, bank, areas, head[_TYPE_AT])
    return source


def _read_areas(path: Path, head: bytes) -> dict[str, bytes]:
    """Return the content of the areas that matter here, by name."""
    if not head.startswith(b"ORDER", _AREAS_AT):
        raise UserError(
            f"{path.name} is no Micromed TRC file, or one from System 1 (header type 0 or 1). If "
            "Micromed's software opens it, export it as EDF+ from there."
        )
    if head[_TYPE_AT] not in _N_AREAS:
        raise unsupported(path, f"Micromed's header type {head[_TYPE_AT]}")
    areas, entries = {}, head[_AREAS_AT:][: 16 * _N_AREAS[head[_TYPE_AT]]]
    with path.open("rb") as file:
        for title, start, length in struct.iter_unpack("<8sII", entries):
            name = decode_field(title)
            if name in ("ORDER", "LABCOD", "NOTE", "TRONCA", "EVENT A", "EVENT B", "TRIGGER"):
                file.seek(start)
                areas[name] = file.read(min(length, _MAX_AREA_BYTES)) if start else b""
    return areas


def _records(content: bytes, dtype: DTypeLike) -> NDArray[Any]:
    return np.frombuffer(content, dtype, len(content) // np.dtype(dtype).itemsize)


def _text(content: bytes) -> str:
    return decode_field(content.replace(b"\x01", b" "))


def _electrodes(
    path: Path, areas: dict[str, bytes], n_channels: int, header_type: int
) -> list[_Electrode]:
    layout, code = (_ELECTRODE, "<u2") if header_type == 4 else (_OLD_ELECTRODE, "u1")
    table, order = (
        areas.get("LABCOD", b""),
        _records(areas.get("ORDER", b""), code)[:n_channels].tolist(),
    )
    if len(order) < n_channels or (max(order) + 1) * _ELECTRODE_BYTES > len(table):
        raise damaged(path, f"its table of electrodes lacks some of its {n_channels} channels")
    return [_Electrode(*layout.unpack_from(table, at * _ELECTRODE_BYTES)) for at in order]


def _channels(electrodes: list[_Electrode], bank: Bank) -> list[Channel]:
    names = distinct_names(_text(each.label) for each in electrodes)
    has_referential = any(not each.flags & (_BIPOLAR | _AUXILIARY) for each in electrodes)
    channels = []
    for column, (name, each) in enumerate(zip(names, electrodes, strict=True)):
        other = has_referential and each.is_polygraphy and kind_by_name(name) == "eeg"
        kind = "misc" if other or each.flags & _AUXILIARY else None
        volts = _VOLTS.get(each.unit) if each.gain else None
        channels.append(Channel(name, bank, column, volts, kind))
    return channels


def _references_note(channels: list[Channel], electrodes: list[_Electrode]) -> list[str]:
    brain = [each for each in channels if each.volts and kind_of(each) in BRAIN_KINDS]
    names = sorted({_text(electrodes[each.column].reference) for each in brain} - {""})
    return [f"The channels have different references: {listing(names)}."] * (len(names) > 1)


def _add_segments(source: Source, bank: Bank, areas: dict[str, bytes], head: bytes) -> None:
    """Give the source its gaps and its span. A segment is a time and a stored index, in samples."""
    segments: list[tuple[int, int]] = []
    for time, index in _records(areas.get("TRONCA", b""), "<u4,<u4").tolist():
        if index >= bank.n_samples or (segments and index <= segments[-1][1]):
            break
        segments.append((time, index))
    if not segments or segments[0][1]:
        segments.insert(0, (0, 0))
    # The unit of a segment's time is documented from type 3 on.
    is_timed = head[_TYPE_AT] > 2
    for (time_before, index_before), (time, index) in pairwise(segments):
        if gap := (time - time_before) - (index - index_before):
            gap_s = gap / bank.rate_hz if gap > 0 and is_timed else None
            source.breaks.append(Break(index / bank.rate_hz, gap_s))
    day, month, year, hour, minute, second = head[128:134]
    try:
        zero_s = datetime(1900 + year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:  # Anonymisers blank the date.
        return
    if all(each.gap_s for each in source.breaks):
        first, last = segments[0][0], segments[-1][0] + bank.n_samples - segments[-1][1]
        source.span = Span(zero_s + first / bank.rate_hz, zero_s + last / bank.rate_hz, 1.0)


def _event_spans(content: bytes) -> list[list[int]]:
    """Return (begin, end) pairs. Some writers store all the begins first, and then all the ends."""
    samples = _records(content[: len(content) // 8 * 8], "<u4")
    first, second = ((half > 0) & (half < _END_OF_LIST) for half in np.split(samples, 2))
    # Pairs reach the second half only once they have filled the first.
    in_halves = second.any() and not first[-2:].any()
    return list((samples.reshape(2, -1).T if in_halves else samples.reshape(-1, 2)).tolist())


def _add_marks(source: Source, bank: Bank, areas: dict[str, bytes], header_type: int) -> None:
    triggers = _records(areas.get("TRIGGER", b""), "<u4,<u2")
    triggers = triggers[np.cumsum(triggers["f0"] == _END_OF_LIST) == 0].tolist()
    notes = _records(areas.get("NOTE", b""), "<u4,S40").tolist()
    step = round(bank.rate_hz) if header_type == 2 else 1  # Type 2 times its notes in seconds.
    # An unused entry is at sample 0, where only the first trigger can really lie.
    found = {
        "Trigger": [(at, at, str(c)) for i, (at, c) in enumerate(triggers) if c and (at or not i)],
        "Note": [(at * step, at * step, _text(text)) for at, text in notes if at],
    }
    for title in ("Event A", "Event B"):
        content = areas.get(title.upper(), b"")
        label = _text(content[:_DESCRIPTION_BYTES]) or title
        spans = _event_spans(content[_DESCRIPTION_BYTES:])
        found[title] = [(a, b if a < b < _END_OF_LIST else a, label) for a, b in spans if a or b]
    n_outside = 0
    for title, entries in found.items():
        entries = [each for each in entries if each[2] and each[0] != _END_OF_LIST]
        marks = [
            Event(first / bank.rate_hz, (last - first) / bank.rate_hz, label)
            for first, last, label in entries
            if first < bank.n_samples
        ]
        n_outside += len(entries) - len(marks)
        if marks:
            source.mark_sets[title] = sorted(marks)
    if n_outside:
        source.notes.append(
            f"The header lists {counted(n_outside, 'event')} past the last sample, left out. The "
            "file may be an excerpt, or cut short."
        )
    sets = source.mark_sets
    source.marks = sets.get("Trigger") or sorted(mark for each in sets.values() for mark in each)
