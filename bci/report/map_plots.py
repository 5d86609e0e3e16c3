"""Figures of `bci map` against time, frequency and distance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci.core.arrays import Floats
from bci.maps.evoked import Average
from bci.maps.excerpts import Excerpt
from bci.maps.results import CorrelationBin, EvokedSites, EvokedSpectrum
from bci.report.plots import COLOURS, WIDTH_IN, log_axis, styled_figure, titled_panels
from bci.report.words import shorten

_GREY = "#666666"


@contextmanager
def _condition_panels(titles: Sequence[str], xlabel: str) -> Iterator[tuple[Figure, list[Axes]]]:
    n_rows, width_in = math.ceil(len(titles) / 2), WIDTH_IN if len(titles) > 1 else 5.0
    with styled_figure(2.3 * n_rows + 0.6, width_in) as figure:
        figure.supxlabel(xlabel, fontsize=9.5)
        yield figure, titled_panels(figure, [shorten(t, 44) for t in titles], min(len(titles), 2))


def responses_figure(responses: Mapping[str, tuple[Average, EvokedSites, int]]) -> Figure:
    """Draw each titled (average, peaks, channel) with two standard errors either side."""
    with _condition_panels(list(responses), "Time from the event (ms)") as (figure, panels):
        for axes, colour, (average, peaks, site) in zip(
            panels, COLOURS, responses.values(), strict=False
        ):
            ms, mean, error = 1e3 * average.times_s, average.mean_v.T[site], average.error_v.T[site]
            low, high = 1e6 * (mean - 2 * error), 1e6 * (mean + 2 * error)
            axes.axhline(0, color="#ccc", lw=0.8)
            axes.axvline(0, color="#ccc", lw=0.8)
            axes.fill_between(ms, low, high, color=colour, alpha=0.2, lw=0)
            axes.plot(ms, 1e6 * mean, color=colour, lw=1.2)
            if np.isfinite(peaks.latency_ms[site]):
                axes.plot(peaks.latency_ms[site], peaks.amplitude_uv[site], "ko", ms=4)
            axes.set(ylabel="µV", xlim=(ms[0], ms[-1]))
        return figure


def spectra_figure(spectra: Sequence[EvokedSpectrum]) -> Figure:
    """Draw each condition's evoked spectrum against the spontaneous one."""
    titles = [f"{each.label} on {each.site}" for each in spectra]
    with _condition_panels(titles, "Frequency (Hz)") as (figure, panels):
        for axes, colour, each in zip(panels, COLOURS, spectra, strict=False):
            hz, evoked, rest = each.frequencies_hz, each.evoked_nv_rthz, each.spontaneous_nv_rthz
            axes.plot(hz, evoked / 1e3, "-", color=colour, label="evoked", lw=1.3)
            axes.plot(hz, rest / 1e3, "--", color=_GREY, label="spontaneous", lw=1.3)
            if np.nan_to_num([evoked, rest]).any():
                axes.loglog()
                log_axis(axes, "x")
                log_axis(axes, "y")
                axes.tick_params(which="minor", labelleft=False, labelbottom=False)
            axes.set_ylabel("µV/√Hz")
            axes.legend(loc="lower left")
        return figure


def excerpt_figure(excerpt: Excerpt, name: str, ripples_s: Floats) -> Figure:
    """Draw one site's trace, its bands and its spectrograms, with events and ripples marked."""
    traces = {"broadband": excerpt.volts[:, excerpt.site], **excerpt.bands_v}
    heights = [1.3, *[0.8] * len(excerpt.bands_v), *[1.4] * len(excerpt.spectrograms)]
    first_s, last_s = excerpt.times_s[[0, -1]]
    with styled_figure(sum(heights) + 0.8) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        for (axes,), (band, volts) in zip(panels, traces.items(), strict=False):
            axes.plot(excerpt.times_s, 1e6 * volts, lw=0.7)
            axes.set_ylabel(f"{shorten(band, 12)}\n(µV)")
            for onset_s in excerpt.onsets_s:
                axes.axvline(onset_s, color=_GREY, lw=0.7, ls=":")
            for span_s in ripples_s:
                axes.axvspan(*span_s, color=COLOURS[4], alpha=0.3, lw=0)
        for (axes,), (times_s, hz, power) in zip(
            panels[len(traces) :], excerpt.spectrograms, strict=True
        ):
            decibels = np.ma.masked_invalid(10 * np.log10((1e12 * power).clip(1e-12)))
            limits = np.quantile(decibels.compressed(), [0.05, 1]) if decibels.count() else (0, 1)
            mesh = axes.pcolormesh(times_s, hz, decibels, cmap="magma", clim=limits)
            figure.colorbar(mesh, ax=axes, label="dB re 1 µV²/Hz", aspect=10, pad=0.01)
            axes.set_ylabel("Hz")
        panels[0, 0].set(title=shorten(name, 44), xlim=(first_s, last_s))
        panels[-1, 0].set_xlabel("Time (s)")
        figure.align_ylabels(panels[:, 0])
        return figure


def ripple_statistics_figure(
    durations_s: Floats, frequencies_hz: Floats, peaks_v: Floats
) -> Figure:
    """Draw histograms of one site's ripples."""
    measures = {
        "Duration (ms)": 1e3 * durations_s,
        "Peak frequency (Hz)": frequencies_hz,
        "Peak of the envelope (µV)": 1e6 * peaks_v,
    }
    with styled_figure(2.3) as figure:
        for axes, (label, values) in zip(figure.subplots(1, 3), measures.items(), strict=True):
            edges = MaxNLocator(16, steps=[1, 2, 5]).tick_values(0.99 * values.min(), values.max())
            axes.hist(values, np.append(edges, 2 * edges[-1] - edges[-2]), edgecolor="white")
            axes.set_xlabel(label)
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        figure.axes[0].set_ylabel("Ripples")
        return figure


def correlation_figure(correlations: Floats, by_distance: Sequence[CorrelationBin]) -> Figure:
    """Draw the matrix and, where there are distances, its median and quartiles against them."""
    with styled_figure(3.2, WIDTH_IN if by_distance else 4.4) as figure:
        axes = figure.add_subplot(1, 1 + bool(by_distance), 1, xlabel="Channel", ylabel="Channel")
        edges = (0.5, len(correlations) + 0.5)
        image = axes.imshow(
            correlations,
            colormaps["RdBu_r"].with_extremes(bad="#bbb"),
            clim=(-1, 1),
            extent=(*edges, *edges[::-1]),
            interpolation="nearest",
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_title("Correlation")
        figure.colorbar(image, aspect=14)
        if by_distance:
            axes = figure.add_subplot(1, 2, 2, xlabel="Distance (mm)", ylabel="Correlation")
            mm = [each.distance_mm for each in by_distance]
            quartiles = np.array([each.quartiles for each in by_distance])
            axes.fill_between(mm, *quartiles.T, alpha=0.25, lw=0)
            axes.plot(mm, [each.median for each in by_distance], "o-", ms=4)
            axes.set(xlim=(0, None), ylim=(min(0, quartiles.min() - 0.05), 1.02))
            axes.grid()
        return figure
