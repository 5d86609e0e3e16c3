"""A few seconds to look at: one site in its bands, and the whole array in frames."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from bci.core.arrays import Floats
from bci.core.recording import Recording
from bci.maps.stretches import SETTLING_S, Span, butterworth, epochs_of, stretches, zero_phase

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
    """Return the seconds from `start_s`, moved back if the recording ends before they do.

    Of cut trials, only that of the first onset is taken, and times count from that onset.
    """
    rate_hz, first_s, last_s, zero_s = recording.rate_hz, 0.0, recording.duration_s, 0.0
    if recording.epochs:
        onsets_s, zero_s = onsets_s[:1], onsets_s[0]
        (epoch,) = epochs_of(recording, onsets_s)
        first_s, last_s = epoch.start / rate_hz, epoch.stop / rate_hz
        # A band shows nothing of its own in under two cycles.
        bands_hz = {name: hz for name, hz in bands_hz.items() if hz[0] * (last_s - first_s) >= 2}
    start_s = max(first_s, min(start_s, last_s - EXCERPT_S))
    wanted_s = [(start_s + 0.5 / rate_hz * bool(recording.epochs), start_s + 1 / rate_hz)]
    stretch = next(stretches(recording, EXCERPT_S + SETTLING_S, wanted_s))
    rows = stretch.within([(start_s, min(start_s + EXCERPT_S, last_s))], rate_hz)
    times_s = (stretch.start + np.arange(len(rows))) / rate_hz - zero_s
    lost = np.where(stretch.valid, np.float32(0), np.float32(np.nan))
    volts = zero_phase(broadband, stretch.volts)
    bands_v = {}
    for name, band_hz in bands_hz.items():
        passed = zero_phase(butterworth(2, band_hz, rate_hz), stretch.volts[:, [site]])
        bands_v[name] = (passed[:, 0] + lost[:, site])[rows]

    spectrograms = []
    for window_s, (low_hz, high_hz) in _SPECTROGRAMS:
        n_window = round(window_s * rate_hz)
        if low_hz < rate_hz / 4 and 2 * n_window <= (rows.sum() if recording.epochs else len(rows)):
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
    inside_s = [onset_s - zero_s for onset_s in onsets_s if 0 <= onset_s - start_s <= EXCERPT_S]
    return Excerpt(site, times_s[rows], (volts + lost)[rows], bands_v, spectrograms, inside_s)
