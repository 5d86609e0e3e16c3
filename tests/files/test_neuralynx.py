import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import said
from files.neuralynx_layouts import COUNTS, GAIN, RATE, START_US, ncs, nev, session, stamps, ttl
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci import UserError, read_recording

VOLTS = COUNTS.T * GAIN
PERIOD_US = 1e6 / RATE
SEEDED = settings(
    max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)


def read(path="s", **options):
    return read_recording(path, check_amplitude=False, **options)


def assert_volts(recording, expected):
    np.testing.assert_allclose(recording.volts, expected, rtol=1e-6)


def onsets(recording):
    return [round(event.onset_s * recording.rate_hz) for event in recording.events]


def at(sample):
    return START_US + sample * PERIOD_US


def test_gains_inversion_and_event_times_agree_with_neo():
    rawio = pytest.importorskip("neo.rawio")
    ncs("s/G1.ncs", COUNTS[0], number=0, inverted=True)
    ncs("s/G2.ncs", COUNTS[1], number=1, gain=4 * GAIN, code="utf-8")
    nev([ttl(at(1000), 4), ttl(at(1200), 0), ttl(at(7001), 4), ttl(at(7003), 0)])
    with pytest.warns(UserWarning, match="not closed"):
        (peer := rawio.NeuralynxRawIO("s")).parse_header()
    recording = read()
    microvolts = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(), "float64")
    assert_volts(recording, 1e-6 * microvolts)
    times_s = peer.rescale_event_timestamp(peer.get_event_timestamps(0, 0, 1)[0])
    np.testing.assert_allclose([e.onset_s for e in recording.events], times_s, atol=1e-6)
    assert recording.events == [(0.5, 0.1, "4"), (3.5005, 0.001, "4")]
    assert "G1 were recorded inverted" in said(recording)


@pytest.mark.parametrize("path", ["s", "s/*", "s/*.[nN]cs", "s/EVENTS.NEV", ".", "*/G*"])
def test_a_session_is_found_by_its_folder_a_glob_or_its_events(path):
    session().joinpath("G2.ncs").rename("s/G2.Ncs")
    nev([(at(0), 0, "Starting Recording"), (at(2000), 0, "main levée")], "s/EVENTS.NEV")
    for name in ("TT1.ntt", "VT1.nvt", "CheetahLogFile.txt", "G1.mat", "._G1.ncs"):
        Path("s", name).write_bytes(b"x")
    Path("s/blackrock.nev").write_bytes(b"NEURALEV" + bytes(range(256)) * 80)
    Path("s/ConfigurationLog").mkdir()
    recording = read(path)
    assert (recording.channel_names, recording.rate_hz) == (["G1", "G2", "G10"], RATE)
    assert_volts(recording, VOLTS)
    assert (recording.events, said(recording)) == ([(1, 0, "main levée")], "")


def test_one_file_is_one_channel_and_a_list_is_channels_in_its_order():
    session()
    nev([(at(2000), 0, "go")])
    one = read("s/G2.ncs")
    assert (one.channel_names, one.events) == (["G2"], [(1, 0, "go")])
    assert "2 more in the folder" in said(one)
    assert_volts(read(["s/G10.ncs", "s/G1.ncs"]), VOLTS[:, [2, 0]])


@pytest.mark.parametrize("style", ["cheetah 4", "bml"])
def test_older_headers(style):
    recording = read(session(style=style))
    assert recording.channel_names == ["G1", "G2", "G10"]
    assert_volts(recording, VOLTS)


def test_a_blank_header_needs_a_unit_and_takes_the_records_rate():
    with pytest.raises(UserError, match="states no voltage unit"):
        read(session(style="blank"))
    recording = read(unit="V", scale=GAIN)
    assert recording.rate_hz == RATE
    assert_volts(recording, VOLTS)


@pytest.mark.parametrize(
    ("stated", "real", "used"),
    [(27789, 1e6 / 35, 1e6 / 35), (2034, 2034.75, 2034.75), (500, 499.96, 500), (8000, 2000, 2000)],
)
def test_the_stamps_settle_the_rate_and_events_follow_them(stated, real, used):
    ncs("s/G1.ncs", np.tile(COUNTS[0], 4), stamps(80, real), rate=stated)
    nev([(START_US + sample * 1e6 / real, 0, "go") for sample in (100, 40_000)])
    recording = read()
    assert recording.rate_hz == pytest.approx(used, rel=1e-6)
    assert (recording.n_samples, onsets(recording)) == (80 * 512, [100, 40_000])
    assert ("time stamps give" in said(recording)) == (used != stated)


def test_jitter_and_one_late_stamp_are_no_gaps():
    at_us = stamps(80) + np.random.default_rng(1).integers(-400, 400, 80)
    at_us[0], at_us[40] = START_US, at_us[40] + 20_000
    ncs("s/G1.ncs", np.tile(COUNTS[0], 4), at_us)
    nev([(at(40 * 512), 0, "go")])
    recording = read()
    assert (recording.rate_hz, recording.n_samples, said(recording)) == (RATE, 80 * 512, "")
    assert onsets(recording) == [40 * 512]


def test_short_records_leave_a_gap_only_where_time_passed():
    n_valid, at_us = np.full(20, 512), stamps()
    n_valid[[3, 9, 19]] = 412, 510, 7
    at_us[4:] -= round(100 * PERIOD_US)
    session(at_us=at_us, n_valid=n_valid)
    nev([(at(9000), 0, "go")])
    expected = VOLTS.copy()
    expected[10 * 512 - 2 : 10 * 512] = np.nan
    recording = read()
    assert_volts(recording, np.delete(expected, np.r_[4 * 512 - 100 : 4 * 512, -505:0], axis=0))
    assert onsets(recording) == [9000]


def test_a_pause_is_shortened_and_events_move_with_the_signal():
    at_us = stamps() + 3_600_000_000 * (np.arange(20) >= 4)
    session(at_us=at_us)
    times_us = [at(-5000), at(-4000), at(1e6), at_us[15], at(1e8)]
    nev([(each, 0, "go") for each in times_us])
    recording = read()
    assert_volts(recording, np.insert(VOLTS, [4 * 512] * RATE, np.nan, axis=0))
    assert onsets(recording) == [15 * 512 + RATE]
    assert "nothing was recorded, left out: 4" in said(recording)


def test_two_records_around_a_pause_do_not_set_the_rate():
    recording = read(ncs("a.Ncs", COUNTS[0, :1024], [0, 4_000_000_000], [512, 300], "bml"))
    assert (recording.rate_hz, np.isfinite(recording.volts).sum()) == (RATE, 812)
    assert read_recording("a.Ncs").n_samples == recording.n_samples
    with pytest.raises(UserError, match="its unit is wrong"):
        read_recording("a.Ncs", scale=1e6)


def test_channels_with_their_own_gaps_and_lengths_stay_in_step():
    session()
    kept = np.r_[1:5, 6:18]
    ncs("s/G1.ncs", COUNTS[0].reshape(20, 512)[kept], stamps()[kept])
    ncs("s/G2.ncs", np.tile(COUNTS[1], 3), name="G10")  # A copy keeps its header's name.
    expected = VOLTS.copy()
    expected[np.r_[:512, 5 * 512 : 6 * 512, 18 * 512 : 20 * 512], 0] = np.nan
    recording = read()
    assert recording.channel_names == ["G1", "G2", "G10"]
    assert_volts(recording, expected)
    assert "most channels share: G2" in said(recording)


@pytest.mark.parametrize("stamp", [0, START_US + 10**9, 2**64 - 1])
def test_a_stray_record_becomes_lost_samples(stamp):
    at_us = stamps().tolist()
    at_us[7] = stamp
    expected = VOLTS.copy()
    expected[7 * 512 : 8 * 512] = np.nan
    recording = read(session(at_us=at_us))
    assert_volts(recording, expected)
    assert "out of order" in said(recording)


def test_empty_cut_and_foreign_files_do_not_stop_the_others():
    session()
    ncs("s/G3.ncs", [])
    Path("s/A.ncs").touch()
    Path("s/B.ncs").write_bytes(np.random.default_rng(0).bytes(30_000))
    with Path("s/G1.ncs").open("ab") as file:
        file.write(bytes(3 * 1044 + 100))
    recording = read()
    assert_volts(recording, VOLTS)
    for words in ("no samples, left out: G3.ncs", "A.ncs is damaged", "B.ncs is", "out: G1.ncs"):
        assert words in said(recording)


def test_what_cannot_be_read_says_why():
    ncs("empty/G1.ncs", [])
    ncs("again/G1.ncs", at_us=np.tile(stamps(10), 2))
    Path("s").mkdir()
    nev([(at(0), 0, "go")])
    session("all/first"), session("all/second")
    for path, words in [
        ("empty", "only a header"),
        ("again", "starts again"),
        ("s", "no .ncs file"),
        ("s/Events.nev", "no .ncs file"),
        ("all", "data.subject=first,second"),
    ]:
        with pytest.raises(UserError, match=words):
            read(path)


def test_continuation_files_are_one_recording_with_their_own_gains():
    for name, counts in zip(("G1", "G2"), COUNTS, strict=False):
        ncs(f"s/{name}.ncs", [])
        ncs(f"s/{name}_0001.ncs", counts[:4096], stamps()[:8], name=name)
        ncs(f"s/{name}_0002.ncs", 2 * counts[4096:], stamps()[8:], name=name, gain=GAIN / 2)
    nev([ttl(at(4000), 1)], "s/Events_0001.nev")
    nev([ttl(at(5000), 0)], "s/Events_0002.nev")
    recording = read()
    assert (recording.channel_names, recording.events) == (["G1", "G2"], [(2, 0.5, "1")])
    assert_volts(recording, VOLTS[:, :2])


def test_numbered_files_whose_clock_started_again_are_kept_apart():
    ncs("s/G1.ncs"), ncs("s/G1_0001.ncs", COUNTS[1], name="G1")
    nev([(at(3000), 0, "first")]), nev([(at(2000), 0, "second")], "s/Events_0001.nev")
    with pytest.raises(UserError, match=r"separate recordings.*\*_0001\.ncs"):
        read()
    assert read("s/*_0001.ncs").events == [(1, 0, "second")]


def test_macroelectrodes_are_the_signal_and_either_rate_has_the_events():
    session(names=("LA1", "LA2", "xEKG1"), at_us=stamps() + 512_000 * (np.arange(20) >= 1))
    micro = np.random.default_rng(2).integers(-2000, 2000, 22 * 16 * 512)
    ncs("s/LAu1.ncs", micro, stamps(22 * 16, 32_000, START_US - 3500), rate=32_000)
    nev([(at(8000), 0, "go")])
    recording = read()
    assert (recording.channel_names, onsets(recording)) == (["LA1", "LA2"], [8000])
    assert "data.stream=32000" in said(recording)
    whole, cut = read(stream=32000), read(channels="LAu*")
    assert_volts(whole, GAIN * micro[:, None])
    for each in (whole, cut):
        (sample,) = onsets(each)
        expected = GAIN * micro[16 * 8000 + 112 :][:9]
        np.testing.assert_allclose(each.volts[sample:][:9, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("code", ["cp1252", "utf-8"])
def test_a_filter_delay_that_was_not_compensated_is_taken_off(code):
    ncs("s/G1.ncs", COUNTS[0], stamps() - 4000)
    ncs("s/G2.ncs", COUNTS[1], compensation="Disabled", delay_us=4000, code=code)
    nev([(at(1000), 0, "go")])
    recording = read()
    assert_volts(recording, VOLTS[:, :2])
    assert onsets(recording) == onsets(read("s/G2.ncs")) == [1008]
    assert "delay of 4 ms" in said(recording)


def test_each_port_and_the_text_are_sets_of_labels():
    session()
    first = [ttl(at(1000) - 31, 1), ttl(at(1000), 3), ttl(at(2000), 0x8000), ttl(at(2200), 0)]
    others = [ttl(at(1500), 8, 2, "Output"), ttl(at(1600), 0, 2, "Output"), (at(4000), 0, "go")]
    nev([*others, *first, (at(9000), 0, "Stopping Recording")])
    assert read().events == [(0.5, 0.5, "3"), (1, 0.1, "32768")]
    assert read(labels="port2_out").events == [(0.75, 0.05, "8")]
    assert read(labels="text").events == [(2, 0, "go")]
    nev([*first, ttl(at(1100), 3, 1), ttl(at(1300), 0, 1)], "s/Copy.nev")
    assert [event.label for event in read().events] == ["port0/3", "port1/3", "port0/32768"]
    assert read(labels="port1").events == [(0.55, 0.1, "3")]


@pytest.mark.parametrize(
    "words",
    [
        "RecID: 4098 Port: 0 TTL Value: 0x{:04X}",
        "Digital Lynx Parallel Input Port TTL (0x{:04X})",
        "Cheetah 32 DIO board 0 input TTL (0x{:04X})",
        "",
    ],
)
def test_older_wordings_of_a_ttl(words):
    session()
    nev([(at(sample), code, words.format(code)) for sample, code in [(2000, 26), (3000, 0)]])
    assert read().events == [(1, 0.5, "26")]


def test_many_channels_take_few_handles_and_little_memory():
    resource = pytest.importorskip("resource")
    for number in range(300):
        ncs(f"s/G{number}.ncs", COUNTS[0, :1024])
    read("s/G0.ncs")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 50, limits[1]))  # noqa: PTH208
    tracemalloc.start()
    try:
        assert read().n_channels == 300
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@SEEDED
@given(
    st.lists(
        st.tuples(st.just(512) | st.integers(300, 512), st.just(0) | st.integers(70, 200)),
        min_size=1,
        max_size=20,
    ),
    st.sampled_from([1000, 2000, 32000]),
)
def test_any_records_read_back(records, rate):
    records = [(512, 0)] * 4 + records[:16]
    rows = COUNTS[0].reshape(20, 512)[: len(records)]
    pieces = [np.r_[row[:n], [np.nan] * gap] for row, (n, gap) in zip(rows, records, strict=True)]
    starts = np.cumsum([0, *map(len, pieces[:-1])])
    at_us = START_US + np.round(starts * 1e6 / rate).astype(int)
    recording = read(ncs("a.ncs", rows, at_us, [n for n, _ in records], rate=rate))
    assert_volts(recording, GAIN * np.concatenate(pieces)[: starts[-1] + records[-1][0], None])


@SEEDED
@given(st.data())
def test_corrupted_files_give_a_result_or_a_refusal(data):
    files = [ncs(f"s/G{n}.ncs", COUNTS[n, :2560]) for n in range(2)]
    files.append(nev([ttl(at(100), 1), ttl(at(200), 0), (at(300), 0, "go")]))
    file = data.draw(st.sampled_from(files))
    content = file.read_bytes()
    # Most of a header is padding, so its text and the records are corrupted apart.
    text, records = content[:500], content[16384:]
    if data.draw(st.booleans()):
        text = data.draw(corrupted(text))
    else:
        records = data.draw(corrupted(records, 20))
    file.write_bytes(text.ljust(16384, b"\0") + records)
    result_or_refusal(lambda: read(data.draw(st.sampled_from(["s", "s/G0.ncs"]))).volts)
