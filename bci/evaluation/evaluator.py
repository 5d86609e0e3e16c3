"""Cross-validated predictions for one recording's labels, whatever power they are made from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from bci.arrays import Floats, Indices
from bci.errors import UserError
from bci.evaluation.folds import Fold, group_folds
from bci.evaluation.tasks import Task, for_columns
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


class Evaluator:
    """Fixes the examples and folds, so that every condition is scored on the same ones."""

    def __init__(
        self, recording: Recording, plan: FeaturePlan, task: Task, decoder: Decoder
    ) -> None:
        if not isinstance(decoder, Decoder):
            raise UserError(f"{decoder!r} is no decoder. Give an object with fit and predict.")
        self.task, self.decoder = for_columns(task, plan.columns), decoder
        self.step_s = plan.frame_s
        n_frames = plan.n_frames(recording.n_samples)
        self.examples = self.task.examples(recording.events, n_frames, self.step_s)
        self.folds = group_folds(self.examples, task.n_folds)

    def gather(self, frames: Floats) -> Floats:
        """Return each example's power. This is linear in `frames`, given which are lost."""
        return self.task.gather(fill_lost_frames(frames), self.examples, self.step_s)

    def predict(self, power_v2: Floats) -> Indices:
        """Return the class that each example gets in the fold that tests it."""
        predicted = np.empty_like(self.examples.labels)
        datasets = self.task.datasets(power_v2, self.folds, self.step_s)
        for trials, fold in zip(datasets, self.folds, strict=True):
            predicted[fold[1]] = predict_fold(self.decoder, trials, self.examples.labels, fold)
        return predicted
