"""The stages behind each group of a frame's columns.

A branch is linear in the volts. For power, `FrameProducts` then squares it; keeping the two apart
lets a sweep find every level of added noise from one pass.
"""

import math

import numpy as np
import scipy

from bci.core.arrays import Floats, Volts
from bci.dsp.biquads import Biquads
from bci.dsp.gaps import Hold
from bci.dsp.jit import loop_kernel
from bci.dsp.resample import Resampler
from bci.features.band_filter import BandFilter, design_band, notch_sections
from bci.features.frames import MIN_VALID_SHARE, FrameMeans
from bci.features.layout import FeatureLayout
from bci.features.morlet import MorletFilter
from bci.features.reference import Reference
from bci.features.whitening import CALIBRATION_S, Whitener

# Samples to each side in the interpolation of a waveform, and so its delay in frames.
_WAVEFORM_REACH = 12


class BandSignal:
    """One band of the good channels: notched, band-limited, re-referenced and whitened."""

    def __init__(self, plan: FeatureLayout, group: int, epoch: bool) -> None:
        self._n_good, self._n_sites = len(plan.channels), len(plan.sites)
        band_hz = plan.bands_hz[group]
        self._filter: BandFilter | MorletFilter
        if plan.settings.method == "morlet":
            self._filter = MorletFilter(
                plan.rate_hz, self._n_good, band_hz, plan.frame_s, notch_hz=plan.notch_hz
            )
            self.n_parts = 2
        else:
            design = design_band(plan.rate_hz, band_hz, notch_hz=plan.notch_hz)
            self._filter = BandFilter(design, self._n_good)
            self.n_parts = 1
        self.stride = self._filter.stride
        self._reference = Reference(plan.settings.reference, plan.channels, plan.neighbours)
        self._whitener = None
        if plan.whitening:
            n_unchanged = 0 if epoch else round(CALIBRATION_S * plan.rate_hz) // self.stride
            self._whitener = Whitener(np.array(plan.whitening[group]), n_unchanged)

    def process(self, good: Volts) -> Volts:
        """Return (n, n_parts * n_sites) samples, one for every `stride` taken."""
        # Every channel has the same filter, so the reference can wait for the lower rate.
        rows = self._filter.process(good).reshape(-1, self._n_good)
        band = self._reference.process_in_place(rows).reshape(-1, self.n_parts * self._n_sites)
        return band if self._whitener is None else self._whitener.process(band)


class FrameProducts:
    """Each site's mean product of two band signals over every frame."""

    def __init__(self, plan: FeatureLayout, like: BandSignal) -> None:
        self._shape = (like.n_parts, len(plan.sites))
        self._means = FrameMeans(plan.rate_hz, plan.frame_s, math.prod(self._shape), like.stride)

    def process(self, a: Volts, b: Volts) -> Floats:
        """Return the (n_frames, n_sites) that these blocks complete."""
        frames = self._means.process(a, b)
        return frames if self._shape[0] == 1 else frames.reshape(-1, *self._shape).sum(axis=1)


class Waveform:
    """A band's signal, one sample a frame. It is delayed just enough to need no later sample."""

    def __init__(self, plan: FeatureLayout, group: int, epoch: bool) -> None:
        self._band = BandSignal(plan, group, epoch)
        slow_hz, frame_hz = plan.rate_hz / self._band.stride, 1 / plan.frame_s
        # One sample more, since a frame may end between two samples of a decimated band.
        delay_s = (math.ceil(_WAVEFORM_REACH * max(1.0, slow_hz / frame_hz)) + 1) / slow_hz
        self._resampler = Resampler(
            slow_hz, frame_hz, len(plan.sites), advance_s=-delay_s, reach=_WAVEFORM_REACH
        )

    def process(self, good: Volts) -> Volts:
        """Return the (n_frames, n_sites) volts that this block completes."""
        return self._resampler.process(self._band.process(good))


class MotorPotential:
    """The local motor potential: the slow voltage, averaged over frames."""

    def __init__(self, plan: FeatureLayout, group: int, epoch: bool) -> None:
        n_good = len(plan.channels)
        low_hz, high_hz = plan.bands_hz[group]
        sections = [
            scipy.signal.butter(1, low_hz, "highpass", fs=plan.rate_hz, output="sos"),
            notch_sections(plan.notch_hz[:1], plan.rate_hz),
            scipy.signal.butter(2, high_hz, fs=plan.rate_hz, output="sos"),
        ]
        self._offsets = np.full(n_good, np.nan, np.float32)
        # Held and not bridged: a bridge would shift the level at every gap.
        self._hold = Hold(n_good)
        self._sections = Biquads(np.vstack(sections), n_good)
        self._reference = Reference(plan.settings.reference, plan.channels, plan.neighbours)
        self._means = FrameMeans(plan.rate_hz, plan.frame_s, len(plan.sites))

    def process(self, good: Volts) -> Volts:
        """Return the (n_frames, n_sites) volts that this block completes."""
        if len(good) and len(unseen := np.flatnonzero(np.isnan(self._offsets))):
            self._offsets[unseen] = good[np.isfinite(good[:, unseen]).argmax(axis=0), unseen]
        slow = self._sections.process_in_place(self._hold.process(good - self._offsets))
        slow = self._reference.process_in_place(slow)
        return self._means.process(slow, np.ones_like(slow)).astype(np.float32, copy=False)


Branch = BandSignal | Waveform | MotorPotential
_BRANCHES: dict[str, type[Branch]] = {
    "power": BandSignal,
    "signal": Waveform,
    "potential": MotorPotential,
}


class Branches:
    """Every branch of a plan: a band signal for each group of power, and frames for the others.

    For an `epoch`, whitening acts from the first sample.
    """

    def __init__(self, plan: FeatureLayout, epoch: bool = False) -> None:
        self._channels = np.array(plan.channels) if plan.dropped else None
        self.stages = [_BRANCHES[kind](plan, k, epoch) for k, kind in enumerate(plan.columns.kinds)]

    def process(self, block: Volts) -> list[Volts]:
        """Take a checked block of all channels; return what each branch completes."""
        good = block if self._channels is None else block.take(self._channels, 1)
        return [stage.process(good) for stage in self.stages]


# These two lie between a sample and its decision, where each numpy call costs more than a kernel.
@loop_kernel
def _presence(block: Volts, out: Floats) -> None:
    for sample in range(block.shape[0]):
        for channel in range(block.shape[1]):
            out[sample, channel] = block[sample, channel] - block[sample, channel] == 0


@loop_kernel
def _invert(shares: Floats) -> None:
    for frame in range(shares.shape[0]):
        for site in range(shares.shape[1]):
            share = shares[frame, site]
            shares[frame, site] = np.float32(1) / share if share >= MIN_VALID_SHARE else np.nan


class LossWeights:
    """For each frame and site, the factor that makes up for lost samples in power, or NaN."""

    def __init__(self, plan: FeatureLayout) -> None:
        self._sites = np.array(plan.sites) if len(plan.sites) < plan.n_channels else slice(None)
        self._partners = None
        if plan.settings.reference == "bipolar":
            self._partners = np.array([partner for (partner,) in plan.neighbours.values()])
        self._shares = FrameMeans(plan.rate_hz, plan.frame_s, plan.n_channels)

    def process(self, block: Volts) -> Floats:
        """Return the factors of the frames that this block completes."""
        _presence(block, present := np.empty(block.shape, np.float32))
        shares = self._shares.process(present, present)
        share = shares[:, self._sites]
        if self._partners is not None:
            share = np.minimum(share, shares[:, self._partners])
        _invert(weights := np.ascontiguousarray(share))
        return weights


def weigh(frames: Floats, weights: Floats, kind: str) -> Floats:
    """Return one group's frames with the lost ones NaN, and power made up for lost samples."""
    return frames * (weights if kind == "power" else np.sign(weights))
