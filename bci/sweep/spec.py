"""The spec: the harshest level at which accuracy is within a tolerance of clean."""

import math
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.tasks.accuracy import BalancedAccuracy, balancing_weights
from bci.tasks.examples import Examples

_N_RESAMPLES = 2000
# Between levels further apart than this factor, the curve may bend anywhere.
_COARSE_STEP = 2.5


class Spec(NamedTuple):
    """A level and its 95 % interval, or the reason for none. A bound past the sweep is None."""

    level: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    reason: str | None = None


def last_crossing(levels: Floats, losses: Floats, tolerance: float) -> float:
    """Return where the loss passes the tolerance for good, interpolated on a log axis.

    An earlier dip, which one trial can cause, does not count. The answer is 0 if no level is
    within the tolerance, and infinity if the highest is.
    """
    within = np.flatnonzero(losses <= tolerance + 1e-12)
    if not len(within):
        return 0.0
    after = int(within[-1]) + 1
    if after == len(levels):
        return math.inf
    share = (tolerance - losses[after - 1]) / (losses[after] - losses[after - 1])
    return float(levels[after - 1] * (levels[after] / levels[after - 1]) ** share)


def find_spec(
    levels: Floats,
    clean: Indices,
    noisy: Indices,
    examples: Examples,
    tolerance: float,
    rng: np.random.Generator,
) -> Spec:
    """Find the spec, and its interval by resampling both groups and draws.

    Args:
        levels: Rising, and above zero.
        clean: (n_examples,) the predictions with nothing added.
        noisy: (n_draws, n_levels, n_examples) the same at each level.
        examples: Their labels and groups.
        tolerance: The loss allowed, from 0 to 1.
        rng: For the resampling.
    """
    chance = 1 / len(examples.classes)
    if (base := BalancedAccuracy().score(clean, examples)).ci_low <= chance:
        return Spec(
            reason=f"clean accuracy is not shown to be above chance, since its interval reaches "
            f"down to {100 * base.ci_low:.0f} % and chance is {100 * chance:.0f} %"
        )
    lost = (clean == examples.labels).astype(np.float32) - (noisy == examples.labels)
    losses = lost.mean(axis=0, dtype=np.float64) @ balancing_weights(examples.labels)
    level = last_crossing(levels, losses, tolerance)
    if level == math.inf:
        return Spec(
            reason="accuracy is still within the tolerance at the harshest level, so go further"
        )
    if level == 0:
        return Spec(reason="accuracy has already fallen at the mildest level, so sweep milder ones")

    weights = _resampled_weights(examples, rng)
    shares = rng.multinomial(len(lost), np.full(len(lost), 1 / len(lost)), len(weights)) / len(lost)
    curves = sum(
        share[:, None] * (weights @ draw.T) for share, draw in zip(shares.T, lost, strict=True)
    )
    found = np.sort([last_crossing(levels, curve, tolerance) for curve in np.asarray(curves)])
    low, high = found[int(0.025 * len(found))], found[int(0.975 * len(found))]
    return Spec(
        level,
        _known_to(levels, min(float(low), level))[0] if low > 0 else None,
        _known_to(levels, max(float(high), level))[1] if high < math.inf else None,
    )


def _known_to(levels: Floats, crossing: float) -> tuple[float, float]:
    """Return the crossing twice, or the levels around it where they are too far apart to trust."""
    after = min(int(np.searchsorted(levels, crossing, "right")), len(levels) - 1)
    below, above = float(levels[after - 1]), float(levels[after])
    return (below, above) if above > _COARSE_STEP * below else (crossing, crossing)


def _resampled_weights(examples: Examples, rng: np.random.Generator) -> Floats:
    """Return balancing weights for each resample of the groups, within their classes.

    Drawing one group fewer than there are undoes the bootstrap's narrowness for few groups (Rao
    and Wu, 1988).
    """
    holds = np.zeros((examples.n_groups, len(examples.classes)), bool)
    holds[examples.groups, examples.labels] = True
    strata: Indices = np.unique(holds, axis=0, return_inverse=True)[1].ravel()
    counts = np.ones((_N_RESAMPLES, examples.n_groups), np.float32)
    for stratum in range(strata.max() + 1):
        members = np.flatnonzero(strata == stratum)
        if (n := len(members)) > 1:
            counts[:, members] = (
                rng.multinomial(n - 1, np.full(n, 1 / n), _N_RESAMPLES) * n / (n - 1)
            )
    weights = counts[:, examples.groups]
    for code in range(len(examples.classes)):
        own = examples.labels == code
        weights[:, own] /= len(examples.classes) * weights[:, own].sum(axis=1, keepdims=True)
    return weights
