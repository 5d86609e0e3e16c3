"""FieldTrip's raw structure: `trial`, `time` and `label`, with a header's units and types."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Break, Channel, Source, distinct_names, laid_trials, trials_bank
from bci.core.text import listing
from bci.io import limits
from bci.io.formats.arrays import Variables, is_numbers
from bci.io.formats.unreadable import refuse_unreadable
from bci.io.reading import Options
from bci.io.trial_labels import as_columns, as_labels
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


def fieldtrip_source(path: Path, variables: Variables, prefix: str, options: Options) -> Source:
    """Take the trials, each with an event at its time 0 that `trialinfo` labels."""
    fields = {n.removeprefix(prefix): v for n, v in variables.items() if n.startswith(prefix)}
    numbers = list(itertools.takewhile(lambda n: f"trial.{n}" in fields, itertools.count(1)))
    refuse_unreadable(path, fields, "label", *(f"trial.{n}" for n in numbers))
    trials, labels = [fields[f"trial.{n}"] for n in numbers], _texts(fields["label"])
    if any(not is_numbers(t) or t.shape[:-1] != (len(labels),) for t in trials):
        raise UserError(
            f"The trials in {path.name} do not have a row for each of its {len(labels)} labels. "
            "Repair the structure with ft_checkdata."
        )
    lengths = [trial.shape[1] for trial in trials]
    firsts_s = [np.ravel(fields[f"time.{n}"][:, :1000]) for n in numbers]
    rate_hz = float(np.round((len(firsts_s[0]) - 1) / np.ptp(firsts_s[0]), 6))
    if "fsample" in fields:
        if abs((stated_hz := float(fields["fsample"][...].item())) / rate_hz - 1) > 1e-3:
            raise UserError(
                f"{path.name} has fsample = {stated_hz:g}, but its times give {rate_hz:g} Hz. "
                "Correct the one that is wrong."
            )
        rate_hz = stated_hz
    limits.check_size(path, len(labels), sum(lengths), rate_hz)

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        return np.asarray(trials[number][:, first:last])[list(columns)].T

    bank = trials_bank(rate_hz, lengths, len(labels), read)
    source = Source(path, "FieldTrip", _channels(fields, labels, bank))
    starts_s = np.array([times[0] for times in firsts_s], np.float64)
    if len(trials) > 1 and options.epochs:
        _add_trials(source, fields, np.array(lengths), starts_s.round(9), rate_hz)
    elif len(trials) > 1:
        _join_trials(source, fields, np.cumsum([0, *lengths]) / rate_hz, starts_s.tolist())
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


def _add_trials(
    source: Source, fields: Variables, lengths: Indices, starts_s: Floats, rate_hz: float
) -> None:
    n_trials, origins = len(lengths), np.full(len(lengths), np.nan)
    if (
        is_numbers(spans := fields.get("sampleinfo"))
        and spans is not None
        and spans.shape == (n_trials, 2)
    ):
        firsts, lasts = np.asarray(spans[...], np.float64).T
        # After resampling, sampleinfo may still count the samples of the recording.
        origins = firsts * lengths.sum() / (lasts - firsts + 1).sum()
        source.origins_certain = bool((np.diff(firsts) > 0).all())
    if (starts_s[1:] > starts_s[:-1] + (lengths[:-1] - 1) / rate_hz).all():
        # As ft_redefinetrial leaves them when it cuts by length, or with no offset of their own.
        if "trialinfo" not in fields and np.allclose(np.diff(starts_s) * rate_hz, lengths[:-1]):
            source.notes.append(f"{n_trials} FieldTrip trials follow on, and were joined.")
            return
        starts_s = np.zeros(n_trials)
        source.notes.append(
            "The times run on from trial to trial, so they show no event. Unless data.start_s is "
            "given, each trial's event is taken to be at its first sample."
        )
    durations_s = np.maximum(starts_s + lengths / rate_hz, 0).round(9)
    source.trials = laid_trials(lengths.tolist(), starts_s, durations_s, origins)
    if "trialinfo" in fields and _holds_values(info := fields["trialinfo"]):
        columns = as_columns(info, n_trials)
        if columns is None:
            raise UserError(
                f"trialinfo in {source.path.name} does not have a row for each of its {n_trials} "
                "trials. Repair the structure with ft_checkdata."
            )
        for number, column in enumerate(columns.T, 1):
            source.trial_labels[f"trialinfo_{number}"] = as_labels(column)
        source.default_labels = "trialinfo_1" if columns.shape[1] == 1 else None


def _holds_values(value: Any) -> bool:
    return isinstance(value, list) or is_numbers(value)


def _join_trials(source: Source, fields: Variables, edges_s: Floats, firsts_s: list[float]) -> None:
    """Make one continuous signal of the trials, as `data.epochs=false` asks."""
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
