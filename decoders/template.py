"""Template matching, after Branco et al. (2017)."""

import numpy as np
from scipy import sparse

from bci.core.arrays import Floats, Indices
from bci.core.scratch import is_large, map_rows, row_blocks
from bci.tasks.examples import Fold, FoldTrials
from decoders.base import TrialClassifier
from decoders.tuning import calibrate

_TINY = 1e-300
# Measured: how much quicker a product is in BLAS than in a sparse sum.
_GRAM_SPEEDUP = 12


def _centred_rows(trials: Floats) -> Floats:
    rows = trials.reshape(len(trials), -1).astype(np.float64)
    rows -= rows.mean(axis=1, keepdims=True)
    return rows


def _norms(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows)) + _TINY


def _weighted_sums(weights: Floats, trials: Floats) -> Floats:
    """Return `weights` times the flattened trials, at the precision of the weights."""
    sums = np.zeros((len(weights), trials[0].size), weights.dtype)
    for some in row_blocks(trials):
        sums += weights[:, some] @ trials[some].reshape(-1, sums.shape[1])
    return sums


def _held_out_correlations(
    rows: Floats, codes: Indices, templates: Floats, counts: Indices
) -> Floats:
    """Correlate each training trial with the templates, leaving it out of its own class's."""
    own = np.arange(len(rows)), codes
    correlations = rows @ templates.T / _norms(templates)
    others = templates[codes] * counts[codes, None] - rows
    correlations[own] = np.einsum("ij,ij->i", rows, others) / _norms(others)
    return correlations / _norms(rows)[:, None]


def _template_products(
    rows: Floats, averaging: Floats, tests: list[Indices]
) -> tuple[Floats, list[Floats]]:
    """Return each fold's squared template lengths, and its test rows' products with the templates.

    `averaging` is (n_folds, n_classes, n_rows), and makes the templates from the rows.
    """
    stacked = averaging.reshape(-1, len(rows)).astype(rows.dtype)
    # The Gram matrix is cheaper than summing the templates, unless the rows are many.
    if len(rows) ** 2 < _GRAM_SPEEDUP * np.count_nonzero(stacked) and not is_large(rows):
        products = (stacked @ (rows @ rows.T)).reshape(averaging.shape)
        return np.sum(products * averaging, axis=2), [
            x.T[test] for x, test in zip(products, tests, strict=True)
        ]
    sums = _weighted_sums(stacked, rows) if is_large(rows) else sparse.csr_array(stacked) @ rows
    templates = sums.reshape(*averaging.shape[:2], -1)
    tested = [
        np.concatenate([rows[test[some]] @ each.T for some in row_blocks(test, rows)])
        for each, test in zip(templates, tests, strict=True)
    ]
    return np.einsum("fkd,fkd->fk", templates, templates), tested


class TemplateMatcher(TrialClassifier):
    """The class whose mean channels-by-time pattern has the highest Pearson correlation wins.

    Probabilities are a softmax of the correlations, with its sharpness fitted to the training
    trials, each held out of its own template.

    Attributes:
        templates_: (n_classes, n_channels, n_times) class means.
        sharpness_: The factor on the correlations.
    """

    def _fit(self, trials: Floats, codes: Indices) -> None:
        counts = np.bincount(codes)
        means = _weighted_sums(np.eye(len(counts))[:, codes], trials) / counts[:, None]
        self.templates_ = means.reshape(-1, *trials.shape[1:])
        templates = _centred_rows(means)
        held_out = np.concatenate(
            [
                _held_out_correlations(_centred_rows(trials[some]), codes[some], templates, counts)
                for some in row_blocks(trials)
            ]
        )
        self.sharpness_ = float(calibrate(held_out.T[None], codes)[0][0])

    def _scores(self, trials: Floats) -> Floats:
        templates = _centred_rows(self.templates_)

        def correlations(some: Floats) -> Floats:
            rows = _centred_rows(some)
            return rows @ templates.T / _norms(templates) / _norms(rows)[:, None]

        return self.sharpness_ * map_rows(correlations, trials)

    def _fold_scores(self, trials: FoldTrials, codes: Indices, folds: list[Fold]) -> list[Floats]:
        """Return the correlations, from the inner products of the rows."""
        rows, n_times = trials.rows, trials.rows.shape[2]
        # The first row's level moves into the offsets, which keeps precision in float32.
        sums = map_rows(lambda some: some @ np.ones(n_times, rows.dtype), rows).astype(np.float64)
        level = (sums[0] / n_times).astype(rows.dtype)
        offsets = trials.offsets + level.astype(np.float64)
        offsets -= offsets.mean(axis=1, keepdims=True)
        sums -= n_times * level.astype(np.float64)
        # Pearson's r ignores the order of the values, so take them as they lie in memory.
        centred = map_rows(lambda some: some - level[:, None], rows)
        centred = centred.mT if centred.strides[1] < centred.strides[2] else centred
        flat = centred.reshape(len(rows), -1)
        means = sums.sum(axis=1) / np.sqrt(flat.shape[1])
        averaging = np.zeros((len(folds), codes.max() + 1, len(rows)))
        for members, numbers, (train, _) in zip(averaging, trials.index, folds, strict=True):
            members[codes[train], numbers[train]] = 1
        averaging /= averaging.sum(axis=2, keepdims=True)
        tests = [numbers[test] for numbers, (_, test) in zip(trials.index, folds, strict=True)]
        squares, products = _template_products(flat, averaging, tests)
        # The inner product of two centred trials is that of their rows, plus each one's shift.
        shifts = offsets @ sums.T + n_times / 2 * np.sum(offsets**2, axis=1, keepdims=True)
        own_means, own_shifts = averaging @ means, (averaging @ shifts[..., None])[..., 0]
        own_norms = np.sqrt((squares - own_means**2 + 2 * own_shifts).clip(0))
        lengths = map_rows(lambda some: np.einsum("ij,ij->i", some, some), flat)
        norms = np.sqrt((lengths - means**2 + 2 * shifts).clip(0))
        sizes = [len(test) for test in tests]
        k, test = np.repeat(np.arange(len(tests)), sizes), np.concatenate(tests)
        inner = np.concatenate(products) - means[test, None] * own_means[k] + shifts[k, test, None]
        correlations = (inner + own_shifts[k]) / (norms[k, test, None] * own_norms[k] + _TINY)
        return np.split(correlations, np.cumsum(sizes[:-1], dtype=int))
