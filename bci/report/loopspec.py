"""The report of `bci loopspec`."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci.io.results import Row
from bci.online.cursor.results import Estimate, Limit, LoopSpecResult, ThroughputCurve
from bci.report.cursor import (
    DEFINITIONS,
    estimate_text,
    participant_section,
    score_cells,
    share_text,
    task_text,
)
from bci.report.loop_parts import milliseconds
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import COLOURS, MARKERS, styled_figure
from bci.report.words import figures, percent

_UNITS = {"noise_nv_rthz": "nV/√Hz", "delay_s": "s"}
_NOUNS = {"noise_nv_rthz": "noise", "delay_s": "delay"}


def _limit_text(limit: Limit, unit: str = "") -> str:
    if limit.level is None:
        return "none"
    low, high = (None if a is None else figures(a, 2) for a in (limit.ci_low, limit.ci_high))
    bounds = f"{low}-{high}" if low and high else f"over {low}" if low else f"under {high}"
    return f"{figures(limit.level, 2)}{unit} ({bounds})"


def _limit_sentence(subject: str, limit: Limit, unit: str) -> str:
    if limit.level is None:
        return f"{subject}: none, since {limit.reason}."
    return f"{subject}: {_limit_text(limit, f' {unit}')}."


def _curves(results: LoopSpecResult) -> list[tuple[str, str, ThroughputCurve]]:
    return [(each.name, key, getattr(each, key)) for each in results.frontends for key in _UNITS]


def loopspec_rows(results: LoopSpecResult) -> list[Row]:
    """Return one row for each front end and condition."""
    return [
        {"simulated": True, "frontend": name, **dict.fromkeys(_UNITS, 0.0), key: each.level}
        | dict(score_cells(each.scores))
        | {"withheld_share": each.withheld_share}
        for name, key, curve in _curves(results)
        for each in curve.conditions[key == "delay_s" :]
    ]


def spec_table(results: LoopSpecResult) -> Table:
    """Return each front end's throughput with nothing added, and its specs."""
    rows = [
        [
            each.name,
            estimate_text(each.noise_nv_rthz.conditions[0].scores.throughput_bits_per_s),
            _limit_text(each.noise_nv_rthz.spec),
            _limit_text(each.delay_s.spec),
        ]
        for each in results.frontends
    ]
    caption = (
        f"A spec is the added noise or delay that costs {percent(results.tolerance)} of that front "
        "end's own throughput. Brackets hold 95 % intervals."
    )
    return Table(["Front end", "bit/s", "Noise spec, nV/√Hz", "Delay spec, s"], rows, caption)


def _draw_points(
    axes: Axes, levels: Sequence[float], estimates: Sequence[Estimate], **style: object
) -> None:
    values, low, high = np.array([list(vars(each).values()) for each in estimates], float).T
    axes.errorbar(levels, values, [values - low, high - values], ms=4, elinewidth=0.7, **style)


def _draw_throughput(axes: Axes, results: LoopSpecResult, key: str) -> None:
    middle = (len(results.frontends) - 1) / 2
    for at, frontend in enumerate(results.frontends):
        curve, colour = getattr(frontend, key), COLOURS[at % len(COLOURS)]
        levels = np.array([each.level for each in curve.conditions])
        rates = [each.scores.throughput_bits_per_s for each in curve.conditions]
        shifted = levels + 0.012 * (at - middle) * levels[-1]
        style = {"color": colour, "marker": MARKERS[at % len(MARKERS)], "ls": "none"}
        _draw_points(axes, shifted.tolist(), rates, label=frontend.name, **style)
        if curve.fit is not None:
            (height, half, slope), grid = curve.fit, np.linspace(0, levels[-1], 100)
            axes.plot(grid, height / (1 + (grid / half) ** slope), color=colour, lw=1)
    axes.set(xlabel=f"Added {_NOUNS[key]} ({_UNITS[key]})", ylabel="Throughput (bit/s)")
    axes.set_title(f"Closed loop, against {_NOUNS[key]}")


def _draw_shares(axes: Axes, results: LoopSpecResult) -> None:
    offline, fitted = results.offline, [each.noise_nv_rthz for each in results.frontends]
    for at, curve in enumerate(fitted):
        if curve.fit is not None:
            grid, colour = np.linspace(0, curve.conditions[-1].level, 100), COLOURS[at % 8]
            axes.plot(grid, 100 / (1 + (grid / curve.fit[1]) ** curve.fit[2]), color=colour, lw=1)
    values = np.array([each.value for each in offline.correlations], float)
    if values[0] > 0:
        axes.plot(offline.levels_nv_rthz, 100 * values / values[0], "k.-", label="offline")
    axes.axhline(100 * (1 - results.tolerance), color=COLOURS[-1], ls=":", lw=1)
    axes.set(xlabel="Added noise (nV/√Hz)", ylabel="% of that with nothing added")
    axes.set_title("Fitted throughput and offline correlation")


def _curves_figure(results: LoopSpecResult) -> Figure:
    offline = results.offline
    with styled_figure(6.4) as figure:
        (noise, delay), (correlation, shares) = figure.subplots(2, 2)
        _draw_throughput(noise, results, "noise_nv_rthz")
        _draw_throughput(delay, results, "delay_s")
        _draw_points(correlation, offline.levels_nv_rthz, offline.correlations, fmt="k.-")
        correlation.axhline(offline.chance, color=COLOURS[-1], ls="--", lw=1)
        correlation.set(xlabel="Added noise (nV/√Hz)", ylabel="Correlation", title="Offline")
        _draw_shares(shares, results)
        correlation.sharex(noise)
        delay.sharey(noise)
        for axes in (noise, shares):
            axes.set_ylim(bottom=0)
        handles = [*noise.get_legend_handles_labels()[0], *shares.get_legend_handles_labels()[0]]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
        return figure


def _conditions_table(results: LoopSpecResult) -> Table:
    rows = [
        [
            name,
            f"{each.level:g} {_UNITS[key]}" if each.level else "nothing",
            share_text(each.scores.success_rate),
            percent(each.scores.chance),
            estimate_text(each.scores.time_to_target_s, 1),
            estimate_text(each.scores.throughput_bits_per_s),
            f"{100 * each.withheld_share:.1f} %",
        ]
        for name, key, curve in _curves(results)
        for each in curve.conditions[key == "delay_s" :]
    ]
    header = ["Front end", "Added", "Success", "Chance", "Time, s", "bit/s", "Withheld"]
    return Table(header, rows, "Withheld outputs were not valid, and held the cursor still.")


def _frontends_table(results: LoopSpecResult) -> Table:
    rows = [
        [each.name, estimate_text(each.offline_correlation), milliseconds(each.latency_s)]
        for each in results.frontends
    ]
    caption = (
        "With nothing added. The latency is what the front end's model holds back, rounded up to "
        "whole chunks. It is not the real device's, and added delay comes on top of it."
    )
    return Table(["Front end", "Offline correlation", "Sample to cursor"], rows, caption)


def loopspec_report(results: LoopSpecResult) -> Report:
    """Return the report of `bci loopspec`."""
    first, offline, loss = results.frontends[0], results.offline, percent(results.tolerance)
    answer = " ".join(
        _limit_sentence(f"Closed-loop {_NOUNS[key]} spec", getattr(first, key).spec, unit)
        for key, unit in _UNITS.items()
    )
    n_trials, unit = first.delay_s.conditions[0].scores.n_trials, _UNITS["noise_nv_rthz"]
    conditions = [
        f"For {loss} less throughput through {first.name}, with 95 % intervals, from {n_trials} "
        "trials a level by one simulated participant.",
        _limit_sentence(
            f"Offline, for {loss} less correlation ({offline.kept_correlation:g})",
            offline.same_loss,
            unit,
        ),
        _limit_sentence(f"Offline, for {offline.tolerance:g} less correlation", offline.spec, unit),
    ]
    caption = (
        "Lines are fitted sigmoids, and points are set apart sideways. The dashed line is chance, "
        "and the dotted one the loss that a spec allows."
    )
    reasons = [
        _limit_sentence(f"{name}, {_NOUNS[key]} spec", curve.spec, "")
        for name, key, curve in _curves(results)
        if curve.spec.level is None
    ]
    method = [
        "Every condition is a session of the cursor task on the virtual clock, with the same "
        "participant, targets and random streams. Noise is added at the electrodes, and the "
        "decoder is calibrated again at each level. Delay is added between decoder and cursor.",
        "A sigmoid in the logarithm of the level is fitted to the throughputs, and the spec is "
        "read from it. Its slope is at least 2 for noise, which adds in power, and 1 for delay. "
        "The spec's interval resamples the trials, the same "
        "ones at every level. It also covers a fit with a shallower slope, but neither other "
        "calibrations, other participants nor errors of their model.",
        f"The offline curve is the noise sweep of {offline.duration_s:.0f} s in which the same "
        "participant watched the cursor move itself, with the inferred intent as the target. "
        "Correlation and throughput are different measures, so equal shares of them need not "
        "matter equally.",
        task_text(results.cursor, results.timeout_s),
    ]
    picture = Picture("curves", partial(_curves_figure, results), caption)
    sections = [
        Section("Specs", [spec_table(results), picture, *reasons, _frontends_table(results)]),
        Section("Every condition", [_conditions_table(results)]),
        Section("Method", [*method, DEFINITIONS]),
        participant_section(results.controller),
    ]
    return Report("Closed-loop spec", answer, data_basis(True), sections, conditions)
