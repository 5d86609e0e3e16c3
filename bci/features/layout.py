"""The feature settings, and the bands, sites and columns that they give for a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import (
    UserError,
    require_band,
    require_choice,
    require_count,
    require_number,
)
from bci.core.limits import CHANNELS, RATE, WINDOW
from bci.features.columns import Columns
from bci.features.frames import count_frames, samples_per_frame
from bci.features.reference import REFERENCES, Neighbours

_WAVEFORM_SAMPLES_PER_CYCLE = 2.5
# Up to here, movement weakens a band's rhythms more than it raises the broadband power.
_RHYTHMS_BELOW_HZ = 40.0

Band = tuple[float, float]
Taps = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True)
class FeatureSettings:
    """The fields of `PowerFeatures`, which documents them."""

    method: str = "band_power"
    band_hz: Sequence[float] | None = (70.0, 125.0)
    extra_bands_hz: Sequence[Sequence[float]] = ()
    motor_potential_hz: Sequence[float] | None = None
    clip_bands: bool = False
    step_s: float = 0.05
    whitening_order: int = 0
    mains_hz: float | str | None = "auto"
    reference: str = "common_average"
    drop_bad_channels: bool = True

    def __post_init__(self) -> None:
        require_choice("features.method", self.method, ("band_power", "morlet", "signal"))
        require_choice("features.reference", self.reference, REFERENCES)
        require_number("features.step_s", self.step_s, above=0, maximum=WINDOW.maximum)
        require_count("features.whitening_order", self.whitening_order, minimum=0, maximum=50)
        if self.mains_hz not in ("auto", None):
            require_number("features.mains_hz", self.mains_hz, minimum=10)
        extra = self.extra_bands_hz
        if not isinstance(extra, Sequence | np.ndarray) or any(map(np.isscalar, extra)):
            raise UserError(
                f"features.extra_bands_hz is {extra!r}. Give a list of bands, as [[8,12],[13,30]]."
            )
        if isinstance(self.band_hz, Sequence) and not all(map(np.isscalar, self.band_hz)):
            raise UserError(
                f"features.band_hz is {self.band_hz!r}. Give the main band alone, as [70,125], "
                "and the others in features.extra_bands_hz."
            )
        if self.band_hz is None and (self.motor_potential_hz is None or len(extra)):
            raise UserError("features.band_hz is not set. Give the main band, as [70,125].")
        if self.motor_potential_hz is not None and self.method == "signal":
            raise UserError(
                "A signal cannot go with the motor potential, which is averaged over time. Set "
                "features.motor_potential_hz=null, and add a slow band to features.extra_bands_hz."
            )
        if self.whitening_order and (self.method == "morlet" or self.band_hz is None):
            raise UserError(
                "Whitening needs a band with features.method=band_power or signal. Choose one, or "
                "set features.whitening_order=0."
            )


@dataclass(frozen=True)
class FeatureLayout:
    """Feature settings, with what was settled by looking at a recording.

    Attributes:
        bands_hz: The band of each group of columns.
        dropped: Why each bad channel is bad.
        neighbours: For a local reference, the channels whose mean is taken from each site.
        whitening: For each band, (order + 1, n_sites) taps.
    """

    settings: FeatureSettings
    rate_hz: float
    n_channels: int
    bands_hz: tuple[Band, ...]
    notch_hz: tuple[float, ...]
    dropped: dict[int, str]
    neighbours: Neighbours = field(default_factory=dict)
    whitening: tuple[Taps, ...] = ()

    @property
    def band_hz(self) -> Band:
        """The main band."""
        return self.bands_hz[0]

    @property
    def channels(self) -> list[int]:
        """The input columns that are kept."""
        return [channel for channel in range(self.n_channels) if channel not in self.dropped]

    @property
    def sites(self) -> list[int]:
        """The input columns behind one group of columns; of a bipolar pair, the first."""
        return list(self.neighbours) or self.channels

    @property
    def feature_channels(self) -> list[int]:
        """For each column of the frames, the input column that it comes from."""
        return self.sites * len(self.bands_hz)

    @property
    def columns(self) -> Columns:
        """What the columns of the frames hold."""
        settings, falls = self.settings, self.band_hz[1] <= _RHYTHMS_BELOW_HZ
        if settings.method != "signal":
            slow = ("potential",) * (settings.motor_potential_hz is not None)
            return Columns(("power",) * (len(self.bands_hz) - len(slow)) + slow, 1, falls)
        wanted_hz = _WAVEFORM_SAMPLES_PER_CYCLE * max(high_hz for _, high_hz in self.bands_hz)
        most = int(samples_per_frame(self.rate_hz, settings.step_s) + 1e-9)
        per_step = min(math.ceil(wanted_hz * settings.step_s - 1e-9), most)
        return Columns(("signal",) * len(self.bands_hz), per_step, falls)

    @property
    def causal(self) -> bool:
        """Whether a frame depends on no later sample, so that it can be made live."""
        return self.settings.method != "morlet"

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return self.settings.step_s / self.columns.per_step

    def check(self) -> None:
        """Refuse a stored layout whose parts do not fit: the kernels do not check their bounds."""
        rate_hz = require_number("rate_hz", self.rate_hz, above=0, maximum=RATE.maximum)
        require_count("n_channels", self.n_channels, maximum=CHANNELS.maximum)
        for band_hz in (self.band_hz, *self.bands_hz):
            require_band("bands_hz", band_hz, rate_hz)
        for notch_hz in self.notch_hz:
            require_number("notch_hz", notch_hz, above=0)
        for site, ring in self.neighbours.items():
            for channel in (site, *ring):
                require_count("neighbours", channel, minimum=0, maximum=self.n_channels - 1)
        shape = (self.settings.whitening_order + 1, len(self.sites))
        for taps in (np.array(each, float) for each in self.whitening):
            if taps.shape != shape or not np.isfinite(taps).all():
                raise ValueError("the whitening does not fit the sites")

    def compress(self, frames: Floats) -> Floats:
        """Return frames, or means of frames, on the scale that decoders take: dB and µV."""
        return self.columns.compress(frames)

    def n_frames(self, n_samples: int) -> int:
        """Return how many whole frames lie in this many samples."""
        return count_frames(n_samples, samples_per_frame(self.rate_hz, self.frame_s))
