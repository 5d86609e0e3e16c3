"""Delta waves, spindles and ripples under anaesthesia, after Londoño-Ramírez et al. (2023)."""

import math
from functools import partial

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import require_number
from bci.core.recording import Recording, load_if_small
from bci.core.seeding import random_stream
from bci.simulation.background import power_law
from bci.simulation.cortex import check_size
from bci.simulation.grid import grid_positions
from bci.simulation.planted import PlantedRipples, Truth, Wave, footprint, plant

SNR_BAND_HZ = (100.0, 200.0)

# Reported. The paper counts only ripples of 20-400 ms, so its statistics are of those.
_MEDIAN_S, _LOG_SPREAD, _LIMITS_S = 0.096, 0.5, (0.02, 0.4)  # A deviation of 58 ms.
_RIPPLE_HZ, _RIPPLE_SPREAD_HZ = 134.0, 9.0
_PATCH_MM = np.array([1.5, 2.0])
_SPINDLE_HZ = 13.0
# Assumed.
_SIZE_SPREAD_DB = 3.0
_PLACE = (0.07, 0.25)  # From the array's middle, as shares of its extent: beside the midline.
_DELTA_PERIOD_S, _DELTA_V, _DELTA_WIDTH_MM = (0.45, 0.75), 150e-6, 12.0
_SPINDLE_S, _SPINDLE_V, _SPINDLE_WIDTH_MM, _SPINDLE_SHARE = 0.8, 100e-6, 3.0, 0.5
_TAPERED_SHARE = 0.5
_MEAN_SQUARE = (1 - 5 * _TAPERED_SHARE / 8) / 2  # Of a sine of height one under the taper.


def simulate_ripples(
    duration_s: float = 129.0,
    *,
    ripples_per_s: float = 0.75,
    snr_db: float = 15.0,
    n_rows: int = 16,
    n_columns: int = 16,
    pitch_mm: float = 0.5,
    rate_hz: float = 1000.0,
    density_nv_rthz: float = 500.0,
    mains_hz: float | None = 50.0,
    mains_uv: float = 5.0,
    seed: int = 0,
) -> Recording:
    """Simulate delta waves over the array, with spindles and ripples in one patch.

    A ripple rides a delta wave's rise from trough to crest.

    Args:
        duration_s: The recording's length.
        ripples_per_s: Their mean rate.
        snr_db: The median ripple's mean square at the patch's centre, over the typical channel's
            background power in 100-200 Hz.
        n_rows, n_columns, pitch_mm: The grid, and the distance between its sites.
        rate_hz: Samples a second.
        density_nv_rthz: The typical channel's resting density over 70-125 Hz.
        mains_hz, mains_uv: The mains frequency or None, and its rms on the typical channel.
        seed: Picks the signal and the ripples.

    Returns:
        A `Recording` that is marked as simulated. `map_recording` scores its findings against what
        was planted.
    """
    require_number("duration_s", duration_s, minimum=2, maximum=1e6)
    mean_period_s = sum(_DELTA_PERIOD_S) / 2
    require_number("ripples_per_s", ripples_per_s, minimum=0, maximum=1.5)
    require_number("snr_db", snr_db, minimum=-40, maximum=60)
    require_number("rate_hz", rate_hz, minimum=2 * SNR_BAND_HZ[1])
    typical_v = 1e-9 * require_number("density_nv_rthz", density_nv_rthz, above=0)
    positions_mm = grid_positions(n_rows, n_columns, pitch_mm)
    check_size(len(positions_mm), rate_hz, duration_s, "duration_s")

    rng = random_stream(seed, "ripples")
    centre_mm = positions_mm.mean(axis=0) + np.ptp(positions_mm, axis=0) * _PLACE
    centre_mm += pitch_mm * rng.uniform(-0.5, 0.5, 2)
    periods_s = rng.uniform(*_DELTA_PERIOD_S, math.ceil(duration_s / _DELTA_PERIOD_S[0]))
    starts_s = np.cumsum(periods_s) - periods_s
    wide = footprint(positions_mm, positions_mm.mean(axis=0), _DELTA_WIDTH_MM)
    slow = [
        Wave(start_s, period_s, partial(_delta, period_s), wide)
        for start_s, period_s in zip(starts_s, periods_s, strict=True)
    ]

    rises_s = starts_s + periods_s / 2
    rises_s = rises_s[rises_s < duration_s - _LIMITS_S[1]]
    middles_s = rises_s[rng.random(len(rises_s)) < ripples_per_s * mean_period_s]
    n_ripples = len(middles_s)
    spindle = partial(_burst, _SPINDLE_V, _SPINDLE_HZ, 0.0, _SPINDLE_S)
    around = footprint(positions_mm, centre_mm, _SPINDLE_WIDTH_MM)
    slow += [
        Wave(middle_s - _SPINDLE_S / 2, _SPINDLE_S, spindle, around)
        for middle_s in middles_s[rng.random(n_ripples) < _SPINDLE_SHARE]
    ]

    hz = np.linspace(*SNR_BAND_HZ, 200)
    rms_v = typical_v * math.sqrt(np.trapezoid(power_law(hz), hz)) * 10 ** (snr_db / 20)
    durations_s = (_MEDIAN_S * rng.lognormal(0, _LOG_SPREAD, n_ripples)).clip(*_LIMITS_S)
    frequencies_hz = rng.normal(_RIPPLE_HZ, _RIPPLE_SPREAD_HZ, n_ripples)
    sizes = 10 ** (rng.normal(0, _SIZE_SPREAD_DB, n_ripples) / 20) / math.sqrt(_MEAN_SQUARE)
    onsets_s = middles_s - durations_s / 2
    patch_v = rms_v * footprint(positions_mm, centre_mm, _PATCH_MM)
    ripples = [
        Wave(onset_s, span_s, partial(_burst, size, at_hz, rng.random(), span_s), patch_v)
        for onset_s, span_s, size, at_hz in zip(
            onsets_s, durations_s, sizes, frequencies_hz, strict=True
        )
    ]

    cortex = partial(
        plant, density_nv_rthz=density_nv_rthz, mains_hz=mains_hz, mains_uv=mains_uv, seed=seed
    )
    without = cortex(slow, positions_mm, rate_hz, duration_s)
    without.truth = Truth(pitch_mm)
    recording = cortex([*slow, *ripples], positions_mm, rate_hz, duration_s)
    planted = PlantedRipples(
        onsets_s, durations_s, frequencies_hz, centre_mm, patch_v, snr_db, without
    )
    recording.truth = Truth(pitch_mm, ripples=planted)
    return load_if_small(recording)


def _delta(period_s: float, times_s: Floats) -> Floats:
    return -_DELTA_V * np.sin(2 * math.pi * times_s / period_s)


def _burst(height: float, hz: float, turns: float, duration_s: float, times_s: Floats) -> Floats:
    """Return a sine under a Tukey window."""
    inward = np.minimum(times_s, duration_s - times_s) / (duration_s * _TAPERED_SHARE / 2)
    taper = np.sin(math.pi / 2 * inward.clip(0, 1)) ** 2
    return height * taper * np.sin(2 * math.pi * (hz * times_s + turns))
