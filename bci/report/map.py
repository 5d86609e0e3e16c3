"""The report of `bci map`."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from bci.core.arrays import Floats
from bci.io.results import Row
from bci.maps.evoked import frames, rows_of
from bci.maps.results import EvokedSites, Spontaneous
from bci.maps.run import CorticalMap
from bci.maps.settings import DEFAULTS_S
from bci.maps.summaries import HIGH_GAMMA_HZ, MIN_RIPPLES, strongest
from bci.report import map_plots, map_tables, map_words
from bci.report.map_grids import (
    ElectrodeLayout,
    MapRow,
    diverging_row,
    maps_figure,
    overlay_figure,
    traces_figure,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.words import figures

Part = str | Picture | Table

_N_FRAMES = 12


def map_report(found: CorticalMap) -> Report:
    """Return the page."""
    results, draw = found.summary, _Figures(found)
    truth: list[Part] = []
    if results.truth and results.truth.responses:
        truth.append(map_tables.response_truth(results.truth.responses))
    if results.truth and results.truth.ripples:
        truth += map_tables.ripple_truth(results.truth.ripples)
    sections: dict[str, Sequence[Part]] = {
        "Against the planted truth": truth,
        "Evoked responses": list(draw.evoked()) if results.evoked else [],
        "Spontaneous activity": list(draw.rest(results.spontaneous)) if results.spontaneous else [],
        "Ripples": list(draw.ripples()),
        "Left out": map_words.left_out_lines(results),
        "Recording and method": map_words.method_lines(results),
    }
    return Report(
        "bci map",
        map_words.map_answer(results),
        data_basis(results.simulated),
        [Section(title, parts) for title, parts in sections.items() if parts],
    )


def ripple_rows(found: CorticalMap) -> list[Row]:
    """Return a row for every ripple on every channel."""
    if (ripples := found.ripples) is None:
        return []
    return [
        {
            "channel": found.summary.recording.channels[channel],
            "onset_s": round(ripples.onset_s[index], 6),
            "duration_s": round(ripples.duration_s[index], 6),
            "frequency_hz": round(ripples.frequency_hz[index], 2),
            "peak_uv": round(1e6 * ripples.peak_v[index], 3),
        }
        for index, channel in enumerate(ripples.channel)
    ]


def _span(limits: Sequence[float], scale: float = 1) -> str:
    return f"{scale * limits[0]:g}-{scale * limits[1]:g}"


class _Figures:
    def __init__(self, found: CorticalMap) -> None:
        self._found, self._results = found, found.summary
        about = found.summary.recording
        self._names, self._settings = about.channels, found.summary.settings
        self._rate_hz = about.analysis_rate_hz
        bad = np.array([name in about.bad_channels for name in self._names])
        self._layout = ElectrodeLayout(about.positions_mm, self._names, bad)
        self._order = "" if self._layout.located else " Channels run row by row, not in place."

    def _by_condition(self, measure: Callable[[EvokedSites], Floats | None]) -> dict[str, Floats]:
        maps = {each.label: measure(each.sites) for each in self._results.evoked}
        return {label: values for label, values in maps.items() if values is not None}

    def evoked(self) -> Iterator[Part]:
        evoked, averages, layout = self._results.evoked, self._found.averages, self._layout
        yield from map_words.window_lines(self._results)
        yield map_tables.evoked_table(self._results)
        times_s = next(iter(averages.values())).times_s
        first_s, last_s = self._settings.span_s("peak_s")
        rows = rows_of(times_s, (min(first_s, -0.4 * last_s), max(last_s, 2.5 * last_s)))
        means_v = {label: average.mean_v[rows] for label, average in averages.items()}
        caption = f"The average at every site.{self._order}"
        yield Picture("averages", partial(traces_figure, layout, times_s[rows], means_v), caption)
        yield self._responses()
        if any(each.peak for each in evoked):
            latencies = self._by_condition(lambda sites: sites.latency_ms)
            known_ms = np.array(list(latencies.values()))
            limits_ms = 5 * np.floor(np.nanmin(known_ms) / 5), 5 * (np.nanmax(known_ms) // 5 + 1)
            peaks = [
                diverging_row(self._by_condition(lambda sites: sites.amplitude_uv), "Peak (µV)"),
                MapRow(latencies, "Latency (ms)", "plasma", limits_ms),
            ]
            caption = f"Each site's peak. Grey sites have none that is significant.{self._order}"
            yield Picture("peaks", partial(maps_figure, layout, peaks), caption)
        yield from self._gamma()
        if layout.located:
            yield from self._evoked_frames()
        if spectra := self._results.spectra:
            first_ms, last_ms = (1e3 * each for each in self._settings.span_s("spectrum_s"))
            yield Picture(
                "spectra",
                partial(map_plots.spectra_figure, spectra),
                f"Spectra of single trials from {first_ms:g} to {last_ms:g} ms, and of rest in "
                "Hann windows of the same length. Any mains is notched in both.",
            )
        if self._results.recording.n_epochs:
            yield self._excerpt("evoked", "The first trial of the strongest condition.")
        else:
            yield self._excerpt("evoked", "The first trials of the strongest condition, dotted.")

    def _responses(self) -> Picture:
        responses = {}
        for each in self._results.evoked:
            name = self._settings.site or (each.peak.site if each.peak else None)
            site = self._names.index(name) if name else self._found.excerpts["evoked"].site
            title = f"{each.label} on {self._names[site]}"
            responses[title] = self._found.averages[each.label], each.sites, site
        caption = "Averages with two standard errors either side. A dot marks a significant peak."
        return Picture("responses", partial(map_plots.responses_figure, responses), caption)

    def _gamma(self) -> Iterator[Picture]:
        gamma = self._by_condition(lambda sites: sites.gamma_uv)
        rises = self._by_condition(lambda sites: sites.high_gamma_rise_db)
        if not gamma:
            return
        low_hz, high_hz = self._settings.gamma_hz
        gamma_ms = _span(self._settings.span_s("gamma_s"), 1e3)
        rows = [MapRow(gamma, "Gamma (µV)")]
        caption = (
            f"Gamma is the rms Hilbert envelope over {gamma_ms} ms of "
            f"the average, filtered to {_span((low_hz, min(high_hz, self._rate_hz / 2)))} Hz."
        )
        if rises:
            rows.append(diverging_row(rises, "Rise (dB)"))
            caption += (
                f" The rise is that of {_span(HIGH_GAMMA_HZ)} Hz power in single trials over rest, "
                "so it includes what is not locked in phase."
            )
        yield Picture("gamma", partial(maps_figure, self._layout, rows), caption + self._order)
        overlaid = {
            each.label: (gamma[each.label], number)
            for number, each in enumerate(self._results.evoked)
            if each.gamma_site
        }
        if len(overlaid) > 1 and self._layout.located:
            caption = "Gamma of each condition that has a peak, scaled to its own largest value."
            yield Picture("overlay", partial(overlay_figure, self._layout, overlaid), caption)

    def _frames(self, times_s: Floats, volts: Floats, edges_s: Floats) -> Figure:
        means_uv = 1e6 * frames(times_s, volts, edges_s)
        titles = [
            f"{figures(1e3 * a)}-{figures(1e3 * b)} ms" for a, b in itertools.pairwise(edges_s)
        ]
        row = diverging_row(dict(zip(titles, means_uv, strict=True)), "µV")
        return maps_figure(self._layout, [row], 6, ticks=False)

    def _evoked_frames(self) -> Iterator[Picture]:
        best = strongest(self._results.evoked)
        label, peak = best.label, best.peak
        average = self._found.averages[label]
        # The paper's 5 and 50 ms at the default spans.
        window_s, early_s = self._settings.span_s("window_s"), self._settings.span_s("peak_s")[1]
        first_s, windows = max(0.0, window_s[0]), self._results.windows
        if windows and "peak_s" in windows.chosen:  # One late site must not coarsen the frames.
            early_s = max(DEFAULTS_S["peak_s"][1], 2.5e-3 * peak.latency_ms if peak else 0)
        for name, last_s in (("early", early_s), ("late", np.inf)):
            last_s = min(last_s, window_s[1])
            step_s = np.ceil((last_s - first_s) / _N_FRAMES / 0.005 - 1e-9) * 0.005
            if step_s * self._rate_hz >= 1 and step_s <= last_s - first_s:
                edges_s = np.arange(first_s, last_s + 1e-9, step_s)
                error_uv = 1e6 * np.nanmedian(
                    average.error_v[rows_of(average.times_s, (0, last_s))]
                )
                yield Picture(
                    f"frames_{name}",
                    partial(self._frames, average.times_s, average.mean_v, edges_s),
                    f"The average after '{label}', in frames of {1e3 * step_s:g} ms. Its standard "
                    f"error is about {figures(float(error_uv), 2)} µV, so patches of up to three "
                    "times that can be background.",
                )

    def _excerpt(self, kind: str, caption: str) -> Picture:
        excerpt, ripples = self._found.excerpts[kind], self._found.ripples
        first_s, last_s = excerpt.times_s[[0, -1]]
        spans_s = np.empty((0, 2)) if ripples is None else ripples.spans_s(excerpt.site)
        spans_s = spans_s[(spans_s[:, 1] > first_s) & (spans_s[:, 0] < last_s)]
        image = partial(map_plots.excerpt_figure, excerpt, self._names[excerpt.site], spans_s)
        shaded = " Detected ripples are shaded." if len(spans_s) else ""
        gaps = " Gaps are lost samples." if np.isnan(excerpt.volts[:, excerpt.site]).any() else ""
        return Picture(f"traces_{kind}", image, caption + shaded + gaps)

    def rest(self, rest: Spontaneous) -> Iterator[Part]:
        excerpt = self._found.excerpts["spontaneous"]
        rows = [MapRow({"broadband": rest.sites.rms_uv}, "rms (µV)")]
        for name, values in rest.band_envelopes_uv.items():
            title = f"{name}, {_span(self._settings.bands_hz[name])} Hz"
            rows.append(MapRow({title: values}, "rms envelope (µV)"))
        caption = f"Levels over the {rest.duration_s:.0f} s that are clear of events."
        yield Picture("bands", partial(maps_figure, self._layout, rows), caption + self._order)
        yield self._excerpt(
            "spontaneous", "One site in its bands, with spectrograms. Any events are dotted."
        )
        if self._layout.located:
            step_s = max(0.05, 1 / self._rate_hz)
            edges_s = step_s * np.arange(_N_FRAMES + 1)
            first_s, last_s = excerpt.times_s[[0, -1]]
            start_s = max(min(rest.shown_s - edges_s[-1] / 2, last_s - edges_s[-1]), first_s)
            yield Picture(
                "frames_spontaneous",
                partial(self._frames, excerpt.times_s - start_s, excerpt.volts, edges_s),
                f"Mean broadband voltage from {start_s:.2f} s on.",
            )
        if self._found.correlations is not None and len(self._names) > 1:
            pairs = " Right: median and quartiles over pairs." if rest.correlation else ""
            yield Picture(
                "correlation",
                partial(map_plots.correlation_figure, self._found.correlations, rest.correlation),
                f"Correlation of the broadband signals at rest; grey is unknown.{pairs}",
            )

    def ripples(self) -> Iterator[Part]:
        summary, ripples = self._results.ripples, self._found.ripples
        if summary is None or ripples is None:
            return
        yield map_tables.ripple_table(summary)
        if ripples.counts().max() < MIN_RIPPLES:
            yield (
                f"No site has as many as {MIN_RIPPLES} ripples. Noise alone gives a "
                "few, so these are not mapped."
            )
            return
        rates = MapRow({"Ripples": summary.sites.ripples_per_s}, "Per second")
        caption = f"Detections on each site, by thresholds of its own.{self._order}"
        if summary.detector.rule == "paper":
            caption += " By the paper's rule, sites with strong ripples can show the lowest rates."
        yield Picture("ripple_rates", partial(maps_figure, self._layout, [rates]), caption)
        if summary.count >= MIN_RIPPLES:
            own = ripples.channel == self._names.index(summary.site)
            image = partial(
                map_plots.ripple_statistics_figure,
                ripples.duration_s[own],
                ripples.frequency_hz[own],
                ripples.peak_v[own],
            )
            yield Picture("ripple_statistics", image, f"The ripples of {summary.site}.")
