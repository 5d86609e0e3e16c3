"""A file's events, from wherever `data.labels` and `data.events` say that they are."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bci.core.channels import Names, as_list, kind_of, matching, spelt_as
from bci.core.errors import UserError, suggest
from bci.core.events import Event, is_label
from bci.core.source import Bank, Channel, Source, TrialLabels, retimed
from bci.core.text import listing
from bci.io.events_table import (
    LABEL_COLUMNS,
    has_column,
    has_rows,
    read_events_table,
    read_labels_table,
)
from bci.io.formats import read_codes, read_trial_labels
from bci.io.label_sources import UNCHANGING, judge_trigger_lines
from bci.io.labels import events_from_channel, events_from_channels, events_from_lines
from bci.io.reading import LabelError, Options, reading
from bci.io.steps import Steps, read_steps
from bci.io.text import fold, label_key

_ARRAY_ENDINGS = (".mat", ".npy", ".npz")


@dataclass(frozen=True)
class Labelling:
    """The keys of `data` that say where a run's labels are.

    `files` are those of `data.events`: none, one for the run, or one for each of its parts.
    """

    labels: Names | None
    files: tuple[Path, ...]
    unit: str | None

    @property
    def file(self) -> Path | None:
        """The first file of events, if there is any."""
        return self.files[0] if self.files else None

    @property
    def name(self) -> str | None:
        """What `data.labels` names, unless that is the default."""
        return None if self.labels in (None, "annotations") else ",".join(as_list(self.labels))

    def channels(self, source: Source) -> list[Channel]:
        """Return the channels that give the labels."""
        if source.trials or self.name in (None, *source.mark_sets) or self.file is not None:
            return []
        by_name = {channel.name: channel for channel in source.channels}
        if self.name not in by_name and has_column(source.events_file, self.name):
            return []
        natives = {c.native_name: c.name for c in source.channels if c.native_name}
        found = {
            pattern: matching(list(by_name), pattern)
            or [natives[native] for native in matching(list(natives), pattern)]
            for pattern in as_list(self.labels)
        }
        missing = [pattern for pattern, names in found.items() if not names]
        if missing and source.events_file is None:
            known = ["annotations", *source.mark_sets, *(by_name | natives)]
            raise LabelError(
                f"data.labels: no channel is named '{missing[0]}'. {suggest(missing[0], known)}"
            )
        names = dict.fromkeys(name for each in found.values() for name in each)
        return [] if missing else [by_name[name] for name in names]

    def read(self, source: Source, signal: Bank, options: Options) -> list[Event]:
        """Return the events in stored time, and add to the source's notes."""
        try:
            return _inside(self._read(source, signal, options), source, signal)
        except UserError as error:
            raise LabelError(str(error)) from error

    def label_trials(self, source: Source, options: Options) -> None:
        """Give each of the source's cut trials its label."""
        if self.labels is None and self.file is None:
            return
        sets, name, where = source.trial_labels, self.name or source.default_labels, source.path
        if self.file is not None:
            sets, where = self._sets_in_file(self.file, len(source.trials), options), self.file
            usual = [
                each for known in ("y", *LABEL_COLUMNS) for each in sets if fold(each) == known
            ]
            name = self.name or next(iter(sets if len(sets) == 1 else usual), None)
        if name is None and not sets:
            return
        if (name := name and spelt_as(name, sets)) not in sets:
            fault = f"has no labels named '{name}'" if name else "leaves the trials' labels open"
            remedy = f"Name them with data.labels. {suggest(name or '', sets)}"
            if not sets:
                remedy = "Give one label a trial with data.events=FILE."
            if name and source.format == "FieldTrip":
                remedy += " For a channel of labels, join the trials with data.epochs=false."
            raise LabelError(f"{where.name} {fault}. {remedy}")
        source.label_trials(sets[name])
        source.notes.append(f"Labels are '{name}' in {where.name}.")
        if n_missing := sets[name].count(None):
            source.notes.append(f"Trials without a label, which no task uses: {n_missing}.")

    def _sets_in_file(self, file: Path, n_trials: int, options: Options) -> dict[str, TrialLabels]:
        try:
            if file.suffix.lower() in _ARRAY_ENDINGS:
                sets = read_trial_labels(file, n_trials)
            else:
                sets = read_labels_table(file, n_trials, options)
        except UserError as error:
            raise LabelError(str(error)) from error
        if not sets:
            raise LabelError(
                f"{file.name} does not hold a label for each of the {n_trials} cut trials. Give an "
                "array of that length, or a table with a header and one row a trial."
            )
        return sets

    def _read(self, source: Source, signal: Bank, options: Options) -> list[Event]:
        if self.labels is None and self.file is None:
            return []
        if channels := self.channels(source):
            return _from_channels(source, channels)
        if self.file is None and self.name in source.mark_sets:
            source.notes.append(f"Labels are the marks of {self.name}.")
            return source.mark_sets[self.name]
        if len(self.files) > 1 or (source.parts and source.events_file and not self.files):
            return self._from_parts(source, signal, options)
        if (file := self.file or source.events_file) is not None:
            return self._from_file(file, source, signal, options)
        if source.trigger_lines:
            return _from_trigger_lines(source)
        if source.marks is None:
            raise UserError(
                f"{source.path.name} has several sets of marks: {listing(source.mark_sets)}. Name "
                "the one that holds the labels with data.labels=NAME."
            )
        return source.marks

    def _from_parts(self, source: Source, signal: Bank, options: Options) -> list[Event]:
        """Read one file of events for each part, which counts from that part's first sample."""
        name = next(channel.name for channel in source.channels if channel.bank is signal)
        banks = [next(c.bank for c in p.source.channels if c.name == name) for p in source.parts]
        if self.files and all(file.suffix.lower() in _ARRAY_ENDINGS for file in self.files):
            return self._from_arrays(self.files, banks, source)
        events: list[Event] = []
        files = self.files or [part.source.events_file for part in source.parts]
        for file, bank, (part, placed) in zip(files, banks, source.parts, strict=True):
            if file is not None and has_rows(file, options):
                own = replace(part, notes=source.notes)
                found = _inside(self._from_file(file, own, bank, options), own, bank)
                events += retimed(found, placed)
        return events

    def _from_arrays(
        self, files: Sequence[Path], banks: Sequence[Bank], source: Source
    ) -> list[Event]:
        pairs = zip(files, banks, strict=True)
        names, codes = zip(*(read_codes(f, self.name, b.n_samples) for f, b in pairs), strict=True)
        where = f"{names[0]} in {listing(file.name for file in files)}"
        events, note = events_from_channel(Steps.of(np.concatenate(codes)), banks[0].rate_hz, where)
        source.notes.append(note)
        return events

    def _from_file(self, file: Path, source: Source, signal: Bank, options: Options) -> list[Event]:
        if file.suffix.lower() in _ARRAY_ENDINGS:
            return self._from_arrays([file], [signal], source)
        end_s = signal.n_samples / signal.rate_hz + sum(each.gap_s or 0 for each in source.breaks)
        origin_s = source.origin_s
        table = read_events_table(
            file, self.name, self.unit, signal.rate_hz, max(end_s, end_s + origin_s), options
        )
        source.notes += table.notes
        if table.in_samples:
            return table.events
        if abs(origin_s) > 2 / signal.rate_hz:
            origin_s = _table_origin_s(file, source, table.events, end_s)
        return retimed(table.events, lambda times_s: source.stored_s(times_s - origin_s))


def renamed(events: Sequence[Event], names: Mapping[object, object] | None) -> list[Event]:
    """Return the events under `data.label_names`, without those that it maps to None."""
    new = {str(old): name for old, name in (names or {}).items()}
    named = [(event, new.get(event.label, event.label)) for event in events]
    return [event._replace(label=str(name)) for event, name in named if name is not None]


def unused_names_note(events: Sequence[Event], names: Mapping[object, object] | None) -> list[str]:
    """Say so if `data.label_names` changes nothing. A preset may list more than one file holds."""
    labels = sorted({event.label for event in events})
    if not names or not labels or set(map(str, names)) & set(labels):
        return []
    return [f"data.label_names matches no label. The labels are {listing(map(repr, labels))}."]


def tidied(events: Sequence[Event]) -> tuple[list[Event], list[str]]:
    """Make labels that differ only in case or spaces one, drop repeats, and say so."""
    spellings = defaultdict(list)
    for label, _ in Counter(event.label for event in events).most_common():
        spellings[label_key(label)].append(label)
    usual = {label: labels[0] for labels in spellings.values() for label in labels}
    notes = [
        f"The labels {listing(map(repr, labels))} were taken as one. To keep them apart, rename "
        "them with data.label_names."
        for labels in spellings.values()
        if len(labels) > 1
    ]
    distinct = sorted({event._replace(label=usual[event.label]) for event in events})
    if len(distinct) < len(events):
        notes.append(
            f"Events that repeat another exactly, left out: {len(events) - len(distinct)}."
        )
    return distinct, notes


def _table_origin_s(file: Path, source: Source, events: Sequence[Event], end_s: float) -> float:
    """Decide whether a table counts from the first sample or by the signal's own time column."""
    onsets_s = np.array([event.onset_s for event in events])
    inside = {at: (onsets_s >= at) & (onsets_s <= at + end_s) for at in (0.0, source.origin_s)}
    fits = [origin_s for origin_s, each in inside.items() if each.all()]
    # A cue after the last sample is common, but whole numbers there may count samples.
    if not fits and ((onsets_s % 1).any() or not inside[0.0].any()):
        fits = [origin_s for origin_s, each in inside.items() if each.any()]
    if len(fits) != 1:
        raise UserError(
            f"The times of {source.path.name} start at {source.origin_s:g} s, and it is unclear "
            f"whether {file.name} counts from there or from 0. Give its onsets in samples."
        )
    source.notes.append(f"In {file.name}, the first sample is taken to be at {fits[0]:g} s.")
    return fits[0]


def _from_channels(source: Source, channels: Sequence[Channel]) -> list[Event]:
    bank, names = channels[0].bank, [channel.name for channel in channels]
    if any(channel.bank is not bank for channel in channels):
        raise UserError(f"data.labels: {listing(names)} were not sampled together. Choose fewer.")
    with reading(source.path):
        steps = read_steps(bank, [channel.column for channel in channels])
    if len(channels) > 1:
        events, note = events_from_channels(steps, bank.rate_hz, names)
    else:
        codes = kind_of(channels[0]) == "stim"
        events, note = events_from_channel(steps[0], bank.rate_hz, names[0], codes=codes)
    source.notes.append(note)
    return events if bank.to_stored is None else retimed(events, bank.to_stored)


def _from_trigger_lines(source: Source) -> list[Event]:
    """Return the pulses of the digital inputs, but for those that are clocks or flags."""
    judged = judge_trigger_lines(source)
    if passed := [f"{e.name} ({e.fault})" for e in judged if e.fault not in (None, UNCHANGING)]:
        source.notes.append(
            f"Digital inputs not taken as labels, unless data.labels names one: {listing(passed)}."
        )
    lines = {each.name: each.steps for each in judged if each.fault is None and each.steps}
    if not lines:
        return []
    bank = next(channel.bank for channel in source.channels if channel.name in lines)
    events, note = events_from_lines(list(lines.values()), bank.rate_hz, list(lines))
    source.notes.append(note)
    return events if bank.to_stored is None else retimed(events, bank.to_stored)


def _inside(events: Sequence[Event], source: Source, signal: Bank) -> list[Event]:
    """Drop events outside the signal. So many that the clock must be wrong are refused."""
    end_s = signal.n_samples / signal.rate_hz
    inside = [e for e in events if e.onset_s < end_s and e.onset_s + e.duration_s >= 0]
    n_labels = sum(is_label(event.label) for event in events)
    n_outside = n_labels - sum(is_label(event.label) for event in inside)
    if 2 * n_outside > n_labels:
        raise UserError(
            f"{n_outside} of {n_labels} events lie outside the {end_s:g} s of {source.path.name}; "
            f"the last is at {max(events).onset_s:g} s. Check that the file is whole, its rate, "
            "and the unit of the onsets (data.events_unit)."
        )
    if n_outside:
        source.notes.append(
            f"Events outside the recording, left out: {n_outside}. It may have been cut short."
        )
    return inside
