"""What comes before any analysis: the working rate, the sites to trust, and the times of rest."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.epochs import end_to_end, epoch_numbers, moved_events
from bci.core.errors import UserError, suggest
from bci.core.recording import BlockSource, Event, Recording
from bci.dsp.resample import Resampler
from bci.dsp.spectrum import welch_spectrum
from bci.features.screening import find_bad_channels, find_mains_hz
from bci.maps.settings import DEFAULTS_S, MapSettings
from bci.maps.stretches import TOP_SHARE, Span, epochs_of
from bci.maps.windows import holds

MIN_TRIALS = 3
_MAX_CONDITIONS = 8
_MAX_RATE_HZ, _WORKING_RATE_HZ = 2500.0, 2000.0
_SCREENING_SEGMENTS = 120
_BEFORE_STIMULUS_S = 0.05
_MIN_REST_S = 1.0


def _is_bad(event: Event) -> bool:
    return event.label.lower().startswith("bad")  # MNE's mark for an artefact.


def usable(recording: Recording) -> Recording:
    """Return the recording, made on demand, with its BAD spans lost and at most 2.5 kS/s."""
    rate_hz, n_channels = recording.rate_hz, recording.n_channels
    bad = [(e.onset_s, e.onset_s + e.duration_s) for e in recording.events if _is_bad(e)]
    rows = np.rint(np.reshape(bad, (-1, 2)) * rate_hz).astype(int)
    if recording.epochs and bad:
        edges = np.array(epochs_of(recording, [first_s for first_s, _ in bad]))[:, :2].astype(int)
        rows = rows.clip(edges[:, :1], edges[:, 1:])
    new_hz = _WORKING_RATE_HZ if rate_hz > _MAX_RATE_HZ else rate_hz
    if not bad and new_hz == rate_hz:
        return recording

    def masked() -> Iterator[Volts]:
        start = 0
        for block in recording.blocks():
            for first, stop in rows[(rows[:, 1] > start) & (rows[:, 0] < start + len(block))]:
                block = block.copy()
                block[max(first - start, 0) : stop - start] = np.nan
            start += len(block)
            yield block

    def made(source: BlockSource, n_samples: int, rate_hz: float, **timing: Any) -> Recording:
        details = {"channel_names": recording.channel_names, "mains_hz": recording.mains_hz}
        return Recording.from_blocks(
            source, n_samples, n_channels, rate_hz, allow_lost=True, **details, **timing
        )

    events, epochs = recording.events, recording.epochs
    clean = made(masked, recording.n_samples, rate_hz, events=events, epochs=epochs)
    if new_hz == rate_hz:
        return clean
    lengths = [stop - start for start, stop, _ in epochs] or [recording.n_samples]
    lengths = [max(1, int(length * (new_hz / rate_hz))) for length in lengths]

    def slowed() -> Iterator[Volts]:
        for segment, length in zip(clean.segments(), lengths, strict=True):
            blocks = segment.blocks() if epochs else masked()
            yield from _resampled(blocks, Resampler(rate_hz, new_hz, n_channels), length)

    if not epochs:
        return made(slowed, lengths[0], new_hz, events=events)
    new = end_to_end(lengths, (old.start_s for old in epochs))
    moved = moved_events(events, epochs, rate_hz, dict(enumerate(new)), new_hz)
    return made(slowed, sum(lengths), new_hz, events=moved, epochs=new)


def _resampled(blocks: Iterable[Volts], resampler: Resampler, n_left: int) -> Iterator[Volts]:
    for block in blocks:
        out = resampler.process(block)[:n_left]
        n_left -= len(out)
        yield out
    while n_left:
        out = resampler.process(np.repeat(block[-1:], 256, axis=0))[:n_left]
        n_left -= len(out)
        yield out


def pick(recording: Recording, channels: Sequence[int]) -> Recording:
    """Return the samples of these channels alone, made on demand."""
    return Recording.from_blocks(
        lambda: (block[:, channels] for block in recording.blocks()),
        recording.n_samples,
        len(channels),
        recording.rate_hz,
        allow_lost=True,
    )


def channel_index(recording: Recording, name: str, key: str) -> int:
    """Return the column of a channel that the user named in `key`."""
    if name not in recording.channel_names:
        hint = suggest(name, recording.channel_names)
        raise UserError(f"{key} names '{name}', which is not a channel. {hint}")
    return recording.channel_names.index(name)


def screen(recording: Recording, settings: MapSettings) -> tuple[dict[int, str], float | None]:
    """Return why each bad channel is bad, and the mains frequency.

    Noise is judged at the top of the band, where cortex is faint and an active site looks like any.
    Large slow waves are no fault here: they may be the very response that is sought.
    """
    excluded = [channel_index(recording, name, "map.exclude") for name in settings.exclude]
    kept = [channel_index(recording, name, "map.keep") for name in settings.keep]
    spectrum = welch_spectrum(recording, max_segments=_SCREENING_SEGMENTS)
    mains_hz = recording.mains_hz or find_mains_hz(spectrum)
    top_hz = TOP_SHARE * recording.rate_hz
    faults = find_bad_channels(spectrum, (2 / 3 * top_hz, top_hz), mains_hz)
    bad = {at: why for at, why in faults.items() if why != "unstable" and at not in kept}
    bad |= dict.fromkeys(excluded, "excluded")
    if len(bad) == recording.n_channels:
        reasons = ", ".join(f"{count} {why}" for why, count in Counter(bad.values()).items())
        raise UserError(
            f"No channel is left to map ({reasons}). Check the recording, the front end and "
            "map.exclude."
        )
    return dict(sorted(bad.items())), mains_hz


def stimuli(recording: Recording, settings: MapSettings) -> list[Event]:
    """Return the events that are neither rest nor artefact."""
    labels = list(dict.fromkeys(event.label for event in recording.events))
    for key, named in (("events", settings.events or ()), ("rest_events", settings.rest_events)):
        for label in named:
            if label not in labels:
                hint = suggest(label, labels) if labels else "The recording has no events."
                raise UserError(f"map.{key} names '{label}', which labels no event. {hint}")
    return [e for e in recording.events if e.label not in settings.rest_events and not _is_bad(e)]


def chosen(recording: Recording, settings: MapSettings) -> list[Event]:
    """Return the stimuli that are to be averaged."""
    wanted = settings.events
    return [e for e in stimuli(recording, settings) if wanted is None or e.label in wanted]


def extents_s(recording: Recording, onsets_s: Sequence[float]) -> Floats | None:
    """Return the first and last time of each onset's epoch, from the onset; None if continuous."""
    if not recording.epochs:
        return None
    edges = np.reshape([(a, b - 1) for a, b, _ in epochs_of(recording, onsets_s)], (-1, 2))
    return np.round(edges / recording.rate_hz - np.reshape(onsets_s, (-1, 1)), 9) + 0.0


def next_stimulus_s(
    recording: Recording, settings: MapSettings, labels: Sequence[str]
) -> dict[str, float]:
    """Return, for each label, the time by which another stimulus has come in a quarter of trials.

    Events that follow within the paper's span for peaks are taken for parts of one stimulus, unless
    they have the same label.
    """
    events, soonest_s = stimuli(recording, settings), DEFAULTS_S["peak_s"][1]
    onsets_s = np.array([event.onset_s for event in events])
    numbers = np.array(epoch_numbers(recording.epochs, events, recording.rate_hz))
    found = {}
    for label in labels:
        own = np.array([event.label == label for event in events])
        gaps_s = []
        for index in np.flatnonzero(own):
            after_s = onsets_s - onsets_s[index]
            later = (after_s > np.where(own, 0, soonest_s)) & (numbers == numbers[index])
            gaps_s.append(after_s[later].min(initial=math.inf))
        found[label] = max(round(float(np.sort(gaps_s)[len(gaps_s) // 4]), 6), soonest_s)
    return found


def conditions(
    recording: Recording, settings: MapSettings
) -> tuple[dict[str, list[float]], dict[str, str]]:
    """Return the onsets of each label to average, and why each other label is left out."""
    first_s, last_s = settings.reach_s
    events, rate_hz = chosen(recording, settings), recording.rate_hz
    all_s = np.array([event.onset_s for event in events])
    if (trials_s := extents_s(recording, all_s.tolist())) is None:
        whole = (-first_s <= all_s) & (all_s <= recording.duration_s - last_s - 3 / rate_hz)
    else:
        whole = holds(trials_s, settings.span_s("window_s"), rate_hz)
    onsets_s: dict[str, list[float]] = {event.label: [] for event in events}
    for event in itertools.compress(events, whole):
        onsets_s[event.label].append(event.onset_s)
    left_out = {}
    for rank, label in enumerate(sorted(onsets_s, key=lambda label: -len(onsets_s[label]))):
        if len(onsets_s[label]) < MIN_TRIALS:
            left_out[label] = f"fewer than {MIN_TRIALS} trials have their whole window recorded"
        elif rank >= _MAX_CONDITIONS:
            left_out[label] = f"only {_MAX_CONDITIONS} are mapped at once; choose with map.events"
    return {label: each for label, each in onsets_s.items() if label not in left_out}, left_out


def rest_spans(recording: Recording, settings: MapSettings) -> list[Span]:
    """Return the spans of a second or more that lie clear of every stimulus and its window."""
    if recording.epochs:
        return []
    spans, free_s = [], 0.0
    for event in stimuli(recording, settings):
        spans.append((free_s, min(event.onset_s - _BEFORE_STIMULUS_S, recording.duration_s)))
        free_s = max(free_s, event.onset_s + max(event.duration_s, settings.reach_s[1]))
    spans.append((free_s, recording.duration_s))
    return [(first_s, last_s) for first_s, last_s in spans if last_s - first_s >= _MIN_REST_S]
