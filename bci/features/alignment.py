"""An automatic variant of the gamma-slope marker of Branco et al. (2017)."""

import numpy as np
from scipy import special

from bci.core.arrays import Floats, Indices, Mask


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
