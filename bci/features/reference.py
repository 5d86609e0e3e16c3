"""Re-referencing."""

import numpy as np

from bci.arrays import Volts
from bci.dsp.jit import kernel

_LANES = 8


@kernel
def subtract_common_average(rows: Volts) -> None:
    """Subtract from each row its mean, in place."""
    n_channels = rows.shape[1]
    n_grouped = n_channels // _LANES * _LANES
    for sample in range(rows.shape[0]):
        row = rows[sample]
        # Four running sums in a fixed order: quick, yet the same for every split into blocks.
        a = b = c = d = np.float32(0)
        for at in range(np.uint64(0), np.uint64(n_grouped), np.uint64(_LANES)):
            a += row[at] + row[at + np.uint64(4)]
            b += row[at + np.uint64(1)] + row[at + np.uint64(5)]
            c += row[at + np.uint64(2)] + row[at + np.uint64(6)]
            d += row[at + np.uint64(3)] + row[at + np.uint64(7)]
        for channel in range(n_grouped, n_channels):
            a += row[channel]
        mean = (a + b + c + d) / np.float32(n_channels)
        for channel in range(n_channels):
            row[channel] -= mean
