"""Input checks and predictions that every decoder shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.scratch import row_blocks
from bci.tasks.examples import Fold

# Enough to spread the cost of numpy's calls, and few enough to stay in the processor's cache.
_BATCH_VALUES = 1 << 20


def as_trials(X: ArrayLike) -> Floats:
    """Return finite (n_trials, n_channels, n_times) floats; a 2-D array has one time."""
    trials = np.asarray(X)
    if trials.dtype.kind not in "fiu" or trials.ndim not in (2, 3) or 0 in trials.shape:
        raise UserError(
            f"X is {trials.dtype} of shape {trials.shape}. Give numbers of shape "
            "(n_trials, n_channels, n_times)."
        )
    if not all(np.isfinite(trials[some]).all() for some in row_blocks(trials)):
        raise UserError("X holds NaN or infinity. Fill those values or drop their trials.")
    return np.atleast_3d(trials if trials.dtype.kind == "f" else trials.astype(np.float64))


def encode_labels(y: ArrayLike, n_trials: int) -> tuple[NDArray[Any], Indices]:
    """Return the sorted classes, and each trial's index into them."""
    labels = np.asarray(y)
    if labels.shape != (n_trials,):
        raise UserError(f"y has shape {labels.shape} for {n_trials} trials. Give one label each.")
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise UserError(f"Every trial is labelled '{classes[0]}'. Give two classes or more.")
    return classes, codes


def class_means(rows: Floats, codes: Indices, n_classes: int) -> Floats:
    """Return the mean row of each class."""
    members = (codes == np.arange(n_classes)[:, None]).astype(rows.dtype)
    return members @ rows / members.sum(axis=1, keepdims=True)


def linear_fold_scores(
    fit: Callable[..., tuple[Floats, Floats]],
    rows: Floats,
    index: Indices,
    codes: Indices,
    folds: list[Fold],
    *settings: float,
) -> list[Floats]:
    """Return each fold's test scores from `fit(rows, training rows, their codes, *settings)`.

    `fit` is given several folds at once. A fold's offsets are left out, since a shift of all trials
    changes no discriminant's ranking.
    """
    scores, n_together = [], max(1, _BATCH_VALUES // (len(codes) * rows.shape[1]))
    for first in range(0, len(folds), n_together):
        batch = list(zip(index[first:], folds[first : first + n_together], strict=False))
        trained = [numbers[train] for numbers, (train, _) in batch]
        fitted = fit(rows, trained, [codes[train] for _, (train, _) in batch], *settings)
        for (numbers, (_, test)), weights, intercepts in zip(batch, *fitted, strict=True):
            scores.append(rows[numbers[test]] @ weights.T + intercepts)
    return scores


class TrialClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A classifier that gives each class a score, which is its log probability up to a constant.

    A class may also define `_fold_scores(trials, codes, folds)`, which `cross_predict` then uses
    to share work between folds. It returns each fold's (n_test, n_classes) scores, ranked as `fit`
    and `predict` would rank them.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from (n_trials, n_channels, n_times) trials and one label each."""
        trials = as_trials(X)
        self.classes_, codes = encode_labels(y, len(trials))
        self.trial_shape_ = trials.shape[1:]
        self._fit(trials, codes)
        return self

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the most probable class of each trial."""
        best = self._scores(self._checked(X)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return (n_trials, n_classes) probabilities, in the order of `classes_`."""
        return softmax(self._scores(self._checked(X)).astype(np.float64), axis=1)

    def _checked(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        trials = as_trials(X)
        if trials.shape[1:] != tuple(self.trial_shape_):
            raise UserError(
                f"The trials are {trials.shape[1:]} channels by times, but the decoder was fitted "
                f"on {tuple(self.trial_shape_)}. Use the same channels and window, or fit again."
            )
        return trials

    @abstractmethod
    def _fit(self, trials: Floats, codes: Indices) -> None: ...

    @abstractmethod
    def _scores(self, trials: Floats) -> Floats: ...
