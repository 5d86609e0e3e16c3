"""Each script in examples/ runs as it stands in another folder, and shows what it says."""

import ast
import importlib
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from support import ROOT

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


def noise_spec_from_raw(results, **_):
    assert results["clean"]["ci_low"] > 2 * results["chance"] > results["levels"][-1]["accuracy"]
    assert [each["verdict"] for each in results["frontends"]] == ["meets", "meets"]


def noise_spec_from_epochs(results, **_):
    assert results["signal"]["n_epochs"] == 40
    assert 0.5 < results["spec_over_background"] < 2


def own_pipeline(tables, **_):
    for table in tables.values():
        assert table.ci_low.iloc[0] > table.chance.iloc[0]
        assert table.accuracy.iloc[0] > table.accuracy.iloc[-1] + 0.25


def benchmark_table(table, pairs, **_):
    assert len(table) == 8
    assert set(table.sort_values("accuracy").decoder[:2]) == {"tree"}
    assert set(pairs[pairs.told_apart].second_decoder) == {"tree"}


def continuous_decoding(results, **_):
    assert (results.to_data_frame("targets").correlation > 0.6).all()
    assert results.to_data_frame().correlation.is_monotonic_decreasing


def own_chip(verdicts, **_):
    assert list(verdicts.verdict) == ["meets", "fails"]
    flicker = np.sqrt(1 + 30 * np.log(125 / 70) / 55)
    assert verdicts.noise_nv_rthz["low power"] == pytest.approx(1200 * flicker, rel=0.05)


def spice_front_end(tones, gain_db, silence, hz, gain, **_):
    given_db = np.interp(np.log(tones.frequency_hz), np.log(hz), 20 * np.log10(abs(gain)))
    assert abs(gain_db - given_db).max() < 0.5
    band = silence[silence.frequency_hz.between(10, 300)]
    ratios = band.referred_nv_rthz / (60 * np.sqrt(1 + 40 / band.frequency_hz))
    assert ratios.median() == pytest.approx(1, abs=0.05)


def measured_datasheet(budget, **_):
    *sources, _total, measured = budget[budget.condition == "70-125 Hz"].value
    assert np.linalg.norm(sources) == pytest.approx(measured, rel=0.05)
    assert measured < 300


def five_front_ends(errors, recording, density_nv_rthz, **_):
    hz, signal = density_nv_rthz(recording.volts)
    band = (hz >= 70) & (hz <= 125)
    louder = [name for name, (_, nv) in errors.items() if nv[band].mean() > signal[band].mean()]
    assert (len(errors), louder) == (5, ["gfet_roic"])


def streaming_band_power(streamed, offline, times_s, **_):
    assert np.allclose(streamed, offline, rtol=1e-4, atol=0)
    moving = times_s % 4 > 2
    assert streamed[moving].mean() > 2 * streamed[~moving].mean()


def array_pitch(table, **_):
    assert list(table.n_channels) == [64, 16, 4]
    assert table.difference_ci_high.iloc[2] < 0 < table.difference_ci_high.iloc[1]
    assert table.difference_ci_low.iloc[1] < -0.03


def evoked_map(strongest, **_):
    assert strongest.channel.nunique() == 2
    assert np.allclose(strongest.latency_ms, 20, atol=2)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_example_shows_what_it_says(script, monkeypatch):
    plt.switch_backend("agg")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.extend(map(plt.figure, plt.get_fignums())))
    try:
        globals()[script.stem](**runpy.run_path(str(script), run_name="__main__"))
        (figure,) = shown
        figure.draw_without_rendering()
        assert any("simulated" in each.get_text().lower() for each in figure.findobj(Text))
    finally:
        plt.close("all")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_example_is_in_the_gallery_and_imports_public_names(script):
    gallery = (ROOT / "docs/examples.md").read_text("utf-8")
    assert f"(../examples/{script.name})" in gallery
    assert f"(images/examples/{script.stem}.png)" in gallery
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        ours = ("bci", "decoders", "frontends")
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in ours:
            public = importlib.import_module(node.module).__all__
            assert {each.name for each in node.names} <= set(public)
