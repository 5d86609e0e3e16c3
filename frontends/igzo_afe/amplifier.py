"""The chopped amplifier at its operating point, and its gain and noise in closed form."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats

LOWEST_HZ = 0.1
"""Flicker noise is followed down to here, and is flat below."""

_HARMONICS = np.arange(-511, 512, 2)


@dataclass(frozen=True, kw_only=True)
class Amplifier:
    """The buffer and bootstrapped-load stage between the choppers.

    Attributes:
        gain: In the pass band, in V/V.
        dc_gain: Below it, where the load is diode-connected.
        highpass_hz: The pole of the bootstrap capacitor with its bias transistor.
        bandwidth_hz: The pole of the load.
        thermal_v_rthz: The white part of the input-referred noise.
        corner_hz: Where flicker noise equals it.
        chop_hz: The choppers' rate; None while they stand still.
        lag_s: How long after the chopper the de-chopper switches.
    """

    gain: float
    dc_gain: float
    highpass_hz: float
    bandwidth_hz: float
    thermal_v_rthz: float
    corner_hz: float
    chop_hz: float | None
    lag_s: float

    @property
    def zero_hz(self) -> float:
        """Where the gain starts to rise from `dc_gain`."""
        return self.highpass_hz * self.dc_gain / self.gain

    def response(self, hz: Floats) -> NDArray[Any]:
        """Return the gain without chopping, and without its sign."""
        shelf = (self.zero_hz + 1j * hz) / (self.highpass_hz + 1j * hz)
        return self.gain * shelf / (1 + 1j * hz / self.bandwidth_hz)

    def partial_fractions(self) -> tuple[Floats, Floats]:
        """Return the corners and gains of two first-order low-passes whose sum is `response`."""
        low, high = self.highpass_hz, self.bandwidth_hz
        slow = self.gain * (self.zero_hz - low) / low * high / (high - low)
        return np.array([low, high]), np.array([slow, self.dc_gain - slow])

    def noise_v_rthz(self, hz: Floats) -> Floats:
        """Return the input-referred noise without chopping."""
        return self.thermal_v_rthz * np.sqrt(1 + self.corner_hz / np.maximum(abs(hz), LOWEST_HZ))

    def signal_gain(self, hz: Floats) -> NDArray[Any]:
        """Return the gain from before the chopper to after the de-chopper.

        Odd harmonic k of a square wave holds (2/πk)² of its power. It carries the signal through
        the amplifier at k times the chopping rate, and the de-chopper brings it back.
        """
        if self.chop_hz is None:
            return self.response(hz)
        carriers_hz = _HARMONICS * self.chop_hz
        shares = _shares() * np.exp(2j * math.pi * carriers_hz * self.lag_s)
        return self.response(hz[:, None] + carriers_hz) @ shares

    def output_noise_v_rthz(self, hz: Floats) -> Floats:
        """Return the noise after the de-chopper, which folds in what lies around each harmonic."""
        if self.chop_hz is None:
            return abs(self.response(hz)) * self.noise_v_rthz(hz)
        # The floor blunts the flicker peak on a carrier, which a coarse grid would overweigh.
        sources_hz = np.maximum(abs(hz[:, None] + _HARMONICS * self.chop_hz), 0.02 * hz[:, None])
        return np.sqrt(
            (abs(self.response(sources_hz)) * self.noise_v_rthz(sources_hz)) ** 2 @ _shares()
        )

    @property
    def passband_gain(self) -> float:
        """The gain by which the output is referred to the input."""
        return self.gain if self.chop_hz is None else float(self.signal_gain(np.zeros(1))[0].real)


def _shares() -> Floats:
    return (2 / (math.pi * _HARMONICS)) ** 2
