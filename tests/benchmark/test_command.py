import csv
import importlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

from bci import read_results
from bci.benchmark import FeatureArrays, run_benchmark
from bci.benchmarking.cache import cell_path, load_cell
from bci.benchmarking.fingerprint import Fingerprinter, UnknownContent
from bci.benchmarking.results import BenchmarkResult
from bci.core.json import from_json, to_json
from bci.io.cache import cache_folder
from bci.report.benchmark import benchmark_report
from bci.report.page import write_report
from decoders import ShrinkageLda
from support import SAMPLES, SMALL_DATA, browser_page

BARE = ["benchmark.permutations=4", "benchmark.curves=[]", "benchmark.importance=false"]
TINY = [*SMALL_DATA, "data.n_rows=2"]
QUICK_SWEEP = ["sweep.repeats=1", "sweep.levels_nv_rthz=[300]", "frontends=[]"]
# What runs without -m give, found once for all launchers.
SERIAL = {}

MINE = """
import os, signal
from decoders import ShrinkageLda
from {name}_helper import SCALE

class Mine(ShrinkageLda):
    def fit(self, X, y):
        if os.environ.get("DIE"):
            os.kill(os.getpid(), signal.SIGKILL)
        return super().fit(SCALE * X, y)

class Broken(ShrinkageLda):
    def fit(self, X, y):
        return 1 / 0
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A user's module in the working folder, with `mine.yaml` and `broken.yaml`."""
    name = f"mine_{tmp_path.name}"
    Path(f"{name}.py").write_text(MINE.format(name=name))
    Path(f"{name}_helper.py").write_text("SCALE = 1\n")
    Path("mine.yaml").write_text(f"_target_: {name}.Mine\nn_time_bins: 2\n")
    Path("broken.yaml").write_text(f"_target_: {name}.Broken\n")
    monkeypatch.syspath_prepend(tmp_path)
    return name


@pytest.fixture
def no_figures(monkeypatch, undrawn):
    """Figures cost more than the small benchmarks here, and one test looks at them."""
    monkeypatch.setattr(
        "experiments.benchmark.benchmark_report",
        lambda results, figures: benchmark_report(results, figures=False),
    )


def arrays(labels="abc"):
    rng = np.random.default_rng(0)
    y = np.arange(30) % 3
    X = rng.normal(size=(30, 6, 4)) + np.eye(3, 6)[y, :, None]
    np.savez("a.npz", X=X, y=np.array(list(labels))[y])
    return ["data=arrays", "data.path=a.npz"]


def numbers(folder):
    """Return the results without what may differ from run to run."""
    results = read_results(folder)
    for board in results["datasets"]:
        for cell in board["cells"]:
            del cell["cost"], cell["cached"], cell["key"]
    return results["datasets"]


def cached(folder):
    return {x["decoder"]: x["cached"] for x in read_results(folder)["datasets"][0]["cells"]}


def test_a_run_fills_its_folder_and_keeps_text_as_text(bci, mine):
    script = "<script>document.title='x'</script>"
    data = arrays([script, "=1+1", "c"])
    options = ["decoders=[lda,mine.yaml,broken.yaml]", "tune.lda.shrinkage=[0.1,0.9]"]
    printed = " ".join(bci("benchmark", *data, *options, BARE[0], "out=run").split())
    assert "cannot be told apart from" in printed
    assert "1 of 3 cells failed" in printed
    json.loads(Path("run/results.json").read_text(), parse_constant=pytest.fail)
    with Path("run/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[0]["accuracy"]) == numbers("run")[0]["cells"][0]["accuracy"]
    assert float(rows[0]["fit_s"]) > 0
    assert rows[2]["error"].startswith("ZeroDivisionError")
    with browser_page() as page:
        page.goto(Path("run/report.html").resolve().as_uri())
        assert script in page.inner_text("body")
        assert "shrinkage=0." in page.inner_text("body")
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 200)") == [True] * 5


@pytest.mark.usefixtures("no_figures")
def test_the_saved_configuration_repeats_a_run(bci):
    options = ["decoder=riemann", "frontend=ideal", "test.run=1", "features.band_hz=[60,120]"]
    bci("benchmark", *TINY, *BARE, *options, "out=run")
    bci("benchmark", "--config-dir", "run", "--config-name", "config", "out=again")
    assert numbers("again") == numbers("run")
    assert numbers("run")[0]["split"] == "transfer"
    listed = ["decoders=[riemann]", "estimators.riemann.features.band_hz=[60,120]", *options[1:3]]
    bci("benchmark", *TINY, *BARE, *listed, "benchmark.cache=false", "out=listed")
    assert numbers("listed") == numbers("run")


def test_any_change_recomputes_and_nothing_else_does():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(12, 3, 2)), np.arange(12) % 2

    def is_cached(X=X, y=y, decoder=None, name="lda", **changes):
        settings = {"permutations": 1, "curves": [], "importance": False, "n_folds": 2, **changes}
        data = {"x": FeatureArrays(X, y)}
        results = run_benchmark(data, {name: decoder or ShrinkageLda()}, cache=True, **settings)
        return results["datasets"][0]["cells"][0]["cached"]

    assert [is_cached(), is_cached(), is_cached(name="other")] == [False, True, True]
    (file,) = (cache_folder() / "benchmark").iterdir()
    file.write_text(file.read_text()[:50])
    assert [is_cached(), is_cached()] == [False, True]
    for changes in [
        {"X": np.nextafter(X, 9)},
        {"y": 1 - y},
        {"decoder": ShrinkageLda(0.5)},
        {"seed": 1},
        {"n_folds": 3},
        {"permutations": 2},
        {"configuration": {"lda": {"anything": 1}}},
    ]:
        assert not is_cached(**changes), changes


def test_the_hash_follows_source_and_values_that_repr_hides(mine):
    def key(value):
        return Fingerprinter().sha256(value)

    module, helper = importlib.import_module(mine), importlib.import_module(f"{mine}_helper")
    keys = [key(module.Mine())]
    for changed in (helper, module):
        Path(changed.__file__).write_text(Path(changed.__file__).read_text() + "# Edited.\n")
        assert key(module.Mine()) == keys[-1]  # The code that runs is still the old one.
        importlib.reload(changed)
        keys.append(key(module.Mine()))
    long, other = np.zeros(5000), np.eye(1, 5000, 2500)[0]
    assert repr(long) == repr(other)
    keys += [key(ShrinkageLda(long)), key(ShrinkageLda(other))]
    for weights in ("1", "2"):
        Path("weights.txt").write_text(weights)
        keys.append(key(ShrinkageLda("weights.txt")))
    assert len(set(keys)) == len(keys)
    with pytest.raises(UnknownContent):
        key(ShrinkageLda(np.random.default_rng(0)))


@pytest.mark.usefixtures("no_figures")
def test_a_killed_run_resumes_with_the_same_numbers(bci, mine):
    command = ["benchmark", *arrays(), BARE[0], "decoders=[lda,mine.yaml,template]"]
    program = [Path(sys.executable).with_name("bci"), *command, "out=run"]
    assert subprocess.run(program, env={**os.environ, "DIE": "1"}).returncode == -signal.SIGKILL
    assert not Path("run/results.json").exists()
    bci(*command, "out=run")
    assert cached("run") == {"lda": True, "mine": False, "template": False}
    bci(*command, "benchmark.cache=false", "out=whole")
    assert not any(cached("whole").values())
    assert numbers("run") == numbers("whole")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_every_launcher_gives_the_serial_numbers_in_one_report(bci, launcher, request):
    multirun = ["-m", f"hydra/launcher={launcher}"]
    if launcher == "joblib":
        multirun.append("hydra.launcher.n_jobs=2")
        request.addfinalizer(lambda: get_reusable_executor().shutdown())
    command = ["benchmark", *TINY, BARE[0], "benchmark.cache=false", "frontends=[ideal,igzo_afe]"]
    command += ["benchmark.curves=[time]", "benchmark.importance=false"]
    sweep = ["sweep", *TINY, *QUICK_SWEEP]
    if not SERIAL:
        bci(*command, "decoders=[lda,template]", "out=serial")
        bci(*sweep, "out=alone")
        SERIAL.update(benchmark=numbers("serial"), sweep=read_results("alone"))
    bci(*command, *multirun, "decoder=lda,template", "out=jobs")
    assert numbers("jobs") == SERIAL["benchmark"]
    assert len(numbers("jobs")[0]["comparisons"]) == 4

    message = bci(*sweep, *multirun, "seed=0,-1", "out=sweeps", refused=True)
    assert "1 of 2 jobs stopped. With seed=-1: seed is -1" in message
    assert read_results("sweeps/0") == SERIAL["sweep"]


@pytest.mark.usefixtures("no_figures")
def test_merged_jobs_are_named_by_what_differs(bci, mine):
    command = ["benchmark", *arrays(), *BARE, "-m", "out=run"]
    varied = ["estimators.lda.shrinkage=0.1,0.9", "benchmark.n_folds=2,3"]
    bci(*command, "decoders=[lda,template]", *varied)
    boards = numbers("run")
    assert [x["name"] for x in boards] == ["a (benchmark.n_folds=2)", "a (benchmark.n_folds=3)"]
    names = {f"lda (shrinkage={value})" for value in (0.1, 0.9)} | {"template"}
    assert [{cell["decoder"] for cell in x["cells"]} for x in boards] == [names, names]
    # The folder still holds four jobs, and only this launch's are merged.
    message = bci(*command, "decoders=lda,broken.yaml,ldaa", refused=True)
    assert "With decoders=ldaa: There is no decoder named 'ldaa'" in message
    (board,) = numbers("run")
    assert [x["decoder"] for x in board["cells"] + board["failures"]] == ["lda", "broken"]
    assert "ldaa" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["decoders=[ldaa]"], "Did you mean 'lda'"),
        (["decoders=[lda,lda]"], "Two decoders are named"),
        (["decoders=[]"], "no named decoders"),
        (["estimators.lda.shrinkag=1"], "Did you mean 'shrinkage'"),
        (["tune.ldaa.shrinkage=[1]"], "Did you mean 'lda'"),
        (["tune.lda.shrinkage=1"], "Give a list"),
        (["decoders=[lda]", "estimators.lda.shrinkage=7"], "No cell finished. lda: shrinkage is 7"),
        (["benchmark.split=shuffled"], "Choose from"),
        (["benchmark.curves=[trial]"], "Did you mean 'trials'"),
        (["benchmark.cache=no"], "true or false"),
        (["test.path=a.npz"], "leaks"),
        (["datasets=[gestures]"], "both set"),
        (["data.window_s=[0,1]"], "data.step_s"),
        (["-m", "seed=0,1", "data.path=none.npz"], "bci: There is nothing at none.npz"),
    ],
)
def test_a_mistake_gets_one_message(bci, arguments, message):
    assert message in bci("benchmark", *arrays(), *arguments, refused=True)


def test_stored_results_and_cells_open():
    results = read_results(SAMPLES / "benchmark_results_v1.json")
    page = write_report(
        Path("run"), benchmark_report(from_json(BenchmarkResult, results), figures=False)
    )
    assert "leads with" in page.read_text()
    stored = (SAMPLES / "benchmark_cell_v1.json").read_text()
    key = json.loads(stored)["key"]
    cell_path(key).parent.mkdir(parents=True)
    cell_path(key).write_text(stored)
    assert load_cell(key).score.value in [x["accuracy"] for x in results["datasets"][0]["cells"]]
    assert to_json(load_cell(key)) == json.loads(stored)["cell"]
    named = [{"metric": "accuracy", **each} for each in results["datasets"]]
    assert to_json(from_json(BenchmarkResult, results))["datasets"] == named
