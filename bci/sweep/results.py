"""What a sweep finds. The field names are the keys of `results.json`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bci.core.arrays import Floats
from bci.core.json import INLINE
from bci.features.layout import Band
from bci.sweep.stressors import StressorInfo
from bci.tasks.metric import Score


@dataclass(frozen=True)
class Outcome:
    """The score under one condition."""

    score: Score = field(metadata=INLINE)
    confusion: Floats


@dataclass(frozen=True)
class Level(Outcome):
    """The mean over draws at one level of the stressor."""

    level: float
    noise_nv_rthz: float | None
    sd_over_draws: float | None


@dataclass(frozen=True)
class MedianSpectrum:
    """The median channel's amplitude spectral density."""

    frequencies_hz: Floats
    density_nv_rthz: Floats


@dataclass(frozen=True)
class Copy:
    """One manufactured copy of a front end, and whether it keeps the accuracy."""

    seed: int
    score: Score = field(metadata=INLINE)
    kept: bool


@dataclass(frozen=True)
class Yield:
    """The share of copies that reach `least_accuracy`, with its exact interval."""

    share: float
    ci_low: float
    ci_high: float
    least_accuracy: float
    copies: list[Copy]


@dataclass(frozen=True)
class FrontEndResult(Outcome):
    """A front end's measured noise, and the score of its output."""

    name: str
    noise_nv_rthz: float | None
    noise_by_band_nv_rthz: list[float | None]
    gain_in_band: float
    meets_spec: bool | None
    p_value: float
    yield_: Yield | None
    spectrum: MedianSpectrum


@dataclass(frozen=True)
class Evaluation:
    """What was decoded, and in how many folds."""

    task: str
    unit: str
    decoder: str
    n_examples: int
    n_groups: int
    n_folds: int


@dataclass(frozen=True)
class FeatureBand:
    """One group of feature columns."""

    kind: str
    band_hz: Band


@dataclass(frozen=True)
class Signal:
    """The clean recording, and how its features were made."""

    rate_hz: float
    duration_s: float
    channel_names: list[str]
    positions_mm: Floats | None
    dropped: dict[str, str]
    sites: list[str]
    method: str
    band_hz: Band
    bands: list[FeatureBand]
    whitening_order: int
    notch_hz: Sequence[float]
    reference: str
    density_nv_rthz: Floats
    spectrum: MedianSpectrum
    response_db: dict[str, Floats]


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    """A whole sweep. The spec is in the stressor's unit, and for white noise also in nV/√Hz."""

    simulated: bool
    chance: float
    classes: Sequence[str]
    stressor: StressorInfo
    train_clean: bool
    clean: Outcome
    levels: list[Level]
    tolerance: float
    repeats: int
    spec: float | None
    spec_ci_low: float | None
    spec_ci_high: float | None
    spec_reason: str | None
    spec_nv_rthz: float | None
    spec_ci_low_nv_rthz: float | None
    spec_ci_high_nv_rthz: float | None
    frontends: list[FrontEndResult]
    evaluation: Evaluation
    signal: Signal
    notes: list[str]
