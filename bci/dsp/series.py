"""Stages one after another."""

from collections import Counter

from bci.core.arrays import Volts
from bci.core.protocols import Stage


class Series:
    """Feed each stage's output to the next. With no stages, blocks pass as they are."""

    def __init__(self, *stages: Stage) -> None:
        self._stages = stages

    def process(self, block: Volts) -> Volts:
        """Return what the last stage completes."""
        for stage in self._stages:
            block = stage.process(block)
        return block

    def counts(self) -> dict[str, int]:
        """Return the sums of what the stages have counted, such as `clipped_samples`."""
        total: Counter[str] = Counter()
        for stage in self._stages:
            total.update(getattr(stage, "counts", dict)())
        return dict(total)
