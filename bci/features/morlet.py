"""Mean Morlet wavelet power over a band. It looks ahead, so it is for offline use."""

import math
from collections.abc import Sequence

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError, require_band, require_number
from bci.core.limits import MEMORY
from bci.dsp.biquads import Biquads
from bci.dsp.fir import Fir
from bci.dsp.gaps import Bridge
from bci.features.band_filter import notch_sections
from bci.features.frames import FrameMeans, samples_per_frame

# The taps reach this many standard deviations of the longest wavelet to each side.
_REACH_DEVIATIONS = 3.5
# With fewer samples in a frame, frames of unequal counts would weigh time unevenly.
_MIN_PER_FRAME = 8


class MorletFilter:
    """One analytic filter whose squared gain is the mean of those of wavelets 1 Hz apart.

    Its power equals the bank's mean power in expectation. Each wavelet has unit energy, as in MNE,
    and the whole is scaled so that a flat density D gives D times the band's width, in V². Output
    rows are the real parts of all channels, then the imaginary parts, every `stride` samples.
    """

    def __init__(
        self,
        rate_hz: float,
        n_channels: int,
        band_hz: Sequence[float],
        step_s: float,
        n_cycles: float = 7.0,
        notch_hz: Sequence[float] = (),
    ) -> None:
        low_hz, high_hz = require_band("band_hz", band_hz, rate_hz)
        require_number("n_cycles", n_cycles, minimum=3, maximum=50)
        centres_hz = np.linspace(low_hz, high_hz, max(2, round(high_hz - low_hz) + 1))
        spreads_hz = centres_hz / n_cycles
        reach = math.ceil(_REACH_DEVIATIONS * rate_hz / (2 * math.pi * spreads_hz[0]))
        n_bins = 1 << (8 * reach).bit_length()
        MEMORY.check("The width of band_hz over its lower edge", 24 * n_bins * len(centres_hz))
        # Distances wrap around, as a sampled wavelet's spectrum does.
        apart_hz = np.fft.fftfreq(n_bins, 1 / rate_hz)[:, None] - centres_hz
        apart_hz = (apart_hz + rate_hz / 2) % rate_hz - rate_hz / 2
        squared_gain = np.mean(np.exp(-((apart_hz / spreads_hz) ** 2)) / spreads_hz, axis=1)
        taps = np.roll(np.fft.ifft(np.sqrt(squared_gain)), reach)[: 2 * reach + 1]
        taps *= math.sqrt(2 * (high_hz - low_hz) / rate_hz) / np.linalg.norm(taps)
        # Power is unaliased while the output rate exceeds the filter's whole width.
        width_hz = high_hz - low_hz + 4 * (spreads_hz[0] + spreads_hz[-1])
        per_frame = samples_per_frame(rate_hz, step_s) / _MIN_PER_FRAME
        self.stride = max(1, int(min(rate_hz / width_hz, per_frame)))
        self._bridge = Bridge(n_channels)
        sections = notch_sections(notch_hz, rate_hz)
        self._notches = Biquads(sections, n_channels) if len(sections) else None
        self._parts = [
            Fir(part, n_channels, stride=self.stride, lead=reach + self.stride // 2)
            for part in (taps.real, taps.imag)
        ]

    def process(self, block: Volts) -> Volts:
        """Return the (n, 2 * n_channels) analytic samples that this block completes."""
        block = self._bridge.process(block)
        if self._notches is not None:
            block = self._notches.process_in_place(block)
        return np.hstack([part.process(block) for part in self._parts])


class MorletPower:
    """Mean Morlet power over a band, in V², over back-to-back frames of `step_s` seconds.

    It has no delay because it looks ahead (56 ms at the defaults), so frames come out that much
    late. Single frames differ from a wavelet bank's; after smoothing they agree.

    Args:
        rate_hz: The input's sample rate.
        n_channels: Columns of every block.
        band_hz: The range of the wavelets' centre frequencies.
        step_s: The length of a frame.
        n_cycles: The cycles in each wavelet.
    """

    def __init__(
        self,
        rate_hz: float,
        n_channels: int,
        band_hz: Sequence[float] = (70, 125),
        step_s: float = 0.01,
        *,
        n_cycles: float = 7.0,
    ) -> None:
        self._filter = MorletFilter(rate_hz, n_channels, band_hz, step_s, n_cycles)
        self._means = FrameMeans(rate_hz, step_s, 2 * n_channels, self._filter.stride)
        self._n_channels = n_channels

    def process(self, block: Volts) -> Floats:
        """Take (n_samples, n_channels) volts; return the (n_frames, n_channels) they complete."""
        if np.isnan(block).any():
            raise UserError("MorletPower cannot take lost samples (NaN). Use PowerFeatures.")
        parts = self._filter.process(block)
        frames = self._means.process(parts, parts)
        return frames[:, : self._n_channels] + frames[:, self._n_channels :]
