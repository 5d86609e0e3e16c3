"""Ripple detection by two thresholds on the envelope (Londoño-Ramírez et al., 2023)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bci.core.arrays import Floats, Indices, Mask, Volts
from bci.core.errors import require_choice, require_number, require_range
from bci.core.recording import Recording
from bci.maps.settings import require_passband
from bci.maps.stretches import (
    Span,
    Stretch,
    butterworth,
    envelope,
    ratio,
    stretches,
    zero_phase,
)

RULES = {"robust": (2.0, 5.0), "paper": (1.0, 2.5)}  # Edge and peak, in deviations.

_MAX_LOST = 0.25  # Of a ripple's samples.
_MIN_BACKGROUND_S = 1.0
# The flanks of the band, as factors on its lower and upper edge.
_BELOW, _ABOVE = (0.55, 0.8), (1.1, 1.4)
_MIN_PROMINENCE = 3.0
_PAD_S = 0.02
_GROUP = 32  # Channels whose envelopes are held at once.


@dataclass(frozen=True, kw_only=True)
class RippleDetector:
    """A ripple is a span whose envelope stays over one threshold and peaks over another.

    Args:
        rule: `paper` counts in deviations of the whole filtered trace, at 1 and 2.5, and so finds
            several events a second in any noise. `robust` counts in deviations of the background,
            taken from the median, at 2 and 5, and wants a spectral peak, which a step or a spike
            does not have.
        band_hz: The band of the third-order Butterworth filter.
        edge_sd: The threshold for a ripple's ends; by default, the rule's.
        peak_sd: The threshold for its peak; by default, the rule's.
        merge_s: Ripples closer than this are one.
        duration_s: Shorter and longer ones are dropped.
    """

    rule: str = "robust"
    band_hz: Span = (100.0, 200.0)
    edge_sd: float | None = None
    peak_sd: float | None = None
    merge_s: float = 0.03
    duration_s: Span = (0.02, 0.4)

    def __post_init__(self) -> None:
        require_choice("ripples.rule", self.rule, RULES)
        object.__setattr__(self, "band_hz", require_passband("ripples.band_hz", self.band_hz))
        object.__setattr__(self, "duration_s", require_range("ripples.duration_s", self.duration_s))
        require_number("ripples.duration_s", self.duration_s[1], above=0, maximum=5)
        require_number("ripples.merge_s", self.merge_s, minimum=0, maximum=1)
        edge_sd, peak_sd = self.thresholds_sd
        require_number(
            "ripples.peak_sd", peak_sd, minimum=require_number("ripples.edge_sd", edge_sd, above=0)
        )

    @property
    def thresholds_sd(self) -> tuple[float, float]:
        """The edge and the peak threshold in use."""
        edge_sd, peak_sd = RULES[self.rule]
        return (
            edge_sd if self.edge_sd is None else self.edge_sd,
            peak_sd if self.peak_sd is None else self.peak_sd,
        )


class Ripples(NamedTuple):
    """One entry a ripple, in order of time; `searched_s` and `background_v` have one a channel."""

    channel: Indices
    onset_s: Floats
    duration_s: Floats
    frequency_hz: Floats
    peak_v: Floats
    searched_s: Floats
    background_v: Floats

    def counts(self) -> Indices:
        """Return each channel's number of ripples."""
        return np.bincount(self.channel, minlength=len(self.searched_s))

    def per_s(self) -> Floats:
        """Return each channel's ripples a second; NaN where it was not searched."""
        return ratio(self.counts().astype(float), self.searched_s)

    def spans_s(self, channel: int) -> Floats:
        """Return a (start, end) row for each ripple of one channel."""
        spans_s = np.column_stack([self.onset_s, self.onset_s + self.duration_s])
        return spans_s[self.channel == channel]


def find_ripples(
    recording: Recording, detector: RippleDetector, spans_s: Sequence[Span], good: Mask
) -> Ripples:
    """Search the good channels within the spans, in two passes."""
    rate_hz = recording.rate_hz
    sos = butterworth(3, detector.band_hz, rate_hz)

    def walk() -> Iterator[tuple[Stretch, Volts, Mask]]:
        margin_s = 0.2 + detector.duration_s[1] + detector.merge_s
        for stretch in stretches(recording, margin_s, spans_s):
            yield stretch, zero_phase(sos, stretch.volts), stretch.within(spans_s, rate_hz)

    counts, squares, medians = np.array(
        [_levels(passed, each.valid, each.own(inside)) for each, passed, inside in walk()]
    ).transpose(1, 0, 2)
    n_searched = counts.sum(axis=0)
    n_searched *= good & (n_searched >= _MIN_BACKGROUND_S * rate_hz)
    background_v = np.full(len(good), np.nan)
    for channel in np.flatnonzero(n_searched):
        background_v[channel] = np.quantile(
            medians[:, channel], 0.5, weights=counts[:, channel], method="inverted_cdf"
        ) / special.ndtri(0.75)
    whole_v = np.sqrt(ratio(squares.sum(axis=0), n_searched))
    deviation_v = background_v if detector.rule == "robust" else whole_v

    found: list[Floats] = []
    searched = np.flatnonzero(n_searched)
    for stretch, passed, inside in walk():
        for start in range(0, len(searched), _GROUP):
            channels = searched[start : start + _GROUP]
            envelopes = envelope(np.ascontiguousarray(passed.T[channels])) * inside
            for channel, heights in zip(channels, envelopes, strict=True):
                rows = _in_channel(
                    stretch, channel, heights, deviation_v[channel], detector, rate_hz
                )
                if len(rows):
                    found.append(rows)
    table = np.concatenate([np.empty((0, 5)), *found])
    channel, *columns = table[np.argsort(table[:, 1], kind="stable")].T
    return Ripples._make([channel.astype(int), *columns, n_searched / rate_hz, background_v])


def _levels(passed: Volts, valid: Mask, rows: Mask) -> Floats:
    """Return each channel's count, sum of squares and median magnitude over its valid rows."""
    sizes, kept = abs(passed[rows]), valid[rows]
    counts = kept.sum(axis=0)
    if not len(sizes):
        return np.zeros((3, len(counts)))
    squares = np.einsum("tc,tc->c", sizes, sizes * kept)
    ordered = np.sort(np.ascontiguousarray(np.where(kept, sizes, np.inf).T))
    medians = np.where(counts > 0, ordered[np.arange(len(counts)), counts // 2], 0)
    return np.array([counts, squares, medians])


def threshold_spans(
    heights: Floats, edge: float, peak: float, n_merge: float
) -> tuple[Indices, Indices]:
    """Return the first rows and the stops of the runs over `edge` that pass `peak`, merged."""
    changes = np.flatnonzero(np.diff(heights > edge, prepend=False, append=False))
    firsts, stops = changes[::2], changes[1::2]
    if len(firsts):
        high = np.maximum.reduceat(heights, firsts) > peak
        firsts, stops = firsts[high], stops[high]
    apart = np.flatnonzero(firsts[1:] - stops[:-1] >= n_merge)
    return np.append(firsts[:1], firsts[apart + 1]), np.append(stops[apart], stops[-1:])


def _in_channel(
    stretch: Stretch,
    channel: int,
    heights: Floats,
    deviation_v: float,
    detector: RippleDetector,
    rate_hz: float,
) -> Floats:
    """Return a row of channel, onset, duration, frequency and peak for each ripple."""
    edge_v, peak_v = (deviation_v * each for each in detector.thresholds_sd)
    if heights.max() <= peak_v:
        return np.empty((0, 5))
    valid, (shortest_s, longest_s) = stretch.valid[:, channel], detector.duration_s
    spans = threshold_spans(heights * valid, edge_v, peak_v, detector.merge_s * rate_hz)
    rows = []
    for first, stop in zip(*spans, strict=True):
        top, duration_s = first + heights[first:stop].argmax(), (stop - first) / rate_hz
        if (
            stretch.core.start <= top < stretch.core.stop
            and shortest_s <= duration_s <= longest_s
            and valid[first:stop].mean() >= 1 - _MAX_LOST
        ):
            n_pad = round(_PAD_S * rate_hz)
            around = stretch.volts[max(first - n_pad, 0) : stop + n_pad, channel]
            frequency_hz, prominence = _spectral_peak(around, detector.band_hz, rate_hz)
            if detector.rule == "paper" or prominence >= _MIN_PROMINENCE:
                onset_s = (stretch.start + first) / rate_hz
                rows.append((channel, onset_s, duration_s, frequency_hz, heights[top]))
    return np.reshape(rows, (-1, 5))


def _spectral_peak(volts: Floats, band_hz: Span, rate_hz: float) -> tuple[float, float]:
    """Return the band's strongest frequency, and its power over that of the stronger flank.

    The spectrum is of the first difference, in which a step is flat and cortex nearly so.
    """
    slopes = np.diff(volts).astype(float)
    n_padded = fft.next_fast_len(max(len(slopes), round(rate_hz)), real=True)
    power = abs(fft.rfft((slopes - slopes.mean()) * np.hanning(len(slopes)), n_padded)) ** 2

    def bins(low_hz: float, high_hz: float) -> slice:
        return slice(round(low_hz / rate_hz * n_padded), round(high_hz / rate_hz * n_padded) + 1)

    band = bins(*band_hz)
    top = band.start + power[band].argmax()
    below = power[bins(*np.multiply(_BELOW, band_hz[0]))].mean()
    above = power[bins(*np.multiply(_ABOVE, band_hz[1]))].mean()
    return top * rate_hz / n_padded, power[top] / max(below, above, 1e-40)
