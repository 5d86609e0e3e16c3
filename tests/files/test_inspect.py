import csv
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from files import layouts
from scipy import io

from bci import Recording, read_recording, read_results, write_recording
from bci.core.json import from_json
from bci.inspect.results import InspectResult
from bci.report.inspect import inspect_report
from support import SAMPLES, noise, shared_data, small_session

QUICK = ["sweep.repeats=1", "sweep.levels_nv_rthz=[300]", "frontends=[]"]


def test_the_next_command_for_gripforce_runs(bci):
    printed = bci("inspect", f"data.path={shared_data('gripforce')}", "out=look")
    results = read_results("look")
    assert results["next_command"] in printed
    assert len(results["channels"]) == len(results["positions_mm"]) == 6
    assert "its unit is wrong" in " ".join(results["doubts"])
    bci(*shlex.split(results["next_command"])[1:], *QUICK, "out=run")
    assert read_results("run")["evaluation"]["n_groups"] == 3


def test_the_gripforce_preset_has_positions(bci, tmp_path):
    shutil.copytree(
        shared_data("gripforce"), tmp_path / "cache/gripforce", copy_function=shutil.copyfile
    )
    bci("export", "data=gripforce", "path=a.vhdr", "out=run")
    np.testing.assert_allclose(
        read_recording("a.vhdr").positions_mm[0], [37.318, -48.61, 61.798], atol=1e-3
    )
    assert "Merk et al." in Path("a.vhdr").read_text()


def test_levels_faults_and_text(bci):
    volts = noise(20_000, 6) + 2e-5 * np.sin(2 * np.pi * 60 * np.arange(20_000) / 1000)[:, None]
    volts[:, 4], volts[:, 5] = 0, 20 * volts[:, 5]
    names = ["<script>", "=1+1", "$x_$", "[red]", "flat", "loud"]
    events = [(at, 1, "<script>" if at % 2 else "=1+1") for at in range(1, 19, 3)] + [(19, 0, "x")]
    write_recording(Recording(volts, 1000, names, events, mains_hz=50), "my file (1).edf")
    printed = bci("inspect", "data.path=my file (1).edf", "out=look")
    results = read_results("look")
    assert results["floor_nv_rthz"] == pytest.approx(20e3 / np.sqrt(500), rel=0.05)
    assert [channel["bad"] for channel in results["channels"]][3:] == [None, "flat", "mains-heavy"]
    assert [(c["label"], c["n_trials"]) for c in results["classes"]] == [
        ("<script>", 3),
        ("=1+1", 3),
        ("x", 1),
    ]
    assert "line at 60 Hz" in results["doubts"][0]
    assert "[red]" in printed
    page = Path("look/report.html").read_text()
    assert "<script" not in page
    assert "<td>&lt;script&gt;</td>" in page
    with Path("look/results.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)][:2] == ["<script>", "'=1+1"]
    again = shlex.split(results["next_command"])
    assert "task.classes=['<script>','=1+1']" in again
    bci("inspect", *(each for each in again[2:] if not each.startswith("task")), "out=again")
    assert read_results("again")["input_sha256"] == results["input_sha256"]


def test_bad_labels_do_not_hide_the_signal(bci):
    Path("e.csv").write_text("onset,label\n99999,a")
    bci("inspect", f"data.path={layouts.fif()}", "data.events=e.csv", "out=look")
    assert "data.events_unit" in read_results("look")["doubts"][0]


def coded(rate_hz):
    """Return microvolts at this rate, and a code for each sample."""
    codes = np.zeros(24 * rate_hz)
    for trial in range(6):
        codes[(4 * trial + 1) * rate_hz : (4 * trial + 3) * rate_hz] = trial % 2 + 1
    return noise(len(codes), 60, 30.0), codes


def inspected(bci, *arguments):
    bci("inspect", *arguments, "out=look")
    results = read_results("look")
    assert results["rms_uv"] == pytest.approx(
        30 * np.sqrt(199 / (results["rate_hz"] / 2)), rel=0.02
    )
    return len(results["channels"]), results["rate_hz"], [c["label"] for c in results["classes"]]


def test_the_miller_preset(bci):
    signal, codes = coded(1000)
    flex, locs = np.ones((len(codes), 5)), noise(6, 3, 20)
    io.savemat(
        "bp.mat",
        {"data": signal[:, :6] / 0.0298, "cue": codes[:, None], "flex": flex, "locs": locs},
    )
    io.savemat("bp_stim.mat", {"stim": np.where(codes, codes + 3, -1)[:, None]})
    data = ["data=miller_fingerflex", "data.path=bp.mat"]
    assert inspected(bci, *data) == (6, 1000, ["index", "thumb"])
    np.testing.assert_allclose(read_results("look")["positions_mm"], locs)
    assert inspected(bci, *data, "data.events=bp_stim.mat") == (6, 1000, ["little", "ring"])


def test_the_hand_pose_preset(bci):
    signal, codes = coded(1200)
    rows = [np.arange(len(codes)) / 1200, *(signal.T + 8e4), codes, *noise(len(codes), 5, 1).T]
    io.savemat("h.mat", {"y": np.array(rows)})
    data = ["data=gtec_handpose", "data.path=h.mat"]
    assert "data.unit" in bci("inspect", *data, refused=True)
    assert inspected(bci, *data, "data.unit=uV") == (60, 1200, ["fist", "peace"])


def test_the_competition_preset(bci):
    signal, codes = coded(1000)
    glove = noise(len(codes), 5, 0.01) + 3 * (codes[:, None] == [9, 9, 1, 9, 2])
    io.savemat(
        "sub1_comp.mat",
        {"train_data": signal[:, :6], "train_dg": glove, "test_data": signal[:9000, :6]},
    )
    data = ["data=bci_competition_4", "data.path=sub1_comp.mat", "data.unit=uV"]
    assert inspected(bci, *data) == (6, 1000, ["little", "middle"])


def test_a_sweep_reports_lost_stretches_and_cut_trials(bci):
    session = small_session()
    volts = session.volts[: round((session.events[-1].onset_s + 1) * 512)].copy()
    lost = round(session.events[5].onset_s * 512)
    volts[lost : lost + 1024] = np.nan
    write_recording(Recording(volts, 512, events=session.events, allow_lost=True), "a.vhdr")
    bci("sweep", "data=file", "data.path=a.vhdr", *QUICK, "out=run")
    results = read_results("run")
    assert results["evaluation"]["n_groups"] == len(session.events) - 2
    assert results["clean"]["accuracy"] > 0.8
    assert "ruins them: 1" in Path("run/report.html").read_text()
    assert "cut off by the recording's ends: 1" in " ".join(results["notes"])


def test_stored_results_still_render():
    results = from_json(InspectResult, read_results(SAMPLES / "inspect_results_v1.json"))
    report = inspect_report(results, Recording(noise(900, 4), 300))
    assert report.answer.startswith("4 simulated channels, 198 s at 300 Hz, with 16 trials")
    assert report.sections[0].parts == [results.next_command]
