"""NumPy's `.npy`, read on demand, and `.npz`, loaded whole. Nothing is unpickled."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from bci.core.errors import UserError
from bci.core.source import Source
from bci.io import limits
from bci.io.archives import array_header
from bci.io.formats.arrays import Variables, arrays_source
from bci.io.formats.trial_arrays import trials_source
from bci.io.formats.unreadable import refuse_unreadable, unreadable_note
from bci.io.reading import Options, damaged, unsupported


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
    variables = read_variables(path)
    given = path, "NumPy", variables, options
    source = trials_source(*given) or arrays_source(*given)
    source.notes += unreadable_note(variables)
    return source


def read_variables(path: Path) -> Variables:
    """Return the file's arrays, once their headers have been checked against its size."""
    if _is_single_array(path):
        with path.open("rb") as file:
            shape, dtype = array_header(path, file, path.stat().st_size)
        if dtype.kind in "US" and len(shape) <= 2:  # Labels, for data.events.
            limits.check_loadable(path, path.stat().st_size, "Check that it is the right file")
            return {"array": np.load(path)}
        refuse_unreadable(path, {"array": np.empty(0, dtype)}, "array")
        if dtype.kind not in "fiub":
            raise UserError(
                f"{path.name} holds {dtype} values. Save a plain array of real numbers."
            )
        return {"array": _Mapped(path.absolute(), shape, dtype)}
    variables: dict[str, object] = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        n_bytes = sum(member.file_size for member in members)
        limits.check_loadable(path, n_bytes, "Save the signal as .npy")
        for member in members:
            with archive.open(member) as file:
                shape, dtype = array_header(path, file, member.file_size)
                if dtype.hasobject:  # A stand-in, so that a message can say what it is.
                    variables[member.filename[:-4]] = np.broadcast_to(np.array(None), shape)
                    continue
                file.seek(0)
                array = npy.read_array(file)
            is_text = array.dtype.kind in "US" and array.ndim <= 1
            variables[member.filename[:-4]] = _texts(array) if is_text else array
    if {"format", "shape", "data"} <= set(variables) and {"indptr", "row", "offsets"} & set(
        variables
    ):
        raise unsupported(path, "SciPy's layout of a sparse matrix", "Save its toarray() as .npy.")
    return variables


def _is_single_array(path: Path) -> bool:
    """Tell an array from an archive by its content, as np.load does."""
    with path.open("rb") as file:
        start = file.read(len(npy.MAGIC_PREFIX))
    if start == npy.MAGIC_PREFIX or zipfile.is_zipfile(path):
        return start == npy.MAGIC_PREFIX
    if start.startswith(b"PK"):
        raise damaged(path, "it is cut short, and lacks its list of arrays")
    held = "a pickle, which is never loaded" if start.startswith(b"\x80") else "no NumPy file"
    raise UserError(f"{path.name} is {held}. Save the signal with np.save or np.savez.")


def _texts(array: Any) -> Any:
    is_bytes = array.dtype.kind == "S"
    return (np.char.decode(array, "utf-8", "backslashreplace") if is_bytes else array).tolist()
