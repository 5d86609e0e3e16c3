"""Numbers as text, to the precision that they deserve."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def figures(value: float | None, n_digits: int = 3) -> str:
    """Return a number to this many significant digits, without an exponent."""
    if value is None or not np.isfinite(value):
        return "n/a"
    return np.format_float_positional(value, n_digits, fractional=False, trim="-")


def percent(share: float) -> str:
    """Return a share from 0 to 1 as whole per cent."""
    return f"{100 * share:.0f} %"


def accuracy_text(scored: Mapping[str, Any]) -> str:
    """Return `accuracy` with its `ci_low` and `ci_high`."""
    low, high = 100 * scored["ci_low"], 100 * scored["ci_high"]
    return f"{percent(scored['accuracy'])} ({low:.0f}-{high:.0f})"


def yes_no(value: bool | None) -> str:
    """Return a verdict that may be undecided."""
    return "n/a" if value is None else "yes" if value else "no"
