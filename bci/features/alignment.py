"""An automatic variant of the gamma-slope marker of Branco et al. (2017), and when it is needed.

Nothing here sees a label. `in_training` is (n_folds, n_trials), one for a fold's training trials
and zero otherwise.
"""

import numpy as np
from scipy import special

from bci.core.arrays import Floats, Indices, Mask

# At this split-half correlation, the marker of all channels is two thirds true latency.
_MIN_RELIABILITY = 0.5
# A trial's own rest must remove this share of the variance, since it also adds noise.
_MIN_DRIFT_SHARE = 0.1


def responsive_channels(rises_db: Floats, in_training: Floats, p_value: float = 0.05) -> Mask:
    """Return, for each fold, the channels whose rise over rest passes a one-sided t-test.

    Args:
        rises_db: (n_trials, n_channels) task minus rest.
        in_training: (n_folds, n_trials), one for a fold's training trials and zero otherwise.
        p_value: The level of the test.
    """
    rises_db = rises_db.astype(np.float64)
    counts = in_training.sum(axis=1, keepdims=True)
    means = in_training @ rises_db / counts
    variances = (in_training @ rises_db**2 - counts * means**2) / np.maximum(counts - 1, 1)
    critical = special.stdtrit(np.maximum(counts - 1, 1), 1 - p_value)
    return means > critical * np.sqrt(np.maximum(variances, 0) / counts)


def gamma_slope_markers(
    traces_db: Floats, plateaus_db: Floats, candidates: Indices, rise_frames: float
) -> Indices:
    """Return the frame at the midpoint of the rising segment that fits each trace best.

    The segment climbs from rest to the plateau in `rise_frames`, and is flat on both sides so that
    a chance crossing cannot fit.

    Args:
        traces_db: (n_folds, n_trials, n_frames) mean power over rest of the responsive channels.
        plateaus_db: (n_folds,) the height of the segment.
        candidates: The frames at which the midpoint may lie.
        rise_frames: The length of the segment.
    """
    frames = np.arange(traces_db.shape[-1])
    shapes = np.clip((frames[:, None] - candidates) / rise_frames + 0.5, 0, 1).astype(np.float32)
    # Least squares, without the trace's own energy, which is the same at every position.
    fits = (traces_db.reshape(-1, len(frames)) @ shapes).reshape(*traces_db.shape[:2], -1)
    fits -= (plateaus_db[:, None, None] / 2 * np.sum(shapes**2, axis=0)).astype(np.float32)
    return candidates[fits.argmax(axis=-1)]


def trial_markers(
    in_training: Floats,
    rises_db: Floats,
    traces_db: Floats,
    candidates: Indices,
    rise_frames: float,
) -> Indices:
    """Return (n_folds, n_trials) markers, from (n_trials, n_frames, n_channels) power over rest."""
    chosen = responsive_channels(rises_db, in_training)
    return _markers(chosen, in_training, rises_db, traces_db, candidates, rise_frames)


def has_jitter(
    in_training: Floats,
    rises_db: Floats,
    traces_db: Floats,
    candidates: Indices,
    rise_frames: float,
    n_smoothed: int,
) -> Mask:
    """Return the folds whose trials differ in latency, measurably and by over half the smoothing.

    Two halves of the responsive channels each give a marker. What they share is the latency.
    """
    chosen = responsive_channels(rises_db, in_training)
    # Split by position and not alternately, since neighbours share their noise.
    early = 2 * chosen.cumsum(axis=1) <= chosen.sum(axis=1, keepdims=True)
    stride = max(1, n_smoothed // 3)  # Smoothed frames repeat each other.
    fit = traces_db[:, ::stride], np.unique(candidates // stride), rise_frames / stride
    first, second = (
        stride * _markers(chosen & half, in_training, rises_db, *fit) for half in (early, ~early)
    )
    shares = in_training / in_training.sum(axis=1, keepdims=True)
    first, second = (x - np.sum(shares * x, axis=1, keepdims=True) for x in (first, second))
    shared, a, b = (np.sum(shares * x, axis=1) for x in (first * second, first**2, second**2))
    return (shared > _MIN_RELIABILITY * np.sqrt(a * b)) & (shared > max(n_smoothed / 2, 1) ** 2)


def has_drift(in_training: Floats, rises: Floats, rests: Floats) -> Mask:
    """Return the folds whose trials vary less over their own rest than over a common one.

    `rises` and `rests` are (n_trials, n_channels). The median channel decides.
    """
    shares = in_training / in_training.sum(axis=1, keepdims=True)

    def variances(values: Floats) -> Floats:
        # Decoders can ignore a change that all channels share.
        values = values.astype(np.float64) - values.mean(axis=1, keepdims=True)
        return shares @ values**2 - (shares @ values) ** 2

    ratios = variances(rises) / (variances(rises + rests) + 1e-30)
    return np.median(ratios, axis=1) < 1 - _MIN_DRIFT_SHARE


def _markers(
    chosen: Mask,
    in_training: Floats,
    rises_db: Floats,
    traces_db: Floats,
    candidates: Indices,
    rise_frames: float,
) -> Indices:
    """Fit the mean of each fold's chosen channels. With none, every trial gets the same marker."""
    weights = chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)
    mean_rises_db = in_training @ rises_db / in_training.sum(axis=1, keepdims=True)
    means_db = weights.astype(np.float32) @ traces_db.reshape(-1, traces_db.shape[2]).T
    plateaus_db = np.sum(weights * mean_rises_db, axis=1)
    markers = gamma_slope_markers(
        means_db.reshape(*in_training.shape, -1), plateaus_db, candidates, rise_frames
    )
    return np.where(chosen.any(axis=1, keepdims=True), markers, int(candidates.mean()))
