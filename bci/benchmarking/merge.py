"""Join the results of separate jobs, so that cells on the same folds are compared."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from bci.benchmarking.compare import compare_cells, compare_data_sets
from bci.benchmarking.results import BenchmarkResult, Cell, DataSetResult, Failure

_T = TypeVar("_T")

_FRONTEND_KEYS = ("frontend", "devices.")


@dataclass
class _Part(Generic[_T]):
    """A result, and the `key=value` overrides that every job with it had."""

    result: _T
    overrides: Sequence[str]


def merge_results(jobs: Sequence[tuple[Sequence[str], BenchmarkResult]]) -> BenchmarkResult:
    """Merge jobs, each given with its overrides. Names that would clash gain what differs."""
    parts = [_Part(each, overrides) for overrides, job in jobs for each in job.datasets]
    same_folds = _grouped(parts, lambda x: (x.hashes, x.split, x.seed, x.permutations))
    merged = [_Part(_merge_cells(group), _common(group)) for group in same_folds]
    for clash in _grouped(merged, lambda x: x.name):
        names = _with_overrides(clash[0].result.name, clash, lambda override: True)
        for part, name in zip(clash, _numbered(names), strict=True):
            part.result = replace(part.result, name=name)
    return compare_data_sets([compare_cells(part.result) for part in merged])


def _merge_cells(parts: list[_Part[DataSetResult]]) -> DataSetResult:
    found: list[_Part[Cell | Failure]] = []
    for part in parts:
        found += [_Part(each, part.overrides) for each in part.result.cells]
        found += [_Part(each, part.overrides) for each in part.result.failures]
    # A cell that several jobs computed alike is kept once.
    alike = _grouped(found, lambda x: (x.name, x.key or id(x), type(x)))
    cells = [_Part(group[0].result, _common(group)) for group in alike]
    # A setting of the front end goes into its name, so that decoders still pair up.
    for clash in _grouped(cells, lambda x: x.name):
        name = clash[0].result.frontend
        names = _with_overrides(name, clash, lambda x: x.startswith(_FRONTEND_KEYS))
        for cell, name in zip(clash, names, strict=True):
            cell.result = replace(cell.result, frontend=name)
    for clash in _grouped(cells, lambda x: x.name):
        name = clash[0].result.decoder
        names = _with_overrides(name, clash, lambda x: not x.startswith(_FRONTEND_KEYS))
        for cell, name in zip(clash, _numbered(names), strict=True):
            cell.result = replace(cell.result, decoder=name)
    return replace(
        parts[0].result,
        cells=[each.result for each in cells if isinstance(each.result, Cell)],
        failures=[each.result for each in cells if isinstance(each.result, Failure)],
    )


def _grouped(parts: list[_Part[_T]], key: Callable[[_T], Hashable]) -> list[list[_Part[_T]]]:
    groups: dict[Hashable, list[_Part[_T]]] = {}
    for part in parts:
        groups.setdefault(key(part.result), []).append(part)
    return list(groups.values())


def _common(parts: list[_Part[_T]]) -> list[str]:
    return [each for each in parts[0].overrides if all(each in part.overrides for part in parts)]


def _with_overrides(name: str, parts: list[_Part[_T]], wanted: Callable[[str], bool]) -> list[str]:
    """Return the name once for each part, with the wanted overrides that the parts do not share."""
    common, names = _common(parts), []
    for part in parts:
        own = [each for each in part.overrides if each not in common and wanted(each)]
        for node in ("devices", "estimators"):  # The name need not be said twice.
            own = [each.removeprefix(f"{node}.{name}.") for each in own]
        names.append(f"{name} ({', '.join(own)})" if own else name)
    return names


def _numbered(names: list[str]) -> list[str]:
    return [f"{x} #{k}" if names.count(x) > 1 else x for k, x in enumerate(names, 1)]
