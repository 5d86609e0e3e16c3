"""Micromed TRC files, in the variants that the vendor's structures allow."""

import numpy as np
import pytest
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import said
from files.micromed_files import GRID, RATE, counts, electrode, trc
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.formats import open_source
from bci.io.reading import Options


def test_values_and_events_are_those_that_neo_reads():
    from neo.rawio import MicromedRawIO

    path = trc(triggers=[(100, 7), (300, 300)], notes=[(512, b"crise \xe9lectrique")])
    peer = MicromedRawIO(str(path))
    peer.parse_header()
    expected = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(), "float64") * 1e-6
    np.testing.assert_allclose(read_recording(path).volts, expected, rtol=1e-6)
    for index, labels in enumerate(["annotations", "Note"]):
        samples, _, texts = peer.get_event_timestamps(0, 0, index)
        events = read_recording(path, labels=labels, stream="Signals").events
        assert events == [(at / RATE, 0, text) for at, text in zip(samples, texts, strict=True)]


@given(
    layout=st.sampled_from([(2, 1), (3, 1), (3, 2), (4, 1), (4, 2), (4, 4)]),
    units=st.lists(st.sampled_from([-1, 0, 1, 2]), min_size=1, max_size=4),
)
def test_each_header_type_sample_size_and_unit_reads_back(layout, units):
    header_type, value_bytes = layout
    electrodes = [electrode(b"A%d" % n, unit=unit) for n, unit in enumerate(units)]
    notes = [(2 if header_type == 2 else 2 * RATE, b"go")]
    path = trc(None, electrodes, header_type=header_type, value_bytes=value_bytes, notes=notes)
    recording = read_recording(path, check_amplitude=False)
    step_v = 6400 / 256**value_bytes * 1e-6 * 1000.0 ** np.array(units)
    np.testing.assert_allclose(recording.volts, counts(n_channels=len(units)) * step_v, rtol=1e-6)
    assert (recording.rate_hz, recording.events) == (RATE, [(2, 0, "go")])


def test_names_references_and_other_inputs():
    electrodes = [electrode(b"T\xe91"), electrode(b"T\xe92  "), electrode(b"T\xe93\0x")]
    electrodes += [electrode(b"B1\x01", b"G2"), electrode(b"B1", b"B2", flags=0b10001)]
    electrodes += [electrode(b"ECG1+", b"ECG1-", 1), electrode(b"xyz+", b"xyz-", 1)]
    electrodes += [electrode(b"MKR+", flags=3), electrode(b"Grip", flags=8, unit=1)]
    electrodes += [electrode(b"Sat", unit=100), electrode(b"Odd", unit=7)]
    recording = read_recording(trc(None, electrodes))
    assert recording.channel_names == ["Té1", "Té2", "Té3", "B1-0", "B1-1"]
    assert "different references: B2, G2" in said(recording)
    assert all(name in said(recording) for name in ("ECG1+", "xyz+", "MKR+", "Grip", "Sat", "Odd"))
    bipolar = [electrode(b"A1", b"A2", 1), electrode(b"A2", b"A3", 1)]
    assert read_recording(trc(None, bipolar)).channel_names == ["A1", "A2"]


def test_triggers_end_at_their_mark_and_events_have_a_description():
    triggers = [(0, 5), (256, 1), (300, 0), (9000, 2), (2**32 - 1, 65535), (400, 9)]
    marks = {"notes": [(128, b"eyes\0old")], "event_a": (b"spasm", [(256, 384), (512, 768)])}
    recording = read_recording(trc(triggers=triggers, **marks))
    assert recording.events == [(0, 0, "5"), (1, 0, "1")]
    assert "1 event past the last sample" in said(recording)
    spasms = [(1, 0.5, "spasm"), (2, 1, "spasm")]
    assert read_recording("a.TRC", labels="Event A").events == spasms
    assert read_recording(trc(**marks)).events == [(0.5, 0, "eyes"), *spasms]
    in_halves = (b"spasm", [(256, 512), (0, 0), (384, 768)])
    assert read_recording(trc(event_a=in_halves)).events == spasms


def test_a_reduced_file_has_gaps_and_counts_its_events_in_stored_samples():
    segments = [(10 * RATE, 0), (11 * RATE, RATE), (12 * RATE + 8, 2 * RATE)]
    recording = read_recording(trc(segments=segments, triggers=[(3 * RATE, 1)]))
    assert np.flatnonzero(np.isnan(recording.volts[:, 0])).tolist() == list(range(512, 520))
    assert recording.events == [(3 + 8 / RATE, 0, "1")]
    noon_s = 1_580_558_400  # On 1 February 2020.
    span = open_source(trc(segments=segments), Options()).span
    assert span[:3] == (noon_s + 10, noon_s + 14.03125, 1)
    assert open_source(trc(clock=bytes(6)), Options()).span is None


def test_a_file_that_ends_within_a_sample_is_read_to_the_one_before():
    path = trc()
    whole = read_recording(path).volts
    path.write_bytes(path.read_bytes()[:-3])
    recording = read_recording(path)
    assert np.array_equal(recording.volts, whole[:-1]) and "cut short" in said(recording)


@pytest.mark.parametrize(
    ("details", "message"),
    [
        ({"compression": 1}, "uses Micromed's compression"),
        ({"electrodes": [*GRID, electrode(b"B", rate_factor=4)]}, r"several rates \(256, 1024 Hz"),
    ],
)
def test_a_valid_file_that_cannot_be_read_names_its_feature(details, message):
    with pytest.raises(UserError, match=message + r".*Export it as EDF\+"):
        read_recording(trc(**details))


@given(data=st.data())
def test_a_corrupted_file_gives_a_result_or_a_refusal(data):
    path = trc(counts(64), triggers=[(3, 1)], notes=[(5, b"a")], segments=[(9, 0), (90, 30)])
    path.write_bytes(data.draw(corrupted(path.read_bytes(), 420)))
    result_or_refusal(lambda: read_recording(path, check_amplitude=False).volts)
