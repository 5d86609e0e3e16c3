"""Causal band power."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Volts, as_block
from bci.core.errors import require_count
from bci.dsp.biquads import run_sections
from bci.dsp.gaps import bridge_row, bridge_state
from bci.dsp.jit import kernel
from bci.features.band_filter import design_band
from bci.features.frames import MIN_VALID_SHARE, count_frames, frame_end, samples_per_frame

_TILE_VALUES = 4096


@kernel
def _band_power(
    block: Floats,
    n_taken: int,
    sos: Floats,
    state: Floats,
    sums: Floats,
    clock: NDArray[np.int64],
    frame_samples: float,
    stride: int,
) -> Floats:
    """Bridge, filter, square and bin in one call, which is what makes small blocks cheap.

    `block` is at the decimated rate and `n_taken` at the input's. `clock` counts input samples,
    decimated samples and frames. `sums` holds the bridge's two rows, the energy and the count.
    """
    n_rows, n_channels = block.shape
    held, offset, energy, n_valid = sums[0], sums[1], sums[2], sums[3]
    clock[0] += n_taken
    frames = np.empty((count_frames(clock[0], frame_samples) - clock[2], n_channels), np.float32)
    tile = np.empty((max(1, min(n_rows, _TILE_VALUES // n_channels)), n_channels), np.float32)
    at = n_done = 0
    while at < n_rows or n_done < len(frames):
        end = frame_end(clock[2], frame_samples) // stride
        count = min(len(tile), n_rows - at, end - clock[1])
        for k in range(count):
            bridge_row(block[at + k], held, offset, tile[k])
        run_sections(tile, 0, count, sos, state)
        for k in range(count):
            given, filtered = block[at + k], tile[k]
            for channel in range(n_channels):
                energy[channel] += filtered[channel] * filtered[channel]
                n_valid[channel] += np.float32(given[channel] - given[channel] == 0)
        at += count
        clock[1] += count
        if clock[1] == end:
            if n_done == len(frames):
                break  # The frame's last few input samples, which are dropped, are still to come.
            least = MIN_VALID_SHARE * (end - frame_end(clock[2] - 1, frame_samples) // stride)
            for channel in range(n_channels):
                enough = n_valid[channel] >= least
                frames[n_done, channel] = energy[channel] / n_valid[channel] if enough else np.nan
                energy[channel] = n_valid[channel] = 0
            n_done += 1
            clock[2] += 1
    return frames


class BandPower:
    """The mean square of a Butterworth band-pass, in V², over back-to-back frames.

    Frame k covers `step_s` seconds from k * `step_s`, to the nearest sample, and is returned as
    soon as its last sample is in. The filter starts settled on the first sample. Lost samples
    (NaN) are bridged and left out of the mean; a frame that lost more than half is NaN.

    Args:
        rate_hz: The input's sample rate.
        n_channels: Columns of every block.
        band_hz: The half-power edges.
        step_s: The length of a frame.
        order: Poles on each side of the band.
        notch_hz: Frequencies to remove, each 2 Hz wide.
    """

    def __init__(
        self,
        rate_hz: float,
        n_channels: int,
        band_hz: Sequence[float] = (70, 125),
        step_s: float = 0.05,
        *,
        order: int = 4,
        notch_hz: Sequence[float] = (),
    ) -> None:
        self._n_channels = require_count("n_channels", n_channels)
        design = design_band(rate_hz, band_hz, order, notch_hz)
        self._decimator = design.decimator(n_channels)
        self._arguments = (
            design.sos,
            np.zeros((len(design.sos), 2, n_channels), design.sos.dtype),
            np.vstack([bridge_state(n_channels), np.zeros((2, n_channels), np.float32)]),
            np.zeros(3, np.int64),
            samples_per_frame(rate_hz, step_s, design.stride),
            design.stride,
        )

    def process(self, block: Volts) -> Floats:
        """Take (n_samples, n_channels) volts; return the (n_frames, n_channels) they complete."""
        block = as_block(block, self._n_channels)
        slow = block if self._decimator is None else self._decimator.process(block)
        return _band_power(slow, len(block), *self._arguments)
