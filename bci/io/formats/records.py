"""Records of one size in a binary file, mapped a window at a time so that memory stays flat."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

_WINDOW_BYTES = 1 << 24


def mapped_records(
    path: Path, offset: int, record: np.dtype, first: int, last: int
) -> Iterator[np.ndarray]:
    """Yield the records from `first` up to `last`, where record 0 starts at byte `offset`.

    Copy what is needed from each window: a view would keep it mapped.
    """
    length = max(1, _WINDOW_BYTES // record.itemsize)
    if first >= last:
        yield np.empty(0, record)
    for start in range(first, last, length):
        count = min(length, last - start)
        yield np.asarray(np.memmap(path, record, "r", offset + start * record.itemsize, (count,)))
