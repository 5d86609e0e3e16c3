"""What wraps a device's own stage while it runs."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bci.core.arrays import Volts, as_block
from bci.core.errors import UserError
from bci.core.protocols import Stage
from bci.core.recording import Recording
from bci.dsp.gaps import Hold
from bci.dsp.series import Series


class Wired:
    """Runs a stage on some columns, and returns zeros in the others."""

    def __init__(self, stage: "Running | Wired", channels: Sequence[int], n_channels: int) -> None:
        if max(channels) >= n_channels:
            raise UserError(
                f"The front end is wired to channel {max(channels)}, but the signal has only "
                f"{n_channels}. Use the data that it was designed for, or set its "
                "wired_channels to null."
            )
        self._stage, self._channels, self._n_channels = stage, np.array(channels), n_channels
        self.counts: Callable[[], dict[str, int]] = stage.counts

    def process(self, block: Volts) -> Volts:
        seen = self._stage.process(as_block(block, self._n_channels).take(self._channels, axis=1))
        out = np.zeros((len(seen), self._n_channels), np.float32)
        out[:, self._channels] = seen
        return out


class Running:
    """Feeds a chain in pieces that stay small at its clock, and keeps lost input lost."""

    def __init__(self, chain: Series, n_channels: int, n_piece: int, rate_ratio: float) -> None:
        self._chain, self._n_piece, self._rate_ratio = chain, n_piece, rate_ratio
        self.counts = chain.counts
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


def play(stage: Stage, recording: Recording) -> Iterator[Volts]:
    """Yield as many samples as went in, holding the last one until the stage has caught up."""
    n_left = recording.n_samples
    for block in recording.blocks():
        out = stage.process(block)[:n_left]
        n_left -= len(out)
        yield out
    yield from catch_up(stage, block, n_left, recording.rate_hz)


def catch_up(stage: Stage, block: Volts, n_left: int, rate_hz: float) -> Iterator[Volts]:
    """Yield the samples that the stage still owes, holding the last one of `block` at its input."""
    tail = np.repeat(block[-1:], 32, axis=0)
    for _ in range(math.ceil(60 * rate_hz / len(tail))):
        if n_left <= 0:
            return
        out = stage.process(tail)[:n_left]
        n_left -= len(out)
        yield out
