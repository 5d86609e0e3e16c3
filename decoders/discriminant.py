"""The linear discriminant behind the LDA decoders.

A sweep fits thousands, so every array has a first axis of folds, which are fitted together.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from bci.core.arrays import Floats, Indices
from bci.dsp.jit import loop_kernel

LEDOIT_WOLF = -1.0
"""In place of a shrinkage: estimate it."""

# Keeps the covariance invertible when there are fewer trials than features.
_MIN_SHRINKAGE = 1e-6
# Inverting the Cholesky factor is quicker than `inv`, but holds the GIL: briefly, up to this size.
_MAX_FACTORED = 200
# The rows of the kernels' `taken`, which has a column for each training trial of each fold.
_FOLD, _ROW, _TRIAL, _CODE = range(4)


@loop_kernel
def _add_means(trials: Floats, taken: Indices, counts: Floats, means: Floats) -> None:
    for k in range(taken.shape[1]):
        fold, code = taken[_FOLD, k], taken[_CODE, k]
        trial, mean, share = trials[taken[_TRIAL, k]], means[fold, code], 1 / counts[fold, code]
        for feature in range(len(trial)):
            mean[feature] += share * trial[feature]


@loop_kernel
def _add_scatter(trials: Floats, taken: Indices, means: Floats, scatter: Floats) -> None:
    for k in range(taken.shape[1]):
        fold = taken[_FOLD, k]
        trial, mean = trials[taken[_TRIAL, k]], means[fold, taken[_CODE, k]]
        for first in range(len(trial)):
            a, a_mean = trial[first], mean[first]
            for second in range(first + 1):
                b, b_mean, total = trial[second], mean[second], scatter[fold, first, second]
                for c in range(len(total)):
                    total[c] += (a[c] - a_mean[c]) * (b[c] - b_mean[c])


@loop_kernel
def _add_projections(
    trials: Floats, taken: Indices, means: Floats, courses: Floats, out: Floats
) -> None:
    for k in range(taken.shape[1]):
        fold = taken[_FOLD, k]
        trial, mean = trials[taken[_TRIAL, k]], means[fold, taken[_CODE, k]]
        for number in range(courses.shape[1]):
            total = out[fold, taken[_ROW, k], number]
            for term in range(len(trial)):
                weight, a, a_mean = courses[fold, number, term], trial[term], mean[term]
                for c in range(len(total)):
                    total[c] += weight * (a[c] - a_mean[c])


class Classes:
    """Each fold's training trials about their class means, without a copy of them for each fold.

    Args:
        trials: (n_trials, n_terms, n_channels) float64.
        train: For each fold, the trials that it learns from.
        codes: For each fold, their classes.

    Attributes:
        n_rows: Each fold's number of trials.
        counts: (n_folds, n_classes).
        means: (n_folds, n_classes, n_terms, n_channels).
    """

    def __init__(self, trials: Floats, train: Sequence[Indices], codes: Sequence[Indices]) -> None:
        self.n_rows = np.array([len(each) for each in train])
        folds, rows = np.nonzero(np.arange(self.n_rows.max()) < self.n_rows[:, None])
        taken = np.array([folds, rows, np.concatenate(train), np.concatenate(codes)], np.intp)
        self.counts = np.zeros((len(train), taken[_CODE].max() + 1))
        np.add.at(self.counts, (folds, taken[_CODE]), 1.0)
        means = np.zeros((*self.counts.shape, trials[0].size))
        _add_means(trials.reshape(len(trials), -1), taken, self.counts, means)
        self.means = means.reshape(*self.counts.shape, *trials.shape[1:])
        self.n_degrees = np.maximum(self.n_rows - self.counts.shape[1], 1)
        self._given = trials, taken, self.means

    def scatter(self) -> Floats:
        """Return (n_folds, n_terms, n_terms, n_channels) sums of the residuals' products."""
        n_folds, _, n_terms, n_channels = self.means.shape
        scatter = np.zeros((n_folds, n_terms, n_terms, n_channels))
        _add_scatter(*self._given, scatter)
        for term in range(1, n_terms):
            scatter[:, :term, term] = scatter[:, term, :term]
        return scatter

    def project(self, courses: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """Return the means' and the residuals' sizes on some combinations of the terms.

        `courses` are (n_folds, rank, n_terms), and `gains` (n_folds, rank, n_channels). A fold with
        fewer trials than another has rows of zeros after its residuals.
        """
        residuals = np.zeros((len(gains), self.n_rows.max(), *gains.shape[1:]))
        _add_projections(*self._given, courses, residuals)
        residuals *= gains[:, None]
        means = courses[:, None] @ self.means * gains[:, None]
        return means.reshape(*self.counts.shape, -1), residuals.reshape(*residuals.shape[:2], -1)


def ledoit_wolf_shrinkage(residuals: Floats, gram: Floats, n_rows: Indices | int) -> Floats:
    """Return the intensity of Ledoit and Wolf (2004), given R'R or RR' of the centred rows R."""
    squares = np.vecdot(gram, gram).sum(axis=-1) / n_rows**2
    lengths = np.vecdot(residuals, residuals)
    spread = squares - (lengths.sum(axis=-1) / n_rows) ** 2 / residuals.shape[-1]
    error = (np.vecdot(lengths, lengths) / n_rows - squares) / n_rows
    known = (spread > 0) & (error > 1e-12 * squares)
    return np.minimum(np.divide(error, spread, out=np.ones_like(error), where=known), 1)


def gram_matrix(residuals: Floats) -> Floats:
    """Return the smaller of RR' and R'R."""
    n_rows, n_features = residuals.shape[1:]
    return residuals @ residuals.mT if n_features > n_rows else residuals.mT @ residuals


def _inverse(gram: Floats, weight: Floats, ridge: Floats) -> Floats:
    """Invert `weight * gram + ridge * I`, which is positive definite."""
    matrices = weight[:, None, None] * gram
    matrices.reshape(len(gram), -1)[:, :: gram.shape[1] + 1] += ridge[:, None]
    if gram.shape[1] > _MAX_FACTORED:
        return np.linalg.inv(matrices)
    factors = np.linalg.cholesky(matrices)
    for factor in factors:
        factor.T[:] = lapack.dtrtri(factor.T, overwrite_c=True)[0]
    return factors.mT @ factors


def solve_discriminants(
    classes: Classes, means: Floats, residuals: Floats, gram: Floats, share: Floats, ridge: Floats
) -> tuple[Floats, Floats]:
    """Return (n_folds, n_classes, n_features) weights and the intercepts, for equal priors.

    The covariance is `share` times the pooled one, plus `ridge` on its diagonal. With more
    features than rows it is inverted in the space of the rows.
    """
    n_rows, n_features = residuals.shape[1:]
    centre = means.mean(axis=1, keepdims=True)
    targets, weight = means - centre, share / classes.n_rows
    inverse = _inverse(gram, weight, ridge)
    if n_features > n_rows:
        explained = (inverse @ (residuals @ targets.mT.copy())).mT @ residuals
        weights = (targets - weight[:, None, None] * explained) / ridge[:, None, None]
        distances = np.vecdot(inverse, gram)
    else:
        weights, distances = targets @ inverse, np.vecdot(residuals @ inverse, residuals)
    # A mean of n rows lies off by 1/n of a new row's squared distance. Left in, that would count
    # against the smaller classes, and put leave-one-out accuracy below chance.
    distances /= 1 - weight[:, None] * distances
    new_distance, shares = distances.sum(axis=1) / classes.n_degrees, 1 / classes.counts
    offsets = new_distance[:, None] * (shares - shares.mean(axis=1, keepdims=True))
    return weights, 0.5 * (offsets - np.vecdot(weights, means + centre))


def lda_weights(
    rows: Floats, train: Sequence[Indices], codes: Sequence[Indices], shrinkage: float
) -> tuple[Floats, Floats]:
    """Return the weights and intercepts that each fold's `rows[train]` and labels `codes` give.

    The pooled within-class covariance S is shrunk toward its diagonal: (1 - a) S + a diag(S).
    """
    classes = Classes(rows[:, None], train, codes)
    scales = np.sqrt(classes.scatter()[:, 0] / classes.n_rows[:, None, None])
    low, high = classes.means.min(axis=1), classes.means.max(axis=1)
    floors = 1e-12 * np.maximum(high, -low)
    # A feature that is constant within classes is scaled by its spread between them, if any.
    scales = np.where(scales > floors, scales, high - low)
    factors = np.divide(1, scales, out=np.zeros_like(scales), where=scales > floors)
    means, residuals = classes.project(np.ones((len(train), 1, 1)), factors)
    gram, share = gram_matrix(residuals), np.full(len(train), shrinkage)
    if shrinkage == LEDOIT_WOLF:
        share = ledoit_wolf_shrinkage(residuals, gram, classes.n_rows)
    share = np.maximum(share, _MIN_SHRINKAGE)
    weights, intercepts = solve_discriminants(classes, means, residuals, gram, 1 - share, share)
    return weights * factors, intercepts
