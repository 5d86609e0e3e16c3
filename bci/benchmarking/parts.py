"""What a benchmark is made of: data sets, decoders, and the settings that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bci.core.errors import UserError, require_choice, require_count, require_switch, suggest
from bci.core.protocols import Decoder
from bci.core.recording import Recording
from bci.evaluation.cross_validation import require_decoder
from bci.features.pipeline import PowerFeatures
from bci.io.conversion import as_recording
from bci.io.feature_arrays import FeatureArrays
from bci.tasks.base import Task

CURVES = ("trials", "electrodes", "time")


@dataclass(frozen=True)
class DataSet:
    """What is decoded.

    Args:
        data: A `Recording` with its events, MNE's `Raw` or `Epochs`, or `FeatureArrays`.
        test: Other data of the same kind. If given, decoders train on `data` and are tested on it.
        task: What to cut from a recording; by default `GestureTask()`.
    """

    data: Recording | FeatureArrays
    _: KW_ONLY
    test: Recording | FeatureArrays | None = None
    task: Task | None = None

    def __post_init__(self) -> None:
        for name, given in (("data", self.data), ("test", self.test)):
            if not isinstance(given, FeatureArrays) and (given is not None or name == "data"):
                object.__setattr__(self, name, as_recording(given))
        ready_made = isinstance(self.data, FeatureArrays)
        if self.test is not None and isinstance(self.test, FeatureArrays) != ready_made:
            raise UserError(
                f"The test data is a {type(self.test).__name__}. Give a "
                f"{type(self.data).__name__}, like the training data."
            )


@dataclass(frozen=True)
class Candidate:
    """A decoder, with what it needs beyond the benchmark's shared settings.

    Args:
        decoder: A scikit-learn classifier or regressor over (n_trials, n_channels, n_times).
        features: Its own features, in place of the shared ones. Its folds stay the same.
        tune: Values to try for each of its parameters, inside every training fold.
    """

    decoder: Decoder
    _: KW_ONLY
    features: PowerFeatures | None = None
    tune: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        kind = type(self.decoder).__name__
        require_decoder(self.decoder)
        if not isinstance(self.tune, Mapping):
            raise UserError(f"tune is {self.tune!r}. Give lists by name: tune.lda.shrinkage=[0,1].")
        known: Mapping[str, object] = getattr(self.decoder, "get_params", dict)()
        for name, values in self.tune.items():
            if name not in known:
                raise UserError(f"{kind} has no parameter '{name}' to tune. {suggest(name, known)}")
            if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
                raise UserError(f"Cannot tune {name} over {values!r}. Give a list, as [0.1,1].")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `run_benchmark` that results depend on."""

    split: str
    n_folds: int
    inner_folds: int
    permutations: int
    curves: Sequence[str]
    importance: bool
    seed: int

    def __post_init__(self) -> None:
        splits = ("auto", "blocks", "leave_one_out", "stratified")
        require_choice("benchmark.split", self.split, splits)
        require_count("benchmark.n_folds", self.n_folds, minimum=2)
        require_count("benchmark.inner_folds", self.inner_folds, minimum=2)
        require_count("benchmark.permutations", self.permutations, minimum=0, maximum=1_000_000)
        require_count("seed", self.seed, minimum=0)
        if not isinstance(self.curves, list | tuple):
            raise UserError(f"benchmark.curves is {self.curves!r}. Give a list, as [trials] or [].")
        for name in self.curves:
            require_choice("benchmark.curves", name, CURVES)
        require_switch("benchmark.importance", self.importance)
