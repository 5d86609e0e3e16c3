"""Finished cells, one JSON file each, named by the hash of all that they depend on."""

import json
from pathlib import Path

from bci.benchmarking.results import Measurement
from bci.core.json import from_json, to_json
from bci.io.atomic import write_atomically
from bci.io.cache import cache_folder

FORMAT_VERSION = 1


def cell_path(key: str) -> Path:
    """Return where the cell with this hash is kept."""
    return cache_folder() / "benchmark" / f"{key}.json"


def load_cell(key: str) -> Measurement | None:
    """Return a finished cell, or None if it is absent, damaged or in another format."""
    try:
        stored = json.loads(cell_path(key).read_bytes())
        if (stored["format_version"], stored["key"]) == (FORMAT_VERSION, key):
            return from_json(Measurement, stored["cell"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None


def store_cell(key: str, cell: Measurement) -> None:
    """Keep a cell. Jobs that share the folder may do so at once, since each file appears whole."""
    stored = {"format_version": FORMAT_VERSION, "key": key, "cell": to_json(cell)}
    write_atomically(cell_path(key), json.dumps(stored, allow_nan=False))
