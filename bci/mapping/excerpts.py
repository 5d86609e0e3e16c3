"""A few seconds to look at: one site in its bands, and the whole array in frames."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from bci.core.arrays import Floats
from bci.core.recording import Recording
from bci.mapping.stretches import Span, butterworth, stretches, zero_phase
from bci.mapping.sums import SETTLING_S

EXCERPT_S = 6.0

# The paper's Hamming windows of 1024 and 512 samples at 1 kS/s, with their ranges.
_SPECTROGRAMS = ((1.024, (1.0, 55.0)), (0.512, (50.0, 500.0)))
_OVERLAP = 0.9


class Spectrogram(NamedTuple):
    """Density in V²/Hz, (n_frequencies, n_times); NaN where a tenth of the window is lost."""

    times_s: Floats
    frequencies_hz: Floats
    power_v2_hz: Floats


class Excerpt(NamedTuple):
    """Broadband volts of every channel, and the bands and spectrograms of `site`. NaN is lost."""

    site: int
    times_s: Floats
    volts: Floats
    bands_v: dict[str, Floats]
    spectrograms: list[Spectrogram]
    onsets_s: list[float]


def take_excerpt(
    recording: Recording,
    site: int,
    start_s: float,
    onsets_s: Sequence[float],
    broadband: Floats,
    bands_hz: Mapping[str, Span],
) -> Excerpt:
    """Return the seconds from `start_s`, moved back if the recording ends before they do."""
    rate_hz = recording.rate_hz
    start_s = max(0.0, min(start_s, recording.duration_s - EXCERPT_S))
    wanted_s = [(start_s, start_s + 1 / rate_hz)]
    stretch = next(stretches(recording, EXCERPT_S + SETTLING_S, wanted_s))
    rows = stretch.within([(start_s, start_s + EXCERPT_S)], rate_hz)
    times_s = (stretch.start + np.arange(len(rows))) / rate_hz
    lost = np.where(stretch.valid, np.float32(0), np.float32(np.nan))
    volts = zero_phase(broadband, stretch.volts)
    bands_v = {}
    for name, band_hz in bands_hz.items():
        passed = zero_phase(butterworth(2, band_hz, rate_hz), stretch.volts[:, [site]])
        bands_v[name] = (passed[:, 0] + lost[:, site])[rows]

    spectrograms = []
    for window_s, (low_hz, high_hz) in _SPECTROGRAMS:
        n_window = round(window_s * rate_hz)
        if low_hz < rate_hz / 4 and 2 * n_window <= len(rows):
            hz, at_s, power = signal.spectrogram(
                volts[:, site].astype(float), rate_hz, "hamming", n_window, int(_OVERLAP * n_window)
            )
            middles = np.rint(at_s * rate_hz).astype(int)
            kept = np.convolve(stretch.valid[:, site], np.ones(n_window) / n_window, "same")
            power[:, kept[middles] < 0.9] = np.nan
            band, shown = (hz >= 0.9 * low_hz) & (hz <= high_hz), rows[middles]
            spectrograms.append(
                Spectrogram(times_s[middles][shown], hz[band], power[band][:, shown])
            )
    inside_s = [onset_s for onset_s in onsets_s if 0 <= onset_s - start_s <= EXCERPT_S]
    return Excerpt(site, times_s[rows], (volts + lost)[rows], bands_v, spectrograms, inside_s)
