"""Run every measurement of the bench on one device."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bci.api.datasheet import MeasuredDatasheet
from bci.core import limits
from bci.core.datasheet import (
    Budget,
    Characterization,
    DeviceParameter,
    Efficiency,
    Noise,
    NoiseSpec,
)
from bci.core.errors import UserError, require_count, require_number, require_range
from bci.core.json import from_json, to_json
from bci.core.protocols import Replayer, require_frontend
from bci.core.warnings import suppress_warnings
from frontends.base import FrontEnd
from frontends.bench.bins import HIGH_GAMMA_HZ
from frontends.bench.large_signal import (
    clean_peak_v,
    measure_linearity,
    measure_offset_tolerance,
    multitone_rms_v,
)
from frontends.bench.noise_budget import measure_noise_budget
from frontends.bench.rig import Rig
from frontends.bench.small_signal import (
    measure_crosstalk,
    measure_noise,
    measure_rejection,
    measure_response,
)
from frontends.bench.spec import read_spec
from frontends.budget import (
    DEFAULT_BAND_HZ,
    TISSUE_LIMIT_MW_CM2,
    nef_flags,
    noise_efficiency_factor,
)

_RATE_HZ = 2000.0  # For a device with no rate of its own.
_MIN_SITES = 16
_SWEPT_SITES = 7  # Enough for a median to pass over dead ones.
_N_STEPS = 8

_T = TypeVar("_T")


@suppress_warnings()  # The bench drives the device past its range on purpose.
def characterize(
    device: Replayer,
    *,
    n_sites: int | None = None,
    rate_hz: float | None = None,
    band_hz: Sequence[float] | None = None,
    noise_s: float = 16.0,
    settling_s: float = 1.0,
    spec: float | Mapping[str, Any] | str | Path | NoiseSpec | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> MeasuredDatasheet:
    """Measure a front end as a black box, as `bci characterize` does.

    Args:
        device: A front end, or anything with `replay`.
        n_sites: Sites for noise and crosstalk; by default the whole array, and at least 16.
        rate_hz: The rate of the bench; by default the device's own.
        band_hz: The band for noise; by default the one that the device is quoted over.
        noise_s: The length of the noise record.
        settling_s: The wait before each measurement.
        spec: The noise spec to hold the device against: a density in nV/√Hz over 70-125 Hz, the
            results of `bci.sweep_noise`, or the folder of a `bci sweep`.
        progress: Called with the steps done and their total.

    Returns:
        A `bci.Result` whose attributes are the keys of the command's `results.json`, such as
        `response`, `noise` and `linearity`. Its `flags` are the reasons to doubt the model at these
        settings. Its tables are `figures`, `noise_budget`, `response`, `noise`, `linearity` and
        `parameters`. Its figures are `noise_budget`, `response`, `noise`, `noise_map` and
        `linearity`.
    """
    require_frontend(device)
    held_to = None if spec is None else read_spec(spec)
    model = device if isinstance(device, FrontEnd) else None
    budget = model.budget() if model else None
    if model and model.wired_channels:
        budget = model.budget(len(model.wired_channels))
        device = dataclasses.replace(model, wired_channels=None)
    if rate_hz is None:
        rate_hz = (model and model.output_rate_hz) or _RATE_HZ
    rig = Rig(
        device,
        require_number("bench.rate_hz", rate_hz, minimum=200, maximum=limits.RATE.maximum),
        require_number("bench.settling_s", settling_s, minimum=0, maximum=limits.WINDOW.maximum),
    )
    if n_sites is None:
        n_sites = max(budget.n_sites if budget else 0, _MIN_SITES)
    require_count("bench.n_sites", n_sites, minimum=2)
    low_hz, high_hz = require_range(
        "bench.band_hz", band_hz or (budget and budget.band_hz) or DEFAULT_BAND_HZ
    )
    require_number("bench.band_hz", low_hz, minimum=0, maximum=0.45 * rig.rate_hz)
    band = low_hz, min(high_hz, rig.rate_hz / 2)
    require_number("bench.noise_s", noise_s, minimum=2, maximum=limits.SESSION.maximum)
    limits.CHANNELS.check("bench.n_sites, by default the device's whole array,", n_sites)
    limits.THROUGHPUT.check("bench.n_sites × bench.rate_hz", per_s := n_sites * rig.rate_hz)
    keys = "(bench.noise_s + bench.settling_s) × bench.n_sites × bench.rate_hz"
    limits.SIMULATED_VALUES.check(keys, (noise_s + settling_s) * per_s)

    flags = model.flags() if model else []
    if model and model.loses_samples and (read := _read_sites(rig, n_sites)):
        flags = [*flags, f"Only {len(read)} of {n_sites} sites are read, and were measured."]
        rig, n_sites = dataclasses.replace(rig, sites=read), len(read)
    n_few = min(n_sites, _SWEPT_SITES)
    n_done = itertools.count(1)

    def step(measured: _T) -> _T:
        if progress is not None:
            progress(next(n_done), _N_STEPS)
        return measured

    wide = min(band[0], 1.0), max(band[1], 100.0)  # It must hold the tone and its harmonics.
    linearity = step(measure_linearity(rig, n_few, wide))
    response = step(measure_response(rig, n_few, multitone_rms_v(linearity)))
    noise = step(measure_noise(rig, n_sites, noise_s, band, response))
    budgeted = step(measure_noise_budget(rig, noise_s, response, noise, clean_peak_v(linearity)))
    typical_site = int(np.argsort(noise.sites_uv_rms, kind="stable")[n_sites // 2])
    noise_budget, in_use = budgeted or (None, noise)
    efficiency = _efficiency(budget, in_use.density_nv_rthz) if budget else None
    if efficiency and not any("NEF" in flag for flag in flags):
        flags = flags + nef_flags(efficiency.nef)  # A class without a noise budget shows it here.
    nominal_gain = model.nominal_gain if model else None
    results = Characterization(
        name=getattr(device, "name", type(device).__name__),
        fidelity=model.fidelity if model else None,
        rate_hz=rig.rate_hz,
        n_sites=n_sites,
        n_swept_sites=n_few,
        response=response,
        noise=noise,
        linearity=linearity,
        offset=step(measure_offset_tolerance(rig, n_few, wide)),
        crosstalk=step(measure_crosstalk(rig, n_sites, typical_site)),
        cmrr=step(measure_rejection(rig, n_few, "common_mode_v")),
        psrr=step(measure_rejection(rig, n_few, "supply_v")),
        budget=efficiency,
        parameters=[DeviceParameter(*each) for each in model.parameters()] if model else [],
        nominal_gain=nominal_gain,
        absolute_gain_at_10_hz=nominal_gain and nominal_gain * (response.gain_at_10_hz or 0),
        flags=flags,
        noise_budget=noise_budget,
        spec=held_to and _held_against(held_to, in_use, rig.rate_hz),
    )
    # The round trip turns a figure that is not finite into None, as in a stored result.
    return from_json(MeasuredDatasheet, to_json(results))


def _read_sites(rig: Rig, n_sites: int) -> tuple[int, ...] | None:
    """Return the sites that give an output, as one addressed row does; None if all do."""
    present = np.isfinite(rig.play(None, n_sites, 1.0))
    read = tuple(np.flatnonzero(present.any(axis=0)).tolist())
    if len(read) < 2:
        raise UserError(
            f"Only {len(read)} of {n_sites} sites give an output, and the bench needs two. Raise "
            "bench.n_sites."
        )
    return read if len(read) < n_sites else None


def _held_against(spec: NoiseSpec, noise: Noise, rate_hz: float) -> NoiseSpec:
    def density_nv_rthz(band_hz: tuple[float, float]) -> float | None:
        if band_hz == HIGH_GAMMA_HZ:
            return noise.high_gamma_nv_rthz
        power = np.interp(
            np.linspace(*band_hz, 500), noise.frequencies_hz, noise.referred_nv_rthz**2
        )
        return float(np.sqrt(power.mean())) if band_hz[1] <= rate_hz / 2 else None

    return dataclasses.replace(spec, measured_nv_rthz=list(map(density_nv_rthz, spec.bands_hz)))


def _efficiency(budget: Budget, density_nv_rthz: float | None) -> Efficiency:
    nef = pef = None
    if budget.amplifier_current_a and budget.supply_v and density_nv_rthz is not None:
        nef = noise_efficiency_factor(density_nv_rthz * 1e-9, budget.amplifier_current_a)
        pef = nef**2 * budget.supply_v
    density = budget.power_density_mw_cm2
    under_limit = None
    if density is not None and budget.on_tissue:
        under_limit = density <= TISSUE_LIMIT_MW_CM2
    return Efficiency(budget, density, TISSUE_LIMIT_MW_CM2, under_limit, nef, pef)
