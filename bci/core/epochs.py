"""Cut trials, as a `Recording` holds them: end to end, with their edges known."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci.core.errors import UserError, require_count, require_number
from bci.core.events import Event


class Epoch(NamedTuple):
    """A trial's first sample and end, and that first sample's time from the trial's event."""

    start: int
    stop: int
    start_s: float

    def zero_s(self, rate_hz: float) -> float:
        """Return the event's time in the recording. It may lie outside the epoch."""
        return self.start / rate_hz - self.start_s


def end_to_end(lengths: Iterable[int], starts_s: Iterable[float]) -> list[Epoch]:
    """Return epochs of these lengths in samples, one after another. There is one a start."""
    spans = pairwise(accumulate(lengths, initial=0))
    return [Epoch(*span, start_s) for span, start_s in zip(spans, starts_s, strict=False)]


def check_epochs(epochs: Iterable[tuple[int, int, float]], n_samples: int) -> tuple[Epoch, ...]:
    """Return the epochs, or refuse ones that do not cover the samples in order."""
    checked = tuple(
        Epoch(
            require_count("An epoch's start", start, minimum=0),
            require_count("An epoch's stop", stop, minimum=start + 1),
            require_number("An epoch's start_s", start_s),
        )
        for start, stop, start_s in epochs
    )
    edges = [0, *(epoch.stop for epoch in checked)]
    if checked and edges != [*(epoch.start for epoch in checked), n_samples]:
        raise UserError(
            f"The epochs do not cover the {n_samples} samples end to end. Start each where the one "
            "before it stops, or use Recording.from_epochs."
        )
    return checked


def check_zeros(epochs: Sequence[Epoch], rate_hz: float) -> None:
    """Refuse epochs whose events fall together, since each would pass for the other's."""
    if len({round(epoch.zero_s(rate_hz), 7) for epoch in epochs}) < len(epochs):
        raise UserError(
            "Several trials are timed from one event, as if start_s were their place in the "
            "recording. Give the first sample's time from each trial's own event (data.start_s)."
        )


def epoch_numbers(epochs: Sequence[Epoch], events: Sequence[Event], rate_hz: float) -> list[int]:
    """Return each event's epoch: the one that is timed from it, or else the one that holds it."""
    by_zero = {round(epoch.zero_s(rate_hz), 7): number for number, epoch in enumerate(epochs)}
    starts = [epoch.start for epoch in epochs[1:]]
    holding = np.searchsorted(starts, [round(e.onset_s * rate_hz) for e in events], "right")
    return [by_zero.get(round(e.onset_s, 7), int(k)) for e, k in zip(events, holding, strict=True)]


def moved_events(
    events: Sequence[Event],
    epochs: Sequence[Epoch],
    rate_hz: float,
    moved: Mapping[int, Epoch],
    new_rate_hz: float,
) -> list[Event]:
    """Return the events of the numbered epochs, timed for their new places and rate."""
    return [
        event._replace(
            onset_s=event.onset_s - epochs[k].zero_s(rate_hz) + moved[k].zero_s(new_rate_hz)
        )
        for event, k in zip(events, epoch_numbers(epochs, events, rate_hz), strict=True)
        if k in moved
    ]


def join_epochs(
    trials: Iterable[ArrayLike],
    rate_hz: float,
    labels: Sequence[Any],
    start_s: float | Sequence[float],
    duration_s: float | Sequence[float],
) -> tuple[NDArray[Any], list[Event], list[Epoch]]:
    """Return (n_channels, n_times) trials as (n_samples, n_channels), with events and epochs."""
    arrays = [np.asarray(trial) for trial in trials]
    require_number("rate_hz", rate_hz, above=0)
    if not arrays or any(each.ndim != 2 or len(each) != len(arrays[0]) for each in arrays):
        raise UserError(
            "Give trials as (n_trials, n_channels, n_times), or as a list of (n_channels, n_times) "
            "arrays with the same channels."
        )
    columns = {"labels": labels, "start_s": start_s, "duration_s": duration_s}
    for name, given in columns.items():
        if np.shape(given) != (len(arrays),) and (name == "labels" or np.ndim(given)):
            raise UserError(
                f"{name} has shape {np.shape(given)} for {len(arrays)} trials. Give one a trial."
            )
    starts_s, durations_s = (
        np.broadcast_to(x, len(arrays)).tolist() for x in (start_s, duration_s)
    )
    lengths = [each.shape[1] for each in arrays]
    epochs = list(check_epochs(end_to_end(lengths, starts_s), sum(lengths)))
    check_zeros(epochs, rate_hz)
    events = [
        Event(epoch.zero_s(rate_hz), length_s, str(label))
        for epoch, length_s, label in zip(epochs, durations_s, labels, strict=True)
    ]
    return np.concatenate([each.T for each in arrays]), events, epochs


def epoch_events(
    epochs: Sequence[Epoch], events: Sequence[Event], rate_hz: float
) -> list[Event | None]:
    """Return the event that each epoch is timed from, or refuse events that are not such."""
    found: list[Event | None] = [None] * len(epochs)
    for number, event in zip(epoch_numbers(epochs, events, rate_hz), events, strict=True):
        if found[number] or abs(event.onset_s - epochs[number].zero_s(rate_hz)) > 0.5 / rate_hz:
            raise UserError(
                f"Cut trials are stored with one event each, at their time 0, and trial "
                f"{number + 1} has another. Leave it out with Recording.with_events."
            )
        found[number] = event
    return found
