"""The report of the cursor task."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bci.core.simulated import data_kind
from bci.core.text import counted
from bci.io.results import Row
from bci.online.cursor.dynamics import CursorSettings
from bci.online.cursor.results import CursorResult, CursorScores, Estimate, SimulatedUser
from bci.report.loop import session_sections, trials_figure
from bci.report.loop_parts import lost_text, milliseconds, stream_text
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import COLOURS, styled_figure
from bci.report.words import accuracy_text, figures, percent
from bci.tasks.scale import CORRELATION

_MAX_DRAWN = 64
DEFINITIONS = Table(
    ["Measure", "Definition"],
    [
        ["Success rate", "Trials whose dwell was completed before the time-out; exact interval"],
        [
            "Chance",
            "The success of the session's own cursor movements, replayed from random moments and "
            "turned by random angles, so that they ignore the target",
        ],
        [
            "Time to target",
            "From the target's onset to the start of the dwell that selected it; median over hits",
        ],
        ["Path efficiency", "The straight line over the path's length; median over hits"],
        [
            "Throughput",
            "Fitts's log₂(1 + distance / diameter) summed over the hits, over the time of all "
            "trials. Dwell counts and rests do not. A miss earns nothing and takes its whole "
            "time-out, so no miss can raise it",
        ],
    ],
    "Intervals are 95 %, and take trials as independent. They hold for this participant and this "
    "calibration.",
)


def estimate_text(estimate: Estimate, digits: int = 2, scale: float = 1, unit: str = "") -> str:
    """Return a value and, if it has one, its interval."""
    if estimate.value is None:
        return "n/a"
    value, low, high = (
        "" if each is None else f"{scale * each:.{digits}f}" for each in vars(estimate).values()
    )
    dash = " to " if low.startswith("-") else "-"
    return value + unit + (f" ({low}{dash}{high})" if low and high else "")


def share_text(estimate: Estimate) -> str:
    """Return a share in per cent, with its interval."""
    return estimate_text(estimate, 0, 100, " %")


def score_cells(scores: CursorScores) -> Row:
    """Return a block's figures as cells of a CSV row."""
    cells: dict[str, object] = {}
    for name, value in vars(scores).items():
        if isinstance(value, Estimate):
            cells |= {name: value.value, f"{name}_low": value.ci_low, f"{name}_high": value.ci_high}
        else:
            cells[name] = value
    return cells


def task_text(cursor: CursorSettings, timeout_s: float) -> str:
    """Return the task's settings as a sentence."""
    return (
        f"Targets are {cursor.targets.replace('_', '-')} in "
        f"{counted(cursor.dimensions, 'dimension')}, with radius {cursor.radius:g} where the "
        f"centre-out distance is 1. The dwell is {cursor.dwell_s:g} s and the time-out "
        f"{timeout_s:g} s. The gain is {cursor.gain:g} a second, and the smoothing "
        f"{cursor.smoothing_s:g} s."
    )


def participant_section(user: SimulatedUser) -> Section:
    """Return the simulated participant's parameters."""
    rows = [
        [f"controller.{name}", ", ".join(map(figures, np.atleast_1d(value))), user.origin]
        for name, value in vars(user.policy).items()
    ]
    about = (
        "A feedback controller after Willett et al. (2019). Its parameters are assumed, not fitted "
        "to people, and it does not learn. Its forward model knows the gain and the smoothing, "
        "and nothing of any added delay."
    )
    return Section("The simulated participant", [about, Table(["Key", "Value", "Origin"], rows)])


def cursor_row(results: CursorResult) -> Row:
    """Return a run as one row."""
    return {
        "simulated": results.simulated,
        "frontend": results.decoding.stream.device,
        "noise_nv_rthz": results.source.noise_nv_rthz if results.source else None,
        "feedback": results.feedback,
        "delay_s": results.delay_s,
        "refit": results.before_refit is not None,
        **score_cells(results.scores),
        "latency_s": results.latency["total"].median_s,
        "withheld_outputs": _n_withheld(results),
        "n_rejected_trials": len(results.rejected_trials),
        "ended_early": results.ended_early,
    }


def _measures(scores: CursorScores) -> dict[str, str]:
    return {
        "Success rate": share_text(scores.success_rate),
        "Chance": percent(scores.chance),
        "Time to target, s": estimate_text(scores.time_to_target_s, 1),
        "Path efficiency": share_text(scores.path_efficiency),
        "Throughput, bit/s": estimate_text(scores.throughput_bits_per_s),
    }


def cursor_table(results: CursorResult) -> Table:
    """Return the run's figures, beside those before any closed-loop calibration."""
    blocks, caption = {"Value": results.scores}, "Brackets hold 95 % intervals."
    if results.before_refit is not None:
        blocks = {"After ReFIT": results.scores, "Before ReFIT": results.before_refit}
        caption += (
            " Before is the closed-loop calibration, which came first and always has feedback. "
            "Practice and drift are part of any difference."
        )
    columns = [{"Trials": str(each.n_trials)} | _measures(each) for each in blocks.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    samples, blank = results.decoding.samples, [""] * (len(blocks) - 1)
    rows.append(["Sample to cursor", milliseconds(results.latency["total"].median_s), *blank])
    rows.append(["Lost", lost_text(samples.lost_samples, samples.lost_values), *blank])
    return Table(["Measure", *blocks], rows, caption)


def cursor_sweep_table(runs: Mapping[str, CursorResult]) -> Table:
    """Return one line for each named run."""
    rows = [[name, *_measures(each.scores).values()] for name, each in runs.items()]
    kinds = sorted({data_kind(each.simulated) for each in runs.values()})
    caption = f"On {' and '.join(kinds)} data. Time and efficiency are medians over the hits."
    return Table(["Run", "Success", "Chance", "Time s", "Efficiency", "bit/s"], rows, caption)


def _n_withheld(results: CursorResult) -> int:
    invalid = results.decoding.counts.invalid_decisions or {}
    return sum(count for reason, count in invalid.items() if reason != "paused")


def _draw_paths(axes: Axes, results: CursorResult, hits: bool) -> None:
    cursor = results.cursor
    reaches = [a.reach for a in results.trials if a.reach and (a.selected is not None) == hits]
    title = f"{'Hits' if hits else 'Timed out'}: {len(reaches)}"
    axes.set_title(title + f", the first {_MAX_DRAWN} drawn" * (len(reaches) > _MAX_DRAWN))
    targets = sorted({a.reach.target for a in results.trials if a.reach})
    limits = (-cursor.extent, cursor.extent)
    for reach in reaches[:_MAX_DRAWN]:
        colour, path = COLOURS[targets.index(reach.target) % len(COLOURS)], np.array(reach.path)
        if cursor.dimensions == 2:
            axes.plot(*path.T, color=colour, lw=0.8, alpha=0.8)
            axes.add_patch(Circle(reach.target, cursor.radius, fill=False, color=colour, lw=1.6))
        else:
            axes.plot(reach.step_s * np.arange(len(path)), path[:, 0], color=colour, lw=0.8)
    if cursor.dimensions == 2:
        axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="x", ylabel="y")
        return
    for at, (x, _) in enumerate(targets if cursor.targets == "centre_out" else []):
        axes.axhspan(x - cursor.radius, x + cursor.radius, color=COLOURS[at], alpha=0.12, lw=0)
    axes.set(xlim=(0, results.timeout_s), ylim=limits, xlabel="Time (s)", ylabel="x")


def _paths_figure(results: CursorResult) -> Figure:
    with styled_figure(4.2 if results.cursor.dimensions == 2 else 3) as figure:
        for axes, hits in zip(figure.subplots(1, 2), (True, False), strict=True):
            _draw_paths(axes, results, hits)
        return figure


def cursor_report(results: CursorResult) -> Report:
    """Return the report of `bci loop task=cursor`."""
    scores, decoding, source = results.scores, results.decoding, results.source
    answer = (
        f"{scores.n_hits} of {scores.n_trials} targets were selected on "
        f"{data_kind(results.simulated)} data: "
        f"{share_text(scores.success_rate)}, where chance is {percent(scores.chance)}. "
        f"Throughput: {estimate_text(scores.throughput_bits_per_s, unit=' bit/s')}."
    )
    conditions = []
    if n_withheld := _n_withheld(results):
        conditions.append(
            f"The cursor held still for {n_withheld} of {decoding.counts.decisions} outputs, "
            "which were not valid."
        )
    if n_cut := results.n_trials_without_signal:
        conditions.append(f"The signal stopped during {counted(n_cut, 'trial')}.")
    if rejected := results.rejected_trials:
        n_hits = scores.n_hits + sum(trial.selected is not None for trial in rejected)
        conditions.append(
            f"The operator rejected {counted(len(rejected), 'finished trial')}; with those, "
            f"{n_hits} of {scores.n_trials + len(rejected)} were selected."
        )
    if results.ended_early:
        conditions.append("The run ended early.")
    setting = (
        f"The signal was {stream_text(decoding.stream)}, on the {results.clock} clock, "
        f"{'with' if results.feedback else 'without'} feedback and with {results.delay_s:g} s of "
        f"added delay. The targets came from seed={results.seed}."
    )
    if source is not None:
        setting += (
            f" Added noise: {source.noise_nv_rthz:g} nV/√Hz"
            f"{', then changed from the page' * bool(source.noise_changes)}."
        )
    times = partial(trials_figure, results.trials, results.timeout_s)
    parts: list[str | Picture | Table] = [
        cursor_table(results),
        Picture(
            "paths", partial(_paths_figure, results), "Each path has the colour of its target."
        ),
        Picture("trials", times, "With the dwell. A miss is drawn at the time-out."),
        task_text(results.cursor, results.timeout_s),
        setting,
    ]
    sections = [Section("Cursor", parts), Section("Definitions", [DEFINITIONS])]
    if results.controller is not None:
        sections.append(participant_section(results.controller))
    sections += session_sections(results, results.trials)
    if (fit := results.calibration) is not None:
        sentence = (
            f"On held-out folds of the last calibration, the output's correlation with the "
            f"inferred intent is {accuracy_text(fit.score, CORRELATION)}. Chance is at most "
            "about zero."
        )
        sections.append(Section("Calibration", [sentence]))
    return Report("Cursor control", answer, data_basis(results.simulated), sections, conditions)
