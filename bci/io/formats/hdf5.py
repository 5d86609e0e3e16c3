"""Arrays in HDF5 files, which MATLAB 7.3 and NWB both are, read on demand."""

import math
from pathlib import Path
from typing import Any

import h5py

from bci.io import limits


class StoredArray:
    """A dataset, sliced without keeping its file open. MATLAB stores its arrays `transposed`."""

    def __init__(self, dataset: h5py.Dataset, *, transposed: bool = False) -> None:
        self._path, self._name = Path(dataset.file.filename).absolute(), dataset.name
        self._transposed = transposed
        self.shape = tuple(dataset.shape[::-1] if transposed else dataset.shape)
        self.dtype = dataset.dtype
        self._stored = _stored_values(dataset)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> Any:
        # HDF5 would make up zeros for what was declared and never written.
        limits.check_holds(self._path, math.prod(self.shape), self._stored, "values")
        with h5py.File(self._path, "r") as file:
            if not self._transposed:
                return file[self._name][index]
            return file[self._name][index[::-1] if isinstance(index, tuple) else index].T


def read_whole(dataset: h5py.Dataset) -> Any:
    """Return a dataset that is needed whole, once its declared size has been checked."""
    path = Path(dataset.file.filename)
    limits.check_holds(path, dataset.size, _stored_values(dataset), "values")
    limits.check_loadable(path, dataset.nbytes, "Check that it is sound")
    return dataset[...]


def _stored_values(dataset: h5py.Dataset) -> int:
    if dataset.chunks is None:
        return int(dataset.id.get_storage_size() // dataset.id.get_type().get_size())
    needed = math.prod(-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True))
    return int(dataset.size * dataset.id.get_num_chunks() // max(needed, 1))
