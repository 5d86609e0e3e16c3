"""A fixed gain and offset."""

import numpy as np
from numpy.typing import ArrayLike

from bci.core.arrays import Volts


class Gain:
    """Multiply by `gain`, then add `offset_v`. Each is one number, or one a channel."""

    def __init__(self, gain: ArrayLike, offset_v: ArrayLike = 0.0) -> None:
        self._gain, self._offset_v = np.asarray(gain, np.float32), np.asarray(offset_v, np.float32)

    def process(self, block: Volts) -> Volts:
        """Return the scaled and shifted block."""
        return block * self._gain + self._offset_v
