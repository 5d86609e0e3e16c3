"""`bci map` as a user runs it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from bci import Recording, UserError, read_recording, read_results
from bci.core.json import from_json, to_json
from bci.mapping import MapSettings, map_recording
from bci.maps.results import MapResult
from bci.report.map import map_report
from bci.report.map_tables import map_rows, summary_tables
from bci.report.map_words import map_answer
from bci.report.page import write_report
from support import GRIPFORCE_HEADER, SAMPLES, noise, shared_data

SMALL_PAW = ["data.paws=[left_hind,right_fore]", "data.n_trials=25", "data.rest_s=3"]
SMALL_GRID = ["data.n_rows=3", "data.n_columns=6"]


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def left_out(results):
    return {each["analysis"]: each["reason"] for each in results["left_out"]}


def test_the_paw_preset_fills_its_folder(bci):
    printed = bci("map", *SMALL_PAW, *SMALL_GRID, "frontend=tft_mux", "out=run")
    assert "(Simulated data, through tft_mux.)" in " ".join(printed.split())
    results = json.loads(Path("run/results.json").read_text(), parse_constant=pytest.fail)
    assert [each["label"] for each in results["evoked"]] == ["left_hind", "right_fore"]
    assert results["left_out"] == []
    assert {file.stem for file in Path("run").glob("*.png")} == {
        *("averages", "responses", "peaks", "gamma", "overlay", "frames_early", "frames_late"),
        *("spectra", "traces_evoked", "bands", "traces_spontaneous", "frames_spontaneous"),
        "correlation",
    }
    rows, peak = rows_of("run/results.csv"), results["evoked"][0]["peak"]
    assert len(rows) == 3 * 18
    row = next(row for row in rows if row["channel"] == peak["site"])
    assert float(row["latency_ms"]) == peak["latency_ms"]


def test_the_ripple_preset_lists_its_ripples(bci):
    printed = bci("map", "data=ripples", "data.duration_s=20", *SMALL_GRID, "out=run")
    assert "there are no events" in " ".join(printed.split())
    ripples = read_results("run")["ripples"]
    listed = [row for row in rows_of("run/ripples.csv") if row["channel"] == ripples["site"]]
    assert len(listed) == ripples["count"] > 5
    assert "false detection" in Path("run/report.html").read_text(encoding="utf-8")


def test_a_real_recording_has_no_truth_and_few_ripples():
    recording = read_recording(shared_data(GRIPFORCE_HEADER), "ECOG*", 1e-6, "MOV_RIGHT")
    results = map_recording(recording).results
    assert max(results["evoked"][0]["sites"]["high_gamma_rise_db"]) > 3
    assert (results["simulated"], results["truth"]) == (False, None)
    assert results["ripples"]["per_s"] < 0.3 < results["ripples"]["other_rule"]["per_s"]


def test_what_a_slow_bare_recording_cannot_support_is_left_out_and_text_stays_text():
    events = [(2 + k, 0, "<b>$x$") for k in range(4)] + [(8, 0, "once"), (99, 0, "late")]
    found = map_recording(Recording(noise(1000, 1), 100, ["<i>"], events))
    reasons = left_out(found.results)
    assert "445 samples a second" in reasons["Ripple detection"]
    assert "fewer than 3 trials" in reasons["Averages of 'once', 'late'"]
    assert {"The ripple band", "Gamma maps and their overlay"} < set(reasons)
    assert "positions" in reasons["Correlation against distance"]
    assert set(found.results["spontaneous"]["band_envelopes_uv"]) == {"delta", "spindle"}
    page = write_report(Path(), map_report(found)).read_text(encoding="utf-8")
    assert "No site has a significant peak" in page
    assert "&lt;b&gt;$x$" in page
    assert "<i>" not in page


def test_events_that_fill_the_recording_leave_no_rest_unless_named_as_rest():
    events = [(2 * k, 2, ("move", "rest")[k % 2]) for k in range(10)]
    recording = Recording(noise(20_000, 2), 1000, events=events)
    results = map_recording(recording).results
    assert "map.rest_events" in left_out(results)["Bands, ripples and correlations"]
    results = map_recording(recording, MapSettings(rest_events=["rest"])).results
    assert [each["label"] for each in results["evoked"]] == ["move"]
    assert results["spontaneous"]["duration_s"] == pytest.approx(9.8)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("map.events=[left_hnd]", "Did you mean 'left_hind'"),
        ("map.site=Cz", "not a channel"),
        ("map.peak_s=[5,25]", "outside map.window_s"),
        ("map.bands_hz.delta=[4,1]", "the lower first"),
        ("+map.colour=red", "no key 'map.colour'"),
        ("ripples.rule=fma", "robust, paper"),
        ("ripples.peak_sd=1", "at least 2"),
        ("data.paws=[tail]", "left_hind"),
    ],
)
def test_a_mistake_is_named(bci, argument, message):
    assert message in bci("map", *SMALL_GRID, "data.n_trials=3", argument, refused=True)


def test_data_that_chooses_a_task_composes(bci):
    assert "no file" in bci("map", "data=gripforce", "data.wheel=absent.whl", refused=True)


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (np.zeros((2000, 2)), "2 flat"),
        (np.full((2000, 2), np.nan), "2 lost"),
        (noise(100, 2), "at least 1 s"),
    ],
)
def test_a_recording_with_nothing_to_map_is_refused(volts, message):
    with pytest.raises(UserError, match=message):
        map_recording(Recording(volts, 1000, allow_lost=True))


def test_stored_results_still_open():
    stored = read_results(SAMPLES / "map_results_v1.json")
    results = from_json(MapResult, stored)
    header = ("format_version", "command", "versions", "input_sha256")
    assert to_json(results) == {key: value for key, value in stored.items() if key not in header}
    assert map_answer(results).startswith("The largest response is to 'left_hind'")
    assert len(map_rows(results)) == 2 * len(results.recording.channels)
    assert [len(table.rows) for table in summary_tables(results)] == [1, 2]
