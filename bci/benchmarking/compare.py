"""The statistics that span cells. They need only stored results, so merged jobs get them too."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import stats

from bci.benchmarking.folds import design_effect
from bci.benchmarking.permutation import TIE, permutation_p_value
from bci.benchmarking.results import (
    ALPHA,
    BenchmarkResult,
    CellName,
    Comparison,
    DataSetResult,
    PairedComparison,
    RankedCell,
    Ranking,
)
from bci.core.arrays import Floats
from bci.core.simulated import any_simulated
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.correlation import Correlation
from bci.tasks.examples import Examples
from bci.tasks.metric import Metric

_Cell = TypeVar("_Cell", bound=CellName)
_Comparison = TypeVar("_Comparison", bound=Comparison)
_METRICS: dict[str, Metric] = {"accuracy": BalancedAccuracy(), "correlation": Correlation()}


def compare_cells(result: DataSetResult) -> DataSetResult:
    """Rank a data set's cells, test them in pairs, and correct the p-values."""
    cells = sorted(result.cells, key=lambda x: (-round(x.score.value, 9), x.decoder, x.frontend))
    frames = np.empty((result.n_examples, 2), int)
    examples = Examples(tuple(result.classes), result.labels, result.groups, frames)
    comparisons, effect, metric = [], design_effect(result.split), _METRICS[result.metric]
    for first, second in _pairs(cells):
        test = metric.paired_difference(first.predicted, second.predicted, examples, effect)
        comparisons.append(PairedComparison(first.name, second.name, **vars(test)))
    adjusted = [cell.p_value for cell in cells]
    if result.permutations and len(cells) > 1:
        # Max-statistic correction: a cell has to beat the best cell under each permutation.
        best_null = np.max([cell.null_accuracies for cell in cells], axis=0)
        adjusted = [permutation_p_value(best_null >= cell.score.value - TIE) for cell in cells]
    cells = [replace(cell, p_adjusted=p) for cell, p in zip(cells, adjusted, strict=True)]
    if examples.continuous:
        shifted = np.ravel([cell.null_accuracies for cell in cells])
        result = replace(result, chance=float(shifted.mean()) if len(shifted) else None)
    return replace(result, cells=cells, comparisons=_corrected(comparisons))


def compare_data_sets(results: Sequence[DataSetResult]) -> BenchmarkResult:
    """Join the data sets' results, and rank the cells across them."""
    return BenchmarkResult(
        any_simulated(each.simulated for each in results), results, _ranking(results)
    )


def _pairs(cells: Sequence[_Cell]) -> list[tuple[_Cell, _Cell]]:
    """Return the pairs that differ in the decoder alone or in the front end alone."""
    pairs = itertools.combinations(cells, 2)
    return [(a, b) for a, b in pairs if a.frontend == b.frontend or a.decoder == b.decoder]


def holm(p_values: Sequence[float]) -> Floats:
    """Return p-values adjusted by Holm's (1979) method, which holds under any dependence."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def _corrected(comparisons: list[_Comparison]) -> list[_Comparison]:
    adjusted = holm([each.p_value for each in comparisons]).tolist()
    return [
        replace(each, p_adjusted=p_value, told_apart=p_value < ALPHA)
        for each, p_value in zip(comparisons, adjusted, strict=True)
    ]


def _ranking(results: Sequence[DataSetResult]) -> Ranking | None:
    """Rank the cells that every data set has, and test them across data sets (Demšar, 2006)."""
    if len(results) < 2 or len({each.data_sha256 for each in results}) < len(results):
        return None
    if len({each.metric for each in results}) > 1:
        return None
    tables = [{(x.frontend, x.decoder): x.score.value for x in each.cells} for each in results]
    shared = sorted(set(tables[0]).intersection(*tables[1:]))
    if len(shared) < 2:
        return None
    accuracies = np.array([[table[name] for name in shared] for table in tables]).round(9)
    ranks = stats.rankdata(-accuracies, axis=1).mean(axis=0)
    cells = [RankedCell(*name, ranks[k], accuracies[:, k]) for k, name in enumerate(shared)]
    cells.sort(key=lambda cell: cell.mean_rank)
    comparisons = []
    for first, second in _pairs(cells):
        changes = np.round(first.accuracies - second.accuracies, 8)
        differing = changes[changes != 0]
        p_value = stats.wilcoxon(differing).pvalue if len(differing) > 1 else 1.0
        comparisons.append(Comparison(first.name, second.name, changes.mean(), p_value))
    return Ranking(cells, _corrected(comparisons), results[0].metric)
