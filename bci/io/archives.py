"""NumPy arrays in files and ZIP archives, with each header checked before it is believed."""

import lzma
import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bci.io import limits

UNREADABLE = (
    *(ArithmeticError, AttributeError, EOFError, LookupError, RuntimeError, TypeError, ValueError),
    *(SyntaxError, tokenize.TokenError, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
)
"""What a broken archive, a broken array or a description of the wrong form can raise."""


def array_header(
    path: Path, file: IO[bytes], n_bytes: int
) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and type of a `.npy` of this size, or refuse one that promises more."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if not dtype.hasobject:
        limits.check_holds(path, file.tell() + math.prod(shape) * dtype.itemsize, n_bytes)
    return shape, dtype


def read_arrays(
    path: Path, archive: zipfile.ZipFile, names: Collection[str] | None = None
) -> dict[str, NDArray[Any]]:
    """Return an archive's arrays, or those of these names. Pickled objects raise `ValueError`."""
    n_bytes = sum(member.file_size for member in archive.infolist())
    limits.check_loadable(path, n_bytes, "Check that it is the right file")
    arrays = {}
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename and (names is None or name in names):
            with archive.open(member) as file:
                array_header(path, file, member.file_size)
                file.seek(0)
                arrays[name] = npy.read_array(file)
    return arrays
