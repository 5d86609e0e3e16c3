"""Balanced accuracy, its interval, and a paired test. The unit of evidence is the group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bci.arrays import Floats, Indices, Mask
from bci.evaluation.folds import Examples

# Each trial trains the decoders that judge the others, so cross-validated outcomes are not
# independent. Fitted: on Gaussian classes near chance their variance is about 1.5 times binomial.
CROSS_VALIDATION_EFFECT = 1.5

_TAIL = 0.025
_MOST_EXACT_GROUPS = 14
_N_SIGN_FLIPS = 10_000


class Score(NamedTuple):
    """A balanced accuracy and its 95 % interval, from 0 to 1."""

    accuracy: float
    ci_low: float
    ci_high: float


def balancing_weights(labels: Indices) -> Floats:
    """Return weights that sum to one and give every class the same share."""
    counts = np.bincount(labels)
    return 1 / (np.count_nonzero(counts) * counts[labels])


def score(
    correct: Mask, examples: Examples, design_effect: float = CROSS_VALIDATION_EFFECT
) -> Score:
    """Score (n_draws, n_examples) outcomes, or one row of them.

    The interval is Clopper and Pearson's at an effective number of trials (Korn and Graubard,
    1998). That number falls when the examples of a group err together, when there are few groups
    and when draws disagree. It never exceeds the number of examples, however many draws are made.
    It is then divided by `design_effect`, for dependence that the outcomes cannot show; give 1 for
    a test set that no decoder was fitted to.
    """
    outcomes = np.atleast_2d(correct)
    labels, groups, n_groups = examples.labels, examples.groups, examples.n_groups
    weights, rates = balancing_weights(labels), outcomes.mean(axis=0)
    recalls = np.bincount(labels, rates) / np.bincount(labels)
    accuracy = float(recalls.mean())
    variance = float(np.sum(np.bincount(groups, weights * (rates - recalls[labels])) ** 2))
    variance *= n_groups / (n_groups - 1)
    if len(outcomes) > 1:
        variance += float(np.var(outcomes @ weights, ddof=1)) / len(outcomes)
    n_effective = 1 / float(np.sum(weights**2))
    if variance > 1e-15:
        n_effective = min(n_effective, accuracy * (1 - accuracy) / variance)
    quantiles = special.stdtrit([len(labels) - 1, n_groups - 1], 1 - _TAIL)
    n_effective *= (quantiles[0] / quantiles[1]) ** 2 / design_effect
    n_right, n_wrong = n_effective * accuracy, n_effective * (1 - accuracy)
    return Score(
        accuracy,
        float(special.betaincinv(n_right, n_wrong + 1, _TAIL)) if accuracy > 0 else 0.0,
        float(special.betaincinv(n_right + 1, n_wrong, 1 - _TAIL)) if accuracy < 1 else 1.0,
    )


def paired_p_value(
    first: Mask, second: Mask, examples: Examples, rng: np.random.Generator
) -> float:
    """Return the two-sided p-value that two conditions differ on the same examples.

    Each group's difference is given a random sign, which for single trials is McNemar's test.
    """
    change = np.atleast_2d(first).mean(axis=0) - np.atleast_2d(second).mean(axis=0)
    differences = np.bincount(examples.groups, balancing_weights(examples.labels) * change)
    differences = differences[abs(differences) > 1e-12]
    if len(differences) <= _MOST_EXACT_GROUPS:
        flips = np.arange(1 << len(differences))[:, None] >> np.arange(len(differences)) & 1
    else:
        flips = rng.integers(2, size=(_N_SIGN_FLIPS, len(differences)), dtype=np.int8)
        flips[0] = 0  # The observed signs count as one arrangement.
    return float(np.mean(abs((1 - 2 * flips) @ differences) >= abs(differences.sum()) - 1e-12))


class Difference(NamedTuple):
    """One balanced accuracy less another, with its 95 % interval and two-sided p-value."""

    difference: float
    ci_low: float
    ci_high: float
    p_value: float


def paired_difference(
    first: Mask, second: Mask, examples: Examples, design_effect: float = 1.0
) -> Difference:
    """Compare two conditions on the same examples by McNemar's statistic, summed over groups.

    One imagined disagreement each way keeps the interval open when there are few real ones, and
    brings the p-value near the exact test's. Unlike a count of sign flips, it has no floor, so it
    survives a correction for hundreds of comparisons.
    """
    change = first.astype(float) - second
    by_group = np.bincount(examples.groups, balancing_weights(examples.labels) * change)
    difference, freedom = float(by_group.sum()), examples.n_groups - 1
    error = float(np.sqrt(design_effect * (np.sum(by_group**2) + 2 / len(change) ** 2)))
    reach = float(special.stdtrit(freedom, 1 - _TAIL)) * error
    p_value = 2 * float(special.stdtr(freedom, -abs(difference) / error))
    return Difference(
        difference, max(difference - reach, -1.0), min(difference + reach, 1.0), p_value
    )


def holm(p_values: Sequence[float]) -> Floats:
    """Return p-values adjusted by Holm's (1979) method, which holds under any dependence."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def confusion(predicted: Indices, examples: Examples) -> Floats:
    """Return the mean count over draws of each (true, predicted) pair."""
    rows, n_classes = np.atleast_2d(predicted), len(examples.classes)
    counts = np.bincount((examples.labels * n_classes + rows).ravel(), minlength=n_classes**2)
    return counts.reshape(n_classes, n_classes) / len(rows)
