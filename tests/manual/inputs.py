"""Small stand-ins for the users' files that the manual's commands name."""

import functools
import re
import shutil
from pathlib import Path

import numpy as np
from manual.reduced import GRID, SESSION, SHARED
from netlists import amplifier, ngspice
from scipy import io

from bci import Recording, simulate_movement, simulate_session, write_recording
from bci.mapping import simulate_paw
from support import cut_trials, noise


@functools.cache
def session(seed=0):
    return simulate_session(**SESSION, seed=seed)


def exported(make):
    return lambda path: write_recording(make(), path)


def with_glove(path):
    moving = simulate_movement(duration_s=40, **GRID)
    targets = moving.targets
    times_s = np.arange(moving.n_samples) / moving.rate_hz
    own_s = np.arange(len(targets.values)) / targets.rate_hz
    glove = [1e-4 * np.interp(times_s, own_s, values) for values in targets.values.T]
    names = [*moving.channel_names, *targets.names]
    write_recording(Recording(np.column_stack([moving.volts, *glove]), moving.rate_hz, names), path)


def fingerflex(path):
    made = simulate_session(**SESSION, rate_hz=1000)
    cue = np.zeros((made.n_samples, 1))
    for onset_s, duration_s, label in made.events:
        cue[round(1000 * onset_s) : round(1000 * (onset_s + duration_s))] = " DFVY".index(label)
    flex = (cue == np.arange(1, 6)) + noise(len(cue), 5, 0.01)
    variables = {"data": made.volts / 0.0298e-6, "cue": cue, "flex": flex}
    variables["locs"] = np.column_stack([made.positions_mm[:, :2], np.zeros(made.n_channels)])
    for subject in ("bp", "cc") if "*" in path else ("bp",):
        file = Path(path.replace("*", subject))
        file.parent.mkdir(parents=True, exist_ok=True)
        io.savemat(file, variables)


def table(header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return "\n".join(lines)


def positions():
    rows = zip(session().channel_names, *session().positions_mm.T[:2], strict=True)
    return table("name,x,y", rows)


def epochs(path):
    trials, labels = cut_trials(18)
    write_recording(Recording.from_epochs(trials, 500, labels, start_s=-0.5, duration_s=0.6), path)


def spice(node):
    circuit = amplifier().replace(" out ", f" {node} ")
    return lambda path: Path(ngspice(circuit, name="own", output=f"v({node})")).rename(path)


WRITERS = {
    r"(session|p\d)\.edf": exported(session),
    r"run1\.edf": with_glove,
    r"mouse\.edf": exported(lambda: simulate_paw(n_trials=8, n_rows=4, n_columns=4, rest_s=4)),
    r"rest\.edf": exported(lambda: Recording(noise(30_000, 8), 500)),
    r"(rest|ecog)\.npy": lambda path: np.save(path, noise(60_000, 8, 20)),
    r"cues\.csv": lambda path: Path(path).write_text(
        table("onset,duration,label", session().events)
    ),
    r"positions\.csv": lambda path: Path(path).write_text(positions()),
    r"bids_root": lambda path: write_recording(session(), path, format="bids", subject="01"),
    r".*_fingerflex\.mat": fingerflex,
    r".*-epo\.fif": epochs,
    r"amp\.raw": spice("out"),
    r"ac\.ac|noise\.noise": spice("vout"),
}


def provide(arguments):
    """Write the files that a command names, unless an earlier step of the page has."""
    if "data=gripforce" in arguments and not (cache := Path("cache/gripforce")).exists():
        shutil.copytree(SHARED / "gripforce", cache, copy_function=shutil.copyfile)
    for name in (name for each in arguments for name in each.partition("=")[2].split(",")):
        for pattern, write in WRITERS.items():
            if re.fullmatch(pattern, name) and not Path(name).exists() and arguments[0] != "export":
                write(name)
