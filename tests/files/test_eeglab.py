from pathlib import Path

import mne
import numpy as np
import pytest
from eeglabio import epochs as epochs_writer
from eeglabio import raw as raw_writer
from files.clinical_layouts import eeglab, refusal, structs
from files.fuzzing import result_or_refusal
from files.layouts import EVENTS, MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, said
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import io

from bci import read_recording

PLACES_M = np.array([[0.06, 0.02, 0.05], [0.05, -0.03, 0.06], [-0.04, 0.05, 0.05]])
EPOCHS = MICROVOLTS.reshape(10, RATE, 3).transpose(2, 1, 0)  # Channels, times, epochs.
LABELS = ["a", "b"] * 5


def labels(recording):
    return [event.label for event in recording.events]


def locked(**fields):
    """Return an event at the time 0 of each epoch, which starts 0.2 s before it."""
    return [
        {"type": label, "latency": 101.0 + RATE * k, "epoch": k + 1}
        | {field: values[k] for field, values in fields.items()}
        for k, label in enumerate(LABELS)
    ]


@pytest.mark.parametrize("version", ["v5", "v7.3"])
def test_a_continuous_file_of_eeglabio_reads_as_in_mne(version):
    onsets_s, durations_s, texts = map(np.array, zip(*EVENTS, strict=True))
    marks, kinds = [texts, onsets_s, durations_s], ["ECoG", "ECoG", "EKG"]
    raw_writer.export_set(
        "a.set", VOLTS.T, RATE, NAMES, PLACES_M, marks, ch_types=kinds, fmt=version
    )
    raw, recording = mne.io.read_raw_eeglab("a.set", verbose="error"), read_recording("a.set")
    assert_volts(recording, VOLTS[:, :2])
    assert_volts(recording, raw.get_data()[:2].T)
    assert recording.events == EVENTS
    expected_mm = [1000 * channel["loc"][:3] for channel in raw.info["chs"][:2]]
    np.testing.assert_allclose(recording.positions_mm, expected_mm)
    assert "taken as µV" in said(recording)


@pytest.mark.parametrize("version", ["v5", "v7.3"])
def test_epochs_of_eeglabio_are_cut_trials(version):
    events = np.array([(2000 * k, 0, 1 + k % 2) for k in range(10)])
    trials, codes = 1e-6 * EPOCHS.transpose(2, 0, 1), {"a": 1, "b": 2}
    epochs_writer.export_set(
        "a.set", trials, RATE, events, -0.2, 0.798, NAMES, codes, PLACES_M, fmt=version
    )
    recording = read_recording("a.set")
    assert_volts(recording)
    assert recording.events == [(pytest.approx(k + 0.2), 0, x) for k, x in enumerate(LABELS)]
    theirs, ours = mne.read_epochs_eeglab("a.set", verbose="error"), recording.to_mne()
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=1e-6)
    np.testing.assert_allclose(ours.times, theirs.times)


@pytest.mark.parametrize(("fdt", "nested"), [(True, True), (True, False), (False, False)])
def test_latencies_count_from_one_and_may_be_fractional(fdt, nested):
    events = [
        {"type": "früh", "latency": 501.5, "duration": 250},
        {"type": 7.0, "latency": 2001},
        {"type": 2.5, "latency": 3001, "duration": np.nan},
    ]
    path = eeglab(events=[*events, {"type": "x", "latency": np.nan}], fdt=fdt, nested=nested)
    recording = read_recording("a.fdt" if fdt else path)
    assert_volts(recording)
    assert recording.events == [(1.001, 0.5, "früh"), (4, 0, "7"), (6, 0, "2.5")]
    assert "without a latency, left out: 1" in said(recording)
    marks = mne.io.read_raw_eeglab(path, verbose="error").annotations
    np.testing.assert_allclose([event.onset_s for event in recording.events], marks.onset)


@pytest.mark.parametrize("code", ["boundary", -99, "-99"])
def test_a_boundary_is_a_join_and_moves_no_event(code):
    cuts = [{"type": code, "latency": at, "duration": 9000} for at in (0.5, 2500.5, 5000.5)]
    cues = [{"type": 1, "latency": at} for at in (501, 2401, 3501)]
    recording = read_recording(eeglab(events=cuts + cues))
    assert recording.events == [(1, 0, "1"), (7, 0, "1")]
    assert np.flatnonzero(np.isnan(recording.volts[:, 0])).tolist() == [2500]


@pytest.mark.parametrize("fdt", [False, True])
def test_the_event_at_time_zero_labels_an_epoch(fdt):
    events = locked(hand=["left"] * 5 + ["right"] * 5, duration=[250] * 10)
    events[1]["latency"] += 0.9
    events[2]["latency"] += 200
    others = [{"type": "fixation", "latency": 21.0 + RATE * k, "epoch": k + 1} for k in range(10)]
    others.append({"type": "tone", "latency": 101.0, "epoch": 1})
    path = eeglab(EPOCHS, sorted(events + others, key=lambda e: e["latency"]), xmin=-0.2, fdt=fdt)
    recording = read_recording(path)
    assert_volts(recording)
    assert labels(recording) == ["a/tone", "b", *LABELS[3:]]
    assert recording.events[1] == (1.2, 0.5, "b")
    assert labels(read_recording(path, labels="hand")) == ["left"] * 4 + ["right"] * 5
    assert "Did you mean 'hand'" in refusal(path, labels="hands")


def test_epochs_that_leave_their_event_open():
    assert labels(read_recording(eeglab(EPOCHS, locked(), xmin=0.5))) == LABELS
    assert len(read_recording(eeglab(EPOCHS)).epochs) == 10
    assert "data.start_s" in refusal(eeglab(EPOCHS, locked(), xmin=None))
    assert labels(read_recording("a.set", start_s=-0.2)) == LABELS
    timed = eeglab(EPOCHS, locked(), xmin=None, times=np.arange(-200, 800, 2.0))
    assert read_recording(timed).epochs[0].start_s == -0.2


def test_epochs_that_overlapped_in_the_recording_are_cropped():
    starts = 400 * np.arange(10)
    data = np.dstack([MICROVOLTS[at : at + RATE].T for at in starts])
    originals = structs([{"type": "a", "latency": at + 101.0} for at in starts])
    path = eeglab(data, locked(urevent=range(1, 11)), xmin=-0.2, urevent=originals)
    assert "to 80 % of its length" in said(read_recording(path))


def test_another_event_field_can_give_the_labels():
    events = [{"type": "cue", "latency": 1 + RATE * at_s, "hand": x} for at_s, _, x in EVENTS]
    path = eeglab(events=[*events, {"type": "REC START I Bipolar", "latency": 1}])
    assert labels(read_recording(path)) == ["cue"] * 3
    assert read_recording(path, labels="hand").events == [(at, 0, x) for at, _, x in EVENTS]
    assert len(read_recording(path, labels="type").events) == 4


def test_one_channel_one_event_and_no_locations():
    single = read_recording(eeglab(MICROVOLTS.T[:1], [{"type": "go", "latency": 501}]))
    assert (list(single.channel_names), single.events) == (["G1"], [(1, 0, "go")])
    assert_volts(read_recording(eeglab(EPOCHS[0], nbchan=1, pnts=RATE, trials=10)), VOLTS[:, :1])
    for missing in (None, np.empty((0, 0)), np.zeros(2)):
        bare = read_recording(eeglab(chanlocs=missing, event=None, trials=None))
        assert (list(bare.channel_names), bare.events) == (["ch1", "ch2", "ch3"], [])


def test_structs_as_python_writes_them():
    cells = [{"labels": name} for name in NAMES]
    columns = {"type": np.array(["a", "b"], object), "latency": [501, 1001]}
    recording = read_recording(eeglab(chanlocs=cells, event=columns))
    assert (list(recording.channel_names), recording.events) == (NAMES, [(1, 0, "a"), (2, 0, "b")])


@pytest.mark.parametrize(
    ("factor", "unit", "expected"), [(1000, "", 1), (12, "", None), (100, "", None), (100, "cm", 1)]
)
def test_positions_need_a_unit_or_the_size_of_a_head(factor, unit, expected):
    rows = [dict(zip("XYZ", factor * at, strict=True), labels="G") for at in PLACES_M]
    recording = read_recording(eeglab(chanlocs=structs(rows), chaninfo={"unit": unit}))
    if expected is None:
        assert recording.positions_mm is None
        assert "do not fit a head" in said(recording)
    else:
        np.testing.assert_allclose(recording.positions_mm[0], [-20, 60, 50])


def test_the_unit_is_only_a_convention():
    path = eeglab(VOLTS.T)
    assert "its unit is wrong" in refusal(path)
    assert_volts(read_recording(path, unit="V"))


def test_the_file_of_samples():
    eeglab(fdt=True).rename("b.set")
    assert "which has another name" in said(read_recording("b.set"))
    samples = Path("a.fdt").rename("B.FDT")
    assert_volts(read_recording("b.set"))
    content = samples.read_bytes()
    samples.write_bytes(content + content[: 4 * len(VOLTS)])
    assert "holds 4 channels, and b.set has 3" in refusal("b.set")
    samples.write_bytes(content[:-12])
    assert "cut short" in refusal("b.set")
    samples.unlink()
    assert "needs a.fdt" in refusal("b.set")


def test_several_datasets_and_other_files():
    one = {"nbchan": 3, "srate": RATE, "data": MICROVOLTS.T, "setname": "rest"}
    io.savemat("a.set", {"ALLEEG": structs([one, one | {"setname": "task"}])}, appendmat=False)
    assert "'ALLEEG.1' (rest), 'ALLEEG.2' (task)" in refusal("a.set")
    assert_volts(read_recording("a.set", variable="ALLEEG.2"))
    assert "eeg_checkset" in refusal(eeglab(nbchan=4))
    assert "no EEGLAB dataset" in refusal(eeglab(srate=None))
    Path("a.set").write_text("trial_date Monday\n" * 20)
    assert "no MATLAB file" in refusal("a.set")


ODD = st.sampled_from([None, "", "x", -1, 0, 2.5, 1e18, 1e308, np.nan, np.inf, np.ones(3), 1j])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dictionaries(
        st.sampled_from(["nbchan", "pnts", "trials", "srate", "xmin"]), ODD, max_size=1
    ),
    st.dictionaries(st.sampled_from(["type", "latency", "duration", "epoch", "urevent"]), ODD),
    st.booleans(),
    st.booleans(),
)
def test_odd_fields_are_read_or_refused(changes, event, cut, fdt):
    events = [{"type": "a", "latency": 1} | {k: v for k, v in event.items() if v is not None}]
    path = eeglab(EPOCHS[:, :50, :3] if cut else EPOCHS[:, :50, 0], events, fdt=fdt, **changes)
    result_or_refusal(lambda: read_recording(path, check_amplitude=False))
