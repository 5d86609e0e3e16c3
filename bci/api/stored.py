"""Results that are the content of a `results.json`, whether just computed or read from a run."""

import os
from typing import Any, ClassVar

import yaml

from bci.api.result import Result, View
from bci.core.json import from_json
from bci.io.results import read_results as read_document


class StoredResult(Result, dict[str, Any]):
    """A plain dict with the methods of `Result`. `_command` names the kind of its content."""

    _command: ClassVar[str]

    def _view(self) -> View:
        from bci.api.views import STORED  # It loads the reports, and with them matplotlib.

        kind, view = STORED[self._command]
        return view(from_json(kind, self))

    def __repr__(self) -> str:
        return dict.__repr__(self)  # Programs print these, and search or parse the text.


# PyYAML goes by the exact type, and would refuse to write these as the dicts that they are.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_multi_representer(StoredResult, yaml.SafeDumper.represent_dict)


class SweepResults(StoredResult):
    """What `sweep_noise` returns."""

    _command = "sweep"


class BenchmarkResults(StoredResult):
    """What `run_benchmark` returns."""

    _command = "benchmark"


class _ArrayResults(StoredResult):
    _command = "array"


class _DatasheetResults(StoredResult):
    _command = "characterize"


def read_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the `results.json` of any command.

    Args:
        path: The file, or its run folder.

    Returns:
        The file's content as a dict. That of `bci sweep`, `benchmark`, `array` or `characterize`
        is also a `Result`, with the tables and figures that the same analysis has in Python.
    """
    document = read_document(path)
    kinds = SweepResults, BenchmarkResults, _ArrayResults, _DatasheetResults
    return next((x(document) for x in kinds if x._command == document.get("command")), document)
