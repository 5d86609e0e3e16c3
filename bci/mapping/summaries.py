"""The numbers of `results.json`. Lists under `sites` have one entry a channel."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from bci.core.arrays import Floats
from bci.mapping.evoked import Average, Peaks
from bci.mapping.ripples import RippleDetector, Ripples
from bci.mapping.stretches import ratio

HIGH_GAMMA_HZ = (60.0, 200.0)
MIN_RIPPLES = 5  # Noise alone gives some site of an array a few.
_MAX_DISTANCES = 16


def largest(values: Floats) -> int | None:
    """Return where the magnitude is greatest; None if every value is NaN or zero."""
    sizes = np.nan_to_num(abs(values))
    return int(sizes.argmax()) if sizes.any() else None


def evoked_summary(
    label: str,
    average: Average,
    peaks: Peaks,
    gamma_v: Floats | None,
    rise_db: Floats | None,
    names: Sequence[str],
) -> dict[str, Any]:
    """Return one condition's peaks and gamma, and the site that answers most."""
    sites = {
        "amplitude_uv": 1e6 * peaks.amplitude_v,
        "error_uv": 1e6 * peaks.error_v,
        "latency_ms": 1e3 * peaks.latency_s,
        "p_value": peaks.p_value,
        "n_trials": average.counts.max(axis=0),
    }
    if gamma_v is not None:
        sites["gamma_uv"] = 1e6 * gamma_v
    if rise_db is not None:
        sites["high_gamma_rise_db"] = rise_db
    site = largest(peaks.amplitude_v)
    peak = None
    if site is not None:
        peak = {"site": names[site], **{key: values[site] for key, values in sites.items()}}
    # Without a response, the top of a gamma map is only the noisiest site.
    gamma_site = None if site is None or gamma_v is None else largest(gamma_v)
    return {
        "label": label,
        "n_trials": average.counts.max(),
        "n_responding": np.isfinite(peaks.amplitude_v).sum(),
        "least_peak_uv": 1e6 * peaks.least_v,
        "peak": peak,
        "gamma_site": None if gamma_site is None else names[gamma_site],
        "sites": sites,
    }


def high_gamma_rise_db(hz: Floats, evoked: Floats, rest: Floats) -> Floats:
    """Return each channel's power after the stimuli over its power at rest."""
    band = (hz >= HIGH_GAMMA_HZ[0]) & (hz <= HIGH_GAMMA_HZ[1])
    return 10 * np.log10(ratio(evoked[band].sum(axis=0), rest[band].sum(axis=0)).clip(1e-30))


def correlation_by_distance(correlations: Floats, positions_mm: Floats) -> list[dict[str, Any]]:
    """Return the quartiles of the correlation at each distance, or in bins where there are many."""
    values, apart_mm = correlations[np.triu_indices(len(correlations), 1)], pdist(positions_mm)
    known = np.isfinite(values) & np.isfinite(apart_mm)
    values, apart_mm = values[known], apart_mm[known]
    bins, n_bins = apart_mm.round(3), int(np.clip(len(values) // 2, 2, _MAX_DISTANCES))
    if len(np.unique(bins)) > n_bins:
        # Even in the root of the distance, so that near neighbours keep a bin of their own.
        bins = np.rint(np.sqrt(apart_mm / apart_mm.max()) * n_bins)
    rows = []
    for each in np.unique(bins):
        low, median, high = np.quantile(values[bins == each], [0.25, 0.5, 0.75])
        rows.append(
            {
                "distance_mm": np.median(apart_mm[bins == each]),
                "n_pairs": np.sum(bins == each),
                "median": median,
                "quartiles": [low, high],
            }
        )
    return rows


def ripple_activity(found: Ripples) -> Floats:
    """Return summed ripple power over the background. Counts tie wherever all are found."""
    counts = found.counts()
    power = np.bincount(
        found.channel, (found.peak_v / found.background_v[found.channel]) ** 2, len(counts)
    )
    return power * (counts >= min(MIN_RIPPLES, counts.max()))


def ripple_statistics(found: Ripples, column: int) -> dict[str, Any]:
    """Return one channel's count, rate, median duration and mean frequency, with deviations."""
    own = found.channel == column
    durations_ms, frequencies_hz = 1e3 * found.duration_s[own], found.frequency_hz[own]
    count = len(durations_ms)
    return {
        "count": count,
        "searched_s": found.searched_s[column],
        "per_s": found.per_s()[column],
        "median_duration_ms": np.median(durations_ms) if count else None,
        "duration_sd_ms": np.std(durations_ms, ddof=1) if count > 1 else None,
        "mean_frequency_hz": np.mean(frequencies_hz) if count else None,
        "frequency_sd_hz": np.std(frequencies_hz, ddof=1) if count > 1 else None,
        "median_peak_uv": 1e6 * np.median(found.peak_v[own]) if count else None,
    }


def detector_summary(detector: RippleDetector) -> dict[str, Any]:
    """Return the settings, with the thresholds that the rule implies."""
    edge_sd, peak_sd = detector.thresholds_sd
    return {**asdict(detector), "edge_sd": edge_sd, "peak_sd": peak_sd}
