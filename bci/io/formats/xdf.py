"""XDF, the recording format of Lab Streaming Layer, through pyxdf.

Markers keep their own times: one with a nominal rate would be ruined by dejittering. Each is put
on the sample that was taken at its time, so a drifting clock does not move it.
"""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import pyxdf

from bci.core.arrays import Floats
from bci.core.channels import BRAIN_KINDS
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.header import Header
from bci.core.source import Bank, Channel, Source, distinct_names, retimed
from bci.io import limits
from bci.io.clock import Clock, fit_clock
from bci.io.formats.spool import Spool
from bci.io.reading import Options, choose_part
from bci.io.units import volts_per

_HEADER, _SAMPLES = 2, 3
_JITTER_S = 0.02
# What `bci online` adds to a recording. A decoder's own commands must never pass for the truth.
_NOT_LABELS = ("-commands", "-probabilities", "-quality", "-status", "-screen", "-noise")
_KINDS = {"ieeg": "ecog", "lfp": "eeg", "marker": "stim", "markers": "stim", "trigger": "stim"}
_OTHER_KINDS = ("stim", "misc", "aux", "emg", "eog", "ecg", "ekg", "acc", "gsr", "counter")

Stream = dict[str, Any]


def open_file(path: Path, options: Options) -> Source:
    """Open one stream as the signal, with the others as sources of labels."""
    headers = _headers(path)
    spools: dict[int, Spool] = {}

    def spool(values: Any, stamps: Floats, header: Stream, key: int) -> tuple[Any, Floats, Stream]:
        if not _is_sampled(headers[key]):
            return values, stamps, header
        if key not in spools:
            spools[key] = Spool(values.shape[1], values.dtype)
        spools[key].append(values)
        return np.empty((len(values), 0)), stamps, header

    with _log_as_errors(), path.open("rb") as file:
        loaded, _ = pyxdf.load_xdf(file, on_chunk=spool, dejitter_timestamps=False)
    streams = {s["info"]["stream_id"]: s for s in loaded if len(s["time_stamps"])}
    titles = distinct_names(headers[key].name for key in streams)
    keys = dict(zip(titles, streams, strict=True))
    sampled = {title: headers[key] for title, key in keys.items() if key in spools}
    brain = [title for title, head in sampled.items() if _kind(head.kind) in BRAIN_KINDS]
    about = {title: f"{spools[keys[title]].n_columns} channels" for title in sampled}
    chosen = choose_part(path, "stream", options.stream, about, brain or list(sampled))

    key, header = keys.pop(chosen), sampled[chosen]
    clock = fit_clock(path, streams[key]["time_stamps"], _JITTER_S)
    rate_hz = clock.settle_rate(path, header.rate_hz, options.rate_hz)
    bank = Bank(rate_hz, len(streams[key]["time_stamps"]), spools[key].n_columns, spools[key].read)
    source = Source(path, "XDF", _channels(header, bank), breaks=clock.breaks(rate_hz))
    source.simulated = header.simulated
    source.notes.append(
        f"The signal is the stream '{chosen}', whose times give {clock.measured_hz:.7g} Hz."
    )
    if "footer" not in streams[key]:
        source.notes.append(f"{path.name} has no footer, so the recording may have been cut short.")
    for title, key in keys.items():
        stamps_s = streams[key]["time_stamps"]
        if key in spools:
            source.channels += _side_channels(
                title, headers[key], spools[key], stamps_s, clock, rate_hz
            )
        else:
            to_stored = partial(clock.stored_s, rate_hz=rate_hz)
            source.mark_sets[title] = retimed(_marks(streams[key]), to_stored)
    offered = [title for title in source.mark_sets if not title.endswith(_NOT_LABELS)]
    typed = [title for title in offered if _kind(headers[keys[title]].kind) == "stim"]
    sets = [source.mark_sets[title] for title in typed or offered]
    source.marks = None if len(sets) > 1 else sets[0] if sets else []
    return source


def _headers(path: Path) -> dict[int, Header]:
    """Return each stream's header, having checked that every chunk holds what it promises."""
    headers, n_bytes = {}, path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise UserError(f"{path.name} is no XDF file. Check its ending.")
        while file.tell() < n_bytes:
            length = _count(file)
            end = file.tell() + length
            limits.check_holds(path, end, n_bytes)
            (tag,) = struct.unpack("<H", file.read(2))
            key = int.from_bytes(file.read(4), "little")
            if tag == _HEADER:
                xml = file.read(length - 6).decode(errors="replace")
                limits.check_channels(
                    path, int(ElementTree.fromstring(xml).findtext("channel_count", "0"))
                )
                headers[key] = Header.from_xml(xml)
            elif tag == _SAMPLES:
                n_values = _count(file) * len(headers[key].channels)
                limits.check_holds(path, n_values, length, "values in a chunk")
            file.seek(end)
    return headers


def _count(file: BinaryIO) -> int:
    width = int.from_bytes(file.read(1), "little")
    if width not in (1, 4, 8):
        raise ValueError(f"no chunk starts at byte {file.tell()}")
    return int.from_bytes(file.read(width), "little")


@contextmanager
def _log_as_errors() -> Iterator[None]:
    """pyxdf logs damage and skips it. Refuse the file instead, and keep its remarks quiet."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise ValueError(errors[0])


def _is_sampled(header: Header) -> bool:
    return header.value_format != "string" and header.rate_hz > 0 and _kind(header.kind) != "stim"


def _kind(text: str | None) -> str | None:
    kind = (text or "").strip().lower()
    return _KINDS.get(kind, kind if kind in (*BRAIN_KINDS, *_OTHER_KINDS) else None)


def _label(value: Any) -> str:
    return value.strip() if isinstance(value, str) else f"{value:.10g}" if value else ""


def _marks(stream: Stream) -> list[Event]:
    """Return a marker stream's events. Where it marks rest, each lasts until the next."""
    labels = (_label(row[0]) for row in stream["time_series"])
    marks = [
        Event(at_s, 0.0, text)
        for at_s, text in zip(stream["time_stamps"], labels, strict=True)
        if text
    ]
    if any(mark.label.lower() == "rest" for mark in marks):
        marks[:-1] = [a._replace(duration_s=b.onset_s - a.onset_s) for a, b in pairwise(marks)]
    return marks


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


def _side_channels(
    title: str, header: Header, spool: Spool, stamps_s: Floats, clock: Clock, rate_hz: float
) -> list[Channel]:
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
