"""`data.targets`: analog channels on the signal's timeline, and never among its channels."""

import edfio
import numpy as np
import pytest
import yaml
from files import layouts
from files.layouts import MICROVOLTS, NAMES, RATE, VOLTS
from scipy import io

from bci import UserError, read_recording, write_recording
from support import ROOT, noise

TIMES_S = np.arange(0.5, 9.5, 0.013)


def force(times_s):
    return np.sin(2 * np.pi * 0.7 * times_s)


def sampled(rate_hz, start_s=0.0):
    return force(start_s + np.arange(round(10 * rate_hz)) / rate_hz)


def assert_follows(recording, times_s=TIMES_S, shift_s=0.0):
    assert recording.channel_names == NAMES
    found = recording.targets.at(times_s + shift_s)[:, 0]
    np.testing.assert_allclose(found, force(times_s), atol=0.006)  # 1.4 ms of the steepest slope.


def test_a_target_is_left_out_even_when_it_is_typed_and_named_as_a_brain_channel():
    path = layouts.fif(volts=np.column_stack([VOLTS, sampled(RATE)]), names=[*NAMES, "G4"])
    for channels in (None, "G*", [*NAMES, "G4"]):
        assert_follows(read_recording(path, channels, targets="G4"))
    assert "not written: G4" in write_recording(read_recording(path, targets="G4"), "b.vhdr")[-1]
    with pytest.raises(UserError, match=r"data.targets: no channel is named 'G04'.*G4"):
        read_recording(path, targets="G04")


@pytest.mark.parametrize("rate_hz", [25, 2000])
def test_a_channel_at_another_rate(rate_hz):
    path = layouts.edf(extra=[edfio.EdfSignal(sampled(rate_hz), rate_hz, label="grip")])
    assert_follows(read_recording(path, NAMES, targets="grip"))


def test_a_slower_column_with_empty_cells_between_its_samples():
    cells = ["" if at % 20 else f"{value:.5f}" for at, value in enumerate(sampled(RATE))]
    rows = (",".join([*map(str, row), cell]) for row, cell in zip(MICROVOLTS, cells, strict=True))
    path = layouts.csv("\n".join(["G1,G2,G3,grip", *rows]))
    assert_follows(read_recording(path, unit="uV", rate_hz=RATE, targets="grip"))


def test_a_stream_of_its_own_that_starts_late_and_drops_out():
    stamps_s = 101.2345 + np.arange(400) / 50
    stamps_s = stamps_s[(stamps_s < 104) | (stamps_s > 105)]
    glove = ("glove", "MoCap", 50, stamps_s, force(stamps_s - 100)[:, None], "")
    recording = read_recording(layouts.xdf([layouts.xdf_signal(), glove]), targets="glove")
    assert_follows(recording, np.r_[1.3:3.9:0.01, 5.1:9.1:0.01])
    assert np.isnan(recording.targets.at(np.array([0.5, 1.1, 4.1, 4.9, 9.5]))).all()


def test_joined_runs_and_a_gap_in_the_signal_keep_the_targets_in_step():
    stamps_s = 100 + np.arange(len(VOLTS)) / RATE + 5 * (np.arange(len(VOLTS)) >= 4 * RATE)
    own_s = 100 + np.arange(1500) / 100
    values = force(own_s - 100 - 5 * (own_s > 106))[:, None]
    for name in ("a1.xdf", "a2.xdf"):
        layouts.xdf(
            [layouts.xdf_signal(stamps_s), ("glove", "MoCap", 100, own_s, values, "")], name
        )
    recording = read_recording("a?.xdf", targets="glove")
    assert recording.duration_s == 22  # Each gap is shortened to a second.
    for start_s in (0, 11):
        assert_follows(recording, np.r_[0.1:3.9:0.01], start_s)
        assert_follows(recording, np.r_[4.1:9.9:0.01], start_s + 1)


def test_a_variable_at_its_own_rate_needs_that_rate():
    glove = np.column_stack([sampled(25), sampled(25, 1)])
    path = layouts.npz(data=MICROVOLTS, fs=RATE, unit="uV", channel_names=NAMES, glove=glove)
    with pytest.raises(UserError, match=r"data.targets_rate_hz=25 "):
        read_recording(path, targets="glove")
    recording = read_recording(path, targets="glove", targets_rate_hz=25)
    assert recording.targets.names == ("glove_1", "glove_2")
    assert_follows(recording)


@pytest.mark.parametrize(
    ("preset", "signal", "glove"),
    [("miller_fingerflex", "data", "flex"), ("bci_competition_4", "train_data", "train_dg")],
)
def test_the_presets_offer_their_gloves_where_the_file_has_one(preset, signal, glove):
    keys = yaml.safe_load((ROOT / "conf" / "data" / f"{preset}.yaml").read_text())
    del keys["_target_"]
    keys |= {"path": "a.mat", "unit": "uV", "scale": 1, "labels": None, "positions": None}
    flexion = np.column_stack([sampled(1000, start_s) for start_s in range(5)])
    io.savemat("a.mat", {signal: noise(10_000, 6, 20), glove: flexion})
    targets = read_recording(**keys).targets
    assert targets.names == ("thumb", "index", "middle", "ring", "little")
    np.testing.assert_allclose(targets.at(TIMES_S)[:, 2], force(TIMES_S + 2), atol=0.002)
    assert read_recording(**keys, targets=f"{glove}_2").targets.names == ("index",)
    io.savemat("a.mat", {signal: noise(10_000, 6, 20)})
    assert read_recording(**keys).targets is None
