"""Rows are read one after another, so each is a little later than the last."""

import numpy as np

from bci.core.arrays import Indices, Volts


class RowSampler:
    """Keep, of each channel, the sample in its own slot. Nothing filters first, so all folds."""

    def __init__(self, row: Indices, mux_ratio: int) -> None:
        self._row, self._ratio = row, mux_ratio
        self._waiting = np.empty((0, len(row)), np.float32)

    def process(self, block: Volts) -> Volts:
        """Take one sample a slot, and return one a frame."""
        slots, n_channels = np.concatenate([self._waiting, block]), len(self._row)
        n_whole = len(slots) // self._ratio * self._ratio
        self._waiting = slots[n_whole:]
        frames = slots[:n_whole].reshape(-1, self._ratio, n_channels)
        return np.ascontiguousarray(frames[:, self._row, np.arange(n_channels)])
