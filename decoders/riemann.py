"""Covariances of band-passed signals, classified in their Riemannian tangent space."""

from typing import Any

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError, require_choice, require_number
from decoders.base import TrialClassifier
from decoders.linear import PENALTIES, blend, linear_scores, logistic_path
from decoders.tuning import auto_or_number, inner_folds


def _tangent_space(mean: str) -> Any:
    try:
        from pyriemann.tangentspace import TangentSpace
    except ImportError as error:
        raise UserError(
            f"The Riemannian decoder needs pyriemann ({error}). Add it with: pip install pyriemann"
        ) from error
    return TangentSpace(metric={"mean": mean, "map": "riemann"})


class RiemannLogistic(TrialClassifier):
    """Logistic regression on pyriemann's tangent vectors of each trial's covariance.

    It takes band-passed signals, (n_trials, n_channels, n_samples), and not their power.

    Args:
        shrinkage: Above 0 and up to 1, of each covariance toward a multiple of the identity. This
            restores the rank that a common average or a short window takes away.
        mean: Where the tangent space touches: the `logeuclid`, `riemann` or `euclid` mean.
        penalty: The ridge penalty, or `auto` for four from 0.3 to 0.0003.
        n_inner_folds: Consecutive blocks for tuning and calibration.
        gap: Trials on each side of a block that are not trained on; by default a fiftieth of all.

    Attributes:
        level_: The mean square of the training signals.
        reference_: (n_channels, n_channels) their mean covariance, over `level_`.
        coef_: (n_classes, n_channels (n_channels + 1) / 2) weights on the upper triangle, by rows.
        intercept_: One offset a class.
    """

    def __init__(
        self,
        shrinkage: float = 0.05,
        mean: str = "logeuclid",
        penalty: float | str = "auto",
        n_inner_folds: int = 5,
        gap: int | None = None,
    ) -> None:
        self.shrinkage = shrinkage
        self.mean = mean
        self.penalty = penalty
        self.n_inner_folds = n_inner_folds
        self.gap = gap

    def _fit(self, trials: Floats, codes: Indices) -> None:
        require_number("shrinkage", self.shrinkage, above=0, maximum=1)
        require_choice("mean", self.mean, ["logeuclid", "riemann", "euclid"])
        penalties = auto_or_number("penalty", self.penalty, PENALTIES)
        folds = inner_folds(codes, self.n_inner_folds, self.gap)
        if trials.shape[2] < 2:
            raise UserError(
                "A covariance needs more than one sample a trial. Give band-passed signals "
                "(features=signal), or choose another decoder."
            )
        space = _tangent_space(self.mean)
        level = float(np.mean(np.square(trials, dtype=np.float64))) or 1.0
        rows = space.fit_transform(self._covariances(trials, level))
        self.reference_ = np.array(space.reference_)
        self.level_ = level
        self.coef_, self.intercept_ = blend(
            lambda train: logistic_path(rows[train], codes[train], penalties), rows, codes, folds
        )

    def _covariances(self, trials: Floats, level: float) -> Floats:
        signals = np.ascontiguousarray(trials, np.float64)
        covariances = signals @ signals.transpose(0, 2, 1) / (level * trials.shape[2])
        # The floor keeps a trial of pure silence at a finite distance.
        power = np.maximum(np.einsum("ncc->n", covariances) / trials.shape[1], 1e-6)
        identity = power[:, None, None] * np.eye(trials.shape[1])
        return (1 - self.shrinkage) * covariances + self.shrinkage * identity

    def _scores(self, trials: Floats) -> Floats:
        space = _tangent_space(self.mean)
        space.reference_ = self.reference_
        rows = space.transform(self._covariances(trials, self.level_))
        return linear_scores(rows, self.coef_, self.intercept_)
