"""A file or an MNE `Raw` as its reader sees it, before any channel or label is chosen.

Times in a `Source` are stored times: a sample's index over the rate, as if there were no gaps.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, block_length
from bci.core.events import Event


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


@dataclass
class Source:
    """What a file holds.

    `marks` are its own annotations, or None where it has several sets and none is the obvious one.
    `mark_sets` are what `data.labels` can name besides channels. `origin_s` is what the file's
    own clock, where it has one, reads at the first sample.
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

    def stored_s(self, elapsed_s: Floats) -> Floats:
        """Turn times since the first sample into stored times. One in a gap goes to its edge."""
        stored_s = np.array(elapsed_s, np.float64)
        for at_s, gap_s, _ in self.breaks:
            stored_s -= np.clip(stored_s - at_s, 0, gap_s or 0)
        return stored_s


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
