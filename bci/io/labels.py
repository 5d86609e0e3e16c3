"""Events from a channel that holds codes, or an analog measure of movement."""

import numpy as np
from scipy import ndimage

from bci.arrays import Floats, Indices
from bci.errors import UserError
from bci.recording import Event

_MOST_CODES = 64
_THRESHOLD_SHARE = 0.1
_SMOOTHING_S = 0.02
_LEAST_GAP_S = 0.2
_LEAST_MOVEMENT_S = 0.1


def events_from_channel(values: Floats, rate_hz: float, name: str) -> tuple[list[Event], str]:
    """Return the channel's events, and a note on how they were found."""
    if not np.isfinite(values).all():
        raise UserError(f"The label channel {name} holds NaN. Repair it, or choose other labels.")
    levels = np.unique(values)
    if len(levels) == 1:
        raise UserError(f"The label channel {name} never changes. Choose another with data.labels.")
    changes = np.flatnonzero(np.diff(values)) + 1
    # Codes are few and are held; a coarse analog channel flickers between its levels.
    if len(levels) <= _MOST_CODES and len(changes) < 5 * len(values) / rate_hz:
        events = _code_events(values / _code_unit(levels), changes, rate_hz)
        return events, f"Labels are the codes on {name}, with 0 as rest."
    return _movement_events(values, rate_hz), (
        f"Labels are the stretches in which {name} leaves its resting level by "
        f"{100 * _THRESHOLD_SHARE:.0f} % of its range."
    )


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


def _movement_events(values: Floats, rate_hz: float) -> list[Event]:
    smooth = ndimage.uniform_filter1d(values, max(1, round(_SMOOTHING_S * rate_hz)))
    middle = (smooth.min() + smooth.max()) / 2
    # Rest is the side on which the recording starts, ends and mostly stays, by two of the three.
    if sum(level > middle for level in (smooth[0], smooth[-1], np.median(smooth))) >= 2:
        smooth, middle = -smooth, -middle
    rest = np.median(smooth[smooth <= middle])
    moving = smooth > rest + _THRESHOLD_SHARE * (smooth.max() - rest)
    runs_s: list[list[float]] = []
    for start_s, stop_s in (
        np.flatnonzero(np.diff(moving, prepend=0, append=0)).reshape(-1, 2) / rate_hz
    ):
        if runs_s and start_s - runs_s[-1][1] < _LEAST_GAP_S:
            runs_s[-1][1] = stop_s
        else:
            runs_s.append([start_s, stop_s])
    return [Event(a, b - a, "movement") for a, b in runs_s if b - a >= _LEAST_MOVEMENT_S]
