"""When the samples of a Neuralynx channel were taken, from the stamp on each record of 512."""

import hashlib
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.io.formats.neuralynx_files import HEADER_BYTES, walk_records
from bci.io.reading import damaged, unsupported

_LENGTH = 512
_HEAD = [("stamp_us", "<u8"), ("channel", "<u4"), ("rate_hz", "<u4"), ("n_valid", "<u4")]
RECORD = np.dtype([*_HEAD, ("samples", "<i2", _LENGTH)])

# Old systems sample at a whole number of microseconds, up to 4 % off the rate that they state.
_MAX_ROUNDING = 0.05
_MIN_STEPS = 3
_MIN_JITTER_STEPS = 8
_MAX_JITTER_SAMPLES = 64
_MEDIAN_RECORDS = 15
_RECORDS_PER_KNOT = 64
_MAX_OUT_OF_ORDER = 8
_MAX_STAMP_US = 1 << 53


@dataclass(frozen=True, eq=False)
class Timing:
    """A file as runs of records that follow on, each full but for its last.

    Attributes:
        records, lengths, starts_us: Each run's first record, samples and time.
        gaps: The samples that are missing before each run.
        knots, knots_us: Some samples, counted with the gaps, and their times.
        period_error: The share by which `period_us` may be off, or None if it was not measured.
        n_left_out: Records that are invalid or out of order.
    """

    records: Indices
    lengths: Indices
    starts_us: Floats
    gaps: Indices
    knots: Floats
    knots_us: Floats
    period_us: float
    period_error: float | None
    n_left_out: int


def first_rate_hz(path: Path) -> float | None:
    """Return the rate that the first record states, which is cut to a whole number."""
    return float(np.fromfile(path, RECORD, 1, offset=HEADER_BYTES)["rate_hz"][0]) or None


def read_run(path: Path, record: int, start: int, stop: int) -> Indices:
    """Return samples of the run that begins at this record."""
    first, skipped = divmod(start, _LENGTH)
    with path.open("rb", buffering=0) as file:
        file.seek(HEADER_BYTES + (record + first) * RECORD.itemsize)
        content = file.read((-(-stop // _LENGTH) - first) * RECORD.itemsize)
    return np.frombuffer(content, RECORD)["samples"].ravel()[skipped : skipped + stop - start]


def read_timing(path: Path, stated_hz: float, known: dict[bytes, Timing]) -> Timing:
    """Return a file's timing. Most channels have the same, which `known` holds once."""
    names = [name for name, _ in _HEAD]
    heads = np.concatenate([each[names].astype(_HEAD) for each in walk_records(path, RECORD)])
    counts, stamps_us = heads["n_valid"].astype(np.int64), heads["stamp_us"]
    valid = (counts > 0) & (counts <= _LENGTH) & (stamps_us < _MAX_STAMP_US)
    if not counts.any():
        raise UserError(f"{path.name} holds no valid sample. Check that it was recorded.")
    if 2 * valid.sum() < np.count_nonzero(counts):
        raise damaged(path, "most of its records have an impossible time or number of samples")
    valid &= heads["channel"] == np.quantile(heads["channel"][valid], 0.5, method="lower")
    rates_hz = [stated_hz, float(heads["rate_hz"][valid][0])]
    key = hashlib.sha256(np.concatenate([stamps_us, counts, valid, rates_hz]).data).digest()
    if key not in known:
        kept = np.flatnonzero(valid)[_in_order(path, stamps_us[valid].astype(np.int64))]
        n_left_out = int(np.count_nonzero(counts)) - len(kept)
        known[key] = _timing(
            kept, stamps_us[kept].astype(float), counts[kept], rates_hz, n_left_out
        )
    return known[key]


def _in_order(path: Path, stamps_us: Indices) -> Indices:
    """Return the longest rising subsequence, which leaves out records that stray or repeat."""
    if (np.diff(stamps_us) > 0).all():
        return np.arange(len(stamps_us))
    tails: list[int] = []
    ranks = []
    for stamp in stamps_us.tolist():
        ranks.append(rank := bisect_left(tails, stamp))
        tails[rank : rank + 1] = [stamp]
    kept: list[int] = []
    for at in reversed(range(len(ranks))):
        if ranks[at] == len(tails) - 1 - len(kept):
            kept.append(at)
    edges = np.array([-1, *kept[::-1], len(ranks)])
    if np.diff(edges).max() > _MAX_OUT_OF_ORDER + 1 or 2 * len(kept) <= len(ranks):
        at = int(np.argmax(np.diff(stamps_us) <= 0))
        raise unsupported(
            path,
            f"a clock that stands still or starts again (after record {at + 1})",
            "Save each recording as a file of its own.",
        )
    return edges[1:-1]


def _timing(
    records: Indices, stamps_us: Floats, counts: Indices, rates_hz: list[float], n_left_out: int
) -> Timing:
    steps_us, before = np.diff(stamps_us), np.cumsum(counts) - counts
    period_us, measured = _rough_period_us(steps_us / counts[:-1], rates_hz)
    errors = steps_us / period_us - counts[:-1]
    errors = abs(errors[(counts[:-1] == _LENGTH) & (abs(errors) < _MAX_JITTER_SAMPLES)])
    # About four standard deviations of the jitter, in samples.
    jitter = 6 * float(np.median(errors)) if len(errors) >= _MIN_JITTER_STEPS else 0.0
    # A median keeps a gap, which lasts, and takes out jitter, which does not.
    late_us = stamps_us - stamps_us[0] - before * period_us
    padded_us = np.pad(late_us, _MEDIAN_RECORDS // 2, "edge")
    late_us = np.median(sliding_window_view(padded_us, _MEDIAN_RECORDS), axis=1)
    times_us = np.maximum.accumulate(stamps_us[0] + before * period_us + late_us)
    jumps = np.diff(late_us) / period_us
    steady = abs(jumps) <= max(0.5, jitter)
    period_error = None
    if measured and (n_steady := counts[:-1][steady].sum()):
        period_us += np.diff(late_us)[steady].sum() / n_steady
        period_error = (1 + np.sum(~steady)) * (jitter + 1 / period_us) / n_steady
    missing = np.rint(np.diff(times_us) / period_us) - counts[:-1]
    gaps = np.append(0, np.where(steady, 0, missing.clip(0))).astype(np.int64)
    opens = np.append(True, ~steady | (counts[:-1] < _LENGTH) | (np.diff(records) > 1))
    closes, places = np.roll(opens, -1), before + gaps.cumsum()
    ends_us = np.minimum(times_us + counts * period_us, np.append(times_us[1:], np.inf))
    # Each run has a knot at both ends, and more between them to follow a clock that wanders.
    chosen = np.column_stack([opens | (records % _RECORDS_PER_KNOT == 0), closes])
    return Timing(
        records[opens],
        np.add.reduceat(counts, np.flatnonzero(opens)),
        times_us[opens],
        gaps[opens],
        np.column_stack([places, places + counts])[chosen].astype(float),
        np.column_stack([times_us, ends_us])[chosen],
        float(period_us),
        period_error,
        n_left_out,
    )


def _rough_period_us(periods_us: Floats, rates_hz: list[float]) -> tuple[float, bool]:
    """Return the usual period from record to record, and whether enough records show it."""
    guesses_us = [1e6 / rate_hz for rate_hz in rates_hz if rate_hz]
    for guess_us in guesses_us:
        near_us = periods_us[abs(periods_us / guess_us - 1) < _MAX_ROUNDING]
        if len(near_us) >= max(_MIN_STEPS, len(periods_us) / 10):
            return float(np.quantile(near_us, 0.5, method="lower")), True
    if len(periods_us) >= _MIN_JITTER_STEPS:
        usual_us = float(np.median(periods_us))
        if np.mean(abs(periods_us / usual_us - 1) < _MAX_ROUNDING) > 0.5:
            return usual_us, True
    return guesses_us[0], False
