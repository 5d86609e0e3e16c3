"""From frames to examples. Every condition of an analysis is cut at the same places."""

import numpy as np

from bci.core.arrays import Floats
from bci.core.limits import MEMORY
from bci.core.recording import Recording
from bci.evaluation.cross_validation import Dataset
from bci.evaluation.observe import Observation, Unusable
from bci.features.frames import MIN_VALID_SHARE, FrameMeans
from bci.features.pipeline import FeaturePlan
from bci.tasks.base import Task, for_columns
from bci.tasks.examples import Examples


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
        lost = np.repeat(shares[:, 0] < MIN_VALID_SHARE, plan.columns.per_step)
        lost = np.pad(lost, (0, max(0, n_frames - len(lost))))
    return for_columns(task, plan.columns).examples(recording.events, n_frames, plan.frame_s, lost)


class Epocher:
    """Cuts one recording's examples from its frames, whatever was done to the signal."""

    def __init__(self, recording: Recording, plan: FeaturePlan, task: Task) -> None:
        self.task, self.step_s = for_columns(task, plan.columns), plan.frame_s
        self.examples = find_examples(recording, plan, task)
        n_values = int(np.diff(self.examples.frames).sum()) * len(plan.feature_channels)
        MEMORY.check("Trials × channels × task.window_s / features.step_s", 4 * n_values)

    def gather(self, frames: Floats) -> Floats:
        """Return each example's features. This is linear in `frames`, given which are lost."""
        return self.task.gather(fill_lost_frames(frames), self.examples, self.step_s)

    def dataset(self, source: Observation | Unusable | Floats) -> Dataset:
        """Return the examples of an observation, or of features that are already gathered."""
        task = self.task
        if isinstance(source, Unusable):
            return Dataset(self.examples, task.metric, source)
        gathered = self.gather(source.frames) if isinstance(source, Observation) else source
        return Dataset(
            self.examples, task.metric, lambda folds: task.datasets(gathered, folds, self.step_s)
        )
