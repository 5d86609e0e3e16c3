"""Events from a channel that holds codes, or an analog measure of movement."""

from collections.abc import Sequence

import numpy as np
import scipy

from bci.core.arrays import Floats, Indices, Mask
from bci.core.events import Event
from bci.core.text import listing
from bci.io.reading import LabelError
from bci.io.steps import Steps

_MAX_CODES = 64
_THRESHOLD_SHARE = 0.1
_SMOOTHING_S = 0.02
_MIN_GAP_S = 0.2
_MIN_MOVEMENT_S = 0.1
# A finger drags its neighbours along, and a cue is often answered by several flexions.
_GLOVE_THRESHOLD_SHARE = 0.25
_GLOVE_GAP_S = 0.7
_STILL_SHARE = 0.2
# A trigger line leaves its idle level briefly, and by far more than its noise.
_LEVEL_SHARE = 0.1
_MAX_PULSE_SHARE = 0.1
_MIN_PULSE_SIGMAS = 30
_BOUNCE_S = 0.02
# The lines of a parallel port settle within this time of each other.
_SKEW_S = 0.001


def events_from_channel(
    steps: Steps, rate_hz: float, name: str, *, codes: bool = False
) -> tuple[list[Event], str]:
    """Return the channel's events, and a note on how they were found.

    `codes` says that the channel is known to hold codes, however many.
    """
    steps = _filled(steps, name)
    if len(steps.values) == 1:
        raise LabelError(
            f"The label channel {name} never changes. Choose another with data.labels."
        )
    if holds_codes(steps, rate_hz, codes=codes):
        levels, at_zero = np.unique(steps.values), steps.values == 0
        events = _code_events(steps, _code_unit(levels), rate_hz)
        if len(events) == len(steps.values):
            return events, (
                f"Labels are the codes on {name}. It is never 0, so every code is a class; name "
                f"one that means rest as in data.label_names={{{events[0].label}:rest}}."
            )
        note = f"Labels are the codes on {name}, with 0 as rest."
        if len(levels) == 2 and not at_zero[0] and not at_zero[-1]:
            if steps.share(at_zero) < _MAX_PULSE_SHARE:
                return _pulse_events(steps.spans(at_zero).tolist(), rate_hz, name)
            note += (
                " It starts and ends away from 0: if it idles high, these trials are the pauses, "
                "so give the real ones with data.events."
            )
        return events, note
    values = steps.samples()
    if pulses := _short_pulses(values, rate_hz):
        return _pulse_events(pulses, rate_hz, name)
    runs = _runs(_excursion(values, rate_hz) > _THRESHOLD_SHARE, rate_hz, _MIN_GAP_S)
    if not runs:
        raise LabelError(
            f"The label channel {name} shows no codes, pulses of one height or movements. Choose "
            "another with data.labels, or give a table with data.events."
        )
    return [Event(a / rate_hz, (b - a) / rate_hz, "movement") for a, b in runs], (
        f"Labels are the stretches in which {name} leaves its resting level by "
        f"{100 * _THRESHOLD_SHARE:.0f} % of its range. All are one class, whatever their height."
    )


def events_from_channels(
    channels: Sequence[Steps], rate_hz: float, names: Sequence[str]
) -> tuple[list[Event], str]:
    """Return the events of a glove, or of one on-off line a class, labelled by channel."""
    columns = {name: _filled(column, name) for name, column in zip(names, channels, strict=True)}
    columns = {name: column for name, column in columns.items() if len(column.values) > 1}
    if not columns:
        raise LabelError(f"{listing(names)} never change. Choose others with data.labels.")
    if all(len(np.unique(column.values)) == 2 for column in columns.values()):
        events = [
            Event(start / rate_hz, (stop - start) / rate_hz, name)
            for name, column in columns.items()
            for start, stop in _pulses(column).tolist()
        ]
        return sorted(events), f"Labels are the pulses on {listing(columns)}."
    moved = {name: _excursion(column.samples(), rate_hz) for name, column in columns.items()}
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


def events_from_lines(
    lines: Sequence[Steps], rate_hz: float, names: Sequence[str]
) -> tuple[list[Event], str]:
    """Return the events of digital inputs. Pulses that start together are the bits of one."""
    if len(lines) == 1:
        return events_from_channel(lines[0], rate_hz, names[0], codes=True)
    pulses = sorted((*span, i) for i, line in enumerate(lines) for span in _pulses(line).tolist())
    groups: list[list[tuple[int, int, int]]] = []
    for pulse in pulses:
        if groups and pulse[0] - groups[-1][0][0] <= max(_SKEW_S * rate_hz, 1):
            groups[-1].append(pulse)
        else:
            groups.append([pulse])
    events = []
    for group in groups:
        starts, stops, numbers = zip(*group, strict=True)
        label = "+".join(names[number] for number in sorted(set(numbers)))
        events.append(Event(starts[0] / rate_hz, (max(stops) - starts[0]) / rate_hz, label))
    return events, f"Labels are the pulses on {listing(names)}. data.labels chooses among them."


def holds_codes(steps: Steps, rate_hz: float, *, codes: bool) -> bool:
    """Whether a channel holds codes. `codes` says that its type is that, however many it has."""
    levels, n_changes = np.unique(steps.values), len(steps.values) - 1
    # Codes are few and are held; a coarse analog channel flickers between its levels.
    if len(levels) <= _MAX_CODES and n_changes < 5 * steps.n_samples / rate_hz:
        return True
    return codes and np.array_equal(levels, levels.round()) and 2 * n_changes < steps.n_samples


def movements(values: Floats, rate_hz: float) -> list[list[int]]:
    """Return the (start, stop) of each clear departure from rest, however brief."""
    return _runs(_excursion(values, rate_hz) > _GLOVE_THRESHOLD_SHARE, rate_hz, _MIN_GAP_S, min_s=0)


def true_runs(mask: Mask) -> Indices:
    """Return the (start, stop) of every run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _filled(steps: Steps, name: str) -> Steps:
    if not np.isfinite(steps.values).any():
        raise LabelError(
            f"The label channel {name} holds only NaN. Choose another with data.labels."
        )
    return steps.filled()


def _pulses(line: Steps) -> Indices:
    """Return the spans in which an on-off line leaves its idle level."""
    high = line.values == line.values.max()
    # Where neither level prevails, the line idles at the one on which it starts and ends.
    if high[0] == high[-1] and 0.25 < line.share(high) < 0.75:
        return line.spans(high != high[0])
    return line.spans(high if line.share(high) <= 0.5 else ~high)


def _code_unit(levels: Floats) -> float:
    """Return the factor by which a header that declares volts has shrunk whole-number codes."""
    for unit in (1.0, 1e-3, 1e-6):
        codes = np.round(levels / unit)
        if len(np.unique(codes)) == len(levels) and np.allclose(levels / unit, codes, atol=0.05):
            return unit
    return 1.0


def _code_events(steps: Steps, unit: float, rate_hz: float) -> list[Event]:
    codes = steps.values / unit
    whole = np.allclose(codes, np.round(codes), atol=0.05) and np.round(codes).any()
    events = []
    for value, start, length in zip(codes, steps.starts, steps.lengths, strict=True):
        if code := (round(value) if whole else value):
            label = str(code) if whole else f"{code:g}"
            events.append(Event(start / rate_hz, length / rate_hz, label))
    return events


def _short_pulses(values: Floats, rate_hz: float) -> list[list[int]]:
    """Return the pulses of a trigger on an analog input, if they are too short for movements."""
    away = abs(values - np.median(values))
    height = away.max()
    if height < _MIN_PULSE_SIGMAS * np.median(away):
        return []
    pulses = _runs(away > height / 2, rate_hz, _BOUNCE_S, min_s=0)
    if len(pulses) < 2 or np.median(np.diff(pulses)) >= _MIN_MOVEMENT_S * rate_hz:
        return []
    # A glitch on a force sensor is short too, but then the movements lie outside the pulses.
    raised = _runs(away > _LEVEL_SHARE * height, rate_hz, _BOUNCE_S, min_s=0)
    return pulses if len(raised) == len(pulses) else []


def _pulse_events(pulses: list[list[int]], rate_hz: float, name: str) -> tuple[list[Event], str]:
    events = [Event(a / rate_hz, (b - a) / rate_hz, "pulse") for a, b in pulses]
    return events, f"Labels are the pulses in which {name} leaves its idle level, as one class."


def _excursion(values: Floats, rate_hz: float) -> Floats:
    """Return the distance from rest, as a share of the largest."""
    smooth = scipy.ndimage.uniform_filter1d(values, max(1, round(_SMOOTHING_S * rate_hz)))
    middle = (smooth.min() + smooth.max()) / 2
    # Rest is the side on which the recording starts, ends and mostly stays, by two of the three.
    if sum(level > middle for level in (smooth[0], smooth[-1], np.median(smooth))) >= 2:
        smooth, middle = -smooth, -middle
    rest = np.median(smooth[smooth <= middle])
    return (smooth - rest) / (smooth.max() - rest or 1)


def _runs(
    moving: Mask, rate_hz: float, min_gap_s: float, min_s: float = _MIN_MOVEMENT_S
) -> list[list[int]]:
    runs: list[list[int]] = []
    for start, stop in true_runs(moving).tolist():
        if runs and start - runs[-1][1] < min_gap_s * rate_hz:
            runs[-1][1] = stop
        else:
            runs.append([start, stop])
    return [[start, stop] for start, stop in runs if stop - start >= min_s * rate_hz]
