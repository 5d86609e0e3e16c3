"""Decoded traces over the true ones, and the figures of each target."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from bci.core.arrays import Floats
from bci.report.page import Picture, Table
from bci.report.plots import COLOURS, styled_figure
from bci.report.words import accuracy_text, shorten
from bci.tasks.metric import Breakdown
from bci.tasks.scale import CORRELATION

_MAX_TARGETS = 8
_MAX_EXAMPLES = 600


def traces_picture(
    name: str, times_s: Floats, true: Floats, decoded: Mapping[str, Floats], targets: Sequence[str]
) -> Picture:
    """Return a panel a target, over the first examples. Traces are (n_examples, n_targets)."""
    shown, times_s = targets[:_MAX_TARGETS], times_s[:_MAX_EXAMPLES]
    caption = (
        f"{times_s[0]:.0f} to {times_s[-1]:.0f} s, in each target's own unit. Every decoded "
        "value comes from a decoder that did not train on it."
    )
    if len(shown) < len(targets):
        caption += f" The first {len(shown)} of {len(targets)} targets are drawn."
    return Picture(name, partial(_traces_figure, times_s, true, decoded, shown), caption)


def _traces_figure(
    times_s: Floats, true: Floats, decoded: Mapping[str, Floats], shown: Sequence[str]
) -> Figure:
    # A line across left-out examples would pass for data.
    steps_s = np.diff(times_s)
    gaps = 1 + np.flatnonzero(steps_s > 1.5 * np.median(steps_s))

    def broken(values: Floats) -> Floats:
        return np.insert(np.asarray(values[: len(times_s)], float), gaps, np.nan)

    with styled_figure(1.5 + 1.05 * len(shown)) as figure:
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for k, (axes, target) in enumerate(zip(panels, shown, strict=True)):
            axes.plot(broken(times_s), broken(true[:, k]), color="#b4b9c2", lw=2.6, label="true")
            for number, (label, values) in enumerate(decoded.items()):
                style = {"color": COLOURS[number % len(COLOURS)], "zorder": 3 - number / 100}
                axes.plot(broken(times_s), broken(values[:, k]), lw=0.9, label=label, **style)
            axes.set_ylabel(shorten(target, 14))
            axes.margins(x=0.005)
        panels[-1].set_xlabel("Time (s)")
        figure.legend(handles=panels[0].lines[:], loc="outside upper center", ncols=4)
        return figure


def targets_table(breakdowns: Mapping[str, Breakdown]) -> Table:
    """Return r and R² of every target, under each named condition."""
    rows = [
        [name, each.name, accuracy_text(each.score, CORRELATION), f"{each.r_squared:.2f}"]
        for name, breakdown in breakdowns.items()
        for each in breakdown.targets or ()
    ]
    caption = (
        "R² is the share of the target's variance that the trace explains. Unlike r it also "
        "counts errors of offset and gain, and is negative where the mean would do better."
    )
    return Table(["", "Target", "Correlation (95 %)", "R²"], rows, caption)
