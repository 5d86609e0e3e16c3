"""Back-to-back frames over a stream of samples, at steps that need not be whole samples."""

import math

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_number
from bci.dsp.jit import inline_kernel, kernel

# A frame with a smaller share of its samples present counts as lost.
MIN_VALID_SHARE = 0.5


def samples_per_frame(rate_hz: float, step_s: float, stride: int = 1) -> float:
    """Return a frame's length in input samples, refusing one that could hold none."""
    n_samples = require_number("step_s", step_s, above=0) * rate_hz
    if n_samples < stride * (1 - 1e-9):
        raise UserError(
            f"step_s is {step_s:g} s, shorter than one sample of the filtered signal. "
            f"Give at least {stride / rate_hz:.3g} s."
        )
    return max(n_samples, float(stride))


@inline_kernel
def frame_end(frame: int, frame_samples: float) -> int:
    """Return the index of the first input sample after a frame."""
    return math.floor((frame + 1) * frame_samples + 0.5)


@inline_kernel
def count_frames(n_samples: int, frame_samples: float) -> int:
    """Return how many frames this many input samples complete."""
    count = int(n_samples / frame_samples) + 1
    while frame_end(count - 1, frame_samples) > n_samples:
        count -= 1
    return count


@kernel
def _mean_products(
    a: Floats, b: Floats, sums: Floats, clock: NDArray[np.int64], frame_samples: float, stride: int
) -> Floats:
    n_complete = count_frames((clock[0] + len(a) + 1) * stride - 1, frame_samples)
    frames = np.empty((n_complete - clock[1], len(sums)), np.float32)
    n_done = 0
    for sample in range(len(a)):
        left, right = a[sample], b[sample]
        for channel in range(len(sums)):
            sums[channel] += left[channel] * right[channel]
        clock[0] += 1
        end = frame_end(clock[1], frame_samples) // stride
        if clock[0] == end:
            length = np.float32(end - frame_end(clock[1] - 1, frame_samples) // stride)
            for channel in range(len(sums)):
                frames[n_done, channel] = sums[channel] / length
                sums[channel] = 0
            n_done += 1
            clock[1] += 1
    return frames


class FrameMeans:
    """The mean, over each frame, of the product of two signals decimated by `stride`."""

    def __init__(self, rate_hz: float, step_s: float, n_columns: int, stride: int = 1) -> None:
        self._frame_samples = samples_per_frame(rate_hz, step_s, stride)
        self._stride = stride
        self._sums = np.zeros(n_columns, np.float32)
        self._clock = np.zeros(2, np.int64)

    def process(self, a: Floats, b: Floats) -> Floats:
        """Take two C-ordered float32 blocks of one shape; return the frames they complete."""
        return _mean_products(a, b, self._sums, self._clock, self._frame_samples, self._stride)


def decibels(power_v2: Floats) -> Floats:
    """Return power in dB over 1 µV², with a floor so that silence stays finite."""
    level = np.maximum(power_v2, np.float32(1e-24))
    level *= np.float32(1e12)
    np.log(level, out=level)
    level *= np.float32(10 / np.log(10))
    return level
