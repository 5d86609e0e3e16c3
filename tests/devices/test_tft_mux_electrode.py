"""The Randles electrode, and what a load does to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, integrate

from bci import UserError
from frontends.blocks.electrode import Electrode, LoadedElectrodes
from support import block_sizes, in_blocks, noise, phasor, sine


def test_with_an_exponent_of_one_it_is_a_circuit_of_resistors_and_capacitors():
    electrode = Electrode(
        double_layer_ohm=1 / (2e3 * np.pi * 10e-9),
        exponent=1,
        charge_transfer_ohm=1e6,
        series_ohm=2e3,
        parallel_f=50e-12,
    )
    hz = np.array([0, 3, 1e3, 1e6])
    s = 2j * np.pi * hz
    expected = 1 / (s * 50e-12 + 1 / (2e3 + 1e6 / (1 + s * 1e6 * 10e-9)))
    np.testing.assert_allclose(electrode.impedance_ohm(hz), expected)


def test_a_capacitor_holds_kt_over_c_of_noise():
    electrode = Electrode(double_layer_ohm=1 / (2e3 * np.pi * 1e-9), exponent=1)
    hz = np.geomspace(1e-6, 1e5, 4000)
    power_v2 = integrate.trapezoid(electrode.noise_v_rthz(hz) ** 2, hz)
    assert power_v2 / (constants.k * 300 / 1e-9) == pytest.approx(1, abs=0.01)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e3, 5e6), st.floats(0, 0.9), st.floats(0.5, 1))
def test_an_electrode_can_be_named_by_its_impedance(ohm, series_share, exponent):
    electrode = Electrode.from_impedance(ohm, series_ohm=series_share * ohm, exponent=exponent)
    assert abs(electrode.impedance_ohm(1e3)) == pytest.approx(ohm)


def test_impossible_electrodes_are_refused():
    with pytest.raises(UserError, match="series_ohm"):
        Electrode(double_layer_ohm=1e4, series_ohm=-1)
    for beyond in ({"series_ohm": 2e6}, {"parallel_f": 1e-9}):
        with pytest.raises(UserError, match="ohm_at_1khz"):
            Electrode.from_impedance(1e6, **beyond)


@pytest.mark.parametrize("exponent", [0.6, 0.85, 1])
@pytest.mark.parametrize("hz", [0.1, 1, 10])
def test_a_load_divides_as_the_impedance_says(exponent, hz):
    def make(ohm):
        return Electrode(double_layer_ohm=ohm, exponent=exponent, series_ohm=1e6)

    stage = LoadedElectrodes(make(1e4), 40e6, 1000, 2, scale=[1, 3])
    gains = phasor(stage.process(sine(hz, 1, 20 / hz, 2).volts), hz, 1000)
    expected = [40e6 / (40e6 + make(ohm).impedance_ohm(hz)) for ohm in (1e4, 3e4)]
    np.testing.assert_allclose(gains, expected, atol=0.01)


def test_an_offset_is_divided_from_the_first_sample_and_a_step_settles_to_the_same():
    electrode = Electrode(double_layer_ohm=1e6, exponent=1)
    stage = LoadedElectrodes(electrode, 43e6, 1000, 2, offsets_v=[0.4, 0])
    volts = np.zeros((1000, 2))
    volts[1:, 1] = 0.4
    out = stage.process(volts)
    np.testing.assert_allclose([*out[:, 0], out[-1, 1]], 0.4 * 43 / 543, rtol=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(block_sizes, st.floats(1e3, 1e9))
def test_any_split_gives_the_same_and_any_electrode_is_stable(sizes, ohm):
    def process():
        coupled = {"neighbours": np.array([2, 0, 1]), "neighbour_s": 1e-6}
        return LoadedElectrodes(Electrode(double_layer_ohm=ohm), 1e7, 500, 3, **coupled).process

    volts = noise(300, 3)
    whole = process()(volts)
    np.testing.assert_array_equal(in_blocks(process(), volts, sizes), whole)
    assert abs(whole).max() < 2 * abs(volts).max()
