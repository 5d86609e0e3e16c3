"""Array types, and the check that every stage applies to a block."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci.core.errors import UserError

Volts = NDArray[np.float32]
"""Input-referred volts, (n_samples, n_channels), C order. NaN marks a lost sample."""

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# Values a block holds when a recording is walked: small enough to stay in the cache.
BLOCK_VALUES = 1 << 17


def as_block(block: ArrayLike, n_channels: int) -> Volts:
    """Return `block` as C-ordered float32, copying only when it is not that already."""
    volts = np.ascontiguousarray(block, dtype=np.float32)
    if volts.ndim != 2 or volts.shape[1] != n_channels:
        raise UserError(
            f"A block has shape {volts.shape}, but this stage takes (n_samples, {n_channels}). "
            "Put time on the first axis and channels on the second."
        )
    return volts


def block_length(n_channels: int) -> int:
    """Return the number of samples in a block that suits this many channels."""
    return max(64, BLOCK_VALUES // n_channels)
