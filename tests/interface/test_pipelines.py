"""A user's own scikit-learn estimator works as the decoder."""

import numpy as np
import pytest
from mne.decoding import Vectorizer
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import bci
from bci import online
from bci.benchmark import run_benchmark
from support import cut_trials

VOLTS, LABELS = cut_trials(18)
TRIALS = bci.Recording.from_epochs(VOLTS, 500, LABELS, -0.5, 0.6)
QUICK = {"task": bci.GestureTask(n_folds=3), "levels": [2000], "repeats": 1}


@pytest.mark.parametrize(
    "table_decoder",
    [make_pipeline(StandardScaler(), SVC()), GridSearchCV(SVC(), {"C": [1, 10]}, cv=2)],
    ids=["pipeline", "search"],
)
def test_a_classifier_of_tables_sweeps_as_it_does_behind_a_vectorizer(table_decoder):
    plain, vectorized = (
        bci.sweep_noise(TRIALS, decoder, **QUICK)
        for decoder in (table_decoder, make_pipeline(Vectorizer(), table_decoder))
    )
    assert plain["clean"]["accuracy"] > 0.9
    assert plain["levels"] == vectorized["levels"]


def test_pyriemann_decodes_the_signal():
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    features = bci.PowerFeatures(method="signal")
    assert bci.sweep_noise(TRIALS, pipeline, features=features, **QUICK)["clean"]["accuracy"] > 0.9


@pytest.mark.parametrize("classifier", [GaussianNB(), SVC()], ids=["probabilities", "labels"])
def test_a_benchmark_finds_the_same_electrodes_with_and_without_a_vectorizer(classifier):
    decoders = {"plain": classifier, "vectorized": make_pipeline(Vectorizer(), classifier)}
    results = run_benchmark({"x": TRIALS}, decoders, n_folds=2, permutations=0, curves=[])
    first, second = results["datasets"][0]["cells"]
    assert first["importance"] == pytest.approx(second["importance"], abs=1e-4)
    assert np.argmax(first["importance"]) < 3


def test_a_model_of_a_table_classifier_is_saved_and_decodes_the_same():
    session = bci.simulate_session(["a", "b"], 10, hold_s=1.5, rest_s=2, n_rows=1)
    model, _ = online.train_model(session, GaussianNB())
    model.save("model.bci")
    again = online.read_model("model.bci", trust=GaussianNB)
    first, second = (online.decode_recording(x, session).probabilities for x in (model, again))
    assert np.array_equal(first, second)
    assert ((first > 0.01) & (first < 0.99)).any()


def test_a_pipeline_without_a_classifier_is_refused():
    with pytest.raises(bci.UserError, match="fit and predict"):
        bci.sweep_noise(TRIALS, make_pipeline(Vectorizer()))
