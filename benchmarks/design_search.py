"""`bci design` beside an exhaustive grid, for two parameters of the a-IGZO amplifier."""

from collections.abc import Iterator

from harness import Row, bounded, results_of, show

# The level of real cortex in the gripforce recording, at which the amplifier's noise matters.
SHARED = ["frontend=igzo_afe", "data.density_nv_rthz=300", "design.repeats=2"]
SHARED += ["decoder=template", "task.recipe=branco"]
CASES = {
    "bias and chopping rate": [],
    "bias and sites": [
        "frontend.chop_hz=2000",
        "space.chop_hz=null",
        "space.n_sites=[3,4,6,8,12,16,32,64]",
    ],
}


def design(*settings: str) -> tuple[list[dict], int]:
    """Return the front, and how many designs were evaluated."""
    results = results_of("design", *SHARED, *settings)
    return [each for each in results["designs"] if each["on_front"]], results["n_evaluations"]


def best_within(front: list[dict], power_w: float) -> float:
    return max((each["accuracy"] for each in front if each["power_w"] <= power_w), default=0.0)


def measure() -> Iterator[Row]:
    for name, settings in CASES.items():
        whole, n_grid = design(*settings, "design.method=grid")
        found, n_search = design(*settings, f"design.evaluations={n_grid // 3}")
        n_missed = sum(each not in found for each in whole)
        ours, peer = f"{n_search} evaluations", f"every design: {n_grid} evaluations"
        unit = f"of the front's {len(whole)} designs missed"
        yield bounded(f"Design search over {name}", ours, peer, n_missed, unit, 0)
        gap = max(each["accuracy"] - best_within(found, each["power_w"]) for each in whole)
        yield Row("Its largest shortfall at any power", "", "", f"{100 * gap:.1f} points", "")


if __name__ == "__main__":
    show(measure())
