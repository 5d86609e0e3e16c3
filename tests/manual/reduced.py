"""A command of the manual at a size that takes a second or so."""

import json
import re
import uuid
import zipfile

from bci.online.model import model_file
from support import ROOT

SHARED = ROOT.parent / "shared" / "data"
GRID = {"n_rows": 2, "n_columns": 4, "response_scale": 3}
SESSION = GRID | {"n_trials": 12, "hold_s": 1.5, "rest_s": 2}
DATA = {
    **dict.fromkeys(["gestures", "many_gestures", "long_gestures", "sheet"], SESSION),
    "movement": GRID | {"duration_s": 40},
    "paw": {"n_rows": 4, "n_columns": 4, "n_trials": 8, "rest_s": 4},
    "ripples": {"n_rows": 4, "n_columns": 4, "duration_s": 12},
    "v1_orientation": {"path": SHARED / "v1_orientation"},
}
DEFAULT_DATA = {"array": "sheet", "map": "paw", "inspect": "file", "online": None}
LOOP = "chunk_s=0.1 cortex.n_rows=2 cortex.n_columns=4 cortex.response_scale=3 loop.lead_s=1"
LOOP += " loop.timeout_s=2"
CURSOR = "loop.calibration_trials=8 loop.trials=2 cursor.dimensions=1 decoder=kalman"
KEYS = {
    "sweep": "sweep.repeats=1 sweep.frontend_repeats=1 sweep.workers=1 task.n_folds=3",
    "array": "array.repeats=1 array.placements=1 array.workers=1 task.n_folds=3",
    "benchmark": "benchmark.permutations=1 benchmark.curves=[] benchmark.importance=false"
    " benchmark.n_folds=3 benchmark.inner_folds=2",
    "design": "design.evaluations=2 design.repeats=1 design.final_repeats=1 task.n_folds=3",
    "characterize": "bench.n_sites=2 bench.noise_s=4",
    "train": "n_shifts=3",
    "stream": "duration_s=0.2",
    "online": "duration_s=1 page.enabled=false",
    "loop": f"{LOOP} loop.clock=virtual loop.calibration_trials=3 loop.trials=1 record=true"
    " loop.start=timer",
    "loopspec": f"{LOOP} {CURSOR} loop.trials=8 loop.timeout_s=1 spec.workers=1"
    " spec.noise_nv_rthz=[500,2000] spec.delays_s=[0.5,1]",
}
# What costs most is made cheap, unless the command or its study sets one of these words.
UNLESS_SET = {
    "sweep": {
        "frontends=[]": "frontend experiment",
        "sweep.levels=[1000]": "levels stressor experiment=stressors",
        "decoder=lda_means": "decoder track movement gripforce igzo_noise",
    },
    "benchmark": {"decoders=[lda_means]": "decoder track datasets="},
    "design": {"decoder=lda_means": "decoder track"},
    "loop": {"loop.idle_s=0": "cursor"},
    "loopspec": {"frontends=[ideal]": "frontends"},
    "array": {"frontends=[igzo_afe]": "frontends"},
}
IF_SET = {
    "task=cursor": CURSOR,
    "decoder=cnn": "decoder.max_epochs=2",
    "decoders=all": "estimators.cnn.max_epochs=2 estimators.rnn.max_epochs=2"
    " benchmark.permutations=0",
    "array.study=count": "array.counts=[2,4]",
    "array.study=pitch": "array.pitches_mm=[3,6]",
    "frontend.fidelity=circuit": "frontend.n_columns=4 frontend.master_clock_hz=8e5",
    "design.accuracy=0.8": "design.accuracy=0.5 design.choice=cheapest data.gestures=[D,Y]",
    "datasets=[gestures,fingers]": "decoders=[lda_means] frontends=[]",
    "experiment=yield": "sweep.copies=2 frontends=[tft_mux]",
    "experiment=fingerflex": f"data.path={SHARED / 'fingerflex_features'}",
    "data=v1_orientation": "data.virtual.every=8",
}


def first_job(arguments):
    """Return the arguments of the first run of a multirun."""
    if "-m" not in arguments:
        return arguments
    return [re.sub(r"=([^\[,]*),.*", r"=\1", each) for each in arguments if each != "-m"]


def reduced(arguments):
    """Return the command with smaller sizes after its own, or None if its data is not here."""
    command, text = arguments[0], " ".join(arguments)
    keys = dict(each.split("=", 1) for each in arguments if "=" in each)
    if re.search("v1_orientation|gripforce|=fingerflex ", text) and not SHARED.exists():
        return None
    # The launchers have tests of their own, and a simulated amplifier stands in for a real one.
    arguments = [each for each in arguments if not each.startswith(("hydra", "out=/", "lsl.name"))]
    if "-m" in arguments:
        arguments = [*first_job(arguments), "-m"]
    extra = KEYS.get(command, "").split()
    for key, words in UNLESS_SET.get(command, {}).items():
        extra += [] if any(word in text for word in words.split()) else [key]
    extra += [key for each in arguments for key in IF_SET.get(each, "").split()]
    if command in ("stream", "online"):
        extra.append(f"lsl.name=manual_{uuid.uuid4().hex}")
    data = keys.get("data", DEFAULT_DATA.get(command, "gestures"))
    if command == "online" and data is None:
        extra.append(f"data={(data := _simulation_for(keys['model']))}")
    sizes = dict(DATA.get(data, {}))
    if command == "design" or "igzo_noise" in text:  # Both set some of the data aside.
        sizes |= {"duration_s": 120} if data == "movement" else {"n_trials": 32}
    if command == "array" and data == "sheet":
        sizes = {"n_trials": 12, "response_scale": 3}
        extra.append("sheet.coverage_mm=12")
    if command not in ("characterize", "reproduce", "loop", "loopspec") and not re.search(
        "datasets=|experiment=fingerflex", text
    ):
        extra += [f"data.{key}={value}" for key, value in sizes.items()]
    if command not in ("sweep", "benchmark"):
        extra = [each for each in extra if not each.startswith("data.virtual")]
    return [*arguments, *extra]


def _simulation_for(model):
    with zipfile.ZipFile(model_file(model)) as archive:
        kind = json.loads(archive.read("model.json"))["kind"]
    return "movement" if kind == "regression" else "gestures"
