"""The curve, the spectra and the yield of a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bci.report.plots import COLOURS, MARKERS, log_axis, png, styled_figure
from bci.report.words import figures, percent

Results = Mapping[str, Any]

_SPEC_COLOUR = "#B00020"


def is_white(results: Results) -> bool:
    """Return whether the stressor is white noise, which a front end's noise can be set against."""
    return bool(results["stressor"]["name"] == "white")


def spec_text(level: float, results: Results) -> str:
    """Return a spec or one of its bounds: two digits, or for bits one decimal."""
    return figures(level, 2) if results["stressor"]["more_is_worse"] else f"{level:.1f}"


def _styled_frontends(results: Results) -> Iterator[tuple[Results, str, str]]:
    for k, device in enumerate(results["frontends"]):
        yield device, COLOURS[1 + k % (len(COLOURS) - 1)], MARKERS[1 + k % (len(MARKERS) - 1)]


def curve_png(results: Results) -> bytes:
    """Draw accuracy against the stressor, with its band, chance, the spec and any front ends."""
    stressor, levels = results["stressor"], [at for at in results["levels"] if at["level"] > 0]
    swept = [at["level"] for at in levels]
    mean, low, high = (
        [100 * at[key] for at in levels] for key in ("accuracy", "ci_low", "ci_high")
    )
    devices = list(_styled_frontends(results)) if is_white(results) else []
    placed = [device["noise_nv_rthz"] for device, *_ in devices if device["noise_nv_rthz"]]
    left, right = min(swept + placed) / 1.6, max(swept + placed) * 1.3
    if not stressor["more_is_worse"]:
        left, right = min(swept) - 0.5, max(swept) + 0.5
    with styled_figure(4.3) as figure:
        axes = figure.add_subplot()
        axes.fill_between(
            swept, low, high, color=COLOURS[0], alpha=0.14, lw=0, label="95 % interval"
        )
        name = "added white noise" if is_white(results) else stressor["axis"].lower()
        axes.plot(swept, mean, "o-", color=COLOURS[0], ms=4, label=name)
        axes.axhline(100 * results["clean"]["accuracy"], color="#444", lw=1, ls="--", label="clean")
        axes.axhline(100 * results["chance"], color="#444", lw=1, ls=":", label="chance")
        if (spec := results["spec"]) is not None:
            label = f"spec, {spec_text(spec, results)} {stressor['unit']}"
            axes.axvline(spec, color=_SPEC_COLOUR, lw=1.4, label=label)
            bounds = results["spec_ci_low"] or left, results["spec_ci_high"] or right
            axes.axvspan(*bounds, color=_SPEC_COLOUR, alpha=0.06, lw=0, label="its 95 % interval")
        for device, colour, marker in devices:
            if (at := device["noise_nv_rthz"]) is not None:
                accuracy = 100 * device["accuracy"]
                reach = [[accuracy - 100 * device["ci_low"]], [100 * device["ci_high"] - accuracy]]
                label = device["name"] if at else f"{device['name']} (no noise)"
                style = {
                    "fmt": marker,
                    "color": colour,
                    "ms": 13 if marker == "*" else 9,
                    "lw": 1,
                    "mec": "white",
                    "zorder": 4,
                }
                axes.errorbar(at or left * 1.15, accuracy, reach, label=label, **style)
        referred = ", input-referred" * ("V" in stressor["unit"])
        axes.set(xlabel=f"{stressor['axis']}{referred} ({stressor['unit']})", xlim=(left, right))
        axes.set(ylabel="Balanced accuracy (%)", ylim=(0, 102), title=_title(results))
        if stressor["more_is_worse"]:
            log_axis(axes, "x")
        else:
            axes.set_xticks(swept)
        axes.grid(True)
        figure.legend(loc="outside right center")
        return png(figure)


def _title(results: Results) -> str:
    kind = "simulated" if results["simulated"] else "recorded"
    trained = " trained clean" * results["train_clean"]
    return f"{results['evaluation']['decoder']}{trained}, {kind} data"


def yield_png(devices: Sequence[Results], results: Results) -> bytes:
    """Draw every copy's accuracy, a row a device, against the accuracy that it must keep."""
    with styled_figure(1.3 + 0.55 * len(devices)) as figure:
        axes = figure.add_subplot()
        for row, device in enumerate(devices):
            copies = sorted(device["yield"]["copies"], key=lambda copy: copy["accuracy"])
            # Spread over the row in rising order, so that equal copies do not hide each other.
            heights = row + 0.7 * (0.5 - (np.arange(len(copies)) + 0.5) / len(copies))
            colours = [COLOURS[0] if copy["kept"] else _SPEC_COLOUR for copy in copies]
            axes.scatter(
                [100 * copy["accuracy"] for copy in copies], heights, 14, colours, zorder=3
            )
        axes.axvline(100 * results["clean"]["accuracy"], color="#444", lw=1, ls="--", label="clean")
        least = 100 * devices[0]["yield"]["least_accuracy"]
        axes.axvline(least, color=_SPEC_COLOUR, lw=1.4, label="must keep")
        axes.axvline(100 * results["chance"], color="#444", lw=1, ls=":", label="chance")
        names = [
            f"{device['name'][:24]}: {percent(device['yield']['share'])}" for device in devices
        ]
        axes.set_yticks(range(len(devices)), names)
        axes.set(xlabel="Balanced accuracy (%)", ylim=(len(devices) - 0.5, -0.5))
        axes.set_title(_title(results))
        axes.grid(True, axis="x")
        figure.legend(loc="outside right center")
        return png(figure)


def spectra_png(results: Results) -> bytes:
    """Draw the median channel's spectrum over the spec and each front end's noise."""

    def line(spectrum: Results) -> tuple[Any, Any]:
        return spectrum["frequencies_hz"], np.array(spectrum["density_nv_rthz"], float)

    with styled_figure(3.8) as figure:
        axes = figure.add_subplot()
        for k, group in enumerate(results["signal"]["bands"]):
            label = None if k else "decoded band"
            axes.axvspan(*group["band_hz"], color="#888", alpha=0.15, lw=0, label=label)
        axes.plot(*line(results["signal"]["spectrum"]), color=COLOURS[0], lw=1.8, label="signal")
        if (spec := results["spec_nv_rthz"]) is not None:
            axes.axhline(spec, color=_SPEC_COLOUR, lw=1.4, label="spec")
        for device, colour, _ in _styled_frontends(results):
            if device["noise_nv_rthz"]:
                axes.plot(
                    *line(device["spectrum"]), color=colour, lw=1, label=f"{device['name']} noise"
                )
        axes.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        log_axis(axes, "x")
        log_axis(axes, "y")
        axes.grid(True)
        figure.legend(loc="outside right center")
        return png(figure)
