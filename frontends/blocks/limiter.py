"""An input range, which counts and reports what it cuts."""

import logging

import numpy as np

from bci.core.arrays import Volts

_log = logging.getLogger(__name__)


class Limiter:
    """Pass ±`range_v` as it is; past that, bend toward a ceiling `knee_v` higher, or cut.

    The first sample past the range is logged as a warning that opens with `label`.

    Attributes:
        n_clipped: The samples, over all channels, that were past the range.
    """

    def __init__(self, range_v: float, label: str, knee_v: float = 0.0) -> None:
        self._range_v, self._knee_v, self._label = np.float32(range_v), np.float32(knee_v), label
        self.n_clipped = 0

    def counts(self) -> dict[str, int]:
        """Return the samples that were past the range."""
        return {"clipped_samples": self.n_clipped}

    def process(self, block: Volts) -> Volts:
        """Return the block within the ceiling."""
        if block.size == 0 or max(block.max(), -block.min()) <= self._range_v:
            return block
        inside = np.clip(block, -self._range_v, self._range_v)
        past = inside != block
        if self.n_clipped == 0:
            _log.warning(
                "%s clips: the input reaches %.4g mV, past its range of ±%.4g mV.",
                self._label,
                1e3 * abs(block).max(),
                1e3 * self._range_v,
            )
        self.n_clipped += int(past.sum())
        if self._knee_v:
            inside += self._knee_v * np.tanh((block - inside) / self._knee_v)
        return inside
