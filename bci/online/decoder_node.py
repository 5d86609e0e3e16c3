"""The live decoder: one signal in; probabilities and commands, or a trace, out."""

import json
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci.core import actions
from bci.core.actions import Action, Exclusions
from bci.core.errors import UserError
from bci.core.header import Header
from bci.core.simulated import stored_simulated
from bci.online.bus import Bus, Chunk, Inlet, Selection
from bci.online.calibration import (
    Calibration,
    CalibrationSettings,
    replay_calibration,
    warm_up_calibration,
)
from bci.online.clocks import Rebaser
from bci.online.cues import CueReader
from bci.online.cursor.driver import CursorDriver
from bci.online.model import Model
from bci.online.publisher import DecoderSettings, Publisher
from bci.online.reasons import Reason
from bci.online.receiver import Receiver
from bci.online.results import OnlineResult, StreamInfo, TraceScores, WindowScores
from bci.online.track_publisher import TrackPublisher
from bci.online.view import View, warm_up_view
from bci.online.xdf import XdfWriter

_log = logging.getLogger(__name__)

_STATUS_EVERY_S = 0.1
_BLOCK_S = 0.05
# Twice `commands.max_age_s` without a sample is silence, within these bounds.
_SILENCE_S = (0.5, 3.0)
_N_SHOWN_ACTIONS = 6


class DecoderNode:
    """Decodes with a model, or first calibrates one on the cue markers.

    Args:
        bus: The clock and the streams.
        settings: How to decode.
        model: What to decode with; None to calibrate.
        writer: Where to record, if anywhere.
        calibration: How to calibrate, at the start or when the operator asks.
        earlier: Recordings that hold the start of the calibration.
    """

    def __init__(
        self,
        bus: Bus,
        settings: DecoderSettings,
        model: Model | None,
        writer: XdfWriter | None,
        calibration: CalibrationSettings | None = None,
        earlier: Sequence[Path] = (),
    ) -> None:
        self._bus, self.settings, self._writer = bus, settings, writer
        self._calibration_settings = calibration
        self._calibration_scores: WindowScores | TraceScores | None = None
        self.receiver: Receiver | None = None
        self._lag_s = self._status_at_s = 0.0
        self._calibration: Calibration | None = None
        self._publisher: Publisher | None = None
        self._view: View | None = None
        self._actions: list[tuple[float, Action]] = []
        self._exclusions, self._threshold = Exclusions(), settings.rule.threshold
        self._cues = CueReader(settings.marker_choice, settings.label_names)
        self._must_calibrate, self._must_refit = model is None, False
        self._cursor: CursorDriver | None = None
        if settings.cursor is not None:
            self._cursor = CursorDriver(bus, settings.names, settings.cursor, settings.delay_s)
        # Before connecting: readers can attach, and compiling builds no backlog.
        if model is not None:
            self._publisher = self._new_publisher(model)
        elif calibration is not None:
            warm_up_calibration()
            self._calibration = replay_calibration(bus, list(earlier), settings.inlet, calibration)
        if settings.with_view:
            warm_up_view()
        name, inlet, max_age_s = settings.names.of, settings.inlet, settings.rule.max_age_s
        self._status = bus.outlet(Header.of_text(name("status"), "Status"))
        self._operator = bus.outlet(Header.of_text(name("operator"), actions.STREAM_KIND))
        selection = Selection(None, inlet.host, inlet.pin_source, markers=True)
        self._markers = bus.inlet(settings.markers, selection)
        others = [bus.inlet(each, selection, strict=False) for each in settings.others if writer]
        self._truth: Inlet | None = None
        if settings.targets and isinstance(self._publisher, TrackPublisher):
            self._truth = bus.inlet(settings.targets, selection)
            others.append(self._truth)
        self._marker_inlets = [
            (each, Rebaser(inlet.clock, max_age_s, is_signal=False))
            for each in (self._markers, *others)
        ]
        self._signal = bus.inlet(inlet.name, inlet.selection)
        self._rebaser = Rebaser(inlet.clock, max_age_s, is_signal=True)
        self._silence_s = float(np.clip(2 * max_age_s, *_SILENCE_S))
        self.heard_s = bus.now()

    @property
    def stranger(self) -> str | None:
        """Why another stream of the signal's name is not decoded, while there is one."""
        return self._signal.stranger

    @property
    def recording(self) -> str | None:
        """The name of the file that it records into."""
        return self._writer.path.name if self._writer else None

    def step(self, wait_s: float = 0.0) -> None:
        """Wait up to `wait_s` for the samples of the next decision, and deal with what came."""
        if self.receiver is None and (header := self._signal.header) is not None:
            self._connect(header)
        chunk = self._signal.pull(self._n_wanted(), wait_s)
        if chunk is not None:
            self.heard_s = self._bus.now()
            self._take(self._rebaser.rebased(chunk, self.heard_s))
        # Nothing from here on stands between a sample and its decision.
        self.read_markers()
        for moved in self._cursor.step() if self._cursor else ():
            if self._writer is not None:
                self._writer.write(moved)
            if self._calibration is not None:
                self._calibration.follow(moved)
        if self._calibration is not None:
            self._await_model(self._calibration)
        if self._bus.now() >= self._status_at_s:
            self._status_at_s = self._bus.now() + _STATUS_EVERY_S - 1e-6
            view = self._view.take() if self._view else {}
            self._status.push([[json.dumps(self.status() | view)]], self._bus.now())
            for stranger in filter(None, [self.stranger, self._markers.stranger]):
                _log.warning("%s", stranger)
            if (header := self._markers.header) is not None:
                self._cues.connect(header)

    def act(self, time_s: float, action: Action) -> None:
        """Record an action of the operator, and carry it out."""
        values = np.array([[action.to_text()]], object)
        self._operator.push(values.tolist(), time_s)
        if self._writer is not None:
            self._writer.write(Chunk(values, np.array([time_s]), 0.0, self._operator.header))
        self._actions.append((time_s, action))
        self._exclusions.add(time_s, action)
        if action.kind == "threshold" and action.value is not None:
            self._threshold = action.value
        if action.kind in ("recalibrate", "refit"):
            self._calibration, self._must_refit = None, action.kind == "refit"
            self._must_calibrate = not self._must_refit
        if self._calibration is not None:
            self._calibration.act(time_s, action)
        if action.span_s is not None and self._publisher and self._publisher.updater:
            self._publisher.updater.reject(self._exclusions.rejected[-1])
        self._follow_actions()

    def read_markers(self) -> None:
        """Record the markers and targets that have come, and pass them to what needs them."""
        for inlet, rebaser in self._marker_inlets:
            while (chunk := inlet.pull()) is not None:
                chunk = rebaser.rebased(chunk, self._bus.now())
                if self._writer is not None:
                    self._writer.write(chunk)
                if inlet is self._markers:
                    self._learn(chunk)
                elif inlet is self._truth and isinstance(self._publisher, TrackPublisher):
                    self._publisher.log.add_truth(chunk)

    def status(self) -> dict[str, Any]:
        """Return the state of things, for the terminal, the task and the page."""
        status = {
            "state": self._state(),
            "cued": self._markers.header is not None,
            "paused": self._exclusions.is_paused,
            "off": self._exclusions.channels_off,
            "threshold": self._threshold,
            "actions": [action.describe() for _, action in self._actions[-_N_SHOWN_ACTIONS:]],
            "unmatched": list(self._cues.unmatched),
            "refitting": self._must_refit,
        }
        if self.receiver is not None:
            header, samples = self.receiver.channels.header, self.receiver.counts()
            status |= {"lost_samples": samples.lost_samples, "lost_values": samples.lost_values}
            status |= stored_simulated(header.simulated) | {"device": header.device}
            status |= {"source_id": header.source_id, "host": header.host}
            status["problem"] = self.stranger or self.receiver.timing.fault
        decoding = self._publisher is not None and not self._must_calibrate
        return status | (self._publisher.status() if self._publisher and decoding else {})

    def results(self) -> OnlineResult | None:
        """Return the results so far, or None until there is both a stream and a model."""
        if self.receiver is None or self._publisher is None:
            return None
        channels, samples = self.receiver.channels, self.receiver.counts()
        if self._signal.header is None:
            samples = replace(samples, lost_samples=samples.lost_samples + self._signal.n_waiting())
        header, publisher = channels.header, self._publisher
        scores = self._calibration_scores
        log = publisher.log if isinstance(publisher, TrackPublisher) and not self._cursor else None
        return OnlineResult(
            simulated=header.simulated,
            stream=StreamInfo(header.name, header.device, header.rate_hz, len(channels.names)),
            samples=samples,
            counts=publisher.counts(),
            latency=publisher.latency(),
            calibration=scores if isinstance(scores, WindowScores) else None,
            recording=self.recording,
            unmatched_markers=dict(self._cues.unmatched),
            tracking=log.results() if log else None,
            trace_calibration=scores if isinstance(scores, TraceScores) else None,
        )

    def _state(self) -> str:
        if self.receiver is None or not self.receiver.n_received:
            return "waiting"
        if self._signal.header is None or self._bus.now() - self.heard_s > self._silence_s:
            return "no signal"
        if self._calibration is not None and self._calibration.fitting is not None:
            return "fitting"
        if self._calibration is not None and not self._must_refit:
            return "calibrating"
        if abs(self._lag_s) > self.settings.rule.max_age_s:
            return "stale"
        reason = self._publisher.reason if self._publisher else Reason.UNCHECKED
        return {Reason.VALID: "decoding", Reason.LOST_SAMPLES: "incomplete"}.get(reason, "withheld")

    def _new_publisher(self, model: Model) -> Publisher:
        if model.targets:
            return TrackPublisher(self._bus, self.settings, model, self._writer, self._cursor)
        self._cues.check(model.classes)
        return Publisher(self._bus, self.settings, model, self._writer)

    def _connect(self, header: Header) -> Receiver:
        settings, begun = self.settings, self._calibration
        if begun is not None and header.rate_hz != begun.rate_hz:
            raise UserError(
                f"The stream '{header.name}' runs at {header.rate_hz:g} Hz, and the calibration "
                f"began at {begun.rate_hz:g} Hz. Restore the amplifier's rate."
            )
        receiver = self.receiver = Receiver(
            header,
            settings.inlet,
            self._publisher.model if self._publisher else None,
            settings.rule.max_age_s,
            begun.channels.names if begun else None,
        )
        if self._publisher is not None:
            self._publisher.start(receiver)
        if settings.with_view:
            self._view = View(receiver.channels)
        self._follow_actions()
        return receiver

    def _follow_actions(self) -> None:
        """Bring the calibration and the publisher into the state that the actions ask for."""
        receiver, settings = self.receiver, self._calibration_settings
        if receiver is None:
            return
        is_due = self._must_calibrate or self._must_refit
        if is_due and self._calibration is None and settings is not None:
            self._calibration = Calibration(
                self._bus, receiver.channels, receiver.rate_hz, settings
            )
            for time_s, action in self._actions:
                self._calibration.act(time_s, action)
        if self._publisher is not None:
            self._publisher.paused = self._exclusions.is_paused
            self._publisher.set_threshold(self._threshold)
            self._publisher.switch_off(
                np.isin(receiver.channels.names, self._exclusions.channels_off)
            )

    def _n_wanted(self) -> int:
        if self.receiver is None:
            return 1
        n_block = math.ceil(_BLOCK_S * self.receiver.rate_hz)
        if self._publisher is None or self._must_calibrate:
            return n_block
        return min(self._publisher.n_wanted(), 2 * n_block)

    def _take(self, chunk: Chunk) -> None:
        receiver, n_waiting = self.receiver or self._connect(chunk.header), self._signal.n_waiting
        try:
            for volts, end_s in receiver.pieces(chunk, self.heard_s, n_waiting()):
                if self._publisher is not None and (self._must_refit or not self._calibration):
                    self._publisher.process(volts, end_s, self.heard_s, n_waiting)
                if self._calibration is not None:
                    self._calibration.add(volts, end_s)
                if self._view is not None:
                    self._view.add(volts)
                self._lag_s = self.heard_s - end_s
        finally:
            if self._writer is not None:
                self._writer.write(chunk)

    def _learn(self, chunk: Chunk) -> None:
        decoding = None if self._must_calibrate else self._publisher
        if decoding is not None and decoding.model.targets:
            if not self._must_refit:
                return
            decoding = None
        self._cues.classes = decoding.model.classes if decoding else None
        learner = self._calibration or (decoding.updater if decoding else None)
        for marker in self._cues.read(chunk):
            if learner is not None:
                learner.mark(marker)

    def _await_model(self, calibration: Calibration) -> None:
        if calibration.fitting is None or not calibration.fitting.done() or self.receiver is None:
            return
        model, self._calibration_scores = calibration.fitting.result()
        if self._publisher is None:
            self._publisher = self._new_publisher(model)
            self._publisher.start(self.receiver)
        else:
            self._publisher.replace_model(model)
        self._calibration, self._must_calibrate, self._must_refit = None, False, False
        self._follow_actions()
