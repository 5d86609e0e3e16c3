import numpy as np
import pytest
from hypothesis import given
from scipy import signal, stats

from bci import Recording
from bci.core.seeding import random_stream
from bci.dsp.biquads import Biquads
from bci.dsp.fir import Fir
from bci.dsp.gaps import Bridge, Hold
from bci.dsp.gaussian import Gaussian
from bci.dsp.noise import ColouredNoise, WhiteNoise
from bci.dsp.resample import Resampler
from bci.dsp.spectrum import welch_spectrum
from support import block_sizes, in_blocks, noise, phasor, sine, welch_density

BAND = signal.butter(3, (70, 125), "bandpass", fs=1000, output="sos")
STAGES = {
    "biquads": lambda: Biquads(BAND, 11, settled=True),
    "fir": lambda: Fir(np.arange(19.0), 11, lead=9),
    "decimator": lambda: Fir(np.arange(21.0), 11, stride=5, lead=4),
    "hold": lambda: Hold(11),
    "bridge": lambda: Bridge(11),
    "up": lambda: Resampler(512, 1300, 11, advance_s=0.0123),
    "down": lambda: Resampler(13200, 1000, 11, advance_s=-0.001),
    "white": lambda: WhiteNoise(1e-7, 1000, 11, random_stream(0)),
    "flicker": lambda: ColouredNoise(lambda hz: 1e-6 / hz**0.5, 1000, 11, random_stream(0)),
}


@pytest.mark.parametrize("name", STAGES)
@given(sizes=block_sizes)
def test_any_split_gives_the_same_output(name, sizes):
    volts = noise(600, 11)
    whole = STAGES[name]().process(volts)
    assert len(whole) > 20
    np.testing.assert_array_equal(in_blocks(STAGES[name]().process, volts, sizes), whole)
    np.testing.assert_array_equal(volts, noise(600, 11))


@pytest.mark.parametrize("sos", [BAND, signal.butter(2, 0.5, "highpass", fs=13200, output="sos")])
def test_biquads_equal_scipy_in_float64(sos):
    volts = noise(20_000, 3)
    expected = signal.sosfilt(sos, volts.astype(float), axis=0)
    np.testing.assert_allclose(Biquads(sos, 3).process(volts), expected, atol=2e-5 * expected.std())


def test_settled_biquads_pass_an_offset_without_a_step():
    lowpass = signal.butter(4, 100, fs=1000, output="sos")
    out = Biquads(lowpass, 2, settled=True).process(np.full((50, 2), 0.1, np.float32))
    np.testing.assert_allclose(out, 0.1, rtol=1e-5)


@pytest.mark.parametrize("stride", [1, 4])
def test_fir_equals_scipy(stride):
    volts, taps = noise(500, 9), signal.firwin(27, 0.2, window="boxcar") * np.linspace(1, 2, 27)
    volts[0] = 0
    expected = signal.lfilter(taps, 1, volts, axis=0)[3::stride]
    np.testing.assert_allclose(
        Fir(taps, 9, stride=stride, lead=3).process(volts), expected, atol=1e-10
    )


@pytest.mark.parametrize(
    ("from_hz", "to_hz"), [(512, 13200), (15000, 1000), (1000, 1000), (999.7, 512)]
)
@pytest.mark.parametrize("frequency_hz", [10, 200])
def test_resampler_keeps_a_sine_in_size_and_time(from_hz, to_hz, frequency_hz):
    volts = sine(frequency_hz, 1, 1, rate_hz=from_hz).volts
    out = Resampler(from_hz, to_hz, 1, advance_s=0.0013).process(volts)
    expected = np.exp(2j * np.pi * frequency_hz * 0.0013)
    assert abs(phasor(out, frequency_hz, to_hz)[0] - expected) < 1e-3


def test_resampler_stops_aliases_and_marks_losses():
    out = Resampler(8000, 1000, 1).process(sine(900, 1, 1, rate_hz=8000).volts)
    assert abs(out[50:]).max() < 1e-3
    volts = np.ones((400, 1), np.float32)
    volts[100:110] = np.nan
    lost = np.isnan(Resampler(1000, 500, 1).process(volts))
    assert np.flatnonzero(lost).tolist() == [50, 51, 52, 53, 54]


def test_gaps_are_held_or_bridged():
    volts = np.array([[5], [6], [np.nan], [20], [22]], np.float32)
    assert Hold(1).process(volts).ravel().tolist() == [5, 6, 6, 20, 22]
    assert Bridge(1).process(volts).ravel().tolist() == [0, 1, 1, 1, 3]


def test_gaussian_is_box_muller_of_numpys_bits():
    words = random_stream(3).bit_generator.random_raw(50_000).view(np.int32).reshape(-1, 2)
    radius = np.sqrt(-2 * np.log(((words[:, 0] & 0x7FFFFFFF) + 0.5) / 2**31))
    radius *= np.where(words[:, 0] < 0, -1, 1)
    angle = words[:, 1] * np.pi / 2**32
    expected = radius[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
    np.testing.assert_allclose(Gaussian(random_stream(3)).draw(50_000, 2), expected, atol=2e-5)


def test_gaussian_is_normal_and_independent():
    values = Gaussian(random_stream(0)).draw(250_000, 4)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert np.mean(abs(values) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    pairs = np.hstack([values[1:], values[:-1], values[1:] ** 2])
    assert abs(np.corrcoef(pairs.T) - np.eye(12)).max() < 0.015


@pytest.mark.parametrize("corner_hz", [0, 30, 1e5])
def test_coloured_noise_follows_its_density(corner_hz):
    def density(hz):
        return 5e-8 * np.sqrt(1 + corner_hz / hz)

    volts = ColouredNoise(density, 1000, 32, random_stream(0)).draw(60_000)
    for band_hz in [(4, 8), (20, 40), (70, 125), (300, 400)]:
        expected = np.sqrt(np.mean(density(np.arange(band_hz[0], band_hz[1] + 1.0)) ** 2))
        assert welch_density(volts, 1000, band_hz).mean() == pytest.approx(expected, rel=0.03)


def test_spectrum_equals_scipy():
    volts = noise(10_300, 3) + 1e-4
    _, expected = signal.welch(volts.astype(float), 1000, nperseg=1000, axis=0)
    np.testing.assert_allclose(
        welch_spectrum(Recording(volts, 1000)).power_v2_hz, expected, rtol=1e-3
    )
