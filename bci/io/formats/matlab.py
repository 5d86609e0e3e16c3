"""MATLAB files as variables with dotted names: `session.ecog`, or `runs.2` for a second cell.

scipy loads versions up to 7 whole. Version 7.3 is HDF5, and is read on demand.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from bci.core.source import Source
from bci.io import limits
from bci.io.formats.arrays import Variables, arrays_source
from bci.io.formats.fieldtrip import fieldtrip_source, find_fieldtrip
from bci.io.formats.hdf5 import StoredArray, read_whole
from bci.io.formats.trial_arrays import trials_source
from bci.io.reading import Options

_COMPRESSED = 15
_DEEPEST = 8
# FieldTrip's history of how a structure was made can be larger than the structure.
_SKIPPED = ("cfg", "#refs#", "#subsystem#")

Items = Iterator[tuple[str, Any]]


def open_file(path: Path, options: Options) -> Source:
    """Open a FieldTrip raw structure if there is one, and otherwise a plain array."""
    variables = read_variables(path)
    if (prefix := find_fieldtrip(path, variables, options.variable)) is not None:
        return fieldtrip_source(path, variables, prefix, options)
    given = path, "MATLAB", variables, options
    return trials_source(*given) or arrays_source(*given)


def read_variables(path: Path) -> Variables:
    """Return every array and text in the file."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return dict(_from_hdf5(file, ()))
    _check_sizes(path)
    loaded = io.loadmat(path)
    return {
        name: value
        for key, item in loaded.items()
        if not key.startswith("__")
        for name, value in _from_scipy(item, (key,))
    }


def _check_sizes(path: Path) -> None:
    """Compare what each variable declares with what the file holds, without loading any."""
    n_bytes, sizes = path.stat().st_size, []
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            limits.check_holds(path, end, n_bytes)
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            sizes.append(size)
            file.seek(end)
    limits.check_loadable(path, sum(sizes), "Save it with -v7.3")
    try:
        declared = io.whosmat(path)
    except TypeError:  # scipy cannot list a file that holds an object, such as a table.
        return
    for _, shape, kind in declared:
        if kind not in ("sparse", "logical", "struct"):
            limits.check_holds(path, math.prod(shape), max(sizes, default=n_bytes), "values")


def _from_scipy(value: Any, place: tuple[str, ...]) -> Items:
    if type(value) is not np.ndarray or len(place) > _DEEPEST or place[-1] in _SKIPPED:
        return
    name, items = ".".join(place), value.ravel("F") if value.dtype.kind in "OVU" else value
    if value.dtype.names:
        for number, item in enumerate(items, 1):
            within = place if len(items) == 1 else (*place, str(number))
            for field in value.dtype.names:
                yield from _from_scipy(item[field], (*within, field))
    elif value.dtype.kind == "O":
        yield from _cells(
            name, [list(_from_scipy(v, (*place, str(n)))) for n, v in enumerate(items, 1)]
        )
    elif value.dtype.kind == "U":
        yield name, _texts(items.tolist())
    else:
        yield name, value


def _from_hdf5(node: h5py.Group | h5py.Dataset, place: tuple[str, ...]) -> Items:
    if len(place) > _DEEPEST or {"MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
        return
    name = ".".join(place)
    if isinstance(node, h5py.Group):
        for key in node:
            if key not in _SKIPPED and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _from_hdf5(node[key], (*place, key))
    elif node.attrs.get("MATLAB_empty"):
        yield name, ""
    elif h5py.check_ref_dtype(node.dtype):
        targets = enumerate((node.file[reference] for reference in read_whole(node).ravel()), 1)
        if "MATLAB_class" in node.attrs:
            yield from _cells(name, [list(_from_hdf5(t, (*place, str(n)))) for n, t in targets])
        else:  # One field of an array of structs.
            for number, target in targets:
                yield from _from_hdf5(target, (*place[:-1], str(number), place[-1]))
    elif node.attrs.get("MATLAB_class") in (b"char", "char"):
        rows = np.atleast_2d(read_whole(node).T)
        yield name, _texts(["".join(map(chr, row)) for row in rows.tolist()])
    else:
        yield name, StoredArray(node, transposed=True)


def _texts(rows: list[str]) -> str | list[str]:
    return [row.strip() for row in rows] if len(rows) > 1 else "".join(rows).strip()


def _cells(name: str, cells: list[list[tuple[str, Any]]]) -> Items:
    """Yield a cell array of texts as one list, and any other as its numbered cells."""
    items = [item for cell in cells for item in cell]
    if items and len(items) == len(cells) and all(isinstance(value, str) for _, value in items):
        yield name, [value for _, value in items]
    else:
        yield from items
