"""What a design search finds. The field names are the keys of `results.json`."""

from dataclasses import dataclass, field

from bci.core.json import INLINE
from bci.evaluation.selection import BetterDecoder
from bci.tasks.base import ChosenWindows
from bci.tasks.metric import Score


@dataclass(frozen=True)
class Design:
    """A device's settings, its costs, and its score in the search."""

    parameters: dict[str, object]
    n_sites: int
    power_w: float
    power_density_mw_cm2: float | None
    on_tissue: bool
    n_wires: int | None
    data_rate_bit_s: float | None
    score: Score = field(metadata=INLINE)
    unchecked: list[str]


@dataclass(frozen=True)
class Evaluated:
    """A design of the search, and whether it is on the Pareto front."""

    design: Design = field(metadata=INLINE)
    on_front: bool


@dataclass(frozen=True)
class Reference:
    """The paper's design or the starting one, and the limits that it exceeds."""

    label: str
    design: Design = field(metadata=INLINE)
    breaches: list[str]


@dataclass(frozen=True)
class HeldOut:
    """A score on trials and copies that the search never saw."""

    score: Score = field(metadata=INLINE)
    clean: Score
    p_value: float
    wanted_accuracy: float
    confirmed: bool
    n_groups: int
    seeds: list[int]


@dataclass(frozen=True)
class Chosen:
    """The cheapest design that reached the wanted accuracy."""

    design: Design = field(metadata=INLINE)
    held_out: HeldOut


@dataclass(frozen=True, kw_only=True)
class DesignResult:
    """A whole search. `reason` says why no design was chosen."""

    simulated: bool
    name: str
    chance: float
    unit: str
    n_groups: int
    seeds: list[int]
    clean: Score
    wanted_accuracy: float
    ceiling: float
    space: dict[str, list[object]]
    limits: dict[str, float | None]
    n_designs: int
    n_evaluations: int
    n_ruled_out: int
    designs: list[Evaluated]
    reference: Reference | None
    chosen: Chosen | None
    reason: str | None
    notes: list[str]
    decoder: str | None = None
    better_decoder: BetterDecoder | None = None
    windows: ChosenWindows | None = None
    n_folds: int = 0
