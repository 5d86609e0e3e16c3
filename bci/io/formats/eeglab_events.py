"""EEGLAB's events. A latency counts samples from 1, through all epochs, and may be fractional."""

import math
from collections.abc import Sequence

import numpy as np

from bci.core.arrays import Floats
from bci.core.events import Event
from bci.core.source import Break, Source, TrialLabels, laid_trials
from bci.io.formats.arrays import Variables, is_numbers
from bci.io.formats.eeglab_structs import Row, as_number, as_text, struct_rows
from bci.io.formats.system_notes import add_marks
from bci.io.formats.unreadable import refuse_unreadable
from bci.io.reading import LabelError, Options

# ERPLAB, which wants numeric types, writes the second.
_BOUNDARIES = ("boundary", "-99")
_NO_LABELS = ("latency", "duration", "urevent", "epoch", "channel", "visible")
# Cutting and resampling each round an event's place in its epoch.
_AT_ZERO_SAMPLES = 1.5


def add_events(source: Source, fields: Variables, options: Options) -> None:
    """Give a continuous dataset its marks, its other event fields, and its boundaries."""
    bank = source.channels[0].bank
    events, boundaries = _read_events(source, fields, options)

    def marks(field: str) -> list[Event]:
        found = []
        for event in events:
            # Resampling moves an event on the first sample to just before it.
            sample = 0.0 if 0 <= event["latency"] < 1 else event["latency"] - 1
            if label := as_text(event.get(field)):
                found.append(Event(sample / bank.rate_hz, _length(event) / bank.rate_hz, label))
        return found

    add_marks(source, marks("type"), "type", options)
    for field in _label_fields(events, options):
        source.mark_sets.setdefault(field, marks(field))
    # A boundary lies between two samples. Latencies ignore what was cut out there, so it is no gap.
    resumes = sorted({math.ceil(event["latency"] - 1) for event in boundaries})
    source.breaks = [Break(at / bank.rate_hz) for at in resumes if 0 < at < bank.n_samples]


def add_trials(source: Source, fields: Variables, n_trials: int, options: Options) -> None:
    """Make each epoch a cut trial, which the event at its time 0 labels."""
    bank = source.channels[0].bank
    rate_hz, n_times = bank.rate_hz, bank.n_samples // n_trials
    start_s = _start_s(fields, rate_hz)
    zero = -rate_hz * (options.start_s or 0.0 if math.isnan(start_s) else start_s)
    within: list[list[Row]] = [[] for _ in range(n_trials)]
    for event in _read_events(source, fields, options)[0]:
        number = as_number(event.get("epoch")) or (event["latency"] - 0.5) // n_times + 1
        if 1 <= number <= n_trials:
            within[int(number) - 1].append(event)
    locking = [_nearest(events, k * n_times + zero + 1) for k, events in enumerate(within)]
    if 2 * sum(map(bool, locking)) < n_trials and max(map(len, within)) == 1:
        locking = within
        source.notes.append(
            "Most epochs have no event at time 0, so each one's only event labels it."
        )
    # A marker of one sample has no length.
    lengths = [max(map(_length, events), default=0.0) for events in locking]
    durations_s = [length / rate_hz * (length > 1.5) for length in lengths]
    origins = _original_samples(source, fields, locking) - zero
    source.trials = laid_trials([n_times] * n_trials, start_s, durations_s, origins)
    if not any(locking):
        return
    for field in ("type", *_label_fields([each for events in locking for each in events], options)):
        source.trial_labels[field] = _labels(locking, field)
    source.default_labels = "type"
    if n_joined := sum(len({as_text(e.get("type")) for e in events}) > 1 for events in locking):
        source.notes.append(f"Epochs with several events at time 0, named after all: {n_joined}.")


def _read_events(
    source: Source, fields: Variables, options: Options
) -> tuple[list[Row], list[Row]]:
    """Return the events that have a latency, and the boundaries apart."""
    if options.labels is not None:
        field = "type" if options.labels == "annotations" else options.labels
        needed = (n for n in fields if n.startswith("event.") and n.endswith(f".{field}"))
        refuse_unreadable(source.path, fields, "event", *needed, error=LabelError)
    rows = struct_rows(fields, "event", "latency")
    timed = [
        row | {"latency": at} for row in rows if (at := as_number(row.get("latency"))) is not None
    ]
    if n_untimed := len(rows) - len(timed):
        source.notes.append(f"Events without a latency, left out: {n_untimed}.")
    events: list[Row] = []
    boundaries: list[Row] = []
    for row in timed:
        (boundaries if as_text(row.get("type")).lower() in _BOUNDARIES else events).append(row)
    return events, boundaries


def _length(event: Row) -> float:
    return max(as_number(event.get("duration")) or 0.0, 0.0)


def _label_fields(events: Sequence[Row], options: Options) -> list[str]:
    """Return the field that `data.labels` names, and the others whose values look like classes."""
    found = []
    for field in dict.fromkeys(field for event in events for field in event):
        labels = [label for event in events if (label := as_text(event.get(field)))]
        repeats = 1 < len(set(labels)) <= len(labels) / 2
        if field == options.labels or (repeats and field not in ("type", *_NO_LABELS)):
            found.append(field)
    return found


def _start_s(fields: Variables, rate_hz: float) -> float:
    """Return `xmin`, or else the first of `times`, which are in milliseconds, or else NaN."""
    start_s = as_number(fields.get("xmin"))
    if start_s is None and is_numbers(times := fields.get("times")) and times is not None:
        start_s = float(np.ravel(times[...])[0]) / 1000
    if start_s is None or not math.isfinite(start_s * rate_hz):
        return math.nan
    on_sample_s = round(start_s * rate_hz) / rate_hz
    return on_sample_s if abs(on_sample_s - start_s) * rate_hz < 0.01 else start_s


def _nearest(events: Sequence[Row], latency: float) -> list[Row]:
    """Return the event at this latency, or all that are equally near it."""
    distances = [abs(event["latency"] - latency) for event in events]
    limit = min(min(distances, default=0) + 1e-3, _AT_ZERO_SAMPLES)
    return [event for event, distance in zip(events, distances, strict=True) if distance <= limit]


def _labels(locking: Sequence[Sequence[Row]], field: str) -> TrialLabels:
    texts = ({as_text(event.get(field)) for event in events} - {""} for events in locking)
    return ["/".join(sorted(each)) or None for each in texts]


def _original_samples(
    source: Source, fields: Variables, locking: Sequence[Sequence[Row]]
) -> Floats:
    """Return where each epoch's event lay before the cut, which shows epochs that overlap."""
    originals = dict(enumerate(struct_rows(fields, "urevent", "latency"), 1))
    numbers = (int(as_number(events[0].get("urevent")) or 0) if events else 0 for events in locking)
    latencies = np.array([as_number(originals.get(n, {}).get("latency")) for n in numbers], float)
    # Epochs that were resampled after the cut share no sample that could confirm an overlap.
    source.origins_certain = bool((np.diff(latencies) > 0).all() and (latencies % 1).any())
    return np.floor(latencies) - 1
