"""One recording that is split over several files."""

from datetime import date, time
from itertools import pairwise
from pathlib import Path

import edfio
import numpy as np
import pytest
from files import layouts
from files.intan_files import full, pulses, simple
from files.layouts import said

from bci import UserError, read_recording
from bci.core.events import Event
from bci.core.source import Bank, Channel, Loss, Source, Span, retimed
from bci.io.parts import join_parts

N = 128 * 100
STARTS = [1000, 3700, 9000, 11_000]
TRIALS = [(start / 1000, 0.5, "1") for start in STARTS]
EDGES = [0, 3840, 6400, 8960, N]  # A trial spans the first seam, and the third part has none.


def split(made, edges=EDGES, name="rec_{}.rhd"):
    return [made.part(*span).write(name.format(n)) for n, span in enumerate(pairwise(edges))]


def cued(first=0):
    return simple(N, [pulses(N, STARTS, 500)], stamps=first + np.arange(N))


def assert_whole(recording, made, events=TRIALS):
    np.testing.assert_allclose(recording.volts, made.volts, rtol=1e-6)
    assert recording.events == events


@pytest.mark.parametrize("first", [0, -5000, 2**31 - 5000])
def test_parts_are_one_recording_in_the_order_of_their_clock(first):
    files = split(made := cued(first))
    assert_whole(read_recording("rec_*"), made)
    shuffled = read_recording([files[n] for n in (2, 0, 3, 1)], labels="DIGITAL-IN-00")
    assert_whole(shuffled, made)
    assert shuffled.origin.files == tuple(files)
    assert "4 files were read as one recording" in said(shuffled)
    assert "assumed" not in said(shuffled)


def test_ten_trials_at_a_fixed_pace_in_two_files_need_no_key():
    starts = range(1000, 40_000, 4000)
    split(made := simple(40_960, [pulses(40_960, starts, 2000)]), [0, 20_480, 40_960])
    assert_whole(read_recording("rec_*"), made, [(at / 1000, 2, "1") for at in starts])


def test_a_short_gap_is_lost_samples_and_a_long_one_or_an_overlap_makes_runs():
    (made := cued()).part(0, 6400).write("a.rhd")
    gap = read_recording(["a.rhd", made.part(6528, N).write("b.rhd")])
    expected = made.volts
    expected[6400:6528] = np.nan
    np.testing.assert_allclose(gap.volts, expected, rtol=1e-6)
    assert gap.events == TRIALS
    for start in (6272, 7680):
        runs = read_recording(["a.rhd", made.part(start, N).write("b.rhd")])
        assert "2 runs were joined" in said(runs)
        assert runs.n_samples == 6400 + N - start
    made.part(6400, N).write("b.rhd")
    assert "2 runs were joined" in said(read_recording("?.rhd", join_parts=False))


def test_two_split_recordings_whose_clocks_both_start_at_zero_stay_apart():
    one, two = cued(), cued()
    two.signals["amplifier"] = two.signals["amplifier"][::-1]
    split(one, name="a_{}.rhd"), split(two, name="b_{}.rhd")
    Path("a.csv").write_text("onset,label\n7,x\n")
    Path("b.csv").write_text("onset,label\n5,y\n")
    recording = read_recording("*.rhd", events="?.csv")
    expected = np.vstack([one.volts, two.volts])
    expected[N] = np.nan
    np.testing.assert_allclose(recording.volts, expected, rtol=1e-6)
    assert recording.events == [(7, 0, "x"), (17.8, 0, "y")]


def test_one_events_file_for_the_whole_or_one_for_each_part():
    files = split(made := cued())
    rows = [f"{onset_s},0.5,1\n" for onset_s, _, _ in TRIALS]
    Path("all.csv").write_text("".join(["onset,duration,label\n", *rows]))
    assert_whole(read_recording(files, events="all.csv"), made)
    own = ["1,0.5,1\n3.7,0.5,1\n", "", "", "0.04,0.5,1\n2.04,0.5,1\n"]
    for n, text in enumerate(own):
        Path(f"rec_{n}.csv").write_text(f"onset,duration,label\n{text}")
        np.save(f"rec_{n}.npy", made.signals["digitalin"][EDGES[n] : EDGES[n + 1], 0])
    for ending in ("csv", "npy"):
        tables = [file.with_suffix(f".{ending}") for file in files]
        assert_whole(read_recording(files[::-1], events=tables[::-1]), made)
    with pytest.raises(
        UserError, match=r"2 files for 1 run\. Give one for each run or for each of"
    ):
        read_recording(files, events="rec_[01].csv")


def test_targets_at_another_rate_run_on_and_a_last_file_may_be_empty():
    made = full()
    whole = read_recording(made.write(), targets="A-AUX1")
    split(made, [0, 640, 1920])
    Path("rec_2.rhd").write_bytes(made.header())
    parts = read_recording("rec_*", targets="A-AUX1")
    np.testing.assert_array_equal(parts.targets.values, whole.targets.values)
    assert "Files without samples: rec_2.rhd" in said(parts)


def test_a_part_alone_says_where_the_recording_goes_on():
    files = split(cued())
    assert "continues in rec_2.rhd" in said(read_recording(files[1]))
    cued().write("rec_4.rhd")
    assert "continues" not in said(read_recording(files[3]))


def edf_part(path, second, microvolts, events):
    signals = [edfio.EdfSignal(microvolts, 200, label="G1", physical_dimension="uV")]
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=date(2020, 1, 1)),
        starttime=time(12, 0, second),
        annotations=[edfio.EdfAnnotation(*event) for event in events],
    ).write(path)


def test_edf_parts_join_on_whole_seconds_with_a_note():
    microvolts = np.random.default_rng(0).normal(0, 30, 2000)
    edf_part("a.edf", 0, microvolts[:1000], [(1, 1, "a"), (4.5, 0.5, "b")])
    edf_part("b.edf", 5, microvolts[1000:], [(0, 0.75, "b")])
    recording = read_recording("?.edf")
    np.testing.assert_allclose(recording.volts[:, 0], microvolts * 1e-6, atol=1e-8)
    assert recording.events == [(1, 1, "a"), (4.5, 1.25, "b")]
    assert "only to 1 s" in said(recording)
    edf_part("b.edf", 0, microvolts[1000:], [])
    assert "2 runs were joined" in said(read_recording("?.edf"))


def test_xdf_parts_with_a_cue_stream_that_is_still_in_one_of_them():
    stamps = 100 + np.arange(5000) / layouts.RATE
    for name, (a, b) in zip("abc", pairwise([0, 2200, 3000, 5000]), strict=True):
        codes = layouts.CODES[a:b:5, None]
        cue = ("cue", "Misc", layouts.RATE / 5, stamps[a:b:5], codes, "")
        layouts.xdf([layouts.xdf_signal(stamps[a:b], layouts.MICROVOLTS[a:b]), cue], f"{name}.xdf")
    for labels in ("cue", "auto"):
        recording = read_recording(["c.xdf", "a.xdf", "b.xdf"], labels=labels)
        layouts.assert_volts(recording)
        assert recording.events == layouts.CODE_EVENTS


def test_text_parts_of_which_one_has_no_word_in_its_label_column():
    header, *rows = layouts.signal_text(5000).splitlines()
    rows = [
        f"{row},{' ab'[int(code)].strip()}" for row, code in zip(rows, layouts.CODES, strict=True)
    ]
    for name, (a, b) in zip("abc", pairwise([0, 2200, 3000, 3400]), strict=True):
        layouts.csv("\n".join([f"{header},cue", *rows[a:b], ""]), f"{name}.csv")
    for labels in ("cue", "annotations"):
        recording = read_recording("?.csv", labels=labels)
        layouts.assert_volts(recording, layouts.VOLTS[:3400])
        assert recording.events == layouts.EVENTS[:2]


def source(start_s, gain=1.0, marks=(), delay_s=0.0, **details):
    """Two seconds that hold their own time, and a slow channel on a clock of its own."""
    values = (start_s + np.arange(200)[:, None] / 100) / gain
    signal = Bank(100, 200, 1, lambda start, stop, columns: values[start:stop])
    slow = Bank(10, 15, 1, lambda a, b, columns: np.zeros((b - a, 1)), lambda s: s + delay_s)
    channels = [Channel("G1", signal, 0, gain), Channel("cue", slow, 0, kind="stim")]
    span = Span(start_s, start_s + 2)
    return Source(Path(f"{start_s}"), "any", channels, list(marks), span=span, **details)


def test_gains_clocks_losses_and_the_recorders_own_marks_carry_over():
    marks = [Event(0, 0, "New Segment/"), Event(1, 0, "go")]
    later = source(2, gain=0.5, marks=marks, delay_s=0.3, losses=[Loss(0.5, 0.6)])
    (whole,) = join_parts([source(0, delay_s=0.1), later])
    signal, slow = (channel.bank for channel in whole.channels)
    np.testing.assert_allclose(signal.read(150, 400, [0])[:, 0], np.arange(150, 400) / 100)
    assert retimed([Event(1.4, 0.1, "x")], slow.to_stored) == [(1.5, 0.8, "x")]
    assert (whole.marks, whole.losses, whole.breaks) == ([(3, 0, "go")], [(2.5, 2.6, None)], [])


def test_the_comments_of_a_part_without_triggers_do_not_become_labels():
    codes, notes = [Event(1, 0, "1")], [Event(0.5, 0, "coughs")]
    first = source(0, marks=codes, mark_sets={"Trigger": codes, "Note": notes})
    (whole,) = join_parts([first, source(2, marks=notes, mark_sets={"Note": notes})])
    assert whole.marks == codes
    assert whole.mark_sets["Note"] == [*notes, (2.5, 0, "coughs")]
    first.mark_sets.pop("Note")
    later = source(2, marks=notes, mark_sets={"Note": notes})
    assert join_parts([first, later])[0].marks == codes
