"""A device with one working site has no common average, so it gives no features."""

from pathlib import Path

import pytest

from bci import read_results
from support import SMALL_DATA

REASON = "Only one good channel is left"


@pytest.fixture(autouse=True)
def _one_site():
    Path("one_site.yaml").write_text("_target_: frontends.IgzoAfe\nwired_channels: [0]\n")


def test_a_sweep_scores_it_at_chance(bci):
    quick = ["sweep.repeats=1", "sweep.levels_nv_rthz=[300]"]
    bci("sweep", *SMALL_DATA, *quick, "frontends=[one_site.yaml]", "out=run")
    results = read_results("run")
    assert results["frontends"][0]["accuracy"] == 0.25 < results["clean"]["ci_low"]
    assert "scored at chance" in Path("run/report.html").read_text()
    assert any("too few good channels" in note for note in results["notes"])


@pytest.mark.parametrize("split", [[], ["test.run=1"]])
def test_a_benchmark_scores_it_at_chance(bci, split):
    parts = ["frontends=[ideal,one_site.yaml]", "decoders=[lda]", "benchmark.permutations=4"]
    bci("benchmark", *SMALL_DATA, *parts, *split, "out=run")
    (dataset,) = read_results("run")["datasets"]
    working, unusable = dataset["cells"]
    assert not dataset["failures"]
    assert unusable["accuracy"] == 0.25 < working["ci_low"]
    assert (unusable["p_value"], unusable["null_accuracies"]) == (1, [0.25] * 4)
    assert dataset["comparisons"][0]["told_apart"]
    assert f"one_site: Scored at chance. {REASON}" in Path("run/report.html").read_text()


def test_a_design_search_scores_it_at_chance(bci):
    quick = ["design.evaluations=2", "design.repeats=1", "design.final_repeats=1"]
    bci("design", *SMALL_DATA, "data.n_trials=48", *quick, "frontend=one_site.yaml", "out=run")
    results = read_results("run")
    assert {design["accuracy"] for design in results["designs"]} == {0.25}
    assert results["clean"]["ci_low"] > 0.25
    assert f"scored at chance. {REASON}" in Path("run/report.html").read_text()
