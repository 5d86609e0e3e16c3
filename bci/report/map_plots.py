"""Figures of `bci map` against time, frequency and distance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bci.core.arrays import Floats
from bci.mapping.evoked import Average
from bci.mapping.excerpts import Excerpt
from bci.mapping.stretches import Span
from bci.report.map_words import short
from bci.report.plots import COLOURS, WIDTH_IN, log_axis, png, styled_figure

_GREY = "#666666"


def _size_in(n_panels: int) -> tuple[float, float]:
    return 2.3 * math.ceil(n_panels / 2) + 0.6, WIDTH_IN if n_panels > 1 else 5.0


def _panels(figure: Figure, n_panels: int) -> list[Axes]:
    n_across = min(n_panels, 2)
    return [figure.add_subplot(math.ceil(n_panels / 2), n_across, k + 1) for k in range(n_panels)]


def responses_png(responses: Mapping[str, tuple[Average, int, Mapping[str, Any] | None]]) -> bytes:
    """Draw each titled (average, channel, peak) with two standard errors either side."""
    with styled_figure(*_size_in(len(responses))) as figure:
        for axes, colour, (title, (average, site, peak)) in zip(
            _panels(figure, len(responses)), COLOURS, responses.items(), strict=False
        ):
            ms, mean, error = 1e3 * average.times_s, average.mean_v.T[site], average.error_v.T[site]
            low, high = 1e6 * (mean - 2 * error), 1e6 * (mean + 2 * error)
            axes.axhline(0, color="#ccc", lw=0.8)
            axes.axvline(0, color="#ccc", lw=0.8)
            axes.fill_between(ms, low, high, color=colour, alpha=0.2, lw=0)
            axes.plot(ms, 1e6 * mean, color=colour, lw=1.2)
            if peak is not None:
                axes.plot(peak["latency_ms"], peak["amplitude_uv"], "o", color="black", ms=4)
            axes.set(title=short(title, 44), ylabel="µV", xlim=(ms[0], ms[-1]))
        figure.supxlabel("Time from the event (ms)", fontsize=9.5)
        return png(figure)


def spectra_png(spectra: Mapping[str, tuple[Mapping[str, Any], int]]) -> bytes:
    """Draw each titled (spectra, colour number): evoked against spontaneous."""
    with styled_figure(*_size_in(len(spectra))) as figure:
        for axes, (title, (each, number)) in zip(
            _panels(figure, len(spectra)), spectra.items(), strict=True
        ):
            for kind, colour in (("evoked", COLOURS[number]), ("spontaneous", _GREY)):
                density = np.array(each[f"{kind}_nv_rthz"], float) / 1e3
                style = "-" if kind == "evoked" else "--"
                axes.plot(each["frequencies_hz"], density, style, color=colour, label=kind, lw=1.3)
            if any(np.nan_to_num(line.get_ydata()).any() for line in axes.lines):
                axes.loglog()
                log_axis(axes, "x")
                log_axis(axes, "y")
                axes.tick_params(which="minor", labelleft=False, labelbottom=False)
            axes.set(title=short(title, 44), ylabel="µV/√Hz")
            axes.legend(loc="lower left")
        figure.supxlabel("Frequency (Hz)", fontsize=9.5)
        return png(figure)


def excerpt_png(excerpt: Excerpt, name: str, ripples_s: Sequence[Span]) -> bytes:
    """Draw one site's trace, its bands and its spectrograms, with events and ripples marked."""
    traces = {"broadband": excerpt.volts[:, excerpt.site], **excerpt.bands_v}
    heights = [1.3, *[0.8] * len(excerpt.bands_v), *[1.4] * len(excerpt.spectrograms)]
    first_s, last_s = excerpt.times_s[[0, -1]]
    with styled_figure(sum(heights) + 0.8) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        for (axes,), (band, volts) in zip(panels, traces.items(), strict=False):
            axes.plot(excerpt.times_s, 1e6 * volts, lw=0.7)
            axes.set_ylabel(f"{short(band, 12)}\n(µV)")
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
        panels[0, 0].set(title=short(name, 44), xlim=(first_s, last_s))
        panels[-1, 0].set_xlabel("Time (s)")
        figure.align_ylabels(panels[:, 0])
        return png(figure)


def ripple_statistics_png(durations_s: Floats, frequencies_hz: Floats, peaks_v: Floats) -> bytes:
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
        return png(figure)


def correlation_png(correlations: Floats, by_distance: Sequence[Mapping[str, Any]]) -> bytes:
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
            mm, medians, quartiles = (
                np.array([row[key] for row in by_distance])
                for key in ("distance_mm", "median", "quartiles")
            )
            axes.fill_between(mm, *quartiles.T, alpha=0.25, lw=0)
            axes.plot(mm, medians, "o-", ms=4)
            axes.set(xlim=(0, None), ylim=(min(0, quartiles.min() - 0.05), 1.02))
            axes.grid()
        return png(figure)
