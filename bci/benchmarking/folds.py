"""A data set's examples and folds, fixed once for every front end and decoder."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bci.benchmarking.overlap import check_arrays, check_recordings
from bci.benchmarking.parts import DataSet, Settings
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.evaluation.cross_validation import Dataset
from bci.evaluation.epocher import cut_alike
from bci.evaluation.splitters import (
    check_folds,
    consecutive_blocks,
    purged_folds,
    stratified_blocks,
    tested_in,
)
from bci.features.pipeline import PowerFeatures, check_size, plan_features
from bci.io.feature_arrays import FeatureArrays
from bci.tasks.base import MIN_TRIALS, Task
from bci.tasks.examples import Examples, Fold, Labels
from bci.tasks.gestures import GestureTask
from bci.tasks.metric import CROSS_VALIDATION_EFFECT, Score
from bci.tasks.track import TrackTask

_REMEDY = "Record more trials, or choose another benchmark.split or more benchmark.n_folds."


def design_effect(split: str) -> float:
    """Return the factor on the variance of an accuracy, or of a difference, under this split."""
    return 1.0 if split == "transfer" else CROSS_VALIDATION_EFFECT


@dataclass(frozen=True)
class CrossValidation:
    """Examples and folds. With test data, its examples follow the training ones in a single fold.

    Attributes:
        task: The data set's task, or the default one. Ready-made features use only its metric.
        step_s: The duration of one of the examples' frames.
    """

    examples: Examples
    folds: list[Fold]
    split: str
    task: Task
    step_s: float

    @cached_property
    def tested(self) -> Indices:
        """The examples that some fold tests."""
        return tested_in(self.folds)

    @cached_property
    def tested_examples(self) -> Examples:
        """Those examples alone."""
        return self.examples.take(self.tested)

    def score(self, predicted: Labels) -> Score:
        """Score a prediction for each of the tested examples."""
        return self.task.metric.score(predicted, self.tested_examples, design_effect(self.split))

    def dataset(self, X: Floats) -> Dataset:
        """Return the examples with features that are the same in every fold."""
        return Dataset(self.examples, self.task.metric, lambda f: itertools.repeat(X, len(f)))

    def sha256(self) -> str:
        """Return a hash of the labels, groups and folds."""
        digest = hashlib.sha256()
        labels = self.examples.labels
        labels = labels.view(np.int64) if self.examples.continuous else labels
        for part in [labels, self.examples.groups, *sum(self.folds, ())]:
            digest.update(np.append(part, -1).astype("<i8").data)
        return digest.hexdigest()

    def inner(self, train: Indices, labels: Labels, n_folds: int) -> "CrossValidation":
        """Split a training set again for tuning, by the same rules as the outer folds."""
        inner = replace(self.examples, labels=labels).take(train)
        stratify = self.split != "blocks" and inner.group_labels() is not None
        blocks = (stratified_blocks if stratify else consecutive_blocks)(inner, n_folds)
        folds = [x for x in purged_folds(inner, blocks) if len(np.unique(inner.labels[x[0]])) > 1]
        if not folds:
            raise UserError(
                "Too few trials to tune on: no inner fold trains on two classes. Record more, or "
                "raise benchmark.inner_folds."
            )
        return replace(self, examples=inner, folds=folds)


def train_and_test(data_set: DataSet) -> list[Any]:
    """Return the data, and the test data if there is any."""
    return [each for each in (data_set.data, data_set.test) if each is not None]


def join_examples(parts: list[Examples]) -> Examples:
    """Put test examples, if there are any, after the training ones."""
    if len(parts) == 1:
        return parts[0]
    first, second = parts
    if first.continuous and first.classes != second.classes:
        raise UserError(
            f"The training data has the targets {', '.join(first.classes)}, and the test data "
            f"{', '.join(second.classes)}. Name those that move in both with data.targets."
        )
    if first.classes != second.classes:
        raise UserError(
            f"The training data has the classes {', '.join(first.classes)}, and the test data "
            f"{', '.join(second.classes)}. Keep those that both have, with task.classes=[...] or, "
            "for arrays, data.classes=[...]."
        )
    return Examples(
        first.classes,
        np.concatenate([first.labels, second.labels]),
        np.concatenate([first.groups, second.groups + first.n_groups]),
        np.concatenate([first.frames, second.frames + first.frames.max()]),
        (*first.notes, *second.notes),
    )


def make_folds(data_set: DataSet, features: PowerFeatures, settings: Settings) -> CrossValidation:
    """Fix the examples and folds, and refuse any that leak."""
    data, task, step_s = data_set.data, data_set.task or GestureTask(), 1.0
    if data_set.test is not None:
        _check_alike(data, data_set.test)
    if isinstance(data, FeatureArrays):
        if isinstance(task, TrackTask):
            raise UserError("task=track needs a recording, not ready-made trials. Use data=file.")
        parts = [_array_examples(each) for each in train_and_test(data_set)]
    else:
        if getattr(task, "n_folds", None) is not None:
            raise UserError("task.n_folds does not apply to a benchmark. Set benchmark.n_folds.")
        check_size(features, data)
        plan = plan_features(features, data)
        epochers = cut_alike(train_and_test(data_set), plan, task)
        parts, step_s = [each.examples for each in epochers], plan.frame_s
    examples, split = join_examples(parts), settings.split
    folds: list[Fold]
    if data_set.test is not None:
        train, test = np.split(np.arange(len(examples.labels)), [len(parts[0].labels)])
        folds, split = [(train, test)], "transfer"
    else:
        if split == "auto":
            # Ready-made trials often come sorted by class, which blocks in time cannot split.
            if isinstance(data, FeatureArrays):
                by_class = examples.group_labels() is not None
            else:
                by_class = epochers[0].sorted_by_class
            split = "stratified" if by_class else "blocks"
        n_folds = examples.n_groups if split == "leave_one_out" else settings.n_folds
        cut = stratified_blocks if split == "stratified" else consecutive_blocks
        folds = purged_folds(examples, cut(examples, n_folds))
    if isinstance(data, FeatureArrays):
        X = np.concatenate([each.X for each in train_and_test(data_set)])
        check_arrays(X, examples, folds, data.spans is not None)
    elif isinstance(data_set.test, Recording):
        check_recordings(data, data_set.test)
    check_folds(examples, folds, _REMEDY)
    return CrossValidation(examples, folds, split, task, step_s)


def _check_alike(data: Any, test: Any) -> None:
    def traits(each: Any) -> dict[str, object]:
        if isinstance(each, Recording):
            return {"rate": each.rate_hz, "channels": each.channel_names}
        times_s = None if each.times_s is None else each.times_s.round(6).tolist()
        return {"shape": each.X.shape[1:], "channels": each.channel_names, "times": times_s}

    for name, value in traits(data).items():
        if traits(test)[name] != value:
            raise UserError(
                f"The training and test data differ in their {name}. Give test data that was "
                "recorded alike, or choose the same channels in both with data.channels."
            )


def _array_examples(arrays: FeatureArrays) -> Examples:
    classes, labels = np.unique(arrays.y, return_inverse=True)
    groups = rows = np.arange(len(labels))
    if arrays.groups is not None:
        _, firsts, codes = np.unique(arrays.groups, return_index=True, return_inverse=True)
        groups = np.argsort(np.argsort(firsts))[codes]
    frames = np.column_stack([rows, rows + 1])
    if arrays.spans is not None:
        # Only their order matters, so spans may be in any unit and far from zero.
        frames = np.unique(arrays.spans, return_inverse=True)[1].reshape(-1, 2)
    counts = np.bincount(labels)
    if counts.min() < MIN_TRIALS:
        raise UserError(
            f"Too few trials: '{classes[counts.argmin()]}' has {counts.min()}, and each class "
            f"needs {MIN_TRIALS}. Record more, or leave it out with data.classes=[...]."
        )
    if groups.max() + 1 < MIN_TRIALS:
        raise UserError(
            f"Too few trials: there are {groups.max() + 1} groups, and {MIN_TRIALS} are needed. "
            "Make each trial a group; to train on one run and test on another, use test.path."
        )
    return Examples(tuple(map(str, classes)), labels, groups, frames)
