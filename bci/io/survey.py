"""One pass over a run's samples, to find what is lost, clipped, flat or offset."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.dsp.jit import kernel
from bci.io.labels import true_runs

_LOST, _SUM, _LOW, _HIGH, _AT_LOW, _AT_HIGH, _FALLS, _LAST = range(8)
# Fewer repeats of the extreme value than this happen by chance in a coarsely quantised signal.
_MIN_CLIPPED = 10
# The kernel is three times as quick, but numpy does this many in the time that numba takes to load.
_COMPILED_FROM_VALUES = 1 << 24


@dataclass(frozen=True)
class Survey:
    """Figures for each channel, and the (start, stop) of the stretches that most have lost."""

    lost_share: Floats
    clipped_share: Floats
    mean_v: Floats
    range_v: Floats
    only_rises: Floats
    dropouts: Indices


def survey(blocks: Iterable[Floats], n_channels: int) -> Survey:
    """Walk (n_samples, n_channels) blocks of float64."""
    state = np.zeros((n_channels, 8))
    state[:, _LOW], state[:, _HIGH], state[:, _LAST] = np.inf, -np.inf, np.nan
    dropouts: list[Indices] = []
    n_samples = 0
    for block in blocks:
        n_lost = np.zeros(len(block), np.int32)
        tally = _tally if n_samples * n_channels >= _COMPILED_FROM_VALUES else _tally_in_numpy
        tally(np.ascontiguousarray(block.T), state, n_lost)
        dropouts.append(n_samples + true_runs(2 * n_lost > n_channels))
        n_samples += len(block)
    range_v = np.maximum(state[:, _HIGH] - state[:, _LOW], 0)
    n_clipped = state[:, _AT_LOW] + state[:, _AT_HIGH]
    return Survey(
        state[:, _LOST] / n_samples,
        np.where((range_v > 0) & (n_clipped >= _MIN_CLIPPED), n_clipped / n_samples, 0),
        state[:, _SUM] / np.maximum(n_samples - state[:, _LOST], 1),
        range_v,
        (range_v > 0) & (state[:, _FALLS] == 0),
        np.concatenate(dropouts),
    )


def _tally_in_numpy(rows: Floats, state: Floats, n_lost: Indices) -> None:
    lost = ~np.isfinite(rows)
    n_lost += lost.sum(axis=0)
    state[:, _LOST] += lost.sum(axis=1)
    # A running sum is the same for every split into blocks.
    terms = np.column_stack([state[:, _SUM], np.where(lost, 0, rows)])
    state[:, _SUM] = terms.cumsum(axis=1)[:, -1]
    rows = np.where(lost, np.nan, rows)
    held = np.column_stack([state[:, _LAST], rows])
    if lost.any():
        latest = np.maximum.accumulate(np.arange(held.shape[1]) * ~np.isnan(held), axis=1)
        held = np.take_along_axis(held, latest, axis=1)
    before, state[:, _LAST] = held[:, :-1], held[:, -1]
    state[:, _FALLS] += np.sum(rows < before, axis=1)
    for extreme, count, pick in ((_LOW, _AT_LOW, np.fmin), (_HIGH, _AT_HIGH, np.fmax)):
        level = pick(state[:, extreme], pick.reduce(rows, axis=1, initial=np.nan))
        state[level != state[:, extreme], count] = 0
        state[:, count] += np.sum((rows == before) & (rows == level[:, None]), axis=1)
        state[:, extreme] = level


@kernel
def _tally(rows: Floats, state: Floats, n_lost: Indices) -> None:
    for channel in range(rows.shape[0]):
        lost, total, low, high, at_low, at_high, falls, last = state[channel]
        for sample in range(rows.shape[1]):
            value = rows[channel, sample]
            if value - value != 0:
                lost += 1
                n_lost[sample] += 1
                continue
            total += value
            falls += value < last
            if value >= high:
                at_high = at_high + (value == last) if value == high else 0.0
                high = value
            if value <= low:
                at_low = at_low + (value == last) if value == low else 0.0
                low = value
            last = value
        # Assigning the whole row would take numba three seconds more to compile.
        for column, figure in enumerate((lost, total, low, high, at_low, at_high, falls, last)):
            state[channel, column] = figure
