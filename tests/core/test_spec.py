"""The spec's estimator against closed forms, its other units, and the verdicts."""

import numpy as np
import pytest
from scipy import optimize, stats

from bci import DeadChannels, PowerFeatures, Recording, sweep_noise
from bci.sweep.sigmoid import fit_sigmoid
from bci.sweep.spec import Curve
from bci.tasks.examples import Examples
from decoders import ShrinkageLda
from frontends import Datasheet
from support import cut_trials, guesses, small_session, welch_density

LEVELS = np.geomspace(20, 8000, 13)


def detection(level, separation=1.3):
    """Accuracy where the separation falls with the share of the power that is signal."""
    return stats.norm.cdf(separation / (1 + (level / 1000) ** 2))


def curve(n_trials, seed, estimator="sigmoid", heavy=False):
    """Return a session of that model. With `heavy`, a tenth of the trials are huge artefacts."""
    rng, order = np.random.default_rng(seed), np.arange(n_trials)
    examples = Examples(("a", "b"), order % 2, order, np.column_stack([order, order + 1]))
    share = 1 / (1 + (np.append(0, LEVELS)[:, None] / 1000) ** 2)
    own, added = rng.normal(size=n_trials), rng.normal(size=(10, 14, n_trials))
    margins = share * (1.3 + own) + np.sqrt(1 - share**2) * added
    margins += heavy * 1e3 * rng.normal(size=n_trials) * (order % 10 == 0)
    predicted = guesses(margins > 0, examples)
    return Curve(LEVELS, predicted[0, 0], predicted[:, 1:], examples, rng, estimator)


def true_level(loss):
    return optimize.brentq(lambda level: detection(0) - detection(level) - loss, 1, 1e4)


@pytest.mark.parametrize("slope", [1.5, 2.6, 4])
def test_with_many_trials_the_fit_returns_an_exact_sigmoid(slope):
    accuracies = 0.25 + 0.6 / (1 + (np.append(0, LEVELS) / 700) ** slope)
    fit = fit_sigmoid(LEVELS, accuracies[None], 0.25, 3000)
    np.testing.assert_allclose(
        [fit.height, fit.half, fit.slope], [[0.6], [700], [slope]], rtol=0.06
    )
    assert fit.level(0.3) == pytest.approx(700, rel=0.06)


@pytest.mark.parametrize("heavy", [False, True])
def test_from_forty_trials_the_sigmoid_beats_counting_and_its_interval_covers(heavy):
    truth, errors = true_level(0.03 / (1 - 0.1 * heavy)), {}
    for estimator in ("counted", "sigmoid"):
        specs = [curve(40, seed, estimator, heavy).spec(0.03) for seed in range(40)]
        specs = [spec for spec in specs if spec.level]
        errors[estimator] = np.sqrt(np.mean(np.log([spec.level / truth for spec in specs]) ** 2))
    assert len(specs) >= 32
    assert errors["sigmoid"] < min(0.35, 0.7 * errors["counted"])
    assert np.mean([spec.verdict(truth) == "undecided" for spec in specs]) >= 0.9


def test_with_hundreds_of_trials_the_estimate_is_the_counted_crossing():
    fitted, counted = (curve(600, 0, name).spec(0.03).level for name in ("sigmoid", "counted"))
    assert fitted == pytest.approx(counted, rel=0.02)
    assert fitted == pytest.approx(true_level(0.03), rel=0.3)


def test_the_spec_for_an_accuracy_is_where_the_curve_has_that_accuracy():
    found = curve(2000, 0)
    assert found.spec_for(0.8).level == pytest.approx(true_level(detection(0) - 0.8), rel=0.1)
    assert "not above 95 %" in found.spec_for(0.95).reason


def test_the_trials_said_to_settle_a_verdict_bring_the_interval_to_that_width():
    spec = curve(40, 1).spec(0.03)
    assert [spec.verdict(x * spec.level) for x in (0.1, 0.8, 1.2, 10)] == [
        "meets",
        "undecided",
        "undecided",
        "fails",
    ]
    n_trials = spec.trials_to_settle(spec.level / 1.25)
    assert 40 < spec.trials_to_settle(spec.level / 1.4) < n_trials
    assert spec.trials_to_settle(spec.level) is None
    larger = [curve(n_trials, seed).spec(0.03) for seed in range(5)]
    assert np.median([np.log(x.level / x.ci_low) for x in larger]) == pytest.approx(
        np.log(1.25), rel=0.5
    )


def test_front_ends_get_a_verdict_by_the_interval_and_the_spec_its_other_units():
    session, options = small_session(), {"repeats": 3, "frontend_repeats": 1, "accuracy": 0.7}
    found = sweep_noise(session, ShrinkageLda(n_time_bins=1), **options)
    low, spec, high = (found[f"spec{key}_nv_rthz"] for key in ("_ci_low", "", "_ci_high"))
    noises = {"quiet": 0.7 * low, "near": np.sqrt(low * spec), "loud": 1.3 * high}
    devices = {name: Datasheet(noise_nv_rthz=float(at)) for name, at in noises.items()}
    placed = sweep_noise(session, ShrinkageLda(n_time_bins=1), frontends=devices, **options)[
        "frontends"
    ]
    assert [(x["verdict"], x["meets_spec"]) for x in placed] == [
        ("meets", True),
        ("undecided", True),
        ("fails", False),
    ]
    assert [x["n_trials_to_settle"] and x["n_trials_to_settle"] > 24 for x in placed] == [
        None,
        True,
        None,
    ]
    assert found["spec_uv_rms"] == pytest.approx(spec * np.sqrt(125 - 70) / 1000)
    assert found["spec_over_background"] == pytest.approx(
        spec / found["signal"]["background_nv_rthz"]
    )
    assert found["spec_for_accuracy"]["spec_nv_rthz"] > spec


def test_the_background_is_scipys_density_without_mains_or_the_common_signal():
    X, y = cut_trials(30, gain=1.5, n_channels=12)
    own = X.mT.reshape(-1, 12)
    shared = np.random.default_rng(1).normal(0, 1e-4, (len(own), 1))
    hum = np.sin(2 * np.pi * 100 * np.arange(len(own)) / 500)[:, None] * np.linspace(0, 1e-4, 12)
    events = [(1.5 * k + 0.5, 0.6, label) for k, label in enumerate(y)]
    recording = Recording(own + shared + hum, 500, events=events, mains_hz=50)
    features = PowerFeatures(drop_bad_channels=False)
    found = sweep_noise(recording, ShrinkageLda(), features=features, repeats=1, levels=[100])
    expected = np.median(welch_density(own - own.mean(axis=1, keepdims=True), 500, (70, 125)))
    assert found["signal"]["background_nv_rthz"] == pytest.approx(1e9 * expected, rel=0.03)


@pytest.mark.parametrize(
    "options",
    [{"levels": [30, 300, 3000]}, {"stressor": DeadChannels(), "levels": [2, 5, 10, 30, 60, 90]}],
)
def test_few_levels_and_faults_are_counted(options):
    found = sweep_noise(small_session(), ShrinkageLda(), repeats=1, **options)
    assert (found["estimator"], found["sigmoid"]) == ("counted", None)
