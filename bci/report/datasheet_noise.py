"""The noise budget of a datasheet, and the spec that it is held against."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci.core.datasheet import Characterization, Noise, NoiseBudget, NoiseFigures, NoiseSpec
from bci.core.simulated import data_kind
from bci.io.results import Row
from bci.report.page import Picture, Table
from bci.report.plots import COLOURS, log_axis, styled_axes, styled_figure
from bci.report.words import figures, shorten

_SPEC_COLOUR = "#B00020"
# A source keeps its colour from one device's datasheet to the next.
_USUAL_SOURCES = ("thermal", "flicker", "electrode", "folding", "quantisation", "ripple")


def band_text(band_hz: tuple[float, float]) -> str:
    """Return a band with its unit."""
    return "{:g}-{:g} Hz".format(*band_hz)


def _share_text(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.1f} %"


def budget_table(results: Characterization) -> Table | None:
    """Return each source's noise and its share of the power, then their sum and the measurement."""
    if (budget := results.noise_budget) is None:
        return None
    rows = [
        [
            each.name,
            figures(each.uv_rms and round(each.uv_rms, 4)),
            _share_text(each.share),
            figures(each.high_gamma_nv_rthz and round(each.high_gamma_nv_rthz, 2)),
            _share_text(each.high_gamma_share),
        ]
        for each in (*budget.sources, budget.total, budget.measured)
    ]
    band = band_text(results.noise.band_hz)
    return Table(
        ["Noise source", f"µV rms, {band}", "Share", "nV/√Hz, 70-125 Hz", "Share"],
        rows,
        "The sources are the model's closed forms for the median site, referred to the input. "
        "They add as powers, and the shares are of power.",
    )


def budget_rows(results: Characterization) -> list[Row]:
    """Return the budget's lines of `results.csv`."""
    if (budget := results.noise_budget) is None:
        return []
    band = band_text(results.noise.band_hz)
    return [
        {
            "quantity": f"Noise budget: {each.name}",
            "value": value,
            "unit": unit,
            "condition": condition,
            "share": share,
        }
        for each in (*budget.sources, budget.total, budget.measured)
        for value, unit, condition, share in (
            (each.uv_rms, "µV rms", band, each.share),
            (each.high_gamma_nv_rthz, "nV/√Hz", "70-125 Hz", each.high_gamma_share),
        )
    ]


def budget_lines(results: Characterization) -> list[str]:
    """Return the largest source, and a sentence if the sources do not sum to the measurement."""
    if (budget := results.noise_budget) is None:
        return []
    top, total, measured = budget.sources[0], budget.total, budget.measured
    band, lines = band_text(results.noise.band_hz), []
    if top.share:
        lines.append(f"Largest noise source: {top.name}, {100 * top.share:.0f} % of the power.")
    if budget.tone_peak_v and not np.isclose(
        measured.uv_rms or 0, results.noise.median_uv_rms or 0, rtol=budget.tolerance
    ):
        lines.append(
            "Silence, which does not move the converter through its codes, shows "
            f"{figures(results.noise.median_uv_rms)} µV rms."
        )
    if not budget.agrees:
        lines.append(
            f"The noise budget misses the measured noise by over {100 * budget.tolerance:g} %: "
            f"{figures(total.uv_rms)} against {figures(measured.uv_rms)} µV rms over {band}, and "
            f"{figures(total.high_gamma_nv_rthz)} against {figures(measured.high_gamma_nv_rthz)} "
            "nV/√Hz in high gamma. If the record is short or the sites are few, raise "
            "bench.noise_s or bench.n_sites."
        )
    return lines


def spec_lines(results: Characterization) -> list[str]:
    """Return the spec, and the device's density in each of its bands."""
    if (spec := results.spec) is None:
        return []
    text = f"Spec: {figures(spec.nv_rthz)} nV/√Hz"
    if spec.ci_low_nv_rthz and spec.ci_high_nv_rthz:
        text += f" (95 % CI {figures(spec.ci_low_nv_rthz, 2)}-{figures(spec.ci_high_nv_rthz, 2)})"
    if spec.source:
        text += f", from the sweep in {spec.source}"
        text += f" on {data_kind(spec.simulated)} data" if spec.simulated else ""
    found = [
        f"{figures(nv / spec.nv_rthz, 2)} times that over {band_text(band_hz)}"
        if nv is not None
        else f"not measured over {band_text(band_hz)}"
        for band_hz, nv in zip(spec.bands_hz, spec.measured_nv_rthz, strict=True)
    ]
    return [f"{text}. The noise is {' and '.join(found)}."]


def draw_spec(axes: Axes, spec: NoiseSpec | None) -> None:
    """Draw the spec over its bands, with its interval."""
    for number, band_hz in enumerate(spec.bands_hz if spec else []):
        assert spec is not None
        label = "spec" if number == 0 else None
        axes.plot(band_hz, [spec.nv_rthz] * 2, color=_SPEC_COLOUR, lw=2.5, label=label, zorder=5)
        if spec.ci_low_nv_rthz and spec.ci_high_nv_rthz:
            interval = spec.ci_low_nv_rthz, spec.ci_high_nv_rthz
            axes.fill_between(band_hz, *interval, color=_SPEC_COLOUR, alpha=0.18, lw=0, zorder=4)


def shade_band(axes: Axes, noise: Noise) -> None:
    """Shade the band over which the noise is quoted."""
    low_hz = max(noise.band_hz[0], noise.frequencies_hz[0])
    axes.axvspan(low_hz, noise.band_hz[1], color="#888", alpha=0.12, lw=0)


def _colours(sources: list[NoiseFigures]) -> dict[str, str]:
    names = [each.name for each in sources]
    usual = {name: COLOURS[k] for k, name in enumerate(_USUAL_SOURCES) if name in names}
    spare = [each for each in (*COLOURS[::-1], "#8C6D31", "#BCBD22") if each not in usual.values()]
    others = [name for name in names if name not in usual]
    return usual | {name: spare[k % len(spare)] for k, name in enumerate(others)}


def _budget_figure(
    noise: Noise, budget: NoiseBudget, spec: NoiseSpec | None, ax: Axes | None = None
) -> Figure:
    """Draw the sources' spectra, and beside them their shares. A user's axes get the spectra."""
    if ax is not None:
        with styled_axes(0, ax):
            _draw_spectra(ax, noise, budget, spec)
        return ax.figure
    with styled_figure(3.9) as figure:
        spectra, shares = figure.subplots(1, 2, width_ratios=(7, 2))
        _draw_spectra(spectra, noise, budget, spec)
        _draw_shares(shares, noise, budget)
        figure.legend(loc="outside right center", reverse=True)
        return figure


def _layers(budget: NoiseBudget) -> list[tuple[NoiseFigures, dict[str, object]]]:
    """Return each source with its style. The smallest lies lowest, where a log axis shows it."""
    colours = _colours(budget.sources)
    return [(x, {"color": colours[x.name], "lw": 0, "alpha": 0.85}) for x in budget.sources[::-1]]


def _draw_spectra(axes: Axes, noise: Noise, budget: NoiseBudget, spec: NoiseSpec | None) -> None:
    hz, layers = noise.frequencies_hz, _layers(budget)
    tops = np.sqrt(np.nancumsum([each.spectrum_nv_rthz**2 for each, _ in layers], axis=0))
    # Far outside the band the gain is small, and the referred noise would take up the whole axis.
    near = tops[-1][(hz <= 2 * max(noise.band_hz[1], 125)) & (tops[-1] > 0)]
    marks = [*near, *([spec.nv_rthz, spec.ci_high_nv_rthz or spec.nv_rthz] if spec else [])]
    low, high = min(marks) / 12, max(marks) * 1.6
    shade_band(axes, noise)
    for (source, style), below, top in zip(layers, [0 * hz, *tops], tops, strict=False):
        label = shorten(source.name.lstrip("_"), 28)  # A leading underscore would hide it.
        axes.fill_between(hz, below.clip(low), top.clip(low), label=label, **style)
    axes.plot(hz, budget.measured.spectrum_nv_rthz, color="k", lw=1, label="measured")
    draw_spec(axes, spec)
    axes.set(xlabel="Frequency (Hz)", ylabel="Input-referred density (nV/√Hz)")
    axes.set(xlim=(hz[0], hz[-1]), ylim=(low, high))
    log_axis(axes, "x")
    log_axis(axes, "y")


def _draw_shares(axes: Axes, noise: Noise, budget: NoiseBudget) -> None:
    bands = list(dict.fromkeys([noise.band_hz, (70.0, 125.0)]))
    places, bottoms = range(len(bands)), np.zeros(len(bands))
    for source, style in _layers(budget):
        heights = 100 * np.array([source.share or 0, source.high_gamma_share or 0])[: len(bands)]
        axes.bar(places, heights, 0.7, bottoms, **style)
        bottoms += heights
    axes.set_xticks(places, [band_text(each).replace(" ", "\n") for each in bands])
    axes.set(ylabel="Share of the power (%)", ylim=(0, 100))


def budget_parts(results: Characterization) -> list[str | Picture | Table]:
    """Return the budget's section."""
    budget, table = results.noise_budget, budget_table(results)
    if budget is None or table is None:
        return ["This device states no noise budget. A class gives one from `noise_sources`."]
    if not budget.total.uv_rms:
        return [table]
    how = "in silence"
    if budget.tone_peak_v:
        how = (
            f"under three tones of {figures(1e3 * budget.tone_peak_v, 2)} mV peak, which were then "
            "removed, since silence does not move the converter through its codes"
        )
    caption = (
        "Each layer's top is the root of the summed power up to it, so on the log axis the lower "
        f"layers look larger than their share. The black line was measured {how}."
    )
    picture = partial(_budget_figure, results.noise, budget, results.spec)
    return [Picture("noise_budget", picture, caption), table]
