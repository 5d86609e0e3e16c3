"""The reports of `bci train` and `bci loop`."""

from collections.abc import Mapping
from typing import Any

from bci.report.loop_parts import (
    Results,
    account_table,
    latency_table,
    lost_words,
    milliseconds,
    stream_words,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import COLOURS, confusion_png, png, styled_figure
from bci.report.words import accuracy_text, figures, percent


def _kind(results: Results) -> str:
    return "simulated" if results["simulated"] else "recorded"


def _windows_sentence(scores: Results) -> str:
    return (
        f"Single windows are decoded with a balanced accuracy of {accuracy_text(scores)} on "
        f"held-out trials of {_kind(scores)} data; chance is {percent(scores['chance'])}."
    )


def _windows_parts(scores: Results) -> list[str | Picture | Table]:
    caption = (
        f"Per cent of each true class: {scores['n_windows']} windows from {scores['n_trials']} "
        f"trials in {scores['n_folds']} folds. A trial's windows stay in one fold, and the 95 % "
        "interval counts trials, not windows. Those at a movement's edges are left out."
    )
    picture = confusion_png({"Windows": scores["confusion"]}, scores["classes"])
    dropped = ", ".join(f"{name} ({why})" for name, why in scores["dropped_channels"].items())
    return [Picture("confusion", picture, caption), f"Dropped channels: {dropped or 'none'}."]


def train_report(results: Results) -> Report:
    """Return the report of `bci train`."""
    model = (
        f"It takes {results['n_channels']} channels at {results['rate_hz']:g} Hz, and was trained "
        f"through {results['device']}. Every {results['step_s']:g} s it decodes the last "
        f"{results['window_s']:g} s as one of: {', '.join(results['classes'])}."
    )
    sections = [
        Section("The model", [model, *results["notes"]]),
        Section("Held-out windows", _windows_parts(results)),
    ]
    return Report(
        "Training", _windows_sentence(results), data_basis(results["simulated"]), sections
    )


def loop_row(results: Results) -> dict[str, Any]:
    """Return a run as one row."""
    hits, false = results["hit_rate"], results["false_commands"]
    return {
        "simulated": results["simulated"],
        "frontend": results["decoding"]["device"],
        "noise_nv_rthz": (results["source"] or {}).get("noise_nv_rthz"),
        **{key: results[key] for key in ("feedback", "delay_s", "n_trials", "chance")},
        "hit_rate": hits["accuracy"],
        "ci_low": hits["ci_low"],
        "ci_high": hits["ci_high"],
        "time_to_select_s": results["time_to_select"]["median_s"],
        "false_commands_per_min": false["per_min"],
        "itr_bits_per_min": results["itr_bits_per_min"],
        "latency_s": results["latency"]["total"]["median_s"],
        **{key: results["decoding"][key] for key in ("lost_samples", "lost_values")},
        **{key: results[key] for key in ("n_trials_without_signal", "ended_early")},
    }


def summary_table(results: Results) -> Table:
    """Return the run's figures."""
    select, false = results["time_to_select"], results["false_commands"]
    time = rate = "n/a"
    if select["median_s"] is not None:
        time = "{median_s:.2f} s (quartiles {q25_s:.2f}-{q75_s:.2f})".format(**select)
    if false["per_min"] is not None:
        rate = "{per_min:.1f} ({ci_low:.1f}-{ci_high:.1f}): {count} in {rest_s:.0f} s".format(
            **false
        )
    rows = [
        ["Hit rate", f"{accuracy_text(results['hit_rate'])}; chance {percent(results['chance'])}"],
        ["Hits, wrong, timed out", "{n_hits}, {n_wrong}, {n_timeouts}".format(**results)],
        ["Time to select", time],
        ["False commands a minute at rest", rate],
        ["Information transfer rate", f"{figures(results['itr_bits_per_min'])} bit/min"],
        *([f"Latency, {a}", milliseconds(b["median_s"])] for a, b in results["latency"].items()),
        ["Lost", lost_words(results["decoding"])],
    ]
    caption = "Brackets hold 95 % intervals. Times are medians; time to select is over the hits."
    return Table(["Measure", "Value"], rows, caption)


def sweep_table(runs: Mapping[str, Results]) -> Table:
    """Return one line for each named run."""
    rows = [
        [
            name,
            accuracy_text(each["hit_rate"]),
            percent(each["chance"]),
            figures(each["time_to_select"]["median_s"]),
            figures(each["false_commands"]["per_min"], 2),
            figures(each["itr_bits_per_min"]),
        ]
        for name, each in runs.items()
    ]
    kinds = " and ".join(sorted({_kind(each) for each in runs.values()}))
    caption = f"On {kinds} data. Time is the median to select, and False is a minute at rest."
    return Table(["Run", "Hits", "Chance", "Time s", "False", "bit/min"], rows, caption)


def _trials_png(results: Results) -> bytes:
    trials, timeout_s = results["trials"], results["timeout_s"]
    styles = {"hit": (COLOURS[0], "o"), "wrong": (COLOURS[1], "X"), "timed out": (COLOURS[7], "^")}
    with styled_figure(2.8) as figure:
        axes = figure.add_subplot(xlabel="Trial", ylabel="Time to select (s)")
        for outcome, (colour, marker) in styles.items():
            points = [
                (number, trial["select_s"] or timeout_s)
                for number, trial in enumerate(trials, 1)
                if _outcome(trial) == outcome
            ]
            if points:
                axes.scatter(*zip(*points, strict=True), color=colour, marker=marker, label=outcome)
        axes.set_ylim(0, 1.1 * max(timeout_s, *(a["select_s"] or 0 for a in trials)))
        axes.locator_params("x", integer=True)
        axes.grid(axis="y")
        axes.set_axisbelow(True)
        figure.legend(loc="outside right upper")
        return png(figure)


def _outcome(trial: Results) -> str:
    if trial["selected"] is None:
        return "timed out"
    return "hit" if trial["selected"] == trial["cue"] else "wrong"


def loop_report(results: Results) -> Report:
    """Return the report of `bci loop`."""
    decoding, source = results["decoding"], results["source"]
    answer = (
        f"{results['n_hits']} of {results['n_trials']} cues were hit on {_kind(results)} data: "
        f"{accuracy_text(results['hit_rate'])}, where chance is at most "
        f"{percent(results['chance'])}."
    )
    if n_late := decoding["stale_decisions"] + decoding["skipped_decisions"]:
        answer += f" {n_late} decisions came too late to give a command."
    if n_incomplete := decoding["incomplete_decisions"]:
        answer += f" {n_incomplete} decisions had too little signal to give a command."
    if n_cut := results["n_trials_without_signal"]:
        answer += f" The signal stopped during {n_cut} of the trials, which count like the others."
    if results["ended_early"]:
        answer += " The run ended early."
    setting = [
        f"The signal was {stream_words(decoding)}, on the {results['clock']} clock, "
        f"{'with' if results['feedback'] else 'without'} feedback."
    ]
    if source is not None:
        setting.append(
            f"The participant is simulated, with assumed behaviour, and retried "
            f"{source['participant']['retries']} times. Added noise: {source['noise_nv_rthz']:g} "
            f"nV/√Hz{', then changed from the page' * bool(source['noise_changes'])}."
        )
    caveats = ["On the virtual clock, computing and transport take no time."]
    caveats *= results["clock"] == "virtual"
    if source is not None and decoding["device"] != "ideal":
        caveats.append(
            "Acquisition includes what the front end's model holds back, above all to convert the "
            "simulated cortex's rate. It is not the latency of the real device."
        )
    picture = Picture("trials", _trials_png(results), "A miss by time-out is drawn at the limit.")
    sections = [
        Section("Selection", [summary_table(results), picture, *setting]),
        Section(
            "Latency",
            [latency_table(results["latency"], True), *caveats],
        ),
        Section("Samples and decisions", [account_table(decoding)]),
    ]
    if scores := results["calibration"]:
        sections.append(
            Section("Calibration", [_windows_sentence(scores), *_windows_parts(scores)])
        )
    return Report("Closed loop", answer, data_basis(results["simulated"]), sections)
