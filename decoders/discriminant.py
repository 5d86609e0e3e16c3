"""The linear discriminant behind the LDA decoders, compiled so that a sweep can fit thousands."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.dsp.jit import kernel

LEDOIT_WOLF = -1.0
"""In place of a shrinkage: estimate it."""

# Keeps the covariance invertible when there are fewer trials than features.
_MIN_SHRINKAGE = 1e-6
# Up to this size, plain elimination is quicker than a call to LAPACK.
_MAX_ELIMINATED = 96


@kernel
def centre_classes(rows: Floats, train: Indices, codes: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the class counts, means and residuals of `rows[train]`, labelled by `codes`."""
    counts, n_features = np.zeros(codes.max() + 1), rows.shape[1]
    means, residuals = np.zeros((len(counts), n_features)), np.empty((len(train), n_features))
    for at in range(len(train)):
        counts[codes[at]] += 1
    for at in range(len(train)):
        row, mean, share = rows[train[at]], means[codes[at]], 1 / counts[codes[at]]
        for feature in range(n_features):
            mean[feature] += share * row[feature]
    for at in range(len(train)):
        row, mean, residual = rows[train[at]], means[codes[at]], residuals[at]
        for feature in range(n_features):
            residual[feature] = row[feature] - mean[feature]
    return counts, means, residuals


@kernel
def ledoit_wolf_shrinkage(residuals: Floats, gram: Floats) -> float:
    """Return the intensity of Ledoit and Wolf (2004), given R'R or RR' of the centred rows R."""
    n_rows, n_features = residuals.shape
    squares, trace, fourth = np.dot(gram.ravel(), gram.ravel()) / n_rows**2, 0.0, 0.0
    for at in range(n_rows):
        length = np.dot(residuals[at], residuals[at])
        trace += length / n_rows
        fourth += length**2 / n_rows
    spread, error = squares - trace**2 / n_features, (fourth - squares) / n_rows
    return min(error / spread, 1.0) if spread > 0 and error > 1e-12 * squares else 1.0


@kernel
def gram_matrix(residuals: Floats) -> Floats:
    """Return the smaller of RR' and R'R."""
    if residuals.shape[1] > len(residuals):
        return np.dot(residuals, residuals.T)
    return np.dot(residuals.T, residuals)


@kernel
def _inverse(gram: Floats, weight: float, ridge: float) -> Floats:
    """Invert `weight * gram + ridge * I`. It is positive definite, and so needs no pivoting."""
    matrix, size = weight * gram, len(gram)
    for at in range(size):
        matrix[at, at] += ridge
    if size > _MAX_ELIMINATED:
        return np.ascontiguousarray(np.linalg.inv(matrix))
    pivot = np.empty(size)
    for step in range(size):
        scale, matrix[step, step] = 1 / matrix[step, step], 1
        for column in range(size):
            pivot[column] = matrix[step, column] * scale
        for at in range(size):
            row = matrix[at]
            factor, row[step] = row[step], 0
            for column in range(size):
                row[column] -= factor * pivot[column]
        for column in range(size):
            matrix[step, column] = pivot[column]
    return matrix


@kernel
def solve_discriminants(
    counts: Floats, means: Floats, residuals: Floats, gram: Floats, share: float, ridge: float
) -> tuple[Floats, Floats]:
    """Return (n_classes, n_features) weights and the intercepts, for equal priors.

    The covariance is `share` times the pooled one, plus `ridge` on its diagonal. With more
    features than rows it is inverted in the space of the rows.
    """
    (n_rows, n_features), n_classes = residuals.shape, len(counts)
    centre, targets = np.dot(np.full(n_classes, 1 / n_classes), means), means.copy()
    for code in range(n_classes):
        for feature in range(n_features):
            targets[code, feature] -= centre[feature]
    weight = share / n_rows
    inverse = _inverse(gram, weight, ridge)
    if n_features > n_rows:
        explained = np.dot(np.dot(np.dot(targets, residuals.T), inverse), residuals)
        weights, left, right = (targets - weight * explained) / ridge, inverse, gram
    else:
        weights, left, right = np.dot(targets, inverse), np.dot(residuals, inverse), residuals
    # A mean of n rows lies off by 1/n of a new row's squared distance. Left in, that would count
    # against the smaller classes, and put leave-one-out accuracy below chance.
    new_distance = 0.0
    for at in range(n_rows):
        distance = np.dot(left[at], right[at])
        new_distance += distance / (1 - weight * distance) / max(n_rows - n_classes, 1)
    intercepts = 0.5 * new_distance * (1 / counts - np.mean(1 / counts))
    for code in range(n_classes):
        intercepts[code] -= 0.5 * np.dot(weights[code], means[code]) + 0.5 * np.dot(
            weights[code], centre
        )
    return weights, intercepts


@kernel
def lda_weights(
    rows: Floats, train: Indices, codes: Indices, shrinkage: float
) -> tuple[Floats, Floats]:
    """Return the weights and intercepts that `rows[train]` and its labels `codes` give.

    The pooled within-class covariance S is shrunk toward its diagonal: (1 - a) S + a diag(S).
    """
    counts, means, residuals = centre_classes(rows, train, codes)
    factors = np.zeros(rows.shape[1])
    for at in range(len(train)):
        residual = residuals[at]
        for feature in range(len(factors)):
            factors[feature] += residual[feature] ** 2
    for feature in range(len(factors)):
        low = high = means[0, feature]
        for code in range(len(counts)):
            low, high = min(low, means[code, feature]), max(high, means[code, feature])
        scale, floor = np.sqrt(factors[feature] / len(train)), 1e-12 * max(high, -low)
        # A feature that is constant within classes is scaled by its spread between them, if any.
        scale = scale if scale > floor else high - low
        factors[feature] = 1 / scale if scale > floor else 0.0
    _scale_columns(residuals, factors)
    _scale_columns(means, factors)
    gram = gram_matrix(residuals)
    share = ledoit_wolf_shrinkage(residuals, gram) if shrinkage == LEDOIT_WOLF else shrinkage
    share = max(share, _MIN_SHRINKAGE)
    weights, intercepts = solve_discriminants(counts, means, residuals, gram, 1 - share, share)
    _scale_columns(weights, factors)
    return weights, intercepts


@kernel
def _scale_columns(rows: Floats, factors: Floats) -> None:
    for at in range(len(rows)):
        row = rows[at]
        for feature in range(len(factors)):
            row[feature] *= factors[feature]
