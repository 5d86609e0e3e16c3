"""What the CIC filter and sampling leave of noise and of square waves."""

import math
from collections.abc import Iterator

import numpy as np

from bci.core.arrays import Floats
from frontends.neurobus.chips import Density
from frontends.neurobus.converter import LOWEST_HZ, Converter
from frontends.neurobus.parameters import NeuroBusParameters

_N_LOBES = 3  # Of the filter, on each side. What lies past them is under 1e-4 of the power.
_NOISE_HARMONICS = (1, 3, 5)
_TONE_HARMONICS = np.arange(1, 16, 2)


def folded(device: NeuroBusParameters, density: Density) -> Density:
    """Return a density after the filter and the sampling of one site."""
    converter, site_hz = Converter.of(device), device.output_rate_hz
    n_images = 2 * _N_LOBES * device.mux_ratio

    def seen(hz: Floats) -> Floats:
        power = np.zeros(hz.shape)
        for image in range(-n_images, n_images + 1):
            at_hz = abs(hz + image * site_hz)
            power += (density(at_hz) * converter.gain(at_hz)) ** 2
        return np.sqrt(power)

    return seen


def flicker_v_rthz(device: NeuroBusParameters, hz: Floats) -> Floats:
    """Return all flicker noise at the first integrator. A chopper moves it to its odd harmonics."""

    def shape(at_hz: Floats) -> Floats:
        return 1 / np.maximum(abs(at_hz), LOWEST_HZ)

    stage = shape(hz)
    if device.chopping:
        chop_hz = device._chopper_hz
        stage = np.sum(
            [
                (2 / (math.pi * k)) ** 2 * (shape(hz - k * chop_hz) + shape(hz + k * chop_hz))
                for k in _NOISE_HARMONICS
            ],
            axis=0,
        )
    return np.sqrt(device.flicker_v_rthz**2 * stage + device.residual_flicker_v_rthz**2 * shape(hz))


def chip_noise(device: NeuroBusParameters) -> Density:
    """Return the noise of one site's samples, but for the loop's quantisation.

    Conversions share no tick, so white noise stays white whatever the filter's droop.
    """
    converter = Converter.of(device)
    white = (converter.white_v**2 + converter.truncation_v**2) / (device.output_rate_hz / 2)
    flicker = folded(device, lambda hz: flicker_v_rthz(device, hz))
    return lambda hz: np.sqrt(white + flicker(hz) ** 2)


def is_on_notch(device: NeuroBusParameters, hz: float) -> bool:
    """Return whether the filter has a notch at this frequency, and so at its harmonics."""
    return abs(math.remainder(hz, 2 * device.sample_rate_hz)) < 1e-9 * hz


def square_wave_tones(
    device: NeuroBusParameters, hz: float, turn: Floats
) -> Iterator[tuple[float, Floats]]:
    """Yield, for each harmonic of a square wave of unit peak, its alias and each site's phasor.

    Sample k of a site holds the imaginary part of phasor * exp(2πj * alias * k / site rate).
    """
    harmonics_hz = hz * _TONE_HARMONICS
    sizes = 4 / (math.pi * _TONE_HARMONICS) * Converter.of(device).exact_gain(harmonics_hz)
    for tone_hz, size in zip(harmonics_hz, sizes, strict=True):
        alias_hz = math.remainder(tone_hz, device.output_rate_hz)
        late_s = turn / device.sample_rate_hz
        corrected_hz = alias_hz if device.correct_skew else 0
        yield alias_hz, size * np.exp(2j * math.pi * (tone_hz - corrected_hz) * late_s)
