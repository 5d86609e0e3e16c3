"""`results.json` and `results.csv`."""

import csv
import io
import json
import os
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from bci.core.errors import UserError
from bci.core.json import to_json
from bci.io.atomic import write_atomically

FORMAT_VERSION = 1

Row = Mapping[str, object]
"""One line of a CSV file, by column."""

_PACKAGES = ("ecog-bci", "numpy", "scipy", "numba", "scikit-learn", "mne", "hydra-core")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(path: Path, command: str, results: object, input_sha256: str | None) -> None:
    """Write strict JSON, headed by its format version and what produced it."""
    versions = {name: metadata.version(name) for name in _PACKAGES}
    document = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "versions": {"python": platform.python_version(), **versions},
        "input_sha256": input_sha256,
        **to_json(results),
    }
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the content of a `results.json`, given the file or its run folder."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot read {file}: {error}. Give a finished run's folder.") from error
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise UserError(f"{file} has no format_version. Give a results.json that bci wrote.")
    if version > FORMAT_VERSION:
        raise UserError(f"{file} is in format {version}, from a later release. Upgrade ecog-bci.")
    return dict(document)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write one line a row. Text that a spreadsheet would run gets a leading apostrophe."""
    rows = [to_json(row) for row in rows]
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    write_atomically(path, text.getvalue())


def _inert(value: Any) -> Any:
    runs = isinstance(value, str) and (value.lstrip(" ").startswith(_FORMULA_STARTS))
    return f"'{value}" if runs else value
