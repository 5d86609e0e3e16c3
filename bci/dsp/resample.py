"""Rate conversion and fractional shifts by windowed-sinc interpolation."""

import functools
import math

import numpy as np

from bci.core.arrays import Floats, Mask, Volts, as_block
from bci.dsp.fir import weigh_rows
from bci.dsp.gaps import Hold
from bci.dsp.jit import kernel

_KAISER_BETA = 9.0
_PHASES = 512


@kernel
def _interpolate(rows: Floats, positions: Floats, first: int, table: Floats, out: Floats) -> None:
    width, n_phases, n_taps = rows.shape[1], table.shape[0] - 1, table.shape[1]
    flat, flat_out = rows.reshape(-1), out.reshape(-1)
    weights = np.empty(n_taps, np.float32)
    for k in range(len(positions)):
        whole = math.floor(positions[k])
        phase = (positions[k] - whole) * n_phases
        below = min(int(phase), n_phases - 1)
        share = np.float32(phase - below)
        for j in range(n_taps):
            weights[j] = table[below, j] + share * (table[below + 1, j] - table[below, j])
        start = (whole - n_taps // 2 + 1 - first) * width
        weigh_rows(flat_out, k * width, width, flat, start, width, weights)


class Resampler:
    """Output k is the input at k / `output_rate_hz` + `advance_s`, limited to the lower band.

    The gain is flat to 82 % of the lower Nyquist frequency and a half at it. The stage holds back
    `reach` samples of the lower rate. An output is lost (NaN) where the nearest input is.
    """

    def __init__(
        self,
        input_rate_hz: float,
        output_rate_hz: float,
        n_channels: int,
        *,
        advance_s: float = 0.0,
        reach: int = 16,
    ) -> None:
        self._step = input_rate_hz / output_rate_hz
        self._shift = advance_s * input_rate_hz
        stretch = max(1.0, self._step)
        self._half = math.ceil(reach * stretch)
        self._table = _kernel_table(self._half, stretch)
        self._hold = Hold(n_channels)
        self._rows: Volts = np.empty((0, n_channels), np.float32)
        self._lost: Mask = np.empty((0, n_channels), bool)
        self._first = 0  # Index, in the whole input, of the first row kept.
        self._n_out = 0

    def process(self, block: Volts) -> Volts:
        """Return the outputs that this block completes."""
        block = as_block(block, self._rows.shape[1])
        if len(block) == 0:
            return block
        self._append(block)
        # An output at position p needs the input up to floor(p) + half.
        limit = self._first + len(self._rows) - self._half
        candidates = np.arange(self._n_out, math.ceil((limit - self._shift) / self._step) + 1)
        positions = candidates * self._step + self._shift
        positions = positions[positions < limit]
        out = np.empty((len(positions), block.shape[1]), np.float32)
        _interpolate(self._rows, positions, self._first, self._table, out)
        if self._lost.any():
            out[self._lost[np.rint(positions).astype(np.intp) - self._first]] = np.nan
        self._n_out += len(positions)
        needed = math.floor(self._n_out * self._step + self._shift) - self._half
        spent = min(max(0, needed - self._first), len(self._rows) - 1)
        self._rows, self._lost = self._rows[spent:], self._lost[spent:]
        self._first += spent
        return out

    def _append(self, block: Volts) -> None:
        filled, lost = self._hold.process(block), np.isnan(block)
        if len(self._rows) == 0:
            n_before = self._half + max(0, math.ceil(-self._shift))
            self._rows = np.repeat(filled[:1], n_before, axis=0)
            self._lost = np.repeat(lost[:1], n_before, axis=0)
            self._first = -n_before
        self._rows = np.concatenate([self._rows, filled])
        self._lost = np.concatenate([self._lost, lost])


@functools.lru_cache(maxsize=16)  # Every cut trial opens the same resampler again.
def _kernel_table(half: int, stretch: float) -> Floats:
    """Return the weights for each fraction of a sample, each row with a gain of one at DC."""
    fractions = np.linspace(0, 1, math.ceil(_PHASES / stretch) + 1)
    distance = np.arange(1 - half, half + 1) - fractions[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distance / half) ** 2, 0, None))) - 1
    weights = np.sinc(distance / stretch) * window
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
