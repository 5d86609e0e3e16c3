"""The statistics that span cells. They need only stored results, so merged jobs get them too."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from bci.benchmark.layout import design_effect
from bci.benchmark.permutation import TIE
from bci.core.arrays import Floats
from bci.core.json import to_json
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples

Results = Mapping[str, Any]

ALPHA = 0.05


def name_of(cell: Results) -> dict[str, Any]:
    """Return what tells a cell from the others of its data set."""
    return {"frontend": cell["frontend"], "decoder": cell["decoder"]}


def conclude(boards: Sequence[Results]) -> dict[str, Any]:
    """Rank and compare each data set's cells, and return what `results.json` holds."""
    compared = [_compare(board) for board in boards]
    return dict(
        to_json(
            {
                "simulated": any(board["simulated"] for board in boards),
                "datasets": compared,
                "overall": _overall(compared),
            }
        )
    )


def _compare(board: Results) -> dict[str, Any]:
    cells = [dict(cell) for cell in board["cells"]]
    cells.sort(key=lambda cell: (-round(cell["accuracy"], 9), cell["decoder"], cell["frontend"]))
    labels = np.array(board["labels"])
    frames = np.empty((len(labels), 2), int)
    examples = Examples(tuple(board["classes"]), labels, np.array(board["groups"]), frames)
    comparisons = []
    for first, second in _pairs(cells):
        a, b = [np.array(cell["predicted"]) for cell in (first, second)]
        found = BalancedAccuracy().paired_difference(a, b, examples, design_effect(board["split"]))
        comparisons.append({"first": name_of(first), "second": name_of(second), **to_json(found)})
    # The best of all cells under each permutation is what the best real cell has to beat.
    best_null = np.max([cell["null_accuracies"] for cell in cells], axis=0) if cells else []
    for cell in cells:
        cell["p_adjusted"] = cell["p_value"]
        if len(best_null) and len(cells) > 1:
            n_as_good = np.sum(best_null >= cell["accuracy"] - TIE)
            cell["p_adjusted"] = (1 + n_as_good) / (1 + len(best_null))
    return {**board, "cells": cells, "comparisons": _corrected(comparisons)}


def _pairs(cells: Sequence[Results]) -> list[tuple[Results, Results]]:
    """Return the pairs that differ in the decoder alone or in the front end alone."""
    return [
        (first, second)
        for first, second in itertools.combinations(cells, 2)
        if first["frontend"] == second["frontend"] or first["decoder"] == second["decoder"]
    ]


def holm(p_values: Sequence[float]) -> Floats:
    """Return p-values adjusted by Holm's (1979) method, which holds under any dependence."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def _corrected(comparisons: list[dict[str, Any]]) -> list[dict[str, Any]]:
    adjusted = holm([each["p_value"] for each in comparisons])
    return [
        {**each, "p_adjusted": p_value, "told_apart": p_value < ALPHA}
        for each, p_value in zip(comparisons, adjusted, strict=True)
    ]


def _overall(boards: Sequence[Results]) -> dict[str, Any] | None:
    """Rank the cells that every data set has, and test them across data sets (Demšar, 2006)."""
    if len(boards) < 2 or len({board["data_sha256"] for board in boards}) < len(boards):
        return None
    tables = [
        {(cell["frontend"], cell["decoder"]): cell["accuracy"] for cell in board["cells"]}
        for board in boards
    ]
    shared = sorted(set(tables[0]).intersection(*tables[1:]))
    if len(shared) < 2:
        return None
    accuracies = np.array([[table[key] for key in shared] for table in tables]).round(9)
    ranks = stats.rankdata(-accuracies, axis=1).mean(axis=0)
    cells = [
        {"frontend": frontend, "decoder": decoder, "mean_rank": rank, "accuracies": column}
        for (frontend, decoder), rank, column in zip(shared, ranks, accuracies.T, strict=True)
    ]
    cells.sort(key=lambda cell: cell["mean_rank"])
    comparisons = []
    for first, second in _pairs(cells):
        changes = np.round(first["accuracies"] - second["accuracies"], 8)
        differing = changes[changes != 0]
        comparisons.append(
            {
                "first": name_of(first),
                "second": name_of(second),
                "difference": changes.mean(),
                "p_value": stats.wilcoxon(differing).pvalue if len(differing) > 1 else 1.0,
            }
        )
    return {"cells": cells, "comparisons": _corrected(comparisons)}
