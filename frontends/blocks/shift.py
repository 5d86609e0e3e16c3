"""Channels that are read one after another, brought back to one instant."""

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.dsp.jit import kernel

_REACH = 16
_KAISER_BETA = 6.5


class Shift:
    """Advance each channel by its own fraction of a sample, by windowed-sinc interpolation."""

    def __init__(self, samples: Floats) -> None:
        distance = np.arange(-_REACH, _REACH + 1)[:, None] - samples
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (_REACH + 1)) ** 2))
        taps = np.sinc(distance) * window
        self._taps = (taps / taps.sum(axis=0)).astype(np.float32)
        self._history: Volts | None = None

    def process(self, block: Volts) -> Volts:
        """Return the samples that this block completes."""
        if len(block) == 0:
            return block
        if self._history is None:
            self._history = np.repeat(block[:1], _REACH, axis=0)
        rows = np.concatenate([self._history, block])
        out = np.zeros((max(0, len(rows) - 2 * _REACH), block.shape[1]), np.float32)
        _interpolate(rows, self._taps, out)
        self._history = rows[len(out) :]
        return out


@kernel
def _interpolate(rows: Floats, taps: Floats, out: Floats) -> None:
    # Summing departures from the middle sample keeps an offset out of the rounding.
    for k in range(len(out)):
        total, middle = out[k], rows[k + _REACH]
        for j in range(len(taps)):
            for c in range(len(total)):
                total[c] += taps[j, c] * (rows[k + j, c] - middle[c])
        total += middle
