"""Common-mode and supply tones that get past a finite rejection."""

import math

import numpy as np

from bci.core.arrays import Volts
from frontends.conditions import Setup


class Leak:
    """Add the set-up's tones to every channel, input-referred. A rejection of None is perfect.

    A tone that the rate cannot hold is left out, as a recording's anti-aliasing filter would.
    """

    def __init__(self, setup: Setup, cmrr_db: float | None, psrr_db: float | None) -> None:
        tones = setup.interference
        paths = ((tones.common_mode_v, cmrr_db), (tones.supply_v, psrr_db))
        self._peak_v = sum(volts * 10 ** (-db / 20) for volts, db in paths if db is not None)
        self._cycles = tones.frequency_hz / setup.rate_hz
        self._n_seen = 0

    def process(self, block: Volts) -> Volts:
        """Return the block with the tone added."""
        if self._peak_v == 0 or self._cycles >= 0.5:
            return block
        phases = 2 * math.pi * self._cycles * (self._n_seen + np.arange(len(block)))
        self._n_seen += len(block)
        return block + (self._peak_v * np.sin(phases)).astype(np.float32)[:, None]
