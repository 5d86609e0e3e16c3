"""Fit a decoder in one fold, with any tuning nested inside its training examples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from bci.benchmark.layout import Layout
from bci.benchmark.parts import Candidate
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.evaluation.cross_validation import predict_fold
from bci.tasks.accuracy import balancing_weights
from bci.tasks.examples import Fold


def balanced_mean(values: Any, labels: Indices) -> float:
    """Return the mean in which every class has the same share."""
    return float(balancing_weights(labels) @ values)


def true_class_support(fitted: Any, trials: Floats, labels: Indices) -> Floats:
    """Return the probability given to each trial's class; without probabilities, 1 if right."""
    if not hasattr(fitted, "predict_proba") or not hasattr(fitted, "classes_"):
        return (fitted.predict(trials) == labels).astype(float)
    return np.sum(fitted.predict_proba(trials) * (labels[:, None] == fitted.classes_), axis=1)


@dataclass(frozen=True)
class Fitter:
    """The whole learning procedure, which every score, permutation and curve runs again."""

    candidate: Candidate
    layout: Layout
    n_inner_folds: int

    def fit(self, trials: Floats, labels: Indices, train: Indices) -> tuple[Any, dict[str, Any]]:
        """Return a fitted copy of the decoder, and the values that tuning chose."""
        chosen = self._tune(trials, labels, train)
        fitted = clone(self._with(chosen), safe=False)
        fitted.fit(trials[train], labels[train])
        return fitted, chosen

    def predict(self, trials: Floats, labels: Indices, fold: Fold) -> Indices:
        """Return the classes of a fold's test examples."""
        return predict_fold(self._with(self._tune(trials, labels, fold[0])), trials, labels, fold)

    def _with(self, values: dict[str, Any]) -> Any:
        decoder = self.candidate.decoder
        return clone(decoder).set_params(**values) if values else decoder

    def _tune(self, trials: Floats, labels: Indices, train: Indices) -> dict[str, Any]:
        grid = list(ParameterGrid({name: list(v) for name, v in self.candidate.tune.items()}))
        if len(grid) == 1:
            return dict(grid[0])
        folds = self.layout.inner_folds(train, labels, self.n_inner_folds)
        if not folds:
            raise UserError(
                "Too few trials to tune on: no inner fold trains on two classes. Record more, or "
                "raise benchmark.inner_folds."
            )
        trials, labels = trials[train], labels[train]
        truth = np.concatenate([labels[test] for _, test in folds])

        def accuracy(values: dict[str, Any]) -> float:
            guesses = [predict_fold(self._with(values), trials, labels, fold) for fold in folds]
            return round(balanced_mean(np.concatenate(guesses) == truth, truth), 12)

        return grid[int(np.argmax([accuracy(values) for values in grid]))]
