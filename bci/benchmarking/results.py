"""What a benchmark finds. The field names are the keys of `results.json`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bci.core.arrays import Floats, Indices
from bci.core.json import INLINE, METRIC, OPTIONAL
from bci.tasks.examples import Labels
from bci.tasks.metric import Breakdown, Score
from bci.tasks.scale import ACCURACY, SCALES, Scale

ALPHA = 0.05
NO_FRONTEND = "none"


@dataclass(frozen=True)
class TrialsPoint:
    """The score with this many training groups, on average over the folds."""

    n_training: float
    score: Score = field(metadata=INLINE)


@dataclass(frozen=True)
class ElectrodesPoint:
    """The score with the best few electrodes."""

    n_electrodes: int
    score: Score = field(metadata=INLINE)


@dataclass(frozen=True)
class TimePoint:
    """The score with the first columns alone. `time_s` is None if the columns have no times."""

    time_s: float | None
    n_columns: int
    score: Score = field(metadata=INLINE)


@dataclass(frozen=True)
class Curves:
    """The curves that were asked for."""

    trials: list[TrialsPoint] | None = field(default=None, metadata=OPTIONAL)
    electrodes: list[ElectrodesPoint] | None = field(default=None, metadata=OPTIONAL)
    time: list[TimePoint] | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Cost:
    """Processor time for one fold's fit with its tuning, and for one trial's prediction."""

    fit_s: float
    predict_s: float


@dataclass(frozen=True)
class Measurement:
    """The part of a cell that depends on no name and no other cell. The cache stores it."""

    score: Score = field(metadata=INLINE)
    p_value: float | None
    null_accuracies: Floats
    fold_accuracies: list[float]
    breakdown: Breakdown = field(metadata=INLINE)
    predicted: Labels
    tuned: list[dict[str, object]]
    separation: Floats | None
    importance: Floats | None
    cost: Cost
    curves: Curves
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class CellName:
    """What identifies a cell within its data set."""

    frontend: str
    decoder: str

    @property
    def name(self) -> "CellName":
        """The name alone, without the fields of a subclass."""
        return CellName(self.frontend, self.decoder)


@dataclass(frozen=True)
class Cell(Measurement, CellName):
    """One decoder through one front end. `key` is the hash of all that it depends on."""

    key: str | None
    cached: bool
    p_adjusted: float | None = None


@dataclass(frozen=True)
class Failure(CellName):
    """A cell that raised an error."""

    key: str | None
    error: str


@dataclass(frozen=True)
class Comparison:
    """The test of one cell's score less another's. Holm's correction sets the last two fields."""

    first: CellName
    second: CellName
    difference: float
    p_value: float
    p_adjusted: float = 1.0
    told_apart: bool = False


@dataclass(frozen=True, kw_only=True)
class PairedComparison(Comparison):
    """A comparison on the same examples, which also gives a 95 % interval."""

    ci_low: float
    ci_high: float


@dataclass(frozen=True, kw_only=True)
class DataSetResult:
    """The tested examples of one data set, and its cells with the best first.

    For continuous targets, `chance` is the cells' mean under shifted targets, or None without any.
    """

    name: str
    simulated: bool
    metric: str = field(default=ACCURACY.noun, metadata=METRIC)
    chance: float | None
    classes: Sequence[str]
    task: str | None
    unit: str
    split: str
    n_folds: int
    n_examples: int
    n_groups: int
    permutations: int
    seed: int
    data_sha256: str
    test_sha256: str | None
    folds_sha256: str
    labels: Labels
    groups: Indices
    times_s: Floats | None = field(default=None, metadata=OPTIONAL)
    channel_names: Sequence[str]
    positions_mm: Floats | None
    cells: Sequence[Cell] = ()
    failures: Sequence[Failure] = ()
    notes: Sequence[str]
    comparisons: Sequence[PairedComparison] = ()

    @property
    def scale(self) -> Scale:
        """How its scores are written."""
        return SCALES[self.metric]

    @property
    def hashes(self) -> tuple[str, str | None, str]:
        """Equal for results on the same data and folds."""
        return self.data_sha256, self.test_sha256, self.folds_sha256


@dataclass(frozen=True)
class RankedCell(CellName):
    """A cell's mean rank over the data sets, and its accuracy on each."""

    mean_rank: float
    accuracies: Floats


@dataclass(frozen=True)
class Ranking:
    """The cells that every data set has, with the best first."""

    cells: list[RankedCell]
    comparisons: list[Comparison]
    metric: str = field(default=ACCURACY.noun, metadata=METRIC)


@dataclass(frozen=True)
class BenchmarkResult:
    """A whole benchmark. `incomplete` says why some jobs of a merged one are missing."""

    simulated: bool
    datasets: Sequence[DataSetResult]
    overall: Ranking | None
    incomplete: str | None = field(default=None, metadata=OPTIONAL)
