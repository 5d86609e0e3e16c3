"""A linear support vector machine."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_count
from bci.tasks.accuracy import balancing_weights
from decoders.base import TrialClassifier
from decoders.lda import bin_times
from decoders.linear import Axes, Candidates, blend, channel_scales, linear_scores
from decoders.tuning import auto_or_number, inner_folds

_COSTS = np.array([1.0, 10.0, 100.0])


def _candidates(rows: Floats, codes: Indices, costs: Floats) -> Candidates:
    from sklearn.svm import LinearSVC

    shares = balancing_weights(codes)
    axes = Axes(rows, shares)
    weights = np.zeros((len(costs), codes.max() + 1, axes.rows.shape[1]))
    intercepts = np.zeros(weights.shape[:2])
    for at, cost in enumerate(costs if axes.rows.size else ()):
        # The dual solver shuffles with a generator shared by all threads; this one draws nothing.
        machine = LinearSVC(C=cost, dual=False, random_state=0).fit(axes.rows, codes, shares)
        signs = np.array([-0.5, 0.5]) if len(machine.coef_) == 1 else np.ones(1)
        weights[at], intercepts[at] = signs[:, None] * machine.coef_, signs * machine.intercept_
    return axes.restore(weights, intercepts)


class LinearSvm(TrialClassifier):
    """One class against the rest with a squared hinge loss.

    Every class counts alike. The machines for each `C` are averaged by their likelihood on
    held-out blocks of the training trials, which also calibrate the probabilities.

    Args:
        C: The cost of the mean loss, on trials scaled to unit length; `auto` tries 1, 10 and 100.
        n_time_bins: Time is first averaged into this many stretches; None keeps every time.
        n_inner_folds: Consecutive blocks for tuning and calibration.
        gap: Trials on each side of a block that are not trained on; by default a fiftieth of all.

    Attributes:
        coef_: (n_classes, n_channels, n_time_bins) weights.
        intercept_: One offset a class.
    """

    def __init__(
        self,
        C: float | str = "auto",
        n_time_bins: int | None = 4,
        n_inner_folds: int = 5,
        gap: int | None = None,
    ) -> None:
        self.C = C
        self.n_time_bins = n_time_bins
        self.n_inner_folds = n_inner_folds
        self.gap = gap

    def _fit(self, trials: Floats, codes: Indices) -> None:
        costs = auto_or_number("C", self.C, _COSTS)
        if self.n_time_bins is not None:
            require_count("n_time_bins", self.n_time_bins)
        binned = bin_times(trials, self.n_time_bins)
        scale = channel_scales(binned)[:, None]
        rows = (binned * scale).reshape(len(trials), -1)
        weights, self.intercept_ = blend(
            lambda train: _candidates(rows[train], codes[train], costs),
            rows,
            codes,
            inner_folds(codes, self.n_inner_folds, self.gap),
        )
        self.coef_ = weights.reshape(-1, *binned.shape[1:]) * scale

    def _scores(self, trials: Floats) -> Floats:
        return linear_scores(bin_times(trials, self.n_time_bins), self.coef_, self.intercept_)
