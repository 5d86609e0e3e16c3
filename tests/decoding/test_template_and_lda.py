import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci import UserError
from bci.evaluation.cross_validation import predict_fold
from decoders import ShrinkageLda, TemplateMatcher


def labelled(n_trials, n_channels=6, n_times=8, strength=0.4):
    rng, labels = np.random.default_rng(0), np.arange(n_trials) % 3
    patterns = strength * rng.normal(size=(3, n_channels, n_times))
    shared = rng.normal(size=(n_trials, 1, n_times))
    return patterns[labels] + shared + rng.normal(size=(n_trials, n_channels, n_times)), labels


def test_the_highest_pearson_correlation_wins():
    X, y = labelled(120, strength=0.2)
    templates = [X[:30][y[:30] == k].mean(axis=0).ravel() for k in range(3)]
    expected = np.corrcoef(X[30:].reshape(90, -1), templates)[:90, 90:].argmax(axis=1)
    np.testing.assert_array_equal(TemplateMatcher().fit(X[:30], y[:30]).predict(X[30:]), expected)
    by_time = np.ascontiguousarray(X.transpose(0, 2, 1), np.float32).transpose(0, 2, 1)
    for trials in (X, 1e-12 * by_time):
        shortcut = predict_fold(TemplateMatcher(), trials, y, (np.arange(30), np.arange(30, 120)))
        np.testing.assert_array_equal(shortcut, expected)


def test_template_probabilities_are_calibrated():
    X, y = labelled(900)
    decoder = TemplateMatcher().fit(X[:150], y[:150])
    confidence = decoder.predict_proba(X[150:]).max(axis=1).mean()
    assert confidence == pytest.approx(decoder.score(X[150:], y[150:]), abs=0.08)


def test_lda_without_shrinkage_equals_scikit_learn():
    X, y = labelled(300)
    flat = X.reshape(300, -1)
    expected = LinearDiscriminantAnalysis("lsqr").fit(flat, y).predict_proba(flat)
    np.testing.assert_allclose(
        ShrinkageLda(0, None).fit(X, y).predict_proba(X), expected, atol=1e-4
    )


@pytest.mark.parametrize("n_trials", [21, 300])
def test_lda_weights_solve_the_ledoit_wolf_covariance(n_trials):
    X, y = labelled(n_trials)
    flat = X.reshape(n_trials, -1)
    means = np.array([flat[y == k].mean(axis=0) for k in range(3)])
    scale = (flat - means[y]).std(axis=0)
    covariance = ledoit_wolf((flat - means[y]) / scale)[0] * np.outer(scale, scale)
    expected = np.linalg.solve(covariance, (means - means.mean(axis=0)).T).T
    weights = ShrinkageLda(n_time_bins=None).fit(X, y).coef_
    np.testing.assert_allclose(weights.reshape(3, -1), expected, atol=1e-8)


@pytest.mark.parametrize("decoder", [TemplateMatcher(), ShrinkageLda()])
def test_text_labels_dead_channels_and_bad_input(decoder):
    X, y = labelled(60, strength=2)
    X[:, 0] = 0
    names = np.array(["D", "F", "V"])[y]
    assert decoder.fit(X * 1e-12, names).score(X * 1e-12, names) == 1
    with pytest.raises(UserError, match="same channels"):
        decoder.predict(X[:, 1:])
    with pytest.raises(UserError, match="two classes"):
        decoder.fit(X, np.zeros(60))
    with pytest.raises(UserError, match="NaN"):
        decoder.fit(X * np.nan, y)
