"""`task=track` through the commands."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bci import TrackTask, read_recording, read_results
from bci.benchmark import DataSet, run_benchmark
from bci.benchmarking.merge import merge_results
from bci.benchmarking.results import BenchmarkResult
from bci.core.json import from_json, to_json
from bci.simulation.movement import simulate_movement
from bci.sweep.results import SweepResult
from decoders import KalmanDecoder, SmoothRidge
from support import GRIPFORCE_HEADER, SAMPLES, shared_data

HAND = {"effector": "hand", "duration_s": 30, "n_rows": 3, "n_columns": 3, "response_scale": 3}
DATA = ["data=movement", *(f"data.{key}={value}" for key, value in HAND.items())]


def written(folder):
    """Return all the text of a run that a reader sees, without its pictures."""
    page = Path(folder, "report.html").read_text()
    keys = json.dumps(read_results(folder)) + Path(folder, "results.csv").read_text()
    return keys + " ".join(word for word in page.split() if len(word) < 100)


def test_a_sweep_states_a_spec_in_correlation(bci):
    levels = "sweep.levels=[100,300,1000,3000,10000]"
    said = bci("sweep", *DATA, levels, "sweep.repeats=2", "frontends=[ideal]", "out=run")
    results = read_results("run")
    clean, curve = results["clean"], [level["correlation"] for level in results["levels"]]
    assert results["metric"] == "correlation"
    assert results["evaluation"]["decoder"] == "SmoothRidge"
    assert results["chance"] == pytest.approx(np.mean(results["shifted"]["correlations"]))
    assert max(results["shifted"]["correlations"]) < clean["ci_low"] < clean["correlation"]
    assert 0 < clean["r_squared"] <= clean["correlation"] ** 2 + 0.01
    assert curve[-1] < clean["correlation"] - 0.3
    at_spec = np.interp(np.log(results["spec_nv_rthz"]), np.log([100, 300, 1e3, 3e3, 1e4]), curve)
    assert at_spec == pytest.approx(clean["correlation"] - 0.03)
    assert results["frontends"][0]["correlation"] == pytest.approx(clean["correlation"])
    traces = results["traces"]
    r = stats.pearsonr(traces["true"], traces["clean"])[0]
    assert r == pytest.approx([each["correlation"] for each in clean["targets"]], abs=1e-4)
    assert f"For a loss of 0.03 from a correlation of {clean['correlation']:.2f}" in said
    assert "accura" not in (said + written("run")).lower()
    assert Path("run/traces.png").exists()
    with Path("run/results.csv").open(encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["correlation"]) == clean["correlation"]


def test_a_benchmark_compares_regressors_on_the_same_blocks(bci):
    said = bci("benchmark", *DATA, "benchmark.permutations=4", "out=run")
    (dataset,) = read_results("run")["datasets"]
    assert {cell["decoder"] for cell in dataset["cells"]} == {"smooth_ridge", "kalman"}
    for cell in dataset["cells"]:
        r = stats.pearsonr(cell["predicted"], dataset["labels"])[0].mean()
        assert cell["correlation"] == pytest.approx(r)
        assert max(cell["null_correlations"]) < 0.4 < min(cell["fold_correlations"])
        assert cell["curves"]["electrodes"][-1]["correlation"] == pytest.approx(r)
        importance, separation = np.array([cell["importance"], cell["separation"]], float)
        assert separation[np.nanargmax(importance)] > np.nanmedian(separation)
    nulls = [cell["null_correlations"] for cell in dataset["cells"]]
    assert dataset["chance"] == pytest.approx(np.mean(nulls))
    assert "accura" not in (said + written("run")).lower()


def test_transfer_tuning_and_merging_with_targets():
    data = DataSet(
        simulate_movement(**HAND), test=simulate_movement(**HAND, run=1), task=TrackTask()
    )
    options = {"permutations": 3, "curves": [], "importance": False}
    jobs = [
        run_benchmark({"hand": data}, {name: decoder}, **options)
        for name, decoder in (("ridge", SmoothRidge()), ("kalman", KalmanDecoder()))
    ]
    merged = merge_results([([], from_json(BenchmarkResult, job)) for job in jobs])
    (dataset,) = to_json(merged)["datasets"]
    first, second = (cell["correlation"] for cell in dataset["cells"])
    assert dataset["comparisons"][0]["difference"] == pytest.approx(first - second)
    assert second > 0.5 > abs(dataset["chance"])
    assert dataset["times_s"][0] == pytest.approx(0.5)


def test_the_real_grip_force_is_tracked_as_well_as_by_the_reference():
    path = shared_data(GRIPFORCE_HEADER)
    data = DataSet(read_recording(path, scale=1e-6, targets="MOV_RIGHT"), task=TrackTask())
    options = {"permutations": 19, "curves": [], "importance": False}
    (dataset,) = run_benchmark({"grip": data}, {"ridge": SmoothRidge()}, **options)["datasets"]
    (cell,) = dataset["cells"]
    assert cell["correlation"] >= 0.4
    assert cell["ci_high"] - cell["ci_low"] > 0.4  # Three grips are few.
    assert -0.4 < dataset["chance"] < 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sweep", "task=track", "data.n_trials=4"], "data.targets=NAME"),
        (["sweep", *DATA, "decoder=lda"], "decoder=smooth_ridge"),
    ],
)
def test_mistakes_name_their_remedy(bci, arguments, words):
    assert words in bci(*arguments, refused=True)


def test_stored_results_of_tracking_open():
    results = from_json(SweepResult, read_results(SAMPLES / "track_sweep_results_v1.json"))
    assert results.scale.noun == "correlation"
    r = stats.pearsonr(results.traces.true, results.traces.clean)[0].mean()
    assert results.clean.score.value == pytest.approx(r, abs=1e-4)
