"""A cascade of second-order sections, vectorised across channels."""

import numpy as np
from numpy.typing import ArrayLike

from bci.core.arrays import Floats, Volts, as_block
from bci.dsp.jit import inline_kernel, loop_kernel

# Rounding noise in a section is amplified by 1/|A|. Below this |A|, float32 is not enough.
_MIN_DENOMINATOR = 2e-3
_TILE_VALUES = 4096


@inline_kernel
def run_sections(values: Floats, start: int, stop: int, sos: Floats, state: Floats) -> None:
    """Filter rows `start` to `stop` in place, in transposed direct form II."""
    for section in range(sos.shape[0]):
        b0, b1, b2 = sos[section, 0], sos[section, 1], sos[section, 2]
        a1, a2 = sos[section, 4], sos[section, 5]
        first, second = state[section, 0], state[section, 1]
        for sample in range(start, stop):
            row = values[sample]
            for channel in range(row.shape[0]):
                x = row[channel]
                y = b0 * x + first[channel]
                first[channel] = b1 * x - a1 * y + second[channel]
                second[channel] = b2 * x - a2 * y
                row[channel] = y


@loop_kernel
def _filter(values: Floats, sos: Floats, state: Floats) -> None:
    rows = max(1, _TILE_VALUES // values.shape[1])
    for start in range(0, values.shape[0], rows):
        run_sections(values, start, min(start + rows, values.shape[0]), sos, state)


def working_precision(sos: ArrayLike) -> Floats:
    """Return the sections as float32, or as float64 where poles sit close to the unit circle."""
    sections = np.array(sos, dtype=np.float64, ndmin=2)
    least = 1.0
    for denominator in sections[:, 3:]:
        for pole in np.roots(denominator):
            least = min(least, float(abs(np.polyval(denominator, np.exp(1j * np.angle(pole))))))
    return sections if least < _MIN_DENOMINATOR else sections.astype(np.float32)


class Biquads:
    """`scipy.signal.sosfilt` along time, as a stage.

    Args:
        sos: (n_sections, 6), in scipy's layout.
        n_channels: Columns of every block.
        settled: Start as if the first sample had always been there, so an offset makes no step.
    """

    def __init__(self, sos: ArrayLike, n_channels: int, *, settled: bool = False) -> None:
        self._sos = working_precision(sos)
        self._state = np.zeros((len(self._sos), 2, n_channels), self._sos.dtype)
        self._must_settle = settled

    def process(self, block: Volts) -> Volts:
        """Return the filtered block."""
        return self.process_in_place(as_block(block, self._state.shape[2]).copy())

    def process_in_place(self, block: Volts) -> Volts:
        """Filter a C-ordered float32 block that the caller no longer needs."""
        if self._must_settle and len(block):
            self._settle(block[0].astype(np.float64))
        _filter(block, self._sos, self._state)
        return block

    def _settle(self, level: Floats) -> None:
        for (b0, b1, b2, _, a1, a2), state in zip(self._sos.tolist(), self._state, strict=True):
            output = level * (b0 + b1 + b2) / (1 + a1 + a2)
            state[0], state[1] = output - b0 * level, b2 * level - a2 * output
            level = output
        self._must_settle = False
