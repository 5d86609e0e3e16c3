"""From frames to examples. Every condition of an analysis is cut at the same places."""

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.limits import MEMORY
from bci.core.recording import Recording
from bci.core.scratch import allocate, build_rows, row_blocks
from bci.evaluation.cross_validation import Dataset
from bci.evaluation.observe import Observation, Unusable
from bci.evaluation.splitters import group_folds
from bci.features.epochs import filter_segments, frame_timeline
from bci.features.frames import MIN_VALID_SHARE, FrameMeans
from bci.features.pipeline import FeaturePlan
from bci.tasks.base import Task, bind
from bci.tasks.examples import Examples, Fold


def fill_lost_frames(frames: Floats) -> Floats:
    """Give each lost frame its channel's previous value, or at the start its first."""
    if not any(np.isnan(frames[rows]).any() for rows in row_blocks(frames)):
        return frames
    previous = np.full_like(frames[:1], np.nan)
    for rows in row_blocks(frames):
        firsts = np.isnan(frames[rows]).argmin(axis=0)[None]
        previous = np.where(
            np.isnan(previous), np.take_along_axis(frames[rows], firsts, 0), previous
        )
    filled = allocate(frames.shape, frames.dtype)
    for rows in row_blocks(frames, filled):
        block = np.concatenate([previous, frames[rows]])
        latest = np.where(
            np.isnan(block), np.int32(0), np.arange(len(block), dtype=np.int32)[:, None]
        )
        block = np.take_along_axis(block, np.maximum.accumulate(latest), axis=0)
        filled[rows], previous = np.nan_to_num(block[1:], copy=False), block[-1:]
    return filled


def gather_examples(task: Task, frames: Floats, examples: Examples, step_s: float) -> Floats:
    """Return `task.gather` of whole frames. A long waveform is cut some examples at a time."""
    if not task.columns.waveform:
        return task.gather(frames, examples, step_s)
    numbers = np.arange(len(examples.labels))
    return build_rows(
        lambda rows: task.gather(frames, examples.take(numbers[rows]), step_s), len(numbers), frames
    )


def _lost_frames(recording: Recording, plan: FeaturePlan) -> Mask:
    """Return the frames in which the recording has a gap on every channel."""
    lost = []
    for segment, n_frames in filter_segments(plan, recording):
        # Judged in whole steps, so that a signal has the same gaps as its power.
        means = FrameMeans(plan.rate_hz, plan.settings.step_s, 1)
        present = (np.isfinite(block).any(axis=1, keepdims=True) for block in segment.blocks())
        marks = (np.array(rows, np.float32, ndmin=2) for rows in present)
        shares = np.concatenate([means.process(rows, rows) for rows in marks])
        steps = np.repeat(shares[:, 0] < MIN_VALID_SHARE, plan.columns.per_step)[:n_frames]
        lost.append(np.pad(steps, (0, n_frames - len(steps))))
    return np.concatenate(lost)


class Epocher:
    """Cuts one recording's examples from its frames, whatever was done to the signal.

    Examples in the recording's own gaps are left out.
    """

    def __init__(self, recording: Recording, plan: FeaturePlan, task: Task) -> None:
        timeline, self.step_s = frame_timeline(plan, recording), plan.frame_s
        self.task = bind(task, plan.columns, timeline)
        lost = _lost_frames(recording, plan) if recording.allow_lost else None
        self.examples = self.task.examples(timeline.events, timeline.n_frames, self.step_s, lost)
        n_values = int(np.diff(self.examples.frames).sum()) * len(plan.feature_channels)
        MEMORY.check("Trials × channels × task.window_s / features.step_s", 4 * n_values)

    @property
    def sorted_by_class(self) -> bool:
        """Whether these are epochs stored class by class, so that their order is not time."""
        labels = self.examples.group_labels()
        if labels is None or not self.task.timelines[-1].spans:
            return False
        return int(np.count_nonzero(np.diff(labels))) < len(self.examples.classes)

    def folds(self, n_folds: int | None) -> list[Fold]:
        """Return consecutive blocks, or stratified ones for epochs that are sorted by class."""
        return group_folds(self.examples, n_folds, stratified=self.sorted_by_class)

    def gather(self, frames: Floats) -> Floats:
        """Return each example's features. This is linear in `frames`, given which are lost."""
        return gather_examples(self.task, fill_lost_frames(frames), self.examples, self.step_s)

    def dataset(self, source: Observation | Unusable | Floats) -> Dataset:
        """Return the examples of an observation, or of features that are already gathered."""
        task = self.task
        if isinstance(source, Unusable):
            return Dataset(self.examples, task.metric, source)
        gathered = self.gather(source.frames) if isinstance(source, Observation) else source
        return Dataset(
            self.examples, task.metric, lambda folds: task.datasets(gathered, folds, self.step_s)
        )


def cut_alike(recordings: list[Recording], plan: FeaturePlan, task: Task) -> list[Epocher]:
    """Return an epocher for each recording, all with the windows that fit the first."""
    first = Epocher(recordings[0], plan, task)
    return [first, *(Epocher(each, plan, first.task) for each in recordings[1:])]
