"""EDF and BDF, parsed here and tested against MNE and edfio.

MNE would take `uv` or `nV` for volts, resample slow channels block by block, close the gaps of
EDF+D without moving the annotations, and stop at an odd byte in a field that nothing needs.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.events import LOST_MARK, Event
from bci.core.source import Bank, Channel, Loss, Source, Span, distinct_names
from bci.core.stamp import apply_stamp
from bci.io import limits
from bci.io.formats.edf_annotations import place_annotations, read_annotations
from bci.io.reading import Options, damaged
from bci.io.text import decode_field
from bci.io.units import volts_per

FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)

_ANNOTATIONS = ("edf annotations", "bdf annotations")
_SHIFT_JIS_MICRO = b"\x83\xca"
# Above the trigger's 16 bits, BioSemi reports the amplifier's state.
_TRIGGER_LEVELS = 1 << 16
_MAPPED_BYTES = 16 << 20


class _Signal(NamedTuple):
    label: str
    unit_v: float | None
    gain: float  # NaN where the header gives no scale.
    offset: float
    n_per_record: int
    first_byte: int

    @property
    def is_text(self) -> bool:
        return self.label.lower() in _ANNOTATIONS


class _Records(NamedTuple):
    path: Path
    first_byte: int
    n_bytes: int
    value_bytes: int

    def counts(self, signals: Sequence[_Signal], start: int, stop: int) -> Floats:
        """Return the digital values of signals that share a rate, one row a signal."""
        counts, at = np.empty((len(signals), stop - start)), start
        n_per_record = signals[0].n_per_record
        while at < stop:
            record, skipped = divmod(at, n_per_record)
            length = min(n_per_record - skipped, stop - at)
            n_whole = 0 if skipped else (stop - at) // n_per_record
            n_records = max(min(n_whole, _MAPPED_BYTES // self.n_bytes), 1)
            # Mapped anew each time, so that the pages read do not pile up.
            offset = self.first_byte + record * self.n_bytes
            mapped = np.asarray(np.memmap(self.path, "u1", "r", offset, (n_records, self.n_bytes)))
            for row, signal in zip(counts, signals, strict=True):
                part = mapped[:, signal.first_byte + skipped * self.value_bytes :]
                values = self._integers(part[:, : length * self.value_bytes])
                row[at - start :][: values.size] = values.ravel()
            at += n_records * length
        return counts

    def _integers(self, content: Indices) -> Indices:
        if self.value_bytes == 2:
            return content.view("<i2")
        low, middle, high = (content[:, n::3] for n in range(3))
        return high.view("i1").astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low


def open_file(path: Path, options: Options) -> Source:
    """Open an EDF, EDF+ or BDF file, whichever its first byte says."""
    n_bytes = path.stat().st_size
    limits.check_holds(path, 256, n_bytes)
    with path.open("rb") as file:
        head = file.read(256)
        if not (head[:1] == b"\xff" or math.isfinite(_number(head[:8]))):
            raise UserError(f"{path.name} is no EDF or BDF file. Check its ending.")
        n_signals = _count(path, head[252:256], "signals")
        limits.check_channels(path, n_signals)
        limits.check_holds(path, 256 * (n_signals + 1), n_bytes)
        fields = [[file.read(width) for _ in range(n_signals)] for width in FIELD_BYTES]
    value_bytes = 3 if head[0] == 0xFF else 2
    signals, record_bytes = _signals(path, fields, value_bytes)
    sampled = [signal for signal in signals if signal.n_per_record and not signal.is_text]
    if not sampled:
        raise UserError(f"{path.name} holds annotations only. Give the file with the signal.")
    if not (record_s := _number(head[244:252])) > 0:
        raise damaged(path, "its header gives no length for a data record")
    records = _Records(path.absolute(), 256 * (n_signals + 1), record_bytes, value_bytes)
    n_records, held = _number(head[236:244]), (n_bytes - records.first_byte) // record_bytes
    limits.check_holds(path, int(n_records) if n_records > 0 else 0, held, "data records")
    max_samples = max(signal.n_per_record for signal in sampled)
    limits.check_size(path, len(sampled), held * max_samples, max_samples / record_s)

    source = Source(path, "BDF" if value_bytes == 3 else "EDF", [])
    if n_records != held:
        source.notes.append(
            f"{path.name} was not closed properly: its header counts {n_records:.0f} data "
            f"records, and all {held} were read."
        )
    texts = [(s.first_byte, s.n_per_record * value_bytes) for s in signals if s.is_text]
    offsets = range(records.first_byte, records.first_byte + held * record_bytes, record_bytes)
    step_s = record_s / max_samples
    first_s, marks = place_annotations(
        source, read_annotations(path, offsets, texts), record_s, step_s, head[195:197] == b"+D"
    )
    end_s = _sort_marks(source, marks, held * record_s, step_s)
    source.channels = _channels(records, sampled, record_s, end_s)
    if (start_s := _start_s(head[168:184])) is not None:
        stop_s = start_s + first_s + end_s + sum(each.gap_s or 0 for each in source.breaks)
        source.span = Span(start_s + first_s, stop_s, step_s if first_s % 1 else 1.0)
    apply_stamp(source, head[88:168].decode("latin-1"))
    if repeated := [name for name, n in Counter(s.label for s in sampled).items() if n > 1]:
        source.notes.append(f"Channels that share a name, such as '{repeated[0]}', were numbered.")
    return source


def _number(field: bytes) -> float:
    """Return a header's number, or NaN if it holds none."""
    try:
        value = float(field.partition(b"\0")[0].replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _count(path: Path, field: bytes, what: str) -> int:
    if not (value := _number(field)) >= 0 or value % 1 or value > 1e8:
        raise damaged(path, f"its header has {decode_field(field)!r} for the number of {what}")
    return int(value)


def _signals(path: Path, fields: list[list[bytes]], value_bytes: int) -> tuple[list[_Signal], int]:
    """Return the signals, and the bytes in a data record."""
    signals, at = [], 0
    for label, _, unit, *ranges, _, n_per_record, _ in zip(*fields, strict=True):
        physical_min, physical_max, digital_min, digital_max = map(_number, ranges)
        gain = ((physical_max - physical_min) or math.nan) / (
            (digital_max - digital_min) or math.nan
        )
        unit_v = volts_per(decode_field(unit.replace(_SHIFT_JIS_MICRO, b"u")))
        count = _count(path, n_per_record, "samples in a record")
        offset = physical_min - digital_min * gain
        signals.append(_Signal(decode_field(label), unit_v, gain, offset, count, at))
        at += count * value_bytes
    return signals, at


def _start_s(field: bytes) -> float | None:
    try:
        day, month, year, *time = map(int, re.findall(rb"\d{1,2}", field))
        hour, minute, second = time
        year += 1900 if year >= 85 else 2000
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        return None


def _sort_marks(source: Source, marks: list[Event], end_s: float, step_s: float) -> float:
    """Sort annotations into marks and losses. Return the end without the last record's padding."""
    kept: dict[Event, None] = {}
    for mark in marks:
        # MNE writes an annotation once for each channel that it is about.
        label, _, channel = mark.label.partition("@@")
        stop_s = mark.onset_s + mark.duration_s
        if label != LOST_MARK:
            kept[mark._replace(label=label)] = None
        elif not channel and stop_s > end_s - step_s / 2 and mark.onset_s > 0:
            end_s = min(end_s, mark.onset_s)
        else:
            source.losses.append(Loss(mark.onset_s, stop_s, channel or None))
    source.marks = list(kept)
    return end_s


def _channels(
    records: _Records, signals: list[_Signal], record_s: float, end_s: float
) -> list[Channel]:
    names = distinct_names(signal.label for signal in signals)
    is_bdf = records.value_bytes == 3
    groups = [(s.n_per_record, is_bdf and s.label.lower() == "status") for s in signals]
    channels = {}
    for group in dict.fromkeys(groups):
        members = [i for i, each in enumerate(groups) if each == group]
        rate_hz, is_status = group[0] / record_s, group[1]
        bank = _bank(records, [signals[i] for i in members], rate_hz, end_s, is_status)
        for column, i in enumerate(members):
            channels[i] = Channel(names[i], bank, column, kind="stim" if is_status else None)
            if not is_status and signals[i].unit_v is not None:
                channels[i].volts, channels[i].unit_v = 1.0, signals[i].unit_v
            channels[i].bad = not is_status and not math.isfinite(signals[i].gain)
    return [channels[i] for i in range(len(signals))]


def _bank(
    records: _Records, signals: list[_Signal], rate_hz: float, end_s: float, is_status: bool
) -> Bank:
    scales = np.array(
        [
            (*((s.gain, s.offset) if math.isfinite(s.gain) else (1, 0)), s.unit_v or 1)
            for s in signals
        ]
    )

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        values = records.counts([signals[column] for column in columns], start, stop).T
        if is_status:
            return values % _TRIGGER_LEVELS
        gain, offset, unit_v = scales[list(columns)].T
        values *= gain
        values += offset
        values *= unit_v
        return values

    return Bank(rate_hz, round(end_s * rate_hz), len(signals), read)
