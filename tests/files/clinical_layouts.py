"""Files written to the layouts of Nihon Kohden, Persyst and EEGLAB."""

import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from files.layouts import MICROVOLTS, NAMES, RATE
from scipy import io

from bci import UserError, read_recording

START = datetime(2024, 3, 9, 23, 59, 50)
COUNTS = np.rint(MICROVOLTS * 10).astype(np.int16)


def refusal(path, **keys):
    with pytest.raises(UserError) as caught:
        read_recording(path, **keys)
    return str(caught.value)


def _put(content, at, piece):
    content.extend(bytes(max(at + len(piece) - len(content), 0)))
    content[at : at + len(piece)] = piece


def _head(signature):
    content = bytearray(0x400)
    for at, piece in ((0, signature), (0x40, f"{START:%Y%m%d%H%M%S}".encode()), (0x81, signature)):
        _put(content, at, piece)
    return content


def _frames(counts, markers=0):
    words = np.column_stack([counts.astype(int) + 0x8000, np.broadcast_to(markers, len(counts))])
    return words.astype("<u2").tobytes()


def _plain_block(counts, codes, at_s, rate=RATE, markers=0):
    start = START + timedelta(seconds=at_s)
    head = f"\1TIME{start:%H%M%S}000000\0\2\2".encode() + bytes.fromhex(f"{start:%y%m%d%H%M%S}")
    head += struct.pack("<HI6xB", rate | 0xC000, 10 * len(counts) // rate, len(codes))
    return head + b"".join(struct.pack("<B9x", code) for code in codes) + _frames(counts, markers)


def _extended_block(counts, codes, at_s, states_length):
    start = START + timedelta(seconds=at_s)
    head = f"\1TIME{start:%H%M%S}000000\0\2\2{start:%Y%m%d%H%M%S}000000".encode()
    head += struct.pack("<II20xH2x", RATE, states_length * 10 * len(counts) // RATE, len(codes))
    return head + b"".join(struct.pack("<H7xB", code, 5) for code in codes) + _frames(counts)


def nihon_kohden(
    blocks=((COUNTS, 0),),
    codes=(0, 1, 2),
    *,
    path="A.EEG",
    extended=False,
    states_length=True,
    markers=0,
):
    """Write blocks of (counts, seconds since START), each perhaps with its own codes and rate."""
    content = _head(b"EEG-1200A V01.00" if extended else b"EEG-1100C V01.00")
    _put(content, 0x91, struct.pack("<BI", 1, 0x400))
    plain = [(np.zeros((RATE, 1)), 0, (0,))] if extended else blocks
    _put(content, 0x411, bytes([len(plain)]).ljust(0x17FE - 0x411, b"\0"))
    for number, (counts, at_s, *own) in enumerate(plain):
        _put(content, 0x412 + 20 * number, struct.pack("<I", len(content)))
        content += _plain_block(counts, own[0] if own else codes, at_s, *own[1:], markers=markers)
    if extended:
        for at, size, offset in ((0x3EE, 1072, 18), (None, 6140, 20)):
            if at:
                _put(content, at, struct.pack("<I", len(content)))
            table = bytes(offset) + struct.pack("<Q", len(content) + size)
            content += table.ljust(size, b"\0")
        for counts, at_s in blocks:
            content += _extended_block(counts, codes, at_s, states_length)
    Path(path).write_bytes(content)
    return Path(path)


def nihon_kohden_names(names, path="A.21E", encoding="cp1252"):
    lines = ["[ELECTRODE]", *(f"{c:04}={n}" for c, n in names.items() if not n.startswith("$"))]
    lines += ["[REFERENCE]", *(f"{c:04}={n}" for c, n in names.items() if n.startswith("$"))]
    lines += ["[SD_DEF]", "0000=0000,0000", "[SYSTEM_SETUP]", "SystemReference=C3,C4"]
    Path(path).write_bytes("\r\n".join(lines).encode(encoding) + b"\r\n")


def nihon_kohden_log(entries, path="A.LOG", encoding="cp1252", fractions=True, per_block=255):
    content = _head(b"EEG-1100C V01.00")
    groups = [entries[n : n + per_block] for n in range(0, len(entries), per_block)]
    content[0x91] = len(groups)
    for number, group in enumerate(groups):
        first, second = b"", b""
        for at_s, label in group:
            text, (whole_s, microseconds) = label.encode(encoding), divmod(round(at_s * 1e6), 10**6)
            time = f"{whole_s // 3600:02}{whole_s // 60 % 60:02}{whole_s % 60:02}"
            first += text[:20].ljust(20, b"\0") + f"{time}(240309235950)".encode().ljust(25, b"\0")
            second += text[20:].ljust(20, b"\0") + f"0000{microseconds:06}".encode().ljust(25, b"0")
        for place, rows in [(number, first), (number + 22, second)][: 1 + fractions]:
            _put(content, 0x92 + 20 * place, struct.pack("<I", len(content)))
            content += b"\1EEG-1100C V01.00\0" + bytes([len(group), 0]) + rows
    Path(path).write_bytes(content)
    return Path(path)


PATIENT = {"Sex": "X", "Hand": "", "BirthDate": "19-NOV-199"}
PATIENT |= {"TestDate": "2024.03.09", "TestTime": "23:59:50"}


def persyst(
    counts=COUNTS,
    *,
    path="a.lay",
    names=("G1-Ref=1", "G2-Ref=2", "G3-Ref=3"),
    comments=(),
    times=(),
    patient=PATIENT,
    encoding="cp1252",
    **changes,
):
    samples = Path(path).with_suffix(".dat")
    info = {"File": samples.name, "FileType": "Interleaved", "SamplingRate": RATE}
    info |= {"HeaderLength": 0, "Calibration": 0.1, "WaveformCount": counts.shape[1], "DataType": 0}
    info = {key: value for key, value in (info | changes).items() if value is not None}
    values = counts.astype("<i4" if info.get("DataType") == 7 else "<i2")
    samples.write_bytes(b"x" * info.get("HeaderLength", 0) + values.tobytes())
    lines = ["[FileInfo]", *(f"{key}={value}" for key, value in info.items()), "", "[Patient]"]
    lines += [f"{key}={value}" for key, value in patient.items()]
    lines += ["[ChannelMap]", *names, "[Comments]", *comments, "", "[SampleTimes]", *times, ""]
    Path(path).write_bytes("\r\n".join(lines).encode(encoding))
    return Path(path)


def structs(rows):
    """Return dicts as a MATLAB struct array. A field that one lacks is empty there."""
    fields = list(dict.fromkeys(field for row in rows for field in row))
    if not fields:
        return np.empty((0, 0))
    array = np.empty(len(rows), [(field, object) for field in fields])
    for number, row in enumerate(rows):
        for field in fields:
            array[field][number] = row.get(field, np.empty((0, 0)))
    return array


def eeglab(data=MICROVOLTS.T, events=(), *, path="a.set", fdt=False, nested=True, **changes):
    """Write data of channels by times, and perhaps by epochs."""
    n_channels, n_times, n_trials = (*data.shape, 1)[:3]
    fields = {"nbchan": n_channels, "pnts": n_times, "trials": n_trials, "srate": float(RATE)}
    fields |= {"xmin": 0.0, "data": data.astype(np.float32), "event": structs(events)}
    fields["chanlocs"] = structs([{"labels": name} for name in NAMES[:n_channels]])
    if fdt:
        Path(path).with_suffix(".fdt").write_bytes(fields["data"].tobytes("F"))
        fields["data"] = Path(path).with_suffix(".fdt").name
    fields = {key: value for key, value in (fields | changes).items() if value is not None}
    io.savemat(path, {"EEG": fields} if nested else fields, appendmat=False)
    return Path(path)
