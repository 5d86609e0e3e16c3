"""Intan files, written as Intan's application notes on the RHD and RHS formats lay them out."""

import struct
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

RATE = 1000
_PREFIXES = {"amplifier": "amp", "dcamplifier": "dc", "stim": "stim", "auxiliary": "aux"}
_PREFIXES |= {"supply": "vdd", "lowpass": "low"}
_NATIVE = {"amplifier": "A-{:03}", "auxiliary": "A-AUX{}", "supply": "A-VDD{}"}
_NATIVE |= {"analogin": "ANALOG-IN-{}", "analogout": "ANALOG-OUT-{}"}
_NATIVE |= {"digitalin": "DIGITAL-IN-{:02}", "digitalout": "DIGITAL-OUT-{:02}"}
_ORDER = ["amplifier", "dcamplifier", "stim", "auxiliary", "supply", "temperature", "analogin"]
_ORDER += ["analogout", "digitalin", "digitalout"]


def words(n_samples, n_channels, seed=0, middle=32768):
    return np.random.default_rng(seed).integers(middle - 200, middle + 200, (n_samples, n_channels))


def pulses(n_samples, starts, length):
    line = np.zeros(n_samples, int)
    for start in starts:
        line[start : start + length] = 1
    return line


def _text(value):
    return struct.pack("<I", 2 * len(value) or 0xFFFFFFFF) + value.encode("utf-16-le")


@dataclass
class Intan:
    """`signals` holds (samples, channels) words at the full rate. Digital line n is bit 2n + 1."""

    signals: dict
    version: tuple = (3, 0)
    is_rhs: bool = False
    stamps: np.ndarray | None = None
    names: dict = field(default_factory=dict)
    notch: int = 0
    board_mode: int = 13

    def __post_init__(self):
        self.n_samples = len(next(iter(self.signals.values())))
        self.stamps = np.arange(self.n_samples) if self.stamps is None else self.stamps

    @property
    def volts(self):
        return (self.signals["amplifier"] - 32768) * 0.195e-6

    def part(self, start, stop):
        signals = {key: values[start:stop] for key, values in self.signals.items()}
        return replace(self, signals=signals, stamps=self.stamps[start:stop])

    def natives(self, key):
        pattern = _NATIVE.get(key, _NATIVE["amplifier"])
        return [pattern.format(n) for n in range(self.signals[key].shape[1])]

    def header(self):
        magic = 0xD69127AC if self.is_rhs else 0xC6912702
        head = struct.pack("<Ihhfh", magic, *self.version, RATE, 1)
        head += struct.pack("<f", 1) * (8 if self.is_rhs else 6)
        head += struct.pack("<h2f", self.notch, 1e3, 1e3)
        head += struct.pack("<2h3f", 0, 0, 1e-6, 1e-6, 0) * self.is_rhs
        head += _text("a note") + 2 * _text("")
        if self.is_rhs:
            head += struct.pack("<2h", "dcamplifier" in self.signals, 14) + _text("n/a")
        else:
            n_sensors = self.signals.get("temperature", np.empty((0, 0))).shape[1]
            head += struct.pack("<h", n_sensors) * (self.version >= (1, 1))
            head += struct.pack("<h", self.board_mode) * (self.version >= (1, 3))
            head += _text("n/a") * (self.version >= (2, 0))
        types = ["amplifier", "auxiliary", "supply", "analogin", *["analogout"] * self.is_rhs]
        types += ["digitalin", "digitalout"]
        ports = [_text("Port H") + _text("H") + struct.pack("<3h", 0, 32, 32)]
        for key in (key for key in types if key in self.signals):
            natives = self.natives(key)
            port = _text(key) + _text("A") + struct.pack("<3h", 1, 2 * len(natives), 0)
            for n, native in enumerate(natives):
                for name, enabled in ((f"OFF-{native}", 0), (native, 1)):
                    port += _text(name) + _text(self.names.get(name, name))
                    port += struct.pack("<4h", 2 * n + enabled, n, types.index(key), enabled)
                    port += bytes(22 if self.is_rhs else 20)
            ports.append(port)
        return head + struct.pack("<h", len(ports)) + b"".join(ports)

    def stored(self, key):
        values = self.signals[key]
        if key.startswith("digital"):
            values = values @ (2 << 2 * np.arange(values.shape[1]))[:, None] | 1
        return values.astype("<u2")

    def write(self, path="a.rhd"):
        size = 128 if self.is_rhs or self.version >= (2, 0) else 60
        steps = {"auxiliary": 4, "supply": size, "temperature": size}
        stored = {key: self.stored(key) for key in _ORDER if key in self.signals}
        content = [self.header()]
        for at in range(0, self.n_samples, size):
            content.append(self.stamps[at : at + size].astype("<u4").tobytes())
            content += [v[at : at + size : steps.get(k, 1)].T.tobytes() for k, v in stored.items()]
        Path(path).write_bytes(b"".join(content))
        return Path(path)

    def write_folder(self, per_channel, folder="rec"):
        (folder := Path(folder)).mkdir()
        (info := folder / ("info.rhs" if self.is_rhs else "info.rhd")).write_bytes(self.header())
        self.stamps.astype("<u4").tofile(folder / "time.dat")
        for key, values in self.signals.items():
            signed = key in ("amplifier", "lowpass")
            if not per_channel:
                (self.stored(key) - np.uint16(32768 * signed)).tofile(folder / f"{key}.dat")
                continue
            for native, column in zip(self.natives(key), values.T, strict=True):
                name = f"{_PREFIXES.get(key, 'board')}-{native}.dat"
                (column - 32768 * signed).astype("<u2").tofile(folder / name)
        return info


def simple(n_samples=1920, lines=(), **details):
    """Three amplifier channels, and these digital inputs."""
    signals = {"amplifier": words(n_samples, 3)}
    if len(lines):
        signals["digitalin"] = np.column_stack(lines)
    return Intan(signals, **details)


def full(is_rhs=False, n_samples=1920, **details):
    """Every signal type that the system has, but temperature."""
    lines = np.column_stack([pulses(n_samples, [100, 700, 1500], 50), pulses(n_samples, [300], 9)])
    signals = {"amplifier": words(n_samples, 3), "analogin": words(n_samples, 2, 1)}
    signals |= {"digitalin": lines, "digitalout": lines[:, ::-1]}
    if is_rhs:
        stim = np.zeros((n_samples, 3), int)
        for at, electrode in ((200, 1), (900, 2), (1400, 1)):
            stim[at : at + 7, electrode] = [0x10A, 0x10A, 0, 0x800A, 0xA, 0x4000, 0x2000]
        signals |= {"stim": stim, "dcamplifier": words(n_samples, 3, 2, 512)}
        signals["analogout"] = words(n_samples, 1, 3)
    else:
        signals["auxiliary"] = np.repeat(words(n_samples // 4, 3, 4), 4, axis=0)
        signals["supply"] = np.full((n_samples, 1), 44000)
    return Intan(signals, is_rhs=is_rhs, **details)
