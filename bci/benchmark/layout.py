"""A data set's examples and folds, fixed once for every front end and decoder."""

import dataclasses
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bci.benchmark.overlap import check_arrays, check_recordings
from bci.benchmark.parts import DataSet, Settings
from bci.core.arrays import Indices
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.evaluation.epocher import find_examples
from bci.evaluation.splitters import (
    check_folds,
    consecutive_blocks,
    purged_folds,
    stratified_blocks,
)
from bci.features.pipeline import PowerFeatures, plan_features
from bci.io.feature_arrays import FeatureArrays
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.base import MIN_TRIALS, Task
from bci.tasks.examples import Examples, Fold
from bci.tasks.gestures import GestureTask
from bci.tasks.metric import CROSS_VALIDATION_EFFECT, Score

_REMEDY = "Record more trials, or choose another benchmark.split or more benchmark.n_folds."


def design_effect(split: str) -> float:
    """Return the factor on the variance of an accuracy, or of a difference, under this split."""
    return 1.0 if split == "transfer" else CROSS_VALIDATION_EFFECT


@dataclass(frozen=True)
class Layout:
    """Examples and folds. With test data, its examples follow the training ones in a single fold.

    Attributes:
        step_s: What one of the examples' frames lasts.
    """

    examples: Examples
    folds: list[Fold]
    split: str
    step_s: float = 1.0

    @cached_property
    def tested(self) -> Indices:
        """The examples that some fold tests."""
        return np.sort(np.concatenate([test for _, test in self.folds]))

    def score(self, predicted: Indices) -> Score:
        """Score a class for each of the tested examples."""
        scored = self.examples.take(self.tested)
        return BalancedAccuracy().score(predicted, scored, design_effect(self.split))

    def sha256(self) -> str:
        """Return a hash that two layouts share only if their labels and folds are the same."""
        digest = hashlib.sha256()
        for part in [self.examples.labels, self.examples.groups, *sum(self.folds, ())]:
            digest.update(np.append(part, -1).astype("<i8").data)
        return digest.hexdigest()

    def inner_folds(self, train: Indices, labels: Indices, n_folds: int) -> list[Fold]:
        """Split a training set again, as positions in it, with the care of the outer folds."""
        inner = dataclasses.replace(self.examples, labels=labels).take(train)
        stratify = self.split != "blocks" and inner.group_labels() is not None
        blocks = (stratified_blocks if stratify else consecutive_blocks)(inner, n_folds)
        folds = purged_folds(inner, blocks)
        return [fold for fold in folds if len(np.unique(inner.labels[fold[0]])) > 1]


def task_of(data_set: DataSet) -> Task:
    """Return the data set's task, or the default one."""
    return data_set.task or GestureTask()


def sides(data_set: DataSet) -> list[Any]:
    """Return the data, and the test data if there is any."""
    return [each for each in (data_set.data, data_set.test) if each is not None]


def join_examples(parts: list[Examples]) -> Examples:
    """Put test examples, if there are any, after the training ones."""
    if len(parts) == 1:
        return parts[0]
    first, second = parts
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


def lay_out(data_set: DataSet, features: PowerFeatures, settings: Settings) -> Layout:
    """Fix the examples and folds, and refuse any that leak."""
    data, step_s = data_set.data, 1.0
    if data_set.test is not None:
        _check_alike(data, data_set.test)
    if isinstance(data, FeatureArrays):
        parts = [_array_examples(each) for each in sides(data_set)]
    else:
        if getattr(task_of(data_set), "n_folds", None) is not None:
            raise UserError("task.n_folds does not apply to a benchmark. Set benchmark.n_folds.")
        plan = plan_features(features, data)
        parts = [find_examples(each, plan, task_of(data_set)) for each in sides(data_set)]
        step_s = plan.frame_s
    examples, split = join_examples(parts), settings.split
    folds: list[Fold]
    if data_set.test is not None:
        train, test = np.split(np.arange(len(examples.labels)), [len(parts[0].labels)])
        folds, split = [(train, test)], "transfer"
    else:
        if split == "auto":
            # Ready-made trials often come sorted by class, which blocks in time cannot split.
            by_class = isinstance(data, FeatureArrays) and examples.group_labels() is not None
            split = "stratified" if by_class else "blocks"
        n_folds = examples.n_groups if split == "leave_one_out" else settings.n_folds
        cut = stratified_blocks if split == "stratified" else consecutive_blocks
        folds = purged_folds(examples, cut(examples, n_folds))
    if isinstance(data, FeatureArrays):
        X = np.concatenate([each.X for each in sides(data_set)])
        check_arrays(X, examples, folds, data.spans is not None)
    elif isinstance(data_set.test, Recording):
        check_recordings(data, data_set.test)
    check_folds(examples, folds, _REMEDY)
    return Layout(examples, folds, split, step_s)


def _check_alike(data: Any, test: Any) -> None:
    def traits(each: Any) -> dict[str, Any]:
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
