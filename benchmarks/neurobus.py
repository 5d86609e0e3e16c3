"""The NeuroBus `circuit` model beside a plain numpy loop over the modulator's clock ticks."""

from collections.abc import Iterator

import numpy as np
from harness import Row, best_times_s, show, speedup

from bci import Recording
from frontends import NeuroBus, Setup
from frontends.neurobus.chips import Chips
from frontends.neurobus.modulator import Disturbances, Loop, Modulators
from frontends.neurobus.parameters import STEPS

RATE_HZ = 15000
N_CONVERSIONS = 1500
N_PEER_CONVERSIONS = 60


def plain_loop(
    volts: np.ndarray, noise: Disturbances, loop: Loop, gain: np.ndarray, servo_v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bits and the counts of all chips at once, with one Python step a tick."""
    n_ticks, n_chips = loop.n_ticks, len(gain)
    triangle = np.minimum(np.arange(n_ticks), n_ticks - np.arange(n_ticks))
    bits = np.empty((len(volts) // STEPS, n_ticks, n_chips), np.int8)
    scale, chopped = gain / loop.full_scale_v, noise.chopped.astype(float)
    for conversion in range(len(bits)):
        first = second = old = np.zeros(n_chips)
        for tick in range(n_ticks):
            at = conversion * n_ticks + tick
            step = conversion * STEPS + int((tick + 0.5) * STEPS / n_ticks)
            residue = volts[step] - servo_v
            signal = residue - loop.cubic_per_v2 * residue * residue * residue
            errors = noise.chopper[at] * chopped[step] + noise.unchopped[step] + noise.thermal[at]
            bits[conversion, tick] = high = second + 2 * first - 0.875 * old >= 0
            new = 2.0 * high - 1
            drive = scale * (signal + errors + noise.ripple[at]) + noise.jitter[at] * (new - old)
            middle = first + (drive - old) / 2
            end = middle + (drive - new) / 2
            first, second, old = end, second + (first + 2 * middle + end) / 4, new
        result = 2 * (triangle @ bits[conversion]) / triangle.sum() - 1
        servo_v = servo_v + loop.servo_share * loop.full_scale_v * result
        servo_v = np.clip(servo_v, -loop.servo_range_v, loop.servo_range_v)
    return bits.reshape(-1, n_chips), triangle @ bits


def measure(n_chips: int) -> Iterator[Row]:
    device = NeuroBus(fidelity="circuit")
    wave = 5e-3 * np.sin(2 * np.pi * 100 * np.arange(STEPS * N_CONVERSIONS) / device.clock_hz)
    steps = np.tile(wave[:, None], n_chips).astype(np.float32)
    recording = Recording(steps[::STEPS], RATE_HZ)
    setup = Setup(n_chips, device.clock_hz)
    chips = Chips(device, setup)
    modulators = Modulators(device, chips, setup)
    noise = modulators.disturbances(N_PEER_CONVERSIONS)

    # Ours is the whole replay: start-up, resampling, noise and bus. The peer is handed its noise.
    ours_s, peer_s = best_times_s(
        lambda: device.replay(recording).volts,
        lambda: plain_loop(
            steps[: STEPS * N_PEER_CONVERSIONS],
            noise,
            modulators.loop,
            chips.gain,
            np.zeros(n_chips),
        ),
    )
    yield speedup(
        f"`neurobus` circuit replay, {n_chips} chip{'s' * (n_chips > 1)}, a clock tick",
        ours_s / (N_CONVERSIONS * device.oversampling),
        "numpy loop over ticks",
        peer_s / (N_PEER_CONVERSIONS * device.oversampling),
        50,
    )


if __name__ == "__main__":
    show(row for n_chips in (1, 30) for row in measure(n_chips))
