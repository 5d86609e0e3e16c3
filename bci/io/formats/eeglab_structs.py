"""EEGLAB's struct arrays, such as `event` and `chanlocs`, as rows of numbers and texts."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from bci.io.formats.arrays import Variables, is_numbers
from bci.io.trial_labels import as_labels

Row = dict[str, Any]


def struct_rows(fields: Variables, name: str, key: str) -> list[Row]:
    """Return a struct array's elements. `key` is the field that none can do without."""
    if isinstance(texts := fields.get(name), list):  # Cells that hold that field alone.
        return [{key: text} for text in texts]
    pattern = re.compile(rf"{name}\.(?:(\d+)\.)?([^.\d][^.]*)(?:\.(\d+))?")
    rows: dict[int, Row] = defaultdict(dict)
    for place, value in fields.items():
        if found := pattern.fullmatch(place):
            rows[int(found[1] or found[3] or 0)].setdefault(found[2], value)
    whole = rows.pop(0, {})
    if _length(whole.get(key)) > 1 or rows:  # Python's writers give one struct of columns.
        for field, column in whole.items():
            if is_numbers(column) or isinstance(column, list):
                values = column if isinstance(column, list) else np.ravel(column[...])
                for number, value in enumerate(values, 1):
                    rows[number][field] = value
    elif whole:
        rows[1] = whole
    return [rows.get(number, {}) for number in range(1, max(rows, default=0) + 1)]


def as_number(value: Any) -> float | None:
    """Return a single finite number, or None for anything else."""
    if is_numbers(value) and _length(value) == 1:
        number = float(value[...].item())
        return number if math.isfinite(number) else None
    return None


def as_text(value: Any) -> str:
    """Return a text or a single number as a label, and anything else as empty text."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str):
        return value.partition("\0")[0].strip()
    return "" if (number := as_number(value)) is None else as_labels([number])[0] or ""


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else math.prod(getattr(value, "shape", ()))
