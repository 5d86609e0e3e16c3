"""What a decoder is given: a layout's examples, through one front end, as one kind of feature."""

import dataclasses
import inspect
import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bci.benchmark.layout import Layout, join_examples, sides, task_of
from bci.benchmark.parts import DataSet
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.evaluation.epocher import fill_lost_frames, find_examples
from bci.evaluation.splitters import check_folds
from bci.features.pipeline import PowerFeatures, plan_features
from bci.io.feature_arrays import FeatureArrays
from bci.tasks.base import Task, for_columns
from bci.tasks.examples import Examples, Fold
from bci.tasks.gestures import GestureTask

PerFold = Callable[[list[Fold]], Iterator[Floats]]
"""Yields each fold's (n_examples, n_rows, n_times), prepared from its training examples alone."""


@dataclass(frozen=True)
class Trials:
    """A layout's examples as features.

    Attributes:
        per_fold: The features for the decoder.
        electrodes: For each row, the electrode that it comes from.
        timed: Returns features whose columns draw on no later signal than their times, with those
            times (None for bare column numbers); or None, if time has no meaning for the task.
    """

    per_fold: PerFold
    electrodes: Indices
    timed: Callable[[], tuple[PerFold, Floats | None] | None]


def array_trials(data_set: DataSet) -> Trials:
    """Return ready-made features, which are the same in every fold."""
    arrays: list[FeatureArrays] = sides(data_set)
    X = arrays[0].X.view() if len(arrays) == 1 else np.concatenate([each.X for each in arrays])
    X.flags.writeable = False

    def per_fold(folds: list[Fold]) -> Iterator[Floats]:
        return itertools.repeat(X, len(folds))

    electrodes = np.arange(X.shape[1]) % len(arrays[0].channel_names)
    return Trials(per_fold, electrodes, lambda: (per_fold, arrays[0].times_s))


class _Warnings(logging.Handler):
    """Keeps the first logged warning of each kind."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.first: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.first.setdefault(str(record.msg), record.getMessage())


class Replayed:
    """A data set's recordings as one front end sees them, computed only once they are needed."""

    def __init__(self, data_set: DataSet, layout: Layout, device: Replayer | None) -> None:
        self._data_set, self._layout, self._device = data_set, layout, device
        self._made: list[tuple[PowerFeatures, Trials]] = []
        self._warnings = _Warnings()

    @property
    def warnings(self) -> list[str]:
        """What the device has warned of, such as clipping. Cached cells must still tell of it."""
        return list(self._warnings.first.values())

    def trials(self, features: PowerFeatures) -> Trials:
        """Return the examples as these features."""
        for known, trials in self._made:
            if known == features:
                return trials
        logging.getLogger().addHandler(self._warnings)
        try:
            self._made.append((features, self._extract(features)))
        finally:
            logging.getLogger().removeHandler(self._warnings)
        return self._made[-1][1]

    @cached_property
    def _seen(self) -> list[Recording]:
        device, recordings = self._device, sides(self._data_set)
        if device is None:
            return recordings
        # The test recording goes through the same chip, but must not meet the same noise.
        redraws = "draw" in inspect.signature(device.replay).parameters
        return [
            device.replay(recording, **({"draw": draw} if redraws else {}))
            for draw, recording in enumerate(recordings)
        ]

    def _extract(self, features: PowerFeatures) -> Trials:
        # A device has dead sites of its own, so its output is screened afresh.
        plan = plan_features(features, self._seen[0])
        frames = [fill_lost_frames(plan.extract(recording)) for recording in self._seen]

        def prepared(task: Task) -> PerFold:
            task = for_columns(task, plan.columns)
            # The recording's own gaps are left out; what a device loses counts against it.
            parts = [find_examples(each, plan, task) for each in sides(self._data_set)]
            rows = _matching_rows(join_examples(parts), plan.frame_s, self._layout)
            gathered = np.concatenate(
                [task.gather(*each, plan.frame_s) for each in zip(frames, parts, strict=True)]
            )[rows]
            return lambda folds: task.datasets(gathered, folds, plan.frame_s)

        def timed() -> tuple[PerFold, Floats] | None:
            task = task_of(self._data_set)
            if not isinstance(task, GestureTask):
                return None
            # Alignment searches ahead, and smoothing is centred: both would see past a deadline.
            per_fold = prepared(dataclasses.replace(task, align=False))
            n_times = next(per_fold(self._layout.folds[:1])).shape[2]
            step_s = plan.frame_s * plan.columns.per_step
            n_smoothed = 1 if plan.columns.waveform else max(1, round(task.smooth_s / step_s))
            start_s = step_s * (round(task.window_s[0] / step_s) + (n_smoothed - 1) // 2)
            return per_fold, start_s + plan.frame_s * np.arange(1, n_times + 1)

        return Trials(prepared(task_of(self._data_set)), np.array(plan.feature_channels), timed)


def _matching_rows(own: Examples, step_s: float, layout: Layout) -> Indices:
    """Return where the layout's examples lie among those that other frames or windows give."""
    wanted = layout.examples
    rows = np.arange(len(own.labels))
    if len(own.labels) > len(wanted.labels):
        starts_s, wanted_s = own.frames[:, 0] * step_s, wanted.frames[:, 0] * layout.step_s
        rows = np.searchsorted((starts_s[1:] + starts_s[:-1]) / 2, wanted_s)
    # Windows on the edge of a movement may round either way, but a trial keeps its label.
    if len(np.unique(rows)) != len(wanted.labels) or (
        wanted.group_labels() is not None and not np.array_equal(own.labels[rows], wanted.labels)
    ):
        raise UserError(
            f"These features give {len(own.labels)} examples that do not match the benchmark's "
            f"{len(wanted.labels)}, so the folds would differ. Give all features the same step_s."
        )
    check_folds(dataclasses.replace(wanted, frames=own.frames[rows]), layout.folds)
    return rows
