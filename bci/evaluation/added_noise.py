"""Power at every level of added noise from one pass over the noise.

Filtering is linear and power is quadratic, so with signal x and unit noise n the power at level a
is Pxx + 2 a Pxn + a² Pnn, exactly.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bci.arrays import Floats, Volts, block_length
from bci.dsp.noise import WhiteNoise
from bci.evaluation.evaluator import Evaluator
from bci.features.pipeline import BandSignal, FeaturePlan, FrameProducts, LossWeights
from bci.recording import Recording
from bci.seeding import random_stream

# The noise is drawn at a density like a cortex's, which keeps all three terms of one size.
UNIT_NV_RTHZ = 1000.0


def unit_noise(recording: Recording, seed: int, draw: int) -> Recording:
    """Return white noise of `UNIT_NV_RTHZ` in the recording's shape, lost where that is."""
    rate_hz, n_channels = recording.rate_hz, recording.n_channels

    def blocks() -> Iterator[Volts]:
        rng = random_stream(seed, "added noise", draw)
        noise = WhiteNoise(UNIT_NV_RTHZ * 1e-9, rate_hz, n_channels, rng)
        if recording.allow_lost:
            return (noise.process(0 * block) for block in recording.blocks())
        step = block_length(n_channels)
        return (noise.draw(min(step, n_left)) for n_left in range(recording.n_samples, 0, -step))

    return Recording.from_blocks(
        blocks, recording.n_samples, n_channels, rate_hz, allow_lost=recording.allow_lost
    )


class PowerTerms(NamedTuple):
    """Pxx, Pxn and Pnn of every example."""

    signal: Floats
    cross: Floats
    noise: Floats

    def at(self, level_nv_rthz: float) -> Floats:
        """Return the power with noise of this density added."""
        size = np.float32(level_nv_rthz / UNIT_NV_RTHZ)
        power = self.noise * (size / 2)
        power += self.cross
        power *= 2 * size
        power += self.signal
        return power


class NoisyPower:
    """A recording's clean power, and its terms with any noise."""

    def __init__(self, recording: Recording, plan: FeaturePlan, evaluator: Evaluator) -> None:
        self._recording, self._plan, self._evaluator = recording, plan, evaluator
        self._shape = (plan.n_frames(recording.n_samples), len(plan.channels))
        self._held = list(self._band(recording)) if recording.in_memory else None
        self._weights = None
        if recording.allow_lost:
            losses = LossWeights(plan)
            self._weights = np.concatenate([losses.process(b) for b in recording.blocks()])
        (self.clean,) = self._products([(band, band)] for band in self._signal())

    def terms(self, noise: Recording) -> PowerTerms:
        """Return the terms for one draw of noise at `UNIT_NV_RTHZ`."""
        bands = zip(self._signal(), self._band(noise), strict=True)
        return PowerTerms(self.clean, *self._products([(x, n), (n, n)] for x, n in bands))

    def _signal(self) -> Iterable[Volts]:
        return self._band(self._recording) if self._held is None else self._held

    def _band(self, recording: Recording) -> Iterator[Volts]:
        return map(BandSignal(self._plan).process, self._plan.padded_blocks(recording))

    def _products(self, blocks: Iterable[list[tuple[Volts, Volts]]]) -> list[Floats]:
        """Return the gathered mean product of each pair of signals."""
        like = BandSignal(self._plan)
        stages: list[FrameProducts] = []
        frames: list[Floats] = []
        n_done = 0
        for pairs in blocks:
            stages = stages or [FrameProducts(self._plan, like) for _ in pairs]
            frames = frames or [np.empty(self._shape, np.float32) for _ in pairs]
            for stage, pair, out in zip(stages, pairs, frames, strict=True):
                new = stage.process(*pair)[: len(out) - n_done]
                out[n_done : n_done + len(new)] = new
            n_done += len(new)
        if self._weights is not None:
            for out in frames:
                out *= self._weights
        return [self._evaluator.gather(frames.pop(0)) for _ in stages]
