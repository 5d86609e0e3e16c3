"""The report of a benchmark, made from its results alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bci.benchmarking.results import (
    BenchmarkResult,
    Cell,
    Comparison,
    DataSetResult,
    Failure,
    Ranking,
)
from bci.core.arrays import Floats
from bci.core.json import to_json
from bci.core.simulated import data_kind
from bci.io.results import Row
from bci.report import words
from bci.report.benchmark_words import (
    METHODS,
    against_best,
    benchmark_answer,
    cell_name,
    chance_text,
    dataset_answer,
    split_text,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.words import accuracy_text, p_text
from bci.tasks.scale import SCALES

Part = str | Picture | Table

_MAX_DRAWN = 8
_MAX_MAPS = 3
_MAX_TRACED = 3
_N_NAMED_ELECTRODES = 6

_CURVE_CAPTIONS = {
    "trials": "Training sets are thinned at random, keeping the share of any classes.",
    "electrodes": "The electrodes that tell most of the labels are chosen in each training fold; "
    "the reference and the alignment still use them all, which favours small counts.",
    "time": "Each point in time uses no later column. Trials of a recording are then cut at the "
    "cue, not aligned, and the smoothing's look-ahead counts as time.",
}
_ELECTRODE_WORDS = {
    "accuracy": (
        "Class separation (%)",
        "Where the classes differ: the share of each electrode's variance between classes",
        "the probability that the true class loses on test trials",
    ),
    "correlation": (
        "Variance explained (%)",
        "Where the targets show: the share of each electrode's variance that one explains",
        "the R² that the test examples lose, in per cent of the targets' variance,",
    ),
}


def benchmark_rows(results: BenchmarkResult) -> list[Row]:
    """Return the lines of `results.csv`: one a cell."""
    scores = list(dict.fromkeys(dataset.metric for dataset in results.datasets))
    beside = ["r_squared"] * ("correlation" in scores)
    columns = "frontend", "decoder", *scores, "ci_low", "ci_high", *beside, "p_value", "p_adjusted"
    return [
        {
            "data": dataset.name,
            **dict(zip(columns, map(to_json(cell, dataset.metric).get, columns), strict=True)),
            "against_best": against_best(dataset, cell) if isinstance(cell, Cell) else None,
            "chance": dataset.chance,
            "simulated": dataset.simulated,
            "split": dataset.split,
            "n_groups": dataset.n_groups,
            "fit_s": cell.cost.fit_s if isinstance(cell, Cell) else None,
            "predict_s": cell.cost.predict_s if isinstance(cell, Cell) else None,
            "error": cell.error if isinstance(cell, Failure) else None,
        }
        for dataset in results.datasets
        for cell in (*dataset.cells, *dataset.failures)
    ]


def summary_table(results: BenchmarkResult) -> Table:
    """Return every cell for the terminal, failed ones included."""
    rows: list[list[str]] = []
    header = _score_header(results.datasets)
    for dataset in results.datasets:
        if len(results.datasets) > 1:
            kind = data_kind(dataset.simulated)
            rows += [[""] * len(header)] if rows else []
            rows.append([f"{dataset.name}:", f"chance {chance_text(dataset)}", kind, ""])
        rows += [_scores(dataset, cell) for cell in dataset.cells]
        rows += [[cell_name(each), "failed", "", each.error] for each in dataset.failures]
    return Table(header, rows)


def benchmark_report(results: BenchmarkResult, *, figures: bool = True) -> Report:
    """Return the whole report, or without `figures` its tables alone."""
    datasets, sections = results.datasets, []
    if results.incomplete:
        sections.append(Section("Missing jobs", [results.incomplete]))
    if results.overall:
        sections.append(Section("Across data sets", _overall(results.overall, len(datasets))))
    for number, dataset in enumerate(datasets, 1):
        prefix, suffix = (f"{dataset.name}: ", f"_{number}") if len(datasets) > 1 else ("", "")
        for title, parts in _sections(dataset, figures, suffix):
            if prefix and title == "leaderboard":
                parts.insert(0, dataset_answer(dataset))
            if parts:
                sections.append(Section(prefix + title if prefix else title.capitalize(), parts))
    cells = [cell for dataset in datasets for cell in dataset.cells]
    cached = f"{sum(cell.cached for cell in cells)} of {len(cells)} cells came from the cache."
    method = dict.fromkeys(text for dataset in datasets for text in METHODS[dataset.metric])
    sections.append(Section("Method", [*method, cached]))
    basis = data_basis(results.simulated)
    if len(kinds := sorted({data_kind(each.simulated) for each in datasets}, reverse=True)) > 1:
        basis = f"Some data sets are {' and some '.join(kinds)}; each says which."
    return Report("Decoder benchmark", benchmark_answer(results), basis, sections)


def _score_header(datasets: Sequence[DataSetResult]) -> list[str]:
    score = " or ".join(dict.fromkeys(dataset.metric for dataset in datasets)).capitalize()
    return ["Decoder", f"{score} (95 %)", "p vs chance", "Against the best"]


def _scores(dataset: DataSetResult, cell: Cell) -> list[str]:
    accuracy = accuracy_text(cell.score, dataset.scale)
    return [cell_name(cell), accuracy, p_text(cell.p_adjusted), against_best(dataset, cell)]


def _sections(
    dataset: DataSetResult, figures: bool, suffix: str
) -> Iterator[tuple[str, list[Part]]]:
    cells = dataset.cells
    notes = [f"{cell_name(cell)}: {note}" for cell in cells for note in cell.notes]
    notes += dict.fromkeys(f"{x.frontend}: {text}" for x in cells for text in x.warnings)
    failures = [[cell_name(each), each.error] for each in dataset.failures]
    leaderboard: list[Part] = [_leaderboard(dataset), split_text(dataset)] if cells else []
    if cells and figures:
        from bci.report.benchmark_plots import leaderboard_figure

        caption = f"Each cell's {dataset.metric} with its 95 % interval."
        leaderboard.insert(
            0, Picture(f"leaderboard{suffix}", partial(leaderboard_figure, dataset), caption)
        )
    yield "leaderboard", leaderboard
    yield "failed cells", [Table(["Decoder", "What went wrong"], failures)] if failures else []
    yield "which can be told apart", _pairs(dataset)
    if cells and figures:
        # Each decoder is drawn once, on its best front end.
        best: dict[str, Cell] = {}
        for cell in cells:
            best.setdefault(cell.decoder, cell)
        drawn = list(best.values())[:_MAX_DRAWN]
        yield f"what {dataset.metric} depends on", _curves(dataset, drawn, suffix)
        yield "confusions", _confusions(dataset, drawn, suffix)
        yield "decoded traces", _traces(dataset, drawn, suffix)
        yield "electrodes that matter", _electrodes(dataset, drawn, suffix)
    yield "tuning", _tuning(cells)
    yield "notes", [*dataset.notes, *notes]


def _leaderboard(dataset: DataSetResult) -> Table:
    rows = [
        [*_scores(dataset, cell), *_milliseconds(cell.cost.fit_s, cell.cost.predict_s)]
        for cell in dataset.cells
    ]
    count = dataset.permutations
    floor = f" p is corrected, and {count} permutations put its floor at {p_text(1 / (count + 1))}."
    return Table(
        [*_score_header([dataset]), "Fit (ms)", "Predict (ms)"],
        rows,
        f"Chance is {chance_text(dataset)}.{floor if count else ''} The best is the best "
        "decoder on the same front end. Costs are processor time, without the features: one "
        "fold's fit with its tuning, and one example's prediction.",
    )


def _milliseconds(*times_s: float) -> list[str]:
    return [words.figures(1e3 * time_s, 2) for time_s in times_s]


def _pairs(dataset: DataSetResult) -> list[Part]:
    number = partial(dataset.scale.number, more=1)
    rows = [
        [
            cell_name(each.first),
            cell_name(each.second),
            f"{number(each.difference)} ({number(each.ci_low)} to {number(each.ci_high)})",
            *_tested(each),
        ]
        for each in dataset.comparisons
    ]
    ahead = f"{dataset.scale.difference_unit} ahead (95 %)".strip().capitalize()
    header = ["First", "Second", ahead, "p", "Corrected p", "Verdict"]
    caption = (
        "Every pair that differs in the decoder alone or the front end alone, on the same "
        f"{dataset.unit}. The intervals are not corrected."
    )
    return [Table(header, rows, caption)] if rows else []


def _tested(each: Comparison) -> list[str]:
    verdict = "differ" if each.told_apart else "cannot be told apart"
    return [p_text(each.p_value), p_text(each.p_adjusted), verdict]


def _overall(overall: Ranking, n_datasets: int) -> list[Part]:
    scale = SCALES[overall.metric]
    ranks = [[cell_name(cell), f"{cell.mean_rank:.2f}"] for cell in overall.cells]
    pairs = [
        [cell_name(x.first), cell_name(x.second), scale.number(x.difference, 1), *_tested(x)]
        for x in overall.comparisons
    ]
    return [
        Table(["Decoder", "Mean rank"], ranks, f"Over {n_datasets} data sets; 1 is best."),
        Table(
            [
                "First",
                "Second",
                f"Mean{scale.difference_unit} ahead",
                "p",
                "Corrected p",
                "Verdict",
            ],
            pairs,
            "Wilcoxon's signed-rank test with Holm's correction. It takes the data sets as "
            "independent, as patients are, and needs at least six to tell any pair apart.",
        ),
    ]


def _curves(dataset: DataSetResult, cells: Sequence[Cell], suffix: str) -> list[Part]:
    from bci.report.benchmark_plots import curve_points, curves_figure

    names = [name for name in _CURVE_CAPTIONS if any(curve_points(x.curves, name) for x in cells)]
    caption = " ".join(["Bands are 95 % intervals.", *(_CURVE_CAPTIONS[name] for name in names)])
    return (
        [Picture(f"curves{suffix}", partial(curves_figure, dataset, cells, names), caption)]
        if names
        else []
    )


def _confusions(dataset: DataSetResult, cells: Sequence[Cell], suffix: str) -> list[Part]:
    from bci.report.plots import confusion_figure

    matrices = {_title(x): counts for x in cells if (counts := x.breakdown.confusion) is not None}
    if not matrices:
        return []
    draw = partial(confusion_figure, matrices, dataset.classes)
    return [Picture(f"confusions{suffix}", draw, "Per cent of each true class.")]


def _traces(dataset: DataSetResult, cells: Sequence[Cell], suffix: str) -> list[Part]:
    from bci.report.traces import targets_table, traces_picture

    if dataset.times_s is None:
        return []
    decoded = {cell_name(cell): cell.predicted for cell in cells[:_MAX_TRACED]}
    return [
        traces_picture(
            f"traces{suffix}", dataset.times_s, dataset.labels, decoded, dataset.classes
        ),
        targets_table({cell_name(cell): cell.breakdown for cell in dataset.cells}),
    ]


def _title(cell: Cell) -> str:
    return cell_name(cell).replace(" through ", "\n").replace(" (", "\n(")


def _electrodes(dataset: DataSetResult, cells: Sequence[Cell], suffix: str) -> list[Part]:
    from bci.report.plots import electrode_map_figure

    cells = [cell for cell in cells if cell.importance is not None]
    if not cells:
        return []
    where, names = (dataset.positions_mm, dataset.channel_names), dataset.channel_names
    shares = 100 * np.array(cells[0].separation, float)
    losses = [100 * np.array(cell.importance, float) for cell in cells]
    maps = dict(zip(map(_title, cells[:_MAX_MAPS]), losses, strict=False))

    def leading(values: Floats) -> str:
        order = np.argsort(-values, kind="stable")[:_N_NAMED_ELECTRODES]
        found = [f"{names[k]} ({words.figures(values[k], 2)})" for k in order if values[k] > 0]
        return ", ".join(found) or "none"

    name, separation, importance = _ELECTRODE_WORDS[dataset.metric]
    rows = [[name, leading(shares)]]
    rows += [[cell_name(cell), leading(loss)] for cell, loss in zip(cells, losses, strict=True)]
    unplaced = " Positions are unknown, so channels are in order." * (dataset.positions_mm is None)
    return [
        Picture(
            f"separation{suffix}",
            partial(electrode_map_figure, {"": shares}, *where, "% of variance", signed=False),
            f"{separation}, in the leader's features. A cross is an unused channel.{unplaced}",
        ),
        Picture(
            f"importance{suffix}",
            partial(electrode_map_figure, maps, *where, "points lost"),
            f"What each decoder leans on: {importance} when one electrode is swapped for another "
            "example's. Electrodes that repeat each other each count for little, and one that "
            "only cancels noise may count for much.",
        ),
        Table(["By", "Leading electrodes"], rows),
    ]


def _tuning(cells: Sequence[Cell]) -> list[Part]:
    rows = []
    for cell in cells:
        choices = [", ".join(f"{k}={v}" for k, v in chosen.items()) for chosen in cell.tuned]
        rows += [[cell_name(cell), text, str(n)] for text, n in Counter(choices).most_common()]
    caption = "Chosen on inner folds of each training set; a tie goes to the first listed."
    return [Table(["Decoder", "Values", "Folds"], rows, caption)] if rows else []
