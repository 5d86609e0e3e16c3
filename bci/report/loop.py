"""The reports of `bci train` and `bci loop`."""

from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.figure import Figure

from bci.core.simulated import data_kind
from bci.core.text import counted
from bci.io.results import Row
from bci.online.cursor.results import CursorResult
from bci.online.results import LoopResult, Run, TrainResult, Trial, WindowScores
from bci.report.loop_parts import (
    action_sections,
    decision_parts,
    latency_table,
    lost_text,
    milliseconds,
    n_artefacts,
    stream_text,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import COLOURS, confusion_figure, styled_figure
from bci.report.words import accuracy_text, figures, percent


def _kind(results: WindowScores | LoopResult) -> str:
    return data_kind(results.simulated)


def _windows_sentence(scores: WindowScores) -> str:
    return (
        f"Single windows are decoded with a balanced accuracy of {accuracy_text(scores.score)} on "
        f"held-out trials of {_kind(scores)} data; chance is {percent(scores.chance)}."
    )


def _windows_parts(scores: WindowScores) -> list[str | Picture | Table]:
    caption = (
        f"Per cent of each true class: {scores.n_windows} windows from {scores.n_trials} "
        f"trials in {scores.n_folds} folds. A trial's windows stay in one fold, and the 95 % "
        "interval counts trials, not windows. Those at a movement's edges are left out."
    )
    picture = partial(confusion_figure, {"Windows": scores.confusion}, scores.classes)
    dropped = ", ".join(f"{name} ({why})" for name, why in scores.dropped_channels.items())
    return [Picture("confusion", picture, caption), f"Dropped channels: {dropped or 'none'}."]


def model_sentence(results: TrainResult) -> str:
    """Return what a model takes, up to where its outputs are named."""
    return (
        f"It takes {results.n_channels} channels at {results.rate_hz:g} Hz, and was trained "
        f"through {results.device}. Every {results.step_s:g} s it decodes the last "
        f"{results.window_s:g} s"
    )


def train_report(results: TrainResult) -> Report:
    """Return the report of `bci train`."""
    scores = results.scores
    model = f"{model_sentence(results)} as one of: {', '.join(scores.classes)}."
    sections = [
        Section("The model", [model, *results.notes]),
        Section("Held-out windows", _windows_parts(scores)),
    ]
    return Report("Training", _windows_sentence(scores), data_basis(scores.simulated), sections)


def loop_row(results: LoopResult) -> Row:
    """Return a run as one row."""
    task, samples = results.task, results.decoding.samples
    return {
        "simulated": results.simulated,
        "frontend": results.decoding.stream.device,
        "noise_nv_rthz": results.source.noise_nv_rthz if results.source else None,
        "feedback": results.feedback,
        "delay_s": results.delay_s,
        "n_trials": task.n_trials,
        "chance": task.chance,
        "hit_rate": task.hit_rate.value,
        "ci_low": task.hit_rate.ci_low,
        "ci_high": task.hit_rate.ci_high,
        "time_to_select_s": task.time_to_select.median_s,
        "false_commands_per_min": task.false_commands.per_min,
        "itr_bits_per_min": task.itr_bits_per_min,
        "latency_s": results.latency["total"].median_s,
        "lost_samples": samples.lost_samples,
        "lost_values": samples.lost_values,
        "n_trials_without_signal": results.n_trials_without_signal,
        "artefact_decisions": n_artefacts(results.decoding.counts),
        "n_rejected_trials": len(results.rejected_trials or ()),
        "ended_early": results.ended_early,
    }


def summary_table(results: LoopResult) -> Table:
    """Return the run's figures."""
    task, samples = results.task, results.decoding.samples
    select, false = task.time_to_select, task.false_commands
    time = rate = "n/a"
    if select.median_s is not None:
        time = f"{select.median_s:.2f} s (quartiles {select.q25_s:.2f}-{select.q75_s:.2f})"
    if false.per_min is not None:
        interval = f"{false.ci_low:.1f}-{false.ci_high:.1f}"
        rate = f"{false.per_min:.1f} ({interval}): {false.count} in {false.rest_s:.0f} s"
    rows = [
        ["Hit rate", f"{accuracy_text(task.hit_rate)}; chance {percent(task.chance)}"],
        ["Hits, wrong, timed out", f"{task.n_hits}, {task.n_wrong}, {task.n_timeouts}"],
        ["Time to select", time],
        ["False commands a minute at rest", rate],
        ["Information transfer rate", f"{figures(task.itr_bits_per_min)} bit/min"],
        *([f"Latency, {a}", milliseconds(b.median_s)] for a, b in results.latency.items()),
        ["Lost", lost_text(samples.lost_samples, samples.lost_values)],
    ]
    caption = "Brackets hold 95 % intervals. Times are medians; time to select is over the hits."
    return Table(["Measure", "Value"], rows, caption)


def sweep_table(runs: Mapping[str, LoopResult]) -> Table:
    """Return one line for each named run."""
    rows = [
        [
            name,
            accuracy_text(each.task.hit_rate),
            percent(each.task.chance),
            figures(each.task.time_to_select.median_s),
            figures(each.task.false_commands.per_min, 2),
            figures(each.task.itr_bits_per_min),
        ]
        for name, each in runs.items()
    ]
    kinds = " and ".join(sorted({_kind(each) for each in runs.values()}))
    caption = f"On {kinds} data. Time is the median to select, and False is a minute at rest."
    return Table(["Run", "Hits", "Chance", "Time s", "False", "bit/min"], rows, caption)


def trials_figure(trials: Sequence[Trial], timeout_s: float) -> Figure:
    """Draw each trial's time to select."""
    styles = {"hit": (COLOURS[0], "o"), "wrong": (COLOURS[1], "X"), "timed out": (COLOURS[7], "^")}
    with styled_figure(2.8) as figure:
        axes = figure.add_subplot(xlabel="Trial", ylabel="Time to select (s)")
        for outcome, (colour, marker) in styles.items():
            points = [
                (number, trial.select_s or timeout_s)
                for number, trial in enumerate(trials, 1)
                if _outcome(trial) == outcome
            ]
            if points:
                axes.scatter(*zip(*points, strict=True), color=colour, marker=marker, label=outcome)
        axes.set_ylim(0, 1.1 * max(timeout_s, *(a.select_s or 0 for a in trials)))
        axes.locator_params("x", integer=True)
        axes.grid(axis="y")
        axes.set_axisbelow(True)
        figure.legend(loc="outside right upper")
        return figure


def _outcome(trial: Trial) -> str:
    if trial.selected is None:
        return "timed out"
    return "hit" if trial.selected == trial.cue else "wrong"


def _runs_table(trials: Sequence[Trial], runs: Sequence[Run]) -> Table:
    rows = [
        [
            str(run.number),
            run.began,
            str(sum(trial.run == run.number for trial in trials)),
            run.recording or "none",
            run.ended,
        ]
        for run in runs
    ]
    caption = (
        "Scores and counts cover all runs, and latency the last. A decoder that was killed is "
        "counted up to its last second."
    )
    return Table(["Run", "Began", "Trials", "Recording", "Ended"], rows, caption)


def session_sections(results: LoopResult | CursorResult, trials: Sequence[Trial]) -> list[Section]:
    """Return what every task reports: latency, counts, the operator's actions and the runs."""
    decoding, source = results.decoding, results.source
    caveats = ["On the virtual clock, computing and transport take no time."]
    caveats *= results.clock == "virtual"
    if source is not None and decoding.stream.device != "ideal":
        caveats.append(
            "Acquisition includes what the front end's model holds back, above all to convert the "
            "simulated cortex's rate. It is not the latency of the real device."
        )
    sections = [
        Section("Latency", [latency_table(results.latency, explained=True), *caveats]),
        Section("Samples and decisions", decision_parts(decoding)),
        *action_sections(results.actions),
    ]
    if results.runs and len(results.runs) > 1:
        sections.append(Section("Runs", [_runs_table(trials, results.runs)]))
    return sections


def loop_report(results: LoopResult) -> Report:
    """Return the report of `bci loop`."""
    task, decoding, source = results.task, results.decoding, results.source
    answer = (
        f"{task.n_hits} of {task.n_trials} cues were hit on {_kind(results)} data: "
        f"{accuracy_text(task.hit_rate)}, where chance is at most {percent(task.chance)}."
    )
    if n_late := decoding.counts.stale_decisions + decoding.counts.skipped_decisions:
        answer += f" {n_late} decisions came too late to give a command."
    if n_incomplete := decoding.counts.incomplete_decisions:
        answer += f" {n_incomplete} decisions had too little signal to give a command."
    if n_spoilt := n_artefacts(decoding.counts):
        share = f"{figures(100 * n_spoilt / decoding.counts.decisions, 2)} %"
        answer += f" {n_spoilt} decisions ({share}) had artefacts, and could give no command."
    if n_cut := results.n_trials_without_signal:
        answer += f" The signal stopped during {counted(n_cut, 'trial')}."
    if rejected := results.rejected_trials:
        n_hits = task.n_hits + sum(trial.selected == trial.cue for trial in rejected)
        answer += (
            f" The operator rejected {counted(len(rejected), 'finished trial')}; with those, "
            f"{n_hits} of {task.n_trials + len(rejected)} were hit."
        )
    if results.ended_early:
        answer += " The run ended early."
    setting = [
        f"The signal was {stream_text(decoding.stream)}, on the {results.clock} clock, "
        f"{'with' if results.feedback else 'without'} feedback."
        + f" The order of the cues came from seed={results.seed}."
        * (results.seed is not None)
    ]
    if source is not None and source.participant is not None:
        setting.append(
            f"The participant is simulated, with assumed behaviour, and retried "
            f"{source.participant.retries} times. Added noise: {source.noise_nv_rthz:g} "
            f"nV/√Hz{', then changed from the page' * bool(source.noise_changes)}."
        )
    times = partial(trials_figure, task.trials, results.timeout_s)
    picture = Picture("trials", times, "A miss by time-out is drawn at the limit.")
    sections = [
        Section("Selection", [summary_table(results), picture, *setting]),
        *session_sections(results, task.trials),
    ]
    if scores := results.calibration:
        sections.append(
            Section("Calibration", [_windows_sentence(scores), *_windows_parts(scores)])
        )
    return Report("Closed loop", answer, data_basis(results.simulated), sections)
