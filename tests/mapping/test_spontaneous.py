"""Bands, correlations and ripples, against closed forms and the planted truth."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci import Recording, grid_positions
from bci.mapping import MapSettings, RippleDetector, map_recording, simulate_ripples
from bci.maps.ripples import threshold_spans
from bci.maps.scoring import count_matches
from bci.maps.stretches import stretches
from bci.simulation.background import SpatialNoise
from frontends import TftMux
from support import noise, sine


def background(duration_s=40, n_rows=2):
    return simulate_ripples(duration_s, ripples_per_s=0, n_rows=n_rows, n_columns=4).volts.copy()


def burst(volts, onset_s, duration_s, hz, peak_v=60e-6):
    count, first = round(1000 * duration_s), round(1000 * onset_s)
    volts[first : first + count, 0] += peak_v * np.sin(2 * np.pi * hz * np.arange(count) / 1000)


def test_through_the_switch_matrix_planted_ripples_are_found():
    recording = simulate_ripples(80, n_rows=4, n_columns=8, snr_db=15)
    results = map_recording(recording, frontend=TftMux()).results
    truth, ripples = results["truth"]["ripples"], results["ripples"]
    for score in truth["scores"][:2]:
        assert score["precision"]["share"] >= 0.9
        assert score["recall"]["share"] >= 0.9
        assert score["site_snr_db"] == pytest.approx(15, abs=4)
    assert truth["site_error_electrodes"] <= 1
    assert truth["without_ripples"]["per_s"] < 0.01
    assert truth["scores"][2]["rule"] == "paper"
    assert truth["scores"][2]["false_per_s"] > 1
    assert ripples["mean_frequency_hz"] == pytest.approx(truth["mean_frequency_hz"], abs=1.5)
    assert ripples["median_duration_ms"] == pytest.approx(truth["median_duration_ms"], rel=0.25)


def test_faint_ripples_score_badly():
    recording = simulate_ripples(40, n_rows=2, n_columns=2, snr_db=0)
    assert (
        map_recording(recording).results["truth"]["ripples"]["scores"][0]["recall"]["share"] < 0.4
    )


def test_the_preset_has_the_papers_statistics_and_the_stated_size():
    planted = simulate_ripples(8000, n_rows=3, n_columns=3).truth.ripples
    assert len(planted.onsets_s) / 8000 == pytest.approx(0.75, rel=0.03)
    assert np.median(planted.durations_s) == pytest.approx(0.096, rel=0.03)
    assert np.std(planted.durations_s) == pytest.approx(0.058, rel=0.05)
    assert np.mean(planted.frequencies_hz) == pytest.approx(134, abs=0.5)
    assert np.std(planted.frequencies_hz) == pytest.approx(9, abs=0.5)

    recording = simulate_ripples(120, n_rows=1, n_columns=1)
    planted = recording.truth.ripples
    added = (recording.volts - planted.without.volts)[:, 0]
    spans = np.rint(1000 * np.c_[planted.onsets_s, planted.onsets_s + planted.durations_s])
    sizes_v = [added[first:stop].std() for first, stop in spans.astype(int)]
    assert np.median(sizes_v) == pytest.approx(planted.rms_v[0], rel=0.1)


def test_bursts_are_timed_merged_and_limited_in_length():
    volts = background(20, 1)
    burst(volts, 2, 0.1, 120)
    burst(volts, 7.95, 0.1, 170)  # Across two stretches.
    burst(volts, 10, 0.05, 140)
    burst(volts, 10.0714, 0.05, 140)  # Too soon to be another.
    burst(volts, 13, 0.6, 140)  # Too long.
    burst(volts, 16, 0.1, 140)  # Marked bad.
    burst(volts, 18.2, 0.1, 140)  # After a stimulus.
    events = [(15.9, 0.4, "BAD_cable"), (18, 0, "tap")]
    found = map_recording(Recording(volts, 1000, events=events)).ripples
    own = found.channel == 0
    assert found.onset_s[own] == pytest.approx([2, 7.95, 10], abs=0.012)
    assert found.duration_s[own] == pytest.approx([0.1, 0.1, 0.121], abs=0.025)
    assert found.frequency_hz[own] == pytest.approx([120, 170, 140], abs=3)
    assert found.searched_s[0] == pytest.approx(19)


def lose_at_random(volts, rng):
    volts[rng.random(len(volts)) < 0.15] = np.nan


def lose_most_and_move(volts, rng):
    for start in range(500, len(volts), 2000):
        volts[start : start + rng.choice([1, 5, 1700])] = np.nan
        volts[start:] += rng.normal(0, 1e-3, volts.shape[1]).astype(np.float32)


def step(volts, rng):
    for start in range(500, len(volts), 1000):
        volts[start:] += rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -2.5)


def spike(volts, rng):
    volts[500::1000] += 10 ** rng.uniform(-4.3, -2.5, volts[500::1000].shape)


def saturate(volts, rng):
    volts[3000:33_000] = 5e-3


def kill_sites(volts, rng):
    volts[:, 0], volts[:, 1], volts[:, 2] = 0, np.nan, 3e-4


@pytest.mark.parametrize(
    "damage", [lose_at_random, lose_most_and_move, step, spike, saturate, kill_sites]
)
def test_damage_makes_no_ripples(damage):
    volts = background() + np.float32(0.03)
    damage(volts, np.random.default_rng(0))
    found = map_recording(Recording(volts, 1000, allow_lost=True)).ripples
    assert found.searched_s.sum() > 70
    assert len(found.channel) <= 3  # Undamaged, 320 s of a site's time hold about one.


def test_the_papers_rule_is_not_so_protected():
    volts = background(20, 1)
    step(volts, np.random.default_rng(0))
    found = map_recording(Recording(volts, 1000), detector=RippleDetector(rule="paper")).ripples
    assert found.counts().min() >= 3


@given(st.lists(st.integers(0, 3), min_size=1, max_size=40), st.integers(0, 4))
def test_spans_match_a_plain_loop(heights, n_merge):
    expected, first = [], None
    for row, height in enumerate([*heights, 0]):
        if height > 1 and first is None:
            first = row
        elif height <= 1 and first is not None:
            if max(heights[first:row]) > 2:
                if expected and first - expected[-1][1] < n_merge:
                    first = expected.pop()[0]
                expected.append((first, row))
            first = None
    assert list(zip(*threshold_spans(np.array(heights), 1, 2, n_merge), strict=True)) == expected


def test_a_ripple_is_matched_once():
    planted = np.array([[1, 2], [3, 4], [5, 6], [8, 9]])
    assert count_matches(np.array([[1, 1.2], [1.5, 2], [3.5, 5.5], [6.5, 7]]), planted) == 2


@given(st.integers(1, 900), st.floats(0.05, 12))
def test_stretches_tile_the_recording(n_samples, margin_s):
    ramp = np.arange(n_samples, dtype=np.float32)[:, None]
    walked = list(stretches(Recording(ramp, 20), margin_s))
    cores = [each.volts[each.core] + each.start for each in walked]
    np.testing.assert_array_equal(np.concatenate(cores), ramp)


@pytest.mark.parametrize(("band", "hz"), [("delta", 2), ("spindle", 12.65), ("ripple", 123)])
def test_a_sine_has_its_amplitude_as_envelope_in_its_own_band(band, hz):
    recording = Recording(sine(hz, 50e-6, 30).volts + noise(30_000, 1, 1e-7), 1000)
    envelopes = map_recording(recording).results["spontaneous"]["band_envelopes_uv"]
    assert envelopes.pop(band) == pytest.approx([50], rel=0.03)
    assert max(each[0] for each in envelopes.values()) < 1


def test_correlation_falls_as_it_was_made_to_despite_offsets_and_loss():
    positions_mm, rng = grid_positions(3, 3, 2.0), np.random.default_rng(0)
    volts = 1e-5 * SpatialNoise(positions_mm, 3.0, rng).draw(20_000) + rng.normal(0, 0.01, 9)
    volts[:12_000, 4] = np.nan
    recording = Recording(volts, 1000, positions_mm=positions_mm, allow_lost=True)
    rows = map_recording(recording, MapSettings(exclude=["ch1"])).results["spontaneous"]
    assert sum(row["n_pairs"] for row in rows["correlation"]) == 28
    for row in rows["correlation"]:
        expected = 0.8 * np.exp(-row["distance_mm"] / 3)
        assert row["quartiles"] == pytest.approx([expected] * 2, abs=0.03)


def test_memory_does_not_grow_with_a_recording_that_is_not_held(monkeypatch):
    monkeypatch.setattr("bci.core.recording.MEMORY_BYTES", 0)
    piece, events = noise(500, 32), [(10 + k, 0, "tap") for k in range(5)]

    def peak_bytes(duration_s):
        recording = Recording.from_blocks(
            lambda: [piece] * duration_s, 500 * duration_s, 32, 500, events=events
        )
        tracemalloc.start()
        results = map_recording(recording).results
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert results["ripples"]["searched_s"] > duration_s - 6
        return peak

    map_recording(Recording(piece, 500))  # Loads the kernels.
    assert peak_bytes(90) - peak_bytes(40) < 50 * piece.nbytes / 4
