from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from bci import (
    AddedWhiteNoise,
    DetectTask,
    GestureTask,
    PowerFeatures,
    Recording,
    UserError,
    sweep_noise,
)
from bci.evaluation.added_noise import UNIT_LEVEL, NoisyPower
from bci.evaluation.splitters import check_folds, group_folds
from bci.features.pipeline import plan_features
from bci.sweep.spec import Curve, last_crossing
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples
from decoders import ShrinkageLda, TemplateMatcher
from frontends import Datasheet, Ideal, IgzoAfe
from support import Evaluator, guesses, noise, silence, small_session, welch_density

CASES = {
    "gestures": (GestureTask(), TemplateMatcher()),
    "gestures-lda": (GestureTask(baseline="trial", align=False), ShrinkageLda()),
    "detect": (DetectTask(n_folds=4), ShrinkageLda()),
}


def trials(n_trials, n_classes=4):
    order = np.arange(n_trials)
    frames = np.column_stack([10 * order, 10 * order + 10])
    return Examples(tuple("abcd"[:n_classes]), order % n_classes, order, frames)


def score(right, examples, **options):
    return astuple(BalancedAccuracy().score(guesses(right, examples), examples, **options))


def find_spec(levels, clean, noisy, examples, tolerance, rng):
    predicted = guesses(clean, examples), guesses(noisy, examples)
    return Curve(levels, *predicted, examples, rng, "counted").spec(tolerance)


def accuracy(recording, task, decoder, frames=None):
    plan = plan_features(PowerFeatures(), recording) if frames is None else frames[0]
    evaluator = Evaluator(recording, plan, task, decoder)
    power = evaluator.gather(plan.extract(recording) if frames is None else frames[1])
    return balanced_accuracy_score(evaluator.examples.labels, evaluator.predict(power))


@pytest.mark.parametrize("rate_hz", [512, 1000, 13200])
def test_added_noise_has_the_stated_density(rate_hz):
    volts = AddedWhiteNoise().at_unit_level(silence(30, 16, rate_hz), seed=0, draw=0).volts
    for band_hz in [(5, 60), (70, 125), (130, 250)]:
        density = welch_density(volts, rate_hz, band_hz).mean()
        assert density == pytest.approx(UNIT_LEVEL * 1e-9, rel=0.02)


@pytest.mark.parametrize("method", ["band_power", "morlet"])
@pytest.mark.parametrize("case", ["gestures", "detect"])
@pytest.mark.parametrize("lossy", [False, True])
def test_one_pass_equals_adding_noise_directly(method, case, lossy):
    session = small_session()
    volts = session.volts.copy()
    if lossy:
        volts[np.arange(len(volts)) % 700 < 40, :5] = np.nan
    session = Recording(volts, 512, events=session.events, allow_lost=lossy)
    plan = plan_features(PowerFeatures(method=method), session)
    evaluator = Evaluator(session, plan, *CASES[case])
    added = AddedWhiteNoise().at_unit_level(session, seed=0, draw=0)
    terms = NoisyPower(session, plan, evaluator).terms(added)
    for level in (50, 2000):
        noisy = Recording(volts + added.volts * level / UNIT_LEVEL, 512, allow_lost=lossy)
        direct = evaluator.gather(plan.extract(noisy))
        np.testing.assert_allclose(terms.at(level), direct, rtol=1e-3)
        np.testing.assert_array_equal(evaluator.predict(terms.at(level)), evaluator.predict(direct))


@pytest.mark.parametrize("case", ["gestures", "gestures-lda"])
def test_shuffled_labels_score_at_chance(case):
    session, rng = small_session(), np.random.default_rng(0)
    plan = plan_features(PowerFeatures(), session)
    frames = plan, plan.extract(session)
    assert accuracy(session, *CASES[case], frames) > 0.6
    scores = []
    for _ in range(30):
        labels = rng.permutation([event.label for event in session.events])
        events = [(*event[:2], label) for event, label in zip(session.events, labels, strict=True)]
        scores.append(accuracy(session.with_events(events), *CASES[case], frames))
    # Leaving one out runs a little under chance, as the test trial's class is one short.
    assert 0.25 - 0.07 < np.mean(scores) < 0.25 + 0.04


@pytest.mark.parametrize("case", CASES)
def test_pure_noise_scores_at_chance(case):
    session = small_session()
    scores = [
        accuracy(
            Recording(noise(session.n_samples, 8, seed=k), 512, events=session.events), *CASES[case]
        )
        for k in range(20)
    ]
    assert np.mean(scores) == pytest.approx(0.5 if case == "detect" else 0.25, abs=0.05)


def test_a_test_trial_changes_nothing_that_its_fold_learns_from():
    session = small_session()
    plan = plan_features(PowerFeatures(), session)
    evaluator = Evaluator(session, plan, *CASES["gestures"])
    power = evaluator.gather(plan.extract(session))
    changed = power.copy()
    changed[0] *= np.random.default_rng(0).lognormal(2, 2, changed[0].shape)
    before, after = (
        list(evaluator.task.datasets(x, evaluator.folds, 0.05)) for x in (power, changed)
    )
    np.testing.assert_array_equal(before[0][1:], after[0][1:])
    assert not np.array_equal(before[1][2:], after[1][2:])


def test_windows_of_a_movement_stay_in_one_fold():
    events = Recording(noise(1, 1), 1, events=[(3, 1, "m"), (10, 0.7, "m"), (15, 1, "m")]).events
    examples = DetectTask().examples(events, 380, 0.05)
    assert examples.labels.sum() == 11
    for movement, (train, test) in enumerate(group_folds(examples)):
        assert set(examples.groups[test]) == {movement}
        assert examples.labels[test].sum() == (4, 3, 4)[movement]
        assert len(train) + len(test) == 76


@pytest.mark.parametrize("method", ["band_power", "signal"])
def test_examples_in_a_gap_on_every_channel_are_left_out(method):
    volts = noise(90_000, 3)
    volts[6000:7000] = volts[14_000:20_000] = volts[30_000:40_000, 0] = np.nan
    events = [(5 + 10 * k, 3, "ab"[k % 2]) for k in range(8)]
    recording = Recording(volts, 1000, events=events, allow_lost=True)
    plan = plan_features(PowerFeatures(method=method), recording)
    windows, cued = (
        Evaluator(recording, plan, task, ShrinkageLda()).examples
        for task in (DetectTask(), GestureTask())
    )
    # The first movement stays one group across its gap, and the second is gone.
    assert (len(windows.labels), windows.labels.sum(), windows.n_groups) == (
        360 - 28,
        7 * 12 - 4,
        7,
    )
    assert windows.notes == ("Windows left out for gaps in the signal: 28.",)
    assert cued.labels.tolist() == [0, 0, 1, 0, 1, 0, 1]


def test_overlapping_neighbours_are_kept_out_of_training():
    spaced = trials(12, 2)
    examples = Examples(
        spaced.classes, spaced.labels, spaced.groups, spaced.frames + np.array([0, 3])
    )
    assert group_folds(examples)[5][0].tolist() == [0, 1, 2, 3, 7, 8, 9, 10, 11]
    with pytest.raises(UserError, match="leaks"):
        check_folds(examples, group_folds(spaced))


@pytest.mark.parametrize("n_right", [0, 9, 35, 36])
def test_the_interval_of_single_trials_is_clopper_pearsons(n_right):
    expected = stats.binomtest(n_right, 36).proportion_ci()
    scored = score(np.arange(36) < n_right, trials(36), design_effect=1)
    assert scored == pytest.approx((n_right / 36, expected.low, expected.high), abs=0.006)


def test_accuracy_is_balanced():
    labels = np.array([0] * 16 + [1] * 4)
    examples = Examples(("a", "b"), labels, np.arange(20), trials(20).frames)
    assert score(labels == 0, examples)[0] == 0.5


def test_intervals_cover_the_truth_when_windows_of_a_group_err_together():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(5), 20)
    examples = Examples(("a", "b"), np.arange(100) % 2, groups, trials(100).frames)
    scores = [score(rng.random(100) < rng.beta(7, 3, 5)[groups], examples) for _ in range(400)]
    assert np.mean([low < 0.7 < high for _, low, high in scores]) > 0.93


def test_the_paired_test_is_mcnemars():
    first, second = np.ones(36, bool), np.ones(36, bool)
    first[:2], second[2:11] = False, False
    p_value = BalancedAccuracy().paired_p_value(
        guesses(first, trials(36)),
        guesses(second, trials(36)),
        trials(36),
        np.random.default_rng(0),
    )
    assert p_value == pytest.approx(stats.binomtest(2, 11).pvalue)


@pytest.mark.parametrize("dip", [0, 0.04])
def test_the_spec_is_the_last_crossing_on_a_log_axis(dip):
    levels = np.array([10.0, 100, 1000, 10000])
    assert last_crossing(levels, np.array([dip, 0.01, 0.05, 0.2]), 0.03) == pytest.approx(10**2.5)


def test_the_specs_interval_is_no_finer_than_coarse_levels_allow():
    noisy = (np.arange(40) < np.array([[40], [10]]))[None]
    levels, rng = np.array([100.0, 3000]), np.random.default_rng(0)
    spec = find_spec(levels, np.ones(40, bool), noisy, trials(40), 0.03, rng)
    assert (spec.ci_low, spec.ci_high) == (100, 3000)


def test_more_draws_do_not_shrink_the_specs_interval_to_nothing():
    rng, levels = np.random.default_rng(0), np.geomspace(1, 1e4, 17)
    limits = rng.lognormal(np.log(300), 1, 40)  # Each trial fails at a level of its own.

    def spec(n_draws):
        right = levels[:, None] < limits * rng.lognormal(0, 0.2, (n_draws, 1, 40))
        return find_spec(levels, np.ones(40, bool), right, trials(40), 0.1, rng)

    many = spec(300)
    assert many.ci_low < 300 * np.exp(stats.norm.ppf(0.1)) < many.ci_high
    assert many.ci_high / many.ci_low > 1.5


@pytest.mark.parametrize(
    ("n_clean", "n_noisy", "reason"),
    [(13, 0, "above chance"), (40, 40, "harshest"), (40, 9, "mildest")],
)
def test_no_spec_comes_with_its_reason(n_clean, n_noisy, reason):
    noisy = np.tile(np.arange(40) < n_noisy, (2, 2, 1))
    spec = find_spec(
        np.array([1.0, 2]),
        np.arange(40) < n_clean,
        noisy,
        trials(40),
        0.03,
        np.random.default_rng(0),
    )
    assert spec.level is None
    assert reason in spec.reason


def test_the_sweep_spans_clean_to_chance_and_places_front_ends():
    devices = {"ideal": Ideal(), "quiet": IgzoAfe(), "loud": Datasheet(noise_nv_rthz=8000)}
    results = sweep_noise(small_session(), TemplateMatcher(), frontends=devices, repeats=8)
    curve, clean = [level["accuracy"] for level in results["levels"]], results["clean"]["accuracy"]
    assert len(curve) == 13
    assert curve[0] == pytest.approx(clean, abs=0.03)
    assert curve[-1] == pytest.approx(0.25, abs=0.08)
    ideal, quiet, loud = results["frontends"]
    assert (ideal["noise_nv_rthz"], ideal["accuracy"]) == (0, clean)
    assert (quiet["noise_nv_rthz"], loud["noise_nv_rthz"]) == pytest.approx((70, 8000), rel=0.1)
    assert (quiet["meets_spec"], loud["meets_spec"]) == (True, False)
    assert loud["accuracy"] < 0.45
    assert loud["p_value"] < 0.01


def test_one_seed_gives_one_result_in_memory_or_not_on_any_threads():
    session = small_session()
    lazy = Recording.from_blocks(
        lambda: session.blocks(999), session.n_samples, 24, 512, events=session.events, mains_hz=50
    )

    def sweep(recording, **settings):
        results = sweep_noise(
            recording,
            TemplateMatcher(),
            frontends={"igzo": IgzoAfe()},
            levels_nv_rthz=[0, 100, 1000, 2000],
            repeats=3,
            frontend_repeats=1,
            **settings,
        )
        return [
            results[key] for key in ("levels", "frontends", "spec_nv_rthz", "spec_ci_low_nv_rthz")
        ]

    assert sweep(session, workers=3) == sweep(lazy, workers=1) != sweep(session, seed=1)
    assert not lazy.in_memory
