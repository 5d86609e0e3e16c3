"""One design search: which designs may be used, how they score, and the final check."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from omegaconf import DictConfig

from bci.design.scoring import TrialSplit
from bci.design.search import FrontSearch, Point
from bci.errors import UserError, require_choice, require_count, require_number
from bci.evaluation.scores import paired_p_value, score
from bci.seeding import random_stream
from frontends import FrontEnd, Ideal
from frontends.space import DesignSpace, unchecked_parameters

_COSTS = ("n_sites", "power_w", "power_density_mw_cm2", "on_tissue", "n_wires", "data_rate_bit_s")


class Study:
    """One search: its designs, their scores on the early trials, and the final check."""

    def __init__(
        self, config: DictConfig, device: FrontEnd, split: TrialSplit, space: DesignSpace
    ) -> None:
        self.device, self.split, self.space = device, split, space
        self.settings, self.seed = config.design, config.seed
        n_search = require_count("design.repeats", self.settings.repeats)
        n_final = require_count("design.final_repeats", self.settings.final_repeats)
        # Every design meets the same copies and noise, so differences between them are their own.
        seeds = [device.seed + k for k in range(n_search + n_final)]
        self.search_seeds, self.final_seeds = seeds[:n_search], seeds[n_search:]
        self.clean = score(split.search([Ideal()]), split.search_examples)
        # A decoder can do better on fewer sites, so each count has a clean accuracy of its own.
        fewer = [
            score(split.search([Ideal(wired_channels=each)]), split.search_examples)
            for each in space.subsets()
        ]
        self.ceiling = max(
            self.wanted(self.clean.accuracy), *(each.accuracy for each in [self.clean, *fewer])
        )
        self.obstacles: dict[Point, str] = {}
        self.scored: dict[Point, dict[str, Any]] = {}

    def power_w(self, point: Point) -> float | None:
        """Return a design's power; or None, and keep the reason, if it cannot be used."""
        try:
            budget = self.space.budget(self.space.device(point))
        except UserError as error:
            self.obstacles[point] = str(error)
            return None
        if breaches := self.space.breaches(budget):
            self.obstacles[point] = f"It exceeds limits.{breaches[0]}."
            return None
        return budget.power_w

    def describe(self, device: FrontEnd) -> dict[str, Any]:
        """Return a device's costs and its score in the search."""
        budget = self.space.budget(device)
        right = self.split.search(_copies(device, self.search_seeds))
        return {
            **{key: getattr(budget, key) for key in _COSTS},
            **score(right, self.split.search_examples)._asdict(),
            "unchecked": unchecked_parameters(device),
        }

    def search(self, progress: Callable[[int, int], None]) -> FrontSearch:
        """Run the search that the settings ask for."""
        require_choice("design.method", self.settings.method, ("optuna", "grid"))
        n_most = require_count("design.evaluations", self.settings.evaluations)
        exhaustive = self.settings.method == "grid"

        def accuracy(point: Point) -> float | None:
            try:
                described = self.describe(self.space.device(point))
            except UserError as error:
                self.obstacles[point] = str(error)
                return None
            self.scored[point] = {"parameters": self.space.settings(point), **described}
            progress(len(self.scored), math.prod(self.space.sizes) if exhaustive else n_most)
            return float(described["accuracy"])

        search = FrontSearch(self.space.sizes, self.power_w, accuracy, self.ceiling)
        if exhaustive:
            search.exhaust()
        else:
            search.run(n_most, self.seed)
        return search

    def check(self, point: Point) -> dict[str, Any]:
        """Score a design on the trials and the copies that the search never saw."""
        examples = self.split.held_out_examples
        clean = self.split.held_out([Ideal()])
        right = self.split.held_out(_copies(self.space.device(point), self.final_seeds))
        scored, clean_scored = (score(each, examples, design_effect=1) for each in (right, clean))
        wanted = self.wanted(clean_scored.accuracy)
        return {
            **scored._asdict(),
            "clean": clean_scored._asdict(),
            "p_value": paired_p_value(right, clean, examples, random_stream(self.seed, "pairing")),
            "wanted_accuracy": wanted,
            "confirmed": scored.accuracy >= wanted - 1e-9,
            "n_groups": examples.n_groups,
            "seeds": self.final_seeds,
        }

    def wanted(self, clean_accuracy: float) -> float:
        """Return the accuracy asked for: as given, or else the clean one less the tolerance."""
        if self.settings.accuracy is not None:
            return require_number("design.accuracy", self.settings.accuracy, above=0, most=1)
        tolerance = require_number("design.tolerance", self.settings.tolerance, least=0, most=0.5)
        return clean_accuracy - tolerance

    def why_none(self, wanted: float) -> str | None:
        """Return why no design can be chosen, if none can."""
        if not self.scored:
            obstacle = Counter(self.obstacles.values()).most_common(1)[0][0]
            return f"None of the designs can be used. The commonest reason: {obstacle}"
        if self.clean.ci_low <= 1 / len(self.split.search_examples.classes):
            return "Even the clean signal is not shown to decode above chance. Record more trials."
        if max(design["accuracy"] for design in self.scored.values()) < wanted - 1e-9:
            if wanted > self.clean.accuracy:
                return "The clean signal itself falls short of it. Try a better decoder."
            return "No design that was tried reaches it. Widen the space or relax the limits."
        return None


def _copies(device: FrontEnd, seeds: list[int]) -> list[FrontEnd]:
    return [dataclasses.replace(device, seed=seed) for seed in seeds]


def reference_design(study: Study) -> dict[str, Any] | None:
    """Return the paper's design, or for a device without one, the design that was given."""
    device = study.device
    published = any(
        field.metadata.get("origin") == "reported" for field in dataclasses.fields(device)
    )
    try:
        start = type(device)(seed=device.seed, fidelity=device.fidelity) if published else device
        described = study.describe(start)
    except UserError:
        return None  # Its radio cannot carry this many channels, say.
    return {
        "label": "paper's design" if published else "starting design",
        "parameters": {
            name: getattr(start, name, described["n_sites"]) for name in study.space.values
        },
        **described,
        "breaches": study.space.breaches(study.space.budget(start)),
    }
