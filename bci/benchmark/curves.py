"""Accuracy with fewer trials, fewer electrodes or less time, on the same test examples."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bci.benchmark.electrodes import separation
from bci.benchmark.fitting import Fitter
from bci.benchmark.layout import Layout
from bci.benchmark.trials import PerFold, Trials
from bci.core.arrays import Floats, Indices
from bci.core.seeding import random_stream
from bci.tasks.examples import Fold

Point = tuple[dict[str, Any], Callable[[], Indices]]
"""Where a point lies on its curve, and a function that predicts the tested examples there."""

_TRAINING_SHARES = (0.25, 0.5, 0.75, 1.0)
_N_TIMES = 5
_MIN_GROUPS = 2


def curve_points(name: str, fitter: Fitter, trials: Trials, seed: int) -> Iterator[Point]:
    """Yield the points of the curve `trials`, `electrodes` or `time`."""
    if name == "trials":
        return _fewer_trials(fitter, trials, seed)
    return _fewer_electrodes(fitter, trials) if name == "electrodes" else _sooner(fitter, trials)


def _predictor(
    fitter: Fitter,
    per_fold: PerFold,
    folds: list[Fold],
    reduce: Callable[[Floats, Indices], Floats] = lambda trials, train: trials,
) -> Callable[[], Indices]:
    def predict() -> Indices:
        labels = fitter.layout.examples.labels
        predicted = np.zeros_like(labels)
        for trials, fold in zip(per_fold(folds), folds, strict=True):
            predicted[fold[1]] = fitter.predict(reduce(trials, fold[0]), labels, fold)
        return predicted[fitter.layout.tested]

    return predict


def _thinned(layout: Layout, share: float, seed: int) -> list[Fold]:
    """Keep a share of each class's training groups. A larger share holds every smaller one."""
    groups, strata = layout.examples.groups, layout.examples.group_labels()
    strata = np.zeros(layout.examples.n_groups, int) if strata is None else strata
    folds = []
    for number, (train, test) in enumerate(layout.folds):
        order = random_stream(seed, "learning curve", number).permutation(np.unique(groups[train]))
        pools = [order[strata[order] == stratum] for stratum in np.unique(strata)]
        kept = [pool[: max(_MIN_GROUPS, round(share * len(pool)))] for pool in pools]
        folds.append((train[np.isin(groups[train], np.concatenate(kept))], test))
    return folds


def _fewer_trials(fitter: Fitter, trials: Trials, seed: int) -> Iterator[Point]:
    groups, sizes = fitter.layout.examples.groups, set()
    for share in _TRAINING_SHARES:
        folds = _thinned(fitter.layout, share, seed)
        size = float(np.mean([len(np.unique(groups[train])) for train, _ in folds]))
        if size not in sizes:
            sizes.add(size)
            yield {"n_training": size}, _predictor(fitter, trials.per_fold, folds)


def _fewer_electrodes(fitter: Fitter, trials: Trials) -> Iterator[Point]:
    electrodes, labels = trials.electrodes, fitter.layout.examples.labels
    n_used = len(np.unique(electrodes))

    def best(count: int) -> Callable[[Floats, Indices], Floats]:
        def reduce(values: Floats, train: Indices) -> Floats:
            shares = separation(values[train], labels[train], electrodes, electrodes.max() + 1)
            return values[:, np.isin(electrodes, np.argsort(-shares, kind="stable")[:count])]

        return reduce

    counts = [1 << power for power in range(1, n_used.bit_length()) if 1 << power < n_used]
    for count in [*counts, n_used] if counts else []:
        predict = _predictor(fitter, trials.per_fold, fitter.layout.folds, best(count))
        yield {"n_electrodes": count}, predict


def _sooner(fitter: Fitter, trials: Trials) -> Iterator[Point]:
    if (timed := trials.timed()) is None:
        return
    (per_fold, times_s), folds = timed, fitter.layout.folds
    n_times = next(per_fold(folds[:1])).shape[2]

    def until(count: int) -> Callable[[Floats, Indices], Floats]:
        return lambda values, train: values[:, :, :count]

    # The points start at the cue or onset, where the window has one.
    first = 0 if times_s is None or times_s[-1] <= 0 else int(np.searchsorted(times_s, -1e-9))
    counts = np.unique(np.ceil(np.linspace(first, n_times, _N_TIMES + 1)[1:])).astype(int)
    for count in counts.tolist() if n_times > 1 else []:
        time_s = None if times_s is None else round(float(times_s[count - 1]), 6)
        predict = _predictor(fitter, per_fold, folds, until(count))
        yield {"time_s": time_s, "n_columns": count}, predict
