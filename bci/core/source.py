"""A file or an MNE `Raw` as its reader sees it, before any channel or label is chosen.

Times in a `Source` are stored times: a sample's index over the rate, as if there were no gaps.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci.core.arrays import Floats, block_length
from bci.core.events import Event

TrialLabels = list[str | None]


@dataclass(frozen=True, eq=False)
class Bank:
    """Channels that are sampled together.

    `read(start, stop, columns)` gives (stop - start, len(columns)) numbers. A bank on a clock of
    its own has `to_stored`, which turns its index over its rate into the signal's stored time.
    """

    rate_hz: float
    n_samples: int
    n_columns: int
    read: Callable[[int, int, Sequence[int]], Floats]
    to_stored: Callable[[Floats], Floats] | None = None

    def walk(self, columns: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Yield each block's first index and values."""
        length = 4 * block_length(self.n_columns)
        for start in range(0, self.n_samples, length):
            yield start, self.read(start, min(start + length, self.n_samples), columns)


@dataclass
class Channel:
    """One column of a bank. `volts` is the worth of a value, and `kind` its type, where stated."""

    name: str
    bank: Bank
    column: int
    volts: float | None = None
    kind: str | None = None
    bad: bool = False
    position_mm: Sequence[float] | None = None
    unit_v: float | None = None  # The unit that the file names, where `volts` holds a gain too.
    native_name: str | None = None  # The hardware's name for an input that the user may rename.


class Break(NamedTuple):
    """A place where the samples do not follow on. Time of unknown length is missing if no gap."""

    at_s: float
    gap_s: float | None = None
    ruins_trials: bool = True


class Loss(NamedTuple):
    """A stretch whose stored values stand in for lost ones, on one channel or on all."""

    start_s: float
    stop_s: float
    channel: str | None = None


class Span(NamedTuple):
    """When a file's first sample was taken, and when the one after its last was due.

    The clock runs on from file to file, and states its times to within `resolution_s`. One
    that counts in a fixed number of bits wraps round after `period_s`.
    """

    start_s: float
    stop_s: float
    resolution_s: float = 0.0
    period_s: float | None = None


class Trial(NamedTuple):
    """A cut trial's samples in its bank, and the first one's time from the event.

    `origin` is that sample's index in the recording it was cut from. NaN stands for not stated.
    """

    start: int
    stop: int
    start_s: float
    duration_s: float
    origin: float
    label: str | None = None

    @property
    def n_samples(self) -> int:
        """The trial's length."""
        return self.stop - self.start


@dataclass
class Source:
    """What a file holds.

    `marks` are its own annotations, or None where it has several sets and none is the obvious one.
    `mark_sets` are what `data.labels` can name besides channels. `origin_s` is what the file's
    own clock, where it has one, reads at the first sample. `span` shows whether the file continues
    another, as a part of one recording. A source that was joined from such files has `parts`.
    `trigger_lines` names the digital inputs that give the labels when no key does.

    Cut trials have `trials` and, in place of marks, `trial_labels`, of which `default_labels` names
    the obvious set. Unless `origins_certain`, the trials' origins may be made up.
    """

    path: Path
    format: str
    channels: list[Channel]
    marks: list[Event] | None = field(default_factory=list)
    mark_sets: dict[str, list[Event]] = field(default_factory=dict)
    breaks: list[Break] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    mains_hz: float | None = None
    simulated: bool = False
    events_file: Path | None = None
    origin_s: float = 0.0
    span: Span | None = None
    parts: list["Part"] = field(default_factory=list)
    trigger_lines: list[str] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    trial_labels: dict[str, TrialLabels] = field(default_factory=dict)
    default_labels: str | None = None
    origins_certain: bool = False

    @property
    def paths(self) -> list[Path]:
        """The file, or the files of the parts."""
        return [part.source.path for part in self.parts] or [self.path]

    def label_trials(self, labels: TrialLabels) -> None:
        """Give each trial its label."""
        pairs = zip(self.trials, labels, strict=True)
        self.trials = [trial._replace(label=label) for trial, label in pairs]

    def stored_s(self, elapsed_s: Floats) -> Floats:
        """Turn times since the first sample into stored times. One in a gap goes to its edge."""
        stored_s = np.array(elapsed_s, np.float64)
        for at_s, gap_s, _ in self.breaks:
            stored_s -= np.clip(stored_s - at_s, 0, gap_s or 0)
        return stored_s


class Part(NamedTuple):
    """One file of a recording that was split, and what turns its stored times into the whole's."""

    source: Source
    placed: Callable[[Floats], Floats]


def trials_bank(
    rate_hz: float,
    lengths: Sequence[int],
    n_columns: int,
    read_trial: Callable[[int, int, int, Sequence[int]], Floats],
) -> Bank:
    """Return trials end to end. `read_trial(number, first, last, columns)` reads within one."""
    edges = np.cumsum([0, *lengths]).tolist()

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        parts = []
        while start < stop:
            number = bisect_right(edges, start) - 1
            end = min(stop, edges[number + 1])
            parts.append(read_trial(number, start - edges[number], end - edges[number], columns))
            start = end
        return np.concatenate(parts) if parts else np.empty((0, len(columns)))

    return Bank(rate_hz, edges[-1], n_columns, read)


def laid_trials(
    lengths: Sequence[int], start_s: ArrayLike, duration_s: ArrayLike, origins: ArrayLike = math.nan
) -> list[Trial]:
    """Return the trials of a `trials_bank`. The other arguments are for all trials or for each."""
    edges = np.cumsum([0, *lengths]).tolist()
    columns = (np.broadcast_to(x, len(lengths)).tolist() for x in (start_s, duration_s, origins))
    return [Trial(*row) for row in zip(edges[:-1], edges[1:], *columns, strict=True)]


def retimed(events: Sequence[Event], convert: Callable[[Floats], Floats]) -> list[Event]:
    """Return the events with both ends put on another clock, to the nanosecond."""
    spans_s = np.array([(at, at + length) for at, length, _ in events], np.float64).reshape(-1, 2)
    return [
        Event(round(start_s, 9), round(max(stop_s - start_s, 0.0), 9), event.label)
        for (start_s, stop_s), event in zip(convert(spans_s).tolist(), events, strict=True)
    ]


def distinct_names(names: Iterable[str]) -> list[str]:
    """Name the nameless, and number names that repeat as MNE does."""
    given = [name.strip() or f"ch{number}" for number, name in enumerate(names, 1)]
    counts, taken, distinct = Counter(given), set(given), []
    for name in given:
        if counts[name] > 1:
            name = next(new for n in range(len(given) + 1) if (new := f"{name}-{n}") not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct


def channel_positions_mm(channels: Sequence[Channel]) -> Floats | None:
    """Return one row a channel, NaN where unknown, or None if none is known."""
    if all(channel.position_mm is None for channel in channels):
        return None
    return np.array([[np.nan] * 3 if c.position_mm is None else c.position_mm for c in channels])
