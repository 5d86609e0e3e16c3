import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import layouts
from files.layouts import CODE_EVENTS, EVENTS, MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, said

from bci import UserError, read_recording, write_recording

pynwb = pytest.importorskip("pynwb")
SERIES = "acquisition/ECoG"
ELECTRODES = "general/extracellular_ephys/electrodes"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return layouts.nwb(tmp_path_factory.mktemp("nwb") / "a.nwb")


@pytest.fixture
def edit(written):
    """Open a copy of the file that pynwb wrote, as `a.nwb`."""
    shutil.copy(written, "a.nwb")
    return lambda: h5py.File("a.nwb", "r+")


def swap(group, name, value, **storage):
    attributes = dict(group[name].attrs)
    del group[name]
    group.create_dataset(name, data=value, **storage).attrs.update(attributes)


def assert_whole(recording):
    assert_volts(recording)
    assert (recording.channel_names, recording.events) == (NAMES, EVENTS)
    np.testing.assert_allclose(recording.positions_mm[:, 0], [3, 6, 9])


def test_parts_that_stop_pynwb_do_not_stop_the_signal(edit):
    with edit() as file:
        module = file.create_group("processing/old")
        module.attrs.update(neurodata_type="ProcessingModule", namespace="core")
        odd = module.create_group("odd")
        odd.attrs.update(neurodata_type="Unknown", namespace="ndx-unknown")
        odd["data"], odd["timestamps"] = [1, 2], h5py.SoftLink("/nowhere")
        module["loop"], module["video"] = module, h5py.ExternalLink("gone.nwb", "/video")
        swap(file, "session_start_time", "some day")
        del file["specifications"], file["general/devices/amplifier"]
    with pytest.raises(Exception, match=r"."), pynwb.NWBHDF5IO("a.nwb") as io:
        io.read()
    recording = read_recording("a.nwb")
    assert_whole(recording)
    assert "/processing/old/video" in said(recording)
    assert read_recording("a.nwb", labels="cue").events == CODE_EVENTS


def test_scaling_ragged_columns_and_other_tables_agree_with_pynwb():
    file = pynwb.NWBFile("A session.", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "grid", "M1", file.create_device("amplifier"))
    file.add_electrode_column("good", "state")
    for n in range(4):
        file.add_electrode(group=group, location="M1", rel_x=500.0 * n, rel_y=0.0, good=n < 3)
    counts = np.round(10 * MICROVOLTS[:, [0, 1, 2, 0]] + 32768).astype(np.uint16)
    series = pynwb.ecephys.ElectricalSeries(
        name="ECoG",
        data=pynwb.H5DataIO(counts, compression="gzip", chunks=(700, 2)),
        electrodes=file.create_electrode_table_region([0, 1, 2, 3], "grid"),
        rate=float(RATE),
        starting_time=7.5,
        conversion=1e-7,
        channel_conversion=[1.0, 0.5, 2.0, 1.0],
        offset=-3.2768e-3,
    )
    file.add_acquisition(series)
    file.add_trial_column("hand", "cue")
    file.add_trial_column("target", "place")
    for (at_s, length_s, _), hand in zip(EVENTS, ["left", "", "right"], strict=True):
        times = {"start_time": 7.5 + at_s, "stop_time": 7.5 + at_s + length_s}
        file.add_trial(
            **times, hand=hand, target=[1, 2], tags=["x", hand or "y"], timeseries=series
        )
    file.add_epoch(8.0, 9.0)
    notes = pynwb.TimeSeries(name="notes", data=["café"], unit="n/a", timestamps=[9.5])
    file.add_acquisition(notes)
    with pynwb.NWBHDF5IO("a.nwb", "w") as io:
        io.write(file)
    with pynwb.NWBHDF5IO("a.nwb") as io:
        expected = io.read().acquisition["ECoG"].get_data_in_units()
    recording = read_recording("a.nwb", offsets="keep")
    assert_volts(recording, expected[:, :3], atol=1e-9)
    assert recording.events == [(1, 0.5, "left"), (7, 0.5, "right")]
    np.testing.assert_allclose(recording.positions_mm[:, 0], [0, 0.5, 1])
    tags = read_recording("a.nwb", labels="trials.tags").events
    assert [event.label for event in tags] == ["x+left", "x+y", "x+right"]
    assert read_recording("a.nwb", labels="epochs").events == [(0.5, 1, "epochs")]
    assert read_recording("a.nwb", labels="notes").events == [(2, 0, "café")]


def test_events_follow_timestamps_through_drift_and_a_gap(edit):
    places = np.arange(len(VOLTS)) + 3 * (np.arange(len(VOLTS)) >= 1000)
    times_s = 20 + places / RATE * 1.002
    with edit() as file:
        file[f"{SERIES}/timestamps"][:] = times_s
        file["intervals/trials/start_time"][:] = times_s[[500, 2000, 3500]]
    recording = read_recording("a.nwb")
    assert recording.rate_hz == pytest.approx(RATE / 1.002)
    assert np.flatnonzero(np.isnan(recording.volts[:, 0])).tolist() == [1000, 1001, 1002]
    assert [round(e.onset_s * recording.rate_hz) for e in recording.events] == [500, 2003, 3503]


def test_timestamps_that_jitter_are_no_gaps(edit):
    with edit() as file:
        file[f"{SERIES}/timestamps"][:] += np.random.default_rng(0).normal(0, 1e-3, len(VOLTS))
    assert_volts(recording := read_recording("a.nwb"))
    assert [round(event.onset_s * RATE) for event in recording.events] == [500, 2000, 3500]


def test_what_other_writers_do(edit):
    with edit() as file:
        swap(file[SERIES], "data", file[SERIES]["data"][:].T, compression="gzip")
        file[SERIES]["data"].attrs.update(unit=np.bytes_("microvolts"), conversion=[0.1])
        file[SERIES].attrs["neurodata_type"] = np.bytes_("ExtendedSeries")
        del file[SERIES]["electrodes"].attrs["table"]
        swap(file[ELECTRODES], "label", np.array([b"", b"G1\0old", b"b'G2'", b"G3 ", b"T\xe9"]))
        swap(file["intervals/trials"], "condition", np.array([[b"a"], [b"b"], [b"a"]]))
        file["intervals/trials"].attrs["colnames"] = [b"start_time", b"gone", b"condition"]
    assert_whole(read_recording("a.nwb"))
    assert read_recording("a.nwb", channels="Té").n_channels == 1


def test_a_unit_that_repeats_the_conversion_is_applied_once(edit):
    with edit() as file:
        file[SERIES]["data"].attrs["unit"] = "microvolts"
    assert_whole(recording := read_recording("a.nwb"))
    assert "taken to give volts" in said(recording)


def test_series_of_one_name_are_numbered_and_each_has_its_own_trials(edit):
    with edit() as file:
        file.copy(SERIES, "processing/ecephys/LFP/ECoG")
        file["processing/ecephys/LFP/ECoG/timestamps"][:] += 6
    assert_whole(read_recording("a.nwb"))
    for name in ("ECoG-1", "processing/ecephys/LFP/ECoG"):
        assert read_recording("a.nwb", stream=name).events == [(1, 0.5, "a")]


def test_a_plain_series_in_volts_and_trials_without_labels(edit):
    with edit() as file:
        file[SERIES].attrs["neurodata_type"] = "TimeSeries"
        del file[SERIES]["electrodes"], file["intervals/trials/condition"]
    recording = read_recording("a.nwb", channels="ch1..ch3")
    assert_volts(recording)
    assert recording.events == [(*event[:2], "trials") for event in EVENTS]


def linked(file):
    del file[SERIES]["data"]
    file[SERIES]["data"] = h5py.ExternalLink("raw.nwb", "/data")


def packed(file):
    del file[SERIES]["data"]
    file[SERIES].create_dataset(
        "data", (5000, 4), "i2", compression=32015, allow_unknown_filter=True
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.create_dataset("nwb_version", data="NWB-1.0.5"), "uses NWB 1"),
        (lambda file: swap(file[SERIES], "data", np.ones((9, 4, 2))), "three axes"),
        (lambda file: swap(file[SERIES], "timestamps", [0.0, 1.0]), "2 times for 5,000 samples"),
        (lambda file: swap(file[SERIES], "channel_conversion", [1, 2]), "for each channel"),
        (linked, "in raw.nwb, which cannot be opened"),
        (packed, "compression filter 32015"),
    ],
)
def test_a_signal_that_cannot_be_read_names_the_cause(edit, change, words):
    with edit() as file:
        change(file)
    with pytest.raises(UserError, match=words):
        read_recording("a.nwb")


def test_other_containers_are_named(written):
    Path("z.nwb").mkdir()
    Path("z.nwb/.zgroup").write_text('{"zarr_format": 2}')
    Path("pointer.nwb").write_text("/annex/objects/SHA256E")
    Path("cut.nwb").write_bytes(written.read_bytes()[:50_000])
    for name, words in [("z", "uses Zarr"), ("pointer", "no HDF5"), ("cut", "is damaged")]:
        with pytest.raises(UserError, match=words):
            read_recording(f"{name}.nwb")


def test_only_writing_needs_the_extra(monkeypatch, written):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    assert_whole(recording := read_recording(written))
    with pytest.raises(UserError, match=r"pip install '\.\[nwb\]'"):
        write_recording(recording, "b.nwb")
