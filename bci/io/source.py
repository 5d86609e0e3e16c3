"""A file as its format's reader sees it, before any channel or label is chosen.

Times in a `Source` are stored times: a sample's index over the rate, as if there were no gaps.
"""

import importlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, block_length
from bci.core.errors import UserError, suggest
from bci.core.recording import Event


class LabelError(UserError):
    """The labels cannot be read, though the signal may be sound."""


@dataclass(frozen=True)
class Options:
    """The keys of `data` that a format's reader may need."""

    unit: str | None = None
    rate_hz: float | None = None
    variable: str | None = None
    stream: str | None = None
    time_axis: int | None = None
    positions: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def require_rate(self, path: Path, hint: str = "") -> float:
        """Return the rate that the user gave for a file that states none."""
        if self.rate_hz is None:
            unit = "" if self.unit else ", and data.unit=V, mV, uV or nV unless it states one"
            raise UserError(
                f"{path.name} does not state its sampling rate. {hint}Add "
                f"data.rate_hz=NUMBER{unit}."
            )
        return self.rate_hz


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


def printable(text: str) -> str:
    """Return a file's text without the control codes that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in text)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first few items, and how many more there are."""
    texts = [text if len(text) <= 90 else f"{text[:60]}..." for text in map(str, items)]
    texts = [printable(text) for text in texts]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" * (len(texts) > most))


def choose_part(
    path: Path, key: str, given: str | None, parts: dict[str, str], likely: list[str]
) -> str:
    """Return the part of a file that `data.KEY` names, or else the only likely one.

    `parts` describes each part that could hold a signal.
    """
    described = listing((f"'{name}' ({about})" for name, about in parts.items()), 12)
    if not parts:
        raise UserError(f"{path.name} holds no sampled signal. Check that it is the right file.")
    if given is not None and given not in parts:
        raise UserError(f"data.{key}: {path.name} has no signal '{given}'. {suggest(given, parts)}")
    if given is None and len(likely) != 1:
        raise UserError(f"{path.name} holds {described}. Name the signal with data.{key}=NAME.")
    return likely[0] if given is None else given


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import a package that comes with an extra, or say how to add it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise UserError(
            f"{purpose} needs {name.partition('.')[0]}, which is not installed. In the project's "
            f"folder, run: pip install '.[{extra}]'"
        ) from error


@contextmanager
def reading(path: Path, *, quiet: bool = False) -> Iterator[None]:
    """Turn whatever a damaged file trips a library on into one message.

    `quiet` drops the library's warnings. That is not safe among threads, so only opening uses it.
    """
    try:
        if quiet:
            with warnings.catch_warnings(action="ignore"):
                yield
        else:
            yield
    except UserError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise UserError(
            f"Cannot read {path}: it is damaged, cut short or of another format ({cause}). Check "
            "that it is whole, with its companion files."
        ) from error
