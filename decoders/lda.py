"""Linear discriminant analysis with a shrunken covariance."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_choice, require_count, require_number
from decoders.base import TrialClassifier, class_means

# Keeps the covariance invertible when there are fewer trials than features.
_MIN_SHRINKAGE = 1e-6


def bin_times(trials: Floats, n_bins: int | None) -> Floats:
    """Average the last axis over at most `n_bins` stretches of nearly equal length."""
    n_times = trials.shape[-1]
    if n_bins is None or n_bins >= n_times:
        return trials
    edges = np.arange(n_bins + 1) * n_times // n_bins
    return np.add.reduceat(trials, edges[:-1], axis=-1) / np.diff(edges)


def ledoit_wolf_shrinkage(residuals: Floats, gram: Floats) -> float:
    """Return the intensity of Ledoit and Wolf (2004), given R'R or RR' of the centred rows R."""
    n_rows, n_features = residuals.shape
    squares = np.sum(gram**2) / n_rows**2
    spread = squares - (np.trace(gram) / n_rows) ** 2 / n_features
    error = (np.mean(np.sum(residuals**2, axis=1) ** 2) - squares) / n_rows
    return float(np.clip(error / spread, 0, 1)) if spread > 0 and error > 1e-12 * squares else 1.0


def lda_weights(
    rows: Floats, codes: Indices, n_classes: int, shrinkage: float | None = None
) -> tuple[Floats, Floats]:
    """Return (n_classes, n_features) weights and the intercepts, for equal priors.

    The pooled within-class covariance S is shrunk toward its diagonal: (1 - a) S + a diag(S).
    With more features than rows it is inverted in the space of the rows.
    """
    means = class_means(rows, codes, n_classes)
    centre = means.mean(axis=0)
    residuals = rows - means[codes]
    scale = np.sqrt(np.mean(residuals**2, axis=0))
    # A feature that is constant within classes is scaled by its spread between them, if any.
    steady = scale <= 1e-12 * abs(means).max(axis=0)
    scale[steady] = np.ptp(means, axis=0)[steady]
    scale[scale <= 1e-12 * abs(means).max(axis=0)] = np.inf
    residuals /= scale
    targets = ((means - centre) / scale).T
    n_rows, n_features = rows.shape
    wide = n_features > n_rows
    gram = residuals @ residuals.T if wide else residuals.T @ residuals
    share = ledoit_wolf_shrinkage(residuals, gram) if shrinkage is None else shrinkage
    share = max(share, _MIN_SHRINKAGE)
    weight = (1 - share) / n_rows
    inverse = np.linalg.inv(weight * gram + share * np.eye(len(gram)))
    if wide:
        solved = (targets - weight * residuals.T @ (inverse @ (residuals @ targets))) / share
        distances = np.sum(inverse * gram, axis=1)
    else:
        solved = inverse @ targets
        distances = np.sum(residuals @ inverse * residuals, axis=1)
    weights = solved.T / scale
    # A mean of n rows lies off by 1/n of a new row's squared distance. Left in, that would count
    # against the smaller classes, and put leave-one-out accuracy below chance.
    new_distance = np.sum(distances / (1 - weight * distances)) / max(n_rows - n_classes, 1)
    excess = new_distance / np.bincount(codes)
    return weights, 0.5 * (excess - excess.mean() - np.sum(weights * (means + centre), axis=1))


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
        if self.n_time_bins is not None:
            require_count("n_time_bins", self.n_time_bins)
        if isinstance(self.shrinkage, str):
            require_choice("shrinkage", self.shrinkage, ["auto"])
            shrinkage = None
        else:
            shrinkage = require_number("shrinkage", self.shrinkage, minimum=0, maximum=1)
        weights, self.intercept_ = lda_weights(
            self._rows(trials), codes, len(self.classes_), shrinkage
        )
        self.coef_ = weights.reshape(len(weights), trials.shape[1], -1)

    def _scores(self, trials: Floats) -> Floats:
        return self._rows(trials) @ self.coef_.reshape(len(self.coef_), -1).T + self.intercept_

    def _rows(self, trials: Floats) -> Floats:
        return bin_times(trials, self.n_time_bins).reshape(len(trials), -1).astype(np.float64)
