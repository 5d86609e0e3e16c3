"""Linear discriminant analysis with a shrunken covariance."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_choice, require_count, require_number
from bci.core.scratch import map_rows
from bci.tasks.examples import Fold, FoldTrials
from decoders.base import TrialClassifier, linear_fold_scores
from decoders.discriminant import LEDOIT_WOLF, lda_weights


def bin_times(trials: Floats, n_bins: int | None) -> Floats:
    """Average the last axis over at most `n_bins` stretches of nearly equal length."""
    n_times = trials.shape[-1]
    if n_bins is None or n_bins >= n_times:
        return trials
    edges = np.arange(n_bins + 1) * n_times // n_bins
    bins = np.repeat(np.eye(n_bins, dtype=trials.dtype), np.diff(edges), axis=0)
    return map_rows(lambda some: some @ bins / np.diff(edges), trials)


class ShrinkageLda(TrialClassifier):
    """Linear discriminant analysis with equal priors, which suits balanced accuracy.

    Args:
        shrinkage: From 0 to 1, or `auto` for the estimate of Ledoit and Wolf (2004).
        n_time_bins: Time is first averaged into this many stretches; None keeps every time.

    Attributes:
        coef_: (n_classes, n_channels, n_time_bins) weights.
        intercept_: One offset a class.
    """

    def __init__(self, shrinkage: float | str = "auto", n_time_bins: int | None = 4) -> None:
        self.shrinkage = shrinkage
        self.n_time_bins = n_time_bins

    def _fit(self, trials: Floats, codes: Indices) -> None:
        rows = self._rows(trials)
        (weights,), (self.intercept_,) = lda_weights(
            rows, [np.arange(len(rows))], [codes], self._shrinkage()
        )
        self.coef_ = weights.reshape(len(weights), trials.shape[1], -1)

    def _scores(self, trials: Floats) -> Floats:
        return self._rows(trials) @ self.coef_.reshape(len(self.coef_), -1).T + self.intercept_

    def _fold_scores(self, trials: FoldTrials, codes: Indices, folds: list[Fold]) -> list[Floats]:
        rows = self._rows(trials.rows)
        return linear_fold_scores(lda_weights, rows, trials.index, codes, folds, self._shrinkage())

    def _shrinkage(self) -> float:
        if isinstance(self.shrinkage, str):
            require_choice("shrinkage", self.shrinkage, ["auto"])
            return LEDOIT_WOLF
        return require_number("shrinkage", self.shrinkage, minimum=0, maximum=1)

    def _rows(self, trials: Floats) -> Floats:
        if self.n_time_bins is not None:
            require_count("n_time_bins", self.n_time_bins)
        binned = bin_times(trials, self.n_time_bins)
        return np.array(binned, np.float64, order="C").reshape(len(trials), -1)
