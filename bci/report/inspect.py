"""The report of `bci inspect`."""

from functools import partial
from itertools import pairwise

import numpy as np

from bci.core.epochs import epoch_numbers
from bci.core.recording import Event, Recording
from bci.inspect.results import InspectResult
from bci.io.amplitude import format_volts
from bci.report.inspect_words import band_text, inspect_answer, overview
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import COLOURS, electrode_map_figure, log_axis, styled_figure
from bci.report.words import figures

_TRACE_S = 10.0
_MAX_TRACES = 16
_MAX_POINTS = 5000
_MAX_CLASSES = 40
_MAX_EPOCHS = 6


def inspect_report(results: InspectResult, recording: Recording) -> Report:
    """Return the whole report."""
    classes = [
        [each.label, str(each.n_trials), figures(each.duration_s)]
        for each in sorted(results.classes, key=lambda each: -each.n_trials)[:_MAX_CLASSES]
    ]
    channels = [
        [
            each.name,
            *map(figures, (each.rms_uv, each.density_nv_rthz, each.floor_nv_rthz)),
            each.bad or "good",
        ]
        for each in results.channels
    ]
    channels += [[name, "", "", "", f"left out: {why}"] for name, why in results.left_out.items()]
    header = ["Channel", "Amplitude (µV rms)", "Density (nV/√Hz)", "Floor (nV/√Hz)", "State"]
    sections = [
        Section("Doubts", results.doubts),
        Section("Run next", [results.next_command]),
        Section("Overview", [overview(results), *results.notes]),
        Section("Signal", [_spectrum(results), _traces(recording), _map(results)]),
        Section(
            "Trials", [Table(["Label", "Trials", "Median length (s)"], classes)] * bool(classes)
        ),
        Section("Channels", [Table(header, channels)]),
    ]
    shown = [section for section in sections if section.parts]
    return Report("Inspection", inspect_answer(results), data_basis(results.simulated), shown)


def _spectrum(results: InspectResult) -> Picture:
    spectrum = results.spectrum
    hz, median = spectrum.frequencies_hz, spectrum.median_nv_rthz
    with styled_figure(3.4) as figure:
        axes = figure.add_subplot(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        axes.axvspan(*results.band_hz, color=COLOURS[4], alpha=0.2, lw=0, label="decoded band")
        spread = spectrum.lowest_nv_rthz, spectrum.highest_nv_rthz
        axes.fill_between(hz, *spread, color=COLOURS[0], alpha=0.2, lw=0, label="all good channels")
        axes.plot(hz, median, color=COLOURS[0], lw=1.2, label="median")
        floor = [results.floor_nv_rthz] * 2
        axes.plot(results.floor_band_hz, floor, color=COLOURS[1], lw=2.5, label="noise floor")
        if (median > 0).any():
            log_axis(axes, "x")
            log_axis(axes, "y")
        axes.legend(loc="lower left")
        return Picture("spectrum", lambda: figure, "The spectrum before any filter or reference.")


def _traces(recording: Recording) -> Picture:
    """Draw some channels around the first event, each about its own mean."""
    first_s = recording.events[0].onset_s - _TRACE_S / 4 if recording.events else 0
    length = min(recording.n_samples, max(1, round(_TRACE_S * recording.rate_hz)))
    epochs = [epoch for epoch in recording.epochs[:_MAX_EPOCHS] if epoch.start < length]
    if epochs:
        first_s, length = 0, min(length, epochs[-1].stop)
    first = int(np.clip(first_s * recording.rate_hz, 0, recording.n_samples - length))
    picks = np.unique(np.linspace(0, recording.n_channels - 1, _MAX_TRACES).round().astype(int))
    parts, start = [], 0
    for block in recording.blocks():
        parts.append(block[max(first - start, 0) : first + length - start, picks])
        if (start := start + len(block)) >= first + length:
            break
    stride = -(-length // _MAX_POINTS)
    volts = np.ma.masked_invalid(np.concatenate(parts)[::stride].astype(float))
    edges = [-(-epoch.start // stride) for epoch in epochs[1:]]
    for start, stop in pairwise([0, *edges, len(volts)]):
        volts[start:stop] -= volts[start:stop].mean(axis=0)
        if start:  # No line joins one trial to the next.
            volts[start : start + 1] = np.ma.masked
    apart_v = 6 * float(np.median(volts.std(axis=0).filled(0))) or 1e-4
    times_s = (first + stride * np.arange(len(volts))) / recording.rate_hz
    with styled_figure(1.4 + 0.24 * len(picks)) as figure:
        axes = figure.add_subplot(xlabel="Time (s)", ylim=(-len(picks), 1.6))
        # Unclipped, one noisy channel hides all the others.
        shown = (volts / apart_v).clip(-0.7, 0.7)
        axes.plot(times_s, shown - np.arange(len(picks)), color=COLOURS[0], lw=0.4)
        axes.set_yticks(-np.arange(len(picks)), [recording.channel_names[i][:20] for i in picks])
        for epoch in epochs[1:]:
            axes.axvline(epoch.start / recording.rate_hz, color="black", lw=1)
        events = _within_epochs(recording) if epochs else recording.events
        near = [event for event in events if times_s[0] <= event.onset_s <= times_s[-1]]
        for onset_s, duration_s, label in near[:_MAX_CLASSES]:
            end_s = min(onset_s + duration_s, times_s[-1])
            axes.axvspan(onset_s, end_s, facecolor="#E69F0022", edgecolor=COLOURS[4], lw=0.6)
            axes.text(onset_s, 1.5, f" {label[:16]}", va="top", size=8, clip_on=True)
        axes.margins(x=0)
        caption = (
            f"Up to {_MAX_TRACES} channels, {format_volts(apart_v)} apart and cut off near their "
            "neighbours, with the events."
        )
        caption += " The first trials lie end to end, parted by black lines." * bool(epochs)
        return Picture("traces", lambda: figure, caption)


def _within_epochs(recording: Recording) -> list[Event]:
    """Return the events cut to their own trials, since one may start or end outside it."""
    rate_hz, events = recording.rate_hz, []
    numbers = epoch_numbers(recording.epochs, recording.events, rate_hz)
    for number, (onset_s, duration_s, label) in zip(numbers, recording.events, strict=True):
        start, stop, _ = recording.epochs[number]
        span_s = np.clip([onset_s, onset_s + duration_s], start / rate_hz, (stop - 1) / rate_hz)
        events.append(Event(span_s[0], span_s[1] - span_s[0], label))
    return events


def _map(results: InspectResult) -> Picture:
    channels = results.channels
    densities = [np.nan if each.bad else each.density_nv_rthz for each in channels]
    names, title = [each.name for each in channels], band_text(results.band_hz)
    located = results.positions_mm is not None and np.isfinite(results.positions_mm).all()
    layout = "" if located else " Not every position is known, so channels are in order."
    return Picture(
        "density",
        partial(
            electrode_map_figure,
            {title: densities},
            results.positions_mm,
            names,
            "nV/√Hz",
            signed=False,
        ),
        f"Density in the decoded band. A cross is a bad channel.{layout}",
    )
