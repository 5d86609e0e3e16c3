"""Small files written to each format's layout, and one recording to put in them."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import edfio
import h5py
import mne
import numpy as np
from scipy import io

from support import noise

RATE = 500
NAMES = ["G1", "G2", "G3"]
EVENTS = [(1.0, 0.5, "a"), (4.0, 1.0, "b"), (7.0, 0.5, "a")]
MICROVOLTS = np.round(noise(10 * RATE, 3).astype(float) * 1e6, 1)
VOLTS = MICROVOLTS * 1e-6
CODES = np.zeros(len(VOLTS))
for _onset_s, _duration_s, _label in EVENTS:
    CODES[round(_onset_s * RATE) : round((_onset_s + _duration_s) * RATE)] = " ab".index(_label)
CODE_EVENTS = [(1.0, 0.5, "1"), (4.0, 1.0, "2"), (7.0, 0.5, "1")]


def assert_volts(recording, expected=VOLTS, atol=1e-11):
    assert recording.rate_hz == RATE
    np.testing.assert_allclose(recording.volts, expected, rtol=1e-6, atol=atol)


def said(recording):
    return " ".join(recording.notes)


def raw(volts=VOLTS, names=None, kinds="ecog", events=EVENTS):
    names = names or [f"G{n + 1}" for n in range(volts.shape[1])]
    made = mne.io.RawArray(volts.T, mne.create_info(names, RATE, kinds), verbose="error")
    if events:
        made.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    return made


def fif(path="a_raw.fif", **details):
    raw(**details).save(path, fmt="double", verbose="error", overwrite=True)
    return Path(path)


def brainvision(path="a.vhdr", **details):
    mne.export.export_raw(path, raw(kinds="eeg", **details), verbose="error")
    return Path(path)


def edf(path="a.edf", unit="uV", factor=1.0, extra=(), events=EVENTS):
    kind, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.endswith("bdf") else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        signal(factor * column, RATE, label=name, physical_dimension=unit)
        for name, column in zip(NAMES, MICROVOLTS.T, strict=True)
    ]
    kind([*signals, *extra], annotations=[edfio.EdfAnnotation(*event) for event in events]).write(
        path
    )
    return Path(path)


def xdf(streams, path="a.xdf"):
    """Write (name, type, nominal rate, stamps, rows, desc) streams."""

    def sized(content):
        return b"\x04" + struct.pack("<I", len(content)) + content

    chunks = [sized(b"\x01\x00<info><version>1.0</version></info>")]
    for key, (name, kind, rate_hz, stamps, rows, desc) in enumerate(streams, 1):
        is_text = isinstance(rows[0][0], str)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}"
            f"</channel_count><nominal_srate>{rate_hz}</nominal_srate><channel_format>"
            f"{'string' if is_text else 'double64'}</channel_format><desc>{desc}</desc></info>"
        )
        samples = [
            struct.pack("<Bd", 8, at) + (sized(row[0].encode()) if is_text else row.tobytes())
            for at, row in zip(stamps, rows, strict=True)
        ]
        parts = [(2, header.encode())]
        for start in range(0, len(samples), 999):
            some = samples[start : start + 999]
            parts.append((3, b"\x04" + struct.pack("<I", len(some)) + b"".join(some)))
        parts.append((6, f"<info><sample_count>{len(samples)}</sample_count></info>".encode()))
        chunks += [sized(struct.pack("<HI", tag, key) + content) for tag, content in parts]
    Path(path).write_bytes(b"XDF:" + b"".join(chunks))
    return Path(path)


def xdf_signal(stamps=None, rows=MICROVOLTS, name="amp", extra=""):
    channels = "".join(
        f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in NAMES
    )
    stamps = 100 + np.arange(len(rows)) / RATE if stamps is None else stamps
    return (name, "EEG", RATE, stamps, rows, f"<channels>{channels}</channels>{extra}")


def mat5(variables, path="a.mat"):
    def stored(value):
        if isinstance(value, dict):
            return {key: stored(item) for key, item in value.items()}
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for index, item in enumerate(value):
                cells[index] = stored(item)
            return cells
        return value

    io.savemat(path, stored(variables), do_compression=True)
    return Path(path)


def mat73(variables, path="a.mat"):
    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                store(node, key, item)
        elif isinstance(value, list):
            refs = group.file.require_group("#refs#")
            cells = [[store(refs, str(len(refs)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        else:
            data = np.atleast_2d(value).T.astype(float)
            node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return Path(path)


def nwb(path="a.nwb"):
    """Counts with two gains, a clock that starts at 20 s, a glove and a bad electrode."""
    import pynwb

    file = pynwb.NWBFile("A session.", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "grid", "M1", file.create_device("amplifier"))
    file.add_electrode_column("label", "name")
    file.add_electrode_column("bad", "bad")
    for n, name in enumerate(["unused", *NAMES, "G4"]):
        file.add_electrode(
            group=group, location="M1", x=3e3 * n, y=0.0, z=0.0, label=name, bad=n == 4
        )
    gains = np.array([1.0, 0.5, 1.0, 1.0])
    series = pynwb.ecephys.ElectricalSeries(
        name="ECoG",
        data=np.round(10 * MICROVOLTS[:, [0, 1, 2, 0]] / gains).astype(np.int16),
        electrodes=file.create_electrode_table_region([1, 2, 3, 4], "grid"),
        timestamps=20 + np.arange(len(VOLTS)) / RATE,
        conversion=1e-7,
        channel_conversion=gains,
    )
    file.add_acquisition(series)
    cue = pynwb.TimeSeries(
        name="cue", data=CODES[250::5], unit="code", rate=100.0, starting_time=20.5
    )
    file.add_stimulus(cue)
    file.add_trial_column("condition", "cue")
    for onset_s, duration_s, label in EVENTS:
        file.add_trial(
            start_time=20 + onset_s, stop_time=20 + onset_s + duration_s, condition=label
        )
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)
    return Path(path)


def micromed(path="a.TRC", segments=()):
    header = bytearray(4096)
    header[128:134] = bytes([1, 1, 120, 0, 0, 0])
    struct.pack_into("<IHHHH", header, 138, len(header), 3, 6, RATE, 2)
    header[175] = 4
    zones = "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO"
    places = {"ORDER": (640, 6), "LABCOD": (1024, 384), "TRONCA": (1500, 64), "TRIGGER": (1600, 18)}
    for n, zone in enumerate([*zones.split(","), "EVENT A", "EVENT B", "TRIGGER"]):
        struct.pack_into(
            "<8sII", header, 176 + 16 * n, zone.ljust(8).encode(), *places.get(zone, (3000, 132))
        )
    struct.pack_into("<3H", header, 640, 0, 1, 2)
    for n, name in enumerate(NAMES):
        scaling = (0, 63999, 32000, -3200, 3200, 0)
        struct.pack_into("<6s6s5ih8xH", header, 1026 + 128 * n, name.encode(), b"REF", *scaling, 1)
    for n, segment in enumerate(segments):
        struct.pack_into("<II", header, 1500 + 8 * n, *segment)
    for n, (onset_s, _, code) in enumerate(CODE_EVENTS):
        struct.pack_into("<IH", header, 1600 + 6 * n, round(onset_s * RATE), int(code))
    Path(path).write_bytes(header + np.round(10 * MICROVOLTS + 32000).astype("<u2").tobytes())
    return Path(path)


def bci2000(path="a.dat"):
    rest = (
        "\r\n[ State Vector Definition ] \r\nRunning 1 0 0 0\r\nStimulusCode 7 0 0 1\r\n"
        "[ Parameter Definition ] \r\n"
        "Source:Signal%20Properties int SamplingRate= 500Hz 256Hz 1 % // the rate\r\n"
        "Source list ChannelNames= 3 G1 G2 G3 // names\r\n"
        "Source floatlist SourceChOffset= 3 0 100 0 0 % % // in counts\r\n"
        "Source floatlist SourceChGain= 3 0.1 0.1muV 0.0001mV 1 % % // to muV\r\n"
        "Storage string StorageTime= 2020-01-01T00:00:00 % % % // time\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6d} SourceCh= 3 StatevectorLen= 1 DataFormat= int16"
    frames = np.zeros(len(VOLTS), [("signal", "<i2", 3), ("state", "u1")])
    frames["signal"], frames["state"] = (
        np.round(10 * MICROVOLTS) + np.array([0, 100, 0]),
        2 * CODES + 1,
    )
    header = first.format(len(first.format(0) + rest)) + rest
    Path(path).write_bytes(header.encode() + frames.tobytes())
    return Path(path)


def intan(path="a.rhd"):
    """Version 1.3, in blocks of 60 samples, with one digital input."""

    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    header = struct.pack("<Ihhfh6fh2f", 0xC6912702, 1, 3, RATE, 0, *[1.0] * 6, 0, 1e3, 1e3)
    header += 3 * text("") + struct.pack("<3h", 0, 0, 1) + text("Port A") + text("A")
    header += struct.pack("<3h", 1, 4, 3)
    for n, name in enumerate([*NAMES, "DIN-00"]):
        order, kind = (0, 4) if n == 3 else (n, 0)
        header += 2 * text(name) + struct.pack("<10h2f", order, order, kind, 1, n, *[0] * 5, 0, 0)
    blocks = np.zeros(83, [("at", "<i4", 60), ("signal", "<u2", (3, 60)), ("digital", "<u2", 60)])
    blocks["at"], blocks["digital"] = (
        np.arange(4980).reshape(83, 60),
        CODES[:4980].reshape(83, 60) > 0,
    )
    blocks["signal"] = np.round(MICROVOLTS[:4980] / 0.195 + 32768).reshape(83, 60, 3).swapaxes(1, 2)
    Path(path).write_bytes(header + blocks.tobytes())
    return Path(path)


def blackrock(path="a.ns1"):
    """Version 2.3, with codes on an analog input."""
    header = struct.pack("<8sBBI16s256sII", b"NEURALCD", 2, 3, 314 + 4 * 66, b"", b"", 60, 30000)
    header += struct.pack("<8HI", 2020, 1, 3, 1, 0, 0, 0, 0, 4)
    for n, name in enumerate([*NAMES, "ainp1"]):
        ranges = (-30000, 30000, -3000, 3000)
        header += struct.pack(
            "<2sH16sBB4h16s20x", b"CC", n + 1, name.encode(), 1, n, *ranges, b"uV"
        )
    counts = np.round(10 * np.column_stack([MICROVOLTS, CODES])).astype("<i2")
    Path(path).write_bytes(header + struct.pack("<BII", 1, 0, len(counts)) + counts.tobytes())
    return Path(path)


def npy(array=MICROVOLTS, path="a.npy"):
    np.save(path, array)
    return Path(path)


def npz(path="a.npz", **arrays):
    np.savez_compressed(path, **(arrays or {"ecog": MICROVOLTS, "fs": RATE, "unit": "uV"}))
    return Path(path)


def signal_text(n_rows=400):
    rows = [
        f"{n / RATE:.3f}," + ",".join(f"{value:.1f}" for value in row)
        for n, row in enumerate(MICROVOLTS[:n_rows])
    ]
    return "\n".join(["time (s),G1 (µV),G2 (µV),G3 (µV)", *rows, ""])


def csv(text=None, path="a.csv"):
    text = signal_text() if text is None else text
    Path(path).write_bytes(text.encode() if isinstance(text, str) else text)
    return Path(path)
