"""Neurodata Without Borders, through pynwb."""

import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from bci.io.export import Export
from bci.io.export.sidecars import positions_3d_mm
from bci.io.reading import optional_module


def write(export: Export, path: Path) -> list[str]:
    """Write an `ElectricalSeries` in volts, with the events as trials."""
    pynwb, recording = optional_module("pynwb", "nwb", "Writing NWB"), export.recording
    # NWB demands a start time. A recording has none here, so this one is plainly not real.
    file = pynwb.NWBFile(
        export.description,
        str(uuid.uuid4()),
        datetime(1970, 1, 1, tzinfo=UTC),
        session_id=export.task,
        subject=pynwb.file.Subject(subject_id=export.subject),
    )
    group = file.create_electrode_group(
        "array", "ECoG array", "cortex", file.create_device("amplifier")
    )
    file.add_electrode_column("channel_name", "The channel's name.")
    for name, place_um in zip(
        recording.channel_names, 1e3 * positions_3d_mm(recording), strict=True
    ):
        place = {} if recording.positions_mm is None else dict(zip("xyz", place_um, strict=True))
        file.add_electrode(group=group, location="cortex", channel_name=name, **place)
    shape = (recording.n_samples, recording.n_channels)
    samples: Any = pynwb.H5DataIO(shape=shape, dtype=np.dtype(np.float32))
    electrodes = file.create_electrode_table_region(list(range(shape[1])), "Every channel.")
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="ElectricalSeries", data=samples, electrodes=electrodes, rate=recording.rate_hz
        )
    )
    if recording.events:
        file.add_trial_column("label", "What the participant did, or was cued to do.")
    for onset_s, duration_s, label in recording.events:
        file.add_trial(start_time=onset_s, stop_time=onset_s + duration_s, label=label)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
        start = 0
        for block in recording.blocks():
            samples.dataset[start : start + len(block)] = block
            start += len(block)
    return []
