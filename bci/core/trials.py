"""Choose the samples of cut trials: without padding, ruined trials, or samples that two share."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci.core.arrays import Floats
from bci.core.epochs import Epoch, check_zeros, end_to_end
from bci.core.errors import UserError
from bci.core.events import MAX_SPOILT, Event
from bci.core.source import Channel, Source, Trial, trials_bank
from bci.core.text import counted, listing

# Fewer zeros in a row than this happen by chance in converter counts.
_MIN_PADDING_VALUES = 16
# Overlap is cropped unasked only while this share of each trial is left.
_MIN_KEPT = 0.5
_NEIGHBOURS = 4
_MIN_COMPARED, _MAX_COMPARED = 8, 256
_SAME_CORRELATION = 0.9


@dataclass
class TrialRun:
    """A source of cut trials, and its chosen channels."""

    source: Source
    channels: list[Channel]

    @property
    def rate_hz(self) -> float:
        """The channels' rate."""
        return self.channels[0].bank.rate_hz

    def read(self, start: int, stop: int, names: Sequence[str] | None = None) -> Floats:
        """Return stored samples of these channels, or of all."""
        columns = {channel.name: channel.column for channel in self.channels}
        values = self.channels[0].bank.read(start, stop, [columns[n] for n in names or columns])
        return np.asarray(values, np.float64)

    def cropped(self, trial: Trial, first: int, last: int) -> Trial:
        """Return the trial's samples from `first` up to `last`, with its event where it was."""
        return trial._replace(
            start=trial.start + first,
            stop=trial.start + last,
            start_s=round(trial.start_s + first / self.rate_hz, 12) if first else trial.start_s,
            origin=trial.origin + first,
        )

    def n_before(self, trial: Trial, time_s: float = 0.0) -> int:
        """Return how many of the trial's samples lie before this time from its event."""
        count = math.ceil((time_s - trial.start_s) * self.rate_hz - 1e-6)
        return min(max(count, 0), trial.n_samples)


def select_trials(
    runs: Sequence[TrialRun],
    crop_s: tuple[float, float] | None = None,
    check_overlap: bool = True,
    unused_labels: Collection[str] = (),
) -> None:
    """Leave each run with its usable trials, end to end in a bank of their own."""
    seen: set[bytes] = set()
    for run in runs:
        _screen(run, crop_s, seen)
    if closest := _closest_overlap(runs, unused_labels):
        _settle_overlap(runs, *closest, check_overlap)
    for run in runs:
        _lay_end_to_end(run)


def epochs_and_events(trials: Sequence[Trial], rate_hz: float) -> tuple[list[Epoch], list[Event]]:
    """Return the trials end to end, with an event for each one that has a label."""
    epochs = end_to_end((t.n_samples for t in trials), (t.start_s for t in trials))
    check_zeros(epochs, rate_hz)
    return epochs, [
        Event(epoch.zero_s(rate_hz), trial.duration_s, trial.label)
        for epoch, trial in zip(epochs, trials, strict=True)
        if trial.label is not None
    ]


def _screen(run: TrialRun, crop_s: tuple[float, float] | None, seen: set[bytes]) -> None:
    """Take off padding, crop, and leave out the trials that cannot serve."""
    source, kept, n_padded = run.source, [], 0
    faults, n_flat = defaultdict(list), np.zeros(len(run.channels), int)
    for number, trial in enumerate(source.trials, 1):
        values = run.read(trial.start, trial.stop)
        first, last = _unpadded(values)
        n_padded += 0 < last - first < len(values)
        fault = None if last > first else "flat or NaN"
        if crop_s is not None:
            first = max(first, run.n_before(trial, crop_s[0]))
            last = min(last, run.n_before(trial, crop_s[1]))
        values = values[first:last]
        if fault := fault or _fault(values, seen):
            faults[fault].append(number)
        else:
            n_flat += (values == values[0]).all(axis=0)
            kept.append(run.cropped(trial, first, last))
    reasons = "; ".join(f"{listing(numbers)} ({fault})" for fault, numbers in faults.items())
    if not kept:
        raise UserError(
            f"{source.path.name} has no usable trial: {reasons}. Check the file, and any "
            "data.channels and data.crop_s."
        )
    source.trials = kept
    if n_padded:
        source.notes.append(f"Padding of NaN or zeros was taken off {counted(n_padded, 'trial')}.")
    if crop_s is not None:
        source.notes.append(f"Trials were cropped to {crop_s[0]:g} to {crop_s[1]:g} s.")
    if faults:
        source.notes.append(f"Trials left out, counted from 1: {reasons}.")
    counts = zip(run.channels, n_flat, strict=True)
    if flat := [f"{channel.name} ({n})" for channel, n in counts if 0 < n < len(kept)]:
        source.notes.append(f"Channels that are flat in some trials, kept: {listing(flat)}.")


def _unpadded(values: Floats) -> tuple[int, int]:
    """Return the span without the NaN or zeros that fill every channel at either end."""
    lost = np.isnan(values)
    held = np.flatnonzero(~(lost | (values == 0)).all(axis=1))
    if not len(held):
        return 0, 0

    def is_padding(part: slice) -> bool:
        return bool(lost[part].all() or values[part].size >= _MIN_PADDING_VALUES)

    first, last = int(held[0]), int(held[-1]) + 1
    return first * is_padding(slice(first)), last if is_padding(slice(last, None)) else len(values)


def _fault(values: Floats, seen: set[bytes]) -> str | None:
    if not len(values):
        return "outside data.crop_s"
    present = np.isfinite(values)
    if not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
        return "flat or NaN"
    live = present[:, present.any(axis=0)]
    if np.mean(live.mean(axis=1) < 0.5) > MAX_SPOILT:
        return f"over {100 * MAX_SPOILT:.0f} % NaN"
    if (digest := hashlib.sha256(values.tobytes()).digest()) in seen:
        return "a copy of an earlier trial"
    seen.add(digest)
    return None


def _closest_overlap(
    runs: Sequence[TrialRun], unused_labels: Collection[str]
) -> tuple[float, TrialRun, Trial] | None:
    """Return the share of each trial to keep so that none overlap, and a trial that sets it."""
    n_tried = Counter[tuple[int, int]]()
    for share, i, earlier, j, later in sorted(_overlaps(runs, unused_labels), key=lambda x: x[0]):
        n_tried[i, j] += 1
        if i == j:
            n_shared = earlier.origin + earlier.n_samples - later.origin
            certain = runs[i].source.origins_certain or n_shared < _MIN_COMPARED
        elif n_tried[i, j] > _NEIGHBOURS:
            continue  # Two files were cut from one recording or they were not, so a few tell.
        else:
            certain = False
        if certain or _hold_same_samples(runs[i], earlier, runs[j], later):
            return share, runs[i], earlier
    return None


def _overlaps(
    runs: Sequence[TrialRun], unused_labels: Collection[str]
) -> Iterator[tuple[float, int, Trial, int, Trial]]:
    """Yield the labelled trials, with their runs, whose origins say that they overlap."""
    placed = [
        (trial.origin + run.n_before(trial), number, trial)
        for number, run in enumerate(runs)
        for trial in run.source.trials
        if math.isfinite(trial.origin) and trial.label not in (None, *unused_labels)
    ]
    placed.sort(key=lambda each: each[0])
    for k, (event, i, earlier) in enumerate(placed):
        for next_event, j, later in placed[k + 1 : k + 1 + _NEIGHBOURS * len(runs)]:
            if (n_shared := earlier.origin + earlier.n_samples - later.origin) > 1e-6:
                apart = next_event - event
                yield apart / (apart + n_shared), i, earlier, j, later


def _hold_same_samples(run: TrialRun, trial: Trial, other_run: TrialRun, other: Trial) -> bool:
    """Check an overlap against the samples. Origins may be made up, or count anew in each run."""
    lag = round(other.origin - trial.origin)
    first, last = max(lag, 0), min(trial.n_samples, lag + other.n_samples)
    margin = max(last - first - _MAX_COMPARED, 0) // 2
    first, last = first + margin, last - margin
    names = sorted({c.name for c in run.channels} & {c.name for c in other_run.channels})
    if last - first < _MIN_COMPARED or not names:
        return False
    # Second differences drop what baseline correction changed, and most of a shared response.
    a, b = (
        np.diff(np.nan_to_num(each.read(at + first, at + last, names), posinf=0, neginf=0), 2, 0)
        for each, at in ((run, trial.start), (other_run, other.start - lag))
    )
    sizes = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    correlations = (a * b).sum(axis=0)[sizes > 0] / sizes[sizes > 0]
    return bool(len(correlations) and np.median(correlations) > _SAME_CORRELATION)


def _settle_overlap(
    runs: Sequence[TrialRun], share: float, run: TrialRun, trial: Trial, check: bool
) -> None:
    def shrunk(each: TrialRun, trial: Trial) -> Trial:
        n_before = each.n_before(trial)
        n_after = math.floor(share * (trial.n_samples - n_before))
        return each.cropped(trial, n_before - math.floor(share * n_before), n_before + n_after)

    name, example = run.source.path.name, shrunk(run, trial)
    start_s, stop_s = example.start_s, example.start_s + example.n_samples / run.rate_hz
    if not check:
        note = (
            "The trials overlap, and data.check_overlap=false kept them whole. Windows that take "
            "in shared samples leak between training and test trials."
        )
    elif share < _MIN_KEPT:
        remedy = "Drop the trials that repeat an event"
        if example.n_samples > 1:
            remedy = (
                f"Keep at most {example.n_samples / run.rate_hz:.6g} s of each, as with "
                f"data.crop_s=[{start_s:.9g},{stop_s:.9g}], or drop the trials that lie so close"
            )
        raise UserError(
            f"The trials in {name} overlap by over half, so training and test trials would share "
            f"samples. {remedy}."
        )
    else:
        for each in runs:
            trials = (shrunk(each, trial) for trial in each.source.trials)
            each.source.trials = [trial for trial in trials if trial.n_samples]
        note = (
            "The trials overlap, so training and test trials would share samples. Each was cropped "
            f"about its event to {100 * share:.3g} % of its length, as to {start_s:.4g} to "
            f"{stop_s:.4g} s; data.crop_s chooses another span."
        )
    for each in runs:
        each.source.notes.append(note)


def _lay_end_to_end(run: TrialRun) -> None:
    stored, trials = run.channels[0].bank, run.source.trials

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        return stored.read(trials[number].start + first, trials[number].start + last, columns)

    bank = trials_bank(stored.rate_hz, [t.n_samples for t in trials], stored.n_columns, read)
    run.channels = [replace(channel, bank=bank) for channel in run.channels]
