"""A first run, with an empty compiler cache, in turn with release 0.1.0 from the git history.

Each figure is the median of several rounds, or of as many as the argument says. Both trees have
their bytecode, as after `pip install`. Processor time covers all threads.
"""

import compileall
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import BCI, ROOT, Row, run_measured, show, speedup, unpack_release

N_ROUNDS = 3
PACKAGES = ("bci", "decoders", "experiments", "frontends")


def cold_times_s(tree: Path, arguments: list[str]) -> tuple[float, float]:
    """Return the elapsed time and the processor time of one command."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"PYTHONPATH={tree}", f"NUMBA_CACHE_DIR={folder}/cache"]
        before = os.times()
        elapsed_s, _ = run_measured(["env", *settings, BCI, *arguments, f"out={folder}/run"])
    after = os.times()
    user_s = after.children_user - before.children_user
    return elapsed_s, user_s + after.children_system - before.children_system


def measure(folder: Path, n_rounds: int) -> Iterator[Row]:
    trees = ROOT, unpack_release(folder)
    for tree in trees:
        for package in PACKAGES:
            compileall.compile_dir(tree / package, quiet=1)
    small = folder / "small.npy"
    np.save(small, np.random.default_rng(0).normal(0, 30, (20_000, 16)))
    inspect = ["inspect", f"data.path={small}", "data.unit=uV", "data.rate_hz=1000"]
    for case, arguments, target in (
        ("The first `bci sweep`, start to report", ["sweep"], 1.5),
        ("The first `bci inspect` of 20 s of 16 channels, start to report", inspect, None),
    ):
        rounds = [[cold_times_s(tree, arguments) for tree in trees] for _ in range(n_rounds)]
        names = case, "Its processor time"
        for name, (ours_s, old_s) in zip(names, np.median(rounds, axis=0).T, strict=True):
            yield speedup(name, ours_s, "release 0.1.0", old_s, target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        show(measure(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else N_ROUNDS))
