"""The rate of an array of trials, and where their events lie, from the variables beside it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.io.formats.arrays import Variables, beside, is_numbers, shape_text, stated_rate
from bci.io.reading import Options
from bci.io.text import fold

TIMES = ("t", "time", "times", "timess", "timems", "timesms", "timevals", "timeaxis", "timevec")
# As milliseconds, a smaller step would mean a rate that no cut trials have.
_MAX_STEP_S = 0.02


def read_timing(
    path: Path, signal: str, variables: Variables, lengths: Sequence[int], options: Options
) -> tuple[float, Floats, Floats, list[str]]:
    """Return the rate, each trial's start_s (NaN if not stated) and duration_s, and notes."""
    notes, rate_hz = [], options.rate_hz
    if rate := stated_rate(path, variables, signal, len(lengths)):
        rate_hz = rate[1]
        notes.append(f"The rate of {rate_hz:g} Hz is the file's variable '{rate[0]}'.")
    starts_s = _per_trial(path, variables, signal, ("start_s", "tmin"), len(lengths))
    needed = rate_hz is None or (starts_s is None and options.start_s is None)
    if needed and (found := _times(variables, signal, lengths)):
        name, firsts, step = found
        if rate_hz is None and step < _MAX_STEP_S:
            rate_hz = float(f"{1 / step:.6g}")
            notes.append(f"The rate of {rate_hz:g} Hz is that of '{name}', taken as seconds.")
        if rate_hz is not None and starts_s is None and options.start_s is None:
            starts_s = _starts_s(f"'{name}' in {path.name}", firsts, step, rate_hz)
            notes.append(f"Each trial's event is taken to be at time 0 of '{name}'.")
    if rate_hz is None:
        rate_hz = options.require_rate(path, "Ready-made features need data=arrays. ")
    durations_s = _per_trial(path, variables, signal, ("duration_s",), len(lengths))
    if durations_s is not None and (durations_s < 0).any():
        raise UserError(f"duration_s in {path.name} is negative. Save it as 0 if it is not known.")
    return (
        rate_hz,
        np.full(len(lengths), np.nan) if starts_s is None else starts_s,
        np.zeros(len(lengths)) if durations_s is None else durations_s,
        notes,
    )


def time_vector(value: Any) -> Floats | None:
    """Return a variable as a vector if it rises evenly."""
    if not is_numbers(value) or not 1 < math.prod(value.shape) == max(value.shape):
        return None
    times = np.asarray(value[...], np.float64).ravel()
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    return times if (abs(times - even) < step / 2).all() else None


def _times(
    variables: Variables, signal: str, lengths: Sequence[int]
) -> tuple[str, Floats, float] | None:
    """Return the name of the trials' times, each trial's first, and their step."""
    for name, value in beside(variables, signal, TIMES):
        vectors = [time_vector(each) for each in (value if isinstance(value, tuple) else [value])]
        vectors *= len(lengths) if len(vectors) == 1 else 1
        if [0 if each is None else len(each) for each in vectors] == list(lengths):
            times = next(each for each in vectors if each is not None)
            firsts = np.array([times[0] if each is None else each[0] for each in vectors])
            return name, firsts, float(np.ptp(times)) / (len(times) - 1)
    return None


def _starts_s(what: str, firsts: Floats, step: float, rate_hz: float) -> Floats:
    for unit_s in (1.0, 1e-3):
        if abs(step * unit_s * rate_hz - 1) < 0.01:
            return np.round(firsts * unit_s, 9)
    raise UserError(
        f"{what} steps by {step:g}, which at {rate_hz:g} Hz is neither seconds nor milliseconds. "
        "Check the rate, and give the first sample's time from the event as data.start_s=SECONDS."
    )


def _per_trial(
    path: Path, variables: Variables, signal: str, names: Sequence[str], n_trials: int
) -> Floats | None:
    """Return the variable of this exact name, which holds one time for all trials or for each."""
    for name, value in beside(variables, signal, [fold(each) for each in names]):
        if name.rpartition(".")[2] not in names:
            continue
        times_s = np.asarray(value[...]).ravel() if is_numbers(value) else np.array([np.nan])
        if len(times_s) not in (1, n_trials) or not np.isfinite(times_s).all():
            fault = "not a number" if len(times_s) in (1, n_trials) else shape_text(value.shape)
            raise UserError(
                f"'{name}' in {path.name} is {fault}. Save one time in seconds, or one for each of "
                f"the {n_trials} trials."
            )
        # By way of text, -0.2 in single precision stays -0.2.
        exact = times_s.astype(str) if times_s.dtype.kind == "f" else times_s
        return np.broadcast_to(exact.astype(np.float64), n_trials)
    return None
