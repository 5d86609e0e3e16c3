"""The text header of a BCI2000 file: a line of sizes, the states, and the parameters."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np

from bci.core.errors import UserError
from bci.io import limits
from bci.io.reading import damaged, unsupported
from bci.io.text import decode_field

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MAX_HEADER_BYTES = 1 << 26
_MAX_STATE_BYTES = 1 << 16
_MAX_STATE_BITS = 64
_PARAMETERS = re.compile(r"\[\s*Parameter Definition\s*\]", re.IGNORECASE)
_STATE = re.compile(r"^[ \t]*(\S+) +(\d{1,9}) +-?\d+ +(\d{1,9}) +(\d{1,9})[ \t\r]*$", re.MULTILINE)
_PARAMETER = re.compile(r"^[ \t]*\S+[ \t]+(\S+)[ \t]+([^\s=]+)=(.*)", re.MULTILINE)
# A list gives its length as a number, or as one label an entry between brackets.
_LIST = re.compile(r"\s*(?:(\d{1,9})(?!\S)|[\[{(<](.*?)[\]})>](?!\S))(.*)")


class State(NamedTuple):
    """A state's bits in the state vector, which is little-endian."""

    name: str
    first_bit: int
    n_bits: int


@dataclass(frozen=True)
class Header:
    """`frame` is one sample with its state vector. Parameters go by their names in lower case."""

    n_bytes: int
    frame: np.dtype
    states: list[State]
    parameters: dict[str, tuple[str, str]]
    ends_in_newline: bool

    def entries(self, name: str) -> list[str]:
        """Return a list's entries, or a parameter's one value, without its default and range."""
        kind, text = self.parameters.get(name.lower(), ("", ""))
        words = text.split()[:1]
        if kind.endswith("list"):
            if (found := _LIST.match(text)) is None:
                return []
            words = found[3].split()[: int(found[1]) if found[1] else len(found[2].split())]
        return [_unescaped(word) for word in words]


def read_header(path: Path) -> Header:
    """Read a header of version 1.0 or 1.1."""
    with path.open("rb") as file:
        line = file.readline(512).decode("latin-1").lower()
        first = dict(re.findall(r"(\w+)=\s*([^\s=]+)(?!\S*=)", line))
        if not {"headerlen", "sourcech"} & set(first):
            raise UserError(
                f"{path.name} is no BCI2000 file. For BrainVision give the .vhdr, for Intan the "
                ".rhd or .rhs, and name a text table .csv."
            )
        first.setdefault("statevectorlen", first.get("statevectorlength", ""))
        n_bytes, n_channels, n_state_bytes = (
            _size(path, first, key) for key in ("HeaderLen", "SourceCh", "StatevectorLen")
        )
        limits.check_channels(path, n_channels)
        limits.check_holds(path, n_bytes, path.stat().st_size)
        if not len(line) < n_bytes <= _MAX_HEADER_BYTES or n_state_bytes > _MAX_STATE_BYTES:
            raise damaged(path, "its first line gives the header or the states an impossible size")
        text = file.read(n_bytes - len(line)).decode("latin-1")
    if (value_type := _TYPES.get(data_format := first.get("dataformat", "int16"))) is None:
        remedy = "Record or convert it as int16, int32 or float32."
        raise unsupported(path, f"the data format {data_format!r}", remedy)
    if len(sections := _PARAMETERS.split(text, maxsplit=1)) < 2:
        raise damaged(path, "its header has no [ Parameter Definition ]")
    states = [
        State(name, 8 * int(byte) + int(bit), int(length))
        for name, length, byte, bit in _STATE.findall(sections[0])
        if 0 < int(length) <= _MAX_STATE_BITS and not name.startswith("__pad")
    ]
    if outside := [s.name for s in states if s.first_bit + s.n_bits > 8 * n_state_bytes]:
        raise damaged(path, f"the state {outside[0]!r} lies outside its state vector")
    parameters = {
        name.lower(): (kind.lower(), re.split(r"\s//", values, maxsplit=1)[0])
        for kind, name, values in _PARAMETER.findall(sections[1])
    }
    frame = np.dtype([("signal", value_type, (n_channels,)), ("states", "u1", (n_state_bytes,))])
    return Header(n_bytes, frame, states, parameters, text.endswith("\n"))


def _size(path: Path, first: dict[str, str], key: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text := first.get(key.lower(), "")):
        raise damaged(path, f"its first line gives no number for {key}")
    return int(text)


def _unescaped(word: str) -> str:
    """A lone % is empty text, %% is a per cent sign, and %20 a byte in hexadecimal."""
    escaped = "" if word in ("%", "%0") else word.replace("%%", "%25")
    return decode_field(unquote_to_bytes(escaped.encode("latin-1")))
