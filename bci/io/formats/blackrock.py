"""Blackrock and Ripple: an NSx or NFx file, with the events and inputs of the files beside it.

A Gemini system writes a set of files for each device, as `Hub1-NAME` and `NSP-NAME`. The hubs have
the electrodes, and the NSP has the digital and analog inputs.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.channels import matching
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Break, Channel, Source, Span, distinct_names
from bci.core.text import counted
from bci.io.formats.blackrock_nev import COMMENTS, DIGITAL, SERIAL, Nev, read_nev
from bci.io.formats.blackrock_nsx import (
    N_FRONT_END,
    WRAP,
    Electrode,
    Header,
    Samples,
    read_header,
    read_samples,
)
from bci.io.reading import Options, beside, choose_part, reading
from bci.io.units import volts_per

_DEVICE = re.compile(r"(hub\d*|nsp\d*)-", re.IGNORECASE)
_SAMPLED = re.compile(r"\.n[sf]\d", re.IGNORECASE)
# An analog input spans 5 V, and a front end some millivolts. That tells them apart where the
# electrode's number cannot: 129 and 257 are analog inputs on some processors and not on others.
_MIN_ANALOG_V = 1.0
# Ripple numbers its stimulation channels from here, and its analog inputs from 10,241.
_FIRST_RIPPLE_INPUT = 5121
_INT16_MAX = 32767
# Events may be stamped a little outside the samples of their segment.
_SLACK_S = 0.05


def open_file(path: Path, options: Options) -> Source:
    """Open the front ends' channels as the signal, with the events and other inputs as labels."""
    header, stream = read_header(path), f"nsx{path.suffix[-1]}"
    choose_part(path, "stream", options.stream, {stream: "all channels"}, [stream])
    samples = read_samples(header)
    source = Source(path, "Blackrock", [], notes=list(samples.notes))
    nevs = _read_nevs(source, header)
    source.channels = _channels(header, samples.bank, nevs)
    _add_breaks(source, header, samples)
    _add_marks(source, header, samples, nevs)
    names = [*source.mark_sets, *(channel.name for channel in source.channels), "annotations"]
    wanted = [*(options.labels.split(",") if options.labels else ()), *options.targets]
    if missing := [pattern for pattern in wanted if not matching(names, pattern)]:
        _add_inputs_beside(source, header, samples, nevs, missing)
    return source


def _files_of_recording(header: Header) -> list[Path]:
    """Return the files of this stem and, on a shared clock, those of the other Gemini devices."""

    def stem(path: Path) -> tuple[bool, str]:
        device = _DEVICE.match(path.stem) if header.is_ptp else None
        return bool(device), path.stem[device.end() if device else 0 :].lower()

    own = header.path
    return sorted(f for f in own.parent.iterdir() if stem(f) == stem(own) and f.is_file())


def _read_nevs(source: Source, header: Header) -> list[Nev]:
    path, nevs = header.path, []
    own = beside(path, f"{path.stem}.nev")
    files = [own] if own else []
    if header.is_ptp:
        others = (f for f in _files_of_recording(header) if f.stem.lower() != path.stem.lower())
        files += [file for file in others if file.suffix.lower() == ".nev"]
    if not files:
        source.notes.append(f"There is no {path.stem}.nev beside the file, so it has no events.")
    for file in files:
        try:
            with reading(file):
                nev = read_nev(file)
        except UserError as error:
            source.notes.append(f"The events were left out: {error}")
            continue
        if file != own and nev.entries:
            source.notes.append(f"The events include those of {file.name}, on the same clock.")
        nevs.append(nev)
    return nevs


def _channels(header: Header, stored: Bank, nevs: list[Nev]) -> list[Channel]:
    electrodes = header.electrodes
    if not header.stamp_bytes and nevs:
        electrodes = [_scaled(each, nevs[0].nanovolts.get(each.number)) for each in electrodes]
    gains, offsets = np.array([(each.gain, each.offset) for each in electrodes]).T

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        picks = list(columns)
        return stored.read(start, stop, picks) * gains[picks] + offsets[picks]

    bank, channels = replace(stored, read=read), []
    units_v = [volts_per(each.unit) for each in electrodes]
    wide = [
        e.full_scale * (v or 0) >= _MIN_ANALOG_V for e, v in zip(electrodes, units_v, strict=True)
    ]
    # Converters write one wide range for every channel, which then says nothing. A Gemini NSP
    # has only inputs, and numbers them from 1.
    first_input = N_FRONT_END + 1 if all(wide) and not header.is_ptp else 0
    for column, name in enumerate(distinct_names(each.label for each in electrodes)):
        number = electrodes[column].number
        is_input = number >= _FIRST_RIPPLE_INPUT or (wide[column] and number >= first_input)
        channels.append(Channel(name, bank, column, units_v[column], "misc" if is_input else None))
    return channels


def _scaled(electrode: Electrode, nanovolts: float | None) -> Electrode:
    if nanovolts is None:
        return electrode
    gain = nanovolts / 1e3
    return electrode._replace(unit="uV", gain=gain, full_scale=gain * _INT16_MAX)


def _add_breaks(source: Source, header: Header, samples: Samples) -> None:
    rate_hz, (first, *others) = header.rate_hz, samples.segments
    for start, clock in samples.segments:
        source.breaks += [Break(start / rate_hz)] * bool(start)
        source.breaks += [b._replace(at_s=b.at_s + start / rate_hz) for b in clock.breaks(rate_hz)]
    if header.stamp_bytes and not others:
        zero_s = header.zero_s + samples.origin / header.ticks_per_s
        start_s, stop_s = (zero_s + first.clock.times_s[[0, -1]]).tolist()
        period_s = WRAP / header.ticks_per_s if header.stamp_bytes == 4 else None
        source.span = Span(start_s, stop_s, 1 / rate_hz, period_s)


def _add_marks(source: Source, header: Header, samples: Samples, nevs: list[Nev]) -> None:
    rate_hz, end_s = header.rate_hz, samples.bank.n_samples / header.rate_hz
    sets: dict[str, set[Event]] = defaultdict(set)  # Gemini's devices each store every comment.
    n_unplaced = n_past_cut = 0
    for nev in nevs:
        times_s = _times_s(nev, header, samples)
        numbers = _segment_numbers(nev, times_s, samples)
        onsets_s = np.full(len(times_s), np.nan)
        for number in np.unique(numbers[numbers >= 0]).tolist():
            (start, clock), inside = samples.segments[number], numbers == number
            own_s = clock.stored_s(times_s[inside], rate_hz)
            if len(samples.segments) > 1:  # What lies outside one must not land in the next.
                near_s = np.clip(own_s, 0, (clock.indices[-1] - 1) / rate_hz)
                own_s = np.where(abs(own_s - near_s) > _SLACK_S + 1 / rate_hz, np.nan, near_s)
            onsets_s[inside] = start / rate_hz + own_s
        for entry, onset_s in zip(nev.entries, onsets_s.round(9).tolist(), strict=True):
            if np.isnan(onset_s):
                n_unplaced += 1
            elif samples.is_cut and onset_s >= end_s:
                n_past_cut += 1
            else:
                # A stamp within half a period before the first sample is nearest to that sample.
                onset_s = 0.0 if -0.5 < onset_s * rate_hz <= 0 else onset_s
                sets[entry.title].add(Event(onset_s, 0.0, entry.label))
    if n_unplaced:
        source.notes.append(
            f"The clock was reset, and {counted(n_unplaced, 'event')} could not be matched to "
            "samples, and were left out. To keep them, give the events with data.events."
        )
    if n_past_cut:
        source.notes.append(f"Events after the cut, left out: {n_past_cut}.")
    source.mark_sets = {title: sorted(marks) for title, marks in sorted(sets.items())}
    usual = [title for title in (DIGITAL, SERIAL) if title in sets][:1]
    usual = usual or [title for title in sets if title != COMMENTS] or list(sets)
    source.marks = None if len(usual) > 1 else source.mark_sets[usual[0]] if usual else []


def _times_s(nev: Nev, header: Header, samples: Samples) -> Floats:
    """Return the events' times on the samples' clock. Whole ticks keep the digits of PTP's."""
    origin, rest = divmod(samples.origin * nev.ticks_per_s, header.ticks_per_s)
    ticks = np.array([entry.stamp - origin for entry in nev.entries], float)
    if nev.stamp_bytes == 4 and len(samples.segments) == 1 and len(ticks):
        start, stop = samples.segments[0].clock.times_s[[0, -1]] * nev.ticks_per_s
        if stop - start < WRAP:
            ticks += WRAP * np.round(((start + stop) / 2 - ticks) / WRAP)
        else:
            ticks += WRAP * np.cumsum(np.diff(ticks, prepend=start) < -WRAP / 2)
    return (ticks - rest / header.ticks_per_s) / nev.ticks_per_s


def _segment_numbers(nev: Nev, times_s: Floats, samples: Samples) -> Indices:
    """Return the segment of each event, or -1 where the file leaves that open.

    Events are stored in order, and the stamps fall back at a reset. Where they are too sparse to
    show each reset, an event is placed if the earliest and the latest segment that fit are one.
    """
    n_segments, n_before = len(samples.segments), int(samples.starts_with_reset)
    n_resets = n_segments - 1 + n_before
    resets = sorted(sorted(nev.falls, key=nev.falls.__getitem__, reverse=True)[:n_resets])
    passed = np.searchsorted(resets, [entry.packet for entry in nev.entries], "right")
    if len(resets) == n_resets:
        return passed - n_before
    if n_segments == 1:
        return np.zeros(len(times_s), int)
    spans_s = [each.clock.times_s[[0, -1]].tolist() for each in samples.segments]
    earliest = _first_fits(times_s, passed, spans_s)
    latest = _first_fits(times_s[::-1], len(resets) - passed[::-1], spans_s[::-1])[::-1]
    return np.where((earliest == n_segments - 1 - latest) & (latest >= 0), earliest, -1)


def _first_fits(times_s: Floats, passed: Indices, spans_s: list[list[float]]) -> Indices:
    """Give each event in turn the first segment that spans it, past the resets before it."""
    numbers, n_unseen = np.full(len(times_s), -1), 0
    for at, (time_s, n_seen) in enumerate(zip(times_s.tolist(), passed.tolist(), strict=True)):
        for number in range(n_seen + n_unseen, len(spans_s)):
            if spans_s[number][0] - _SLACK_S <= time_s <= spans_s[number][1] + _SLACK_S:
                numbers[at], n_unseen = number, number - n_seen
                break
    return numbers


def _add_inputs_beside(
    source: Source, header: Header, samples: Samples, nevs: list[Nev], patterns: list[str]
) -> None:
    """Add the channels that labels or targets name from a file of another rate or device."""
    for file in _files_of_recording(header):
        if file == header.path or not _SAMPLED.fullmatch(file.suffix):
            continue
        try:
            with reading(file):
                other = read_header(file)
        except UserError:
            continue
        names = distinct_names(each.label for each in other.electrodes)
        found = {name for pattern in patterns for name in matching(names, pattern)}
        if found := found - {channel.name for channel in source.channels}:
            channels = _channels(other, _bank_beside(other, header, samples), nevs)
            source.channels += [replace(c, kind="misc") for c in channels if c.name in found]
            source.notes.append(f"Taken from {file.name}: {counted(len(found), 'input')}.")


def _bank_beside(other: Header, header: Header, samples: Samples) -> Bank:
    own = read_samples(other)
    if len(own.segments) > 1 or len(samples.segments) > 1:
        raise UserError(
            f"The clock was reset during {header.path.name}, so the inputs in {other.path.name} "
            "cannot be timed against it. Give the events with data.events."
        )
    own_clock, clock = own.segments[0].clock, samples.segments[0].clock
    apart = own.origin * header.ticks_per_s - samples.origin * other.ticks_per_s
    shift_s = apart / (header.ticks_per_s * other.ticks_per_s)

    def to_stored(own_s: Floats) -> Floats:
        times_s = np.interp(own_s * other.rate_hz, own_clock.indices, own_clock.times_s)
        return clock.stored_s(times_s + shift_s, header.rate_hz)

    return replace(own.bank, to_stored=to_stored)
