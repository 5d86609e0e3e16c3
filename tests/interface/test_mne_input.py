"""Every function that takes a recording takes MNE's Raw and Epochs as they stand."""

import mne
import numpy as np
import pytest

import bci
from bci import UserError, as_recording, online
from bci.benchmark import DataSet, run_benchmark
from bci.mapping import map_recording
from decoders import ShrinkageLda, SmoothRidge
from frontends import IgzoAfe

SESSION = bci.simulate_session(
    ["fist", "open"], 12, hold_s=1.5, rest_s=1.5, n_rows=2, n_columns=3, response_scale=5
)
LDA = ShrinkageLda(n_time_bins=1)
BARE = {"permutations": 0, "curves": [], "importance": False}


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    return SESSION.to_mne()


def cut(raw, **options):
    return mne.Epochs(raw, *mne.events_from_annotations(raw), -1, 1.9, baseline=None, **options)


def with_channel(raw, name, kind, values):
    extra = mne.io.RawArray(values[None], mne.create_info([name], raw.info["sfreq"], kind))
    return raw.add_channels([extra], force_update_info=True)


CALLS = {
    "sweep": lambda x: bci.sweep_noise(x, LDA, levels=[3000], repeats=1)["levels"],
    "array": lambda x: bci.study_array(x, LDA, study="count", counts=[2, 4], placements=1).count,
    "benchmark": lambda x: run_benchmark({"x": x}, {"lda": LDA}, **BARE)["datasets"][0]["labels"],
    "data_set": lambda x: DataSet(x, test=x).test.sha256(),
    "map": lambda x: map_recording(x).results["evoked"],
    "train": lambda x: online.train_model(x, LDA, training=online.Training(hold_s=1.5))[1],
    "replay": lambda x: IgzoAfe().replay(x).sha256(),
    "virtual_array": lambda x: bci.virtual_array(x, every=2).sha256(),
}


@pytest.mark.parametrize("kind", ["raw", "epochs"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_mne_gives_what_its_recording_gives(call, kind, raw):
    data = raw if kind == "raw" else cut(raw)
    assert call(data) == call(bci.Recording.from_mne(data))
    assert np.array_equal(raw.get_data().T, SESSION.volts)


def test_a_raw_is_decoded_and_planted_on(raw):
    model, _ = online.train_model(SESSION, LDA)
    commands = online.decode_recording(model, raw).commands
    assert commands == online.decode_recording(model, SESSION).commands != []
    planted = [bci.plant_response(x, ["a", "b"], hold_s=1, rest_s=1) for x in (raw, SESSION)]
    assert planted[0].sha256() == planted[1].sha256()


def test_writing_a_raw_says_what_is_left_out(raw):
    raw.info["bads"] = ["ch2"]
    assert "ch2 (marked bad)" in bci.write_recording(raw, "copy_raw.fif")[0]
    back = mne.io.read_raw_fif("copy_raw.fif").get_data()
    assert np.allclose(back, np.delete(raw.get_data(), 1, axis=0), rtol=1e-6, atol=0)


def test_a_cropped_raw_loses_the_trials_that_mne_rejects_and_equals_its_file(raw):
    raw.annotations.append(SESSION.events[3].onset_s, 1.5, "BAD_muscle")
    raw.crop(3.25).save("cropped_raw.fif")
    epochs = cut(raw, preload=True)
    for recording in map(as_recording, (raw, mne.io.read_raw_fif("cropped_raw.fif"))):
        onsets = [round(each.onset_s * recording.rate_hz) for each in recording.events]
        assert onsets == list(epochs.events[:, 0] - raw.first_samp)
        assert len(onsets) == 10
        assert recording.simulated
        assert recording.sha256() == bci.read_recording("cropped_raw.fif").sha256()


def test_a_stim_channel_labels_a_raw_without_annotations(raw):
    events, _ = mne.events_from_annotations(raw)
    with_channel(raw, "STI", "stim", np.zeros(raw.n_times)).add_events(events, "STI")
    assert as_recording(raw).events == SESSION.events
    for recording in as_recording(raw, labels="STI"), as_recording(raw.set_annotations(None)):
        found = [[round(x.onset_s * 512), 0, int(x.label)] for x in recording.events]
        assert found == mne.find_events(raw).tolist()
        assert recording.channel_names == SESSION.channel_names


def test_a_channel_of_a_raw_is_tracked(raw):
    grip = np.zeros(raw.n_times)
    for onset_s, duration_s, _ in SESSION.events:
        grip[round((onset_s + 0.5) * 512) : round((onset_s + duration_s + 0.5) * 512)] = 1
    with_channel(raw, "grip", "misc", grip)
    with pytest.raises(UserError, match=r"as_recording\(raw, targets=NAME\)"):
        online.fit_tracking_model(raw, SmoothRidge())
    recording = as_recording(raw, targets="grip")
    assert np.mean(abs(recording.targets.at(raw.times[:-9])[:, 0] - grip[:-9])) < 0.01
    model = online.fit_tracking_model(recording, SmoothRidge())
    assert np.array_equal(*(online.track_recording(model, x).values for x in (raw, SESSION)))


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda raw: raw.get_data(), "bci.Recording\\(volts"),
        (lambda raw: cut(raw).get_data(), "from_epochs"),
        (lambda raw: "session.fif", "read_recording"),
        (lambda raw: [raw, raw], "concatenate_raws"),
        (lambda raw: cut(raw).average(), "the Epochs that it was made from"),
        (lambda raw: None, "type NoneType. Give a bci.Recording, or MNE's Raw or Epochs.$"),
        (lambda raw: raw.set_annotations(None), "set_annotations"),
        (lambda raw: raw.apply_function(lambda volts: 1e6 * volts), "apply_function"),
        (lambda raw: mne.io.RawArray(raw.get_data(), mne.create_info(6, 512)), "set_channel_types"),
    ],
)
def test_a_mistake_gets_a_remedy_in_mnes_terms(change, remedy, raw):
    with pytest.raises(UserError, match=remedy):
        bci.sweep_noise(change(raw), LDA)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_function_refuses_a_bare_array(call):
    with pytest.raises(UserError, match="MNE's Raw or Epochs"):
        call(SESSION.volts)
