"""One pass over a recording that gathers averages, spectra, band levels and correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, signal

from bci.core.arrays import Floats, Mask, Volts
from bci.core.recording import Recording
from bci.maps.evoked import TrialSums
from bci.maps.settings import MapSettings
from bci.maps.stretches import (
    SETTLING_S,
    Onsets,
    Span,
    Stretch,
    butterworth,
    mains_lines_hz,
    ratio,
    zero_phase,
)

BROADBAND_HZ = (1.0, 500.0)

_NOTCH_WIDTH_HZ = 1.0
_MAX_LOST = 0.1  # Of a segment that enters a spectrum.


def broadband_sections(rate_hz: float, mains_hz: float | None) -> Floats:
    """Return the first-order 1-500 Hz filter, with notches: mains can lock to the stimuli."""
    notches = [
        np.concatenate(signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, rate_hz))
        for hz in mains_lines_hz(mains_hz, rate_hz)
    ]
    return np.vstack([butterworth(1, BROADBAND_HZ, rate_hz), *notches])


class SpectrumSums:
    """The mean one-sided density, in V²/Hz, of Hann segments of one length."""

    def __init__(self, n_samples: int, rate_hz: float, n_channels: int) -> None:
        self.n_samples = n_samples
        self.frequencies_hz = fft.rfftfreq(n_samples, 1 / rate_hz)
        window = signal.get_window("hann", n_samples)
        self._window = (window * np.sqrt(2 / rate_hz / np.sum(window**2))).astype(np.float32)
        self._total = np.zeros((len(self.frequencies_hz), n_channels))
        self._counts = np.zeros(n_channels)

    def add(self, volts: Volts, valid: Mask, first: int) -> None:
        """Add the segment that starts at this row."""
        rows = slice(max(first, 0), max(first, 0) + self.n_samples)
        kept = valid[rows].mean(axis=0) >= 1 - _MAX_LOST
        segment = (volts[rows] - volts[rows].mean(axis=0)) * self._window[:, None]
        self._total += kept * abs(fft.rfft(segment, axis=0)).astype(float) ** 2
        self._counts += kept

    def density(self, good: Mask) -> Floats:
        """Return (n_frequencies, n_channels), with NaN for a bad channel."""
        return ratio(self._total, self._counts * good)


class Sums:
    """Everything that is a sum over time. The levels and correlations are of rest alone."""

    def __init__(
        self,
        settings: MapSettings,
        recording: Recording,
        onsets_s: Mapping[str, Sequence[float]],
        rest_s: Sequence[Span],
        bands_hz: Mapping[str, Span],
    ) -> None:
        rate_hz, n_channels = recording.rate_hz, recording.n_channels
        self._rate_hz, self._rest_s = rate_hz, rest_s
        self._onsets = {label: Onsets(recording, each) for label, each in onsets_s.items()}
        self._broadband = broadband_sections(rate_hz, recording.mains_hz)
        self._bands = {name: butterworth(2, band, rate_hz) for name, band in bands_hz.items()}
        self._lead, last = (round(time_s * rate_hz) for time_s in settings.span_s("spectrum_s"))
        n_segment = max(last - self._lead, 2)
        self.trials = {label: TrialSums(settings, rate_hz, n_channels) for label in onsets_s}
        self.spectra = {label: SpectrumSums(n_segment, rate_hz, n_channels) for label in onsets_s}
        self.rest_spectrum = SpectrumSums(n_segment, rate_hz, n_channels)
        starts = [
            np.arange(round(a * rate_hz), round(b * rate_hz) - n_segment + 1, n_segment // 2)
            for a, b in rest_s
        ]
        self._segments = np.concatenate([np.empty(0, int), *starts])
        self._band_squares = {name: np.zeros(n_channels) for name in bands_hz}
        # Products of two channels, and the first one's squares where the second is valid too.
        self._products, self._squares = np.zeros((2, n_channels, n_channels))
        self.n_rest, self.n_valid = np.zeros((2, n_channels))
        self.margin_s = SETTLING_S + max(n_segment / rate_hz, *map(abs, settings.reach_s))

    def add(self, stretch: Stretch) -> None:
        """Take the next stretch."""
        volts, valid, core = zero_phase(self._broadband, stretch.volts), stretch.valid, stretch.core
        self.n_valid += valid[core].sum(axis=0)
        for label, onsets in self._onsets.items():
            for onset in onsets.rows(stretch):
                self.trials[label].add(volts, valid, onset)
                if self._rest_s:  # A spectrum is only ever set against rest.
                    self.spectra[label].add(volts, valid, round(onset) + self._lead)
        firsts = self._segments - stretch.start
        for first in firsts[(firsts >= core.start) & (firsts < core.stop)]:
            self.rest_spectrum.add(volts, valid, int(first))
        rest = stretch.own(stretch.within(self._rest_s, self._rate_hz))
        if not rest.any():
            return
        kept = valid[rest]
        self.n_rest += kept.sum(axis=0)
        for name, sos in self._bands.items():
            passed = zero_phase(sos, stretch.volts)[rest] * kept
            self._band_squares[name] += np.einsum("tc,tc->c", passed, passed)
        resting = volts[rest] * kept
        self._products += resting.T @ resting
        squares = resting**2
        self._squares += (
            squares.sum(axis=0)[:, None] if kept.all() else squares.T @ kept.astype(np.float32)
        )

    def rms_v(self, good: Mask) -> Floats:
        """Return each channel's broadband rms."""
        return np.sqrt(ratio(np.diag(self._products), self.n_rest * good))

    def band_envelopes_v(self, good: Mask) -> dict[str, Floats]:
        """Return the rms of each band's Hilbert envelope, which is √2 times that of the band."""
        return {
            name: np.sqrt(ratio(2 * squares, self.n_rest * good))
            for name, squares in self._band_squares.items()
        }

    def correlations(self, good: Mask) -> Floats:
        """Return the correlation of every two channels, over the samples that both have."""
        return ratio(
            self._products, np.sqrt(self._squares * self._squares.T) * np.outer(good, good)
        )
