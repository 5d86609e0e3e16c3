"""The report of a benchmark, made from its results alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bci.report import words
from bci.report.benchmark_words import (
    METHOD,
    Results,
    benchmark_answer,
    board_answer,
    cell_name,
    p_text,
    split_text,
    standing,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.words import accuracy_text, percent

Part = str | Picture | Table

_SCORE_HEADER = ["Decoder", "Accuracy (95 %)", "p vs chance", "Against the best"]
_MAX_DRAWN = 8
_MAX_MAPS = 3
_N_NAMED_ELECTRODES = 6

_CURVE_CAPTIONS = {
    "trials": "Training sets are thinned at random, class by class.",
    "electrodes": "The electrodes that best separate the classes are chosen in each training fold; "
    "the reference and the alignment still use them all, which favours small counts.",
    "time": "Each point in time uses no later column. Trials of a recording are then cut at the "
    "cue, not aligned, and the smoothing's look-ahead counts as time.",
}


def benchmark_rows(results: Results) -> list[dict[str, Any]]:
    """Return the lines of `results.csv`: one a cell."""
    columns = ("frontend", "decoder", "accuracy", "ci_low", "ci_high", "p_value", "p_adjusted")
    return [
        {
            "data": board["name"],
            **{column: cell.get(column) for column in columns},
            "against_best": None if "error" in cell else standing(board, cell),
            **{column: board[column] for column in ("chance", "simulated", "split", "n_groups")},
            **cell.get("cost", {"fit_s": None, "predict_s": None}),
            "error": cell.get("error"),
        }
        for board in results["datasets"]
        for cell in (*board["cells"], *board["failures"])
    ]


def summary_table(results: Results) -> Table:
    """Return every cell for the terminal, failed ones included."""
    rows: list[list[str]] = []
    for board in results["datasets"]:
        if len(results["datasets"]) > 1:
            kind = "simulated" if board["simulated"] else "recorded"
            rows += [[""] * len(_SCORE_HEADER)] if rows else []
            rows.append([f"{board['name']}:", f"chance {percent(board['chance'])}", kind, ""])
        rows += [_scores(board, cell) for cell in board["cells"]]
        rows += [[cell_name(each), "failed", "", each["error"]] for each in board["failures"]]
    return Table(_SCORE_HEADER, rows)


def benchmark_report(results: Results, *, figures: bool = True) -> Report:
    """Return the whole report, or without `figures` its tables alone."""
    boards, sections = results["datasets"], []
    if results.get("incomplete"):
        sections.append(Section("Missing jobs", [results["incomplete"]]))
    if results["overall"]:
        sections.append(Section("Across data sets", _overall(results["overall"], boards)))
    for number, board in enumerate(boards, 1):
        prefix, suffix = (f"{board['name']}: ", f"_{number}") if len(boards) > 1 else ("", "")
        for title, parts in _board(board, figures, suffix):
            if prefix and title == "leaderboard":
                parts.insert(0, board_answer(board))
            if parts:
                sections.append(Section(prefix + title if prefix else title.capitalize(), parts))
    cells = [cell for board in boards for cell in board["cells"]]
    cached = f"{sum(cell['cached'] for cell in cells)} of {len(cells)} cells came from the cache."
    sections.append(Section("Method", [*METHOD, cached]))
    basis = data_basis(results["simulated"])
    if len({board["simulated"] for board in boards}) > 1:
        basis = "Some data sets are simulated and some recorded; each says which."
    return Report("Decoder benchmark", benchmark_answer(results), basis, sections)


def _scores(board: Results, cell: Results) -> list[str]:
    return [cell_name(cell), accuracy_text(cell), p_text(cell["p_adjusted"]), standing(board, cell)]


def _board(board: Results, figures: bool, suffix: str) -> Iterator[tuple[str, list[Part]]]:
    cells = board["cells"]
    notes = [f"{cell_name(cell)}: {note}" for cell in cells for note in cell["notes"]]
    notes += dict.fromkeys(f"{x['frontend']}: {text}" for x in cells for text in x["warnings"])
    failures = [[cell_name(each), each["error"]] for each in board["failures"]]
    leaderboard: list[Part] = [_leaderboard(board), split_text(board)] if cells else []
    if cells and figures:
        from bci.report.benchmark_plots import leaderboard_png

        caption = "Each cell's accuracy with its 95 % interval."
        leaderboard.insert(0, Picture(f"leaderboard{suffix}", leaderboard_png(board), caption))
    yield "leaderboard", leaderboard
    yield "failed cells", [Table(["Decoder", "What went wrong"], failures)] if failures else []
    yield "which can be told apart", _pairs(board)
    if cells and figures:
        # Each decoder is drawn once, on its best front end.
        drawn = list({cell["decoder"]: cell for cell in reversed(cells)}.values())
        drawn = sorted(drawn, key=cells.index)[:_MAX_DRAWN]
        yield "what accuracy depends on", _curves(board, drawn, suffix)
        yield "confusions", [_confusions(board, drawn, suffix)]
        yield "electrodes that matter", _electrodes(board, drawn, suffix)
    yield "tuning", _tuning(cells)
    yield "notes", [*board["notes"], *notes]


def _leaderboard(board: Results) -> Table:
    rows = [
        [*_scores(board, cell), *(_milliseconds(cell["cost"][x]) for x in ("fit_s", "predict_s"))]
        for cell in board["cells"]
    ]
    count = board["permutations"]
    floor = f" p is corrected, and {count} permutations put its floor at {p_text(1 / (count + 1))}."
    return Table(
        [*_SCORE_HEADER, "Fit (ms)", "Predict (ms)"],
        rows,
        f"Chance is {percent(board['chance'])}.{floor if count else ''} The best is the best "
        "decoder on the same front end. Costs are processor time, without the features: one "
        "fold's fit with its tuning, and one trial's prediction.",
    )


def _milliseconds(seconds: float) -> str:
    return words.figures(1e3 * seconds, 2)


def _pairs(board: Results) -> list[Part]:
    rows = [
        [
            cell_name(each["first"]),
            cell_name(each["second"]),
            f"{100 * each['difference']:.1f} ({100 * each['ci_low']:.1f} to "
            f"{100 * each['ci_high']:.1f})",
            *_tested(each),
        ]
        for each in board["comparisons"]
    ]
    header = ["First", "Second", "Points ahead (95 %)", "p", "Corrected p", "Verdict"]
    caption = (
        "Every pair that differs in the decoder alone or the front end alone, on the same "
        f"{board['unit']}. The intervals are not corrected."
    )
    return [Table(header, rows, caption)] if rows else []


def _tested(each: Results) -> list[str]:
    verdict = "differ" if each["told_apart"] else "cannot be told apart"
    return [p_text(each["p_value"]), p_text(each["p_adjusted"]), verdict]


def _overall(overall: Results, boards: Sequence[Results]) -> list[Part]:
    ranks = [[cell_name(cell), f"{cell['mean_rank']:.2f}"] for cell in overall["cells"]]
    pairs = [
        [cell_name(x["first"]), cell_name(x["second"]), f"{100 * x['difference']:.1f}", *_tested(x)]
        for x in overall["comparisons"]
    ]
    return [
        Table(["Decoder", "Mean rank"], ranks, f"Over {len(boards)} data sets; 1 is best."),
        Table(
            ["First", "Second", "Mean points ahead", "p", "Corrected p", "Verdict"],
            pairs,
            "Wilcoxon's signed-rank test with Holm's correction. It takes the data sets as "
            "independent, as patients are, and needs at least six to tell any pair apart.",
        ),
    ]


def _curves(board: Results, cells: Sequence[Results], suffix: str) -> list[Part]:
    from bci.report.benchmark_plots import curves_png

    names = [name for name in _CURVE_CAPTIONS if any(cell["curves"].get(name) for cell in cells)]
    caption = " ".join(["Bands are 95 % intervals.", *(_CURVE_CAPTIONS[name] for name in names)])
    return [Picture(f"curves{suffix}", curves_png(board, cells, names), caption)] if names else []


def _confusions(board: Results, cells: Sequence[Results], suffix: str) -> Picture:
    from bci.report.plots import confusion_png

    png = confusion_png({_title(cell): cell["confusion"] for cell in cells}, board["classes"])
    return Picture(f"confusions{suffix}", png, "Per cent of each true class.")


def _title(cell: Results) -> str:
    return cell_name(cell).replace(" through ", "\n").replace(" (", "\n(")


def _electrodes(board: Results, cells: Sequence[Results], suffix: str) -> list[Part]:
    from bci.report.plots import electrode_map_png

    cells = [cell for cell in cells if cell["importance"] is not None]
    if not cells:
        return []
    where, names = (board["positions_mm"], board["channel_names"]), board["channel_names"]
    shares = 100 * np.array(cells[0]["separation"], float)
    losses = [100 * np.array(cell["importance"], float) for cell in cells]
    maps = dict(zip(map(_title, cells[:_MAX_MAPS]), losses, strict=False))

    def leading(values: Any) -> str:
        order = np.argsort(-values, kind="stable")[:_N_NAMED_ELECTRODES]
        found = [f"{names[k]} ({words.figures(values[k], 2)})" for k in order if values[k] > 0]
        return ", ".join(found) or "none"

    rows = [["Class separation (%)", leading(shares)]]
    rows += [[cell_name(cell), leading(loss)] for cell, loss in zip(cells, losses, strict=True)]
    layout = "" if board["positions_mm"] else " Positions are unknown, so channels are in order."
    return [
        Picture(
            f"separation{suffix}",
            electrode_map_png({"": shares}, *where, "% of variance", signed=False),
            "Where the classes differ: the share of each electrode's variance that lies between "
            f"classes, in the leader's features. A cross is an unused channel.{layout}",
        ),
        Picture(
            f"importance{suffix}",
            electrode_map_png(maps, *where, "points lost"),
            "What each decoder leans on: the probability that the true class loses on test trials "
            "when one electrode is swapped for another trial's. Electrodes that repeat each other "
            "each count for little, and one that only cancels noise may count for much.",
        ),
        Table(["By", "Leading electrodes"], rows),
    ]


def _tuning(cells: Sequence[Results]) -> list[Part]:
    rows = []
    for cell in cells:
        choices = [", ".join(f"{k}={v}" for k, v in chosen.items()) for chosen in cell["tuned"]]
        rows += [[cell_name(cell), text, str(n)] for text, n in Counter(choices).most_common()]
    caption = "Chosen on inner folds of each training set; a tie goes to the first listed."
    return [Table(["Decoder", "Values", "Folds"], rows, caption)] if rows else []
