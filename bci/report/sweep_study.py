"""Several sweeps side by side, as `-m` and the studies run them."""

from collections.abc import Mapping, Sequence
from functools import partial

from bci.io.results import Row
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.sweep import sweep_rows
from bci.report.sweep_answer import spec_text, sweep_answer, sweep_conditions
from bci.report.sweep_plots import curve_figure
from bci.report.words import accuracy_text
from bci.sweep.results import SweepResult


def study_table(runs: Mapping[str, SweepResult]) -> Table:
    """Return each named run's clean accuracy and spec."""
    rows = [
        [
            name,
            accuracy_text(run.clean.score, run.scale),
            run.scale.text(run.chance),
            spec_text(run.spec, run),
        ]
        for name, run in runs.items()
    ]
    return Table(["Run", "Clean (95 %)", "Chance", "Spec (95 %)"], rows)


def study_rows(runs: Mapping[str, SweepResult]) -> list[Row]:
    """Return the lines of every run's `results.csv`, each under its run's name."""
    return [{"run": name, **row} for name, run in runs.items() for row in sweep_rows(run)]


def study_report(
    runs: Mapping[str, SweepResult], problem: str | None, warnings: Mapping[str, Sequence[str]]
) -> Report:
    """Return the table, then every run's answer, warnings and curve."""
    sections = [Section("Specs", [study_table(runs), *([problem] if problem else [])])]
    for number, (name, run) in enumerate(runs.items()):
        curve = Picture(
            f"curve_{number}", partial(curve_figure, run), "Its own folder holds the full report."
        )
        warned = [f"Warning: {each}" for each in warnings[name]]
        sections.append(Section(name, [sweep_answer(run), *sweep_conditions(run), *warned, curve]))
    basis = " ".join(dict.fromkeys(data_basis(run.simulated) for run in runs.values()))
    return Report("Sweeps", f"Sweeps that finished: {len(runs)}.", basis, sections)
