"""The curve, the spectra and the yield of a sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple

import numpy as np

from bci.core.arrays import Floats
from bci.report.plots import COLOURS, MARKERS, log_axis, png, styled_figure
from bci.report.words import figures, percent
from bci.sweep.results import FrontEndResult, MedianSpectrum, SweepResult, Yield

_SPEC_COLOUR = "#B00020"


def is_white(results: SweepResult) -> bool:
    """Return whether the stressor is white noise, which a front end's noise can be set against."""
    return results.stressor.name == "white"


def spec_text(level: float, results: SweepResult) -> str:
    """Return a spec or one of its bounds: two digits, or for bits one decimal."""
    return figures(level, 2) if results.stressor.more_is_worse else f"{level:.1f}"


def _styled_frontends(results: SweepResult) -> Iterator[tuple[FrontEndResult, str, str]]:
    for k, device in enumerate(results.frontends):
        yield device, COLOURS[1 + k % (len(COLOURS) - 1)], MARKERS[1 + k % (len(MARKERS) - 1)]


def curve_png(results: SweepResult) -> bytes:
    """Draw accuracy against the stressor, with its band, chance, the spec and any front ends."""
    stressor, levels = results.stressor, [at for at in results.levels if at.level > 0]
    swept = [at.level for at in levels]
    mean, low, high = 100 * np.array([astuple(at.score) for at in levels]).T
    devices = list(_styled_frontends(results)) if is_white(results) else []
    placed = [device.noise_nv_rthz for device, *_ in devices if device.noise_nv_rthz]
    left, right = min(swept + placed) / 1.6, max(swept + placed) * 1.3
    if not stressor.more_is_worse:
        left, right = min(swept) - 0.5, max(swept) + 0.5
    with styled_figure(4.3) as figure:
        axes = figure.add_subplot()
        axes.fill_between(
            swept, low, high, color=COLOURS[0], alpha=0.14, lw=0, label="95 % interval"
        )
        name = "added white noise" if is_white(results) else stressor.wording.axis.lower()
        axes.plot(swept, mean, "o-", color=COLOURS[0], ms=4, label=name)
        axes.axhline(100 * results.clean.score.value, color="#444", lw=1, ls="--", label="clean")
        axes.axhline(100 * results.chance, color="#444", lw=1, ls=":", label="chance")
        if (spec := results.spec) is not None:
            label = f"spec, {spec_text(spec, results)} {stressor.wording.unit}"
            axes.axvline(spec, color=_SPEC_COLOUR, lw=1.4, label=label)
            bounds = results.spec_ci_low or left, results.spec_ci_high or right
            axes.axvspan(*bounds, color=_SPEC_COLOUR, alpha=0.06, lw=0, label="its 95 % interval")
        for device, colour, marker in devices:
            if (at := device.noise_nv_rthz) is not None:
                accuracy = 100 * device.score.value
                reach = [
                    [accuracy - 100 * device.score.ci_low],
                    [100 * device.score.ci_high - accuracy],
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
        axes.set(ylabel="Balanced accuracy (%)", ylim=(0, 102), title=_title(results))
        if stressor.more_is_worse:
            log_axis(axes, "x")
        else:
            axes.set_xticks(swept)
        axes.grid(True)
        figure.legend(loc="outside right center")
        return png(figure)


def _title(results: SweepResult) -> str:
    kind = "simulated" if results.simulated else "recorded"
    trained = " trained clean" * results.train_clean
    return f"{results.evaluation.decoder}{trained}, {kind} data"


def yield_png(yields: Mapping[str, Yield], results: SweepResult) -> bytes:
    """Draw every copy's accuracy, a row a device, against the accuracy that it must keep."""
    with styled_figure(1.3 + 0.55 * len(yields)) as figure:
        axes = figure.add_subplot()
        for row, made in enumerate(yields.values()):
            copies = sorted(made.copies, key=lambda copy: copy.score.value)
            # Spread over the row in rising order, so that equal copies do not hide each other.
            heights = row + 0.7 * (0.5 - (np.arange(len(copies)) + 0.5) / len(copies))
            colours = [COLOURS[0] if copy.kept else _SPEC_COLOUR for copy in copies]
            axes.scatter(
                [100 * copy.score.value for copy in copies], heights, 14, colours, zorder=3
            )
        axes.axvline(100 * results.clean.score.value, color="#444", lw=1, ls="--", label="clean")
        minimum = 100 * made.least_accuracy
        axes.axvline(minimum, color=_SPEC_COLOUR, lw=1.4, label="must keep")
        axes.axvline(100 * results.chance, color="#444", lw=1, ls=":", label="chance")
        names = [f"{name[:24]}: {percent(made.share)}" for name, made in yields.items()]
        axes.set_yticks(range(len(yields)), names)
        axes.set(xlabel="Balanced accuracy (%)", ylim=(len(yields) - 0.5, -0.5))
        axes.set_title(_title(results))
        axes.grid(True, axis="x")
        figure.legend(loc="outside right center")
        return png(figure)


def spectra_png(results: SweepResult) -> bytes:
    """Draw the median channel's spectrum over the spec and each front end's noise."""

    def line(spectrum: MedianSpectrum) -> tuple[Floats, Floats]:
        return spectrum.frequencies_hz, spectrum.density_nv_rthz

    with styled_figure(3.8) as figure:
        axes = figure.add_subplot()
        for k, group in enumerate(results.signal.bands):
            label = None if k else "decoded band"
            axes.axvspan(*group.band_hz, color="#888", alpha=0.15, lw=0, label=label)
        axes.plot(*line(results.signal.spectrum), color=COLOURS[0], lw=1.8, label="signal")
        if (spec := results.spec_nv_rthz) is not None:
            axes.axhline(spec, color=_SPEC_COLOUR, lw=1.4, label="spec")
        for device, colour, _ in _styled_frontends(results):
            if device.noise_nv_rthz:
                axes.plot(*line(device.spectrum), color=colour, lw=1, label=f"{device.name} noise")
        axes.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        log_axis(axes, "x")
        log_axis(axes, "y")
        axes.grid(True)
        figure.legend(loc="outside right center")
        return png(figure)
