"""Tuning and calibration inside the training trials, on blocks that keep neighbours together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bci.core.arrays import Floats, Indices
from bci.core.errors import require_choice, require_count, require_number
from bci.tasks.accuracy import balancing_weights
from bci.tasks.examples import Fold

_TRIALS_PER_GAP = 50
_MIN_KEPT_SHARE = 0.4
# Against scores of unit spread: from no confidence to near certainty.
_LOG_SHARPNESS_RANGE = (-5.0, 5.0)
_N_BISECTIONS = 10


class Verdict(NamedTuple):
    """For each candidate, its share of the final model and the factor that calibrates it."""

    shares: Floats
    sharpness: Floats


def auto_or_number(name: str, value: object, grid: Floats) -> Floats:
    """Return the values to try: `grid` for `auto`, or the one positive number given."""
    if isinstance(value, str):
        require_choice(name, value, ["auto"])
        return grid
    return np.array([require_number(name, value, above=0)])


def inner_folds(codes: Indices, n_folds: int, gap: int | None) -> list[Fold]:
    """Hold out consecutive blocks, and train on what lies more than `gap` trials from them.

    Where a block would take most of a class, as when trials are sorted by label, each class is
    cut into blocks of its own. The gap is by default a fiftieth of what is cut. A fold that leaves
    a class nothing to learn from is left out, so very few trials may give no fold.
    """
    require_count("n_inner_folds", n_folds, minimum=2)
    n_trials, counts = len(codes), np.bincount(codes)
    n_folds = min(n_folds, n_trials)
    blocks, n_cut = np.arange(n_trials) * n_folds // n_trials, n_trials
    taken = np.bincount(blocks * len(counts) + codes, minlength=n_folds * len(counts))
    if (taken.reshape(n_folds, -1) > (1 - _MIN_KEPT_SHARE) * counts).any():
        for code, count in enumerate(counts):
            blocks[codes == code] = np.arange(count) * n_folds // count if count > 1 else -1
        n_cut = int(counts.max())
    gap = n_cut // _TRIALS_PER_GAP if gap is None else require_count("gap", gap, minimum=0)
    folds: list[Fold] = []
    for block in range(n_folds):
        test = blocks == block
        train = ~ndimage.maximum_filter1d(test, 2 * min(gap, n_trials) + 1, mode="constant")
        if test.any() and np.bincount(codes[train], minlength=len(counts)).all():
            folds.append((np.flatnonzero(train), np.flatnonzero(test)))
    return folds


def calibrate(scores: Floats, codes: Indices) -> tuple[Floats, Floats]:
    """Return the factor whose softmax best predicts the labels, and the summed log loss there.

    `scores` is (n_candidates, n_classes, n_trials), held out. Every class counts alike.
    """
    n_trials = scores.shape[2]
    weights = balancing_weights(codes)
    spread = np.sqrt(scores.var(axis=1).mean(axis=1))
    spread[spread == 0] = 1
    scores = (scores - scores.max(axis=1, keepdims=True)) / spread[:, None, None]
    # One imagined trial of no known class keeps a perfect record from claiming certainty.
    true = scores[:, codes, np.arange(n_trials)]
    wanted = (n_trials * true + scores.mean(axis=1)) @ weights / (n_trials + 1)
    low, high = _LOG_SHARPNESS_RANGE
    sharpness = np.full(len(scores), np.exp((low + high) / 2))
    # The loss is convex in the factor, so the sign of its slope says which way to go.
    for step in (high - low) / 2.0 ** np.arange(2, _N_BISECTIONS + 2):
        odds = np.exp(sharpness[:, None, None] * scores)
        expected = (odds * scores).sum(axis=1) / odds.sum(axis=1) @ weights
        sharpness *= np.exp(np.where(expected < wanted, step, -step))
    normaliser = np.log(np.exp(sharpness[:, None, None] * scores).sum(axis=1)) @ weights
    return sharpness / spread, n_trials * (normaliser - sharpness * wanted)


def judge(
    held_out: Callable[[Indices, Indices], Floats],
    codes: Indices,
    folds: list[Fold],
    n_candidates: int,
) -> Verdict:
    """Weigh candidates by the likelihood of the labels that they did not see.

    `held_out(train, test)` gives (n_candidates, n_classes, n_test) scores. Without folds all
    candidates count alike.
    """
    if not folds:
        return Verdict(np.full(n_candidates, 1 / n_candidates), np.ones(n_candidates))
    scores = np.concatenate([held_out(train, test) for train, test in folds], axis=2)
    sharpness, loss = calibrate(scores, codes[np.concatenate([test for _, test in folds])])
    likelihood = np.exp(loss.min() - loss)
    return Verdict(likelihood / likelihood.sum(), sharpness)
