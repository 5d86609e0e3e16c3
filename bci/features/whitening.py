"""Spectral whitening by each site's autoregressive prediction-error filter."""

import dataclasses

import numpy as np
import scipy

from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.dsp.jit import kernel
from bci.features.band_filter import BandFilter, design_band, notch_sections
from bci.features.layout import FeatureLayout, Taps
from bci.features.reference import Reference

# The filter is fitted to this much of the recording's start, and acts only after it. So no frame
# depends on a later sample, whichever trials are tested.
CALIBRATION_S = 2.0
# A floor under the spectrum, against its mean: a band that a filter has emptied is not raised.
_FLOOR = 1e-7
_MIN_SAMPLES_PER_TAP = 8


def calibrate_whitening(plan: FeatureLayout, recording: Recording) -> tuple[Taps, ...]:
    """Return the taps for each band, at the rate at which that band is filtered."""
    order = plan.settings.whitening_order
    if not order:
        return ()
    first = next(recording.segments())
    start = next(first.blocks(round(CALIBRATION_S * plan.rate_hz))).take(plan.channels, 1)
    reference = Reference(plan.settings.reference, plan.channels, plan.neighbours)
    fitted = []
    for band_hz in plan.bands_hz[: len(plan.bands_hz) - plan.columns.kinds.count("potential")]:
        design = design_band(plan.rate_hz, band_hz)
        slow_hz = plan.rate_hz / design.stride
        notches = np.vstack([[1, 0, 0, 1, 0, 0], notch_sections(plan.notch_hz, slow_hz)])
        wide = BandFilter(dataclasses.replace(design, sos=notches), start.shape[1]).process(start)
        if len(wide) < _MIN_SAMPLES_PER_TAP * order:
            raise UserError(
                f"The first {CALIBRATION_S:g} s hold too few samples to fit whitening of order "
                f"{order} for {band_hz[0]:g}-{band_hz[1]:g} Hz. Lower features.whitening_order."
            )
        taps = fit_whitening(reference.process_in_place(wide), order, slow_hz, band_hz)
        fitted.append(tuple(map(tuple, taps.tolist())))
    return tuple(fitted)


def fit_whitening(volts: Volts, order: int, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """Return (order + 1, n_sites) taps from the Yule-Walker equations.

    They are scaled to keep the power in the band. A silent site gets taps that change nothing.
    """
    # Without a taper, leakage from the slow rhythms would hide the steep end of the spectrum.
    tapered = scipy.signal.detrend(volts.astype(np.float64), axis=0)
    tapered *= scipy.signal.get_window("hann", len(volts))[:, None]
    lags = np.arange(order + 1)
    products = np.array([np.sum(tapered[k:] * tapered[: len(volts) - k], axis=0) for k in lags])
    taps = np.zeros_like(products)
    taps[0] = 1
    for site in np.flatnonzero(products[0] > 0):
        column = products[:, site] / products[0, site]
        column[0] += _FLOOR
        taps[1:, site] = -scipy.linalg.solve_toeplitz(column[:-1], column[1:])
    turns = np.exp(-2j * np.pi * np.outer(np.linspace(*band_hz, 256) / rate_hz, lags))
    return (taps * np.sqrt(np.mean(abs(turns @ taps) ** -2.0, axis=0))).astype(np.float32)


@kernel
def _convolve(rows: Floats, taps: Floats, out: Floats) -> None:
    order = len(taps) - 1
    for sample in range(len(out)):
        total = out[sample]
        for lag in range(order + 1):
            weights, row = taps[lag], rows[sample + order - lag]
            for site in range(len(total)):
                total[site] += weights[site] * row[site]


class Whitener:
    """Filter each site by its own taps, once `n_unchanged` samples have passed as they are."""

    def __init__(self, taps: Floats, n_unchanged: int) -> None:
        self._taps = np.ascontiguousarray(taps, np.float32)
        self._history = np.zeros((len(taps) - 1, taps.shape[1]), np.float32)
        self._n_unchanged = n_unchanged

    def process(self, block: Volts) -> Volts:
        """Return the whitened block."""
        rows = np.concatenate([self._history, block])
        self._history = rows[len(block) :]
        out = np.zeros_like(block)
        _convolve(rows, self._taps, out)
        out[: self._n_unchanged] = block[: self._n_unchanged]
        self._n_unchanged = max(0, self._n_unchanged - len(block))
        return out
