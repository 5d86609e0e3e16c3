"""The noise curve and the spectra of a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bci.report.plots import COLOURS, MARKERS, log_axis, png, styled_figure
from bci.report.words import figures

Results = Mapping[str, Any]

_SPEC_COLOUR = "#B00020"


def _styled_frontends(results: Results) -> Iterator[tuple[Results, str, str]]:
    for k, device in enumerate(results["frontends"]):
        yield device, COLOURS[1 + k % (len(COLOURS) - 1)], MARKERS[1 + k % (len(MARKERS) - 1)]


def curve_png(results: Results) -> bytes:
    """Draw accuracy against added noise, with its band, chance, the spec and the front ends."""
    levels = [level for level in results["levels"] if level["noise_nv_rthz"] > 0]
    noise = [level["noise_nv_rthz"] for level in levels]
    mean, low, high = (
        [100 * at[key] for at in levels] for key in ("accuracy", "ci_low", "ci_high")
    )
    placed = [device["noise_nv_rthz"] for device in results["frontends"] if device["noise_nv_rthz"]]
    left, right = min(noise + placed) / 1.6, max(noise + placed) * 1.3
    with styled_figure(4.3) as figure:
        axes = figure.add_subplot()
        axes.fill_between(
            noise, low, high, color=COLOURS[0], alpha=0.14, lw=0, label="95 % interval"
        )
        axes.plot(noise, mean, "o-", color=COLOURS[0], ms=4, label="added white noise")
        axes.axhline(100 * results["clean"]["accuracy"], color="#444", lw=1, ls="--", label="clean")
        axes.axhline(100 * results["chance"], color="#444", lw=1, ls=":", label="chance")
        if (spec := results["spec_nv_rthz"]) is not None:
            axes.axvline(spec, color=_SPEC_COLOUR, lw=1.4, label=f"spec, {figures(spec, 2)} nV/√Hz")
            bounds = (
                results["spec_ci_low_nv_rthz"] or left,
                results["spec_ci_high_nv_rthz"] or right,
            )
            axes.axvspan(*bounds, color=_SPEC_COLOUR, alpha=0.06, lw=0, label="its 95 % interval")
        for device, colour, marker in _styled_frontends(results):
            if (at := device["noise_nv_rthz"]) is not None:
                accuracy = 100 * device["accuracy"]
                reach = [[accuracy - 100 * device["ci_low"]], [100 * device["ci_high"] - accuracy]]
                label = device["name"] if at else f"{device['name']} (no noise)"
                style = {
                    "fmt": marker,
                    "color": colour,
                    "ms": 7,
                    "lw": 1,
                    "mec": "white",
                    "zorder": 4,
                }
                axes.errorbar(at or left * 1.15, accuracy, reach, label=label, **style)
        axes.set(xlim=(left, right), ylim=(0, 102), xlabel="Added noise, input-referred (nV/√Hz)")
        kind = "simulated" if results["simulated"] else "recorded"
        axes.set(
            ylabel="Balanced accuracy (%)", title=f"{results['evaluation']['decoder']}, {kind} data"
        )
        log_axis(axes, "x")
        axes.grid(True)
        figure.legend(loc="outside right center")
        return png(figure)


def spectra_png(results: Results) -> bytes:
    """Draw the median channel's spectrum over the spec and each front end's noise."""

    def line(spectrum: Results) -> tuple[Any, Any]:
        return spectrum["frequencies_hz"], np.array(spectrum["density_nv_rthz"], float)

    with styled_figure(3.8) as figure:
        axes = figure.add_subplot()
        axes.axvspan(
            *results["signal"]["band_hz"], color="#888", alpha=0.15, lw=0, label="decoded band"
        )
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
