import numpy as np
import pytest
from scipy import signal

from frontends.blocks import LowPass
from support import phasor, sine


@pytest.mark.parametrize("rate_hz", [512, 1000, 20480])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_gain_and_phase_are_the_analog_filters_less_its_delay(rate_hz, order):
    analog = signal.butter(order, 120, analog=True)
    delay_s = -np.angle(signal.freqs(*analog, [1e-3])[1][0]) / (2 * np.pi * 1e-3)
    for hz in (10, 70, 120, 200):
        out = LowPass(120, rate_hz, 1, order).process(sine(hz, 1, 1, 1, rate_hz).volts)
        expected = signal.freqs(*analog, [hz])[1][0] * np.exp(2j * np.pi * hz * delay_s)
        assert abs(phasor(out, hz, rate_hz)[0] - expected) < 0.01
