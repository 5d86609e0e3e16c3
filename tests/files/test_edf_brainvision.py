"""EDF, BrainVision and FIF as recorders and exporters write them."""

import re
from datetime import UTC, datetime
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from files import layouts
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import EVENTS, MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, said
from hypothesis import given, settings
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.formats import open_source
from bci.io.reading import Options
from support import noise

COUNTS = np.round(10 * MICROVOLTS).astype("<i2")


def edf_plus(lists, kind="EDF+D", labels=NAMES, path="a.edf", per_record=RATE, record_s=1):
    """Write one data record for each of these annotation blocks."""

    def fields(width, *values):
        encoded = (each if isinstance(each, bytes) else str(each).encode() for each in values)
        return b"".join(each.ljust(width) for each in encoded)

    header = fields(8, 0) + fields(80, "X F X Doe weight=1=2", "Startdate X")
    header += fields(8, "01.01.20", "12.00.00", 1280) + fields(44, kind)
    header += fields(8, len(lists), record_s) + fields(4, 4)
    header += fields(16, *labels, "EDF Annotations") + fields(80, *[""] * 4)
    header += fields(8, *["uV"] * 3, "")
    for limit in (-3276.8, 3276.7, -32768, 32767):
        header += fields(8, *[limit] * 4)
    header += fields(80, *[""] * 4) + fields(8, *[per_record] * 3, 100) + fields(32, *[b"\xff"] * 4)
    records = [
        np.resize(COUNTS, ((n + 1) * per_record, 3))[-per_record:].T.tobytes()
        + text.ljust(200, b"\0")
        for n, text in enumerate(lists)
    ]
    Path(path).write_bytes(header + b"".join(records))
    return Path(path)


def stamps(starts_s, **extra):
    return [b"+%.6f\x14\x14" % at + extra.get(f"r{n}", b"") for n, at in enumerate(starts_s)]


def patch(path, old, new):
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new))


@pytest.mark.parametrize(
    ("text", "events"),
    [
        (b"+3.640000\x14go\x14", [(3.64, 0, "go")]),
        (b"+3.5\x150.25\x14go\x14+3.875\x14stop\x14", [(3.5, 0.25, "go"), (3.875, 0, "stop")]),
        (b"\0+3,5\x15\x14go\x14", [(3.5, 0, "go")]),
        (
            b"\0+3.5\x14+5\x14\0+4\x14a\x14+5\x14b\x14",
            [(3.5, 0, "+5"), *((4, 0, x) for x in ("+5", "a", "b"))],
        ),
        (b"go\x14", [(3, 0, "go")]),
        (b"\0+3.5\x14c\x9cur\x14", [(3.5, 0, "cœur")]),
    ],
)
def test_annotations_with_and_without_the_nul_before_them(text, events):
    recording = read_recording(edf_plus(stamps(range(10), r3=text)))
    assert recording.events == events
    assert_volts(recording)


def test_an_annotation_is_no_stamp_where_records_have_none():
    lists = [b"", b"+1.5\x14go\x14", *[b""] * 8]
    assert read_recording(edf_plus(lists, "EDF+C")).events == [(1.5, 0, "go")]
    with pytest.raises(UserError, match="missing or run backwards"):
        read_recording(edf_plus(lists))


@pytest.mark.parametrize("ppm", [-600, 600])
def test_events_follow_the_stamps_of_a_drifting_clock(ppm):
    starts_s = 0.25 + np.arange(60) * (1 + ppm * 1e-6)
    event = b"\0+%.6f\x14go\x14" % (starts_s[55] + 0.5)
    recording = read_recording(edf_plus(stamps(starts_s, r0=event), per_record=100))
    assert recording.n_samples == 6000
    assert recording.events[0].onset_s == pytest.approx(55.5, abs=1e-3)


def test_rounded_stamps_move_nothing():
    lists = [b"+%.2f\x14\x14" % (n * 0.125) for n in range(80)]
    lists[0] += b"\0+7.13\x14go\x14"
    recording = read_recording(edf_plus(lists, per_record=64, record_s=0.125))
    assert (recording.n_samples, recording.events) == (80 * 64, [(7.13, 0, "go")])


@pytest.mark.parametrize("kind", ["EDF+C", "EDF+D"])
def test_a_short_gap_is_kept_and_one_stray_stamp_is_not_believed(kind):
    starts_s = np.arange(10) + 0.006 * (np.arange(10) > 5)
    starts_s[2] = 0
    recording = read_recording(
        edf_plus(stamps(starts_s, r7=b"\0+7.506\x14go\x14\0?\x14x\x14"), kind)
    )
    assert_volts(recording, np.insert(VOLTS, [3000] * 3, np.nan, axis=0))
    assert recording.events == [(7.506, 0, "go")]
    assert "without a readable time, left out: 1" in said(recording)


def test_a_clock_that_is_set_back_is_named():
    with pytest.raises(UserError, match="run backwards at data record 6"):
        read_recording(edf_plus(stamps([0, 1, 2, 3, 4, 2, 3, 4, 5, 6])))


def test_edf_names_and_endings():
    labels = [b"T\xe91\0junk", b"G2".ljust(16, b"\0"), "Œ3".encode("cp1252")]
    recording = read_recording(edf_plus(stamps(range(10)), labels=labels, path="A.EDF"))
    assert recording.channel_names == ["Té1", "G2", "Œ3"]
    assert_volts(read_recording(layouts.edf("a.bdf").rename("b.edf")))


def test_an_edf_states_when_it_starts():
    span = open_source(edf_plus(stamps(0.25 + np.arange(10))), Options()).span
    start_s = datetime(2020, 1, 1, 12, tzinfo=UTC).timestamp() + 0.25
    assert span[:3] == (start_s, start_s + 10, 1 / RATE)


labels = st.text(st.characters(categories=["L", "N", "P", "Sm"]), min_size=1, max_size=8)


@given(
    st.lists(st.tuples(st.integers(0, 5999), st.integers(0, 999), labels), max_size=5),
    st.sampled_from([("a.edf", edfio.Edf, edfio.EdfSignal), ("a.bdf", edfio.Bdf, edfio.BdfSignal)]),
    st.sampled_from([0.1, 1, 2, 6]),
    st.lists(st.integers(0, 180), min_size=2, max_size=2).map(sorted),
)
def test_what_edfio_writes_reads_back(marks, kinds, record_s, part):
    name, kind, signal = kinds
    marks = {(at / 1000, length / 1000, text) for at, length, text in marks if "@@" not in text}
    signals = [
        signal(MICROVOLTS[:180, n], 30, label=f"G{n}", physical_dimension="uV") for n in (0, 1)
    ]
    signals.insert(1, signal(MICROVOLTS[:60, 2], 10, label="slow"))
    notes = [edfio.EdfAnnotation(*mark) for mark in marks]
    kind(signals, annotations=notes, data_record_duration=record_s).write(name)
    source = open_source(Path(name), Options())
    assert set(source.marks) == marks
    expected = np.column_stack([signals[2].data, signals[0].data])[slice(*part)]
    np.testing.assert_allclose(
        source.channels[0].bank.read(*part, [1, 0]) * 1e6, expected, atol=1e-9
    )


@settings(max_examples=60)
@given(st.data())
def test_a_corrupted_edf_gives_a_result_or_a_cause(data):
    lists = stamps([0, 1, 3, 4], r1=b"+1.5\x150.5\x14go\x14\0+3.2\x14stop\x14")
    path = edf_plus(lists, per_record=8)
    path.write_bytes(data.draw(corrupted(path.read_bytes(), 256)))
    result_or_refusal(lambda: explained(path))


def explained(path):
    try:
        return read_recording(path)
    except UserError as error:
        assert "not laid out as" not in str(error), repr(error.__cause__)
        raise


def brainvision(common="", binary="INT_16", channels=None, markers="", samples=None, stem="a"):
    channels = channels or "\n".join(f"Ch{n}=G{n},,0.1,µV" for n in (1, 2, 3))
    Path(f"{stem}.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={stem}.eeg\nMarkerFile={stem}.vmrk\nNumberOfChannels=3\nSamplingInterval=2000\n"
        f"{common or 'DataFormat=BINARY' + chr(10) + 'DataOrientation=MULTIPLEXED'}\n"
        f"[Binary Infos]\nBinaryFormat={binary}\n[Channel Infos]\n{channels}\n",
        "utf-8",
    )
    Path(f"{stem}.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,20200101120000250000\n{markers}\n",
        "utf-8",
    )
    Path(f"{stem}.eeg").write_bytes(COUNTS.tobytes() if samples is None else samples)
    return Path(f"{stem}.vhdr")


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"binary": "INT_32", "samples": COUNTS.astype("<i4").tobytes()},
        {"common": "DataFormat=BINARY\nDataOrientation=VECTORIZED", "samples": COUNTS.T.tobytes()},
        {
            "common": "DataFormat=ASCII\nDataOrientation=MULTIPLEXED\n[ASCII Infos]\n"
            "DecimalSymbol=,\nSkipLines=1",
            "samples": "\n".join(["G1 G2 G3", *(f"{a},0 {b} {c}" for a, b, c in COUNTS)]).encode(),
        },
        {
            "channels": "Ch1=G\\11,,,nV\nCh2=G2,G1,1e-4,mV\nCh3=G3,,0.1\n[Coordinates]\n"
            "Ch1=1,-90,-72\nCh2=80,45,30\nCh3=0,0,0"
        },
    ],
)
def test_brainvision_layouts_read_as_in_mne(layout):
    path = brainvision(markers="Mk2=Stimulus,S  1,501,1,0\nMk3=Response,a\\1b,1001,,0", **layout)
    recording, raw = read_recording(path), mne.io.read_raw_brainvision(path, verbose="error")
    assert recording.channel_names == raw.ch_names
    assert_volts(recording, raw.get_data().T, 0)
    assert recording.events == [
        (m["onset"], m["duration"], m["description"]) for m in raw.annotations
    ]
    assert open_source(path, Options()).span.start_s == raw.info["meas_date"].timestamp()
    if "channels" in layout:
        expected_mm = [1e3 * each["loc"][:3] for each in raw.info["chs"]]
        np.testing.assert_allclose(recording.positions_mm, expected_mm, atol=1e-9)


def test_brainvision_that_mne_refuses():
    names = "Ch1=G,,0.1,uV\nCh2=G,,0.1,uv\nCh3=G3,,0.1,µV\n[Comment]\nCh1=x\n[Comment]\n"
    brainvision(
        channels=names, samples=COUNTS.astype(">i2").tobytes(), markers="Mk2=Comment,go,501,1,0"
    )
    patch("a.vhdr", b"INT_16", b"INT_16\nUseBigEndianOrder=YES")
    patch("a.vhdr", b"=a.eeg", b"=C:\\Vision\\a.eeg")
    patch("a.vhdr", b"=a.vmrk", b"=$b.vmrk")
    for ending in ("vhdr", "vmrk", "eeg"):
        Path(f"a.{ending}").rename(f"P1.{ending.upper()}")
    recording = read_recording("P1.EEG")
    assert_volts(recording)
    assert (recording.channel_names, recording.events) == (["G-0", "G-1", "G3"], [(1, 0.002, "go")])
    assert "P1.EEG was read" in said(recording)


@pytest.mark.parametrize("entry", ["DataType=FREQUENCYDOMAIN", "DataOffset=512", "Layers=20"])
def test_a_brainvision_feature_that_is_lacking_is_named(entry):
    with pytest.raises(UserError, match=f"uses {entry.partition('=')[0]}.*Export it") as caught:
        read_recording(brainvision(entry))
    assert "damaged" not in str(caught.value)


@settings(max_examples=60)
@given(st.sampled_from(["a.vhdr", "a.vmrk"]), st.data())
def test_a_corrupted_brainvision_file_gives_a_result_or_a_cause(name, data):
    path = brainvision(markers="Mk2=Stimulus,S  1,51,1,0", samples=COUNTS[:100].tobytes())
    Path(name).write_bytes(data.draw(corrupted(Path(name).read_bytes())))
    result_or_refusal(lambda: explained(path))


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_parts_of_a_split_fif_file_are_read_once(naming):
    volts = noise(5000, 128).astype(float)
    details = {"split_size": "2.2MB", "split_naming": naming, "verbose": "error"}
    parts = layouts.raw(volts).save("a_ieeg.fif", **details)
    assert len(parts) > 2
    for path in ("*.fif", parts[0], parts[-1]):
        recording = read_recording(path)
        assert_volts(recording, volts)
        assert recording.events == EVENTS
    parts[1].unlink()
    with pytest.raises(UserError, match=f"continues in {re.escape(parts[1].name)}"):
        read_recording(parts[0])


def test_a_fif_file_without_a_signal_says_so():
    mne.write_events("a-eve.fif", np.array([[1, 0, 1]]))
    with pytest.raises(UserError, match="holds no signal"):
        read_recording("a-eve.fif")
