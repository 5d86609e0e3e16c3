"""Events from a channel that holds codes, or an analog measure of movement."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from bci.arrays import Floats, Indices, Mask
from bci.io.source import LabelError, listing
from bci.recording import Event

_MOST_CODES = 64
_THRESHOLD_SHARE = 0.1
_SMOOTHING_S = 0.02
_LEAST_GAP_S = 0.2
_LEAST_MOVEMENT_S = 0.1
# A finger drags its neighbours along, and a cue is often answered by several flexions.
_GLOVE_THRESHOLD_SHARE = 0.25
_GLOVE_GAP_S = 0.7
_STILL_SHARE = 0.2


def events_from_channel(
    values: Floats, rate_hz: float, name: str, *, codes: bool = False
) -> tuple[list[Event], str]:
    """Return the channel's events, and a note on how they were found.

    `codes` says that the channel is known to hold codes, however many.
    """
    values = _filled(values, name)
    levels = np.unique(values)
    if len(levels) == 1:
        raise LabelError(
            f"The label channel {name} never changes. Choose another with data.labels."
        )
    changes = np.flatnonzero(np.diff(values)) + 1
    # Codes are few and are held; a coarse analog channel flickers between its levels.
    few = len(levels) <= _MOST_CODES and len(changes) < 5 * len(values) / rate_hz
    if few or (codes and np.array_equal(levels, levels.round()) and 2 * len(changes) < len(values)):
        events = _code_events(values / _code_unit(levels), changes, rate_hz)
        if sum(event.duration_s for event in events) * rate_hz < len(values) - 0.5:
            return events, f"Labels are the codes on {name}, with 0 as rest."
        return events, (
            f"Labels are the codes on {name}. It is never 0, so every code is a class; name one "
            f"that means rest as in data.label_names={{{events[0].label}:rest}}."
        )
    runs = _runs(_excursion(values, rate_hz) > _THRESHOLD_SHARE, rate_hz, _LEAST_GAP_S)
    return [Event(a / rate_hz, (b - a) / rate_hz, "movement") for a, b in runs], (
        f"Labels are the stretches in which {name} leaves its resting level by "
        f"{100 * _THRESHOLD_SHARE:.0f} % of its range."
    )


def events_from_channels(
    values: Floats, rate_hz: float, names: Sequence[str]
) -> tuple[list[Event], str]:
    """Return the events of a glove, or of one on-off line a class, labelled by channel."""
    columns = {name: _filled(column, name) for name, column in zip(names, values.T, strict=True)}
    columns = {name: column for name, column in columns.items() if np.ptp(column)}
    if not columns:
        raise LabelError(f"{listing(names)} never change. Choose others with data.labels.")
    if all(len(np.unique(column)) == 2 for column in columns.values()):
        events = [
            Event(start / rate_hz, (stop - start) / rate_hz, name)
            for name, column in columns.items()
            for start, stop in true_runs(column != np.median(column)).tolist()
        ]
        return sorted(events), f"Labels are the pulses on {listing(columns)}."
    moved = {name: _excursion(column, rate_hz) for name, column in columns.items()}
    # Scaled to its own range, the noise of a finger that never moves would pass for movement.
    moved = {name: each for name, each in moved.items() if np.quantile(each, 0.05) > -_STILL_SHARE}
    if not moved:
        raise LabelError(f"{listing(names)} show no movement. Choose others with data.labels.")
    shares = np.array(list(moved.values()))
    events = [
        Event(a / rate_hz, (b - a) / rate_hz, list(moved)[shares[:, a:b].sum(axis=1).argmax()])
        for a, b in _runs(shares.max(axis=0) > _GLOVE_THRESHOLD_SHARE, rate_hz, _GLOVE_GAP_S)
    ]
    return events, (
        f"Labels are the stretches in which one of {listing(moved)} leaves its resting level by "
        f"{100 * _GLOVE_THRESHOLD_SHARE:.0f} % of its range, named after the one that moves most."
    )


def true_runs(mask: Mask) -> Indices:
    """Return the (start, stop) of every run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _filled(values: Floats, name: str) -> Floats:
    """Hold the last value through a loss. A channel that is mostly empty is 0 between marks."""
    present = np.isfinite(values)
    if not present.any():
        raise LabelError(
            f"The label channel {name} holds only NaN. Choose another with data.labels."
        )
    if present.mean() < 0.5:
        return np.where(present, values, 0)
    return values[
        np.maximum.accumulate(np.where(present, np.arange(len(values)), present.argmax()))
    ]


def _code_unit(levels: Floats) -> float:
    """Return the factor by which a header that declares volts has shrunk whole-number codes."""
    for unit in (1.0, 1e-3, 1e-6):
        codes = np.round(levels / unit)
        if len(np.unique(codes)) == len(levels) and np.allclose(levels / unit, codes, atol=0.05):
            return unit
    return 1.0


def _code_events(codes: Floats, changes: Indices, rate_hz: float) -> list[Event]:
    whole = np.allclose(codes, np.round(codes), atol=0.05) and np.round(codes).any()
    events = []
    for start, stop in zip([0, *changes], [*changes, len(codes)], strict=True):
        if code := (round(codes[start]) if whole else codes[start]):
            label = str(code) if whole else f"{code:g}"
            events.append(Event(start / rate_hz, (stop - start) / rate_hz, label))
    return events


def _excursion(values: Floats, rate_hz: float) -> Floats:
    """Return the distance from rest, as a share of the largest."""
    smooth = ndimage.uniform_filter1d(values, max(1, round(_SMOOTHING_S * rate_hz)))
    middle = (smooth.min() + smooth.max()) / 2
    # Rest is the side on which the recording starts, ends and mostly stays, by two of the three.
    if sum(level > middle for level in (smooth[0], smooth[-1], np.median(smooth))) >= 2:
        smooth, middle = -smooth, -middle
    rest = np.median(smooth[smooth <= middle])
    return (smooth - rest) / (smooth.max() - rest or 1)


def _runs(moving: Mask, rate_hz: float, least_gap_s: float) -> list[list[int]]:
    runs: list[list[int]] = []
    for start, stop in true_runs(moving).tolist():
        if runs and start - runs[-1][1] < least_gap_s * rate_hz:
            runs[-1][1] = stop
        else:
            runs.append([start, stop])
    return [[start, stop] for start, stop in runs if stop - start >= _LEAST_MOVEMENT_S * rate_hz]
