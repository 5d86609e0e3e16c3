"""BrainVision Core Data Format 1.0, as 32-bit floats in microvolts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bci.core.recording import Recording
from bci.io.export import Export
from bci.io.export.sidecars import positions_3d_mm


def write(export: Export, path: Path, *, coordinates: bool = True) -> list[str]:
    """Write the header, the markers and the samples."""
    recording = export.recording
    samples, markers = path.with_suffix(".eeg"), path.with_suffix(".vmrk")
    with samples.open("wb") as file:
        for block in recording.blocks():
            file.write((block * np.float32(1e6)).astype("<f4", copy=False).data)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={samples.name}"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={recording.n_channels}",
        f"DataPoints={recording.n_samples}",
        f"SamplingInterval={1e6 / recording.rate_hz!r}",
        *("", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "", "[Channel Infos]"),
        *(f"Ch{n}={_escaped(name)},,1,µV" for n, name in enumerate(recording.channel_names, 1)),
        *(_coordinates(recording) if coordinates else ()),
        *("", "[Comment]", export.description.replace("[Comment]", "Comment")),
    ]
    marks = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    for number, (onset_s, duration_s, label) in enumerate(recording.events, 1):
        start = max(0, round(onset_s * recording.rate_hz))
        size = max(1, round((onset_s + duration_s) * recording.rate_hz) - start)
        marks.append(f"Mk{number}=Comment,{_escaped(label)},{start + 1},{size},0")
    for file_path, lines in ((path, header), (markers, marks)):
        file_path.write_text("\n".join([*lines, ""]), encoding="utf-8", newline="\r\n")
    return []


def _escaped(text: str) -> str:
    return text.replace(",", r"\1")


def _coordinates(recording: Recording) -> Iterator[str]:
    if recording.positions_mm is None:
        return
    yield from ("", "[Coordinates]")
    for number, (x, y, z) in enumerate(positions_3d_mm(recording), 1):
        if np.isfinite(radius := np.sqrt(x * x + y * y + z * z)):
            theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
            # A radius of 0 means "no position", and one of 1 "on an ideal head".
            radius += 1e-6 * (round(radius, 7) in (0, 1))
            yield f"Ch{number}={radius:.7f},{theta:.7f},{phi:.7f}"
