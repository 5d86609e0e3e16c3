"""Fit and predict in every fold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.protocols import Decoder
from bci.evaluation.observe import Unusable
from bci.tasks.examples import Examples, Fold
from bci.tasks.metric import Metric

PerFold = Callable[[list[Fold]], Iterator[Floats]]
"""Yields each fold's (n_examples, n_rows, n_times), prepared from its training examples alone."""

FoldPredictor = Callable[[Floats, Indices, Fold], Indices]
"""Takes all trials, all labels and a fold; returns the predictions for the fold's test examples."""


@dataclass(frozen=True)
class Dataset:
    """Examples with their features, or with the reason that there are none."""

    examples: Examples
    metric: Metric
    per_fold: PerFold | Unusable


@dataclass(frozen=True)
class Predictions:
    """The predictions for the examples that some fold tests, in the examples' order."""

    predicted: Indices
    unusable: Unusable | None = None


def require_decoder(decoder: object) -> None:
    """Refuse what is not a scikit-learn estimator or like one."""
    if not isinstance(decoder, Decoder) or isinstance(decoder, type):
        raise UserError(f"{decoder!r} is no decoder. Give an object with fit and predict.")


def fit_copy(decoder: Decoder, trials: Floats, labels: Indices) -> Decoder:
    """Return a fitted copy of the decoder."""
    fitted = clone(decoder, safe=False)
    fitted.fit(trials, labels)
    return fitted


def predict_fold(decoder: Decoder, trials: Floats, labels: Indices, fold: Fold) -> Indices:
    """Return a fold's test predictions, from a fresh copy of the decoder."""
    train, test = fold
    # Looked up on the class itself: a subclass that changes `fit` must not inherit the shortcut.
    if shortcut := vars(type(decoder)).get("_predict_fold"):
        return shortcut(decoder, trials, labels, train, test)
    return fit_copy(decoder, trials[train], labels[train]).predict(trials[test])


def cross_predict(
    dataset: Dataset,
    decoder: Decoder | FoldPredictor,
    folds: Sequence[Fold],
    step: Callable[[], None] = lambda: None,
) -> Predictions:
    """Predict each fold's test examples from its training ones. `step` is called after each fold.

    The output of an unusable device holds no information, so it scores chance in every analysis.
    """
    labels, tested = dataset.examples.labels, np.sort(np.concatenate([f[1] for f in folds]))
    if isinstance(dataset.per_fold, Unusable):
        for _ in folds:
            step()
        return Predictions(
            dataset.metric.null_predictions(dataset.examples)[tested], dataset.per_fold
        )
    predicted = np.zeros_like(labels)
    for trials, fold in zip(dataset.per_fold(list(folds)), folds, strict=True):
        if isinstance(decoder, Decoder):
            found = predict_fold(decoder, trials, labels, fold)
        else:
            found = decoder(trials, labels, fold)
        predicted[fold[1]] = _checked(found, len(fold[1]), len(dataset.examples.classes))
        step()
    return Predictions(predicted[tested])


def _checked(predicted: Indices, n_examples: int, n_classes: int) -> Indices:
    if np.shape(predicted) != (n_examples,) or not set(predicted) <= set(range(n_classes)):
        raise UserError(
            "The decoder's predict did not return one of the training labels for each trial. Give "
            "a classifier, not a regressor."
        )
    return predicted
