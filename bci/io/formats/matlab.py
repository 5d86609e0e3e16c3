"""MATLAB files as variables with dotted names: `session.ecog`, or `runs.2` for a second cell.

scipy loads versions up to 7 whole. Version 7.3 is HDF5, and is read on demand.
"""

import math
import struct
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from bci.core.errors import UserError
from bci.core.source import Source
from bci.core.text import printable
from bci.io import limits
from bci.io.formats.arrays import Variables, arrays_source
from bci.io.formats.fieldtrip import fieldtrip_source, find_fieldtrip
from bci.io.formats.hdf5 import StoredArray, read_whole
from bci.io.formats.trial_arrays import trials_source
from bci.io.formats.unreadable import Unreadable, unreadable_note
from bci.io.reading import Options, damaged

_COMPRESSED = 15
_DEEPEST = 8
# FieldTrip's history of how a structure was made can be larger than the structure.
_SKIPPED = ("cfg", "#refs#", "#subsystem#")
_SMALL_VALUES = 63
_ORDERS = {b"IM": "<", b"MI": ">"}
# scipy before 1.18 gives every object this name, so that each replaces the one before.
_OBJECT = "None"
_CONVERTERS = {
    "table": "table2array",
    "timetable": "table2array",
    "string": "cellstr or char",
    "categorical": "cellstr",
    "duration": "seconds",
    "datetime": "posixtime",
}
_UNDECODED = Unreadable(
    "oddly encoded text or objects", "Load it in MATLAB, and save it again with -v7.3"
)

Place = tuple[str, ...]
Items = Iterator[tuple[str, Any]]


def open_file(path: Path, options: Options) -> Source:
    """Open a FieldTrip raw structure if there is one, and otherwise a plain array."""
    variables = read_variables(path)
    if (prefix := find_fieldtrip(path, variables, options.variable)) is not None:
        source = fieldtrip_source(path, variables, prefix, options)
    else:
        given = path, "MATLAB", variables, options
        source = trials_source(*given) or arrays_source(*given)
    source.notes += unreadable_note(variables)
    return source


def read_variables(path: Path, skipped: Collection[str] = ()) -> Variables:
    """Return every array and text in the file, and a stand-in for whatever else it holds.

    `skipped` are the dotted names of variables that are not needed.
    """

    def wanted(place: Place) -> bool:
        return (
            len(place) <= _DEEPEST and place[-1] not in _SKIPPED and ".".join(place) not in skipped
        )

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return dict(_from_hdf5(file, (), wanted))
    _check_sizes(path)
    return {
        name: value
        for key, item in _load(path).items()
        if not key.startswith("__")
        for name, value in _from_scipy(item, (key,), wanted)
    }


def _load(path: Path) -> dict[str, Any]:
    """Load the file, or else each variable alone, so that one which fails stops no other."""
    with path.open("rb") as file:
        order = file.read(128)[126:]
        # scipy would drop the upper byte of each character.
        load = partial(io.loadmat, uint16_codec="utf-16-be" if order == b"MI" else "utf-16-le")
        try:
            if _OBJECT not in (loaded := load(file)):
                return dict(loaded)
        except Exception as error:
            if order not in _ORDERS:
                raise UserError(
                    f"{path.name} is no MATLAB file, or one saved as text. Save it with -v7, in "
                    "Octave too, or name a text table .csv."
                ) from error
            _check_unpacks(path)
        loaded = {}
        for name, part in io.matlab.varmats_from_mat(file):
            try:
                value = load(part).get(name)
            except Exception:
                value = _UNDECODED
            if name == _OBJECT and isinstance(value, io.matlab.MatlabOpaque):
                name = value[0][0].decode(errors="replace")
            loaded[name or "__"] = value
    return loaded


def _elements(path: Path) -> Iterator[tuple[str, int, Iterator[bytes] | None]]:
    """Yield each variable's byte order and stored size, and its pieces if it must be unpacked."""
    with path.open("rb") as file:

        def unpacked(end: int) -> Iterator[bytes]:
            stream = zlib.decompressobj()
            try:
                while packed := file.read(min(end - file.tell(), 4096)):
                    yield stream.decompress(packed)
            except zlib.error:
                raise damaged(path, "a compressed variable does not unpack") from None

        order = _ORDERS.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            limits.check_holds(path, end, path.stat().st_size)
            yield order, size, unpacked(end) if kind == _COMPRESSED else None
            file.seek(end)


def _check_unpacks(path: Path) -> None:
    for _, _, pieces in _elements(path):
        deque(pieces or (), maxlen=0)


def _check_sizes(path: Path) -> None:
    """Compare what each variable declares with what the file holds, without loading any."""
    n_bytes = path.stat().st_size
    sizes = [
        size if pieces is None else struct.unpack_from(f"{order}II", next(pieces))[1]
        for order, size, pieces in _elements(path)
    ]
    limits.check_loadable(path, sum(sizes), "Save it with -v7.3")
    try:
        declared = io.whosmat(path)
    except Exception:  # scipy cannot list a file that holds an object, such as a table.
        return
    for _, shape, kind in declared:
        if kind not in ("sparse", "logical", "struct"):
            limits.check_holds(path, math.prod(shape), max(sizes, default=n_bytes), "values")


def _object(class_name: str | bytes) -> Unreadable:
    name = class_name.decode(errors="replace") if isinstance(class_name, bytes) else class_name
    if name in _CONVERTERS:
        return Unreadable(
            f"a MATLAB {name}", f"Convert it with {_CONVERTERS[name]}, and save again"
        )
    return Unreadable(
        f"a MATLAB object of class {printable(name[:40])}", "Save its values as plain arrays"
    )


def _sparse(n_values: int) -> Unreadable:
    return Unreadable("a sparse matrix", "Convert it with full, and save again", n_values)


def _stand_in(value: Any) -> Unreadable:
    """Describe what scipy gives in place of a plain array."""
    if sparse.issparse(value):
        return _sparse(math.prod(value.shape))
    if isinstance(value, io.matlab.MatlabOpaque):
        return _object(value[0]["_Class" if "_Class" in value.dtype.names else "s2"])
    if isinstance(value, io.matlab.MatlabObject):
        return _object(value.classname)
    return _object("function_handle") if isinstance(value, io.matlab.MatlabFunction) else _UNDECODED


def _from_scipy(value: Any, place: Place, wanted: Callable[[Place], bool]) -> Items:
    if value is None or not wanted(place):
        return
    name = ".".join(place)
    if type(value) is not np.ndarray:
        yield name, _stand_in(value)
        return
    items = value.ravel("F") if value.dtype.kind in "OVU" else value
    if value.dtype.names:
        for number, item in enumerate(items, 1):
            within = place if len(items) == 1 else (*place, str(number))
            for field in value.dtype.names:
                yield from _from_scipy(item[field], (*within, field), wanted)
    elif value.dtype.kind == "O":
        cells = (_from_scipy(v, (*place, str(n)), wanted) for n, v in enumerate(items, 1))
        yield from _cells(name, list(map(list, cells)))
    elif value.dtype.kind == "U":
        yield name, _texts(items.tolist())
    else:
        yield name, value


def _from_hdf5(
    node: h5py.Group | h5py.Dataset, place: Place, wanted: Callable[[Place], bool]
) -> Items:
    name, attributes = ".".join(place), set(node.attrs)
    kind = node.attrs["MATLAB_class"] if "MATLAB_class" in attributes else None
    if "MATLAB_sparse" in attributes:
        n_columns = len(node["jc"]) - 1 if isinstance(node, h5py.Group) and "jc" in node else 0
        yield name, _sparse(int(node.attrs["MATLAB_sparse"]) * n_columns)
    elif "MATLAB_object_decode" in attributes:
        yield name, _object(kind or "")
    elif isinstance(node, h5py.Group):
        for key in node:
            if wanted((*place, key)) and isinstance(node.get(key, getlink=True), h5py.HardLink):
                try:
                    yield from _from_hdf5(node[key], (*place, key), wanted)
                except (ValueError, TypeError):
                    yield ".".join((*place, key)), _UNDECODED
    elif "MATLAB_empty" in attributes and node.attrs["MATLAB_empty"]:
        yield name, ""
    elif h5py.check_ref_dtype(node.dtype):
        file, references = node.file, read_whole(node).ravel()
        targets = enumerate((file[each] for each in references if wanted((*place, "1"))), 1)
        if kind is not None:
            cells = (_from_hdf5(target, (*place, str(n)), wanted) for n, target in targets)
            yield from _cells(name, list(map(list, cells)))
        else:  # One field of an array of structs.
            for number, target in targets:
                yield from _from_hdf5(target, (*place[:-1], str(number), place[-1]), wanted)
    elif node.dtype.names == ("real", "imag"):
        yield name, np.broadcast_to(0j, node.shape[::-1])
    else:
        # Looking up a dataset's name takes a search, so small ones are read at once.
        is_small = node.size <= _SMALL_VALUES
        if kind in (b"char", "char"):
            rows = np.atleast_2d((node[()] if is_small else read_whole(node)).T)
            yield name, _texts(["".join(map(chr, row)) for row in rows.tolist()])
        else:
            yield name, np.asarray(node[()]).T if is_small else StoredArray(node, transposed=True)


def _texts(rows: list[str]) -> str | list[str]:
    return [row.strip() for row in rows] if len(rows) > 1 else "".join(rows).strip()


def _cells(name: str, cells: list[list[tuple[str, Any]]]) -> Items:
    """Yield a cell array of texts as one list, and any other as its numbered cells."""
    items = [item for cell in cells for item in cell]
    if items and len(items) == len(cells) and all(isinstance(value, str) for _, value in items):
        yield name, [value for _, value in items]
    else:
        yield from items
