"""BrainVision, parsed here and tested against MNE.

MNE refuses an upper-case ending, a repeated name and an odd comment, reads the markers in the
system's code page, and takes some spellings of the microvolt for no unit.
"""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Channel, Source, Span, distinct_names
from bci.core.stamp import apply_stamp
from bci.core.text import printable
from bci.io import limits
from bci.io.formats.spool import Spool
from bci.io.reading import Options, beside, damaged, unsupported
from bci.io.text import decode_header
from bci.io.units import volts_per

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MAX_HEADER_BYTES = 1 << 24
_BINARY = "Export it again as binary, multiplexed data in the time domain."
# A radius of 1 stands for an ideal head, to which MNE gives this radius.
_HEAD_RADIUS_MM = 95.0
# The recorder reads a segment's date from the computer's clock, a block of samples late.
_DATE_RESOLUTION_S = 0.1

Sections = dict[str, dict[str, str]]


def open_file(path: Path, options: Options) -> Source:
    """Open a `.vhdr` with its samples and markers."""
    with path.open("rb") as file:
        text = decode_header(file.read(_MAX_HEADER_BYTES))
    sections = _sections(text)
    keys = {
        key: value
        for name in ("ascii infos", "binary infos", "common infos")
        for key, value in sections.get(name, {}).items()
    }
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not keys.get(key.lower()):
            raise UserError(f"{path.name} is cut short or no BrainVision header: it has no {key}.")
    entries = _channel_entries(path, text, sections, keys)
    source = Source(path, "BrainVision", [])
    stored = _samples(_data_file(source, keys["datafile"]), path, keys, len(entries))
    units_v = [volts_per(entry[3].replace("Â", "") or "µV") for entry in entries]
    steps = [_number(path, entry[2] or "1", f"the resolution of {entry[0]}") for entry in entries]
    gains = np.array(steps) * [unit_v or 1 for unit_v in units_v]

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return stored.read(start, stop, columns) * gains[list(columns)]

    bank = Bank(stored.rate_hz, stored.n_samples, len(entries), read)
    for column, name in enumerate(distinct_names(entry[0] for entry in entries)):
        unit_v = units_v[column]
        channel = Channel(name, bank, column, unit_v and 1.0, unit_v=unit_v)
        channel.position_mm = _position_mm(sections.get("coordinates", {}).get(f"ch{column + 1}"))
        source.channels.append(channel)
    _read_markers(source, keys.get("markerfile", ""), bank)
    apply_stamp(source, text)
    return source


def _sections(text: str) -> Sections:
    """Return each section's entries, with lower-case names. The comment is free text."""
    parts = re.split(r"^[ \t]*\[(.*)\][ \t]*$", text.replace("\r", "\n"), flags=re.MULTILINE)
    sections: Sections = {}
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        entries = re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)$", body, re.MULTILINE)
        sections.setdefault(name.lower(), {key.lower(): value.strip() for key, value in entries})
    return sections


def _fields(entry: str, minimum: int) -> list[str]:
    fields = [field.replace(r"\1", ",") for field in entry.split(",")]
    return fields + [""] * (minimum - len(fields))


def _number(path: Path, text: str, what: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise damaged(path, f"it has {text[:40]!r} for {printable(what)}")


def _channel_entries(
    path: Path, text: str, sections: Sections, keys: dict[str, str]
) -> list[list[str]]:
    """Return each channel's name, reference, resolution and unit."""
    n_channels = int(_number(path, keys["numberofchannels"], "NumberOfChannels"))
    limits.check_channels(path, n_channels)
    infos = sections.get("channel infos", {})
    entries = [infos[key] for n in range(n_channels) if (key := f"ch{n + 1}") in infos]
    limits.check_holds(path, n_channels, len(entries), "channels")
    if text.endswith(f"={entries[-1]}"):
        last = entries[-1].split(",")
        if len(last) <= entries[0].count(",") or last[-1] in ("", "m", "n", "u", "µ"):
            raise UserError(f"{path.name} is cut short in its last channel. Copy it again.")
    return [[field.strip() for field in _fields(entry, 4)] for entry in entries]


def _companion(header: Path, stated: str) -> Path | None:
    """Find a file that the header names. Renaming the files leaves the old names in the header."""
    name = PureWindowsPath(stated.replace("$b", header.stem).replace("\0", ""))
    if not name.name or len(str(name)) > 255:
        return None
    names = name.as_posix(), name.name, header.stem + name.suffix
    return next(filter(None, (beside(header, each) for each in names)), None)


def _data_file(source: Source, stated: str) -> Path:
    name = source.path.name
    if (file := _companion(source.path, stated)) is None:
        raise UserError(
            f"{name} needs {printable(stated)}, which is not beside it. If the files were renamed, "
            "correct DataFile and MarkerFile in the header."
        )
    if file.stem.lower() != source.path.stem.lower():
        source.notes.append(f"{name} takes its samples from {file.name}, which has another name.")
    elif file.name.lower() not in stated.replace("$b", file.stem).lower():
        source.notes.append(f"{name} names {stated}, which is absent. {file.name} was read.")
    return file


def _samples(file: Path, header: Path, keys: dict[str, str], n_channels: int) -> Bank:
    """Return the stored values, before their resolution."""
    setting = {key: value.upper() for key, value in keys.items()}
    for key, known in {
        "DataType": ("TIMEDOMAIN",),
        "DataFormat": ("BINARY", "ASCII"),
        "DataOrientation": ("MULTIPLEXED", "VECTORIZED"),
        "BinaryFormat": tuple(_TYPES),
        "Layers": ("1",),
    }.items():
        if setting.setdefault(key.lower(), known[0]) not in known:
            raise unsupported(header, f"{key}={printable(keys[key.lower()])}", _BINARY)
    interval_us = _number(header, keys["samplinginterval"], "SamplingInterval")
    rate_hz, by_channel = 1e6 / (interval_us or math.nan), setting["dataorientation"][0] == "V"
    promised = int(_number(header, keys.get("datapoints") or "0", "DataPoints"))
    if setting["dataformat"] == "ASCII":
        if by_channel:
            raise unsupported(header, "text with one row a channel", _BINARY)
        spool = _parsed(file, header, keys, n_channels)
        limits.check_holds(file, promised, spool.n_rows, "samples")
        limits.check_size(file, n_channels, spool.n_rows, rate_hz)
        return Bank(rate_hz, spool.n_rows, n_channels, spool.read)
    for key in ("DataOffset", "TrailerSize", "SegmentHeaderSize", "ChannelOffset"):
        if setting.get(key.lower(), "0") != "0":
            raise unsupported(header, f"{key}, for bytes between the samples", _BINARY)
    is_big = setting.get("usebigendianorder") == "YES"
    if is_big and setting["binaryformat"] == "IEEE_FLOAT_32":
        raise unsupported(header, "UseBigEndianOrder with floating-point values", _BINARY)
    dtype = np.dtype((">" if is_big else "<") + _TYPES[setting["binaryformat"]])
    n_bytes, frame_bytes, place = file.stat().st_size, n_channels * dtype.itemsize, file.absolute()
    limits.check_holds(file, promised, n_bytes // frame_bytes, "samples")
    n_samples = limits.check_whole_frames(file, n_bytes, frame_bytes)
    n_samples = promised if by_channel and promised > 0 else n_samples
    limits.check_size(file, n_channels, n_samples, rate_hz)

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        # Mapped anew each time, so that the pages read do not pile up.
        mapped = np.memmap(
            place, dtype, "r", 0, (n_samples, n_channels), "F" if by_channel else "C"
        )
        return np.asarray(mapped)[start:stop, list(columns)]

    return Bank(rate_hz, n_samples, n_channels, read)


def _parsed(file: Path, header: Path, keys: dict[str, str], n_channels: int) -> Spool:
    n_lines, n_columns = (
        int(_number(header, keys.get(key.lower()) or "0", key))
        for key in ("SkipLines", "SkipColumns")
    )
    comma = b"." if keys.get("decimalsymbol") == "," else b" "
    spool = Spool(n_channels)
    with file.open("rb") as lines:
        for number, line in enumerate(lines):
            if number < n_lines or not (fields := line.replace(b",", comma).split()):
                continue
            try:
                spool.append(np.array(fields[n_columns:], float).reshape(1, n_channels))
            except ValueError:
                raise damaged(file, f"line {number + 1} is not {n_channels} numbers") from None
    return spool


def _position_mm(entry: str | None) -> list[float] | None:
    try:
        radius_mm, theta_deg, phi_deg = map(float, (entry or "").split(","))
        theta, phi = math.radians(theta_deg), math.radians(phi_deg)
        unit = math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)
    except ValueError:
        return None
    radius_mm = _HEAD_RADIUS_MM if radius_mm == 1 else radius_mm
    return [radius_mm * each for each in unit] if 0 < radius_mm < math.inf else None


def _read_markers(source: Source, stated: str, bank: Bank) -> None:
    path = _companion(source.path, stated) or _companion(source.path, "$b.vmrk")
    if path is None:
        source.notes += [f"The marker file {stated} is missing."] if stated else []
        return
    text = decode_header(path.read_bytes())
    markers, last = _sections(text).get("marker infos"), text.rpartition("\n")[2]
    if markers is None or (last[:1] == "M" and last.count(",") < 4):
        raise UserError(f"{path.name} is empty or cut short. Copy it again, or remove it.")
    source.marks = []
    # A list, since tools that merge files repeat the markers' numbers.
    for number, entry in enumerate(re.findall(r"^\s*Mk\d+\s*=([^\r\n]*)", text, re.M | re.I)):
        kind, description, position, size, _, date, *_ = _fields(entry, 6)
        if number == 0 and kind == "New Segment":
            source.span = _span(date.strip(), bank)
            continue
        onset = _number(path, position, f"the position of marker {number + 1}") - 1
        length = int(size) if re.fullmatch(r"\s*[0-9]{1,15}\s*", size) else 0
        # Free text is stored under the type Comment, which is no part of the label.
        label = f"{kind}/{description}".removeprefix("Comment/")
        source.marks.append(Event(onset / bank.rate_hz, length / bank.rate_hz, label))
    source.marks.sort()
    if any(mark.label.startswith("New Segment") for mark in source.marks):
        source.span = None  # The pauses have no exact length.


def _span(date: str, bank: Bank) -> Span | None:
    try:
        start_s = datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
    return Span(start_s, start_s + bank.n_samples / bank.rate_hz, _DATE_RESOLUTION_S)
