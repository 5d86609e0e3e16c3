"""What a file may declare. Readers check these before they allocate anything."""

import math
from pathlib import Path

from bci.core.errors import UserError
from bci.core.limits import CHANNELS, DURATION, FILE_VALUES, MEMORY, RATE, TRIALS

MAX_CHANNELS, MAX_RATE_HZ = CHANNELS.maximum, RATE.maximum
_CHECK = "Check that its header is sound"


def check_channels(path: Path, n_channels: int) -> None:
    """Refuse a count of channels that is none, or past the limit."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise UserError(
            f"{path.name} declares {n_channels:,} channels, and the limit is 1 to "
            f"{MAX_CHANNELS:,}. {_CHECK}, or save fewer channels."
        )


def check_trials(path: Path, n_trials: int) -> None:
    """Refuse a count of cut trials that is past the limit."""
    if n_trials > TRIALS.maximum:
        raise UserError(
            f"{path.name} declares {n_trials:,} trials, and the limit is {TRIALS.maximum:,}. "
            "Check the order of its axes, or save fewer."
        )


def check_size(path: Path, n_channels: int, n_samples: int, rate_hz: float) -> None:
    """Refuse a signal that is empty, or past a limit."""
    check_channels(path, n_channels)
    if not (math.isfinite(rate_hz) and 0 < rate_hz <= MAX_RATE_HZ):
        raise UserError(
            f"{path.name} declares a rate of {rate_hz:g} Hz, and the limit is above 0 and up to "
            f"{MAX_RATE_HZ:,.0f} Hz. {_CHECK}."
        )
    if n_samples < 1:
        raise UserError(f"{path.name} holds no samples. Check that it was saved or copied whole.")
    if n_samples / rate_hz > DURATION.maximum:
        raise UserError(
            f"{path.name} declares {n_samples / rate_hz / 86_400:,.1f} days at {rate_hz:g} Hz, and "
            f"the limit is {DURATION.maximum // 86_400} days. {_CHECK}, or split it."
        )
    if n_samples * n_channels > FILE_VALUES.maximum:
        raise UserError(
            f"{path.name} declares {n_samples * n_channels:.2g} values, and the limit is "
            f"{FILE_VALUES.maximum:.0g}. {_CHECK}, or split it."
        )


def check_loadable(path: Path, n_bytes: int, remedy: str) -> None:
    """Refuse arrays too large to load whole, as MATLAB before 7.3 and .npz must be."""
    if n_bytes > MEMORY.maximum:
        raise UserError(
            f"{path.name} declares {n_bytes / 1e9:,.1f} GB of arrays, and the limit for a format "
            f"that is loaded whole is {MEMORY.maximum / 1e9:g} GB. {remedy}."
        )


def check_holds(path: Path, promised: int, held: int, what: str = "bytes") -> None:
    """Refuse a file that holds less than its header promises."""
    if held < promised:
        raise UserError(
            f"{path.name} is cut short: its header promises {promised:,} {what}, and it holds "
            f"{max(held, 0):,}. Copy or export it again."
        )


def check_whole_frames(path: Path, n_bytes: int, frame_bytes: int) -> int:
    """Return the number of samples, or refuse a file that ends within one."""
    if n_bytes % frame_bytes or n_bytes < 0:
        raise UserError(
            f"{path.name} is cut short or does not fit its header: it ends in the middle of a "
            "sample. Copy or export it again."
        )
    return n_bytes // frame_bytes
