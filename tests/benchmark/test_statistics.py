from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bci import simulate_session
from bci.benchmark import Candidate, DataSet, FeatureArrays, run_benchmark
from bci.benchmarking.compare import holm
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples
from decoders import ShrinkageLda
from support import guesses

BARE = {"permutations": 0, "curves": [], "importance": False}


class NearestMean:
    """Quick enough for thousands of fits. It reads `rows` of the first column."""

    def __init__(self, rows=slice(None)):
        self.rows = rows

    def __deepcopy__(self, memo):
        return NearestMean(self.rows)

    def fit(self, X, y):
        self.classes_ = np.flatnonzero(np.bincount(y))
        members = y == self.classes_[:, None]
        self.means_ = members @ X[:, self.rows, 0] / members.sum(axis=1, keepdims=True)
        return self

    def _scores(self, X):
        return X[:, self.rows, 0] @ self.means_.T - 0.5 * np.sum(self.means_**2, axis=1)

    def predict(self, X):
        return self.classes_[self._scores(X).argmax(axis=1)]

    def predict_proba(self, X):
        return special.softmax(self._scores(X), axis=1)


@pytest.fixture(autouse=True)
def _no_thread_survey(monkeypatch):
    """Listing the loaded libraries takes longer than one of these benchmarks."""
    monkeypatch.setattr("bci.benchmarking.run.threadpool_limits", nullcontext)


def gaussian(rng, n_trials, n_classes, effect, n_copies=1):
    y = rng.permutation(np.arange(n_trials) % n_classes)
    means = np.tile(effect * np.eye(n_classes, 6), n_copies)
    return FeatureArrays(means[y] + rng.normal(size=(n_trials, means.shape[1])), y)


def drifting_windows(rng):
    """Slow noise in 12 movements' windows, where a free shuffle of labels would mislead."""
    noise = np.cumsum(rng.normal(size=(130, 4)), axis=0)
    y = np.concatenate([np.roll([1] * 4 + [0] * 6, rng.integers(10)) for _ in range(12)])
    return FeatureArrays(noise[10:] - noise[:-10], y, np.arange(120) // 10)


def boards(data_sets, decoders, **settings):
    return [
        run_benchmark({"x": each}, decoders, **{**BARE, **settings}, seed=seed)["datasets"][0]
        for seed, each in enumerate(data_sets)
    ]


@pytest.mark.parametrize("case", ["blocks", "stratified", "leave_one_out", "transfer", "windows"])
def test_p_values_are_uniform_without_signal(case):
    rng = np.random.default_rng(0)
    make = {
        "leave_one_out": lambda: gaussian(rng, 8, 2, 0),
        "transfer": lambda: DataSet(gaussian(rng, 24, 3, 0), test=gaussian(rng, 24, 3, 0)),
        "windows": lambda: drifting_windows(rng),
    }.get(case, lambda: gaussian(rng, 24, 3, 0))
    split = "blocks" if case in ("transfer", "windows") else case
    data_sets = [make() for _ in range(200)]
    found = boards(data_sets, {"mean": NearestMean()}, split=split, n_folds=3, permutations=9)
    ranks = [round(10 * board["cells"][0]["p_value"]) for board in found]
    counts = np.bincount(ranks, minlength=11)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 0.01, counts


def test_corrected_p_values_hold_the_error_rate_over_all_cells():
    rng = np.random.default_rng(1)
    decoders = {str(k): NearestMean([k]) for k in range(5)}
    data_sets = [gaussian(rng, 24, 2, 0) for _ in range(100)]
    found = boards(data_sets, decoders, n_folds=2, permutations=9)

    def any_found(key):
        return np.mean([min(cell[key] for cell in board["cells"]) <= 0.1 for board in found])

    assert any_found("p_value") > 0.25
    assert any_found("p_adjusted") <= 0.15


@pytest.mark.parametrize(("n_trials", "n_classes", "effect"), [(100, 2, 0), (40, 4, 1), (40, 2, 2)])
def test_intervals_cover_the_accuracy_on_new_trials(n_trials, n_classes, effect):
    rng = np.random.default_rng(2)
    long_run = []
    for _ in range(300):
        train, test = (gaussian(rng, n, n_classes, effect) for n in (n_trials * 4 // 5, 200))
        long_run.append(np.mean(NearestMean().fit(train.X, train.y).predict(test.X) == test.y))
    data_sets = [gaussian(rng, n_trials, n_classes, effect) for _ in range(200)]
    cells = [x["cells"][0] for x in boards(data_sets, {"mean": NearestMean()}, split="blocks")]
    assert np.mean([x["ci_low"] <= np.mean(long_run) <= x["ci_high"] for x in cells]) >= 0.9
    if effect == 0:  # This is why the variance is raised.
        assert 1.2 < np.var([x["accuracy"] for x in cells]) / (0.25 / n_trials) < 1.8
    widest = 2 * 1.96 * np.sqrt(0.25 / n_trials)
    assert np.mean([x["ci_high"] - x["ci_low"] for x in cells]) < 1.3 * widest


def test_intervals_cover_the_long_run_accuracy_of_a_simulated_participant():
    small = {"n_rows": 2, "n_columns": 3, "hold_s": 3, "rest_s": 4, "rate_hz": 300}
    sessions = [simulate_session(["A", "B"], 20, **small, run=run) for run in range(40)]
    cells = [board["cells"][0] for board in boards(sessions, {"lda": ShrinkageLda()})]
    long_run = np.mean([cell["accuracy"] for cell in cells])
    assert 0.55 < long_run < 0.95
    assert np.mean([cell["ci_low"] <= long_run <= cell["ci_high"] for cell in cells]) >= 0.9


def test_equally_good_decoders_are_seldom_told_apart_and_unequal_ones_are():
    rng = np.random.default_rng(3)
    twins = {"left": NearestMean(slice(6)), "right": NearestMean(slice(6, 12))}
    found = boards([gaussian(rng, 60, 2, 0.5, 2) for _ in range(200)], twins)
    assert np.mean([board["comparisons"][0]["told_apart"] for board in found]) <= 0.07
    unequal = {"blind": NearestMean(slice(2, 6)), "seeing": Candidate(NearestMean())}
    found = boards([gaussian(rng, 60, 2, 2.5) for _ in range(20)], unequal)
    assert sum(board["comparisons"][0]["told_apart"] for board in found) >= 18
    assert {board["comparisons"][0]["first"]["decoder"] for board in found} == {"seeing"}


@pytest.mark.parametrize(("n_won", "n_lost"), [(5, 0), (6, 0), (12, 4), (25, 10), (9, 9)])
def test_the_paired_test_is_near_mcnemars_exact_one(n_won, n_lost):
    order = np.arange(200)
    examples = Examples(("a", "b"), order % 2, order, np.column_stack([order, order + 1]))
    first, second = guesses(order < n_won, examples), guesses(order >= 200 - n_lost, examples)
    found = BalancedAccuracy().paired_difference(first, second, examples)
    assert found.difference == pytest.approx((n_won - n_lost) / 200)
    assert found.p_value == pytest.approx(stats.binomtest(n_won, n_won + n_lost).pvalue, rel=0.25)
    assert (found.p_value < 0.05) == (found.ci_low > 0)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8), st.floats(0.001, 0.9))
def test_holm_rejects_what_the_step_down_rule_rejects(p_values, alpha):
    n_rejected = 0
    for rank, p_value in enumerate(sorted(p_values)):
        if p_value * (len(p_values) - rank) > alpha:
            break
        n_rejected += 1
    assert sorted(np.compress(holm(p_values) <= alpha, p_values)) == sorted(p_values)[:n_rejected]


def test_data_sets_are_ranked_together_by_wilcoxons_test():
    rng = np.random.default_rng(4)
    patients = {f"p{k}": gaussian(rng, 40, 2, 3) for k in range(7)}
    decoders = {"blind": NearestMean(slice(2, 6)), "seeing": NearestMean()}
    overall = run_benchmark(patients, decoders, **BARE)["overall"]
    assert [(x["decoder"], x["mean_rank"]) for x in overall["cells"]] == [
        ("seeing", 1),
        ("blind", 2),
    ]
    assert overall["comparisons"][0]["p_value"] == pytest.approx(2 / 2**7)
    twice = {"a": patients["p0"], "b": patients["p0"]}
    assert run_benchmark(twice, decoders, **BARE)["overall"] is None
