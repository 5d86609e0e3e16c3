import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from bci import UserError
from bci.io.estimators import estimator_state, restore_estimator
from decoders import ShrinkageLda, load_decoder, save_decoder
from support import SAMPLES, SMALL_DATA

Y = np.arange(30) % 3
X = np.random.default_rng(0).normal(size=(30, 4)) + np.eye(4)[Y]

OWN_MODULE = """
import numpy as np

class Nearest:
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self._means = np.array([X[y == each].mean(axis=0).ravel() for each in self.classes_])
        return self

    def predict(self, X):
        distances = ((X.reshape(len(X), 1, -1) - self._means) ** 2).sum(axis=2)
        return self.classes_[distances.argmin(axis=1)]
"""


class Holder:
    def fit(self, X, y):
        return self


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "lab_decoder.py").write_text(OWN_MODULE)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("lab_decoder", None)


@pytest.mark.usefixtures("undrawn")
def test_a_users_own_decoder_runs_in_a_sweep(bci, own_module):
    short = ["sweep.repeats=1", "sweep.levels_nv_rthz=[1e5]", "frontends=[]", "out=run"]
    bci("sweep", "decoder._target_=lab_decoder.Nearest", *SMALL_DATA, *short)
    results = json.loads(Path("run/results.json").read_text())
    assert results["evaluation"]["decoder"] == "Nearest"
    assert results["clean"]["ci_low"] > results["chance"]


def test_a_users_module_is_not_even_imported_without_trust(own_module, tmp_path):
    path = SAMPLES / "decoders_v1" / "own.npz"
    with pytest.raises(UserError, match="PYTHONPATH"):
        load_decoder(path, trust=["lab_decoder.Nearest"])
    sys.path.append(str(tmp_path))
    with pytest.raises(UserError, match=r"trust=\[lab_decoder.Nearest\]"):
        load_decoder(path, trust=["lab_decoder.Other"])
    assert "lab_decoder" not in sys.modules
    loaded = load_decoder(path, trust="lab_decoder.Nearest")
    assert list(loaded.predict(np.eye(3)[::-1])) == ["V", "F", "D"]


def test_a_scikit_learn_pipeline_needs_every_class_trusted():
    pipeline = make_pipeline(StandardScaler(), ShrinkageLda()).fit(X, Y)
    save_decoder(pipeline, "saved")
    with pytest.raises(UserError, match=r"trust=\[sklearn.preprocessing.StandardScaler\]"):
        load_decoder("saved", [Pipeline])
    loaded = load_decoder("saved", [Pipeline, "sklearn.preprocessing.StandardScaler"])
    np.testing.assert_array_equal(loaded.predict_proba(X), pipeline.predict_proba(X))
    plain = LogisticRegression().fit(X, Y)
    loaded = restore_estimator(*estimator_state(plain), trust=LogisticRegression)
    np.testing.assert_array_equal(loaded.predict_proba(X), plain.predict_proba(X))


_leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
_keys = st.sampled_from(["type", "class", "foreign", 1, (2, 3)])


@given(
    st.recursive(
        _leaves | st.floats(width=32).map(np.float32),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(_keys, inner),
        max_leaves=8,
    )
)
def test_plain_values_come_back_through_strict_json(value):
    holder = Holder()
    holder.value = value
    description, arrays = estimator_state(holder)
    description = json.loads(json.dumps(description, allow_nan=False))
    assert repr(restore_estimator(description, arrays, [Holder]).value) == repr(value)


def test_what_cannot_be_saved_is_named_and_the_old_file_stays():
    save_decoder(ShrinkageLda(0.3), "saved.npz")
    holder = Holder()
    for value in (print, np.array([{}]), holder):
        holder.value = value
        with pytest.raises(UserError, match="Cannot save Holder"):
            save_decoder(holder, "saved.npz")
    with pytest.raises(UserError, match="tree_"):
        save_decoder(DecisionTreeClassifier().fit(X, Y), "saved.npz")
    with pytest.raises(UserError, match="no estimator"):
        save_decoder("saved.npz", ShrinkageLda())
    assert load_decoder("saved.npz").shrinkage == 0.3


def test_damaged_and_later_descriptions_are_refused():
    description, arrays = estimator_state(ShrinkageLda().fit(X, Y))
    node = description["estimator"]
    for change, words in [
        ({"class": "decoders.Future"}, "no decoder"),
        ({"class": "decoders.load_decoder"}, "no decoder"),
        ({"class": "sklearn.svm.SVC"}, "no decoder"),
        ({"settings": {"future": 1}}, "damaged"),
        ({"fitted": {**node["fitted"], "predict": 1}}, "damaged"),
    ]:
        with pytest.raises(UserError, match=words):
            restore_estimator({**description, "estimator": {**node, **change}}, arrays)
    with pytest.raises(UserError, match="later release"):
        restore_estimator({**description, "format_version": 2}, arrays)
    for name, array in arrays.items():
        with pytest.raises(UserError, match="damaged"):
            restore_estimator(description, {**arrays, name: array[:-1]})


def test_other_files_are_refused():
    save_decoder(ShrinkageLda().fit(X, Y), "whole.npz")
    Path("cut.npz").write_bytes(Path("whole.npz").read_bytes()[:-40])
    Path("empty.npz").touch()
    np.savez("arrays.npz", X=X)
    np.savez("pickled.npz", description=np.array([{}]))
    for name in ("cut", "empty", "arrays", "pickled"):
        with pytest.raises(UserError, match="holds no decoder"):
            load_decoder(f"{name}.npz")
    with pytest.raises(UserError, match="Cannot read"):
        load_decoder("absent.npz")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_classifier_of_tables_still_predicts():
    path = SAMPLES / "decoders_v1" / "adapted_classifier.npz"
    loaded = load_decoder(path, "sklearn.naive_bayes.GaussianNB")
    # It learnt that class 1 is raised in channel 0, and class 0 in channel 1.
    assert loaded.predict(5 * np.eye(2)[:, :, None].repeat(3, axis=2)).tolist() == [1, 0]
