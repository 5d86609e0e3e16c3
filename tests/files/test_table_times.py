"""Columns of time and of sample numbers in a signal table, and the tables' seeded properties."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from files import layouts
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, csv, said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.core.source import Source
from bci.io.events_table import read_events_table
from bci.io.formats import open_source
from bci.io.positions import place_electrodes
from bci.io.reading import Options

KEPT = np.delete(np.arange(600), range(300, 305))
WITH_GAP = np.where(np.isin(np.arange(600), KEPT)[:, None], VOLTS[:600], np.nan)
EVENING = datetime(2024, 3, 5, 23, 59, 59)


def table(title, cells, rows=KEPT, above=""):
    lines = (
        f"{cell},{a},{b},{c}\n" for cell, (a, b, c) in zip(cells, MICROVOLTS[rows], strict=True)
    )
    return csv(f"{above}{title},G1_uV,G2_uV,G3_uV\n{''.join(lines)}")


def clock(times_s, form):
    return [(EVENING + timedelta(seconds=float(at_s))).strftime(form) for at_s in times_s]


@pytest.mark.parametrize(
    ("title", "form"),
    [
        ("time", "%H:%M:%S.%f"),
        ("Timestamp", "%Y-%m-%dT%H:%M:%S.%fZ"),
        ("date,clock", "%d.%m.%Y,%I:%M:%S.%f %p"),
        ("time", "%M:%S.%f"),
    ],
)
def test_the_time_of_day_gives_the_rate_and_the_gaps_past_midnight(title, form):
    recording = read_recording(table(title, clock(KEPT / RATE, form)))
    assert_volts(recording, WITH_GAP)
    assert recording.events == []


def test_whole_seconds_need_the_rate_and_show_no_false_gap():
    path = table("time", clock(np.arange(3100) / RATE + 0.3, "%H:%M:%S"), range(3100))
    with pytest.raises(UserError, match=r"data\.rate_hz"):
        read_recording(path)
    assert_volts(read_recording(path, rate_hz=RATE), VOLTS[:3100])


@pytest.mark.parametrize("counts", [KEPT + 7, KEPT % 256])
def test_a_counter_shows_lost_samples_and_a_comment_the_rate(counts):
    above = "% Recorded on the bench, day 2\n// Sampling rate: 500 Hz\n"
    assert_volts(read_recording(table("Sample Index", counts, above=above)), WITH_GAP)


def test_a_counter_that_starts_again_shows_no_gap():
    recording = read_recording(table("sample", np.arange(600) % 250, range(600)), rate_hz=RATE)
    assert_volts(recording, VOLTS[:600])


def test_a_packet_out_of_order_is_put_back():
    rows = np.r_[:100, 110:120, 100:110, 120:600]
    assert_volts(read_recording(table("time_s", rows / RATE, rows)), VOLTS[:600])


def test_a_clock_that_is_set_back_keeps_the_rate_and_the_events():
    times_s = np.arange(1500) / RATE - 0.02 * (np.arange(1500) >= 700)
    events = csv("onset,label\n0.5,a\n1.98,b\n", "e.csv")
    recording = read_recording(table("time_s", times_s, range(1500)), events=events)
    assert_volts(recording, VOLTS[:1500])
    assert [event.onset_s for event in recording.events] == pytest.approx([0.5, 2])
    assert "Steps back in the time column, of up to 20 ms: 1" in said(recording)
    with pytest.raises(UserError, match="Time runs backwards"):
        read_recording(table("time_s", np.arange(1500) % 1000 / RATE, range(1500)))


def test_the_time_column_gives_the_span():
    span = open_source(table("time_ms", 5000 + 2 * KEPT), Options()).span
    assert span[:2] == pytest.approx((5, 6.2))


@st.composite
def saved(draw, rows):
    """Return a table's bytes in one of the ways in which people save it."""
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]))
    header, *body = (
        separator.join(c if isinstance(c, str) else f"{c:.4f}".replace(".", mark) for c in row)
        for row in rows
    )
    header = draw(st.sampled_from([str, str.upper, str.title]))(header)
    above = draw(
        st.sampled_from(
            [[], ["Patient 3, day 2", ""], ["# bench"], ["Start,today", "Run,3"], ["% v2", "%"]]
        )
    )
    above = [line.replace(",", separator) for line in above]
    body.insert(draw(st.integers(0, len(body))), draw(st.sampled_from(["", separator * 2])))
    content = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*above, header, *body, ""])
    return content.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


def numbers(low, high):
    return st.integers(low * 10**4, high * 10**4).map(lambda whole: whole / 10**4)


def events_in(content):
    return read_events_table(csv(content), None, None, RATE, 100, Options()).events


def positions_in(content):
    channels = open_source(layouts.npz(), Options()).channels
    for channel, name in zip(channels, NAMES, strict=True):
        channel.name = name
    place_electrodes(Source(csv(content), "", channels), csv(content), Options())
    return [channel.position_mm for channel in channels]


@given(data=st.data(), values=st.lists(st.tuples(numbers(-999, 999), numbers(-9, 9)), min_size=4))
def test_a_written_signal_table_reads_back(data, values):
    rows = [("time (s)", "A (uV)", "B (uV)"), *((n / RATE, *row) for n, row in enumerate(values))]
    channel, _ = open_source(csv(data.draw(saved(rows))), Options()).channels
    assert (channel.name, channel.volts, channel.bank.rate_hz) == ("A", 1e-6, RATE)
    assert list(map(tuple, channel.bank.read(0, len(values), [1, 2]))) == values


@given(
    data=st.data(),
    events=st.lists(
        st.tuples(
            numbers(0, 90), numbers(0, 9), st.sampled_from(["a", "öffnen", "left hand", "7"])
        ),
        min_size=1,
    ),
)
def test_a_written_events_table_reads_back(data, events):
    assert events_in(data.draw(saved([("onset", "duration", "label"), *events]))) == events


@given(data=st.data(), places=st.lists(st.tuples(*[numbers(-90, 90)] * 2), min_size=3, max_size=3))
def test_a_written_positions_table_reads_back(data, places):
    rows = [
        (name.lower(), *at, float(n))
        for n, (name, at) in enumerate(zip(NAMES, places, strict=True))
    ]
    content = data.draw(saved([("name", "x", "y_mm", "z"), *data.draw(st.permutations(rows))]))
    assert positions_in(content) == [list(row[1:]) for row in rows]


@pytest.mark.parametrize(
    ("content", "read"),
    [
        (layouts.signal_text(30), lambda each: read_recording(csv(each), check_amplitude=False)),
        ("onset,duration,label\n1.0,0.5,fist\n4.25,1.0,öffnen\n7.0,0.5,fist\n", events_in),
        ("name,x,y,z (mm)\nG1,0,0,1.5\nG2,10,0,1.5\nG3,20,-5,2\n", positions_in),
    ],
    ids=["signal", "events", "positions"],
)
@given(data=st.data())
def test_a_corrupted_table_gives_a_result_or_a_refusal(content, read, data):
    spoilt = data.draw(corrupted(content.encode(), 40))
    result_or_refusal(lambda: read(spoilt))
