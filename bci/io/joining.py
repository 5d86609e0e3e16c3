"""From opened runs to one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci.core.channels import Names, as_list, left_out_note, rename_like
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.core.simulated import any_simulated
from bci.core.source import channel_positions_mm
from bci.core.text import listing
from bci.core.trials import epochs_and_events
from bci.io.events import renamed, tidied, unused_names_note
from bci.io.opening import OpenedRun, Proposal
from bci.io.parts import SAME_PLACE_MM, SAME_RATE, shared_notes
from bci.io.run import Run
from bci.io.timeline import Timeline


@dataclass(frozen=True)
class Origin:
    """Where a recording came from, and what else was there."""

    format: str
    files: tuple[Path, ...]
    left_out: dict[str, str]
    labels: Proposal


class FileRecording(Recording):
    """A recording that knows its origin, for `bci inspect`."""

    origin: Origin


def surveyed_runs(
    opened: Sequence[OpenedRun], channels: Names | None, offsets: str
) -> tuple[list[Run], dict[str, str]]:
    """Walk the samples. Return the runs with the channels that all can use, and why not others."""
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
    return runs, left_out


def join_runs(
    runs: list[Run],
    timeline: Timeline,
    left_out: dict[str, str],
    label_names: Mapping[Any, Any] | None,
    mains_hz: float | None,
    proposal: Proposal,
) -> FileRecording:
    """Return the runs as one recording, with its events tidied and its notes gathered."""
    sources = [run.source for run in runs]
    trials = [trial for source in sources for trial in source.trials]
    epochs, found = epochs_and_events(trials, timeline.rate_hz) if trials else ([], timeline.events)
    events, label_notes = tidied(renamed(found, label_names))
    label_notes += unused_names_note(found, label_names)
    events, ruin_notes = (events, []) if trials else timeline.drop_ruined(events)
    notes = list(dict.fromkeys(sources[0].notes))
    if len(runs) > 1:
        joined = f"{len(runs)} runs were joined: {listing(s.path.name for s in sources)}."
        notes = [joined, *shared_notes(sources)]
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
    files = tuple(path for source in sources for path in source.paths)
    recording.origin = Origin(sources[0].format, files, left_out, proposal)
    return recording


def _alike(runs: list[Run], left_out: dict[str, str]) -> list[Run]:
    """Return the runs with the same channels in the same order, or refuse to join them."""
    first, *others = runs = [run.without(left_out) for run in runs]
    order = [channel.name for channel in first.channels]
    for run in others:
        names = [channel.name for channel in run.channels]
        fault = None
        if odd := sorted(set(order) ^ set(names)):
            fault = f"only one has {listing(odd, 4)}"
        elif abs(run.bank.rate_hz / first.bank.rate_hz - 1) > SAME_RATE:
            fault = f"their rates are {first.bank.rate_hz:g} and {run.bank.rate_hz:g} Hz"
        else:
            run.reorder([names.index(name) for name in order])
            a_mm, b_mm = channel_positions_mm(first.channels), channel_positions_mm(run.channels)
            if a_mm is not None and b_mm is not None and (abs(a_mm - b_mm) > SAME_PLACE_MM).any():
                fault = "their electrodes lie in different places"
        if fault:
            raise UserError(
                f"{first.source.path.name} and {run.source.path.name} are not runs of one "
                f"recording: {fault}. Choose shared channels with data.channels, or run each file "
                "alone with -m data.path=FILE,FILE."
            )
    return runs
