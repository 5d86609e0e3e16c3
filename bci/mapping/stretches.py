"""Walk a recording in overlapping stretches, so that zero-phase filters need not hold it whole."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from bci.core.arrays import Floats, Mask, Volts
from bci.core.recording import Recording
from bci.dsp.biquads import Biquads

Span = tuple[float, float]

# The highest frequency that a filter's edge may have, as a share of the rate.
TOP_SHARE = 0.45

_CORE_S = 8.0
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


def stretches(
    recording: Recording, margin_s: float, wanted_s: Sequence[Span] | None = None
) -> Iterator[Stretch]:
    """Yield stretches whose cores tile the recording, or those that touch a span of `wanted_s`."""
    rate_hz = recording.rate_hz
    n_margin = math.ceil(margin_s * rate_hz)
    blocks = recording.blocks(max(round(_CORE_S * rate_hz), n_margin))
    before = nothing = np.empty((0, recording.n_channels), np.float32)
    spans = np.reshape([(0, math.inf)] if wanted_s is None else wanted_s, (-1, 2)) * rate_hz
    start = 0
    for block, after in itertools.pairwise(itertools.chain(blocks, [nothing])):
        if not (spans[:, 1] > start).any():
            return
        if ((spans[:, 0] < start + len(block)) & (spans[:, 1] > start)).any():
            volts = np.concatenate([before, block, after[:n_margin]])
            valid = ~np.isnan(volts)
            _drop_stuck(volts, valid, max(round(_STUCK_S * rate_hz), _MIN_STUCK_SAMPLES))
            fill_gaps(volts, valid)
            volts -= volts[0].copy()
            core = slice(len(before), len(before) + len(block))
            yield Stretch(start - len(before), core, volts, valid)
        before, start = block[-n_margin:], start + len(block)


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
