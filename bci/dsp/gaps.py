"""Carry a signal across lost samples, which are NaN."""

import numpy as np

from bci.core.arrays import Floats, Volts, as_block
from bci.dsp.jit import inline_kernel, loop_kernel


@loop_kernel
def _hold(block: Floats, last: Floats, out: Floats) -> None:
    for sample in range(block.shape[0]):
        for channel in range(block.shape[1]):
            value = block[sample, channel]
            last[channel] = value if value == value else last[channel]
            out[sample, channel] = last[channel]


class Hold:
    """Repeat a channel's last sample, or zero at the start, while it is lost."""

    def __init__(self, n_channels: int) -> None:
        self._last = np.zeros(n_channels, np.float32)

    def process(self, block: Volts) -> Volts:
        """Return the block without NaN."""
        block = as_block(block, len(self._last))
        if len(block) and not np.isnan(block).any():
            self._last[:] = block[-1]
            return block.copy()
        out = np.empty_like(block)
        _hold(block, self._last, out)
        return out


def bridge_state(n_channels: int) -> Volts:
    """Return the state for `bridge_row`: each channel's last output, and its offset."""
    state = np.zeros((2, n_channels), np.float32)
    state[1] = np.nan
    return state


@inline_kernel
def bridge_row(row: Floats, held: Floats, offset: Floats, out: Floats) -> None:
    """Bridge one sample of every channel. A NaN offset says that the last sample was lost."""
    for channel in range(row.shape[0]):
        value, last, shift = row[channel], held[channel], offset[channel]
        valid = value - value == 0
        shift = shift if shift == shift else value - last
        last = value - shift if valid else last
        offset[channel] = shift if valid else np.float32(np.nan)
        held[channel] = last
        out[channel] = last


@loop_kernel
def _bridge(block: Floats, state: Floats, out: Floats) -> None:
    held, offset = state[0], state[1]
    for sample in range(block.shape[0]):
        bridge_row(block[sample], held, offset, out[sample])


class Bridge:
    """Start at zero, hold through a gap, and go on from the held value.

    This loses the offset and so suits only what is band-passed next. In return neither the start
    nor a gap makes a step, which would ring in every band.
    """

    def __init__(self, n_channels: int) -> None:
        self._state = bridge_state(n_channels)

    def process(self, block: Volts) -> Volts:
        """Return the block without NaN or its first value."""
        block = as_block(block, self._state.shape[1])
        out = np.empty_like(block)
        _bridge(block, self._state, out)
        return out
