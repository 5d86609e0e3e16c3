"""BCI2000's `.dat`: a text header, then each sample followed by its state vector.

It is parsed here because neo 0.14 misreads it: a gain of 0.0298 becomes 0, offsets are added in
the wrong unit, and a state that ends on a byte's edge loses that byte.
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.source import Bank, Break, Channel, Source, distinct_names
from bci.core.text import listing
from bci.io import limits
from bci.io.formats.bci2000_header import Header, State, read_header
from bci.io.formats.records import mapped_records
from bci.io.reading import Options, damaged
from bci.io.units import volts_per

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*)")
_HERTZ = {"": 1, "hz": 1, "khz": 1e3}
# The loggers' states that measure something. All others hold codes.
_MEASUREMENT = re.compile(r"glove|pos[xyz]?$|force|accel|gaze|pupil|eyedist|envelope", re.I)
_MIN_GAP_S = 0.02
_BEFORE_S, _AFTER_S, _MIN_SIDE_S = 2.0, 10.0, 1.0
_MAX_PACE_ERROR = 0.02


def open_file(path: Path, options: Options) -> Source:
    """Open the signal, with each state, such as `StimulusCode`, as a further channel."""
    header, place = read_header(path), path.absolute()
    (n_channels,), states = header.frame["signal"].shape, header.states
    n_samples, n_spare = divmod(path.stat().st_size - header.n_bytes, header.frame.itemsize)
    if n_spare and not header.ends_in_newline:
        raise damaged(path, "its header does not end where HeaderLen says, as after a text editor")
    rate, unit = _quantity(next(iter(header.entries("SamplingRate")), ""))
    rate_hz = rate * _HERTZ.get(unit.lower(), math.nan)
    rate_hz = options.require_rate(path) if math.isnan(rate_hz) else rate_hz
    limits.check_size(path, n_channels, n_samples, rate_hz)
    source = Source(path, "BCI2000", [])
    if n_spare:
        source.notes.append(
            f"{path.name} ends within a sample, as after a crash or a broken copy. It was read to "
            f"its last whole sample, at {n_samples / rate_hz:g} s."
        )

    def frames(first: int, last: int) -> Iterator[np.ndarray]:
        return mapped_records(place, header.n_bytes, header.frame, first, last)

    def read_signal(first: int, last: int, columns: Sequence[int]) -> Floats:
        counts = [np.take(each["signal"], columns, axis=1) for each in frames(first, last)]
        with np.errstate(invalid="ignore"):  # float32 may hold a signalling NaN.
            return np.concatenate(counts) - offsets[list(columns)]

    def read_states(first: int, last: int, columns: Sequence[int]) -> Floats:
        windows = (each["states"] for each in frames(first, last))
        return np.vstack([np.array([_state(w, states[i]) for i in columns]).T for w in windows])

    signal = Bank(rate_hz, n_samples, n_channels, read_signal)
    codes = Bank(rate_hz, n_samples, max(len(states), 1), read_states)
    titles = _padded(header.entries("ChannelNames"), n_channels)
    names = distinct_names([*titles, *(state.name for state in states)])
    source.channels = [Channel(names[i], signal, i) for i in range(n_channels)]
    offsets = _calibrate(source, header)
    source.channels += [
        Channel(name, codes, i, kind="misc" if _MEASUREMENT.search(name) else "stim")
        for i, name in enumerate(names[n_channels:])
    ]
    clock = next((each for each in states if each.name == "SourceTime" and each.n_bits >= 16), None)
    size, _ = _quantity(next(iter(header.entries("SampleBlockSize")), ""))
    if clock and 1 <= size < n_samples and size.is_integer():
        stamps_ms, start = [], 0
        for each in frames(0, n_samples):
            stamps_ms.append(_state(each["states"][-start % int(size) :: int(size)], clock))
            start += len(each)
        source.breaks = _dropped_blocks(np.concatenate(stamps_ms), size / rate_hz)
        if source.breaks:
            source.notes.append("SourceTime jumps ahead and stays so, which shows dropped blocks.")
    return source


def _quantity(text: str) -> tuple[float, str]:
    """Return a number and its unit, or NaN for `auto` and anything else."""
    found = _QUANTITY.fullmatch(text)
    return (float(found[1]), found[2]) if found and abs(float(found[1])) < 1e30 else (math.nan, "")


def _padded(entries: list[str], count: int) -> list[str]:
    return entries[:count] + [""] * (count - len(entries))


def _calibrate(source: Source, header: Header) -> Floats:
    """Give the channels their gains, which are in µV unless stated. Return offsets in counts."""
    channels, offsets, unread = source.channels, [], []
    gains = _padded(header.entries("SourceChGain"), len(channels))
    texts = _padded(header.entries("SourceChOffset"), len(channels))
    for channel, (gain, unit), text in zip(channels, map(_quantity, gains), texts, strict=True):
        if (unit_v := volts_per(unit or "uV")) and not math.isnan(gain):
            channel.unit_v, channel.volts, channel.bad = unit_v, (gain or 1) * unit_v, not gain
        offset, unit = _quantity(text)
        if channel.volts and (offset_v := volts_per(unit)):
            offset *= offset_v / channel.volts
        if math.isnan(offset) and text not in ("", "auto"):
            unread.append(channel.name)
        offsets.append(0.0 if math.isnan(offset) else offset)
    if unread:
        source.notes.append(f"SourceChOffset is no number, and was taken as 0: {listing(unread)}.")
    return np.array(offsets)


def _state(vectors: np.ndarray, state: State) -> Floats:
    first, shift = divmod(state.first_bit, 8)
    values = vectors[:, first].astype(np.uint64) >> np.uint64(shift)
    for byte in range(1, (shift + state.n_bits + 7) // 8):
        values |= vectors[:, first + byte].astype(np.uint64) << np.uint64(8 * byte - shift)
    return (values & np.uint64(2**state.n_bits - 1)).astype(np.float64)


def _dropped_blocks(stamps_ms: Floats, block_s: float) -> list[Break]:
    """Find the gaps, from the computer's 16-bit clock at each block's arrival.

    A block can be late but never early, and those behind a late one catch up. So a gap is where
    even the promptest of the following blocks is later than the promptest before.
    """
    steps_s = ((np.diff(stamps_ms) + 2**15) % 2**16 - 2**15) / 1e3
    before, after, side = (math.ceil(s / block_s) for s in (_BEFORE_S, _AFTER_S, _MIN_SIDE_S))
    side = max(side, 4)
    if len(steps_s) < 3 * side:
        return []
    times_s = np.concatenate([[0], np.cumsum(steps_s)])
    pace_s = np.median(times_s[side:] - times_s[:-side]) / side
    if abs(pace_s / block_s - 1) > _MAX_PACE_ERROR:  # A playback or simulation at another speed.
        return []
    late_s, breaks, resumed = times_s - pace_s * np.arange(len(times_s)), [], 0
    min_gap_s = max(0.75 * block_s, _MIN_GAP_S)
    for at in (np.flatnonzero(steps_s - pace_s > min_gap_s) + 1).tolist():
        if not side <= at <= len(late_s) - side:
            continue
        prompt_s = late_s[max(at - max(before, side), resumed) : at].min()
        if (gap_s := late_s[at : at + max(after, side)].min() - prompt_s) <= min_gap_s:
            continue
        # A backlog that is still being worked off is no loss.
        later_s = late_s[at + side // 2 : at + max(after, side)]
        half = len(later_s) // 2
        if later_s[:half].min() - later_s[half:].min() < min_gap_s:
            breaks.append(Break(at * block_s, round(gap_s / block_s) * block_s))
            resumed = at
    return breaks
