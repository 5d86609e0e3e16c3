"""Open a recording on disk."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bci.core import markers
from bci.core.arrays import Floats
from bci.core.channels import (
    Names,
    as_list,
    choose_channels,
    kind_of,
    left_out_note,
    rename_like,
    spelt_labels,
)
from bci.core.errors import (
    UserError,
    require_choice,
    require_count,
    require_number,
    require_range,
    require_switch,
)
from bci.core.events import Event
from bci.core.recording import Recording, load_if_small
from bci.core.simulated import any_simulated
from bci.core.source import Channel, channel_positions_mm
from bci.core.text import listing
from bci.core.trials import TrialRun, epochs_and_events, select_trials
from bci.dsp.spectrum import welch_spectrum
from bci.io import amplitude, limits
from bci.io.events import Labelling, renamed, tidied, unused_names_note
from bci.io.formats import open_source
from bci.io.locate import Paths, expand, find_runs
from bci.io.reading import AXES, Options, reading
from bci.io.run import Run, channel_gains
from bci.io.targets import read_targets, target_channels
from bci.io.timeline import Timeline
from bci.io.units import volts_per

_SAME_RATE = 1e-4
_SAME_PLACE_MM = 1.0
_AXIS_WORDS = {axis[:-1]: axis for axis in AXES} | {"epoch": "trials", "sample": "times"}


@dataclass(frozen=True)
class Origin:
    """Where a recording came from, and what else was there."""

    format: str
    files: tuple[Path, ...]
    left_out: dict[str, str]
    label_sources: tuple[str, ...]


class FileRecording(Recording):
    """A recording that knows its origin, for `bci inspect`."""

    origin: Origin


@dataclass
class _Opened(TrialRun):
    """A run before its samples are walked."""

    gains: Floats
    events: list[Event]
    left_out: dict[str, str]
    targets: list[Channel]


def read_recording(
    path: Paths,
    channels: Names | None = None,
    scale: float = 1.0,
    labels: Names | None = "annotations",
    *,
    check_amplitude: bool = True,
    unit: str | None = None,
    rate_hz: float | None = None,
    exclude: Names | None = None,
    events: Paths | None = None,
    events_unit: str | None = None,
    label_names: Mapping[Any, Any] | None = None,
    subject: str | int | None = None,
    variable: str | None = None,
    stream: str | int | None = None,
    time_axis: int | None = None,
    positions: str | Path | None = None,
    mains_hz: float | None = None,
    offsets: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    axes: Sequence[str] | None = None,
    start_s: float | None = None,
    duration_s: float | None = None,
    crop_s: Sequence[float] | None = None,
    check_overlap: bool = True,
    epochs: bool = True,
    marker_channel: str | int | None = None,
    marker_field: str | None = None,
    apply_actions: bool = True,
    targets: Names | None = None,
    default_targets: Names | None = None,
    targets_rate_hz: float | None = None,
) -> Recording:
    """Read a recording in any known format. A large one is read block by block when used.

    What was found, left out or changed is in the recording's `notes`. Cut trials give a recording
    with `epochs`.

    Args:
        path: A file, an iEEG-BIDS folder, or a glob or list of runs to join.
        channels: Names, patterns such as `ECOG*` or runs such as `G1..G32`; by default the file's
            good brain channels.
        scale: A factor on the values that the header, or `unit`, declares.
        labels: `annotations`; None; a channel of codes or of analog movement; several channels of
            a glove; a set of marks; or a column of `events`. A channel that gives labels is never
            part of the signal.
        check_amplitude: Whether to refuse amplitudes that no cortex produces.
        unit: `V`, `mV`, `uV` or `nV`, for a file that states none.
        rate_hz: The sampling rate, for a file that states none.
        exclude: Channels to leave out, written like `channels`.
        events: A table of onset, duration and label, or an array of one code a sample. Runs need
            one each.
        events_unit: `s`, `ms` or `samples`, for a table whose header does not say.
        label_names: New names for labels. One that maps to None is dropped.
        subject: The subject to take, where `path` finds several.
        variable: The signal in a MATLAB or `.npz` file, as in `session.ecog`.
        stream: The signal in an XDF, NWB or Intan file.
        time_axis: 0 if time runs down the rows of an array or table, 1 if along them.
        positions: A table of name, x, y and z, or a variable of the file, in millimetres.
        mains_hz: The mains frequency, in place of the file's.
        offsets: `remove` takes out each channel's mean, `keep` does not, and `auto` does so where
            float32 would otherwise lose signal.
        encoding: The code page of a text table that leaves it open.
        decimal: `point` or `comma`, for a text table that leaves it open.
        axes: The order of `trials`, `channels` and `times` in an array of cut trials.
        start_s: For cut trials, the first sample's time from the event, in place of the file's.
        duration_s: For cut trials, how long the stimulus or movement lasts.
        crop_s: For cut trials, the span to keep, from the event and without its end.
        check_overlap: Whether to crop or refuse cut trials that share samples.
        epochs: False joins FieldTrip's trials into one continuous signal.
        marker_channel: The name or number of the channel that holds an XDF marker's label.
        marker_field: The field that holds it in a marker of JSON, with dots for nested ones.
        apply_actions: Whether to leave out what the operator of a live session paused, rejected
            or switched off.
        targets: The analog or glove channels for `TrackTask` to follow, written like `channels`.
            They are never part of the signal, and `label_names` renames them too.
        default_targets: Taken in place of `targets`, where the file has them.
        targets_rate_hz: The rate of a MATLAB or `.npz` variable of targets that was not sampled
            with the signal, but starts with it.
    """
    require_number("data.scale", scale, above=0)
    require_choice("data.offsets", offsets, ("auto", "keep", "remove"))
    if unit is not None and volts_per(unit) is None:
        raise UserError(
            f"data.unit is {unit!r}. Give V, mV, uV or nV, and any factor as data.scale."
        )
    if rate_hz is not None:
        rate_hz = require_number("data.rate_hz", rate_hz, above=0, maximum=limits.MAX_RATE_HZ)
    if mains_hz is not None:
        require_number("data.mains_hz", mains_hz, minimum=10)
    if time_axis is not None:
        require_count("data.time_axis", time_axis, minimum=0, maximum=1)
    if start_s is not None:
        start_s = require_number("data.start_s", start_s)
    if duration_s is not None:
        duration_s = require_number("data.duration_s", duration_s, minimum=0)
    span_s = None if crop_s is None else require_range("data.crop_s", crop_s)
    if events_unit is not None:
        require_choice("data.events_unit", events_unit, ("s", "ms", "samples"))
    if targets_rate_hz is not None:
        targets_rate_hz = require_number("data.targets_rate_hz", targets_rate_hz, above=0)
    require_switch("data.apply_actions", apply_actions)
    variable, stream, positions = (
        x if x is None else str(x) for x in (variable, stream, positions)
    )
    options = Options(
        *(unit, rate_hz, variable, stream, time_axis, positions, encoding, decimal),
        labels=None if labels is None or events is not None else ",".join(as_list(labels)),
        axes=None if axes is None else _axes(axes),
        start_s=start_s,
        duration_s=duration_s,
        epochs=epochs,
        label_names=markers.label_names("data.label_names", label_names),
        marker_channel=marker_channel,
        marker_field=None if marker_field is None else str(marker_field),
        apply_actions=apply_actions,
        targets=() if targets is None else tuple(as_list(targets)),
        targets_rate_hz=targets_rate_hz,
    )

    files = find_runs(path, subject)
    opened = [
        _open_run(
            file,
            options,
            Labelling(labels, table, events_unit),
            channels,
            exclude,
            scale,
            default_targets,
        )
        for file, table in zip(files, _event_files(events, files), strict=True)
    ]
    unused = [str(old) for old, new in (label_names or {}).items() if new is None]
    _select_trials(opened, span_s, check_overlap, unused)
    runs: list[Run] = []
    left_out: dict[str, str] = {}
    for each in opened:
        each.left_out = rename_like(each.source, opened[0].source, each.left_out)
        runs.append(Run(each.source, each.channels, each.gains, each.events))
        left_out |= each.left_out | runs[-1].unusable(as_list(channels))
    runs = _alike(runs, left_out)
    for run in runs:
        run.settle_offsets(offsets)
        run.source.notes += run.fault_notes()
    timeline = Timeline(runs)
    recording = _join(runs, timeline, left_out, label_names, mains_hz)
    if opened[0].targets:
        placed = [(x.source, x.targets, at) for x, at in zip(opened, timeline.placers, strict=True)]
        found = read_targets(placed, recording.duration_s, options.label_names)
        recording = recording.with_targets(found)
    if scale != 1:
        recording.notes += (f"The values that the file declares were multiplied by {scale:g}.",)
    load_if_small(recording)
    if check_amplitude:
        amplitude.check_amplitude(welch_spectrum(recording, max_segments=30), scale)
    return recording


def _axes(axes: object) -> tuple[str, ...]:
    words = re.findall(r"[a-z]+", " ".join(as_list(axes)).lower())
    order = tuple(_AXIS_WORDS.get(word.removesuffix("s"), word) for word in words)
    if sorted(order) != sorted(AXES):
        raise UserError(
            f"data.axes is {axes!r}. Give [trials,channels,times] in the order of the array."
        )
    return order


def _event_files(events: Paths | None, files: Sequence[Path]) -> Sequence[Path | None]:
    tables = [None] * len(files) if events is None else expand(events, "events")
    if len(tables) != len(files):
        raise UserError(
            f"data.events finds {len(tables)} files for {len(files)} runs. Give one for each run, "
            "as a glob or a list in the same order."
        )
    return tables


def _open_run(
    file: Path,
    options: Options,
    labelling: Labelling,
    wanted: Names | None,
    exclude: Names | None,
    scale: float,
    default_targets: Names | None,
) -> _Opened:
    source = open_source(file, options)
    labelling = replace(labelling, labels=spelt_labels(labelling.labels, source))
    targets = target_channels(source, options.targets or None, default_targets)
    reserved = {channel.name: "target" for channel in targets}
    reserved |= {channel.name: "gave the labels" for channel in labelling.channels(source)}
    chosen, left_out = choose_channels(source, wanted, exclude, reserved)
    bank = chosen[0].bank
    limits.check_size(file, bank.n_columns, bank.n_samples, bank.rate_hz)
    if options.rate_hz is not None and abs(options.rate_hz / bank.rate_hz - 1) > _SAME_RATE:
        raise UserError(
            f"{file.name} states a rate of {bank.rate_hz:g} Hz, but data.rate_hz is "
            f"{options.rate_hz:g}. Remove that key, or correct the file."
        )
    gains = scale * channel_gains(source, chosen, options.unit)
    if source.trials:
        labelling.label_trials(source, options)
    events = [] if source.trials else labelling.read(source, bank, options)
    return _Opened(source, chosen, gains, events, left_out, targets)


def _select_trials(
    runs: list[_Opened], crop_s: tuple[float, float] | None, check_overlap: bool, unused: list[str]
) -> None:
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


def _alike(runs: list[Run], left_out: dict[str, str]) -> list[Run]:
    """Return the runs with the same channels in the same order, or refuse to join them."""
    first, *others = runs = [run.without(left_out) for run in runs]
    order = [channel.name for channel in first.channels]
    for run in others:
        names = [channel.name for channel in run.channels]
        fault = None
        if odd := sorted(set(order) ^ set(names)):
            fault = f"only one has {listing(odd, 4)}"
        elif abs(run.bank.rate_hz / first.bank.rate_hz - 1) > _SAME_RATE:
            fault = f"their rates are {first.bank.rate_hz:g} and {run.bank.rate_hz:g} Hz"
        else:
            run.reorder([names.index(name) for name in order])
            a_mm, b_mm = channel_positions_mm(first.channels), channel_positions_mm(run.channels)
            if a_mm is not None and b_mm is not None and (abs(a_mm - b_mm) > _SAME_PLACE_MM).any():
                fault = "their electrodes lie in different places"
        if fault:
            raise UserError(
                f"{first.source.path.name} and {run.source.path.name} are not runs of one "
                f"recording: {fault}. Choose shared channels with data.channels, or run each file "
                "alone with -m data.path=FILE,FILE."
            )
    return runs


def _join(
    runs: list[Run],
    timeline: Timeline,
    left_out: dict[str, str],
    label_names: Mapping[Any, Any] | None,
    mains_hz: float | None,
) -> FileRecording:
    sources = [run.source for run in runs]
    trials = [trial for source in sources for trial in source.trials]
    epochs, found = epochs_and_events(trials, timeline.rate_hz) if trials else ([], timeline.events)
    events, label_notes = tidied(renamed(found, label_names))
    label_notes += unused_names_note(found, label_names)
    events, ruin_notes = (events, []) if trials else timeline.drop_ruined(events)
    notes = list(dict.fromkeys(sources[0].notes))
    if len(runs) > 1:
        shared = [note for note in notes if all(note in source.notes for source in sources)]
        notes = [f"{len(runs)} runs were joined: {listing(s.path.name for s in sources)}.", *shared]
        notes += [
            f"{s.path.name}: {note}" for s in sources for note in s.notes if note not in shared
        ]
    channels = runs[0].channels
    recording = FileRecording.from_blocks(
        timeline.blocks,
        timeline.n_samples,
        len(channels),
        timeline.rate_hz,
        channel_names=[channel.name for channel in channels],
        events=events,
        positions_mm=channel_positions_mm(channels),
        simulated=any_simulated(source.simulated for source in sources),
        mains_hz=mains_hz or sources[0].mains_hz,
        allow_lost=timeline.has_lost,
        notes=[*notes, *left_out_note(left_out), *label_notes, *ruin_notes],
        epochs=epochs,
    )
    others = [c for c in sources[0].channels if c.name in left_out and not c.bad]
    offered = [c.name for kind in ("stim", "misc", "emg") for c in others if kind_of(c) == kind]
    offered += [name for name, why in left_out.items() if why.endswith("code")]
    recording.origin = Origin(
        sources[0].format,
        tuple(source.path for source in sources),
        left_out,
        tuple(sources[0].trial_labels) if trials else (*sources[0].mark_sets, *offered),
    )
    return recording
