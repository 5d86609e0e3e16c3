import json
import re
import shutil
import struct
import sys
import tracemalloc
from pathlib import Path

import edfio
import h5py
import mne
import numpy as np
import pymatreader
import pytest
import pyxdf
from files import layouts
from files.layouts import (
    CODE_EVENTS,
    CODES,
    EVENTS,
    MICROVOLTS,
    NAMES,
    RATE,
    VOLTS,
    assert_volts,
    said,
)

from bci import UserError, read_recording
from support import shared_data

WRITERS = {
    "brainvision": layouts.brainvision,
    "edf": layouts.edf,
    "bdf": lambda: layouts.edf("a.bdf"),
    "fif": layouts.fif,
    "fif.gz": lambda: layouts.fif("a_raw.fif.gz"),
    "xdf": lambda: layouts.xdf([layouts.xdf_signal()]),
    "mat5": lambda: layouts.mat5({"ecog": MICROVOLTS, "fs": RATE, "unit": "uV"}),
    "mat73": lambda: layouts.mat73({"ecog": MICROVOLTS, "fs": RATE, "unit": "uV"}),
    "npy": layouts.npy,
    "npz": layouts.npz,
    "csv": lambda: layouts.csv(layouts.signal_text(5000)),
    "nwb": layouts.nwb,
    "micromed": layouts.micromed,
    "bci2000": layouts.bci2000,
    "intan": layouts.intan,
    "blackrock": layouts.blackrock,
}
MAT_VERSIONS = pytest.mark.parametrize("write", [layouts.mat5, layouts.mat73])


def refusal(*arguments, **options):
    with pytest.raises(UserError) as caught:
        read_recording(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def patched(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_reads_whole_and_is_refused_when_cut_or_empty(name):
    path = WRITERS[name]()
    options = {"unit": "uV", "rate_hz": RATE} if name == "npy" else {}
    recording = read_recording(path, **options)
    step_v = {"edf": 2e-9, "intan": 1e-7}.get(name, 2e-11)
    assert_volts(recording, VOLTS[: 4980 if name == "intan" else None], step_v)

    damaged = path.with_suffix(".eeg") if name == "brainvision" else path
    content = damaged.read_bytes()
    middle = content.index(b"\n", 9000) + 9 if name == "csv" else len(content) * 6 // 10 | 1
    is_read_when_torn = name in (
        "xdf",
        "bci2000",
        "intan",
        "micromed",
    )  # Their own tests check what is read.
    for length in (0, 30) if is_read_when_torn else (0, 30, middle):
        folder = Path(f"cut{length}")
        folder.mkdir()
        for file in Path().glob("a*"):
            (folder / file).write_bytes(content[:length] if file == damaged else file.read_bytes())
        assert damaged.name in refusal(folder / path, **options)


@pytest.mark.parametrize(
    "name",
    [
        "duplicate_channel_labels.edf",
        "test_bdf_stim_channel.bdf",
        "test_old_layout_latin1_software_filter.vhdr",
        "test_uneven_samp.edf",
    ],
)
def test_public_samples_read_as_in_mne(name):
    path = shared_data(f"formats/{name}")
    recording = read_recording(path, check_amplitude=False)
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    assert recording.rate_hz == raw.info["sfreq"]
    expected = raw.get_data(recording.channel_names).T.astype(np.float32)
    np.testing.assert_allclose(recording.volts, expected, rtol=2e-7)
    assert all(
        other in said(recording) for other in set(raw.ch_names) - set(recording.channel_names)
    )


def test_a_bdf_status_channel_gives_the_events_that_mne_finds():
    path = shared_data("formats/test_bdf_stim_channel.bdf")
    raw = mne.io.read_raw(path, verbose="error")
    expected = mne.find_events(raw, mask=0xFFFF, shortest_event=1, verbose="error")
    events = read_recording(path, labels="Status").events
    assert [(round(e.onset_s * 500), int(e.label)) for e in events] == [
        (a, c) for a, _, c in expected
    ]


def test_a_slow_edf_channel_keeps_its_own_rate():
    path, slow = shared_data("formats/test_uneven_samp.edf"), "0.2Hz Blk 1/0uV"
    assert "were not sampled together" in refusal(path, "*")
    recording = read_recording(path, slow, check_amplitude=False)
    assert recording.rate_hz == 12.8
    np.testing.assert_allclose(
        recording.volts[:, 0] * 1e6, edfio.read_edf(path).signals[1].data, atol=1e-6
    )


def test_public_xdf_samples_read_as_in_pyxdf():
    path = shared_data("formats/minimal.xdf")
    assert "data.unit" in refusal(path)
    signal, markers = pyxdf.load_xdf(path)[0]
    recording = read_recording(path, unit="uV", check_amplitude=False)
    np.testing.assert_allclose(recording.volts * 1e6, signal["time_series"], rtol=1e-6)
    assert [e.label for e in recording.events] == [row[0] for row in markers["time_series"][:8]]
    expected_s = markers["time_stamps"][:8] - signal["time_stamps"][0]
    np.testing.assert_allclose([e.onset_s for e in recording.events], expected_s, atol=1e-6)
    path = shared_data("formats/empty_streams.xdf")
    assert "data.channels" in refusal(path)
    counter = read_recording(path, "ch:00", labels=None, unit="V", check_amplitude=False)
    np.testing.assert_array_equal(counter.volts, pyxdf.load_xdf(path)[0][1]["time_series"])


@pytest.mark.parametrize(
    ("unit", "factor"), [("uv", 1), ("UV", 1), ("nV", 1e3), ("mV", 1e-3), ("V", 1e-6)]
)
def test_edf_units_that_mne_takes_for_volts(unit, factor):
    assert_volts(read_recording(layouts.edf(unit=unit, factor=factor)), atol=5e-9)


def test_an_edf_without_a_unit_needs_one_and_one_with_a_unit_keeps_it():
    assert "data.unit" in refusal(layouts.edf(unit=""))
    assert_volts(read_recording("a.edf", unit="µV"), atol=2e-9)
    assert "data.scale" in refusal(layouts.edf(), unit="mV")
    assert "states a rate of 500 Hz" in refusal("a.edf", rate_hz=512)
    assert read_recording("a.edf", unit="uV", rate_hz=500).events == EVENTS


def test_labels_from_a_slower_edf_channel_keep_their_times():
    cue = edfio.EdfSignal(CODES[::10], RATE / 10, label="cue")
    recording = read_recording(layouts.edf(extra=[cue]), labels="cue")
    assert (recording.events, recording.channel_names) == (CODE_EVENTS, NAMES)


def test_edf_gaps_move_the_annotations_with_the_signal():
    path = patched(layouts.edf(events=[(1, 0.5, "a"), (8.5, 0.5, "b")]), b"EDF+C", b"EDF+D")
    for old, new in [
        (b"+8.5\x15", b"+9.5\x15"),
        *((b"+%d\x14\x14" % n, b"+%d\x14\x14" % (n + 1)) for n in (8, 7, 6, 5)),
    ]:
        patched(path, old, new)
    content = bytearray(path.read_bytes())
    content[236:244] = b"9       "
    path.write_bytes(content[: len(content) - (len(content) - 1280) // 10])
    recording = read_recording(path)
    assert_volts(recording, np.insert(VOLTS[:4500], [2500] * RATE, np.nan, axis=0), 2e-9)
    assert recording.events == [(1, 0.5, "a"), (9.5, 0.5, "b")]


def test_brainvision_variants():
    path = layouts.brainvision()
    assert read_recording("a.eeg").events == EVENTS
    patched(path, "µV".encode(), "\u03bcV".encode())
    patched(patched(Path("a.vmrk"), b",b,", b",\xf6ffnen,"), b"UTF-8", b"ANSI")
    recording = read_recording(path)
    assert_volts(recording)
    assert recording.events[1].label == "öffnen"
    Path("a.eeg").write_bytes(Path("a.eeg").read_bytes()[: 12 * 3000])
    assert "left out: 1. It may have been cut short" in said(read_recording(path))
    patched(path, b"[Binary Infos]", b"[Binary Infos]\nUseBigEndianOrder=YES")
    assert "UseBigEndianOrder" in refusal(path)
    Path("a.eeg").unlink()
    assert "needs a.eeg" in refusal(path)


@pytest.mark.parametrize(
    ("name", "until"), [("a.vmrk", b"Brain"), ("a.vmrk", b",2001,"), ("a.vhdr", b"G3,,0.")]
)
def test_a_cut_brainvision_companion_is_refused(name, until):
    layouts.brainvision()
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: content.index(until) + len(until)])
    assert re.match(f"{name} is .*cut short", refusal("a.vhdr"))


def test_xdf_markers_follow_a_drifting_jittery_clock_across_a_dropout():
    true_s = 100 + np.arange(len(VOLTS)) / (1.004 * RATE)
    kept = np.r_[0:2600, 2700 : len(VOLTS)]
    stamps = (true_s + np.random.default_rng(0).normal(0, 0.003, len(true_s)))[kept]
    # A nominal rate on sparse markers: dejittering would space them evenly.
    markers = ("cues", "Markers", 10, true_s[[500, 1000, 4500]], [["a"], ["b"], ["a"]], "")
    recording = read_recording(layouts.xdf([layouts.xdf_signal(stamps, MICROVOLTS[kept]), markers]))
    assert recording.rate_hz == RATE
    assert abs(np.isnan(recording.volts[:, 0]).sum() - 100) <= 1
    np.testing.assert_allclose([e.onset_s for e in recording.events], [1, 2, 9], atol=0.003)


def test_xdf_with_several_streams_asks_which():
    cues = ("cues", "Markers", 0, [101, 101.5], [["a"], ["rest"]], "")
    glove = ("glove", "MoCap", 50, 100.2 + np.arange(490) / 50, CODES[100::10, None], "")
    second = layouts.xdf_signal(
        name="other", rows=2 * MICROVOLTS, extra="<simulated>true</simulated>"
    )
    path = layouts.xdf([layouts.xdf_signal(), second, cues, ("log", *cues[1:]), glove])
    assert "data.stream" in refusal(path)
    assert "cues, log" in refusal(path, stream="amp")
    recording = read_recording(path, stream="other", labels="cues")
    assert_volts(recording, 2 * VOLTS)
    assert (recording.simulated, recording.events[0]) == (True, (1, 0.5, "a"))
    assert read_recording(path, stream="amp", labels="glove").events == CODE_EVENTS


def test_xdf_whose_times_contradict_its_rate():
    path = layouts.xdf([layouts.xdf_signal(np.arange(len(VOLTS)) / 400)])
    assert "400 samples a second, but its header states 500" in refusal(path)
    assert read_recording(path, rate_hz=400).rate_hz == 400


@MAT_VERSIONS
def test_a_nested_matlab_struct(write):
    inner = {"x": MICROVOLTS.T, "labels": NAMES, "unit": "uV", "cue": CODES}
    path = write({"session": {"Fs": RATE, "ecog": inner, "glove": MICROVOLTS[:, :2]}})
    peer = pymatreader.read_mat(path)["session"]["ecog"]
    assert "data.variable" in refusal(path)
    recording = read_recording(path, labels="session.ecog.cue", variable="session.ecog.x")
    assert_volts(recording, peer["x"].T * 1e-6)
    assert (recording.channel_names, recording.events) == (peer["labels"], CODE_EVENTS)


@MAT_VERSIONS
def test_fieldtrip_trials_become_events(write):
    data = {
        "trial": [part.T for part in np.split(MICROVOLTS, 2)],
        "time": [np.arange(2500) / RATE - 2] * 2,
        "label": NAMES,
        "fsample": RATE,
        "trialinfo": np.array([[7.0], [9.0]]),
        "sampleinfo": np.array([[1, 2500], [2501, 5000]]),
        "hdr": {"label": ["x", *NAMES], "chanunit": ["V", "uV", "uV", "uV"]},
        "elec": {"label": NAMES[::-1], "chanpos": np.eye(3), "unit": "cm"},
    }
    recording = read_recording(write({"data": data}))
    assert_volts(recording)
    assert recording.events == [(2, 3, "7"), (7, 3, "9")]
    np.testing.assert_array_equal(recording.positions_mm, 10 * np.eye(3)[::-1])
    assert "overlap" in refusal(
        write({"data": data | {"sampleinfo": np.array([[1, 2500], [900, 3399]])}})
    )
    assert "times give 500 Hz" in refusal(write({"data": data | {"fsample": 1000}}))


def test_an_array_needs_its_unit_rate_and_any_doubtful_orientation():
    assert "data.rate_hz" in refusal(layouts.npy(MICROVOLTS.T), unit="uV")
    assert "about 20 rms. Add data.unit" in refusal("a.npy", rate_hz=RATE)
    options = {"unit": "uV", "rate_hz": RATE}
    assert_volts(read_recording("a.npy", **options))
    square = MICROVOLTS.reshape(100, 150)
    assert "data.time_axis" in refusal(layouts.npy(square), **options)
    assert_volts(read_recording("a.npy", time_axis=0, **options), square * 1e-6)
    assert_volts(read_recording("a.npy", time_axis=1, **options), square.T * 1e-6)
    assert "cut trials" in refusal(layouts.npy(square.reshape(100, 3, 50)), **options)
    assert "plain array" in refusal(layouts.npy(np.array([{}])), **options)
    assert "does not apply" in refusal(layouts.edf(), time_axis=0)


def test_nwb_gains_names_bad_channels_and_clocks():
    recording = read_recording(layouts.nwb())
    assert (recording.channel_names, recording.events) == (NAMES, EVENTS)
    np.testing.assert_allclose(recording.positions_mm[:, 0], [3, 6, 9])
    assert read_recording("a.nwb", labels="cue").events == CODE_EVENTS


def test_labels_of_acquisition_systems():
    assert read_recording(layouts.bci2000(), labels="StimulusCode").events == CODE_EVENTS
    assert read_recording(layouts.blackrock(), labels="ainp1").events == CODE_EVENTS
    assert read_recording(layouts.intan(), labels="DIN-00").events == [
        (*e[:2], "1") for e in EVENTS
    ]
    assert read_recording(layouts.micromed()).events == [
        (at, 0, code) for at, _, code in CODE_EVENTS
    ]
    paused = read_recording(layouts.micromed("b.TRC", [(1000, 0), (9000, 3000)]))
    assert_volts(paused, np.insert(VOLTS, [3000] * RATE, np.nan, axis=0))
    assert paused.events[-1] == (8, 0, "1")


@pytest.mark.parametrize("write", [layouts.micromed, layouts.blackrock])
def test_formats_that_are_parsed_directly_need_no_extra(monkeypatch, write):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    assert_volts(read_recording(write()), atol=2e-11)


def huge_npy():
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 64)}
        np.lib.format.write_array_header_1_0(file, header)
    return "a.npy"


def hollow_mat73():
    with h5py.File(layouts.mat73({"fs": RATE, "unit": "uV"}), "r+") as file:
        file.create_dataset("x", (64, 10**9), "f8", chunks=(64, 1000))
    return "a.mat"


def huge_mat5():
    from scipy import io

    io.savemat("a.mat", {"x": MICROVOLTS})
    return patched(Path("a.mat"), struct.pack("<ii", 5000, 3), struct.pack("<ii", 10**9, 64))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (huge_npy, "promises 512,000,000,128 bytes"),
        (hollow_mat73, "promises 64,000,000,000 values"),
        (huge_mat5, "promises 64,000,000,000 values"),
        (lambda: patched(layouts.edf(), b"10      1   ", b"999999991   "), "promises 99,999,999"),
        (lambda: patched(layouts.edf(), b"10      1       ", b"10      0.000001"), "1,000,000 Hz"),
        (lambda: patched(layouts.edf(), b"10      1       ", b"10      9999999 "), "30 days"),
        (lambda: patched(layouts.brainvision(), b"Channels=3", b"Channels=999999999"), "16,384"),
        (lambda: patched(layouts.bci2000(), b"SourceCh= 3", b"SourceCh= 99999999"), "16,384"),
        (
            lambda: patched(WRITERS["xdf"](), b"\x04\xe7\x03\0\0", b"\x04\xff\xff\xff\x7f"),
            "promises",
        ),
    ],
)
def test_a_header_that_promises_too_much_allocates_nothing(write, message):
    path = write()
    tracemalloc.start()
    try:
        assert message in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_gripforce_opens_as_bids_with_what_mne_bids_finds():
    import mne_bids

    root = shared_data("gripforce")
    recording = read_recording(root, scale=1e-6)
    place = mne_bids.BIDSPath(
        "testsub", "EphysMedOff", "gripforce", run="0", root=root, datatype="ieeg"
    )
    shutil.copytree(root, "copy", copy_function=shutil.copyfile)
    raw = mne_bids.read_raw_bids(place.update(root="copy"), verbose="error").pick("ecog")
    assert (recording.channel_names, recording.mains_hz) == (raw.ch_names, 60)
    assert recording.n_channels == 6
    np.testing.assert_allclose(recording.volts, raw.get_data().T * 1e-6, rtol=1e-6)
    np.testing.assert_allclose(
        recording.positions_mm, [1e3 * c["loc"][:3] for c in raw.info["chs"]]
    )


def test_a_bids_tree_of_subjects_and_runs():
    import mne_bids

    for subject, run in [("01", 1), ("01", 2), ("02", 1)]:
        raw = layouts.raw(np.tile(run * VOLTS, 2), kinds=["ecog"] * 4 + ["seeg", "ecg"])
        raw.info["bads"], raw.info["line_freq"] = ["G4"], 50
        place = mne_bids.BIDSPath(subject, task="grip", run=run, root="tree", datatype="ieeg")
        options = {"allow_preload": True, "format": "BrainVision", "event_id": {"a": 1, "b": 2}}
        mne_bids.write_raw_bids(raw, place, verbose="error", **options)
    assert "-m data.subject=01,02" in refusal("tree")
    one = read_recording("tree", subject=2)
    assert_volts(one)
    assert (one.channel_names, one.events, one.mains_hz) == (NAMES, EVENTS, 50)
    assert "G4 (marked bad)" in said(one)
    assert read_recording("tree/sub-02", "G[1-4]").channel_names == NAMES
    assert read_recording("tree/sub-02", labels="value").events == CODE_EVENTS
    assert read_recording("tree", subject="01").duration_s == 20
    (sidecar,) = Path("tree/sub-02").rglob("*_ieeg.json")
    sidecar.unlink()
    Path("tree/task-grip_ieeg.json").write_text(json.dumps({"SamplingFrequency": 512}))
    assert "sidecar says 512 Hz" in refusal("tree", subject=2)
