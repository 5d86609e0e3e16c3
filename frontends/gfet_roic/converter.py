"""The row's segmented SAR converter (section VI). Levels and codes are in LSB from the bottom."""

import math
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.dsp.jit import inline_kernel

_TABLE_POINTS = 1024


def convert(level: Floats, n_codes: float, segment: float, fine_weight: float) -> Floats:
    """Return the code at which the bit-by-bit search ends.

    The coarse bank finds the segment. The bridge capacitor scales the fine bank by `fine_weight`;
    under one, that bank runs out before the segment does, and the code sticks: a dead zone.
    """
    level = np.minimum(np.maximum(level, 0.0), n_codes - 1e-6)
    coarse = np.floor(level / segment) * segment
    return coarse + np.minimum(np.floor((level - coarse) / fine_weight), segment - 1)


convert_in_kernel = inline_kernel(convert)


class Converter(NamedTuple):
    """The arguments of `convert`."""

    n_codes: float
    segment: float
    fine_weight: float

    @classmethod
    def of(cls, bits: int, bridge_error: float) -> "Converter":
        """Split the bits over two banks, the fine one taking the odd bit."""
        return cls(2.0**bits, 2.0 ** math.ceil(bits / 2), 1 - bridge_error)

    def mean_codes(self, levels: Floats) -> Floats:
        """Convert (n_repeats, n) levels, and average over the repeats."""
        return convert(np.asarray(levels, np.float64), *self).mean(axis=0)

    def mean_error(self, dither_lsb: float) -> Floats:
        """Return the mean of code less level across one segment, both ends included.

        Gaussian noise of `dither_lsb` rounds off the dead zone. The steps of one LSB are left out.
        """
        level = np.arange(_TABLE_POINTS) * self.segment / _TABLE_POINTS
        error = np.minimum(level / self.fine_weight - 0.5, self.segment - 1) - level
        cycles_lsb = np.arange(_TABLE_POINTS // 2 + 1) / self.segment
        blur = np.exp(-2 * (math.pi * cycles_lsb * dither_lsb) ** 2)
        error = np.fft.irfft(np.fft.rfft(error) * blur)
        return np.append(error, error[0])

    def error_variance(self, dither_lsb: float) -> float:
        """Return the variance of the error about `mean_error`, averaged over a segment."""
        return float(self.mean_error(0)[:-1].var() - self.mean_error(dither_lsb)[:-1].var())
