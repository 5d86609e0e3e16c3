"""Stressors that are not linear in their level, so that each level takes a pass of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError, require_count, require_number
from bci.core.recording import Recording
from bci.core.seeding import random_stream
from bci.features.pipeline import FeaturePlan
from bci.sweep.stressors import Stressed, Stressor, Wording, on_demand

_PERCENTS = (1.0, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 75, 90)
_BITS = range(4, 17)
_MAX_BITS = 24
_OFFSET_S = 1.0


@dataclass(frozen=True, kw_only=True)
class ConverterBits(Stressor):
    """An ideal converter at the recording's rate, which rounds and clips. The level is its bits.

    Each channel's offset, the mean of its first second, is cancelled ahead of it. A draw sets
    where each channel lies between two codes.

    Args:
        range_mv: The input-referred range, peak to peak.
    """

    name: ClassVar[str] = "bits"
    more_is_worse: ClassVar[bool] = False
    adds_noise: ClassVar[bool] = True

    range_mv: float = 10.0

    def __post_init__(self) -> None:
        require_number("stressor.range_mv", self.range_mv, minimum=1e-3, maximum=1e4)

    def wording(self) -> Wording:
        """Speak of bits."""
        return Wording(
            "bits",
            f"over a {self.range_mv:g} mV range",
            "Converter resolution",
            f"An ideal converter rounds every sample and clips it to {self.range_mv:g} mV peak to "
            "peak, input-referred, around the mean of the channel's first second. It has no "
            "dither and no oversampling. Twice the range takes one more bit.",
        )

    def default_levels(self, plan: FeaturePlan, signal_nv_rthz: Floats) -> Floats:
        """Return 4 to 16 bits."""
        return np.array(_BITS, float)

    def checked_level(self, name: str, level: object, plan: FeaturePlan) -> float:
        """Take whole bits."""
        if isinstance(level, float) and level.is_integer():
            level = round(level)
        return require_count(name, level, maximum=_MAX_BITS)

    def severity(self, level: Floats) -> Floats:
        """Return the step, as a share of the range."""
        return 2.0**-level

    def level_at(self, severity: float) -> float:
        """Return the bits that have this step."""
        return -math.log2(severity)

    def apply(
        self, recording: Recording, plan: FeaturePlan, level: float, seed: int, draw: int
    ) -> Stressed:
        """Return what the codes stand for."""
        step_v, top = np.float32(self.range_mv * 1e-3 / 2**level), np.float32(2 ** (level - 1))
        offsets_v = _offsets_v(recording)
        between = random_stream(seed, "converter", draw).random(recording.n_channels, np.float32)

        def converted(block: Volts) -> Volts:
            codes = np.floor((block - offsets_v) / step_v + between).clip(-top, top - 1)
            return (codes + (0.5 - between)) * step_v

        return Stressed(on_demand(recording, lambda: map(converted, recording.blocks())))

    def notes(self, recording: Recording, plan: FeaturePlan) -> list[str]:
        """Say so if the range is too small."""
        offsets_v, channels = _offsets_v(recording), plan.channels
        n_clipped = sum(
            np.count_nonzero(abs(block - offsets_v)[:, channels] > self.range_mv * 1e-3 / 2)
            for block in recording.blocks()
        )
        share = n_clipped / (recording.n_samples * len(channels))
        note = (
            f"The converter clips {100 * share:.2g} % of the samples, however many bits it has. "
            "Raise stressor.range_mv to see rounding alone."
        )
        return [note] if n_clipped else []


def _offsets_v(recording: Recording) -> Volts:
    start = next(recording.blocks(math.ceil(_OFFSET_S * recording.rate_hz)))
    n_present = np.maximum(np.isfinite(start).sum(axis=0), 1)
    return (np.nansum(start, axis=0, dtype=np.float64) / n_present).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class DeadChannels(Stressor):
    """Channels that give 0 V, chosen at random. The level is their per cent of the good ones."""

    name: ClassVar[str] = "dead_channels"

    def wording(self) -> Wording:
        """Speak of dead channels."""
        return Wording(
            "%",
            "of dead channels",
            "Dead channels",
            "Good channels, chosen at random in each draw, give 0 V throughout. Their number is "
            "rounded up or down at random, so that its mean is the level.",
        )

    def default_levels(self, plan: FeaturePlan, signal_nv_rthz: Floats) -> Floats:
        """Run up to where two channels are left."""
        most = _max_dead_percent(plan)
        return np.array([level for level in _PERCENTS if level <= most])

    def checked_level(self, name: str, level: object, plan: FeaturePlan) -> float:
        """Take levels that leave two channels."""
        return require_number(name, level, minimum=0, maximum=_max_dead_percent(plan))

    def apply(
        self, recording: Recording, plan: FeaturePlan, level: float, seed: int, draw: int
    ) -> Stressed:
        """Silence the first channels of this draw's order."""
        rng = random_stream(seed, "dead channels", draw)
        count = int(level / 100 * len(plan.channels) + rng.random())
        dead = rng.permutation(plan.channels)[:count].tolist()
        alive = ~np.isin(np.arange(recording.n_channels), dead)
        stressed = on_demand(recording, lambda: (block * alive for block in recording.blocks()))
        return Stressed(stressed, dead)


def _max_dead_percent(plan: FeaturePlan) -> float:
    if (n_good := len(plan.channels)) < 3:
        raise UserError(
            f"stressor=dead_channels needs three good channels, and there are {n_good}. Choose "
            "more with data.channels."
        )
    return 100 * (n_good - 2) / n_good


@dataclass(frozen=True, kw_only=True)
class LostPackets(Stressor):
    """Packets that never arrive, each by its own chance. The level is their per cent.

    Args:
        packet_s: The stretch of all channels that one packet holds. Lengthen it for bursts.
    """

    name: ClassVar[str] = "lost_packets"

    packet_s: float = 0.01

    def __post_init__(self) -> None:
        require_number("stressor.packet_s", self.packet_s, above=0, maximum=60)

    def wording(self) -> Wording:
        """Speak of lost packets."""
        return Wording(
            "%",
            f"of lost {1e3 * self.packet_s:g} ms packets",
            "Lost packets",
            f"Each packet holds {1e3 * self.packet_s:g} ms of all channels and is lost "
            "independently. The receiver knows which are lost and bridges the gaps; for a frame "
            "that lost over half, it repeats the one before.",
        )

    def default_levels(self, plan: FeaturePlan, signal_nv_rthz: Floats) -> Floats:
        """Return 1 to 90 %."""
        return np.array(_PERCENTS)

    def checked_level(self, name: str, level: object, plan: FeaturePlan) -> float:
        """Take a per cent."""
        return require_number(name, level, minimum=0, maximum=100)

    def apply(
        self, recording: Recording, plan: FeaturePlan, level: float, seed: int, draw: int
    ) -> Stressed:
        """Mark the samples of lost packets as NaN."""
        per_packet = self.packet_s * recording.rate_hz
        if per_packet < 1 - 1e-9:
            raise UserError(
                f"stressor.packet_s is {self.packet_s:g} s, shorter than one sample. Give at least "
                f"{1 / recording.rate_hz:.4g} s."
            )
        rng = random_stream(seed, "lost packets", draw)
        lost = rng.random(int(recording.n_samples / per_packet) + 1, np.float32) < level / 100

        def blocks() -> Iterator[Volts]:
            n_done = 0
            for block in recording.blocks():
                packets = ((n_done + 0.5 + np.arange(len(block))) / per_packet).astype(np.intp)
                n_done += len(block)
                yield np.where(lost[packets, None], np.float32(np.nan), block)

        return Stressed(on_demand(recording, blocks, loses=True))
