"""The live decoder: one signal in; probabilities, commands, their quality and a status out."""

import json
import math
from dataclasses import replace
from typing import Any

from bci.core.header import Header
from bci.online.bus import Bus, Chunk
from bci.online.learning import Calibration, CalibrationSettings
from bci.online.model import Model
from bci.online.publisher import DecoderSettings, Publisher
from bci.online.receiver import Receiver
from bci.online.results import OnlineResult, StreamInfo, WindowScores
from bci.online.view import View, warm_up_view
from bci.online.xdf import XdfWriter

_STATUS_EVERY_S = 0.1
_BLOCK_S = 0.05
_SILENCE_S = 0.5


class DecoderNode:
    """Decodes with a model, or first calibrates one on the cue markers."""

    def __init__(
        self,
        bus: Bus,
        settings: DecoderSettings,
        model: Model | CalibrationSettings,
        writer: XdfWriter | None,
    ) -> None:
        self._bus, self._settings, self._given, self._writer = bus, settings, model, writer
        self._calibration_scores: WindowScores | None = None
        self.receiver: Receiver | None = None
        self._lag_s = self._status_at_s = 0.0
        self._calibration: Calibration | None = None
        self._publisher: Publisher | None = None
        self._view: View | None = None
        if isinstance(model, Model):
            # Before connecting: readers can attach, and compiling builds no backlog.
            self._publisher = Publisher(bus, settings, model, writer)
        if settings.with_view:
            warm_up_view()
        self._status = bus.outlet(Header.of_text(settings.names.of("status"), "Status"))
        self._markers = bus.inlet(settings.markers)
        self._others = [bus.inlet(name, strict=False) for name in settings.others if writer]
        self._signal = bus.inlet(settings.inlet.name, settings.inlet.source_id)
        self.heard_s = bus.now()

    def step(self, wait_s: float = 0.0) -> None:
        """Wait up to `wait_s` for the samples of the next decision, and deal with what came."""
        if self.receiver is None and (header := self._signal.header) is not None:
            self._connect(header)
        chunk = self._signal.pull(self._n_wanted(), wait_s)
        if chunk is not None:
            self.heard_s = self._bus.now()
            self._take(chunk)
        # Nothing from here on stands between a sample and its decision.
        self._read_markers()
        if self._calibration is not None:
            self._await_model(self._calibration)
        if self._bus.now() >= self._status_at_s:
            self._status_at_s = self._bus.now() + _STATUS_EVERY_S - 1e-6
            view = self._view.take() if self._view else {}
            self._status.push([[json.dumps(self.status() | view)]], self._bus.now())

    def status(self) -> dict[str, Any]:
        """Return the state of things, for the terminal, the task and the page."""
        status = {"state": self._state(), "cued": self._markers.header is not None}
        if self.receiver is not None:
            header, samples = self.receiver.channels.header, self.receiver.counts()
            status |= {"lost_samples": samples.lost_samples, "lost_values": samples.lost_values}
            status |= {"simulated": header.simulated, "device": header.device}
        return status | (self._publisher.status() if self._publisher else {})

    def results(self) -> OnlineResult | None:
        """Return the results so far, or None until there is both a stream and a model."""
        if self.receiver is None or self._publisher is None:
            return None
        channels, samples = self.receiver.channels, self.receiver.counts()
        if self._signal.header is None:
            samples = replace(samples, lost_samples=samples.lost_samples + self._signal.n_waiting())
        header = channels.header
        return OnlineResult(
            simulated=header.simulated,
            stream=StreamInfo(header.name, header.device, header.rate_hz, len(channels.names)),
            samples=samples,
            counts=self._publisher.counts(),
            latency=self._publisher.latency(),
            calibration=self._calibration_scores,
            recording=self._writer.path.name if self._writer else None,
        )

    def _state(self) -> str:
        if self.receiver is None or not self.receiver.n_received:
            return "waiting"
        if self._signal.header is None or self._bus.now() - self.heard_s > _SILENCE_S:
            return "no signal"
        if self._calibration is not None:
            return "calibrating" if self._calibration.fitting is None else "fitting"
        if abs(self._lag_s) > self._settings.rule.max_age_s:
            return "stale"
        return "decoding" if self._publisher and self._publisher.valid else "incomplete"

    def _connect(self, header: Header) -> Receiver:
        given = self._given
        receiver = self.receiver = Receiver(
            header, self._settings.inlet, given if isinstance(given, Model) else None
        )
        if isinstance(given, CalibrationSettings):
            self._calibration = Calibration(self._bus, receiver.channels, given)
        if self._publisher is not None:
            self._publisher.start(receiver)
        if self._settings.with_view:
            self._view = View(receiver.channels)
        return receiver

    def _n_wanted(self) -> int:
        if self.receiver is None:
            return 1
        n_block = math.ceil(_BLOCK_S * self.receiver.rate_hz)
        return n_block if self._publisher is None else min(self._publisher.n_wanted(), 2 * n_block)

    def _take(self, chunk: Chunk) -> None:
        receiver = self.receiver or self._connect(chunk.header)
        try:
            for volts, end_s in receiver.pieces(chunk):
                if self._publisher is not None:
                    self._publisher.process(volts, end_s, self.heard_s, self._signal.n_waiting)
                if self._calibration is not None:
                    self._calibration.add(volts, end_s)
                if self._view is not None:
                    self._view.add(volts)
                self._lag_s = self.heard_s - end_s
        finally:
            if self._writer is not None:
                self._writer.write(chunk)

    def _read_markers(self) -> None:
        for inlet in (self._markers, *self._others):
            if (chunk := inlet.pull()) is None:
                continue
            if self._writer is not None:
                self._writer.write(chunk)
            learner = self._calibration or (self._publisher.updater if self._publisher else None)
            if inlet is self._markers and learner is not None:
                for time_s, text in chunk.texts():
                    learner.mark(time_s, text)

    def _await_model(self, calibration: Calibration) -> None:
        if calibration.fitting is not None and calibration.fitting.done() and self.receiver:
            model, self._calibration_scores = calibration.fitting.result()
            self._publisher = Publisher(self._bus, self._settings, model, self._writer)
            self._publisher.start(self.receiver)
            self._calibration = None
