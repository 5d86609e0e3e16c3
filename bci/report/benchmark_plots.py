"""The leaderboard and the curves of a benchmark."""

from collections.abc import Sequence

import numpy as np

from bci.report.benchmark_words import Results, cell_name
from bci.report.plots import COLOURS, MARKERS, png, styled_figure


def _accuracy_label(board: Results) -> str:
    return f"Balanced accuracy (%), {'simulated' if board['simulated'] else 'recorded'} data"


def _label(cell: Results, most: int) -> str:
    """Shorten a name in its middle, since merged cells differ at the end."""
    name = cell_name(cell)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-most // 2 + 1 :]}"


def _style(board: Results, cell: Results) -> dict[str, str]:
    """Give each decoder one colour and marker throughout."""
    k = list(dict.fromkeys(each["decoder"] for each in board["cells"])).index(cell["decoder"])
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _percents(points: Sequence[Results]) -> list[np.ndarray]:
    keys = ("accuracy", "ci_low", "ci_high")
    return [100 * np.array([point[key] for point in points]) for key in keys]


def leaderboard_png(board: Results) -> bytes:
    """Draw each cell's accuracy and interval, beside what permuted labels reach."""
    cells = board["cells"]
    with styled_figure(1.2 + 0.3 * len(cells)) as figure:
        axes = figure.add_subplot()
        for row, (cell, mean, low, high) in enumerate(zip(cells, *_percents(cells), strict=True)):
            if cell["null_accuracies"]:
                left, right = 100 * np.quantile(cell["null_accuracies"], [0.025, 0.975])
                label = None if row else "permuted labels, middle 95 %"
                axes.barh(row, right - left, 0.6, left, color="#dfe3ea", label=label)
            axes.errorbar(mean, row, xerr=[[mean - low], [high - mean]], **_style(board, cell))
        axes.axvline(100 * board["chance"], color="#444", lw=1, ls=":", label="chance")
        axes.set_yticks(range(len(cells)), [_label(cell, 48) for cell in cells])
        axes.set(xlim=(0, 101), ylim=(len(cells) - 0.4, -0.6), xlabel=_accuracy_label(board))
        axes.grid(axis="x")
        axes.set_axisbelow(True)
        figure.legend(loc="outside upper right", ncols=2)
        return png(figure)


def curves_png(board: Results, cells: Sequence[Results], names: Sequence[str]) -> bytes:
    """Draw a panel for each named curve, with a line and its band for each cell."""
    with styled_figure(3.7) as figure:
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        lines = {}
        for axes, name in zip(panels, names, strict=True):
            drawn = [(cell, points) for cell in cells if (points := cell["curves"].get(name))]
            key, label = _axis(board, name, drawn[0][1][0])
            for cell, points in drawn:
                places, (mean, low, high) = [point[key] for point in points], _percents(points)
                style = _style(board, cell)
                axes.fill_between(places, low, high, color=style["color"], alpha=0.07, lw=0)
                (lines[_label(cell, 40)],) = axes.plot(places, mean, ms=4, lw=1.3, **style)
            lines["chance"] = axes.axhline(100 * board["chance"], color="#444", lw=1, ls=":")
            if name == "electrodes":
                counts = sorted({point[key] for _, points in drawn for point in points})
                # The last count may lie too near a power of two for both to be written.
                counts = [n for n in counts if n == counts[-1] or 1.3 * n < counts[-1]]
                axes.set_xscale("log")
                axes.set_xticks(counts, map(str, counts))
                axes.minorticks_off()
            axes.set(xlabel=label, ylim=(0, 102))
            axes.grid(axis="y")
        panels[0].set_ylabel(_accuracy_label(board))
        n_columns = min(len(lines), 90 // (max(map(len, lines)) + 5))
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=n_columns)
        return png(figure)


def _axis(board: Results, name: str, point: Results) -> tuple[str, str]:
    if name == "trials":
        return "n_training", f"Training {board['unit']}"
    if name == "electrodes":
        return "n_electrodes", "Electrodes"
    if point["time_s"] is None:
        return "n_columns", "Columns used"
    return "time_s", "Decision time after the cue (s)" if board["task"] else "Last column used (s)"
