"""EDF+C. Libraries that write it need the whole signal in memory, so it is written here."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import LOST_MARK, Event
from bci.core.recording import Recording
from bci.dsp.gaps import Hold
from bci.io.export import Export
from bci.io.export.sidecars import write_electrodes
from bci.io.formats import electrodes_beside
from bci.io.formats.edf import FIELD_BYTES
from bci.io.labels import true_runs

_MAX_CODE = 32767
_MAX_SIGNALS = 9998
_LARGEST_UV = 9_999_990  # What eight characters hold, with a sign.


def write(export: Export, path: Path) -> list[str]:
    """Write 16 bits over each channel's own range, with positions in a table beside the file."""
    recording = export.recording
    _check_names(recording)
    n_per_record, record_s = _record_size(recording.rate_hz)
    low_uv, high_uv, marks = _survey(recording)
    n_records = math.ceil(recording.n_samples / n_per_record)
    padding_s = (n_records * n_per_record - recording.n_samples) / recording.rate_hz
    padding = [Event(recording.duration_s, padding_s, LOST_MARK)] if padding_s else []
    entries = _entries([*recording.events, *marks, *padding], n_records, float(record_s))
    n_entry_values = math.ceil(max(map(len, entries)) / 2)
    signals = [
        (name, "", "uV", f"{low:.0f}", f"{high:.0f}", -_MAX_CODE, _MAX_CODE, "", n_per_record, "")
        for name, low, high in zip(recording.channel_names, low_uv, high_uv, strict=True)
    ]
    signals.append(("EDF Annotations", "", "", "-1", "1", -32768, 32767, "", n_entry_values, ""))
    header = [
        *(("0", 8), ("X X X X", 80), (f"Startdate X X X X {export.stamp}", 80)),
        *(("01.01.85", 8), ("00.00.00", 8), (256 * (len(signals) + 1), 8), ("EDF+C", 44)),
        *((n_records, 8), (record_s, 8), (len(signals), 4)),
        *((signal[i], width) for i, width in enumerate(FIELD_BYTES) for signal in signals),
    ]
    steps_uv, middles_uv = (high_uv - low_uv) / (2 * _MAX_CODE), (high_uv + low_uv) / 2
    with path.open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in header).encode("ascii"))
        for record, entry in zip(_records(recording, n_per_record), entries, strict=True):
            codes = np.rint((1e6 * record - middles_uv) / steps_uv).clip(-_MAX_CODE, _MAX_CODE)
            file.write(codes.T.astype("<i2").tobytes() + entry.ljust(2 * n_entry_values, b"\0"))
    noise_nv_rthz = 1e3 * steps_uv.max() / math.sqrt(12 * recording.rate_hz / 2)
    notes = [
        f"EDF holds 16 bits: steps of up to {steps_uv.max():.2g} µV, which add up to "
        f"{noise_nv_rthz:.2g} nV/√Hz of noise."
    ]
    if marks:
        notes.append(f"EDF has no NaN, so lost samples repeat the last one under {LOST_MARK}.")
    # Also without positions, so that no table of an earlier export stays behind.
    write_electrodes(electrodes_beside(path), recording)
    if recording.positions_mm is not None:
        notes.append(f"EDF has no positions, so they are in {electrodes_beside(path).name}.")
    return notes


def _check_names(recording: Recording) -> None:
    if recording.n_channels > _MAX_SIGNALS:
        raise UserError(f"EDF holds at most {_MAX_SIGNALS} channels. Choose another format.")
    for name in recording.channel_names:
        if len(name) > FIELD_BYTES[0] or not name.isascii():
            raise UserError(
                f"EDF holds channel names of up to 16 ASCII characters, and '{name}' is not one. "
                "Choose another format."
            )


def _record_size(rate_hz: float) -> tuple[int, str]:
    """Return the samples in a record, and its length in the eight characters that EDF allows."""
    about_1_s = max(1, round(rate_hz))
    for count in (*range(about_1_s, 0, -1), *range(about_1_s, 20 * about_1_s)):
        text = f"{count / rate_hz:.6f}"[:8].rstrip("0").rstrip(".")
        if abs(float(text) * rate_hz / count - 1) < 1e-9:
            return count, text
    raise UserError(f"EDF cannot state a rate of {rate_hz!r} Hz. Choose another format.")


def _survey(recording: Recording) -> tuple[Floats, Floats, list[Event]]:
    """Return each channel's range in whole microvolts, and marks over the lost samples."""
    low_v, high_v = np.full((2, recording.n_channels), np.nan)
    marks, start, rate_hz = [], 0, recording.rate_hz
    for block in recording.blocks():
        low_v = np.fmin(low_v, np.fmin.reduce(block))
        high_v = np.fmax(high_v, np.fmax.reduce(block))
        if recording.allow_lost and (lost := np.isnan(block)).any():
            on_all = lost.all(axis=1)
            masks = {LOST_MARK: on_all} | {
                f"{LOST_MARK}@@{name}": column & ~on_all
                for name, column in zip(recording.channel_names, lost.T, strict=True)
            }
            marks += [
                Event((start + first) / rate_hz, (last - first) / rate_hz, label)
                for label, mask in masks.items()
                for first, last in true_runs(mask).tolist()
            ]
        start += len(block)
    low_uv, high_uv = np.floor(1e6 * np.nan_to_num(low_v)), np.ceil(1e6 * np.nan_to_num(high_v))
    if max(-low_uv.min(), high_uv.max()) > _LARGEST_UV:
        raise UserError("The signal exceeds 10 V, which EDF cannot state in µV. Check data.scale.")
    return low_uv - 1, high_uv + 1, marks


def _entries(marks: list[Event], n_records: int, record_s: float) -> list[bytes]:
    """Return each record's annotations: its own time, and an even share of the marks."""

    def seconds(value: float, sign: bool) -> str:
        return np.format_float_positional(value, 7, trim="-", sign=sign)

    texts = [
        f"{seconds(onset_s, True)}\x15{seconds(duration_s, False)}\x14{label}\x14\0"
        for onset_s, duration_s, label in sorted(marks)
    ]
    share = math.ceil(len(texts) / n_records)
    return [
        "".join(
            [f"{seconds(n * record_s, True)}\x14\x14\0", *texts[n * share : (n + 1) * share]]
        ).encode()
        for n in range(n_records)
    ]


def _records(recording: Recording, n_per_record: int) -> Iterator[Floats]:
    hold = Hold(recording.n_channels)
    for block in recording.blocks(n_per_record):
        filled = hold.process(block).astype(np.float64)
        yield np.pad(filled, ((0, n_per_record - len(block)), (0, 0)), mode="edge")
