"""The leaderboard and the curves of a benchmark."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci.benchmarking.results import Cell, Curves, DataSetResult
from bci.core.simulated import data_kind
from bci.report.benchmark_words import cell_name
from bci.report.plots import COLOURS, MARKERS, styled_axes, styled_figure
from bci.report.words import shorten
from bci.tasks.metric import Score


def _accuracy_label(dataset: DataSetResult) -> str:
    return f"{dataset.scale.axis}, {data_kind(dataset.simulated)} data"


def _style(dataset: DataSetResult, cell: Cell) -> dict[str, str]:
    """Give each decoder one colour and marker throughout."""
    k = list(dict.fromkeys(each.decoder for each in dataset.cells)).index(cell.decoder)
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _shown(dataset: DataSetResult, scores: Sequence[Score]) -> np.ndarray:
    """Return three rows: the values, and the two ends of their intervals."""
    return dataset.scale.factor * np.array([astuple(each) for each in scores]).T


def _limits(dataset: DataSetResult) -> tuple[float, float]:
    lows = [min([cell.score.ci_low, *cell.null_accuracies]) for cell in dataset.cells]
    return dataset.scale.limits(min(lows))


def leaderboard_figure(dataset: DataSetResult, ax: Axes | None = None) -> Figure:
    """Draw each cell's accuracy and interval, beside what permuted labels reach."""
    cells, factor = dataset.cells, dataset.scale.factor
    null = "permuted labels" if dataset.times_s is None else "shifted targets"
    with styled_axes(_leaderboard_height_in(dataset), ax, "upper right", ncols=2) as axes:
        for row, cell in enumerate(cells):
            mean, low, high = _shown(dataset, [cell.score])[:, 0]
            if dataset.permutations:
                left, right = factor * np.quantile(cell.null_accuracies, [0.025, 0.975])
                label = None if row else f"{null}, middle 95 %"
                axes.barh(row, right - left, 0.6, left, color="#dfe3ea", label=label)
            axes.errorbar(mean, row, xerr=[[mean - low], [high - mean]], **_style(dataset, cell))
        if dataset.chance is not None:
            axes.axvline(factor * dataset.chance, color="#444", lw=1, ls=":", label="chance")
        axes.set_yticks(range(len(cells)), [shorten(cell_name(cell), 48) for cell in cells])
        axes.set(
            xlim=_limits(dataset), ylim=(len(cells) - 0.4, -0.6), xlabel=_accuracy_label(dataset)
        )
        axes.grid(axis="x")
        axes.set_axisbelow(True)
        return axes.figure


def leaderboards_figure(datasets: Sequence[DataSetResult]) -> Figure:
    """Draw the data sets' leaderboards one below another."""
    heights_in, entries = list(map(_leaderboard_height_in, datasets)), dict[str, object]()
    with styled_figure(sum(heights_in)) as figure:
        panels = figure.subplots(len(datasets), height_ratios=heights_in, squeeze=False)
        for (axes,), dataset in zip(panels, datasets, strict=True):
            leaderboard_figure(dataset, axes)
            axes.set_title(shorten(dataset.name, 60))
            if legend := axes.get_legend():  # Inside a panel it would hide an interval.
                legend.remove()
                handles, labels = axes.get_legend_handles_labels()
                entries |= zip(labels, handles, strict=True)
        if entries:
            figure.legend(entries.values(), entries, loc="outside lower right", ncols=3)
        return figure


def _leaderboard_height_in(dataset: DataSetResult) -> float:
    return 1.2 + 0.3 * len(dataset.cells)


def curves_figure(dataset: DataSetResult, cells: Sequence[Cell], names: Sequence[str]) -> Figure:
    """Draw a panel for each named curve, with a line and its band for each cell."""
    with styled_figure(3.7) as figure:
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        lines = {}
        for axes, name in zip(panels, names, strict=True):
            drawn = [
                (cell, points) for cell in cells if (points := curve_points(cell.curves, name))
            ]
            for cell, points in drawn:
                places, scores = zip(*points, strict=True)
                mean, low, high = _shown(dataset, scores)
                style = _style(dataset, cell)
                axes.fill_between(places, low, high, color=style["color"], alpha=0.07, lw=0)
                (lines[shorten(cell_name(cell), 40)],) = axes.plot(
                    places, mean, ms=4, lw=1.3, **style
                )
            if dataset.chance is not None:
                at = dataset.scale.factor * dataset.chance
                lines["chance"] = axes.axhline(at, color="#444", lw=1, ls=":")
            if name == "electrodes":
                counts = sorted({count for _, points in drawn for count, _ in points})
                # The last count may lie too near a power of two for both to be written.
                counts = [n for n in counts if n == counts[-1] or 1.3 * n < counts[-1]]
                axes.set_xscale("log")
                axes.set_xticks(counts, map(str, counts))
                axes.minorticks_off()
            axes.set(xlabel=_axis_label(dataset, name, drawn[0][0].curves), ylim=_limits(dataset))
            axes.grid(axis="y")
        panels[0].set_ylabel(_accuracy_label(dataset))
        n_columns = min(len(lines), 90 // (max(map(len, lines)) + 5))
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=n_columns)
        return figure


def curve_points(curves: Curves, name: str) -> list[tuple[float, Score]]:
    if name == "trials":
        return [(x.n_training, x.score) for x in curves.trials or ()]
    if name == "electrodes":
        return [(x.n_electrodes, x.score) for x in curves.electrodes or ()]
    return [(x.n_columns if x.time_s is None else x.time_s, x.score) for x in curves.time or ()]


def _axis_label(dataset: DataSetResult, name: str, curves: Curves) -> str:
    if name != "time":
        return f"Training {dataset.unit}" if name == "trials" else "Electrodes"
    if curves.time and curves.time[0].time_s is None:
        return "Columns used"
    return "Decision time after the cue (s)" if dataset.task else "Last column used (s)"
