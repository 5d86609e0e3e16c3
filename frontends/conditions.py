"""What a front end is told when it is switched on."""

from dataclasses import dataclass

import numpy as np

from bci.core.errors import require_number
from bci.core.seeding import random_stream


@dataclass(frozen=True)
class Interference:
    """Sine tones, in peak volts, on both inputs at once and on the supply.

    A recording's volts are differences against the reference electrode, so a common mode cannot be
    given through them.
    """

    common_mode_v: float = 0.0
    supply_v: float = 0.0
    frequency_hz: float = 50.0

    def __post_init__(self) -> None:
        require_number("common_mode_v", self.common_mode_v, minimum=0)
        require_number("supply_v", self.supply_v, minimum=0)
        require_number("frequency_hz", self.frequency_hz, above=0)


@dataclass(frozen=True)
class Setup:
    """The channels and rate that a device must take, and its sources of randomness."""

    n_channels: int
    rate_hz: float
    seed: int = 0
    draw: int = 0
    interference: Interference = Interference()

    def noise_rng(self, purpose: str) -> np.random.Generator:
        """Return the generator for one noise source. Give each source a purpose of its own."""
        return random_stream(self.seed, "frontend noise", purpose, self.draw)

    def chip_rng(self, purpose: str) -> np.random.Generator:
        """Return a generator for what is fixed at manufacture, the same in every draw."""
        return random_stream(self.seed, "frontend chip", purpose)
