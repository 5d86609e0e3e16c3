"""BrainVision, through MNE, with the checks of size and unit that MNE leaves out."""

import inspect
import re
from pathlib import Path

import mne

from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.mne_bridge import raw_source
from bci.core.source import Source
from bci.core.stamp import apply_stamp
from bci.io import limits
from bci.io.reading import Options
from bci.io.text import decode_header
from bci.io.units import volts_per

_VALUE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MAX_HEADER_BYTES = 1 << 24


def open_file(path: Path, options: Options) -> Source:
    """Open a `.vhdr` with its samples and markers."""
    with path.open("rb") as file:
        text = decode_header(file.read(_MAX_HEADER_BYTES))
    # Reversed, so that the first of two entries wins: [Coordinates] has Ch1 again.
    entries = re.findall(r"^(\w+)\s*=(.*)$", text.partition("[Comment]")[0], re.MULTILINE)
    keys = {key.lower(): value.strip() for key, value in reversed(entries)}
    notes = _check_samples(path, keys)
    if last := re.search(r"^Ch\d+=(.*)\Z", text, re.MULTILINE):
        fields, first = last[1].split(","), keys["ch1"].split(",")
        if len(fields) < len(first) or fields[-1] in ("", "m", "n", "u", "µ"):
            raise UserError(f"{path.name} is cut short in its last channel. Copy it again.")
    # MNE reads the marker file in the system's code page, and drops markers past the end.
    skips = "overrides" in inspect.signature(mne.io.read_raw_brainvision).parameters
    extra = {"overrides": {"marker_fname": False}} if skips else {}
    raw = mne.io.read_raw_brainvision(path, verbose="error", **extra)
    source = raw_source(raw, path, "BrainVision")
    for channel, info in zip(source.channels, raw.info["chs"], strict=True):
        unit = [*keys[f"ch{channel.column + 1}"].split(","), "", "", ""][3].replace("Â", "")
        channel.kind, channel.unit_v = None, volts_per(unit or "µV")
        channel.volts = channel.unit_v and channel.unit_v / info["range"]
    source.notes += notes
    source.marks = _markers(source, keys.get("markerfile", ""), raw.info["sfreq"])
    apply_stamp(source, text)
    return source


def _check_samples(path: Path, keys: dict[str, str]) -> list[str]:
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not keys.get(key.lower()):
            raise UserError(f"{path.name} is cut short or no BrainVision header: it has no {key}.")
    n_channels, samples = int(keys["numberofchannels"]), path.parent / keys["datafile"]
    limits.check_channels(path, n_channels)
    limits.check_holds(
        path, n_channels, sum(f"ch{n + 1}" in keys for n in range(n_channels)), "channels"
    )
    if not samples.is_file():
        raise UserError(
            f"{path.name} needs {keys['datafile']}, which is not beside it. If the files were "
            "renamed, correct DataFile and MarkerFile in the header."
        )
    for key, readable in (("UseBigEndianOrder", "NO"), ("DataType", "TIMEDOMAIN")):
        if (value := keys.get(key.lower(), readable)).upper() != readable:
            raise UserError(
                f"{path.name} has {key}={value}. Export it again with {key}={readable}."
            )
    if keys.get("dataformat") == "BINARY" and keys.get("binaryformat") in _VALUE_BYTES:
        frame_bytes = n_channels * _VALUE_BYTES[keys["binaryformat"]]
        n_bytes = samples.stat().st_size
        promised = int(keys.get("datapoints") or 0)
        limits.check_holds(samples, promised, n_bytes // frame_bytes, "samples")
        n_samples = limits.check_whole_frames(samples, n_bytes, frame_bytes)
        limits.check_size(samples, n_channels, n_samples, 1e6 / float(keys["samplinginterval"]))
    if samples.stem != path.stem:
        return [f"{path.name} takes its samples from {samples.name}, which has another name."]
    return []


def _markers(source: Source, name: str, rate_hz: float) -> list[Event]:
    paths = [source.path.parent / name, source.path.with_suffix(".vmrk")]
    if (path := next((each for each in paths if each.is_file()), None)) is None:
        source.notes += [f"The marker file {name} is missing."] if name else []
        return []
    content = path.read_bytes()
    last = content.rpartition(b"\n")[2]
    if b"[marker infos]" not in content.lower() or (last[:1] == b"M" and last.count(b",") < 4):
        raise UserError(f"{path.name} is empty or cut short. Copy it again, or remove it.")
    with mne.use_log_level("error"):
        found = mne.read_annotations(path, sfreq=rate_hz)
    # Free text is stored under the type Comment, which is no part of the label.
    return [
        Event(float(m["onset"]), float(m["duration"]), m["description"].removeprefix("Comment/"))
        for m in found
    ]
