"""An analog low-pass filter at any sample rate."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci.arrays import Floats, Volts
from bci.dsp.biquads import Biquads
from bci.dsp.fir import Fir
from bci.errors import require_count, require_number


class LowPass:
    """An analog Butterworth low-pass, true in gain and phase, less its delay at low frequency.

    A bilinear design would bend the response wherever the corner is near the sample rate. Here the
    poles are mapped exactly, and a short filter makes up the rest.
    """

    def __init__(self, corner_hz: float, rate_hz: float, n_channels: int, order: int = 1) -> None:
        require_number("corner_hz", corner_hz, above=0)
        poles_hz = corner_hz * signal.buttap(require_count("order", order, most=8))[1]
        delay_s = float(np.sum(-1 / poles_hz).real) / (2 * math.pi)
        sos = signal.zpk2sos([], np.exp(2 * math.pi * poles_hz / rate_hz), 1.0)
        sos[:, :3] = np.outer(sos[:, 3:].sum(axis=1), [1, 0, 0])
        n_whole = round(delay_s * rate_hz)

        def remainder(hz: Floats) -> NDArray[Any]:
            analog = np.prod(poles_hz / (poles_hz - 1j * hz[:, None]), axis=1)
            advance = np.exp(2j * math.pi * hz * (delay_s - n_whole / rate_hz))
            return analog * advance / signal.sosfreqz(sos, hz, fs=rate_hz)[1]

        self._poles = Biquads(sos, n_channels, settled=True)
        self._remainder = Fir.from_response(remainder, rate_hz, n_channels, reach=11)
        self._n_to_drop = n_whole

    def process(self, block: Volts) -> Volts:
        """Return the filtered samples that this block completes."""
        out = self._poles.process_in_place(self._remainder.process(block))
        n_dropped = min(self._n_to_drop, len(out))
        self._n_to_drop -= n_dropped
        return out[n_dropped:]
