"""Each `fast` model beside numpy drawing one normal number for every output sample."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from harness import Row, best_times_s, bounded, duration, show

from bci import Recording
from frontends import FrontEnd, GfetRoic, IgzoAfe, NeuroBus, TftMux, WirelessEcog

# Device, channels, rate and seconds: each at its own size and rate.
CASES = [
    (TftMux(), 256, 1000, 40),
    (IgzoAfe(), 256, 1000, 40),
    (GfetRoic(), 1024, GfetRoic().output_rate_hz, 2),
    (NeuroBus(), 30, 15000, 20),
    (WirelessEcog(), 8, 1000, 600),
]
BLOCK_VALUES = 1 << 17


def measure(device: FrontEnd, n_channels: int, rate_hz: float, duration_s: float) -> Iterator[Row]:
    rng, n_block = np.random.default_rng(0), BLOCK_VALUES // n_channels
    # Slow enough to be like cortex, which is what a codec's cost depends on.
    block = np.cumsum(rng.normal(0, 1e-6, (n_block, n_channels)), axis=0)
    block = (block - np.linspace(0, 1, n_block)[:, None] * block[-1]).astype(np.float32)
    n_blocks = round(duration_s * rate_hz / n_block)

    def replay(count: int = n_blocks) -> None:
        source = Recording.from_blocks(
            lambda: [block] * count, count * n_block, n_channels, rate_hz
        )
        for _ in device.replay(source).blocks():
            pass

    def draw() -> None:
        for _ in range(n_blocks):
            rng.standard_normal(block.shape)

    def peak_bytes(count: int) -> int:
        tracemalloc.start()
        replay(count)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    ours_s, numpy_s = (s / (n_blocks * block.size) for s in best_times_s(replay, draw, rounds=3))
    case = f"`{device.name}` replay, {n_channels} channels at {rate_hz / 1e3:.3g} kS/s, a sample"
    peer = f"numpy `standard_normal`: {duration(numpy_s)}"
    yield bounded(case, duration(ours_s), peer, ours_s / numpy_s, "times the cost", 3)
    short, long = peak_bytes(n_blocks // 4), peak_bytes(10 * (n_blocks // 4))
    peer = f"a tenth as long: {short / 1e6:.1f} MB"
    yield bounded(
        "Its working memory", f"{long / 1e6:.1f} MB", peer, long / short, "times as much", 1.1
    )


if __name__ == "__main__":
    show(row for case in CASES for row in measure(*case))
