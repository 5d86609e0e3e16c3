"""The NeuroBus recorder at both fidelities."""

import importlib
import logging

import numpy as np
import pytest
from scipy import signal

from bci import Recording, UserError
from frontends import Interference, NeuroBus, Setup
from frontends.neurobus.chips import Chips, electrode_of
from frontends.neurobus.modulator import Modulators
from frontends.neurobus.parameters import STEPS
from support import ROOT, in_blocks, noise, phasor, silence, sine, welch_density

RATE_HZ = 15000
FIDELITIES = ("circuit", "fast")
both = pytest.mark.parametrize("fidelity", FIDELITIES)


def quiet(device, duration_s, n_channels):
    return device.replay(silence(duration_s, n_channels, device.output_rate_hz)).volts


def band_uv(volts, low_hz, high_hz, segment_s=2):
    density = welch_density(volts, RATE_HZ, (low_hz, high_hz), segment_s)
    return 1e6 * np.sqrt(np.mean(density**2) * (high_hz - low_hz))


def tone_and_rest(device, peak_v, offset_v=0.0, n_channels=4):
    """Return the median gain at 100 Hz, and the rms of all else."""
    given = sine(100, peak_v, 0.06, n_channels, RATE_HZ).volts + np.float32(offset_v)
    seen = device.replay(Recording(given, RATE_HZ)).volts
    sizes = phasor(seen, 100, RATE_HZ)
    turns = np.exp(2j * np.pi * 100 * np.arange(len(seen)) / RATE_HZ)
    rest = (seen - np.outer(turns, sizes).imag)[20:-40]
    return np.median(abs(sizes)) / peak_v, np.median(rest.std(axis=0))


def decibels(ratio):
    return 20 * np.log10(abs(ratio))


@both
@pytest.mark.parametrize(("chopping", "lfp_uv", "ap_uv"), [(True, 1.46, 5.35), (False, 5.44, 6.43)])
def test_noise_is_as_published(fidelity, chopping, lfp_uv, ap_uv):
    volts = quiet(NeuroBus(fidelity=fidelity, chopping=chopping), 4, 8)
    assert band_uv(volts, 1, 200) == pytest.approx(lfp_uv, rel=0.1)
    assert band_uv(volts, 200, 7500) == pytest.approx(ap_uv, rel=0.1)


@both
@pytest.mark.parametrize("chopping", [True, False])
def test_the_servo_keeps_noise_and_gain_over_100_mv(fidelity, chopping):
    device = NeuroBus(fidelity=fidelity, chopping=chopping)
    offsets_v = np.repeat([-0.1, 0.1], 4)
    on_offsets = device.replay(Recording(np.tile(offsets_v, (RATE_HZ // 2, 1)), RATE_HZ)).volts
    without = quiet(device, 0.5, 8)
    for band_hz in ((2, 200), (200, 7500)):
        wanted_uv = band_uv(without, *band_hz, 0.5)
        assert band_uv(on_offsets, *band_hz, 0.5) == pytest.approx(wanted_uv, rel=0.05)
    for offset_v in (-0.1, 0.1):
        assert tone_and_rest(device, 8e-3, offset_v)[0] == pytest.approx(1, abs=0.01)
    assert tone_and_rest(device, 1e-3, 0.12)[0] < 0.1
    assert tone_and_rest(NeuroBus(fidelity=fidelity, cancel_offsets=False), 1e-3, 0.02)[0] < 0.1


@both
def test_the_servo_slews_out_of_a_step_and_then_settles_at_its_corner(fidelity):
    step = np.zeros((700, 1))
    step[100:] = 0.05
    device = NeuroBus(fidelity=fidelity, sample_rate_hz=1000, servo_corner_hz=2, gain_spread=0)
    seen = device.replay(Recording(step, 1000)).volts[:, 0]
    # Saturated, it moves by one full scale of 12.5 mV a time constant.
    n_saturated = 3 * 1000 / (2 * np.pi * 2)
    assert np.count_nonzero(seen > 12e-3) == pytest.approx(n_saturated, rel=0.1)
    assert seen[550] / seen[450] == pytest.approx(np.exp(-2 * np.pi * 2 * 0.1), rel=0.03)


@both
def test_it_overloads_past_20_mvpp_and_says_so(fidelity, caplog):
    device = NeuroBus(fidelity=fidelity)
    with caplog.at_level(logging.WARNING):
        gain, rest_v = tone_and_rest(device, 10e-3, n_channels=8)
        assert (gain, caplog.text) == (pytest.approx(1, abs=0.005), "")
        assert rest_v < 8e-6
        assert tone_and_rest(device, 12e-3, n_channels=8)[1] > 4 * rest_v
        assert "overloads" in caplog.text
    assert tone_and_rest(device, 20e-3)[0] < 0.8
    stage = device.build(Setup(2, device.clock_hz if fidelity == "circuit" else RATE_HZ))
    seen = stage.process(np.tile(np.float32([0.111, 0.1]), (600, 1)))
    assert stage.counts()["clipped_samples"] == len(seen) > 0


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"chopping": False, "oversampling": 360, "word_bits": 14},
        {"electrode": "small", "bias_a": 30e-6},
        {"electrode": "large", "mux_ratio": 15},
        {"sample_rate_hz": 1000, "oversampling": 120, "bias_a": 1.5e-6, "chips_per_chain": 100},
        {"sample_rate_hz": 2000, "bias_a": 30e-6, "chips_per_chain": 1},
        {"clock_jitter_s": 2e-9},
        {"chop_hz": 33e3, "supply_hz": 20e3},
    ],
    ids=str,
)
def test_the_fidelities_agree_in_gain_phase_and_noise(settings):
    devices = [NeuroBus(fidelity=fidelity, **settings) for fidelity in FIDELITIES]
    rate_hz, n_channels = devices[0].output_rate_hz, 15 if "mux_ratio" in settings else 8
    tones_hz = (20, 0.35 * rate_hz)
    given = sum(sine(hz, 1e-3, 0.2, n_channels, rate_hz).volts for hz in tones_hz)
    seen = [device.replay(Recording(given, rate_hz)).volts for device in devices]
    for hz in tones_hz:
        np.testing.assert_allclose(*(phasor(each, hz, rate_hz) for each in seen), rtol=0.03)
    floors = [quiet(device, 1, n_channels) for device in devices]
    for band_hz in ((5, 200), (200, 0.45 * rate_hz)):
        circuit, fast = (np.linalg.norm(welch_density(v, rate_hz, band_hz, 0.25)) for v in floors)
        assert abs(decibels(circuit / fast)) < 1


def test_fast_at_a_low_rate_has_the_noise_of_the_circuit():
    circuit, fast = (
        np.linalg.norm(welch_density(device.replay(silence(2, 8, 512)).volts, 512, (70, 125)))
        for device in (NeuroBus(fidelity=fidelity) for fidelity in FIDELITIES)
    )
    assert abs(decibels(circuit / fast)) < 1


@pytest.mark.parametrize(
    "settings", [{}, {"chop_hz": 33e3, "oversampling": 100, "clock_jitter_s": 2e-9}]
)
def test_the_kernel_gives_the_bits_of_a_plain_numpy_loop(settings, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    plain_loop = importlib.import_module("neurobus").plain_loop
    device = NeuroBus(fidelity="circuit", servo_corner_hz=10, **settings)
    setup = Setup(9, device.clock_hz)
    chips = Chips(device, setup)
    modulators = Modulators(device, chips, setup)
    levels_v = np.linspace(-0.016, 0.016, 9, dtype=np.float32)
    volts, errors = levels_v + noise(20 * STEPS, 9, 1e-3), modulators.disturbances(20)
    wanted_bits, wanted_counts = plain_loop(volts, errors, modulators.loop, chips.gain, np.zeros(9))
    bits = np.empty_like(wanted_bits)
    np.testing.assert_array_equal(modulators.convert(volts, errors, bits), wanted_counts)
    np.testing.assert_array_equal(bits, wanted_bits)
    assert bits[:, 4].mean() == pytest.approx(0.5, abs=0.02)


def test_the_circuit_gives_words_of_12_bits():
    ramp = np.linspace(0, 0.03, 4000)[:, None] * [-1, 1]
    seen = NeuroBus(fidelity="circuit").replay(Recording(ramp, RATE_HZ)).volts
    codes = (seen - seen.min()) / (0.025 / 4050)
    np.testing.assert_allclose(codes, np.rint(codes), atol=2e-3)
    assert 2**11 < codes.max() < 2**12


def test_quantisation_noise_falls_with_the_square_of_oversampling():
    def rest_v(oversampling):
        ideal = {"amplifier_nef": 0, "flicker_v_rthz": 0, "residual_flicker_v_rthz": 0}
        device = NeuroBus(fidelity="circuit", oversampling=oversampling, word_bits=20, **ideal)
        return tone_and_rest(device, 1e-3)[1]

    assert rest_v(90) / rest_v(360) == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize(("hz", "alias_hz"), [(6e3, 6e3), (20e3, 5e3), (41e3, 4e3), (30.5e3, 500)])
def test_the_filter_is_two_boxcars_of_half_a_conversion(hz, alias_hz):
    device = NeuroBus(fidelity="circuit", gain_spread=0)
    given = sine(hz, 5e-3, 0.1, 1, device.clock_hz).volts
    seen = device.open(1, device.clock_hz).process(given)
    boxcar, hold = (
        abs(signal.freqz(np.ones(n) / n, worN=[hz], fs=2.7e6)[1][0]) for n in (90, 180 // STEPS)
    )
    gain = abs(phasor(seen, alias_hz, RATE_HZ)[0]) / 5e-3
    assert gain == pytest.approx(boxcar**2 * hold, rel=0.05, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "louder"),
    [("chop_hz", {"amplifier_offset_v": 1e-3}), ("supply_hz", {"ripple_rejection_db": 12})],
)
def test_the_notches_remove_chopper_and_supply_until_they_are_detuned(name, louder):
    def seen(fidelity, hz):
        return quiet(NeuroBus(fidelity=fidelity, **louder, **{name: hz}), 0.1, 4)

    for notch_hz in (30e3, 60e3):
        assert seen("circuit", notch_hz).std(axis=0).max() < 6e-6
        assert abs(seen("circuit", notch_hz).mean(axis=0)).max() < 5e-6
    circuit, fast = (phasor(seen(each, 37e3), 7e3, RATE_HZ) for each in FIDELITIES)
    assert abs(circuit).max() > 20e-6
    np.testing.assert_allclose(fast, circuit, atol=1.5e-6)
    if name == "supply_hz":
        square_v = 4e-3 * 10 ** (-12 / 20) * 4 / np.pi
        np.testing.assert_allclose(abs(circuit), square_v * np.sinc(37 / 30) ** 2, rtol=0.07)


def test_jitter_noise_grows_in_proportion():
    floor, some, more = (
        quiet(NeuroBus(fidelity="circuit", clock_jitter_s=jitter_s), 0.2, 4).var(axis=0).mean()
        for jitter_s in (0, 2e-9, 6e-9)
    )
    assert np.sqrt((more - floor) / (some - floor)) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("size", "ohm", "degrees"), [("large", 74.4e3, -71.5), ("small", 2.7e6, -64.4)]
)
def test_electrodes_have_the_published_impedance_and_divide_against_the_input(size, ohm, degrees):
    device = NeuroBus(electrode=size)
    impedance_ohm = electrode_of(device).impedance_ohm([1e3, 10])
    assert abs(impedance_ohm[0]) == pytest.approx(ohm, rel=1e-3)
    assert np.degrees(np.angle(impedance_ohm[0])) == pytest.approx(degrees, abs=0.1)
    gains = phasor(device.replay(sine(10, 1e-3, 2, 60)).volts, 10, 1000) / 1e-3
    assert gains.mean() == pytest.approx(216e6 / (216e6 + impedance_ohm[1]), abs=0.025)


def test_smaller_electrodes_are_noisier():
    bench, large, small = (
        band_uv(quiet(NeuroBus(electrode=size), 2, 8), 1, 200)
        for size in ("bench", "large", "small")
    )
    assert 1.1 * bench < large < small / 2


def test_trimming_narrows_the_gains_to_its_step():
    def gains(n_channels=200, **settings):
        seen = NeuroBus(**settings).replay(sine(50, 5e-3, 0.2, n_channels)).volts
        return abs(phasor(seen, 50, 1000)) / 5e-3

    assert gains(trim=False).std() == pytest.approx(0.03, rel=0.15)
    assert gains().std() == pytest.approx(0.24 / 64 / np.sqrt(12), rel=0.2)
    assert gains(trim_bits=3).std() > 5 * gains().std()
    np.testing.assert_allclose(
        gains(3, trim=False, fidelity="circuit"), gains(trim=False)[:3], rtol=1e-3
    )


@both
def test_multiplexing_folds_the_whole_noise_into_a_site_and_skews_it(fidelity):
    device = NeuroBus(fidelity=fidelity, mux_ratio=15, correct_skew=False)
    assert quiet(device, 0.4, 15).std(axis=0).mean() == pytest.approx(5.5e-6, rel=0.1)
    offsets_v = np.linspace(-0.09, 0.09, 17, dtype=np.float32)
    given = Recording(sine(100, 1e-3, 0.2, 17).volts + offsets_v, 1000)
    lead_s = np.angle(phasor(device.replay(given).volts, 100, 1000)) / (2 * np.pi * 100)
    np.testing.assert_allclose(lead_s, np.arange(17) % 15 / RATE_HZ, atol=6e-6)


@both
def test_interference_leaks_only_through_a_given_rejection(fidelity):
    def leak_v(**settings):
        tones = Interference(common_mode_v=0.1, frequency_hz=70)
        seen = NeuroBus(fidelity=fidelity, **settings).replay(silence(0.2, 2), interference=tones)
        return abs(phasor(seen.volts, 70, 1000)).mean()

    assert leak_v(cmrr_db=60) == pytest.approx(1e-4, rel=0.03)
    assert leak_v() < 2e-6


@both
def test_any_split_gives_the_same_output_with_every_part_in_use(fidelity):
    parts = {"electrode": "small", "mux_ratio": 3, "chips_per_chain": 2, "bit_error_rate": 1e-3}
    device = NeuroBus(fidelity=fidelity, sample_rate_hz=6000, supply_hz=14.2e3, **parts)
    volts = noise(200, 8)
    whole = device.open(8, 1000, 1000).process(volts)
    assert abs(whole).max() > 1e-3
    parts = in_blocks(device.open(8, 1000, 1000).process, volts, [0, 1, 7, 30])
    np.testing.assert_array_equal(parts, whole)


def test_the_budget_is_the_papers_and_moves_with_the_design():
    chain = NeuroBus().budget()
    assert (chain.n_sites, chain.n_wires, chain.data_rate_bit_s) == (30, 6, 30 * 180e3)
    assert chain.power_w == pytest.approx(30 * 46.9e-6, rel=1e-3)
    assert NeuroBus(n_chains=4).budget().n_wires == 12
    assert NeuroBus(mux_ratio=15).budget(450).power_w == chain.power_w
    for cheaper in ({"bias_a": 3e-6}, {"sample_rate_hz": 2000}, {"oversampling": 120}):
        assert NeuroBus(**cheaper).budget().power_w < 0.95 * chain.power_w
    near, far = (NeuroBus(chips_per_chain=2, bus_length_mm=mm).budget() for mm in (20, 200))
    assert far.power_w > 1.05 * near.power_w


@pytest.mark.parametrize(
    "settings",
    [
        {"oversampling": 181},
        {"trim_bits": 12, "word_bits": 5},
        {"chop_hz": 2e6},
        {"supply_hz": 2e6},
        {"clock_jitter_s": 50},
        {"servo_corner_hz": 10, "sample_rate_hz": 1000, "mux_ratio": 15},
        {"tissue_ohm_m": 100, "electrode": "large"},
        {"trace_ohm_mm": -6},
    ],
    ids=str,
)
def test_an_impossible_setting_is_refused_by_name(settings):
    with pytest.raises(UserError, match=next(iter(settings))):
        NeuroBus(**settings)
