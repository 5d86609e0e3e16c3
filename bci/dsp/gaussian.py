"""Normal numbers at several times numpy's speed: its random bits through a vectorised transform."""

import math

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Volts
from bci.dsp.jit import loop_kernel

_F, _I, _U = np.float32, np.int32, np.uint64
# Each run's random bits stay in the processor's cache. A short draw is quicker by numpy's own call.
_RUN_PAIRS, _MIN_STEPPED_PAIRS = 1 << 16, 4096


@loop_kernel
def _box_muller(words: NDArray[np.int32], out: Floats) -> None:
    """Turn each pair of 32-bit words into two normal numbers.

    Library logarithms and sines are calls that do not vectorise, so both are series here, good to
    float32 rounding.
    """
    for i in range(len(words) // 2):
        bits = _F(_F(_I(words[2 * i] & 0x7FFFFFFF)) + _F(0.5)).view(np.int32)
        # Split off the power of two that leaves a mantissa between sqrt(1/2) and sqrt(2).
        exponent = _I(bits - 0x3F3504F3) >> 23
        mantissa = _I(bits - _I(exponent << 23)).view(np.float32)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        s2 = s * s
        atanh = s * (_F(1) + s2 * (_F(1 / 3) + s2 * (_F(1 / 5) + s2 * _F(1 / 7))))
        radius = np.sqrt(abs(_F(4) * atanh + _F(2 * math.log(2)) * _F(_I(exponent - 31))))
        # The angle covers half a turn; the first word's spare sign bit picks the half.
        radius = radius if words[2 * i] >= 0 else -radius
        a = _F(words[2 * i + 1]) * _F(math.pi / 2**33)
        a2 = a * a
        sine = a * (_F(1) + a2 * (_F(-1 / 6) + a2 * (_F(1 / 120) + a2 * _F(-1 / 5040))))
        cosine = _F(1) + a2 * (
            _F(-1 / 2) + a2 * (_F(1 / 24) + a2 * (_F(-1 / 720) + a2 * _F(1 / 40320)))
        )
        out[2 * i] = radius * (_F(2) * sine * cosine)
        out[2 * i + 1] = radius * (_F(1) - _F(2) * sine * sine)


@loop_kernel
def _step_sfc64(state: NDArray[np.uint64], words: NDArray[np.uint64]) -> None:
    """Step numpy's SFC64 generator here, which is quicker than its calls and frees the GIL."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for at in range(len(words)):
        words[at] = word = a + b + counter
        counter += _U(1)
        a, b = b ^ (b >> _U(11)), c + (c << _U(3))
        c = ((c << _U(24)) | (c >> _U(40))) + word
    state[0], state[1], state[2], state[3] = a, b, c, counter


class Gaussian:
    """An endless run of standard normal float32 numbers, the same however it is drawn.

    The tails end at 6.7 standard deviations. `rng` must yield 64 bits a draw, as the generators
    of `random_stream` and `numpy.random.default_rng` do.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._bits = rng.bit_generator
        self._spare: Volts = np.empty(0, np.float32)

    def draw(self, n_samples: int, n_channels: int) -> Volts:
        """Return the next numbers as an (n_samples, n_channels) block."""
        n_values, n_spare = n_samples * n_channels, len(self._spare)
        n_pairs = max(0, n_values - n_spare + 1) // 2
        values = np.empty(n_spare + 2 * n_pairs, np.float32)
        values[:n_spare] = self._spare
        for first in range(0, n_pairs, _RUN_PAIRS):
            words = self._words(min(_RUN_PAIRS, n_pairs - first))
            _box_muller(words.view(np.int32), values[n_spare + 2 * first :])
        self._spare = values[n_values:].copy()
        return values[:n_values].reshape(n_samples, n_channels)

    def _words(self, count: int) -> NDArray[np.uint64]:
        if count < _MIN_STEPPED_PAIRS or not isinstance(self._bits, np.random.SFC64):
            return self._bits.random_raw(count)
        state, words = self._bits.state, np.empty(count, np.uint64)
        _step_sfc64(state["state"]["state"], words)
        self._bits.state = state
        return words
