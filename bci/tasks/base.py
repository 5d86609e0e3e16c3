"""What every decoding task provides, and what tasks share.

A task works in two steps. `gather` is linear in the frames, so a sweep can apply it once to
each term of the noisy features. `datasets` does the rest, and learns only from training examples.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from bci.core.arrays import Floats, Mask
from bci.core.errors import UserError, suggest
from bci.core.events import MIN_TRIALS as MIN_TRIALS
from bci.core.recording import Event
from bci.features.columns import Columns
from bci.features.epochs import Timeline
from bci.tasks.examples import Examples, Fold, FoldTrials
from bci.tasks.metric import Metric


@dataclass(frozen=True, kw_only=True)
class ChosenWindows:
    """The time windows of cued trials, in seconds from the cue, and what the folds decided.

    Attributes:
        given: The keys that the user set. The recipe set the others.
        from_marker: Whether `window_s` is timed from each trial's marker instead.
    """

    recipe: str
    given: list[str]
    window_s: tuple[float, float]
    from_marker: bool
    rest_s: tuple[float, float] | None
    smooth_s: float
    n_folds_aligned: int
    n_folds_trial_baseline: int


class Task(Protocol):
    """What is decoded from a recording's frames, `step_s` apart."""

    name: ClassVar[str]
    unit: ClassVar[str]
    """What one group is called, in the plural."""
    metric: ClassVar[Metric]
    columns: ClassVar[Columns]
    """What the frames hold: one band's power, unless `bind` says otherwise."""
    timelines: ClassVar[tuple[Timeline, ...]]
    """The recordings that it was bound to. The first sets its defaults, and it cuts the last."""

    @property
    def n_folds(self) -> int | None:
        """The number of folds asked for."""

    def examples(
        self, events: Sequence[Event], n_frames: int, step_s: float, lost: Mask | None = None
    ) -> Examples:
        """Return what will be decoded, or refuse labels that cannot serve.

        `lost` marks the frames in which the recording has a gap on every channel.
        """

    def gather(self, frames: Floats, examples: Examples, step_s: float) -> Floats:
        """Return each example's (n_frames, n_columns), linearly."""

    def datasets(self, gathered: Floats, folds: list[Fold], step_s: float) -> FoldTrials:
        """Yield, for each fold, the (n_examples, n_columns, n_times) that the decoder takes."""

    def response_db(self, gathered: Floats, examples: Examples, step_s: float) -> dict[str, Floats]:
        """Return the mean rise in the main band's power at every site, for each movement."""

    def chosen_windows(
        self, gathered: Floats, folds: list[Fold], step_s: float
    ) -> ChosenWindows | None:
        """Return what the task chose for these features, if it has such choices."""


def bind(task: Task, columns: Columns, timeline: Timeline) -> Task:
    """Return a copy of the task that reads these frames. They are no setting, and so no field."""
    bound = copy.copy(task)
    vars(bound).pop("_windows", None)  # Those of another recording.
    object.__setattr__(bound, "columns", columns)
    object.__setattr__(bound, "timelines", (*task.timelines[:1], timeline))
    return bound


def chosen_events(events: Sequence[Event], classes: Sequence[str] | None) -> list[Event]:
    """Return the events with these labels; by default, all that are not `rest`."""
    if not events:
        raise UserError(
            "The recording has no labels. Name the channel that holds them with data.labels, "
            "or add annotations to the file."
        )
    if classes is None:
        return [event for event in events if event.label.lower() != "rest"]
    if isinstance(classes, str | int):
        raise UserError(f"task.classes is {classes!r}. Give a list, as [D,F].")
    present = sorted({event.label for event in events})
    wanted = [str(name) for name in classes]
    for name in wanted:
        if name not in present:
            raise UserError(f"No event is labelled '{name}'. {suggest(name, present)}")
    return [event for event in events if event.label in wanted]
