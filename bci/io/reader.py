"""Open a recording on disk."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci.core import markers
from bci.core.channels import (
    Names,
    as_list,
)
from bci.core.errors import (
    UserError,
    require_choice,
    require_count,
    require_number,
    require_range,
    require_switch,
)
from bci.core.recording import Recording, load_if_small
from bci.io import amplitude, limits
from bci.io.joining import join_runs, surveyed_runs
from bci.io.locate import Paths, find_runs
from bci.io.opening import Selection, open_runs, select_cut_trials
from bci.io.reading import AXES, Options
from bci.io.targets import read_targets
from bci.io.timeline import Timeline
from bci.io.units import volts_per

_AXIS_WORDS = {axis[:-1]: axis for axis in AXES} | {"epoch": "trials", "sample": "times"}


def read_recording(
    path: Paths,
    channels: Names | None = None,
    scale: float = 1.0,
    labels: Names | None = "annotations",
    *,
    check_amplitude: bool = True,
    unit: str | None = None,
    rate_hz: float | None = None,
    exclude: Names | None = None,
    events: Paths | None = None,
    events_unit: str | None = None,
    label_names: Mapping[Any, Any] | None = None,
    subject: str | int | None = None,
    variable: str | None = None,
    stream: str | int | None = None,
    time_axis: int | None = None,
    positions: str | Path | None = None,
    mains_hz: float | None = None,
    offsets: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    axes: Sequence[str] | None = None,
    start_s: float | None = None,
    duration_s: float | None = None,
    crop_s: Sequence[float] | None = None,
    check_overlap: bool = True,
    epochs: bool = True,
    marker_channel: str | int | None = None,
    marker_field: str | None = None,
    apply_actions: bool = True,
    targets: Names | None = None,
    default_targets: Names | None = None,
    targets_rate_hz: float | None = None,
    join_parts: bool = True,
) -> Recording:
    """Read a recording in any known format. A large one is read block by block when used.

    What was found, left out or changed is in the recording's `notes`. Cut trials give a recording
    with `epochs`.

    Args:
        path: A file, an iEEG-BIDS folder, or a glob or list of runs to join.
        channels: Names, patterns such as `ECOG*` or runs such as `G1..G32`; by default the file's
            good brain channels.
        scale: A factor on the values that the header, or `unit`, declares.
        labels: `annotations`; None; a channel of codes or of analog movement; several channels of
            a glove; a set of marks; or a column of `events`. `auto` takes the likeliest source
            where the file's own marks give no trials. A channel that gives labels is never part
            of the signal.
        check_amplitude: Whether to refuse amplitudes that no cortex produces.
        unit: `V`, `mV`, `uV` or `nV`, for a file that states none.
        rate_hz: The sampling rate, for a file that states none.
        exclude: Channels to leave out, written like `channels`.
        events: A table of onset, duration and label, or an array of one code a sample. Runs need
            one each; a recording that is split over files takes one, or one a file.
        events_unit: `s`, `ms` or `samples`, for a table whose header does not say.
        label_names: New names for labels. One that maps to None is dropped.
        subject: The subject to take, where `path` finds several.
        variable: The signal in a MATLAB or `.npz` file, as in `session.ecog`.
        stream: The signal in an XDF, NWB or Intan file.
        time_axis: 0 if time runs down the rows of an array or table, 1 if along them.
        positions: A table of name, x, y and z, or a variable of the file, in millimetres.
        mains_hz: The mains frequency, in place of the file's.
        offsets: `remove` takes out each channel's mean, `keep` does not, and `auto` does so where
            float32 would otherwise lose signal.
        encoding: The code page of a text table that leaves it open.
        decimal: `point` or `comma`, for a text table that leaves it open.
        axes: The order of `trials`, `channels` and `times` in an array of cut trials.
        start_s: For cut trials, the first sample's time from the event, in place of the file's.
        duration_s: For cut trials, how long the stimulus or movement lasts.
        crop_s: For cut trials, the span to keep, from the event and without its end.
        check_overlap: Whether to crop or refuse cut trials that share samples.
        epochs: False joins FieldTrip's trials into one continuous signal.
        marker_channel: The name or number of the channel that holds an XDF marker's label.
        marker_field: The field that holds it in a marker of JSON, with dots for nested ones.
        apply_actions: Whether to leave out what the operator of a live session paused, rejected
            or switched off.
        targets: The analog or glove channels for `TrackTask` to follow, written like `channels`.
            They are never part of the signal, and `label_names` renames them too.
        default_targets: Taken in place of `targets`, where the file has them.
        targets_rate_hz: The rate of a MATLAB or `.npz` variable of targets that was not sampled
            with the signal, but starts with it.
        join_parts: Whether files whose clocks run on are one unbroken recording, and not runs.
    """
    require_number("data.scale", scale, above=0)
    require_choice("data.offsets", offsets, ("auto", "keep", "remove"))
    if unit is not None and volts_per(unit) is None:
        raise UserError(
            f"data.unit is {unit!r}. Give V, mV, uV or nV, and any factor as data.scale."
        )
    if rate_hz is not None:
        rate_hz = require_number("data.rate_hz", rate_hz, above=0, maximum=limits.MAX_RATE_HZ)
    if mains_hz is not None:
        require_number("data.mains_hz", mains_hz, minimum=10)
    if time_axis is not None:
        require_count("data.time_axis", time_axis, minimum=0, maximum=1)
    if start_s is not None:
        start_s = require_number("data.start_s", start_s)
    if duration_s is not None:
        duration_s = require_number("data.duration_s", duration_s, minimum=0)
    span_s = None if crop_s is None else require_range("data.crop_s", crop_s)
    if events_unit is not None:
        require_choice("data.events_unit", events_unit, ("s", "ms", "samples"))
    if targets_rate_hz is not None:
        targets_rate_hz = require_number("data.targets_rate_hz", targets_rate_hz, above=0)
    require_switch("data.apply_actions", apply_actions)
    require_switch("data.join_parts", join_parts)
    variable, stream, positions = (
        x if x is None else str(x) for x in (variable, stream, positions)
    )
    options = Options(
        *(unit, rate_hz, variable, stream, time_axis, positions, encoding, decimal),
        axes=None if axes is None else _axes(axes),
        start_s=start_s,
        duration_s=duration_s,
        epochs=epochs,
        label_names=markers.label_names("data.label_names", label_names),
        marker_channel=marker_channel,
        marker_field=None if marker_field is None else str(marker_field),
        apply_actions=apply_actions,
        targets=() if targets is None else tuple(as_list(targets)),
        targets_rate_hz=targets_rate_hz,
    )

    selection = Selection(
        options, channels, exclude, scale, default_targets, events_unit, join_parts
    )
    opened, proposal = open_runs(find_runs(path, subject), labels, events, selection)
    unused = [str(old) for old, new in (label_names or {}).items() if new is None]
    select_cut_trials(opened, span_s, check_overlap, unused)
    runs, left_out = surveyed_runs(opened, channels, offsets)
    timeline = Timeline(runs)
    recording = join_runs(runs, timeline, left_out, label_names, mains_hz, proposal)
    if opened[0].targets:
        placed = [(x.source, x.targets, at) for x, at in zip(opened, timeline.placers, strict=True)]
        found = read_targets(placed, recording.duration_s, options.label_names)
        recording = recording.with_targets(found)
    if scale != 1:
        recording.notes += (f"The values that the file declares were multiplied by {scale:g}.",)
    load_if_small(recording)
    if check_amplitude:
        amplitude.check_amplitude(amplitude.rough_spectrum(recording), scale)
    return recording


def _axes(axes: object) -> tuple[str, ...]:
    words = re.findall(r"[a-z]+", " ".join(as_list(axes)).lower())
    order = tuple(_AXIS_WORDS.get(word.removesuffix("s"), word) for word in words)
    if sorted(order) != sorted(AXES):
        raise UserError(
            f"data.axes is {axes!r}. Give [trials,channels,times] in the order of the array."
        )
    return order
