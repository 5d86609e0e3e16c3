"""Numbers as text, to the precision that they deserve."""

import numpy as np

from bci.tasks.metric import Score


def figures(value: float | None, n_digits: int = 3) -> str:
    """Return a number to this many significant digits, without an exponent."""
    if value is None or not np.isfinite(value):
        return "n/a"
    return np.format_float_positional(value, n_digits, fractional=False, trim="-")


def percent(share: float) -> str:
    """Return a share from 0 to 1 as whole per cent."""
    return f"{100 * share:.0f} %"


def accuracy_text(score: Score) -> str:
    """Return a score in per cent, with its interval."""
    return f"{percent(score.value)} ({100 * score.ci_low:.0f}-{100 * score.ci_high:.0f})"


def yes_no(value: bool | None) -> str:
    """Return a verdict that may be undecided."""
    return "n/a" if value is None else "yes" if value else "no"
