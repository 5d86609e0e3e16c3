import re
import shlex
import zipfile
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from files import layouts
from files.layouts import said
from numpy.lib import format as npy

from bci import Recording, UserError, read_recording, read_results, write_recording
from bci.benchmark import read_feature_arrays
from bci.core.epochs import epoch_numbers

RATE, NAMES = 500, ["G1", "G2", "G3", "G4"]
X = np.random.default_rng(0).normal(0, 20, (12, 4, 400))
Y = np.arange(12) % 3
LABELS = [str(code) for code in Y]
TIMES = np.arange(400) / RATE - 0.2
MAT_VERSIONS = pytest.mark.parametrize("write", [layouts.mat5, layouts.mat73])


def npz(path="a.npz", **changes):
    arrays = {"X": X, "y": Y, "fs": RATE, "unit": "uV", "start_s": -0.2} | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    return path


def refusal(*arguments, **options):
    with pytest.raises(UserError) as caught:
        read_recording(*arguments, **options)
    assert "damaged" not in str(caught.value)
    return str(caught.value)


def assert_trials(recording, microvolts=X, labels=LABELS, start_s=-0.2):
    """Each epoch holds its own trial's samples, label and timing."""
    assert len(recording.epochs) == len(microvolts)
    for segment, trial in zip(recording.segments(), microvolts, strict=True):
        np.testing.assert_allclose(segment.volts, 1e-6 * trial.T, rtol=1e-5, atol=1e-11)
    np.testing.assert_allclose([epoch.start_s for epoch in recording.epochs], start_s, atol=1e-9)
    found = [None] * len(labels)
    numbers = epoch_numbers(recording.epochs, recording.events, recording.rate_hz)
    for number, event in zip(numbers, recording.events, strict=True):
        epoch, found[number] = recording.epochs[number], event.label
        assert event.onset_s == pytest.approx(epoch.start / recording.rate_hz - epoch.start_s)
    assert found == labels


def mne_epochs(apart=600, tmax=0.798, seed=1, **options):
    """Epochs of a Raw that starts late and has a trigger, a bad channel and positions."""
    info = mne.create_info([*NAMES, "STI"], RATE, ["ecog"] * 4 + ["stim"])
    info["bads"], info["line_freq"] = ["G2"], 60
    for number, channel in enumerate(info["chs"]):
        channel["loc"][:3] = 0.01 * number, 0.02, 0.03
    volts = np.random.default_rng(seed).normal(0, 20e-6, (5, 14 * apart + 1000))
    raw = mne.io.RawArray(volts, info, first_samp=777, verbose="error")
    onsets_s = (300 + apart * np.arange(12) + np.arange(12) // 2) / RATE
    raw.set_annotations(mne.Annotations(onsets_s, 0.3, ["fist", "open", "bend"] * 4))
    events, codes = mne.events_from_annotations(raw, verbose="error")
    options = {"baseline": None, "preload": True, "verbose": "error"} | options
    return mne.Epochs(raw, events, codes, -0.2, tmax, **options)


def saved(epochs, path="a-epo.fif"):
    epochs.save(path, overwrite=True, verbose="error")
    return path


def fieldtrip(trials=X, **changes):
    times = [np.arange(trial.shape[1]) / RATE - 0.2 for trial in trials]
    data = {"trial": list(trials), "time": times, "label": NAMES, "trialinfo": Y[:, None]} | changes
    return {"data": {name: value for name, value in data.items() if value is not None}}


@pytest.mark.parametrize(
    "y",
    [Y, Y[:, None], Y[None], Y.astype("f4"), np.eye(3)[Y], Y.astype(str), Y.astype("S")[:, None]],
)
def test_the_npz_layout_needs_no_key(y):
    recording = read_recording(npz(y=y, duration_s=0.5, channel_names=NAMES))
    assert_trials(recording)
    assert (recording.rate_hz, recording.channel_names) == (RATE, NAMES)
    assert {event.duration_s for event in recording.events} == {0.5}


@pytest.mark.parametrize("start_s", [0.1, -2.0, np.linspace(-0.3, 0.3, 12)])
def test_values_for_each_trial_and_events_outside_their_trial(start_s):
    each = {"fs": [RATE] * 12, "unit": ["uV"] * 12, "duration_s": np.arange(12) / 10}
    recording = read_recording(npz(start_s=start_s, **each))
    assert_trials(recording, start_s=start_s)
    assert [event.duration_s for event in recording.events] == list(each["duration_s"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"unit": None}, "Add data.unit"),
        ({"unit": ["uV", "mV"] * 6}, "several voltage units"),
        ({"fs": None}, "data.rate_hz"),
        ({"fs": [500, 250] * 6}, "several rates"),
        ({"start_s": None}, "data.start_s"),
        ({"start_s": [0, 1]}, "each of the 12 trials"),
        ({"start_s": np.nan}, "not a number"),
        ({"start_s": 0.8 * np.arange(12)}, "timed from one event"),
        ({"duration_s": -1}, "negative"),
        ({"y": Y[:-1]}, "11 values for 12 trials"),
        ({"y": Y.astype(object)}, "astype(str)"),
        ({"y": np.c_[Y, Y[::-1]]}, "y_1, y_2"),
        ({"X": X.astype(complex)}, "complex128"),
        ({"X": X.astype(object)}, "pad short ones with NaN"),
        ({"X": X[:, 0]}, "trials x channels x times"),
        ({"X": X[:0]}, "trials x channels x times"),
        ({"X": X[..., None]}, "trials x channels x times"),
        ({"X": X.transpose(0, 2, 1)}, "data.axes"),
        ({"X": X.transpose(1, 0, 2)}, "12 values for 4 trials"),
        ({"X": 0 * X}, "no usable trial"),
        ({"unit": "V"}, "data.scale=1e-6"),
    ],
)
def test_a_faulty_npz_gets_one_message(changes, words):
    assert words in refusal(npz(**changes))


def test_ready_made_features_stay_with_their_own_reader():
    path = npz(fs=None, unit=None, start_s=None)
    assert "data=arrays" in refusal(path)
    assert len(read_feature_arrays(path).y) == 12


def test_padding_comes_off_and_ruined_trials_are_left_out():
    spoilt, y = X.copy(), Y.astype(float)
    spoilt[0, :, 300:], spoilt[1, :, :50], spoilt[2, :, 350:] = np.nan, np.nan, 0
    spoilt[3], spoilt[4], spoilt[5, :, 100:200], spoilt[6] = np.nan, 7, np.nan, X[7]
    spoilt[8, 1], spoilt[9, 2, 10], y[10] = 0, np.nan, np.nan
    recording = read_recording(npz(X=spoilt, y=y))
    expected = [X[0, :, :300], X[1, :, 50:], X[2, :, :350], spoilt[6], *spoilt[8:]]
    labels = ["0", "1", "2", "0", "2", "0", None, "2"]
    assert_trials(recording, expected, labels, [-0.2, -0.1, *[-0.2] * 6])
    for words in ("off 3 trials", "4, 5 (flat or NaN); 6 (over 20 % NaN); 8 (a copy", "ch2 (1)"):
        assert words in said(recording)


def test_the_other_keys_work_on_joined_runs():
    npz("run1.npz", X=X[:6] + 5e4, y=Y[:6], channel_names=NAMES)
    npz("run2.npz", X=X[6:, ::-1] + 5e4, y=Y[6:], channel_names=NAMES[::-1])
    Path("at.csv").write_text("name,x,y\nG1,0,0\nG3,4,2\n")
    keys = {"channels": ["G1", "G2", "G3"], "exclude": "G2", "scale": 2, "positions": "at.csv"}
    keys |= {"label_names": {0: "fist", 2: None}, "mains_hz": 50, "offsets": "remove"}
    recording = read_recording("run*.npz", crop_s=[0, 0.5], **keys)
    runs = np.split(2 * X[:, [0, 2], 100:350], 2)
    expected = np.concatenate([run - run.mean(axis=(0, 2), keepdims=True) for run in runs])
    assert_trials(recording, expected, ["fist", "1", None] * 4, 0)
    assert (recording.mains_hz, recording.positions_mm[1].tolist()) == (50, [4, 2, 0])
    assert not recording.allow_lost
    assert "cannot be joined" in refusal(["run1.npz", layouts.fif()])
    assert "for cut trials" in refusal("a_raw.fif", start_s=0)
    assert "for cut trials" in refusal("a_raw.fif", crop_s=[0, 1])
    assert "outside data.crop_s" in refusal("run1.npz", crop_s=[5, 6])
    assert "Remove data.epochs" in refusal("run1.npz", epochs=False)


@MAT_VERSIONS
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1)])
def test_a_matlab_array_is_placed_by_its_labels_and_times(write, order):
    session = {"lfp": X.transpose(order), "condition": Y, "rt": np.arange(12.0), "t": TIMES}
    assert_trials(read_recording(write({"s": session}), unit="uV"))
    assert "data.rate_hz" in refusal(write(session | {"t": 1000 * TIMES}), unit="uV")
    assert_trials(read_recording("a.mat", unit="uV", rate_hz=RATE))
    assert "neither seconds nor" in refusal("a.mat", unit="uV", rate_hz=300)


def test_a_large_array_is_read_from_disk(monkeypatch):
    monkeypatch.setattr("bci.io.formats.trial_arrays._LOADED_BYTES", 0)
    keys = {"unit": "uV", "rate_hz": RATE, "start_s": -0.2, "axes": "channels,times,trials"}
    np.save("y.npy", Y)
    for path in (layouts.npy(X.transpose(1, 2, 0)), layouts.mat73({"x": X.transpose(1, 2, 0)})):
        assert_trials(read_recording(path, events="y.npy", **keys))


def test_what_an_array_leaves_open_is_asked_for():
    keys = {"unit": "uV", "rate_hz": RATE}
    square = layouts.mat5({"data": X[:4], "labels": Y[:4], "t": TIMES})
    assert "data.axes" in refusal(square, **keys)
    path = layouts.mat5({"data": X.transpose(1, 2, 0), "run": Y // 2, "hand": Y})
    assert "data.axes" in refusal(path, **keys)
    assert "in the order of the array" in refusal(path, axes="trials,trials,time", **keys)
    keys["axes"] = "channel,time,trial"
    assert "data.start_s" in refusal(path, **keys)
    assert "run, hand" in refusal(path, start_s=-0.2, **keys)
    recording = read_recording(path, labels="hand", start_s=-0.2, duration_s=0.4, **keys)
    assert_trials(recording)
    assert recording.events[0].duration_s == 0.4
    assert "data.variable" in refusal(layouts.mat5({"left": X[:6], "right": X[6:]}), **keys)


def test_labels_from_another_file():
    keys = {"unit": "uV", "rate_hz": RATE, "start_s": -0.2, "axes": ["trials", "channels", "times"]}
    np.save("x.npy", X)
    np.save("y.npy", LABELS)
    assert_trials(read_recording("x.npy", events="y.npy", **keys))
    rows = [f"{number};{code},0" for number, code in enumerate(Y)]
    Path("y.csv").write_text("\n".join(["Trial;Class", *rows]))
    assert_trials(read_recording("x.npy", events="y.csv", **keys))
    Path("y.csv").write_text("\n".join(["Trial;Class", *rows[1:]]))
    assert "each of the 12 cut trials" in refusal("x.npy", events="y.csv", **keys)


@MAT_VERSIONS
def test_cells_of_unequal_length(write):
    trials = [trial[:, : 400 - 10 * number] for number, trial in enumerate(X)]
    beside = {"labels": LABELS, "fs": RATE, "unit": "uV"}
    assert_trials(read_recording(write({"ecog": trials} | beside), start_s=-0.2), trials)
    times = [TIMES[: trial.shape[1]] for trial in trials]
    path = write({"ecog": [trial.T for trial in trials], "time": times} | beside)
    assert_trials(read_recording(path), trials)
    path = write({"ecog": [trials[0][:3], *trials[1:]]} | beside)
    assert "do not share their channels" in refusal(path, start_s=0)


def test_an_array_of_structs_with_an_empty_trial():
    structs = np.array(list(zip(X, Y, strict=True)), [("data", object), ("label", object)])
    structs["data"][0] = np.empty((0, 0))
    path = layouts.mat5({"trials": structs, "srate": RATE})
    assert_trials(read_recording(path, unit="uV", start_s=-0.2), X[1:], LABELS[1:])


@MAT_VERSIONS
def test_fieldtrip_trials_of_unequal_length(write):
    trials = [trial[:, : 400 - 10 * number] for number, trial in enumerate(X)]
    path = write(fieldtrip(trials, trialinfo=np.c_[np.arange(12), Y]))
    assert "trialinfo_1, trialinfo_2" in refusal(path, unit="uV")
    assert_trials(read_recording(path, unit="uV", labels="trialinfo_2"), trials)
    joined = read_recording(path, unit="uV", labels="trialinfo_2", epochs=False)
    assert (joined.epochs, joined.events[1]) == ((), (1.0, 0.58, "1"))
    assert "laid end to end" in said(joined)
    assert "a row for each of its 12" in refusal(write(fieldtrip(trialinfo=Y[1:, None])), unit="uV")


def test_fieldtrip_without_events_of_its_own():
    assert not read_recording(layouts.mat5(fieldtrip(X[:1])), unit="uV").epochs
    running = list(np.arange(12 * 400).reshape(12, 400) / RATE)
    whole = read_recording(layouts.mat5(fieldtrip(time=running, trialinfo=None)), unit="uV")
    assert (whole.epochs, whole.n_samples, whole.allow_lost) == ((), 4800, False)
    labelled = read_recording(layouts.mat5(fieldtrip(time=running)), unit="uV")
    assert_trials(labelled, start_s=0)
    assert "show no event" in said(labelled)


def test_fieldtrip_overlap_is_found_out_of_order_but_not_between_appended_runs():
    signal = np.concatenate(X, axis=1)
    firsts = 300 * np.r_[0:12:2, 1:12:2]
    trials = np.array([signal[:, first : first + 400] for first in firsts])
    spans = np.c_[firsts + 1, firsts + 400]
    recording = read_recording(layouts.mat5(fieldtrip(trials, sampleinfo=spans)), unit="uV")
    assert_trials(recording, trials[..., 25:325], start_s=-0.15)
    assert_trials(read_recording(layouts.mat5(fieldtrip(sampleinfo=spans)), unit="uV"))


@pytest.mark.parametrize("name", ["a-epo.fif", "a-epo.fif.gz", None])
def test_mne_epochs(name):
    epochs = mne_epochs(baseline=(None, 0)).drop([4], verbose="error")
    recording = read_recording(saved(epochs, name)) if name else Recording.from_mne(epochs)
    labels = ["fist", "open", "bend"] * 4
    del labels[4]
    assert_trials(recording, 1e6 * epochs.get_data(["G1", "G3", "G4"]), labels)
    assert (recording.mains_hz, {e.duration_s for e in recording.events}) == (60, {0.3})
    np.testing.assert_allclose(recording.positions_mm[1], [20, 20, 30], rtol=1e-6)
    assert all(words in said(recording) for words in ("dropped 1 epoch", "baseline-corrected"))


def test_mne_epochs_that_are_not_loaded_stay_so():
    epochs = mne_epochs(preload=False)
    assert Recording.from_mne(epochs).sha256() == Recording.from_mne(mne_epochs()).sha256()
    assert not epochs.preload


def test_mne_metadata_and_files_that_cannot_serve():
    pandas = pytest.importorskip("pandas")
    path = saved(mne_epochs(metadata=pandas.DataFrame({"force": 1.0 * Y})))
    assert [event.label for event in read_recording(path, labels="force").events] == LABELS
    assert "event_id, force" in refusal(path, labels="STI")
    Path(path).write_bytes(Path(path).read_bytes()[:50_000])
    assert "cut short" in refusal(path)
    mne_epochs().average().save("a-ave.fif", verbose="error")
    assert "averages" in refusal("a-ave.fif")
    assert "complex" in refusal(saved(mne_epochs().apply_hilbert(verbose="error")))


@pytest.mark.parametrize("samples", [None, 10 * np.arange(12)])
def test_made_up_mne_events_are_no_overlap(samples):
    events = None if samples is None else np.c_[samples, 0 * Y, Y]
    info = mne.create_info(NAMES, RATE, "ecog")
    epochs = mne.EpochsArray(1e-6 * X, info, events, -0.2, verbose="error")
    assert_trials(read_recording(saved(epochs)), labels=["1"] * 12 if events is None else LABELS)


def shares_samples(recording):
    return len(np.unique(recording.volts, axis=0)) < recording.n_samples


@pytest.mark.parametrize("decim", [1, 2])
def test_overlapping_mne_epochs_are_cropped(decim):
    path = saved(mne_epochs(apart=400, decim=decim))
    whole = read_recording(path, check_overlap=False)
    assert shares_samples(whole)
    assert "leak" in said(whole)
    recording = read_recording(path)
    assert not shares_samples(recording)
    assert recording.epochs[0] == (0, 400 // decim, pytest.approx(-0.16))
    assert "cropped about its event to 80 %" in said(recording)
    corrected = Recording.from_mne(mne_epochs(apart=400, decim=decim, baseline=(None, 0)))
    assert corrected.epochs == recording.epochs
    unused = read_recording(path, label_names={"open": None, "bend": None})
    assert unused.epochs == whole.epochs


def test_a_large_overlap_is_refused_with_a_remedy_that_works():
    path = saved(mne_epochs(apart=151))
    crop_s = re.search(r"overlap.*data.crop_s=\[(.*),(.*)\]", refusal(path)).groups()
    recording = read_recording(path, crop_s=list(map(float, crop_s)))
    assert not shares_samples(recording)
    assert "overlap" not in said(recording)


def test_overlap_between_files_of_one_recording():
    fist = saved(mne_epochs(apart=400)["fist"], "fist-epo.fif")
    same = read_recording([fist, saved(mne_epochs(apart=400)["open"])])
    assert not shares_samples(same)
    other = read_recording([fist, saved(mne_epochs(apart=400, seed=2)["open"])])
    assert other.n_samples == 8 * 500 > same.n_samples


def test_a_declared_size_is_checked_before_anything_is_allocated():
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("X.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9000, 9000, 9000)}
        npy.write_array_header_1_0(file, header)
    assert "cut short" in refusal("a.npz")
    keys = {"unit": "uV", "rate_hz": RATE, "start_s": 0, "axes": "trials,channels,times"}
    for shape, words in [((9, 9, 10**9), "trials, and the limit"), ((10**6, 99, 99), "cut short")]:
        with h5py.File("a.mat", "w") as file:
            file.create_dataset("data", shape, "f8", chunks=True)
        assert words in refusal("a.mat", **keys)


def cut(trials=X, start_s=-0.2):
    details = {"channel_names": NAMES, "positions_mm": np.eye(4, 3) + 1, "mains_hz": 50}
    volts = [1e-6 * trial for trial in trials]
    recording = Recording.from_epochs(volts, RATE, Y, start_s, 0.3, simulated=True, **details)
    return recording.with_events(recording.events[1:])


@pytest.mark.parametrize("start_s", [-0.2, 0.5])
@pytest.mark.parametrize("path", ["a.npz", "a-epo.fif", None])
def test_a_round_trip(path, start_s):
    recording = cut(start_s=start_s)
    if path:
        assert write_recording(recording, path) == []
    back = read_recording(path) if path else Recording.from_mne(recording.to_mne())
    assert_trials(back, labels=[None, *LABELS[1:]], start_s=start_s)
    assert (back.simulated, back.mains_hz, back.channel_names) == (True, 50, NAMES)
    assert back.events == recording.events
    np.testing.assert_allclose(back.positions_mm, recording.positions_mm, rtol=1e-6)


def test_none_can_be_a_class():
    recording = Recording.from_epochs(1e-6 * X, RATE, ["None", "bad"] * 6, -0.2)
    assert Recording.from_mne(recording.to_mne()).events == recording.events


def test_mne_opens_what_is_exported():
    assert "start at -0.2 s" in write_recording(cut(start_s=-0.2004), "a-epo.fif")[0]
    epochs = mne.read_epochs("a-epo.fif", verbose="error")
    np.testing.assert_allclose(epochs["2"].get_data(), 1e-6 * X[2::3], rtol=1e-6)
    np.testing.assert_allclose(epochs.times, TIMES, atol=1e-9)
    assert cut(start_s=-0.2004).to_mne().tmin == pytest.approx(-0.2004)


def test_an_export_never_loses_the_edges():
    trials = [trial[:, : 400 - number] for number, trial in enumerate(X)]
    write_recording(cut(trials), "a.npz")
    assert_trials(read_recording("a.npz"), trials, [None, *LABELS[1:]])
    for recording, path, words in [
        (cut(trials), "a-epo.fif", "export them as .npz"),
        (cut().with_events([(0.2, 0, "a;b")]), "a-epo.fif", "Rename it"),
        (cut(), "a.edf", "NAME-epo.fif"),
        (cut().with_events([(0.5, 0, "late")]), "b.npz", "trial 1 has another"),
        (Recording(1e-6 * X[0].T, RATE), "b.npz", "continuous"),
    ]:
        with pytest.raises(UserError, match=words):
            write_recording(recording, path)
        assert not Path(path).exists()


def test_the_export_command(bci):
    bci("export", "data=file", f"data.path={npz()}", "out=plain")
    assert_trials(read_recording("plain/recording-epo.npz"))
    bci("export", "data=file", "data.path=a.npz", "format=fif", "frontend=ideal", "out=fif")
    assert len(read_recording("fif/recording-epo.fif").epochs) == 12


def test_inspect_describes_epochs_and_proposes_a_sweep(bci):
    # The steps between these trials would swamp a spectrum that crossed their edges.
    offsets = 5e3 * np.random.default_rng(1).normal(size=(12, 4, 1))
    long = np.random.default_rng(2).normal(0, 20, (12, 4, 4000)) + offsets
    path = layouts.mat5({"ecog": long.transpose(1, 2, 0), "hand": Y, "fs": RATE, "unit": "uV"})
    keys = ["data.axes=[channels,times,trials]", "data.start_s=-3", "data.duration_s=2"]
    printed = bci("inspect", f"data.path={path}", *keys, "out=look")
    results = read_results("look")
    assert "12 epochs of 8 s" in printed
    assert results["epochs"]["common_s"] == [-3, 5]
    assert [each["n_trials"] for each in results["classes"]] == [4, 4, 4]
    assert results["rms_uv"] == pytest.approx(20 * np.sqrt(198 / 250), rel=0.05)
    assert "data.labels=hand" in results["next_command"]
    quick = ["sweep.repeats=1", "sweep.levels_nv_rthz=[300]", "frontends=[]"]
    bci(*shlex.split(results["next_command"])[1:], *quick, "out=run")
    assert read_results("run")["evaluation"]["n_groups"] == 12


def test_inspect_doubts_few_short_trials_that_end_early(bci):
    bci("inspect", f"data.path={npz(X=X[:4, :, :40], y=Y[:4])}", "out=look")
    doubts = " ".join(read_results("look")["doubts"])
    assert "fewer than 3 trials" in doubts
    assert "before its event" in doubts
