import logging
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci import DetectTask, GestureTask, PowerFeatures, Recording, UserError, simulate_session
from bci.benchmark import Candidate, DataSet, FeatureArrays, read_feature_arrays, run_benchmark
from bci.evaluation.splitters import stratified_blocks
from bci.features.pipeline import plan_features
from bci.tasks.examples import Examples
from decoders import RiemannLogistic, ShrinkageLda, TemplateMatcher
from frontends import Ideal
from support import SAMPLES, SMALL, Evaluator, shared_data, small_session

BARE = {"permutations": 0, "curves": [], "importance": False}


def board(data, decoders=None, **settings):
    decoders = decoders or {"lda": ShrinkageLda()}
    return run_benchmark({"x": data}, decoders, **{**BARE, **settings})["datasets"][0]


def planted(n_trials=60, effect=1.0, seed=0):
    """Three classes that differ on channels 2 and 5, from column 4 on."""
    rng = np.random.default_rng(seed)
    y, X = rng.permutation(np.arange(n_trials) % 3), rng.normal(size=(n_trials, 8, 10))
    X[:, 2, 4:] += effect * (y == 1)[:, None]
    X[:, 5, 4:] += effect * (y == 2)[:, None]
    return X, y


def flattened(estimator):
    return make_pipeline(FunctionTransformer(lambda X: X.reshape(len(X), -1)), estimator)


@given(st.permutations([0] * 7 + [1] * 9 + [2] * 6), st.integers(2, 6))
def test_stratified_folds_are_scikit_learns(labels, n_folds):
    order = np.arange(len(labels))
    examples = Examples(tuple("abc"), np.array(labels), order, np.column_stack([order, order + 1]))
    blocks = stratified_blocks(examples, n_folds)
    for block, (_, test) in enumerate(StratifiedKFold(n_folds).split(labels, labels)):
        assert np.flatnonzero(blocks == block).tolist() == test.tolist()


@pytest.mark.parametrize(
    ("split", "cv"),
    [("blocks", KFold(5)), ("stratified", StratifiedKFold(5)), ("leave_one_out", LeaveOneOut())],
)
def test_predictions_are_scikit_learns(split, cv):
    X, y = planted(40, 0.6)
    (cell,) = board(FeatureArrays(X, y), split=split)["cells"]
    expected = cross_val_predict(ShrinkageLda(), X, y, cv=cv)
    assert cell["predicted"] == expected.tolist()
    assert cell["accuracy"] == pytest.approx(balanced_accuracy_score(y, expected))
    assert cell["confusion"] == confusion_matrix(y, expected).tolist()


def test_tuning_is_a_grid_search_inside_each_training_fold():
    X, y = planted(45, 0.5)
    grid = {"n_time_bins": [1, 2, 10], "shrinkage": [0.01, 1.0]}
    tuned = {"lda": Candidate(ShrinkageLda(), tune=grid)}
    (cell,) = board(FeatureArrays(X, y), tuned, n_folds=3, inner_folds=2)["cells"]
    for chosen, (train, test) in zip(cell["tuned"], StratifiedKFold(3).split(X, y), strict=True):
        search = GridSearchCV(ShrinkageLda(), grid, cv=2).fit(X[train], y[train])
        assert chosen == search.best_params_
        assert np.take(cell["predicted"], test).tolist() == search.predict(X[test]).tolist()


def test_leaving_one_out_of_a_recording_gives_what_the_sweep_gives():
    session, decoder = small_session(), TemplateMatcher()
    plan = plan_features(PowerFeatures(), session)
    evaluator = Evaluator(session, plan, GestureTask(), decoder)
    expected = evaluator.predict(evaluator.gather(plan.extract(session)))
    (cell,) = board(session, {"t": decoder}, split="leave_one_out")["cells"]
    assert cell["predicted"] == expected.tolist()


def sliding_windows():
    """Noise alone, cut into 8 windows a trial that overlap by nine tenths."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(6, 16 * 24 + 40))
    trial = np.repeat(np.arange(24), 8)
    starts = 16 * trial + np.tile(2 * np.arange(8), 24)
    mixed = rng.permutation(len(starts))
    X = np.array([signal[:, start : start + 20] for start in starts])
    arrays = {"X": X, "y": trial % 2, "groups": trial, "spans": starts[:, None] + [0, 20]}
    return arrays, {name: values[mixed] for name, values in arrays.items()}


def test_a_planted_leak_is_refused(bci):
    in_order, mixed = sliding_windows()
    nearest = make_pipeline(FunctionTransformer(lambda X: X.mean(2)), KNeighborsClassifier(1))
    fooled = cross_val_predict(nearest, mixed["X"], mixed["y"], cv=5)
    assert np.mean(fooled == mixed["y"]) > 0.75

    np.savez("leaky.npz", X=mixed["X"], y=mixed["y"])
    message = bci("benchmark", "data=arrays", "data.path=leaky.npz", refused=True)
    assert "Fold 1 leaks" in message
    assert "`groups`" in message
    # Groups do not suffice here, since the windows of neighbouring trials overlap too.
    with pytest.raises(UserError, match="leaks"):
        board(FeatureArrays(in_order["X"], in_order["y"], in_order["groups"]))
    (cell,) = board(FeatureArrays(**in_order), {"nearest": nearest})["cells"]
    assert cell["ci_low"] < 0.5 < cell["ci_high"]


def test_repeats_inside_a_fold_do_not_pass_as_evidence():
    X, y = planted(30)
    with pytest.raises(UserError, match="more evidence than they are"):
        board(FeatureArrays(X.repeat(2, axis=0), y.repeat(2)), split="blocks")


def test_padding_constants_and_sparse_counts_are_no_leak():
    X, y = planted()
    X[:, :, :2], X[:9, :, 6:] = np.arange(16).reshape(8, 2), np.arange(8)[:, None]
    counts = np.random.default_rng(0).poisson(0.1, X.shape)
    assert board(FeatureArrays(X, y))["cells"]
    assert board(FeatureArrays(counts, y))["cells"]


def test_training_on_one_recording_and_testing_on_another():
    first, second = small_session(), simulate_session(**{**SMALL, "n_trials": 16}, run=1)
    found = board(DataSet(first, test=second), frontends={"ideal": Ideal()}, permutations=199)
    (cell,) = found["cells"]
    assert (found["split"], found["n_groups"]) == ("transfer", 16)
    assert [found["classes"][k] for k in found["labels"]] == [x.label for x in second.events]
    assert cell["p_value"] == 1 / 200
    assert np.mean(cell["null_accuracies"]) == pytest.approx(0.25, abs=0.03)
    stranger = simulate_session(**SMALL, seed=5)
    assert board(DataSet(first, test=stranger))["cells"][0]["accuracy"] < cell["ci_low"]
    cropped = Recording(first.volts[777:], 512, events=first.events)
    with pytest.raises(UserError, match="test recording leaks"):
        board(DataSet(first, test=cropped))
    with pytest.raises(UserError, match="differ in their channels"):
        board(DataSet(first, test=Recording(second.volts[:, 1:], 512, events=second.events)))


@pytest.mark.parametrize("task", [GestureTask(), DetectTask()])
def test_a_decoder_brings_its_own_features_to_the_same_examples(task):
    decoders = {
        "lda": ShrinkageLda(),
        "fine": Candidate(ShrinkageLda(), features=PowerFeatures(step_s=0.025)),
        "riemann": Candidate(RiemannLogistic(), features=PowerFeatures(method="signal")),
    }
    found = board(DataSet(small_session(), task=task), decoders, n_folds=2)
    assert len(found["cells"]) == len(found["comparisons"]) == 3, found["failures"]
    assert all(cell["accuracy"] > found["chance"] + 0.15 for cell in found["cells"])


def test_curves_and_importance_find_what_was_planted():
    X, y = planted(90, 1.5)
    arrays = FeatureArrays(np.concatenate([X, X[::-1] + 1], axis=1), y, n_bands=2)
    (cell,) = board(arrays, curves=["trials", "electrodes", "time"], importance=True)["cells"]
    for name in ("importance", "separation"):
        assert len(cell[name]) == 8
        assert set(np.argsort(cell[name])[-2:]) == {2, 5}
    trials, electrodes, times = cell["curves"].values()
    assert [point["n_training"] for point in trials] == [18, 36, 54, 72]
    assert trials[0]["accuracy"] < trials[-1]["accuracy"]
    assert [point["n_electrodes"] for point in electrodes] == [2, 4, 8]
    assert electrodes[0]["accuracy"] > 0.85
    assert [point["ci_low"] > 1 / 3 for point in times] == [False, False, True, True, True]
    assert {points[-1]["accuracy"] for points in cell["curves"].values()} == {cell["accuracy"]}


def test_choosing_electrodes_learns_nothing_from_test_trials():
    rng = np.random.default_rng(0)
    arrays = FeatureArrays(rng.normal(size=(40, 500)), np.arange(40) % 2)
    points = board(arrays, curves=["electrodes"])["cells"][0]["curves"]["electrodes"]
    assert np.mean([point["accuracy"] for point in points]) < 0.65


@pytest.mark.parametrize("recipe", ["branco", "auto"])
def test_no_decision_uses_signal_from_after_its_time(recipe):
    rng = np.random.default_rng(0)
    volts, labels = rng.normal(0, 1e-5, (400 * 330, 4)), rng.permutation(40) % 2
    for trial, label in enumerate(labels):
        start = round(400 * (5 + 8 * trial + 1.3))
        volts[start : start + 600, label] *= 30
    events = [(5 + 8 * trial, 3, label) for trial, label in enumerate(labels)]
    features = PowerFeatures(drop_bad_channels=False, reference="none")
    found = board(
        DataSet(Recording(volts, 400, events=events), task=GestureTask(recipe=recipe)),
        features=features,
        curves=["time"],
    )
    points = found["cells"][0]["curves"]["time"]
    assert [x["ci_low"] > 0.5 for x in points] == [x["time_s"] > 1.3 for x in points]
    assert 1 < points[1]["time_s"] < 1.3 if recipe == "branco" else points[1]["time_s"] < 1.4


class Clipping:
    def replay(self, recording):
        logging.getLogger("frontends").warning("%d samples clipped.", 7)
        return recording


def test_a_cached_cell_still_tells_of_its_front_ends_warnings():
    runs = [board(small_session(), frontends={"a": Clipping()}, cache=True) for _ in range(2)]
    found = [(cell["cached"], cell["warnings"]) for run in runs for cell in run["cells"]]
    assert found == [(False, ["7 samples clipped."]), (True, ["7 samples clipped."])]


def test_a_failed_cell_is_reported_and_the_rest_go_on():
    decoders = {
        "counts only": MultinomialNB(),
        "regressor": flattened(LinearRegression()),
        "lda": ShrinkageLda(),
        "signal": Candidate(ShrinkageLda(), features=PowerFeatures()),
    }
    found = board(FeatureArrays(*planted()), decoders)
    errors = {each["decoder"]: each["error"] for each in found["failures"]}
    assert [cell["decoder"] for cell in found["cells"]] == ["lda"]
    assert errors["counts only"].startswith("ValueError: Negative values")
    assert "not a regressor" in errors["regressor"]
    assert "ready-made" in errors["signal"]


def test_the_real_finger_trials_give_the_published_reference():
    fingers = ["thumb", "index", "middle", "ring", "little"]
    times = {"start_s": -1.875, "step_s": 0.05, "window_s": [0, 1]}
    folder = shared_data("fingerflex_features")
    arrays = read_feature_arrays(folder, classes=fingers, n_bands=2, average_bands=True, **times)
    plain = make_pipeline(
        FunctionTransformer(lambda X: X.mean(2)), LinearDiscriminantAnalysis("lsqr", "auto")
    )
    found = board(arrays, {"plain": plain})
    assert (arrays.X.shape, found["split"]) == ((142, 46, 20), "stratified")
    assert found["cells"][0]["accuracy"] == pytest.approx(0.67, abs=0.005)


def test_mat_files_of_one_class_each():
    Path("mats").mkdir()
    trials = np.arange(4 * 5 * 6.0).reshape(4, 5, 6)
    savemat("mats/1.mat", {"power_open_db": trials, "rate": 1000})
    savemat("mats/2.mat", {"power_fist_db": -trials[:, :, :3]})
    arrays = read_feature_arrays("mats", step_s=0.1, window_s=[0.1, 0.3], classes=["fist", "open"])
    assert arrays.y.tolist() == ["fist"] * 3 + ["open"] * 6
    np.testing.assert_array_equal(arrays.X[4], trials[:, 1:4, 1])


def test_the_stored_npz_sample_opens():
    arrays = read_feature_arrays(SAMPLES / "feature_arrays_v1.npz")
    assert (arrays.X.shape, arrays.channel_names, arrays.simulated) == (
        (12, 2, 3),
        ["a", "b"],
        True,
    )
    assert board(arrays, n_folds=2)["n_groups"] == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.array([{}] * 60)}, "Python objects"),
        ({"y": np.zeros(60)}, "fewer than two classes"),
        ({"y": np.arange(8)}, "one label an example"),
        ({"y": np.arange(60) / 7}, "Too few trials"),
        ({"y": None}, "arrays X and y"),
        ({"X": np.full((60, 2), np.nan)}, "NaN"),
        ({"group": np.arange(60)}, "Did you mean 'groups'"),
        ({"groups": np.arange(60) // 30}, "2 groups"),
        ({"spans": np.arange(120).reshape(60, 2)}, "spans needs groups"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_unusable_arrays_are_refused(changes, message):
    fields = {**dict(zip("Xy", planted(), strict=True)), **changes}
    np.savez("a.npz", **{name: value for name, value in fields.items() if value is not None})
    with pytest.raises(UserError, match=message):
        board(read_feature_arrays("a.npz"))


def test_a_gap_in_the_recording_is_not_scored_as_rest():
    session = small_session()
    volts = session.volts.copy()
    volts[9 * 512 : 12 * 512] = np.nan
    with_gap = Recording(volts, 512, events=session.events, allow_lost=True)
    whole, cut = (board(DataSet(each, task=DetectTask())) for each in (session, with_gap))
    assert whole["n_examples"] - cut["n_examples"] == 12
