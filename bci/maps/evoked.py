"""Stimulus-locked averages, their peaks, and their gamma envelope."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from bci.core.arrays import Floats, Indices, Mask, Volts
from bci.maps.prepare import MIN_TRIALS
from bci.maps.results import EvokedSites
from bci.maps.settings import MapSettings
from bci.maps.stretches import Span, butterworth, envelope, fill_gaps, ratio, zero_phase

_EVEN_UNTIL_S = 0.02


class Average(NamedTuple):
    """A mean over trials with its standard error and count, each (n_times, n_channels)."""

    times_s: Floats
    mean_v: Floats
    error_v: Floats
    counts: Indices


def rows_of(times_s: Floats, span_s: Span, *, closed: bool = True) -> Mask:
    """Return the times in the span, or the one nearest its start if it holds none."""
    inside = (times_s > span_s[0] - 1e-9) & (times_s < span_s[1] + (1e-9 if closed else -1e-9))
    inside[np.argmin(abs(times_s - span_s[0]))] |= not inside.any()
    return inside


class TrialSums:
    """Running sums over trials. A lost sample is left out of its own instant's mean."""

    def __init__(self, settings: MapSettings, rate_hz: float, n_channels: int) -> None:
        first, last = (round(time_s * rate_hz) for time_s in settings.span_s("window_s"))
        self._lags, self._rate_hz = np.arange(first, last + 1), rate_hz
        self._baseline = rows_of(self._lags / rate_hz, settings.span_s("baseline_s"), closed=False)
        self._sums = np.zeros((2, len(self._lags), n_channels))
        self._counts = np.zeros((len(self._lags), n_channels), int)
        self._roundings: list[float] = []

    def add(self, volts: Volts, valid: Mask, onset: float) -> None:
        """Add the trial whose onset is at this row, which need not be whole."""
        rows = round(onset) + self._lags
        kept = valid.take(rows, axis=0, mode="clip") & (rows < len(valid))[:, None]
        trial = volts.take(rows, axis=0, mode="clip").astype(np.float64)
        n_baseline = kept[self._baseline].sum(axis=0)
        trial -= np.sum(trial[self._baseline] * kept[self._baseline], axis=0) / n_baseline.clip(1)
        kept &= n_baseline > 0
        trial *= kept
        self._sums[0] += trial
        self._sums[1] += trial**2
        self._counts += kept
        self._roundings.append(round(onset) - onset)

    def average(self, good: Mask) -> Average:
        """Return the average so far, with NaN for bad channels and for too few trials."""
        counts = np.where(good & (self._counts >= MIN_TRIALS), self._counts, 0)
        mean, square = ratio(self._sums, counts)
        error = np.sqrt(ratio(np.maximum(square - mean**2, 0), counts - 1))
        # Onsets that all fall between samples would otherwise shift every latency.
        return Average((self._lags + np.mean(self._roundings)) / self._rate_hz, mean, error, counts)


def turning_points(mean_v: Floats, rows: Indices) -> Mask:
    """Return where, in these rows, the average turns back toward zero."""
    before, at, after = mean_v[rows - 1], mean_v[rows], mean_v[rows + 1]
    return (np.sign(at) * (at - before) > 0) & (np.sign(at) * (at - after) >= 0)


def find_peaks(
    average: Average,
    peak_s: Span | None,
    alpha: float,
    n_conditions: int,
    searched_s: Span | None = None,
) -> tuple[EvokedSites, float | None]:
    """Return each channel's largest turning point in the span whose mean differs from zero.

    The test is Student's across trials, with Bonferroni's correction for every instant, channel
    and condition. However large an artefact is, in a few trials it cannot pass. The second value is
    the smallest significant peak on a typical channel, in µV. If the span was chosen from these
    data, the correction is for all of `searched_s`. A span of None holds no peak.
    """
    times_s, mean, error, counts = average
    rows = np.flatnonzero(rows_of(times_s, peak_s)[1:-1] if peak_s else []) + 1
    if not (tested := counts[rows] > 0).any():
        missing = np.full(mean.shape[1], np.nan)
        return EvokedSites(missing, missing, missing, missing, counts.max(axis=0)), None
    before, at, after = mean[rows - 1], mean[rows], mean[rows + 1]
    t = abs(at) / np.maximum(error[rows], 1e-15)
    n_tests = n_conditions * tested.sum()
    if searched_s is not None:
        n_sites = (counts > 0).any(axis=0).sum()
        n_tests = n_conditions * n_sites / _alpha_shares(times_s, searched_s)[rows, None]
    p_values = 2 * n_tests * special.stdtr(counts[rows] - 1, -t)
    passed = turning_points(mean, rows) & (p_values < alpha)
    typical_p = alpha / (2 * np.median(n_tests))
    critical_t = -special.stdtrit(np.median(counts[rows][tested]) - 1, typical_p)
    best = np.where(passed, abs(at), -1).argmax(axis=0), np.arange(mean.shape[1])
    found = np.where(passed.any(axis=0), 1, np.nan)
    # The vertex of the parabola through the turning point and its neighbours.
    slope, bend = found * (after - before)[best] / 2, found * (before - 2 * at + after)[best]
    shift = -slope / bend
    peaks = EvokedSites(
        amplitude_uv=1e6 * (at[best] + slope * shift / 2),
        error_uv=1e6 * (found * error[rows][best]),
        latency_ms=1e3 * (times_s[rows][best[0]] + shift * (times_s[1] - times_s[0])),
        p_value=found * p_values[best],
        n_trials=counts.max(axis=0),
    )
    return peaks, 1e6 * float(critical_t * np.median(error[rows][tested]))


def _alpha_shares(times_s: Floats, searched_s: Span) -> Floats:
    """Return each instant's weight in a weighted Bonferroni test; those searched sum to one.

    Later waves are broader, so each doubling of latency gets the same share. A long search then
    costs an early response little of its power.
    """
    step_s = times_s[1] - times_s[0]
    all_s = np.arange(searched_s[0] - step_s / 2, searched_s[1] + step_s, step_s)
    return 1 / np.maximum(times_s, _EVEN_UNTIL_S) / np.sum(1 / np.maximum(all_s, _EVEN_UNTIL_S))


def gamma_rms_v(average: Average, settings: MapSettings, rate_hz: float) -> Floats:
    """Return the rms over `gamma_s` of the Hilbert envelope of each band-passed average."""
    volts, known = average.mean_v.astype(np.float32), average.counts > 0
    fill_gaps(volts, known)
    passed = zero_phase(butterworth(2, settings.gamma_hz, rate_hz), volts)
    rows = rows_of(average.times_s, settings.span_s("gamma_s"))
    rms = np.sqrt(np.mean(envelope(passed.T)[:, rows].astype(float) ** 2, axis=1))
    return np.where(known[rows].all(axis=0), rms, np.nan)


def frames(times_s: Floats, volts: Floats, edges_s: Floats) -> Floats:
    """Return (n_frames, n_channels) mean volts between successive edges, without lost samples."""
    means = []
    for first_s, last_s in itertools.pairwise(edges_s):
        inside = volts[rows_of(times_s, (first_s, last_s), closed=False)]
        means.append(ratio(np.nansum(inside, axis=0), np.isfinite(inside).sum(axis=0)))
    return np.array(means)
