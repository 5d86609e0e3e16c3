from datetime import UTC
from pathlib import Path

import mne
import numpy as np
import pytest
from files.clinical_layouts import COUNTS, START, persyst, refusal
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import NAMES, RATE, VOLTS, assert_volts, said
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci import read_recording
from bci.io.formats import open_source
from bci.io.reading import Options

COMMENTS = ["4.000,0.5,0,65543,seizure", "1.000,0.5,0,65543,seizure", "7.25,0,0,65536,Arm, left,2"]
START_S = START.replace(tzinfo=UTC).timestamp()
IN_ONE_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def opened(**details):
    return open_source(persyst(**details), Options())


@pytest.mark.parametrize(("data_type", "factor"), [(0, 1), (7, 1000)])
def test_values_and_comments_are_those_of_mne(data_type, factor):
    counts = COUNTS.astype(int) * factor
    path = persyst(counts, DataType=data_type, Calibration=0.1 / factor, comments=COMMENTS)
    raw, recording = mne.io.read_raw_persyst(path, verbose="error"), read_recording("a.dat")
    assert_volts(recording, raw.get_data().T)
    assert_volts(recording)
    assert list(recording.channel_names) == raw.ch_names == NAMES
    assert recording.events == [tuple(m.values())[:3] for m in raw.annotations]
    assert recording.events[-1] == (7.25, 0, "Arm, left,2")


@pytest.mark.parametrize(
    "details",
    [
        {"HeaderLength": 10},
        {"HeaderLength": None, "FileType": None, "File": None},
        {"File": "D:\\Exports\\Ward 3\\A.DAT"},
        {"File": "before renaming.dat"},
        {"Calibration": "0,1", "SamplingRate": "500.000000"},
        {"patient": {}},
        {"patient": {"First": "Zoë", "TestDate": "99/99/9999", "TestTime": "noon"}},
        {"encoding": "utf-16"},
        {"encoding": "utf-8-sig"},
    ],
)
def test_headers_as_they_come(details):
    recording = read_recording(persyst(comments=["1,0,0,0,réveil"], **details))
    assert_volts(recording)
    assert recording.events == [(1, 0, "réveil")]
    assert "Zo" not in said(recording)


def test_names_follow_their_numbers():
    path = persyst(names=["POL $TP9-Ref=3", "Fp1-REF=2", "G1-Ref2=1"], MainsFrequency=60)
    recording = read_recording(path)
    assert (list(recording.channel_names), recording.mains_hz) == (["G1-Ref2", "Fp1"], 60)
    assert_volts(recording, VOLTS[:, :2])
    assert list(read_recording(persyst(names=["B=2"])).channel_names) == ["ch1", "B", "ch3"]
    assert list(read_recording(persyst(names=["A=0", "B=1", "C=2"])).channel_names) == list("ABC")


def test_comments_stay_on_their_samples_across_gaps():
    times = ["0=86390.250", "1000=86392.350", "2500=95.350", "9000=500.000"]
    comments = ["0.5,0,0,0,a", "2.5,0,0,0,b", "8,0,0,0,c"]
    source, recording = opened(times=times, comments=comments), read_recording("a.lay")
    assert [each[:2] for each in source.breaks] == [(2, 0.1), (5, 100)]
    assert source.span[:3] == pytest.approx(
        (START_S + 0.25, START_S + 110.35, 0.001), rel=0, abs=1e-6
    )
    assert recording.events == [(0.5, 0, "a"), (2.6, 0, "b"), (9.1, 0, "c")]
    for event, stored_s in zip(recording.events, (0.5, 2.5, 8), strict=True):
        placed = recording.volts[round(event.onset_s * RATE)]
        np.testing.assert_allclose(placed, VOLTS[round(stored_s * RATE)], rtol=1e-6)


@pytest.mark.parametrize(
    "times", [["0=100", "1200=103", "2600=105"], ["0=9.000", "1000=11.004", "2000=13.000"]]
)
def test_coarse_or_jittering_stamps_are_no_gaps(times):
    assert opened(times=times).breaks == []


@pytest.mark.parametrize("date", ["03/09/2024", "03/09/24", "09-03-2024", "2024/03/09"])
def test_the_start_is_read_from_any_usual_date(date):
    source = opened(patient={"TestDate": date, "TestTime": "23:59:50"}, times=["0=0"])
    assert source.span[:3] == (START_S, START_S + 10, 1)


def test_the_softwares_own_comments_are_no_labels():
    comments = ["0.5,9,0,65536,@SeizuresProcessed(P14) v=2", "1,0,0,0,Impedance", "3,1,0,0,grasp"]
    recording = read_recording(persyst(comments=[*comments, "and more", *["99,0,0,0,late"] * 3]))
    assert recording.events == [(3, 1, "grasp")]
    assert "data.labels=comments" in said(recording)
    assert "no comment, left out: 1" in said(recording)
    assert len(read_recording("a.lay", labels="comments").events) == 3


@pytest.mark.parametrize(
    ("details", "words"),
    [
        ({"File": "C:\\x\\night.erd", "FileType": "XLTEK"}, "(FileType=XLTEK)"),
        ({"File": "a.edf", "FileType": "EDF"}, "Give a.edf itself"),
        ({"File": "a.edf", "FileType": None}, "Give a.edf itself"),
        ({"DataType": 4}, "DataType=4"),
        ({"SamplingRate": None}, "no SamplingRate"),
        ({"WaveformCount": "many"}, "damaged: its WaveformCount is 'many'"),
        ({"Calibration": None}, "Add data.unit"),
    ],
)
def test_refusals_name_the_cause(details, words):
    assert words in refusal(persyst(**details))


def test_samples_that_are_cut_or_missing():
    path, samples = persyst(), Path("a.dat")
    samples.write_bytes(samples.read_bytes()[:-3])
    assert_volts(recording := read_recording(path), VOLTS[:-1])
    assert "last whole one" in said(recording)
    samples.unlink()
    assert "needs a.dat" in refusal(path)


@IN_ONE_FOLDER
@given(st.lists(st.tuples(st.integers(0, 9999), st.text("ab ,=[]é", max_size=9)), max_size=6))
def test_any_comments_read_back(rows):
    source = opened(
        comments=[f"{ms / 1000},0.5,0,0,x{text}y" for ms, text in rows], encoding="utf8"
    )
    assert source.marks == [(ms / 1000, 0.5, f"x{text}y") for ms, text in rows]


@IN_ONE_FOLDER
@given(st.data())
def test_a_corrupted_layout_is_read_or_refused(data):
    path = persyst(COUNTS[:200], comments=["0.1,0,0,0,a"], times=["0=86390.0", "100=86391.5"])
    path.write_bytes(data.draw(corrupted(path.read_bytes())))
    result_or_refusal(lambda: read_recording(path, check_amplitude=False))
