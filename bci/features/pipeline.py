"""From volts to frames of features: their settings, their plan for a recording, and the stage."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bci.core.arrays import Floats, Volts, as_block, block_length
from bci.core.errors import (
    UserError,
    require_band,
    require_range,
)
from bci.core.json import to_json
from bci.core.limits import MEMORY
from bci.core.recording import Recording
from bci.core.scratch import allocate, release
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.features.branches import BandSignal, Branches, FrameProducts, LossWeights, weigh
from bci.features.epochs import filter_segments, frame_timeline
from bci.features.layout import Band, FeatureLayout, FeatureSettings
from bci.features.reference import find_neighbours
from bci.features.screening import TooFewChannelsError, find_bad_channels, find_mains_hz
from bci.features.whitening import calibrate_whitening

# Enough one-second segments to know each bin within a tenth.
SURVEY_SEGMENTS = 120
# Mains harmonics are notched up to this multiple of the highest band's upper edge.
_NOTCH_REACH = 1.5
_CLIPPED_SHARE = 0.45
_FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class PowerFeatures(FeatureSettings):
    """How features are made: by default, the power in one band.

    Args:
        method: `band_power` (causal Butterworth), `morlet` (looks ahead; offline only) or `signal`
            (the band-passed volts themselves).
        band_hz: The main band, by which channels are screened and trials aligned. None leaves
            the motor potential alone.
        extra_bands_hz: More bands, each of which adds a column for every site.
        motor_potential_hz: The band of the local motor potential, to add it as columns.
        clip_bands: Whether to end a band at 45 % of the sample rate where it would reach higher.
        step_s: The length of a frame. A `signal` has a whole number of frames in it.
        whitening_order: The order of each site's autoregressive whitening; 0 is none.
        mains_hz: The line to notch with its harmonics; `auto` finds it, None notches nothing.
        reference: `common_average`, `laplacian`, `bipolar` or `none`.
        drop_bad_channels: Whether to drop mains-heavy, noisy and unstable channels. Flat and lost
            ones always go.
    """

    def extract(self, recording: Recording) -> Floats:
        """Return (n_frames, n_columns): power in V², all else in volts, and NaN where lost.

        Epochs give their frames one after another, each timed from its event.
        """
        return plan_features(self, recording).extract(recording)


@dataclass(frozen=True)
class FeaturePlan(FeatureLayout):
    """A layout that can be fitted to a recording, run on one, and stored."""

    settings: PowerFeatures

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in JSON's types."""
        return to_json({"format_version": _FORMAT_VERSION, **dataclasses.asdict(self)})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a plan from what `to_dict` gave."""
        if stored["format_version"] > _FORMAT_VERSION:
            raise UserError("These features are from a later release. Upgrade ecog-bci.")
        plan = cls(
            PowerFeatures(**{key: _tuples(value) for key, value in stored["settings"].items()}),
            stored["rate_hz"],
            stored["n_channels"],
            _tuples(stored["bands_hz"]),
            _tuples(stored["notch_hz"]),
            {int(channel): reason for channel, reason in stored["dropped"].items()},
            # Sorted, since a writer of JSON may reorder keys.
            dict(sorted((int(site), tuple(ring)) for site, ring in stored["neighbours"].items())),
            _tuples(stored["whitening"]),
        )
        plan.check()
        return plan

    def extract(self, recording: Recording) -> Floats:
        """Return the frames of a whole recording. Each epoch is filtered alone."""
        shape = (frame_timeline(self, recording).n_frames, len(self.feature_channels))
        frames, n_done = allocate(shape, np.float32), 0
        for segment, n_frames in filter_segments(self, recording):
            extractor, free = (
                Extractor(self, bool(recording.epochs), recording.allow_lost),
                frames[n_done:][:n_frames],
            )
            for block in self.padded_blocks(segment):
                new = extractor.process(block)[: len(free)]
                free[: len(new)], free = new, free[len(new) :]
                release(frames)
            free[:] = np.nan
            n_done += n_frames
        return frames

    def padded_blocks(self, recording: Recording) -> Iterator[Volts]:
        """Yield the recording, then its last sample for as long as a filter may look ahead."""
        for block in recording.blocks():
            yield block
        powers_hz = self.bands_hz[: self.columns.kinds.count("power")]
        n_left = 0 if self.causal or not powers_hz else 5 * self.rate_hz / min(powers_hz)[0]
        while n_left > 0:
            n_left -= (length := min(int(n_left) + 1, block_length(self.n_channels)))
            yield np.repeat(block[-1:], length, axis=0)

    def refitted(self, recording: Recording, dead: Sequence[int] = ()) -> Self:
        """Return the plan without these channels, its reference and whitening set afresh."""
        dropped = dict(sorted({**dict.fromkeys(dead, "flat"), **self.dropped}.items()))
        plan, reference = dataclasses.replace(self, dropped=dropped), self.settings.reference
        if not plan.channels:
            raise TooFewChannelsError(
                "Every channel is flat or lost. Choose others with data.channels."
            )
        if len(plan.channels) == 1 and reference != "none":
            raise TooFewChannelsError(
                "Only one good channel is left, and there is no other to refer it to. "
                "Set features.reference=none, or choose more channels with data.channels."
            )
        neighbours = find_neighbours(reference, plan.channels, recording.positions_mm)
        plan = dataclasses.replace(plan, neighbours=neighbours)
        return dataclasses.replace(plan, whitening=calibrate_whitening(plan, recording))


def check_size(settings: PowerFeatures, recording: Recording) -> None:
    """Refuse features that are too large to hold, without reading the recording."""
    rate_hz = recording.rate_hz
    plan = FeaturePlan(settings, rate_hz, recording.n_channels, _bands(settings, rate_hz), (), {})
    n_values = plan.n_frames(recording.n_samples) * len(plan.feature_channels)
    MEMORY.check("The data's duration × channels / features.step_s", 4 * n_values)


def plan_features(
    settings: PowerFeatures, recording: Recording, spectrum: Spectrum | None = None
) -> FeaturePlan:
    """Find the mains frequency, the bad channels, the neighbours and the whitening. No labels."""
    bands_hz = _bands(settings, recording.rate_hz)
    spectrum = spectrum or welch_spectrum(recording, max_segments=SURVEY_SEGMENTS)
    if isinstance(settings.mains_hz, str):
        mains_hz = recording.mains_hz or find_mains_hz(spectrum)
    else:
        mains_hz = settings.mains_hz
    dropped = {
        channel: reason
        for channel, reason in find_bad_channels(spectrum, bands_hz[0], mains_hz).items()
        if settings.drop_bad_channels or reason in ("flat", "lost")
    }
    reach_hz = _NOTCH_REACH * max(high_hz for _, high_hz in bands_hz)
    n_harmonics = max(1, int(reach_hz / mains_hz)) if mains_hz else 0
    notch_hz = tuple(float(k * (mains_hz or 0)) for k in range(1, n_harmonics + 1))
    plan = FeaturePlan(
        settings, recording.rate_hz, recording.n_channels, bands_hz, notch_hz, dropped
    )
    return plan.refitted(recording)


def _bands(settings: PowerFeatures, rate_hz: float) -> tuple[Band, ...]:
    named = [("band_hz", settings.band_hz)] if settings.band_hz is not None else []
    named += [("extra_bands_hz", band_hz) for band_hz in settings.extra_bands_hz]
    if settings.motor_potential_hz is not None:
        named.append(("motor_potential_hz", settings.motor_potential_hz))
    bands_hz = []
    for key, given in named:
        low_hz, high_hz = require_range(f"features.{key}", given)
        if settings.clip_bands and low_hz < _CLIPPED_SHARE * rate_hz:
            high_hz = min(high_hz, _CLIPPED_SHARE * rate_hz)
        bands_hz.append(require_band(f"features.{key}", (low_hz, high_hz), rate_hz))
    return tuple(bands_hz)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


class Extractor:
    """The whole feature path as one stage, the same offline and live."""

    def __init__(self, plan: FeaturePlan, epoch: bool = False, allow_lost: bool = True) -> None:
        self._n_channels, self._kinds = plan.n_channels, plan.columns.kinds
        self._branches, self._losses = (
            Branches(plan, epoch),
            LossWeights(plan) if allow_lost else None,
        )
        self._products = [
            FrameProducts(plan, stage) if isinstance(stage, BandSignal) else None
            for stage in self._branches.stages
        ]
        # Each group's frames, then the weights, wait until all have come as far.
        self._waiting = [np.empty((0, len(plan.sites)), np.float32)] * (
            len(self._kinds) + allow_lost
        )

    def process(self, block: Volts) -> Floats:
        """Return the (n_frames, n_columns) that this block completes, as `extract` gives them."""
        block = as_block(block, self._n_channels)
        new = [
            out if products is None else products.process(out, out)
            for products, out in zip(self._products, self._branches.process(block), strict=True)
        ]
        if self._losses is not None:
            new.append(self._losses.process(block))
        pairs = zip(self._waiting, new, strict=True)
        ready = [np.concatenate([old, more]) if len(old) else more for old, more in pairs]
        n_frames = min(map(len, ready))
        self._waiting = [frames[n_frames:] for frames in ready]
        groups = [frames[:n_frames] for frames in ready]
        if self._losses is not None:
            weights = groups.pop()
            groups = [weigh(x, weights, kind) for x, kind in zip(groups, self._kinds, strict=True)]
        return groups[0] if len(groups) == 1 else np.hstack(groups)
