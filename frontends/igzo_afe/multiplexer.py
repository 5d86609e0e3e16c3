"""The optional multiplexer behind the filters."""

import math

import numpy as np

from bci.core.arrays import Volts


class SharedLine:
    """Leave in each sample what the line still held of the sites before it in the scan.

    RC settling: after a slot, exp(-`slot_s` / `settling_s`) of the step from the last value
    remains. The sites of one scan count as simultaneous, so the first follows the last.
    """

    def __init__(self, ratio: int, slot_s: float, settling_s: float, n_channels: int) -> None:
        error = math.exp(-slot_s / settling_s) if settling_s else 0.0
        sites = np.arange(n_channels)
        self._own = np.float32((1 - error) / (1 - error**ratio))
        self._earlier = []
        for back in range(1, ratio):
            if error**back > 1e-8:  # Less is lost in float32.
                source = sites - sites % ratio + (sites - back) % ratio
                shares = (source < n_channels) * self._own * error**back
                self._earlier.append((source % n_channels, shares.astype(np.float32)))

    def process(self, block: Volts) -> Volts:
        """Return the block with its crosstalk."""
        if not self._earlier:
            return block
        out = self._own * block
        for source, shares in self._earlier:
            out += shares * block[:, source]
        return out
