"""Results give tables and figures, and are still the dicts that they were."""

import copy
import json
import logging
import pickle
import subprocess
import sys
from io import StringIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.text import Text

import bci
from bci import UserError, read_results
from bci.benchmark import FeatureArrays, run_benchmark
from bci.mapping import map_recording, simulate_ripples
from decoders import ShrinkageLda, TemplateMatcher
from frontends import Datasheet, Ideal, characterize
from support import SAMPLES, cut_trials

STORED = ["sweep", "track_sweep", "benchmark", "array", "characterize"]
LDA = ShrinkageLda(n_time_bins=1)
BARE = {"permutations": 0, "curves": [], "importance": False}


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def stored(name):
    return read_results(SAMPLES / f"{name}_results_v1.json")


def listed(results, method):
    (line,) = (x for x in results.describe().splitlines() if x.startswith(f"{method}: "))
    return line.removeprefix(f"{method}: ").split(", ")


def words(drawn):
    return " ".join(each.get_text() for each in drawn.findobj(Text)).lower()


def trials(**details):
    volts, labels = cut_trials(18)
    return bci.Recording.from_epochs(volts, 500, labels, -0.5, 0.6, **details)


@pytest.fixture(scope="module")
def sweep():
    chips = [Ideal(), Datasheet(noise_nv_rthz=5000)]
    return bci.sweep_noise(trials(), LDA, frontends=chips, repeats=2, frontend_repeats=1)


def test_a_sweep_is_still_its_plain_dict(sweep):
    plain = json.loads(json.dumps(sweep, allow_nan=False))
    assert isinstance(sweep, dict)
    assert sweep == plain == yaml.safe_load(yaml.safe_dump(sweep))
    assert yaml.dump(sweep) == yaml.dump(dict(sweep))
    for same in pickle.loads(pickle.dumps(sweep)), copy.deepcopy(sweep), type(sweep)(plain):
        assert same == plain
        assert same.to_data_frame().equals(sweep.to_data_frame())
    assert len(sweep.describe().splitlines()) < 10
    assert str(sweep) == repr(sweep) == repr(dict(sweep))


def test_a_sweeps_tables_hold_its_numbers(sweep):
    keys = {"levels": ["noise_nv_rthz"], "frontends": ["name", "verdict"], "decoders": ["spec"]}
    for name, own in keys.items():
        columns = [*own, "accuracy", "ci_low"]
        assert sweep.to_data_frame(name)[columns].equals(pd.DataFrame(sweep[name])[columns])
    assert list(sweep.to_data_frame("frontends").name) == ["ideal", "datasheet"]
    spec = sweep.to_data_frame("spec").iloc[0]
    assert spec.spec_ci_low == sweep["spec_ci_low"] < spec.spec_nv_rthz == sweep["spec_nv_rthz"]
    assert not spec.simulated
    assert "simulated" not in words(sweep.plot("spectra"))


def test_the_curve_is_drawn_on_the_users_axes(sweep):
    figure, (left, right) = plt.subplots(1, 2)
    assert sweep.plot(ax=right) is figure
    assert plt.get_fignums() == [figure.number]
    assert not left.lines
    assert not figure.legends
    table = sweep.to_data_frame()
    assert np.allclose(right.lines[0].get_data(), [table.level, 100 * table.accuracy])


@pytest.mark.parametrize("name", STORED)
def test_stored_results_give_every_table_and_figure_marked_as_simulated(name):
    results = stored(name)
    assert results == json.loads((SAMPLES / f"{name}_results_v1.json").read_bytes())
    for table in map(results.to_data_frame, listed(results, "to_data_frame")):
        assert table.simulated.all()
    assert len(results.to_data_frame())
    for kind in listed(results, "plot"):
        figure = results.plot(kind)
        assert figure is plt.gcf()
        assert "simulated" in words(figure)


@pytest.mark.parametrize("name", ["track_sweep", "benchmark"])
def test_the_default_figure_takes_axes(name):
    ax = plt.subplot()
    assert stored(name).plot(ax=ax) is ax.figure
    assert "simulated" in words(ax)


def test_the_table_all_is_the_commands_csv(bci, undrawn):
    small = ["data.n_trials=12", "data.n_rows=1", "data.hold_s=2", "data.rest_s=2"]
    bci("sweep", *small, "decoder=lda", "frontends=[ideal]", "sweep.repeats=1", "out=run")
    table = read_results("run").to_data_frame("all")
    again = pd.read_csv(StringIO(table.to_csv(index=False)))
    pd.testing.assert_frame_equal(again, pd.read_csv("run/results.csv"))


def test_a_datasheet_prints_its_flags():
    results = stored("characterize")
    results["flags"] = ["The bias is too low."]
    assert "Warning: The bias is too low." in results.describe()


def test_partly_simulated_data_says_so():
    results = stored("sweep")
    results["partly_simulated"] = True
    assert results.to_data_frame().partly_simulated.all()
    assert "partly simulated" in words(results.plot("spectra"))


def test_a_benchmark_marks_each_data_set_and_names_its_failures():
    class Broken(TemplateMatcher):
        def fit(self, X, y):
            raise RuntimeError("no luck")

    y = np.arange(30) % 2
    X = np.random.default_rng(0).normal(size=(30, 3, 4)) + y[:, None, None]
    data = {"made": FeatureArrays(X, y, simulated=True), "taken": FeatureArrays(-X, y)}
    results = run_benchmark(data, {"lda": LDA, "t": TemplateMatcher(), "broken": Broken()}, **BARE)
    assert "broken failed: RuntimeError: no luck" in results.describe()
    for table in map(results.to_data_frame, ("cells", "folds", "comparisons")):
        assert list(table.simulated) == list(table.data == "made")
    means = results.to_data_frame("folds").groupby(["data", "decoder"]).accuracy.mean()
    cells = results.to_data_frame().set_index(["data", "decoder"]).accuracy
    assert np.allclose(means, cells[means.index])
    made, taken = results.plot().axes
    assert "simulated" in words(made)
    assert "simulated" not in words(taken)


def test_a_map_gives_its_ripples_as_a_table():
    found = map_recording(simulate_ripples(12, snr_db=20, n_rows=2, n_columns=2))
    table = pickle.loads(pickle.dumps(found)).to_data_frame("ripples")
    assert len(table) > 3
    assert np.allclose(table.onset_s, found.ripples.onset_s)
    assert table.simulated.all()
    assert len(found.to_data_frame()) == 4
    assert "simulated" in words(found.plot())


def test_a_datasheet_is_held_against_a_sweep_and_prints_no_clipping(sweep, monkeypatch, capsys):
    for package in "bci", "frontends":  # As in a script that sets up no logging.
        monkeypatch.setattr(logging.getLogger(package), "handlers", [])
        monkeypatch.setattr(logging.getLogger(package), "propagate", False)
    chip = Datasheet(noise_nv_rthz=80, range_vpp=1e-3)
    sheet = characterize(chip, n_sites=2, noise_s=4, rate_hz=500, spec=sweep)
    assert capsys.readouterr().err == ""
    assert sheet.spec.nv_rthz == sweep["spec_nv_rthz"]
    figures = sheet.to_data_frame().set_index("quantity").value
    assert figures["Noise density"] == pytest.approx(80, rel=0.1)
    assert "simulated" in words(sheet.plot(ax=plt.subplot()))

    clipping = Datasheet(noise_nv_rthz=80, range_vpp=1e-4)
    bci.sweep_noise(trials(), LDA, frontends=clipping, levels=[99], repeats=1, frontend_repeats=3)
    assert capsys.readouterr().err.count("clipped") == 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: x.to_data_frame("frontend"), "Did you mean 'frontends'"),
        (lambda x: x.plot("bars"), "Choose from: curve"),
        (lambda x: x.plot(plt.subplot()), "ax=ax"),
        (lambda x: x.plot(ax=plt.subplots(2)[1]), "one matplotlib Axes"),
        (lambda x: x.plot("confusions", ax=plt.subplot()), "choose from: curve, spectra"),
        (lambda _: bci.sweep_noise(trials(), LDA, frontends=["ideal"]), "no front end"),
        (lambda _: bci.sweep_noise(trials(), LDA, frontends={"a": Ideal}), "no front end"),
        (lambda _: bci.sweep_noise(trials(), LDA, frontends=[Ideal(), Ideal()]), "share a name"),
        (lambda _: bci.sweep_noise(trials(), LDA, task="detect"), "DetectTask"),
        (lambda _: bci.study_array(trials(), LDA, features="signal"), "PowerFeatures"),
        (lambda _: run_benchmark(trials(), {"lda": LDA}), "named datasets"),
        (lambda _: characterize("ideal"), "no front end"),
    ],
)
def test_a_mistake_is_named(mistake, message, sweep):
    with pytest.raises(UserError, match=message):
        mistake(sweep)


def test_reading_results_loads_no_large_library():
    code = "import sys, bci; bci.read_results(sys.argv[1])['clean']; print(*sys.modules)"
    sample = SAMPLES / "sweep_results_v1.json"
    loaded = subprocess.check_output([sys.executable, "-c", code, sample], text=True).split()
    assert not {"pandas", "matplotlib", "mne", "numba", "sklearn"} & set(loaded)
