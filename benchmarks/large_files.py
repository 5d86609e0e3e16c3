"""Commands over a one-hour, 256-channel, 1 kS/s BrainVision file, and over a tenth of it.

The file takes 3.7 GB in a temporary folder. It is synthetic: one stretch of noise, louder on some
channels in each trial. The sweep has 3 levels, 1 noise draw and 1 replay through one front end;
more of them take longer, but hold no more at once. An argument in minutes shortens the run.

With `features=signal`, the frames and the examples go to temporary files of up to 7 GB. Memory is
the peak resident size, which leaves out the system's cache of those files.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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
SIGNAL = {
    "`bci sweep` (1 level, 1 draw, no front end)": [
        "sweep",
        *SWEEP[1:3],
        "sweep.levels=[1000]",
        "frontends=[]",
    ],
    "`bci benchmark` (`template` and `lda`, no permutations, curves or importance)": [
        *("benchmark", "decoders=[template,lda]", "benchmark.permutations=0"),
        *("benchmark.curves=[]", "benchmark.importance=false", "benchmark.cache=false"),
    ],
    "`bci train`": ["train"],
}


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


def measured(path: Path, command: str, *keys: str) -> tuple[float, float]:
    """Return the seconds of CPU and the peak GB of a `bci` command over a file."""
    program, before = str(Path(sys.executable).with_name("bci")), sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as out:
        arguments = [command, "data=file", f"data.path={path}", *keys, f"out={out}"]
        _, peak_gb = run_measured([program, *arguments])
    return sum(os.times()[2:4]) - before, peak_gb


@contextmanager
def written(n_trials: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write_recording(synthetic(n_trials), path := Path(folder, "large.vhdr"))
        yield path


def measure(minutes: float = 60) -> Iterator[Row]:
    n_short = max(3 * len(LABELS), round(6 * minutes / TRIAL_S))
    for n_trials in (3 * len(LABELS), n_short):  # The first compiles the kernels.
        with written(n_trials) as path:
            short_s, short_gb = measured(path, "sweep", *SWEEP)
    short, long = (f"{n * TRIAL_S / 60:g} min" for n in (n_short, 10 * n_short))
    with written(10 * n_short) as path:
        long_s, long_gb = measured(path, "sweep", *SWEEP)
        case = f"`bci sweep` (3 levels, 1 draw, 1 front end) over {long} of 256 channels at 1 kS/s"
        ours, peer = f"{duration(long_s)} of CPU", f"{short}: {duration(short_s)}"
        yield bounded(case, ours, peer, long_s / short_s, "times as long", 12)
        peer = f"{short}: {short_gb:.2g} GB"
        yield bounded("Its memory, from a BrainVision file", "", peer, long_gb, "GB at its peak", 2)
        for case, arguments in SIGNAL.items():
            _, peak_gb = measured(path, *arguments, "features=signal")
            peer = f"the sweep of band power: {long_gb:.2g} GB"
            case = f"Memory with `features=signal`: {case}"
            yield bounded(case, f"{peak_gb:.2g} GB", peer, peak_gb / long_gb, "times as much", 1.5)


if __name__ == "__main__":
    show(measure(*map(float, sys.argv[1:2])))
