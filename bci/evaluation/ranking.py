"""Rank electrodes by how much they tell of the labels. Give it training examples alone."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.scratch import map_rows
from bci.tasks.examples import Labels

_N_SEGMENTS = 4


def eta_squared(trials: Floats, labels: Labels, electrodes: Indices, n_electrodes: int) -> Floats:
    """Return the share of each electrode's variance that lies between classes; NaN if it is unused.

    It is the largest over the electrode's rows, of their mean in each quarter of the window and of
    their log variance, which is where a raw signal carries its power. For continuous targets it is
    the share that the best target explains, their squared correlation.
    """
    values = map_rows(_summaries, trials)
    values -= values[0].copy()  # A constant row becomes exactly zero.
    values -= values.mean(axis=0)
    if labels.ndim == 2:
        centred = labels - labels.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0) + 1e-300
        between = np.max(np.tensordot(centred.T, values, 1) ** 2, axis=0)
    else:
        between = sum(
            np.sum(labels == label) * values[labels == label].mean(axis=0) ** 2
            for label in np.unique(labels)
        )
    by_row = np.max(between / (np.sum(values**2, axis=0) + 1e-300), axis=1)
    shares = np.full(n_electrodes, np.nan)
    np.fmax.at(shares, electrodes, by_row)
    return shares


def _summaries(trials: Floats) -> Floats:
    segments = np.array_split(trials, min(_N_SEGMENTS, trials.shape[2]), axis=2)
    summaries = [each.mean(axis=2, dtype=np.float64) for each in segments]
    if trials.shape[2] > 1:
        summaries.append(np.log(trials.var(axis=2, dtype=np.float64) + 1e-300))
    return np.stack(summaries, axis=2)


def best_electrodes(shares: Floats, count: int) -> Indices:
    """Return the electrodes with the highest shares, the best first. Unused ones come last."""
    return np.argsort(-shares, kind="stable")[:count]
