"""Analog filters at any sample rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from bci.core.arrays import Floats, Volts
from bci.core.errors import require_count, require_number
from bci.core.protocols import Stage
from bci.dsp.biquads import Biquads
from bci.dsp.fir import Fir
from bci.dsp.series import Series

_MIN_DROOP = 2e-3

Response = Callable[[Floats], NDArray[Any]]
"""Complex gain against frequency in hertz."""


def butterworth_poles_hz(corner_hz: float, order: int) -> NDArray[Any]:
    """Return the poles, as s / 2π, that a low-pass and a high-pass with this corner share."""
    require_number("corner_hz", corner_hz, above=0)
    return corner_hz * signal.buttap(require_count("order", order, maximum=8))[1]


def lowpass_gain(hz: Floats, corner_hz: float, order: int) -> NDArray[Any]:
    """Return the complex gain of a Butterworth low-pass."""
    poles_hz = butterworth_poles_hz(corner_hz, order)
    return np.prod(poles_hz / (poles_hz - 1j * hz[..., None]), axis=-1)


def highpass_gain(hz: Floats, corner_hz: float, order: int) -> NDArray[Any]:
    """Return the complex gain of a Butterworth high-pass."""
    s_hz = 1j * hz[..., None]
    return np.prod(s_hz / (s_hz - butterworth_poles_hz(corner_hz, order)), axis=-1)


def droop_filter(response: Response, rate_hz: float, n_channels: int) -> Stage:
    """Return a converter's pass-band droop as a short FIR filter, unless it is negligible."""
    if 1 - response(np.array(rate_hz / 2)) < _MIN_DROOP:
        return Series()
    return Fir.from_response(response, rate_hz, n_channels, reach=7)


class AnalogFilter:
    """An analog response, true in gain and phase, less `delay_s`.

    A bilinear design would bend the response wherever a corner is near the sample rate. Here the
    poles and zeros (as s / 2π) are mapped exactly, and a short filter makes up the rest.
    """

    def __init__(
        self,
        response: Response,
        rate_hz: float,
        n_channels: int,
        *,
        poles_hz: ArrayLike,
        zeros_hz: ArrayLike = (),
        delay_s: float = 0.0,
    ) -> None:
        zeros, poles = (np.exp(2 * math.pi * np.asarray(r) / rate_hz) for r in (zeros_hz, poles_hz))
        sos = signal.zpk2sos(np.pad(zeros, (0, len(poles) - len(zeros))), poles, 1.0)
        for section in sos:
            if not section[1:3].any():
                section[0] = section[3:].sum()
        n_whole = round(delay_s * rate_hz)
        level = np.prod(sos[:, 0])

        def remainder(hz: Floats) -> NDArray[Any]:
            hz = np.maximum(hz, 1e-9 * rate_hz)  # A zero at DC would make this 0/0.
            back = np.exp(-2j * math.pi * hz[:, None] / rate_hz)
            mapped = level * np.prod(1 - zeros * back, axis=1) / np.prod(1 - poles * back, axis=1)
            return response(hz) * np.exp(2j * math.pi * hz * (delay_s - n_whole / rate_hz)) / mapped

        self._poles = Biquads(sos, n_channels, settled=True)
        self._remainder = Fir.from_response(remainder, rate_hz, n_channels, reach=11)
        self._n_to_drop = n_whole

    def process(self, block: Volts) -> Volts:
        """Return the filtered samples that this block completes."""
        out = self._poles.process_in_place(self._remainder.process(block))
        n_dropped = min(self._n_to_drop, len(out))
        self._n_to_drop -= n_dropped
        return out[n_dropped:]


class LowPass(AnalogFilter):
    """An analog Butterworth low-pass, true in gain and phase, less its delay at low frequency."""

    def __init__(self, corner_hz: float, rate_hz: float, n_channels: int, order: int = 1) -> None:
        poles_hz = butterworth_poles_hz(corner_hz, order)
        super().__init__(
            lambda hz: lowpass_gain(hz, corner_hz, order),
            rate_hz,
            n_channels,
            poles_hz=poles_hz,
            delay_s=float(np.sum(-1 / poles_hz).real) / (2 * math.pi),
        )


class HighPass(AnalogFilter):
    """An analog Butterworth high-pass, true in gain and phase. It starts settled on an offset."""

    def __init__(self, corner_hz: float, rate_hz: float, n_channels: int, order: int = 1) -> None:
        super().__init__(
            lambda hz: highpass_gain(hz, corner_hz, order),
            rate_hz,
            n_channels,
            poles_hz=butterworth_poles_hz(corner_hz, order),
            zeros_hz=np.zeros(order),
        )
