"""The task of telling cued gestures apart."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bci.core.arrays import Floats, Indices, Mask
from bci.core.errors import (
    UserError,
    require_choice,
    require_count,
    require_number,
    require_range,
    require_switch,
)
from bci.core.events import Event
from bci.core.limits import WINDOW
from bci.core.scratch import build_rows
from bci.features.alignment import has_drift, has_jitter, trial_markers
from bci.features.columns import Columns
from bci.features.epochs import Timeline
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.base import MIN_TRIALS, ChosenWindows, chosen_events
from bci.tasks.examples import Examples, Fold, FoldTrials, training_matrix
from bci.tasks.metric import Metric
from bci.tasks.windows import TrialWindows, WindowSettings, branco_recipe, fitted_recipe


@dataclass(frozen=True, kw_only=True)
class GestureTask(WindowSettings):
    """Tell cued trials apart by their pattern of power over rest.

    A setting that is given always wins. One left at `auto` comes from the recipe.

    Args:
        recipe: `auto` takes the windows from the trials' length and spacing, and decides on
            alignment and baseline in each training fold. `branco` follows Branco et al. (2017).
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
    timelines: ClassVar[tuple[Timeline, ...]] = ()

    recipe: str = "auto"
    classes: Sequence[str] | None = None
    n_folds: int | None = None

    def __post_init__(self) -> None:
        require_choice("task.recipe", self.recipe, ("auto", "branco"))
        require_choice("task.baseline", self.baseline, ("auto", "training", "trial"))
        for name, value in self.given().items():
            if name == "align":
                require_switch("task.align", value)
            elif name == "smooth_s":
                require_number("task.smooth_s", value, minimum=0, maximum=WINDOW.maximum)
            elif name == "rise_s":
                require_number("task.rise_s", value, above=0, maximum=WINDOW.maximum)
            elif name != "baseline":
                WINDOW.check(f"task.{name}", max(map(abs, require_range(f"task.{name}", value))))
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
        windows = self.windows(step_s)
        starts = np.array([round(cue.onset_s / windows.step_s) for cue in cues]) - windows.cue
        before, after = windows.margins
        frames = windows.per_step * (starts[:, None] + [-before, windows.length + after])
        if self.timelines and self.timelines[-1].spans:
            whole, notes = self._inside_epochs(cues, windows)
        else:
            whole = (starts >= 0) & (starts + windows.length <= n_frames // windows.per_step)
            notes = [f"Trials cut off by the recording's ends: {sum(~whole)}."] * (not whole.all())
        if lost is not None:
            first = min(max(windows.cue, 0), windows.length - 1)
            after_cues = windows.per_step * (starts[:, None] + [first, windows.length])
            empty = whole & np.array([lost[start:end].all() for start, end in after_cues])
            notes += [f"Trials with no signal after their cue: {sum(empty)}."] * bool(empty.any())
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
        windows = self.windows(step_s)
        n_frames = (windows.length + sum(windows.margins)) * windows.per_step
        cut = frames.take(examples.frames[:, 1:] + np.arange(-n_frames, 0), 0, mode="clip")
        return cut if self.columns.waveform else windows.smooth(cut)

    def datasets(self, gathered: Floats, folds: list[Fold], step_s: float) -> FoldTrials:
        """Yield trials in dB or µV, levelled and aligned as each fold's training trials say."""
        windows = self.windows(step_s)
        trials, rests = windows.over_rest(gathered)
        in_training = training_matrix(len(trials), folds)
        starts, _ = self._starts(trials, in_training, windows)
        own_rest, length = self._own_rest(trials, rests, in_training, windows), len(windows.window)
        if self.columns.waveform:
            trials, rests = gathered, np.zeros_like(rests)
            starts, length = (
                (starts + windows.margins[0]) * windows.per_step,
                length * windows.per_step,
            )
        # Most folds cut a trial alike, so each distinct cut is made once.
        shape = len(trials), trials.shape[1], 2
        cuts = np.ravel_multi_index((np.arange(len(trials)), starts, own_rest[:, None]), shape)
        distinct, index = np.unique(cuts, return_inverse=True)
        numbers, starts, own = np.unravel_index(distinct, shape)

        def cut(some: slice) -> Floats:
            rows = trials[numbers[some, None], starts[some, None] + np.arange(length)]
            rows += (rests[numbers[some]] * (own[some, None] == 0))[:, None]
            return np.ascontiguousarray(rows, np.float32)

        if self.columns.waveform:
            rows = build_rows(lambda some: self.columns.compress(cut(some)), len(numbers), trials)
        else:
            rows = cut(slice(None))
        pooled = in_training @ rests / in_training.sum(axis=1, keepdims=True)
        offsets = np.where(own_rest[:, None], 0, -pooled).astype(np.float32)
        return FoldTrials(rows.transpose(0, 2, 1), index.reshape(cuts.shape), offsets)

    def response_db(self, gathered: Floats, examples: Examples, step_s: float) -> dict[str, Floats]:
        """Return each class's mean rise at every site: over rest, or else over all trials."""
        if self.columns.kinds[0] == "potential":
            return {}
        windows = self.windows(step_s)
        trials, rests = map(self.columns.first, windows.over_rest(gathered))
        rises_db = trials[:, windows.active].mean(axis=1)
        if windows.recipe.rest_s is None:
            rises_db += rests - rests.mean(axis=0)
        return {
            name: rises_db[examples.labels == code].mean(axis=0)
            for code, name in enumerate(examples.classes)
        }

    def chosen_windows(self, gathered: Floats, folds: list[Fold], step_s: float) -> ChosenWindows:
        """Return the windows as they are cut, and what the folds decide for these features."""
        windows = self.windows(step_s)
        trials, rests = windows.over_rest(gathered)
        in_training = training_matrix(len(trials), folds)

        def seconds(first: int, end: int) -> tuple[float, float]:
            return round(float(first * windows.step_s), 9), round(float(end * windows.step_s), 9)

        rest_s = seconds(windows.rest.start - windows.cue, windows.rest.stop - windows.cue)
        return ChosenWindows(
            recipe=self.recipe,
            given=list(self.given()),
            window_s=seconds(windows.window[0], windows.window[-1] + 1),
            from_marker=bool(windows.recipe.align) and windows.recipe.slack_s is None,
            rest_s=windows.recipe.rest_s and rest_s,
            smooth_s=seconds(0, windows.n_smoothed)[1],
            n_folds_aligned=int(self._starts(trials, in_training, windows)[1].sum()),
            n_folds_trial_baseline=int(self._own_rest(trials, rests, in_training, windows).sum()),
        )

    def windows(self, step_s: float) -> TrialWindows:
        """Return the windows for frames `step_s` apart. The first recording sets the defaults."""
        timeline = self.timelines[0] if self.timelines else None
        # A sweep asks at every level of every draw.
        known: dict[float, TrialWindows] = vars(self).setdefault("_windows", {})
        if step_s not in known:
            cues = chosen_events(timeline.events, self.classes) if timeline else []
            if timeline is None or self.recipe == "branco":
                recipe = branco_recipe(self, timeline, cues)
            else:
                recipe = fitted_recipe(self, timeline, cues, step_s * self.columns.per_step)
            known[step_s] = TrialWindows(recipe, self.columns, step_s)
        return known[step_s]

    def _inside_epochs(self, cues: list[Event], windows: TrialWindows) -> tuple[Mask, list[str]]:
        """Return which epochs hold the windows, or refuse windows that most do not hold."""
        spans = np.array([self.timelines[-1].spans[cue] for cue in cues])
        start_s, end_s = windows.range_s
        before_s, after_s = windows.step_s * np.array(windows.margins)
        inside = (spans[:, 0] <= start_s - before_s + 1e-9) & (
            spans[:, 1] >= end_s + after_s - 1e-9
        )
        if inside.mean() <= 0.5:
            first_s, last_s = np.median(spans[:, :2], axis=0).round(6)
            keys = [f"task.{name}" for name in self.given() if name.endswith("_s")]
            keys += ["task.recipe=branco"] * (self.recipe == "branco")
            raise UserError(
                f"The windows reach from {start_s:g} to {end_s:g} s around the event, but the "
                f"trials' whole frames run from {first_s:g} to {last_s:g} s. Shorten or remove "
                f"{' and '.join(keys) or 'task.align'}, or cut longer trials."
            )
        notes = [f"Trials too short for the windows: {sum(~inside)}."] * (not inside.all())
        settled_s = spans[inside, 2].max(), spans[inside, 3].min()
        if start_s < settled_s[0] - 1e-9 or end_s > settled_s[1] + 1e-9:
            notes.append(
                "The windows include frames in which the filters are still settling after a "
                "trial's edge. They are settled from {:g} to {:g} s.".format(
                    *np.round(settled_s, 6)
                )
            )
        return inside, notes

    def _starts(
        self, trials: Floats, in_training: Floats, windows: TrialWindows
    ) -> tuple[Indices, Mask]:
        """Return each fold's first step of every trial's window, and which folds align."""
        recipe, cued = windows.recipe, windows.cue + windows.window[0]
        aligned = np.full(len(in_training), recipe.align is True)
        markers = np.full(in_training.shape, int(windows.candidates.mean()))
        if recipe.align and self.columns.kinds[0] != "potential":
            trials_db = self.columns.first(trials)
            sign = -1 if self.columns.falls else 1
            rises_db, near_db = (
                sign * trials_db[:, windows.active].mean(axis=1),
                sign * trials_db[:, windows.fitted],
            )
            fit = rises_db, near_db, windows.candidates - windows.fitted.start, windows.rise
            if recipe.align == "auto":
                aligned = has_jitter(in_training, *fit, windows.n_smoothed)
            if aligned.any():
                markers[aligned] = windows.fitted.start + trial_markers(in_training[aligned], *fit)
        if recipe.align and recipe.slack_s is None:
            return markers + windows.window[0], aligned
        # A default window moves with the marker, but keeps its usual place after the cue.
        usual = np.sum(in_training * markers, axis=1) / in_training.sum(axis=1)
        starts = cued + markers - np.round(usual).astype(int)[:, None]
        return starts.clip(0, windows.length - len(windows.window)), aligned

    def _own_rest(
        self, trials: Floats, rests: Floats, in_training: Floats, windows: TrialWindows
    ) -> Mask:
        """Return the folds in which each trial is taken over its own rest."""
        if windows.recipe.baseline != "auto" or self.columns.waveform:
            return np.full(len(in_training), windows.recipe.baseline == "trial")
        rises = self.columns.first(trials)[:, windows.active].mean(axis=1)
        return has_drift(in_training, rises, self.columns.first(rests))
