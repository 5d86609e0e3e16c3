"""What NWB's tables say: the electrodes' names, state and places, and the trials."""

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from bci.core.arrays import Floats
from bci.core.events import Event
from bci.core.source import Channel, Source, distinct_names, retimed
from bci.io.events_table import LABEL_COLUMNS
from bci.io.formats.nwb_tree import Tree, column, column_names, is_ragged, text, vector

_ELECTRODES = "/general/extracellular_ephys/electrodes"
_NAME_COLUMNS = ("channel_name", "label", "name", "electrode_name")
_BAD_WORDS = {"bad": ("true", "1", "bad"), "good": ("false", "0"), "status": ("bad",)}
_TIME_COLUMNS = ("start_time", "stop_time", "timestamp")
# The standard asks for microns, but older files hold millimetres. No array spans under 0.2 mm.
_MIN_EXTENT_UM = 200


def describe_channels(source: Source, tree: Tree, region: h5py.Dataset) -> None:
    """Give the source's channels what the table of electrodes holds on the region's rows."""
    rows, channels = vector(region).tolist(), source.channels
    if len(rows) != len(channels):
        source.notes.append(
            f"The signal has {len(channels)} columns but lists {len(rows)} electrodes, so their "
            "names and positions were left out."
        )
        return
    try:
        table = region.file[region.attrs["table"]]
    except (KeyError, ValueError, OSError):  # Copying a group between files breaks its references.
        table = tree.file[_ELECTRODES]
    present = column_names(table)

    def cells(name: str) -> list[Any]:
        with tree.optional(f"{_ELECTRODES}/{name}"):
            if name in present and min(rows) >= 0 and (values := column(table, name)):
                return [values[row] for row in rows]
        return []

    for key in _NAME_COLUMNS:
        if any(names := list(map(text, cells(key)))):
            for channel, name in zip(channels, distinct_names(names), strict=True):
                channel.name = name
            break
    for key, words in _BAD_WORDS.items():
        for channel, cell in zip(channels, cells(key), strict=False):
            channel.bad |= text(cell).lower() in words
    for prefix in ("", "rel_"):
        with tree.optional(f"{_ELECTRODES}/{prefix}x"):
            if _place(source, channels, [cells(prefix + axis) for axis in "xyz"]):
                break


def _place(source: Source, channels: list[Channel], axes: list[list[Any]]) -> bool:
    """Take the positions, and return whether these columns hold any."""
    if not (axes[0] and axes[1]):
        return False
    places = np.array([axis or [0] * len(channels) for axis in axes], float).T
    if np.isnan(places[:, 2]).all():
        places[:, 2] = 0
    known = np.isfinite(places).all(axis=1)
    if not known.any() or not (extent := np.ptp(places[known], axis=0).max()):
        return False
    if extent < _MIN_EXTENT_UM:
        note = "The positions are too close together to be microns, so they were left out."
        source.notes.append(note)
        return True
    for i in np.flatnonzero(known):
        channels[i].position_mm = (places[i] / 1e3).tolist()
    return True


def add_marks(source: Source, tree: Tree, to_stored: Callable[[Floats], Floats]) -> None:
    """Offer each column of each table of times as `table.column`, and each series of text."""
    spoilt: list[Event] = []
    plain: list[str] = []
    sets, taken = source.mark_sets, {channel.name for channel in source.channels}
    for place in sorted(tree.groups, key=lambda each: not each.startswith("/intervals/")):
        group, title = tree.groups[place], place.rpartition("/")[2]
        with tree.optional(place):
            if (times_s := _times_s(group)) is None:
                continue
            timed = np.flatnonzero(np.isfinite(times_s[0]))
            spans = [Event(at_s, length_s, "BAD") for at_s, length_s in times_s.T[timed].tolist()]
            spans = retimed(spans, to_stored)
            if title == "invalid_times":
                spoilt += spans
                continue
            for name, labels in _labels(tree, place, title, times_s.shape[1]).items():
                named = zip(spans, (text(labels[row]) for row in timed), strict=True)
                marks = [span._replace(label=x) for span, x in named if x not in ("", "nan")]
                if name not in sets and name not in taken:
                    sets[name] = marks
                    key = name.removeprefix(f"{title}.")
                    if place.startswith("/intervals/") and key != name and marks:
                        plain += [name] * (not is_ragged(group, key))
    of_trials = [name for name in sets if name.partition(".")[0] == "trials" and sets[name]]
    choices = (
        [key for name in LABEL_COLUMNS if (key := f"trials.{name}") in plain],
        [name for name in plain if name in of_trials],
        plain,
        of_trials,
    )
    for marks in sets.values():
        marks.extend(spoilt)
    usual = next(filter(None, choices), [])
    source.marks = None if len(usual) > 1 else sets[usual[0]] if usual else spoilt


def _times_s(group: h5py.Group) -> Floats | None:
    """Return the onsets and the durations of a table of times, or of a series of text."""
    names = list(group)
    if "start_time" in names:
        starts_s = vector(group["start_time"]).astype(float)
        lengths_s = vector(group["stop_time"]) - starts_s if "stop_time" in names else 0
    elif "timestamp" in names and "colnames" in group.attrs:
        starts_s = vector(group["timestamp"]).astype(float)
        lengths_s = vector(group["duration"]) if "duration" in names else 0
    elif "timestamps" in names and "data" in group and h5py.check_string_dtype(group["data"].dtype):
        starts_s, lengths_s = vector(group["timestamps"]).astype(float), 0
    else:
        return None
    lengths_s = np.nan_to_num(np.broadcast_to(lengths_s, starts_s.shape), posinf=0, neginf=0)
    return np.array([starts_s, lengths_s], float)


def _labels(tree: Tree, place: str, title: str, n_rows: int) -> dict[str, list[Any]]:
    """Return each set of labels by name. Rows that have none are named after their table."""
    group = tree.groups[place]
    if "timestamps" in group and "colnames" not in group.attrs:
        return {title: vector(group["data"]).tolist()}
    found = {}
    for name in column_names(group):
        with tree.optional(f"{place}/{name}"):
            values = None if name in _TIME_COLUMNS else column(group, name)
            if values is not None and len(values) == n_rows:
                found[f"{title}.{name}"] = values
    return found or {title: [title] * n_rows}
