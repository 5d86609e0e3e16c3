"""Template matching, after Branco et al. (2017)."""

import numpy as np
from scipy import sparse

from bci.core.arrays import Floats, Indices
from bci.tasks.examples import Fold, FoldTrials
from decoders.base import TrialClassifier, class_means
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


def _held_out_correlations(rows: Floats, codes: Indices, templates: Floats) -> Floats:
    """Correlate each training trial with the templates, leaving it out of its own class's."""
    own = np.arange(len(rows)), codes
    correlations = rows @ templates.T / _norms(templates)
    others = templates[codes] * np.bincount(codes)[codes, None] - rows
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
    if len(rows) ** 2 < _GRAM_SPEEDUP * np.count_nonzero(stacked):
        products = (stacked @ (rows @ rows.T)).reshape(averaging.shape)
        return np.sum(products * averaging, axis=2), [
            x.T[test] for x, test in zip(products, tests, strict=True)
        ]
    templates = (sparse.csr_array(stacked) @ rows).reshape(*averaging.shape[:2], -1)
    tested = [rows[test] @ each.T for each, test in zip(templates, tests, strict=True)]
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
        flat = trials.reshape(len(trials), -1).astype(np.float64)
        means = class_means(flat, codes, len(self.classes_))
        self.templates_ = means.reshape(-1, *trials.shape[1:])
        held_out = _held_out_correlations(_centred_rows(trials), codes, _centred_rows(means))
        self.sharpness_ = float(calibrate(held_out.T[None], codes)[0][0])

    def _scores(self, trials: Floats) -> Floats:
        rows, templates = _centred_rows(trials), _centred_rows(self.templates_)
        return self.sharpness_ * (rows @ templates.T / _norms(templates) / _norms(rows)[:, None])

    def _fold_scores(self, trials: FoldTrials, codes: Indices, folds: list[Fold]) -> list[Floats]:
        """Return the correlations, from the inner products of the rows."""
        rows, n_times = trials.rows, trials.rows.shape[2]
        # The first row's level moves into the offsets, which keeps precision in float32.
        sums = (rows @ np.ones(n_times, rows.dtype)).astype(np.float64)
        level = (sums[0] / n_times).astype(rows.dtype)
        offsets = trials.offsets + level.astype(np.float64)
        offsets -= offsets.mean(axis=1, keepdims=True)
        sums -= n_times * level.astype(np.float64)
        # Pearson's r ignores the order of the values, so take them as they lie in memory.
        centred = rows - level[:, None]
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
        norms = np.sqrt((np.einsum("ij,ij->i", flat, flat) - means**2 + 2 * shifts).clip(0))
        return [
            (products[k] - means[test, None] * own_means[k] + shifts[k, test, None] + own_shifts[k])
            / (norms[k, test, None] * own_norms[k] + _TINY)
            for k, test in enumerate(tests)
        ]
