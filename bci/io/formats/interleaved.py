"""Samples that lie on disk one after another, each with a value for every channel."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Bank, trials_bank
from bci.core.text import printable
from bci.io.reading import beside


def file_name(stated: str) -> str:
    """Return the name in a header's path, which is one on the computer that wrote it."""
    return printable(PureWindowsPath(stated.strip('"')).name[:200])


def samples_file(path: Path, name: str, ending: str, notes: list[str]) -> Path:
    """Return the file that a header names or, as both are often renamed, the one named like it."""
    if (found := beside(path, name) or beside(path, path.stem + ending)) is None:
        raise UserError(f"{path.name} needs {name}, which is not beside it. Copy it there.")
    if found.name.lower() != name.lower():
        notes.append(f"{path.name} names {name}, which is missing, so {found.name} was read.")
    elif found.stem.lower() != path.stem.lower():
        notes.append(f"{path.name} takes its samples from {found.name}, which has another name.")
    return found


def interleaved_bank(
    path: Path, value_type: str, n_columns: int, rate_hz: float, blocks: Sequence[tuple[int, int]]
) -> Bank:
    """Return the blocks end to end. Each is its first byte's place and its number of samples."""
    place, frame_bytes = path.absolute(), n_columns * np.dtype(value_type).itemsize

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        offset = blocks[number][0] + first * frame_bytes
        values = np.fromfile(place, value_type, (last - first) * n_columns, offset=offset)
        return values.reshape(last - first, n_columns)[:, list(columns)]

    return trials_bank(rate_hz, [n_samples for _, n_samples in blocks], n_columns, read)
