"""The accuracy that the same procedure reaches when the labels mean nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci.benchmark.fitting import Fitter, balanced_mean, true_class_support
from bci.benchmark.layout import Layout
from bci.benchmark.trials import PerFold
from bci.core.arrays import Floats, Indices
from bci.core.seeding import random_stream

TIE = 1e-9


class Null(NamedTuple):
    """The accuracy under each permutation, and the p-value of the real one."""

    accuracies: Floats
    p_value: float


def permuted_labels(layout: Layout, rng: np.random.Generator) -> Indices:
    """Return labels that are as likely as the real ones if there is no signal.

    Whole trials swap labels, within their fold where folds are large enough to mix, which keeps
    the class counts that each decoder trains on. Where a group holds several classes, as the
    windows around a movement do, its labels are rotated, which keeps their runs. With separate
    test data, only that is permuted.
    """
    examples, tested = layout.examples, layout.tested
    by_group = examples.group_labels()
    if by_group is None:
        labels, rows = (
            examples.labels.copy(),
            tested[examples.groups[tested].argsort(kind="stable")],
        )
        sizes = np.unique(examples.groups[rows], return_counts=True)[1]
        firsts, shifts = (x.repeat(sizes) for x in (sizes.cumsum() - sizes, rng.integers(sizes)))
        labels[rows] = labels[rows[firsts + (np.arange(len(rows)) + shifts) % sizes.repeat(sizes)]]
        return labels
    pools = [np.unique(examples.groups[test]) for _, test in layout.folds]
    if layout.split != "stratified" and min(map(len, pools)) < len(examples.classes):
        pools = [np.concatenate(pools)]
    for pool in pools:
        by_group[pool] = rng.permutation(by_group[pool])
    return by_group[examples.groups]


def permutation_test(
    fitter: Fitter,
    per_fold: PerFold,
    accuracy: float,
    support: float,
    n_permutations: int,
    seed: int,
    advance: Callable[[], None],
) -> Null:
    """Refit, and tune again, on each permutation. Every cell gets the same permutations.

    Accuracy takes few values, and counting its ties against the decoder would push p up. So a tie
    is settled by `support`, the mean probability of the true class, which keeps the test exact.
    """
    layout, tested = fitter.layout, fitter.layout.tested
    rng = random_stream(seed, "permutation")
    shuffles = np.array([permuted_labels(layout, rng) for _ in range(n_permutations)], np.int32)

    def means(rows: Indices, soft: bool) -> Floats:
        outcomes = np.zeros(rows.shape, np.float64 if soft else bool)
        for trials, (train, test) in zip(per_fold(layout.folds), layout.folds, strict=True):
            if layout.split == "transfer":  # No training label changes, so one fit serves all.
                fitted, _ = fitter.fit(trials, layout.examples.labels, train)
                guesses = fitted.predict(trials[test])
            for labels, outcome in zip(rows, outcomes, strict=True):
                if layout.split != "transfer" and soft:
                    fitted, _ = fitter.fit(trials, labels, train)
                elif layout.split != "transfer":
                    guesses = fitter.predict(trials, labels, (train, test))
                if soft:
                    outcome[test] = true_class_support(fitted, trials[test], labels[test])
                else:
                    outcome[test] = guesses == labels[test]
                    advance()
        return np.array(list(map(balanced_mean, outcomes[:, tested], rows[:, tested])))

    accuracies = means(shuffles, soft=False)
    tied = abs(accuracies - accuracy) <= TIE
    n_as_good = np.sum(accuracies > accuracy + TIE)
    if tied.any():
        n_as_good += np.sum(means(shuffles[tied], soft=True) >= support - TIE)
    return Null(accuracies, float(1 + n_as_good) / (1 + n_permutations))
