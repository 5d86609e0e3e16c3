"""From the electrodes to the converter's input, at either fidelity. Volts are input-referred."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats
from bci.core.protocols import Stage
from bci.dsp.fir import Fir
from bci.dsp.noise import ColouredNoise, WhiteNoise
from bci.dsp.series import Series
from frontends.blocks.electrode import Electrode
from frontends.blocks.leak import Leak
from frontends.blocks.lowpass import AnalogFilter, HighPass, butterworth_poles_hz, highpass_gain
from frontends.blocks.spectrum_noise import SpectrumNoise
from frontends.conditions import Setup
from frontends.wireless.arrays import ARRAYS
from frontends.wireless.parameters import WirelessParameters

STEPS_PER_SAMPLE = 16
_LOWEST_HZ = 0.1  # Noise is flat below this.
_HIDDEN = 0.25  # A noise of this share of another adds a quarter of a decibel to it.


class Analog:
    """The closed forms of one channel, and the stages that follow from them."""

    def __init__(self, device: WirelessParameters) -> None:
        self._device = device
        ohm = device.electrode_ohm or ARRAYS[device.array].ohm_at_1khz
        self.electrode = Electrode.from_impedance(
            ohm, series_ohm=device.electrode_series_share * ohm
        )
        # The amplifier's pole and the low-pass, as s / 2π.
        self._poles_hz = np.append(
            butterworth_poles_hz(device.lowpass_hz, device.lowpass_order),
            -device.gain_bandwidth_hz / device.gain,
        )
        self._delay_s = float(np.sum(-1 / self._poles_hz).real) / (2 * math.pi)
        self._converter_v_rthz = (
            device.converter_noise_codes * device.step_v / math.sqrt(device.sample_rate_hz / 2)
        )

    def lowpass_gain(self, hz: Floats) -> NDArray[Any]:
        """Return the complex gain of the amplifier and the low-pass."""
        return np.prod(self._poles_hz / (self._poles_hz - 1j * hz[..., None]), axis=-1)

    def noise_v_rthz(self, hz: Floats) -> Floats:
        """Return the noise of the electrode and of both stages of the amplifier."""
        device, hz = self._device, np.maximum(hz, _LOWEST_HZ)
        input_stage = (1e-9 * device.amplifier_noise_nv_rthz) ** 2 * (1 + device.flicker_hz / hz)
        output_stage = (1e-9 * device.output_noise_nv_rthz / device.gain) ** 2
        return np.sqrt(self.electrode.noise_v_rthz(hz) ** 2 + input_stage + output_stage)

    def sampled_noise_v_rthz(self, hz: Floats) -> Floats:
        """Return the noise ahead of rounding: every image that sampling folds, and the ADC's."""
        rate_hz, n_images = self._device.sample_rate_hz, STEPS_PER_SAMPLE // 2
        # The sum is too dear for every bin, and smooth enough to interpolate.
        grid_hz = np.geomspace(_LOWEST_HZ, rate_hz / 2, 300)
        images_hz = abs(grid_hz[:, None] + rate_hz * np.arange(-n_images, n_images))
        images = self.noise_v_rthz(images_hz) * abs(self.lowpass_gain(images_hz))
        power = np.sum(images**2, axis=1) + self._converter_v_rthz**2
        return np.interp(hz, grid_hz, np.sqrt(power))

    def circuit(self, setup: Setup) -> Stage:
        """Return the chain at its clock, and a sampler that lets whatever is left there fold."""
        device, rate_hz, n = self._device, setup.rate_hz, setup.n_channels
        coupling = [HighPass(device.highpass_hz, rate_hz, n)] if device.highpass_hz else []
        return Series(
            *coupling,
            Leak(setup, device.cmrr_db, device.psrr_db),
            ColouredNoise(
                self.noise_v_rthz, rate_hz, n, setup.noise_rng("amplifier"), lowest_hz=_LOWEST_HZ
            ),
            AnalogFilter(
                self.lowpass_gain, rate_hz, n, poles_hz=self._poles_hz, delay_s=self._delay_s
            ),
            Fir([1.0], n, stride=STEPS_PER_SAMPLE),
            WhiteNoise(
                self._converter_v_rthz, device.sample_rate_hz, n, setup.noise_rng("converter")
            ),
        )

    def equivalent(self, setup: Setup) -> Stage:
        """Return one filter and one noise that stand for `circuit`, at any lower rate."""
        device, rate_hz, n = self._device, setup.rate_hz, setup.n_channels
        corners_hz = [device.highpass_hz] if device.highpass_hz else []

        def gain(hz: Floats) -> NDArray[Any]:
            coupling = highpass_gain(hz, corners_hz[0], 1) if corners_hz else 1.0
            return coupling * self.lowpass_gain(hz)

        # Shaping by poles costs half as much, but cannot follow the steep edge of the low-pass.
        at_edge_v_rthz = self.noise_v_rthz(np.array(device.lowpass_hz))
        edge_is_hidden = at_edge_v_rthz < _HIDDEN * self._converter_v_rthz
        noise = ColouredNoise if edge_is_hidden else SpectrumNoise
        return Series(
            Leak(setup, device.cmrr_db, device.psrr_db),
            AnalogFilter(
                gain,
                rate_hz,
                n,
                poles_hz=np.append(self._poles_hz, np.negative(corners_hz)),
                zeros_hz=np.zeros(len(corners_hz)),
                delay_s=self._delay_s,
            ),
            noise(self.sampled_noise_v_rthz, rate_hz, n, setup.noise_rng("amplifier")),
        )
