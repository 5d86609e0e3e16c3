"""Walk a recording in overlapping stretches, so that zero-phase filters need not hold it whole."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from bci.core.arrays import Floats, Mask, Volts
from bci.core.epochs import Epoch, epoch_numbers
from bci.core.recording import Event, Recording
from bci.dsp.biquads import Biquads

Span = tuple[float, float]

# The highest frequency that a filter's edge may have, as a share of the rate.
TOP_SHARE = 0.45

SETTLING_S = 2.0  # What the slowest filter needs on each side.

_CORE_S = 8.0
_NOTCHED_HARMONICS = 5
_MAINS_FIT_S = 1.0  # Short enough for the mains to keep its phase.
_STUCK_S, _MIN_STUCK_SAMPLES = 0.05, 20  # No live signal holds one value for this long.


class Stretch(NamedTuple):
    """Rows from sample `start` on. Those outside `core` are margins, shared with neighbours.

    `volts` has no offset, and straight lines where `valid` is false.
    """

    start: int
    core: slice
    volts: Volts
    valid: Mask

    def within(self, spans_s: Sequence[Span], rate_hz: float) -> Mask:
        """Return which rows lie in any of the spans."""
        inside = np.zeros(len(self.volts), bool)
        rows = np.rint(np.reshape(spans_s, (-1, 2)) * rate_hz).astype(int) - self.start
        for first, stop in rows[(rows[:, 1] > 0) & (rows[:, 0] < len(inside))]:
            inside[max(first, 0) : stop] = True
        return inside

    def own(self, rows: Mask) -> Mask:
        """Return the rows without those of the margins."""
        kept = np.zeros_like(rows)
        kept[self.core] = rows[self.core]
        return kept


def epochs_of(recording: Recording, onsets_s: Sequence[float]) -> list[Epoch]:
    """Return the epoch that each onset belongs to."""
    events = [Event(onset_s, 0.0, "") for onset_s in onsets_s]
    numbers = epoch_numbers(recording.epochs, events, recording.rate_hz)
    return [recording.epochs[number] for number in numbers]


class Onsets:
    """Events, each of which belongs to one stretch: that of its epoch, or the one that holds it."""

    def __init__(self, recording: Recording, onsets_s: Sequence[float]) -> None:
        self._samples = self._homes = np.array(onsets_s) * recording.rate_hz
        if recording.epochs:
            self._homes = np.array([epoch.start for epoch in epochs_of(recording, onsets_s)])
        first_s = (np.floor(self._homes) + 0.25) / recording.rate_hz
        self.wanted_s: list[Span] = [(each, each + 0.5 / recording.rate_hz) for each in first_s]

    def rows(self, stretch: Stretch) -> Floats:
        """Return the rows, which need not be whole, of the events that belong to the stretch."""
        homes, core = self._homes - stretch.start, stretch.core
        return self._samples[(homes >= core.start) & (homes < core.stop)] - stretch.start


def mains_lines_hz(mains_hz: float | None, rate_hz: float) -> list[float]:
    """Return the harmonics that are notched."""
    lines_hz = [k * mains_hz for k in range(1, _NOTCHED_HARMONICS + 1)] if mains_hz else []
    return [hz for hz in lines_hz if hz < TOP_SHARE * rate_hz]


def stretches(
    recording: Recording, margin_s: float, wanted_s: Sequence[Span] | None = None
) -> Iterator[Stretch]:
    """Yield stretches whose cores tile the recording, or those that touch a span of `wanted_s`.

    An epoch is a stretch of its own, whose margins are its mirror images and are not valid.
    """
    rate_hz = recording.rate_hz
    spans = np.reshape([(0, math.inf)] if wanted_s is None else wanted_s, (-1, 2)) * rate_hz
    if recording.epochs:
        for (start, stop, _), trial in zip(recording.epochs, recording.segments(), strict=True):
            if ((spans[:, 0] < stop) & (spans[:, 1] > start)).any():
                yield _epoch_stretch(trial, start)
        return
    n_margin = math.ceil(margin_s * rate_hz)
    blocks = recording.blocks(max(round(_CORE_S * rate_hz), n_margin))
    before = nothing = np.empty((0, recording.n_channels), np.float32)
    start = 0
    for block, after in itertools.pairwise(itertools.chain(blocks, [nothing])):
        if not (spans[:, 1] > start).any():
            return
        if ((spans[:, 0] < start + len(block)) & (spans[:, 1] > start)).any():
            volts = np.concatenate([before, block, after[:n_margin]])
            valid = _repair(volts, rate_hz)
            core = slice(len(before), len(before) + len(block))
            yield Stretch(start - len(before), core, volts, valid)
        before, start = block[-n_margin:], start + len(block)


def _repair(volts: Volts, rate_hz: float) -> Mask:
    """Bridge the gaps and remove the offset, in place, and return which samples are valid."""
    valid = ~np.isnan(volts)
    _drop_stuck(volts, valid, max(round(_STUCK_S * rate_hz), _MIN_STUCK_SAMPLES))
    fill_gaps(volts, valid)
    volts -= volts[0].copy()
    return valid


def _epoch_stretch(trial: Recording, start: int) -> Stretch:
    volts, n_margin = trial.volts.copy(), math.ceil(SETTLING_S * trial.rate_hz)
    valid = np.pad(_repair(volts, trial.rate_hz), ((n_margin, n_margin), (0, 0)))
    before, after = (_margin(each, n_margin, trial) for each in (volts, volts[::-1]))
    core = slice(n_margin, n_margin + len(volts))
    return Stretch(start - n_margin, core, np.concatenate([before, volts, after[::-1]]), valid)


def _margin(volts: Volts, n_margin: int, trial: Recording) -> Volts:
    """Return the mirror image that comes before the samples, with the mains running on in phase.

    A mirror would turn the phase round, and the notches would then ring far into the trial.
    """
    near, rate_hz = volts[: n_margin + 1], trial.rate_hz
    lines_hz = mains_lines_hz(trial.mains_hz, rate_hz)
    n_fit = min(len(near), round(_MAINS_FIT_S * rate_hz))
    mains = np.zeros((n_margin + len(near), 1), np.float32)
    if lines_hz and n_fit * lines_hz[0] >= 2 * rate_hz:
        phases = 2 * np.pi * np.outer(np.arange(-n_margin, len(near)) / rate_hz, lines_hz)
        waves = np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)
        # The taper keeps the much larger slow waves out of the fit.
        taper = np.hanning(n_fit + 2)[1:-1, None] ** 0.5
        design = np.hstack([waves[n_margin : n_margin + n_fit], np.ones((n_fit, 1))])
        weights = (np.linalg.pinv(taper * design) * taper.T)[:-1].astype(np.float32)
        mains = waves @ (weights @ near[:n_fit])
    rows = np.pad(np.arange(len(near)), (n_margin, 0), "reflect")[:n_margin]
    return (near - mains[n_margin:])[rows] + mains[:n_margin]


def _drop_stuck(volts: Volts, valid: Mask, n_tile: int) -> None:
    """Count a saturated or zero-filled piece as lost, with the tile on each side of it."""
    tiles = volts[: len(volts) // n_tile * n_tile].reshape(-1, n_tile, volts.shape[1])
    suspects = (tiles[:, 0] == tiles[:, -1]).any(axis=0)
    for channel in np.flatnonzero(suspects):
        stuck = np.ptp(tiles[:, :, channel], axis=1) == 0
        widened = np.repeat(np.convolve(stuck, np.ones(3))[1:] > 0, n_tile)
        valid[:, channel] &= ~widened[: len(valid)]


def fill_gaps(values: Floats, valid: Mask) -> None:
    """Join each column across its gaps by straight lines, in place. An empty column becomes 0."""
    for channel in np.flatnonzero(~valid.all(axis=0)):
        known, missing = np.flatnonzero(valid[:, channel]), np.flatnonzero(~valid[:, channel])
        line = np.interp(missing, known, values[known, channel]) if len(known) else 0
        values[missing, channel] = line


def butterworth(order: int, band_hz: Span, rate_hz: float) -> Floats:
    """Return a band-pass, or a high-pass where the rate itself sets the upper edge."""
    if band_hz[1] > TOP_SHARE * rate_hz:
        return signal.butter(order, band_hz[0], "highpass", fs=rate_hz, output="sos")
    return signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos")


def zero_phase(sos: Floats, volts: Volts) -> Volts:
    """Filter forward and backward, which moves no peak and squares the gain."""
    for _ in range(2):
        volts = Biquads(sos, volts.shape[1], settled=True).process(volts)[::-1]
    return np.ascontiguousarray(volts)


def envelope(volts: Floats) -> Floats:
    """Return the magnitude of the analytic signal along the last axis."""
    n_samples = volts.shape[-1]
    n_padded = fft.next_fast_len(n_samples + 64, real=True)  # The ends must not meet.
    quadrature = fft.irfft(-1j * fft.rfft(volts, n_padded), n_padded)[..., :n_samples]
    return np.sqrt(volts**2 + quadrature**2)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, with NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)
