"""Fit and predict in every fold."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.utils import get_tags

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.protocols import Decoder
from bci.core.scratch import take_rows
from bci.evaluation.adapter import fit_classifier, fit_regressor
from bci.evaluation.observe import Unusable
from bci.evaluation.splitters import tested_in
from bci.tasks.examples import Examples, Fold, FoldTrials, Labels
from bci.tasks.metric import Metric

PerFold = Callable[[list[Fold]], Iterator[Floats]]
"""Yields each fold's (n_examples, n_rows, n_times), prepared from its training examples alone."""

FoldPredictor = Callable[[Floats, Labels, Fold], Labels]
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
            they are 1 for a hit and -1 for a miss. For continuous targets they are zero.
    """

    predicted: Labels
    margins: Floats
    unusable: Unusable | None = None


def require_decoder(decoder: object) -> None:
    """Refuse what is not a scikit-learn estimator or like one."""
    # A pipeline's class has predict even where its last step does not.
    if not all(hasattr(decoder, name) for name in ("fit", "predict")) or isinstance(decoder, type):
        raise UserError(f"{decoder!r} is no decoder. Give an object with fit and predict.")


def estimator_type(decoder: Decoder) -> str | None:
    """Return `classifier` or `regressor`, where the decoder says so as scikit-learn's do."""
    return get_tags(decoder).estimator_type if hasattr(decoder, "__sklearn_tags__") else None


def fit_copy(decoder: Decoder, trials: Floats, labels: Labels) -> Decoder:
    """Return a fitted copy of the decoder."""
    if labels.ndim == 2 and estimator_type(decoder) == "classifier":
        raise UserError(
            f"{type(decoder).__name__} is a classifier, and task=track needs a regressor. Use "
            "decoder=smooth_ridge or decoder=kalman."
        )
    return (fit_regressor if labels.ndim == 2 else fit_classifier)(decoder, trials, labels)


def predict_fold(decoder: Decoder, trials: Floats, labels: Labels, fold: Fold) -> Labels:
    """Return a fold's test predictions, from a fresh copy of the decoder."""
    if labels.ndim == 2:
        return next(_fold_traces(decoder, iter([trials]), labels, [fold]))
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
    outputs, unusable = np.zeros((len(labels), n_classes)), None
    if isinstance(dataset.per_fold, Unusable):
        unusable, null = dataset.per_fold, dataset.metric.null_predictions(examples)
        null = null if examples.continuous else _one_hot(null, len(null), n_classes)
        found: Iterable[Floats] = (null[test] for _, test in folds)
    elif examples.continuous:
        found = _fold_traces(decoder, dataset.per_fold(list(folds)), labels, folds)
    else:
        found = _fold_scores(decoder, dataset.per_fold(list(folds)), labels, folds, n_classes)
    for (_, test), fold_outputs in zip(folds, found, strict=True):
        outputs[test] = fold_outputs
        step()
    if examples.continuous:
        return Predictions(outputs[tested], np.zeros(len(tested)), unusable)
    scores, own = outputs[tested], (np.arange(len(tested)), labels[tested])
    predicted, true_scores = scores.argmax(axis=1), scores[own]
    scores[own] = -np.inf
    return Predictions(predicted, true_scores - scores.max(axis=1), unusable)


def _predicted(
    decoder: Decoder | FoldPredictor, trials: Floats, labels: Labels, fold: Fold
) -> Labels:
    if not isinstance(decoder, Decoder):
        return decoder(trials, labels, fold)
    train, test = fold
    fitted = fit_copy(decoder, take_rows(trials, train), labels[train])
    return fitted.predict(take_rows(trials, test))


def _fold_traces(
    decoder: Decoder | FoldPredictor,
    trials: Iterator[Floats],
    labels: Labels,
    folds: Sequence[Fold],
) -> Iterator[Floats]:
    """Yield each fold's (n_test, n_targets) decoded values."""
    for values, fold in zip(trials, folds, strict=True):
        yield as_traces(_predicted(decoder, values, labels, fold), len(fold[1]), labels.shape[1])


def as_traces(predicted: object, n_examples: int, n_targets: int) -> Floats:
    """Return a regressor's output as (n_examples, n_targets), or refuse it."""
    traces = np.asarray(predicted)
    traces = traces[:, None] if traces.ndim == 1 else traces
    numeric = traces.shape == (n_examples, n_targets) and traces.dtype.kind in "fiu"
    if not numeric or not np.isfinite(traces).all():
        raise UserError(
            f"The decoder's predict did not return {n_targets} finite numbers for each of "
            f"{n_examples} examples. Give a regressor with one output a target."
        )
    return traces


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
        for values, fold in zip(trials, folds, strict=True):
            yield _one_hot(_predicted(decoder, values, labels, fold), len(fold[1]), n_classes)
    elif isinstance(trials, FoldTrials):
        yield from shortcut(decoder, trials, labels, folds)
    else:
        for values, fold in zip(trials, folds, strict=True):
            yield from shortcut(decoder, FoldTrials.repeated(values, 1), labels, [fold])


def _one_hot(predicted: Indices, n_examples: int, n_classes: int) -> Floats:
    if np.shape(predicted) != (n_examples,) or not set(predicted) <= set(range(n_classes)):
        raise UserError(
            "The decoder's predict did not return one of the training labels for each trial. Give "
            "a classifier, not a regressor, or use task=track."
        )
    return np.eye(n_classes)[np.asarray(predicted, int)]
