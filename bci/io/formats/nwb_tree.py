"""The series and tables of an NWB file, found by their layout so that no schema has to fit."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from bci.core.errors import UserError
from bci.io.formats.hdf5 import read_whole
from bci.io.text import decode_field

_METADATA = ("/specifications", "/general", "/units")
_MAX_DEPTH = 32
# Some converters store Python's `str` of the bytes.
_PRINTED_BYTES = re.compile(r"b'([^'\\]*)'")
_FAULTS = (AttributeError, LookupError, OSError, RuntimeError, TypeError, ValueError, UserError)


class Tree:
    """A file's groups by their paths, and the parts that could not be read."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.groups: dict[str, h5py.Group] = {}
        self.unread: list[str] = []
        self._parents: dict[str, str] | None = None
        self._walk(file, "", {file.id})

    @contextmanager
    def optional(self, place: str) -> Iterator[None]:
        """Go on without a part that is broken or unknown, and remember it."""
        try:
            yield
        except _FAULTS:
            self.unread.append(place)

    def is_electrical(self, series: h5py.Group) -> bool:
        """Whether this is an `ElectricalSeries`, or an extension of one."""
        kind = type_of(series)
        for _ in range(_MAX_DEPTH):
            if kind in ("ElectricalSeries", "SpikeEventSeries", "TimeSeries"):
                return kind != "TimeSeries"
            if "electrodes" not in list(series) or kind not in self._inheritance():
                break
            kind = self._inheritance()[kind]
        return "electrodes" in list(series)

    def _inheritance(self) -> dict[str, str]:
        """Return each type's parent, from the schemas that the file carries."""
        if self._parents is None:
            parents = self._parents = {}

            def learn(entry: dict[str, Any]) -> dict[str, Any]:
                parents[str(entry.get("neurodata_type_def"))] = str(entry.get("neurodata_type_inc"))
                return entry

            def read(_: str, node: Any) -> None:
                if isinstance(node, h5py.Dataset):
                    json.loads(text(read_whole(node)), object_hook=learn)

            if "specifications" in self.file:
                with self.optional("/specifications"):
                    self.file["specifications"].visititems(read)
        return self._parents

    def _walk(self, group: h5py.Group, place: str, seen: set[Any]) -> None:
        for name in group:
            if (path := f"{place}/{name}") in _METADATA:
                continue
            with self.optional(path):
                node, link = group[name], group.get(name, getlink=True)
                # What a soft link points to is found in its own place.
                is_new = not isinstance(link, h5py.SoftLink) and node.id not in seen
                if isinstance(node, h5py.Group) and is_new and path.count("/") < _MAX_DEPTH:
                    seen.add(node.id)
                    self.groups[path] = node
                    self._walk(node, path, seen)


def type_of(node: h5py.Group) -> str:
    """Return a group's neurodata type."""
    return text(node.attrs.get("neurodata_type", ""))


def text(value: Any) -> str:
    """Return a stored value as text, whether it is bytes, a number or an array of one."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str):  # h5py escapes the bytes of an attribute that are not UTF-8.
        value = value.encode(errors="surrogateescape")
    plain = decode_field(value) if isinstance(value, bytes) else str(value)
    return found[1] if (found := _PRINTED_BYTES.fullmatch(plain)) else plain


def number(value: Any, default: float) -> float:
    """Return a stored number, or the default where there is none."""
    return default if value is None else float(np.ravel(value)[0])


def vector(dataset: h5py.Dataset) -> Any:
    """Return a dataset whole, without the axis of length 1 that MATLAB may add."""
    values = read_whole(dataset)
    return values.ravel() if values.ndim < 3 and 1 in (*values.shape[:2], values.size) else values


def column_names(table: h5py.Group | h5py.Dataset) -> list[str]:
    """Return a table's columns. The earliest files hold a table as one compound dataset."""
    if isinstance(table, h5py.Dataset):
        return list(table.dtype.names or ())
    stored = [name for name in table if not name.endswith("_index") and name != "id"]
    return [text(name) for name in np.ravel(table.attrs.get("colnames", stored))]


def is_ragged(table: h5py.Group | h5py.Dataset, name: str) -> bool:
    """Whether each row of a column holds any number of values."""
    index = f"{name}_index"
    return isinstance(table, h5py.Group) and index in table and index not in column_names(table)


def column(table: h5py.Group | h5py.Dataset, name: str) -> list[Any] | None:
    """Return one number or text a row, or None for a column of arrays or of records.

    A ragged row is its values joined by `+`, and a reference is the name of what it points to.
    """
    if isinstance(table, h5py.Dataset):
        return list(read_whole(table)[name].tolist())
    dataset = table[name]
    is_flat = dataset.ndim == 1 or (dataset.ndim == 2 and dataset.shape[1] == 1)
    if dataset.dtype.names or not is_flat or f"{name}_index_index" in table:
        return None
    values = vector(dataset)
    if "elements" in dataset.attrs:
        values = vector(dataset.file[dataset.attrs["elements"]])[values]
    cells = list(values.tolist())
    if h5py.check_ref_dtype(values.dtype):
        cells = [dataset.file[each].name.rpartition("/")[2] if each else "" for each in cells]
    if not is_ragged(table, name):
        return cells
    ends = vector(table[f"{name}_index"]).tolist()
    return ["+".join(map(text, cells[a:b])) for a, b in zip([0, *ends], ends, strict=False)]
