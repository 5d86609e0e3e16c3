"""The clean recording and its features, as a sweep reports them."""

from collections.abc import Iterator

import numpy as np

from bci.core.arrays import Volts
from bci.core.recording import Recording
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.features.pipeline import SURVEY_SEGMENTS, FeaturePlan
from bci.sweep.conditions import Conditions
from bci.sweep.results import FeatureBand, MedianSpectrum, Signal

# A Hann window spreads a line over two bins on each side.
_LINE_BINS = 2.01


def median_spectrum(spectrum: Spectrum, channels: list[int] | slice) -> MedianSpectrum:
    """Return the median over these channels, without 0 Hz and the Nyquist frequency."""
    power = np.nan_to_num(spectrum.power_v2_hz[1:-1, channels], nan=np.inf)
    density_nv_rthz = np.round(1e9 * np.sqrt(np.median(power, axis=1)), 2)
    return MedianSpectrum(spectrum.frequencies_hz[1:-1], density_nv_rthz)


def background_nv_rthz(recording: Recording, plan: FeaturePlan) -> float:
    """Return the median good channel's density in the main band, as a decoder meets it.

    Mains lines are left out, and so is the common average unless the features use no reference.
    """

    def blocks() -> Iterator[Volts]:
        for block in recording.blocks():
            good = block.take(plan.channels, axis=1)
            if plan.settings.reference != "none":
                present = np.isfinite(good).sum(axis=1, keepdims=True, dtype=np.float32)
                good -= np.nansum(good, axis=1, keepdims=True) / present.clip(1)
            yield good

    shape = recording.n_samples, len(plan.channels), recording.rate_hz
    referenced = Recording.from_blocks(blocks, *shape, allow_lost=True, epochs=recording.epochs)
    spectrum = welch_spectrum(referenced, max_segments=SURVEY_SEGMENTS)
    hz, power = spectrum.frequencies_hz, spectrum.power_v2_hz
    clear = (abs(hz[:, None] - np.array(plan.notch_hz)) > _LINE_BINS * hz[1]).all(axis=1)
    if clear[(hz >= plan.band_hz[0]) & (hz <= plan.band_hz[1])].any():
        spectrum = Spectrum(hz[clear], power[clear])
    return 1e9 * float(np.median(np.nan_to_num(spectrum.density_v_rthz(plan.band_hz))))


def describe_signal(conditions: Conditions, spectrum: Spectrum) -> Signal:
    """Return the channels, their levels and their response."""
    recording, plan, epocher = conditions.recording, conditions.plan, conditions.epocher
    names = recording.channel_names
    return Signal(
        rate_hz=recording.rate_hz,
        duration_s=recording.duration_s,
        channel_names=names,
        positions_mm=recording.positions_mm,
        dropped={names[at]: why for at, why in plan.dropped.items()},
        sites=[names[at] for at in plan.sites],
        method=plan.settings.method,
        band_hz=plan.band_hz,
        bands=list(map(FeatureBand, plan.columns.kinds, plan.bands_hz)),
        whitening_order=plan.settings.whitening_order,
        notch_hz=plan.notch_hz,
        reference=plan.settings.reference,
        density_nv_rthz=1e9 * spectrum.density_v_rthz(plan.band_hz),
        spectrum=median_spectrum(spectrum, plan.channels),
        response_db=epocher.task.response_db(conditions.gathered, epocher.examples, epocher.step_s),
        background_nv_rthz=background_nv_rthz(recording, plan),
        n_epochs=len(recording.epochs),
    )
