import re

import numpy as np
import pytest
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import csv, said
from files.openbci_files import N_EXG, RATES_HZ, START_S, microvolts, session, text, write
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording


def assert_samples(recording, board, n_samples, lost=()):
    expected = 1e-6 * microvolts(board, n_samples)
    expected[list(lost)] = np.nan
    assert recording.rate_hz == RATES_HZ[board]
    assert recording.channel_names == [f"EXG Channel {n}" for n in range(N_EXG[board])]
    np.testing.assert_allclose(recording.volts, expected, rtol=1e-6)


def test_no_header_a_first_row_of_zeros_and_the_time_of_day():
    lines = text(session("cyton", 300), 5).splitlines()
    lines[4] = ",".join(["0.0"] * 24)
    lines[5:] = [re.sub(r", 0\.0, \S+( \S+)$", r",\1", line) for line in lines[5:]]
    recording = read_recording(csv("\n".join([*lines, ""]), "a.txt"))
    assert_samples(recording, "cyton", 300)
    assert recording.events == []


@given(
    board=st.sampled_from(list(N_EXG)),
    version=st.sampled_from([3, 4, 5, 6]),
    burst=st.sampled_from([1, 2, 10]),
    packets=st.tuples(st.integers(10, 110), st.integers(0, 30)),
)
def test_a_written_file_reads_back_with_its_lost_packets(board, version, burst, packets):
    # A Ganglion's packet holds two samples, but for that which starts firmware 2's turn.
    edges = 2 * np.cumsum(packets)
    lost = range(*(edges - ((edges <= 200) & (board == "ganglion"))))
    path = write(session(board, 300, lost, burst, version=version), version)
    assert_samples(read_recording(path, check_amplitude=False), board, 300, lost)


@pytest.mark.parametrize("board", ["cyton", "daisy", "ganglion 3"])
def test_brainflow_is_told_by_its_columns_and_its_rate_by_its_times(board):
    n_samples = 5 * RATES_HZ[board]
    columns = session(board, n_samples, lost=[100, 101], burst=4, clock=1.002)
    assert_samples(
        read_recording(write(columns, "brainflow", "a.csv")), board, n_samples, [100, 101]
    )


def test_another_table_of_that_width_is_not_taken_for_brainflow():
    content = text(session("cyton", 50), "brainflow").replace("\t193.0", "\t7.0")
    with pytest.raises(UserError, match="does not state its sampling rate"):
        read_recording(csv(content))


@pytest.mark.parametrize(
    ("version", "change"),
    [
        (4, lambda content: re.sub(r"(?<!:\d\d)(?<=\d)\.(?=\d)", ",", content)),
        (6, lambda content: re.sub(r"(?<=\d)\.", ",", content.replace(", ", ";"))),
        (6, lambda content: content.replace(", ", "\t").replace("\n", "\r\n").encode("utf-16")),
        (6, lambda content: content + "44.0, 12.5, 1"),
    ],
)
def test_decimal_commas_a_spreadsheets_copy_and_a_cut_last_row(version, change):
    content = change(text(session("cyton", 300), version))
    assert_samples(read_recording(csv(content, "a.txt")), "cyton", 300)


@pytest.mark.parametrize("version", [5, 6])
def test_markers_and_digital_inputs_give_labels_after_a_loss(version):
    columns = session("cyton", 2000, lost=range(100, 105))
    for start in (495, 995, 1495):
        columns["pin"][start : start + 125] = 1
    events = read_recording(write(columns, version)).events
    assert [event[:2] for event in events] == [(2, 0.5), (4, 0.5), (6, 0.5)]
    columns["marker"][[745, 1245]] = 1, 2
    assert read_recording(write(columns, version)).events == [(3, 0, "1"), (5, 0, "2")]
    assert len(read_recording("a.txt", labels="Digital Channel 3*").events) == 3


def test_the_times_show_whole_turns_but_no_gap_in_a_stall_or_a_wrong_index():
    columns = session("cyton", 3000, lost=range(1500, 1759), burst=120)
    columns["time_s"][480:720] = columns["time_s"][720]
    columns["index"][[0, 1000]] = 74, 3
    recording = read_recording(write(columns, 6))
    assert "Gaps, filled with lost samples: 1, 1.04 s in all." in said(recording)
    assert np.flatnonzero(np.isnan(recording.volts[:, 0])).tolist() == list(range(1500, 1750))


def test_events_on_the_hosts_clock_follow_its_drift():
    path = write(session("ganglion 3", 4000, clock=1.005), 6)
    events = csv(f"onset,label\n{START_S + 1.005 * 17},a\n", "e.csv")
    assert read_recording(path, events=events).events[0].onset_s == pytest.approx(17, abs=1e-3)


def test_a_railed_channel_is_left_out():
    columns = session("cyton", 300)
    columns["exg"][:, 7] = -187500.02
    recording = read_recording(write(columns, 4))
    assert recording.n_channels == 7
    assert "marked bad: EXG Channel 7" in said(recording)


def test_a_rate_that_the_times_contradict_is_refused():
    path = write(session("daisy", 700), 4, rate_hz=250)
    with pytest.raises(UserError, match="give 125 samples a second, but its header states 250"):
        read_recording(path)
    assert_samples(read_recording(path, rate_hz=125), "daisy", 700)


@pytest.mark.parametrize("version", [4, 6])
@given(data=st.data())
def test_a_corrupted_file_gives_a_result_or_a_refusal(version, data):
    content = data.draw(corrupted(text(session("cyton", 40), version).encode(), 500))
    result_or_refusal(lambda: read_recording(csv(content, "a.txt"), check_amplitude=False))


def test_files_that_the_gui_split_are_one_recording_on_one_clock():
    columns = session("ganglion 3", 4000, lost=range(2500, 2520), clock=1.005)
    for number, part in enumerate((slice(2000), slice(2000, None))):
        write({name: values[part] for name, values in columns.items()}, 6, f"part{number}.txt")
    rows = "".join(f"{START_S + 1.005 * at_s},a\n" for at_s in (5, 17, 30))
    recording = read_recording("part*.txt", events=csv(f"onset,label\n{rows}", "e.csv"))
    assert_samples(recording, "ganglion 3", 4000, range(2500, 2520))
    assert [event.onset_s for event in recording.events] == pytest.approx([5, 17], abs=3e-3)
