"""How a task is scored. An analysis asks its metric, and never whether it is classifying."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bci.core.arrays import Indices
from bci.tasks.examples import Examples

# Each trial trains the decoders that test the others, so cross-validated outcomes are not
# independent. Fitted: on Gaussian classes near chance their variance is about 1.5 times binomial.
CROSS_VALIDATION_EFFECT = 1.5


@dataclass(frozen=True)
class Score:
    """A metric's value and its 95 % interval."""

    value: float = field(metadata={"key": "accuracy"})
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class Difference:
    """One score less another, with its 95 % interval and two-sided p-value."""

    difference: float
    ci_low: float
    ci_high: float
    p_value: float


class Metric(Protocol):
    """Scores predictions: (n_examples,) of them, or (n_draws, n_examples)."""

    @property
    def name(self) -> str:
        """What a report calls the score."""

    def chance(self, examples: Examples) -> float:
        """Return the expected score without signal."""

    def null_predictions(self, examples: Examples) -> Indices:
        """Return predictions that use no signal and score exactly chance."""

    def score(
        self, predicted: Indices, examples: Examples, design_effect: float = CROSS_VALIDATION_EFFECT
    ) -> Score:
        """Return the mean score. Give `design_effect=1` for a test set that trained no decoder."""

    def paired_p_value(
        self, first: Indices, second: Indices, examples: Examples, rng: np.random.Generator
    ) -> float:
        """Return the two-sided p-value of a permutation test on the same examples."""

    def paired_difference(
        self, first: Indices, second: Indices, examples: Examples, design_effect: float = 1.0
    ) -> Difference:
        """Return the first score less the second, on the same examples."""
