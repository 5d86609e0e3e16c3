"""A gesture trial's time windows: those that were given, and defaults that fit the recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.scratch import map_rows
from bci.features.columns import Columns
from bci.features.epochs import Span, Timeline
from bci.features.frames import decibels

Auto = Literal["auto"]
Range = tuple[float, float]

# A shorter event marks a moment, and does not say how long the response lasts.
_MIN_DURATION_S = 0.5
_MAX_UNKNOWN_S = 3.0
_SMOOTHING_SHARE = 1 / 8


@dataclass(frozen=True, kw_only=True)
class WindowSettings:
    """The keys of `GestureTask` that a recipe fills in."""

    smooth_s: float | Auto = "auto"
    window_s: Sequence[float] | Auto = "auto"
    rest_s: Sequence[float] | Auto = "auto"
    baseline: str = "auto"
    align: bool | Auto = "auto"
    search_s: Sequence[float] | Auto = "auto"
    rise_s: float | Auto = "auto"

    def given(self) -> dict[str, object]:
        """Return those that are not `auto`."""
        values = {name: getattr(self, name) for name in WindowSettings.__dataclass_fields__}
        return {name: x for name, x in values.items() if not (isinstance(x, str) and x == "auto")}


class Recipe(NamedTuple):
    """Every window, in seconds. `auto` is decided in each training fold.

    Attributes:
        rest_s: None where the trials leave no time for it.
        slack_s: How far alignment may move the window later; None if it hangs on the marker.
        limits_s: Outside the windows, smoothing reads only within these. It mirrors the rest.
    """

    smooth_s: float = 0.5
    window_s: Range = (-1.0, 2.6)
    rest_s: Range | None = (-2.0, -0.25)
    baseline: str = "training"
    align: bool | Auto = True
    search_s: Range = (0.0, 1.5)
    rise_s: float = 0.5
    slack_s: float | None = None
    limits_s: Range = (-math.inf, math.inf)


_BRANCO = Recipe()


def branco_recipe(keys: WindowSettings, timeline: Timeline | None, cues: Sequence[Event]) -> Recipe:
    """Return the keys that were given, and for the others the values of Branco et al. (2017)."""
    recipe = _BRANCO._replace(**keys.given())  # type: ignore[arg-type]
    if timeline and timeline.spans:
        return recipe._replace(limits_s=_common_span(timeline, cues)[2:])
    return recipe


def fitted_recipe(
    keys: WindowSettings, timeline: Timeline, cues: Sequence[Event], step_s: float
) -> Recipe:
    """Return the keys that were given, and for the others values from the trials' timing."""
    duration_s = float(np.median([cue.duration_s for cue in cues]))
    if timeline.spans:
        limits_s = earliest_s, latest_s = _common_span(timeline, cues)[2:]
        end_s = min(duration_s, latest_s) if duration_s >= _MIN_DURATION_S else latest_s
    else:
        limits_s = -math.inf, math.inf
        spacing_s = _spacing_s(cues)
        end_s = min(duration_s, spacing_s)
        if duration_s < _MIN_DURATION_S:
            end_s = max(end_s, min(0.6 * spacing_s, _MAX_UNKNOWN_S))
        # The first half of a pause belongs to the trial before it, and the second half is rest.
        earliest_s, latest_s = (end_s - spacing_s) / 2, (end_s + spacing_s) / 2
    free = isinstance(keys.window_s, str)
    if isinstance(keys.window_s, str):
        start_s = max(0.0, earliest_s)
        if end_s - start_s < step_s - 1e-9:
            raise UserError(
                f"The trials hold no whole {step_s:g} s frame after their event, once the filters "
                "have settled. Cut longer trials, lower features.step_s, or set task.window_s."
            )
    else:
        start_s, end_s = keys.window_s
    smooth_s = min(_BRANCO.smooth_s, _SMOOTHING_SHARE * (end_s - start_s))
    smooth_s = max(smooth_s, step_s) if isinstance(keys.smooth_s, str) else keys.smooth_s
    rest_s = max(earliest_s, -2.0), -step_s * (round(smooth_s / step_s) // 2)
    reach_s = max(end_s / 2 if free else latest_s - end_s, step_s)
    search_s = 0.0, min(_BRANCO.search_s[1], reach_s)
    # A window that was given is timed from the cue, unless alignment is asked for too.
    asked = not isinstance(keys.search_s, str) or not isinstance(keys.rise_s, str)
    recipe = Recipe(
        smooth_s,
        (start_s, end_s),
        rest_s if rest_s[1] - rest_s[0] >= 2 * step_s - 1e-9 else None,
        "auto",
        asked or ("auto" if free else False),
        search_s,
        min(_BRANCO.rise_s, max(search_s[1] / 2, step_s)),
        max(0.0, min(search_s[1] / 2, latest_s - end_s)) if free else None,
        # Default smoothing reads nothing outside the windows, so it cannot blur a response in.
        (0.0, 0.0) if isinstance(keys.smooth_s, str) else limits_s,
    )._replace(**keys.given())  # type: ignore[arg-type]
    if recipe.rest_s is not None:
        return recipe
    if recipe.baseline == "trial" or recipe.align is True:
        raise UserError(
            "task.baseline=trial and alignment need rest before each cue, and these trials leave "
            "none. Set task.rest_s, or task.baseline=training and task.align=false."
        )
    return recipe._replace(baseline="training", align=False)


def _spacing_s(cues: Sequence[Event]) -> float:
    """Return the time from one cue to the next that nine in ten reach."""
    gaps_s = np.diff(np.unique([cue.onset_s for cue in cues]))
    return float(np.quantile(gaps_s, 0.1, method="lower")) if len(gaps_s) else 0.0


def _common_span(timeline: Timeline, cues: Sequence[Event]) -> Span:
    """Return what the epochs share. One with under half the usual time on a side is ignored."""
    spans = np.array([timeline.spans[cue] for cue in cues])
    usual = np.median(spans, axis=0)
    short = (spans[:, 0] > usual[0] + abs(usual[0]) / 2) | (
        spans[:, 1] < usual[1] - abs(usual[1]) / 2
    )
    spans = spans if short.all() else spans[~short]
    return Span(spans[:, 0].max(), spans[:, 1].min(), spans[:, 2].max(), spans[:, 3].min())


class TrialWindows:
    """A recipe as steps of the stretch that is cut around each cue.

    A step is one frame, or as many frames of a signal as make one frame of its power.

    Attributes:
        cue, length: The cue's step in the stretch, and the stretch's steps.
        window: The steps that the decoder sees, from the cue or the marker.
        rest, fitted, active: Where the baseline, the marker's fit and the response are taken.
        candidates: Where the marker may lie.
        margins: The steps before and after the stretch that smoothing reads.
    """

    def __init__(self, recipe: Recipe, columns: Columns, frame_s: float) -> None:
        self.recipe, self._columns, self.per_step = recipe, columns, columns.per_step
        self.step_s = step_s = round(frame_s * self.per_step, 12)

        def span(range_s: Sequence[float]) -> Indices:
            first = round(range_s[0] / step_s)
            return np.arange(first, max(round(range_s[1] / step_s), first + 1))

        self.window, search = span(recipe.window_s), span(recipe.search_s)
        rest = self.window if recipe.rest_s is None else span(recipe.rest_s)
        self.rise = recipe.rise_s / step_s
        flank = int(np.ceil(self.rise))
        fitted = np.arange(search[0] - flank, search[-1] + flank + 1)
        active = self.window[self.window >= min(0, self.window[-1])]
        if not recipe.align:
            search, fitted, moved = np.zeros(1, int), active, self.window
        elif recipe.slack_s is None:
            active = fitted[fitted >= search.mean()]
            moved = np.concatenate([search[0] + self.window, search[-1] + self.window])
        else:
            moved = np.append(self.window, self.window[-1] + int(recipe.slack_s / step_s + 1e-9))
            fitted = fitted[
                (fitted >= min(rest[0], search[0])) & (fitted <= max(moved[-1], search[-1]))
            ]
        used = np.concatenate([rest, fitted, moved])
        self.cue, self.length = -int(used.min()), int(np.ptp(used)) + 1
        self.candidates = self.cue + search
        self.rest, self.fitted, self.active = (
            slice(self.cue + part[0], self.cue + part[-1] + 1) for part in (rest, fitted, active)
        )
        self.n_smoothed = max(1, round(recipe.smooth_s / step_s))
        spare = (
            -recipe.limits_s[0] / step_s - self.cue,
            recipe.limits_s[1] / step_s - used.max() - 1,
        )
        before, after = np.clip(np.round(spare), 0, self.n_smoothed // 2).astype(int).tolist()
        self.margins: tuple[int, int] = before, after

    @property
    def range_s(self) -> Range:
        """The stretch, without its margins, in seconds from the cue."""
        return -self.cue * self.step_s, (self.length - self.cue) * self.step_s

    def smooth(self, cut: Floats) -> Floats:
        """Return the moving mean along the steps, without the margins."""
        if any(missing := [self.n_smoothed // 2 - margin for margin in self.margins]):
            cut = np.pad(cut, [(0, 0), missing, (0, 0)], "symmetric")
        total = cut[:, : self.length].copy()
        for shift in range(1, self.n_smoothed):
            total += cut[:, shift : shift + self.length]
        total /= self.n_smoothed
        return total

    def over_rest(self, gathered: Floats) -> tuple[Floats, Floats]:
        """Return each trial in dB or µV over its own rest, and the level of that rest.

        A signal is first turned into its power.
        """
        if self._columns.waveform:
            trials = map_rows(self._power_db, gathered)
        else:
            trials = self._columns.compress(gathered)
        rests = trials[:, self.rest].mean(axis=1)
        trials -= rests[:, None]
        return trials, rests

    def _power_db(self, signals: Floats) -> Floats:
        steps = signals.reshape(len(signals), -1, self.per_step, signals.shape[2])
        return decibels(self.smooth(np.einsum("ijkl,ijkl->ijl", steps, steps) / self.per_step))
