"""Default time windows, and the choice of alignment and baseline in the training folds."""

import numpy as np
import pytest

from bci import GestureTask, PowerFeatures, Recording, UserError, simulate_session
from bci.features.pipeline import plan_features
from decoders import TemplateMatcher
from support import Evaluator, noise, small_session


def evaluate(recording, **keys):
    plan = plan_features(PowerFeatures(), recording)
    evaluator = Evaluator(recording, plan, GestureTask(**keys), TemplateMatcher())
    gathered = evaluator.gather(plan.extract(recording))
    accuracy = np.mean(evaluator.predict(gathered) == evaluator.examples.labels)
    return evaluator.task.chosen_windows(gathered, evaluator.folds, 0.05), accuracy, evaluator


def spaced(spacing_s, duration_s):
    events = [(spacing_s * (k + 1), duration_s, "ab"[k % 2]) for k in range(12)]
    return Recording(noise(round(300 * 14 * spacing_s), 3), 300, events=events)


@pytest.mark.parametrize(
    ("spacing_s", "duration_s", "window_s", "rest_s"),
    [
        (12, 6, (0, 6), (-2, -0.25)),
        (2, 0.8, (0, 0.8), (-0.6, -0.05)),
        (2, 0, (0, 1.2), (-0.4, -0.05)),
        (10, 0.01, (0, 3), (-2, -0.2)),
        (1, 1, (0, 1), None),
        (1, 4, (0, 1), None),
    ],
)
def test_default_windows_follow_the_trials_and_never_overlap(
    spacing_s, duration_s, window_s, rest_s
):
    windows, _, evaluator = evaluate(spaced(spacing_s, duration_s))
    assert (windows.window_s, windows.rest_s, windows.given) == (window_s, rest_s, [])
    frames = evaluator.examples.frames
    assert len(frames) == 12
    assert (frames[1:, 0] >= frames[:-1, 1]).all()


def test_marks_that_are_not_decoded_do_not_shorten_the_window():
    recording = spaced(4, 2)
    presses = [(event.onset_s + 0.3, 0, "press") for event in recording.events]
    windows, _, _ = evaluate(
        recording.with_events([*recording.events, *presses]), classes=["a", "b"]
    )
    assert windows.window_s == (0, 2)


def test_given_keys_win_over_either_recipe():
    keys = {"window_s": (0.5, 1.5), "rest_s": (-1, -0.5), "smooth_s": 0.2, "baseline": "trial"}
    for recipe, aligned in (("auto", 0), ("branco", 24)):
        windows, _, _ = evaluate(small_session(), recipe=recipe, **keys)
        assert (windows.window_s, windows.rest_s, windows.smooth_s) == ((0.5, 1.5), (-1, -0.5), 0.2)
        assert (windows.n_folds_trial_baseline, windows.n_folds_aligned) == (24, aligned)
        assert sorted(windows.given) == sorted(keys)
    assert evaluate(small_session(), window_s=(0, 1), search_s=(0, 1))[0].from_marker


def test_brancos_recipe_is_the_first_releases_default():
    windows, _, _ = evaluate(small_session(), recipe="branco")
    assert (windows.window_s, windows.rest_s, windows.smooth_s) == ((-1, 2.6), (-2, -0.25), 0.5)
    assert (windows.from_marker, windows.n_folds_trial_baseline) == (True, 0)


def test_trials_are_aligned_only_where_their_latency_varies():
    shape = {
        "n_trials": 48,
        "n_rows": 6,
        "n_columns": 6,
        "hold_s": 1.5,
        "rest_s": 3,
        "rate_hz": 300,
    }
    steady, jittery = (
        simulate_session(**shape, response_scale=2, reaction_s=0.5, reaction_jitter_s=jitter_s)
        for jitter_s in (0.02, 0.4)
    )
    assert evaluate(steady, n_folds=6)[0].n_folds_aligned == 0
    windows, accuracy, _ = evaluate(jittery, n_folds=6)
    assert windows.n_folds_aligned == 6
    assert accuracy >= evaluate(jittery, n_folds=6, align=False)[1]


def test_each_trial_gets_its_own_rest_only_where_channels_drift():
    session = small_session()
    assert evaluate(session)[0].n_folds_trial_baseline == 0
    knots = np.random.default_rng(0).normal(0, 0.5, (session.n_channels, 8))
    times = np.linspace(0, 7, session.n_samples)
    gains = np.exp([np.interp(times, range(8), row) for row in knots]).T
    drifting = Recording(session.volts * gains, 512, events=session.events, mains_hz=50)
    windows, accuracy, _ = evaluate(drifting)
    assert windows.n_folds_trial_baseline == 24
    assert accuracy > evaluate(drifting, baseline="training")[1] + 0.2


@pytest.mark.parametrize("keys", [{"baseline": "trial"}, {"align": True}])
def test_what_needs_rest_is_refused_where_there_is_none(keys):
    with pytest.raises(UserError, match="need rest before each cue"):
        evaluate(spaced(1, 1), **keys)


@pytest.mark.parametrize("keys", [{"recipe": "brancho"}, {"align": "no"}, {"window_s": "all"}])
def test_bad_settings_name_their_key(keys):
    with pytest.raises(UserError, match=f"task.{next(iter(keys))}"):
        GestureTask(**keys)
