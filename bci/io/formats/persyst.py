"""Persyst's `.lay`, a text header, and the samples of the `.dat` that it names.

It is parsed here because MNE 1.13 ignores HeaderLength, FileType, [SampleTimes] and the numbers of
[ChannelMap], and fails on a header that lacks one of the patient's details.
"""

import codecs
import contextlib
import math
import re
from collections import defaultdict
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Break, Channel, Source, Span, distinct_names
from bci.core.text import printable
from bci.io import limits
from bci.io.code_page import decode_texts
from bci.io.formats.interleaved import file_name, interleaved_bank, samples_file
from bci.io.formats.system_notes import add_marks
from bci.io.reading import Options, damaged, unsupported

_VALUE_TYPES = {0: "<i2", 7: "<i4"}
_DATES = ("%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%d-%b-%Y")
_DAY_S = 86_400
# The computer's clock and the amplifier's may differ by this share without a sample being lost.
_DRIFT = 1e-4
_MAX_HEADER_BYTES = 1 << 26


def open_file(path: Path, options: Options) -> Source:
    """Open a layout with its samples, and its comments as marks."""
    sections, notes = _read_sections(path, options.encoding)
    if not (info := _keys(sections["fileinfo"])):
        raise UserError(f"{path.name} is no Persyst layout: it has no [FileInfo]. Check the path.")
    samples = _samples_file(path, info, notes)
    rate_hz = _required(path, info, "SamplingRate")
    n_channels = int(_required(path, info, "WaveformCount"))
    start = int(_required(path, info, "HeaderLength")) if info.get("headerlength") else 0
    limits.check_channels(path, n_channels)
    if (data_type := int(_required(path, info, "DataType"))) not in _VALUE_TYPES:
        raise unsupported(path, f"DataType={data_type}, and not 16 or 32 bit integers (0 or 7)")
    value_type, n_bytes = _VALUE_TYPES[data_type], samples.stat().st_size
    limits.check_holds(samples, start, n_bytes)
    n_samples, n_over = divmod(n_bytes - start, n_channels * np.dtype(value_type).itemsize)
    limits.check_size(samples, n_channels, n_samples, rate_hz)
    if n_over:
        notes.append(
            f"{samples.name} ends in the middle of a sample, and was read to the last whole one. "
            f"It was cut short, or does not fit {path.name}."
        )
    bank = interleaved_bank(samples, value_type, n_channels, rate_hz, [(start, n_samples)])
    volts = 1e-6 * (_number(info.get("calibration", "")) or 0) or None
    channels = [
        Channel(name, bank, column, volts, unit_v=volts and 1e-6)
        for column, name in enumerate(_names(path, sections["channelmap"], n_channels, notes))
    ]
    source = Source(path, "Persyst", channels, notes=notes)
    if (mains_hz := _number(info.get("mainsfrequency", ""))) in (50, 60):
        source.mains_hz = mains_hz
    _add_times(source, _keys(sections["sampletimes"]), _keys(sections["patient"]))
    add_marks(source, _comments(source, sections["comments"]), "comments", options)
    return source


def _read_sections(path: Path, encoding: str | None) -> tuple[dict[str, list[str]], list[str]]:
    """Return each section's lines. Comments are no keys, and names repeat, so it is no INI file."""
    with path.open("rb") as file:
        content = file.read(_MAX_HEADER_BYTES).removeprefix(codecs.BOM_UTF8)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content, encoding = content.decode("utf-16", "replace").encode(), None
    rows, title = [], b""
    for line in map(bytes.strip, content.splitlines()):
        if line.startswith(b"[") and line.endswith(b"]"):
            title = line[1:-1].strip().lower()
        # Of the patient's details only the time is taken, so that no note can quote a name.
        elif line and (title != b"patient" or line.lower().startswith((b"testdate", b"testtime"))):
            rows.append((title.decode("latin-1"), line))
    texts, notes = decode_texts(path, [line for _, line in rows], encoding)
    sections = defaultdict(list)
    for (name, _), text in zip(rows, texts, strict=True):
        sections[name].append(text)
    return sections, notes


def _keys(lines: list[str]) -> dict[str, str]:
    parts = (line.partition("=") for line in lines)
    return {key.strip().lower(): value.strip() for key, equals, value in parts if equals}


def _number(text: str) -> float | None:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    return None


def _required(path: Path, info: dict[str, str], key: str) -> float:
    if not (text := info.get(key.lower())):
        raise UserError(f"{path.name} has no {key} in [FileInfo]. Add it, or export it again.")
    if (value := _number(text)) is None or not 0 <= value < 2**40:
        raise damaged(path, f"its {key} is '{printable(text[:40])}'")
    return value


def _samples_file(path: Path, info: dict[str, str], notes: list[str]) -> Path:
    name = file_name(info.get("file", "")) or f"{path.stem}.dat"
    kind = info.get("filetype") or ("Interleaved" if name.lower().endswith(".dat") else "unknown")
    if kind.lower() != "interleaved":
        raise unsupported(
            path,
            f"the samples of another format (FileType={printable(kind[:40])})",
            f"Give {name} itself, which lacks the layout's comments, or export both from Persyst "
            "as EDF+ or as a .lay with a .dat.",
        )
    return samples_file(path, name, ".dat", notes)


def _names(path: Path, lines: list[str], n_channels: int, notes: list[str]) -> list[str]:
    """Return each column's name, without the suffix that Persyst adds to a referential channel."""
    rows = [(name, _number(at)) for name, _, at in (line.rpartition("=") for line in lines) if name]
    by_number = {number: name for name, number in reversed(rows)}
    names = [by_number.get(number, "") for number in range(1, n_channels + 1)]
    if len(rows) == n_channels and not all(names):
        names = [name for name, _ in rows]
        notes.append(f"[ChannelMap] of {path.name} does not count from 1, so its order was used.")
    elif n_nameless := names.count(""):
        notes.append(f"Channels that {path.name} does not name, which are numbered: {n_nameless}.")
    return distinct_names(re.sub(r"(?i)-ref\s*$", "", name) for name in names)


def _comments(source: Source, lines: list[str]) -> list[Event]:
    """Return the comments. Their times count the stored samples, whatever the gaps."""
    marks, n_unread = [], 0
    for line in lines:
        fields = line.split(",", 4)  # Onset, duration, state, type and text.
        if len(fields) < 5 or (onset_s := _number(fields[0])) is None:
            n_unread += 1
        elif text := fields[4].strip():
            marks.append(Event(onset_s, max(_number(fields[1]) or 0.0, 0.0), text))
    if n_unread:
        source.notes.append(f"Lines of [Comments] that are no comment, left out: {n_unread}.")
    return marks


def _add_times(source: Source, stamps: dict[str, str], patient: dict[str, str]) -> None:
    """Find the gaps in [SampleTimes], which gives some samples' seconds since midnight."""
    bank = source.channels[0].bank
    # A clip may keep the entries of the whole recording.
    rows = sorted(
        (int(sample), Decimal(time.replace(",", ".")))
        for sample, time in stamps.items()
        if re.fullmatch(r"\d{1,15}=-?\d{1,12}([.,]\d*)?", f"{sample}={time}", re.ASCII)
        and int(sample) < bank.n_samples
    )
    stored_s = np.array([sample for sample, _ in rows]) / bank.rate_hz
    late_s = np.array([time for _, time in rows], np.float64) - stored_s
    steps_s = np.diff(late_s).round(9)
    steps_s[steps_s < -_DAY_S / 2] += _DAY_S
    resolution_s = min((10.0 ** int(time.as_tuple().exponent) for _, time in rows), default=1.0)
    # No sample is taken early, so steps backwards show how far the stamps jitter.
    jitter_s = -steps_s[steps_s > -1].min(initial=0)
    least_s = np.maximum(
        _DRIFT * np.diff(stored_s), max(resolution_s, 0.5 / bank.rate_hz, 2 * jitter_s)
    )
    for at_s, step_s, limit_s in zip(stored_s[1:].tolist(), steps_s.tolist(), least_s, strict=True):
        if step_s >= limit_s or step_s <= -1:  # The latter is a clock that was set back.
            source.breaks.append(Break(at_s, step_s if step_s > 0 else None))
    if (start_s := _start_s(patient, float(late_s[0]) if rows else 0.0)) is not None:
        length_s = bank.n_samples / bank.rate_hz + float(steps_s.sum())
        # Stamps that count from 0 leave the start to TestTime, which is in whole seconds.
        step_s = resolution_s if rows and late_s[0] >= 1 else 1.0
        source.span = Span(start_s, start_s + length_s, step_s)


def _start_s(patient: dict[str, str], first_s: float) -> float | None:
    """Return when the first sample was taken, if the header leaves no doubt."""
    if not (time := re.fullmatch(r"(\d\d?)[:.](\d\d)[:.](\d\d)", patient.get("testtime", ""))):
        return None
    time_s = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3])
    if 1 <= first_s < time_s - 1:
        return None
    for layout in _DATES:
        with contextlib.suppress(ValueError):
            day = datetime.strptime(patient.get("testdate", ""), layout).replace(tzinfo=UTC)
            return day.timestamp() + first_s + time_s * (first_s < 1)
    return None
