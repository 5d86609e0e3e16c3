"""Blackrock and Ripple files, written to the vendors' specifications."""

import struct
from pathlib import Path

import numpy as np

PTP_ZERO = 1_700_000_000_123_456_789
FRONT_END = (-32764, 32764, -8191, 8191, b"uV")
ANALOG = (-32764, 32764, -5000, 5000, b"mV")
GRID = [(n, b"G%d" % n, FRONT_END) for n in (1, 2, 3)]
_DATE = struct.pack("<8H", 2020, 1, 3, 1, 0, 0, 0, 0)


def counts(n_samples, n_channels=3):
    return np.random.default_rng(n_samples).normal(0, 150, (n_samples, n_channels)).astype("<i2")


def nsx_header(version=(2, 3), electrodes=GRID, period=30, ticks=30_000, magic=None, comment=b""):
    magic = magic or (b"BRSMPGRP" if version[0] == 3 else b"NEURALCD")
    header = struct.pack("<8sBBI16s", magic, *version, 314 + 66 * len(electrodes), b"")
    header += struct.pack("<256sII16sI", comment, period, ticks, _DATE, len(electrodes))
    for number, label, scale in electrodes:
        header += struct.pack("<2sH16sBB4h16s20x", b"CC", number, label, 1, 1, *scale)
    return header


def nsx(packets, path="a.ns2", version=(2, 3), **details):
    """Write packets of (stamp, values), or of (stamp, values, declared count)."""
    content = nsx_header(version, **details)
    for stamp, values, *count in packets:
        layout = "<BQI" if version[0] == 3 else "<BII"
        content += struct.pack(layout, 1, stamp, *(count or [len(values)])) + values.tobytes()
    Path(path).write_bytes(content)
    return Path(path)


def nsx_2_1(values, numbers, path="a.ns2"):
    header = struct.pack(f"<8s16sII{len(numbers)}I", b"NEURALSG", b"", 30, len(numbers), *numbers)
    Path(path).write_bytes(header + values.tobytes())
    return Path(path)


def ptp_stamps(times_s):
    return PTP_ZERO + np.rint(np.asarray(times_s) * 1e9).astype(np.int64)


def ptp(times_s, values, path="a.ns2", **details):
    layout = [("flag", "u1"), ("stamp", "<u8"), ("count", "<u4"), ("row", "<i2", values.shape[1:])]
    packets = np.ones(len(values), layout)
    packets["stamp"], packets["row"] = ptp_stamps(times_s), values
    Path(path).write_bytes(nsx_header((3, 0), ticks=10**9, **details) + packets.tobytes())
    return Path(path)


def digital(stamp, code, reason=1, levels=()):
    return stamp, 0, struct.pack(f"<BxH{len(levels)}h", reason, code, *levels)


def comment(stamp, text, charset=0):
    return stamp, 0xFFFF, struct.pack("<B5x", charset) + text


def spike(stamp, electrode=1):
    return stamp, electrode, b"\1\0" + bytes(range(40))


def nev(packets, path="a.nev", version=(2, 3), ticks=30_000, nanovolts=()):
    magic, start = (b"BREVENTS", "<QH") if version[0] == 3 else (b"NEURALEV", "<IH")
    extended = [
        struct.pack("<8sHBBH7xBH8x", b"NEUEVWAV", number, 1, 1, factor, 2, 48)
        for number, factor in dict(nanovolts or {1: 250, 2: 250, 3: 250}).items()
    ]
    sizes = (336 + 32 * len(extended), 104, ticks, 30_000)
    content = struct.pack("<8sBBH4I16s288xI", magic, *version, 1, *sizes, _DATE, len(extended))
    content += b"".join(extended)
    for stamp, packet_id, body in packets:
        content += (struct.pack(start, stamp, packet_id) + body).ljust(104, b"\0")
    Path(path).write_bytes(content)
    return Path(path)


def ptp_nev(packets, path="a.nev"):
    """Write packets whose stamps are given in seconds."""
    stamped = [(int(ptp_stamps(time_s)), *rest) for time_s, *rest in packets]
    return nev(stamped, path, (3, 0), 10**9)
