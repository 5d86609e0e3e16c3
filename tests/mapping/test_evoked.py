"""Averages and peaks, against closed forms, MNE, scipy and the planted truth."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bci import Recording, grid_positions
from bci.mapping import MapSettings, map_recording, simulate_paw
from frontends import TftMux
from support import noise


def evoked_recording(latency_s=0.02, peak_v=100e-6, rate_hz=1000, n_trials=20, period_s=0.7):
    """Return white noise on three channels, with a Gaussian peak on the second."""
    onsets_s = 2 + period_s * np.arange(n_trials)
    times_s = np.arange(round((onsets_s[-1] + 1) * rate_hz)) / rate_hz
    volts = noise(len(times_s), 3, rms_v=1e-6)
    for onset_s in onsets_s:
        volts[:, 1] += peak_v * np.exp(-0.5 * ((times_s - onset_s - latency_s) / 0.004) ** 2)
    events = [(onset_s, 0, "tap") for onset_s in onsets_s]
    return Recording(volts, rate_hz, None, events, grid_positions(1, 3, 1), allow_lost=True)


def only_condition(recording, **settings):
    (condition,) = map_recording(recording, MapSettings(**settings)).results["evoked"]
    return condition


def test_through_the_switch_matrix_site_and_latency_come_back():
    recording = simulate_paw(["left_hind"], 25, rest_s=0)
    results = map_recording(recording, frontend=TftMux()).results
    assert len(results["recording"]["bad_channels"]) == 6
    assert (results["simulated"], results["frontend"]) == (True, "tft_mux")
    contralateral, ipsilateral = results["truth"]["responses"]
    assert contralateral["site_error_electrodes"] <= 1
    assert abs(contralateral["latency_error_ms"]) <= 2
    assert contralateral["false_sites"] == 0
    assert contralateral["planted_mm"][0] > 3.75 > ipsilateral["planted_mm"][0]
    # The errors are those of the peak that the user is shown.
    (condition,) = results["evoked"]
    place_mm = recording.positions_mm[recording.channel_names.index(condition["peak"]["site"])]
    error_mm = np.linalg.norm(place_mm - contralateral["planted_mm"])
    assert contralateral["site_error_electrodes"] == pytest.approx(error_mm / 0.5)
    assert contralateral["latency_error_ms"] == pytest.approx(condition["peak"]["latency_ms"] - 20)
    assert not ipsilateral["found"]
    assert condition["least_peak_uv"] > ipsilateral["planted_uv"]


def test_on_quiet_cortex_the_preset_has_the_papers_two_responses():
    recording = simulate_paw(["right_hind"], 60, n_rows=2, density_nv_rthz=2, mains_hz=None)
    for row, peak_uv in zip(
        map_recording(recording).results["truth"]["responses"], (190, 10), strict=True
    ):
        assert 0.6 * peak_uv < row["planted_uv"] <= peak_uv
        assert row["amplitude_uv"] == pytest.approx(row["planted_uv"], rel=0.1)
        assert abs(row["latency_error_ms"]) < 0.5
        assert row["site_error_electrodes"] < 0.75


def test_average_and_gamma_match_mne_and_scipy_on_the_whole_recording():
    recording = evoked_recording()  # Its trials straddle the stretches.
    found = map_recording(recording)
    sos = signal.butter(1, 1, "highpass", fs=1000, output="sos")
    filtered = signal.sosfiltfilt(sos, recording.volts.astype(float), axis=0)
    raw = Recording(filtered, 1000, events=recording.events).to_mne()
    events = mne.events_from_annotations(raw, verbose="error")[0]
    epochs = mne.Epochs(raw, events, None, -0.1, 0.55, (-0.025, -0.001), verbose="error")
    trials = epochs.get_data(verbose="error")
    average = found.averages["tap"]
    np.testing.assert_allclose(average.times_s, epochs.times, atol=1e-9)
    np.testing.assert_allclose(average.mean_v, trials.mean(axis=0).T, atol=1e-8)
    np.testing.assert_allclose(average.error_v, trials.std(axis=0, ddof=1).T / 20**0.5, rtol=0.03)
    sos = signal.butter(2, 30, "highpass", fs=1000, output="sos")
    gamma = abs(signal.hilbert(signal.sosfiltfilt(sos, trials.mean(axis=0)[1])))[110:151]
    assert found.results["evoked"][0]["peak"]["gamma_uv"] == pytest.approx(
        1e6 * np.sqrt(np.mean(gamma**2)), rel=0.01
    )


@settings(max_examples=8)
@given(st.floats(0.015, 0.05), st.sampled_from([-1, 1]), st.sampled_from([512, 1000, 2400, 6001]))
def test_latency_and_sign_are_found_between_samples_at_any_rate(latency_s, sign, rate_hz):
    condition = only_condition(evoked_recording(latency_s, sign * 200e-6, rate_hz, n_trials=8))
    assert (condition["peak"]["site"], condition["n_responding"]) == ("ch2", 1)
    assert condition["peak"]["latency_ms"] == pytest.approx(1e3 * latency_s, abs=0.3)
    assert condition["peak"]["amplitude_uv"] == pytest.approx(sign * 200, rel=0.04)


def test_onsets_that_all_fall_between_samples_shift_nothing():
    recording = evoked_recording(rate_hz=500)
    early = recording.with_events([(e.onset_s - 0.0009, 0, "tap") for e in recording.events])
    assert only_condition(early)["peak"]["latency_ms"] == pytest.approx(20.9, abs=0.1)


def test_loss_offsets_steps_and_locked_mains_make_no_peak_and_hide_none():
    recording = evoked_recording(n_trials=30, period_s=1.0)
    volts = recording.volts
    volts += np.float32([0.3, -0.02, 3e-4])
    volts += 30e-6 * np.sin(2 * np.pi * 50 * np.arange(len(volts)) / 1000)[:, None]
    volts[5020, 0] += 20e-6  # One trial's spike.
    volts[7010:, 2] += 50e-6
    volts[np.random.default_rng(0).random(len(volts)) < 0.03] = np.nan
    for start in (3012, 9015, 12_016):  # Gaps on the rising edge.
        volts[start : start + 40] = np.nan
    condition = only_condition(recording)
    assert condition["n_responding"] == 1
    assert condition["peak"]["latency_ms"] == pytest.approx(20, abs=0.3)
    assert condition["peak"]["amplitude_uv"] == pytest.approx(100, rel=0.06)


def test_a_noisy_site_is_dropped_unless_kept_and_a_strong_one_is_not():
    recording = evoked_recording(peak_v=5e-3, n_trials=8)
    recording.volts[:, 2] *= 20
    results = map_recording(recording).results
    assert results["recording"]["bad_channels"] == {"ch3": "noisy"}
    assert results["evoked"][0]["sites"]["n_trials"] == [8, 8, 0]
    assert only_condition(recording, keep="ch3", exclude=["ch1"])["sites"]["n_trials"] == [0, 8, 8]


def test_cortex_that_ignores_the_stimulus_seldom_shows_a_peak():
    recordings = (
        simulate_paw(
            ["left_hind"], 12, amplitude_uv=0, ipsilateral_uv=0, n_rows=1, rest_s=0, seed=k
        )
        for k in range(12)
    )
    conditions = [only_condition(recording) for recording in recordings]
    assert sum(each["peak"] is not None for each in conditions) <= 2
    assert all(each["gamma_site"] is None for each in conditions if not each["peak"])


def test_spectra_have_the_density_of_the_noise_and_the_rise_that_was_planted():
    volts = noise(80_000, 2, rms_v=10e-6)
    volts[40_000:, 0] *= 2
    events = [(40.1 + 0.7 * k, 0, "on") for k in range(57)]
    results = map_recording(Recording(volts, 1000, events=events)).results
    assert results["evoked"][0]["sites"]["high_gamma_rise_db"] == pytest.approx([6, 0], abs=0.5)
    (spectra,) = results["spectra"]
    assert np.mean(spectra["spontaneous_nv_rthz"][5:]) == pytest.approx(1e4 / 500**0.5, rel=0.04)
    assert np.mean(spectra["evoked_nv_rthz"][5:]) == pytest.approx(2e4 / 500**0.5, rel=0.04)
