"""From volts to frames of band power: screening, notch, band filter, reference, square."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bci.arrays import Floats, Volts, as_block, block_length
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.errors import UserError, require_band, require_choice, require_number
from bci.features.band_filter import BandFilter, design_band
from bci.features.frames import (
    LEAST_VALID_SHARE,
    FrameMeans,
    count_frames,
    decibels,
    samples_per_frame,
)
from bci.features.morlet import MorletFilter
from bci.features.reference import subtract_common_average
from bci.features.screening import find_bad_channels, find_mains_hz
from bci.io.results import plain
from bci.recording import Recording

# Enough one-second segments to know each bin within a tenth.
SURVEY_SEGMENTS = 120
# Mains harmonics are notched up to this multiple of the band's upper edge.
_NOTCH_REACH = 1.5


@dataclass(frozen=True, kw_only=True)
class PowerFeatures:
    """How power features are made.

    Args:
        method: `band_power` (causal Butterworth) or `morlet` (looks ahead; offline only).
        band_hz: The band.
        step_s: The length of a frame.
        mains_hz: The line to notch with its harmonics; `auto` finds it, None notches nothing.
        reference: `common_average` or `none`.
        drop_bad_channels: Whether to drop mains-heavy, noisy and unstable channels. Flat and lost
            ones always go.
    """

    method: str = "band_power"
    band_hz: Sequence[float] = (70.0, 125.0)
    step_s: float = 0.05
    mains_hz: float | str | None = "auto"
    reference: str = "common_average"
    drop_bad_channels: bool = True

    def __post_init__(self) -> None:
        require_choice("features.method", self.method, ("band_power", "morlet"))
        require_choice("features.reference", self.reference, ("common_average", "none"))
        require_number("features.step_s", self.step_s, above=0)
        if self.mains_hz not in ("auto", None):
            require_number("features.mains_hz", self.mains_hz, least=10)

    def extract(self, recording: Recording) -> Floats:
        """Return (n_frames, n_good_channels) power in V²; NaN where samples were lost."""
        return plan_features(self, recording).extract(recording)


@dataclass(frozen=True)
class FeaturePlan:
    """Feature settings, with what was settled by looking at a recording."""

    settings: PowerFeatures
    rate_hz: float
    n_channels: int
    band_hz: tuple[float, float]
    notch_hz: tuple[float, ...]
    dropped: dict[int, str]

    @property
    def channels(self) -> list[int]:
        """The input columns that are kept."""
        return [channel for channel in range(self.n_channels) if channel not in self.dropped]

    @property
    def feature_channels(self) -> list[int]:
        """For each column of the frames, the input column that it comes from."""
        return self.channels

    @property
    def causal(self) -> bool:
        """Whether a frame depends on no later sample, so that it can be made live."""
        return self.settings.method != "morlet"

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return self.settings.step_s

    def compress(self, frames: Floats) -> Floats:
        """Return frames, or means of frames, on the scale that decoders take."""
        return decibels(frames)

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in JSON's types."""
        return plain(dataclasses.asdict(self))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a plan from what `to_dict` gave."""
        return cls(
            PowerFeatures(**stored["settings"]),
            stored["rate_hz"],
            stored["n_channels"],
            tuple(stored["band_hz"]),
            tuple(stored["notch_hz"]),
            {int(channel): reason for channel, reason in stored["dropped"].items()},
        )

    def n_frames(self, n_samples: int) -> int:
        """Return how many whole frames lie in this many samples."""
        return count_frames(n_samples, samples_per_frame(self.rate_hz, self.settings.step_s))

    def extract(self, recording: Recording) -> Floats:
        """Return the frames of a whole recording."""
        extractor = Extractor(self)
        frames = [extractor.process(block) for block in self.padded_blocks(recording)]
        return np.concatenate(frames)[: self.n_frames(recording.n_samples)]

    def padded_blocks(self, recording: Recording) -> Iterator[Volts]:
        """Yield the recording, then its last sample for as long as a filter may look ahead."""
        for block in recording.blocks():
            yield block
        n_left = 0 if self.settings.method == "band_power" else 5 * self.rate_hz / self.band_hz[0]
        while n_left > 0:
            n_left -= (length := min(int(n_left) + 1, block_length(self.n_channels)))
            yield np.repeat(block[-1:], length, axis=0)


def plan_features(
    settings: PowerFeatures, recording: Recording, spectrum: Spectrum | None = None
) -> FeaturePlan:
    """Find the mains frequency and the bad channels, from the spectrum alone."""
    band_hz = require_band("features.band_hz", settings.band_hz, recording.rate_hz)
    spectrum = spectrum or welch_spectrum(recording, most_segments=SURVEY_SEGMENTS)
    if isinstance(settings.mains_hz, str):
        mains_hz = recording.mains_hz or find_mains_hz(spectrum)
    else:
        mains_hz = settings.mains_hz
    dropped = {
        channel: reason
        for channel, reason in find_bad_channels(spectrum, band_hz, mains_hz).items()
        if settings.drop_bad_channels or reason in ("flat", "lost")
    }
    n_good = recording.n_channels - len(dropped)
    if n_good == 0:
        raise UserError("Every channel is flat or lost. Choose others with data.channels.")
    if n_good == 1 and settings.reference == "common_average":
        raise UserError(
            "Only one good channel is left, and a common average would cancel it. "
            "Set features.reference=none, or choose more channels with data.channels."
        )
    n_harmonics = int(_NOTCH_REACH * band_hz[1] / mains_hz) if mains_hz else 0
    notch_hz = tuple(float(k * (mains_hz or 0)) for k in range(1, n_harmonics + 1))
    return FeaturePlan(
        settings, recording.rate_hz, recording.n_channels, band_hz, notch_hz, dropped
    )


class BandSignal:
    """The linear half of the features: good channels, notched, band-limited and re-referenced."""

    def __init__(self, plan: FeaturePlan) -> None:
        self._plan = plan
        self._channels = np.array(plan.channels)
        n_good = len(self._channels)
        self._filter: BandFilter | MorletFilter
        if plan.settings.method == "morlet":
            self._filter = MorletFilter(
                plan.rate_hz, n_good, plan.band_hz, plan.settings.step_s, notch_hz=plan.notch_hz
            )
            self.n_parts = 2
        else:
            design = design_band(plan.rate_hz, plan.band_hz, notch_hz=plan.notch_hz)
            self._filter = BandFilter(design, n_good)
            self.n_parts = 1
        self.stride = self._filter.stride

    def process(self, block: Volts) -> Volts:
        """Return (n, n_parts * n_good_channels) samples, one for every `stride` taken."""
        block = as_block(block, self._plan.n_channels)
        band = self._filter.process(block.take(self._channels, 1) if self._plan.dropped else block)
        # Every channel has the same filter, so the reference can wait for the lower rate.
        if self._plan.settings.reference == "common_average":
            subtract_common_average(band.reshape(-1, len(self._channels)))
        return band


class FrameProducts:
    """The quadratic half: each channel's mean product of two band signals over every frame."""

    def __init__(self, plan: FeaturePlan, like: BandSignal) -> None:
        self._shape = (like.n_parts, len(plan.channels))
        n_columns = like.n_parts * len(plan.channels)
        self._means = FrameMeans(plan.rate_hz, plan.settings.step_s, n_columns, like.stride)

    def process(self, a: Volts, b: Volts) -> Floats:
        """Return the (n_frames, n_good_channels) that these blocks complete."""
        frames = self._means.process(a, b)
        return frames if self._shape[0] == 1 else frames.reshape(-1, *self._shape).sum(axis=1)


class LossWeights:
    """For each frame and good channel, the factor that makes up for its lost samples, or NaN."""

    def __init__(self, plan: FeaturePlan) -> None:
        self._channels = np.array(plan.channels) if plan.dropped else slice(None)
        self._shares = FrameMeans(plan.rate_hz, plan.settings.step_s, plan.n_channels)

    def process(self, block: Volts) -> Floats:
        """Return the factors of the frames that this block completes."""
        present = np.isfinite(block).astype(np.float32, order="C")
        share = self._shares.process(present, present)[:, self._channels]
        return 1 / np.where(share >= LEAST_VALID_SHARE, share, np.float32(np.nan))


class Extractor:
    """The whole feature path as one stage, the same offline and live."""

    def __init__(self, plan: FeaturePlan) -> None:
        self._band = BandSignal(plan)
        self._products = FrameProducts(plan, self._band)
        self._losses = LossWeights(plan)
        self._power = self._weights = np.empty((0, len(plan.channels)), np.float32)

    def process(self, block: Volts) -> Floats:
        """Return the (n_frames, n_good_channels) of power in V² that this block completes."""
        band = self._band.process(block)
        power = np.concatenate([self._power, self._products.process(band, band)])
        weights = np.concatenate([self._weights, self._losses.process(block)])
        n_frames = min(len(power), len(weights))
        self._power, self._weights = power[n_frames:], weights[n_frames:]
        return power[:n_frames] * weights[:n_frames]
