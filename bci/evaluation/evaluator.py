"""Cross-validated predictions for one recording's labels, whatever features they are made from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from bci.arrays import Floats, Indices
from bci.errors import UserError
from bci.evaluation.folds import Examples, Fold, group_folds
from bci.evaluation.tasks import Task, for_columns
from bci.features.frames import LEAST_VALID_SHARE, FrameMeans
from bci.features.pipeline import FeaturePlan
from bci.protocols import Decoder
from bci.recording import Recording


def predict_fold(decoder: Decoder, trials: Floats, labels: Indices, fold: Fold) -> NDArray[Any]:
    """Return a fold's test predictions, from a fresh copy of the decoder."""
    train, test = fold
    # Looked up on the class itself: a subclass that changes `fit` must not inherit the shortcut.
    if shortcut := vars(type(decoder)).get("_predict_fold"):
        return shortcut(decoder, trials, labels, train, test)
    fresh = clone(decoder, safe=False)
    fresh.fit(trials[train], labels[train])
    return fresh.predict(trials[test])


def fill_lost_frames(frames: Floats) -> Floats:
    """Give each lost frame its channel's previous value, or at the start its first."""
    present = ~np.isnan(frames)
    if present.all():
        return frames
    latest = np.where(present, np.arange(len(frames), dtype=np.int32)[:, None], np.int32(0))
    latest = np.maximum(np.maximum.accumulate(latest), present.argmax(axis=0).astype(np.int32))
    return np.nan_to_num(np.take_along_axis(frames, latest, axis=0), copy=False)


def find_examples(recording: Recording, plan: FeaturePlan, task: Task) -> Examples:
    """Return the task's examples, without those that lie in the recording's own gaps."""
    n_frames, lost = plan.n_frames(recording.n_samples), None
    if recording.allow_lost:
        # Judged in whole steps, so that a signal has the same gaps as its power.
        means = FrameMeans(plan.rate_hz, plan.settings.step_s, 1)
        present = (np.isfinite(block).any(axis=1, keepdims=True) for block in recording.blocks())
        marks = (np.array(rows, np.float32, ndmin=2) for rows in present)
        shares = np.concatenate([means.process(rows, rows) for rows in marks])
        lost = np.repeat(shares[:, 0] < LEAST_VALID_SHARE, plan.columns.per_step)
        lost = np.pad(lost, (0, max(0, n_frames - len(lost))))
    return for_columns(task, plan.columns).examples(recording.events, n_frames, plan.frame_s, lost)


class Evaluator:
    """Fixes the examples and folds, so that every condition is scored on the same ones."""

    def __init__(
        self, recording: Recording, plan: FeaturePlan, task: Task, decoder: Decoder
    ) -> None:
        if not isinstance(decoder, Decoder):
            raise UserError(f"{decoder!r} is no decoder. Give an object with fit and predict.")
        self.task, self.decoder = for_columns(task, plan.columns), decoder
        self.step_s = plan.frame_s
        self.examples = find_examples(recording, plan, task)
        self.folds = group_folds(self.examples, task.n_folds)

    def gather(self, frames: Floats) -> Floats:
        """Return each example's features. This is linear in `frames`, given which are lost."""
        return self.task.gather(fill_lost_frames(frames), self.examples, self.step_s)

    def predict(self, gathered: Floats, step: Callable[[], None] = lambda: None) -> Indices:
        """Return the class that each example gets in the fold that tests it.

        `step` is called after every fold.
        """
        predicted = np.empty_like(self.examples.labels)
        datasets = self.task.datasets(gathered, self.folds, self.step_s)
        for trials, fold in zip(datasets, self.folds, strict=True):
            predicted[fold[1]] = predict_fold(self.decoder, trials, self.examples.labels, fold)
            step()
        return predicted


class TrainedClean:
    """Each fold's decoder, fitted once on clean features, to be tested on others."""

    def __init__(self, evaluator: Evaluator, clean: Floats) -> None:
        self._evaluator, self._clean = evaluator, clean
        self._decoders: list[Decoder] = []

    def fit(self, step: Callable[[], None]) -> Indices:
        """Fit every fold, and return its predictions for the clean test examples."""
        evaluator, labels = self._evaluator, self._evaluator.examples.labels
        predicted = np.empty_like(labels)
        datasets = evaluator.task.datasets(self._clean, evaluator.folds, evaluator.step_s)
        for trials, (train, test) in zip(datasets, evaluator.folds, strict=True):
            self._decoders.append(fresh := clone(evaluator.decoder, safe=False))
            fresh.fit(trials[train], labels[train])
            predicted[test] = fresh.predict(trials[test])
            step()
        return predicted

    def predict(self, gathered: Floats, step: Callable[[], None]) -> Indices:
        """Return the class that each of these examples gets from the fold that left it out."""
        evaluator = self._evaluator
        predicted = np.empty_like(evaluator.examples.labels)
        # They go behind the clean ones, which alone the task learns its alignment and rest from.
        folds = [(train, len(gathered) + test) for train, test in evaluator.folds]
        both = np.concatenate([self._clean, gathered])
        datasets = evaluator.task.datasets(both, folds, evaluator.step_s)
        for trials, (_, test), decoder in zip(datasets, folds, self._decoders, strict=True):
            predicted[test - len(gathered)] = decoder.predict(trials[test])
            step()
        return predicted
