"""What the benchmarks share. Each script prints Markdown rows of ours against a peer."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bci import read_results
from bci.io.atomic import write_atomically
from experiments.cli import main

HEADER = "| Case | Ours | Peer | Result | Target |\n|---|---|---|---|---|"
ROOT = Path(__file__).resolve().parents[1]
BCI = str(Path(sys.executable).with_name("bci"))
RELEASE = "123dac29c863ce56af7538603099f2f16986bbb0"


class Row(NamedTuple):
    """One line of the table, as text."""

    case: str
    ours: str
    peer: str
    result: str
    target: str


def best_times_s(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """Time the functions in turn, after a warm-up, so that load falls on all alike."""
    times_s = [[] for _ in functions]
    for _ in range(rounds + 1):
        for function, taken in zip(functions, times_s, strict=True):
            start_s = time.perf_counter()
            function()
            taken.append(time.perf_counter() - start_s)
    return [min(taken[1:]) for taken in times_s]


def duration(seconds: float) -> str:
    """Return a time with the prefix that suits it."""
    for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def speedup(case: str, ours_s: float, peer: str, peer_s: float, target: float | None) -> Row:
    """Return a row that says how many times faster ours is."""
    ratio = peer_s / ours_s
    goal = (
        "" if target is None else f"at least {target:g}" + ("" if ratio >= target else ", missed")
    )
    result = f"{float(f'{ratio:.3g}'):g} times as fast"
    return Row(case, duration(ours_s), f"{peer}: {duration(peer_s)}", result, goal)


def bounded(case: str, ours: str, peer: str, value: float, unit: str, most: float) -> Row:
    """Return a row whose value must stay at or under `most`."""
    goal = f"at most {most:g}" + ("" if value <= most else ", missed")
    return Row(case, ours, peer, f"{value:.3g} {unit}", goal)


def run_measured(command: Sequence[str]) -> tuple[float, float]:
    """Run a program; return its seconds and its peak memory in GB."""
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start_s, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def unpack_release(folder: Path) -> Path:
    """Take release 0.1.0 from the git history. Return the folder to put on PYTHONPATH."""
    release = folder / "release"
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release, filter="data")
    (release / "conf").rename(release / "bci" / "conf")
    return release


def show(rows: Iterable[Row]) -> None:
    """Print the table, each row as soon as it is measured."""
    print(HEADER)
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def fill_in(page: Path, name: str, text: str) -> None:
    """Replace what a page holds between `<!-- name -->` and the next `<!-- end -->`."""
    before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    write_atomically(page, f"{before}{mark}{text}\n{rest[rest.index('<!-- end -->') :]}")


def results_of(*arguments: str) -> dict[str, Any]:
    """Run a `bci` command in this process, and return its results."""
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        if status := main([*arguments, f"out={out}"]):
            raise SystemExit(status)
        return read_results(out)
