"""Which electrodes carry the classes, and which ones a fitted decoder leans on."""

from typing import Any

import numpy as np

from bci.benchmark.fitting import true_class_support
from bci.core.arrays import Floats, Indices
from bci.tasks.examples import Fold

_N_STRETCHES = 4
_N_SWAPS = 3


def separation(trials: Floats, labels: Indices, electrodes: Indices, n_electrodes: int) -> Floats:
    """Return the share of each electrode's variance that lies between classes; NaN if it is unused.

    It is the largest over the electrode's rows, of their mean in each quarter of the window and of
    their log variance, which is where a raw signal carries its power.
    """
    stretches = np.array_split(trials, min(_N_STRETCHES, trials.shape[2]), axis=2)
    summaries = [each.mean(axis=2, dtype=np.float64) for each in stretches]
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


def support_lost(
    fitted: Any,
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
    lost = np.full((len(test), n_electrodes), np.nan)
    intact = true_class_support(fitted, trials[test], labels[test])
    own, donors = np.tile(test, _N_SWAPS), rng.choice(train, _N_SWAPS * len(test))
    for electrode in np.unique(electrodes):
        rows = np.flatnonzero(electrodes == electrode)
        swapped = trials[own]
        swapped[:, rows] = trials[np.ix_(donors, rows)]
        left = true_class_support(fitted, swapped, labels[own])
        lost[:, electrode] = intact - left.reshape(_N_SWAPS, -1).mean(axis=0)
    return lost
