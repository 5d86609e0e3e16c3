"""Cut trials as NumPy's `.npz`: `X` (trials, channels, times), `y`, `fs`, `unit` and `start_s`."""

import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from bci.core.epochs import epoch_events
from bci.io.export import Export


def write(export: Export, path: Path) -> list[str]:
    """Write 32-bit floats in volts, trial by trial."""
    recording = export.recording
    events = epoch_events(recording.epochs, recording.events, recording.rate_hz)
    lengths = [stop - start for start, stop, _ in recording.epochs]

    def compact(values: list[float]) -> object:
        return values[0] if len(set(values)) == 1 else values

    details = {
        "y": [event.label if event else "" for event in events],
        "fs": recording.rate_hz,
        "unit": "V",
        "start_s": compact([epoch.start_s for epoch in recording.epochs]),
        "duration_s": compact([event.duration_s if event else 0.0 for event in events]),
        "channel_names": recording.channel_names,
        "positions_mm": recording.positions_mm,
        "description": export.description,
    }
    shape = len(lengths), recording.n_channels, max(lengths)
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("X.npy", "w", force_zip64=True) as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(file, header)
            for segment in recording.segments():
                padded = np.full(shape[1:], np.nan, "<f4")
                padded[:, : segment.n_samples] = segment.volts.T
                file.write(padded.tobytes())
        for name, value in details.items():
            if value is not None:
                with archive.open(f"{name}.npy", "w") as file:
                    npy.write_array(file, np.asarray(value), allow_pickle=False)
    return ["Shorter trials are padded with NaN."] * (min(lengths) < max(lengths))
