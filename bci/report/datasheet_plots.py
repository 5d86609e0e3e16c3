"""The figures of a measured datasheet."""

import numpy as np
from matplotlib.figure import Figure

from bci.core.datasheet import (
    FrequencyResponse,
    Linearity,
    Noise,
    NoiseSpec,
)
from bci.report.datasheet_noise import draw_spec, shade_band
from bci.report.plots import COLOURS, log_axis, styled_figure


def response_figure(response: FrequencyResponse, nominal_gain: float) -> Figure:
    """Draw gain and phase against frequency."""
    nominal_db = 20 * np.log10(abs(nominal_gain))
    with styled_figure(2.9) as figure:
        panels = (
            (response.gain_db + nominal_db, "Gain (dB)", (nominal_db - 1, nominal_db + 1)),
            (response.phase_deg, "Phase (degrees)", (-10, 10)),
        )
        for axes, (values, label, span) in zip(figure.subplots(1, 2), panels, strict=True):
            axes.plot(response.frequencies_hz, values, ".-")
            low, high = axes.get_ylim()
            axes.set(xlabel="Frequency (Hz)", ylabel=label)
            axes.set_ylim(min(low, span[0]), max(high, span[1]))
            log_axis(axes, "x")
            axes.grid(True)
        return figure


def noise_figure(noise: Noise, spec: NoiseSpec | None) -> Figure:
    """Draw the median site's noise spectrum, and a histogram of the sites."""
    with styled_figure(3.1) as figure:
        spectrum, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
        hz = noise.frequencies_hz
        shade_band(spectrum, noise)
        spectrum.plot(hz, noise.referred_nv_rthz, label="referred through the gain")
        spectrum.plot(hz, noise.output_nv_rthz, ls="--", lw=1, label="at the output")
        draw_spec(spectrum, spec)
        spectrum.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)")
        log_axis(spectrum, "x")
        log_axis(spectrum, "y")
        spectrum.grid(True)
        spectrum.legend()

        sites_uv = noise.sites_uv_rms[noise.sites_uv_rms > 0]
        low, high = sites_uv.min() / 1.1, sites_uv.max() * 1.1
        wide = high > 4 * low
        histogram.hist(
            sites_uv, (np.geomspace if wide else np.linspace)(low, high, 31), color=COLOURS[0]
        )
        histogram.set(xlabel="Noise (µV rms)", ylabel="Sites")
        if wide:
            log_axis(histogram, "x")
        return figure


def linearity_figure(linearity: Linearity) -> Figure:
    """Draw SNDR and THD against the input's amplitude."""
    with styled_figure(2.9) as figure:
        panels = ((linearity.sndr_db, "SNDR (dB)"), (linearity.thd_db, "THD (dB)"))
        for axes, (values, label) in zip(figure.subplots(1, 2), panels, strict=True):
            axes.plot(1e3 * linearity.peaks_v, values, ".-")
            axes.set(xlabel="Input (mV peak)", ylabel=label)
            log_axis(axes, "x")
            axes.grid(True)
        return figure
