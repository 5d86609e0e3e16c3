"""Samples that had to be parsed, kept in a temporary file so that memory stays flat."""

import tempfile
import threading
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Bank

_IN_MEMORY_BYTES = 32 << 20


def whole_column(bank: Bank, column: int) -> Floats:
    """Return one column of a bank, read block by block."""
    return np.concatenate([block[:, 0] for _, block in bank.walk([column])])


class Spool:
    """Rows of numbers: appended once, then read in any order."""

    def __init__(self, n_columns: int, dtype: DTypeLike = np.float64) -> None:
        self.n_rows, self.n_columns, self._dtype = 0, n_columns, np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: Floats) -> None:
        """Add rows at the end."""
        try:
            self._file.write(np.asarray(rows, self._dtype).tobytes())
        except OSError as error:
            raise UserError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Make room there, or "
                "set TMPDIR to another folder."
            ) from error
        self.n_rows += len(rows)

    def bank(self) -> Bank:
        """Return the rows so far, at a rate that is still open."""
        return Bank(1, self.n_rows, self.n_columns, self.read)

    def read(self, start: int, stop: int, columns: Sequence[int]) -> Floats:
        """Return these columns of these rows."""
        row_bytes = self.n_columns * self._dtype.itemsize
        with self._lock:
            self._file.seek(start * row_bytes)
            content = self._file.read((stop - start) * row_bytes)
        return np.frombuffer(content, self._dtype).reshape(-1, self.n_columns)[:, list(columns)]
