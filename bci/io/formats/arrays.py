"""A signal among named arrays, as MATLAB and NumPy files hold them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_number, suggest
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.core.text import listing
from bci.io import limits
from bci.io.formats.unreadable import refuse_unreadable, why_unreadable
from bci.io.reading import LabelError, Options, choose_part
from bci.io.text import fold
from bci.io.units import volts_per

# By dotted name: text, a list of texts, or numbers that have `shape`, `dtype` and slices.
Variables = Mapping[str, Any]

_RATES = (
    "fs",
    "srate",
    "sfreq",
    "fsample",
    "samplingrate",
    "samplerate",
    "samplingfrequency",
    "ratehz",
)
NAMES = ("channelnames", "chnames", "channames", "channellabels", "channels", "label", "labels")
# The longer side is time only if it is this many times the other.
CLEAR_RATIO = 10
_MIN_SAMPLES = 64


def is_numbers(value: Any) -> bool:
    """Whether a variable is an array of real numbers."""
    return hasattr(value, "shape") and value.dtype.kind in "fiub" and 0 not in value.shape


def shape_text(shape: Sequence[int]) -> str:
    """Return a shape as in `46 x 610040`."""
    return " x ".join(map(str, shape))


def find_time_axis(what: str, shape: Sequence[int], given: int | None, n_names: int = 0) -> int:
    """Return the axis of time: as given, as the channels' names imply, or by far the longer."""
    if given is not None:
        return given
    if shape[0] != shape[1] and n_names in shape:
        return 1 - shape.index(n_names)
    if max(shape) >= CLEAR_RATIO * min(shape):
        return shape.index(max(shape))
    raise UserError(
        f"{what} is {shape_text(shape)}, so either side could be time. Add data.time_axis=0 if "
        "each row is a sample, or data.time_axis=1 if each row is a channel."
    )


def array_bank(array: Any, time_axis: int, rate_hz: float, to_stored: Any = None) -> Bank:
    """Return a vector or a matrix as a bank."""

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        if len(array.shape) == 1:
            return np.asarray(array[start:stop])[:, None]
        rows = array[:, start:stop].T if time_axis else array[start:stop, :]
        return np.asarray(rows)[:, list(columns)]

    shape = (*array.shape, 1)
    return Bank(rate_hz, shape[time_axis], shape[1 - time_axis], read, to_stored)


def numbered_channels(name: str, bank: Bank) -> list[Channel]:
    """Return a bank that is not the signal as `name`, or `name_1`, `name_2` and so on."""
    names = [f"{name}_{i + 1}" for i in range(bank.n_columns)] if bank.n_columns > 1 else [name]
    return [Channel(each, bank, column, kind="misc") for column, each in enumerate(names)]


def arrays_source(path: Path, format_name: str, variables: Variables, options: Options) -> Source:
    """Take the signal, and the rate, unit and names that stand beside it."""
    arrays = {name: value for name, value in variables.items() if is_numbers(value) and value.shape}
    long = {name: value.shape for name, value in arrays.items() if max(value.shape) >= _MIN_SAMPLES}
    tracked = [n for n in arrays if any(x == n or x.startswith(f"{n}_") for x in options.targets)]
    tracked = [name for name in tracked if name != options.variable]
    long = {name: shape for name, shape in long.items() if name not in tracked}
    wide = [name for name, shape in long.items() if np.prod(shape) > max(shape)]
    _check_not_passed_over(path, variables, options.variable, long, bool(wide))
    offered = {
        n: shape_text(a.shape)
        for n, a in arrays.items()
        if n in (*long, options.variable) or not long
    }
    name = choose_part(path, "variable", options.variable, offered, wide or list(offered))
    array, what = arrays[name], f"'{name}' in {path.name}" if len(variables) > 1 else path.name
    if len(array.shape) > 2:
        raise UserError(
            f"{what} is {shape_text(array.shape)}, which looks like cut trials. If it is the "
            f"signal, add data.variable={name}."
        )
    names: list[str] = next(
        (v for _, v in beside(variables, name, NAMES) if _fits(v, array.shape)), []
    )
    axis = (
        find_time_axis(what, array.shape, options.time_axis, len(names)) if array.shape[1:] else 0
    )
    notes = []
    if (rate := stated_rate(path, variables, name)) is not None:
        notes.append(f"The rate of {rate[1]:g} Hz is the file's variable '{rate[0]}'.")
    bank = array_bank(array, axis, rate[1] if rate else options.require_rate(path))
    limits.check_size(path, bank.n_columns, bank.n_samples, bank.rate_hz)
    notes.append(f"{what} was read as {bank.n_columns} channels of {bank.n_samples} samples.")
    channels = signal_channels(path, variables, name, names, bank, options.positions)
    names = [channel.name for channel in channels]
    refuse_unreadable(
        path, variables, *({options.labels, *options.targets} - set(names)), error=LabelError
    )
    for other, value in arrays.items():
        shape = value.shape
        fits = len(shape) <= 2 and bank.n_samples in shape and other not in (name, *names)
        if fits and np.prod(shape) <= limits.MAX_CHANNELS * bank.n_samples:
            side = array_bank(value, shape.index(bank.n_samples), bank.rate_hz)
            channels += numbered_channels(other, side)
        elif other in tracked and other != name and len(shape) <= 2:
            channels += numbered_channels(other, _own_rate(path, other, value, bank, options))
    return Source(path, format_name, channels, notes=notes)


def _check_not_passed_over(
    path: Path,
    variables: Variables,
    wanted: str | None,
    long: Mapping[str, Sequence[int]],
    has_matrix: bool,
) -> None:
    """Refuse a signal that cannot be read, before a time vector or the like is taken for it."""
    if wanted is None and not has_matrix:
        sizes = {
            n: why.n_values for n, value in variables.items() if (why := why_unreadable(value))
        }
        largest = max(sizes, key=sizes.__getitem__, default="")
        if not long or sizes.get(largest, 0) >= max(map(max, long.values())):
            wanted = largest
    refuse_unreadable(path, variables, wanted)


def _own_rate(path: Path, name: str, array: Any, signal: Bank, options: Options) -> Bank:
    """Return targets that were not sampled with the signal."""
    n_samples, duration_s = max(array.shape), signal.n_samples / signal.rate_hz
    if options.targets_rate_hz is None:
        raise UserError(
            f"'{name}' in {path.name} has {n_samples} samples, and the signal {signal.n_samples}. "
            f"If both start together, give its rate: data.targets_rate_hz="
            f"{n_samples / duration_s:.4g} would make them last alike."
        )
    return array_bank(array, array.shape.index(n_samples), options.targets_rate_hz)


def signal_channels(
    path: Path, variables: Variables, signal: str, names: list[str], bank: Bank, places: str | None
) -> list[Channel]:
    """Return the signal's channels, with the unit beside it and the positions in `places`."""
    stated = [value for _, value in beside(variables, signal, ("unit", "units"))]
    lists = [value for value in stated if isinstance(value, list)]
    if any(len({volts_per(text) for text in each} - {None}) > 1 for each in lists):
        raise UserError(f"{path.name} lists several voltage units. Save the signal in one.")
    texts = [*(v for v in stated if isinstance(v, str)), *(v for each in lists for v in each)]
    units = {volts_per(text) for text in texts}
    volts = units.pop() if len(units) == 1 else None
    names = distinct_names(names if len(names) == bank.n_columns else [""] * bank.n_columns)
    channels = [Channel(each, bank, column, volts) for column, each in enumerate(names)]
    _place(path, channels, variables, places)
    return channels


def find_codes(
    path: Path, variables: Variables, name: str | None, n_samples: int
) -> tuple[str, Floats]:
    """Return the vector with one value a sample."""
    vectors = [
        each
        for each, value in variables.items()
        if is_numbers(value) and np.prod(value.shape) == n_samples and n_samples in value.shape
    ]
    refuse_unreadable(path, variables, *([name] if vectors else [name, *variables]))
    if len(vectors) > 1 and name not in vectors:
        raise UserError(f"{path.name} holds {listing(vectors)}. Name one with data.labels.")
    if not vectors:
        raise UserError(
            f"{path.name} holds no vector with a code for each of the signal's {n_samples} "
            "samples. Give that, or a CSV table of onset, duration and label."
        )
    name = name if name in vectors else vectors[0]
    return name, np.asarray(variables[name][...], np.float64).ravel()


def beside(variables: Variables, signal: str, words: Sequence[str]) -> list[tuple[str, Any]]:
    """Return the variables of these names in the signal's struct, or else in one around it."""
    scope = signal
    while scope:
        scope = scope.rpartition(".")[0]
        parts = ((name, *name.rpartition(".")[::2]) for name in variables)
        if found := [
            name for name, within, last in parts if within == scope and fold(last) in words
        ]:
            return [(name, variables[name]) for name in found]
    return []


def _fits(names: Any, shape: Sequence[int]) -> bool:
    # One text a sample would be labels; names are distinct.
    return isinstance(names, list) and len(names) in shape and 2 * len(set(names)) > len(names)


def stated_rate(
    path: Path, variables: Variables, signal: str, n_trials: int = 1
) -> tuple[str, float] | None:
    """Return the name and value of the rate beside the signal, given once or for each trial."""
    rates = {
        f"{name}{' also' * number}": float(rate_hz)
        for name, value in beside(variables, signal, _RATES)
        if is_numbers(value) and np.prod(value.shape) in (1, n_trials)
        for number, rate_hz in enumerate(np.unique(value[...])[:2])
    }
    if len(set(rates.values())) > 1:
        both = listing(f"{name} = {rate_hz:g}" for name, rate_hz in rates.items())
        raise UserError(f"{path.name} states several rates: {both}. Save it with one.")
    for name, rate_hz in rates.items():
        return name, require_number(f"'{name}' in {path.name}", rate_hz, above=0)
    return None


def _place(path: Path, channels: list[Channel], variables: Variables, name: str | None) -> None:
    if name is None or name.lower().endswith((".csv", ".tsv", ".txt")):
        return
    refuse_unreadable(path, variables, name)
    if name not in variables:
        raise UserError(f"data.positions: {path.name} has no '{name}'. {suggest(name, variables)}")
    value = variables[name]
    if not is_numbers(value) or value.shape not in ((len(channels), 2), (len(channels), 3)):
        raise UserError(
            f"data.positions: '{name}' needs a row of 2 or 3 millimetre values for each of the "
            f"{len(channels)} channels. Name another variable, or set data.positions=null."
        )
    for channel, row in zip(channels, np.asarray(value[...], float).tolist(), strict=True):
        channel.position_mm = [*row, 0.0][:3]
