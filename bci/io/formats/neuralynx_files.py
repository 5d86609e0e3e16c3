"""Which files make up a Neuralynx session, and what their text headers say."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.io.text import decode_header

HEADER_BYTES = 1 << 14

_CHUNK_RECORDS = 4096
_PROPERTY = re.compile(r"^[ \t]*-(\S+)[ \t]*(.*)", re.MULTILINE)
_NUMBERED = re.compile(r"(.+)_(\d{4})")
# Some of Pegasus's files lack the title line.
_SIGNATURE = re.compile(rb"Neuralynx|-FileType|-RecordSize")


class ChannelFiles(type(Path())):  # type: ignore[misc]
    """The path of one .ncs file, which stands for all the `members` that were chosen with it."""

    members: tuple[Path, ...] = ()


def together(files: Iterable[Path]) -> Path:
    """Return one path for these channels of one folder."""
    members = tuple(files)
    path = ChannelFiles(next((x for x in members if x.is_file() and x.stat().st_size), members[0]))
    path.members = members
    return path


def is_channel(path: Path) -> bool:
    """Whether this is a continuously sampled channel. macOS leaves `._` files beside real ones."""
    return path.suffix.lower() == ".ncs" and not path.name.startswith("._") and not path.is_dir()


def is_events(path: Path) -> bool:
    """Whether this is Neuralynx's file of events, and not Blackrock's with the same ending."""
    if path.suffix.lower() != ".nev" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return bool(_SIGNATURE.search(file.read(1024).partition(b"\0")[0]))
    except PermissionError:
        return not path.name.startswith("._") and any(map(is_channel, path.parent.iterdir()))


def split_number(path: Path) -> tuple[str, int]:
    """Return the name without the number that continuation files have, and that number or 0."""
    found = _NUMBERED.fullmatch(path.stem)
    return (found[1], int(found[2])) if found else (path.stem, 0)


class Header:
    """The `-Key value` lines of a header, by keys in lower case."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            content = file.read(HEADER_BYTES).partition(b"\0")[0]
        # Line by line, since an edited header may mix code pages.
        text = "\n".join(map(decode_header, content.splitlines()))
        self._values = {key.lower(): value.strip(' \t"') for key, value in _PROPERTY.findall(text)}

    def text(self, key: str) -> str:
        """Return a value, or nothing. A final `*` in the key stands for any unit."""
        if key.endswith("*"):
            key = next((each for each in self._values if each.startswith(key[:-1])), key)
        return str(self._values.get(key, ""))

    def number(self, key: str) -> float | None:
        """Return a value that is a number above 0, written with either decimal mark."""
        try:
            value = float(self.text(key).split()[0].replace(",", "."))
        except (ValueError, IndexError):
            return None
        return value if math.isfinite(value) and value > 0 else None

    def switch(self, key: str) -> bool | None:
        """Return whether a setting is on, or None if the header does not say."""
        words = {"true": True, "enabled": True, "false": False, "disabled": False}
        return words.get(self.text(key).lower())


def count_records(path: Path, record: np.dtype[Any]) -> tuple[int, int]:
    """Return the number of whole records, and the bytes after the last."""
    return divmod(max(path.stat().st_size - HEADER_BYTES, 0), record.itemsize)


def walk_records(path: Path, record: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """Yield the whole records, some at a time."""
    with path.open("rb") as file:
        file.seek(HEADER_BYTES)
        while len(content := file.read(_CHUNK_RECORDS * record.itemsize)) >= record.itemsize:
            yield np.frombuffer(content, record, len(content) // record.itemsize)
