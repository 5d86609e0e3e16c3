"""Fitting a first model, or a new one, to a live stream and its cues."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci.core.actions import Action, Exclusions
from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError
from bci.core.markers import Marker
from bci.core.protocols import Decoder
from bci.core.recording import MEMORY_BYTES, Event, Recording
from bci.evaluation.cross_validation import estimator_type
from bci.features.pipeline import PowerFeatures, plan_features
from bci.io.estimators import estimator_state
from bci.io.formats.xdf import operator_actions
from bci.io.formats.xdf_streams import read_streams
from bci.io.reading import reading
from bci.online.bus import Bus, Chunk
from bci.online.channel_map import ChannelMap, InletSettings
from bci.online.commands import REST
from bci.online.cues import END_OF_CALIBRATION, UNKNOWN, cue_events
from bci.online.cursor.dynamics import CursorSettings
from bci.online.cursor.fitting import check_cursor_parts, fit_cursor_model
from bci.online.cursor.intent import INTENT_HZ, IntentLog
from bci.online.decoding import Decider, warm_up_decider
from bci.online.frames import FrameLog
from bci.online.losses import LossMarker
from bci.online.model import Model, require_causal
from bci.online.predicting import Predictor
from bci.online.receiver import Receiver
from bci.online.results import TraceScores, WindowScores
from bci.online.schedule import BaseSchedule, Schedule
from bci.online.stamps import GapFinder
from bci.online.track_training import TrackingSet
from bci.online.training import Trainer, Training
from bci.tasks.track import TrackTask

_log = logging.getLogger(__name__)

_SURVEY_S = 20.0
_REPLAY_CHUNK_S = 0.1
# Each earlier run gets a stretch of negative time this long, since a restart resets the LSL clock.
_RUN_SPACING_S = 1e6


@dataclass(frozen=True)
class CalibrationSettings:
    """How to make a model from a calibration, and how to save it. With `cursor`, it regresses."""

    decoder: Decoder
    features: PowerFeatures
    training: Training
    save: Callable[[Model], None]
    cursor: CursorSettings | None = None

    @property
    def task(self) -> TrackTask:
        """How a cursor's examples are cut."""
        try:
            return TrackTask(window_s=self.training.window_s, step_s=self.training.step_s)
        except UserError as error:
            raise UserError(str(error).replace("task.", "train.")) from error

    def check(self, schedule: BaseSchedule) -> None:
        """Refuse now what would otherwise fail only once the participant has done the work."""
        estimator_state(self.decoder)
        require_causal(self.features.method != "morlet")
        if not isinstance(schedule, Schedule):
            check_cursor_parts(self.decoder, self.features, self.task)
            return
        if estimator_type(self.decoder) == "regressor":
            raise UserError(
                f"{type(self.decoder).__name__} is a regressor, and selecting gestures needs a "
                "classifier. Use decoder=lda, or task=cursor."
            )
        hold_s, rest_s = schedule.hold_s, schedule.rest_s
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
    Pauses, rejected trials and channels that are switched off are left out.
    """

    def __init__(
        self, bus: Bus, channels: ChannelMap, rate_hz: float, settings: CalibrationSettings
    ) -> None:
        self.fitting: Future[tuple[Model, WindowScores | TraceScores]] | None = None
        self.channels, self.rate_hz = channels, rate_hz
        self._bus, self._settings = bus, settings
        self._exclusions, self._off = Exclusions(), np.zeros(len(channels.names), bool)
        self._markers: list[Marker] = []
        self._end_s = math.inf
        self._survey: list[Volts] = []
        self._n_survey = min(_SURVEY_S * rate_hz, MEMORY_BYTES / 8 / len(channels.names))
        self._trainer: Trainer | None = None
        self._counts, self._stamps_s = [0], [-math.inf]
        self._is_broken = False
        self._intents = None if settings.cursor is None else IntentLog(settings.cursor)

    def follow(self, chunk: Chunk) -> None:
        """Take samples of the cursor, which say what the participant intends."""
        if self._intents is not None and self.fitting is None:
            self._intents.add(chunk)

    def mark(self, marker: Marker) -> None:
        """Take a cue marker, which may be ahead of its samples or behind them."""
        self._markers.append(marker)
        if marker.label == END_OF_CALIBRATION:
            self._end_s = marker.time_s

    def act(self, time_s: float, action: Action) -> None:
        """Take an action of the operator."""
        self._exclusions.add(time_s, action)
        self._off = np.isin(self.channels.names, self._exclusions.channels_off)

    def add(self, volts: Volts, end_s: float) -> None:
        """Take the next samples, the last of them taken at `end_s`."""
        if self.fitting is not None or self._exclusions.is_paused:
            self._is_broken = len(self._counts) > 1
            return
        if self._off.any():
            volts = np.where(self._off, np.float32(np.nan), volts)
        if self._is_broken:  # One lost sample lets the filters bridge the step.
            volts, self._is_broken = np.vstack([volts[:1] * np.nan, volts]), False
        self._counts.append(self._counts[-1] + len(volts))
        self._stamps_s.append(max(end_s, self._stamps_s[-1]))
        if self._trainer is not None:
            self._log.add(volts)
        else:
            self._survey.append(volts)
            if self._counts[-1] >= self._n_survey or end_s >= self._end_s:
                self._plan()
        if end_s >= self._end_s:
            self.fitting = self._bus.submit(self._fit)

    def end_run(self, end_s: float) -> None:
        """Close an earlier run. A cue that was still on is left out."""
        cues = cue_events(self._markers, 0.0, None)
        if cues and cues[-1].label == UNKNOWN:
            self._exclusions.rejected.append((cues[-1].onset_s, end_s))
        self._markers.append(Marker(end_s, REST))
        self._exclusions = Exclusions(rejected=self._exclusions.rejected)
        self._off[:], self._is_broken = False, len(self._counts) > 1

    def _plan(self) -> None:
        channels, volts = self.channels, np.concatenate(self._survey)
        self._survey.clear()
        volts[:, self._off] = np.nan
        survey = Recording(
            volts,
            self.rate_hz,
            channels.names,
            positions_mm=channels.positions_mm,
            simulated=channels.header.simulated,
            allow_lost=True,
        )
        self._trainer = Trainer(survey, self._settings.features, channels.header.device)
        self._log = FrameLog(self._trainer.plan)
        for block in survey.blocks():
            self._log.add(block)

    def _signal_s(self, times_s: Floats | tuple[float, float]) -> list[float]:
        """Place times by the stamps, which holds through gaps, pauses and a clock that is off."""
        samples = np.interp(times_s, self._stamps_s[1:], self._counts[1:]) - 1
        return (samples / self.rate_hz).tolist()

    def _fit(self) -> tuple[Model, WindowScores | TraceScores]:
        trainer, log, settings = self._trainer, self._log, self._settings
        assert trainer is not None
        events = []
        for onset_s, length_s, label in cue_events(self._markers, 0.0, None):
            start_s, end_s = self._signal_s((onset_s, onset_s + length_s))
            if label == UNKNOWN:
                log.blank(start_s, end_s)
            elif not self._exclusions.rejects(onset_s):
                events.append(Event(start_s, end_s - start_s, label))
        for span_s in self._exclusions.rejected:
            log.blank(*self._signal_s(span_s))
        off = np.flatnonzero(self._off).tolist()
        if trainer.plan.neighbours and set(off) - set(trainer.plan.dropped):
            _log.warning(
                "A channel was switched off during the calibration, and its neighbours are still "
                "referred to it. Recalibrate to leave it out."
            )
        elif off:
            log.narrow(trainer.drop(off, "switched off"))
        fitted: tuple[Model, WindowScores | TraceScores]
        if self._intents is None:
            model, _ = fitted = trainer.fit(log, events, settings.decoder, settings.training)
            # Here, off the decoder's thread, a first run's compiling holds up no samples.
            predictor = Predictor(model.decoder, model.examples, len(model.classes))
            warm_up_decider(model, Decider(model, predictor, model.rate_hz))
        else:
            samples = np.arange(0, self._counts[-1], self.rate_hz / INTENT_HZ)
            targets = self._intents.at(np.interp(samples + 1, self._counts[1:], self._stamps_s[1:]))
            intents = TrackingSet(trainer, log, targets, settings.task)
            fitted = fit_cursor_model(intents, settings.decoder)
        settings.save(fitted[0])
        return fitted


def warm_up_calibration() -> None:
    """Load the compiled steps. Compiling them after the survey would stall a trial."""
    rate_hz, volts = 500, np.random.default_rng(0).normal(0, 50e-6, (1000, 4)).astype(np.float32)
    GapFinder(rate_hz).find(np.zeros(1))
    log = FrameLog(plan_features(PowerFeatures(), Recording(volts, rate_hz)))
    log.add(LossMarker(volts.shape[1], rate_hz).process(volts))


def replay_calibration(
    bus: Bus, files: list[Path], inlet: InletSettings, settings: CalibrationSettings
) -> Calibration | None:
    """Return the calibration that these recordings of one session began, if they hold any of it."""
    calibration: Calibration | None = None
    for number, file in enumerate(files):
        with reading(file):
            streams = read_streams(file)[0]
            actions = operator_actions(streams)
        signals = [each for each in streams if each.is_sampled and each.header.kind != "Decoded"]
        if not signals:
            continue
        names = calibration.channels.names if calibration else None
        receiver = Receiver(signals[0].header, inlet, None, names=names)
        restarts_s = [time_s for time_s, action in actions if action.kind == "recalibrate"]
        if calibration is None or restarts_s:
            calibration = Calibration(bus, receiver.channels, receiver.rate_hz, settings)
        from_s = max(restarts_s, default=-math.inf)
        shift_s = (number - len(files)) * _RUN_SPACING_S - signals[0].stamps_s[0]
        for stream in streams:
            if stream.header.name.endswith("-cues"):
                for time_s, (label,) in zip(stream.stamps_s, stream.values, strict=True):
                    if time_s >= from_s and label != END_OF_CALIBRATION:
                        calibration.mark(Marker(time_s + shift_s, label))
            elif stream.header.name.endswith("-cursor"):
                later = stream.stamps_s >= from_s
                values = np.asarray(stream.values)[later]
                calibration.follow(Chunk(values, stream.stamps_s[later], shift_s, stream.header))
        for header, stamps_s, spool, _ in signals:
            step, columns = math.ceil(_REPLAY_CHUNK_S * header.rate_hz), range(spool.n_columns)
            for at in range(np.searchsorted(stamps_s, from_s), len(stamps_s), step):
                while actions and actions[0][0] <= stamps_s[at]:
                    time_s, action = actions.pop(0)
                    calibration.act(time_s + shift_s, action)
                values = spool.read(at, min(at + step, len(stamps_s)), columns)
                for piece in receiver.pieces(Chunk(values, stamps_s[at:][:step], shift_s, header)):
                    calibration.add(*piece)
        for time_s, action in actions:
            calibration.act(time_s + shift_s, action)
        calibration.end_run((number - len(files) + 0.5) * _RUN_SPACING_S)
    return calibration
