"""The figures of a design search."""

from dataclasses import replace

from matplotlib.figure import Figure

from bci.core.simulated import data_kind
from bci.design.results import Design, DesignResult
from bci.report.plots import COLOURS, log_axis, styled_figure
from bci.tasks.scale import SCALES

_POWER_AXIS = "Power of all sites (mW)"
_WANTED_COLOUR = "#B00020"
_MAX_TOLERANCES = 4


def front_designs(results: DesignResult) -> list[Design]:
    """Return the front, cheapest first."""
    return sorted((d.design for d in results.designs if d.on_front), key=lambda d: d.power_w)


def named_designs(results: DesignResult) -> list[tuple[str, Design]]:
    """Return the chosen design and the paper's, where there are such."""
    chosen = [("chosen", results.chosen.design)] if results.chosen else []
    reference = results.reference
    return [*chosen, (reference.label, reference.design)] if reference else chosen


def front_figure(results: DesignResult) -> Figure:
    """Draw every design's score against its power."""
    scale, front = SCALES[results.metric], front_designs(results)

    def place(designs: list[Design]) -> tuple[list[float], list[float]]:
        return [1e3 * d.power_w for d in designs], [scale.factor * d.score.value for d in designs]

    # The best design stays the best at any higher power, so the line runs on to the right.
    evaluated = [each.design for each in results.designs]
    shown = [*evaluated, *dict(named_designs(results)).values()]
    best = [*front, replace(front[-1], power_w=max(d.power_w for d in shown))]
    with styled_figure(4.2) as figure:
        axes = figure.add_subplot()
        low = [scale.factor * d.score.ci_low for d in best]
        high = [scale.factor * d.score.ci_high for d in best]
        band = {"color": COLOURS[0], "alpha": 0.12, "lw": 0, "step": "post"}
        axes.fill_between(place(best)[0], low, high, label="95 % interval", **band)
        axes.step(*place(best), color=COLOURS[0], where="post", label="front")
        for checked, label in ((True, "evaluated"), (False, "flagged or unchecked")):
            if designs := [d for d in evaluated if checked != bool(d.unchecked)]:
                face = "#666" if checked else "none"
                axes.scatter(*place(designs), 16, facecolors=face, edgecolors="#666", label=label)
        for label, design in named_designs(results):
            marker, colour = ("*", COLOURS[1]) if label == "chosen" else ("D", COLOURS[2])
            size = 220 if label == "chosen" else 60
            axes.scatter(*place([design]), size, colour, marker=marker, label=label, zorder=4)
        for label, value, style in (
            ("clean", results.clean.value, {"color": "#444", "ls": "--"}),
            ("wanted", results.wanted_accuracy, {"color": _WANTED_COLOUR}),
            ("chance", results.chance, {"color": "#444", "ls": ":"}),
        ):
            axes.axhline(scale.factor * value, lw=1, label=label, **style)
        axes.set(xlabel=_POWER_AXIS, ylabel=f"{scale.axis}, in the search", title=_title(results))
        axes.set(ylim=scale.limits(min(results.chance, *(d.score.value for d in shown))))
        log_axis(axes, "x")
        axes.grid(True)
        figure.legend(loc="outside right center")
        return figure


def loss_figure(results: DesignResult, tolerance: float) -> Figure:
    """Draw each design's estimated loss and its margin, and the held-out test of the choice."""
    scale = SCALES[results.metric]
    chosen, reference = results.chosen, results.reference
    groups = [("evaluated", "#666", "o", [each.design for each in results.designs])]
    groups += [(reference.label, COLOURS[2], "D", [reference.design])] if reference else []
    groups += [("chosen", COLOURS[1], "*", [chosen.design])] if chosen else []
    with styled_figure(4.2) as figure:
        axes, late = figure.subplots(1, 2, sharey=True, width_ratios=(6, 1))
        tops, bottoms = [tolerance], [0.0]
        for label, colour, marker, designs in groups:
            found = [(1e3 * d.power_w, d.forecast) for d in designs if d.forecast]
            mw, losses = [x for x, _ in found], [scale.factor * each.loss for _, each in found]
            bounds = [scale.factor * each.bound for _, each in found]
            axes.vlines(mw, losses, bounds, colour, lw=0.8 if marker == "o" else 2)
            axes.scatter(mw, bounds, 50, colour, marker="_")
            size = {"o": 16, "D": 50, "*": 220}[marker]
            axes.scatter(mw, losses, size, colour, marker=marker, label=label, zorder=3)
            tops.append(min(each.bound for _, each in found))
            bottoms.append(min(each.loss for _, each in found))
        if chosen and (test := chosen.held_out.noninferiority):
            low, loss, high = (scale.factor * x for x in (test.loss_low, test.loss, test.loss_high))
            late.vlines(0, low, high, COLOURS[1], lw=2)
            late.scatter([0, 0], [low, high], 80, COLOURS[1], marker="_")
            late.scatter(0, loss, 220, COLOURS[1], marker="*")
            late.set(xlabel=test.verdict)
            tops.append(test.loss_high)
            bottoms.append(test.loss_low)
        late.set(xticks=[], title="held out")
        axes.axhline(scale.factor * tolerance, lw=1, color=_WANTED_COLOUR, label="tolerance")
        late.axhline(scale.factor * tolerance, lw=1, color=_WANTED_COLOUR)
        # Designs that lose far more would flatten the ones that matter.
        highest = max(d.design.forecast.bound for d in results.designs if d.design.forecast)
        top, bottom = max(*tops, min(highest, _MAX_TOLERANCES * tolerance)), min(bottoms)
        pad = 0.08 * (top - bottom) or 0.01
        against = "the clean signal" if results.paired else "a perfect score"
        unit = scale.difference_unit.strip() or scale.noun
        axes.set(xlabel=_POWER_AXIS, ylabel=f"Loss against {against} ({unit})")
        axes.set(ylim=(scale.factor * (bottom - pad), scale.factor * (top + pad)))
        axes.set(title=_title(results))
        log_axis(axes, "x")
        axes.grid(True)
        figure.legend(loc="outside right center")
        return figure


def _title(results: DesignResult) -> str:
    return f"{results.name}, {data_kind(results.simulated)} data"
