"""Everything that is measured for one data set, one front end and one decoder."""

import time
from collections.abc import Callable

import numpy as np

from bci.benchmarking.curves import measure_curves
from bci.benchmarking.electrodes import permutation_importance
from bci.benchmarking.fitting import Fitter, example_scores, example_weights
from bci.benchmarking.folds import design_effect
from bci.benchmarking.parts import Candidate, Settings
from bci.benchmarking.permutation import permutation_test
from bci.benchmarking.results import Cost, Measurement
from bci.benchmarking.trials import TrialSource
from bci.core.arrays import Floats
from bci.core.json import to_json
from bci.core.protocols import Decoder
from bci.core.scratch import take_rows
from bci.core.seeding import random_stream
from bci.evaluation.cross_validation import cross_predict
from bci.evaluation.ranking import eta_squared
from bci.tasks.examples import Fold, Labels

# Long enough for a coarse process clock to tick.
_TIMING_S = 0.02


def measure_cell(
    source: TrialSource, candidate: Candidate, settings: Settings, progress: Callable[[float], None]
) -> Measurement:
    """Cross-validate a decoder. `progress` is called with the share that is done."""
    cv, trials = source.cv, source.trials(candidate.features)
    fitter, labels = Fitter(candidate, cv, settings.inner_folds), cv.examples.labels
    electrodes = trials.electrodes, source.n_electrodes
    probabilities = np.zeros(len(labels))
    importances = np.full((len(labels), source.n_electrodes), np.nan)
    tuned, fits_s, separations, cost = [], [], [], Cost(0.0, 0.0)
    rng = random_stream(settings.seed, "importance")

    def predict(values: Floats, labels: Labels, fold: Fold) -> Labels:
        nonlocal cost
        (train, test), start_s = fold, time.process_time()
        fitted, chosen = fitter.fit(values, labels, train)
        fits_s.append(time.process_time() - start_s)
        tuned.append({name: _as_data(value) for name, value in chosen.items()})
        predicted = fitted.predict(take_rows(values, test))
        if np.size(predicted) != labels[test].size:  # cross_predict refuses it, and says why.
            return predicted
        probabilities[test] = example_scores(fitted, take_rows(values, test), labels, test)
        if settings.importance:
            separations.append(eta_squared(take_rows(values, train), labels[train], *electrodes))
            importances[test] = permutation_importance(
                fitted, values, labels, fold, *electrodes, rng
            )
        if len(fits_s) == len(cv.folds):
            cost = Cost(float(np.median(fits_s)), _predict_s(fitted, values[test[:1]]))
        return predicted

    found, metric = cross_predict(trials.dataset, predict, cv.folds), cv.task.metric
    score, weights = cv.score(found.predicted), example_weights(labels[cv.tested])
    probability, predicted = float(weights @ probabilities[cv.tested]), np.zeros_like(labels)
    predicted[cv.tested] = found.predicted
    null_accuracies, p_value = permutation_test(
        fitter, trials.dataset, score.value, probability, settings, progress
    )
    curves, notes = measure_curves(settings.curves, fitter, trials, settings.seed)
    if found.unusable:
        notes.append(
            f"Scored at {'zero' if cv.examples.continuous else 'chance'}. {found.unusable.reason}"
        )
    return Measurement(
        score=score,
        p_value=p_value,
        null_accuracies=null_accuracies,
        fold_accuracies=[
            float(metric.values(predicted[test], cv.examples.take(test))) for _, test in cv.folds
        ],
        breakdown=metric.breakdown(found.predicted, cv.tested_examples, design_effect(cv.split)),
        predicted=found.predicted,
        tuned=tuned if candidate.tune else [],
        separation=np.mean(separations, axis=0) if separations else None,
        importance=weights @ importances[cv.tested] if separations else None,
        cost=cost,
        curves=curves,
        notes=notes,
        # Kept with the cell, so that one from the cache still reports them.
        warnings=list(source.warnings.first.values()),
    )


def _as_data(value: object) -> object:
    value = to_json(value)
    if isinstance(value, list):
        return [_as_data(each) for each in value]
    return value if isinstance(value, int | float | str | None) else str(value)


def _predict_s(fitted: Decoder, trial: Floats) -> float:
    """Return the processor time to decode one trial alone, as a live system would."""
    start_s, n_calls = time.process_time(), 0
    while ((taken_s := time.process_time() - start_s) < _TIMING_S and n_calls < 20) or not taken_s:
        fitted.predict(trial)
        n_calls += 1
    return taken_s / max(n_calls, 1)
