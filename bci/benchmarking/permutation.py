"""The score that the same procedure reaches when the labels mean nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bci.benchmarking.fitting import Fitter, example_scores, example_weights
from bci.benchmarking.folds import CrossValidation
from bci.benchmarking.parts import Settings
from bci.core.arrays import Floats, Indices, Mask
from bci.core.scratch import take_rows
from bci.core.seeding import random_stream
from bci.evaluation.cross_validation import Dataset, as_traces
from bci.evaluation.observe import Unusable
from bci.tasks.examples import Labels

TIE = 1e-9


def permutation_p_value(as_good: Mask) -> float:
    """Return the share of permutations that do as well, with the real labels counted as one."""
    return float(1 + as_good.sum()) / (1 + len(as_good))


def permuted_labels(cv: CrossValidation, rng: np.random.Generator) -> Indices:
    """Return labels that are as likely as the real ones if there is no signal.

    Whole trials swap labels, within their fold where folds are large enough to mix, which keeps
    the class counts that each decoder trains on. Where a group holds several classes, as the
    windows around a movement do, its labels are rotated, which keeps their runs. With separate
    test data, only that is permuted.
    """
    examples, tested = cv.examples, cv.tested
    by_group = examples.group_labels()
    if by_group is None:
        labels = examples.labels.copy()
        rows = tested[examples.groups[tested].argsort(kind="stable")]
        sizes = np.unique(examples.groups[rows], return_counts=True)[1]
        firsts, shifts = (x.repeat(sizes) for x in (sizes.cumsum() - sizes, rng.integers(sizes)))
        labels[rows] = labels[rows[firsts + (np.arange(len(rows)) + shifts) % sizes.repeat(sizes)]]
        return labels
    pools = [np.unique(examples.groups[test]) for _, test in cv.folds]
    if cv.split != "stratified" and min(map(len, pools)) < len(examples.classes):
        pools = [np.concatenate(pools)]
    for pool in pools:
        by_group[pool] = rng.permutation(by_group[pool])
    return by_group[examples.groups]


def _null_labels(cv: CrossValidation, count: int, seed: int) -> Labels:
    """Return `count` sets of labels: the tested targets shifted in time, or classes permuted."""
    if shifted := cv.task.metric.shifted_labels(cv.tested_examples, count):
        labels = np.repeat(cv.examples.labels[None], count, axis=0)
        labels[:, cv.tested] = shifted
        return labels
    rng = random_stream(seed, "permutation")
    return np.array([permuted_labels(cv, rng) for _ in range(count)], np.int32)


def permutation_test(
    fitter: Fitter,
    dataset: Dataset,
    accuracy: float,
    probability: float,
    settings: Settings,
    progress: Callable[[float], None],
) -> tuple[Floats, float | None]:
    """Return the accuracy under each permutation, and the p-value of the real one.

    The decoder is tuned and fitted again each time. Every cell gets the same permutations.
    Accuracy takes few values, and counting its ties against the decoder would push p up. So a tie
    is settled by the mean `probability` of the true class, which keeps the test exact.
    """
    cv, per_fold, count = fitter.cv, dataset.per_fold, settings.permutations
    if not count or isinstance(per_fold, Unusable):  # That scores chance under any labels.
        return np.full(count, accuracy), 1.0 if count else None
    shuffles = _null_labels(cv, count, settings.seed)
    refit, steps = cv.split != "transfer", iter(np.linspace(0, 1, count * len(cv.folds)))

    # Folds are the outer loop. With cross_predict, each permutation would align the trials again.
    def means(rows: Labels, soft: bool) -> Floats:
        outcomes = np.zeros(rows.shape[:2]) if soft else np.zeros_like(rows)
        for trials, (train, test) in zip(per_fold(cv.folds), cv.folds, strict=True):
            if not refit:  # No training label changes, so one fit serves all.
                fitted, _ = fitter.fit(trials, cv.examples.labels, train)
                guesses = fitted.predict(take_rows(trials, test))
                if cv.examples.continuous:
                    guesses = as_traces(guesses, len(test), rows.shape[2])
            for labels, outcome in zip(rows, outcomes, strict=True):
                if soft:
                    fitted = fitter.fit(trials, labels, train)[0] if refit else fitted
                    outcome[test] = example_scores(fitted, take_rows(trials, test), labels, test)
                else:
                    guesses = fitter.predict(trials, labels, (train, test)) if refit else guesses
                    outcome[test] = guesses
                    progress(next(steps))
        pairs = zip(outcomes[:, cv.tested], rows[:, cv.tested], strict=True)
        if soft:
            return np.array([example_weights(labels) @ scores for scores, labels in pairs])
        values, tested = cv.task.metric.values, cv.tested_examples
        return np.array([values(found, replace(tested, labels=labels)) for found, labels in pairs])

    accuracies = means(shuffles, soft=False)
    as_good, tied = accuracies > accuracy + TIE, abs(accuracies - accuracy) <= TIE
    if tied.any():
        as_good[tied] = means(shuffles[tied], soft=True) >= probability - TIE
    return accuracies, permutation_p_value(as_good)
