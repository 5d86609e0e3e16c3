"""EDF and BDF. MNE decodes the samples; units, rates, gaps and sizes come from the header.

MNE alone would take `uv` or `nV` for volts, resample slow channels block by block, and close the
gaps of EDF+D without moving the annotations.
"""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.events import LOST_MARK, Event
from bci.core.source import Bank, Break, Channel, Loss, Source, distinct_names, retimed
from bci.core.stamp import apply_stamp
from bci.io import limits
from bci.io.reading import Options
from bci.io.text import decode_header
from bci.io.units import volts_per

FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)

_MNE_VOLTS = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ENTRY = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)\x00")
# Above the trigger's 16 bits, BioSemi reports the amplifier's state.
_TRIGGER_LEVELS = 1 << 16


class _Signal(NamedTuple):
    label: str
    unit: bytes
    scaled: bool
    n_per_record: int


def open_file(path: Path, options: Options) -> Source:
    """Open an EDF, EDF+ or BDF file."""
    n_bytes = path.stat().st_size
    limits.check_holds(path, 256, n_bytes)
    with path.open("rb") as file:
        head = file.read(256)
        n_signals = int(_number(head[252:256]))
        limits.check_channels(path, n_signals)
        limits.check_holds(path, 256 * (n_signals + 1), n_bytes)
        fields = [[file.read(width) for _ in range(n_signals)] for width in FIELD_BYTES]
    signals = [_signal(row) for row in zip(*fields, strict=True)]
    is_bdf = head[0] == 0xFF
    if is_bdf != (path.suffix.lower() == ".bdf"):
        raise UserError(f"{path.name} holds {'BDF' if is_bdf else 'EDF'}. Give it that ending.")
    edges = (3 if is_bdf else 2) * np.cumsum([0, *(signal.n_per_record for signal in signals)])
    n_records, record_s = int(_number(head[236:244])), _number(head[244:252])
    held = (n_bytes - 256 * (n_signals + 1)) // int(edges[-1])
    limits.check_holds(path, n_records, held, "data records")
    sampled = [signal for signal in signals if signal.label not in _ANNOTATIONS]
    if not sampled or record_s <= 0:
        raise UserError(f"{path.name} holds annotations only. Give the file with the signal.")
    max_samples = max(signal.n_per_record for signal in sampled)
    limits.check_size(path, len(sampled), held * max_samples, max_samples / record_s)

    source = Source(path, "BDF" if is_bdf else "EDF", [])
    if n_records != held:
        source.notes.append(
            f"{path.name} was not closed properly: its header counts {n_records} data records, and "
            f"all {held} were read."
        )
    spans = [edges[i : i + 2] for i, signal in enumerate(signals) if signal.label in _ANNOTATIONS]
    starts_s, marks = _annotations(path, 256 * (n_signals + 1) + edges[-1] * np.arange(held), spans)
    if head[195:197] == b"+D":
        source.breaks = _gaps(path, starts_s, held, record_s, record_s / max_samples)
    end_s = _place_marks(source, marks, held * record_s, record_s / max_samples)
    source.channels = _channels(path, sampled, record_s, end_s)
    apply_stamp(source, head[88:168].decode("latin-1"))
    if repeated := [name for name, n in Counter(s.label for s in sampled).items() if n > 1]:
        source.notes.append(f"Channels that share a name, such as '{repeated[0]}', were numbered.")
    return source


def _number(field: bytes) -> float:
    return float(field.partition(b"\0")[0].replace(b",", b"."))


def _signal(row: Sequence[bytes]) -> _Signal:
    physical_min, physical_max, digital_min, digital_max = map(_number, row[3:7])
    scaled = physical_min != physical_max and digital_min != digital_max
    return _Signal(row[0].strip().decode("latin-1"), row[2].strip(), scaled, int(_number(row[8])))


def _annotations(
    path: Path, offsets: Sequence[int], spans: Sequence[Indices]
) -> tuple[list[float], list[Event]]:
    """Return when each record starts, and the annotations, both timed from the first sample."""
    starts_s, marks = [], []
    with path.open("rb", buffering=0) as file:
        for offset in offsets if spans else ():
            content = b""
            for start, stop in spans:
                file.seek(offset + start)
                content += file.read(stop - start) + b"\0"
            entries = _ENTRY.findall(content)
            starts_s += [float(onset) for onset, _, _ in entries[:1]]
            marks += [
                Event(float(onset) - starts_s[0], float(duration or 0), decode_header(text))
                for onset, duration, texts in entries
                for text in filter(None, texts.split(b"\x14"))
            ]
    return starts_s, marks


def _gaps(
    path: Path, starts_s: list[float], n_records: int, record_s: float, step_s: float
) -> list[Break]:
    gaps_s = np.diff(starts_s) - record_s
    if len(starts_s) != n_records or (gaps_s < -record_s / 2).any():
        raise UserError(
            f"{path.name} has gaps, but no sound time for each record. Export it again."
        )
    # Times that are rounded run late and early by turns; a gap is larger than that.
    min_gap_s = max(step_s / 2, -2 * gaps_s.min(initial=0))
    return [Break((i + 1) * record_s, float(gaps_s[i])) for i in np.flatnonzero(gaps_s > min_gap_s)]


def _place_marks(source: Source, marks: list[Event], end_s: float, step_s: float) -> float:
    """Sort annotations into marks and losses. Return the end without the last record's padding."""
    kept: dict[Event, None] = {}
    for mark in retimed(marks, source.stored_s):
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


def _channels(path: Path, signals: list[_Signal], record_s: float, end_s: float) -> list[Channel]:
    names = distinct_names(decode_header(signal.label.encode("latin-1")) for signal in signals)
    is_bdf = path.suffix.lower() == ".bdf"
    groups = [(s.n_per_record, is_bdf and s.label.lower() == "status") for s in signals]
    channels = {}
    for group in dict.fromkeys(groups):
        members = [i for i, each in enumerate(groups) if each == group]
        rate_hz, is_status = group[0] / record_s, group[1]
        bank = _bank(path, [signals[i].label for i in members], rate_hz, end_s, is_status)
        for column, i in enumerate(members):
            unit = signals[i].unit
            unit_v = 1e-6 if unit == b"\x83\xcaV" else volts_per(decode_header(unit).strip("\0"))
            channels[i] = Channel(names[i], bank, column, kind="stim" if is_status else None)
            if unit_v is not None:
                channels[i].volts, channels[i].unit_v = unit_v / _MNE_VOLTS.get(unit, 1), unit_v
            channels[i].bad = not signals[i].scaled
    return [channels[i] for i in range(len(signals))]


def _bank(path: Path, labels: list[str], rate_hz: float, end_s: float, is_status: bool) -> Bank:
    @functools.cache
    def raw() -> mne.io.BaseRaw:
        opener = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
        stim = "auto" if is_status else None
        opened = opener(path, stim_channel=stim, include=labels, encoding="latin1", verbose="error")
        if len(opened.ch_names) != len(labels):
            raise UserError(f"{path.name} uses one name at two rates. Give each channel its own.")
        return opened

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        values = raw().get_data(list(columns), start, stop).T
        return values % _TRIGGER_LEVELS if is_status else values

    return Bank(rate_hz, round(end_s * rate_hz), len(labels), read)
