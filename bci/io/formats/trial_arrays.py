"""Cut trials among named arrays: one array of three axes, or a cell or struct array of matrices."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Source, TrialLabels, laid_trials, trials_bank
from bci.core.stamp import apply_stamp
from bci.core.text import listing
from bci.io import limits
from bci.io.formats import arrays
from bci.io.formats.arrays import Variables, beside, is_numbers, shape_text
from bci.io.formats.trial_timing import TIMES, read_timing, time_vector
from bci.io.formats.unreadable import Unreadable, refuse_unreadable
from bci.io.reading import AXES, LabelError, Options, choose_part
from bci.io.text import fold
from bci.io.trial_labels import label_sets

_LABELS = re.compile(
    r"(?!.*(chan|elec|time|onset|dur))"
    r"(y(train|test)?$|.*(label|class|cond|target|stim|trialinfo|trialtype|gesture|categor))"
)
_NUMBERED = re.compile(r"(.+)\.(\d+)((?:\.[^.\d][^.]*)*)")
_MIN_CELLS = 3
# Up to this size an array on disk is loaded, since a trial may be strewn over all of it.
_LOADED_BYTES = 1 << 30


def trials_source(
    path: Path, format_name: str, variables: Variables, options: Options
) -> Source | None:
    """Return the cut trials with what stands beside them, or None if the signal is continuous."""
    cells = _cells(variables)
    if (name := _find_trials(path, variables, cells, options.variable)) is None:
        return None
    what = f"'{name}' in {path.name}" if len(variables) > 1 else path.name
    variables = {**variables, **_gathered(cells)}
    if name in cells:
        odd = next((item for item in cells[name] if isinstance(item, Unreadable)), None)
        refuse_unreadable(path, {name: odd}, name)
        trials, transposed = _from_cells(what, name, cells[name], variables, options)
        lengths = [t.shape[not transposed] if is_numbers(t) else 0 for t in trials]
        n_channels = next(t.shape[transposed] for t in trials if is_numbers(t))
    else:
        array = variables[name]
        order = _axis_order(what, name, variables, options)
        n_trials, n_channels, n_times = (array.shape[axis] for axis in order)
        limits.check_trials(path, n_trials)
        lengths = [n_times] * n_trials
    rate_hz, starts_s, durations_s, notes = read_timing(path, name, variables, lengths, options)
    limits.check_size(path, n_channels, sum(lengths), rate_hz)
    if name not in cells and math.prod(array.shape) * array.dtype.itemsize <= _LOADED_BYTES:
        array = array[...]

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        if name in cells:
            bank = arrays.array_bank(trials[number], not transposed, rate_hz)
            return bank.read(first, last, columns)
        parts = slice(number, number + 1), slice(None), slice(first, last)
        block = array[tuple(parts[order.index(axis)] for axis in range(3))]
        return np.asarray(block).transpose(order)[0, list(columns)].T

    bank = trials_bank(rate_hz, lengths, n_channels, read)
    names = next((each for each in _names(variables, name) if len(each) == n_channels), [])
    stored = "positions_mm" if "positions_mm" in variables else None
    channels = arrays.signal_channels(
        path, variables, name, names, bank, options.positions or stored
    )
    span = " to ".join(map(str, sorted({min(lengths), max(lengths)})))
    notes.append(
        f"{what} was read as {len(lengths)} trials of {n_channels} channels and {span} samples."
    )
    source = Source(path, format_name, channels, notes=notes)
    source.trials = laid_trials(lengths, starts_s, durations_s)
    _add_labels(source, name, variables, options)
    if isinstance(description := variables.get("description"), str):
        apply_stamp(source, description)
    return source


def _cells(variables: Variables) -> dict[str, list[Any]]:
    """Return each cell array, and each field of a struct array, as a list."""
    numbered: dict[str, dict[int, Any]] = defaultdict(dict)
    for name, value in variables.items():
        if found := _NUMBERED.fullmatch(name):
            numbered[found[1] + found[3]][int(found[2])] = value
    return {
        name: [items[number] for number in sorted(items)]
        for name, items in numbered.items()
        if min(items) == 1 and max(items) == len(items) and name not in variables
    }


def _gathered(cells: dict[str, list[Any]]) -> dict[str, Any]:
    """Return cells of single numbers as a vector, of texts as a list, and any other as a tuple."""
    gathered: dict[str, Any] = {}
    for name, items in cells.items():
        if all(is_numbers(item) and math.prod(item.shape) == 1 for item in items):
            gathered[name] = np.array([np.asarray(item[...]).item() for item in items])
        else:
            gathered[name] = items if all(isinstance(i, str) for i in items) else tuple(items)
    return gathered


def _find_trials(
    path: Path, variables: Variables, cells: dict[str, list[Any]], wanted: str | None
) -> str | None:
    """Return the variable that holds cut trials, unless a continuous signal may be meant."""
    shapes = {name: value.shape for name, value in variables.items() if hasattr(value, "shape")}
    found = {name: (math.prod(s), shape_text(s)) for name, s in shapes.items() if len(s) > 2}
    for name, items in cells.items():
        held = [item.shape for item in items if is_numbers(item)]
        matrices = held and all(len(s) == 2 for s in held) and any(min(s) > 1 for s in held)
        if matrices and (len(held) >= _MIN_CELLS or name == wanted):
            found[name] = sum(map(math.prod, held)), f"{len(items)} matrices"
    if wanted in (None, "X") and "X" in shapes and "start_s" in variables:
        return "X"
    if wanted is not None or not found:
        return wanted if wanted in found else None
    largest = max(size for size, _ in found.values())
    likely = [name for name, (size, _) in found.items() if arrays.CLEAR_RATIO * size > largest]
    for name, shape in shapes.items():
        parts = _NUMBERED.fullmatch(name)
        if name not in found and not (parts and parts[1] + parts[3] in found):
            size, is_wide = math.prod(shape), math.prod(shape) > max(shape, default=1)
            if size * (arrays.CLEAR_RATIO if is_wide else 1) > largest:
                return None
    return choose_part(
        path, "variable", None, {n: about for n, (_, about) in found.items()}, likely
    )


def _names(variables: Variables, signal: str) -> list[list[str]]:
    """Return the lists that may name the channels. `labels` that repeat are the trials'."""
    return [
        value
        for name, value in beside(variables, signal, arrays.NAMES)
        if isinstance(value, list) and (len(set(value)) == len(value) or not _is_named_label(name))
    ]


def _is_named_label(name: str) -> bool:
    return bool(_LABELS.match(fold(name.rpartition(".")[2])))


def _label_variables(variables: Variables, signal: str, options: Options) -> dict[str, Any]:
    """Return the variables in the signal's struct and those around it, and any that is named."""
    scopes = {".".join(signal.split(".")[:n]) for n in range(signal.count(".") + 1)}
    return {
        name: value
        for name, value in variables.items()
        if name != signal and (name.rpartition(".")[0] in scopes or name == options.labels)
    }


def _are_classes(labels: TrialLabels) -> bool:
    return 1 < len(set(labels)) < len(labels)


def _axis_order(what: str, name: str, variables: Variables, options: Options) -> tuple[int, ...]:
    """Return the axes of trials, channels and times, where only one order fits the file."""
    array = variables[name]
    shape, described = array.shape, f"{what} is {shape_text(array.shape) or 'one value'}"
    if array.dtype.kind not in "fiu":
        held = "pickled objects" if array.dtype.hasobject else f"{array.dtype} values"
        raise UserError(
            f"{what} holds {held}. Save the trials as one array of real numbers, and pad short "
            "ones with NaN."
        )
    if len(shape) != 3 or 0 in shape:
        raise UserError(f"{described}. Save cut trials as trials x channels x times.")
    if options.axes is not None:
        return tuple(map(options.axes.index, AXES))
    n_names = {len(each) for each in _names(variables, name)} & set(shape)
    if name == "X" and "start_s" in variables and options.time_axis is None:
        swapped = shape[1] >= 4 * shape[2] or (shape[1] > shape[2] and shape[2] in n_names)
        if shape[1] in n_names or not swapped:
            return 0, 1, 2
        raise UserError(
            f"{described}, which would be {shape[1]} channels of only {shape[2]} samples. Give "
            "its order, as data.axes=[trials,times,channels] or [trials,channels,times]."
        )
    n_labels = {
        size
        for other, value in _label_variables(variables, name, options).items()
        if _is_named_label(other) or other == options.labels
        for size in shape
        if size == _length(value) and any(map(_are_classes, label_sets("", value, size).values()))
    }
    vectors = (time_vector(value) for _, value in beside(variables, name, TIMES))
    n_times = {len(each) for each in vectors if each is not None} & set(shape)
    known = n_labels, n_names, n_times
    orders = [
        order
        for order in itertools.permutations(range(3))
        if all(not sizes or shape[a] in sizes for a, sizes in zip(order, known, strict=True))
        and options.time_axis in (None, order[2])
    ]
    if len(orders) > 1 and n_labels:
        orders = [o for o in orders if shape[o[2]] >= arrays.CLEAR_RATIO * shape[o[1]]]
    if len(orders) != 1:
        raise UserError(
            f"{described}, which looks like cut trials, but the order of its axes is open. Give "
            "it, as data.axes=[trials,channels,times] or [channels,times,trials]."
        )
    return orders[0]


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else max(getattr(value, "shape", ()), default=1)


def _from_cells(
    what: str, name: str, items: list[Any], variables: Variables, options: Options
) -> tuple[list[Any], bool]:
    """Return the trials, and whether time runs down their rows."""
    if any(not is_numbers(item) and math.prod(getattr(item, "shape", (0,))) for item in items):
        raise UserError(f"{what} holds complex numbers. Save each trial as a real matrix.")
    shapes = [item.shape for item in items if is_numbers(item)]
    varies = [len(set(sizes)) > 1 for sizes in zip(*shapes, strict=True)]
    axis = options.time_axis
    if options.axes is not None:
        axis = int(options.axes.index("times") > options.axes.index("channels"))
    if axis is None and any(varies):
        axis = varies.index(True)
    n_names = next((len(each) for each in _names(variables, name) if len(each) in shapes[0]), 0)
    axis = arrays.find_time_axis(f"Each trial of {what}", shapes[0], axis, n_names)
    if axis > 1 or varies[1 - axis]:
        raise UserError(
            f"The trials of {what} are {listing(dict.fromkeys(map(shape_text, shapes)), 3)}, so "
            "they do not share their channels. Check them, and any data.time_axis or data.axes."
        )
    return items, axis == 0


def _add_labels(source: Source, signal: str, variables: Variables, options: Options) -> None:
    """Offer every vector with a value a trial, and choose the one that is named like labels."""
    n_trials, likely = len(source.trials), list[str]()
    candidates = _label_variables(variables, signal, options)
    given = "y" if options.labels == "annotations" and signal == "X" else options.labels
    for name, value in candidates.items():
        if name == given and isinstance(value, Unreadable):
            refuse_unreadable(source.path, variables, name, error=LabelError)
        sets = label_sets(name, value, n_trials)
        if name == given and not sets:
            raise UserError(_unfit_labels(f"'{name}' in {source.path.name}", value, n_trials))
        if name == given or _is_named_label(name):
            likely += [each for each in sets if name == given or _are_classes(sets[each])]
        elif name in ("start_s", "duration_s") or not all(map(_are_classes, sets.values())):
            continue
        source.trial_labels |= sets
    if "y" in likely or len(likely) == 1:
        source.default_labels = "y" if "y" in likely else likely[0]


def _unfit_labels(what: str, value: Any, n_trials: int) -> str:
    if hasattr(value, "dtype") and value.dtype.kind in "Oc":
        held = "pickled objects" if value.dtype.hasobject else "complex numbers"
        return f"{what} holds {held}. Save it as numbers, or as text with astype(str)."
    size = shape_text(getattr(value, "shape", None) or [_length(value)])
    return (
        f"{what} has {size} values for {n_trials} trials. Save one label a trial or, if the trials "
        "lie along another axis, give the order in data.axes."
    )
