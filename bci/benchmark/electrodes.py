"""Which electrodes carry the classes, and which ones a fitted decoder relies on."""

import numpy as np

from bci.benchmark.fitting import true_class_probability
from bci.core.arrays import Floats, Indices
from bci.core.protocols import Decoder
from bci.tasks.examples import Fold

_N_SEGMENTS = 4
_N_REPEATS = 3


def eta_squared(trials: Floats, labels: Indices, electrodes: Indices, n_electrodes: int) -> Floats:
    """Return the share of each electrode's variance that lies between classes; NaN if it is unused.

    It is the largest over the electrode's rows, of their mean in each quarter of the window and of
    their log variance, which is where a raw signal carries its power.
    """
    segments = np.array_split(trials, min(_N_SEGMENTS, trials.shape[2]), axis=2)
    summaries = [each.mean(axis=2, dtype=np.float64) for each in segments]
    if trials.shape[2] > 1:
        summaries.append(np.log(trials.var(axis=2, dtype=np.float64) + 1e-300))
    values = np.stack(summaries, axis=2)
    values -= values[0].copy()  # A constant row becomes exactly zero.
    values -= values.mean(axis=0)
    between = sum(
        np.sum(labels == label) * values[labels == label].mean(axis=0) ** 2
        for label in np.unique(labels)
    )
    by_row = np.max(between / (np.sum(values**2, axis=0) + 1e-300), axis=1)
    shares = np.full(n_electrodes, np.nan)
    np.fmax.at(shares, electrodes, by_row)
    return shares


def permutation_importance(
    fitted: Decoder,
    trials: Floats,
    labels: Indices,
    fold: Fold,
    electrodes: Indices,
    n_electrodes: int,
    rng: np.random.Generator,
) -> Floats:
    """Return (n_test, n_electrodes) permutation importance (Breiman, 2001); NaN if unused.

    It is the probability that the true class loses when one electrode's features are swapped for
    those of a random training example.
    """
    train, test = fold
    drops = np.full((len(test), n_electrodes), np.nan)
    intact = true_class_probability(fitted, trials[test], labels[test])
    own, donors = np.tile(test, _N_REPEATS), rng.choice(train, _N_REPEATS * len(test))
    for electrode in np.unique(electrodes):
        rows = np.flatnonzero(electrodes == electrode)
        swapped = trials[own]
        swapped[:, rows] = trials[np.ix_(donors, rows)]
        permuted = true_class_probability(fitted, swapped, labels[own])
        drops[:, electrode] = intact - permuted.reshape(_N_REPEATS, -1).mean(axis=0)
    return drops
