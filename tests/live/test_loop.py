"""The closed loop on the virtual clock, and its figures."""

import csv
import json
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from scipy import stats

from bci import Recording, grid_positions, read_recording, read_results
from bci.core.header import Header
from bci.core.json import from_json, to_json
from bci.online import decode_recording, read_model
from bci.online.bus import VirtualBus
from bci.online.names import Names
from bci.online.participant import Behaviour, Participant
from bci.online.results import LoopResult, OnlineResult, StreamResult, TrainResult, Trial
from bci.online.scoring import bits_per_selection, score_run
from bci.online.source import Hardware, RecordingFeed, SourceNode
from bci.report.loop import loop_report, train_report
from bci.report.loop_parts import online_report, stream_report
from experiments.common.parts import frontend_names
from frontends import Ideal, IgzoAfe
from support import SAMPLES, drawn

SMALL = ["loop.clock=virtual", "chunk_s=0.05", "cortex.n_rows=4", "cortex.n_columns=4"]
SMALL += ["loop.lead_s=0", "loop.idle_s=2", "loop.calibration_trials=3"]
REGRESSORS = ("kalman", "riemann_ridge", "rnn_regressor", "smooth_ridge")
DECODERS = sorted(
    {file.name[:-5] for file in resources.files("bci.conf").joinpath("decoder").iterdir()}
    - set(REGRESSORS)
)


def test_feedback_noise_and_delay_change_the_outcome(bci):
    brain = ["n_rows=5", "n_columns=6", "response_scale=1.8"]
    session = ["n_trials=32", "hold_s=1.5", "rest_s=2.5", *brain]
    bci("train", *[f"data.{each}" for each in session], "out=trained")
    loop = ["loop", "loop.clock=virtual", "chunk_s=0.05", "model=trained", "loop.idle_s=0"]
    loop += ["participant.lapse_share=0.4", "loop.trials=6", *[f"cortex.{each}" for each in brain]]
    printed = bci(*loop, "-m", "noise_nv_rthz=0,5000", "out=noise")
    bci(*loop, "loop.feedback=false", "loop.delay_s=0.3", "out=blind")
    clean, noisy, blind = map(read_results, ("noise/0", "noise/1", "blind"))
    assert clean["hit_rate"]["ci_low"] > clean["chance"] == 0.25 and clean["simulated"]
    assert noisy["hit_rate"]["accuracy"] < clean["hit_rate"]["ci_low"]
    # Only a participant who sees the bars notices a lapse, and tries again.
    assert (
        clean["source"]["participant"]["retries"] > blind["source"]["participant"]["retries"] == 0
    )
    assert blind["n_timeouts"] > clean["n_timeouts"] and blind["n_hits"] < clean["n_hits"]
    assert blind["itr_bits_per_min"] < clean["itr_bits_per_min"]
    assert blind["latency"]["delivery"]["median_s"] == pytest.approx(0.3, rel=0.01)
    with Path("noise/results.csv").open() as table:
        rates = [float(row["hit_rate"]) for row in csv.DictReader(table)]
    assert rates == [each["hit_rate"]["accuracy"] for each in (clean, noisy)]
    assert "noise_nv_rthz=5000" in "".join(printed.split())


@pytest.mark.usefixtures("undrawn")
def test_a_run_is_repeatable_and_its_recording_explains_its_decisions(bci):
    loop = ["loop", *SMALL, "loop.gestures=[a,b]", "loop.trials=2", "cortex.response_scale=2"]
    bci(*loop, "out=first")
    bci(*loop, "model=first", "record=true", "out=second")
    bci("loop", "--config-dir", Path("first").absolute(), "--config-name", "config", "out=again")
    assert read_results("first") == read_results("again")
    assert read_results("first")["calibration"]["n_trials"] == 6
    streams = pyxdf.load_xdf("second/recording.xdf", dejitter_timestamps=False)[0]
    series = {stream["info"]["name"][0]: stream["time_series"] for stream in streams}
    offline = decode_recording(read_model("first"), Recording(series["bci-loop"] * 1e-6, 512))
    assert np.allclose(series["bci-loop-probabilities"], offline.probabilities, atol=1e-4)
    cues = [cue for (cue,) in series["bci-loop-cues"] if cue != "rest"]
    assert cues == [trial["cue"] for trial in read_results("second")["trials"]]


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_regressor_is_refused_before_the_calibration(bci, name):
    assert "task=cursor" in bci("loop", *SMALL, f"decoder={name}", "out=run", refused=True)


@pytest.mark.parametrize(
    "part",
    [f"decoder={name}" for name in DECODERS if name != "lda"]
    + [f"features={name}" for name in ("multiband", "motor_potential", "tvlda")]
    + [f"frontend={name}" for name in frontend_names() if name != "ideal"],
)
@pytest.mark.usefixtures("undrawn")
def test_every_part_runs_live(bci, part):
    if part in ("decoder=cnn", "decoder=rnn"):
        pytest.importorskip("torch")
    quick = ["loop.gestures=[a]", "loop.trials=1", "loop.timeout_s=1", "loop.hold_s=1"]
    quick += ["cortex.n_rows=2", "cortex.n_columns=2", "loop.rest_s=1.5", "loop.idle_s=0"]
    bci("loop", *SMALL, *quick, part, "out=run")
    decoding, model = read_results("run")["decoding"], read_model("run")
    assert decoding["decisions"] > 40 and decoding["stale_decisions"] == 0
    assert decoding["rate_hz"] == model.rate_hz


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("loop.gestures=[a,Rest]", "other than rest"),
        ("loop.rest_s=0.5", "too short to calibrate"),
        ("loop.feedback=off", "true or false"),
        ("features=morlet", "cannot run live"),
        ("commands.threshold=80", "commands.threshold"),
        ("lsl.name=amplifier", "real clock"),
        ("participant.reaction_s=0", "participant.reaction_s"),
        ("model=missing.bci", "Cannot read"),
    ],
)
def test_mistakes_are_refused_before_the_calibration(bci, mistake, words):
    assert words in bci("loop", *SMALL, mistake, refused=True)


def test_the_source_keeps_time_through_a_late_start_and_a_front_end_that_holds_back(unseen):
    bus, hardware = VirtualBus(), Hardware(name="igzo", frontend=IgzoAfe(), rate_hz=1234.5)
    node = SourceNode(bus, Names("a", "a"), RecordingFeed(unseen, repeat=True), hardware, 0.033, 25)
    signal, markers = bus.inlet("a"), bus.inlet("a-markers")
    node.start()
    lateness_s = iter(np.random.default_rng(0).exponential(0.05, 2000))
    while not node.done:
        bus.time_s = max(bus.time_s, node.due_s + next(lateness_s))
        node.step()
    assert np.allclose(signal.pull().stamps_s, np.arange(int(25 * 1234.5)) / 1234.5, 0, 1e-9)
    assert 25 < bus.time_s < 25.5
    assert list(markers.pull().texts())[-3:] == [(16.0, "D"), (18.0, "rest"), (23.0, "D")]


def test_added_noise_has_its_density():
    silence = Recording(np.zeros((20_000, 4)), 1000)
    volts = Hardware(name="ideal", frontend=Ideal(), noise_nv_rthz=300).acquire(silence).volts
    assert volts.std() == pytest.approx(300e-9 * np.sqrt(500), rel=0.01)


class Intents:
    """Stands where the cortex would, and notes what is asked of it."""

    rate_hz, n_channels, positions_mm = 100, 1, grid_positions(1, 1, 1)
    electrode_diameter_mm = None

    def __init__(self, bus):
        self.bus, self.log = bus, []

    def intend(self, gesture, effort=1.0):
        if gesture != (self.log[-1][1] if self.log else None):
            self.log.append((round(self.bus.time_s, 1), gesture))

    def read(self, n_samples):
        return np.zeros((n_samples, 1), np.float32)


@pytest.mark.parametrize(
    ("bars", "outcome", "intents", "effort"),
    [
        ({"D": 0.9}, "hit", [(0.5, "D"), (3.5, None)], 1),
        ({"D": 0.1}, "timeout", [(0.5, "D"), (2.0, None), (2.4, "D"), (3.5, None)], 1.15),
        ({}, None, [(0.5, "D"), (3.5, None)], 1),
    ],
)
def test_the_participant_holds_retries_relaxes_and_adapts(bars, outcome, intents, effort):
    bus = VirtualBus()
    screen, cortex = bus.outlet(Header.of_text("screen")), Intents(bus)
    behaviour = Behaviour(reaction_jitter_s=0, lapse_share=0)
    participant = Participant(cortex, behaviour, bus.inlet("screen"), seed=0)
    for tick in range(500):
        bus.time_s = tick / 100
        shown = {"cue": "D", "outcome": None} if tick < 300 else {"cue": None, "outcome": outcome}
        screen.push([[json.dumps(shown | {"bars": bars, "threshold": 0.8})]], bus.time_s)
        participant.read(1, bus.time_s)
    assert cortex.log == intents and participant.efforts["D"] == effort


def test_the_figures_of_a_run():
    picks = ["a"] * 12 + ["b"] * 4 + [None] * 4
    trials = [Trial(0, "a", pick, pick and 1 + at / 10, 6) for at, pick in enumerate(picks)]
    results = to_json(score_run(trials, "abcd", n_false=3, rest_s=30))
    exact = stats.binomtest(12, 20).proportion_ci()
    assert list(results["hit_rate"].values()) == pytest.approx([0.6, exact.low, exact.high])
    assert results["time_to_select"]["median_s"] == pytest.approx(1.55)
    bits = 2 - stats.entropy([0.75, *[0.25 / 3] * 3], base=2)
    assert results["itr_bits_per_min"] == pytest.approx(16 * bits / 2)
    false = results["false_commands"]
    # Garwood's limits for a count of three are 0.619 and 8.767.
    assert [false[a] for a in ("per_min", "ci_low", "ci_high")] == pytest.approx(
        [6, 1.238, 17.53], 1e-3
    )
    assert [bits_per_selection(share, 4) for share in (0, 0.25, 1)] == [0, 0, 2]


@pytest.mark.usefixtures("undrawn")
def test_a_loops_recording_reads_back_labelled_by_its_cues(bci):
    short = ["loop.trials=1", "loop.idle_s=1", "loop.calibration_trials=4", "chunk_s=0.05"]
    bci("loop", "loop.clock=virtual", "cortex.n_rows=2", *short, "record=true", "out=run")
    recording = read_recording("run/recording.xdf")
    assert recording.simulated
    cues = sorted(event.label for event in recording.events if event.label != "rest")
    assert cues == sorted("DFVY" * 5)


@pytest.mark.parametrize(
    ("command", "kind", "report", "words"),
    [
        ("train", TrainResult, train_report, "55 % (45-65)"),
        ("stream", StreamResult, stream_report, "1 s of 'sample-s' (4 channels at 300 Hz"),
        ("online", OnlineResult, online_report, "13 decisions and 0 commands"),
        ("loop", LoopResult, loop_report, "3 of 4 cues"),
    ],
)
def test_stored_results_keep_their_keys_and_give_a_report(command, kind, report, words):
    stored = read_results(SAMPLES / f"{command}_results_v1.json")
    for key in ("format_version", "command", "versions", "input_sha256"):
        del stored[key]
    results = from_json(kind, stored)
    assert json.dumps(to_json(results)) == json.dumps(stored)
    assert words in drawn(report(results)).answer
