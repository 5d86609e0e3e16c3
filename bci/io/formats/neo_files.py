"""Micromed TRC, Intan and Blackrock, through neo."""

import weakref
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Break, Channel, Source, distinct_names
from bci.io import limits
from bci.io.reading import Options, choose_part, optional_module
from bci.io.units import volts_per

_TRIGGERS = ("Trigger", "digital_input_port")
# Where a Blackrock header counts its channels, by its first eight bytes.
_COUNT_AT = {b"NEURALSG": 28, b"NEURALCD": 310, b"BRSMPGRP": 310}


def open_file(path: Path, options: Options) -> Source:
    """Open the amplifier's stream as the signal, with the other streams and events as labels."""
    format_name, reader = _reader(path)
    reader.parse_header()
    titles = [str(name) for name in reader.header["signal_streams"]["name"]]
    about = {title: f"{reader.signal_channels_count(i)} channels" for i, title in enumerate(titles)}
    likely = [title for title in titles if title.endswith("2000 amplifier channel")] or titles
    signal = titles.index(choose_part(path, "stream", options.stream, about, likely))
    source = Source(path, format_name, [])
    for stream in [signal, *(i for i in range(len(titles)) if i != signal)]:
        source.channels += _channels(reader, stream, None if stream == signal else "misc")
    names = distinct_names(channel.name for channel in source.channels)
    for channel, name in zip(source.channels, names, strict=True):
        channel.name = name

    rate_hz, segments = source.channels[0].bank.rate_hz, range(reader.segment_count(0))
    edges_s = _edges(reader, signal) / rate_hz
    starts_s = np.array([reader.get_signal_t_start(0, segment, signal) for segment in segments])
    gaps_s = np.diff(starts_s) - np.diff(edges_s[:-1])
    source.breaks = [
        Break(float(at_s), float(gap_s) if gap_s > 0 else None)
        for at_s, gap_s in zip(edges_s[1:-1], gaps_s, strict=True)
        if abs(gap_s) > 0.5 / rate_hz
    ]
    # Micromed counts its events in stored samples; Blackrock times them by its clock.
    is_micromed = format_name == "Micromed TRC"
    shifts_s = np.full(len(starts_s), -starts_s[0]) if is_micromed else edges_s[:-1] - starts_s
    for index, title in enumerate(reader.header["event_channels"]["name"]):
        marks = [mark for s in segments for mark in _marks(reader, index, s, shifts_s[s])]
        if marks:
            source.mark_sets[str(title)] = marks
    usual = [title for title in _TRIGGERS if title in source.mark_sets] or list(source.mark_sets)
    source.marks = None if len(usual) > 1 else source.mark_sets[usual[0]] if usual else []
    return source


def _reader(path: Path) -> tuple[str, Any]:
    rawio, ending = optional_module("neo.rawio", "neo", f"Reading {path.name}"), path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(320)
    if ending == ".trc":
        limits.check_holds(path, 320, len(head))
        start, n_channels, value_bytes = (
            int.from_bytes(head[at : at + size], "little")
            for at, size in ((138, 4), (142, 2), (148, 2))
        )
        limits.check_channels(path, n_channels)
        limits.check_holds(path, start, path.stat().st_size)
        limits.check_whole_frames(path, path.stat().st_size - start, n_channels * value_bytes)
        return "Micromed TRC", rawio.MicromedRawIO(str(path))
    if ending in (".rhd", ".rhs"):
        return "Intan", rawio.IntanRawIO(str(path))
    if (at := _COUNT_AT.get(head[:8])) is None:
        raise UserError(f"{path.name} is no Blackrock NSx file. Check its ending.")
    limits.check_holds(path, at + 4, len(head))
    limits.check_channels(path, int.from_bytes(head[at : at + 4], "little"))
    reader = rawio.BlackrockRawIO(str(path), nsx_to_load=int(ending[-1]))
    # neo keeps the files that it opens here, and never closes them.
    weakref.finalize(reader, _close, vars(reader).setdefault("_nsx_fids", {}))
    return "Blackrock", reader


def _close(files: dict[int, Any]) -> None:
    for file in files.values():
        file.close()


def _edges(reader: Any, stream: int) -> Floats:
    sizes = [
        reader.get_signal_size(0, segment, stream) for segment in range(reader.segment_count(0))
    ]
    return np.cumsum([0, *map(int, sizes)])


def _channels(reader: Any, stream: int, kind: str | None) -> list[Channel]:
    entries = reader.header["signal_channels"]
    entries = entries[entries["stream_id"] == reader.header["signal_streams"]["id"][stream]]
    edges = _edges(reader, stream).tolist()

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        picks = np.array(columns)
        parts = [
            reader.get_analogsignal_chunk(
                0, segment, max(start - first, 0), min(stop, last) - first, stream, picks
            )
            for segment, (first, last) in enumerate(pairwise(edges))
            if first < stop and last > start
        ]
        return np.concatenate(parts) * entries["gain"][picks] + entries["offset"][picks]

    bank = Bank(float(entries["sampling_rate"][0]), edges[-1], len(entries), read)
    # neo gives Micromed's code for volts as the unit "1".
    units = ["V" if unit == "1" else unit for unit in entries["units"]]
    return [
        Channel(str(name), bank, column, volts_per(units[column]), kind)
        for column, name in enumerate(entries["name"])
    ]


def _marks(reader: Any, index: int, segment: int, shift_s: float) -> list[Event]:
    stamps, lengths, labels = reader.get_event_timestamps(0, segment, index)
    onsets_s = reader.rescale_event_timestamp(stamps, "float64", index) + shift_s
    durations_s = np.zeros(len(stamps))
    if lengths is not None:
        durations_s = reader.rescale_epoch_duration(lengths, "float64", index)
    return [
        Event(round(float(onset_s), 9), float(duration_s), str(label).strip())
        for onset_s, duration_s, label in zip(onsets_s, durations_s, labels, strict=True)
        if str(label).strip() not in ("", "0")
    ]
