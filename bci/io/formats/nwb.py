"""Neurodata Without Borders, through pynwb."""

from pathlib import Path
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Channel, Source, distinct_names, retimed
from bci.core.stamp import apply_stamp
from bci.io import limits
from bci.io.clock import Clock, fit_clock
from bci.io.events_table import LABEL_COLUMNS
from bci.io.formats.arrays import array_bank, numbered_channels
from bci.io.formats.hdf5 import StoredArray, read_whole
from bci.io.reading import Options, choose_part, optional_module

_NAME_COLUMNS = ("channel_name", "label", "name", "electrode_name")
# The standard asks for microns, but older files hold millimetres. No array spans under 0.2 mm.
_MIN_EXTENT_UM = 200


def open_file(path: Path, options: Options) -> Source:
    """Open an `ElectricalSeries`, with the tables of intervals and other series as labels."""
    pynwb = optional_module("pynwb", "nwb", f"Reading {path.name}")
    with pynwb.NWBHDF5IO(path, "r") as io:
        file = io.read()
        found = [each for each in file.objects.values() if isinstance(each, pynwb.TimeSeries)]
        found = [s for s in found if hasattr(s.data, "id") and s.data.ndim <= 2 and s.data.size]
        found = sorted((s for s in found if s.data.dtype.kind in "fiub"), key=lambda s: s.data.name)
        series = dict(zip(distinct_names(each.name for each in found), found, strict=True))
        electrical = {
            name: each.data.parent.name
            for name, each in series.items()
            if isinstance(each, pynwb.ecephys.ElectricalSeries)
        }
        raw = [name for name, place in electrical.items() if place.startswith("/acquisition")]
        chosen = choose_part(path, "stream", options.stream, electrical, raw or list(electrical))
        signal = series.pop(chosen)
        clock = _clock(path, signal)
        rate_hz = signal.rate or clock.settle_rate(path, None, options.rate_hz)
        source = Source(path, "NWB", [], breaks=clock.breaks(rate_hz))
        source.channels = _channels(source, signal, float(rate_hz))
        apply_stamp(source, file.session_description)
        for name, each in series.items():
            if name not in electrical and len(each.data) > 1:
                source.channels += _side_channels(name, each, clock, rate_hz)
        _add_intervals(source, file, clock, rate_hz)
    source.notes.append(f"The signal is {electrical[chosen]}.")
    return source


def _clock(path: Path, series: Any) -> Clock:
    n_samples = len(series.data)
    if series.rate is None:
        limits.check_holds(path, len(series.timestamps), n_samples, "samples")
        limits.check_holds(path, n_samples, len(series.timestamps), "times")
        return fit_clock(path, read_whole(series.timestamps))
    limits.check_size(path, (*series.data.shape, 1)[1], n_samples, series.rate)
    ends = np.array([0.0, n_samples])
    return Clock(ends, series.starting_time + ends / series.rate, series.rate)


def _channels(source: Source, series: Any, rate_hz: float) -> list[Channel]:
    bank = array_bank(StoredArray(series.data), 0, rate_hz)
    table, rows = series.electrodes.table, series.electrodes.data[:]
    if bank.n_columns != len(rows):
        raise UserError(
            f"{series.name} in {source.path.name} has {bank.n_columns} columns for {len(rows)} "
            "electrodes. Save it with time on the first axis."
        )

    def column(*names: str) -> list[Any] | None:
        name = next((each for each in names if each in table.colnames), None)
        return None if name is None else np.asarray(table[name].data[:])[rows].tolist()

    names = column(*_NAME_COLUMNS) or [""] * len(rows)
    factors = series.channel_conversion or np.ones(len(rows))
    volts = float(series.conversion) * np.asarray(factors[:], np.float64)
    bad = column("bad") or [False] * len(rows)
    channels = [
        Channel(name, bank, i, float(volts[i]), bad=bad[i] in (True, "bad"))
        for i, name in enumerate(distinct_names(map(_text, names)))
    ]
    axes = [column(axis, f"rel_{axis}") for axis in "xyz"]
    if axes[0] and axes[1]:
        places = np.array([axis or [0] * len(rows) for axis in axes], float).T
        known = np.isfinite(places).all(axis=1)
        if known.any() and (extent := np.ptp(places[known], axis=0).max()) < _MIN_EXTENT_UM:
            note = "The positions are too close together to be microns, so they were left out."
            source.notes += [note] * bool(extent)
        else:
            for i in np.flatnonzero(known):
                channels[i].position_mm = (places[i] / 1e3).tolist()
    if series.offset:
        source.notes.append(f"The series' constant offset of {series.offset:g} V was not added.")
    return channels


def _side_channels(name: str, series: Any, clock: Clock, rate_hz: float) -> list[Channel]:
    if series.rate:
        own_hz, start_s, stamps = float(series.rate), float(series.starting_time), None
    elif series.timestamps is not None and series.timestamps[-1] > series.timestamps[0]:
        start_s, stamps = float(series.timestamps[0]), StoredArray(series.timestamps)
        own_hz = (len(series.timestamps) - 1) / float(series.timestamps[-1] - start_s)
    else:
        return []

    def to_stored(own_s: Floats) -> Floats:
        if stamps is None:
            return clock.stored_s(start_s + own_s, rate_hz)
        times_s = np.interp(own_s * own_hz, np.arange(stamps.shape[0]), stamps[...])
        return clock.stored_s(times_s, rate_hz)

    return numbered_channels(name, array_bank(StoredArray(series.data), 0, own_hz, to_stored))


def _add_intervals(source: Source, file: Any, clock: Clock, rate_hz: float) -> None:
    """Offer each column of each table of intervals as `table.column`."""
    spoilt: list[Event] = []
    for title, table in file.intervals.items():
        starts_s, stops_s = (read_whole(table[end].data) for end in ("start_time", "stop_time"))
        timed = np.flatnonzero(np.isfinite(starts_s))
        spans = [Event(starts_s[i], np.nan_to_num(stops_s[i] - starts_s[i]), "BAD") for i in timed]
        spans = retimed(spans, lambda times_s: clock.stored_s(times_s, rate_hz))
        if title == "invalid_times":
            spoilt = spans
            continue
        for name in table.colnames:
            plain = not hasattr(table[name], "target") and np.ndim(table[name].data) == 1
            if plain and name not in ("start_time", "stop_time"):
                labels = np.asarray(table[name].data[:])[timed].tolist()
                source.mark_sets[f"{title}.{name}"] = [
                    span._replace(label=_text(label))
                    for span, label in zip(spans, labels, strict=True)
                ]
    for marks in source.mark_sets.values():
        marks.extend(spoilt)
    usual = [key for name in LABEL_COLUMNS if (key := f"trials.{name}") in source.mark_sets]
    usual = usual or list(source.mark_sets)
    source.marks = None if len(usual) > 1 else source.mark_sets[usual[0]] if usual else spoilt


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
