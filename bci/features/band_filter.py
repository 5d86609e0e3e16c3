"""The causal band-pass filter behind band power."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bci.core.arrays import Floats, Volts
from bci.core.errors import require_band, require_count, require_number
from bci.dsp.biquads import Biquads, working_precision
from bci.dsp.fir import Fir
from bci.dsp.gaps import Bridge

NOTCH_WIDTH_HZ = 2.0

# Decimation keeps this many samples a cycle of the upper edge: few enough to be fast and to move
# the poles off the unit circle, and enough for a short filter to stop aliases.
_SAMPLES_PER_CYCLE = 8
_TAPS_PER_STRIDE = 4


@dataclass(frozen=True)
class BandDesign:
    """A decimator that keeps one sample in `stride`, then second-order sections."""

    stride: int
    taps: Floats
    sos: Floats

    def decimator(self, n_channels: int) -> Fir | None:
        """Return a stage that emits one sample for every `stride` taken, if any are dropped."""
        if self.stride == 1:
            return None
        return Fir(self.taps, n_channels, stride=self.stride, lead=self.stride - 1)


def design_band(
    rate_hz: float, band_hz: Sequence[float], order: int = 4, notch_hz: Sequence[float] = ()
) -> BandDesign:
    """Design a Butterworth band-pass with `order` poles a side, and notches."""
    require_number("rate_hz", rate_hz, above=0)
    low_hz, high_hz = require_band("band_hz", band_hz, rate_hz)
    require_count("order", order, maximum=12)
    notches_hz = tuple(require_number("notch_hz", hz, above=0) for hz in notch_hz)
    return _design(float(rate_hz), low_hz, high_hz, order, notches_hz)


# Every epoch and every noise draw starts the same filter again.
@functools.lru_cache(maxsize=32)
def _design(
    rate_hz: float, low_hz: float, high_hz: float, order: int, notch_hz: tuple[float, ...]
) -> BandDesign:
    stride = max(1, int(rate_hz / (_SAMPLES_PER_CYCLE * high_hz)))
    slow_hz = rate_hz / stride
    zeros, poles, gain = scipy.signal.butter(
        order, (low_hz, high_hz), "bandpass", fs=slow_hz, output="zpk"
    )
    band = scipy.signal.zpk2sos(zeros, poles, 1.0)
    # An even share of the gain keeps every section's output near the size of its input.
    band[:, :3] *= gain ** (1 / len(band))
    sos = working_precision(np.vstack([band, notch_sections(notch_hz, slow_hz)]))
    return BandDesign(stride, _decimation_taps(stride, high_hz / rate_hz), sos)


def notch_sections(notch_hz: Sequence[float], rate_hz: float) -> Floats:
    """Return one section for each notch that lies below the Nyquist frequency."""
    sections = [
        np.concatenate(scipy.signal.iirnotch(hz, hz / NOTCH_WIDTH_HZ, fs=rate_hz))
        for hz in notch_hz
        if hz < rate_hz / 2 - NOTCH_WIDTH_HZ
    ]
    return np.reshape(sections, (-1, 6))


def _decimation_taps(stride: int, edge_cycles: float) -> Floats:
    """Fit symmetric taps that are flat to the edge and stop what would fold to near the band."""
    n_taps = _TAPS_PER_STRIDE * stride
    passed = np.linspace(0, 1.1 * edge_cycles, 32)
    folds = np.arange(1, stride // 2 + 1)[:, None] / stride
    stopped = (folds + np.linspace(-1.25, 1.25, 32) * edge_cycles).ravel()
    lags = np.arange(n_taps) - (n_taps - 1) / 2
    basis = np.cos(2 * np.pi * np.outer(np.concatenate([passed, stopped]), lags))
    wanted = np.concatenate([np.ones(len(passed)), np.zeros(len(stopped))])
    return np.linalg.lstsq(basis, wanted)[0]


class BandFilter:
    """The band-passed signal at the design's lower rate, with lost samples bridged."""

    def __init__(self, design: BandDesign, n_channels: int) -> None:
        self.stride = design.stride
        self._decimator = design.decimator(n_channels)
        self._bridge = Bridge(n_channels)
        self._sections = Biquads(design.sos, n_channels)

    def process(self, block: Volts) -> Volts:
        """Return the band-limited samples that this block completes."""
        block = self._bridge.process(block)
        if self._decimator is not None:
            block = self._decimator.process(block)
        return self._sections.process_in_place(block)
