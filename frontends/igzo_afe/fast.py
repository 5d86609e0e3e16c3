"""The chopped amplifier's closed forms as stages at any rate."""

import math

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.protocols import Stage
from bci.dsp.noise import WhiteNoise
from bci.dsp.series import Series
from frontends.blocks.gain import Gain
from frontends.blocks.lowpass import AnalogFilter, LowPass, Response, lowpass_gain
from frontends.blocks.spectrum_noise import SpectrumNoise
from frontends.conditions import Setup
from frontends.igzo_afe.amplifier import LOWEST_HZ, Amplifier

_FLAT = 0.005  # A response that strays by less than this share counts as flat.


def equivalent_stage(
    amplifier: Amplifier,
    offsets_v: Volts,
    lowpass: tuple[float, int] | None,
    sampled_at_hz: float | None,
    setup: Setup,
) -> Stage:
    """Return what stands for choppers, amplifier, low-pass (corner, order) and sampler.

    With `sampled_at_hz`, the noise holds all that sampling at that rate folds into the band.
    """
    rate_hz, n_channels, rng = setup.rate_hz, setup.n_channels, setup.noise_rng("amplifier")
    unit = amplifier.passband_gain

    def gain(hz: Floats) -> Floats:
        return amplifier.signal_gain(hz) / unit

    def filtered(hz: Floats) -> Floats:
        return abs(lowpass_gain(hz, *lowpass)) if lowpass else np.ones_like(hz)

    probe_hz = np.linspace(0, rate_hz / 2, 9)
    stages: list[Stage] = []
    if amplifier.chop_hz is None:
        roots = {"poles_hz": [-amplifier.highpass_hz], "zeros_hz": [-amplifier.zero_hz]}
        stages += [
            Gain(1.0, offsets_v),
            AnalogFilter(gain, rate_hz, n_channels, **roots, delay_s=0),
        ]
    elif np.max(abs(abs(gain(probe_hz)) - 1) * filtered(probe_hz)) > _FLAT:
        stages.append(AnalogFilter(gain, rate_hz, n_channels, poles_hz=[-rate_hz]))
    filters = [LowPass(lowpass[0], rate_hz, n_channels, lowpass[1])] if lowpass else []

    floor = amplifier.output_noise_v_rthz(probe_hz) / unit
    if sampled_at_hz is None and np.max(abs(floor / floor[0] - 1) * filtered(probe_hz)) <= _FLAT:
        return Series(*stages, WhiteNoise(floor[0], rate_hz, n_channels, rng), *filters)

    # The sum over harmonics is too dear for every bin, and smooth enough to interpolate.
    top_hz = 30 * lowpass[0] + sampled_at_hz if lowpass and sampled_at_hz else rate_hz / 2
    grid_hz = np.geomspace(LOWEST_HZ, max(top_hz, 1), 240)
    log_floor = np.log(amplifier.output_noise_v_rthz(grid_hz) / unit)

    def density(hz: Floats) -> Floats:
        at_hz = np.maximum(abs(hz), LOWEST_HZ)
        return np.exp(np.interp(np.log(at_hz), np.log(grid_hz), log_floor)) * filtered(at_hz)

    seen = density if sampled_at_hz is None else _folded(density, sampled_at_hz, top_hz)
    return Series(*stages, *filters, SpectrumNoise(seen, rate_hz, n_channels, rng))


def _folded(density: Response, rate_hz: float, top_hz: float) -> Response:
    """Return the density after sampling: in power, its sum over every image up to `top_hz`."""
    n_images = math.ceil(top_hz / rate_hz)
    images_hz = rate_hz * np.delete(np.arange(-n_images, n_images + 1), n_images)
    grid_hz = np.linspace(0, rate_hz / 2, 129)
    power = np.sum(density(grid_hz[:, None] + images_hz) ** 2, axis=1)
    return lambda hz: np.sqrt(density(hz) ** 2 + np.interp(hz, grid_hz, power))
