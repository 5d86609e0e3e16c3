"""BCI2000 files, written as its Technical Reference on the file format lays them out."""

from pathlib import Path

import numpy as np

RATE = 500


def write(counts, states=None, data_format="int16", path="a.dat", **parameters):
    """`states` maps a name to (bits, values). A format of None writes version 1.0."""
    n_samples, n_channels = counts.shape
    lines, bits = ["[ State Vector Definition ] "], np.zeros((n_samples, 0), np.uint8)
    for name, (length, values) in (states or {"Running": (1, 1)}).items():
        lines.append("{} {} 0 {} {}".format(name, length, *divmod(bits.shape[1], 8)))
        column = np.broadcast_to(values, n_samples).astype(np.int64)[:, None]
        bits = np.hstack([bits, (column >> np.arange(length) & 1).astype(np.uint8)])
    vectors = np.packbits(bits, axis=1, bitorder="little")
    usual = {"SamplingRate": f"{RATE}Hz", "SampleBlockSize": 20, "ChannelNames": "0"}
    usual |= {"SourceChGain": f"{n_channels}" + " 0.1" * n_channels}
    usual |= {"SourceChOffset": f"{n_channels}" + " 0" * n_channels}
    lines.append("[ Parameter Definition ] ")
    for name, value in (usual | parameters).items():
        kind = "list" if name == "ChannelNames" else "floatlist" if "SourceCh" in name else "int"
        if value is not None:
            lines.append(f"Source:Signal%20Properties {kind} {name}= {value} 1 % % // a comment")
    first = f"HeaderLen= {{:6}} SourceCh= {n_channels} StatevectorLen= {vectors.shape[1]}"
    if data_format:
        first = f"BCI2000V= 1.1 {first} DataFormat= {data_format}"
    rest = "\r\n".join(["", *lines, "", ""])
    header = first.format(len(first.format(0) + rest)) + rest
    signal = np.ascontiguousarray(counts, data_format or "int16").view(np.uint8)
    Path(path).write_bytes(header.encode("latin-1") + np.hstack([signal, vectors]).tobytes())
    return Path(path)


def counts(n_samples=400, n_channels=3):
    return np.random.default_rng(0).integers(-300, 300, (n_samples, n_channels))
