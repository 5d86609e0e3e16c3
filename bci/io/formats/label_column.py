"""A table's column of words, kept as a code a row beside the samples."""

import itertools
from collections.abc import Iterable

import numpy as np

from bci.core.arrays import Floats
from bci.core.events import Event
from bci.core.source import Source
from bci.io.text import label_key


class LabelColumn:
    """The words met so far. Code 0 is no label."""

    def __init__(self, title: str) -> None:
        self.title, self.codes = title, {"": 0}

    def encode(self, cells: Iterable[str]) -> list[int]:
        """Return each cell's code."""
        words = ("" if cell.lower() in ("n/a", "nan") else cell for cell in cells)
        return [self.codes.setdefault(word, len(self.codes)) for word in words]

    def events(self, codes: Floats, rate_hz: float) -> list[Event]:
        """Return each stretch of one label. One that is typed another way does not end it."""
        words, events = list(self.codes), []
        edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
        runs = ((words[int(codes[a])], a, b) for a, b in itertools.pairwise(edges))
        for _, group in itertools.groupby(runs, lambda run: label_key(run[0])):
            same = list(group)
            if label := max(same, key=lambda run: run[2] - run[1])[0]:
                start, stop = same[0][1], same[-1][2]
                events.append(Event(start / rate_hz, (stop - start) / rate_hz, label))
        return events


def choose_marks(source: Source, duration_s: float) -> None:
    """Make the only set of marks the default. One that never changes, like a name, gives way."""
    sets = [marks for marks in source.mark_sets.values() if marks]
    sets = [marks for marks in sets if marks[0].duration_s < duration_s] or sets
    source.marks = None if len(sets) > 1 else sets[0] if sets else []
