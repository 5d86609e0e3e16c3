"""BCI2000's `.dat`: a text header, then each sample followed by its state vector.

It is parsed here because neo 0.14 misreads it: a gain of 0.0298 becomes 0, offsets are added in
the wrong unit, and a state that ends on a byte's edge loses that byte.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.io import limits
from bci.io.reading import Options
from bci.io.units import volts_per

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)")
_HERTZ = {"": 1, "hz": 1, "khz": 1e3}


def open_file(path: Path, options: Options) -> Source:
    """Open the signal, with each state, such as `StimulusCode`, as a channel of codes."""
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(512).decode("latin-1").lower()))
        if not {"headerlen", "sourcech"} <= set(first):
            raise UserError(
                f"{path.name} is no BCI2000 file. For BrainVision give the .vhdr, for Intan the "
                ".rhd or .rhs, and name a text table .csv."
            )
        start, n_channels = int(first["headerlen"]), int(first["sourcech"])
        limits.check_channels(path, n_channels)
        limits.check_holds(path, start, path.stat().st_size)
        header = file.read(max(start - file.tell(), 0)).decode("latin-1")
    state_text, _, parameter_text = header.partition("[ Parameter Definition ]")
    parameters = {
        name: values.split()
        for name, values in re.findall(r"^\S+ +\S+ +(\w+)= *(.*?)(?://|$)", parameter_text, re.M)
    }
    n_state_bytes = int(first.get("statevectorlen") or first["statevectorlength"])
    value_type = _TYPES[first.get("dataformat", "int16")]
    frame = np.dtype([("signal", value_type, (n_channels,)), ("states", "u1", (n_state_bytes,))])
    n_samples = limits.check_whole_frames(path, path.stat().st_size - start, frame.itemsize)
    rate, rate_unit = _quantity(parameters["SamplingRate"][0])
    rate_hz = rate * _HERTZ[rate_unit.lower()]
    limits.check_size(path, n_channels, n_samples, rate_hz)
    place = path.absolute()

    def frames(first: int, last: int) -> np.ndarray:
        return np.fromfile(place, frame, last - first, offset=start + first * frame.itemsize)

    offsets = np.array(
        [_quantity(x)[0] for x in _entries(parameters, "SourceChOffset", n_channels)]
    )
    states = re.findall(r"^(\w+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", state_text, re.M)

    def read_signal(first: int, last: int, columns: Sequence[int]) -> Floats:
        counts = frames(first, last)["signal"][:, list(columns)]
        return counts - offsets[list(columns)] if len(offsets) else counts

    def read_states(first: int, last: int, columns: Sequence[int]) -> Floats:
        bits = np.unpackbits(frames(first, last)["states"], axis=1, bitorder="little")
        spans = [(8 * int(states[i][2]) + int(states[i][3]), int(states[i][1])) for i in columns]
        return np.column_stack([bits[:, at : at + n] @ 2.0 ** np.arange(n) for at, n in spans])

    signal = Bank(rate_hz, n_samples, n_channels, read_signal)
    codes = Bank(rate_hz, n_samples, max(n_channels, len(states)), read_states)
    titles = _entries(parameters, "ChannelNames", n_channels) or [""] * n_channels
    names = distinct_names([*map(unquote, titles), *(state[0] for state in states)])
    channels = [Channel(names[i], signal, i) for i in range(n_channels)]
    gains = _entries(parameters, "SourceChGain", n_channels)
    for channel, (gain, unit) in zip(channels, map(_quantity, gains), strict=False):
        channel.unit_v = volts_per(unit or "uV")
        channel.volts = channel.unit_v and gain * channel.unit_v
    channels += [Channel(name, codes, i, kind="stim") for i, name in enumerate(names[n_channels:])]
    return Source(path, "BCI2000", channels)


def _quantity(text: str) -> tuple[float, str]:
    if (found := _QUANTITY.fullmatch(text)) is None:
        raise ValueError(f"'{text}' is not a number")
    return float(found[1]), found[2]


def _entries(parameters: dict[str, list[str]], name: str, count: int) -> list[str]:
    """Return the first `count` entries of a list, or none if it is shorter or left to `auto`."""
    words = parameters.get(name) or ["0"]
    if words[0] == "{":
        length, words = words.index("}") - 1, words[words.index("}") + 1 :]
    else:
        length, words = int(words[0]), words[1:]
    return words[:count] if length >= count and "auto" not in words[:count] else []
