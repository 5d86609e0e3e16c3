"""Streaming band power beside scipy and ezmsg-sigproc, all in float32 on one core."""

from collections.abc import Callable, Iterator

import numpy as np
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from harness import Row, best_times_s, show, speedup
from scipy import signal

from bci import BandPower

Step = Callable[[np.ndarray], object]


def scipy_step(rate_hz: float, n_channels: int) -> Step:
    sos = signal.butter(4, (70, 125), "bandpass", fs=rate_hz, output="sos").astype(np.float32)
    state = np.zeros((len(sos), 2, n_channels), np.float32)

    def step(block: np.ndarray) -> np.ndarray:
        nonlocal state
        filtered, state = signal.sosfilt(sos, block, axis=0, zi=state)
        return np.square(filtered, out=filtered)

    return step


def ezmsg_step(rate_hz: float) -> Step:
    band = ButterworthFilterTransformer(order=4, cuton=70, cutoff=125, coef_type="sos")
    axes = {"time": AxisArray.TimeAxis(fs=rate_hz)}
    return lambda block: (
        band(AxisArray(block, dims=["time", "ch"], axes=axes, stream_dim="time")).data ** 2
    )


def compare(rate_hz: int, n_channels: int, n_block: int, target: float) -> Iterator[Row]:
    volts = np.random.default_rng(0).normal(0, 50e-6, (rate_hz, n_channels)).astype(np.float32)
    blocks = np.split(volts, rate_hz // n_block)
    steps = (
        BandPower(rate_hz, n_channels).process,
        scipy_step(rate_hz, n_channels),
        ezmsg_step(rate_hz),
    )

    def one_second(step: Step) -> Callable[[], None]:
        def run() -> None:
            for block in blocks:
                step(block)

        return run

    ours_s, scipy_s, ezmsg_s = best_times_s(*map(one_second, steps))
    case = (
        f"Band power, 1 s of {n_channels} channels at {rate_hz / 1e3:g} kS/s, blocks of {n_block}"
    )
    yield speedup(case, ours_s, "scipy `sosfilt` and squaring", scipy_s, target)
    yield speedup("The same", ours_s, "ezmsg-sigproc and squaring", ezmsg_s, None)


if __name__ == "__main__":
    show([*compare(13200, 1024, 660, target=20), *compare(1000, 256, 10, target=10)])
