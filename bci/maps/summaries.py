"""Summary statistics of evoked responses, correlations and ripples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from bci.core.arrays import Floats
from bci.maps.results import CorrelationBin, Evoked, EvokedSites, Peak, RippleStatistics
from bci.maps.ripples import RippleDetector, Ripples
from bci.maps.stretches import ratio

HIGH_GAMMA_HZ = (60.0, 200.0)
MIN_RIPPLES = 5  # Noise alone gives some site of an array a few.
_MAX_DISTANCES = 16


def largest(values: Floats) -> int | None:
    """Return where the magnitude is greatest; None if every value is NaN or zero."""
    sizes = np.nan_to_num(abs(values))
    return int(sizes.argmax()) if sizes.any() else None


def evoked_summary(
    label: str, sites: EvokedSites, min_peak_uv: float | None, names: Sequence[str]
) -> Evoked:
    """Return one condition's peaks and gamma, with the site that responds most."""
    peak = gamma_site = None
    # Without a response, the top of a gamma map is only the noisiest site.
    if (site := largest(sites.amplitude_uv)) is not None:
        peak = Peak(names[site], **{k: v[site] for k, v in vars(sites).items() if v is not None})
        if sites.gamma_uv is not None and (top := largest(sites.gamma_uv)) is not None:
            gamma_site = names[top]
    n_responding = int(np.isfinite(sites.amplitude_uv).sum())
    return Evoked(label, sites.n_trials.max(), n_responding, min_peak_uv, peak, gamma_site, sites)


def strongest(evoked: Sequence[Evoked]) -> Evoked:
    """Return the condition with the largest peak, or the first if none has a peak."""
    return max(evoked, key=lambda each: abs(each.peak.amplitude_uv) if each.peak else 0)


def high_gamma_rise_db(hz: Floats, evoked: Floats, rest: Floats) -> Floats:
    """Return each channel's power after the stimuli over its power at rest."""
    band = (hz >= HIGH_GAMMA_HZ[0]) & (hz <= HIGH_GAMMA_HZ[1])
    return 10 * np.log10(ratio(evoked[band].sum(axis=0), rest[band].sum(axis=0)).clip(1e-30))


def correlation_by_distance(correlations: Floats, positions_mm: Floats) -> list[CorrelationBin]:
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
        pairs = bins == each
        low, median, high = np.quantile(values[pairs], [0.25, 0.5, 0.75])
        rows.append(CorrelationBin(np.median(apart_mm[pairs]), pairs.sum(), median, (low, high)))
    return rows


def ripple_activity(found: Ripples) -> Floats:
    """Return summed ripple power over the background. Counts tie wherever all are found."""
    counts = found.counts()
    power = np.bincount(
        found.channel, (found.peak_v / found.background_v[found.channel]) ** 2, len(counts)
    )
    return power * (counts >= min(MIN_RIPPLES, counts.max()))


def ripple_statistics(detector: RippleDetector, found: Ripples, column: int) -> RippleStatistics:
    """Return one channel's count, rate, median duration and mean frequency, with deviations."""
    own = found.channel == column
    durations_ms, frequencies_hz = 1e3 * found.duration_s[own], found.frequency_hz[own]
    count = len(durations_ms)
    edge_sd, peak_sd = detector.thresholds_sd
    return RippleStatistics(
        detector=replace(detector, edge_sd=edge_sd, peak_sd=peak_sd),
        count=count,
        searched_s=found.searched_s[column],
        per_s=found.per_s()[column],
        median_duration_ms=np.median(durations_ms) if count else None,
        duration_sd_ms=np.std(durations_ms, ddof=1) if count > 1 else None,
        mean_frequency_hz=np.mean(frequencies_hz) if count else None,
        frequency_sd_hz=np.std(frequencies_hz, ddof=1) if count > 1 else None,
        median_peak_uv=1e6 * np.median(found.peak_v[own]) if count else None,
    )
