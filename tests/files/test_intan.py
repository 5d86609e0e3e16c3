from pathlib import Path

import numpy as np
import pytest
from files.fuzzing import corrupted, result_or_refusal
from files.intan_files import RATE, full, pulses, simple, words
from files.layouts import said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.formats import open_source
from bci.io.reading import Options

PULSES = [(0.1, 0.05, "1"), (0.7, 0.05, "1"), (1.5, 0.05, "1")]


def assert_signal(recording, volts):
    np.testing.assert_allclose(recording.volts, volts, rtol=1e-6, atol=1e-12)


def values(path):
    """Return each channel's rate and values, in volts where it has that unit."""
    found = {}
    for each in open_source(Path(path), Options()).channels:
        column = each.bank.read(0, each.bank.n_samples, [each.column])[:, 0]
        found[each.name] = each.bank.rate_hz, column * (each.volts or 1)
    return found


@pytest.mark.parametrize(
    ("is_rhs", "version", "board_mode"),
    [
        *[(False, version, 0) for version in ((1, 0), (1, 1), (1, 2))],
        *[(False, (1, 5), 1), (False, (2, 0), 13), (False, (3, 3), 0)],
        *[(True, (1, 0), 14), (True, (3, 1), 14)],
    ],
)
def test_every_stream_of_every_version_agrees_with_neo(is_rhs, version, board_mode):
    from neo.rawio import IntanRawIO

    made = full(is_rhs, version=version, board_mode=board_mode)
    path = made.write("a.rhs" if is_rhs else "a.rhd")
    assert_signal(read_recording(path), made.volts)
    ours, peer = values(path), IntanRawIO(path)
    peer.parse_header()
    for index, (stream, key, _) in enumerate(peer.header["signal_streams"]):
        raw = peer.get_analogsignal_chunk(stream_index=index)
        scaled = peer.rescale_signal_raw_to_float(raw, "float64", stream_index=index)
        entries = [each for each in peer.header["signal_channels"] if each["stream_id"] == key]
        # Intan's own readers and writer have -19.23 mV a count, where neo has +19.23.
        factors = {"uV": 1e-6, "mV": -1e-3}
        for entry, column in zip(entries, scaled.T, strict=True):
            rate_hz, found = ours[entry["name"]]
            assert rate_hz == pytest.approx(entry["sampling_rate"])
            np.testing.assert_allclose(found, column * factors.get(entry["units"], 1), atol=1e-9)
        first = open_source(path, Options(stream=str(stream))).channels[0]
        assert (first.name, first.kind) == (entries[0]["name"], None)


@pytest.mark.parametrize("version", [(1, 3), (3, 0)])
def test_a_temperature_sensor_does_not_stop_the_signal(version):
    made = full(version=version)
    made.signals["temperature"] = np.tile([3712, -150], (1920, 1))
    recording = read_recording(made.write(), labels="DIGITAL-IN-00")
    assert_signal(recording, made.volts)
    assert recording.events == PULSES
    assert [values("a.rhd")[f"TEMP{n}"][1][-1] for n in (1, 2)] == pytest.approx([37.12, -1.5])


@pytest.mark.parametrize("first", [0, -700, 2**31 - 700, 2**32 - 700])
def test_a_dropped_block_is_lost_samples_wherever_the_stamps_start_or_wrap(first):
    stamps = first + np.delete(np.arange(2048), np.s_[640:768])
    made = simple(lines=[pulses(1920, [1500], 50)], stamps=stamps)
    recording = read_recording(made.write(), labels="DIGITAL-IN-00")
    assert_signal(recording, np.insert(made.volts, [640] * 128, np.nan, axis=0))
    assert recording.events == [(1.628, 0.05, "1")]
    whole = simple(stamps=first + np.arange(1920))
    assert_signal(read_recording(whole.write()), whole.volts)


def test_stamps_that_restart_glitch_or_do_not_count():
    assert "joined at 1.28 s" in said(read_recording(simple(stamps=np.arange(1920) % 1280).write()))
    made = simple()
    made.stamps[500] = 10**9
    assert_signal(read_recording(made.write()), made.volts)
    content = Path("a.rhd").read_bytes()
    Path("a.rhd").write_bytes(content[:9000] + content[9002:])
    with pytest.raises(UserError, match=r"damaged: from 0\.\d+ s on, its time stamps"):
        read_recording("a.rhd")


@pytest.mark.parametrize("tail", [b"x" * 77, bytes(3000)])
def test_an_unfinished_last_block_is_left_out(tail):
    made = simple()
    Path("A.RHD").write_bytes(made.write().read_bytes() + tail)
    recording = read_recording("A.RHD")
    assert_signal(recording, made.volts)
    assert "last whole block, at 1.92 s" in said(recording)


def test_renamed_inputs_stay_out_of_the_signal_and_answer_to_both_names():
    names = {"A-000": "Té 1", "A-001": "G", "A-002": "G", "A-AUX0": "G4", "ANALOG-IN-0": "G5"}
    path = full(names=names | {"DIGITAL-IN-00": "Cue", "DIGITAL-OUT-00": "Cue"}).write()
    assert read_recording(path).channel_names == ["Té 1", "G-0", "G-1"]
    for name in ("Cue-0", "DIGITAL-IN-00"):
        assert read_recording(path, labels=name).events == PULSES


def test_the_notch_hints_at_the_mains():
    found = [read_recording(simple(notch=notch).write()) for notch in range(3)]
    assert [each.mains_hz for each in found] == [None, 50, 60]
    assert "It filtered the saved signal" in said(found[1])
    assert "did not filter" in said(read_recording(simple(notch=2, version=(1, 5)).write()))


def test_each_biphasic_pulse_is_one_event_named_after_its_electrode():
    recording = read_recording(full(is_rhs=True).write("a.rhs"), labels="Stimulation")
    assert recording.events == [(0.2, 0.005, "2"), (0.9, 0.005, "3"), (1.4, 0.005, "2")]


@pytest.mark.parametrize("is_rhs", [False, True])
@pytest.mark.parametrize("per_channel", [False, True])
def test_a_folder_holds_what_the_single_file_does(is_rhs, per_channel):
    made = full(is_rhs)
    info = made.write_folder(per_channel)
    expected = values(made.write())
    found = values(info)
    assert list(found) == list(expected)
    for name, (rate_hz, column) in expected.items():
        assert found[name][0] == RATE
        np.testing.assert_array_equal(found[name][1][:: round(RATE / rate_hz)], column)
    for path in ("rec", "rec/*.dat", "rec/amp-A-001.dat" if per_channel else "rec/time.dat"):
        recording = read_recording(path, labels="DIGITAL-IN-00")
        assert_signal(recording, made.volts)
        assert recording.events == PULSES
        assert ".dat" not in said(recording)


def test_a_folder_with_files_missing_or_cut():
    made = full()
    info = made.write_folder(per_channel=True)
    Path("rec/amp-A-001.dat").unlink()
    Path("rec/amp-A-002.dat").write_bytes(Path("rec/amp-A-002.dat").read_bytes()[:3001])
    recording = read_recording(info)
    assert_signal(recording, made.volts[:1500, ::2])
    assert "left out: A-001." in said(recording)
    assert "read to 1.5 s of 1.92 s" in said(recording)
    Path("rec/time.dat").unlink()
    assert "time.dat is missing" in said(read_recording(info))
    for file in Path("rec").glob("amp-*"):
        file.unlink()
    with pytest.raises(UserError, match="only a header"):
        read_recording(info)


def test_auxiliary_inputs_saved_among_the_amplifiers():
    made = full()
    info = made.write_folder(per_channel=False)
    expected = values(info)["A-AUX2"][1]
    Path("rec/auxiliary.dat").unlink()
    assert_signal(read_recording(info), made.volts)
    both = np.hstack([made.signals["amplifier"], made.signals["auxiliary"]]) - 32768
    both.astype("<i2").tofile("rec/amplifier.dat")
    assert_signal(read_recording(info), made.volts)
    np.testing.assert_array_equal(values(info)["A-AUX2"][1], expected)
    Path("rec/time.dat").unlink()
    with pytest.raises(UserError, match="may hold 3 channels, or 6"):
        read_recording(info)


def test_the_downsampled_lowpass_copy():
    made = simple(lines=[pulses(1920, [100, 700, 1500], 50)])
    made.signals["lowpass"] = words(480, 3, 5)
    info = made.write_folder(per_channel=False)
    assert "data.stream=lowpass" in said(read_recording(info))
    chosen = read_recording(info, stream="lowpass", labels="DIGITAL-IN-00")
    Path("rec/amplifier.dat").unlink()
    for recording in (chosen, read_recording(info, labels="DIGITAL-IN-00")):
        assert (recording.rate_hz, recording.events) == (250, PULSES)
        assert_signal(recording, (made.signals["lowpass"] - 32768) * 0.195e-6)


@given(st.data())
def test_any_stretch_reads_back(data):
    made = full(version=data.draw(st.sampled_from([(1, 3), (3, 0)])))
    bank = open_source(made.write(), Options()).channels[0].bank
    start, stop = sorted(data.draw(st.lists(st.integers(0, 1920), min_size=2, max_size=2)))
    columns = data.draw(st.lists(st.integers(0, 2), min_size=1, unique=True))
    np.testing.assert_allclose(
        bank.read(start, stop, columns) * 1e-6, made.volts[start:stop, columns], rtol=1e-12
    )


@pytest.mark.parametrize("layout", ["rhd", "rhs", "folder"])
def test_a_corrupted_file_gives_a_result_or_its_cause(layout):
    made = full(layout == "rhs", 1536)
    path = made.write_folder(False) if layout == "folder" else made.write(f"a.{layout}")
    read_recording(path)

    @given(corrupted(path.read_bytes(), len(made.header())))
    def check(content):
        path.write_bytes(content)
        result_or_refusal(lambda: read_recording(path))

    check()
