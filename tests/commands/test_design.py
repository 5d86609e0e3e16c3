from pathlib import Path

import numpy as np
import pytest

from bci import GestureTask, PowerFeatures, Recording, read_results, simulate_session
from bci.core.json import from_json
from bci.design.results import DesignResult
from bci.design.scoring import TrialSplit
from bci.design.search import FrontSearch, Outcome, front
from bci.report.design import design_report
from decoders import TemplateMatcher
from frontends import Ideal, IgzoAfe
from frontends.space import unchecked_parameters
from support import SAMPLES, drawn

# Quiet cortex, so that the amplifier's noise matters.
SESSION = {"n_trials": 48, "n_rows": 4, "n_columns": 4, "hold_s": 3, "rest_s": 4, "rate_hz": 300}
SESSION |= {"response_scale": 3, "density_nv_rthz": 60}
DATA = [f"data.{key}={value}" for key, value in SESSION.items()]
QUICK = [*DATA, "design.repeats=1", "design.final_repeats=2", "task.n_folds=4"]


def test_the_front_holds_what_no_cheaper_design_beats():
    table = {"a": (1, 0.5), "b": (2, 0.4), "c": (2, 0.7), "d": (3, 0.7), "e": (4, 0.9), "f": (5, 1)}
    assert front({name: Outcome(*row) for name, row in table.items()}, 0.9) == ["a", "c", "e"]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_a_known_front_in_a_third_of_the_grid(seed):
    def accuracy(point):  # The best second value drifts with the first, as chopping with bias.
        return 0.9 - 0.6 * np.exp(-point[0] / 3) - 0.01 * (point[1] - point[0] / 2 - 1) ** 2

    def search():
        return FrontSearch((14, 10), lambda p: None if p[1] == 9 else 2.0 ** p[0], accuracy, 0.88)

    grid, quick = search(), search()
    grid.exhaust()
    quick.run(len(grid.outcomes) // 3, seed)
    assert len(quick.outcomes) <= len(grid.outcomes) / 3 == 42
    for power_w, accuracy in (grid.outcomes[point] for point in front(grid.outcomes, 0.88)):
        found = [each.accuracy for each in quick.outcomes.values() if each.power_w <= power_w]
        assert max(found) > accuracy - 0.01


def test_the_search_never_sees_the_held_out_trials():
    session = simulate_session(**SESSION)
    volts = session.volts.copy()
    volts[round((session.events[24].onset_s - 2) * 300) :] = volts[
        : -round((session.events[24].onset_s - 2) * 300), ::-1
    ]
    changed = Recording(volts, 300, None, session.events, session.positions_mm, mains_hz=50)
    first, second = (
        TrialSplit(each, PowerFeatures(), GestureTask(), TemplateMatcher(), 0.5)
        for each in (session, changed)
    )
    np.testing.assert_array_equal(first.search([IgzoAfe()]), second.search([IgzoAfe()]))
    assert first.site_order() == second.site_order()
    labels = first.held_out_examples.labels
    hits = [np.mean(each.held_out([Ideal()]).predicted == labels) for each in (first, second)]
    assert hits[0] > hits[1] + 0.3


def test_the_chosen_design_is_the_cheapest_to_pass_and_other_commands_take_it(bci):
    space = ["space.bias_current_a=[3e-7,1e-6,4e-6,13e-6]", "space.n_sites=[3,8,16]"]
    settings = ["space.chop_hz=null", "limits.n_wires=21", "design.accuracy=0.6", "out=run"]
    settings += ["design.choice=cheapest", "design.allow_flagged=true"]
    assert "frontend=" in bci("design", *QUICK, *space, *settings)
    results = read_results("run")
    chosen, designs = results["chosen"], results["designs"]
    assert max(design["n_wires"] for design in designs) == 21
    assert chosen["power_w"] == min(each["power_w"] for each in designs if each["accuracy"] >= 0.6)
    assert min(design["accuracy"] for design in designs) < 0.6
    assert not set(chosen["held_out"]["seeds"]) & set(results["seeds"])
    assert results["reference"]["power_w"] == pytest.approx(16 * 46e-6, rel=0.01)
    assert results["reference"]["breaches"] == ["n_wires"]

    bci("characterize", "frontend=run/design.yaml", "bench.noise_s=8", "out=bench")
    sheet = read_results("bench")
    assert sheet["budget"]["power_w"] == pytest.approx(chosen["power_w"])
    short = ["sweep.repeats=1", "sweep.levels_nv_rthz=[100]", "sweep.frontend_repeats=1"]
    bci("sweep", *DATA, *short, "frontend=run/design.yaml", "out=sweep")
    (placed,) = read_results("sweep")["frontends"]
    assert placed["name"] == "igzo_afe_design"
    assert placed["noise_nv_rthz"] == pytest.approx(sheet["noise"]["high_gamma_nv_rthz"], rel=0.15)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("design.accuracy=1", "clean signal itself"),
        ("space.bias_current_a=[3e-7]", "No design that was tried"),
        ("limits.power_density_mw_cm2=0.001", "limits.power_density_mw_cm2"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_an_unreachable_target_says_so(bci, setting, reason):
    Path("run").mkdir()
    Path("run/design.yaml").write_text("from an earlier run")
    assert "out of reach" in bci(
        "design", *QUICK, "space.chop_hz=[64000]", "design.evaluations=2", setting, "out=run"
    )
    assert reason in read_results("run")["reason"]
    assert not Path("run/design.yaml").exists()


@pytest.mark.parametrize("on_tissue", [True, False])
@pytest.mark.usefixtures("undrawn")
def test_the_power_density_limit_spares_a_chip_in_a_headstage(bci, on_tissue):
    chip = ["frontend=datasheet", "frontend.noise_nv_rthz=20", "frontend.area_mm2=0.01"]
    space = ["space.power_w=[1e-6,1e-5]", "limits.power_density_mw_cm2=15", "decoder=template"]
    bci("design", *QUICK, *chip, *space, f"frontend.on_tissue={on_tissue}", "out=run")
    results = read_results("run")
    assert results["n_ruled_out"] == on_tissue
    assert any("off the cortex" in note for note in results["notes"]) != on_tissue


@pytest.mark.parametrize("name", ["tft_mux", "gfet_roic", "neurobus", "wireless"])
@pytest.mark.usefixtures("undrawn")
def test_every_device_has_a_space_to_search(bci, name):
    bci("design", *QUICK, f"frontend={name}", "design.evaluations=2", "out=run")
    results = read_results("run")
    assert results["n_evaluations"] == 2
    assert results["n_ruled_out"] < results["n_designs"] / 2


def test_a_design_outside_the_checked_range_is_flagged():
    assert unchecked_parameters(IgzoAfe(bias_current_a=5e-6)) == []
    (doubt,) = unchecked_parameters(IgzoAfe(bias_current_a=1e-6))
    assert "bias_current_a is 1e-06, outside" in doubt


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("space.bias_curent_a=[1e-6]", "Did you mean 'bias_current_a'"),
        ("frontend=ideal", "nothing to search"),
        ("data.n_trials=14", "one part is too small"),
        ("design.accuracy=80", "at most 1"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_mistakes_get_one_message(bci, setting, message):
    assert message in bci("design", *QUICK, setting, refused=True)


@pytest.mark.usefixtures("undrawn")
def test_a_stored_search_and_its_design_open(bci):
    stored = from_json(DesignResult, read_results(SAMPLES / "design_results_v1.json"))
    assert "cheapest" in drawn(design_report(stored)).answer
    bci("characterize", f"frontend={SAMPLES / 'design_v1.yaml'}", "bench.noise_s=2", "out=run")
    power_w = read_results(SAMPLES / "design_results_v1.json")["chosen"]["power_w"]
    assert read_results("run")["budget"]["power_w"] == pytest.approx(power_w)
