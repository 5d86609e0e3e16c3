"""Features at every level of an added signal from one pass over it.

Filtering is linear and power is quadratic, so with signal x and unit noise n the power at level a
is Pxx + 2 a Pxn + a² Pnn, exactly. Features in volts are x + a n, which has the same form.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.recording import Recording
from bci.evaluation.epocher import Epocher
from bci.features.branches import BandSignal, Branches, FrameProducts, LossWeights, weigh
from bci.features.pipeline import FeaturePlan

# Noise is drawn at this many nV/√Hz, like a cortex's, which keeps all three terms of one size.
UNIT_LEVEL = 1000.0


class PowerTerms(NamedTuple):
    """Pxx, Pxn and Pnn of every example."""

    signal: Floats
    cross: Floats
    noise: Floats

    def at(self, level: float) -> Floats:
        """Return the features with this level of the noise added."""
        size = np.float32(level / UNIT_LEVEL)
        power = self.noise * (size / 2)
        power += self.cross
        power *= 2 * size
        power += self.signal
        return power


class _Term:
    """The frames of one term, filled group by group as blocks come."""

    def __init__(self, plan: FeaturePlan, n_samples: int, share_of_volts: float) -> None:
        self._kinds, self._share = plan.columns.kinds, np.float32(share_of_volts)
        self._products = [
            FrameProducts(plan, stage) if isinstance(stage, BandSignal) else None
            for stage in Branches(plan).stages
        ]
        shape = (plan.n_frames(n_samples), len(self._kinds), len(plan.sites))
        self._frames = np.empty(shape, np.float32)
        self._n_done = [0] * len(self._kinds)

    def add(self, left: list[Volts], right: list[Volts]) -> None:
        """Take the mean product of two branches' outputs, or the share of the right one's volts."""
        for group, (products, a, b) in enumerate(zip(self._products, left, right, strict=True)):
            new = self._share * b if products is None else products.process(a, b)
            free = self._frames[self._n_done[group] :, group][: len(new)]
            free[:] = new[: len(free)]
            self._n_done[group] += len(free)

    def frames(self, weights: Floats | None) -> Floats:
        """Return the finished (n_frames, n_columns)."""
        if weights is not None:
            for group, kind in enumerate(self._kinds):
                self._frames[:, group] = weigh(self._frames[:, group], weights, kind)
        return self._frames.reshape(len(self._frames), -1)


class NoisyPower:
    """A recording's clean features, and their terms with any noise."""

    def __init__(self, recording: Recording, plan: FeaturePlan, epocher: Epocher) -> None:
        self._recording, self._plan, self._epocher = recording, plan, epocher
        self._held = list(self._branches(recording)) if recording.in_memory else None
        self._weights = None
        if recording.allow_lost:
            losses = LossWeights(plan)
            self._weights = np.concatenate([losses.process(b) for b in recording.blocks()])
        clean = _Term(plan, recording.n_samples, 1)
        for x in self._signal():
            clean.add(x, x)
        self.clean = epocher.gather(clean.frames(self._weights))

    def terms(self, noise: Recording) -> PowerTerms:
        """Return the terms for one draw of noise at `UNIT_LEVEL`."""
        terms = [_Term(self._plan, noise.n_samples, share) for share in (0.5, 0)]
        for x, n in zip(self._signal(), self._branches(noise), strict=True):
            terms[0].add(x, n)
            terms[1].add(n, n)
        # Popped, so that each term's frames are freed once they are gathered.
        cross, own = (self._epocher.gather(terms.pop(0).frames(self._weights)) for _ in range(2))
        return PowerTerms(self.clean, cross, own)

    def _signal(self) -> Iterable[list[Volts]]:
        return self._branches(self._recording) if self._held is None else self._held

    def _branches(self, recording: Recording) -> Iterator[list[Volts]]:
        return map(Branches(self._plan).process, self._plan.padded_blocks(recording))
