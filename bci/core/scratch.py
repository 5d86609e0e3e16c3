"""Arrays too large to hold, kept in temporary files and worked on some rows at a time.

They are ordinary numpy arrays over a memory map, so any code can use them. These functions also
give each block's pages back once it is done, which keeps the resident memory flat.
"""

import mmap
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bci.core.arrays import Indices
from bci.core.errors import UserError

Array = NDArray[Any]

MAX_HELD_BYTES = 1 << 26
_BLOCKS_IN_LIMIT = 4


class _Map(mmap.mmap):
    """A map that is ours. Another's may be private, and would lose its changes with its pages."""


def allocate(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Return an array to fill: in memory if it is small, and otherwise in a temporary file."""
    n_bytes = int(np.prod(shape, dtype=np.int64)) * np.dtype(dtype).itemsize
    if n_bytes <= MAX_HELD_BYTES:
        return np.empty(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(n_bytes)
            # A disk that filled up later would kill the process without a word.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, n_bytes)
            return np.frombuffer(_Map(file.fileno(), n_bytes), dtype).reshape(shape)
    except OSError as error:
        raise UserError(
            f"These features need {n_bytes / 1e9:.2g} GB more in {tempfile.gettempdir()}: "
            f"{str(error.strerror).lower()}. Free some space, or set TMPDIR to another folder."
        ) from error


def is_large(array: Array) -> bool:
    """Whether an array should be walked in blocks."""
    return array.nbytes > MAX_HELD_BYTES or _map_of(array) is not None


def release(*arrays: Array) -> None:
    """Give back the pages of those arrays that are in a file. Their values stay."""
    for pages in map(_map_of, arrays):
        if pages is not None and hasattr(mmap, "MADV_DONTNEED"):
            pages.madvise(mmap.MADV_DONTNEED)


def row_blocks(*arrays: Array) -> Iterator[slice]:
    """Yield slices that cover the first array's rows: a single one, unless any array is large."""
    if not any(map(is_large, arrays)):
        yield slice(None)
        return
    length = min(map(_block_length, arrays))
    for start in range(0, len(arrays[0]), length):
        yield slice(start, start + length)
        release(*arrays)


def build_rows(make: Callable[[slice], Array], n_rows: int, source: Array) -> Array:
    """Return `make(slice(None))`, where `make` gives any rows of its result from `source`."""
    if n_rows < 2:
        return make(slice(None))
    sample = make(slice(0, 2))
    if not is_large(source) and n_rows * sample[0].nbytes <= MAX_HELD_BYTES:
        return make(slice(None))
    # Its axes keep their order in memory, on which the rounding of later sums depends.
    order = [0, *(1 + np.argsort([-step for step in sample.strides[1:]], kind="stable"))]
    shape = [n_rows, *(sample.shape[axis] for axis in order[1:])]
    built = allocate(shape, sample.dtype).transpose(np.argsort(order))
    for rows in row_blocks(built, source):
        built[rows] = make(rows)
    return built


def map_rows(function: Callable[[Array], Any], array: Array) -> Array:
    """Return `function(array)`, for a function that treats each row alone."""
    if not is_large(array):
        return np.asarray(function(array))
    return build_rows(lambda rows: function(array[rows]), len(array), array)


def take_rows(array: Array, index: Indices) -> Array:
    """Return `array[index]`."""
    if not is_large(array):
        return array[index]
    return build_rows(lambda rows: array[index[rows]], len(index), array)


def join_rows(arrays: Sequence[Array]) -> Array:
    """Return `np.concatenate(arrays)`."""
    if sum(array.nbytes for array in arrays) <= MAX_HELD_BYTES:
        return np.concatenate(arrays)
    joined = allocate((sum(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    length, done = _block_length(joined), 0
    for array in arrays:
        for start in range(0, len(array), length):
            block = array[start : start + length]
            joined[done : done + len(block)] = block
            done += len(block)
            if done % length < len(block):
                release(joined, array)
    release(joined, *arrays[-1:])
    return joined


def column_variances(array: Array) -> Array:
    """Return `array.var(axis=0)`, summed in the same order."""
    if not is_large(array):
        return np.asarray(array.var(axis=0))

    def mean(function: Callable[[Array], Array]) -> Array:
        total = np.zeros_like(array[:1])
        for rows in row_blocks(array):
            total = np.concatenate([total, function(array[rows])]).sum(axis=0, keepdims=True)
        return np.asarray(total[0] / len(array))

    means = mean(lambda block: block)
    return mean(lambda block: np.square(block - means))


def _block_length(array: Array) -> int:
    return max(1, MAX_HELD_BYTES // _BLOCKS_IN_LIMIT // max(array[:1].nbytes, 1))


def _map_of(array: Array) -> _Map | None:
    base: Any = array
    while (
        base := base.obj if isinstance(base, memoryview) else getattr(base, "base", None)
    ) is not None:
        if isinstance(base, _Map):
            return base
    return None
