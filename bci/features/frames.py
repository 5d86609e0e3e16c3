"""Back-to-back frames over a stream of samples, at steps that need not be whole samples."""

import math

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_number
from bci.dsp.jit import inline_kernel, loop_kernel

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


@loop_kernel
def _mean_products(
    a: Floats,
    b: Floats,
    sums: Floats,
    n_samples: int,
    n_frames: int,
    frame_samples: float,
    stride: int,
    out: Floats,
) -> int:
    """Add samples after `n_samples` that completed `n_frames`. Return how many more complete."""
    n_done, start = 0, frame_end(n_frames - 1, frame_samples) // stride
    for sample in range(len(a)):
        left, right = a[sample], b[sample]
        for channel in range(len(sums)):
            sums[channel] += left[channel] * right[channel]
        end = frame_end(n_frames + n_done, frame_samples) // stride
        if n_samples + sample + 1 == end:
            length = np.float32(end - start)
            for channel in range(len(sums)):
                out[n_done, channel] = sums[channel] / length
                sums[channel] = 0
            n_done, start = n_done + 1, end
    return n_done


class FrameMeans:
    """The mean, over each frame, of the product of two signals decimated by `stride`."""

    def __init__(self, rate_hz: float, step_s: float, n_columns: int, stride: int = 1) -> None:
        self._frame_samples = samples_per_frame(rate_hz, step_s, stride)
        self._stride = stride
        self._sums = np.zeros(n_columns, np.float32)
        self._done = 0, 0  # Samples and frames.

    def process(self, a: Floats, b: Floats) -> Floats:
        """Take two C-ordered float32 blocks of one shape; return the frames they complete."""
        # Room for the most that can end here: counting in Python would delay a live decision.
        n_most = int(len(a) * self._stride / self._frame_samples) + 2
        frames, done = np.empty((n_most, len(self._sums)), np.float32), self._done
        count = _mean_products(a, b, self._sums, *done, self._frame_samples, self._stride, frames)
        self._done = done[0] + len(a), done[1] + count
        return frames[:count]


def decibels(power_v2: Floats) -> Floats:
    """Return power in dB over 1 µV², with a floor so that silence stays finite."""
    level = np.maximum(power_v2, np.float32(1e-24))
    level *= np.float32(1e12)
    np.log(level, out=level)
    level *= np.float32(10 / np.log(10))
    return level
