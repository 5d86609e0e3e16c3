"""Ridge regression over lags, with weights that vary smoothly from lag to lag."""

import itertools
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import require_choice, require_count, require_number, require_switch
from bci.core.seeding import random_stream
from bci.dsp.jit import kernel
from decoders.linear import cosine_basis
from decoders.regressor import FrameRegressor, Step, reciprocal, standardize
from decoders.ridge_path import NormalEquations, RidgePath
from decoders.tuning import auto_or_number

# Fitted to simulated sessions. Few frames cannot tell a weak signal from none, and a heavy penalty
# would then flatten the output of one training set and not of the next.
_MAX_PENALTY_PER_FRAME = 2e-5
_MIN_PENALTY, _N_PENALTIES = 1e-7, 14
_SMOOTHNESS = np.array([0.0, 5.0, 100.0])
_BLOCKS_PER_FOLD = 4
_N_RESAMPLES = 200
_FIRST_STEPS, _MAX_STEPS = 16, 256
_MIN_GAIN = 0.005
# In deviations of the target.
_TOLERANCE, _FIXED_TOLERANCE = 0.02, 1e-5
# A value is an outlier this many times as far from the median as the quantile on its side.
_TAIL, _REACH = 0.04, 2.0
_MIN_OUTLIER_SHARE = 0.02
# A target has a baseline if its median lies within this share of its range from one end.
_BASELINE_TAIL, _BASELINE_SHARE = 0.02, 0.15


class _Candidates(NamedTuple):
    """Models of each target, and their held-out errors.

    Attributes:
        weights: (n_sets, n_priors, n_targets, n_penalties, n_columns); the last set is all rows.
        losses: (n_priors, n_targets, n_penalties, n_blocks) summed squares of z-score errors.
    """

    weights: Floats
    losses: Floats

    @property
    def least_loss(self) -> float:
        """The best candidates' error, summed over the targets."""
        return float(self.losses.sum(axis=3).min(axis=(0, 2)).sum())

    def joined(self, other: "_Candidates") -> "_Candidates":
        """Return the candidates of both."""
        weights = np.concatenate([self.weights, other.weights], axis=1)
        return _Candidates(weights, np.concatenate([self.losses, other.losses]))


class SmoothRidge(FrameRegressor):
    """A linear filter over the lags of every channel, regularised for each target on its own.

    It minimises the mean squared error plus, for each channel's weights w over the lags,
    `penalty * (|w|² + smoothness * |diff(w)|²) / relevance²`. Settings are compared by their
    correlation over consecutive inner folds with a gap. The model is the mean of the best ones over
    bootstrap resamples of the held-out blocks, which is steadier than one choice on few frames.

    Args:
        penalty: As a share of the features' total variance, or `auto` for 1e-7 up to 2e-5 times
            the number of frames.
        smoothness: From 0, which is plain ridge, or `auto` for 0, 5 and 100.
        adaptive: Also try penalising each channel by the size of its weights in a first fit (the
            adaptive ridge), which mutes channels that carry nothing.
        robust: Where there are outliers, also try clipping each channel. This one choice serves
            all targets.
        rectify: Where a target mostly rests at one end of its range, as a finger's flexion or a
            force does, keep the output from passing that baseline.
        n_inner_folds: Consecutive blocks for tuning.
        gap: Frames on each side of a block that are not trained on; by default the number of lags
            or a fiftieth of the frames, whichever is more.

    Attributes:
        coef_: (n_targets, n_channels, n_lags) weights, in the units of X and y.
        intercept_: One offset a target.
        limits_: None, or the (2, n_channels, 1) values between which X is first clipped.
        bounds_: None, or the (2, n_targets) values between which the output is clipped.
    """

    def __init__(
        self,
        penalty: float | str = "auto",
        smoothness: float | str = "auto",
        adaptive: bool = True,
        robust: bool = True,
        rectify: bool = True,
        n_inner_folds: int = 5,
        gap: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.smoothness = smoothness
        self.adaptive = adaptive
        self.robust = robust
        self.rectify = rectify
        self.n_inner_folds = n_inner_folds
        self.gap = gap

    def _fit(self, frames: Floats, targets: Floats) -> None:
        n_frames, n_channels, n_lags = frames.shape
        for name in ("adaptive", "robust", "rectify"):
            require_switch(name, getattr(self, name))
        tried = np.geomspace(_MAX_PENALTY_PER_FRAME * n_frames, _MIN_PENALTY, _N_PENALTIES)
        penalties = auto_or_number("penalty", self.penalty, tried)
        spectra, folds = _spectra(self._smoothness(n_lags), n_lags), self._folds(n_frames, n_lags)
        scores, target_mean, target_deviation = standardize(targets)
        bounds = _baseline_bounds(scores) if self.rectify else None

        def first_fit(limits: Floats | None) -> tuple[_Search, _Candidates]:
            search = _Search(frames, limits, scores, bounds, folds, penalties)
            return search, search.fit(np.tile(spectra, n_channels)[:, None])

        clippings = [None, *(_outlier_limits(frames) if self.robust else [])]
        search, found = min(map(first_fit, clippings), key=lambda each: each[1].least_loss)
        if self.adaptive and n_channels > 1:
            found = found.joined(search.fit(_adaptive_priors(found, spectra, search.deviation)))
        by_set = np.einsum("ptk,sptkc->stc", _shares(found.losses), found.weights)
        weights = by_set[-1] * (search.gains(by_set)[:, None] if len(penalties) > 1 else 1)
        weights = weights.reshape(-1, n_channels, n_lags) @ cosine_basis(n_lags, n_lags).T
        self.coef_ = weights * np.outer(target_deviation, reciprocal(search.deviation))[..., None]
        self.intercept_ = target_mean - np.tensordot(self.coef_, search.mean)
        self.limits_ = search.limits
        self.bounds_ = (
            None
            if bounds is None
            else target_mean + bounds * np.where(target_deviation, target_deviation, 1)
        )

    def _smoothness(self, n_lags: int) -> Floats:
        if isinstance(self.smoothness, str):
            require_choice("smoothness", self.smoothness, ["auto"])
            return _SMOOTHNESS if n_lags > 1 else _SMOOTHNESS[:1]
        return np.array([require_number("smoothness", self.smoothness, minimum=0)])

    def _folds(self, n_frames: int, n_lags: int) -> list[tuple[slice, slice]]:
        """Return each fold's test rows, and those with the gap around them."""
        n_folds = min(require_count("n_inner_folds", self.n_inner_folds, minimum=2), n_frames)
        gap = max(n_lags, n_frames // 50) if self.gap is None else self.gap
        gap = min(require_count("gap", gap, minimum=0), n_frames // 8)
        edges = [n_frames * at // n_folds for at in range(n_folds + 1)]
        return [
            (slice(start, stop), slice(max(start - gap, 0), min(stop + gap, n_frames)))
            for start, stop in itertools.pairwise(edges)
        ]

    def _start(self) -> Step:
        unlimited = np.array([[-np.inf], [np.inf]])
        n_targets, n_channels, _ = self.coef_.shape
        limits = unlimited.repeat(n_channels, 1) if self.limits_ is None else self.limits_[..., 0]
        bounds = unlimited.repeat(n_targets, 1) if self.bounds_ is None else self.bounds_
        # The kernel does not check the sizes of a stored decoder's arrays.
        parts = limits, self.coef_, self.intercept_, bounds
        shapes = (2, n_channels), self.coef_.shape, n_targets, (2, n_targets)
        model = [
            np.array(x, float, order="C").reshape(n) for x, n in zip(parts, shapes, strict=True)
        ]
        return lambda frames: _filter(np.ascontiguousarray(frames), *model)


@kernel
def _filter(
    frames: Floats, limits: Floats, coef: Floats, offsets: Floats, bounds: Floats
) -> Floats:
    """Return each row's output. One call, since it lies between a sample and the live output."""
    outputs = np.empty((len(frames), len(coef)))
    for row in range(len(frames)):
        for target in range(len(coef)):
            total = offsets[target]
            for channel in range(coef.shape[1]):
                low, high, partial = limits[0, channel], limits[1, channel], 0.0
                for lag in range(coef.shape[2]):
                    value = min(max(frames[row, channel, lag], low), high)
                    partial += coef[target, channel, lag] * value
                total += partial
            outputs[row, target] = min(max(total, bounds[0, target]), bounds[1, target])
    return outputs


class _Search:
    """Fits priors along the path of penalties, in every inner fold and on all rows.

    Its columns are each standardised channel's cosine terms over the lags.
    """

    def __init__(
        self,
        frames: Floats,
        limits: Floats | None,
        targets: Floats,
        bounds: Floats | None,
        folds: list[tuple[slice, slice]],
        penalties: Floats,
    ) -> None:
        n_frames, _, n_lags = frames.shape
        self.limits, frames = limits, frames if limits is None else frames.clip(*limits)
        self.mean = frames.mean(axis=0, dtype=np.float64)
        spans = (frames.max(axis=0) - frames.min(axis=0)).max(axis=1).astype(np.float64)
        spans[spans <= 1e-12 * abs(self.mean).max(axis=1)] = 0
        # Scaled before it is rounded to float32, whose squares cannot hold every unit.
        centred = frames - self.mean.astype(frames.dtype)
        centred *= reciprocal(spans).astype(frames.dtype)[:, None]
        rows = centred.astype(np.float32, copy=False).reshape(-1, n_lags)
        rows = rows @ cosine_basis(n_lags, n_lags).astype(np.float32)
        rows = rows.reshape(n_frames, -1)
        squares = np.einsum("nc,nc->c", rows, rows).reshape(-1, n_lags)
        spread = np.sqrt(squares.mean(axis=1) / n_frames)
        rows *= reciprocal(spread).repeat(n_lags)
        self.deviation = spread * spans
        self._rows, self._targets, self._penalties = rows, targets, penalties
        self._bounds = bounds
        self._tests = [test for test, _ in folds]
        self._equations = NormalEquations(rows, targets, [*(gap for _, gap in folds), slice(0, 0)])

    def fit(self, priors: Floats) -> _Candidates:
        """Iterate until the candidates that the folds prefer have converged, or gain no more."""
        n_sets, n_targets, n_columns = self._equations.covariances.shape
        priors = np.broadcast_to(priors, (n_sets, priors.shape[-3], n_targets, n_columns))
        path = RidgePath(self._equations, priors, self._penalties)
        tuned, n_steps, before = len(self._penalties) > 1, 0, np.full(n_targets, np.inf)
        while True:
            path.iterate(n_steps or _FIRST_STEPS)
            n_steps += n_steps or _FIRST_STEPS
            weights, errors = path.solve()
            losses = self._losses(weights)
            least = losses.mean(axis=3).min(axis=(0, 2))
            error = np.einsum("ptk,ptk->t", _shares(losses), errors[-1])
            stalled = tuned & (least >= (1 - _MIN_GAIN) * before)
            converged = error <= (_TOLERANCE if tuned else _FIXED_TOLERANCE)
            if (converged | stalled).all() or n_steps >= _MAX_STEPS:
                return _Candidates(weights, losses)
            before = least

    def gains(self, weights: Floats) -> Floats:
        """Return each target's factor on (n_sets, n_targets, n_columns) weights.

        A correlation says nothing of the gain. The factor stays as near one as the 90 % interval
        of the held-out slope allows, so an output without signal goes flat as evidence grows.
        """
        outputs, targets = np.empty((2, *self._targets.T.shape))
        for fold, test in enumerate(self._tests):
            rows = self._rows[test] - self._equations.row_means[fold]
            outputs[:, test] = weights[fold] @ rows.T
            targets[:, test] = (self._targets[test] - self._equations.target_means[fold]).T
        inverse = reciprocal(np.sum(outputs**2, axis=1))
        slopes = np.sum(outputs * targets, axis=1) * inverse
        residuals = np.sum((targets - slopes[:, None] * outputs) ** 2, axis=1)
        # Bartlett's effective number of rows, for an output that is as slow as its target.
        memory = np.mean(self._targets[1:] * self._targets[:-1], axis=0) ** 2
        n_independent = np.maximum(len(self._targets) * (1 - memory) / (1 + memory), 1)
        margins = 1.645 * np.sqrt(residuals * inverse / n_independent)
        return np.clip(1, slopes - margins, slopes + margins).clip(0)

    def _losses(self, weights: Floats) -> Floats:
        """Return each block's share of 2 n (1 - r), where r is pooled over the inner folds."""
        found = [self._predicted(fold, each) for fold, each in enumerate(weights[:-1])]
        errors = np.concatenate(found, axis=-1)
        errors -= errors.mean(axis=-1, keepdims=True)
        errors *= reciprocal(errors.std(axis=-1, keepdims=True))
        errors -= self._targets.T[:, None].astype(np.float32)
        n_blocks = _BLOCKS_PER_FOLD * len(found)
        starts = np.unique(np.arange(n_blocks) * errors.shape[-1] // n_blocks)
        return np.add.reduceat(np.square(errors, out=errors), starts, axis=-1)

    def _predicted(self, fold: int, weights: Floats) -> Floats:
        equations, flat = self._equations, weights.reshape(-1, weights.shape[-1])
        predicted = (flat @ self._rows[self._tests[fold]].T).reshape(*weights.shape[:-1], -1)
        offsets = equations.target_means[fold][:, None] - weights @ equations.row_means[fold]
        predicted += offsets[..., None].astype(np.float32)
        if self._bounds is not None:
            predicted.clip(*self._bounds[..., None, None].astype(np.float32), out=predicted)
        return predicted


def _spectra(smoothness: Floats, n_lags: int) -> Floats:
    """Return the prior deviation of each cosine, since those diagonalise the difference penalty."""
    roughness = 2 - 2 * np.cos(np.pi * np.arange(n_lags) / n_lags)
    return (1 + smoothness[:, None] * roughness) ** -0.5


def _adaptive_priors(first: _Candidates, spectra: Floats, deviation: Floats) -> Floats:
    """Return priors that follow each channel's own scale, or its weights in the first fit.

    Every training set takes its own weights, so that the folds can judge these priors too.
    """
    shares = _shares(first.losses)
    pilot = np.einsum("ptk,sptkc->stc", shares, first.weights)
    sizes = np.linalg.norm(pilot.reshape(*pilot.shape[:2], len(deviation), -1), axis=3)
    sizes *= reciprocal(sizes.max(axis=2, keepdims=True))
    relevance = np.stack([np.broadcast_to(deviation, sizes.shape), sizes, sizes**2], axis=1)
    priors = relevance[..., None] * (shares.sum(axis=2).T @ spectra)[:, None]
    return priors.reshape(*priors.shape[:3], -1)


def _baseline_bounds(targets: Floats) -> Floats | None:
    """Return the (2, n_targets) least and greatest outputs: a baseline, or else infinite."""
    low, median, high = np.quantile(targets, [_BASELINE_TAIL, 0.5, 1 - _BASELINE_TAIL], axis=0)
    resting = abs(np.array([low, high]) - median) < _BASELINE_SHARE * (high - low)
    return np.where(resting, [low, high], [[-np.inf], [np.inf]]) if resting.any() else None


def _outlier_limits(frames: Floats) -> list[Floats]:
    """Return (2, n_channels, 1) limits if outliers hold much of the variance, and else nothing."""
    newest = frames[:, :, -1].astype(np.float64)
    low, median, high = np.quantile(newest, [_TAIL, 0.5, 1 - _TAIL], axis=0)
    limits = median + _REACH * (np.array([low, high]) - median)
    variances = newest.var(axis=0)
    lost = (variances - newest.clip(*limits).var(axis=0)) * reciprocal(variances)
    return [limits[..., None]] if lost.mean() > _MIN_OUTLIER_SHARE else []


def _shares(losses: Floats) -> Floats:
    """Return how often each candidate has the least loss, in a Bayesian bootstrap of the blocks."""
    n_priors, n_targets, n_penalties, n_blocks = losses.shape
    resamples = random_stream(0, "blocks").exponential(size=(n_blocks, _N_RESAMPLES))
    by_target = losses.swapaxes(0, 1).reshape(n_targets, -1, n_blocks)
    winners = (by_target @ resamples).argmin(axis=1)
    wins = np.array([np.bincount(each, minlength=n_priors * n_penalties) for each in winners])
    return wins.reshape(n_targets, n_priors, n_penalties).swapaxes(0, 1) / _N_RESAMPLES
