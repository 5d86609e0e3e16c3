"""The cued selection task: calibration, trials with feedback, and a rest."""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from bci.core.errors import UserError, require_count, require_number
from bci.core.header import Header
from bci.core.limits import SESSION
from bci.core.seeding import random_stream
from bci.online.bus import Bus, pull_texts
from bci.online.commands import REST
from bci.online.latency import LatencyHistogram
from bci.online.learning import END_OF_CALIBRATION
from bci.online.names import Names
from bci.online.results import Trial
from bci.online.screen import Screen
from bci.tasks.base import MIN_TRIALS

_OUTCOME_S = 1.0
# The screen is sent at least this often, for a page that opens late. Bars fade in as long.
_REFRESH_S = 0.5

Script = Iterator[None]


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The course of a run. These are the `loop.*` keys of the same names."""

    gestures: Sequence[str]
    lead_s: float
    calibration_trials: int
    hold_s: float
    trials: int
    timeout_s: float
    rest_s: float
    settle_s: float
    idle_s: float
    feedback: bool
    delay_s: float

    def __post_init__(self) -> None:
        names = self.gestures if isinstance(self.gestures, list | tuple) else []
        if not names or len({str(name).lower() for name in [*names, REST]}) <= len(names):
            raise UserError(
                f"loop.gestures is {self.gestures!r}. Give distinct names other than rest, as "
                "[D,F,V,Y]."
            )
        object.__setattr__(self, "gestures", tuple(map(str, names)))
        require_count("loop.calibration_trials", self.calibration_trials, minimum=MIN_TRIALS)
        require_count("loop.trials", self.trials)
        for name in ("hold_s", "timeout_s", "rest_s"):
            require_number(f"loop.{name}", getattr(self, name), above=0)
        for name in ("lead_s", "settle_s", "idle_s", "delay_s"):
            require_number(f"loop.{name}", getattr(self, name), minimum=0)
        cues_s = self.calibration_trials * (self.hold_s + self.rest_s)
        cues_s += self.trials * (self.timeout_s + self.rest_s)
        total_s = self.lead_s + len(names) * cues_s + self.idle_s
        SESSION.check("loop.trials and loop.calibration_trials, with the loop.*_s keys,", total_s)


class TaskNode:
    """Shows cues and feedback, and keeps the score. It cues only while the decoder has signal."""

    def __init__(
        self, bus: Bus, names: Names, schedule: Schedule, calibrate: bool, seed: int
    ) -> None:
        self._bus, self._schedule, self._seed = bus, schedule, seed
        self.trials: list[Trial] = []
        self.rest_s = 0.0
        self.n_false_commands = self.n_without_signal = 0
        self.delivery, self.total = LatencyHistogram(), LatencyHistogram()
        self.status: dict[str, Any] = {"state": "waiting"}
        self.screen: Screen = {"phase": "Starting", "cue": None, "bars": {}}
        self.screen |= {"threshold": 1.0, "outcome": None, "selected": None}
        self.may_start, self.done = True, False
        self._cues = bus.outlet(Header.of_text(names.of("cues")))
        self._screen = bus.outlet(Header.of_text(names.of("screen"), "Screen"))
        self._inlets = {
            what: bus.inlet(names.of(what))
            for what in ("status", "probabilities", "quality", "commands")
        }
        self._start_s = self._now_s = bus.now()
        self._shown_s = self._bars_s = self._heard_s = -math.inf
        self._delayed: deque[tuple[float, str, float, Any]] = deque()
        self._halves: dict[float, float] = {}
        self._commands: list[str] = []
        self._with_bars = False
        self._script = self._run(calibrate)

    def step(self, wait_s: float = 0.0) -> None:
        """Wait up to `wait_s` for a decision, then move the task on."""
        self._receive(wait_s)
        self._commands.clear()
        while self._delayed and self._delayed[0][0] <= self._now_s + 1e-9:
            self._deliver(*self._delayed.popleft()[1:])
        if self.screen["bars"] and self._now_s - self._bars_s > _REFRESH_S:
            self._show(bars={})
        self.done = next(self._script, True) is True
        if self._now_s - self._shown_s >= _REFRESH_S:
            self._show()

    def _run(self, calibrate: bool) -> Script:
        schedule = self._schedule
        yield from self._until(
            lambda: self.may_start and self._has_signal() and self.status["cued"]
        )
        self._start_s = self._now_s
        self._cue(None, phase="Get ready")
        yield from self._pause(schedule.lead_s)
        if calibrate:
            yield from self._calibrate()
        yield from self._until(
            lambda: self._is_decoding() and all(each.header for each in self._inlets.values())
        )
        self._with_bars = schedule.feedback
        self._cue(None, phase="Selection", threshold=self.status["threshold"])
        yield from self._rest(schedule.rest_s)
        order = self._order("selection", schedule.trials)
        for number, gesture in enumerate(order, 1):
            yield from self._until(self._is_decoding)
            yield from self._trial(gesture, f"Selection {number} of {len(order)}")
        self._show(phase="Rest")
        yield from self._rest(schedule.idle_s, settled_s=schedule.rest_s)
        self._show(phase="Finished", bars={})

    def _calibrate(self) -> Script:
        order = self._order("calibration", self._schedule.calibration_trials)
        for number, gesture in enumerate(order, 1):
            yield from self._until(self._has_signal)
            self._cue(gesture, phase=f"Calibration {number} of {len(order)}")
            yield from self._pause(self._schedule.hold_s)
            self._cue(None)
            yield from self._pause(self._schedule.rest_s)
        self._cues.push([[END_OF_CALIBRATION]], self._now_s)
        self._show(phase="Fitting the decoder")

    def _trial(self, gesture: str, phase: str) -> Script:
        schedule, onset_s = self._schedule, self._now_s
        end_s = onset_s + schedule.timeout_s
        self._cue(gesture, phase=phase, outcome=None, selected=None)
        yield
        had_signal = True
        while not self._commands and self._now_s < end_s:
            had_signal &= self._is_decoding()
            yield
        selected = self._commands[0] if self._commands else None
        select_s = None if selected is None else self._now_s - onset_s
        if schedule.feedback:
            outcome = "timeout" if selected is None else "hit" if selected == gesture else "wrong"
            self._cue(None, outcome=outcome, selected=selected)
        else:
            # A cue that went with the selection would be feedback.
            yield from self._pause(end_s - self._now_s)
            self._cue(None)
        yield from self._rest(schedule.rest_s)
        length_s = self._now_s - onset_s
        self.n_without_signal += not had_signal
        self.trials.append(Trial(onset_s - self._start_s, gesture, selected, select_s, length_s))

    def _rest(self, length_s: float, settled_s: float = 0.0) -> Script:
        """Count false commands, from when the participant has had time to relax."""
        began_s = self._now_s
        while self._now_s < began_s + length_s - 1e-9:
            before_s = self._now_s
            yield
            if before_s - began_s + settled_s >= self._schedule.settle_s - 1e-9:
                self.rest_s += (self._now_s - before_s) * self._is_decoding()
                self.n_false_commands += len(self._commands)
            if self.screen["outcome"] and self._now_s - began_s >= _OUTCOME_S:
                self._show(outcome=None, selected=None)

    def _order(self, purpose: str, n_rounds: int) -> list[str]:
        """Shuffle all trials as one: in rounds, the last cue of each could be foreseen."""
        cues = list(self._schedule.gestures) * n_rounds
        return [
            cues[at] for at in random_stream(self._seed, "cues", purpose).permutation(len(cues))
        ]

    def _until(self, condition: Callable[[], bool]) -> Script:
        while not condition():
            yield

    def _pause(self, length_s: float) -> Script:
        end_s = self._now_s + length_s - 1e-9
        return self._until(lambda: self._now_s >= end_s)

    def _has_signal(self) -> bool:
        return self.status["state"] == "calibrating" or self._is_decoding()

    def _is_decoding(self) -> bool:
        # Late or patchy data is part of what is being measured, so the task goes on through it.
        running = self.status["state"] in ("decoding", "stale", "incomplete")
        return running and self._now_s - self._heard_s < 1

    def _cue(self, gesture: str | None, **changes: Unpack[Screen]) -> None:
        self._cues.push([[gesture or REST]], self._now_s)
        self._show(**changes | {"cue": gesture})

    def _show(self, **changes: Unpack[Screen]) -> None:
        self.screen |= changes
        self._shown_s = self._now_s
        self._screen.push([[json.dumps(self.screen)]], self._now_s)

    def _receive(self, wait_s: float) -> None:
        decisions = self._inlets["probabilities"].pull(1, wait_s)
        self._now_s = self._bus.now()
        due_s = self._now_s + self._schedule.delay_s
        if decisions is not None:
            for row, stamp_s in zip(decisions.values, decisions.stamps_s, strict=True):
                bars = dict(zip(decisions.header.labels, row.round(3).tolist(), strict=True))
                self._delayed.append((due_s, "bars", stamp_s, bars))
        for stamp_s, command in pull_texts(self._inlets["commands"]):
            self._delayed.append((due_s, "command", stamp_s, command))
        if (quality := self._inlets["quality"].pull()) is not None:
            for row, stamp_s in zip(quality.values, quality.stamps_s, strict=True):
                self._join(stamp_s, -float(row[1:4].sum()))
        if statuses := pull_texts(self._inlets["status"]):
            self.status, self._heard_s = json.loads(statuses[-1][1]), self._now_s

    def _deliver(self, kind: str, stamp_s: float, content: Any) -> None:
        if kind == "command":
            self._commands.append(content)
            return
        self.total.add(self._now_s - stamp_s)
        self._join(stamp_s, self._now_s - stamp_s)
        if self._with_bars:
            self._bars_s = self._now_s
            self._show(bars={name: share for name, share in content.items() if name != REST})

    def _join(self, stamp_s: float, part_s: float) -> None:
        """Delivery is a decision's age here less the decoder's stages, whichever is known first."""
        if stamp_s in self._halves:
            self.delivery.add(self._halves.pop(stamp_s) + part_s)
        else:
            self._halves[stamp_s] = part_s
