"""Logistic regression over channels by time, with weights drawn toward smooth or low-rank ones."""

from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_choice, require_count
from bci.core.scratch import map_rows
from decoders.base import TrialClassifier, class_means
from decoders.discriminant import ledoit_wolf_shrinkage
from decoders.linear import PENALTIES, Candidates, blend, cosine_basis, linear_scores, logistic_path
from decoders.tuning import auto_or_number, inner_folds

_TIME_SHRINKAGE = 0.2
_MIN_CHANNEL_SHRINKAGE = 0.1
# A channel that tells no classes apart may still cancel noise, so it keeps this share.
_MIN_RELEVANCE = 0.05
_MIN_COURSE_SHARE = 0.01
_MIN_CLASS_VARIANCE = 0.1


class _Prior(NamedTuple):
    """Weights are `gains[:, None] * (V @ courses.T)`, with the ridge penalty on V."""

    gains: Floats
    courses: Floats


def _whitener(scatter: Floats, shrinkage: float) -> Floats:
    """Return the symmetric inverse root, which keeps each channel or term most like itself."""
    variances, vectors = np.linalg.eigh(scatter)
    if variances[-1] <= 0:
        return np.eye(len(scatter))
    return vectors / np.sqrt((1 - shrinkage) * variances / variances.mean() + shrinkage) @ vectors.T


class _Whitened:
    """(n_trials, n_terms, n_channels) trials, with their noise made white along both axes."""

    def __init__(self, terms: Floats, codes: Indices) -> None:
        n_trials, n_terms, n_channels = terms.shape
        counts = np.bincount(codes)
        means = class_means(terms.reshape(n_trials, -1), codes, len(counts))
        means = means.reshape(-1, n_terms, n_channels)
        residuals = terms - means[codes]
        noise = np.einsum("ntc,ntc->c", residuals, residuals) / n_trials
        # The floor serves a channel without noise, and the test leaves out a constant one.
        noise += 1e-6 * means.var(axis=0).sum(axis=0)
        varies = noise > 1e-20 * np.sum(means[0] ** 2, axis=0)
        scale = np.divide(1, np.sqrt(noise), out=np.zeros(n_channels), where=varies)
        residuals *= scale
        self.in_time = _whitener(_time_scatter(residuals), _TIME_SHRINKAGE)
        rows = (self.in_time @ residuals).reshape(-1, n_channels)
        scatter = rows.T @ rows
        shrinkage = max(
            float(ledoit_wolf_shrinkage(rows, scatter, len(rows))), _MIN_CHANNEL_SHRINKAGE
        )
        in_space = _whitener(scatter, shrinkage)
        self.in_space = scale[:, None] * in_space
        self.residuals = (rows @ in_space).reshape(terms.shape)
        means = self.in_time @ (means - np.average(means, axis=0, weights=counts)) @ self.in_space
        self.trials = self.residuals + means[codes]
        # Scaled so that, without signal, their scatter is on average that of the residuals.
        factors = counts * (n_trials - len(counts) or 1) / (len(counts) - 1)
        self.contrasts = means * np.sqrt(factors)[:, None, None]


def _time_scatter(terms: Floats) -> Floats:
    return (terms @ terms.transpose(0, 2, 1)).sum(axis=0)


def _smooth_prior(white: _Whitened) -> _Prior:
    _, n_terms, n_channels = white.trials.shape
    return _Prior(np.ones(n_channels), np.diag(1 / np.arange(1, n_terms + 1)))


def _low_rank_prior(white: _Whitened) -> _Prior:
    """Find the time courses and channels on which class means differ by more than their noise."""
    gains, slowness = np.ones(white.trials.shape[2]), np.sqrt(_smooth_prior(white).courses)
    for _ in range(2):
        excess = _time_scatter(white.contrasts * gains) - _time_scatter(white.residuals * gains)
        strengths, courses = np.linalg.eigh(slowness @ excess @ slowness)
        if strengths[-1] <= 0:
            strengths[-1] = 1
        kept = strengths > _MIN_COURSE_SHARE * strengths[-1]
        strengths, courses = strengths[kept] / strengths[-1], courses[:, kept]
        signal = np.sum((courses.T @ white.contrasts) ** 2, axis=0)
        noise = np.sum((courses.T @ white.residuals) ** 2, axis=0) + 1e-9 * signal.max() + 1e-300
        relevance = np.maximum(strengths @ (signal / noise - 1), 0)
        gains = np.sqrt(relevance / (relevance.max() or 1) + _MIN_RELEVANCE)
    return _Prior(gains, courses * np.sqrt(strengths))


def _class_covariance(rows: Floats, codes: Indices) -> Floats:
    """Return a prior under which like classes, such as neighbouring fingers, get like weights."""
    counts = np.bincount(codes)
    means = class_means(rows, codes, len(counts))
    noise = np.sum((rows - means[codes]) ** 2) / (len(rows) - len(counts) or 1)
    centring = np.eye(len(counts)) - 1 / len(counts)
    excess = centring @ (means @ means.T - np.diag(noise / counts)) @ centring
    strengths, contrasts = np.linalg.eigh(excess)
    # Without signal, the largest is a zero that rounding may have made positive.
    if strengths[-1] <= 1e-9 * noise:
        return _MIN_CLASS_VARIANCE * np.eye(len(counts))
    # The root goes half way from equal variances to these noisy estimates.
    variances = np.sqrt(np.maximum(strengths / strengths[-1], 0)) + _MIN_CLASS_VARIANCE
    return contrasts * variances @ contrasts.T


_PRIORS = {"smooth": _smooth_prior, "low_rank": _low_rank_prior}


def _candidates(terms: Floats, codes: Indices, priors: list[str], penalties: Floats) -> Candidates:
    white = _Whitened(terms, codes)
    counts = np.bincount(codes)
    centre = terms.mean(axis=0).ravel()
    all_weights, all_intercepts = [], []
    for name in priors:
        gains, courses = _PRIORS[name](white)
        rows = (courses.T @ white.trials * gains).reshape(len(terms), -1)
        kinship = _class_covariance(rows, codes) if name == "low_rank" else None
        weights, intercepts = logistic_path(rows, codes, penalties, kinship)
        in_space = weights.reshape(-1, len(gains)) * gains @ white.in_space.T
        weights = white.in_time @ courses @ in_space.reshape(intercepts.size, -1, len(gains))
        all_weights.append(weights.reshape(len(penalties), len(counts), -1))
        all_intercepts.append(intercepts - all_weights[-1] @ centre)
    return Candidates(np.concatenate(all_weights), np.concatenate(all_intercepts))


class SmoothLogistic(TrialClassifier):
    """Multinomial logistic regression with a structured prior on channels-by-time weights.

    Trials are expanded in slow cosines, and their noise is whitened across channels and time.
    The `smooth` prior penalises a cosine by the square of its order. The `low_rank` prior favours
    the few time courses, channels and contrasts in which the classes differ. Each prior is fitted
    at each penalty, and the models are averaged by their likelihood on held-out blocks of the
    training trials. Whitening and priors are learned anew without each block.

    Args:
        prior: `smooth`, `low_rank`, or `auto` for both.
        penalty: The ridge penalty, or `auto` for four from 0.3 to 0.0003.
        n_cosines: How many cosines describe a time course.
        n_inner_folds: Consecutive blocks for tuning and calibration.
        gap: Trials on each side of a block that are not trained on; by default a fiftieth of all.

    Attributes:
        coef_: (n_classes, n_channels, n_times) weights.
        intercept_: One offset a class.
    """

    def __init__(
        self,
        prior: str = "auto",
        penalty: float | str = "auto",
        n_cosines: int = 12,
        n_inner_folds: int = 5,
        gap: int | None = None,
    ) -> None:
        self.prior = prior
        self.penalty = penalty
        self.n_cosines = n_cosines
        self.n_inner_folds = n_inner_folds
        self.gap = gap

    def _fit(self, trials: Floats, codes: Indices) -> None:
        require_choice("prior", self.prior, ["auto", *_PRIORS])
        priors = list(_PRIORS) if self.prior == "auto" else [self.prior]
        penalties = auto_or_number("penalty", self.penalty, PENALTIES)
        basis = cosine_basis(trials.shape[2], require_count("n_cosines", self.n_cosines))
        terms = map_rows(lambda some: basis.T @ np.ascontiguousarray(some.mT, np.float64), trials)
        weights, self.intercept_ = blend(
            lambda train: _candidates(terms[train], codes[train], priors, penalties),
            terms.reshape(len(terms), -1),
            codes,
            inner_folds(codes, self.n_inner_folds, self.gap),
        )
        in_time = basis @ weights.reshape(-1, *terms.shape[1:])
        self.coef_ = np.ascontiguousarray(in_time.transpose(0, 2, 1))

    def _scores(self, trials: Floats) -> Floats:
        return linear_scores(trials, self.coef_, self.intercept_)
