"""Noise of any spectrum: peaks, roll-offs and folded tails included."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from bci.core.arrays import Floats, Volts
from bci.dsp.gaussian import Gaussian
from bci.dsp.noise import WhiteNoise

_FRAME_S = 8.0
_MAX_FRAME = 1 << 15
_POINTS_PER_BIN = 8


class SpectrumNoise(WhiteNoise):
    """Gaussian noise whose one-sided density against frequency in hertz is given.

    Frames are drawn in the frequency domain and half-overlapped under a sine window, whose squares
    sum to one. Detail finer than a frame's bins (1/8 Hz, or rate/32768 if that is more) is smeared,
    with its power kept.
    """

    def __init__(
        self,
        density_v_rthz: Callable[[Floats], Floats],
        rate_hz: float,
        n_channels: int,
        rng: np.random.Generator,
    ) -> None:
        n_frame = int(np.clip(2 ** math.ceil(math.log2(_FRAME_S * rate_hz)), 16, _MAX_FRAME))
        within = (np.arange(_POINTS_PER_BIN) + 0.5) / _POINTS_PER_BIN - 0.5
        hz = (np.arange(1, n_frame // 2)[:, None] + within) * rate_hz / n_frame
        power = np.mean(density_v_rthz(hz.ravel()).reshape(hz.shape) ** 2, axis=1)
        # The two end bins lose their imaginary part, so their real part carries all the power.
        power = np.concatenate([2 * power[:1], power, 2 * power[-1:]])
        self._sizes = np.sqrt(power * rate_hz * n_frame / 4).astype(np.float32)
        self._window = np.sin(np.pi * (np.arange(n_frame) + 0.5) / n_frame).astype(np.float32)
        self._n_channels, self._gaussian = n_channels, Gaussian(rng)
        self._tail: Volts = np.zeros((n_channels, n_frame // 2), np.float32)
        self._ready = self._next_half()[:0]  # The first half only fades in.

    def draw(self, n_samples: int) -> Volts:
        """Return the next samples of the noise alone."""
        out = np.empty((n_samples, self._n_channels), np.float32)
        at = 0
        while at < n_samples:
            if len(self._ready) == 0:
                self._ready = self._next_half()
            count = min(n_samples - at, len(self._ready))
            out[at : at + count], self._ready = self._ready[:count], self._ready[count:]
            at += count
        return out

    def _next_half(self) -> Volts:
        bins = self._gaussian.draw(self._n_channels, 2 * len(self._sizes)).view(np.complex64)
        bins *= self._sizes
        frames = fft.irfft(bins, overwrite_x=True)
        frames *= self._window
        head, tail = np.hsplit(frames, 2)
        head += self._tail
        self._tail = tail
        return head.T
