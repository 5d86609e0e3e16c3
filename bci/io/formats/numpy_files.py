"""NumPy's `.npy`, read on demand, and `.npz`, loaded whole. Nothing is unpickled."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from bci.core.errors import UserError
from bci.core.source import Source
from bci.io import limits
from bci.io.formats.arrays import Variables, arrays_source
from bci.io.formats.trial_arrays import trials_source
from bci.io.reading import Options


@dataclass(frozen=True)
class _Mapped:
    """An array that is mapped anew for each slice, so that the pages read do not pile up."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Any:
        return np.array(np.load(self.path, mmap_mode="r")[index])


def open_file(path: Path, options: Options) -> Source:
    """Open an array, or an archive of them."""
    given = path, "NumPy", read_variables(path), options
    return trials_source(*given) or arrays_source(*given)


def read_variables(path: Path) -> Variables:
    """Return the file's arrays, once their headers have been checked against its size."""
    if path.suffix.lower() == ".npy":
        with path.open("rb") as file:
            shape, dtype = _header(path, file, path.stat().st_size)
        if dtype.kind in "US" and len(shape) <= 2:  # Labels, for data.events.
            limits.check_loadable(path, path.stat().st_size, "Check that it is the right file")
            return {"array": np.load(path)}
        if dtype.kind not in "fiub":
            raise UserError(
                f"{path.name} holds {dtype} values. Save a plain array of real numbers."
            )
        return {"array": _Mapped(path.absolute(), shape, dtype)}
    variables: dict[str, object] = {}
    n_pickled = 0
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        n_bytes = sum(member.file_size for member in members)
        limits.check_loadable(path, n_bytes, "Save the signal as .npy")
        for member in members:
            with archive.open(member) as file:
                shape, dtype = _header(path, file, member.file_size)
                if dtype.hasobject:  # A stand-in, so that a message can say what it is.
                    variables[member.filename[:-4]] = np.broadcast_to(np.array(None), shape)
                    n_pickled += 1
                    continue
                file.seek(0)
                array = npy.read_array(file)
            is_text = array.dtype.kind in "US" and array.ndim <= 1
            variables[member.filename[:-4]] = _texts(array) if is_text else array
    if members and n_pickled == len(members):
        raise UserError(f"{path.name} holds only pickled objects. Save plain arrays of numbers.")
    return variables


def _texts(array: Any) -> Any:
    is_bytes = array.dtype.kind == "S"
    return (np.char.decode(array, "utf-8", "backslashreplace") if is_bytes else array).tolist()


def _header(path: Path, file: IO[bytes], n_bytes: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if not dtype.hasobject:
        limits.check_holds(path, file.tell() + math.prod(shape) * dtype.itemsize, n_bytes)
    return shape, dtype
