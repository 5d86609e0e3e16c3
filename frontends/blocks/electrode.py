"""A metal electrode in tissue: its impedance, its thermal noise, and what a load does to it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import constants, optimize, sparse
from scipy.sparse.linalg import spsolve

from bci.core.arrays import Floats, Indices, Volts, as_block
from bci.core.errors import require_number
from bci.dsp.jit import loop_kernel
from frontends.budget import ROOM_K

_SLOWEST_HZ = 1e-3
_SECTIONS_PER_DECADE = 1.5


def thermal_noise_v_rthz(resistance_ohm: ArrayLike) -> Floats:
    """Return the noise density of a resistance at 300 K."""
    return np.sqrt(4 * constants.k * ROOM_K * np.asarray(resistance_ohm, dtype=np.float64))


@dataclass(frozen=True, kw_only=True)
class Electrode:
    """A Randles circuit: Z = (R_s + (CPE ∥ R_ct)) ∥ C_par.

    Args:
        double_layer_ohm: The magnitude of the constant-phase element (CPE) at 1 kHz.
        exponent: Its magnitude falls as frequency to this power; 1 is a pure capacitor.
        charge_transfer_ohm: R_ct, the path for direct current.
        series_ohm: R_s: the tissue, the track and any switch.
        parallel_f: C_par, across the whole.
    """

    double_layer_ohm: float
    exponent: float = 0.85
    charge_transfer_ohm: float = 500e6
    series_ohm: float = 0.0
    parallel_f: float = 0.0

    def __post_init__(self) -> None:
        require_number("Electrode.double_layer_ohm", self.double_layer_ohm, above=0)
        require_number("Electrode.exponent", self.exponent, minimum=0.5, maximum=1)
        require_number("Electrode.charge_transfer_ohm", self.charge_transfer_ohm, above=0)
        require_number("Electrode.series_ohm", self.series_ohm, minimum=0)
        require_number("Electrode.parallel_f", self.parallel_f, minimum=0)

    @classmethod
    def from_impedance(cls, ohm_at_1khz: float, *, series_ohm: float = 0.0, **rest: float) -> Self:
        """Return the electrode that has this magnitude at 1 kHz, as data sheets give it."""
        require_number("ohm_at_1khz", ohm_at_1khz, above=series_ohm)
        first = cls(double_layer_ohm=ohm_at_1khz, series_ohm=series_ohm, **rest)

        def excess_ohm(log_ratio: float) -> float:
            trial = replace(first, double_layer_ohm=ohm_at_1khz * math.exp(log_ratio))
            return float(abs(trial.impedance_ohm(1e3))) - ohm_at_1khz

        # R_ct and C_par cap what any double layer can reach.
        require_number("ohm_at_1khz", ohm_at_1khz, maximum=excess_ohm(30) + ohm_at_1khz)
        log_ratio = optimize.brentq(excess_ohm, -30, 30)
        return replace(first, double_layer_ohm=ohm_at_1khz * math.exp(log_ratio))

    def resized(self, ratio: float) -> Self:
        """Return a disc of `ratio` times the diameter.

        The interface goes with the area, and the spreading resistance with the diameter.
        """
        return replace(
            self,
            double_layer_ohm=self.double_layer_ohm / ratio**2,
            charge_transfer_ohm=self.charge_transfer_ohm / ratio**2,
            series_ohm=self.series_ohm / ratio,
        )

    def impedance_ohm(self, hz: ArrayLike) -> NDArray[Any]:
        """Return the complex impedance."""
        jf = 1j * np.asarray(hz, dtype=np.float64)
        layer_s = (jf / 1e3) ** self.exponent / self.double_layer_ohm
        branch_ohm = self.series_ohm + 1 / (layer_s + 1 / self.charge_transfer_ohm)
        return branch_ohm / (1 + 2 * math.pi * jf * self.parallel_f * branch_ohm)

    def noise_v_rthz(self, hz: ArrayLike) -> Floats:
        """Return the open-circuit noise density: that of the real part of the impedance."""
        return thermal_noise_v_rthz(self.impedance_ohm(hz).real)

    def load_noise_v_rthz(self, hz: ArrayLike, load_ohm: float) -> Floats:
        """Return a resistive load's current noise, √(4kT/R), as open-circuit volts across Z."""
        return thermal_noise_v_rthz(abs(self.impedance_ohm(hz)) ** 2 / load_ohm)

    def divider_gain(self, hz: ArrayLike, load_ohm: float) -> NDArray[Any]:
        """Return the complex gain from open-circuit volts to those across a resistive load."""
        return load_ohm / (load_ohm + self.impedance_ohm(hz))


def spreading_ohm(diameter_um: float, resistivity_ohm_m: float) -> float:
    """Return the resistance from a disc on an insulator into a conducting half-space."""
    return resistivity_ohm_m / (2e-6 * diameter_um)


class LoadedElectrodes:
    """From open-circuit volts to the volts across a resistive load: a gain of R / (R + Z).

    R_ct divides an offset, while the double layer passes what is faster. `parallel_f` is left out.

    Args:
        electrode: The typical site.
        load_ohm: The input resistance that each site drives.
        rate_hz: The sample rate.
        n_channels: Columns of every block.
        scale: A factor on the double layer's impedance: one number, or one a channel.
        offsets_v: Open-circuit offsets that have always been there, likewise.
        neighbours: For each channel, another to which it also drives a current.
        neighbour_s: The conductance that carries that current.
    """

    def __init__(
        self,
        electrode: Electrode,
        load_ohm: float,
        rate_hz: float,
        n_channels: int,
        *,
        scale: ArrayLike = 1.0,
        offsets_v: ArrayLike = 0.0,
        neighbours: Indices | None = None,
        neighbour_s: float = 0.0,
    ) -> None:
        self._electrode, self._offsets_v = electrode, np.asarray(offsets_v)
        self._neighbours = np.arange(n_channels) if neighbours is None else neighbours
        self._neighbour_s = 0.0 if neighbours is None else neighbour_s
        self._total_s = 1 / require_number("load_ohm", load_ohm, above=0) + self._neighbour_s
        self._ladder = _ladder(electrode, rate_hz)
        scale = np.broadcast_to(np.asarray(scale, dtype=np.float64), n_channels)
        step_ohm = scale * self._ladder[:, 1].sum()
        kept = 1 / (1 + step_ohm / electrode.charge_transfer_ohm)
        path_ohm = kept * step_ohm + electrode.series_ohm
        self._weights = np.array([kept * scale, path_ohm, 1 / (1 + self._total_s * path_ohm)])
        self._sections = np.zeros((len(self._ladder), n_channels))
        self._latest = np.zeros((4, n_channels))  # The ladder's sum, output, input and current.
        self._rest: Floats | None = None

    def settle(self, level_v: ArrayLike) -> Floats:
        """Start as if the input had always been at this level, and return the output there.

        Unless this is called first, the level is the first sample.
        """
        n_channels = len(self._neighbours)
        level_v = np.broadcast_to(np.asarray(level_v, dtype=np.float64), n_channels)
        direct_ohm = self._electrode.charge_transfer_ohm + self._electrode.series_ohm
        own = sparse.identity(n_channels, format="csr")
        network = own + direct_ohm * (
            self._total_s * own - self._neighbour_s * own[self._neighbours]
        )
        self._rest = np.array([level_v, spsolve(network, level_v + self._offsets_v)])
        return self._rest[1]

    def process(self, block: Volts) -> Volts:
        """Return the volts across the load."""
        block = as_block(block, len(self._neighbours))
        if len(block) == 0:
            return block
        if self._rest is None:
            self.settle(block[0])
        assert self._rest is not None
        out = np.empty_like(block)
        network = (
            float(self._total_s),
            float(self._neighbour_s),
            1 / self._electrode.charge_transfer_ohm,
            float(self._electrode.series_ohm),
        )
        fixed = (self._rest, self._weights, self._ladder, self._neighbours, network)
        _load(block, *fixed, self._sections, self._latest, out)
        return out


def _ladder(electrode: Electrode, rate_hz: float) -> Floats:
    """Return the CPE as RC sections in series, one row of (decay, ohms) for each.

    A section's volts follow x = decay * x + ohms * current. The first is a pure capacitor, so that
    no direct current passes.
    """
    n_decades = max(1.0, math.log10(rate_hz / _SLOWEST_HZ))
    corners_hz = np.geomspace(
        _SLOWEST_HZ, _SLOWEST_HZ * 10**n_decades, math.ceil(_SECTIONS_PER_DECADE * n_decades)
    )
    corners_hz[0] = 0
    hz = np.geomspace(3 * _SLOWEST_HZ, corners_hz[-1] / 2, 200)
    wanted_ohm = electrode.double_layer_ohm * (1j * hz / 1e3) ** -electrode.exponent
    terms = 1 / (corners_hz + 1j * hz[:, None]) / wanted_ohm[:, None]
    norms = np.linalg.norm(terms, axis=0)
    target = np.concatenate([np.ones(len(hz)), np.zeros(len(hz))])
    ohm_hz = optimize.nnls(np.vstack([terms.real, terms.imag]) / norms, target)[0] / norms
    angles = 2 * math.pi * corners_hz / rate_hz
    step_s = np.append(1, -np.expm1(-angles[1:]) / angles[1:]) / rate_hz
    return np.column_stack([np.exp(-angles), 2 * math.pi * ohm_hz * step_s])[ohm_hz > 0]


@loop_kernel
def _load(
    block: Floats,
    rest: Floats,
    weights: Floats,
    ladder: Floats,
    neighbours: Indices,
    network: tuple[float, float, float, float],
    sections: Floats,
    latest: Floats,
    out: Floats,
) -> None:
    """Step the departures from rest. Solving for each sample's own current keeps it stable."""
    total_s, neighbour_s, transfer_s, series_ohm = network
    held, across, open_v, current = latest[0], latest[1], latest[2], latest[3]
    n_channels = block.shape[1]
    for sample in range(block.shape[0]):
        for c in range(n_channels):
            current[c] = neighbour_s * across[np.uint64(neighbours[c])]
        for c in range(n_channels):
            open_v[c] = block[sample, c] - rest[0, c]
        for c in range(n_channels):
            source = open_v[c] - weights[0, c] * held[c]
            current[c] = (total_s * source - current[c]) * weights[2, c]
            across[c] = source - weights[1, c] * current[c]
        for c in range(n_channels):
            current[c] -= transfer_s * (open_v[c] - across[c] - series_ohm * current[c])
            held[c] = 0
        for c in range(n_channels):
            out[sample, c] = across[c] + rest[1, c]
        for k in range(len(ladder)):
            decay, ohm, section = ladder[k, 0], ladder[k, 1], sections[k]
            for c in range(n_channels):
                section[c] = decay * (section[c] + ohm * current[c])
                held[c] += section[c]
