"""A sweep over a one-hour, 256-channel, 1 kS/s BrainVision file, and over a tenth of it.

The file takes 3.7 GB in a temporary folder. It is synthetic: one stretch of noise, louder on some
channels in each trial. The sweep has 3 levels, 1 noise draw and 1 replay through one front end;
more of them take longer, but hold no more at once. An argument in minutes shortens the run.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, bounded, duration, run_measured, show

from bci import Recording, write_recording

N_CHANNELS, RATE_HZ = 256, 1000
TRIAL_S, ONSET_S, HOLD_S = 12, 3, 4
LABELS = "ABC"
SWEEP = [
    "sweep.levels_nv_rthz=[100,1000,10000]",
    "sweep.repeats=1",
    "sweep.frontend_repeats=1",
    "frontends=[igzo_afe]",
]


def synthetic(n_trials: int) -> Recording:
    noise = np.random.default_rng(0).normal(0, 20e-6, (TRIAL_S * RATE_HZ, N_CHANNELS))
    noise = noise.astype(np.float32)

    def blocks() -> Iterator[np.ndarray]:
        for trial in range(n_trials):
            block = np.roll(noise, 137 * trial, axis=0)
            block[ONSET_S * RATE_HZ : (ONSET_S + HOLD_S) * RATE_HZ, trial % len(LABELS) :: 16] *= 2
            yield block

    events = [(n * TRIAL_S + ONSET_S, HOLD_S, LABELS[n % len(LABELS)]) for n in range(n_trials)]
    return Recording.from_blocks(
        blocks, n_trials * len(noise), N_CHANNELS, RATE_HZ, events=events, simulated=True
    )


def sweep(n_trials: int) -> tuple[float, float]:
    """Return the seconds and the peak GB of `bci sweep` over a file of this many trials."""
    with tempfile.TemporaryDirectory() as folder:
        write_recording(synthetic(n_trials), path := Path(folder, "large.vhdr"))
        command = [str(Path(sys.executable).with_name("bci")), "sweep", "data=file"]
        return run_measured([*command, f"data.path={path}", *SWEEP, f"out={folder}/run"])


def measure(minutes: float = 60) -> Iterator[Row]:
    n_short = max(3 * len(LABELS), round(6 * minutes / TRIAL_S))
    sweep(3 * len(LABELS))  # Compiles the kernels.
    (short_s, short_gb), (long_s, long_gb) = sweep(n_short), sweep(10 * n_short)
    short, long = (f"{n * TRIAL_S / 60:g} min" for n in (n_short, 10 * n_short))
    case = f"`bci sweep` (3 levels, 1 draw, 1 front end) over {long} of 256 channels at 1 kS/s"
    peer = f"{short}: {duration(short_s)}"
    yield bounded(case, duration(long_s), peer, long_s / short_s, "times as long", 12)
    peer = f"{short}: {short_gb:.2g} GB"
    yield bounded("Its memory, from a BrainVision file", "", peer, long_gb, "GB at its peak", 2)


if __name__ == "__main__":
    show(measure(*map(float, sys.argv[1:2])))
