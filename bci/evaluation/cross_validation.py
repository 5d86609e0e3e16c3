"""Fit and predict in every fold."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.protocols import Decoder
from bci.evaluation.observe import Unusable
from bci.evaluation.splitters import tested_in
from bci.tasks.examples import Examples, Fold, FoldTrials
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

    @classmethod
    def of(cls, examples: Examples, metric: Metric, trials: FoldTrials) -> "Dataset":
        """Return a dataset that is already prepared for its folds, to serve several decoders."""
        return cls(examples, metric, lambda folds: trials.of_folds(range(len(folds))))


@dataclass(frozen=True)
class Predictions:
    """The predictions for the examples that some fold tests, in the examples' order.

    Attributes:
        margins: The true class's score less the best other's. Where a decoder gives no scores,
            they are 1 for a hit and -1 for a miss.
    """

    predicted: Indices
    margins: Floats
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
    return next(_fold_scores(decoder, iter([trials]), labels, [fold], labels.max() + 1)).argmax(
        axis=1
    )


def cross_predict(
    dataset: Dataset,
    decoder: Decoder | FoldPredictor,
    folds: Sequence[Fold],
    step: Callable[[], None] = lambda: None,
) -> Predictions:
    """Predict each fold's test examples from its training ones. `step` is called after each fold.

    The output of an unusable device holds no information, so it scores chance in every analysis.
    """
    examples, tested = dataset.examples, tested_in(folds)
    labels, n_classes = examples.labels, len(examples.classes)
    scores, unusable = np.zeros((len(labels), n_classes)), None
    if isinstance(dataset.per_fold, Unusable):
        unusable, null = dataset.per_fold, dataset.metric.null_predictions(examples)
        found: Iterable[Floats] = (_one_hot(null[test], len(test), n_classes) for _, test in folds)
    else:
        found = _fold_scores(decoder, dataset.per_fold(list(folds)), labels, folds, n_classes)
    for (_, test), fold_scores in zip(folds, found, strict=True):
        scores[test] = fold_scores
        step()
    scores, own = scores[tested], (np.arange(len(tested)), labels[tested])
    predicted, true_scores = scores.argmax(axis=1), scores[own]
    scores[own] = -np.inf
    return Predictions(predicted, true_scores - scores.max(axis=1), unusable)


def _fold_scores(
    decoder: Decoder | FoldPredictor,
    trials: Iterator[Floats],
    labels: Indices,
    folds: Sequence[Fold],
    n_classes: int,
) -> Iterator[Floats]:
    """Yield each fold's (n_test, n_classes) scores."""
    # Looked up on the class itself: a subclass that changes `fit` must not inherit the shortcut.
    shortcut = vars(type(decoder)).get("_fold_scores")
    rarest = np.bincount(labels, minlength=n_classes).min()
    risky = (labels[train] for train, _ in folds if len(labels) - len(train) >= rarest)
    if not shortcut or any(len(np.unique(each)) < n_classes for each in risky):
        for values, (train, test) in zip(trials, folds, strict=True):
            if isinstance(decoder, Decoder):
                found = fit_copy(decoder, values[train], labels[train]).predict(values[test])
            else:
                found = decoder(values, labels, (train, test))
            yield _one_hot(found, len(test), n_classes)
    elif isinstance(trials, FoldTrials):
        yield from shortcut(decoder, trials, labels, folds)
    else:
        for values, fold in zip(trials, folds, strict=True):
            yield from shortcut(decoder, FoldTrials.repeated(values, 1), labels, [fold])


def _one_hot(predicted: Indices, n_examples: int, n_classes: int) -> Floats:
    if np.shape(predicted) != (n_examples,) or not set(predicted) <= set(range(n_classes)):
        raise UserError(
            "The decoder's predict did not return one of the training labels for each trial. Give "
            "a classifier, not a regressor."
        )
    return np.eye(n_classes)[np.asarray(predicted, int)]
