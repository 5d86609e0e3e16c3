"""What every front end shares: its settings, and playing a signal through it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bci.arrays import Volts, as_block, block_length
from bci.dsp.gaps import Hold
from bci.dsp.resample import Resampler
from bci.dsp.series import Series
from bci.errors import UserError, require_choice, require_count, require_number
from bci.protocols import Stage
from bci.recording import Recording
from frontends.budget import Budget
from frontends.conditions import Interference, Setup
from frontends.parameters import Parameter, check_parameters, list_parameters


@dataclass(frozen=True, kw_only=True)
class FrontEnd(ABC):
    """A recording device. The object holds its settings; `open` and `replay` run it.

    Args:
        seed: Picks the manufactured copy (mismatch, dead sites) and its noise.
        fidelity: `circuit` runs the mechanism at its own clock; `fast` computes the same in-band
            result directly.
        wired_channels: Only these input columns, counted from 0, have a site; the others come
            back flat, and so are dropped from the features. By default all have one.
    """

    name: ClassVar[str] = "frontend"
    """The device's name in commands and reports."""

    loses_samples: ClassVar[bool] = False
    """Whether the output may hold NaN for samples that did not arrive."""

    seed: int = 0
    fidelity: str = "fast"
    wired_channels: Sequence[int] | None = None

    def __post_init__(self) -> None:
        require_count("seed", self.seed, least=0)
        require_choice("fidelity", self.fidelity, ("fast", "circuit"))
        if (wired := self.wired_channels) is not None:
            if np.ndim(wired) != 1 or not len(wired):
                raise UserError(f"wired_channels is {wired!r}. Give a list, as [0,1,5].")
            channels = {require_count("wired_channels", each, least=0) for each in wired}
            object.__setattr__(self, "wired_channels", tuple(sorted(channels)))
        check_parameters(self)

    @abstractmethod
    def build(self, setup: Setup) -> Stage:
        """Return a new stage from electrode volts to input-referred output volts.

        It takes `setup.rate_hz`. It returns that rate too, except that a circuit with a
        `clock_hz` returns `output_rate_hz`. A `delay_s` attribute on it is removed by `open`.
        """

    @property
    def output_rate_hz(self) -> float | None:
        """The rate at which each site is delivered; None for a device that takes any rate."""
        return None

    @property
    def clock_hz(self) -> float | None:
        """The input rate of the `circuit` model; None where one model serves both fidelities."""
        return None

    def budget(self, n_sites: int | None = None) -> Budget | None:
        """Return the cost of recording this many sites (by default, one array), where known."""
        return None

    def parameters(self) -> list[Parameter]:
        """Return each physical parameter with its value and origin."""
        return list_parameters(self)

    def open(
        self,
        n_channels: int,
        input_rate_hz: float,
        output_rate_hz: float | None = None,
        *,
        draw: int = 0,
        interference: Interference | None = None,
    ) -> Stage:
        """Switch the device on, and return it as a stage with its known delay removed.

        Args:
            n_channels: Sites driven. Past the size of the array, more devices are used.
            input_rate_hz: The rate of the blocks to come.
            output_rate_hz: The rate wanted; by default the device's own, or else the input's.
            draw: Picks another run of noise on the same manufactured copy.
            interference: Common-mode and supply tones to apply.
        """
        require_count("n_channels", n_channels)
        require_number("input_rate_hz", input_rate_hz, above=0)
        if self.wired_channels is not None:
            wired = replace(self, wired_channels=None).open(
                len(self.wired_channels),
                input_rate_hz,
                output_rate_hz,
                draw=draw,
                interference=interference,
            )
            return _Wired(wired, self.wired_channels, n_channels)
        own_hz = self.output_rate_hz
        wanted_hz = require_number(
            "output_rate_hz", output_rate_hz or own_hz or input_rate_hz, above=0
        )
        if self.fidelity == "circuit" and self.clock_hz is not None:
            takes_hz, gives_hz = self.clock_hz, own_hz or self.clock_hz
        else:
            takes_hz = gives_hz = min(wanted_hz, own_hz or math.inf)
        core = self.build(
            Setup(n_channels, takes_hz, self.seed, draw, interference or Interference())
        )
        chain = Series(
            *_conversion(input_rate_hz, takes_hz, n_channels),
            core,
            *_conversion(gives_hz, wanted_hz, n_channels, getattr(core, "delay_s", 0.0)),
        )
        n_piece = max(1, int(block_length(n_channels) * min(1, input_rate_hz / takes_hz)))
        return _Running(chain, n_channels, n_piece, wanted_hz / input_rate_hz)

    def replay(
        self, recording: Recording, *, draw: int = 0, interference: Interference | None = None
    ) -> Recording:
        """Play a recording through the device. The result has its shape, rate and timing."""

        def blocks() -> Iterator[Volts]:
            n_channels, rate_hz = recording.n_channels, recording.rate_hz
            stage = self.open(n_channels, rate_hz, rate_hz, draw=draw, interference=interference)
            return _play(stage, recording)

        return recording.with_blocks(blocks, allow_lost=recording.allow_lost or self.loses_samples)


def _conversion(from_hz: float, to_hz: float, n_channels: int, delay_s: float = 0.0) -> list[Stage]:
    if from_hz == to_hz and delay_s == 0:
        return []
    return [Resampler(from_hz, to_hz, n_channels, advance_s=delay_s)]


class _Wired:
    """Runs a stage on some columns, and returns zeros in the others."""

    def __init__(self, stage: Stage, channels: Sequence[int], n_channels: int) -> None:
        if max(channels) >= n_channels:
            raise UserError(
                f"The front end is wired to channel {max(channels)}, but the signal has only "
                f"{n_channels}. Use the data that it was designed for, or set its "
                "wired_channels to null."
            )
        self._stage, self._channels, self._n_channels = stage, np.array(channels), n_channels

    def process(self, block: Volts) -> Volts:
        seen = self._stage.process(as_block(block, self._n_channels).take(self._channels, axis=1))
        out = np.zeros((len(seen), self._n_channels), np.float32)
        out[:, self._channels] = seen
        return out


class _Running:
    """Feeds a chain in pieces that stay small at its clock, and keeps lost input lost."""

    def __init__(self, chain: Stage, n_channels: int, n_piece: int, rate_ratio: float) -> None:
        self._chain, self._n_piece, self._rate_ratio = chain, n_piece, rate_ratio
        self._hold = Hold(n_channels)
        self._lost = np.empty((0, n_channels), bool)  # The input that no output has passed yet.
        self._n_passed = self._n_out = 0

    def process(self, block: Volts) -> Volts:
        block = as_block(block, self._lost.shape[1])
        pieces = [
            self._piece(block[start : start + self._n_piece])
            for start in range(0, len(block), self._n_piece)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate([block[:0], *pieces])

    def _piece(self, piece: Volts) -> Volts:
        self._lost = np.concatenate([self._lost, np.isnan(piece)])
        out = self._chain.process(self._hold.process(piece))
        # Each output takes its mark from the latest input at or before it.
        inputs = (self._n_out + np.arange(len(out) + 1)) / self._rate_ratio
        rows = np.minimum((inputs + 1e-6).astype(np.intp) - self._n_passed, len(self._lost) - 1)
        if self._lost.any():
            out = np.where(self._lost[rows[:-1]], np.float32(np.nan), out)
        self._lost = self._lost[rows[-1] :]
        self._n_passed += int(rows[-1])
        self._n_out += len(out)
        return out


def _play(stage: Stage, recording: Recording) -> Iterator[Volts]:
    """Yield as many samples as went in, holding the last one until the stage has caught up."""
    n_left = recording.n_samples
    for block in recording.blocks():
        out = stage.process(block)[:n_left]
        n_left -= len(out)
        yield out
    tail = np.repeat(block[-1:], 32, axis=0)
    for _ in range(math.ceil(60 * recording.rate_hz / len(tail))):
        if n_left == 0:
            return
        out = stage.process(tail)[:n_left]
        n_left -= len(out)
        yield out
