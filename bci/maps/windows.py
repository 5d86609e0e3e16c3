"""The spans that the user left open, fitted to the trials and then to the response."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.errors import UserError
from bci.maps.settings import DEFAULTS_S, LATEST_S, MapSettings
from bci.maps.stretches import Span

_MIN_BASELINE_S = _STEP_S = 0.005
_FIT_KEYS = ("window_s", "baseline_s", "peak_s", "gamma_s")


def hull(*spans_s: Span) -> Span:
    """Return the shortest span that holds them all."""
    return min(first_s for first_s, _ in spans_s), max(last_s for _, last_s in spans_s)


def overlap(span_s: Span, limits_s: Span) -> Span | None:
    """Return the part of a span within the limits, if it has one."""
    first_s, last_s = max(span_s[0], limits_s[0]), min(span_s[1], limits_s[1])
    return (first_s, last_s) if first_s < last_s else None


def holds(extents_s: Floats, span_s: Span, rate_hz: float) -> Mask:
    """Return which trials, as rows of (first, last) times, hold the span to within a sample."""
    slack_s = 1.001 / rate_hz
    return (extents_s[:, 0] <= span_s[0] + slack_s) & (extents_s[:, 1] >= span_s[1] - slack_s)


def median_extent(extents_s: Floats) -> Span:
    """Return the start and the end that at least half of the trials reach."""
    middle = (len(extents_s) - 1) // 2
    return float(np.sort(extents_s[:, 0])[middle]), float(-np.sort(-extents_s[:, 1])[middle])


def spectrum_sees(spectrum_s: Span) -> Span:
    """Return the middle half of a Hann window, where it has at least half its gain."""
    quarter_s = (spectrum_s[1] - spectrum_s[0]) / 4
    return spectrum_s[0] + quarter_s, spectrum_s[1] - quarter_s


def fit_to_trials(given: MapSettings, extents_s: Floats | None, rate_hz: float) -> MapSettings:
    """Return settings with every span set. `extents_s` are those of cut trials, if any."""
    baseline_s, window_s = given.span_s("baseline_s"), given.span_s("window_s")
    named_s = [span_s for span_s in (given.peak_s, given.gamma_s) if span_s]
    if extents_s is not None and len(extents_s):
        typical_s = median_extent(extents_s)
        _refuse_unless_held(given, extents_s, rate_hz)
        baseline_s = given.baseline_s or _baseline(typical_s, rate_hz)
        window_s = _shared_window(hull(baseline_s, *named_s), extents_s, rate_hz)
    window_s = given.window_s or hull(window_s, baseline_s, *named_s)
    peak_s, gamma_s = (
        getattr(given, key) or overlap(DEFAULTS_S[key], window_s) or window_s
        for key in ("peak_s", "gamma_s")
    )
    return replace(
        given,
        window_s=window_s,
        baseline_s=baseline_s,
        peak_s=peak_s,
        gamma_s=gamma_s,
        spectrum_s=given.span_s("spectrum_s"),
    )


def _refuse_unless_held(given: MapSettings, extents_s: Floats, rate_hz: float) -> None:
    first_s, last_s = median_extent(extents_s)
    for key in _FIT_KEYS:
        if (span_s := getattr(given, key)) and not holds(extents_s, span_s, rate_hz).any():
            raise UserError(
                f"map.{key} is [{span_s[0]:g},{span_s[1]:g}], which no trial holds: a typical one "
                f"runs from {first_s:.4g} to {last_s:.4g} s. Give a span inside that, or null to "
                "have one chosen."
            )
    if not given.peak_s and last_s < DEFAULTS_S["peak_s"][0] + 3 / rate_hz:
        raise UserError(
            f"The trials run from {first_s:.4g} to {last_s:.4g} s, so they end before a response "
            "could come. Check the time of their first sample, or give map.peak_s."
        )


def _baseline(trial_s: Span, rate_hz: float) -> Span:
    """Return the default, or what the trials have of it, or else their first moment."""
    if trial_s[0] > 1.001 / rate_hz or trial_s[1] < 0:
        raise UserError(
            f"The trials run from {trial_s[0]:.4g} to {trial_s[1]:.4g} s, so they hold no baseline "
            "at the event. Give a quiet span of them as map.baseline_s; peaks are measured from it."
        )
    first_s = max(trial_s[0], DEFAULTS_S["baseline_s"][0])
    return first_s, max(0.0, first_s + _MIN_BASELINE_S)


def _shared_window(needed_s: Span, extents_s: Floats, rate_hz: float) -> Span:
    """Return what the trials share of the default window. A stub of a trial has no say."""
    first_s, last_s = DEFAULTS_S["window_s"]
    typical_s = median_extent(extents_s)
    if typical_s[0] > 0:  # The default's length, from where the trials start.
        last_s += typical_s[0]
    half_s = (max(typical_s[0], 0) + min(typical_s[1], last_s)) / 2
    kept = extents_s[holds(extents_s, (needed_s[0], max(needed_s[1], half_s)), rate_hz)]
    shared_s = (kept[:, 0].max(), kept[:, 1].min()) if len(kept) else typical_s
    return overlap((first_s, last_s), (float(shared_s[0]), float(shared_s[1]))) or needed_s


def search_span(fitted: MapSettings, latest_s: float, extents_s: Floats | None) -> Span:
    """Return where a response is sought: past the window, up to `latest_s`, if trials allow."""
    first_s, last_s = DEFAULTS_S["peak_s"][0], min(latest_s, LATEST_S)
    if extents_s is not None:
        typical_s = median_extent(extents_s)
        first_s = max(first_s, typical_s[0])
        last_s = min(last_s + max(typical_s[0], 0), typical_s[1])
    return first_s, max(last_s, fitted.span_s("window_s")[1], first_s)


def fit_to_response(
    given: MapSettings, fitted: MapSettings, response_s: Span, largest: Sequence[tuple[float, Span]]
) -> MapSettings:
    """Move the open spans onto the response.

    Args:
        given: The user's settings.
        fitted: What `fit_to_trials` made of them.
        response_s: The span of all peaks.
        largest: The latency of each condition's largest peak, and its span at half height.
    """
    window_s = given.window_s or hull(fitted.span_s("window_s"), response_s)
    latencies_s = hull(*((latency_s, latency_s) for latency_s, _ in largest))
    lobes_s = hull(*(lobe_s for _, lobe_s in largest))
    gamma_s, spectrum_s = fitted.span_s("gamma_s"), fitted.span_s("spectrum_s")
    if not given.gamma_s and hull(gamma_s, latencies_s) != gamma_s:
        around_s = _at_least(lobes_s, gamma_s[1] - gamma_s[0])
        gamma_s = overlap(around_s, window_s) or window_s
    seen_s = spectrum_sees(spectrum_s)
    if not given.spectrum_s and hull(seen_s, latencies_s) != seen_s:
        length_s = max(spectrum_s[1] - spectrum_s[0], 2 * (latencies_s[1] - latencies_s[0]))
        spectrum_s = _at_least(latencies_s, length_s)
    return replace(
        fitted,
        window_s=window_s,
        peak_s=overlap(response_s, window_s),
        gamma_s=gamma_s,
        spectrum_s=spectrum_s,
    )


def rounded_out(span_s: Span) -> Span:
    """Return the span, widened to whole steps of 5 ms."""
    first, last = math.floor(span_s[0] / _STEP_S + 1e-6), math.ceil(span_s[1] / _STEP_S - 1e-6)
    return round(first * _STEP_S, 3), round(last * _STEP_S, 3)


def _at_least(span_s: Span, length_s: float) -> Span:
    middle_s = sum(span_s) / 2
    return rounded_out(hull(span_s, (middle_s - length_s / 2, middle_s + length_s / 2)))
