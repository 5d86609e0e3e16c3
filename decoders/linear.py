"""What the linear decoders share: scaling, and logistic regression along a path of penalties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.scratch import map_rows
from bci.dsp.jit import kernel
from bci.tasks.accuracy import balancing_weights
from bci.tasks.examples import Fold
from decoders.tuning import judge

PENALTIES = np.geomspace(0.3, 3e-4, 4)
"""Against the mean log loss, on rows whose mean squared length is one."""

_MAX_SPREAD_RATIO = 3
_TOLERANCE = 1e-3
_MAX_STEPS = 2000


class Candidates(NamedTuple):
    """Linear models: (n_candidates, n_classes, n_features) weights, and their intercepts."""

    weights: Floats
    intercepts: Floats


class Axes:
    """Rows, centred and scaled to a mean squared length of one, on their principal axes.

    A ridge penalty does not notice the rotation, and no more axes are left than there are rows.
    """

    def __init__(self, rows: Floats, weights: Floats) -> None:
        self._centre = weights @ rows
        centred = rows - self._centre
        root = np.sqrt(weights)[:, None]
        weighted = centred * root
        wide = rows.shape[1] > len(rows)
        variances, vectors = np.linalg.eigh(
            weighted @ weighted.T if wide else weighted.T @ weighted
        )
        kept = variances > 1e-10 * variances[-1] + 1e-24 * (self._centre @ self._centre)
        variances, vectors = variances[kept], vectors[:, kept]
        total = variances.sum() or 1.0
        self.variances = variances / total
        if wide:
            self.rows = np.ascontiguousarray(vectors * np.sqrt(self.variances) / root)
            self._back = [(vectors / np.sqrt(variances * total)).T, weighted]
        else:
            self._back = [vectors.T / np.sqrt(total)]
            self.rows = centred @ self._back[0].T

    def restore(self, weights: Floats, intercepts: Floats) -> Candidates:
        """Return models on these axes as models on the rows that were given."""
        flat = weights.reshape(intercepts.size, -1)
        for factor in self._back:
            flat = flat @ factor
        weights = flat.reshape(*intercepts.shape, -1)
        return Candidates(weights, intercepts - weights @ self._centre)


def cosine_basis(n_times: int, n_terms: int) -> Floats:
    """Return (n_times, at most n_terms) orthonormal cosines, the slowest first."""
    basis = np.cos(
        np.outer(np.arange(n_times) + 0.5, np.arange(n_times)[:n_terms]) * np.pi / n_times
    )
    return basis / np.linalg.norm(basis, axis=0)


def linear_scores(trials: Floats, weights: Floats, intercepts: Floats) -> Floats:
    """Return (n_trials, n_models) scores, given weights that are each shaped like a trial."""
    columns = weights.reshape(len(weights), -1).T
    return map_rows(lambda some: some.reshape(len(some), -1) @ columns + intercepts, trials)


def channel_scales(trials: Floats) -> Floats:
    """Return each channel's factor: one over the median deviation from trial to trial.

    Channels that respond also vary most, so standardising each would play them down. Only one far
    from the median, as in another unit, is brought nearer to it. A constant one gets zero.
    """
    spread = np.sqrt(trials.var(axis=0, dtype=np.float64).mean(axis=1))
    varies = spread > 1e-10 * abs(trials[0]).max(axis=1)
    scales = np.zeros_like(spread)
    if varies.any():
        ratios = spread[varies] / np.median(spread[varies])
        scales[varies] = ratios.clip(1 / _MAX_SPREAD_RATIO, _MAX_SPREAD_RATIO) / spread[varies]
    return scales


def logistic_path(
    rows: Floats,
    codes: Indices,
    penalties: Floats,
    class_covariance: Floats | None = None,
    tolerance: float = _TOLERANCE,
) -> Candidates:
    """Fit a multinomial logistic regression for each ridge penalty. Every class counts alike.

    With a class covariance K, a feature's weights w cost w' K⁻¹ w in place of w' w.
    """
    weights = balancing_weights(codes)
    axes = Axes(rows, weights)
    design = np.column_stack([axes.rows, np.ones(len(rows))])
    eigenvalues, eigenvectors = np.linalg.eigh(
        np.eye(codes.max() + 1) if class_covariance is None else class_covariance
    )
    variances, eigenvectors = np.append(axes.variances, 1), np.ascontiguousarray(eigenvectors)
    costs = penalties[:, None] / eigenvalues
    solved = eigenvectors @ _descend(
        design, variances, eigenvectors, codes, weights, costs, tolerance
    )
    return axes.restore(solved[:, :, :-1], solved[:, :, -1])


def blend(
    fit: Callable[[Indices], Candidates], rows: Floats, codes: Indices, folds: list[Fold]
) -> tuple[Floats, Floats]:
    """Return the weights and intercepts of the candidates' mean, as the folds weigh them.

    `fit` is given the numbers of the rows that it may learn from.
    """

    def held_out(train: Indices, test: Indices) -> Floats:
        weights, intercepts = fit(train)
        return weights @ rows[test].T + intercepts[..., None]

    weights, intercepts = fit(np.arange(len(rows)))
    verdict = judge(held_out, codes, folds, len(weights))
    factors = verdict.shares * verdict.sharpness
    return np.tensordot(factors, weights, 1), factors @ intercepts


@kernel
def _descend(
    design: Floats,
    variances: Floats,
    eigenvectors: Floats,
    codes: Indices,
    weights: Floats,
    penalties: Floats,
    tolerance: float,
) -> Floats:
    """Nesterov's descent under Böhning's bound on the curvature, which these axes make diagonal.

    The last column is the intercept, and `eigenvectors` maps outputs to classes. Each row of
    `penalties` has one for every output, and starts from the solution before it.
    """
    n_rows, n_axes = design.shape
    n_classes = codes.max() + 1
    solved = np.empty((len(penalties), n_classes, n_axes))
    now, ahead = np.zeros((n_classes, n_axes)), np.zeros((n_classes, n_axes))
    for at in range(len(penalties)):
        n_run, momentum = 0, 0.0
        for _ in range(_MAX_STEPS):
            errors = np.dot(design, np.dot(eigenvectors, ahead).T)
            for row in range(n_rows):
                top, total = -np.inf, 0.0
                for k in range(n_classes):
                    top = max(top, errors[row, k])
                for k in range(n_classes):
                    errors[row, k] = np.exp(errors[row, k] - top)
                    total += errors[row, k]
                for k in range(n_classes):
                    errors[row, k] *= weights[row] / total
                errors[row, codes[row]] -= weights[row]
            slopes = np.dot(eigenvectors.T, np.dot(errors.T, design))
            uphill = steepness = size = 0.0
            for k in range(n_classes):
                for axis in range(n_axes):
                    penalty = penalties[at, k] if axis < n_axes - 1 else 0.0
                    slope = slopes[k, axis] + penalty * ahead[k, axis]
                    curvature = variances[axis] / 2 + penalty
                    new = ahead[k, axis] - slope / curvature
                    uphill += slope * (new - now[k, axis])
                    steepness += slope * slope / curvature
                    size += curvature * new * new
                    ahead[k, axis] = new + momentum * (new - now[k, axis])
                    now[k, axis] = new
                    solved[at, k, axis] = new
            if steepness <= tolerance**2 * size:
                break
            n_run = 0 if uphill > 0 else n_run + 1
            momentum = n_run / (n_run + 3)
    return solved
