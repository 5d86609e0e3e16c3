"""Neurodata Without Borders 2, through h5py.

pynwb builds every object in a file before it gives any, so one outdated part would stop them all.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.core.stamp import apply_stamp
from bci.core.text import listing
from bci.io import limits
from bci.io.clock import Clock, fit_clock
from bci.io.formats.arrays import array_bank, numbered_channels
from bci.io.formats.hdf5 import StoredArray
from bci.io.formats.nwb_tables import add_marks, describe_channels
from bci.io.formats.nwb_tree import Tree, number, text, type_of, vector
from bci.io.reading import Options, choose_part, damaged, unsupported
from bci.io.units import volts_per

_JITTER_S = 0.02
_MAX_SLAB_BYTES = 1 << 26
# No converter's step is as coarse as this, so a larger `conversion` cannot lead to volts.
_MAX_STEP_V = 2e-3


def open_file(path: Path, options: Options) -> Source:
    """Open an `ElectricalSeries`, with the tables of intervals and other series as labels."""
    with _opened(path) as file:
        tree = Tree(file)
        places = _series(tree)
        electrical = {
            name: at for name, at in places.items() if tree.is_electrical(tree.groups[at])
        }
        chosen = _choose(path, tree, places, electrical, options.stream)
        series, source = tree.groups[places[chosen]], Source(path, "NWB", [])
        time_axis = _time_axis(source, series)
        clock, rate_hz = _clock(source, series, series["data"].shape[time_axis], options)
        source.breaks = clock.breaks(rate_hz)
        source.channels = _channels(source, series, _bank(path, series["data"], time_axis, rate_hz))
        if chosen in electrical:
            with tree.optional(f"{places[chosen]}/electrodes"):
                describe_channels(source, tree, series["electrodes"])
        description = ""
        with tree.optional("/session_description"):
            description = text(file["session_description"][()])
        apply_stamp(source, description)
        for name, place in places.items():
            if name not in (chosen, *electrical):
                with tree.optional(place):
                    source.channels += _side_channels(name, tree.groups[place], clock, rate_hz)
        add_marks(source, tree, lambda times_s: clock.stored_s(times_s, rate_hz))
    if len(electrical) > 1:
        _keep_own_marks(source)
    source.notes.append(f"The signal is {places[chosen]}.")
    if unread := listing(dict.fromkeys(tree.unread), 4):
        source.notes.append(f"Parts of the file that are broken or unknown, left out: {unread}.")
    return source


def _opened(path: Path) -> h5py.File:
    with path.open("rb") as raw:
        head = raw.read(4)
    if not h5py.is_hdf5(path):
        remedy = "Export it as an HDF5 .nwb file, with pynwb's NWBHDF5IO.export."
        if head == b"PK\x03\x04" or head.startswith(b"{"):
            raise unsupported(path, "Zarr storage, zipped or by reference", remedy)
        raise UserError(
            f"{path.name} is no HDF5 file, as an NWB file is. If it only stands in for one that is "
            "kept elsewhere, fetch that."
        )
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise damaged(path, "it is shorter than its header says") from error
        if re.search("lock|already open", str(error)):
            raise UserError(f"{path.name} is open for writing. Close it there first.") from error
        raise
    # NWB 2 holds its version in an attribute.
    versions = [file.get(name) for name in ("nwb_version", "neurodata_version")]
    if any(isinstance(x, h5py.Dataset) and re.match(r"\D*[01]\.", text(x[()])) for x in versions):
        file.close()
        raise unsupported(path, "NWB 1", "Convert it to NWB 2, or save its signal as .npy or .mat.")
    return file


def _series(tree: Tree) -> dict[str, str]:
    """Return the place of each series that is a vector or a matrix of numbers, by its name."""
    places = []
    for place, group in tree.groups.items():
        with tree.optional(place):
            if {"starting_time", "timestamps"} & set(group) and "data" in group:
                data = group.get("data")
                is_array = isinstance(data, h5py.Dataset) and data.ndim in (1, 2) and data.size
                places += [place] if is_array and data.dtype.kind in "fiub" else []
    places.sort(key=lambda place: f"{place}/data")
    return dict(zip(distinct_names(x.rpartition("/")[2] for x in places), places, strict=True))


def _choose(
    path: Path, tree: Tree, places: dict[str, str], electrical: dict[str, str], given: str | None
) -> str:
    """Return the series that `data.stream` names or places, or else the only raw one."""
    given = next((n for n, at in places.items() if given in (at, at.lstrip("/"))), given)
    offered = {
        name: place
        for name, place in places.items()
        if name in (given, *electrical) or (not electrical and _unit_v(tree.groups[place]))
    }
    sampled = [n for n, at in offered.items() if type_of(tree.groups[at]) != "SpikeEventSeries"]
    raw = [name for name in sampled if places[name].startswith("/acquisition")]
    # A raw signal that cannot be read is not replaced by another without a word.
    for place, group in tree.groups.items():
        wanted = given not in offered and (place.endswith(f"/{given}") if given else not raw)
        unusable = type_of(group) == "ElectricalSeries" and place not in places.values()
        if wanted and unusable and (fault := _why_unusable(path, place, group)):
            others = f" Or take another with data.stream={sampled[0]}." if sampled else ""
            raise UserError(f"{fault}{others}")
    return choose_part(path, "stream", given, offered, raw or sampled or list(offered))


def _why_unusable(path: Path, place: str, series: h5py.Group) -> UserError | None:
    link, data = series.get("data", getlink=True), series.get("data")
    if data is None and isinstance(link, h5py.ExternalLink):
        return UserError(
            f"{path.name} keeps the samples of {place} in {listing([link.filename])}, which cannot "
            "be opened. Put that file back in its place."
        )
    if data is None:
        return damaged(path, f"{place} has lost its samples")
    if data.ndim > 2:
        return unsupported(
            path, f"a signal of three axes ({place})", "Save it as time by channels."
        )
    return damaged(path, f"{place} has neither a rate nor times") if data.size else None


def _unit_v(series: h5py.Group) -> float | None:
    return volts_per(text(series["data"].attrs.get("unit", "")))


def _time_axis(source: Source, series: h5py.Group) -> int:
    """Return 0, as the standard demands, unless the electrodes show the array to be transposed."""
    shape, region = series["data"].shape, series.get("electrodes")
    if len(shape) == 2 and shape[1] > shape[0] == getattr(region, "size", None):
        source.notes.append("The signal is stored with one row a channel, and was read so.")
        return 1
    return 0


def _stated_rate_hz(series: h5py.Group) -> float | None:
    start = series.get("starting_time")
    rate_hz = math.nan if start is None else number(start.attrs.get("rate"), math.nan)
    return rate_hz if 0 < rate_hz < math.inf else None


def _clock(
    source: Source, series: h5py.Group, n_samples: int, options: Options
) -> tuple[Clock, float]:
    """Return the time of each sample, and the rate."""
    path, stamps, rate_hz = source.path, series.get("timestamps"), _stated_rate_hz(series)
    n_columns = series["data"].size // n_samples
    if stamps is not None and (rate_hz is None or stamps.size == n_samples > 1):
        limits.check_channels(path, n_columns)
        if stamps.size != n_samples:
            raise damaged(
                path, f"{series.name} has {stamps.size:,} times for {n_samples:,} samples"
            )
        times_s: Any = StoredArray(stamps) if stamps.ndim == 1 else vector(stamps)
        clock = fit_clock(path, times_s, _JITTER_S)
        return clock, clock.settle_rate(path, rate_hz, options.rate_hz)
    if rate_hz is None:
        rate_hz = options.require_rate(path, f"The times of {series.name} are missing too. ")
    limits.check_size(path, n_columns, n_samples, rate_hz)
    start = series.get("starting_time")
    if start is None or not math.isfinite(start_s := number(start[()], math.nan)):
        source.notes.append("The signal states no starting time, so it was taken to start at 0 s.")
        start_s = 0.0
    ends = np.array([0.0, n_samples])
    return Clock(ends, start_s + ends / rate_hz, rate_hz), rate_hz


def _bank(path: Path, data: h5py.Dataset, time_axis: int, rate_hz: float) -> Bank:
    """Return the samples, read a whole row of chunks at a time so that each is unpacked once."""
    filters = data.id.get_create_plist()
    for code, *_, name in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            feature = f"the HDF5 compression filter {listing([text(name).split(';')[0] or code])}"
            raise unsupported(path, feature, "Repack it: h5repack -f GZIP=4 OLD.nwb NEW.nwb")
    bank = array_bank(StoredArray(data), time_axis, rate_hz)
    if not filters.get_nfilters():
        return bank
    length = min(data.chunks[time_axis], _MAX_SLAB_BYTES // (bank.n_columns * data.dtype.itemsize))
    held: tuple[int, Floats] = (0, np.empty((0, bank.n_columns)))

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        nonlocal held
        first, slab = held
        if start < first or stop > first + len(slab):
            end = min(-(-stop // length) * length, bank.n_samples)
            held = first, slab = start, bank.read(start, end, range(bank.n_columns))
        if stop == bank.n_samples:
            held = (0, slab[:0].copy())
        return slab[start - first : stop - first, list(columns)]

    return replace(bank, read=read)


def _channels(source: Source, series: h5py.Group, bank: Bank) -> list[Channel]:
    """Return channels whose volts are value x conversion x channel_conversion + offset."""
    attributes, unit_v = series["data"].attrs, _unit_v(series)
    conversion, factors = number(attributes.get("conversion"), 1.0), np.ones(bank.n_columns)
    if "channel_conversion" in list(series):
        stored = series.get("channel_conversion")
        if stored is None or stored.size not in (1, bank.n_columns):
            raise damaged(source.path, f"{series.name} lacks a channel_conversion for each channel")
        factors = factors * vector(stored)
    if type_of(series) != "TimeSeries" and unit_v != 1:
        # The standard fixes the unit as volts, and some files name that of the stored values.
        if unit_v and abs(conversion * factors).max() <= _MAX_STEP_V:
            source.notes.append(
                f"The signal's conversion of {conversion:g} was taken to give volts, though its "
                f"unit is {text(attributes['unit'])}."
            )
            unit_v = 1.0
        unit_v = unit_v or 1.0
    gains = conversion * factors
    usable = np.isfinite(gains) & (gains != 0)
    if offset := np.nan_to_num(number(attributes.get("offset"), 0.0)):
        shifts, raw = offset / np.where(usable, gains, 1), bank.read
        bank = replace(bank, read=lambda a, b, columns: raw(a, b, columns) + shifts[list(columns)])
    return [
        Channel(name, bank, i, float(gains[i] * unit_v) if unit_v and usable[i] else None)
        for i, name in enumerate(distinct_names([""] * bank.n_columns))
    ]


def _side_channels(name: str, series: h5py.Group, clock: Clock, rate_hz: float) -> list[Channel]:
    data, stamps = series["data"], None
    if len(data) < 2 or data.size > limits.MAX_CHANNELS * len(data):
        return []
    if own_hz := _stated_rate_hz(series):
        start_s = number(series["starting_time"][()], 0.0)
    else:
        stamps = StoredArray(series["timestamps"])
        start_s, end_s = (number(series["timestamps"][at], 0.0) for at in (0, -1))
        if not end_s > start_s:
            return []
        own_hz = (len(stamps) - 1) / (end_s - start_s)

    def to_stored(own_s: Floats) -> Floats:
        if stamps is None:
            return clock.stored_s(start_s + own_s, rate_hz)
        times_s = np.interp(own_s * own_hz, np.arange(len(stamps)), stamps[...].ravel())
        return clock.stored_s(times_s, rate_hz)

    return numbered_channels(name, array_bank(StoredArray(data), 0, own_hz, to_stored))


def _keep_own_marks(source: Source) -> None:
    """Leave out the marks that belong to another series. If all would go, their clock is wrong."""
    bank, n_others = source.channels[0].bank, 0
    for marks in source.mark_sets.values():
        end_s = bank.n_samples / bank.rate_hz
        if own := [mark for mark in marks if -mark.duration_s <= mark.onset_s < end_s]:
            n_others, marks[:] = max(n_others, len(marks) - len(own)), own
    if n_others:
        source.notes.append(f"Events outside this series, left out: up to {n_others} of a table.")
