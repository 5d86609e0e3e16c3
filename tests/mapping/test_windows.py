"""Windows found from the data, and cut trials, against planted waves."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

from bci import Recording, UserError, grid_positions, load_v1_orientation
from bci.core.json import from_json, to_json
from bci.mapping import MapSettings, map_recording
from bci.maps.results import MapResult
from bci.report.map import map_report
from bci.report.map_words import map_answer, window_lines
from bci.report.page import write_report
from frontends import NeuroBus
from support import noise, shared_data


def wave(times_s, latency_s, peak_v=100e-6):
    return peak_v * np.exp(-0.5 * ((times_s - latency_s) / 0.005) ** 2)


def continuous(waves, period_s=1.5, n_trials=16):
    """Return noise with {label: [(channel, latency_s, peak_v)]}; the labels take turns."""
    labels = list(waves) * n_trials
    onsets_s = 3 + period_s * np.arange(len(labels))
    times_s = np.arange(round((onsets_s[-1] + 2) * 1000)) / 1000
    volts = noise(len(times_s), 3, rms_v=2e-6)
    for label, onset_s in zip(labels, onsets_s, strict=True):
        for channel, latency_s, peak_v in waves[label]:
            volts[:, channel] += wave(times_s - onset_s, latency_s, peak_v)
    events = [(onset_s, 0, label) for label, onset_s in zip(labels, onsets_s, strict=True)]
    return Recording(volts, 1000, events=events)


def trials(start_s=-0.1, stop_s=0.3, latency_s=0.09, rate_hz=1000):
    """Return twenty (n_channels, n_times) trials, with a wave on the second channel."""
    times_s = start_s + np.arange(round((stop_s - start_s) * rate_hz)) / rate_hz
    volts = noise(20 * 3, len(times_s), rms_v=2e-6).reshape(20, 3, -1)
    volts[:, 1] += wave(times_s, latency_s)
    return volts


def cut(volts, start_s=-0.1, rate_hz=1000, **details):
    return Recording.from_epochs(volts, rate_hz, ["tap"] * len(volts), start_s, **details)


def mapped(recording, **settings):
    return map_recording(recording, MapSettings(**settings)).summary


def assert_planted(peak, latency_s, peak_uv=100):
    assert peak.latency_ms == pytest.approx(1e3 * latency_s, abs=1.5)
    assert peak.amplitude_uv == pytest.approx(peak_uv, rel=0.06)


@pytest.mark.parametrize("latency_s", [0.02, 0.075, 0.3, 0.9])
def test_every_open_span_follows_the_response(latency_s):
    results = mapped(continuous({"a": [(1, latency_s, 100e-6)]}))
    (evoked,), settings = results.evoked, results.settings
    assert_planted(evoked.peak, latency_s)
    assert (evoked.n_responding, evoked.gamma_site) == (1, "ch2")
    for first_s, last_s in (settings.window_s, settings.peak_s, settings.gamma_s):
        assert first_s < latency_s < last_s
    assert np.ptp(settings.peak_s) < 0.03
    assert abs(np.mean(settings.spectrum_s) - latency_s) < 0.0625
    (line,) = window_lines(results)
    assert "found in a search from 5 to 1500 ms" in line


def test_sites_and_conditions_keep_their_own_latencies():
    waves = {"a": [(0, 0.02, 100e-6), (1, 0.15, 40e-6)], "b": [(2, 0.3, -60e-6)]}
    # The other label's larger wave comes 0.42 s after each 'b'.
    first, second = mapped(continuous(waves, period_s=0.4)).evoked
    assert first.sites.latency_ms[:2] == pytest.approx([20, 150], abs=1.5)
    assert_planted(second.peak, 0.3, -60)


def test_a_stray_late_site_is_counted_and_does_not_widen_the_window():
    volts = np.tile(trials(stop_s=0.8)[:, 1:2], (1, 12, 1))
    volts[:, 0] = trials(stop_s=0.8, latency_s=0.7)[:, 1] / 2
    results = mapped(cut(volts))
    assert results.settings.peak_s[1] < 0.12
    assert "Averages that peak outside it: 1." in window_lines(results)[0]


def test_the_next_stimulus_is_not_taken_for_a_late_response():
    recording = continuous({"a": [(1, 0.02, 100e-6)]}, period_s=0.2, n_trials=40)
    for settings in ({}, {"peak_s": (0.005, 0.06)}):
        results = mapped(recording, **settings)
        assert_planted(results.evoked[0].peak, 0.02)
        assert results.windows.outside is None


@pytest.mark.parametrize("given", [{"peak_s": (0.005, 0.06)}, {"window_s": (-0.05, 0.06)}])
def test_a_given_span_wins_and_the_answer_names_what_lies_outside(given):
    results = mapped(continuous({"a": [(0, 0.03, 30e-6), (1, 0.7, 100e-6)]}), **given)
    assert_planted(results.evoked[0].peak, 0.03, 30)
    assert_planted(results.windows.outside, 0.7)
    assert "The largest response lies outside that window" in map_answer(results)
    assert "The largest response is" not in map_answer(results)
    assert to_json(from_json(MapResult, to_json(results))) == to_json(results)


def test_a_given_peak_span_keeps_the_papers_others_and_says_that_they_miss():
    results = mapped(continuous({"a": [(1, 0.7, 100e-6)]}), peak_s=(0.6, 0.8))
    assert_planted(results.evoked[0].peak, 0.7)
    assert (results.settings.gamma_s, results.settings.spectrum_s) == ((0.01, 0.05), (-0.1, 0.15))
    assert [line.split(",")[0] for line in window_lines(results)[1:]] == [
        "map.gamma_s",
        "map.spectrum_s",
    ]


def test_both_phases_are_named_and_so_is_a_larger_wave_that_fails_the_test():
    volts, times_s = trials(), np.arange(-100, 300) / 1000
    volts[:, 1] += wave(times_s, 0.06, -70e-6)
    volts[:, 0] += wave(times_s, 0.06, -60e-6)
    volts[0, 2] += wave(times_s, 0.08, 3e-3)
    results = mapped(cut(volts))
    assert_planted(results.evoked[0].peak, 0.09)
    assert_planted(results.windows.earlier, 0.06, -70)
    assert_planted(results.windows.not_significant, 0.08, 150)


def test_the_p_value_pays_for_the_whole_search():
    volts = trials(stop_s=1.0, latency_s=0.1)
    found = map_recording(cut(volts))
    average, peak = found.averages["tap"], found.summary.evoked[0].peak
    row = np.nanargmax(average.mean_v[:, 1])
    plain = 2 * stats.t.sf(average.mean_v[row, 1] / average.error_v[row, 1], 19)
    weights = 1 / np.maximum(np.arange(5, 1000), 20)
    assert peak.p_value / plain == pytest.approx(3 * weights.sum() * 100, rel=0.03)


def test_trials_without_a_response_seldom_show_a_peak():
    rng = np.random.default_rng(1)
    n_false = 0
    for _ in range(60):
        volts = signal.lfilter([1], [1, -0.5], 1e-5 * rng.standard_normal((10, 3, 200)))
        n_false += mapped(cut(volts, rate_hz=250), alpha=0.1).evoked[0].peak is not None
    assert n_false <= 9  # Without the correction for the search, nearly all would.


@pytest.mark.parametrize(
    ("start_s", "stop_s", "rate_hz"),
    [(-0.05, 0.15, 1000), (-1, 3, 500), (-0.01, 0.3, 1000), (0, 0.4, 1000), (-0.1003, 0.3, 6104)],
)
def test_cut_trials_of_any_span_and_rate_give_the_planted_wave(start_s, stop_s, rate_hz):
    volts = trials(start_s, stop_s, rate_hz=rate_hz)
    volts += np.linspace(-0.05, 0.05, 20, dtype=np.float32)[:, None, None]  # Steps between trials.
    results = mapped(cut(volts, start_s, rate_hz))
    (evoked,) = results.evoked
    assert_planted(evoked.peak, 0.09)
    assert (evoked.n_trials, evoked.n_responding) == (20, 1)
    assert start_s - 1e-9 <= results.settings.window_s[0] < results.settings.window_s[1] < stop_s
    assert ("the baseline is 0 to 5 ms" in map_answer(results)) == (start_s == 0)
    assert (results.spontaneous, results.ripples, results.spectra) == (None, None, [])
    assert sum("no continuous rest" in each.reason for each in results.left_out) == 2


@pytest.mark.parametrize("rate_hz", [1000, 4000])
def test_no_trial_reaches_its_neighbours(rate_hz):
    def average(volts):
        labels = ["a", "b"] * 10
        recording = Recording.from_epochs(volts, rate_hz, labels, -0.1, mains_hz=50)
        settings = MapSettings(keep=["ch2"])  # Screening does look at all trials.
        return map_recording(recording, settings, frontend=NeuroBus()).averages["a"].mean_v

    quiet = trials(rate_hz=rate_hz)
    loud = quiet.copy()
    loud[1::2] = 50 * loud[1::2] + 0.01
    np.testing.assert_array_equal(average(loud), average(quiet))


def test_mains_that_is_locked_to_short_trials_is_removed_up_to_their_edges():
    volts = trials()
    volts += 200e-6 * np.sin(2 * np.pi * 50 * np.arange(400) / 1000 + 1)
    found = map_recording(cut(volts))
    assert found.summary.evoked[0].n_responding == 1
    assert abs(found.averages["tap"].mean_v[:, 0]).max() < 3e-6


def test_trials_of_unequal_length_share_a_window_and_a_stub_is_left_out():
    volts = [each[:, : 300 + 5 * k] for k, each in enumerate(trials())]
    volts[7] = volts[7][:, :110]
    results = mapped(cut(volts))
    assert_planted(results.evoked[0].peak, 0.09)
    assert results.settings.window_s == pytest.approx((-0.1, 0.199))
    assert results.evoked[0].n_trials == 19
    assert "too short for -100 to 199 ms: 1 trial." in map_answer(results)


def test_trials_that_start_after_their_event_need_a_baseline():
    recording = cut(trials(0.5, 0.9, 0.7), 0.5)
    with pytest.raises(UserError, match=r"no baseline.*map\.baseline_s"):
        mapped(recording)
    assert_planted(mapped(recording, baseline_s=(0.5, 0.55)).evoked[0].peak, 0.7)


@pytest.mark.parametrize("key", ["window_s", "baseline_s", "peak_s", "gamma_s"])
def test_a_span_that_no_trial_holds_is_refused(key):
    with pytest.raises(UserError, match=rf"map\.{key} .* runs from -0.1 to 0.299 s"):
        mapped(cut(trials()), **{key: (-0.1, 0.55)})
    assert mapped(cut(trials()), **{key: (-0.1, 0.3)}).evoked[0].n_trials == 20


def test_the_report_of_cut_trials_names_its_window():
    found = map_recording(cut(trials(), positions_mm=grid_positions(1, 3, 1)))
    page = write_report(Path(), map_report(found)).read_text(encoding="utf-8")
    assert "Response window: 80 to 100 ms" in page
    assert found.excerpts["evoked"].times_s[[0, -1]] == pytest.approx([-0.1, 0.299])


def test_the_real_visual_response_is_found_with_no_window_given():
    results = mapped(load_v1_orientation(shared_data("v1_orientation")))
    assert 0.04 < results.settings.peak_s[0] < 0.07 < results.settings.peak_s[1] < 0.3
    assert results.windows.earlier.latency_ms == pytest.approx(70, abs=3)
    # The data's own description: 400 µV at about 70 ms.
    assert results.windows.not_significant.latency_ms == pytest.approx(70, abs=3)
    assert results.windows.not_significant.amplitude_uv == pytest.approx(-400, rel=0.05)
