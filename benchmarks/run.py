"""Run the benchmarks one after another, and write their tables into docs/performance.md.

Name some, as in `run.py sweep band_power`, to renew only those. Keep the machine idle meanwhile.
"""

import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from harness import fill_in

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "performance.md"
SCRIPTS = {
    "band_power": [],
    "sweep": [],
    "first_run": [],
    "spec_precision": [],
    "track_intervals": [],
    "front_ends": [],
    "neurobus": [],
    "artefacts": [],
    "smooth_ridge": [],
    "live_latency": [],
    "cursor": [],
    "cursor_latency": [],
    "live_gfet": ["600"],
    "workers": [],
    "large_files": [],
    "design_search": [],
    "design_error_rate": [],
    "sheet": [],
    "sheet_published": [],
    "planted": [],
    "array_study": [],
}
PEERS = ("numpy", "scipy", "numba", "scikit-learn", "mne", "ezmsg-sigproc", "pylsl")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PEERS)
    return (
        f"{os.cpu_count()} cores of {(models or [platform.processor()])[0]}, {platform.system()}, "
        f"Python {platform.python_version()}, {versions}."
    )


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SCRIPTS):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(SCRIPTS)}.")
    loopback = {"LSLAPICFG": str(FOLDER.parent / "tests" / "lsl_loopback.cfg")}
    status = 0
    for name in names or SCRIPTS:
        print(f"{name}:", flush=True)
        command = [sys.executable, str(FOLDER / f"{name}.py"), *SCRIPTS[name]]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=os.environ | loopback)
        print(done.stdout, flush=True)
        table = [line for line in done.stdout.splitlines() if line.startswith("|")]
        # A failed run replaces the old table too, so that the page never outlives its evidence.
        ending = ["", f"The script ended with status {done.returncode}."] if done.returncode else []
        fill_in(PAGE, name, "\n".join(table + ending))
        status |= bool(done.returncode)
    fill_in(PAGE, "machine", machine())
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
