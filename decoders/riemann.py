"""Covariances of band-passed signals, decoded in their Riemannian tangent space."""

from typing import Any

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError, require_choice, require_number
from bci.core.scratch import map_rows, row_blocks
from decoders.base import TrialClassifier
from decoders.linear import PENALTIES, blend, linear_scores, logistic_path
from decoders.regressor import FrameRegressor, Step
from decoders.smooth_ridge import SmoothRidge
from decoders.tuning import auto_or_number, inner_folds


def _tangent_space(mean: str) -> Any:
    try:
        from pyriemann.tangentspace import TangentSpace
    except ImportError as error:
        raise UserError(
            f"The Riemannian decoder needs pyriemann ({error}). Add it with: pip install pyriemann"
        ) from error
    return TangentSpace(metric={"mean": mean, "map": "riemann"})


def _scatter(trials: Floats) -> Floats:
    signals = np.ascontiguousarray(trials, np.float64)
    return signals @ signals.transpose(0, 2, 1)


class _Tangents:
    """The settings of both decoders, and the map from signals to tangent vectors."""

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

    def _fit_tangents(self, signals: Floats) -> Floats:
        require_number("shrinkage", self.shrinkage, above=0, maximum=1)
        require_choice("mean", self.mean, ["logeuclid", "riemann", "euclid"])
        if signals.shape[2] < 2:
            raise UserError(
                "A covariance needs more than one sample a trial. Give band-passed signals "
                "(features=signal), or choose another decoder."
            )
        space = _tangent_space(self.mean)
        squares = (np.square(signals[some], dtype=np.float64).sum() for some in row_blocks(signals))
        level = float(sum(squares)) / signals.size or 1.0
        rows = space.fit_transform(self._covariances(signals, level))
        self.reference_, self.level_ = np.array(space.reference_), level
        return rows

    def _tangents(self, signals: Floats) -> Floats:
        space = _tangent_space(self.mean)
        space.reference_ = self.reference_
        return space.transform(self._covariances(signals, self.level_))

    def _covariances(self, trials: Floats, level: float) -> Floats:
        covariances = map_rows(_scatter, trials) / (level * trials.shape[2])
        # The floor keeps a trial of pure silence at a finite distance.
        power = np.maximum(np.einsum("ncc->n", covariances) / trials.shape[1], 1e-6)
        identity = power[:, None, None] * np.eye(trials.shape[1])
        return (1 - self.shrinkage) * covariances + self.shrinkage * identity


class RiemannLogistic(_Tangents, TrialClassifier):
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

    def _fit(self, trials: Floats, codes: Indices) -> None:
        penalties = auto_or_number("penalty", self.penalty, PENALTIES)
        folds = inner_folds(codes, self.n_inner_folds, self.gap)
        rows = self._fit_tangents(trials)
        self.coef_, self.intercept_ = blend(
            lambda train: logistic_path(rows[train], codes[train], penalties), rows, codes, folds
        )

    def _scores(self, trials: Floats) -> Floats:
        return linear_scores(self._tangents(trials), self.coef_, self.intercept_)


class RiemannRidge(_Tangents, FrameRegressor):
    """Ridge regression on pyriemann's tangent vectors of each row's covariance.

    It takes band-passed signals, (n_frames, n_channels, n_samples), and not their power.

    Args:
        shrinkage, mean: As in `RiemannLogistic`.
        penalty, n_inner_folds, gap: As in `SmoothRidge`.

    Attributes:
        level_, reference_: As in `RiemannLogistic`.
        ridge_: The `SmoothRidge` on the tangent vectors.
    """

    def _fit(self, frames: Floats, targets: Floats) -> None:
        ridge = SmoothRidge(self.penalty, n_inner_folds=self.n_inner_folds, gap=self.gap)
        self.ridge_ = ridge.fit(self._fit_tangents(frames), targets)

    def _start(self) -> Step:
        stream = self.ridge_.stream()
        return lambda frames: stream.process(self._tangents(frames))
