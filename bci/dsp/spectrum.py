"""Welch spectra of recordings of any length."""

from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import median_low

import numpy as np
from scipy import fft

from bci.core.arrays import Floats
from bci.core.recording import Recording

# A segment with more than this share of lost samples is left out of its channel's mean.
_MAX_LOST = 0.2


@dataclass(frozen=True)
class Spectrum:
    """One-sided power density in V²/Hz, (n_frequencies, n_channels); NaN for a lost channel."""

    frequencies_hz: Floats
    power_v2_hz: Floats

    def density_v_rthz(self, band_hz: tuple[float, float]) -> Floats:
        """Return each channel's root of the mean power density over the band."""
        return np.sqrt(self._within(band_hz).mean(axis=0))

    def rms_v(self, band_hz: tuple[float, float]) -> Floats:
        """Return each channel's root-mean-square voltage over the band."""
        return np.sqrt(self._within(band_hz).sum(axis=0) * self.frequencies_hz[1])

    def _within(self, band_hz: tuple[float, float]) -> Floats:
        inside = (self.frequencies_hz >= band_hz[0]) & (self.frequencies_hz <= band_hz[1])
        if not inside.any():
            inside[np.argmin(abs(self.frequencies_hz - sum(band_hz) / 2))] = True
        return self.power_v2_hz[inside]


def welch_spectrum(
    recording: Recording, segment_s: float = 1.0, max_segments: int | None = None
) -> Spectrum:
    """Average half-overlapping Hann segments, each without its mean, as scipy's `welch` does.

    With `max_segments`, no more than that many are taken, evenly spread. No segment crosses the
    edge of an epoch, so short epochs give a coarser spectrum.
    """
    lengths = [stop - start for start, stop, _ in recording.epochs] or [recording.n_samples]
    hop = max(1, min(round(segment_s * recording.rate_hz), median_low(lengths)) // 2)
    n_segments = max(1, sum(max(0, length // hop - 1) for length in lengths))
    every = 1 if max_segments is None else -(-n_segments // max_segments)
    window = (0.5 + 0.5 * np.cos(np.linspace(-np.pi, np.pi, 2 * hop + 1)[:-1, None])).astype(
        np.float32
    )
    total = np.zeros((hop + 1, recording.n_channels))
    counts = np.zeros(recording.n_channels)
    pairs = (pair for part in recording.segments() for pair in pairwise(part.blocks(hop)))
    for halves in islice((pair for pair in pairs if len(pair[1]) == hop), 0, None, every):
        segment = np.concatenate(halves)
        kept = 1 - np.isnan(segment).mean(axis=0) if recording.allow_lost else 1.0
        if np.all(kept == 1):
            segment -= segment[0]
        else:  # Hold through each gap and go on from there, since a step would reach every band.
            steps = np.nan_to_num(np.diff(segment, axis=0, prepend=segment[:1]))
            segment = steps.cumsum(axis=0, dtype=np.float64).astype(np.float32)
        segment -= segment.mean(axis=0)
        bins = fft.rfft(segment * window, axis=0)
        usable = kept >= 1 - _MAX_LOST
        total += np.abs(bins).astype(np.float64) ** 2 * (usable / np.maximum(kept, 0.5))
        counts += usable
    total[1:-1] *= 2
    scale = recording.rate_hz * float(np.sum(window**2)) * np.where(counts > 0, counts, np.nan)
    return Spectrum(fft.rfftfreq(2 * hop, 1 / recording.rate_hz), total / scale)
