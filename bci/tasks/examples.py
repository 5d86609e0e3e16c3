"""The labelled examples that a task cuts from a recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Indices
from bci.core.scratch import take_rows

Fold = tuple[Indices, Indices]
"""Training and test examples."""

Labels = NDArray[Any]
"""For each example its class's index, or a row with the value of every continuous target."""


@dataclass(frozen=True)
class Examples:
    """What a task cuts from a recording, in time order.

    Attributes:
        classes: The names of the classes, or of the continuous targets.
        labels: Each example's index into `classes`, or (n_examples, n_targets) values.
        groups: Each example's trial, movement or block, numbered from 0 in time order.
        frames: (n_examples, 2) first frame and end of all the signal that an example draws on.
        notes: What was left out, and why.
        n_folds: The folds that suit them, where leaving out each group does not.
    """

    classes: tuple[str, ...]
    labels: Labels
    groups: Indices
    frames: Indices
    notes: tuple[str, ...] = ()
    n_folds: int | None = None

    @property
    def continuous(self) -> bool:
        """Whether the labels are targets for a regressor."""
        return self.labels.ndim == 2

    @property
    def n_groups(self) -> int:
        """The number of independent trials or movements."""
        return int(self.groups.max()) + 1

    def take(self, rows: Indices) -> "Examples":
        """Return these examples alone, with their groups numbered afresh."""
        groups = np.unique(self.groups[rows], return_inverse=True)[1]
        return replace(self, labels=self.labels[rows], groups=groups, frames=self.frames[rows])

    def group_labels(self) -> Indices | None:
        """Return each group's label, or None if a group holds several."""
        if self.continuous:
            return None
        labels = np.zeros(self.n_groups, int)
        labels[self.groups] = self.labels
        return labels if np.array_equal(labels[self.groups], self.labels) else None


class FoldTrials(Iterator[Floats]):
    """Yields each fold's (n_examples, n_columns, n_times), which is `rows[index] + offsets`.

    Folds mostly share their rows, so a decoder can work on `rows` once for all of them.

    Attributes:
        rows: (n_rows, n_columns, n_times) distinct trials.
        index: (n_folds, n_examples) each example's row.
        offsets: (n_folds, n_columns) what a fold adds to all its examples.
    """

    def __init__(self, rows: Floats, index: Indices, offsets: Floats) -> None:
        self.rows, self.index, self.offsets = rows, index, offsets
        self._n_done = 0

    @classmethod
    def repeated(cls, trials: Floats, n_folds: int) -> "FoldTrials":
        """Return the same trials for every fold."""
        index = np.broadcast_to(np.arange(len(trials)), (n_folds, len(trials)))
        return cls(trials, index, np.zeros((n_folds, trials.shape[1]), trials.dtype))

    @classmethod
    def of(cls, per_fold: Iterator[Floats]) -> "FoldTrials":
        """Return any folds' trials in this form."""
        if isinstance(per_fold, FoldTrials):
            return per_fold
        stacked = np.array(list(per_fold))
        index = np.arange(len(stacked) * stacked.shape[1]).reshape(stacked.shape[:2])
        return cls(np.concatenate(stacked), index, np.zeros_like(stacked[:, 0, :, 0]))

    def of_folds(self, numbers: Sequence[int]) -> "FoldTrials":
        """Return these folds alone, from the first."""
        return FoldTrials(self.rows, self.index[list(numbers)], self.offsets[list(numbers)])

    def __next__(self) -> Floats:
        if self._n_done == len(self.index):
            raise StopIteration
        index, offsets = self.index[self._n_done], self.offsets[self._n_done]
        self._n_done += 1
        trials = self.rows if len(index) == len(self.rows) else take_rows(self.rows, index)
        return trials + offsets[:, None] if offsets.any() else trials


def training_matrix(n_examples: int, folds: Sequence[Fold]) -> Floats:
    """Return (n_folds, n_examples): one where a fold trains on an example, zero elsewhere."""
    matrix = np.zeros((len(folds), n_examples))
    for row, (train, _) in zip(matrix, folds, strict=True):
        row[train] = 1
    return matrix
