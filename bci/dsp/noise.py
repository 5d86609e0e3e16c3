"""Gaussian noise of a stated one-sided density, independent across channels."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from bci.core.arrays import Floats, Volts, as_block
from bci.dsp.biquads import Biquads
from bci.dsp.gaussian import Gaussian

_POLES_PER_DECADE = 2


class WhiteNoise:
    """Flat noise: a density d at rate f has a standard deviation of d * sqrt(f / 2).

    `density_v_rthz` is one number, or one a channel.
    """

    def __init__(
        self, density_v_rthz: ArrayLike, rate_hz: float, n_channels: int, rng: np.random.Generator
    ) -> None:
        self._deviation_v = (np.asarray(density_v_rthz) * math.sqrt(rate_hz / 2)).astype(np.float32)
        self._n_channels = n_channels
        self._gaussian = Gaussian(rng)

    def draw(self, n_samples: int) -> Volts:
        """Return the next samples of the noise alone."""
        noise = self._gaussian.draw(n_samples, self._n_channels)
        noise *= self._deviation_v
        return noise

    def process(self, block: Volts) -> Volts:
        """Return the block with the noise added."""
        block = as_block(block, self._n_channels)
        noise = self.draw(len(block))
        noise += block
        return noise


class ColouredNoise(WhiteNoise):
    """Noise whose power falls with frequency, no faster than 1/f²: flicker on a floor, say.

    Args:
        density_v_rthz: The density against frequency in hertz.
        rate_hz: The sample rate.
        n_channels: Columns of every block.
        rng: The source of randomness.
        lowest_hz: The density is followed down to here, and is flat below.
        scale: A factor on the density: one number, or one a channel.
    """

    def __init__(
        self,
        density_v_rthz: Callable[[Floats], Floats],
        rate_hz: float,
        n_channels: int,
        rng: np.random.Generator,
        *,
        lowest_hz: float = 0.1,
        scale: ArrayLike = 1.0,
    ) -> None:
        sos, level_v_rthz = _shaping_sections(density_v_rthz, rate_hz, lowest_hz)
        super().__init__(level_v_rthz * np.asarray(scale), rate_hz, n_channels, rng)
        self._shaping = Biquads(sos, n_channels)

    def draw(self, n_samples: int) -> Volts:
        """Return the next samples of the noise alone."""
        return self._shaping.process_in_place(super().draw(n_samples))


def _shaping_sections(
    density: Callable[[Floats], Floats], rate_hz: float, lowest_hz: float
) -> tuple[Floats, float]:
    """Return sections that shape white noise to the density, and the white density they need.

    With s = (2 sin(w/2))², a real pole or zero contributes a factor s + a to the power. The power
    is fitted as a floor plus positive terms c / (s + a); its zeros then lie between its poles.
    """
    hz = np.geomspace(lowest_hz, 0.48 * rate_hz, 400)
    power = np.broadcast_to(density(hz), hz.shape).astype(np.float64) ** 2
    sos, level_v_rthz = _fit_sections(hz.tobytes(), power.tobytes(), rate_hz, lowest_hz)
    return sos.copy(), level_v_rthz


@functools.lru_cache(maxsize=64)  # Every cut trial starts the same noise again.
def _fit_sections(
    hz_bytes: bytes, power_bytes: bytes, rate_hz: float, lowest_hz: float
) -> tuple[Floats, float]:
    hz, power = np.frombuffer(hz_bytes), np.frombuffer(power_bytes)
    if not power.any():
        return np.array([[1.0, 0, 0, 1, 0, 0]]), 0.0
    s = (2 * np.sin(np.pi * hz / rate_hz)) ** 2
    n_poles = math.ceil(_POLES_PER_DECADE * math.log10(rate_hz / lowest_hz)) + 1
    corners = np.geomspace(s[0] / 9, 16, n_poles)
    terms = np.column_stack([corners / (s[:, None] + corners), np.ones_like(s)]) / power[:, None]
    norms = np.linalg.norm(terms, axis=0)
    fitted = optimize.nnls(terms / norms, np.ones_like(s), maxiter=10_000)[0]
    used = fitted[:-1] > 1e-6
    weights, corners = (fitted / norms)[:-1][used], corners[used]
    floor = max(fitted[-1] / norms[-1], 1e-6 * power.min())
    residues = weights * corners / floor
    zeros = [
        optimize.brentq(
            lambda a: 1 + np.sum(residues / (corners - a)),
            low * (1 + 1e-12),
            high * (1 - 1e-12),
            xtol=1e-300,
        )
        for low, high in zip(
            corners, [*corners[1:], 2 * (corners.sum() + residues.sum())], strict=False
        )
    ]
    poles, roots = _to_z(corners), _to_z(np.array(zeros))
    gain_at_dc = np.prod((1 - roots) / (1 - poles))
    return _pair_up(roots, poles), math.sqrt(floor + weights.sum()) / float(gain_at_dc)


def _to_z(a: Floats) -> Floats:
    """Return the root r inside the unit circle for which |1 - r/z|² is r * (s + a)."""
    return 1 / (1 + a / 2 + np.sqrt(a + a * a / 4))


def _pair_up(zeros: Floats, poles: Floats) -> Floats:
    """Join the slowest root with the fastest, and so on inward, for well-conditioned sections."""
    if len(poles) % 2 or not len(poles):
        padding = np.zeros(2 - len(poles) % 2)
        zeros, poles = np.append(zeros, padding), np.append(poles, padding)
    return np.array(
        [
            [*np.poly(zeros[[k, -1 - k]]), *np.poly(poles[[k, -1 - k]])]
            for k in range(len(poles) // 2)
        ]
    )
