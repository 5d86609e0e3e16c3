"""Learning from cue markers while a stream runs: a first calibration, and later updates."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError
from bci.core.protocols import Decoder
from bci.core.recording import MEMORY_BYTES, Event, Recording
from bci.evaluation.cross_validation import fit_copy
from bci.features.pipeline import PowerFeatures
from bci.io.estimators import estimator_state
from bci.online.bus import Bus
from bci.online.channel_map import ChannelMap
from bci.online.commands import REST
from bci.online.decoding import FrameStream, Window
from bci.online.model import Model, require_causal
from bci.online.predicting import Predictor
from bci.online.results import WindowScores
from bci.online.training import UNLABELLED, Trainer, Training, label_windows

END_OF_CALIBRATION = "end of calibration"

_SURVEY_S = 20.0
# A window is labelled only this long after its end, in case its marker comes late.
_MARKER_WAIT_S = 1.0
_HISTORY_S = 60.0
_MIN_KEPT_PER_CLASS = 40

Marker = tuple[float, str]


def marker_events(markers: Sequence[Marker]) -> list[Event]:
    """Return the stretches that are not rest. Each lasts from its marker to the next."""
    ordered = sorted(markers, key=lambda marker: marker[0])
    ends_s = [time_s for time_s, _ in ordered[1:]] + [math.inf]
    return [
        Event(onset_s, end_s - onset_s, label)
        for (onset_s, label), end_s in zip(ordered, ends_s, strict=False)
        if label.lower() not in (REST, END_OF_CALIBRATION)
    ]


@dataclass(frozen=True)
class CalibrationSettings:
    """How to make a model from a calibration, and how to save it."""

    decoder: Decoder
    features: PowerFeatures
    training: Training
    save: Callable[[Model], None]

    def check(self, hold_s: float, rest_s: float) -> None:
        """Refuse now what would otherwise fail only once the participant has done the work."""
        estimator_state(self.decoder)
        require_causal(self.features.method != "morlet")
        window_s, lag_s = self.training.window_s, min(self.training.reaction_s, hold_s / 4)
        # Windows are half a window apart, so one must fit with that much to spare.
        minimum_s = {"hold_s": lag_s + window_s / 2, "rest_s": 2 * lag_s + 1.5 * window_s}
        for (key, need_s), given_s in zip(minimum_s.items(), (hold_s, rest_s), strict=True):
            if given_s < need_s:
                raise UserError(
                    f"loop.{key} is {given_s:g} s, too short to calibrate {window_s:g} s windows. "
                    f"Give at least {need_s:.3g} s, or shorten train.window_s."
                )


class Calibration:
    """Gathers a stream and its cues until the marker that ends them, then fits a model.

    Only the first seconds are held as samples, to plan the features on. The rest is held as frames.
    """

    def __init__(self, bus: Bus, channels: ChannelMap, settings: CalibrationSettings) -> None:
        self.fitting: Future[tuple[Model, WindowScores]] | None = None
        self._bus, self._channels, self._settings = bus, channels, settings
        self._markers: list[Marker] = []
        self._end_s = math.inf
        self._survey: list[Volts] = []
        self._n_survey = min(_SURVEY_S * channels.rate_hz, MEMORY_BYTES / 8 / len(channels.names))
        self._trainer: Trainer | None = None
        self._frames: list[Floats] = []
        self._counts, self._stamps_s = [0], [-math.inf]

    def mark(self, time_s: float, text: str) -> None:
        """Take a cue marker, which may be ahead of its samples or behind them."""
        self._markers.append((time_s, text))
        if text == END_OF_CALIBRATION:
            self._end_s = time_s

    def add(self, volts: Volts, end_s: float) -> None:
        """Take the next samples, the last of them taken at `end_s`."""
        if self.fitting is not None:
            return
        self._counts.append(self._counts[-1] + len(volts))
        self._stamps_s.append(max(end_s, self._stamps_s[-1]))
        if self._trainer is not None:
            self._extract(volts)
        else:
            self._survey.append(volts)
            if self._counts[-1] >= self._n_survey or end_s >= self._end_s:
                self._plan()
        if end_s >= self._end_s:
            self.fitting = self._bus.submit(self._fit)

    def _plan(self) -> None:
        channels, volts = self._channels, np.concatenate(self._survey)
        self._survey.clear()
        survey = Recording(
            volts,
            channels.rate_hz,
            channels.names,
            positions_mm=channels.positions_mm,
            simulated=channels.header.simulated,
            allow_lost=True,
        )
        self._trainer = Trainer(survey, self._settings.features, channels.header.device)
        self._stream = FrameStream(self._trainer.plan, survey.rate_hz)
        for block in survey.blocks():
            self._extract(block)

    def _extract(self, volts: Volts) -> None:
        if len(frames := self._stream.process(volts)):
            self._frames.append(frames)

    def _fit(self) -> tuple[Model, WindowScores]:
        if self._trainer is None:
            raise UserError("No signal came during the calibration. Check the amplifier.")
        # Markers are placed by the stamps, which holds through gaps and a clock that is off.
        times_s, texts = zip(*self._markers, strict=True)
        samples = np.interp(times_s, self._stamps_s[1:], self._counts[1:]) - 1
        events = marker_events(list(zip(samples / self._channels.rate_hz, texts, strict=True)))
        frames, settings = np.concatenate(self._frames or [np.empty((0, 1))]), self._settings
        model, scores = self._trainer.fit(frames, events, settings.decoder, settings.training)
        settings.save(model)
        return model, scores


class Updater:
    """Refits the decoder after each cued movement, on the latest windows of every class.

    It starts from the windows that the model kept, and new ones push out the oldest of their class.
    """

    def __init__(self, bus: Bus, model: Model) -> None:
        self.n_updates = 0
        self._bus, self._model = bus, model
        kept = [model.examples[model.example_labels == code] for code in range(len(model.classes))]
        self._kept = [deque(each, max(len(each), _MIN_KEPT_PER_CLASS)) for each in kept]
        self._markers: list[Marker] = []
        self._waiting: deque[tuple[float, Floats]] = deque()
        self._next_frames = 0
        self._has_new_movement = False
        fit_copy(model.decoder, model.examples, model.example_labels)  # Loads its compiled code.
        self._fitting: Future[Predictor] | None = None

    def mark(self, time_s: float, text: str) -> None:
        """Take a cue marker, which may be ahead of its samples or behind them."""
        self._markers.append((time_s, text))

    def add(self, window: Window, end_s: float) -> None:
        """Take a decoded window, whose last sample was taken at `end_s`."""
        if not window.complete or window.n_frames < self._next_frames:
            return
        self._next_frames = window.n_frames + self._model.n_window_frames // 2
        self._waiting.append((end_s, window.values))
        while self._waiting[0][0] < end_s - _MARKER_WAIT_S:
            self._label(*self._waiting.popleft())

    def new_predictor(self) -> Predictor | None:
        """Return a refitted decoder, once."""
        if self._fitting is None or not self._fitting.done():
            return None
        fitting, self._fitting = self._fitting, None
        self.n_updates += 1
        return fitting.result()

    def _label(self, end_s: float, values: Floats) -> None:
        model = self._model
        self._markers.sort(key=lambda marker: marker[0])
        while len(self._markers) > 1 and self._markers[1][0] < end_s - _HISTORY_S:
            del self._markers[0]
        # Before the first marker nothing says that the participant is at rest.
        if not self._markers or self._markers[0][0] > end_s - model.window_s / 2:
            return
        events = marker_events(self._markers)
        (code,) = label_windows(
            np.array([end_s]), model.window_s, events, model.classes, model.reaction_s
        )
        if code != UNLABELLED:
            self._kept[code].append(values)
        if code > 0:
            self._has_new_movement = True
        elif self._has_new_movement and self._fitting is None:
            self._has_new_movement = False
            kept = [list(each) for each in self._kept]
            self._fitting = self._bus.submit(lambda: self._fit(kept))

    def _fit(self, kept: list[list[Floats]]) -> Predictor:
        labels = np.repeat(np.arange(len(kept)), [len(each) for each in kept])
        windows = np.array([window for each in kept for window in each])
        return Predictor(fit_copy(self._model.decoder, windows, labels), windows, len(kept))
