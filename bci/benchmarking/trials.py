"""What a decoder is given: a data set's examples, through one front end, as features."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from bci.benchmarking.folds import CrossValidation, join_examples, train_and_test
from bci.benchmarking.parts import DataSet
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.core.scratch import join_rows, take_rows
from bci.core.warnings import WarningCollector
from bci.evaluation.cross_validation import Dataset
from bci.evaluation.epocher import Epocher, cut_alike
from bci.evaluation.observe import Unusable, observe, replay
from bci.evaluation.splitters import check_folds
from bci.features.pipeline import FeaturePlan, PowerFeatures
from bci.io.feature_arrays import FeatureArrays
from bci.tasks.base import Task
from bci.tasks.examples import Examples
from bci.tasks.gestures import GestureTask


@dataclass(frozen=True)
class Trials:
    """A data set's examples as features.

    Attributes:
        electrodes: For each row, the electrode that it comes from.
        causal: Returns features whose columns draw on no later signal than their times, with those
            times in seconds (NaN if unknown). It is None where there is no time course.
    """

    dataset: Dataset
    electrodes: Indices
    causal: Callable[[], tuple[Dataset, Floats]] | None = None


class TrialSource:
    """A data set as one front end sees it, computed only once it is needed."""

    def __init__(
        self, data_set: DataSet, cv: CrossValidation, device: Replayer | None, shared: PowerFeatures
    ) -> None:
        self.cv, self.n_electrodes = cv, len(data_set.data.channel_names)
        self.warnings = WarningCollector()
        self._data, self._device, self._shared = train_and_test(data_set), device, shared
        self._outputs: dict[int, Recording] = {}
        self._made: list[tuple[PowerFeatures, Trials]] = []

    def trials(self, features: PowerFeatures | None) -> Trials:
        """Return the examples as a decoder's own features, or else as the shared ones."""
        if isinstance(self._data[0], FeatureArrays):
            if features is None:
                return self._ready_made(self._data)
            raise UserError(
                "This decoder makes its own features from a recording, and the data is ready-made "
                "features. Leave it out, or give a recording."
            )
        features = features or self._shared
        for known, trials in self._made:
            if known == features:
                return trials
        logging.getLogger().addHandler(self.warnings)
        try:
            self._made.append((features, self._extract(features)))
        finally:
            logging.getLogger().removeHandler(self.warnings)
        return self._made[-1][1]

    def replay(self, recording: Recording, draw: int = 0) -> Recording:
        """Stand in for the device, so that all kinds of features share one replay."""
        if draw not in self._outputs:
            self._outputs[draw] = replay(recording, self._device, draw)
        return self._outputs[draw]

    def _ready_made(self, arrays: list[FeatureArrays]) -> Trials:
        X = arrays[0].X.view() if len(arrays) == 1 else np.concatenate([each.X for each in arrays])
        X.flags.writeable = False
        times_s = np.full(X.shape[2], np.nan) if arrays[0].times_s is None else arrays[0].times_s
        dataset, electrodes = self.cv.dataset(X), np.arange(X.shape[1]) % self.n_electrodes
        return Trials(dataset, electrodes, lambda: (dataset, times_s))

    def _extract(self, features: PowerFeatures | FeaturePlan) -> Trials:
        cv, frames = self.cv, []
        # A test recording gets the training one's plan and the same chip, but other noise.
        for draw, recording in enumerate(self._data):
            seen = observe(recording, self, features, draw)
            if isinstance(seen, Unusable):
                if self._device is None:  # Then the features are at fault, not a device.
                    raise UserError(seen.reason)
                return Trials(Dataset(cv.examples, cv.task.metric, seen), np.empty(0, int))
            features = plan = seen.plan
            frames.append(seen.frames)

        def cut(task: Task) -> Dataset:
            # The recording's own gaps are left out; what a device loses counts against it.
            epochers = cut_alike(self._data, plan, task)
            rows = _matching_rows(join_examples([x.examples for x in epochers]), plan.frame_s, cv)
            gathered = take_rows(join_rows(list(map(Epocher.gather, epochers, frames))), rows)
            return replace(epochers[0].dataset(gathered), examples=cv.examples)

        def causal(task: GestureTask) -> tuple[Dataset, Floats]:
            # Alignment searches ahead, and smoothing is centred: both would see past a deadline.
            task = replace(task, align=False)
            bound = cast(GestureTask, Epocher(self._data[0], plan, task).task)
            windows = bound.windows(plan.frame_s)
            ahead = 0 if plan.columns.waveform else (windows.n_smoothed - 1) // 2
            start_s = windows.step_s * (windows.window[0] + ahead)
            n_times = len(windows.window) * windows.per_step
            return cut(task), start_s + plan.frame_s * np.arange(1, n_times + 1)

        timed = partial(causal, cv.task) if isinstance(cv.task, GestureTask) else None
        return Trials(cut(cv.task), np.array(plan.feature_channels), timed)


def _matching_rows(own: Examples, step_s: float, cv: CrossValidation) -> Indices:
    """Return where the shared examples lie among those that other frames or windows give."""
    wanted = cv.examples
    rows = np.arange(len(own.labels))
    if len(own.labels) > len(wanted.labels):
        starts_s, wanted_s = own.frames[:, 0] * step_s, wanted.frames[:, 0] * cv.step_s
        rows = np.searchsorted((starts_s[1:] + starts_s[:-1]) / 2, wanted_s)
    # Windows on the edge of a movement may round either way, but a trial keeps its label.
    if len(np.unique(rows)) != len(wanted.labels) or (
        wanted.group_labels() is not None and not np.array_equal(own.labels[rows], wanted.labels)
    ):
        raise UserError(
            f"These features give {len(own.labels)} examples that do not match the benchmark's "
            f"{len(wanted.labels)}, so the folds would differ. Give all features the same step_s."
        )
    check_folds(replace(wanted, frames=own.frames[rows]), cv.folds)
    return rows
