"""The path from checked volts to published decisions, with their counts and latency."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bci.core.arrays import Volts
from bci.core.header import Header
from bci.online.bus import Bus, Chunk, Outlet
from bci.online.channel_map import InletSettings
from bci.online.commands import CommandRule, Debouncer
from bci.online.decoding import Decider, FrameStream, LossMarker, Window
from bci.online.latency import LatencyHistogram
from bci.online.learning import Updater
from bci.online.model import Model
from bci.online.names import Names
from bci.online.predicting import Predictor
from bci.online.receiver import Receiver
from bci.online.results import DecisionCounts, Latency
from bci.online.stamps import GapFinder
from bci.online.xdf import XdfWriter

STAGES = ("acquisition", "features", "decoder")
QUALITY = ("valid", *(f"{stage}_s" for stage in STAGES), "lost_samples")

_LAST_S = 0.01


@dataclass(frozen=True, kw_only=True)
class DecoderSettings:
    """How a stream is decoded. `markers` are learnt from, and `others` only recorded."""

    inlet: InletSettings
    names: Names
    markers: str
    others: tuple[str, ...] = ()
    rule: CommandRule
    drift_s: float | None = None
    supervised: bool = False
    with_view: bool = False


class Publisher:
    """Publishes every decision, and a command only from those that are fresh and complete."""

    def __init__(
        self, bus: Bus, settings: DecoderSettings, model: Model, writer: XdfWriter | None
    ) -> None:
        self._bus, self._model, self._writer, self._rule = bus, model, writer, settings.rule
        predictor = Predictor(model.decoder, model.examples, len(model.classes))
        self._decider = Decider(model, predictor, settings.drift_s)
        self._debouncer = Debouncer(settings.rule)
        self.updater = Updater(bus, model) if settings.supervised else None
        self.valid = False
        self._frame_s, self._step_s = model.plan.frame_s, model.step_s
        _warm_up(model, predictor)
        name = settings.names.of
        self._probabilities = bus.outlet(
            Header.of_numbers(name("probabilities"), "Probabilities", model.classes)
        )
        self._commands = bus.outlet(Header.of_text(name("commands")))
        self._quality = bus.outlet(Header.of_numbers(name("quality"), "Quality", QUALITY))
        self._delays = {stage: LatencyHistogram() for stage in (*STAGES, "total")}
        self._counts: Counter[str] = Counter()
        self._issued = Counter(dict.fromkeys(model.classes[1:], 0))
        self._latest: dict[str, Any] = {}
        self._costs_s: deque[float] = deque([0.0], 5)

    def start(self, receiver: Receiver) -> None:
        self._receiver, receiver.unused = receiver, list(self._model.plan.dropped)
        self._n_last = math.ceil(_LAST_S * receiver.rate_hz)
        self._frames = FrameStream(self._model.plan, receiver.rate_hz)

    def n_wanted(self) -> int:
        """Return how many samples to wait for.

        Most of a decision's samples are taken ahead, which leaves little to do when the last comes.
        """
        n_left = self._frames.samples_in(self._decider.due_frames) - self._frames.n_samples
        return n_left - self._n_last if n_left > self._n_last else max(1, n_left)

    def process(
        self, volts: Volts, end_s: float, arrived_s: float, n_waiting: Callable[[], int]
    ) -> None:
        frames, rate_hz = self._frames, self._receiver.rate_hz
        for window in self._decider.windows(frames.process(volts)):
            n_after = frames.n_samples - frames.samples_in(window.n_frames)
            behind_s = (n_after + n_waiting()) / rate_hz
            # A decoder that cannot keep up gets only the newest window.
            if behind_s >= self._step_s and min(self._costs_s) > self._step_s / 2:
                self._counts["skipped"] += 1
                if not window.complete:
                    self._debouncer.restart()
            else:
                self._decide(window, end_s - n_after / rate_hz, arrived_s, behind_s)

    def _decide(self, window: Window, stamp_s: float, arrived_s: float, behind_s: float) -> None:
        began_s = self._bus.now()
        probabilities = self._decider.decode(window)
        complete = window.complete and self._receiver.unit_checked
        fresh = max(abs(self._bus.now() - stamp_s), behind_s) <= self._rule.max_age_s
        self.valid = complete and fresh
        time_s = window.n_frames * self._frame_s
        if code := self._debouncer.update(time_s, probabilities, self.valid):
            self._commands.push([[self._model.classes[code]]], stamp_s)
        self._probabilities.push(probabilities[None], stamp_s)
        pushed_s = self._bus.now()

        stages_s = (arrived_s - stamp_s, began_s - arrived_s, pushed_s - began_s)
        quality = np.array([[self.valid, *stages_s, self._receiver.n_lost]])
        self._quality.push(quality, stamp_s)
        self._record(self._probabilities, probabilities[None], stamp_s)
        self._record(self._quality, quality, stamp_s)
        if code:
            self._latest["command"] = command = self._model.classes[code]
            self._issued[command] += 1
            self._record(self._commands, np.array([[command]], object), stamp_s)
        for delays, delay_s in zip(self._delays.values(), (*stages_s, sum(stages_s)), strict=True):
            delays.add(delay_s)
        self._costs_s.append(pushed_s - began_s)
        self._counts.update(decisions=1, incomplete=int(not complete), stale=int(not fresh))
        self._latest |= {"probabilities": probabilities, "latency_s": pushed_s - stamp_s}
        if self.updater is not None:
            self.updater.add(window, stamp_s)
            self._decider.predictor = self.updater.new_predictor() or self._decider.predictor

    def _record(self, outlet: Outlet, values: Any, stamp_s: float) -> None:
        if self._writer is not None:
            self._writer.write(Chunk(values, np.array([stamp_s]), 0.0, outlet.header))

    def status(self) -> dict[str, object]:
        shares = np.round(self._latest.get("probabilities", []), 3).tolist()
        return self._latest | {
            "probabilities": dict(zip(self._model.classes, shares, strict=False)),
            "threshold": self._rule.threshold,
            "dead_features": self._decider.n_dead,
            "n_commands": self._issued.total(),
        }

    def counts(self) -> DecisionCounts:
        return DecisionCounts(
            classes=self._model.classes,
            window_s=self._model.window_s,
            decisions=self._counts["decisions"],
            incomplete_decisions=self._counts["incomplete"],
            stale_decisions=self._counts["stale"],
            skipped_decisions=self._counts["skipped"],
            commands=dict(self._issued),
            updates=self.updater.n_updates if self.updater else 0,
        )

    def latency(self) -> dict[str, Latency]:
        return {stage: delays.summary() for stage, delays in self._delays.items()}


def _warm_up(model: Model, predictor: Predictor) -> None:
    """Load every compiled step, and the decoder's libraries, on a window of made-up signal."""
    n_channels = len(model.channel_names)
    frames, decider = FrameStream(model.plan, model.rate_hz), Decider(model, predictor)
    marker = LossMarker(n_channels, model.rate_hz)
    volts = np.random.default_rng(0).normal(0, model.level_v, (256, n_channels)).astype(np.float32)
    GapFinder(model.rate_hz).find(np.zeros(1))
    for _ in range(math.ceil(model.rate_hz * (model.window_s + 0.1) / len(volts))):
        for window in decider.windows(frames.process(marker.process(volts))):
            decider.decode(window)
