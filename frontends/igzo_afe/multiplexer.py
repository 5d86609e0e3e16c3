"""The optional multiplexer behind the filters."""

import math

import numpy as np

from bci.core.arrays import Volts


class Sampler:
    """Keep every `stride`-th sample, with no filter: whatever lies above the new band folds."""

    def __init__(self, stride: int) -> None:
        self._stride, self._next = stride, 0

    def process(self, block: Volts) -> Volts:
        """Return the samples taken during this block."""
        taken = block[self._next :: self._stride].copy()
        self._next = (self._next - len(block)) % self._stride
        return taken


class SharedLine:
    """Leave in each sample what the line still held of the sites before it in the scan.

    In a slot the line settles all but exp(-`slot_s` / `settling_s`) of the way from its last
    value. The sites of one scan count as simultaneous, so the line's first follows its last.
    """

    def __init__(self, ratio: int, slot_s: float, settling_s: float, n_channels: int) -> None:
        left = math.exp(-slot_s / settling_s) if settling_s else 0.0
        sites = np.arange(n_channels)
        self._own = np.float32((1 - left) / (1 - left**ratio))
        self._earlier = []
        for back in range(1, ratio):
            if left**back > 1e-8:  # Less is lost in float32.
                source = sites - sites % ratio + (sites - back) % ratio
                shares = (source < n_channels) * self._own * left**back
                self._earlier.append((source % n_channels, shares.astype(np.float32)))

    def process(self, block: Volts) -> Volts:
        """Return the block with its crosstalk."""
        if not self._earlier:
            return block
        out = self._own * block
        for source, shares in self._earlier:
            out += shares * block[:, source]
        return out
