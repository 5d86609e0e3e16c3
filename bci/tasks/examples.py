"""The labelled examples that a task cuts from a recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats, Indices

Fold = tuple[Indices, Indices]
"""Training and test examples."""


@dataclass(frozen=True)
class Examples:
    """What a task cuts from a recording, in time order.

    Attributes:
        classes: The class names.
        labels: Each example's index into `classes`.
        groups: Examples of one trial or movement share a group, numbered from 0 in time order.
        frames: (n_examples, 2) first frame and end of all the signal that an example draws on.
        notes: What was left out, and why.
    """

    classes: tuple[str, ...]
    labels: Indices
    groups: Indices
    frames: Indices
    notes: tuple[str, ...] = ()

    @property
    def n_groups(self) -> int:
        """The number of independent trials or movements."""
        return int(self.groups.max()) + 1

    def take(self, rows: Indices) -> "Examples":
        """Return these examples alone, with their groups numbered afresh."""
        groups = np.unique(self.groups[rows], return_inverse=True)[1]
        return Examples(self.classes, self.labels[rows], groups, self.frames[rows], self.notes)

    def group_labels(self) -> Indices | None:
        """Return each group's label, or None if a group holds several."""
        labels = np.zeros(self.n_groups, int)
        labels[self.groups] = self.labels
        return labels if np.array_equal(labels[self.groups], self.labels) else None


def training_matrix(n_examples: int, folds: Sequence[Fold]) -> Floats:
    """Return (n_folds, n_examples): one where a fold trains on an example, zero elsewhere."""
    matrix = np.zeros((len(folds), n_examples))
    for row, (train, _) in zip(matrix, folds, strict=True):
        row[train] = 1
    return matrix
