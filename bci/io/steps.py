"""A channel as the places where its value changes, which for codes takes next to no memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.source import Bank


@dataclass(frozen=True)
class Steps:
    """Each value is held from its start to the next one. NaN stands for any that is not finite."""

    starts: Indices
    values: Floats
    n_samples: int

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """Return the steps of these samples."""
        changes = _changes(samples := _finite_or_nan(samples))
        return cls(changes, samples[changes], len(samples))

    @property
    def lengths(self) -> Indices:
        """The samples for which each value is held."""
        return np.diff(self.starts, append=self.n_samples)

    def share(self, chosen: np.ndarray) -> float:
        """Return the share of the samples that lie in the chosen steps."""
        return float(self.lengths[chosen].sum() / self.n_samples)

    def spans(self, chosen: np.ndarray) -> Indices:
        """Return the (start, stop) of each chosen step."""
        return np.column_stack([self.starts, self.starts + self.lengths])[chosen]

    def samples(self) -> Floats:
        """Return every sample."""
        return np.repeat(self.values, self.lengths)

    def filled(self) -> "Steps":
        """Hold the last value through a loss. A channel that is mostly empty is 0 between marks."""
        if (present := np.isfinite(self.values)).all():
            return self
        if self.share(present) < 0.5:
            values = np.where(present, self.values, 0)
        else:
            known = np.where(present, np.arange(len(present)), present.argmax())
            values = self.values[np.maximum.accumulate(known)]
        kept = _changes(values)
        return Steps(self.starts[kept], values[kept], self.n_samples)


class StepFinder:
    """Gathers one channel's steps from its blocks, in order."""

    def __init__(self) -> None:
        self.n_steps = self._n_samples = 0
        self._starts: list[Indices] = []
        self._values: list[Floats] = []

    def add(self, samples: Floats) -> None:
        """Take the next block."""
        found = Steps.of(samples)
        runs_on = self.n_steps > 0 and np.array_equal(self._values[-1][-1:], found.values[:1], True)
        if n_new := len(found.starts) - runs_on:
            self._starts.append(self._n_samples + found.starts[-n_new:])
            self._values.append(found.values[-n_new:])
        self.n_steps += n_new
        self._n_samples += len(samples)

    def steps(self) -> Steps:
        """Return the steps so far."""
        if not self.n_steps:
            return Steps.of(np.empty(0))
        return Steps(np.concatenate(self._starts), np.concatenate(self._values), self._n_samples)


def read_steps(bank: Bank, columns: Sequence[int]) -> list[Steps]:
    """Return the steps of these columns, from one pass."""
    finders = [StepFinder() for _ in columns]
    for _, block in bank.walk(columns):
        for finder, samples in zip(finders, block.T, strict=True):
            finder.add(samples)
    return [finder.steps() for finder in finders]


def _finite_or_nan(samples: Floats) -> Floats:
    samples = np.asarray(samples, np.float64)
    return np.where(np.isinf(samples), np.nan, samples) if np.isinf(samples).any() else samples


def _changes(values: Floats) -> Indices:
    changed, lost = np.ones(len(values), bool), np.isnan(values)
    changed[1:] = (values[1:] != values[:-1]) & ~(lost[1:] & lost[:-1])
    return np.flatnonzero(changed)
