"""Files that others wrote to show a fault each. Every reader's own tests generate the same."""

import numpy as np
import pytest

from bci import read_recording, read_results
from experiments.common.parts import read_yaml
from support import shared_data

GRID = ["G1", "G2", "G3"]
RIGHT = {
    "annotation_after_timekeeping.edf": {"events": [(3.64, 0, "go")]},
    "ptp_drift.ns2": {"event_samples": [2000, 59000]},
    "ptp_gap.ns2": {"n_samples": 20_003, "n_lost": 3},
    "comment_out_of_order.ns2": {"n_samples": 20_000, "event_samples": [2000, 5000, 8000]},
    "NAMES.NS2": {"channel_names": GRID, "names_mic": True},
    "dropped_block.rhd": {"n_samples": 20_608, "n_lost": 128},
    "temperature.rhd": {"n_channels": 3},
    "split_*.rhd": {"n_events": 10, "n_lost": 0},
    "accented_names.TRC": {"channel_names": ["Té1", "Té2", "Té3"]},
    "openbci_v5.txt": {"n_channels": 8, "rate_hz": 250},
}


@pytest.mark.parametrize("name", RIGHT)
def test_recordings(name):
    recording = read_recording(shared_data("field") / name)
    found = {
        "event_samples": [round(e.onset_s * recording.rate_hz) for e in recording.events],
        "n_events": len(recording.events),
        "n_lost": np.isnan(recording.volts).all(axis=1).sum(),
        "names_mic": "Mic" in " ".join(recording.notes),
    }
    for key, right in RIGHT[name].items():
        assert (found[key] if key in found else getattr(recording, key)) == right, key


@pytest.mark.usefixtures("undrawn")
def test_the_stimulus_code_is_proposed(bci):
    printed = bci("inspect", f"data.path={shared_data('field/bci2000_stimuli.dat')}", "out=run")
    assert "data.labels=StimulusCode" in printed
    assert sum(each["n_trials"] for each in read_results("run")["classes"]) == 24


def test_positions_in_another_letter_case():
    path = shared_data("field/annotation_after_timekeeping.edf")
    recording = read_recording(path, positions=path.with_name("positions_mixed_case.csv"))
    assert recording.positions_mm[:, 0].tolist() == [0, 10, 20]


@pytest.mark.parametrize("name", ["chip_utf16.yaml", "chip_cp1252.yaml"])
def test_chip_files_from_windows(name):
    assert read_yaml(shared_data(f"field/{name}"))["noise_nv_rthz"] == 45
