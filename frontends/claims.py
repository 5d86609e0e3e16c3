"""A published figure beside what the model gives."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One row of `bci reproduce`. A device's `claims.py` yields them from `claims(seed)`.

    Attributes:
        name: What the figure is.
        paper: The published value.
        measured: Ours, from the model's output; None where it cannot be had.
        unit: Of both values and of the tolerance.
        kind: `input` if the figure, or a plain restatement of it, is a parameter; `fitted` if a
            parameter was chosen to meet it; `predicted` if the model never saw it; `not
            reproducible` if it needs what was not published.
        tolerance: The difference that still agrees.
        relation: Whether the paper gives a value or a bound.
        source: Where the paper gives it.
        note: How ours was measured, and why it disagrees if it does.
    """

    name: str
    paper: float
    measured: float | None
    unit: str
    kind: Literal["input", "fitted", "predicted", "not reproducible"]
    tolerance: float = 0.0
    relation: Literal["about", "at least", "at most"] = "about"
    source: str
    note: str = ""

    @property
    def agrees(self) -> bool | None:
        """Whether ours is within the tolerance; None where there is nothing to compare."""
        if self.measured is None:
            return None
        excess = self.measured - self.paper
        miss = {"about": abs(excess), "at most": excess, "at least": -excess}[self.relation]
        return bool(miss <= self.tolerance)


@contextmanager
def warnings_expected(module: str) -> Iterator[None]:
    """Spare a module's warnings, while a row provokes on purpose what they report."""
    log = logging.getLogger(module)
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled
