"""Time-variant linear discriminant analysis, after Gruenwald et al. (2019)."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_choice, require_count, require_number
from decoders.base import TrialClassifier, class_means
from decoders.lda import bin_times
from decoders.linear import channel_scales, linear_scores
from decoders.tuning import inner_folds, judge

_COMPONENT_COUNTS = (1, 2, 4)


def _moving_mean(n_times: int, share: float) -> Floats:
    """Return the matrix that averages each time with its neighbours over `share` of the window."""
    times = np.arange(n_times)
    near = abs(times[:, None] - times) <= share * n_times / 2
    return near / near.sum(axis=1, keepdims=True)


def _duels(
    trials: Floats, codes: Indices, counts: list[int], smoothing: float, shrinkage: float
) -> tuple[Floats, Floats]:
    """Return (n_counts, n_pairs, n_times, n_channels) weights, and intercepts.

    `trials` is (n_trials, n_times, n_channels). A positive score speaks for a pair's first class.
    """
    n_trials, n_times, n_channels = trials.shape
    n_classes, smooth = codes.max() + 1, _moving_mean(n_times, smoothing)
    means = class_means(trials.reshape(n_trials, -1), codes, n_classes)
    means = means.reshape(n_classes, n_times, n_channels)
    residuals = (trials - means[codes]).transpose(1, 0, 2)
    scatter = residuals.transpose(0, 2, 1) @ residuals
    covariances = ((1 - shrinkage) / n_trials * smooth @ scatter.reshape(n_times, -1)).reshape(
        scatter.shape
    )
    level = np.trace(scatter, axis1=1, axis2=2).mean() / (n_trials * n_channels)
    covariances += (shrinkage * level + 1e-9) * np.eye(n_channels)

    first, second = np.triu_indices(n_classes, 1)
    differences = smooth @ (means[first] - means[second])
    full = np.linalg.solve(covariances, differences.transpose(1, 2, 0)).transpose(2, 1, 0)
    components = np.linalg.svd(full, full_matrices=False)[0][:, None, :, : max(counts)]
    reduced = components.swapaxes(2, 3) @ covariances @ components
    targets = differences[:, :, None] @ components
    weights = np.empty((len(counts), *differences.shape))
    for at, count in enumerate(counts):
        solved = np.linalg.solve(reduced[..., :count, :count], targets[..., 0, :count, None])
        weights[at] = (components[..., :count] @ solved)[..., 0] / n_times
    return weights, -np.einsum("kptc,ptc->kp", weights, means[first] + means[second]) / 2


def _worst_duels(margins: Floats, n_classes: int) -> Floats:
    """Turn (n_trials, n_pairs) margins into each class's margin against its strongest rival."""
    first, second = np.triu_indices(n_classes, 1)
    table = np.full((len(margins), n_classes, n_classes), np.inf)
    table[:, first, second], table[:, second, first] = margins, -margins
    return table.min(axis=2)


class Tvlda(TrialClassifier):
    """One LDA for each time and pair of classes, on a few spatial components, summed over time.

    The components are the leading singular vectors of the pair's channels-by-time LDA weights.
    A class that wins all its duels is chosen; if none does, the one whose worst defeat is mildest.

    Args:
        n_components: Spatial components for each pair; `auto` chooses 1, 2 or 4 on held-out blocks.
        smoothing: The share of the window over which means and covariances are averaged.
        shrinkage: From 0 to 1, of each time's covariance toward a multiple of the identity.
        n_time_bins: Time is first averaged into this many stretches; None keeps every time.
        n_inner_folds: Consecutive blocks for tuning and calibration.
        gap: Trials on each side of a block that are not trained on; by default a fiftieth of all.

    Attributes:
        coef_: (n_pairs, n_channels, n_time_bins) weights, for classes (0, 1), (0, 2) and so on.
        intercept_: One offset a pair.
        n_components_: The number that was used.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        smoothing: float = 0.2,
        shrinkage: float = 0.5,
        n_time_bins: int | None = 24,
        n_inner_folds: int = 5,
        gap: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.smoothing = smoothing
        self.shrinkage = shrinkage
        self.n_time_bins = n_time_bins
        self.n_inner_folds = n_inner_folds
        self.gap = gap

    def _fit(self, trials: Floats, codes: Indices) -> None:
        smoothing = require_number("smoothing", self.smoothing, minimum=0, maximum=1)
        shrinkage = require_number("shrinkage", self.shrinkage, minimum=0, maximum=1)
        if self.n_time_bins is not None:
            require_count("n_time_bins", self.n_time_bins)
        binned = bin_times(trials, self.n_time_bins)
        counts = self._counts(min(binned.shape[1:]))
        scale = channel_scales(binned)
        scaled = np.ascontiguousarray(binned.transpose(0, 2, 1) * scale)

        def held_out(train: Indices, test: Indices) -> Floats:
            models = _duels(scaled[train], codes[train], counts, smoothing, shrinkage)
            margins = [linear_scores(scaled[test], *model) for model in zip(*models, strict=True)]
            return np.array([_worst_duels(each, len(self.classes_)).T for each in margins])

        folds = inner_folds(codes, self.n_inner_folds, self.gap)
        shares, sharpness = judge(held_out, codes, folds, len(counts))
        best = int(shares.argmax())
        self.n_components_ = counts[best]
        weights, intercepts = _duels(scaled, codes, [counts[best]], smoothing, shrinkage)
        self.coef_ = np.ascontiguousarray(sharpness[best] * (weights[0] * scale).swapaxes(1, 2))
        self.intercept_ = sharpness[best] * intercepts[0]

    def _counts(self, most: int) -> list[int]:
        if isinstance(self.n_components, str):
            require_choice("n_components", self.n_components, ["auto"])
            return sorted({min(count, most) for count in _COMPONENT_COUNTS})
        return [min(require_count("n_components", self.n_components), most)]

    def _scores(self, trials: Floats) -> Floats:
        margins = linear_scores(bin_times(trials, self.n_time_bins), self.coef_, self.intercept_)
        return _worst_duels(margins, len(self.classes_))
