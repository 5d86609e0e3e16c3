"""Clocks that drift, wander and skip, and XDF files whose other streams are broken or odd."""

import struct
from pathlib import Path

import numpy as np
import pytest
from files import layouts
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import CODES, MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.clock import find_pieces, fit_clock, times_bank
from bci.io.formats import open_source
from bci.io.reading import Options

STAMPS = 100 + np.arange(len(VOLTS)) / RATE
CUES = ("cues", "Markers", 0, [101, 108], [["a"], ["b"]], "")
EYES = ("eyes", "Gaze", 50, 100 + np.arange(400) / 50, np.full((400, 2), 0.5), "<x>y</x>")


def jitter_s(kind, count):
    rng = np.random.default_rng(0)
    if kind == "chunks":
        return np.repeat(rng.normal(0, 0.002, count // 25), 25)
    if kind == "stall":
        return np.interp(np.arange(count), [99_999, 100_000, 100_300], [0, 0.5, 0])
    return rng.normal(0, 0.003 * (kind == "samples"), count)


@pytest.mark.parametrize("kind", ["none", "samples", "chunks", "stall"])
@pytest.mark.parametrize("wander_s", [0, 0.02])
def test_a_wandering_clock_is_followed_through_jitter(kind, wander_s):
    indices = np.arange(600 * RATE)
    true_s = 1e4 + indices / 500.02 + wander_s * np.sin(indices / RATE / 40)
    stamps_s = true_s + jitter_s(kind, len(indices))
    clock = fit_clock(Path("a"), stamps_s, 0.02)
    assert not clock.breaks(RATE)
    assert abs(clock.stored_s(true_s, RATE) * RATE - indices).max() < (1 if wander_s else 0.3)
    assert np.all(np.diff([piece.start for piece in find_pieces(times_bank(stamps_s))]) > 0)


def test_gaps_are_found_at_the_edges_of_blocks():
    steps = np.ones(300_000)
    places = [131_071, 131_072, 131_073, 131_074, 262_145]
    steps[places] += 2
    clock = fit_clock(Path("a"), np.cumsum(steps) / 1000)
    assert [(round(at * 1000), round(gap * 1000)) for at, gap, _ in clock.breaks(1000)] == [
        (at, 2) for at in places
    ]


def test_a_short_dropped_chunk_is_a_gap():
    kept = np.r_[:2500, 2504 : len(VOLTS)]
    path = layouts.xdf([layouts.xdf_signal(STAMPS[kept], MICROVOLTS[kept]), CUES])
    recording, expected = read_recording(path), VOLTS.copy()
    expected[2500:2504] = np.nan
    assert_volts(recording, expected)
    assert recording.events == [(1, 0, "a"), (8, 0, "b")]
    assert open_source(path, Options()).span[:2] == pytest.approx((100, 110))


@pytest.mark.parametrize(("length", "sigma_s"), [(10, 0), (999, 0.001)])
def test_a_chunk_out_of_order_is_put_back(length, sigma_s):
    a, b, c = 999, 999 + length, 999 + 2 * length
    order = np.r_[:a, b:c, a:b, c : len(VOLTS)]
    stamps = STAMPS + np.random.default_rng(0).normal(0, sigma_s, len(STAMPS))
    recording = read_recording(layouts.xdf([layouts.xdf_signal(stamps[order], MICROVOLTS[order])]))
    assert_volts(recording)
    assert "out of order" in said(recording)


def patched_eyes(old, new):
    content = layouts.xdf([layouts.xdf_signal(), CUES, EYES]).read_bytes()
    at = content.index(b"<name>eyes") - 20
    assert old in content[at:]
    Path("a.xdf").write_bytes(content[:at] + content[at:].replace(old, new, 1))
    return "a.xdf"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<x>y", b"<x>&"),
        (b"count>2", b"count>0"),
        (b"count>2", b"count>3"),
        (b"double64", b"float128"),
        (struct.pack("<Bd", 8, 101), struct.pack("<Bd", 8, np.nan)),
        (struct.pack("<Bd", 8, 101), struct.pack("<Bd", 0, 101)),
    ],
)
def test_a_broken_stream_matters_only_if_it_is_asked_for(old, new):
    recording = read_recording(patched_eyes(old, new))
    assert_volts(recording)
    assert len(recording.events) == 2 and "cannot be read, left out: 'eyes'" in said(recording)
    for key in ("stream", "labels"):
        with pytest.raises(UserError, match=r"'eyes'|0 channels"):
            read_recording("a.xdf", **{key: "eyes"})


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"<x>y", b"<x>\x01"), (b"400</sample", b"4.0<<sample"), (b"srate>50", b"srate>  ")],
)
def test_an_odd_header_or_footer_is_read(old, new):
    recording = read_recording(patched_eyes(old, new))
    assert len(recording.events) == 2 and "cannot be read" not in said(recording)


def test_code_pages_repeated_names_and_streams_without_a_rate():
    twin = ("G1", "Force", RATE, STAMPS, CODES[:, None], "")
    path = layouts.xdf([layouts.xdf_signal(), (*CUES[:4], [["d?but"], ["fin\0"]], ""), twin])
    path.write_bytes(path.read_bytes().replace(b"d?but", b"d\xe9but").replace(b">G3<", b">G\xe9<"))
    recording = read_recording(path)
    assert_volts(recording)
    assert recording.channel_names == [*NAMES[:2], "Gé"]
    assert [event.label for event in recording.events] == ["début", "fin"]
    assert not read_recording(layouts.xdf([layouts.xdf_signal(), (*EYES[:2], 0, *EYES[3:])])).events


@given(data=st.data())
@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # Of a corrupted value.
def test_a_corrupted_xdf_file_gives_a_result_or_a_refusal(data):
    cues = (*CUES[:3], STAMPS[[3, 9]], *CUES[4:])
    path = layouts.xdf([cues, layouts.xdf_signal(STAMPS[:20], MICROVOLTS[:20])])
    path.write_bytes(data.draw(corrupted(path.read_bytes())))
    result_or_refusal(lambda: read_recording(path, check_amplitude=False).volts)
