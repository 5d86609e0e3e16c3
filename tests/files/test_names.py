"""Names that a file and its tables or keys spell differently, and BIDS trees as labs keep them."""

import json
from pathlib import Path

import numpy as np
import pytest
from files import layouts
from files.layouts import CODE_EVENTS, CODES, EVENTS, NAMES, VOLTS, assert_volts, csv, fif, said

from bci import UserError, read_recording
from bci.core.channel_kinds import kinds_by_name
from bci.core.channels import match_names, matching

PLACES = [[0, 0, 0], [10, 0, 0], [20, 0, 0]]


def test_an_exact_name_wins_and_an_open_one_is_refused():
    assert match_names(["G1", "g2 ", "G3"], ["G2", "g1", "G1"]) == {"G1": "G1", "g2 ": "G2"}
    assert match_names(["A1", "a1"], ["A1"]) == {"A1": "A1"}
    for names, known in [(["ab1"], ["AB1", "Ab1"]), (["AB1", "Ab1"], ["ab1"])]:
        with pytest.raises(UserError, match="'ab1' could be any of 'AB1', 'Ab1'"):
            match_names(names, known)
    assert matching(["A1", "a1", "a2"], "a*") == ["a1", "a2"]


def test_keys_name_channels_in_any_case():
    path = fif(
        volts=np.column_stack([VOLTS, CODES, CODES]), names=[*NAMES, "Cue", "Force"], kinds="eeg"
    )
    recording = read_recording(path, "g1..g3", labels="CUE", exclude=" g2", targets="force")
    assert (recording.channel_names, recording.events) == (["G1", "G3"], CODE_EVENTS)
    assert list(recording.targets.names) == ["Force"]
    assert read_recording(path, ["g*", "cue"]).channel_names == [*NAMES, "Cue"]


def test_a_set_of_marks_and_a_column_of_events_in_any_case():
    words = ["Hand", *["a"] * 200, *["b"] * 200]
    lines = (f"{a},{b}" for a, b in zip(layouts.signal_text().splitlines(), words, strict=True))
    path = csv("\n".join(lines))
    assert [event.label for event in read_recording(path, labels="hand").events] == ["a", "b"]
    table = csv("onset,Pose,pose\n0.1,a,b\n", "e.csv")
    assert read_recording(path, events=table, labels="pose").events == [(0.1, 0, "b")]
    with pytest.raises(UserError, match="2 columns named"):
        read_recording(path, events=table, labels="POSE")


def test_runs_that_spell_their_channels_differently_are_joined():
    second = layouts.raw(VOLTS[:, ::-1], ["g3", "g2", "g1"])
    second.info["bads"] = ["g2"]
    second.save("b_raw.fif", fmt="double", verbose="error")
    recording = read_recording([fif(), "b_raw.fif"])
    assert recording.channel_names == ["G1", "G3"]
    np.testing.assert_allclose(recording.volts[5001:], VOLTS[1:, ::2], rtol=1e-6)


def test_positions_in_another_case():
    table = csv("name,x,y\nG1,0,0\ng2,10,0\nG3,20,0\nG9,5,5\n", "p.csv")
    recording = read_recording(layouts.edf(), positions=table)
    assert recording.positions_mm.tolist() == PLACES
    assert "no channel's: G9" in said(recording)
    with pytest.raises(UserError, match="line 3 gives 'G1' a second position"):
        read_recording("a.edf", positions=csv("name,x,y\nG1,0,0\nG1,10,0\n", "p.csv"))


def contacts(stem, last, first=1):
    return [f"{stem}{number}" for number in range(first, last + 1)]


@pytest.mark.parametrize(
    ("brain", "others"),
    [
        (
            ["EEG Fp1-Ref", "EEG O2-Ref", "POL A'1", "POL E1", "POL LOC1"],
            "POL E,POL $A1,POL DC01,POL BP1,POL BP4,POL EtCO2,POL SpO2,POL CO2Wave,POL Pulse,"
            "POL EKG1,POL LDELT1",
        ),
        (["G1", "E2"], "E,$A1,BP1"),
        (
            [*contacts("LT", 8), *contacts("C", 12), *contacts("PR", 4)],
            "C129,C130,TRIG,OSAT,PR,Pleth,DC1,LOC,EEG ROC-REF,Chin1",
        ),
        (contacts("C", 128), "OSAT,PR"),
        ([*contacts("G", 8), *contacts("C", 70, 65)], "ECG"),
        (["Bp1", "Bp2", "TH1", "AB1"], "MKR+,MKR2+,ECG1+,PULS+,BEAT+,SpO2+,thor+,abdo+,xyz+,delG1"),
        (["A", "E", "TEMP1", "HR2", "ACC1"], "Mic,Mic2,Speaker,Microphone,Photodiode,Temp"),
        ([*contacts("MIC", 6), *contacts("SPO", 6), *contacts("CO", 4)], "Audio"),
        (contacts("POL BP", 10), "POL E"),
    ],
)
def test_clinical_inputs_are_told_from_contacts(brain, others):
    names = [*brain, *others.split(",")]
    kinds = zip(names, kinds_by_name(names), strict=True)
    assert [name for name, kind in kinds if kind == "eeg"] == brain


@pytest.fixture
def tree():
    folder = Path("tree/sub-01/ieeg")
    folder.mkdir(parents=True)
    layouts.edf(events=[]).rename(folder / "sub-01_task-a_ieeg.EDF")
    files = {
        "task-a_channels.TSV": "name\ttype\tunits\tstatus\ng1\tECOG\tuV\tgood\ng2\tecog\tn/a\tn/a\n"
        " G3\tECOG\tuV\tGood\n",
        "task-a_events.TSV": "onset\tduration\ttrial_type\tg1\n"
        + "".join(f"{at}\t{length}\t{label}\tx\n" for at, length, label in EVENTS),
        "electrodes.TSV": "name\tx\ty\tz\ng1\t0\t0\tn/a\ng2\t1\t0\tn/a\ng3\t2\t0\tn/a\n",
        "coordsystem.JSON": json.dumps({"iEEGCoordinateUnits": "cm"}),
    }
    for ending, text in files.items():
        csv(text, folder / f"sub-01_{ending}")
    about = '{"PowerLineFrequency": "50", "RecordingDuration": "n/a", "Institution": "Charité"}'
    csv(about.encode("cp1252"), "tree/task-a_ieeg.JSON")
    return folder


def test_a_bids_tree_in_mixed_case(tree):
    recording = read_recording("tree")
    assert_volts(recording, atol=1e-7)
    assert (recording.channel_names, recording.events, recording.mains_hz) == (NAMES, EVENTS, 50)
    assert recording.positions_mm.tolist() == PLACES
    assert {event.label for event in read_recording("tree", labels="g1").events} == {"x"}


def test_a_broken_sidecar_stops_the_signal_only_where_it_would_change_it(tree):
    csv('{"PowerLineFrequency": 50,\n}', "tree/task-a_ieeg.JSON")
    csv("name\tx\ty\nG1\tleft\t0\n", tree / "sub-01_electrodes.TSV")
    csv("onset\tduration\nn/a\tn/a\n".encode("utf-16"), tree / "sub-01_task-a_events.TSV")
    recording = read_recording("tree")
    assert (recording.channel_names, recording.events, recording.positions_mm) == (NAMES, [], None)
    assert "task-a_ieeg.JSON was not used: line" in said(recording)
    assert "line 2, column x: 'left' is not a number" in said(recording)
    csv("type\tstatus\nECOG\tbad\n", tree / "sub-01_task-a_channels.TSV")
    with pytest.raises(UserError, match=r"channels\.TSV needs a header with a column named name"):
        read_recording("tree")
