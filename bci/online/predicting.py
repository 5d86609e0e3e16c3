"""A decoder's probabilities for one window at a time, which is how they are needed live."""

from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.dsp.jit import kernel

# Finding the weights costs the square of a window's size.
_MAX_LINEAR_VALUES = 1 << 14
_PROBE_VALUES = 1 << 20
_LOG_TOLERANCE = 1e-8


def class_probabilities(decoder: Any, windows: Floats, n_classes: int) -> Floats:
    """Return (n_windows, n_classes). A decoder without probabilities is taken as certain."""
    if hasattr(decoder, "predict_proba"):
        return np.asarray(decoder.predict_proba(windows), np.float64)
    return np.eye(n_classes)[np.asarray(decoder.predict(windows), int)]


@kernel
def _softmax_of_linear(window: Floats, weights: Floats, offsets: Floats) -> Floats:
    scores = offsets.copy()
    for at, value in enumerate(window.reshape(-1)):
        for code in range(len(scores)):
            scores[code] += weights[at, code] * value
    scores = np.exp(scores - scores.max())
    return scores / scores.sum()


class Predictor:
    """Calls the decoder; or, where that is a softmax of a linear map, applies the map itself.

    On one window, a scikit-learn estimator spends more time on its checks than LSL does on a hop.
    The map is read off the decoder's own answers, and is used only if it gives them back for every
    one of the (n_windows, n_features, n_times) `examples`.
    """

    def __init__(self, decoder: Any, examples: Floats, n_classes: int) -> None:
        self._decoder, self._n_classes, self._shape = decoder, n_classes, examples.shape[1:]
        with np.errstate(all="ignore"):
            self._linear = self._linear_form(examples.reshape(len(examples), -1).astype(float))

    def __call__(self, window: Floats) -> Floats:
        """Return each class's probability for a C-ordered (n_features, n_times) window."""
        if self._linear is not None:
            return _softmax_of_linear(window, *self._linear)
        return class_probabilities(self._decoder, window[None], self._n_classes)[0]

    def _log_odds(self, rows: Floats) -> Floats:
        windows = rows.reshape(-1, *self._shape)
        logs = np.log(class_probabilities(self._decoder, windows, self._n_classes))
        return logs - logs[:, :1]

    def _linear_form(self, rows: Floats) -> tuple[Floats, Floats] | None:
        n_values = rows.shape[1]
        if n_values > _MAX_LINEAR_VALUES or not hasattr(self._decoder, "predict_proba"):
            return None
        first, last, between = self._log_odds(np.array([rows[0], rows[-1], rows[[0, -1]].mean(0)]))
        if not abs(first + last - 2 * between).max() < _LOG_TOLERANCE:
            return None
        offsets = self._log_odds(np.zeros((1, n_values)))[0]
        step = _PROBE_VALUES // n_values
        probes = (np.eye(min(step, n_values - at), n_values, at) for at in range(0, n_values, step))
        weights = np.ascontiguousarray(np.concatenate(list(map(self._log_odds, probes))) - offsets)
        if not abs(rows @ weights + offsets - self._log_odds(rows)).max() < _LOG_TOLERANCE:
            return None
        return weights, offsets
