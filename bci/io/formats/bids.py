"""iEEG-BIDS: the sidecars that give a file its channel types, positions, events and mains."""

import contextlib
import itertools
import json
import math
import re
from pathlib import Path
from typing import Any

from bci.core.channels import BRAIN_KINDS, match_names
from bci.core.errors import UserError
from bci.core.source import Source
from bci.core.text import listing
from bci.io.positions import place_if_readable
from bci.io.reading import Options, beside
from bci.io.tables import read_table
from bci.io.text import MISSING, decode_header, find_encoding, read_lines
from bci.io.units import mm_per, volts_per

_NAME = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_i?eeg\.(vhdr|edf|bdf|nwb|set)", re.IGNORECASE)
_KINDS = {"trig": "stim", "ieeg": None} | dict.fromkeys(MISSING)
_DEPTH = 4  # From the folder of the file up to the root: ieeg, session, subject, root.


def is_bids(path: Path) -> bool:
    """Whether a file is named as BIDS names a recording."""
    return bool(_NAME.fullmatch(path.name))


def entities(path: Path) -> dict[str, str]:
    """Return the pairs in a name, such as `run-2`."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def bids_recordings(folder: Path) -> list[Path]:
    """Return the raw recordings under a root, subject, session or `ieeg` folder."""
    within = ("", "ieeg/", "ses-*/ieeg/", "sub-*/ieeg/", "sub-*/ses-*/ieeg/")
    return [
        path
        for start in within
        for path in folder.glob(f"{start}sub-*")
        if is_bids(path) and path.stem.lower().endswith("_ieeg")
    ]


def apply_sidecars(source: Source, options: Options) -> None:
    """Add what the sidecars say, and refuse those that contradict the file."""
    path, about = source.path, {}
    for sidecar in reversed(_sidecars(path, path.stem.rpartition("_")[2].lower() + ".json")):
        about.update(_read_json(source, sidecar))
    tables = _sidecars(path, "channels.tsv")
    if about or tables:
        source.format = f"iEEG-BIDS ({source.format})"
    if tables:
        _describe_channels(source, tables[0], options)
    _check_timing(source, about)
    if mains_hz := _number(about, "PowerLineFrequency"):
        source.mains_hz = mains_hz
    if options.positions is None and (tables := _sidecars(path, "electrodes.tsv")):
        _place(source, tables, options)
    for table in _sidecars(path, "events.tsv")[:1]:
        if _has_rows(table, options):
            source.events_file = table


def _sidecars(path: Path, ending: str) -> list[Path]:
    """Return the files that apply to a recording by inheritance, the nearest first."""
    own, found = entities(path).items(), []
    for folder in path.absolute().parents[:_DEPTH]:
        here = [each for each in folder.glob("*") if each.name.lower().rpartition("_")[2] == ending]
        fitting = [
            each
            for each in sorted(here)
            if not each.name.startswith((".", f"{path.stem}_"))
            and (ending == each.name.lower() or entities(each))
            and all(pair in own for pair in entities(each).items() if pair[0] != "space")
        ]
        found += sorted(fitting, key=lambda each: -len(entities(each)))
        if not re.fullmatch(r"i?eeg|ses-.+|sub-.+", folder.name):
            break
    return found


def _read_json(source: Source, path: Path) -> dict[str, Any]:
    """Return a sidecar's keys. The samples mean the same without them, so a fault is a note."""
    try:
        content = path.read_bytes()
        try:
            about = json.loads(content, strict=False)
        except UnicodeError:
            about = json.loads(decode_header(content), strict=False)
        if isinstance(about, dict):
            return about
        fault = "it holds no keys"
    except json.JSONDecodeError as error:
        fault = f"line {error.lineno} is not valid JSON"
    except OSError as error:
        fault = f"it cannot be opened ({str(error.strerror).lower()})"
    source.notes.append(f"{path.name} was not used: {fault}.")
    return {}


def _number(about: dict[str, Any], key: str) -> float | None:
    """Return a positive number, which some converters put in quotes. `n/a` is none."""
    with contextlib.suppress(ValueError):
        if 0 < (value := float(str(about.get(key)))) < math.inf:
            return value
    return None


def _has_rows(path: Path, options: Options) -> bool:
    """A run without events has a table with only its header, or with a row of `n/a`."""
    try:
        lines = read_lines(path, find_encoding(path, options.encoding, "data")[0])
        filled = (line for line in lines if set(line.lower().split()) - MISSING)
        return len(list(itertools.islice(filled, 2))) == 2
    except UserError:
        return True  # Reading the labels names the fault, and only if they are wanted.


def _describe_channels(source: Source, path: Path, options: Options) -> None:
    table = read_table(path, encoding=options.encoding, option="data", expect=("name",))
    name, kind = table.require("name"), table.find("type")
    unit, status = table.find("units", "unit"), table.find("status")
    listed = {row.cell(name): row for row in table.rows()}
    try:
        pairs = match_names((channel.name for channel in source.channels), listed)
    except UserError as error:
        raise UserError(f"{path.name}: {error}") from None
    rows = {own: listed[other] for own, other in pairs.items()}
    if not rows:
        raise UserError(
            f"{path.name} lists none of the channels of {source.path.name}, which are "
            f"{listing((c.name for c in source.channels), 4)}. Make the names agree."
        )
    disputed = []
    for channel in source.channels:
        if (row := rows.get(channel.name)) is None:
            channel.kind = f"unknown, as {path.name.rpartition('_')[2]} lacks it"
            continue
        if kind is not None:
            channel.kind = _KINDS.get(row.cell(kind).lower(), row.cell(kind).lower())
        channel.bad |= status is not None and row.cell(status).lower() == "bad"
        if unit is None or (listed_v := volts_per(row.cell(unit))) is None:
            continue
        if channel.volts is None:
            channel.volts = listed_v
        elif channel.kind in BRAIN_KINDS and listed_v != (channel.unit_v or channel.volts):
            disputed.append(channel.name)
    if disputed:
        source.notes.append(
            f"{path.name} and the file's header give {listing(disputed, 3)} different units. The "
            "header's was used."
        )


def _check_timing(source: Source, about: dict[str, Any]) -> None:
    bank = max((channel.bank for channel in source.channels), key=lambda bank: bank.rate_hz)
    rate_hz, duration_s = _number(about, "SamplingFrequency"), _number(about, "RecordingDuration")
    if rate_hz and abs(rate_hz / bank.rate_hz - 1) > 1e-3:
        raise UserError(
            f"{source.path.name} is sampled at {bank.rate_hz:g} Hz, but its JSON sidecar says "
            f"{rate_hz:g} Hz. Correct the one that is wrong."
        )
    held_s = bank.n_samples / bank.rate_hz + sum(each.gap_s or 0 for each in source.breaks)
    if duration_s and duration_s > 1.001 * held_s + 1:
        raise UserError(
            f"{source.path.name} is cut short: it holds {held_s:g} s, and its JSON sidecar says "
            f"{duration_s:g} s. Copy it again, or correct RecordingDuration."
        )


def _place(source: Source, tables: list[Path], options: Options) -> None:
    for table in tables:
        system = beside(table, table.name[: -len("electrodes.tsv")] + "coordsystem.json")
        about = {} if system is None else _read_json(source, system)
        if unit_mm := mm_per(about.get("iEEGCoordinateUnits", about.get("EEGCoordinateUnits"))):
            place_if_readable(source, table, options, unit_mm)
            source.notes += [f"Positions are those of {table.name}."] * (len(tables) > 1)
            return
    source.notes.append(
        f"No coordsystem.json gives {tables[0].name} a unit of length, so positions were left out."
    )
