"""iEEG-BIDS: the sidecars that give a file its channel types, positions, events and mains."""

import json
import re
from pathlib import Path
from typing import Any

from bci.core.channels import BRAIN_KINDS
from bci.core.errors import UserError
from bci.core.source import Source
from bci.core.text import listing
from bci.io.positions import place_electrodes
from bci.io.reading import Options
from bci.io.tables import read_table
from bci.io.units import mm_per, volts_per

_NAME = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_i?eeg\.(vhdr|edf|bdf|nwb)")
_KINDS = {"trig": "stim", "n/a": None, "": None}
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
        path for start in within for path in folder.glob(f"{start}sub-*_ieeg.*") if is_bids(path)
    ]


def apply_sidecars(source: Source, options: Options) -> None:
    """Add what the sidecars say, and refuse those that contradict the file."""
    path, about = source.path, {}
    for sidecar in reversed(_sidecars(path, path.stem.rpartition("_")[2] + ".json")):
        about.update(_read_json(sidecar))
    tables = _sidecars(path, "channels.tsv")
    if about or tables:
        source.format = f"iEEG-BIDS ({source.format})"
    if tables:
        _describe_channels(source, tables[0], options)
    _check_timing(source, about)
    if isinstance(mains_hz := about.get("PowerLineFrequency"), int | float) and mains_hz > 0:
        source.mains_hz = mains_hz
    if options.positions is None and (tables := _sidecars(path, "electrodes.tsv")):
        _place(source, tables, options)
    for table in _sidecars(path, "events.tsv")[:1]:
        # A run without events has a table with only its header.
        if len(table.read_bytes().strip().splitlines()) != 1:
            source.events_file = table


def _sidecars(path: Path, ending: str) -> list[Path]:
    """Return the files that apply to a recording by inheritance, the nearest first."""
    own, found = entities(path).items(), []
    for folder in path.absolute().parents[:_DEPTH]:
        here = [
            each for each in folder.glob(f"*{ending}") if each.name.rpartition("_")[2] == ending
        ]
        fitting = [
            each
            for each in sorted(here)
            if not each.name.startswith((".", f"{path.stem}_"))
            and (ending == each.name or entities(each))
            and all(pair in own for pair in entities(each).items() if pair[0] != "space")
        ]
        found += sorted(fitting, key=lambda each: -len(entities(each)))
        if not re.fullmatch(r"i?eeg|ses-.+|sub-.+", folder.name):
            break
    return found


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"Cannot read {path}: {error}. Repair that JSON file.") from error


def _describe_channels(source: Source, path: Path, options: Options) -> None:
    table = read_table(path, encoding=options.encoding, option="data", expect=("name",))
    name, kind = table.require("name"), table.require("type")
    unit, status = table.find("units", "unit"), table.find("status")
    rows = {row.cell(name): row for row in table.rows()}
    if not any(channel.name in rows for channel in source.channels):
        raise UserError(
            f"{path.name} lists none of the channels of {source.path.name}, which are "
            f"{listing((c.name for c in source.channels), 4)}. Make the names agree."
        )
    disputed = []
    for channel in source.channels:
        if (row := rows.get(channel.name)) is None:
            channel.kind = f"unknown, as {path.name.rpartition('_')[2]} lacks it"
            continue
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
    rate_hz, duration_s = about.get("SamplingFrequency"), about.get("RecordingDuration")
    if isinstance(rate_hz, int | float) and abs(rate_hz / bank.rate_hz - 1) > 1e-3:
        raise UserError(
            f"{source.path.name} is sampled at {bank.rate_hz:g} Hz, but its JSON sidecar says "
            f"{rate_hz:g} Hz. Correct the one that is wrong."
        )
    held_s = bank.n_samples / bank.rate_hz + sum(each.gap_s or 0 for each in source.breaks)
    if isinstance(duration_s, int | float) and duration_s > 1.001 * held_s + 1:
        raise UserError(
            f"{source.path.name} is cut short: it holds {held_s:g} s, and its JSON sidecar says "
            f"{duration_s:g} s. Copy it again, or correct RecordingDuration."
        )


def _place(source: Source, tables: list[Path], options: Options) -> None:
    for table in tables:
        system = table.with_name(table.name.replace("electrodes.tsv", "coordsystem.json"))
        about = _read_json(system) if system.is_file() else {}
        if unit_mm := mm_per(about.get("iEEGCoordinateUnits", about.get("EEGCoordinateUnits"))):
            place_electrodes(source, table, options, unit_mm)
            source.notes += [f"Positions are those of {table.name}."] * (len(tables) > 1)
            return
    source.notes.append(
        f"No coordsystem.json gives {tables[0].name} a unit of length, so positions were left out."
    )
