import numpy as np
import pytest
from files.bci2000_files import RATE, counts, write
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.formats import open_source
from bci.io.reading import Options

COUNTS = counts()


@given(
    st.sampled_from([None, "int16", "int32", "float32"]),
    st.lists(st.integers(1, 32), min_size=1, max_size=6),
    st.sampled_from([("0.1", 1e-7), ("0.05muV", 5e-8), ("2e-4mV", 2e-7), ("-1E-7V", -1e-7)]),
    st.integers(-999, 999),
)
def test_a_written_file_reads_back(data_format, lengths, gain, offset):
    rng = np.random.default_rng(0)
    states = {f"S{i}": (n, rng.integers(0, 2**n, len(COUNTS))) for i, n in enumerate(lengths)}
    lists = {"SourceChGain": f"3 {gain[0]} 0.1 0.1", "SourceChOffset": f"3 {offset} 0 0"}
    path = write(COUNTS, states, data_format, **lists)
    expected = (COUNTS - [offset, 0, 0]) * [gain[1], 1e-7, 1e-7]
    np.testing.assert_allclose(read_recording(path).volts, expected, rtol=1e-6)
    for channel in open_source(path, Options()).channels[3:]:
        found = channel.bank.read(7, 300, [channel.column])[:, 0]
        np.testing.assert_array_equal(found, states[channel.name][1][7:300])


@pytest.mark.parametrize(
    ("listed", "names"),
    [
        ("3 Left%20G1 T%E92 50%%", ["Left G1", "Té2", "50%"]),
        ("3 T%C3%A91 % Té3", ["Té1", "ch2", "Té3"]),
        ("{ a b c } G1 G2 G3", ["G1", "G2", "G3"]),
        ("[a b] G1 G2", ["G1", "G2", "ch3"]),
        ("0", ["ch1", "ch2", "ch3"]),
        (None, ["ch1", "ch2", "ch3"]),
    ],
)
def test_channel_names(listed, names):
    assert read_recording(write(COUNTS, ChannelNames=listed)).channel_names == names


def test_what_the_header_leaves_open_is_asked_for():
    assert read_recording(write(COUNTS, SamplingRate="1.2kHz")).rate_hz == 1200
    with pytest.raises(UserError, match=r"data\.rate_hz"):
        read_recording(write(COUNTS, SamplingRate=None))
    assert read_recording("a.dat", rate_hz=250).rate_hz == 250
    with pytest.raises(UserError, match=r"data\.unit"):
        read_recording(write(COUNTS, SourceChGain="1 auto"))
    recording = read_recording(write(COUNTS, SourceChGain="{ x y z } 0.1 0 1g"))
    assert "ch2 (marked bad); ch3 (not in volts)" in said(recording).replace(
        "Running (type stim); ", ""
    )
    with pytest.raises(UserError, match="uses the data format 'float64'"):
        read_recording(write(COUNTS, data_format="float64"))


def test_a_last_partial_sample_is_left_out_but_an_edited_header_is_refused():
    content = (path := write(COUNTS)).read_bytes()
    path.write_bytes(content[:-3])
    np.testing.assert_allclose(read_recording(path).volts, COUNTS[:-1] * 1e-7, rtol=1e-6)
    assert "last whole sample" in said(read_recording(path))
    path.write_bytes(content.replace(b"a comment", b"a note", 1))
    with pytest.raises(UserError, match="does not end where HeaderLen says"):
        read_recording(path)


def stamped(late_ms, pace=1.0):
    """Blocks of 40 ms, with a cue at block 400."""
    jitter_ms = np.random.default_rng(0).exponential(4, len(late_ms))
    stamps = np.repeat(60_000 + 40 * pace * np.arange(len(late_ms)) + late_ms + jitter_ms, 20)
    cue = np.arange(len(stamps)) // 20 == 400
    states = {"SourceTime": (16, stamps % 2**16), "StimulusCode": (8, cue)}
    return read_recording(write(counts(len(stamps)), states), labels="StimulusCode")


def test_source_time_shows_dropped_blocks_but_not_late_ones():
    blocks = np.arange(600)
    recording = stamped(40 * (blocks >= 100) + 120 * (blocks >= 130))
    lost = np.flatnonzero(np.isnan(recording.volts[:, 0]))
    np.testing.assert_array_equal(lost, np.r_[2000:2020, 2620:2680])
    assert recording.events == [((8000 + 80) / RATE, 0.04, "1")]
    for catching_up_ms in (39, 5, 1):
        backlog_ms = np.maximum(400 - catching_up_ms * (blocks - 100), 0) * (blocks >= 100)
        assert stamped(backlog_ms).n_samples == 12_000
    assert stamped(0 * blocks, pace=1.5).n_samples == 12_000
    assert stamped(0 * blocks, pace=1.01).n_samples == 12_000


def test_a_glove_state_gives_movements_and_not_a_class_a_value():
    flexion = 900 + 600 * np.sin(np.arange(3000) * np.pi / RATE).clip(0)
    path = write(counts(3000), {"DataGloveSensor1": (12, np.repeat(flexion[::20], 20))})
    assert [e.label for e in read_recording(path, labels="DataGloveSensor1").events] == [
        "movement"
    ] * 3


def test_a_corrupted_file_gives_a_result_or_its_cause():
    states = {"SourceTime": (16, 2 * np.arange(400)), "StimulusCode": (5, np.arange(400) // 50 % 2)}
    content = (path := write(COUNTS, states, "float32")).read_bytes()
    read_recording(path, labels="auto")

    @given(corrupted(content, content.index(b"\r\n\r\n")))
    def check(changed):
        path.write_bytes(changed)
        result_or_refusal(lambda: read_recording(path, labels="auto"))

    check()
