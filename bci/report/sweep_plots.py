"""The curve, the spectra and the yield of a sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci.core.arrays import Floats
from bci.core.simulated import data_kind
from bci.report.plots import COLOURS, MARKERS, log_axis, styled_axes
from bci.report.sweep_answer import decoder_name, is_white, level_text
from bci.report.words import percent
from bci.sweep.results import FrontEndResult, MedianSpectrum, SweepResult, Yield

_SPEC_COLOUR = "#B00020"


def _styled_frontends(results: SweepResult) -> Iterator[tuple[FrontEndResult, str, str]]:
    for k, device in enumerate(results.frontends):
        yield device, COLOURS[1 + k % (len(COLOURS) - 1)], MARKERS[1 + k % (len(MARKERS) - 1)]


def curve_figure(results: SweepResult, ax: Axes | None = None) -> Figure:
    """Draw accuracy against the stressor, with its band, chance, the spec and any front ends."""
    stressor, levels = results.stressor, [at for at in results.levels if at.level > 0]
    swept, scale, factor = [at.level for at in levels], results.scale, results.scale.factor
    mean, low, high = factor * np.array([astuple(at.score) for at in levels]).T
    devices = list(_styled_frontends(results)) if is_white(results) else []
    placed = [device.noise_nv_rthz for device, *_ in devices if device.noise_nv_rthz]
    left, right = min(swept + placed) / 1.6, max(swept + placed) * 1.3
    if not stressor.more_is_worse:
        left, right = min(swept) - 0.5, max(swept) + 0.5
    with styled_axes(4.3, ax) as axes:
        axes.fill_between(
            swept, low, high, color=COLOURS[0], alpha=0.14, lw=0, label="95 % interval"
        )
        name = "added white noise" if is_white(results) else stressor.wording.axis.lower()
        axes.plot(swept, mean, "o-", color=COLOURS[0], ms=4, label=name)
        if fit := results.sigmoid:
            more = stressor.more_is_worse
            fine = (np.geomspace if more else np.linspace)(min(swept), max(swept), 200)
            ratios = fine / fit.half_level if more else 2 ** (fit.half_level - fine)
            fitted = results.chance + (fit.accuracy - results.chance) / (1 + ratios**fit.slope)
            axes.plot(fine, factor * fitted, color="#222", lw=0.8, label="fitted sigmoid")
        axes.axhline(factor * results.clean.score.value, color="#444", lw=1, ls="--", label="clean")
        axes.axhline(factor * results.chance, color="#444", lw=1, ls=":", label="chance")
        if (spec := results.spec.level) is not None:
            label = f"spec, {level_text(spec, results)} {stressor.wording.unit}"
            axes.axvline(spec, color=_SPEC_COLOUR, lw=1.4, label=label)
            bounds = results.spec.ci_low or left, results.spec.ci_high or right
            axes.axvspan(*bounds, color=_SPEC_COLOUR, alpha=0.06, lw=0, label="its 95 % interval")
        for device, colour, marker in devices:
            if (at := device.noise_nv_rthz) is not None:
                accuracy = factor * device.score.value
                reach = [
                    [accuracy - factor * device.score.ci_low],
                    [factor * device.score.ci_high - accuracy],
                ]
                label = device.name if at else f"{device.name} (no noise)"
                style = {
                    "fmt": marker,
                    "color": colour,
                    "ms": 13 if marker == "*" else 9,
                    "lw": 1,
                    "mec": "white",
                    "zorder": 4,
                }
                axes.errorbar(at or left * 1.15, accuracy, reach, label=label, **style)
        referred = ", input-referred" * ("V" in stressor.wording.unit)
        axes.set(
            xlabel=f"{stressor.wording.axis}{referred} ({stressor.wording.unit})",
            xlim=(left, right),
        )
        axes.set(
            ylabel=scale.axis,
            ylim=scale.limits(min(results.chance, *low / factor)),
            title=_title(results),
        )
        if stressor.more_is_worse:
            log_axis(axes, "x")
        else:
            axes.set_xticks(swept)
        axes.grid(True)
        return axes.figure


def decoders_figure(results: SweepResult, ax: Axes | None = None) -> Figure:
    """Draw each decoder's accuracy against the stressor, with a mark at its spec."""
    stressor, levels = results.stressor, np.array([at.level for at in results.levels])
    order, factor = np.argsort(levels)[np.sort(levels) > 0], results.scale.factor
    lowest = min(results.chance, *(min(each.level_accuracies) for each in results.decoders))
    with styled_axes(3.4, ax) as axes:
        for k, each in enumerate(results.decoders):
            colour, accuracies = (
                COLOURS[k % len(COLOURS)],
                factor * np.array(each.level_accuracies)[order],
            )
            width = 2.4 if each.headline else 1.2
            axes.plot(levels[order], accuracies, color=colour, lw=width, label=each.name)
            if (spec := each.spec.level) is not None:
                at = np.interp(np.log(spec), np.log(levels[order]), accuracies)
                axes.plot(spec, at, "o", color=colour, mec="white", ms=8, zorder=4)
        axes.axhline(factor * results.chance, color="#444", lw=1, ls=":", label="chance")
        axes.set(
            xlabel=f"{stressor.wording.axis} ({stressor.wording.unit})",
            ylabel=results.scale.axis,
            ylim=results.scale.limits(lowest),
        )
        if stressor.more_is_worse:
            log_axis(axes, "x")
        axes.grid(True)
        return axes.figure


def _title(results: SweepResult) -> str:
    kind = data_kind(results.simulated)
    trained = " trained clean" * results.train_clean
    return f"{decoder_name(results)}{trained}, {kind} data"


def yield_figure(
    yields: Mapping[str, Yield], results: SweepResult, ax: Axes | None = None
) -> Figure:
    """Draw every copy's accuracy, a row a device, against the accuracy that it must keep."""
    factor = results.scale.factor
    with styled_axes(1.3 + 0.55 * len(yields), ax) as axes:
        for row, made in enumerate(yields.values()):
            copies = sorted(made.copies, key=lambda copy: copy.score.value)
            # Spread over the row in rising order, so that equal copies do not hide each other.
            heights = row + 0.7 * (0.5 - (np.arange(len(copies)) + 0.5) / len(copies))
            colours = [COLOURS[0] if copy.kept else _SPEC_COLOUR for copy in copies]
            axes.scatter(
                [factor * copy.score.value for copy in copies], heights, 14, colours, zorder=3
            )
        axes.axvline(factor * results.clean.score.value, color="#444", lw=1, ls="--", label="clean")
        minimum = factor * made.least_accuracy
        axes.axvline(minimum, color=_SPEC_COLOUR, lw=1.4, label="must keep")
        axes.axvline(factor * results.chance, color="#444", lw=1, ls=":", label="chance")
        names = [f"{name[:24]}: {percent(made.share)}" for name, made in yields.items()]
        axes.set_yticks(range(len(yields)), names)
        axes.set(xlabel=results.scale.axis, ylim=(len(yields) - 0.5, -0.5))
        axes.set_title(_title(results))
        axes.grid(True, axis="x")
        return axes.figure


def spectra_figure(results: SweepResult, ax: Axes | None = None) -> Figure:
    """Draw the median channel's spectrum over the spec and each front end's noise."""

    def line(spectrum: MedianSpectrum) -> tuple[Floats, Floats]:
        return spectrum.frequencies_hz, spectrum.density_nv_rthz

    with styled_axes(3.8, ax) as axes:
        for k, group in enumerate(results.signal.bands):
            label = None if k else "decoded band"
            axes.axvspan(*group.band_hz, color="#888", alpha=0.15, lw=0, label=label)
        axes.plot(*line(results.signal.spectrum), color=COLOURS[0], lw=1.8, label="signal")
        if (spec := results.spec.nv_rthz) is not None:
            axes.axhline(spec, color=_SPEC_COLOUR, lw=1.4, label="spec")
        for device, colour, _ in _styled_frontends(results):
            if device.noise_nv_rthz:
                axes.plot(*line(device.spectrum), color=colour, lw=1, label=f"{device.name} noise")
        axes.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        log_axis(axes, "x")
        log_axis(axes, "y")
        axes.grid(True)
        return axes.figure
