"""Accuracy with fewer trials, fewer electrodes or less time, on the same test examples."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bci.benchmarking.fitting import Fitter
from bci.benchmarking.folds import CrossValidation
from bci.benchmarking.results import Curves, ElectrodesPoint, TimePoint, TrialsPoint
from bci.benchmarking.trials import Trials
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.scratch import map_rows, take_rows
from bci.core.seeding import random_stream
from bci.core.user_code import describe_error
from bci.evaluation.cross_validation import Dataset, FoldPredictor, cross_predict
from bci.evaluation.ranking import best_electrodes, eta_squared
from bci.tasks.examples import Fold, Labels
from bci.tasks.metric import Score

_TRAINING_SHARES = (0.25, 0.5, 0.75, 1.0)
_N_TIMES = 5
_MIN_GROUPS = 2


def measure_curves(
    names: Sequence[str], fitter: Fitter, trials: Trials, seed: int
) -> tuple[Curves, list[str]]:
    """Return the named curves, and a note for each one that lacks a point."""
    cv, errors = fitter.cv, dict[str, str]()

    def score(name: str, data: Dataset, predict: FoldPredictor, folds: list[Fold]) -> Score | None:
        try:
            return cv.score(cross_predict(data, predict, folds).predicted)
        except MemoryError:  # That is the machine's limit, and must not be cached as the decoder's.
            raise
        except Exception as error:  # A decoder may need more trials, rows or columns than these.
            errors.setdefault(name, describe_error(error))
            return None

    def over_trials() -> Iterator[TrialsPoint]:
        for size, folds in _subsampled_folds(cv, seed).items():
            if found := score("trials", trials.dataset, fitter.predict, folds):
                yield TrialsPoint(size, found)

    def over_electrodes() -> Iterator[ElectrodesPoint]:
        n_used = len(np.unique(trials.electrodes))
        counts = [1 << power for power in range(1, n_used.bit_length()) if 1 << power < n_used]
        for count in [*counts, n_used] if counts else []:
            predict = partial(_predict_from_best, fitter, trials.electrodes, count)
            if found := score("electrodes", trials.dataset, predict, cv.folds):
                yield ElectrodesPoint(count, found)

    def over_time() -> Iterator[TimePoint]:
        if trials.causal is None:
            return
        try:
            dataset, times_s = trials.causal()
        except UserError as error:
            errors["time"] = str(error)
            return
        for count, time_s in _decision_times(times_s):
            if found := score("time", dataset, partial(_predict_early, fitter, count), cv.folds):
                yield TimePoint(time_s, count, found)

    curves = Curves(
        list(over_trials()) if "trials" in names else None,
        list(over_electrodes()) if "electrodes" in names else None,
        list(over_time()) if "time" in names else None,
    )
    return curves, [f"The curve over {x} lacks a point: {errors[x]}" for x in names if x in errors]


def _subsampled_folds(cv: CrossValidation, seed: int) -> dict[float, list[Fold]]:
    """Return folds by their mean number of training groups. Each holds every smaller one."""
    groups, strata = cv.examples.groups, cv.examples.group_labels()
    strata = np.zeros(cv.examples.n_groups, int) if strata is None else strata
    by_size: dict[float, list[Fold]] = {}
    for share in _TRAINING_SHARES:
        folds = []
        for number, (train, test) in enumerate(cv.folds):
            rng = random_stream(seed, "learning curve", number)
            order = rng.permutation(np.unique(groups[train]))
            pools = [order[strata[order] == stratum] for stratum in np.unique(strata)]
            kept = [pool[: max(_MIN_GROUPS, round(share * len(pool)))] for pool in pools]
            folds.append((train[np.isin(groups[train], np.concatenate(kept))], test))
        size = float(np.mean([len(np.unique(groups[train])) for train, _ in folds]))
        by_size.setdefault(size, folds)
    return by_size


def _predict_from_best(
    fitter: Fitter, electrodes: Indices, count: int, trials: Floats, labels: Labels, fold: Fold
) -> Labels:
    train = fold[0]
    shares = eta_squared(take_rows(trials, train), labels[train], electrodes, electrodes.max() + 1)
    kept = np.isin(electrodes, best_electrodes(shares, count))
    return fitter.predict(map_rows(lambda each: each[:, kept], trials), labels, fold)


def _predict_early(
    fitter: Fitter, n_columns: int, trials: Floats, labels: Labels, fold: Fold
) -> Labels:
    return fitter.predict(trials[:, :, :n_columns], labels, fold)


def _decision_times(times_s: Floats) -> Iterator[tuple[int, float | None]]:
    """Yield each point's number of columns, and the time of the last."""
    if len(times_s) < 2:
        return
    # The points start at the cue or onset, where the window has one.
    first = int(np.searchsorted(times_s, -1e-9)) if times_s[-1] > 0 else 0
    counts = np.unique(np.ceil(np.linspace(first, len(times_s), _N_TIMES + 1)[1:])).astype(int)
    for count in counts.tolist():
        time_s = float(times_s[count - 1])
        yield count, None if np.isnan(time_s) else round(time_s, 6)
