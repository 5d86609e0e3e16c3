import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from bci import BandPower, MorletPower, PowerFeatures, Recording, UserError, simulate_session
from bci.features.alignment import gamma_slope_markers, responsive_channels
from bci.features.pipeline import Extractor, plan_features
from support import block_sizes, in_blocks, noise, sine

PLAIN = {"reference": "none", "mains_hz": None}


def test_band_power_equals_scipy():
    volts = noise(5000, 19)
    sos = signal.butter(4, (70, 125), "bandpass", fs=1000, output="sos")
    filtered = signal.sosfilt(sos, volts.astype(float) - volts[0], axis=0)
    expected = (filtered**2).reshape(100, 50, 19).mean(axis=1)
    np.testing.assert_allclose(BandPower(1000, 19).process(volts), expected, rtol=1e-4)


def test_decimated_band_power_equals_float64_at_the_full_rate():
    volts = noise(4 * 13200, 8)
    sos = signal.butter(4, (70, 125), "bandpass", fs=13200, output="sos")
    expected = np.mean(signal.sosfilt(sos, volts.astype(float), axis=0)[13200:] ** 2, axis=0)
    # An electrode offset must not matter.
    power = BandPower(13200, 8).process(volts + np.float32(0.05))
    np.testing.assert_allclose(power[20:].mean(axis=0), expected, rtol=0.02)


@pytest.mark.parametrize("rate_hz", [512, 1000, 2048, 13200, 30000])
@pytest.mark.parametrize(("frequency_hz", "share"), [(95, 1), (70, 0.5), (125, 0.5), (20, 0)])
def test_a_sine_gives_half_its_squared_peak(rate_hz, frequency_hz, share):
    power = BandPower(rate_hz, 1, step_s=0.2).process(sine(frequency_hz, 1, 2, 1, rate_hz).volts)
    assert len(power) == 10
    assert power[3:].mean() == pytest.approx(share / 2, abs=0.005)


@given(
    sizes=block_sizes,
    rate_hz=st.sampled_from([512, 999.7, 2048, 4800]),
    kind=st.sampled_from(["band", "morlet", "extractor"]),
)
def test_any_split_gives_the_same_frames(sizes, rate_hz, kind):
    volts = noise(1500, 9)
    if kind != "morlet":
        volts[300:420, 2] = np.nan
    plan = plan_features(PowerFeatures(mains_hz=50), Recording(noise(5000, 9), rate_hz))
    make = {
        "band": lambda: BandPower(rate_hz, 9, step_s=0.033),
        "morlet": lambda: MorletPower(rate_hz, 9),
        "extractor": lambda: Extractor(plan),
    }[kind]
    whole = make().process(volts)
    assert len(whole) >= 6
    np.testing.assert_array_equal(in_blocks(make().process, volts, sizes), whole)


@pytest.mark.parametrize("rate_hz", [1000, 13200])
def test_a_frame_comes_with_its_last_sample(rate_hz):
    power, volts = BandPower(rate_hz, 2), noise(rate_hz // 20, 2)
    assert len(power.process(volts[:-1])) == 0
    assert len(power.process(volts[-1:])) == 1


@pytest.mark.parametrize("rate_hz", [512, 4800])
def test_the_pipeline_and_band_power_agree(rate_hz):
    volts = noise(3 * rate_hz, 5)
    frames = PowerFeatures(**PLAIN).extract(Recording(volts, rate_hz))
    np.testing.assert_allclose(frames[3:], BandPower(rate_hz, 5).process(volts)[3:], rtol=1e-3)


def test_lost_samples_are_marked_and_do_not_ring():
    whole = simulate_session(n_trials=1, n_rows=2, n_columns=2, rate_hz=1000).volts
    volts = whole.copy()
    volts[2000:2200] = np.nan
    volts[2200:] += 0.01
    lossy = Recording(volts, 1000, allow_lost=True)
    for power in (BandPower(1000, 4).process(volts), PowerFeatures(**PLAIN).extract(lossy)):
        assert np.flatnonzero(np.isnan(power[:, 0])).tolist() == [40, 41, 42, 43]
        assert np.nanmax(power) < 1.5 * BandPower(1000, 4).process(whole).max()


@pytest.mark.parametrize("source", ["white", "cortex"])
def test_morlet_power_agrees_with_mne_after_smoothing(source):
    rate_hz = 500
    volts = noise(20 * rate_hz, 4)
    if source == "cortex":
        volts = simulate_session(n_trials=1, n_rows=2, n_columns=2, rate_hz=rate_hz).volts
    bank = mne.time_frequency.tfr_array_morlet(
        volts.T[None].astype(float), rate_hz, np.arange(70.0, 126), n_cycles=7, output="power"
    )
    # MNE's wavelets have an energy of 2, so a flat density D gives D times the rate.
    expected = bank[0].mean(axis=1).T.reshape(-1, 5, 4).mean(axis=1) * 55 / rate_hz
    ours = PowerFeatures(method="morlet", step_s=0.01, **PLAIN).extract(Recording(volts, rate_hz))
    ours, expected = (ndimage.uniform_filter1d(x, 50, axis=0)[60:-60] for x in (ours, expected))
    assert np.sqrt(np.mean((ours / expected - 1) ** 2)) < 0.02
    direct = MorletPower(rate_hz, 4).process(volts)
    np.testing.assert_allclose(
        ndimage.uniform_filter1d(direct, 50, axis=0)[60:500], ours[:440], rtol=1e-4
    )


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_is_found_and_its_harmonic_removed(mains_hz):
    quiet = noise(20_000, 6)
    hum = sum(sine(k * mains_hz, 50e-6, 20).volts for k in (1, 2)) * np.linspace(0.5, 2, 6)
    plan = plan_features(PowerFeatures(), Recording(quiet + hum, 1000))
    assert plan.notch_hz[:2] == (mains_hz, 2 * mains_hz)
    with_hum, without = (plan.extract(Recording(x, 1000))[40:].mean() for x in (quiet + hum, quiet))
    assert with_hum == pytest.approx(without, rel=0.01)
    assert plan_features(PowerFeatures(), Recording(quiet, 1000)).notch_hz == ()


def test_common_average_equals_numpy():
    volts = noise(3000, 11) + 5 * noise(3000, 1, seed=1)
    expected = BandPower(1000, 11).process(volts - volts.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(PowerFeatures().extract(Recording(volts, 1000)), expected, rtol=1e-3)


def test_bad_channels_are_named_and_active_ones_kept():
    session = simulate_session(n_trials=4, n_rows=4, n_columns=4, response_scale=2)
    assert plan_features(PowerFeatures(), session).dropped == {}
    volts = session.volts.copy()
    volts[:, 1] = 1e-3
    volts[:, 3] += sine(50, 1e-3, session.duration_s, 1, 512).volts[:, 0]
    volts[:, 5] += noise(len(volts), 1, 200e-6)[:, 0]
    volts[:, 7] += sine(3, 3e-3, session.duration_s, 1, 512).volts[:, 0]
    volts[:, 9] = np.nan
    plan = plan_features(PowerFeatures(), Recording(volts, 512, allow_lost=True))
    assert plan.dropped == {1: "flat", 3: "mains-heavy", 5: "noisy", 7: "unstable", 9: "lost"}


def test_markers_find_planted_onsets():
    rng = np.random.default_rng(0)
    onsets = rng.integers(15, 35, 30)
    traces = 4 * np.clip((np.arange(50) - onsets[:, None]) / 10 + 0.5, 0, 1)
    noisy = (traces + rng.normal(0, 0.4, traces.shape)).astype(np.float32)
    found = gamma_slope_markers(noisy[None], np.array([4.0]), np.arange(10, 40), 10)
    assert abs(found[0] - onsets).max() <= 1


def test_responsive_channels_equal_scipys_t_test():
    from scipy import stats

    rises = np.random.default_rng(0).normal(0.3, 1, (20, 200))
    in_training = (np.arange(20) >= 5)[None].astype(float)
    expected = stats.ttest_1samp(rises[5:], 0, alternative="greater").pvalue < 0.05
    np.testing.assert_array_equal(responsive_channels(rises, in_training)[0], expected)


def test_bad_settings_name_the_remedy():
    with pytest.raises(UserError, match="Nyquist frequency of 100 Hz"):
        BandPower(200, 4)
    with pytest.raises(UserError, match=r"\(n_samples, 4\)"):
        BandPower(1000, 4).process(noise(4, 100))
    with pytest.raises(UserError, match="reference=none"):
        PowerFeatures().extract(Recording(noise(2000, 1), 1000))
