"""The panel's decoders: their shortcuts over folds, and a choice that adds no optimism."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci import sweep_noise
from bci.evaluation.cross_validation import Dataset, cross_predict
from bci.evaluation.selection import choose_in_folds
from bci.evaluation.splitters import group_folds
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples, FoldTrials
from decoders import AutoDecoder, LowRankLda, ShrinkageLda, TemplateMatcher
from support import small_session

MEMBERS = AutoDecoder().members()


def dataset_of(X, y, n_folds=6):
    order = np.arange(len(y))
    examples = Examples(tuple("abcd"[: y.max() + 1]), y, order, np.column_stack([order, order + 1]))
    folds = group_folds(examples, n_folds)
    return Dataset.of(examples, BalancedAccuracy(), FoldTrials.repeated(X, len(folds))), folds


@pytest.mark.parametrize("decoder", [*MEMBERS.values(), ShrinkageLda(0.3, None)], ids=str)
@given(
    seed=st.integers(0, 99),
    n_trials=st.sampled_from([14, 130]),
    n_channels=st.sampled_from([2, 40]),
    n_times=st.sampled_from([1, 5]),
)
def test_all_folds_at_once_give_what_fit_and_predict_give(
    decoder, seed, n_trials, n_channels, n_times
):
    rng, y = np.random.default_rng(seed), np.arange(n_trials) % 3
    n_channels += isinstance(decoder, TemplateMatcher)  # Two values correlate at ±1, and so tie.
    rows = rng.normal(10, 1, (2 * n_trials, n_channels, n_times)).astype(np.float32)
    rows[:, 0] += np.tile(y, 2)[:, None]
    index = np.arange(n_trials) + n_trials * rng.integers(2, size=(4, n_trials))
    trials = FoldTrials(rows, index, rng.normal(-10, 1, (4, n_channels)).astype(np.float32))
    base, folds = dataset_of(rows[:n_trials], y, 4)
    dataset = Dataset.of(base.examples, base.metric, trials)
    quick = cross_predict(dataset, decoder, folds)
    plain = cross_predict(
        dataset, lambda X, y, f: decoder.fit(X[f[0]], y[f[0]]).predict(X[f[1]]), folds
    )
    clear = abs(quick.margins) > 1e-4
    assert clear.mean() > 0.9
    np.testing.assert_array_equal(quick.predicted[clear], plain.predicted[clear])
    np.testing.assert_array_equal(quick.margins > 0, quick.predicted == y)


@pytest.mark.parametrize("name", MEMBERS)
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_order_in_memory_does_not_matter(name, order):
    X, y = timed(np.random.default_rng(0), 24)
    stored = np.ascontiguousarray(X.transpose(order)).transpose(np.argsort(order))
    usual, found = (
        cross_predict(d, MEMBERS[name], f) for d, f in (dataset_of(X, y), dataset_of(stored, y))
    )
    np.testing.assert_allclose(found.margins, usual.margins, atol=1e-9)


def test_templates_from_many_distinct_rows_are_those_of_a_plain_fit():
    rng, y = np.random.default_rng(0), np.arange(30) % 3
    rows = rng.normal(5, 1, (10 * 30, 4, 6))
    trials = FoldTrials(rows, np.arange(300).reshape(10, 30), rng.normal(size=(10, 4)))
    folds = dataset_of(rows[:30], y, 10)[1]
    found = TemplateMatcher()._fold_scores(trials, y, folds)
    for scores, X, (train, test) in zip(found, trials, folds, strict=True):
        means = [X[train][y[train] == k].mean(axis=0).ravel() for k in range(3)]
        np.testing.assert_allclose(scores, np.corrcoef(X[test].reshape(3, -1), means)[:3, 3:])


def timed(rng, n_trials, size=1.2):
    """Classes that differ in a brief biphasic wave on 2 of 30 channels, and not in their means."""
    y, X = np.arange(n_trials) % 2, rng.normal(size=(n_trials, 30, 20))
    X[:, :2] += size * np.sin(np.linspace(0, 2 * np.pi, 20)) * (y[:, None, None] - 0.5)
    return X, y


def test_low_rank_lda_nears_the_bayes_rate_where_plain_lda_does_not():
    rng = np.random.default_rng(0)
    (X, y), (X_new, y_new) = timed(rng, 60, 0.8), timed(rng, 2000, 0.8)
    plain = LinearDiscriminantAnalysis("lsqr", "auto").fit(X.reshape(60, -1), y)
    # The best possible is Φ(0.8 · √19 / 2), or 96 %.
    accuracy = LowRankLda().fit(X, y).score(X_new, y_new)
    assert 0.9 < accuracy < 0.975
    assert plain.score(X_new.reshape(2000, -1), y_new) < accuracy - 0.1


def test_the_panel_picks_the_member_that_suits_the_data():
    rng = np.random.default_rng(0)
    assert AutoDecoder().fit(*timed(rng, 60, 0.8)).name_ == "low_rank_lda"
    # Classes in a fast pattern on every channel, which slow cosines and means cannot see.
    y, patterns = np.arange(60) % 2, rng.normal(size=(2, 30, 1)) * (-1) ** np.arange(20)
    assert (
        AutoDecoder().fit(rng.normal(size=(60, 30, 20)) + 0.3 * patterns[y], y).name_ == "template"
    )


def test_without_signal_the_choice_scores_chance_though_the_best_member_does_not():
    rng, y, nested, best = np.random.default_rng(0), np.arange(36) % 2, [], []
    for _ in range(150):
        dataset, folds = dataset_of(rng.normal(size=(36, 6, 6)), y)
        right = {
            name: cross_predict(dataset, x, folds).predicted == y for name, x in MEMBERS.items()
        }
        chosen = choose_in_folds(dataset, MEMBERS, folds)
        nested.append(
            np.mean([right[name][test] for name, (_, test) in zip(chosen, folds, strict=True)])
        )
        best.append(max(map(np.mean, right.values())))
    assert np.mean(nested) == pytest.approx(0.5, abs=0.02)
    assert np.mean(best) > 0.55


def test_a_fold_chooses_without_its_test_trials():
    X, y = timed(np.random.default_rng(0), 36, 0.3)
    before = choose_in_folds(*(pair := dataset_of(X, y))[:1], MEMBERS, pair[1])
    for number, (_, test) in enumerate(pair[1]):
        changed = X.copy()
        changed[test] = 100 * (y[test, None, None] - 0.5)
        assert (
            choose_in_folds(dataset_of(changed, y)[0], MEMBERS, pair[1])[number] == before[number]
        )


def test_each_member_of_a_sweep_equals_that_decoder_swept_alone():
    found = sweep_noise(small_session(), AutoDecoder(), repeats=2)
    entries = {each["name"]: each for each in found["decoders"]}
    for name, decoder in MEMBERS.items():
        alone = sweep_noise(small_session(), decoder, repeats=2)
        assert entries[name]["level_accuracies"] == [at["accuracy"] for at in alone["levels"]]
        assert entries[name]["spec_nv_rthz"] == alone["spec_nv_rthz"]
    (headline,) = [each for each in found["decoders"] if each["headline"]]
    assert (headline["accuracy"], headline["spec"]) == (found["clean"]["accuracy"], found["spec"])
