"""The figures of a study of the array."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bci.array.costs import law_noise_nv_rthz
from bci.array.results import ArrayResult, Curve, NoiseMap, Option
from bci.core.arrays import Floats
from bci.core.simulated import data_kind
from bci.report.array_words import law_text, point_at
from bci.report.plots import COLOURS, MARKERS, log_axis, styled_axes, styled_figure
from bci.report.words import figures, power_text, shorten
from bci.tasks.scale import SCALES, Scale

_MARK = "#B00020"
# Markers on the edge stay whole. The layout would take an empty line for one at the origin.
_UNCLIPPED = {"clip_on": False, "in_layout": False}
_POWER_RATIOS = (0.01, 0.1, 1, 10, 100)
_LABEL_GAP = 0.042  # Of the map's height.


def _basis(results: ArrayResult) -> str:
    return f"{results.n_groups} {data_kind(results.simulated)} {results.unit}"


def _ticks_at(axes: Axes, values: list[float], labels: list[str] | None = None) -> None:
    axes.set_xscale("log")
    axes.set_xticks(values, labels or [figures(value, 5) for value in values])
    axes.xaxis.set_minor_locator(NullLocator())


def curve_figure(
    curve: Curve, label: str, unit: str, results: ArrayResult, ax: Axes | None = None
) -> Figure:
    """Draw the scores, and beside them the paired differences. A user's axes get the scores."""
    if ax is not None:
        with styled_axes(0, ax):
            _draw_curve_scores(ax, curve, label, unit, results)
        return ax.figure
    with styled_figure(3.9) as figure:
        left, right = figure.subplots(1, 2)
        _draw_curve_scores(left, curve, label, unit, results)
        _draw_differences(right, curve, label, unit, results)
        figure.legend(loc="outside lower center", ncols=3)
        return figure


def _draw_points(
    axes: Axes, curve: Curve, heights: Floats, label: str, unit: str, *, named: bool
) -> None:
    """Draw three rows of heights as points with their intervals, and where they level off."""
    values, found = [point.value for point in curve.points], curve.level_off
    middle, low, high = heights
    errors = np.maximum([middle - low, high - middle], 0)
    axes.errorbar(values, middle, errors, fmt="o-", ms=4, capsize=2, color=COLOURS[0])
    _ticks_at(axes, values)
    axes.set_xlabel(label)
    axes.grid(True)
    if unit == "mm":  # Denser to the right, as for the channel count.
        axes.xaxis.set_inverted(True)
    if found and found.verdict in ("levels_off", "falls"):
        shown = "levels off" if found.verdict == "levels_off" else "near the peak"
        text = f"{shown} at {figures(found.value, 5)} {unit}, with its 95 % CI"
        axes.axvspan(found.ci_low, found.ci_high, color=_MARK, alpha=0.08, lw=0)
        axes.axvline(found.value, color=_MARK, lw=1.2, label=text if named else None)


def _draw_curve_scores(
    axes: Axes, curve: Curve, label: str, unit: str, results: ArrayResult
) -> None:
    scale = SCALES[results.metric]
    scores = np.array([list(vars(point.score).values()) for point in curve.points]).T * scale.factor
    _draw_points(axes, curve, scores, label, unit, named=True)
    axes.axhline(scale.factor * results.chance, color="#444", ls=":", lw=1, label="chance")
    lowest = min(scores.min() / scale.factor, results.chance)
    axes.set(ylim=scale.limits(lowest), ylabel=scale.axis, title=_basis(results))


def _draw_differences(
    axes: Axes, curve: Curve, label: str, unit: str, results: ArrayResult
) -> None:
    scale = SCALES[results.metric]
    differences = scale.factor * np.transpose(
        [list(vars(x.difference).values())[:3] if x.difference else [0] * 3 for x in curve.points]
    )
    _draw_points(axes, curve, differences, label, unit, named=False)
    axes.axhline(0, color="#444", lw=0.8)
    if curve.level_off:
        loss = f"a loss of {scale.loss(results.tolerance)}"
        axes.axhline(-scale.factor * results.tolerance, color="#444", ls="--", lw=1, label=loss)
    reference = f"{figures(point_at(curve, curve.reference).value, 5)} {unit}"
    unit_text = f" ({scale.difference_unit.strip()})" * bool(scale.difference_unit)
    axes.set(ylabel=f"Difference{unit_text}", title=f"Paired, against {reference}")


def _by_device(found: NoiseMap) -> Iterator[tuple[str, list[Option], dict[str, str]]]:
    """Yield each front end's name, the counts at which it has a noise, and its style."""
    for at, name in enumerate(dict.fromkeys(str(each.device) for each in found.devices)):
        options = [x for x in found.devices if x.device == name and x.noise_nv_rthz is not None]
        if options:
            style = {
                "color": COLOURS[(at + 1) % len(COLOURS)],
                "marker": MARKERS[at % len(MARKERS)],
            }
            yield shorten(name, 18), options, style


def _draw_device(axes: Axes, options: list[Option], heights: list[float], **style: str) -> None:
    counts, hollow = np.array([x.n_channels for x in options]), [bool(x.problem) for x in options]
    (line,) = axes.plot(counts, heights, lw=1.2, ms=5, zorder=4, **_UNCLIPPED, **style)
    if axes.collections:  # An outline keeps the line clear of filled contours.
        line.set_path_effects([withStroke(linewidth=2.6, foreground="white")])
    look = {"marker": line.get_marker(), "color": line.get_color(), "mfc": "white", "lw": 0}
    axes.plot(counts[hollow], np.array(heights)[hollow], ms=5, zorder=5, **_UNCLIPPED, **look)


def _draw_scores(axes: Axes, found: NoiseMap, scale: Scale) -> object:
    counts = list(dict.fromkeys(cell.n_channels for cell in found.cells))
    levels = list(dict.fromkeys(cell.noise_nv_rthz or 0 for cell in found.cells))
    values = [scale.factor * cell.score.value for cell in found.cells if cell.score]
    scores, margin = np.reshape(values, (len(counts), -1)).T, 0.005 * scale.factor
    steps = MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(scores.min() - margin, scores.max())
    # Interpolated on log axes, since that is how they are drawn.
    x, y = (np.geomspace(each[0], each[-1], 200) for each in (counts, levels))
    rows = [np.interp(np.log(x), np.log(counts), row) for row in scores]
    fine = np.transpose([np.interp(np.log(y), np.log(levels), z) for z in np.transpose(rows)])
    filled = axes.contourf(x, y, fine, steps, cmap="Blues", vmax=1.6 * steps[-1] - 0.6 * steps[0])
    _ticks_at(axes, [*map(float, counts)])
    axes.set_yscale("log")
    axes.clabel(
        axes.contour(x, y, fine, steps, colors="#23415f", linewidths=0.6), fmt="%g", fontsize=8
    )
    return filled


def _draw_powers(axes: Axes, found: NoiseMap) -> None:
    """Draw the lines of equal power, with the two options that are compared on the middle one."""
    asked, (low, high) = found.at_power, axes.get_ylim()
    counts = np.geomspace(found.cells[0].n_channels, found.cells[-1].n_channels, 200)
    for ratio in _POWER_RATIOS:
        power_w = ratio * (asked.power_w or 0)
        noises = np.array([law_noise_nv_rthz(found.law, power_w, count) for count in counts])
        if len(shown := np.flatnonzero((noises > low) & (noises < high))) < 20:
            continue
        label = f"equal power, {law_text(found.law)}" if ratio == 1 else None
        axes.plot(counts, noises, "--", color="#222", lw=1.6 if ratio == 1 else 0.7, label=label)
        at = shown[len(shown) * 3 // 4]
        box = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1}
        axes.text(
            counts[at], noises[at], power_text(power_w), size=8, ha="center", bbox=box, zorder=7
        )
    devices = found.among_devices
    answer = devices if devices and devices.n_wires and devices.many else asked
    pair = [x for x in (answer.many, answer.few) if x and low <= (x.noise_nv_rthz or 0) <= high]
    places = [x.n_channels for x in pair], [x.noise_nv_rthz for x in pair]
    ring = {"ms": 12, "mfc": "none", "mec": _MARK, "mew": 1.8, "zorder": 6, **_UNCLIPPED}
    axes.plot(*places, "o", label="the two that are compared", **ring)


def _label_ends(axes: Axes, labels: list[tuple[float, str, str]]) -> None:
    """Write each (height, text, colour) at the right edge, moved apart where they would touch."""
    low, high = np.log(axes.get_ylim())
    latest = -np.inf
    for height, text, colour in sorted(labels):
        latest = max((np.log(height) - low) / (high - low), latest + _LABEL_GAP)
        axes.text(1.025, latest, text, color=colour, size=8, va="center", transform=axes.transAxes)


def map_figure(found: NoiseMap, results: ArrayResult) -> Figure:
    """Draw contours of equal score with the front ends on them, and their power below."""
    scale, devices = SCALES[results.metric], list(_by_device(found))
    powered = [each for each in devices if all(x.power_w for x in each[1])]
    chosen = found.among_devices.options if found.among_devices else []
    noises = [x.noise_nv_rthz for x in (*found.cells, *found.devices, *chosen) if x.noise_nv_rthz]
    with styled_figure(8.2 if powered else 6) as figure:
        panels = figure.subplots(1 + bool(powered), height_ratios=[2.3, 1][: 1 + bool(powered)])
        axes, *below = np.atleast_1d(panels)
        filled = _draw_scores(axes, found, scale)
        axes.set(xlim=axes.get_xlim(), ylim=(min(noises), max(noises)), xlabel="Channels")
        axes.set(ylabel="Added noise, {:g}-{:g} Hz (nV/√Hz)".format(*results.band_hz))
        log_axis(axes, "y")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        _draw_powers(axes, found)
        ends = []
        for name, options, style in devices:
            heights = [x.noise_nv_rthz or min(noises) for x in options]
            _draw_device(axes, options, heights, label=name, **style)
            cost = f" {power_text(watts)}" if (watts := options[-1].power_w) else ""
            ends.append((heights[-1], name + cost, style["color"]))
        _label_ends(axes, ends)
        for _, options, style in powered:
            _draw_device(below[0], options, [1e3 * (x.power_w or 0) for x in options], **style)
        for lower in below:
            _ticks_at(lower, list(axes.get_xticks()))
            lower.set(xlim=axes.get_xlim(), xlabel="Channels", ylabel="Power of all channels (mW)")
            log_axis(lower, "y")
            lower.grid(True)
        title = f"{scale.axis} on {_basis(results)}; chance is {scale.text(results.chance)}"
        figure.colorbar(filled, ax=axes, location="top", label=title, aspect=45, pad=0.02)
        figure.legend(loc="outside lower center", ncols=3)
        return figure
