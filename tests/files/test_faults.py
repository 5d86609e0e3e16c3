import tracemalloc
from pathlib import Path

import numpy as np
import pytest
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
    fif,
    said,
)
from hypothesis import given
from hypothesis import strategies as st

from bci import Recording, UserError, read_recording, write_recording
from bci.io.clock import fit_clock
from support import noise


def test_channels_that_are_not_brain_stay_out():
    names = ["G1", "ACC1", "ECG", "EMG 2", "Trigger", "DC01", "G2"]
    path = fif(volts=noise(5000, 7).astype(float), names=names, kinds="eeg")
    recording = read_recording(path)
    assert recording.channel_names == ["G1", "ACC1", "G2"]
    assert "ECG (ecg by name)" in said(recording)
    assert read_recording(path, "*", exclude="ACC*").channel_names == ["G1", "G2"]
    assert read_recording(path, ["DC01", "G1..ACC1"]).channel_names == ["DC01", "G1", "ACC1"]


def test_the_label_channel_is_no_feature_even_when_named():
    path = fif(volts=np.column_stack([VOLTS, CODES]))
    recording = read_recording(path, ["G1", "G2", "G4"], labels="G4")
    assert (recording.channel_names, recording.events) == (["G1", "G2"], CODE_EVENTS)


def test_nameless_columns_of_time_and_codes_stay_out():
    layouts.npy(np.column_stack([np.arange(5000) / RATE, MICROVOLTS, CODES]))
    recording = read_recording("a.npy", unit="uV", rate_hz=RATE)
    assert_volts(recording)
    assert "ch1 (only rises, like a clock); ch5 (clipped, or a code)" in said(recording)


def test_a_glove_labels_each_movement_by_the_finger_that_moves_most():
    glove = noise(5000, 3, 0.01) + np.array([5, 0, -2])
    for start, finger, size in [(500, 2, 1), (2000, 0, 40), (3500, 1, -3)]:
        glove[start : start + 500, finger] += size
    glove[2000:2500, 2] += 0.4
    path = layouts.npz(x=MICROVOLTS, dg=glove, fs=RATE, unit="uV")
    events = read_recording(path, labels="dg_*", variable="x").events
    assert [event.label for event in events] == ["dg_3", "dg_1", "dg_2"]
    np.testing.assert_allclose([e[:2] for e in events], [(1, 1), (4, 1), (7, 1)], atol=0.02)


@pytest.mark.parametrize(("idle", "active", "rms"), [(0, 3, 0.003), (5, 0, 0.003), (5, 0, 0)])
def test_short_trigger_pulses_are_found_whichever_way_they_go(idle, active, rms):
    line = idle + rms * noise(5000, 1, 1.0)[:, 0].astype(float)
    for start in (500, 2000, 3500):
        line[start : start + 2] += active - idle
    path = layouts.npz(x=MICROVOLTS, ttl=line, fs=RATE, unit="uV")
    expected = [(onset_s, 0.004, "pulse") for onset_s in (1, 4, 7)]
    assert read_recording(path, labels="ttl").events == expected


def test_doubtful_labels_are_reported():
    path = layouts.npz(x=MICROVOLTS, ttl=5.0 * (CODES == 0), fs=RATE, unit="uV")
    notes = said(read_recording(path, labels="ttl", label_names={1: "fist"}))
    assert "if it idles high" in notes
    assert "matches no label. The labels are '5'" in notes
    Path("cues.csv").write_text("onset_sample,duration,label\n500,2,fist\n")
    assert "duration has no unit and was taken in samples" in said(
        read_recording(path, events="cues.csv")
    )


def test_body_channels_are_known_with_a_side_or_a_muscle_in_their_name():
    names = ["LEMG", "Chin EMG", "EOGleft", "L_EKG", "POL $A1", "LEC1", "POL A1"]
    path = fif(volts=noise(5000, 7).astype(float), names=names, kinds="eeg")
    assert read_recording(path).channel_names == ["LEC1", "POL A1"]


def test_a_large_offset_is_removed_before_the_cast():
    offset = VOLTS + np.array([2.0, -0.3, 0])
    assert abs(offset.astype(np.float32) - offset).max() > 1e-7
    recording = read_recording(fif(volts=offset))
    assert_volts(recording, VOLTS - VOLTS.mean(axis=0))
    assert "up to 2 V were removed" in said(recording)
    assert_volts(read_recording("a_raw.fif", offsets="keep"), offset)
    assert "up to 10 mV were kept" in said(read_recording(fif(volts=VOLTS + 0.01)))


def test_lost_stretches_are_kept_and_ruined_trials_dropped():
    volts = VOLTS.copy()
    volts[600:610], volts[2100:2400], volts[3500:4000, 0], volts[9, 1] = (
        np.nan,
        np.nan,
        np.nan,
        np.inf,
    )
    recording = read_recording(fif(volts=volts))
    assert recording.events == [EVENTS[0], EVENTS[2]]
    volts[2000:2500], volts[9, 1] = np.nan, np.nan
    assert_volts(recording, volts)
    assert "G1 (16 %)" in said(recording)
    assert "ruins them: 1 (1 of 'b')" in said(recording)


def test_a_stretch_marked_bad_drops_its_trial_and_is_no_label():
    events = [*EVENTS, (4.2, 0.5, "BAD_cable"), (8.0, 0.5, "badminton")]
    assert [e.label for e in read_recording(fif(events=events)).events] == ["a", "a", "badminton"]


def test_clipped_flat_and_lost_channels_are_reported():
    volts = noise(5000, 6).astype(float)
    volts[:, 0], volts[1000:, 1] = 0, np.nan
    volts[1000:2000, 2], volts[1000:1050, 3] = 1e-3, -1e-3
    recording = read_recording(fif(volts=volts))
    assert recording.channel_names == ["G1", "G4", "G5", "G6"]
    for words in ("drop: G1.", "G2 (mostly NaN)", "G3 (clipped", "as they are: G4 (0.98 %)."):
        assert words in said(recording)


def test_runs_are_joined_in_natural_order_and_a_trial_across_the_join_is_dropped():
    fif("run10_raw.fif", volts=2 * VOLTS[:, ::-1], names=NAMES[::-1], events=[(3.0, 1.0, "b")])
    fif("run2_raw.fif", events=[(1.0, 0.5, "a"), (9.5, 0.2, "a")])
    Path("run2_events.csv").write_text("onset,label\n2,x")
    Path("run10_events.csv").write_text("onset,label\n5,y")
    recording = read_recording("run*")
    expected = np.concatenate([VOLTS, 2 * VOLTS])
    expected[4750:4850] = expected[5000] = np.nan
    assert_volts(recording, expected)
    assert recording.events == [(1, 0.5, "a"), (13, 1, "b")]
    assert read_recording("run*", events="run*.csv").events == [(2, 0, "x"), (15, 0, "y")]
    with pytest.raises(UserError, match="1 files for 2 runs"):
        read_recording("run*", events="run2_events.csv")
    fif("run3_raw.fif", volts=VOLTS[:, :2])
    with pytest.raises(UserError, match="only one has G3"):
        read_recording("run*")


def test_subjects_are_not_joined_by_accident():
    for number in (1, 2):
        fif(f"sub{number}_raw.fif", volts=number * VOLTS)
    with pytest.raises(UserError, match=r"-m data\.subject=1,2"):
        read_recording("sub*.fif")
    assert_volts(read_recording("sub*.fif", subject=2), 2 * VOLTS)
    for patient in ("ab", "cd"):
        Path(patient, "ecog").mkdir(parents=True)
        fif(f"{patient}/ecog/a_raw.fif")
    with pytest.raises(UserError, match=r"-m data\.subject=ab,cd"):
        read_recording("*/ecog/*.fif")
    assert read_recording(["sub1_raw.fif", "sub2_raw.fif"]).duration_s == 20


def test_positions_from_a_table():
    Path("p.csv").write_text("Name;X (cm);Y (cm)\nG3;0,5;1\nG1;0;0\nG2;n/a;n/a\n")
    positions_mm = read_recording(fif(), positions="p.csv").positions_mm
    np.testing.assert_array_equal(positions_mm, [[0, 0, 0], [np.nan] * 3, [5, 10, 0]])


@given(
    rate_hz=st.sampled_from([250, 512, 1200, 1017.25]),
    gaps=st.dictionaries(st.integers(5, 2995), st.integers(1, 5000), max_size=3),
)
def test_gaps_are_found_in_exact_times(rate_hz, gaps):
    steps = np.ones(3000)
    steps[list(gaps)] += list(gaps.values())
    clock = fit_clock(Path("a"), 1e4 + np.cumsum(steps) / rate_hz)
    assert clock.measured_hz == rate_hz
    assert {
        round(b.at_s * rate_hz): round(b.gap_s * rate_hz) for b in clock.breaks(rate_hz)
    } == gaps


@pytest.mark.parametrize("ending", [".vhdr", ".edf"])
def test_a_large_file_is_written_and_read_in_flat_memory(monkeypatch, ending):
    monkeypatch.setattr("bci.core.recording.MEMORY_BYTES", 1 << 20)
    block = noise(1 << 13, 32)
    write_recording(Recording(block, 1000), f"warm{ending}")
    read_recording(f"warm{ending}")
    tracemalloc.start()
    try:
        write_recording(
            Recording.from_blocks(lambda: [block] * 64, 64 << 13, 32, 1000), f"a{ending}"
        )
        recording = read_recording(f"a{ending}")
        assert not recording.in_memory
        assert [abs(each - block).max() < 2e-9 for each in recording.blocks(1 << 13)] == [True] * 64
        assert tracemalloc.get_traced_memory()[1] < 32 * block.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "counts"}, "data.unit is 'counts'"),
        ({"rate_hz": 0}, "data.rate_hz is 0"),
        ({"time_axis": 2}, "from 0 to 1"),
        ({"offsets": "remov"}, "Did you mean 'remove'"),
        ({"label_names": ["a"]}, "Write it as"),
        ({"labels": "G9"}, "no channel is named 'G9'"),
        ({"exclude": "G*"}, "no good brain channel"),
        ({"events": "none.csv"}, "no file at none.csv. Check data.events"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(UserError, match=message):
        read_recording(fif(), **options)


def test_a_glob_does_not_join_subjects_with_short_names():
    for name in ("P01_run1", "P01_run2", "P02_run1"):
        np.save(f"{name}.npy", MICROVOLTS)
    with pytest.raises(UserError, match="subject=P01,P02"):
        read_recording("P*.npy", unit="uV", rate_hz=RATE)
    assert "2 runs" in said(read_recording("P*.npy", subject="P01", unit="uV", rate_hz=RATE))


def test_a_name_that_fif_cannot_hold_is_refused():
    with pytest.raises(UserError, match="ASCII channel names, and 'Ä1'"):
        write_recording(Recording(VOLTS, RATE, ["Ä1", "G2", "G3"]), "a_raw.fif")


def test_a_glob_passes_over_the_notes_beside_a_recording():
    fif()
    Path("Notes.txt").write_text("Grid placed at 9:30")
    assert_volts(read_recording("*"))
