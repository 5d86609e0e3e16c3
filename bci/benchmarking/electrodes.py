"""Which electrodes a fitted decoder relies on."""

import numpy as np

from bci.benchmarking.fitting import example_scores
from bci.core.arrays import Floats, Indices
from bci.core.protocols import Decoder
from bci.core.scratch import row_blocks, take_rows
from bci.tasks.examples import Fold, Labels

_N_REPEATS = 3


def permutation_importance(
    fitted: Decoder,
    trials: Floats,
    labels: Labels,
    fold: Fold,
    electrodes: Indices,
    n_electrodes: int,
    rng: np.random.Generator,
) -> Floats:
    """Return (n_test, n_electrodes) permutation importance (Breiman, 2001); NaN if unused.

    It is what `example_scores` loses when one electrode's features are swapped for those of a
    random training example.
    """
    train, test = fold
    drops = np.full((len(test), n_electrodes), np.nan)
    intact = example_scores(fitted, take_rows(trials, test), labels, test)
    own, donors = np.tile(test, _N_REPEATS), rng.choice(train, _N_REPEATS * len(test))
    for electrode in np.unique(electrodes):
        rows = np.flatnonzero(electrodes == electrode)
        swapped = take_rows(trials, own)
        for some in row_blocks(swapped, trials):
            swapped[some, rows] = trials[np.ix_(donors[some], rows)]
        permuted = example_scores(fitted, swapped, labels, own)
        drops[:, electrode] = intact - permuted.reshape(_N_REPEATS, -1).mean(axis=0)
    return drops
