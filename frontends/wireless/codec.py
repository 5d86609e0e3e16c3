"""Multichannel baseline extraction, packed bit by bit.

A sample of N unsigned M-bit codes is sent as their rounded mean in M bits, then each code's
difference from it in m bits (equations 1 and 2 of the paper). The paper has no rule for a
difference that does not fit. Here the most negative m-bit word is an escape, and the code itself
follows it. Words are packed highest bit first, and zeros fill the last byte.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError, require_count
from bci.dsp.jit import inline_kernel, kernel, loop_kernel

PLAIN = 0
"""The width that stands for no compression: every code in full, and no baseline."""

MIN_WIDTH = 2
MAX_BITS = 16


@inline_kernel
def _baseline(total: int, n_channels: int) -> int:
    return (total + n_channels // 2) // n_channels


@inline_kernel
def _put(data: NDArray[np.uint8], at: int, word: int, n_bits: int) -> int:
    for bit in range(n_bits - 1, -1, -1):
        data[at >> 3] |= ((word >> bit) & 1) << (7 - (at & 7))
        at += 1
    return at


@inline_kernel
def _take(data: NDArray[np.uint8], at: int, n_bits: int) -> int:
    """Return a word; past the end, the data reads as zeros."""
    word = 0
    for bit in range(at, at + n_bits):
        byte = np.int64(data[bit >> 3]) if bit >> 3 < len(data) else np.int64(0)
        word = (word << 1) | int((byte >> (7 - (bit & 7))) & 1)
    return word


@kernel
def _pack(codes: Indices, code_bits: int, width: int, data: NDArray[np.uint8]) -> int:
    at, escape = 0, (1 << width) >> 1
    for row in codes:
        if width == PLAIN:
            for code in row:
                at = _put(data, at, code, code_bits)
            continue
        baseline = _baseline(row.sum(), len(row))
        at = _put(data, at, baseline, code_bits)
        for code in row:
            if abs(code - baseline) < escape:
                at = _put(data, at, code - baseline, width)
            else:
                at = _put(data, _put(data, at, escape, width), code, code_bits)
    return at


@kernel
def _unpack(data: NDArray[np.uint8], code_bits: int, width: int, codes: Indices) -> bool:
    at, escape, in_range = 0, (1 << width) >> 1, True
    for row in codes:
        baseline = 0
        if width != PLAIN:
            baseline, at = _take(data, at, code_bits), at + code_bits
        for channel in range(len(row)):
            word, at = _take(data, at, width), at + width
            if word == escape:  # Always so when plain, where both are zero.
                row[channel], at = _take(data, at, code_bits), at + code_bits
            else:
                row[channel] = baseline + (word ^ escape) - escape
                in_range &= 0 <= row[channel] < 1 << code_bits
    return in_range and (at + 7) // 8 == len(data)


def _is_width(width: int, code_bits: int) -> bool:
    return width == PLAIN or MIN_WIDTH <= width < code_bits


def encode(codes: ArrayLike, code_bits: int, width: int) -> bytes:
    """Pack (n_samples, n_channels) unsigned codes, with differences of `width` bits."""
    given = np.asarray(codes)
    require_count("code_bits", code_bits, maximum=MAX_BITS)
    if not _is_width(width, code_bits):
        raise UserError(f"width is {width}. Give {PLAIN}, or {MIN_WIDTH} to {code_bits - 1}.")
    shaped = given.ndim == 2 and given.shape[1] and given.dtype.kind in "iu"
    if not shaped or given.min(initial=0) < 0 or int(given.max(initial=0)) >> code_bits:
        raise UserError(
            f"The codes do not fit. Give (n_samples, n_channels) whole numbers from 0 to "
            f"{2**code_bits - 1}."
        )
    data = np.zeros(6 * given.size, np.uint8)  # Baseline, escape and code: at most 2 bytes each.
    n_bits = _pack(np.ascontiguousarray(given, np.int64), code_bits, width, data)
    return data[: (n_bits + 7) // 8].tobytes()


def decode(data: bytes, shape: tuple[int, int], code_bits: int, width: int) -> Indices | None:
    """Return the codes that `encode` packed, or None if the bytes cannot be such a block."""
    if not _is_width(width, code_bits):
        return None
    codes = np.empty(shape, np.int64)
    return codes if _unpack(np.frombuffer(data, np.uint8), code_bits, width, codes) else None


def plan_frames(
    levels: Floats,
    spans: Indices,
    n_sites: int,
    code_bits: int,
    widths: Indices,
    frame_samples: int,
) -> Indices:
    """Choose each frame's width and count what it takes, without packing it.

    Args:
        levels: (n_rows, n_channels) codes about mid-scale. Each `n_sites` columns are one device.
        spans: Each frame's first row and the row past its last.
        n_sites: Sites of a device; the last may have fewer.
        code_bits: Bits of a code.
        widths: The widths to try. A frame that none of them shortens is plain.
        frame_samples: Samples in a frame. Where a span has fewer rows, its escapes are scaled up.

    Returns:
        (3, n_frames, n_devices): the width, the bits and the escapes.
    """
    plan = np.zeros((3, len(spans), -(-levels.shape[1] // n_sites)), np.int64)
    longest = (spans[:, 1] - spans[:, 0]).max()
    scratch = (np.empty(longest * n, np.int32) for n in (levels.shape[1], n_sites))
    layout = levels.shape[1], n_sites, code_bits, frame_samples
    _plan_frames(levels.ravel(), spans, layout, widths, plan, *scratch)
    return plan


@loop_kernel
def _plan_frames(
    flat: Floats,
    spans: Indices,
    layout: tuple[int, int, int, int],
    widths: Indices,
    plan: Indices,
    codes: Indices,
    sizes: Indices,
) -> None:
    n_channels, n_sites, code_bits, frame_samples = layout
    n_devices, mid_scale = plan.shape[2], np.int32(1 << (code_bits - 1))
    for frame in range(len(spans)):
        n_rows = spans[frame, 1] - spans[frame, 0] if len(widths) else 0
        first = np.uint64(spans[frame, 0] * n_channels)
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        for i in range(np.uint64(n_rows * n_channels)):
            codes[i] = np.int32(np.rint(flat[first + i])) + mid_scale
        for device in range(n_devices):
            n = min(n_sites, n_channels - device * n_sites)
            for row in range(n_rows):
                at, to = np.uint64(row * n_channels + device * n_sites), np.uint64(row * n)
                total = 0
                for i in range(np.uint64(n)):
                    total += codes[at + i]
                baseline = np.int32(_baseline(total, n))
                for i in range(np.uint64(n)):
                    sizes[to + i] = abs(np.int32(codes[at + i] - baseline))
            plan[1, frame, device] = frame_samples * n * code_bits
            for width in widths:
                escape, n_over = np.int32(1 << (width - 1)), np.int32(0)
                for i in range(np.uint64(n_rows * n)):
                    n_over += np.int32(sizes[i] >= escape)
                n_escapes = int(n_over * frame_samples / n_rows + 0.5)
                n_bits = frame_samples * (code_bits + n * width) + n_escapes * code_bits
                if n_bits < plan[1, frame, device]:
                    plan[0, frame, device], plan[1, frame, device] = width, n_bits
                    plan[2, frame, device] = n_escapes
