"""XDF, the recording format of Lab Streaming Layer.

Markers keep their own times: one with a nominal rate would be ruined by dejittering. Each is put
on the sample that was taken at its time, so a drifting clock does not move it.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.core import actions
from bci.core.actions import Action, Exclusions
from bci.core.arrays import Floats, Indices
from bci.core.channels import BRAIN_KINDS, spelt_as
from bci.core.errors import UserError
from bci.core.events import Event, is_label
from bci.core.header import Header
from bci.core.markers import ZERO, MarkerChoice, MarkerParser
from bci.core.source import Bank, Channel, Loss, Source, Span, distinct_names, retimed
from bci.core.text import counted, listing, printable
from bci.io.clock import Clock, find_pieces, fit_clock, order_note, pieces_bank, times_bank
from bci.io.formats.xdf_streams import BrokenStream, Stream, read_streams
from bci.io.reading import Options, choose_part
from bci.io.units import volts_per

_JITTER_S = 0.02
# What `bci online` adds to a recording. A decoder's own commands must never pass for the truth.
_NOT_LABELS = ("-cursor", "-commands", "-probabilities", "-quality", "-status", "-screen", "-noise")
_KINDS = {"ieeg": "ecog", "lfp": "eeg", "marker": "stim", "markers": "stim", "trigger": "stim"}
_OTHER_KINDS = ("stim", "misc", "aux", "emg", "eog", "ecg", "ekg", "acc", "gsr", "counter")
# No session's markers all lie this far from its signal, unless their clocks differ.
_OTHER_CLOCK_S = 86_400.0


def open_file(path: Path, options: Options) -> Source:
    """Open one stream as the signal, with the others as sources of labels."""
    broken: list[BrokenStream] = []
    found, n_dropped = read_streams(path, broken)
    done = operator_actions(found)
    exclusions = Exclusions.of(done if options.apply_actions else [])
    found = [each for each in found if not _is_operator(each.header)]
    streams = dict(zip(distinct_names(each.header.name for each in found), found, strict=True))
    if n_dropped and not any(each.is_sampled for each in found):
        raise UserError(f"{path.name} is cut short before its first samples. Use another copy.")
    chosen = _choose_signal(path, streams, broken, options)

    signal = streams.pop(chosen)
    pieces = find_pieces(times_bank(signal.stamps_s))
    stamps_s = np.concatenate([signal.stamps_s[each.start : each.stop] for each in pieces])
    kept = _unpaused(path, stamps_s, exclusions)
    clock = fit_clock(path, stamps_s[kept] if exclusions.paused else stamps_s, _JITTER_S)
    rate_hz = clock.settle_rate(path, signal.header.rate_hz, options.rate_hz)
    stored = Bank(rate_hz, len(stamps_s), signal.values.n_columns, signal.values.read)
    read = partial(_read, pieces_bank(stored, pieces), kept)
    bank = Bank(rate_hz, len(kept), stored.n_columns, read)
    source = Source(path, "XDF", _channels(signal.header, bank), breaks=clock.breaks(rate_hz))
    source.simulated = signal.header.simulated
    source.span = Span(float(clock.times_s[0]), float(clock.times_s[-1]), _JITTER_S)
    source.notes.append(
        f"The signal is the stream '{chosen}', whose times give {clock.measured_hz:.7g} Hz."
    )
    source.notes += order_note(pieces)
    if broken:
        names = listing(f"'{each.name}'" for each in broken)
        source.notes.append(f"Streams that cannot be read, left out: {names}.")
    if n_dropped:
        source.notes.append(
            f"{path.name} is torn: its last {counted(n_dropped, 'byte')} held no whole chunk, and "
            f"were dropped. The signal ends after {np.ptp(signal.stamps_s):.1f} s."
        )
    elif not signal.has_footer:
        source.notes.append(f"{path.name} has no footer, so the recording may have been cut short.")
    for title, stream in streams.items():
        if stream.is_sampled:
            source.channels += _side_channels(title, stream, clock, rate_hz)
    _rename_repeats(source.channels)
    marked = {title: each for title, each in streams.items() if not each.is_sampled}
    _add_marks(source, marked, clock, rate_hz, exclusions, options)
    _exclude(source, exclusions, clock, rate_hz)
    source.notes += [
        f"Operator, {time_s - signal.stamps_s[0]:.1f} s into the file: {printable(a.describe())}"
        for time_s, a in done
    ]
    return source


def _choose_signal(
    path: Path, streams: dict[str, Stream], broken: list[BrokenStream], options: Options
) -> str:
    """Return the signal's name. A broken stream matters only if it is asked for, or may be it."""
    sampled = {title: each.header for title, each in streams.items() if each.is_sampled}
    about = {title: f"{len(head.channels)} channels" for title, head in sampled.items()}
    brain = [title for title, head in sampled.items() if _kind(head.kind) in BRAIN_KINDS]
    asked = {
        options.stream,
        *(a.partition("/")[0] for a in (options.labels or "", *options.targets)),
    }
    for name, kind, error in broken:
        may_be_signal = _kind(kind) in BRAIN_KINDS and options.stream is None
        if name in asked - set(streams) or not sampled or (may_be_signal and not brain):
            raise error
        if may_be_signal:
            about.setdefault(name, "unreadable")
            brain.append(name)
    return choose_part(path, "stream", options.stream, about, brain or list(sampled))


def _rename_repeats(channels: list[Channel]) -> None:
    """Number a channel of another stream whose name the signal has taken."""
    taken: set[str] = set()
    for channel in channels:
        while channel.name in taken:
            channel.name += "-1"
        taken.add(channel.name)


def operator_actions(streams: Sequence[Stream]) -> list[tuple[float, Action]]:
    """Return what the operator of a `bci` session did, with each action's time."""
    return [
        (float(time_s), Action.from_text(text))
        for stream in streams
        if _is_operator(stream.header)
        for time_s, (text,) in zip(stream.stamps_s, stream.values, strict=True)
    ]


def _is_operator(header: Header) -> bool:
    return header.kind == actions.STREAM_KIND and header.name.endswith("-operator")


def _unpaused(path: Path, stamps_s: Floats, exclusions: Exclusions) -> Indices | range:
    """Return the samples to keep. A pause becomes a gap, since it is neither task nor rest."""
    if not exclusions.paused:
        return range(len(stamps_s))
    kept = np.flatnonzero(np.searchsorted(np.ravel(exclusions.paused), stamps_s, "right") % 2 == 0)
    if len(kept) < 2:
        raise UserError(
            f"The session in {path.name} was paused throughout. Read it with "
            "data.apply_actions=false."
        )
    return kept


def _read(
    bank: Bank, kept: Indices | range, start: int, stop: int, columns: Sequence[int]
) -> Floats:
    rows = np.asarray(kept[start:stop])
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return np.concatenate([bank.read(run[0], run[-1] + 1, columns) for run in runs])


def _loss(
    span_s: tuple[float, float], clock: Clock, rate_hz: float, channel: str | None = None
) -> Loss:
    start_s, stop_s = clock.stored_s(np.minimum(span_s, clock.times_s[-1]), rate_hz).tolist()
    return Loss(start_s, stop_s, channel)


def _exclude(source: Source, exclusions: Exclusions, clock: Clock, rate_hz: float) -> None:
    """Mark rejected trials as lost, and channels as bad or as lost while they were off."""
    source.losses += [_loss(each, clock, rate_hz) for each in exclusions.rejected]
    for channel in source.channels:
        channel.bad |= channel.name in exclusions.channels_off
        spans_s = exclusions.off.get(channel.name, [])
        source.losses += [_loss(each, clock, rate_hz, channel.name) for each in spans_s]


def _ends_on_a_cue(stream: Stream, marks: list[Event]) -> bool:
    """Return whether a crash cut short a cue of `bci loop`, whose task then repeats it."""
    is_own = stream.header.name.endswith("-cues") and not stream.has_footer
    has_rest = any(mark.label == "rest" for mark in marks)
    return is_own and has_rest and marks[-1].label != "rest" and is_label(marks[-1].label)


def _add_marks(
    source: Source,
    streams: dict[str, Stream],
    clock: Clock,
    rate_hz: float,
    exclusions: Exclusions,
    options: Options,
) -> None:
    offered = [title for title in streams if not title.endswith(_NOT_LABELS)]
    default = [title for title in offered if _kind(streams[title].header.kind) == "stim"]
    default = default or [title for title in offered if not _is_measurement(streams[title])]
    named = spelt_as(options.labels or "", streams)
    used = default if options.labels == "annotations" and len(default) == 1 else [named]
    for title, stream in streams.items():
        choice = MarkerChoice("data", options.marker_channel, options.marker_field)
        marks, notes = _marks(stream, choice if title in used else MarkerChoice("data"), options)
        marks = [mark for mark in marks if not exclusions.rejects(mark.onset_s)]
        if title in used and _ends_on_a_cue(stream, marks):
            source.losses.append(_loss((marks[-1].onset_s, np.inf), clock, rate_hz))
            cue = printable(marks.pop().label)
            notes.append(f"The file ends during the cue '{cue}', which was left out.")
        source.mark_sets[title] = retimed(marks, partial(clock.stored_s, rate_hz=rate_hz))
        if title in used:
            source.notes += notes
            if (apart_s := abs(stream.stamps_s - clock.times_s[0]).min()) > _OTHER_CLOCK_S:
                raise UserError(
                    f"In {source.path.name}, '{title}' is stamped {apart_s:.3g} s away from the "
                    "signal, so one of their senders did not use the LSL clock. Give the events "
                    "with data.events, or read the signal alone with data.labels=null."
                )
    source.marks = None if len(default) > 1 else source.mark_sets[default[0]] if default else []


def _is_measurement(stream: Stream) -> bool:
    """Whether a stream without a rate holds fractions, as a gaze or a mouse does, and not codes."""
    if stream.header.value_format == "string" or stream.header.kind == "annotations":
        return False
    return not np.array_equal(stream.values, np.round(stream.values))


def _kind(text: str | None) -> str | None:
    kind = (text or "").strip().lower()
    return _KINDS.get(kind, kind if kind in (*BRAIN_KINDS, *_OTHER_KINDS) else None)


def _marks(stream: Stream, choice: MarkerChoice, options: Options) -> tuple[list[Event], list[str]]:
    """Return a stream's events, and notes. Where it marks rest, each lasts until the next."""
    names, title = options.label_names, stream.header.name
    parser = MarkerParser(stream.header, choice, list(names))
    markers = parser.parse(stream.values, stream.stamps_s)
    marks = [Event(time_s, duration_s, label) for time_s, label, duration_s in markers]
    # A mark that is to be dropped must not end the cue before it.
    dropped = [mark for mark in marks if names.get(mark.label, "") is None]
    marks = [mark for mark in marks if names.get(mark.label, "") is not None]
    is_numeric = stream.header.value_format != "string"
    silent = [is_numeric and mark.label == ZERO and ZERO not in names for mark in marks]
    rests = [str(names.get(mark.label, mark.label)).lower() == "rest" for mark in marks]
    marks_rest, n_unended = any(rests), 0
    for at, (mark, after) in enumerate(pairwise(marks)):
        if not mark.duration_s and (marks_rest or silent[at + 1]):
            marks[at] = mark._replace(duration_s=after.onset_s - mark.onset_s)
            ends = rests[at] or rests[at + 1] or silent[at] or silent[at + 1]
            n_unended += is_label(mark.label) and not ends
    marks = [mark for mark, is_silent in zip(marks, silent, strict=True) if not is_silent]
    notes = []
    if n_unended:
        notes.append(
            f"Marks of '{title}' that no rest follows, and so last until the next: {n_unended}. "
            "Drop those that are no cues with data.label_names, or give the task a duration."
        )
    if parser.n_without_field:
        notes.append(
            f"Markers of '{title}' without the field '{choice.field}', left out: "
            f"{parser.n_without_field}."
        )
    unnamed = {mark.label for mark in marks if is_label(mark.label)} - {*names, "rest"}
    if names and unnamed:
        notes.append(f"data.label_names does not name these markers: {listing(sorted(unnamed))}.")
    return sorted(marks + dropped), notes


def _channels(header: Header, bank: Bank) -> list[Channel]:
    channels = []
    for i, (name, entry) in enumerate(
        zip(distinct_names(header.labels), header.channels, strict=True)
    ):
        unit_v = volts_per(entry.unit)
        volts = unit_v and unit_v * entry.factor
        channels.append(
            Channel(name, bank, i, volts, _kind(entry.kind), False, entry.position_mm, unit_v)
        )
    return channels


def _side_channels(title: str, stream: Stream, clock: Clock, rate_hz: float) -> list[Channel]:
    header, stamps_s, spool, _ = stream
    own_hz = header.rate_hz

    def to_stored(own_s: Floats) -> Floats:
        return clock.stored_s(
            np.interp(own_s * own_hz, np.arange(len(stamps_s)), stamps_s), rate_hz
        )

    channels = _channels(
        header, Bank(own_hz, len(stamps_s), spool.n_columns, spool.read, to_stored)
    )
    for channel in channels:
        channel.name = title if len(channels) == 1 else f"{title}/{channel.name}"
        channel.kind = "misc"
    return channels
