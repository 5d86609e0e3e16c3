"""Continuous outputs, from training to the stream."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci import (
    PowerFeatures,
    Recording,
    Targets,
    TrackTask,
    UserError,
    read_recording,
    read_results,
)
from bci.core.actions import Action
from bci.core.json import from_json
from bci.evaluation.epocher import Epocher
from bci.evaluation.observe import observe
from bci.online import (
    CommandRule,
    OutputRule,
    Tracker,
    decode_recording,
    fit_tracking_model,
    read_model,
    track_recording,
)
from bci.online.bus import VirtualBus
from bci.online.channel_map import InletSettings
from bci.online.decoder_node import DecoderNode
from bci.online.names import Names
from bci.online.page.operator import _outputs_text
from bci.online.publisher import DecoderSettings
from bci.online.reasons import Reason
from bci.online.results import OnlineResult, TrackTrainResult
from bci.online.source import Hardware, RecordingFeed, SourceNode
from bci.report.tracking_live import track_online_report, track_train_report
from decoders import KalmanDecoder, SmoothRidge
from frontends import Ideal
from support import SAMPLES, drawn, noise

RATE_HZ = 512


def moving(duration_s, seed):
    """Noise on eight channels. A velocity sets the level of two, and a force that of two more."""
    times_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    velocity = np.sin(1.3 * times_s + seed) + 0.5 * np.sin(0.21 * times_s**1.5)
    force = 10 + 5 * np.sin(0.37 * times_s**1.3 + seed).clip(0)
    volts = noise(len(times_s), 8, seed=seed)
    volts[:, :2] *= np.exp(0.5 * velocity)[:, None]
    volts[:, 6:] *= np.exp(0.2 * (force - 10))[:, None]
    targets = Targets(np.column_stack([velocity, force])[::16], RATE_HZ / 16, ["velocity", "force"])
    return Recording(volts, RATE_HZ, targets=targets, mains_hz=50, simulated=True)


TRAINED, UNSEEN = moving(60, seed=0), moving(12, seed=1)


@pytest.fixture(scope="module")
def ridge():
    return fit_tracking_model(TRAINED, SmoothRidge())


@pytest.fixture(scope="module")
def kalman():
    return fit_tracking_model(TRAINED, KalmanDecoder())


def spoilt(kind):
    """The unseen signal, with a fault from 5 to 6 s."""
    volts = UNSEEN.volts.copy()
    volts[5 * RATE_HZ : 6 * RATE_HZ] *= {"burst": 100, "gap": np.nan}[kind]
    return Recording(volts, RATE_HZ, allow_lost=True)


def test_a_saved_model_follows_unseen_targets(ridge):
    ridge.save("model.bci")
    model = read_model("model.bci")
    assert (model.targets, model.step_s, model.window_s) == (("velocity", "force"), 0.1, 0.5)
    trace = track_recording(model, UNSEEN)
    np.testing.assert_array_equal(trace.values, track_recording(ridge, UNSEEN).values)
    np.testing.assert_allclose(trace.times_s, np.arange(5, 121) / 10 - 1 / RATE_HZ, atol=1e-3)
    assert trace.valid.mean() > 0.9
    true = UNSEEN.targets.at(trace.times_s)[trace.valid]
    assert ((trace.values[trace.valid] - true).var(axis=0) < 0.4 * true.var(axis=0)).all()


@settings(max_examples=8, deadline=None)
@given(cuts=st.lists(st.integers(0, UNSEEN.n_samples), max_size=30))
def test_any_split_into_blocks_gives_the_same_output(kalman, cuts):
    recording, tracker = spoilt("burst"), Tracker(kalman, drift_s=20)
    whole = track_recording(kalman, recording, drift_s=20)
    parts = [tracker.process(block) for block in np.split(recording.volts, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), whole.values)
    np.testing.assert_array_equal(np.concatenate([part.times_s for part in parts]), whole.times_s)
    assert [reason for part in parts for reason in part.reasons] == whole.reasons


@pytest.mark.parametrize("fault", ["burst", "gap"])
def test_an_invalid_output_rests_holds_or_is_nan_and_leaves_no_trace(kalman, fault):
    clean = track_recording(kalman, UNSEEN)
    rest, hold, nan = (
        track_recording(kalman, spoilt(fault), OutputRule(when_invalid=each))
        for each in ("rest", "hold", "nan")
    )
    during = np.flatnonzero((rest.times_s > 5.05) & (rest.times_s < 6.05))
    assert not rest.valid[during].any()
    last = clean.values[during[0] - 1]
    np.testing.assert_allclose(rest.values[during[0]], (last + np.array([0, 10])) / 2)
    np.testing.assert_allclose(rest.values[during[1:]], [[0, 10]] * 9, atol=1e-9)
    np.testing.assert_array_equal(hold.values[during], [last] * 10)
    np.testing.assert_array_equal(np.isnan(nan.values).all(axis=1), ~nan.valid)
    np.testing.assert_allclose(rest.values[-20:], clean.values[-20:], atol=0.02)


@pytest.mark.parametrize(
    ("decoder", "features"),
    [
        (KalmanDecoder(), PowerFeatures()),
        (SmoothRidge(), PowerFeatures(motor_potential_hz=(0.1, 4))),
    ],
)
def test_the_output_is_the_decoders_on_the_tasks_own_examples(decoder, features):
    model = fit_tracking_model(TRAINED, decoder, features)
    epocher = Epocher(UNSEEN, model.plan, TrackTask())
    dataset = epocher.dataset(observe(UNSEEN, None, model.plan))
    expected = model.decoder.predict(next(dataset.per_fold(epocher.folds(None))))
    trace = track_recording(model, UNSEEN, guard=False)
    np.testing.assert_allclose(trace.values[: len(expected)], expected, atol=1e-4)
    assert len(trace.values) - len(expected) <= 1


def test_without_the_guard_the_output_stays_within_its_limits(ridge):
    values = track_recording(ridge, spoilt("burst"), guard=False).values
    assert values[:, 1].max() == pytest.approx(17.5, abs=0.05)


def test_the_wrong_kind_of_model_or_recording_is_refused(ridge, model):
    with pytest.raises(UserError, match="track_recording"):
        decode_recording(ridge, UNSEEN)
    with pytest.raises(UserError, match="task=track"):
        Tracker(model)
    with pytest.raises(UserError, match="no targets"):
        fit_tracking_model(spoilt("burst"), SmoothRidge())
    with pytest.raises(UserError, match="when_invalid"):
        OutputRule(when_invalid="zero")


class Rig:
    """A source and a decoder on the virtual clock, and readers of what the decoder publishes."""

    def __init__(self, model, recording, chunk_s=0.01, **options):
        self.bus, names = VirtualBus(), Names("x", "x")
        settings = {"inlet": InletSettings(name="x"), "names": names, "markers": names.markers}
        settings |= {"rule": CommandRule(), "targets": names.targets} | options
        self.node = DecoderNode(self.bus, DecoderSettings(**settings), model, None)
        self.decoded, self.quality = self.bus.inlet("x-decoded"), self.bus.inlet("x-quality")
        hardware = Hardware(name="ideal", frontend=Ideal())
        feed = RecordingFeed(recording)
        self.source = SourceNode(self.bus, names, feed, hardware, chunk_s, recording.duration_s)
        self.source.start()

    def run(self, until_s=np.inf, decoding=True):
        while not self.source.done and self.source.due_s <= until_s:
            self.bus.time_s = self.source.due_s
            self.source.step()
            if decoding:
                self.node.step()
        return self


@pytest.mark.parametrize("chunk_s", [0.007, 0.13])
def test_the_stream_is_regular_equals_the_offline_output_and_is_scored(kalman, chunk_s):
    recording = spoilt("burst").with_targets(UNSEEN.targets)
    rig, offline = Rig(kalman, recording, chunk_s).run(), track_recording(kalman, recording)
    values, stamps_s, _, header = rig.decoded.pull()
    assert (header.rate_hz, header.labels) == (10, ["velocity", "force"])
    np.testing.assert_allclose(stamps_s, offline.times_s, atol=1e-9)
    reasons = [Reason(int(code)).key for code in rig.quality.pull().values[:, -1]]
    # Until the stream's rate is confirmed, the output rests.
    first = reasons.index("valid")
    assert first < 10
    np.testing.assert_allclose(values[:first], [[0, 10]] * first)
    assert reasons[first:] == offline.reasons[first:]
    np.testing.assert_allclose(values[first:], offline.values[first:], atol=1e-4)

    scores, true = rig.node.results().tracking.scores, UNSEEN.targets.at(stamps_s)
    expected = [np.corrcoef(values[5:, k], true[5:, k])[0, 1] for k in range(2)]
    found = [each.score.value for each in scores.breakdown.targets]
    np.testing.assert_allclose(found, expected, atol=0.005)
    assert scores.chance < scores.score.value - 0.4


def test_stale_samples_and_a_pause_bring_the_output_to_rest(ridge):
    rig = Rig(ridge, UNSEEN, targets=None).run(3).run(5, decoding=False).run(7)
    assert "background:" in _outputs_text(rig.node.status()["outputs"], None)
    rig.node.act(7, Action("pause"))
    values, stamps_s, *_ = rig.run(8).decoded.pull()
    reasons = rig.quality.pull().values[:, -1]
    np.testing.assert_allclose(np.diff(stamps_s), 0.1, atol=0.003)
    for start_s, end_s, reason in [(3.25, 4.7, Reason.STALE), (7.25, 8, Reason.PAUSED)]:
        during = (stamps_s > start_s) & (stamps_s < end_s)
        assert set(reasons[during]) == {reason}
        np.testing.assert_allclose(values[during] - [0, 10], 0, atol=1e-9)
    assert not reasons[(stamps_s > 5) & (stamps_s < 6.9)].any()
    assert "No true targets" in rig.node.results().tracking.unscored


def test_train_then_online_over_lsl(bci, name):
    data = ["data=movement", "data.effector=hand", "data.n_rows=4", "data.n_columns=4"]
    data += ["data.response_scale=3"]
    assert "task.step_s" in bci("train", *data, "train.step_s=0.1", refused=True)
    bci("train", *data, "data.duration_s=40", "n_shifts=3", "decoder=auto", "out=trained")
    trained = read_results("trained")
    assert trained["simulated"]
    assert trained["chance"] < trained["ci_low"] < trained["correlation"] < trained["ci_high"]
    assert "adapt.drift_s" in bci("online", "model=trained", "adapt.supervised=true", refused=True)

    live = ["model=trained", f"lsl.name={name}", "page.enabled=false", "commands.max_age_s=60"]
    bci("online", *live, *data, "data.duration_s=4", "data.run=1", "out=run")
    results = read_results("run")
    assert (results["decisions"], results["tracking"]["scores"]) == (36, None)
    assert "too short" in Path("run/report.html").read_text()
    recording = read_recording("run/recording.xdf", targets=f"{name}-decoded")
    offline = track_recording(read_model("trained"), recording)
    np.testing.assert_allclose(
        recording.targets.at(offline.times_s)[15:-1], offline.values[15:-1], atol=0.05
    )


def test_stored_models_and_results_still_open():
    model = read_model(SAMPLES / "model_regression_v2.bci")
    expected = json.loads((SAMPLES / "model_regression_v2.json").read_text())
    np.testing.assert_allclose(track_recording(model, UNSEEN).values[::10], expected, atol=1e-3)
    trained = from_json(TrackTrainResult, read_results(SAMPLES / "track_train_results_v1.json"))
    assert "Correlation on held-out" in drawn(track_train_report(trained)).answer
    online = from_json(OnlineResult, read_results(SAMPLES / "track_online_results_v1.json"))
    assert "Chance is" in drawn(track_online_report(online, online.tracking)).answer


def test_only_a_regression_model_has_a_version_that_the_first_release_refuses(ridge, model):
    for each, version in [(model, 1), (ridge, 2)]:
        each.save("model.bci")
        with zipfile.ZipFile("model.bci") as archive:
            assert json.loads(archive.read("model.json"))["format_version"] == version
    damaged = ridge.target_range._replace(low=np.array([np.nan, 0]))
    replace(ridge, target_range=damaged).save("model.bci")
    with pytest.raises(UserError, match="damaged"):
        read_model("model.bci")
