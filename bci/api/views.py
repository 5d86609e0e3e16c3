"""Each kind of result's tables and figures, taken from its report and its `results.csv`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bci.api.result import Rows, View
from bci.array.results import ArrayResult
from bci.benchmarking.results import BenchmarkResult, DataSetResult
from bci.core.datasheet import Characterization
from bci.core.json import to_json
from bci.core.simulated import data_kind
from bci.io.results import Row
from bci.maps.run import CorticalMap
from bci.report.array import array_report, array_rows
from bci.report.benchmark import benchmark_report, benchmark_rows
from bci.report.benchmark_plots import leaderboards_figure
from bci.report.datasheet import datasheet_report, datasheet_rows
from bci.report.datasheet_noise import budget_rows
from bci.report.map import map_report, ripple_rows
from bci.report.map_tables import map_rows
from bci.report.page import Picture
from bci.report.sweep import sweep_report, sweep_rows
from bci.sweep.results import SweepResult

# In `results.csv` a spec shares the columns of a level. Alone it has the keys of `results.json`.
_SPEC_COLUMNS = {
    "spec": "level",
    "spec_ci_low": "level_ci_low",
    "spec_ci_high": "level_ci_high",
    "spec_nv_rthz": "noise_nv_rthz",
    "spec_uv_rms": "uv_rms",
    "spec_over_background": "over_background",
}
_PAIR_COLUMNS = ("first_frontend", "first_decoder", "second_frontend", "second_decoder")
_TEST_COLUMNS = ("difference", "ci_low", "ci_high", "p_value", "p_adjusted", "told_apart")
_RIPPLE_COLUMNS = ("channel", "onset_s", "duration_s", "frequency_hz", "peak_uv", "simulated")


def _mark(simulated: bool) -> str:
    return f"{data_kind(simulated).capitalize()} data" if simulated else ""


def _marked(rows: Iterable[Row], simulated: bool) -> list[Row]:
    return [{**row, "simulated": simulated} for row in rows]


def _split(rows: Sequence[Row], column: str) -> dict[str, Rows]:
    """Return a table for each value of the column."""
    names = dict.fromkeys(str(row[column]) for row in rows)
    return {name: Rows([row for row in rows if row[column] == name]) for name in names}


def sweep_view(results: SweepResult) -> View:
    """Return the tables and figures of a sweep."""
    report, rows = sweep_report(results), sweep_rows(results)
    tracks = results.clean.breakdown.r_squared is not None
    score = [results.metric, "ci_low", "ci_high", *["r_squared"] * tracks]

    def table(kind: str, *own: str) -> Rows:
        columns = [*own, "stressor", "train_clean", "chance", "simulated"]
        chosen = (row for row in rows if row["kind"] == kind)
        return Rows([{x: row[_SPEC_COLUMNS.get(x, x)] for x in columns} for row in chosen], columns)

    verdict = ["meets_spec", "verdict", "n_trials_to_settle"]
    if made := any(each.yield_ for each in results.frontends):
        verdict += ["yield_share", "yield_ci_low", "yield_ci_high"]
    tables = {
        "levels": table("level", "level", "unit", "noise_nv_rthz", *score, "sd_over_draws"),
        "clean": table("clean", *score),
        "spec": table("spec", *_SPEC_COLUMNS, "unit"),
        "frontends": table("frontend", "name", "noise_nv_rthz", *score, *verdict),
        "decoders": table("decoder", "name", *score[:3], *_SPEC_COLUMNS, "unit"),
    }
    if tracks:
        tables["targets"] = table("target", "name", *score)
    if made:
        tables["copies"] = table("copy", "name", "seed", *score[:3], "kept")
    return View(report, tables | {"all": Rows(rows)}, report.pictures, _mark(results.simulated))


def benchmark_view(results: BenchmarkResult) -> View:
    """Return the tables and figures of a benchmark."""
    report, datasets = benchmark_report(results), results.datasets
    cells, pictures = Rows(benchmark_rows(results)), report.pictures
    tables = {
        "cells": cells,
        "folds": Rows([row for each in datasets for row in _fold_rows(each)]),
        "comparisons": Rows(
            [row for each in datasets for row in _comparison_rows(each)],
            ["data", *_PAIR_COLUMNS, *_TEST_COLUMNS, "simulated"],
        ),
        "all": cells,
    }
    if len(datasets) > 1 and (scored := [each for each in datasets if each.cells]):
        pictures.insert(0, Picture("leaderboard", partial(leaderboards_figure, scored), ""))
    mixed = len({data_kind(each.simulated) for each in datasets}) > 1
    mark = "Some data sets are simulated" if mixed else _mark(results.simulated)
    failed = {f"{x.decoder} failed: {x.error}": None for each in datasets for x in each.failures}
    return View(replace(report, conditions=list(failed)), tables, pictures, mark)


def _fold_rows(dataset: DataSetResult) -> list[Row]:
    rows = (
        {"data": dataset.name, **vars(cell.name), "fold": number, dataset.metric: score}
        for cell in dataset.cells
        for number, score in enumerate(cell.fold_accuracies)
    )
    return _marked((row | {"chance": dataset.chance} for row in rows), dataset.simulated)


def _comparison_rows(dataset: DataSetResult) -> list[Row]:
    rows = []
    for each in dataset.comparisons:
        names = *vars(each.first.name).values(), *vars(each.second.name).values()
        pair = dict(zip(_PAIR_COLUMNS, names, strict=True))
        rows.append({"data": dataset.name, **pair, **{x: getattr(each, x) for x in _TEST_COLUMNS}})
    return _marked(rows, dataset.simulated)


def array_view(results: ArrayResult) -> View:
    """Return the tables and figures of a study of the array."""
    report, rows = array_report(results), array_rows(results)
    tables = {"all": Rows(rows), **_split(rows, "study")}
    return View(report, tables, report.pictures, _mark(results.simulated))


def map_view(found: CorticalMap) -> View:
    """Return the tables and figures of a map."""
    report, rows, simulated = map_report(found), map_rows(found.summary), found.summary.simulated
    ripples = Rows(_marked(ripple_rows(found), simulated), _RIPPLE_COLUMNS)
    tables = _split(rows, "activity") | {"ripples": ripples, "all": Rows(rows)}
    return View(replace(report, title="Map"), tables, report.pictures, _mark(simulated))


def datasheet_view(results: Characterization) -> View:
    """Return the tables and figures of a measured datasheet."""
    report, rows, budget = datasheet_report(results), datasheet_rows(results), budget_rows(results)
    response, noise, linearity = results.response, results.noise, results.linearity
    tables = {
        "figures": rows[: len(rows) - len(budget)],
        "noise_budget": budget,
        "response": _by_column(
            frequency_hz=response.frequencies_hz,
            relative_gain_db=response.gain_db,
            phase_deg=response.phase_deg,
        ),
        "noise": _by_column(
            frequency_hz=noise.frequencies_hz,
            referred_nv_rthz=noise.referred_nv_rthz,
            output_nv_rthz=noise.output_nv_rthz,
        ),
        "linearity": _by_column(
            peak_v=linearity.peaks_v, thd_db=linearity.thd_db, sndr_db=linearity.sndr_db
        ),
        "parameters": to_json(results.parameters),
        "all": rows,
    }
    marked = {key: Rows(_marked(x, results.simulated)) for key, x in tables.items() if x}
    pictures = sorted(report.pictures, key=lambda each: each.name != "noise_budget")
    conditions = [*report.conditions, *(f"Warning: {flag}" for flag in results.flags)]
    return View(replace(report, conditions=conditions), marked, pictures, "Simulated device")


def _by_column(**columns: Iterable[float]) -> list[Mapping[str, float]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


STORED: Mapping[str, tuple[type, Callable[[Any], View]]] = {
    "sweep": (SweepResult, sweep_view),
    "benchmark": (BenchmarkResult, benchmark_view),
    "array": (ArrayResult, array_view),
    "characterize": (Characterization, datasheet_view),
}
"""By command, the class that its `results.json` holds, and that class's view."""
