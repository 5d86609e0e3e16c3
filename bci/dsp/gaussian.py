"""Normal numbers at several times numpy's speed: its random bits through a vectorised transform."""

import math

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Volts
from bci.dsp.jit import kernel

_F, _U = np.float32, np.uint64
_RUN_PAIRS = 4096


@kernel
def _box_muller(words: NDArray[np.int32], scratch: Floats, out: Floats) -> None:
    """Turn each pair of 32-bit words into two normal numbers.

    Library logarithms and sines are calls that do not vectorise, so both are series here, good to
    float32 rounding.
    """
    n_pairs = len(scratch)
    for i in range(n_pairs):
        scratch[i] = _F(np.int32(words[2 * i] & 0x7FFFFFFF)) + _F(0.5)
    bits = scratch.view(np.int32)
    exponents = np.empty(n_pairs, np.float32)
    for i in range(n_pairs):
        # Split off the power of two that leaves a mantissa between sqrt(1/2) and sqrt(2).
        exponent = np.int32(bits[i] - 0x3F3504F3) >> 23
        bits[i] -= np.int32(exponent << 23)
        exponents[i] = _F(np.int32(exponent - 31))
    for i in range(n_pairs):
        s = (scratch[i] - _F(1)) / (scratch[i] + _F(1))
        s2 = s * s
        atanh = s * (_F(1) + s2 * (_F(1 / 3) + s2 * (_F(1 / 5) + s2 * _F(1 / 7))))
        radius = np.sqrt(abs(_F(4) * atanh + _F(2 * math.log(2)) * exponents[i]))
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


@kernel
def _fill_from_sfc64(state: NDArray[np.uint64], out: Floats) -> None:
    """Step numpy's SFC64 generator here, which is quicker than its calls and frees the GIL."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    words, scratch = np.empty(_RUN_PAIRS, np.uint64), np.empty(_RUN_PAIRS, np.float32)
    for first in range(0, len(out) // 2, _RUN_PAIRS):
        count = min(_RUN_PAIRS, len(out) // 2 - first)
        for at in range(count):
            words[at] = word = a + b + counter
            counter += _U(1)
            a, b = b ^ (b >> _U(11)), c + (c << _U(3))
            c = ((c << _U(24)) | (c >> _U(40))) + word
        _box_muller(words.view(np.int32), scratch[:count], out[2 * first :])
    state[0], state[1], state[2], state[3] = a, b, c, counter


class Gaussian:
    """An endless run of standard normal float32 numbers, the same however it is drawn.

    The tails end at 6.7 standard deviations. `rng` must yield 64 bits a draw, as the generators
    of `random_stream` and `numpy.random.default_rng` do.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._bits = rng.bit_generator
        self._scratch = np.empty(_RUN_PAIRS, np.float32)
        self._spare: Volts = np.empty(0, np.float32)

    def draw(self, n_samples: int, n_channels: int) -> Volts:
        """Return the next numbers as an (n_samples, n_channels) block."""
        n_values, n_spare = n_samples * n_channels, len(self._spare)
        n_pairs = max(0, n_values - n_spare + 1) // 2
        values = np.empty(n_spare + 2 * n_pairs, np.float32)
        values[:n_spare] = self._spare
        if n_pairs >= _RUN_PAIRS and isinstance(self._bits, np.random.SFC64):
            state = self._bits.state
            _fill_from_sfc64(state["state"]["state"], values[n_spare:])
            self._bits.state = state
        else:
            for first in range(0, n_pairs, _RUN_PAIRS):
                count = min(_RUN_PAIRS, n_pairs - first)
                words = self._bits.random_raw(count).view(np.int32)
                _box_muller(words, self._scratch[:count], values[n_spare + 2 * first :])
        self._spare = values[n_values:].copy()
        return values[:n_values].reshape(n_samples, n_channels)
