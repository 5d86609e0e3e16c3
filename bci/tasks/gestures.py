"""The task of telling cued gestures apart."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bci.core.arrays import Floats, Indices, Mask
from bci.core.errors import UserError, require_choice, require_count, require_number, require_range
from bci.core.limits import WINDOW
from bci.core.recording import Event
from bci.dsp.jit import kernel
from bci.features.alignment import gamma_slope_markers, responsive_channels
from bci.features.columns import Columns
from bci.features.frames import decibels
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.base import MIN_TRIALS, chosen_events
from bci.tasks.examples import Examples, Fold, training_matrix
from bci.tasks.metric import Metric


@dataclass(frozen=True, kw_only=True)
class GestureTask:
    """Tell cued trials apart by their pattern of power over rest (Branco et al., 2017).

    Args:
        classes: The labels to decode; by default all but `rest`.
        smooth_s: The length of the centred moving mean. A signal is not smoothed.
        window_s: What the decoder sees, around the marker.
        rest_s: The rest before each cue.
        baseline: Power is in dB over the mean rest of the `training` trials, or over the rest of
            each `trial`, which is noisier but removes drift.
        align: Whether the marker is the change in the main band's power. Otherwise it is the cue.
        search_s: Where after the cue the marker may lie.
        rise_s: The length of the rising segment that is fitted.
        n_folds: Consecutive blocks of trials; by default one trial each, or ten past 50 trials.
    """

    name: ClassVar[str] = "gestures"
    unit: ClassVar[str] = "trials"
    metric: ClassVar[Metric] = BalancedAccuracy()
    columns: ClassVar[Columns] = Columns()

    classes: Sequence[str] | None = None
    smooth_s: float = 0.5
    window_s: Sequence[float] = (-1.0, 2.6)
    rest_s: Sequence[float] = (-2.0, -0.25)
    baseline: str = "training"
    align: bool = True
    search_s: Sequence[float] = (0.0, 1.5)
    rise_s: float = 0.5
    n_folds: int | None = None

    def __post_init__(self) -> None:
        require_number("task.smooth_s", self.smooth_s, minimum=0, maximum=WINDOW.maximum)
        require_choice("task.baseline", self.baseline, ("training", "trial"))
        require_number("task.rise_s", self.rise_s, above=0, maximum=WINDOW.maximum)
        for name in ("window_s", "rest_s", "search_s"):
            span_s = require_range(f"task.{name}", getattr(self, name))
            WINDOW.check(f"task.{name}", max(map(abs, span_s)))
        if self.n_folds is not None:
            require_count("task.n_folds", self.n_folds, minimum=2)

    def examples(
        self, events: Sequence[Event], n_frames: int, step_s: float, lost: Mask | None = None
    ) -> Examples:
        """Return one example for each cue that has signal and whose windows fit the recording."""
        cues = chosen_events(events, self.classes)
        classes = tuple(sorted({cue.label for cue in cues}))
        if len(classes) < 2:
            raise UserError(
                f"The labels hold only one class ('{(classes or ['rest'])[0]}'), and gestures "
                "need two or more. Use task=detect to tell movement from rest, or other labels."
            )
        windows = TrialWindows(self, step_s)
        starts = np.array([round(cue.onset_s / windows.step_s) for cue in cues]) - windows.cue
        frames = windows.per_step * (
            starts[:, None] + [-windows.margin, windows.length + windows.margin]
        )
        whole = (starts >= 0) & (starts + windows.length <= n_frames // windows.per_step)
        notes = [] if whole.all() else [f"Trials cut off by the recording's ends: {sum(~whole)}."]
        if lost is not None:
            after_cues = windows.per_step * (starts[:, None] + [windows.cue, windows.length])
            empty = whole & np.array([lost[start:end].all() for start, end in after_cues])
            notes += (
                [f"Trials with no signal after their cue: {sum(empty)}."] if empty.any() else []
            )
            whole &= ~empty
        names = [cue.label for cue, kept in zip(cues, whole, strict=True) if kept]
        counts = Counter(names)
        if few := [name for name in classes if counts[name] < MIN_TRIALS]:
            raise UserError(
                f"Too few trials: '{few[0]}' has {counts[few[0]]}, and each class needs "
                f"{MIN_TRIALS}. {' '.join([*notes, 'Record more,'])} or leave it out with "
                "task.classes=[...]."
            )
        labels = np.array([classes.index(name) for name in names])
        return Examples(classes, labels, np.arange(len(names)), frames[whole].clip(0), (*notes,))

    def gather(self, frames: Floats, examples: Examples, step_s: float) -> Floats:
        """Return (n_trials, n_frames, n_columns) around each cue, smoothed unless a waveform."""
        windows = TrialWindows(self, step_s)
        n_frames = (windows.length + 2 * windows.margin) * windows.per_step
        cut = frames.take(examples.frames[:, 1:] + np.arange(-n_frames, 0), 0, mode="clip")
        return cut if self.columns.waveform else windows.smooth(cut)

    def datasets(self, gathered: Floats, folds: list[Fold], step_s: float) -> Iterator[Floats]:
        """Yield trials in dB or µV, levelled and aligned as each fold's training trials say."""
        windows = TrialWindows(self, step_s)
        trials, rests = windows.over_rest(gathered)
        in_training = training_matrix(len(trials), folds)
        markers = np.full(in_training.shape, windows.cue)
        if self.align:
            markers = self._markers(self.columns.first(trials), in_training, windows)
        starts, length = markers + windows.window[0], len(windows.window)
        if self.columns.waveform:
            trials, rests = self.columns.compress(gathered), np.zeros_like(rests)
            starts, length = (starts + windows.margin) * windows.per_step, length * windows.per_step
        for (train, _), row in zip(folds, starts, strict=True):
            pooled = rests[train].mean(axis=0) if self.baseline == "training" else rests
            yield _cut(trials, row, length, rests - pooled).transpose(0, 2, 1)

    def response_db(self, gathered: Floats, examples: Examples, step_s: float) -> dict[str, Floats]:
        """Return each class's mean rise over rest at every site."""
        if self.columns.kinds[0] == "potential":
            return {}
        windows = TrialWindows(self, step_s)
        rises_db = self.columns.first(windows.over_rest(gathered)[0])[:, windows.active].mean(
            axis=1
        )
        return {
            name: rises_db[examples.labels == code].mean(axis=0)
            for code, name in enumerate(examples.classes)
        }

    def _markers(self, trials_db: Floats, in_training: Floats, windows: "TrialWindows") -> Indices:
        # With no power or no channel to go by, every trial gets the same marker.
        midway = int(windows.candidates.mean())
        if self.columns.kinds[0] == "potential":
            return np.full(in_training.shape, midway)
        if self.columns.falls:
            trials_db = -trials_db
        rises_db = trials_db[:, windows.active].mean(axis=1)
        chosen = responsive_channels(rises_db, in_training)
        weights = chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)
        mean_rises_db = in_training @ rises_db / in_training.sum(axis=1, keepdims=True)
        near = trials_db[:, windows.fitted].reshape(-1, trials_db.shape[2])
        traces_db = (weights.astype(np.float32) @ near.T).reshape(len(weights), len(trials_db), -1)
        markers = windows.fitted.start + gamma_slope_markers(
            traces_db,
            np.sum(weights * mean_rises_db, axis=1),
            windows.candidates - windows.fitted.start,
            windows.rise,
        )
        return np.where(chosen.any(axis=1, keepdims=True), markers, midway)


class TrialWindows:
    """A gesture trial's windows, as steps of the stretch that `gather` cuts.

    A step is one frame, or as many frames of a signal as make one frame of its power.
    """

    def __init__(self, task: GestureTask, frame_s: float) -> None:
        self._columns, self.per_step = task.columns, task.columns.per_step
        self.step_s = step_s = round(frame_s * self.per_step, 12)

        def span(range_s: Sequence[float]) -> Indices:
            first = round(range_s[0] / step_s)
            return np.arange(first, max(round(range_s[1] / step_s), first + 1))

        self.window, rest, search = span(task.window_s), span(task.rest_s), span(task.search_s)
        self.rise = task.rise_s / step_s
        if task.align:
            flank = int(np.ceil(self.rise))
            fitted = np.arange(search[0] - flank, search[-1] + flank + 1)
            active = fitted[fitted >= search.mean()]
        else:
            search = np.zeros(1, int)
            fitted = active = self.window[self.window >= min(0, self.window[-1])]
        used = np.concatenate([rest, fitted, search[0] + self.window, search[-1] + self.window])
        self.cue, self.length = -int(used.min()), int(np.ptp(used)) + 1
        self.candidates = self.cue + search
        self.rest, self.fitted, self.active = (
            slice(self.cue + part[0], self.cue + part[-1] + 1) for part in (rest, fitted, active)
        )
        self._n_smoothed = max(1, round(task.smooth_s / step_s))
        self.margin = self._n_smoothed // 2

    def smooth(self, cut: Floats) -> Floats:
        """Return the moving mean along the frames, without the margins."""
        total = cut[:, : self.length].copy()
        for shift in range(1, self._n_smoothed):
            total += cut[:, shift : shift + self.length]
        total /= self._n_smoothed
        return total

    def over_rest(self, gathered: Floats) -> tuple[Floats, Floats]:
        """Return each trial in dB or µV over its own rest, and the level of that rest.

        A signal is first turned into its power.
        """
        if self._columns.waveform:
            steps = gathered.reshape(len(gathered), -1, self.per_step, gathered.shape[2])
            trials = decibels(
                self.smooth(np.einsum("ijkl,ijkl->ijl", steps, steps) / self.per_step)
            )
        else:
            trials = self._columns.compress(gathered)
        rests = trials[:, self.rest].mean(axis=1)
        trials -= rests[:, None]
        return trials, rests


@kernel
def _cut(trials: Floats, starts: Indices, length: int, offsets: Floats) -> Floats:
    """Return `length` frames of each trial from its start, plus its offset on every channel."""
    out = np.empty((len(trials), length, trials.shape[2]), np.float32)
    for trial in range(len(trials)):
        for frame in range(length):
            row = trials[trial, starts[trial] + frame]
            for channel in range(len(row)):
                out[trial, frame, channel] = row[channel] + offsets[trial, channel]
    return out
