"""Micromed TRC files, written to the structures that the vendor publishes."""

import struct
from pathlib import Path

import numpy as np

RATE = 256
_AREAS = "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO"


def electrode(label, reference=b"G2", flags=0, unit=0, full_scale=3200, rate_factor=1):
    return label, reference, flags, unit, full_scale, rate_factor


GRID = [electrode(b"A%d" % n) for n in (1, 2, 3)]


def counts(n_samples=4 * RATE, n_channels=3):
    return np.random.default_rng(0).integers(-100, 100, (n_samples, n_channels))


def trc(
    values=None,
    electrodes=GRID,
    path="a.TRC",
    *,
    header_type=4,
    value_bytes=2,
    triggers=(),
    notes=(),
    segments=(),
    event_a=(b"", ()),
    clock=(1, 2, 120, 12, 0, 0),
    compression=0,
):
    """Write counts about the middle of their range. The table lists the electrodes in reverse."""
    values, n_channels = (
        counts(n_channels=len(electrodes)) if values is None else values,
        len(electrodes),
    )
    zero = 1 << 8 * value_bytes - 1
    table = bytes(128)
    for label, reference, flags, unit, full_scale, rate_factor in reversed(electrodes):
        layout = "<xB6s6s3I2ih8xH" if header_type == 4 else "<H6s6s3H2ih8xH"
        ranges = (0, 2 * zero - 1, zero, -full_scale, full_scale)
        entry = struct.pack(layout, flags, label, reference, *ranges, unit, rate_factor)
        table += entry.ljust(128, b"\0")

    def records(layout, entries, n_bytes, filler=b"\0"):
        return b"".join(struct.pack(layout, *each) for each in entries).ljust(n_bytes, filler)

    areas = {
        "ORDER": np.arange(n_channels, 0, -1, "<u2" if header_type == 4 else "u1").tobytes(),
        "LABCOD": table,
        "NOTE": records("<I40s", notes, 5 * 44),
        "TRONCA": records("<II", segments, 5 * 8),
        "EVENT A": event_a[0].ljust(64, b"\0") + records("<II", event_a[1], 4 * 8),
        "TRIGGER": records("<IH", triggers, 8 * 6, b"\xff"),
    }
    names = [*_AREAS.split(","), "EVENT A", "EVENT B", "TRIGGER"]
    header, body = bytearray(640), b""
    for n, name in enumerate(names[: {2: 9, 3: 14}.get(header_type)]):
        content = areas.get(name, bytes(96))
        entry = name.ljust(8).encode(), 640 + len(body), len(content)
        struct.pack_into("<8sII", header, 176 + 16 * n, *entry)
        body += content
    header[128:134], header[175] = clock, header_type
    sizes = (n_channels, n_channels * value_bytes, RATE, value_bytes, compression)
    struct.pack_into("<I5H", header, 138, 640 + len(body), *sizes)
    Path(path).write_bytes(header + body + (values + zero).astype(f"<u{value_bytes}").tobytes())
    return Path(path)
