"""The path from checked volts to published decisions, with their counts and latency."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from bci.core.arrays import Floats, Mask, Volts
from bci.core.header import Header
from bci.core.markers import MarkerChoice
from bci.online.adaptation import Updater
from bci.online.bus import Bus, Chunk, Outlet
from bci.online.channel_map import InletSettings
from bci.online.commands import CommandRule, Debouncer
from bci.online.cursor.dynamics import CursorSettings
from bci.online.decoding import Decider, Window, warm_up_decider
from bci.online.latency import LatencyHistogram
from bci.online.model import Model
from bci.online.names import Names
from bci.online.output import OutputRule
from bci.online.predicting import Predictor
from bci.online.reasons import Reason
from bci.online.receiver import Receiver
from bci.online.results import DecisionCounts, Latency
from bci.online.stamps import GapFinder
from bci.online.xdf import XdfWriter

STAGES = ("acquisition", "features", "decoder")
QUALITY = ("valid", *(f"{stage}_s" for stage in STAGES), "lost_samples", "reason")

_LAST_S = 0.01


@dataclass(frozen=True, kw_only=True)
class DecoderSettings:
    """How a stream is decoded. `markers` are learnt from, and `others` only recorded.

    A regression model follows `output`, and is scored against the stream named `targets`. With
    `cursor` it moves one instead, `delay_s` late.
    """

    inlet: InletSettings
    names: Names
    markers: str
    others: tuple[str, ...] = ()
    marker_choice: MarkerChoice = field(default_factory=lambda: MarkerChoice("lsl"))
    label_names: Mapping[str, str | None] = field(default_factory=dict)
    rule: CommandRule
    guard: bool = True
    drift_s: float | None = None
    supervised: bool = False
    hold_s: float | None = None
    with_view: bool = False
    output: OutputRule = field(default_factory=OutputRule)
    targets: str | None = None
    cursor: CursorSettings | None = None
    delay_s: float = 0.0


class Publisher:
    """Publishes every decision, and a command only from those that are valid.

    Attributes:
        reason: Why the latest decision was not valid, if it was not.
        paused: Whether the operator has paused the session.
    """

    def __init__(
        self, bus: Bus, settings: DecoderSettings, model: Model, writer: XdfWriter | None
    ) -> None:
        self._bus, self._settings, self._writer = bus, settings, writer
        self.reason, self.paused = Reason.UNCHECKED, False
        self._debouncer = Debouncer(settings.rule)
        self._delays = {stage: LatencyHistogram() for stage in (*STAGES, "total")}
        self._counts: Counter[str] = Counter()
        self._invalid: Counter[Reason] = Counter()
        self._earlier_exclusions: Counter[str] = Counter()
        self._issued = Counter[str]()
        self._latest: dict[str, Any] = {}
        self._costs_s: deque[float] = deque([0.0], 5)
        self._load(model)
        self._open()
        quality = Header.of_numbers(settings.names.of("quality"), "Quality", QUALITY)
        self._quality = bus.outlet(quality)

    def start(self, receiver: Receiver) -> None:
        """Begin to decode the receiver's signal."""
        self._receiver, receiver.unused = receiver, list(self.model.plan.dropped)
        self._n_last = math.ceil(_LAST_S * receiver.rate_hz)
        self._decider = self._new_decider(receiver.rate_hz)

    def replace_model(self, model: Model) -> None:
        """Go on with a model of the same classes, on the same streams."""
        self._earlier_exclusions = self._exclusions()
        self._counts["updates"] += self.updater.n_updates if self.updater else 0
        self._load(model)
        self._debouncer = Debouncer(self._debouncer.rule)
        self.start(self._receiver)

    def switch_off(self, off: Mask) -> None:
        """Decode without these channels."""
        self._decider.switch_off(off)

    def set_threshold(self, threshold: float) -> None:
        """Change the probability that a command needs."""
        self._debouncer.rule = replace(self._debouncer.rule, threshold=threshold)

    def n_wanted(self) -> int:
        """Return how many samples to wait for.

        Most of a decision's samples are taken ahead, which leaves little to do when the last comes.
        """
        frames = self._decider.frames
        n_left = frames.samples_in(self._decider.due_frames) - frames.n_samples
        return n_left - self._n_last if n_left > self._n_last else max(1, n_left)

    def process(
        self, volts: Volts, end_s: float, arrived_s: float, n_waiting: Callable[[], int]
    ) -> None:
        frames, rate_hz = self._decider.frames, self._receiver.rate_hz
        for window in self._decider.windows(volts):
            n_after = frames.n_samples - frames.samples_in(window.n_frames)
            behind_s = (n_after + n_waiting()) / rate_hz
            # A decoder that cannot keep up gets only the newest window.
            if behind_s >= self._step_s and min(self._costs_s) > self._step_s / 2:
                self._skip(window, end_s - n_after / rate_hz, arrived_s, behind_s)
            else:
                self._decide(window, end_s - n_after / rate_hz, arrived_s, behind_s)

    def _open(self) -> None:
        """Open the streams that the model's output goes to."""
        bus, name, classes = self._bus, self._settings.names.of, self.model.classes
        self._issued.update(dict.fromkeys(classes[1:], 0))
        self._probabilities = bus.outlet(
            Header.of_numbers(name("probabilities"), "Probabilities", classes)
        )
        self._commands = bus.outlet(Header.of_text(name("commands")))

    def _prepare(self) -> None:
        """Make what serves a new model."""
        model, settings = self.model, self._settings
        self._predictor = Predictor(model.decoder, model.examples, len(model.classes))
        self.updater = Updater(self._bus, model, settings.hold_s) if settings.supervised else None

    def _load(self, model: Model) -> None:
        """Take a model, and load its compiled steps and libraries on a made-up signal."""
        self.model, self._frame_s, self._step_s = model, model.plan.frame_s, model.step_s
        self._prepare()
        warm_up_decider(model, self._new_decider(model.rate_hz))
        GapFinder(model.rate_hz).find(np.zeros(1))
        self._decider = self._new_decider(model.rate_hz)

    def _new_decider(self, rate_hz: float) -> Decider:
        settings = self._settings
        return Decider(self.model, self._predictor, rate_hz, settings.drift_s, settings.guard)

    def _skip(self, window: Window, stamp_s: float, arrived_s: float, behind_s: float) -> None:
        self._counts["skipped"] += 1
        if window.reason:
            self._debouncer.restart()

    def _decide(self, window: Window, stamp_s: float, arrived_s: float, behind_s: float) -> None:
        began_s = self._bus.now()
        if self.paused:
            window = window._replace(reason=Reason.PAUSED)
        probabilities = self._decider.decode(window)
        fresh = max(abs(self._bus.now() - stamp_s), behind_s) <= self._settings.rule.max_age_s
        if not (window.reason or self._receiver.confirmed):
            window = window._replace(reason=Reason.UNCHECKED)
        reason = self.reason = window.reason or (Reason.VALID if fresh else Reason.STALE)
        time_s = window.n_frames * self._frame_s
        if code := self._debouncer.update(time_s, probabilities, not reason):
            self._commands.push([[self.model.classes[code]]], stamp_s)
        self._probabilities.push(probabilities[None], stamp_s)
        times_s = stamp_s, arrived_s, began_s, self._bus.now()

        self._account(self._probabilities, probabilities, fresh, times_s)
        self._latest["probabilities"] = probabilities
        if code:
            self._latest["command"] = command = self.model.classes[code]
            self._issued[command] += 1
            self._record(self._commands, np.array([[command]], object), stamp_s)
        if self.updater is not None:
            self.updater.add(window, stamp_s)
            self._decider.predictor = self.updater.new_predictor() or self._decider.predictor

    def _account(
        self, outlet: Outlet, values: Floats, fresh: bool, times_s: tuple[float, ...]
    ) -> None:
        """Publish the quality of what was just pushed, and record and count both."""
        (stamp_s, arrived_s, began_s, pushed_s), reason = times_s, self.reason
        stages_s = (arrived_s - stamp_s, began_s - arrived_s, pushed_s - began_s)
        quality = np.array([[not reason, *stages_s, self._receiver.n_lost, reason]])
        self._quality.push(quality, stamp_s)
        self._record(outlet, values[None], stamp_s)
        self._record(self._quality, quality, stamp_s)
        for delays, delay_s in zip(self._delays.values(), (*stages_s, sum(stages_s)), strict=True):
            delays.add(delay_s)
        self._costs_s.append(pushed_s - began_s)
        self._counts.update(decisions=1, stale=int(not fresh))
        self._invalid[reason] += 1
        self._latest["latency_s"] = pushed_s - stamp_s

    def _exclusions(self) -> Counter[str]:
        guard = self._decider.guard
        counts = zip(self.model.channel_names, guard.n_exclusions if guard else [], strict=False)
        return self._earlier_exclusions + Counter({name: int(count) for name, count in counts})

    def _record(self, outlet: Outlet, values: Any, stamp_s: float) -> None:
        if self._writer is not None:
            self._writer.write(Chunk(values, np.array([stamp_s]), 0.0, outlet.header))

    def status(self) -> dict[str, object]:
        shares = np.round(self._latest.get("probabilities", []), 3).tolist()
        own = {
            "probabilities": dict(zip(self.model.classes, shares, strict=False)),
            "threshold": self._debouncer.rule.threshold,
            "n_commands": self._issued.total(),
        }
        return self._latest | own | self._guard_status()

    def _guard_status(self) -> dict[str, object]:
        guard = self._decider.guard
        return {
            "reason": self.reason.key,
            "n_artefacts": sum(n for reason, n in self._invalid.items() if reason.is_artefact),
            "excluded": list(compress(self.model.channel_names, guard.excluded if guard else ())),
            "dead_features": self._decider.n_dead,
        }

    def counts(self) -> DecisionCounts:
        return DecisionCounts(
            classes=self.model.classes,
            window_s=self.model.window_s,
            decisions=self._counts["decisions"],
            incomplete_decisions=self._invalid[Reason.LOST_SAMPLES],
            stale_decisions=self._counts["stale"],
            skipped_decisions=self._counts["skipped"],
            commands=dict(self._issued),
            updates=self._counts["updates"] + (self.updater.n_updates if self.updater else 0),
            invalid_decisions={a.key: count for a, count in sorted(self._invalid.items()) if a},
            excluded_channels=dict(self._exclusions()),
        )

    def latency(self) -> dict[str, Latency]:
        return {stage: delays.summary() for stage, delays in self._delays.items()}
