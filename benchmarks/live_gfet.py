"""The GFET array's 1024 channels x 13.2 kS/s, simulated, streamed and decoded in real time.

`bci stream` and `bci online` run as two processes on loopback. Give the length in seconds: 600 is
the full test. It exits with 1 if a sample is lost, the decisions fall behind or memory grows.
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from harness import Row, bounded, duration, show
from live_support import bci, unique_name, wait_until

from bci import read_results
from bci.online.bus import Inlet
from bci.online.lsl import LslBus

ARRAY = ["data.n_rows=32", "data.n_columns=32", "data.pitch_mm=0.4", "data.rate_hz=1000"]
MAX_LAG_S = 0.25  # Past this, `bci online` counts a decision as stale.
MAX_GROWTH_MB = 50


def measure(duration_s: float, frontend: str, folder: Path) -> list[Row]:
    source = [*ARRAY, f"frontend={frontend}"]
    short = ["data.gestures=[D,F]", "data.n_trials=6", "data.hold_s=1", "data.rest_s=1.5"]
    with bci("train", *source, *short, f"out={folder}") as training:
        training.wait()
    name = unique_name()
    # Long enough to be simulated as it is sent, and not beforehand.
    length = [f"data.n_trials={max(10, math.ceil(duration_s / 12))}", f"duration_s={duration_s}"]
    sending = [*source, *length, "data.gestures=[D,F]", "data.run=1", "wait_for_reader_s=180"]
    reading = [f"model={folder}", "record=false", "page.enabled=false", "lsl.timeout_s=180"]
    with (
        LslBus("machine") as bus,
        bci("online", *reading, f"lsl.name={name}", f"out={folder / 'online'}") as decoder,
        bci("stream", *sending, f"lsl.name={name}", f"out={folder / 'stream'}") as sender,
    ):
        quality = bus.inlet(f"{name}-quality")
        wait_until(lambda: quality.header and quality.n_waiting())
        processes = [psutil.Process(each.pid) for each in (sender, decoder)]
        start_s, samples, lags_s = time.monotonic(), [], []
        while time.monotonic() < start_s + duration_s - 2 and sender.poll() is None:
            usage = [(sum(each.cpu_times()[:2]), each.memory_info().rss) for each in processes]
            samples.append((time.monotonic(), usage, decoded_s(quality, lags_s)))
            time.sleep(0.5)
        sender.wait()
        decoded_s(quality, lags_s)
    sent, taken = (read_results(folder / part) for part in ("stream", "online"))

    case = (
        f"{taken['n_channels']} channels x {taken['rate_hz'] / 1e3:.3g} kS/s for {duration_s:g} s"
    )
    n_lost = sent["sent_samples"] - taken["received_samples"] + taken["lost_samples"]
    lag_s = float(np.quantile(lags_s, 0.99))
    lag = f"median {duration(float(np.median(lags_s)))}, worst {duration(max(lags_s))}"
    rows = [
        bounded(f"{case}: samples lost", f"{sent['sent_samples']} sent", "", n_lost, "lost", 0),
        bounded(f"{case}: sample to decision", lag, "", lag_s, "s, 99th percentile", MAX_LAG_S),
    ]
    # The first quarter is left out, since buffers are still being touched for the first time.
    settled = samples[len(samples) // 4 :]
    usage, signal_s = np.array([each[1] for each in settled]), settled[-1][2] - settled[0][2]
    for at, role in enumerate(("source", "decoder")):
        cpu_s, memory_mb = usage[:, at, 0], usage[:, at, 1] / 1e6
        first_mb, *_, last_mb = (np.median(part) for part in np.array_split(memory_mb, 3))
        share, peak = (cpu_s[-1] - cpu_s[0]) / signal_s, f"{memory_mb.max():.0f} MB at most"
        rows += [
            bounded(f"{case}: {role}'s CPU", "", "", share, "s a second", 1),
            bounded(
                f"{case}: {role}'s memory", peak, "", last_mb - first_mb, "MB grown", MAX_GROWTH_MB
            ),
        ]
    return rows


def decoded_s(quality: Inlet, lags_s: list[float]) -> float:
    """Add the lags of the new decisions; return how much signal has been decoded."""
    if (chunk := quality.pull()) is not None:
        lags_s += chunk.values[:, 1:4].sum(axis=1).tolist()
    return 0.05 * len(lags_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("duration_s", nargs="?", type=float, default=30.0)
    parser.add_argument("--frontend", default="gfet_roic")
    arguments = parser.parse_args()
    if arguments.duration_s < 10:
        parser.error("Give at least 10 s.")
    with tempfile.TemporaryDirectory() as scratch:
        table = measure(arguments.duration_s, arguments.frontend, Path(scratch))
    show(table)
    sys.exit(any("missed" in row.target for row in table))
