"""Text files as OpenBCI's GUI and BrainFlow write them."""

from datetime import UTC, datetime

import numpy as np
from files.layouts import csv

START_S = 1_700_000_000.0
RATES_HZ = {"cyton": 250, "daisy": 125, "ganglion": 200, "ganglion 3": 200}
N_EXG = {"cyton": 8, "daisy": 16, "ganglion": 4, "ganglion 3": 4}
_TURNS = {
    "cyton": np.arange(256),
    "daisy": np.arange(0, 256, 2),
    "ganglion": np.r_[0, np.repeat(np.arange(101, 201), 2)],
    "ganglion 3": np.repeat(np.arange(100), 2),
}
_V6 = "Not Used, {0} 0 (D11), {0} 1 (D12), {0} 2 (D13), {0} 3 (D17), Not Used, {0} 4 (D18)"


def microvolts(board, n_samples):
    values = np.random.default_rng(0).normal(0, 20, (n_samples, N_EXG[board]))
    return np.round(values + 100 * np.arange(N_EXG[board]), 2)


def session(board, n_samples, lost=(), burst=1, clock=1.0, version=6):
    """Return the samples that arrive, as columns. Each waits for the last of its burst."""
    number = np.arange(n_samples)
    turn = np.arange(201) if version <= 4 and board == "ganglion" else _TURNS[board]
    columns = {
        "index": turn[number % len(turn)],
        "exg": microvolts(board, n_samples),
        "time_s": START_S + clock * (number // burst * burst + burst - 1) / RATES_HZ[board],
        "marker": np.zeros(n_samples),
        "pin": np.zeros(n_samples),
    }
    return {name: np.delete(values, list(lost), axis=0) for name, values in columns.items()}


def text(columns, version, rate_hz=None):
    """Return the file of this version of the GUI, or of `brainflow`."""
    n_exg = columns["exg"].shape[1]
    rate_hz = rate_hz or {8: 250, 16: 125, 4: 200}[n_exg]
    lines = _header(version, n_exg, rate_hz)
    for index, exg, time_s, marker, pin in zip(*columns.values(), strict=True):
        day, time = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3].split()
        other = [0] * 5 if n_exg == 4 else [193, 0, 0, 0, pin, 0, 0, 0, 0, 0]
        values = [index, *exg, 0.04, 0.42, 0.238, *other, time_s, marker]
        if version == "brainflow":
            lines.append("\t".join(f"{value:f}" for value in values))
        elif version >= 5:
            lines.append(", ".join([*(str(float(value)) for value in values), f"{day} {time}"]))
        else:
            cells = [str(index), *(f"{value:.2f}" for value in exg), "0.040", "0.420", "0.238"]
            lines.append(", ".join([*cells, time, *[f"{1e3 * time_s:.0f}"] * (version == 4)]))
    return "\n".join([*lines, ""])


def write(columns, version, path="a.txt", **details):
    return csv(text(columns, version, **details), path)


def _header(version, n_exg, rate_hz):
    if version == "brainflow":
        return []
    lines = [f"%OpenBCI Raw {'EXG' if version == 6 else 'EEG'} Data"]
    lines += ["%" if version == 3 else f"%Number of channels = {n_exg}"]
    if version <= 4:
        return [*lines, f"%Sample Rate = {rate_hz:.1f} Hz", "%First Column = SampleIndex"]
    titles = ["Sample Index", *(f"EXG Channel {n}" for n in range(n_exg))]
    titles += [f"Accel Channel {n}" for n in range(3)]
    if n_exg == 4:
        titles += ["Other"] * 5
    else:
        titles += [_V6.format("Digital Channel")] if version == 6 else ["Other"] * 7
        titles += [f"Analog Channel {n}" for n in range(3)]
    titles += ["Timestamp", "Marker Channel" if version == 6 else "Other", "Timestamp (Formatted)"]
    return [*lines, f"%Sample Rate = {rate_hz} Hz", "%Board = OpenBCI_GUI$Board", ", ".join(titles)]
