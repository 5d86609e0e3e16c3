"""Blackrock and Ripple files as their recorders leave them."""

import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files.blackrock_files import (
    ANALOG,
    FRONT_END,
    GRID,
    PTP_ZERO,
    comment,
    counts,
    digital,
    nev,
    nsx,
    nsx_2_1,
    ptp,
    ptp_nev,
    spike,
)
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.formats import open_source
from bci.io.reading import Options

COUNTS = counts(10_000)
TICKS = 30  # In a sample.


def assert_counts(recording, expected=COUNTS):
    np.testing.assert_allclose(recording.volts, expected * 0.25e-6, rtol=1e-6, atol=1e-13)


def lost(values, at, count):
    return np.insert(values.astype(float), [at] * count, np.nan, axis=0)


def placed(recording):
    return [(round(e.onset_s * recording.rate_hz), e.label) for e in recording.events]


@pytest.mark.parametrize("version", [(2, 2), (2, 3), (3, 0)])
def test_values_and_events_are_those_that_neo_reads(version):
    from neo.rawio import BlackrockRawIO

    uneven = (4, b"G4", (-2048, 2047, -1000, 3000, b"uV"))
    path = nsx([(600, counts(3000, 4))], version=version, electrodes=[*GRID, uneven])
    nev([spike(700), digital(30_600, 7), digital(45_600, 65, 129)], version=version)
    peer = BlackrockRawIO(str(path))
    peer.parse_header()
    expected = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(), "float64") * 1e-6
    np.testing.assert_allclose(read_recording(path).volts, expected, rtol=1e-6, atol=1e-13)
    for index, title in enumerate(peer.header["event_channels"]["name"][:2]):
        (stamp,), _, (label,) = peer.get_event_timestamps(0, 0, index)
        onset_s = stamp / 30_000 - peer.get_signal_t_start(0, 0, 0)
        assert read_recording(path, labels=title).events == [(pytest.approx(onset_s), 0, label)]
    for file in vars(peer).get("_nsx_fids", {}).values():
        file.close()


def test_version_2_1_takes_its_gains_from_the_nev():
    path = nsx_2_1(np.c_[COUNTS, COUNTS[:, 0]], [1, 2, 3, 129])
    with pytest.raises(UserError, match="states no voltage unit"):
        read_recording(path)
    nev([digital(30_000, 1)], version=(2, 1), nanovolts={1: 250, 2: 250, 3: 250, 129: 21516})
    recording = read_recording(path)
    assert_counts(recording)
    assert (recording.channel_names[0], placed(recording)) == ("chan1", [(1000, "1")])
    analog = read_recording(path, "ainp1", check_amplitude=False)
    np.testing.assert_allclose(analog.volts[:, 0], COUNTS[:, 0] * 5 / 32767, rtol=1e-5)


@pytest.mark.parametrize("wander_s", [0, 0.004])
def test_events_go_to_the_sample_taken_at_their_time(wander_s):
    times_s = np.arange(60_000) * 1.0005e-3
    times_s += wander_s * np.sin(times_s / 4) + np.random.default_rng(0).normal(0, 1e-6, 60_000)
    samples = [0, 2000, 19_000, 31_007, 59_000, 59_999]
    ptp_nev([digital(times_s[at], 1) for at in samples])
    recording = read_recording(ptp(times_s, counts(60_000)))
    assert (recording.rate_hz, recording.n_samples) == (1000, 60_000)
    assert placed(recording) == [(at, "1") for at in samples]


@pytest.mark.parametrize("n_lost", [1, 3, 700])
def test_a_gap_in_the_stamps_is_kept_as_lost_samples(n_lost):
    times_s = np.r_[:2000, 2000 + n_lost : 10_000 + n_lost] / 1000
    ptp_nev([digital(times_s[7000], 1)])
    recording = read_recording(ptp(times_s, COUNTS))
    assert_counts(recording, lost(COUNTS, 2000, n_lost))
    assert placed(recording) == [(7000 + n_lost, "1")]


def test_stamps_that_come_late_or_wild_or_out_of_order():
    times_s = np.arange(10_000) / 1000
    late = times_s.copy()
    late[500:504] = late[504] - 1e-5
    assert_counts(read_recording(ptp(late, COUNTS)))
    for wild_s in (-1e6, 1e6):
        expected = COUNTS.astype(float)
        expected[3000] = np.nan
        wild = np.where(np.arange(10_000) == 3000, wild_s, times_s)
        assert_counts(read_recording(ptp(wild, COUNTS)), expected)
    order = np.r_[:100, 101, 100, 102:5000, 7000:7100, 5000:7000, 7100:10_000]
    recording = read_recording(ptp(times_s[order], COUNTS[order]))
    assert_counts(recording)
    assert "put back by their times: 2" in said(recording)


def test_the_stamps_of_a_long_file_take_flat_memory(monkeypatch):
    monkeypatch.setattr("bci.io.formats.spool._IN_MEMORY_BYTES", 1)
    times_s = np.r_[:2_000_000, 2_000_002:3_000_000] / 30_000.3
    path = ptp(times_s, np.zeros((len(times_s), 1), int), "a.ns6", period=1, electrodes=GRID[:1])
    tracemalloc.start()
    try:
        ((at_s, gap_s, _),) = open_source(path, Options()).breaks
        assert tracemalloc.get_traced_memory()[1] < 0.75 * times_s.nbytes
    finally:
        tracemalloc.stop()
    assert (round(at_s * 30_000), round(gap_s * 30_000)) == (2_000_000, 2)


def test_a_nev_with_packets_out_of_order_unknown_or_cut():
    packets = [digital(60_000, 1), spike(90_000), (0, 0xFFF9, b"\1"), digital(150_000, 2)]
    packets += [comment(149_700, b"cue"), (2**32 - 1, 0, b"\1\0\1"), digital(240_000, 1)]
    path = nev([*packets, digital(241_000, 0), digital(250_000, 9, 64), digital(270_000, 3)])
    path.write_bytes(path.read_bytes()[:-50])
    recording = read_recording(nsx([(0, COUNTS)]))
    assert_counts(recording)
    assert recording.events == [(2, 0, "1"), (5, 0, "2"), (8, 0, "1")]
    assert read_recording("a.ns2", labels="comments").events == [(4.99, 0, "cue")]


def test_comments_in_either_character_set_and_a_nev_of_another_version():
    texts = [(b"d\xe9but\0left over", 0), ("握る".encode("utf-16-le"), 1), ("café".encode(), 0)]
    nev([comment(n * 10**9, *t) for n, t in enumerate(texts, 1)], "s.1.NEV", (3, 0), 10**9)
    recording = read_recording(nsx([(0, COUNTS)], "S.1.ns2"))
    assert placed(recording) == [(1000, "début"), (2000, "握る"), (3000, "café")]


def test_a_nev_that_is_absent_or_broken_does_not_stop_the_signal():
    assert "no a.nev beside" in said(read_recording(nsx([(0, COUNTS)])))
    for content in (b"", bytes(400)):
        Path("a.nev").write_bytes(content)
        assert "events were left out: a.nev" in said(read_recording("a.ns2"))


def test_names_and_auxiliary_inputs():
    electrodes = [(1, b"G1", FRONT_END), (129, b"G2\0\x10\0\x02", FRONT_END)]
    electrodes += [(257, b"G3", (*FRONT_END[:4], b"\xb5V\0x")), (257, b"Mic", ANALOG)]
    electrodes += [(10_241, b"Grip", FRONT_END)]
    values = np.c_[COUNTS, COUNTS[:, :2]]
    recording = read_recording(nsx([(0, values)], "NAMES.NS2", electrodes=electrodes))
    assert_counts(recording)
    assert recording.channel_names == ["G1", "G2", "G3"]
    assert "Left out of the signal: Mic, Grip" in said(recording)
    converted = [(1, b"G1", ANALOG), (2, b"G2", ANALOG), (129, b"x", ANALOG)]
    recording = read_recording(nsx([(0, COUNTS)], electrodes=converted), check_amplitude=False)
    assert recording.channel_names == ["G1", "G2"]


def test_pauses_and_packets_that_follow_on_or_were_swapped():
    parts = [(0, 1000), (2000, 3000), (1000, 2000), (3000, 4000)]
    packets = [(a * TICKS, COUNTS[a:b]) for a, b in parts]
    packets += [(0, COUNTS[:0]), (4200 * TICKS, COUNTS[4000:6000]), (60_000 * TICKS, COUNTS[6000:])]
    nev([digital(500 * TICKS, 1), digital(62_000 * TICKS, 2)])
    recording = read_recording(nsx(packets))
    assert_counts(recording, lost(lost(COUNTS, 6000, 1000), 4000, 200))
    assert placed(recording) == [(500, "1"), (9200, "2")]


def test_events_on_both_sides_of_a_clock_reset():
    path = nsx([(0, COUNTS[:6000]), (0, COUNTS[6000:])])
    nev([digital(30_000, 1), spike(170_000), spike(10), digital(60_000, 2)])
    assert placed(read_recording(path)) == [(1000, "1"), (8000, "2")]
    nev([digital(30_000, 1), comment(0, b"critical load restart"), digital(60_000, 2)])
    assert placed(read_recording(path)) == [(1000, "1"), (8000, "2")]
    # Only the first segment lasts 5 s, but either could hold an event at 2 s.
    nev([digital(30_000, 1), digital(150_000, 2)])
    assert [e.onset_s for e in open_source(path, Options()).marks] == [1, 5]
    nev([digital(60_000, 1)])
    recording = read_recording(path)
    assert not recording.events and "1 event could not be matched" in said(recording)


@pytest.mark.parametrize("stamp", [0, 9_000_000])
def test_the_lone_sample_before_the_clock_is_synchronised(stamp):
    nev([spike(stamp), digital(30_120, 1)])
    recording = read_recording(nsx([(stamp, COUNTS[:1]), (120, COUNTS)]))
    assert_counts(recording)
    assert placed(recording) == [(1000, "1")]


def test_stamps_that_wrap():
    start = 2**32 - 3000 * TICKS
    nev([digital(start + 30_000, 1), digital(4000 * TICKS, 2)])
    for packets in ([(start, COUNTS)], [(start, COUNTS[:5000]), (2000 * TICKS, COUNTS[5000:])]):
        recording = read_recording(nsx(packets))
        assert_counts(recording)
        assert placed(recording) == [(1000, "1"), (7000, "2")]


@pytest.mark.parametrize("first", [1, 2])
@pytest.mark.parametrize("declared", [0, 4000])
def test_a_count_that_a_crash_left_unwritten(declared, first):
    values = COUNTS.copy()
    values[declared, 0] = first  # A 1 looks like the flag of another packet.
    recording = read_recording(nsx([(0, values, declared)]))
    assert_counts(recording, values)
    assert "holds 10,000, which were all read" in said(recording)


def test_files_that_end_early_or_in_zeros():
    nev([digital(30_000, 1), digital(270_000, 2), digital(280_000, 2)])
    path = nsx([(0, COUNTS[:4000]), (4000 * TICKS, COUNTS[4000:])])
    whole = path.read_bytes()
    path.write_bytes(whole[: -2000 * 6 + 3])
    recording = read_recording(path)
    assert_counts(recording, COUNTS[:8000])
    assert "cut short" in said(recording) and placed(recording) == [(1000, "1")]
    path.write_bytes(whole + bytes(6000))
    assert_counts(read_recording(path))
    whole = ptp(np.arange(10_000) / 1000, COUNTS, "b.ns2").read_bytes()
    for tail in (whole[-19:-5], bytes(5000)):
        Path("b.ns2").write_bytes(whole[:-19] + tail)
        assert_counts(read_recording("b.ns2"), COUNTS[:-1])
    Path("b.ns2").write_bytes(whole[:9000] + bytes(100) + whole[9100:])
    with pytest.raises(UserError, match="damaged: no data packet starts"):
        read_recording("b.ns2")


def test_a_gemini_hub_takes_the_events_and_inputs_of_its_nsp():
    times_s = np.arange(10_000) * 1.0005e-3
    path = ptp(times_s, COUNTS, "Hub1-s.ns2")
    ptp_nev([spike(1), comment(times_s[4000], b"go")], "Hub1-s.nev")
    ptp_nev([digital(times_s[2000], 5), comment(times_s[4000], b"go")], "NSP-s.nev")
    ptp_nev([digital(3, 6)], "NSP-other.nev")
    fast_s = np.arange(-1000, 19_000) / 2000
    pulse = 20_000 * ((fast_s >= times_s[6000]) & (fast_s < times_s[7000]))
    ptp(fast_s, pulse[:, None], "NSP-s.ns3", period=15, electrodes=[(1, b"diode", ANALOG)])
    assert placed(read_recording(path)) == [(2000, "5")]
    assert placed(read_recording(path, labels="comments")) == [(4000, "go")]
    assert [at for at, _ in placed(read_recording(path, labels="diode"))] == [6000]
    span = open_source(path, Options()).span
    assert span[:2] == pytest.approx(PTP_ZERO / 1e9 + np.array([0, 10.005]), abs=1e-5, rel=0)


def test_ripples_floats_sma_inputs_and_processor_clock():
    text = b"".ljust(200, b"\0") + b"Trellis".ljust(52, b"\0") + struct.pack("<I", 90_000)
    packets = [(0, (COUNTS / 4).astype("<f4"))]
    path = nsx(packets, "a.nf3", (2, 2), period=15, magic=b"NEUCDFLT", comment=text)
    edges = [digital(30_000, 9, 0b100, (0, 1)), digital(33_000, 9, 0b100, (0, 0))]
    nev([spike(10, 5121), *edges], version=(2, 2))
    recording = read_recording(path, stream="nsx3")
    assert_counts(recording)
    assert (recording.rate_hz, recording.events) == (2000, [(1, 0, "1")])
    assert open_source(path, Options()).span[:2] == (3, 8)


@given(
    version=st.sampled_from([(2, 2), (3, 0)]),
    parts=st.lists(st.tuples(st.integers(0, 50), st.integers(2, 60)), min_size=1, max_size=5),
)
def test_written_packets_read_back(version, parts):
    packets, expected = [], np.empty((0, 3))
    for gap, length in parts:
        expected = lost(expected, len(expected), gap if packets else 0)
        packets.append((77 + len(expected) * TICKS, counts(length)))
        expected = np.r_[expected, counts(length)]
    path = nsx(packets, version=version)
    assert_counts(read_recording(path, ["G1", "G2", "G3"], check_amplitude=False), expected)


@pytest.mark.parametrize("kind", ["packets", "ptp", "nev"])
@given(data=st.data())
def test_a_corrupted_file_gives_a_result_or_a_refusal(kind, data):
    path = nsx([(0, COUNTS[:40]), (60_000, COUNTS[:40]), (0, COUNTS[:40])])
    events = nev([digital(300, 1), comment(60_300, b"a"), spike(3), digital(600, 2)])
    if kind == "ptp":
        ptp(np.arange(40) / 1000, COUNTS[:40])
    target = events if kind == "nev" else path
    target.write_bytes(data.draw(corrupted(target.read_bytes(), 530)))
    result_or_refusal(lambda: read_recording(path, check_amplitude=False).volts)
