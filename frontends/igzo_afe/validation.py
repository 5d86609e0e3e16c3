"""Compare a recording with its playback through a front end, as van Oosterhout et al. (2024) do."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_band, require_number
from bci.core.recording import Recording


class ErrorSpectrum(NamedTuple):
    """Equation 9 in dB: for each channel, and its smoothed mean and deviation over channels."""

    frequencies_hz: Floats
    error_db: Floats
    mean_db: Floats
    deviation_db: Floats


def align_to_original(
    original: Recording, seen: Recording, *, most_lag_s: float = 0.5
) -> tuple[Recording, Floats]:
    """Shift each channel of `seen` by the whole samples that maximise its cross-correlation.

    Returns the shifted recording, with the original's events, and how late each channel was in
    seconds. What a shift leaves empty holds the nearest sample. Both are read into memory.
    """
    _require_pair(original, seen)
    reach = max(1, round(require_number("most_lag_s", most_lag_s, above=0) * seen.rate_hz))
    if 4 * reach > seen.n_samples:
        raise UserError(
            f"most_lag_s is {most_lag_s:g}, over a quarter of these recordings' "
            f"{seen.duration_s:g} s. Give a shorter one."
        )
    given, volts = _whole(original.volts), _whole(seen.volts)
    shifted, lags = np.empty_like(volts), np.zeros(seen.n_channels, int)
    for channel, name in enumerate(seen.channel_names):
        lags[channel] = lag = _best_lag(given[:, channel], volts[:, channel], reach)
        if abs(lag) == reach:
            raise UserError(
                f"Channel {name} matches best at the end of the ±{most_lag_s:g} s searched. Raise "
                "most_lag_s, or check that both recordings hold the same channels."
            )
        shifted[:, channel] = volts[:, channel].take(np.arange(len(volts)) + lag, mode="clip")
    return original.with_blocks(lambda: iter([shifted])), lags / seen.rate_hz


def error_spectrum(
    original: Recording,
    seen: Recording,
    *,
    batch_s: float = 14.4,
    match_hz: tuple[float, float] = (20.0, 30.0),
    smoothing_hz: float = 5.12,
) -> ErrorSpectrum:
    """Return 20 log10(|V_seen - V_original| / V_original). The defaults are the paper's.

    Each V is the mean magnitude of Blackman-windowed batches, so the error holds droop as well as
    noise, and no phase. Each channel of `seen` is first scaled to the original's power over
    `match_hz`.
    """
    _require_pair(original, seen)
    low_hz, high_hz = require_band("match_hz", match_hz, seen.rate_hz)
    require_number("batch_s", batch_s, minimum=2 / (high_hz - low_hz), maximum=seen.duration_s)
    require_number("smoothing_hz", smoothing_hz, minimum=0)
    n_batch = round(batch_s * seen.rate_hz)
    hz = fft.rfftfreq(n_batch, 1 / seen.rate_hz)[1:]
    given, got = _magnitudes(original, n_batch), _magnitudes(seen, n_batch)
    matched = (hz >= low_hz) & (hz <= high_hz)
    got *= np.linalg.norm(given[matched], axis=0) / np.linalg.norm(got[matched], axis=0)
    # The floor is float32's own rounding, and keeps a perfect match finite.
    error_db = 20 * np.log10(np.maximum(abs(got - given) / given, 1e-7))
    width = max(1, round(smoothing_hz / hz[0]))
    mean_db, deviation_db = (
        ndimage.uniform_filter1d(each, width) for each in (error_db.mean(1), error_db.std(1))
    )
    return ErrorSpectrum(hz, error_db, mean_db, deviation_db)


def _best_lag(given: Floats, got: Floats, reach: int) -> int:
    """Slide the middle of `given` along `got`, so that every lag is judged on as many samples."""
    middle = given[reach:-reach].astype(np.float64)
    got = got - got.mean(dtype=np.float64)
    if np.ptp(middle) == 0 or np.ptp(got) == 0:
        return 0
    sums, squares = (np.append(0, np.cumsum(each)) for each in (got, got**2))
    n = len(middle)
    spread = squares[n:] - squares[:-n] - (sums[n:] - sums[:-n]) ** 2 / n
    products = signal.correlate(got, middle - middle.mean(), "valid", method="fft")
    # An inverting amplifier matches as well as any other.
    return int(np.argmax(products**2 / np.maximum(spread, 1e-12 * squares[-1]))) - reach


def _magnitudes(recording: Recording, n_batch: int) -> Floats:
    window = signal.get_window("blackman", n_batch)[:, None]
    total = np.zeros((n_batch // 2, recording.n_channels))
    for batch in recording.blocks(n_batch):
        if len(batch) == n_batch:
            centred = _whole(batch) - batch.mean(axis=0, dtype=np.float64)
            total += abs(fft.rfft(centred * window, axis=0)[1:])
    if not total.all():
        name = recording.channel_names[int(np.argmin(total.min(axis=0)))]
        raise UserError(f"Channel {name} is flat, so it has no relative error. Leave it out.")
    return total


def _whole(volts: Floats) -> Floats:
    if np.isnan(volts).any():
        raise UserError("A recording to compare has lost samples. Compare a stretch without any.")
    return volts


def _require_pair(original: Recording, seen: Recording) -> None:
    shapes = [
        f"{each.n_samples} samples × {each.n_channels} channels at {each.rate_hz:.10g} Hz"
        for each in (original, seen)
    ]
    if shapes[0] != shapes[1]:
        raise UserError(
            f"The original has {shapes[0]}, and its playback {shapes[1]}. Resample and crop them "
            "to match."
        )
