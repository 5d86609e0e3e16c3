"""Everything that is measured for one data set, one front end and one decoder."""

import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bci.benchmark.curves import curve_points
from bci.benchmark.electrodes import separation, support_lost
from bci.benchmark.fitting import Fitter, balanced_mean, true_class_support
from bci.benchmark.parts import Settings
from bci.benchmark.permutation import permutation_test
from bci.benchmark.trials import Trials
from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.seeding import random_stream
from bci.tasks.accuracy import balancing_weights, confusion

# Long enough for a coarse process clock to tick.
_TIMING_S = 0.02


def measure_cell(
    fitter: Fitter,
    trials: Trials,
    n_electrodes: int,
    settings: Settings,
    progress: Callable[[float], None],
) -> dict[str, Any]:
    """Return a cell's results in JSON's types. `progress` is told the share that is done."""
    layout, labels, tested = fitter.layout, fitter.layout.examples.labels, fitter.layout.tested
    predicted, support = np.zeros_like(labels), np.zeros(len(labels))
    lost = np.full((len(labels), n_electrodes), np.nan)
    tuned, fits_s, shares = [], [], []
    rng = random_stream(settings.seed, "importance")
    for values, fold in zip(trials.per_fold(layout.folds), layout.folds, strict=True):
        train, test = fold
        start_s = time.process_time()
        fitted, chosen = fitter.fit(values, labels, train)
        fits_s.append(time.process_time() - start_s)
        tuned.append({name: _as_data(value) for name, value in chosen.items()})
        predicted[test] = _classes(fitted.predict(values[test]), len(test), labels.max())
        support[test] = true_class_support(fitted, values[test], labels[test])
        if settings.importance:
            where = trials.electrodes, n_electrodes
            shares.append(separation(values[train], labels[train], *where))
            lost[test] = support_lost(fitted, values, labels, fold, *where, rng)
    scored, examples = layout.score(predicted[tested]), layout.examples.take(tested)
    cell: dict[str, Any] = {
        **to_json(scored),
        "p_value": None,
        "null_accuracies": [],
        "fold_accuracies": [
            balanced_mean(predicted[test] == labels[test], labels[test]) for _, test in layout.folds
        ],
        "confusion": confusion(predicted[tested], examples),
        "predicted": predicted[tested],
        "tuned": tuned if fitter.candidate.tune else [],
        "separation": np.mean(shares, axis=0) if shares else None,
        "importance": balancing_weights(examples.labels) @ lost[tested] if shares else None,
        "cost": {"fit_s": np.median(fits_s), "predict_s": _predict_s(fitted, values[test[:1]])},
        "curves": {},
        "notes": [],
    }
    if settings.permutations:
        steps = iter(np.linspace(0, 1, settings.permutations * len(layout.folds)))
        cell["null_accuracies"], cell["p_value"] = permutation_test(
            fitter,
            trials.per_fold,
            scored.value,
            balanced_mean(support[tested], examples.labels),
            settings.permutations,
            settings.seed,
            lambda: progress(next(steps)),
        )
    for name in settings.curves:
        cell["curves"][name], errors = _curve(name, fitter, trials, settings.seed)
        cell["notes"] += [f"The curve over {name} lacks a point: {error}" for error in errors[:1]]
    return dict(to_json(cell))


def describe_error(error: Exception) -> str:
    """Return one line that says what went wrong and, for a fault in code, where."""
    text = " ".join(str(error).split())
    if isinstance(error, UserError):
        return text
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {text} ({Path(place.filename).name}, line {place.lineno})"


def _curve(
    name: str, fitter: Fitter, trials: Trials, seed: int
) -> tuple[list[dict[str, Any]], list[str]]:
    try:
        planned = list(curve_points(name, fitter, trials, seed))
    except UserError as error:
        return [], [str(error)]
    points, errors = [], []
    for place, predict in planned:
        try:
            points.append({**place, **to_json(fitter.layout.score(predict()))})
        except MemoryError:  # That is the machine's limit, and must not be cached as the decoder's.
            raise
        except Exception as error:  # A decoder may need more trials, rows or columns than these.
            errors.append(describe_error(error))
    return points, errors


def _classes(predicted: Any, n_examples: int, last_class: int) -> Any:
    if np.shape(predicted) != (n_examples,) or not np.isin(predicted, range(last_class + 1)).all():
        raise UserError(
            "The decoder's predict did not return one of the training labels for each trial. Give "
            "a classifier, not a regressor."
        )
    return predicted


def _as_data(value: Any) -> Any:
    value = to_json(value)
    if isinstance(value, list):
        return [_as_data(each) for each in value]
    return value if isinstance(value, int | float | str | None) else str(value)


def _predict_s(fitted: Any, trial: Floats) -> float:
    """Return the processor time to decode one trial alone, as a live system would."""
    start_s, n_calls = time.process_time(), 0
    while ((taken_s := time.process_time() - start_s) < _TIMING_S and n_calls < 20) or not taken_s:
        fitted.predict(trial)
        n_calls += 1
    return taken_s / max(n_calls, 1)
