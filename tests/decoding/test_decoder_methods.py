"""Each decoder's mathematics, against scikit-learn, scipy, torch or a planted truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from bci import UserError
from decoders import CompactCnn, CompactRnn, LinearSvm, RiemannLogistic, SmoothLogistic, Tvlda
from decoders.linear import channel_scales, logistic_path
from decoders.tuning import calibrate, inner_folds


def planted(n_trials, n_channels=24, n_times=30, strength=0.35, n_classes=3):
    """One smooth time course on four channels, in white noise."""
    rng, labels = np.random.default_rng(0), np.arange(n_trials) % n_classes
    patterns = np.zeros((n_classes, n_channels, 1))
    patterns[:, :4] = rng.normal(size=(n_classes, 4, 1))
    truth = strength * (patterns - patterns.mean(axis=0)) * np.hanning(n_times + 2)[1:-1]
    return truth[labels] + rng.normal(size=(n_trials, n_channels, n_times)), labels, truth


def unit_rows(rows, labels):
    """Rows centred and scaled as the decoders do, and the weights that balance the classes."""
    weights = 1 / np.bincount(labels)[labels] / (labels.max() + 1)
    centred = rows - weights @ rows
    return centred / np.sqrt(weights @ np.sum(centred**2, axis=1)), weights


@given(st.lists(st.integers(0, 3), min_size=2, max_size=80), st.integers(2, 7), st.integers(0, 4))
def test_inner_folds_keep_their_gap_and_every_class(labels, n_folds, gap):
    codes = np.unique(labels, return_inverse=True)[1]
    folds = inner_folds(codes, n_folds, gap)
    for train, test in folds:
        assert abs(train[:, None] - test).min() > gap
        assert set(codes[train]) == set(codes)
    tested = [trial for _, test in folds for trial in test]
    assert len(tested) == len(set(tested))


def test_inner_folds_are_consecutive_also_within_sorted_classes():
    tests = [test for _, test in inner_folds(np.arange(100) % 4, 5, None)]
    np.testing.assert_array_equal(tests, np.arange(100).reshape(5, 20))
    tests = [test for _, test in inner_folds(np.arange(100) // 20, 5, None)]
    np.testing.assert_array_equal(
        tests, np.arange(100).reshape(5, 5, 4).swapaxes(0, 1).reshape(5, 20)
    )


@pytest.mark.parametrize("decoder", [SmoothLogistic(), LinearSvm(), Tvlda()])
def test_overlapping_windows_of_noise_earn_no_confidence(decoder):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(807, 60))
    windows = np.lib.stride_tricks.sliding_window_view(noise, 8, axis=0).mean(axis=2)
    labels = np.arange(400) // 10 % 2

    def confidence(order):
        decoder.fit(windows[order], labels[order])
        return decoder.predict_proba(windows[410:]).max(axis=1).mean()

    # Shuffled, a held-out window has its neighbours among the training trials.
    assert confidence(np.arange(400)) < 0.6 < 0.68 < confidence(rng.permutation(400))


def test_calibration_recovers_a_known_factor():
    rng = np.random.default_rng(0)
    logits = 2 * rng.normal(size=(3, 6000))
    labels = (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
    sharpness, loss = calibrate(np.array([logits / 50, 7 * logits, -logits]), labels)
    np.testing.assert_allclose(sharpness[:2], [50, 1 / 7], rtol=0.05)
    best = -special.log_softmax(logits, axis=0)[labels, np.arange(6000)].sum()
    np.testing.assert_allclose(loss, [best, best, 6000 * np.log(3)], rtol=0.01)


@pytest.mark.parametrize("n_trials", [31, 200])
def test_the_logistic_path_equals_scikit_learn(n_trials):
    X, y, _ = planted(n_trials, 8, 6, strength=1)
    y[:12] = 0
    rows, penalties = X.reshape(n_trials, -1) + 5, np.array([0.1, 1e-3])
    unit, shares = unit_rows(rows, y)
    for penalty, weights, offsets in zip(
        penalties, *logistic_path(rows, y, penalties), strict=True
    ):
        peer = LogisticRegression(C=1 / penalty, tol=1e-10, max_iter=1000).fit(unit, y, shares)
        ours = special.softmax(rows @ weights.T + offsets, axis=1)
        np.testing.assert_allclose(ours, peer.predict_proba(unit), atol=0.01)


def test_the_class_covariance_is_the_prior_that_it_claims():
    X, y, _ = planted(60, 8, 3, strength=1)
    unit, shares = unit_rows(X.reshape(60, -1), y)
    covariance = np.array([[1, 0.8, 0], [0.8, 1, 0.2], [0, 0.2, 0.5]])
    (weights,), (offsets,) = logistic_path(unit, y, np.array([0.01]), covariance)
    errors = special.softmax(unit @ weights.T + offsets, axis=1) - np.eye(3)[y]
    pull = 0.01 * np.linalg.solve(covariance, weights)
    np.testing.assert_allclose(-(errors.T * shares) @ unit, pull, atol=0.02 * abs(pull).max())


def test_smooth_logistic_finds_planted_weights_and_beats_a_plain_ridge():
    X, y, truth = planted(1590, strength=0.6)
    decoder = SmoothLogistic().fit(X[:90], y[:90])
    flat = X.reshape(len(X), -1)
    ridges = [LogisticRegression(C=cost).fit(flat[:90], y[:90]) for cost in (1e-3, 1)]
    accuracy = decoder.score(X[90:], y[90:])
    assert accuracy > max(ridge.score(flat[90:], y[90:]) for ridge in ridges) + 0.1
    assert np.corrcoef(decoder.coef_.ravel(), truth.ravel())[0, 1] > 0.8
    assert decoder.predict_proba(X[90:]).max(axis=1).mean() == pytest.approx(accuracy, abs=0.08)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_svm_equals_scikit_learn_on_the_unrotated_trials(n_classes):
    X, y, _ = planted(300, 8, 6, strength=1, n_classes=n_classes)
    flat = X.reshape(300, -1)
    unit, shares = unit_rows(flat[:30], y[:30])
    peer = LinearSVC(C=10, dual=False).fit(unit, y[:30], shares)
    ours = LinearSvm(C=10, n_time_bins=None).fit(X[:30], y[:30]).coef_.reshape(n_classes, -1)
    ours = ours[1:] if n_classes == 2 else ours
    assert np.corrcoef(ours.ravel(), peer.coef_.ravel())[0, 1] > 0.9999


def test_only_a_channel_far_from_the_rest_gets_a_scale_of_its_own():
    X = np.array([-1, 1])[:, None, None] * np.array([2, 2, 2, 4, 600, 0.02, 0])[:, None]
    np.testing.assert_allclose(channel_scales(X), [0.5, 0.5, 0.5, 0.5, 3 / 600, 1 / 0.06, 0])


def test_tvlda_at_full_rank_is_one_lda_for_each_time():
    X, y, _ = planted(200, 4, 6, strength=1, n_classes=2)
    ours = Tvlda(n_components=4, smoothing=0, shrinkage=0).fit(X, y)
    peers = [LinearDiscriminantAnalysis("lsqr").fit(X[..., at], y) for at in range(6)]
    summed = sum(peer.decision_function(X[..., at]) for at, peer in enumerate(peers))
    chances = np.log(ours.predict_proba(X))
    ratios = (chances[:, 1] - chances[:, 0]) / summed
    np.testing.assert_allclose(ratios, abs(ratios[0]), rtol=1e-4)


def test_tvlda_follows_a_pattern_that_reverses_and_keeps_its_rank():
    X, y, truth = planted(400, n_times=24, strength=1.5)
    X += truth[y] * (np.where(np.arange(24) < 12, 1, -1) - 1)
    decoder = Tvlda(n_components=1).fit(X[:90], y[:90])
    assert decoder.score(X[90:], y[90:]) > 0.85
    assert list(np.linalg.matrix_rank(decoder.coef_)) == [1, 1, 1]


def test_riemann_reads_correlation_that_power_cannot_show():
    rng, y = np.random.default_rng(0), np.arange(80) % 2
    X = rng.normal(size=(80, 4, 100))
    X[:, 1] = 0.8 * X[:, 1] + 0.6 * (2 * y - 1)[:, None] * X[:, 0]
    averaged = X - X.mean(axis=1, keepdims=True)
    assert RiemannLogistic().fit(averaged[:40], y[:40]).score(averaged[40:], y[40:]) == 1
    decoder = RiemannLogistic(shrinkage=1e-9, mean="riemann").fit(X[:40], y[:40])
    assert decoder.score(X[40:], y[40:]) == 1
    # The Riemannian mean is where the logarithms of the whitened covariances cancel.
    root = linalg.inv(linalg.sqrtm(decoder.reference_ * decoder.level_))
    logs = [linalg.logm(root @ trial @ trial.T @ root / 100) for trial in X[:40]]
    np.testing.assert_allclose(np.mean(logs, axis=0), 0, atol=1e-6)
    with pytest.raises(UserError, match="features=signal"):
        decoder.fit(X[..., :1], y)


@pytest.mark.parametrize("kind", [CompactCnn, CompactRnn])
def test_networks_follow_their_seed_and_leave_torch_as_it_was(kind):
    torch = pytest.importorskip("torch")
    X, y, _ = planted(40, 6, 8)
    before = torch.get_rng_state()

    def chances(**settings):
        return kind(max_epochs=3, patience=None, **settings).fit(X, y).predict_proba(X)

    first = chances()
    assert torch.equal(torch.get_rng_state(), before)
    torch.rand(1)
    with torch.no_grad():
        np.testing.assert_array_equal(chances(), first)
    for change in ({"seed": 1}, {"noise": 0}, {"dropout": 0}):
        assert abs(chances(**change) - first).max() > 1e-6
    with pytest.raises(UserError, match="cuda:99"):
        chances(device="cuda:99")


def test_early_stopping_ends_sooner_on_noise_than_on_signal():
    pytest.importorskip("torch")
    X, y, _ = planted(90, 8, 8, strength=3)
    assert CompactCnn(max_epochs=40).fit(X, y).n_epochs_ > 25
    assert CompactCnn(max_epochs=40).fit(planted(90, 8, 8, strength=0)[0], y).n_epochs_ < 20


def test_the_recurrent_layer_is_torchs_gru():
    torch = pytest.importorskip("torch")
    from decoders._torch import recur

    peer, inputs = torch.nn.GRU(3, 3, batch_first=True), torch.rand(2, 5, 3)
    names = ("input", "recurrent", "input_bias", "recurrent_bias")
    weights = {"spatial": torch.eye(3), **dict(zip(names, peer.parameters(), strict=True))}
    torch.testing.assert_close(recur(weights, inputs), peer(inputs)[0])
