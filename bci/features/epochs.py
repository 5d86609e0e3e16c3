"""Frames of cut trials. Each epoch is filtered alone, on frames that are timed from its event."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from bci.core.arrays import Volts
from bci.core.epochs import Epoch, epoch_numbers
from bci.core.events import Event
from bci.core.recording import Recording
from bci.core.targets import Targets
from bci.features.frames import count_frames, samples_per_frame
from bci.features.layout import FeatureLayout

# The band-pass gives 99 % of its steady noise power after this many periods of its bandwidth.
_SETTLING_PERIODS = 2.5
_MAINS_FIT_S = (0.1, 0.25)


class Span(NamedTuple):
    """An epoch's frames in seconds from an event: all of them, and those after settling."""

    start_s: float
    end_s: float
    settled_start_s: float
    settled_end_s: float


@dataclass(frozen=True)
class Timeline:
    """A recording's events and targets, timed from its first frame.

    Attributes:
        spans: For cut trials, the epoch around each event.
        settled: For cut trials, each epoch's first step after settling, and the end of its steps.
    """

    events: list[Event]
    n_frames: int
    spans: Mapping[Event, Span] = field(default_factory=dict)
    settled: tuple[tuple[int, int], ...] = ()
    targets: Targets | None = None


def settling_s(plan: FeatureLayout) -> float:
    """Return how long the narrowest band's filter takes to settle after a trial's edge."""
    return _SETTLING_PERIODS / min(high_hz - low_hz for low_hz, high_hz in plan.bands_hz)


def frame_timeline(plan: FeatureLayout, recording: Recording) -> Timeline:
    """Return where the events and epochs lie among the frames that `plan` makes."""
    if not recording.epochs:
        n_frames = plan.n_frames(recording.n_samples)
        return Timeline(recording.events, n_frames, targets=recording.targets)
    step_s, settle_s = plan.settings.step_s, settling_s(plan)
    starts_s, spans, settled, n_done = [], [], [], 0
    for epoch in recording.epochs:
        n_padding, n_steps = _framing(plan, epoch)
        first = math.ceil((n_padding / plan.rate_hz + settle_s) / step_s - 1e-9)
        end = n_steps - (0 if plan.causal else math.ceil(settle_s / 2 / step_s))
        starts_s.append(n_done * step_s + n_padding / plan.rate_hz)
        spans.append(step_s * (n_done + np.array([0, n_steps, first, end])))
        settled.append((n_done + first, n_done + end))
        n_done += n_steps
    around = {}
    numbers = epoch_numbers(recording.epochs, recording.events, plan.rate_hz)
    for event, number in zip(recording.events, numbers, strict=True):
        onset_s = starts_s[number] + event.onset_s - recording.epochs[number].start / plan.rate_hz
        onset_s = round(onset_s / step_s) * step_s
        around[event._replace(onset_s=onset_s)] = Span(*(spans[number] - onset_s).tolist())
    return Timeline(list(around), n_done * plan.columns.per_step, around, tuple(settled))


def filter_segments(plan: FeatureLayout, recording: Recording) -> Iterator[tuple[Recording, int]]:
    """Yield each stretch that gets filters of its own, and its number of frames. This is linear."""
    if not recording.epochs:
        yield recording, plan.n_frames(recording.n_samples)
        return
    for segment, epoch in zip(recording.segments(), recording.epochs, strict=True):
        n_padding, n_steps = _framing(plan, epoch)
        volts = np.empty((n_padding + segment.n_samples, plan.n_channels), np.float32)
        volts[n_padding:] = segment.volts
        _subtract_mains(volts[n_padding:], plan, -epoch.start_s)
        volts[:n_padding] = volts[n_padding]
        padded = Recording(volts, plan.rate_hz, allow_lost=recording.allow_lost)
        yield padded, n_steps * plan.columns.per_step


def _framing(plan: FeatureLayout, epoch: Epoch) -> tuple[int, int]:
    """Return the samples to put first, so that a step starts at the event, and the whole steps."""
    step_s = plan.settings.step_s
    early_s = epoch.start_s - math.floor(epoch.start_s / step_s + 1e-9) * step_s
    n_padding = round(early_s * plan.rate_hz)
    n_samples = n_padding + epoch.stop - epoch.start
    return n_padding, count_frames(n_samples, samples_per_frame(plan.rate_hz, step_s))


def _subtract_mains(volts: Volts, plan: FeatureLayout, before_event_s: float) -> None:
    """Subtract the mains tones fitted at the trial's start, so that the notches start settled.

    A notch would otherwise ring for half a second. Once settled, it removes these steady tones too.
    """
    notch_hz = [hz for hz in plan.notch_hz if hz < plan.rate_hz / 2]
    n_fitted = round(float(np.clip(before_event_s, *_MAINS_FIT_S)) * plan.rate_hz)
    if not notch_hz or len(volts) < n_fitted:
        return
    phases = 2 * np.pi * np.outer(np.arange(len(volts)) / plan.rate_hz, notch_hz)
    tones = np.hstack([np.sin(phases), np.cos(phases)])
    # The taper and the trend keep slow rhythms out of the fit.
    taper = np.sqrt(scipy.signal.windows.hann(n_fitted))
    design = np.hstack([tones[:n_fitted], np.vander(np.linspace(-1, 1, n_fitted), 3)])
    solver = (np.linalg.pinv(design * taper[:, None]) * taper)[: tones.shape[1]]
    # A channel with lost samples in the fit is left to its notch.
    sizes_v = np.nan_to_num(solver @ volts[:n_fitted])
    volts -= tones.astype(np.float32) @ sizes_v.astype(np.float32)
