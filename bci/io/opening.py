"""From files to runs whose channels and labels are chosen, before their samples are walked."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bci.core.arrays import Floats
from bci.core.channels import Names, as_list, choose_channels, spelt_labels
from bci.core.errors import UserError
from bci.core.events import MIN_TRIALS, Event, is_label
from bci.core.source import Channel, Source
from bci.core.text import counted
from bci.core.trials import TrialRun, select_trials
from bci.io import limits
from bci.io.events import Labelling
from bci.io.formats import open_source
from bci.io.label_sources import label_sources
from bci.io.locate import Paths, expand
from bci.io.parts import SAME_RATE, continuation_note, join_parts
from bci.io.reading import LabelError, Options, reading
from bci.io.run import channel_gains
from bci.io.targets import target_channels

AUTO = "auto"
_MAX_TRIED = 4


@dataclass
class OpenedRun(TrialRun):
    """A run before its samples are walked."""

    gains: Floats
    events: list[Event]
    left_out: dict[str, str]
    targets: list[Channel]


@dataclass(frozen=True)
class Proposal:
    """The source of trials that `data.labels=auto` took, if any, and the other plausible ones."""

    chosen: str | None = None
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class Selection:
    """The keys of `data` that say what to take from each source."""

    options: Options
    channels: Names | None
    exclude: Names | None
    scale: float
    default_targets: Names | None
    events_unit: str | None
    join_parts: bool


def open_runs(
    files: Sequence[Path], labels: Names | None, events: Paths | None, selection: Selection
) -> tuple[list[OpenedRun], Proposal]:
    """Open the files as runs, choose each run's channels and read its labels."""
    named = "annotations" if labels == AUTO else labels
    sources = _open_sources(files, named if events is None else None, selection)
    tables, first = _event_files(events, files, sources), sources[0]

    def attempt(labels: Names | None, sources: Sequence[Source] = sources) -> list[OpenedRun]:
        return [
            _open_run(source, Labelling(labels, own, selection.events_unit), selection)
            for source, own in zip(sources, tables, strict=True)
        ]

    if labels != AUTO or AUTO in (*first.mark_sets, *(c.name for c in first.channels)):
        return attempt(labels), Proposal()
    usual, refusal, names = None, None, []
    try:
        usual = attempt(named)
    except LabelError as error:
        refusal = error
    if events is None and max(_class_sizes(usual or []), default=0) < MIN_TRIALS:
        ranked = [[each.name for each in label_sources(source)] for source in sources]
        names = [name for name in ranked[0] if all(name in own for own in ranked)]
        names = [name for name in names if not _is_default(name, first)]
    for name in names[:_MAX_TRIED]:
        with contextlib.suppress(UserError):
            # XDF's reader parses and checks only the stream of markers that it is asked for.
            again = first.format == "XDF" and name in first.mark_sets
            runs = attempt(name, _open_sources(files, name, selection) if again else sources)
            if sum(_class_sizes(runs)) >= MIN_TRIALS:
                # Several sets of marks are no fault, but a sidecar that cannot be read is one.
                runs[0].source.notes += [str(refusal)] * bool(refusal and first.events_file)
                return runs, Proposal(name, tuple(each for each in names if each != name))
    if usual is None:
        raise LabelError(str(refusal)) from refusal
    return usual, Proposal(None, tuple(names))


def _open_sources(
    files: Sequence[Path], labels: Names | None, selection: Selection
) -> list[Source]:
    """Return one source a run."""
    options = replace(
        selection.options, labels=None if labels is None else ",".join(as_list(labels))
    )
    sources = [open_source(file, options) for file in files]
    if selection.join_parts and len(sources) == 1:
        sources[0].notes += continuation_note(sources[0], options)
    return join_parts(sources) if selection.join_parts else sources


def _event_files(
    events: Paths | None, files: Sequence[Path], sources: Sequence[Source]
) -> list[tuple[Path, ...]]:
    """Return each run's files of events: one for the run, or one for each of its parts."""
    if events is None:
        return [()] * len(sources)
    tables = expand(events, "events")
    if len(tables) == len(files):
        by_file = dict(zip(files, tables, strict=True))
        return [tuple(by_file[path] for path in source.paths) for source in sources]
    if len(tables) != len(sources):
        split = len(files) != len(sources)
        raise UserError(
            f"data.events finds {len(tables)} files for {counted(len(sources), 'run')}. Give one "
            f"for each run{f' or for each of the {len(files)} files' * split}, as a glob or a list "
            "in the same order."
        )
    return [(table,) for table in tables]


def _is_default(name: str, source: Source) -> bool:
    """Whether this already gives the labels when no key is set."""
    is_marks = source.marks and source.mark_sets.get(name) == source.marks
    return not source.events_file and bool(
        is_marks or name in (source.default_labels, *source.trigger_lines)
    )


def _class_sizes(runs: Sequence[OpenedRun]) -> list[int]:
    labels = [event.label for run in runs for event in run.events]
    labels += [trial.label for run in runs for trial in run.source.trials if trial.label]
    return list(Counter(x for x in labels if is_label(x) and x.lower() != "rest").values())


def _open_run(source: Source, labelling: Labelling, selection: Selection) -> OpenedRun:
    # A copy, so that an attempt which is dropped leaves no note.
    source, options = replace(source, notes=list(source.notes)), selection.options
    labelling = replace(labelling, labels=spelt_labels(labelling.labels, source))
    targets = target_channels(source, options.targets or None, selection.default_targets)
    reserved = {channel.name: "target" for channel in targets}
    reserved |= {channel.name: "gave the labels" for channel in labelling.channels(source)}
    chosen, left_out = choose_channels(source, selection.channels, selection.exclude, reserved)
    bank = chosen[0].bank
    limits.check_size(source.path, bank.n_columns, bank.n_samples, bank.rate_hz)
    if options.rate_hz is not None and abs(options.rate_hz / bank.rate_hz - 1) > SAME_RATE:
        raise UserError(
            f"{source.path.name} states a rate of {bank.rate_hz:g} Hz, but data.rate_hz is "
            f"{options.rate_hz:g}. Remove that key, or correct the file."
        )
    gains = selection.scale * channel_gains(source, chosen, options.unit)
    if source.trials:
        labelling.label_trials(source, options)
    events = [] if source.trials else labelling.read(source, bank, options)
    return OpenedRun(source, chosen, gains, events, left_out, targets)


def select_cut_trials(
    runs: list[OpenedRun],
    crop_s: tuple[float, float] | None,
    check_overlap: bool,
    unused: list[str],
) -> None:
    """Crop and screen the runs' cut trials, if they hold those."""
    cut = [run.source.path for run in runs if run.source.trials]
    continuous = [run.source.path.name for run in runs if not run.source.trials]
    if continuous and cut:
        raise UserError(
            f"{cut[0].name} holds cut trials and {continuous[0]} is continuous, so they cannot be "
            "joined. Narrow data.path."
        )
    if continuous and crop_s is not None:
        raise UserError(
            f"data.crop_s is for cut trials, and {continuous[0]} is continuous. Remove it."
        )
    if cut:
        with reading(cut[0]):
            select_trials(runs, crop_s, check_overlap, unused)
