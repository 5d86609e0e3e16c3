"""Linear discriminant analysis over channels by time, with low-rank weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_count
from bci.core.scratch import map_rows
from bci.tasks.examples import Fold, FoldTrials
from decoders.base import TrialClassifier, linear_fold_scores
from decoders.discriminant import Classes, gram_matrix, solve_discriminants
from decoders.linear import cosine_basis, linear_scores

_TIME_SHRINKAGE = 0.1
# A channel that tells no classes apart may still cancel noise, so it keeps this share.
_MIN_RELEVANCE = 0.05
_TINY = 1e-9


def _whitener(scatter: Floats) -> Floats:
    """Return a symmetric inverse root, with the rows of the quicker cosines scaled down."""
    eigenvalues, eigenvectors = np.linalg.eigh(scatter)
    n_terms = scatter.shape[1]
    gains = 1 / np.sqrt(np.maximum(eigenvalues, 0) + _TIME_SHRINKAGE / n_terms)
    root = eigenvectors * gains[:, None] @ eigenvectors.mT
    return root / np.sqrt(np.arange(n_terms) + 1)[:, None]


def _projection(classes: Classes, rank: int) -> tuple[Floats, Floats, Floats]:
    """Find the time courses and channels on which class means differ by more than their noise.

    Return each fold's (rank, n_terms) courses, (rank, n_channels) gains and mean relevance.
    """
    counts, means = classes.counts, classes.means
    n_folds, n_classes, n_terms, n_channels = means.shape

    def over_channels(scatter: Floats, weights: Floats) -> Floats:
        return (scatter @ weights.mT).reshape(n_folds, n_terms, n_terms)

    within = classes.scatter().reshape(n_folds, -1, n_channels)
    within /= classes.n_degrees[:, None, None]
    apart = means - np.einsum("fk,fktc->ftc", counts / classes.n_rows[:, None], means)[:, None]
    apart *= np.sqrt(counts / (n_classes - 1))[..., None, None]
    between = np.einsum("fkac,fkbc->fabc", apart, apart).reshape(within.shape)
    # The floor serves a channel without noise. A constant one gets no weight.
    diagonal = np.eye(n_terms).reshape(1, -1)
    spread = diagonal @ within + 1e-6 * (diagonal @ between)
    varies = spread > 1e-20 * means[:, 0, :1] ** 2
    scales = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
    whitener = _whitener(over_channels(within, scales / n_channels))
    relevance = np.ones_like(scales)
    for _ in range(2):
        weights = relevance * scales
        excess = over_channels(between, weights) - over_channels(within, weights)
        eigenvalues, eigenvectors = np.linalg.eigh(whitener @ excess @ whitener.mT)
        leading = np.maximum(eigenvalues[:, ::-1][:, :rank, None], 0)
        strengths = np.ones_like(leading)
        strengths[:, 1:] = leading[:, 1:] / np.where(leading[:, :1] > 0, leading[:, :1], 1)
        courses = eigenvectors.mT[:, ::-1][:, :rank].copy() @ whitener
        squares = (courses[..., None] * courses[:, :, None]).reshape(n_folds, rank, -1)
        gains = scales / (np.maximum(squares @ within, 0) * scales + _TINY)
        relevance = np.maximum(strengths.mT @ (squares @ between * gains - 1), 0)
        relevance /= np.maximum(relevance.max(axis=2, keepdims=True), _TINY)
        relevance += _MIN_RELEVANCE
    return courses, np.sqrt(strengths * gains * relevance), relevance.mean(axis=(1, 2))


def _low_rank_weights(
    rows: Floats, train: Sequence[Indices], codes: Sequence[Indices], n_terms: int, rank: int
) -> tuple[Floats, Floats]:
    """Return each fold's (n_classes, n_terms * n_channels) weights and its intercepts."""
    classes = Classes(rows.reshape(len(rows), n_terms, -1), train, codes)
    courses, gains, relevance = _projection(classes, rank)
    means, residuals = classes.project(courses, gains)
    # The error of a sample covariance grows as the root of features over trials.
    ridge = relevance * np.sqrt(gains.shape[2] / classes.n_rows)
    reduced, intercepts = solve_discriminants(
        classes, means, residuals, gram_matrix(residuals), np.ones(len(train)), ridge
    )
    reduced = reduced.reshape(*intercepts.shape, rank, -1) * gains[:, None]
    return (courses.mT[:, None] @ reduced).reshape(*intercepts.shape, -1), intercepts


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
        basis, rows = self._terms(trials, np.dtype(np.float64))
        (weights,), (self.intercept_,) = _low_rank_weights(
            rows, [np.arange(len(rows))], [codes], *self._sizes(basis)
        )
        in_time = basis @ weights.reshape(len(weights), -1, trials.shape[1])
        self.coef_ = np.ascontiguousarray(in_time.transpose(0, 2, 1))

    def _scores(self, trials: Floats) -> Floats:
        return linear_scores(trials, self.coef_, self.intercept_)

    def _fold_scores(self, trials: FoldTrials, codes: Indices, folds: list[Fold]) -> list[Floats]:
        basis, rows = self._terms(trials.rows, trials.rows.dtype)
        return linear_fold_scores(
            _low_rank_weights, rows, trials.index, codes, folds, *self._sizes(basis)
        )

    def _terms(self, trials: Floats, precision: DTypeLike) -> tuple[Floats, Floats]:
        """Return the cosines, and (n_trials, n_terms * n_channels) sizes on them."""
        basis = cosine_basis(trials.shape[2], require_count("n_cosines", self.n_cosines))
        cosines = basis.T.astype(precision)
        terms = map_rows(lambda some: cosines @ some.astype(precision, copy=False).mT, trials)
        return basis, np.ascontiguousarray(terms, np.float64).reshape(len(trials), -1)

    def _sizes(self, basis: Floats) -> tuple[int, int]:
        return basis.shape[1], min(require_count("rank", self.rank), basis.shape[1])
