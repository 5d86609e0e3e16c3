"""One label a trial, from an array of numbers or texts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.events import UNLABELLED
from bci.core.source import TrialLabels

_MAX_COLUMNS = 256


def label_sets(name: str, value: Any, n_trials: int) -> dict[str, TrialLabels]:
    """Return a vector or a one-hot matrix as `name`, and other columns as `name_1` and so on."""
    if (rows := as_columns(value, n_trials)) is None:
        return {}
    if rows.shape[1] == 1:
        return {name: as_labels(rows[:, 0])}
    if rows.dtype.kind in "fiub" and np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all():
        return {name: as_labels(rows.argmax(axis=1))}
    return {f"{name}_{number}": as_labels(column) for number, column in enumerate(rows.T, 1)}


def as_columns(value: Any, n_trials: int) -> NDArray[Any] | None:
    """Return a variable with one row a trial, or None if it has no number or text for each."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    if n_trials not in shape or len(shape) > 2 or np.prod(shape) > n_trials * _MAX_COLUMNS:
        return None
    rows = np.asarray(value if isinstance(value, list) else value[...])
    if rows.dtype.kind not in "fiubUS" or not rows.size:
        return None
    return (rows if len(rows) == n_trials else rows.T).reshape(n_trials, -1)


def as_labels(values: Any) -> TrialLabels:
    """Return numbers or texts as labels. NaN and empty text are none, but 0 is a class."""

    def text(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return np.format_float_positional(value + 0, 10, trim="-")
        if isinstance(value, bytes):
            return value.decode(errors="backslashreplace").strip()
        return str(int(value) if isinstance(value, np.bool_) else value).strip()

    return [None if each in ("", "nan", UNLABELLED) else each for each in map(text, values)]
