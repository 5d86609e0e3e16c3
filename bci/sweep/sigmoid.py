"""A sigmoid in log noise, fitted to accuracies: chance + height / (1 + (level / half)^slope).

The counted crossing rests on the few trials that fail first. The fit uses every trial that fails.
"""

from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats

# Fitted: the slopes of simulated sessions, over decoders and participants.
_USUAL_SLOPE, _SLOPE_LOG_SD = 2.6, 0.2
# Fitted: the variance that the fit assumes for one trial's outcome at one level.
_TRIAL_VARIANCE = 0.06
_SLOPES = np.geomspace(0.8, 6, 17)
_N_HALVES = 80


class Sigmoid(NamedTuple):
    """Fitted curves, each parameter with one value a curve."""

    chance: float
    height: Floats
    half: Floats
    slope: Floats

    def accuracy(self, levels: Floats) -> Floats:
        """Return (n_curves, n_levels)."""
        ratios = (levels / self.half[:, None]) ** self.slope[:, None]
        return self.chance + self.height[:, None] / (1 + ratios)

    def level(self, loss: Floats | float) -> Floats:
        """Return where each curve has lost this much: 0 for no loss, infinity for all of it."""
        share = np.clip(loss / self.height, 0, 1)
        with np.errstate(divide="ignore"):
            return self.half * (share / (1 - share)) ** (1 / self.slope)


def fit_sigmoid(levels: Floats, curves: Floats, chance: float, n_trials: int) -> Sigmoid:
    """Fit each row of `curves`: clean accuracy, then that at each level. The first row is the data.

    The estimate is the posterior mean over a grid, with a prior on the slope that fades as trials
    grow. The height is solved by least squares at each grid point.
    """
    log_halves = np.linspace(np.log(levels[0]), np.log(4 * levels[-1]), _N_HALVES)
    log_half, slope = (grid.ravel() for grid in np.meshgrid(log_halves, _SLOPES))
    shapes = 1 / (1 + (np.append(0, levels) / np.exp(log_half)[:, None]) ** slope[:, None])
    shapes = shapes.astype(np.float32)
    norms, products = np.sum(shapes**2, axis=1), (curves - chance).astype(np.float32) @ shapes.T
    heights = np.clip(products / norms, 1e-9, 1 - chance)
    costs = heights * (heights * norms - 2 * products) * (n_trials / _TRIAL_VARIANCE)
    costs += (np.log(slope / _USUAL_SLOPE) / _SLOPE_LOG_SD) ** 2
    # The floor on the exponent spares the time of denormal numbers.
    posterior = np.exp(np.maximum((costs.min(axis=1, keepdims=True) - costs) / 2, -50))
    posterior /= posterior.sum(axis=1, keepdims=True)
    height = np.einsum("ij,ij->i", posterior, heights).astype(np.float64)
    return Sigmoid(chance, height, np.exp(posterior @ log_half), np.exp(posterior @ np.log(slope)))
