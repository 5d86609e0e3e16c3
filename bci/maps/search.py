"""A first pass that looks for the response over all the time that follows an event."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.recording import Recording
from bci.maps import prepare, windows
from bci.maps.evoked import Average, TrialSums, find_peaks, rows_of, turning_points
from bci.maps.results import Evoked, EvokedSites, OtherPeak, Peak, Windows
from bci.maps.settings import DEFAULTS_S, MapSettings
from bci.maps.stretches import SETTLING_S, Onsets, Span, stretches, zero_phase
from bci.maps.summaries import largest, strongest
from bci.maps.sums import broadband_sections

_REPEAT_ERRORS = 4.0
_MIN_SHARE = 0.1  # Of all peaks, for a group of them to widen the window.


class ResponseSearch:
    """Tests every instant of `span_s`, corrected for all of them.

    A window that is cut from the span keeps that correction, so choosing it adds no false peak.

    Attributes:
        span_s: All that was tested.
        ends_s: For each label, where the search stops: at the next stimulus, if that comes sooner.
    """

    def __init__(
        self,
        recording: Recording,
        given: MapSettings,
        fitted: MapSettings,
        onsets_s: Mapping[str, Sequence[float]],
        good: Mask,
    ) -> None:
        self._given, self._fitted, self._names = given, fitted, recording.channel_names
        next_s = prepare.next_stimulus_s(recording, given, list(onsets_s))
        extents_s = prepare.extents_s(recording, [t for each in onsets_s.values() for t in each])
        self.span_s = windows.search_span(fitted, max(next_s.values()), extents_s)
        self.ends_s = {label: min(each_s, self.span_s[1]) for label, each_s in next_s.items()}
        reach_s = windows.hull(fitted.span_s("window_s"), self.span_s)
        self._averages = _averages(recording, replace(fitted, window_s=reach_s), onsets_s, good)

    def own_s(self, label: str, span_s: Span) -> Span | None:
        """Return the part of a span that the label's own response may lie in."""
        return windows.overlap(span_s, (self.span_s[0], self.ends_s[label]))

    def _peaks(
        self, label: str, span_s: Span | None, average: Average | None = None
    ) -> EvokedSites:
        average, alpha = average or self._averages[label], self._given.alpha
        return find_peaks(average, span_s, alpha, len(self._averages), self.span_s)[0]

    def settings(self) -> MapSettings:
        """Return the settings with the open spans on the response. A given `peak_s` moves none."""
        if self._given.peak_s:
            return self._fitted
        allowed_s = self._given.window_s or self.span_s
        lobes_s, tops = [], []
        for label, average in self._averages.items():
            peaks = self._peaks(label, self.own_s(label, allowed_s))
            top = largest(peaks.amplitude_uv)
            for site in np.flatnonzero(np.isfinite(peaks.latency_ms)):
                latency_s = float(peaks.latency_ms[site]) / 1e3
                lobes_s.append(_half_height_s(average.times_s, average.mean_v[:, site], latency_s))
                if site == top:
                    tops.append((latency_s, lobes_s[-1]))
        searched_s = self.span_s[0], max(self.ends_s.values())
        if not tops:
            window_s = self._fitted.span_s("window_s")
            return replace(self._fitted, peak_s=windows.overlap(searched_s, window_s) or window_s)
        response_s = windows.overlap(
            _response_s(lobes_s, [lobe_s for _, lobe_s in tops]), searched_s
        )
        return windows.fit_to_response(self._given, self._fitted, response_s or searched_s, tops)

    def _all_peaks(
        self, label: str, span_s: Span | None, average: Average | None = None
    ) -> list[OtherPeak]:
        peaks = self._peaks(label, span_s if span_s and span_s[0] < span_s[1] else None, average)
        columns = zip(
            self._names, peaks.amplitude_uv, peaks.error_uv, peaks.latency_ms, strict=True
        )
        return [OtherPeak(label, *each) for each in columns if np.isfinite(each[1])]

    def describe(
        self,
        evoked: Sequence[Evoked],
        averages: Mapping[str, Average],
        peak_s: Span,
        n_short_trials: int,
    ) -> Windows:
        """Return how the spans came about, and what the map's own peaks do not show."""
        best = strongest(evoked).peak if evoked else None
        # The two passes filter different stretches, so one peak can differ a little between them.
        top_uv = 1.01 * abs(best.amplitude_uv) if best else 0.0
        first_s, last_s = self.span_s
        outside, repeats = [], []
        for label, end_s in self.ends_s.items():
            own = self._all_peaks(label, (first_s, end_s))
            outside += [each for each in own if not peak_s[0] <= each.latency_ms / 1e3 <= peak_s[1]]
            # The next stimulus repeats the response, which noise alone makes larger half the time.
            repeats += [
                each
                for each in self._all_peaks(label, (end_s, last_s))
                if not best or abs(each.amplitude_uv) - _REPEAT_ERRORS * each.error_uv > top_uv
            ]
        return Windows(
            chosen=[key for key in DEFAULTS_S if getattr(self._given, key) is None],
            search_s=self.span_s,
            search_ends_s=self.ends_s,
            outside=_largest_over(top_uv, [*outside, *repeats]),
            n_peaks_outside=len(outside),
            earlier=self._earlier(best, averages, peak_s)
            if best and not self._given.peak_s
            else None,
            not_significant=_largest_over(top_uv, self._extremes(averages, peak_s))
            if best
            else None,
            n_short_trials=n_short_trials,
        )

    def _earlier(
        self, best: Peak, averages: Mapping[str, Average], peak_s: Span
    ) -> OtherPeak | None:
        """Return the first phase of a biphasic response, if it is half as large as the second."""
        found, sign = [], np.sign(best.amplitude_uv)
        for label, average in averages.items():
            opposite = average._replace(
                mean_v=np.where(sign * average.mean_v > 0, 0, average.mean_v)
            )
            span_s = self.own_s(label, (peak_s[0], best.latency_ms / 1e3))
            found += self._all_peaks(label, span_s, opposite)
        return _largest_over(abs(best.amplitude_uv) / 2, found)

    def _extremes(self, averages: Mapping[str, Average], peak_s: Span) -> Iterator[OtherPeak]:
        """Yield each condition's largest turning point in the span, significant or not."""
        for label, (times_s, mean_v, error_v, _) in averages.items():
            if own_s := self.own_s(label, peak_s):
                rows = np.flatnonzero(rows_of(times_s, own_s)[1:-1]) + 1
                sizes_v = np.nan_to_num(abs(mean_v[rows])) * turning_points(mean_v, rows)
                if sizes_v.any():
                    row, site = np.unravel_index(sizes_v.argmax(), sizes_v.shape)
                    size_uv, error_uv = (1e6 * each[rows[row], site] for each in (mean_v, error_v))
                    latency_ms = 1e3 * times_s[rows[row]]
                    yield OtherPeak(label, self._names[site], size_uv, error_uv, latency_ms)


def _largest_over(floor_uv: float, peaks: Iterable[OtherPeak]) -> OtherPeak | None:
    over = (each for each in peaks if abs(each.amplitude_uv) > floor_uv)
    return max(over, key=lambda each: abs(each.amplitude_uv), default=None)


def _averages(
    recording: Recording, settings: MapSettings, onsets_s: Mapping[str, Sequence[float]], good: Mask
) -> dict[str, Average]:
    rate_hz = recording.rate_hz
    broadband = broadband_sections(rate_hz, recording.mains_hz)
    sums = {label: TrialSums(settings, rate_hz, recording.n_channels) for label in onsets_s}
    onsets = {label: Onsets(recording, each) for label, each in onsets_s.items()}
    wanted_s = [span_s for each in onsets.values() for span_s in each.wanted_s]
    margin_s = SETTLING_S + max(map(abs, settings.span_s("window_s")))
    for stretch in stretches(recording, margin_s, wanted_s):
        volts = zero_phase(broadband, stretch.volts)
        for label, each in onsets.items():
            for onset in each.rows(stretch):
                sums[label].add(volts, stretch.valid, onset)
    return {label: sums.pop(label).average(good) for label in onsets}


def _response_s(lobes_s: Sequence[Span], tops_s: Sequence[Span]) -> Span:
    """Return the span of the peaks, less any small group that lies far from the others.

    A few sites that answer only the end of a stimulus would otherwise swamp the latency map.
    """
    groups: list[list[Span]] = []
    end_s = -np.inf
    for lobe_s in sorted(lobes_s):
        if not groups or lobe_s[0] > max(2 * end_s, DEFAULTS_S["peak_s"][1]):
            groups.append([])
        groups[-1].append(lobe_s)
        end_s = max(end_s, lobe_s[1])
    kept = [g for g in groups if len(g) >= _MIN_SHARE * len(lobes_s) or set(g) & set(tops_s)]
    return windows.rounded_out(windows.hull(*itertools.chain(*kept)))


def _half_height_s(times_s: Floats, mean_v: Floats, latency_s: float) -> Span:
    """Return the nearest times on each side of a peak at which it has fallen to half."""
    top = int(np.argmin(abs(times_s - latency_s)))
    low = ~(mean_v / mean_v[top] >= 0.5)
    low[[0, -1]] = True
    before, after = np.flatnonzero(low[: max(top, 1)])[-1], top + np.argmax(low[top:])
    return float(times_s[before]), float(times_s[after])
