"""Fit a decoder in one fold, with any tuning nested inside its training examples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from bci.benchmark.folds import CrossValidation
from bci.benchmark.parts import Candidate
from bci.core.arrays import Floats, Indices
from bci.core.protocols import Decoder
from bci.evaluation.cross_validation import cross_predict, fit_copy, predict_fold
from bci.tasks.accuracy import balancing_weights
from bci.tasks.examples import Fold


def balanced_mean(values: Any, labels: Indices) -> float:
    """Return the mean in which every class has the same share."""
    return float(balancing_weights(labels) @ values)


def true_class_probability(fitted: Any, trials: Floats, labels: Indices) -> Floats:
    """Return the probability given to each trial's class; without probabilities, 1 if right."""
    if not hasattr(fitted, "predict_proba") or not hasattr(fitted, "classes_"):
        return (fitted.predict(trials) == labels).astype(float)
    return np.sum(fitted.predict_proba(trials) * (labels[:, None] == fitted.classes_), axis=1)


@dataclass(frozen=True)
class Fitter:
    """The whole learning procedure, which every score, permutation and curve runs again."""

    candidate: Candidate
    cv: CrossValidation
    n_inner_folds: int

    def fit(
        self, trials: Floats, labels: Indices, train: Indices
    ) -> tuple[Decoder, dict[str, object]]:
        """Return a fitted copy of the decoder, and the values that tuning chose."""
        chosen = self._tune(trials, labels, train)
        return fit_copy(self._with(chosen), trials[train], labels[train]), chosen

    def predict(self, trials: Floats, labels: Indices, fold: Fold) -> Indices:
        """Return the classes of a fold's test examples. This is a `FoldPredictor`."""
        return predict_fold(self._with(self._tune(trials, labels, fold[0])), trials, labels, fold)

    def _with(self, values: dict[str, object]) -> Decoder:
        decoder = self.candidate.decoder
        return clone(decoder).set_params(**values) if values else decoder

    def _tune(self, trials: Floats, labels: Indices, train: Indices) -> dict[str, object]:
        grid = list(ParameterGrid({name: list(v) for name, v in self.candidate.tune.items()}))
        if len(grid) == 1:
            return grid[0]
        inner = self.cv.inner(train, labels, self.n_inner_folds)
        dataset, truth = inner.dataset(trials[train]), inner.examples.labels[inner.tested]

        def accuracy(values: dict[str, object]) -> float:
            predicted = cross_predict(dataset, self._with(values), inner.folds).predicted
            return round(balanced_mean(predicted == truth, truth), 12)

        return max(grid, key=accuracy)
