"""Template matching, after Branco et al. (2017)."""

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.dsp.jit import kernel
from decoders.base import TrialClassifier, class_means
from decoders.tuning import calibrate

_TINY = 1e-300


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


@kernel
def _nearest_templates(rows: Floats, codes: Indices, train: Indices, test: Indices) -> Indices:
    sums = np.zeros((codes.max() + 1, rows.shape[1]), rows.dtype)
    for trial in train:
        total, row = sums[codes[trial]], rows[trial]
        for at in range(len(row)):
            total[at] += row[at]
    templates = sums.astype(np.float64)
    for template in templates:
        template -= template.mean()
        template /= np.sqrt(np.sum(template * template)) + _TINY
    return (rows[test].astype(np.float64) @ templates.T).argmax(axis=1)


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

    def _predict_fold(
        self, trials: Floats, codes: Indices, train: Indices, test: Indices
    ) -> Indices:
        """Return what a fit on `train` would predict for `test`, skipping the probabilities."""
        # Pearson's r ignores the order of the values, so take them as they lie in memory.
        in_order = trials.transpose(0, 2, 1) if trials.strides[1] < trials.strides[2] else trials
        return _nearest_templates(in_order.reshape(len(trials), -1), codes, train, test)
