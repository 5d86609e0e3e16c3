"""The cursor task as a whole: on the virtual clock, under the operator, and in a browser."""

import json
import signal
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from loop_rig import LoopRig

from bci import read_recording, read_results
from bci.core.json import from_json, to_json
from bci.online import read_model
from bci.online.cursor.results import CursorResult, LoopSpecResult
from bci.online.cursor.schedule import cue_points
from bci.online.session import Progress, read_session
from bci.report.cursor import cursor_report
from bci.report.loopspec import loopspec_report
from support import SAMPLES, browser_page, drawn

BRAIN = ["cortex.n_rows=6", "cortex.n_columns=6", "cortex.response_scale=3", "loop.lead_s=0.5"]
BRIEF = [*BRAIN, "loop.calibration_trials=16", "cursor.watch_s=1.2", "loop.rest_s=0.6"]
LOOP = ["loop", "task=cursor", "loop.clock=virtual", *BRIEF]
Rig = partial(LoopRig, "loop_task=cursor", "loop.clock=virtual", "page.enabled=false", *BRIEF)


@pytest.fixture(scope="module")
def model_key(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("cursor"))
        rig = Rig("record=false")
        rig.until("Target")
        assert rig.close().trace_calibration.score.ci_low > 0.4
    return f"model={folder}"


def test_feedback_delay_and_noise_change_the_outcome(bci, model_key, undrawn):
    loop = [*LOOP, model_key, "loop.trials=8", "loop.timeout_s=5", "cursor.radius=0.12"]
    printed = bci(*loop, "-m", "loop.feedback=true,false", "out=run")
    bci(*loop, "loop.delay_s=1", "out=late")
    seen, blind, late = map(read_results, ("run/0", "run/1", "late"))
    assert seen["success_rate"]["ci_low"] > seen["chance"] and seen["simulated"]
    assert blind["n_hits"] <= seen["n_hits"] / 2
    assert late["throughput_bits_per_s"]["value"] < seen["throughput_bits_per_s"]["ci_low"]
    assert late["latency"]["total"]["median_s"] == pytest.approx(1, abs=0.02)
    assert [a["cue"] for a in seen["trials"]] == [a["cue"] for a in late["trials"]]
    assert seen["controller"]["origin"] == "assumed" and "loop.feedback" in "".join(printed.split())


def test_the_recording_explains_the_cursor_and_the_hits(bci, undrawn):
    keys = ["cursor.dimensions=1", "cursor.targets=random", "loop.calibration_trials=8"]
    keys += ["loop.trials=3", "decoder=kalman", "record=true"]
    bci(*[each.replace("task=cursor", "loop.task=track") for each in LOOP], *keys, "out=run")
    results, streams = (
        read_results("run"),
        pyxdf.load_xdf("run/recording.xdf", dejitter_timestamps=False)[0],
    )
    series = {each["info"]["name"][0]: each for each in streams}
    cursor, decoded = series["bci-loop-cursor"], series["bci-loop-decoded"]
    x, y, vx, _, target, _, dwell, mode, valid, _, _, age_s = cursor["time_series"].T
    moved = np.flatnonzero(np.isfinite(age_s) & (valid == 1))
    sampled_s = (cursor["time_stamps"] - age_s)[moved]
    outputs = decoded["time_series"][np.searchsorted(decoded["time_stamps"], sampled_s - 1e-6), 0]
    keep, free = np.exp(-0.1), abs(x[moved]) < 1.5
    assert np.allclose(vx[moved][free], (keep * vx[moved - 1] + (1 - keep) * 0.5 * outputs)[free])
    hits = np.flatnonzero((dwell == 1) & (mode == 2))
    assert len(hits) == results["n_hits"] > 0 and not y.any()
    assert all((abs(x - target)[at - 10 : at + 1] <= 0.2).all() for at in hits)
    cues = [event.label for event in read_recording("run/recording.xdf").events]
    assert [cue for cue in cues if cue != "rest"][8:] == [a["cue"] for a in results["trials"]]
    assert read_model("run").targets == ("x",)


def test_a_pause_a_lost_signal_and_a_repeat_each_cue_the_same_movement_again(model_key):
    rig = Rig(model_key, "loop.trials=3", "record=false")
    cues, inlet = Counter(rig.progress.selection_cues), rig.bus.inlet("x-cursor")
    rig.until("Target 1", for_s=1.5)
    rig.do("pause")
    rig.wait(0.1)
    inlet.pull()
    rig.wait(3)
    assert np.ptp(inlet.pull().values[:, :2], axis=0).max() == 0
    rig.do("resume")
    rig.until("Target 2", for_s=1)
    rig.wait(1, without=rig.source)
    assert rig.task.screen["phase"] == "Paused"
    rig.run(lambda: len(rig.progress.attempts) == 3)
    rig.do("repeat")
    rig.run()
    rig.close()
    assert Counter(each.trial.cue for each in rig.progress.kept) == cues
    assert (len(rig.progress.attempts), rig.progress.n_without_signal) == (4, 1)


def test_an_artefact_holds_the_cursor_still(model_key):
    rig = Rig(model_key, "loop.trials=1", "loop.timeout_s=4", "noise_nv_rthz=30000", "record=false")
    rig.run()
    assert set(rig.close().counts.invalid_decisions) > {"settling"}
    path = rig.progress.kept[0].trial.reach.path
    assert len(path) > 70 and set(path) == {(0, 0)}


def test_a_session_is_resumed_in_its_calibration_and_in_its_refit():
    keys = ["loop.calibration_trials=8", "cursor.refit_trials=8", "loop.trials=2", "record=true"]
    keys += ["cursor.dimensions=1"]

    def crashed(rig):
        rig.close()
        return from_json(Progress, json.loads(json.dumps(to_json(rig.progress))))

    rig = Rig(*keys)
    rig.until("Calibration 7", for_s=1)
    rig = Rig(*keys, progress=crashed(rig), earlier=["recording.xdf"])
    rig.until("Closed-loop calibration 2")
    first = rig.decoder.results().trace_calibration
    assert first.n_steps > 300 and first.score.value > 0.5  # Two trials alone would give 80 steps.
    weights = read_model("model.bci").decoder.coef_
    rig = Rig(*keys, "model=model.bci", progress=crashed(rig))
    rig.until("Closed-loop calibration 3", for_s=1)
    rig.do("reject")
    rig.run()
    assert rig.close().trace_calibration.score.value > 0.5
    assert len(rig.progress.refit_attempts) == 8 and rig.progress.refit_cues is None
    assert not np.array_equal(read_model("model.bci").decoder.coef_, weights)
    assert all(each.trial.selected for each in rig.progress.kept)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("cursor.radios=1", "Did you mean 'cursor.radius'"),
        ("cursor.dimensions=3", "from 1 to 2"),
        ("cursor.extent=1.1", "a wall would hold"),
        ("cursor.refit_trials=2", "too few to calibrate"),
        ("loop.timeout_s=0.4", "finish its dwell"),
        ("loop.delay_s=0.07", "whole number of those steps"),
        ("loop.gestures=[a]", "belongs to the selection task"),
        ("controller.pushes=[0,1]", "one push for each"),
        ("decoder=lda", "classifies"),
        ("train.step_s=0.02", "train.step_s"),
        (f"model={SAMPLES / 'model_v1.bci'}", "The model classifies"),
    ],
)
def test_mistakes_are_refused_before_the_calibration(bci, mistake, words):
    assert words in bci(*LOOP, mistake, refused=True)


def test_a_model_or_a_key_of_another_task_is_refused(bci, model_key):
    assert "Add cursor.dimensions=2" in bci(*LOOP, model_key, "cursor.dimensions=1", refused=True)
    assert "Add task=cursor" in bci("loop", model_key, refused=True)
    assert "Add task=cursor" in bci("loop", "cursor.radius=0.1", refused=True)
    assert "spec.delays_s" in bci("loopspec", "loop.delay_s=0.1", refused=True)
    assert "at least 2 levels" in bci("loopspec", "spec.noise_nv_rthz=[0,100]", refused=True)


def test_the_spec_pairs_its_conditions_and_finds_the_losses(bci, undrawn):
    keys = [*BRAIN, "cursor.dimensions=1", "loop.calibration_trials=8", "loop.trials=8"]
    keys += ["loop.timeout_s=4", "loop.rest_s=0.2", "spec.workers=1", "frontend=ideal"]
    keys += ["spec.noise_nv_rthz=[300,6000]", "spec.delays_s=[0.1,2]"]
    bci("loopspec", *keys, "decoder=kalman", "out=run")
    results = from_json(LoopSpecResult, read_results("run"))
    (ideal,), offline = results.frontends, results.offline
    for curve in (ideal.noise_nv_rthz, ideal.delay_s):
        clean, mild, harsh = curve.conditions
        rates = [each.scores.throughput_bits_per_s for each in (clean, mild, harsh)]
        assert rates[2].value < rates[0].ci_low < rates[1].value
        assert mild.level / 2 < curve.spec.level < harsh.level and harsh.withheld_share < 0.1
    assert offline.correlations[-1].value < offline.correlations[0].ci_low


@pytest.mark.parametrize(
    ("name", "kind", "report", "words"),
    [
        ("cursor", CursorResult, cursor_report, "targets were selected on simulated data"),
        ("loopspec", LoopSpecResult, loopspec_report, "Closed-loop noise spec"),
    ],
)
def test_stored_results_give_a_report(name, kind, report, words):
    assert (
        words
        in drawn(report(from_json(kind, read_results(SAMPLES / f"{name}_results_v1.json")))).answer
    )


def test_the_browser_sees_the_cursor_reach_a_target(spawn, model_key, name):
    keys = [*BRAIN, model_key, f"lsl.output={name}", "commands.max_age_s=60"]
    # The page notes each picture itself, since a loaded test would miss most of them.
    watch = """() => {
        const circles = node => [...node.querySelectorAll("*")].flatMap(each =>
            each.shadowRoot ? circles(each.shadowRoot) : each.tagName == "circle" ? [each] : []);
        window.seen = [];
        setInterval(() => seen.push(Object.fromEntries(circles(document).map(each =>
            [each.getAttribute("class"), [each.cx.baseVal.value, -each.cy.baseVal.value]]))), 40);
    }"""
    whole_trial = """() => {
        const start = seen.findIndex(each => !each.target && each.cursor == "0,0");
        const end = seen.findIndex((each, at) => at > start && each["target hit"]);
        return start >= 0 && end >= 0 && seen.slice(start, end + 1);
    }"""
    loop = spawn("loop", "task=cursor", *keys, "loop.rest_s=1.5", "out=run")
    with browser_page() as page:
        page.set_default_timeout(120_000)
        page.goto(next(line for line in loop.stdout if "Participant view" in line).split()[-1])
        page.evaluate(watch)
        *seen, hit = page.wait_for_function(whole_trial, polling=200).json_value()
    loop.send_signal(signal.SIGINT)
    assert loop.wait() == 130 and "bci loop resume=run" in loop.stdout.read()
    on_the_way = [a["cursor"] for a in seen if a.get("target") == hit["target hit"]]
    distances = np.linalg.norm(np.subtract([*on_the_way, hit["cursor"]], hit["target hit"]), axis=1)
    assert distances[0] > 0.6 and distances[-1] < 0.201 and len(set(distances)) > 3
    selected = [cue_points(a["cue"])[1] for a in read_results("run")["trials"] if a["selected"]]
    assert any(np.allclose(hit["target hit"], each, atol=1e-3) for each in selected)
    assert read_session(Path("run")).progress.kept[0].trial.reach.path
