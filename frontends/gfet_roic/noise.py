"""Closed forms for what sampling and double sampling make of noise."""

import math

import numpy as np
from scipy import constants, special

from bci.core.arrays import Floats
from bci.dsp.noise import ColouredNoise
from frontends.budget import ROOM_K

THERMAL_J = constants.k * ROOM_K
LOWEST_HZ = 0.01
"""Flicker noise is followed down to here, and is flat below."""


def folded_flicker(rate_hz: float, bandwidth_hz: float) -> float:
    """Return the floor, in 1/Hz, that folds down when 1/f power behind one pole is sampled.

    It is twice the sum over k of 1 / (k r (1 + (k r / b)²)), which is a digamma function.
    """
    return 2 * float(special.psi(1 + 1j * bandwidth_hz / rate_hz).real + np.euler_gamma) / rate_hz


def double_sampled_flicker(gap_s: float, bandwidth_hz: float) -> float:
    """Return the variance of the difference of two samples of 1/f power behind one pole."""
    x = 2 * math.pi * bandwidth_hz * gap_s
    tail = math.exp(-x) * special.expi(x) - math.exp(x) * special.exp1(x) if x < 50 else 2 / x**2
    return 2 * (math.log(x) + np.euler_gamma) - float(tail)


def flicker_noise(
    at_1_hz: Floats, rate_hz: float, rng: np.random.Generator, floor_per_hz: float = 0.0
) -> ColouredNoise:
    """Return 1/f noise with these densities at 1 Hz, on a floor that is relative to them."""
    return ColouredNoise(
        lambda hz: np.sqrt(1 / hz + floor_per_hz),
        rate_hz,
        len(at_1_hz),
        rng,
        lowest_hz=min(LOWEST_HZ, rate_hz / 100),
        scale=at_1_hz,
    )
