"""The task of following continuous targets, such as finger flexion or grip force."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.errors import UserError, require_count, require_number
from bci.core.limits import WINDOW
from bci.core.recording import Event
from bci.core.scratch import map_rows
from bci.core.targets import Targets
from bci.core.text import listing
from bci.features.columns import Columns
from bci.features.epochs import Timeline
from bci.features.frames import decibels
from bci.tasks.correlation import Correlation, autocorrelation, repeats
from bci.tasks.examples import Examples, Fold, FoldTrials
from bci.tasks.metric import Metric

_N_FOLDS = 5
_MIN_EXAMPLES = 50
_MAX_BLOCKS = 60
# A block outlasts the targets' correlation time, and the window, by these factors.
_CORRELATION_TIMES, _WINDOWS = 4, 2


@dataclass(frozen=True, kw_only=True)
class TrackTask:
    """Decode the recording's targets at every step, from the steps up to that moment.

    An example is (n_columns, n_lags), with the newest lag last. Each lag is one step's mean power
    in dB. Folds are consecutive, and scores are correlations.

    Args:
        window_s: How far back the lags reach.
        step_s: The time from one example to the next, and from one lag to the next.
        gap_s: The least time between a test example's window and a training example's.
        n_folds: Consecutive folds; by default five.
        block_s: The length of the blocks that the interval resamples. By default it is four times
            the targets' correlation time, or longer where that would give over 60 blocks.
    """

    name: ClassVar[str] = "track"
    unit: ClassVar[str] = "blocks"
    metric: ClassVar[Metric] = Correlation()
    columns: ClassVar[Columns] = Columns()
    timelines: ClassVar[tuple[Timeline, ...]] = ()

    window_s: float = 0.5
    step_s: float = 0.1
    gap_s: float = 0.5
    n_folds: int | None = None
    block_s: float | None = None

    def __post_init__(self) -> None:
        require_number("task.step_s", self.step_s, above=0, maximum=WINDOW.maximum)
        require_number("task.window_s", self.window_s, above=0, maximum=WINDOW.maximum)
        require_number("task.gap_s", self.gap_s, minimum=0, maximum=WINDOW.maximum)
        if not math.isclose(self.n_lags * self.step_s, self.window_s):
            raise UserError(
                f"task.window_s is {self.window_s:g} s, not a whole number of {self.step_s:g} s "
                "steps. Change it, or task.step_s."
            )
        if self.n_folds is not None:
            require_count("task.n_folds", self.n_folds, minimum=2, maximum=_MAX_BLOCKS)
        if self.block_s is not None:
            require_number("task.block_s", self.block_s, minimum=self.step_s)

    @property
    def n_lags(self) -> int:
        """The steps in a window."""
        return round(self.window_s / self.step_s)

    def examples(
        self, events: Sequence[Event], n_frames: int, step_s: float, lost: Mask | None = None
    ) -> Examples:
        """Return an example for every step that has its targets, and most of its signal."""
        targets, stride = self._targets(), self._stride(step_s)
        length = self.n_lags * stride
        ends = np.arange(length, n_frames + 1, stride)
        self._require_enough(len(ends), f"The recording lasts {n_frames * step_s:.3g} s, which")
        labels, names, notes = _varying(_sampled(targets, ends * step_s, self.step_s), targets)
        kept = np.isfinite(labels).all(axis=1)
        if n_missing := np.sum(~kept):
            notes.append(f"Steps left out for gaps in the targets: {n_missing} of {len(ends)}.")
        if lost is not None:
            n_lost = np.concatenate([[0], np.cumsum(lost)])
            mostly_lost = kept & (n_lost[ends] - n_lost[ends - length] > length / 2)
            kept &= ~mostly_lost
            if mostly_lost.any():
                notes.append(f"Steps left out for gaps in the signal: {mostly_lost.sum()}.")
        self._require_enough(kept.sum(), "Without the gaps in its targets and signal, the data")
        labels, ends = labels[kept], ends[kept]
        n_blocks, block_note = self._blocks(labels)
        starts = np.maximum(ends - length - math.ceil(self.gap_s / step_s - 1e-9), 0)
        groups = np.arange(len(ends)) * n_blocks // len(ends)
        frames, n_folds = np.column_stack([starts, ends]), self.n_folds or _N_FOLDS
        notes = [f"{self._described(targets)} {block_note}", *notes]
        if repeats(Examples(names, labels, groups, frames)):
            notes.append("A target repeats, so for chance each block is shifted on its own.")
        return Examples(names, labels, groups, frames, tuple(notes), n_folds)

    def gather(self, frames: Floats, examples: Examples, step_s: float) -> Floats:
        """Return each example's (n_lags, n_columns), or all of a waveform's frames."""
        stride, ends = self._stride(step_s), examples.frames[:, 1:]
        if self.columns.waveform:
            return frames[ends + np.arange(-self.n_lags * stride, 0)]
        steps = frames[: ends.max()].reshape(-1, stride, frames.shape[1]).mean(axis=1)
        return steps[ends // stride + np.arange(-self.n_lags, 0)]

    def datasets(self, gathered: Floats, folds: list[Fold], step_s: float) -> FoldTrials:
        """Yield the lags in dB or µV, which serve every fold."""
        rows = map_rows(self.columns.compress, gathered)
        return FoldTrials.repeated(rows.transpose(0, 2, 1), len(folds))

    def response_db(self, gathered: Floats, examples: Examples, step_s: float) -> dict[str, Floats]:
        """Return the rise at every site from where each target is under its mean to over it."""
        if self.columns.kinds[0] == "potential":
            return {}
        main = self.columns.first(gathered)
        windows_db = decibels(map_rows(self.columns.mean_power, main))
        highs = (examples.labels > examples.labels.mean(axis=0)).T
        return {
            name: windows_db[high].mean(axis=0) - windows_db[~high].mean(axis=0)
            for name, high in zip(examples.classes, highs, strict=True)
        }

    def chosen_windows(self, gathered: Floats, folds: list[Fold], step_s: float) -> None:
        """Return None, since the folds choose nothing."""

    def _targets(self) -> Targets:
        timeline = self.timelines[-1]
        if timeline.settled:
            raise UserError(
                "task=track needs a continuous recording, and this one is cut into trials. Give "
                "the recording that they were cut from, or use task=gestures."
            )
        if timeline.targets is None:
            raise UserError(
                "task=track needs something to follow, and the recording has no targets. Name "
                "its analog or glove channels with data.targets=NAME, or try data=movement."
            )
        return timeline.targets

    def _stride(self, frame_s: float) -> int:
        """Return the frames in one step."""
        per_step = self.columns.per_step
        count = round(self.step_s / (frame_s * per_step))
        if abs(count * per_step * frame_s - self.step_s) > 1e-6:
            raise UserError(
                f"task.step_s is {self.step_s:g} s, not a whole number of "
                f"{frame_s * per_step:g} s frames. Change it, or features.step_s."
            )
        return count * per_step

    def _require_enough(self, n_examples: int, subject: str) -> None:
        # Twice what the gaps around a test fold take away, so that training keeps most of its own.
        purged = 2 * math.ceil((self.window_s + self.gap_s) / self.step_s - 1e-9)
        needed = max(_MIN_EXAMPLES, 3 * purged, 4 * (self.n_folds or _N_FOLDS))
        if n_examples < needed:
            raise UserError(
                f"{subject} gives {n_examples} examples, too few for lags of {self.window_s:g} s: "
                f"{needed} are needed. Use a longer recording, or shorten task.window_s, "
                "task.step_s or task.gap_s."
            )

    def _blocks(self, labels: Floats) -> tuple[int, str]:
        """Return the number of blocks, which the folds share equally, and a sentence on them."""
        n_folds, duration_s = self.n_folds or _N_FOLDS, len(labels) * self.step_s
        correlation_s = self.step_s * (autocorrelation(labels) < 1 / math.e).argmax(axis=0).max()
        needed_s = max(_CORRELATION_TIMES * correlation_s, _WINDOWS * self.window_s)
        wanted = (
            duration_s / self.block_s if self.block_s else min(duration_s / needed_s, _MAX_BLOCKS)
        )
        n_blocks = n_folds * max(round(wanted / n_folds), math.ceil(_N_FOLDS / n_folds))
        note = f"Intervals resample {n_blocks} blocks of {duration_s / n_blocks:.3g} s."
        if duration_s / n_blocks < needed_s / 2:
            note += " The targets change too slowly for those, so the intervals may be too narrow."
        return n_blocks, note

    def _described(self, targets: Targets) -> str:
        text = (
            f"Every {self.step_s:g} s the decoder sees the last {self.window_s:g} s, and training "
            f"windows stay {self.gap_s:g} s clear of test windows."
        )
        if targets.rate_hz * self.step_s < 1 - 1e-6:
            text += f" The targets are interpolated from {targets.rate_hz:g} Hz."
        return text


def _sampled(targets: Targets, times_s: Floats, step_s: float) -> Floats:
    """Return each target's mean over a step around these times; NaN if most of it is missing."""
    n_points = max(1, round(step_s * targets.rate_hz))
    total, count = np.zeros((2, len(times_s), len(targets.names)))
    reference = np.nan_to_num(np.fmin.reduce(targets.values))  # A constant sums to exactly zero.
    for offset_s in step_s * ((np.arange(n_points) + 0.5) / n_points - 0.5):
        values = targets.at(times_s + offset_s) - reference
        total += np.nan_to_num(values)
        count += np.isfinite(values)
    return np.where(count >= 0.45 * n_points, reference + total / count.clip(1), np.nan)


def _varying(labels: Floats, targets: Targets) -> tuple[Floats, tuple[str, ...], list[str]]:
    """Return the targets that change, their names, and a note on the others."""
    varies, names = np.fmax.reduce(labels) > np.fmin.reduce(labels), np.array(targets.names)
    idle = listing(names[~varies].tolist())
    if not varies.any():
        raise UserError(
            f"Nothing can be tracked: {idle} is constant or missing throughout. Name a channel "
            "that moves with data.targets."
        )
    notes = [f"Targets left out, as constant or missing throughout: {idle}."] * (not varies.all())
    return labels[:, varies], tuple(names[varies].tolist()), notes
