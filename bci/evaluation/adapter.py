"""Estimators that take a table, or give one output, as decoders of trials or lagged frames."""

import re
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if

from bci.core.arrays import Floats, Indices

# How scikit-learn refuses 3-D X, and several targets. Its tags cannot tell for a pipeline.
_NEEDS_TABLE = re.compile(r"array with dim 3")
_NEEDS_ONE_TARGET = re.compile(r"y should be a 1d array")


class AdaptedRegressor:
    """Gives each row's channels and lags as one row of a table, or fits a copy for each target.

    Stored models name this class, so it keeps its module and its attributes.
    """

    def __init__(self, estimator: Any, flatten: bool, per_target: bool) -> None:
        self.estimator, self.flatten, self.per_target = estimator, flatten, per_target

    def fit(self, X: Floats, y: Floats) -> Self:
        """Fit copies of the estimator."""
        columns = list(y.T) if self.per_target else [y]
        self.estimators_ = [clone(self.estimator, safe=False) for _ in columns]
        for estimator, column in zip(self.estimators_, columns, strict=True):
            estimator.fit(self._rows(X), column)
        return self

    def predict(self, X: Floats) -> Floats:
        """Return a value for each row and target."""
        found = [each.predict(self._rows(X)) for each in self.estimators_]
        return np.column_stack(found) if self.per_target else found[0]

    def _rows(self, X: Floats) -> Floats:
        return _table(X) if self.flatten else X


class AdaptedClassifier:
    """Gives each trial's channels and times as one row of a table.

    Stored models name this class, so it keeps its module and its attributes.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Floats, y: Indices) -> Self:
        """Fit a copy of the estimator."""
        self.estimator_, self.classes_ = clone(self.estimator, safe=False), np.unique(y)
        self.estimator_.fit(_table(X), y)
        return self

    def predict(self, X: Floats) -> Indices:
        """Return a label for each trial."""
        return self.estimator_.predict(_table(X))

    @available_if(lambda self: hasattr(self.estimator_, "predict_proba"))
    def predict_proba(self, X: Floats) -> Floats:
        """Return (n_trials, n_classes) probabilities."""
        return self.estimator_.predict_proba(_table(X))


def _table(X: Floats) -> Floats:
    return np.reshape(X, (len(X), -1))


def fit_classifier(classifier: Any, X: Floats, y: Indices) -> Any:
    """Return a fitted copy, in an `AdaptedClassifier` if it refuses the shape of X."""
    fitted = clone(classifier, safe=False)
    try:
        fitted.fit(X, y)
        return fitted
    except ValueError as error:
        if not _NEEDS_TABLE.search(str(error)):
            raise
    return AdaptedClassifier(classifier).fit(X, y)


def fit_regressor(regressor: Any, X: Floats, y: Floats) -> Any:
    """Return a fitted copy, in an `AdaptedRegressor` if it refuses the shape of X or of y."""
    # scikit-learn's regressors of one output expect a vector.
    y = y[:, 0] if y.shape[1] == 1 else y
    fitted, flatten, per_target = clone(regressor, safe=False), False, False
    while True:
        try:
            fitted.fit(X, y)
            return fitted
        except ValueError as error:
            if not flatten and _NEEDS_TABLE.search(str(error)):
                flatten = True
            elif not per_target and y.ndim == 2 and _NEEDS_ONE_TARGET.search(str(error)):
                per_target = True
            else:
                raise
        fitted = AdaptedRegressor(regressor, flatten, per_target)
