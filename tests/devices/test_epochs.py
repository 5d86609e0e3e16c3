"""Cut trials through every device, against the same signal played whole."""

from collections import Counter

import numpy as np
import pytest
from scipy import signal

from bci import Recording
from frontends import GfetRoic, Ideal, IgzoAfe, NeuroBus, TftMux, WirelessEcog
from frontends.conditions import Interference
from support import noise

RATE_HZ = 2000


@pytest.fixture(params=[TftMux, IgzoAfe, GfetRoic, NeuroBus, WirelessEcog], ids=lambda d: d.name)
def device(request):
    return request.param()


def cut(trials, **details):
    """Return a recording of (n_times, n_channels) trials."""
    trials = [each.T for each in trials]
    return Recording.from_epochs(trials, RATE_HZ, ["a"] * len(trials), -0.2, **details)


def played(device, trials, **options):
    return device.replay(cut(trials), **options).volts.reshape(np.shape(trials))


def background(n_trials=6, n_times=1000, n_channels=4):
    return noise(n_trials * n_times, n_channels, rms_v=20e-6).reshape(n_trials, n_times, -1)


def density(trials, band_hz):
    hz, power = signal.welch(np.nan_to_num(trials), RATE_HZ, nperseg=500, axis=1)
    return np.sqrt(power[:, (hz >= band_hz[0]) & (hz <= band_hz[1])].mean())


def test_trials_of_any_length_keep_their_edges_and_their_lost_samples(device):
    trials = [noise(n_times, 3) for n_times in (700, 1, 30, 401)]
    trials[3][:50, 1] = np.nan
    given = cut(trials, allow_lost=True)
    seen = device.replay(given)
    assert (seen.epochs, seen.events) == (given.epochs, given.events)
    np.testing.assert_array_equal(np.isnan(seen.volts), np.isnan(given.volts))
    np.testing.assert_array_equal(Ideal().replay(given).volts, given.volts)
    lazy = Recording.from_blocks(
        lambda: given.blocks(77), 1132, 3, RATE_HZ, epochs=given.epochs, allow_lost=True
    )
    assert not device.replay(lazy).in_memory
    np.testing.assert_array_equal(device.replay(lazy).volts, seen.volts)


def test_a_huge_trial_changes_no_sample_of_the_others(device):
    quiet, loud = background(), background()
    loud[2] += 0.1 + 0.3 * np.sin(2 * np.pi * 97 * np.arange(1000) / RATE_HZ)[:, None]
    before, after = played(device, quiet), played(device, loud)
    assert density(after[2:3], (70, 125)) > 30 * density(before[2:3], (70, 125))
    np.testing.assert_array_equal(np.delete(after, 2, axis=0), np.delete(before, 2, axis=0))


def test_steps_between_trials_leave_no_transient(device, caplog):
    # IgzoAfe and GfetRoic pass an offset, which must then lie inside their range.
    step_v = 1e-3 if device.name in ("igzo_afe", "gfet_roic") else 10e-3
    offsets_v = step_v * np.float32([1, -1] * 3)[:, None, None]
    plain, stepped = played(device, background()), played(device, background() + offsets_v)
    assert "clip" not in caplog.text
    np.testing.assert_allclose(stepped.std(axis=1), plain.std(axis=1), rtol=0.15)


def test_a_trial_comes_out_as_it_does_inside_a_continuous_replay(device):
    sos = signal.butter(2, (5, 150), "bandpass", fs=RATE_HZ, output="sos")
    volts = signal.sosfilt(sos, noise(12_000, 4, rms_v=2e-3), axis=0)
    whole, again = (
        device.replay(Recording(volts, RATE_HZ), draw=draw).volts.reshape(12, 1000, 4)[1:]
        for draw in (0, 1)
    )
    error = played(device, volts.reshape(12, 1000, 4))[1:] - whole
    error -= error.mean(axis=1, keepdims=True)
    noise_v = np.std(again - whole)
    assert error.std() < np.hypot(0.04 * whole.std(), 1.2 * noise_v)
    assert max(error[:, :20].std(), error[:, -20:].std()) < np.hypot(0.2 * whole.std(), noise_v)


def test_noise_has_the_continuous_density_and_is_new_in_each_trial_and_draw(device):
    silence = np.zeros((16, 1000, 8), np.float32)
    whole = device.replay(Recording(silence.reshape(-1, 8), RATE_HZ)).volts.reshape(silence.shape)
    first, second = played(device, silence), played(device, silence, draw=1)
    for band_hz, tolerance in (((70, 125), 0.05), ((8, 30), 0.1)):
        assert density(first, band_hz) == pytest.approx(density(whole, band_hz), rel=tolerance)
    # The lead-ins differ in length, so repeated noise would come back at a lag.
    rows = np.diff(np.nan_to_num([*first[:3], *second[:3]]), axis=1)
    for k, one in enumerate(rows):
        for other in rows[:k]:
            products = signal.fftconvolve(one, other[::-1], axes=0).sum(axis=1)
            assert abs(products).max() < 0.3 * np.sum(one**2)


def test_every_trial_meets_the_same_manufactured_copy():
    tone = np.outer(1e-3 * np.sin(2 * np.pi * 20 * np.arange(400) / RATE_HZ), np.ones(256))
    dead = TftMux().replay(Recording(tone, RATE_HZ)).volts.std(axis=0) < 0.8 * tone.std()
    assert dead.any()
    assert ((played(TftMux(), [tone] * 3, draw=2).std(axis=1) < 0.8 * tone.std()) == dead).all()


def test_interference_does_not_lock_to_the_events():
    seen = played(IgzoAfe(), np.zeros((40, 200, 1)), interference=Interference(common_mode_v=1.0))
    assert seen.std() > 5 * played(IgzoAfe(), np.zeros((4, 200, 1))).std()
    assert seen.mean(axis=0).std() < 0.4 * seen.std()


def test_each_warning_comes_once_a_replay_and_counts_the_trials_alone(device, caplog):
    tone = np.outer(np.sin(2 * np.pi * 20 * np.arange(400) / RATE_HZ), np.ones(64))

    def logged(recording):
        caplog.clear()
        device.replay(recording)
        return Counter(record.msg for record in caplog.records), caplog.records[-1].args[1]

    kinds, n_clipped = logged(Recording(np.tile(tone, (4, 1)), RATE_HZ))
    for _ in range(2):
        assert logged(cut([tone] * 4)) == (kinds, pytest.approx(n_clipped, rel=0.05))
