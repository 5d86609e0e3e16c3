"""Intan's RHD and RHS recordings, in each of their three file formats.

They are parsed here because neo 0.14 refuses a dropped block, a temperature sensor and a last block
that is cut short, and gives the DC amplifiers the wrong sign.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bci.core.arrays import Floats
from bci.core.source import Bank, Break, Channel, Source, Span, distinct_names
from bci.io.formats.intan_header import Header, read_header
from bci.io.formats.intan_storage import FILTERED, ReadWords, Words, open_storage
from bci.io.reading import Options, choose_part, damaged


class _Signal(NamedTuple):
    """A signal type. Its value is `gain` times (word - `zero`), in a unit worth `volts`."""

    stream: str
    kind: str
    gain: float = 1.0
    zero: int = 0
    volts: float | None = None


# The streams have neo's names, which `data.stream` has always taken.
_SIGNALS = {
    "amplifier": _Signal("RHD2000 amplifier channel", "amplifier", 0.195, 32768, 1e-6),
    "lowpass": _Signal("lowpass", "amplifier", 0.195, 32768, 1e-6),
    "highpass": _Signal("highpass", "amplifier", 0.195, 32768, 1e-6),
    "dcamplifier": _Signal("DC Amplifier channel", "DC amplifier", -19.23, 512, 1e-3),
    "stim": _Signal("Stim channel", "stimulation current"),
    "auxiliary": _Signal("RHD2000 auxiliary input channel", "misc", 37.4e-6, 0, 1.0),
    "supply": _Signal("RHD2000 supply voltage channel", "supply voltage", 74.8e-6, 0, 1.0),
    "temperature": _Signal("temperature", "temperature", 0.01),
    "analogin": _Signal("USB board ADC input channel", "misc", 312.5e-6, 32768, 1.0),
    "analogout": _Signal("USB board ADC output channel", "misc", 312.5e-6, 32768, 1.0),
    "digitalin": _Signal("USB board digital input channel", "stim"),
    "digitalout": _Signal("USB board digital output channel", "stim"),
}
# The gain and zero of an RHD system's analog inputs, by board mode.
_ADC = {0: (50.354e-6, 0), 1: (152.59e-6, 32768), 13: (312.5e-6, 32768)}
_STAMPS_AT_ONCE = 1 << 18
# So many jumps within so few samples are no time stamps at all.
_MAX_JUMPS, _JUMP_SAMPLES = 8, 60
# Longer than the pause between the phases of a stimulation pulse.
_INTERPHASE_S = 0.005


def open_file(path: Path, options: Options) -> Source:
    """Open the amplifier channels as the signal, and the other inputs as labels or targets."""
    header = read_header(path)
    storage = open_storage(path, header)
    source = Source(path, "Intan", [], notes=storage.notes, mains_hz=header.notch_hz)
    types = {key: _signal_type(key, header) for key in storage.signals}
    chosen = _chosen_signal(path, options.stream, types, storage.signals)
    # The filtered copies share the amplifiers' names, so only one of the three is there.
    copies = [key for key in ("amplifier", *FILTERED) if key in types]
    hidden = [key for key in copies if key != (chosen if chosen in copies else copies[0])]
    for key in dict.fromkeys([chosen, *(key for key in types if key not in hidden)]):
        words, signal = storage.signals[key], types[key]
        bank, kind = _bank(key, signal, words, header), None if key == chosen else signal.kind
        source.channels += [
            Channel(entry.custom_name, bank, i, signal.volts, kind, native_name=entry.native_name)
            for i, entry in enumerate(words.entries)
        ]
    if "stim" in types:
        source.channels.append(_stimulation(storage.signals["stim"], header))
    names = distinct_names(channel.name for channel in source.channels)
    for channel, name in zip(source.channels, names, strict=True):
        channel.name = name
    if "digitalin" in types and chosen != "digitalin":
        inputs = {entry.native_name for entry in storage.signals["digitalin"].entries}
        source.trigger_lines = [
            each.name
            for each in source.channels
            if each.kind == "stim" and each.native_name in inputs
        ]
    if storage.stamps is not None and storage.n_samples:
        _read_clock(source, header, storage.stamps, storage.n_samples)
    source.notes += _notes(header, types, chosen, hidden)
    return source


def _signal_type(key: str, header: Header) -> _Signal:
    signal = _SIGNALS[key]
    if key == "amplifier" and header.is_rhs:
        return signal._replace(stream="RHS2000 amplifier channel")
    if key == "stim":
        return signal._replace(gain=header.stim_step_a)
    if key == "analogin" and not header.is_rhs:
        gain, zero = _ADC.get(header.board_mode, (1.0, 0))
        return signal._replace(gain=gain, zero=zero, volts=None if gain == 1 else 1.0)
    return signal


def _chosen_signal(
    path: Path, given: str | None, types: dict[str, _Signal], signals: dict[str, Words]
) -> str:
    """Return the signal type that `data.stream` names, in full or as Intan names its file."""
    keys = {signal.stream: key for key, signal in types.items()}
    about = {stream: f"{len(signals[key].entries)} channels" for stream, key in keys.items()}
    likely = [types[key].stream for key in ("amplifier", *FILTERED) if key in types][:1]
    if given in types:
        return str(given)
    return keys[choose_part(path, "stream", given, about, likely or list(keys))]


def _bank(key: str, signal: _Signal, words: Words, header: Header) -> Bank:
    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        stored = words.read(start, stop, columns)
        if key == "stim":  # Eight bits of magnitude, the sign, and then flags.
            stored = (stored & 0xFF) * np.where(stored & 0x100, -1, 1)
        values = (stored.view(np.int16) if key == "temperature" else stored).astype(np.float64)
        values -= signal.zero
        values *= signal.gain
        return values

    return Bank(header.rate_hz / words.decimation, words.n_samples, len(words.entries), read)


def _stimulation(words: Words, header: Header) -> Channel:
    """Return a channel of codes: during each pulse, the number of the first electrode driven."""
    natives = [entry.native_name for entry in header.signals["stim"]]
    numbers = np.array([natives.index(entry.native_name) + 1 for entry in words.entries])
    width = 2 * round(_INTERPHASE_S * header.rate_hz / 2) + 1

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        first, last = max(start - width, 0), min(stop + width, words.n_samples)
        driven = words.read(first, last, range(len(numbers))) & 0xFF > 0
        codes = np.pad(numbers[driven.argmax(axis=1)] * driven.any(axis=1), width)
        closed = ndimage.grey_closing(codes, width)[width + start - first :][: stop - start]
        return closed.astype(np.float64)[:, None][:, list(columns)]

    # A walk takes its block length from the number of columns that are read.
    bank = Bank(header.rate_hz, words.n_samples, len(numbers), read)
    return Channel("Stimulation", bank, 0, kind="stim")


def _read_clock(source: Source, header: Header, read: ReadWords, n_samples: int) -> None:
    """Find the gaps and the span. The stamps count samples in 32 bits, and may wrap round."""
    rate_hz, jumps = header.rate_hz, list[tuple[int, int]]()
    for start in range(0, n_samples - 1, _STAMPS_AT_ONCE):
        stamps = read(start, min(start + _STAMPS_AT_ONCE + 1, n_samples), [0])[:, 0]
        skipped = np.diff(stamps) - np.int32(1)
        places = np.flatnonzero(skipped)
        crowded = places[_MAX_JUMPS:] - places[:-_MAX_JUMPS] < _JUMP_SAMPLES
        if crowded.any():
            at_s = (start + places[crowded.argmax()]) / rate_hz
            raise damaged(source.path, f"from {at_s:g} s on, its time stamps do not count samples")
        for at, count in zip((start + places + 1).tolist(), skipped[places].tolist(), strict=True):
            if jumps and jumps[-1][0] == at - 1 and (jumps[-1][1] + count) % 2**32 == 0:
                jumps.pop()  # One stamp is wrong, and no sample is missing.
            else:
                jumps.append((at, count))
    source.breaks = [Break(at / rate_hz, n / rate_hz if n > 0 else None) for at, n in jumps]
    first = int(read(0, 1, [0])[0, 0])
    if not header.is_rhs and header.version < (1, 2):
        first %= 2**32
    stop = first + n_samples + sum(count for _, count in jumps)
    source.span = Span(first / rate_hz, stop / rate_hz, period_s=2**32 / rate_hz)


def _notes(header: Header, types: dict[str, _Signal], chosen: str, hidden: list[str]) -> list[str]:
    notes = []
    if header.notch_hz:
        # Before version 3, the notch acted on the display only.
        saved = "filtered" if header.version >= (3, 0) else "did not filter"
        notes.append(
            f"The recorder's notch was set to {header.notch_hz:g} Hz, which is taken as the mains. "
            f"It {saved} the saved signal."
        )
    if "analogin" in types and types["analogin"].volts is None:
        notes.append(f"Board mode {header.board_mode} is unknown, so analog inputs are in counts.")
    if chosen in FILTERED:
        notes.append(f"The signal is the recorder's {chosen} copy of the amplifier channels.")
    elif hidden:
        notes.append(f"The folder also holds a filtered signal: data.stream={hidden[0]}.")
    return notes
