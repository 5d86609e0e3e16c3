"""`bci benchmark -m` on two joblib workers beside one.

Whole commands are timed, with their start-up and merged report. It needs two idle cores.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Row, run_measured, show, speedup

from bci import read_results

N_CHIPS = 4
GRID = [
    f"devices.igzo_afe.seed=range({N_CHIPS})",
    "frontends=[igzo_afe]",
    "decoders=[template,lda,smooth_logistic]",
    "task.recipe=branco",
    "benchmark.permutations=149",
    "benchmark.curves=[]",
    "benchmark.importance=false",
    "benchmark.cache=false",
]


def timed(folder: Path, *options: str) -> float:
    program = [str(Path(sys.executable).with_name("bci")), "benchmark", f"out={folder}"]
    return run_measured([*program, *options])[0]


def numbers(folder: Path) -> list[object]:
    boards = read_results(folder)["datasets"]
    return [(x["predicted"], x["null_accuracies"]) for board in boards for x in board["cells"]]


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        warm, one, two = (Path(scratch, name) for name in ("warm", "one", "two"))
        timed(warm, *GRID[1:], "benchmark.permutations=1")  # Compiles the kernels.
        multirun = [*GRID, "-m", "hydra/launcher=joblib"]
        one_s = timed(one, *multirun, "hydra.launcher.n_jobs=1")
        two_s = timed(two, *multirun, "hydra.launcher.n_jobs=2")
        if numbers(one) != numbers(two):
            raise SystemExit("One worker and two gave different numbers.")
        case = f"`bci benchmark -m`, {len(numbers(two))} cells in {N_CHIPS} jobs, two workers"
        yield speedup(case, two_s, "one worker", one_s, 1.6)


if __name__ == "__main__":
    show(measure())
