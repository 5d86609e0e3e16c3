"""Finite impulse response filters, with optional decimation."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci.core.arrays import Floats, Volts, as_block
from bci.dsp.jit import inline_kernel, loop_kernel

_RUN_VALUES = 2048


@inline_kernel
def weigh_rows(
    out: Floats, at: int, count: int, flat: Floats, start: int, width: int, weights: Floats
) -> None:
    """Set out[at + i] to the sum over j of weights[j] * flat[start + j * width + i], i < count."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    to, n, step = np.uint64(at), np.uint64(count), np.uint64(width)
    for i in range(n):
        out[to + i] = 0
    n_grouped = len(weights) // 8 * 8
    for j in range(0, n_grouped, 8):
        w0, w1, w2, w3 = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        w4, w5, w6, w7 = weights[j + 4], weights[j + 5], weights[j + 6], weights[j + 7]
        r0 = np.uint64(start + j * width)
        r1, r2 = r0 + step, r0 + step + step
        r3, r4 = r2 + step, r2 + step + step
        r5, r6 = r4 + step, r4 + step + step
        r7 = r6 + step
        for i in range(n):
            early = w0 * flat[r0 + i] + w1 * flat[r1 + i] + w2 * flat[r2 + i] + w3 * flat[r3 + i]
            late = w4 * flat[r4 + i] + w5 * flat[r5 + i] + w6 * flat[r6 + i] + w7 * flat[r7 + i]
            out[to + i] += early + late
    for j in range(n_grouped, len(weights)):
        weight, row = weights[j], np.uint64(start + j * width)
        for i in range(n):
            out[to + i] += weight * flat[row + i]


@loop_kernel
def _weigh_runs(
    flat: Floats, start: int, run: int, step: int, width: int, weights: Floats, out: Floats
) -> None:
    """Fill `out` a run at a time. Each run's input starts `step` after the last one's."""
    for at in range(0, len(out), run):
        weigh_rows(out, at, min(run, len(out) - at), flat, start, width, weights)
        start += step


def _correlate(rows: Floats, first: int, stride: int, weights: Floats, out: Floats) -> None:
    width = rows.shape[1]
    # Without a stride, time and channels run on as one vector, which keeps one channel fast too.
    run = _RUN_VALUES if stride == 1 else width
    _weigh_runs(rows.ravel(), first * width, run, run * stride, width, weights, out.ravel())


class Fir:
    """Output k is the sum over j of taps[j] * x[k * stride + lead - j].

    Before its start the input counts as its first sample, so an offset makes no step. A `lead`
    of half the length centres symmetric taps: the stage then holds that many samples back.
    """

    def __init__(self, taps: ArrayLike, n_channels: int, *, stride: int = 1, lead: int = 0) -> None:
        self._weights = np.array(taps, dtype=np.float32)[::-1].copy()
        self._n_channels, self._stride = n_channels, stride
        self._history: Volts | None = None
        self._next = lead  # Index, in the coming block, of the next output's newest sample.

    @classmethod
    def from_response(
        cls,
        response: Callable[[Floats], NDArray[Any]],
        rate_hz: float,
        n_channels: int,
        *,
        reach: int = 16,
    ) -> Self:
        """Fit taps from -`reach` to `reach` to a complex gain against frequency in hertz.

        The fit is loose over the top tenth of the band, since a sampled filter's gain must turn
        real at the Nyquist frequency and an analog one's need not.
        """
        cycles = np.linspace(0, 0.5, 16 * reach + 1)
        weight = np.where(cycles <= 0.45, 1.0, 1e-2)
        weight[0] = 1e3  # Offsets can be 1e5 times the signal, so the gain at DC must be exact.
        basis = np.exp(-2j * np.pi * np.outer(cycles, np.arange(-reach, reach + 1)))
        basis, wanted = basis * weight[:, None], response(cycles * rate_hz) * weight
        taps = np.linalg.lstsq(
            np.vstack([basis.real, basis.imag]), np.concatenate([wanted.real, wanted.imag])
        )[0]
        return cls(taps, n_channels, lead=reach)

    def process(self, block: Volts) -> Volts:
        """Return the outputs that this block completes."""
        block = as_block(block, self._n_channels)
        n_new, n_old = len(block), len(self._weights) - 1
        if n_new == 0:
            return block
        if self._history is None:
            self._history = np.repeat(block[:1], n_old, axis=0)
        # Only the seam is copied; outputs that lie wholly in the block read it where it is.
        seam = np.concatenate([self._history, block[:n_old]])
        n_out, n_seam = self._count(n_new), self._count(min(n_new, n_old))
        out = np.empty((n_out, self._n_channels), np.float32)
        _correlate(seam, self._next, self._stride, self._weights, out[:n_seam])
        first = self._next + n_seam * self._stride - n_old
        _correlate(block, first, self._stride, self._weights, out[n_seam:])
        self._history = block[n_new - n_old :].copy() if n_new >= n_old else seam[n_new:]
        self._next += n_out * self._stride - n_new
        return out

    def _count(self, n_new: int) -> int:
        return max(0, -((self._next - n_new) // self._stride))
