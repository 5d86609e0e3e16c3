"""EEGLAB's `.set`: a MATLAB file, with its samples inside or in an `.fdt` beside it.

It is read here because MNE 1.13 names an epoch after all the events in it, loads epochs whole, and
takes the numeric code for a boundary as a class.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import kind_by_name
from bci.core.errors import UserError
from bci.core.source import Bank, Channel, Source, distinct_names, trials_bank
from bci.io import limits
from bci.io.formats.arrays import Variables, array_bank, is_numbers, shape_text
from bci.io.formats.eeglab_events import add_events, add_trials
from bci.io.formats.eeglab_structs import Row, as_number, as_text, struct_rows
from bci.io.formats.interleaved import file_name, interleaved_bank, samples_file
from bci.io.formats.matlab import read_variables
from bci.io.formats.unreadable import refuse_unreadable, unreadable_note
from bci.io.reading import Options, choose_part, damaged, unsupported
from bci.io.units import mm_per

# Fields that can be far larger than the rest, or slow to walk. `epoch` repeats `event`.
_UNUSED = ("icaact", "etc", "dipfit", "reject", "stats", "urchanlocs", "history", "epoch")
_KINDS = {kind: kind for kind in ("seeg", "dbs", "meg", "mag", "grad", "ref_meg", "bio", "exci")}
_HEAD_RADIUS_MM = (30, 150)


def open_file(path: Path, options: Options) -> Source:
    """Open a continuous dataset, or one of epochs as cut trials."""
    skipped = {f"{start}{field}" for start in ("", "EEG.") for field in _UNUSED}
    fields = _dataset(path, read_variables(path, skipped), options.variable)
    notes: list[str] = []
    if (rate_hz := as_number(fields["srate"])) is None:
        raise damaged(path, "its srate is no number")
    stated = (as_number(fields.get(key)) for key in ("nbchan", "pnts", "trials"))
    n_channels, n_times, n_trials = (1 if count is None else int(count) for count in stated)
    limits.check_trials(path, n_trials := max(n_trials, 1))
    data = fields["data"]
    if isinstance(data, str):
        limits.check_size(path, n_channels, n_times * n_trials, rate_hz)
        samples = _samples_file(path, data, n_channels, n_times * n_trials, notes)
        bank = interleaved_bank(samples, "<f4", n_channels, rate_hz, [(0, n_times * n_trials)])
    else:
        bank, n_trials = _held_bank(path, data, n_channels, n_times, n_trials, rate_hz)
        limits.check_size(path, bank.n_columns, bank.n_samples, rate_hz)
    notes += unreadable_note(
        {n: v for n, v in fields.items() if n.startswith(("event", "chanlocs"))}
    )
    source = Source(path, "EEGLAB", [], notes=notes)
    _add_channels(source, fields, bank, options)
    if n_trials > 1:
        add_trials(source, fields, n_trials, options)
    else:
        add_events(source, fields, options)
    return source


def _dataset(path: Path, variables: Variables, wanted: str | None) -> Variables:
    """Return the fields of the dataset, which lie in `EEG`, in `ALLEEG` or at the top."""
    starts = [n.removesuffix("srate") for n in variables if n.rpartition(".")[2] == "srate"]
    parts = {start[:-1] or "EEG": start for start in starts if f"{start}data" in variables}
    if not parts:
        refuse_unreadable(path, variables, "EEG", "ALLEEG")
        raise UserError(
            f"{path.name} is no EEGLAB dataset: it lacks data or srate. Save it with pop_saveset."
        )
    about = {name: as_text(variables.get(f"{s}setname")) or "unnamed" for name, s in parts.items()}
    likely = ["EEG"] if "EEG" in parts else list(parts)
    start = parts[choose_part(path, "variable", wanted, about, likely)]
    fields = {n.removeprefix(start): v for n, v in variables.items() if n.startswith(start)}
    if isinstance(fields["data"], str):  # Old versions name another variable of the file.
        fields["data"] = variables.get(fields["data"], fields["data"])
    refuse_unreadable(path, fields, "data", "srate")
    return fields


def _samples_file(
    path: Path, given: str, n_channels: int, n_samples: int, notes: list[str]
) -> Path:
    name = file_name(given)
    if name.lower().endswith(".dat"):
        raise unsupported(path, "the old .dat file of samples", "Save it again in a newer EEGLAB.")
    name = name if name.lower().endswith(".fdt") else f"{path.stem}.fdt"
    found = samples_file(path, name, ".fdt", notes)
    promised, held = 4 * n_channels * n_samples, found.stat().st_size
    limits.check_holds(found, promised, held)
    if held % (4 * n_channels) and not held % (4 * n_samples):
        raise UserError(
            f"{found.name} holds {held // (4 * n_samples)} channels, and {path.name} has "
            f"{n_channels}. Put the .fdt that was saved with it beside it."
        )
    if held > promised:
        notes.append(
            f"{found.name} has {held:,} bytes, of which {path.name} accounts for {promised:,}. "
            "Check that the two were saved together."
        )
    return found


def _held_bank(
    path: Path, data: Any, n_channels: int, n_times: int, n_trials: int, rate_hz: float
) -> tuple[Bank, int]:
    """Return the samples in the file itself, and the number of epochs."""
    if not is_numbers(data):
        raise UserError(f"{path.name} holds no samples. Save it again with its data loaded.")
    shape = data.shape
    if n_channels == 1 and shape[0] > 1 and math.prod(shape) == n_times * n_trials:
        return array_bank(np.ravel(data[...], "F"), 0, rate_hz), n_trials
    if len(shape) == 3 and shape[0] == n_channels:

        def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
            return np.asarray(data[:, first:last, number])[list(columns)].T

        limits.check_trials(path, shape[2])
        return trials_bank(rate_hz, [shape[1]] * shape[2], n_channels, read), shape[2]
    if shape == (n_channels, n_times * n_trials if n_trials > 1 else shape[-1]):
        return array_bank(data, 1, rate_hz), n_trials
    raise UserError(
        f"The data in {path.name} is {shape_text(shape)}, but nbchan, pnts and trials are "
        f"{n_channels}, {n_times} and {n_trials}. Repair the dataset with eeg_checkset."
    )


def _add_channels(source: Source, fields: Variables, bank: Bank, options: Options) -> None:
    rows = struct_rows(fields, "chanlocs", "labels")
    if len(rows) != bank.n_columns:  # Fiducials have a location and no samples.
        rows = [row for row in rows if as_text(row.get("type")).lower() != "fid"]
    if len(rows) != bank.n_columns:
        fault = f"{len(rows)} chanlocs for {bank.n_columns} channels" if rows else "no chanlocs"
        source.notes.append(f"{source.path.name} has {fault}, so the channels are numbered.")
        rows = [{}] * bank.n_columns
    volts = None if options.unit else 1e-6
    if volts:
        source.notes.append(
            "EEGLAB stores no unit, so the values were taken as µV, its convention. For another, "
            "give data.unit."
        )
    names = distinct_names(as_text(row.get("labels")) for row in rows)
    for column, (name, row) in enumerate(zip(names, rows, strict=True)):
        stated = as_text(row.get("type")).lower()  # It is free text.
        kind = _KINDS.get(stated) or kind_by_name(stated)
        source.channels.append(Channel(name, bank, column, volts, None if kind == "eeg" else kind))
    if options.positions is None:
        _place(source, rows, as_text(fields.get("chaninfo.unit")))


def _place(source: Source, rows: list[Row], stated_unit: str) -> None:
    """Give positions with x to the right and y to the nose. EEGLAB's X points to the nose."""
    places = np.array([[as_number(row.get(axis)) for axis in "YXZ"] for row in rows], np.float64)
    places[:, 0] *= -1
    if not (known := np.isfinite(places).all(axis=1) & places.any(axis=1)).any():
        return
    if (unit_mm := mm_per(stated_unit)) is None:
        if (unit := _unit_of_a_head(places[known])) is None:
            source.notes.append(
                f"The positions in {source.path.name} have no unit and do not fit a head, so they "
                "were left out. Give a table in mm with data.positions."
            )
            return
        source.notes.append(
            f"The positions have no unit. They fit a head in {unit}, so that was used."
        )
        unit_mm = mm_per(unit) or 1.0
    for column in np.flatnonzero(known):
        source.channels[column].position_mm = (unit_mm * places[column]).tolist()


def _unit_of_a_head(places: Floats) -> str | None:
    radius = float(np.median(np.linalg.norm(places, axis=1)))
    extents = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    # A small flat grid in millimetres has the numbers of a head in centimetres.
    is_round = len(extents) == 3 and extents[2] > 0.1 * extents[0]
    units = {"mm": 1, "m": 1000} | ({"cm": 10} if is_round else {})
    low, high = _HEAD_RADIUS_MM
    return next((unit for unit, mm in units.items() if low <= radius * mm <= high), None)
