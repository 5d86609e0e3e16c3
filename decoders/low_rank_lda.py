"""Linear discriminant analysis over channels by time, with low-rank weights."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_count
from bci.dsp.jit import kernel
from bci.tasks.examples import Fold, FoldTrials
from decoders.base import TrialClassifier, linear_fold_scores
from decoders.discriminant import centre_classes, gram_matrix, solve_discriminants
from decoders.linear import cosine_basis, linear_scores

_TIME_SHRINKAGE = 0.1
# A channel that tells no classes apart may still cancel noise, so it keeps this share.
_MIN_RELEVANCE = 0.05
_TINY = 1e-9


@kernel
def _time_scatter(rows: Floats, weights: Floats, n_terms: int) -> Floats:
    """Return each channel's weighted sums of products over its terms, (n_terms², n_channels)."""
    n_channels = rows.shape[1] // n_terms
    trials, scatter = (
        rows.reshape(len(rows), n_terms, n_channels),
        np.zeros((n_terms**2, n_channels)),
    )
    for first in range(n_terms):
        for second in range(first + 1):
            total = np.zeros(n_channels)
            for at in range(len(rows)):
                weight = weights[at]
                for channel in range(n_channels):
                    total[channel] += (
                        weight * trials[at, first, channel] * trials[at, second, channel]
                    )
            for channel in range(n_channels):
                scatter[first * n_terms + second, channel] = total[channel]
                scatter[second * n_terms + first, channel] = total[channel]
    return scatter


@kernel
def _whitener(scatter: Floats) -> Floats:
    """Return a symmetric inverse root, with the rows of the quicker cosines scaled down."""
    eigenvalues, eigenvectors = np.linalg.eigh(scatter)
    n_terms = len(scatter)
    whitener = np.zeros((n_terms, n_terms))
    for axis in range(n_terms):
        gain = 1 / np.sqrt(max(eigenvalues[axis], 0.0) + _TIME_SHRINKAGE / n_terms)
        for row in range(n_terms):
            for column in range(n_terms):
                part = eigenvectors[row, axis] * gain * eigenvectors[column, axis]
                whitener[row, column] += part / np.sqrt(row + 1)
    return whitener


@kernel
def _projection(
    counts: Floats, means: Floats, residuals: Floats, n_terms: int, rank: int
) -> tuple[Floats, Floats, float]:
    """Find the time courses and channels on which class means differ by more than their noise.

    Return (rank, n_terms) courses, (rank, n_channels) gains on them, and the mean relevance.
    """
    n_rows, n_classes = len(residuals), len(counts)
    within = _time_scatter(residuals, np.full(n_rows, 1 / max(n_rows - n_classes, 1)), n_terms)
    centring = np.eye(n_classes) - np.outer(np.ones(n_classes), counts / n_rows)
    between = _time_scatter(np.dot(centring, means), counts / (n_classes - 1), n_terms)
    n_channels, diagonal = within.shape[1], np.eye(n_terms).ravel()
    # The floor serves a channel without noise. A constant one gets no weight.
    scales = np.dot(diagonal, within) + 1e-6 * np.dot(diagonal, between)
    for channel in range(n_channels):
        varies = scales[channel] > 1e-20 * means[0, channel] ** 2
        scales[channel] = 1 / scales[channel] if varies else 0.0
    whitener = _whitener(np.dot(within, scales / n_channels).reshape(n_terms, n_terms))
    courses, gains = np.empty((rank, n_terms)), np.empty((rank, n_channels))
    relevance = np.ones(n_channels)
    for _ in range(2):
        weights = relevance * scales
        excess = (np.dot(between, weights) - np.dot(within, weights)).reshape(n_terms, n_terms)
        eigenvalues, eigenvectors = np.linalg.eigh(np.dot(np.dot(whitener, excess), whitener.T))
        relevance = np.zeros(n_channels)
        for number in range(rank):
            axis, top = n_terms - 1 - number, eigenvalues[-1]
            strength = max(eigenvalues[axis], 0.0) / top if top > 0 else 1.0 * (number == 0)
            course = np.dot(eigenvectors[:, axis].copy(), whitener)
            squares = np.outer(course, course).ravel()
            noise, signal = np.dot(squares, within), np.dot(squares, between)
            for channel in range(n_channels):
                variance = max(noise[channel], 0.0) * scales[channel] + _TINY
                relevance[channel] += strength * (signal[channel] * scales[channel] / variance - 1)
                gains[number, channel] = strength * scales[channel] / variance
            for term in range(n_terms):
                courses[number, term] = course[term]
        highest = max(relevance.max(), _TINY)
        for channel in range(n_channels):
            relevance[channel] = max(relevance[channel], 0.0) / highest + _MIN_RELEVANCE
    for number in range(rank):
        for channel in range(n_channels):
            gains[number, channel] = np.sqrt(gains[number, channel] * relevance[channel])
    return courses, gains, relevance.mean()


@kernel
def _project(rows: Floats, courses: Floats, gains: Floats) -> Floats:
    """Return each row's size on every time course and channel, times its gain."""
    (rank, n_terms), n_channels = courses.shape, gains.shape[1]
    trials, projected = (
        rows.reshape(len(rows), n_terms, n_channels),
        np.zeros((len(rows), rank, n_channels)),
    )
    for at in range(len(rows)):
        for number in range(rank):
            for term in range(n_terms):
                weight = courses[number, term]
                for channel in range(n_channels):
                    projected[at, number, channel] += weight * trials[at, term, channel]
            for channel in range(n_channels):
                projected[at, number, channel] *= gains[number, channel]
    return projected.reshape(len(rows), rank * n_channels)


@kernel
def _low_rank_weights(
    rows: Floats, train: Indices, codes: Indices, n_terms: int, rank: int
) -> tuple[Floats, Floats]:
    """Return (n_classes, n_terms * n_channels) weights and the intercepts, from `rows[train]`."""
    counts, means, residuals = centre_classes(rows, train, codes)
    courses, gains, relevance = _projection(counts, means, residuals, n_terms, rank)
    means, residuals = _project(means, courses, gains), _project(residuals, courses, gains)
    n_channels = gains.shape[1]
    # The error of a sample covariance grows as the root of features over trials.
    ridge = relevance * np.sqrt(n_channels / len(train))
    reduced, intercepts = solve_discriminants(
        counts, means, residuals, gram_matrix(residuals), 1.0, ridge
    )
    for code in range(len(counts)):
        for at in range(gains.size):
            reduced[code, at] *= gains[at // n_channels, at % n_channels]
    return _project(reduced, courses.T.copy(), np.ones((n_terms, n_channels))), intercepts


class LowRankLda(TrialClassifier):
    """A ridge-regularised linear discriminant whose weights share a few time courses.

    Trials are expanded in slow cosines. The time courses are those in which the class means
    differ most, against their noise. A channel's penalty falls as its F ratio on them rises. It
    is a closed-form relative of `SmoothLogistic`, quick enough to refit in every fold of a sweep.

    Args:
        rank: How many time courses the weights are made of.
        n_cosines: How many cosines describe a time course.

    Attributes:
        coef_: (n_classes, n_channels, n_times) weights.
        intercept_: One offset a class.
    """

    def __init__(self, rank: int = 2, n_cosines: int = 6) -> None:
        self.rank = rank
        self.n_cosines = n_cosines

    def _fit(self, trials: Floats, codes: Indices) -> None:
        basis, rows = self._terms(trials.astype(np.float64))
        weights, self.intercept_ = _low_rank_weights(
            rows, np.arange(len(rows)), codes, *self._sizes(basis)
        )
        in_time = basis @ weights.reshape(len(weights), -1, trials.shape[1])
        self.coef_ = np.ascontiguousarray(in_time.transpose(0, 2, 1))

    def _scores(self, trials: Floats) -> Floats:
        return linear_scores(trials, self.coef_, self.intercept_)

    def _fold_scores(self, trials: FoldTrials, codes: Indices, folds: list[Fold]) -> list[Floats]:
        basis, rows = self._terms(trials.rows)
        return linear_fold_scores(
            _low_rank_weights, rows, trials.index, codes, folds, *self._sizes(basis)
        )

    def _terms(self, trials: Floats) -> tuple[Floats, Floats]:
        """Return the cosines, and (n_trials, n_terms * n_channels) sizes on them."""
        basis = cosine_basis(trials.shape[2], require_count("n_cosines", self.n_cosines))
        terms = basis.T.astype(trials.dtype) @ trials.transpose(0, 2, 1)
        return basis, np.ascontiguousarray(terms, np.float64).reshape(len(trials), -1)

    def _sizes(self, basis: Floats) -> tuple[int, int]:
        return basis.shape[1], min(require_count("rank", self.rank), basis.shape[1])
