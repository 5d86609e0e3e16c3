"""Join the results of separate jobs, so that cells on the same folds are compared."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bci.benchmark.compare import Results, conclude


class _Part(NamedTuple):
    """A board, cell or failure, and the `key=value` overrides that every job with it had."""

    content: dict[str, Any]
    overrides: list[str]


def merge_results(jobs: Sequence[tuple[Sequence[str], Results]]) -> dict[str, Any]:
    """Merge jobs, each given with its overrides. Names that would clash gain what differs."""
    by_folds: dict[Any, list[_Part]] = {}
    for overrides, results in jobs:
        for board in results["datasets"]:
            key = (board["data_sha256"], board["test_sha256"], board["folds_sha256"])
            shared = (board["split"], board["seed"], board["permutations"])
            by_folds.setdefault((key, shared), []).append(_Part(board, list(overrides)))
    boards = []
    for parts in by_folds.values():
        outcomes = _distinct(
            [
                _Part(dict(outcome), part.overrides)
                for part in parts
                for outcome in (*part.content["cells"], *part.content["failures"])
            ]
        )
        # A setting of the front end goes into its name, so that decoders still pair up.
        _tell_apart(outcomes, "frontend", _names_frontend)
        _tell_apart(outcomes, "decoder", lambda override: not _names_frontend(override))
        board = {
            **parts[0].content,
            "cells": [each.content for each in outcomes if "error" not in each.content],
            "failures": [each.content for each in outcomes if "error" in each.content],
        }
        boards.append(_Part(board, _common(parts)))
    _add_differences(boards, "name", lambda override: True, lambda part: part.content["name"])
    return conclude([board.content for board in boards])


def _names_frontend(override: str) -> bool:
    return override.startswith(("frontend", "devices."))


def _common(parts: Sequence[_Part]) -> list[str]:
    return [each for each in parts[0].overrides if all(each in part.overrides for part in parts)]


def _distinct(outcomes: list[_Part]) -> list[_Part]:
    """Keep one of the cells that several jobs computed alike."""
    alike: dict[Any, list[_Part]] = {}
    for number, part in enumerate(outcomes):
        content = part.content
        key = (content["frontend"], content["decoder"], content["key"] or number)
        alike.setdefault((key, "error" in content), []).append(part)
    return [_Part(parts[0].content, _common(parts)) for parts in alike.values()]


def _tell_apart(outcomes: list[_Part], field: str, belongs: Callable[[str], bool]) -> None:
    _add_differences(
        outcomes, field, belongs, lambda part: (part.content["frontend"], part.content["decoder"])
    )


def _add_differences(
    parts: list[_Part],
    field: str,
    belongs: Callable[[str], bool],
    identity: Callable[[_Part], Any],
) -> None:
    """Where parts have one identity, add to `field` the overrides that they do not share."""
    clashes: dict[Any, list[_Part]] = {}
    for part in parts:
        clashes.setdefault(identity(part), []).append(part)
    for clash in clashes.values():
        common, names = _common(clash), []
        for part in clash:
            own = [each for each in part.overrides if each not in common and belongs(each)]
            for node in ("devices", "estimators"):  # The name need not be said twice.
                own = [each.removeprefix(f"{node}.{part.content[field]}.") for each in own]
            names.append(part.content[field] + (f" ({', '.join(own)})" if own else ""))
        for number, (part, name) in enumerate(zip(clash, names, strict=True), 1):
            repeats = field != "frontend" and names.count(name) > 1
            part.content[field] = f"{name} #{number}" if repeats else name
