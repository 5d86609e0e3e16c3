"""FieldTrip's raw structure: `trial`, `time` and `label`, with a header's units and types."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Break, Channel, Source, distinct_names
from bci.core.text import listing
from bci.io import limits
from bci.io.formats.arrays import Variables, is_numbers
from bci.io.units import mm_per, volts_per

_KINDS = {"unknown": None, "": None, "ieeg": None, "lfp": None, "trigger": "stim"}


def find_fieldtrip(path: Path, variables: Variables, wanted: str | None) -> str | None:
    """Return what the names in the raw structure start with, or None if it is not one."""
    starts = [name.removesuffix("trial.1") for name in variables if name.endswith("trial.1")]
    starts = [s for s in starts if f"{s}label" in variables and f"{s}time.1" in variables]
    if wanted is not None:
        return f"{wanted}." if f"{wanted}." in starts else None
    if len(starts) > 1:
        raise UserError(
            f"{path.name} holds the FieldTrip structures {listing(s[:-1] for s in starts)}. Name "
            "one with data.variable=NAME."
        )
    return starts[0] if starts else None


def fieldtrip_source(path: Path, variables: Variables, prefix: str) -> Source:
    """Lay the trials end to end. Each is an event at its time 0, labelled by `trialinfo`."""
    fields = {n.removeprefix(prefix): v for n, v in variables.items() if n.startswith(prefix)}
    numbers = list(itertools.takewhile(lambda n: f"trial.{n}" in fields, itertools.count(1)))
    trials, labels = [fields[f"trial.{n}"] for n in numbers], _texts(fields["label"])
    if any(not is_numbers(t) or t.shape[:-1] != (len(labels),) for t in trials):
        raise UserError(
            f"The trials in {path.name} do not have a row for each of its {len(labels)} labels. "
            "Repair the structure with ft_checkdata."
        )
    edges = np.cumsum([0, *(trial.shape[1] for trial in trials)])
    firsts_s = [np.ravel(fields[f"time.{n}"][:, :1000]) for n in numbers]
    rate_hz = float(np.round((len(firsts_s[0]) - 1) / np.ptp(firsts_s[0]), 6))
    if "fsample" in fields:
        if abs((stated_hz := float(fields["fsample"][...].item())) / rate_hz - 1) > 1e-3:
            raise UserError(
                f"{path.name} has fsample = {stated_hz:g}, but its times give {rate_hz:g} Hz. "
                "Correct the one that is wrong."
            )
        rate_hz = stated_hz
    limits.check_size(path, len(labels), int(edges[-1]), rate_hz)

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        parts = [
            trial[:, max(start - first, 0) : min(stop, last) - first][list(columns)]
            for trial, first, last in zip(trials, edges, edges[1:], strict=False)
            if first < stop and last > start
        ]
        return np.concatenate(parts, axis=1).T

    bank = Bank(rate_hz, int(edges[-1]), len(labels), read)
    source = Source(path, "FieldTrip", _channels(fields, labels, bank))
    if len(trials) > 1:
        _add_trials(source, fields, edges / rate_hz, [float(times[0]) for times in firsts_s])
    return source


def _texts(value: Any) -> list[str]:
    return value if isinstance(value, list) else [value] if isinstance(value, str) else []


def _channels(fields: Variables, labels: list[str], bank: Bank) -> list[Channel]:
    # The header lists the channels of the file that was read, which may be more than are left.
    listed = _texts(fields.get("hdr.label"))
    units = dict(zip(listed, _texts(fields.get("hdr.chanunit")), strict=False))
    kinds = dict(zip(listed, _texts(fields.get("hdr.chantype")), strict=False))
    places, unit_mm = {}, mm_per(fields.get("elec.unit"))
    if unit_mm and is_numbers(fields.get("elec.chanpos")):
        rows_mm = (unit_mm * fields["elec.chanpos"][...]).tolist()
        places = dict(zip(_texts(fields.get("elec.label")), rows_mm, strict=False))
    channels = []
    for column, (name, label) in enumerate(zip(distinct_names(labels), labels, strict=True)):
        stated = kinds.get(label, "").lower()
        volts, kind = volts_per(units.get(label)), _KINDS.get(stated, stated)
        channels.append(Channel(name, bank, column, volts, kind, position_mm=places.get(label)))
    return channels


def _add_trials(source: Source, fields: Variables, edges_s: Floats, firsts_s: list[float]) -> None:
    follows = np.zeros(len(firsts_s) - 1, bool)
    if is_numbers(spans := fields.get("sampleinfo")) and spans is not None:
        starts, stops = np.asarray(spans[...], np.int64).T
        follows = starts[1:] == stops[:-1] + 1
        if ((starts[1:] <= stops[:-1]) & (starts[1:] > starts[:-1])).any():
            raise UserError(
                f"The trials in {source.path.name} overlap, so training and test trials would "
                "share samples. Save the continuous data, or trials that do not overlap."
            )
    source.breaks = [Break(float(at_s), None, False) for at_s in edges_s[1:-1][~follows]]
    columns = fields["trialinfo"][...].T if is_numbers(fields.get("trialinfo")) else []
    for number, codes in enumerate(columns, 1):
        source.mark_sets[f"trialinfo_{number}"] = [
            Event(start_s - first_s, stop_s - start_s + first_s, f"{code:.10g}")
            for start_s, stop_s, first_s, code in zip(
                edges_s[:-1], edges_s[1:], np.minimum(firsts_s, 0), codes, strict=True
            )
        ]
    source.marks = None if len(columns) > 1 else source.mark_sets.get("trialinfo_1", [])
    after_s = np.diff(edges_s) + np.minimum(firsts_s, 0)
    source.notes.append(
        f"{len(firsts_s)} FieldTrip trials were laid end to end. Keep the task's windows within "
        f"{min(max(firsts_s), 0):g} to {after_s.min():g} s, or they reach into other trials."
    )
