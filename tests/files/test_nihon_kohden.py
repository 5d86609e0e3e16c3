from datetime import UTC
from pathlib import Path

import mne
import numpy as np
import pytest
from files.clinical_layouts import (
    COUNTS,
    START,
    nihon_kohden,
    nihon_kohden_log,
    nihon_kohden_names,
    refusal,
)
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import CODE_EVENTS, CODES, RATE, assert_volts, brainvision, said
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci import read_recording
from bci.io.formats import open_source
from bci.io.reading import Options

VOLTS = COUNTS * 0.09765625e-6
PAUSED = ((COUNTS[:2000], 0), (COUNTS[2000:3500], 64), (COUNTS[3500:], 3600))
IN_ONE_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def opened(path="A.EEG", **options):
    return open_source(Path(path), Options(**options))


def test_values_names_and_marks_are_those_of_mne():
    counts = np.column_stack([COUNTS, COUNTS[::-1, :2]])
    nihon_kohden([(counts, 0)], (0, 22, 150, 44, 76))
    nihon_kohden_names({0: "Fp2", 22: "M1", 150: "LA1", 44: "DC03", 76: "$M1"})
    nihon_kohden_log(
        [(1.14, "go"), (4.000321, "a text of over twenty bytes"), (7, "go")], per_block=2
    )
    raw, recording = mne.io.read_raw_nihon("A.EEG", verbose="error"), read_recording("A.EEG")
    assert list(recording.channel_names) == raw.ch_names[:3]
    assert_volts(recording, raw.get_data()[:3].T, atol=1e-9)
    assert [(m["onset"], 0, m["description"]) for m in raw.annotations] == recording.events
    assert len(recording.events) == 3
    assert "DC03, $M1 (type misc)" in said(recording)
    direct = read_recording("A.EEG", channels=["DC03", "$M1"], check_amplitude=False)
    assert_volts(direct, raw.get_data()[3:].T, atol=2e-5)


def test_the_input_gives_the_gain_whatever_its_name():
    nihon_kohden(codes=(200, 201, 202))
    nihon_kohden_names({200: "Pulse1", 42: "Z1", 201: "Z1", 202: "X'2"})
    assert_volts(read_recording("A.EEG", channels=["Pulse1", "Z1", "X'2"]), VOLTS)
    assert list(read_recording("A.EEG").channel_names)[-2:] == ["Z1", "X'2"]


@pytest.mark.parametrize("layout", [{}, {"extended": True}, {"extended": True, "states_length": 0}])
def test_pauses_are_gaps_in_which_the_log_stands_still(layout):
    nihon_kohden(PAUSED, **layout)
    starts = [(at_s, "REC START IIA EEG") for at_s in (0, 4, 7)]
    nihon_kohden_log([*starts, (1.5, "a"), (5.0, "b"), (8.25, "c")])
    source, recording = opened(), read_recording("A.EEG")
    assert [each[:2] for each in source.breaks] == [(4, 60), (7, 3533)]
    start_s = START.replace(tzinfo=UTC).timestamp()
    assert source.span[:3] == (start_s, start_s + 3603, 1)
    kept = np.isfinite(recording.volts[:, 0])
    assert (len(kept), kept.sum()) == (12 * RATE, 10 * RATE)
    np.testing.assert_allclose(recording.volts[kept], VOLTS, rtol=1e-6)
    assert recording.events == [(1.5, 0, "a"), (6, 0, "b"), (10.25, 0, "c")]
    np.testing.assert_allclose(recording.volts[round(10.25 * RATE)], VOLTS[4125], rtol=1e-6)
    assert "not at the start" not in said(recording)


def test_a_log_that_does_not_fit_the_blocks_is_doubted():
    nihon_kohden(PAUSED)
    nihon_kohden_log([(0, "REC START"), (64, "REC START"), (65, "a"), (66, "b")], fractions=False)
    notes = said(read_recording("A.EEG"))
    assert "REC START in A.LOG is not at the start of a waveform block" in notes
    assert "outside the recording, left out: 3" in notes
    assert "4 of its 4 entries in whole seconds" in notes


def test_the_extended_layout_has_hundreds_of_channels_and_survives_a_crash():
    codes = [*range(37), 42, *range(100, 362)]
    counts = np.random.default_rng(0).integers(-500, 500, (RATE, len(codes)))
    path = nihon_kohden([(counts, 0)], codes, extended=True)
    nihon_kohden_names({code: f"G{code}" for code in codes} | {42: "Cue"})
    path.write_bytes(path.read_bytes()[:-11])
    recording = read_recording(path)
    assert recording.channel_names[-1] == "G361"
    assert_volts(recording, np.delete(counts, 37, axis=1)[:-1] * 0.09765625e-6)
    assert "states 500 samples and holds 499" in said(recording)


def test_system_notes_are_labels_only_on_request():
    nihon_kohden()
    entries = [(0, "REC START ALLE EEG"), (1.14, "A1+A2 OFF"), (2, "PAT left hand"), (6, "grasp")]
    nihon_kohden_log([*entries, (5.5, "IMP CHECK ON"), (8, "IMP CHECK OFF")])
    recording = read_recording("A.EEG")
    assert recording.events == [(2, 0, "PAT left hand")]
    assert "data.labels=log: 'REC START ALLE EEG' at 0 s, 'A1+A2 OFF' at 1.14 s" in said(recording)
    assert "ruins them: 1 (1 of 'grasp')" in said(recording)
    proposal = read_recording("A.EEG", labels="auto").origin.labels
    assert "log" not in (proposal.chosen, *proposal.others)
    assert (1.14, 0, "A1+A2 OFF") in read_recording("A.EEG", labels="log").events


def test_the_marker_channel_can_give_the_labels():
    nihon_kohden(markers=CODES)
    assert read_recording("A.EEG", labels="Events/Markers").events == CODE_EVENTS


@pytest.mark.parametrize(
    ("encoding", "name", "label"),
    [
        ("cp932", "左側頭1", "安静開眼 右手を握る 課題の開始"),
        ("cp1252", "Té1", "ACTIVACIÓN d\u2019été"),
        ("cp1252", "Ré", "estimulação"),
        ("gbk", "左颞1", "睁眼"),
        ("utf-8", "Té1", "発作"),
    ],
)
def test_code_pages_are_recognised(encoding, name, label):
    nihon_kohden(path="a.eeg")
    nihon_kohden_names({0: name, 1: "", 2: "G3"}, "A.21e", encoding)
    nihon_kohden_log([(2, label)], "a.Log", encoding)
    recording = read_recording("a.Log")
    assert list(recording.channel_names) == [name, "ch2", "G3"]
    assert recording.events == [(2, 0, label)]
    assert ("data.encoding" in said(recording)) == (encoding != "utf-8")


def test_a_named_code_page_wins():
    nihon_kohden()
    nihon_kohden_log([(2, "приступ")], encoding="cp1251")
    assert read_recording("A.EEG", encoding="cp1251").events == [(2, 0, "приступ")]
    assert "No encoding is named" in refusal("A.EEG", encoding="klingon")


def test_companions_may_be_missing():
    recording = read_recording(nihon_kohden(codes=(16, 17, 104)))
    assert list(recording.channel_names) == ["FZ", "CZ", "X16"]
    assert "A.21E is missing" in said(recording)
    assert "A.LOG is not beside" in said(recording)


def test_blocks_with_other_inputs_or_rates_are_parts_to_choose_from():
    nihon_kohden([(COUNTS[:400], 0, (0, 1, 2), 200), (COUNTS[:, :2], 30, (3, 4))])
    nihon_kohden_log([(1, "early"), (5.5, "late")])
    assert "'part1' (2 s of 3 channels at 200 Hz), 'part2' (10 s of 2" in refusal("A.EEG")
    recording = read_recording("A.EEG", stream="part2")
    assert_volts(recording, VOLTS[:, :2])
    assert recording.events == [(3.5, 0, "late")]


def test_other_and_broken_files_are_named_as_such():
    path = nihon_kohden()
    path.write_bytes(path.read_bytes()[:-800])
    assert "cut short" in refusal(path)
    header = brainvision("b.vhdr")
    assert read_recording("b.eeg").origin.format == "BrainVision"
    header.unlink()
    assert "If it is BrainVision, put b.vhdr beside it" in refusal("b.eeg")


@IN_ONE_FOLDER
@given(st.data(), st.booleans())
def test_any_blocks_read_back(data, extended):
    codes = data.draw(st.lists(st.integers(0, 1095 if extended else 255), min_size=1, max_size=9))
    tenths = data.draw(st.lists(st.integers(1, 4), min_size=1, max_size=4))
    rng = np.random.default_rng(len(codes))
    parts = [rng.integers(-32768, 32768, (n * RATE // 10, len(codes))) for n in tenths]
    nihon_kohden([(part, 9 * n) for n, part in enumerate(parts)], codes, extended=extended)
    bank = opened().channels[0].bank
    np.testing.assert_array_equal(bank.read(0, bank.n_samples, range(len(codes))), np.vstack(parts))


@IN_ONE_FOLDER
@given(st.data(), st.booleans(), st.sampled_from(["A.EEG", "A.LOG", "A.21E"]))
def test_a_corrupted_file_is_read_or_refused(data, extended, name):
    nihon_kohden([(COUNTS[:100], 0), (COUNTS[:50], 9)], extended=extended)
    nihon_kohden_names({0: "G1", 1: "Té2"})
    nihon_kohden_log([(0, "REC START"), (0.1, "a")])
    Path(name).write_bytes(data.draw(corrupted(Path(name).read_bytes(), 0xA0)))
    result_or_refusal(lambda: read_recording("A.EEG", check_amplitude=False))
