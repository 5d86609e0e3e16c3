"""The task of telling movement from rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage

from bci.core.arrays import Floats, Mask
from bci.core.errors import UserError, require_count, require_number
from bci.core.limits import WINDOW
from bci.core.recording import Event
from bci.core.scratch import map_rows
from bci.features.columns import Columns
from bci.features.epochs import Timeline
from bci.features.frames import decibels
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.base import MIN_TRIALS, chosen_events
from bci.tasks.examples import Examples, Fold, FoldTrials
from bci.tasks.metric import Metric


@dataclass(frozen=True, kw_only=True)
class DetectTask:
    """Tell movement from rest in back-to-back windows.

    A window is movement if at least half of it is. Each goes with the nearest movement, and a
    movement's windows stay in one fold. Cut trials are tiled one by one, after settling.

    Args:
        classes: The labels that count as movement; by default all but `rest`.
        window_s: The length of a window.
        movement_s: How long each movement lasts, for events that have no duration.
        n_folds: Consecutive blocks of movements; by default one each, or ten past 50 movements.
    """

    name: ClassVar[str] = "detect"
    unit: ClassVar[str] = "movements"
    metric: ClassVar[Metric] = BalancedAccuracy()
    columns: ClassVar[Columns] = Columns()
    timelines: ClassVar[tuple[Timeline, ...]] = ()

    classes: Sequence[str] | None = None
    window_s: float = 0.25
    movement_s: float | None = None
    n_folds: int | None = None

    def __post_init__(self) -> None:
        require_number("task.window_s", self.window_s, above=0, maximum=WINDOW.maximum)
        if self.movement_s is not None:
            require_number("task.movement_s", self.movement_s, above=0)
        if self.n_folds is not None:
            require_count("task.n_folds", self.n_folds, minimum=2)

    def examples(
        self, events: Sequence[Event], n_frames: int, step_s: float, lost: Mask | None = None
    ) -> Examples:
        """Return every window of the recording that is not mostly lost."""
        # Counted in whole steps, so that a signal has the same examples as its power.
        per_step = self.columns.per_step
        n_frames, step_s = n_frames // per_step, step_s * per_step
        length = round(self.window_s / step_s)
        if length == 0 or abs(length * step_s - self.window_s) > 1e-6:
            raise UserError(
                f"task.window_s is {self.window_s:g} s, not a whole number of {step_s:g} s frames. "
                "Change it, or features.step_s."
            )
        epochs = self.timelines[-1].settled if self.timelines else ()
        tiles = [np.arange(a, b - length + 1, length) for a, b in epochs or [(0, n_frames)]]
        starts = np.concatenate(tiles)
        if not len(starts):
            raise UserError(
                f"task.window_s is {self.window_s:g} s, longer than a trial. Shorten it."
            )
        steps, covered = starts[:, None] + np.arange(length), np.zeros(n_frames, bool)
        for event in chosen_events(events, self.classes):
            times_s = np.array([0, self.movement_s or event.duration_s])
            if epochs:
                times_s = times_s.clip(*self.timelines[-1].spans[event][:2])
            first, end = (max(0, round(at_s / step_s)) for at_s in event.onset_s + times_s)
            covered[first:end] = True
        moving = covered[steps].mean(axis=1) >= 0.5
        if not moving.any():
            raise UserError(
                f"No event fills half a {self.window_s:g} s window. Say how long a movement lasts "
                "with task.movement_s, or use labels with durations."
            )
        kept = np.ones(len(starts), bool)
        if lost is not None:
            kept = lost[: n_frames * per_step].reshape(-1, per_step)[steps].mean(axis=(1, 2)) <= 0.5
        if moving[kept].all():
            raise UserError(
                "The labels hold only one class: every window with signal is movement. Name the "
                "labels that are movements with task.classes=[...]."
            )
        # Found before the lost windows go, so that a gap does not split a movement between folds.
        runs = [run for run in ndimage.find_objects(ndimage.label(moving)[0]) if kept[run].any()]
        if len(runs) < MIN_TRIALS:
            raise UserError(
                f"Too few trials: the labels hold {len(runs)} movements, and at least "
                f"{MIN_TRIALS} are needed. Use a longer recording."
            )
        edges = np.array([[run.start, run.stop] for (run,) in runs])
        groups = np.searchsorted((edges[:-1, 1] + edges[1:, 0]) / 2, np.arange(len(starts)) + 0.5)
        if epochs:
            groups = np.repeat(np.arange(len(tiles)), list(map(len, tiles)))
            groups[kept] = np.unique(groups[kept], return_inverse=True)[1]
        frames = np.column_stack([starts, starts + length]) * per_step
        notes = () if kept.all() else (f"Windows left out for gaps in the signal: {sum(~kept)}.",)
        labels = moving[kept].astype(int)
        return Examples(("rest", "movement"), labels, groups[kept], frames[kept], notes)

    def gather(self, frames: Floats, examples: Examples, step_s: float) -> Floats:
        """Return each window's mean, (n_windows, 1, n_columns), or all of a waveform's frames."""
        length = examples.frames[0, 1] - examples.frames[0, 0]
        windows = frames[examples.frames[:, :1] + np.arange(length)]
        return windows if self.columns.waveform else windows.mean(axis=1, keepdims=True)

    def datasets(self, gathered: Floats, folds: list[Fold], step_s: float) -> FoldTrials:
        """Yield the windows in dB or µV, which serve every fold."""
        rows = map_rows(self.columns.compress, gathered)
        return FoldTrials.repeated(rows.transpose(0, 2, 1), len(folds))

    def response_db(self, gathered: Floats, examples: Examples, step_s: float) -> dict[str, Floats]:
        """Return the mean rise of movement over rest at every site."""
        if self.columns.kinds[0] == "potential":
            return {}
        main = self.columns.first(gathered)
        windows_db = decibels(map_rows(self.columns.mean_power, main))
        moving = examples.labels == 1
        return {"movement": windows_db[moving].mean(axis=0) - windows_db[~moving].mean(axis=0)}

    def chosen_windows(self, gathered: Floats, folds: list[Fold], step_s: float) -> None:
        """Return None, since this task chooses nothing."""
