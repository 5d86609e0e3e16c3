"""Fit a decoder in one fold, with any tuning nested inside its training examples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from bci.benchmarking.folds import CrossValidation
from bci.benchmarking.parts import Candidate
from bci.core.arrays import Floats, Indices
from bci.core.protocols import Decoder
from bci.core.scratch import take_rows
from bci.evaluation.cross_validation import as_traces, cross_predict, fit_copy, predict_fold
from bci.tasks.accuracy import balancing_weights
from bci.tasks.examples import Fold, Labels


def example_weights(labels: Labels) -> Floats:
    """Return weights that sum to one, and give every class the same share where there are any."""
    return balancing_weights(labels) if labels.ndim == 1 else np.full(len(labels), 1 / len(labels))


def example_scores(fitted: Any, trials: Floats, labels: Labels, rows: Indices) -> Floats:
    """Return how well each of `trials` is decoded. They are these rows of `labels`.

    That is the probability given to the true class, or without probabilities 1 if it is right.
    For continuous targets it is one less the squared error over the variance, whose mean is R².
    """
    own = labels[rows]
    if labels.ndim == 2:
        errors = as_traces(fitted.predict(trials), *own.shape) - own
        return 1 - np.mean(errors**2 / labels.var(axis=0), axis=1)
    if not hasattr(fitted, "predict_proba") or not hasattr(fitted, "classes_"):
        return (fitted.predict(trials) == own).astype(float)
    return np.sum(fitted.predict_proba(trials) * (own[:, None] == fitted.classes_), axis=1)


@dataclass(frozen=True)
class Fitter:
    """The whole learning procedure, which every score, permutation and curve runs again."""

    candidate: Candidate
    cv: CrossValidation
    n_inner_folds: int

    def fit(
        self, trials: Floats, labels: Labels, train: Indices
    ) -> tuple[Decoder, dict[str, object]]:
        """Return a fitted copy of the decoder, and the values that tuning chose."""
        chosen = self._tune(trials, labels, train)
        return fit_copy(self._with(chosen), take_rows(trials, train), labels[train]), chosen

    def predict(self, trials: Floats, labels: Labels, fold: Fold) -> Labels:
        """Return the predictions for a fold's test examples. This is a `FoldPredictor`."""
        return predict_fold(self._with(self._tune(trials, labels, fold[0])), trials, labels, fold)

    def _with(self, values: dict[str, object]) -> Decoder:
        decoder = self.candidate.decoder
        return clone(decoder).set_params(**values) if values else decoder

    def _tune(self, trials: Floats, labels: Labels, train: Indices) -> dict[str, object]:
        grid = list(ParameterGrid({name: list(v) for name, v in self.candidate.tune.items()}))
        if len(grid) == 1:
            return grid[0]
        inner = self.cv.inner(train, labels, self.n_inner_folds)
        dataset = inner.dataset(take_rows(trials, train))

        def score(values: dict[str, object]) -> float:
            predicted = cross_predict(dataset, self._with(values), inner.folds).predicted
            return round(float(dataset.metric.values(predicted, inner.tested_examples)), 12)

        return max(grid, key=score)
