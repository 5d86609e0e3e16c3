"""The benchmark, as Python users call it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bci.api.arguments import FrontEnds, features_or_default, named_frontends
from bci.api.stored import BenchmarkResults
from bci.benchmarking.parts import CURVES, Candidate, DataSet, Settings
from bci.benchmarking.run import run_grid
from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.protocols import Decoder
from bci.core.warnings import warnings_shown_once
from bci.features.pipeline import PowerFeatures
from bci.io.conversion import RecordingLike, with_mne_remedies
from bci.io.feature_arrays import FeatureArrays


@with_mne_remedies
@warnings_shown_once()
def run_benchmark(
    datasets: Mapping[str, "DataSet | FeatureArrays | RecordingLike"],
    decoders: Mapping[str, Candidate | Decoder],
    *,
    frontends: FrontEnds | None = None,
    features: PowerFeatures | None = None,
    split: str = "auto",
    n_folds: int = 5,
    inner_folds: int = 4,
    permutations: int = 49,
    curves: Sequence[str] = CURVES,
    importance: bool = True,
    cache: bool = False,
    seed: int = 0,
    configuration: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BenchmarkResults:
    """Score every decoder on every data set through every front end, on identical folds.

    A cell that fails is listed under its data set's `failures`, and the rest go on.

    Args:
        datasets: Data by name: each a `Recording`, MNE's `Raw` or `Epochs`, `FeatureArrays`, or a
            `DataSet`, which can also name a task and test data.
        decoders: scikit-learn estimators or pipelines by name, as `bci.sweep_noise` takes them. A
            `Candidate` gives one its own features, or parameters to tune.
        frontends: Devices to replay recordings through, as a list or a dict by name.
        features: What decoders get from a recording, unless they bring their own.
        split: `blocks` (in time order), `leave_one_out`, `stratified` (unshuffled), or `auto`:
            stratified for ready-made trials and blocks otherwise.
        n_folds: The number of blocks or stratified folds.
        inner_folds: The folds inside each training set, for tuning.
        permutations: Refits on permuted labels, or on targets shifted in time, for the p-value
            against chance; 0 for none.
        curves: Any of `trials`, `electrodes` and `time`.
        importance: Whether to find the electrodes that matter.
        cache: Whether to keep finished cells, and reuse those that nothing has changed for.
        seed: Fixes the permutations and other draws. Decoders and front ends have their own.
        configuration: By a decoder's name, anything else that its cached cells depend on.
        progress: Called with the steps done and their total.

    Returns:
        A dict of what the command's `results.json` holds. Each of its `datasets` has `cells`, best
        first. It is also a `bci.Result`. Its tables are `cells`, `folds` and `comparisons`. Its
        figures are `leaderboard`, and where they apply `curves`, `confusions`, `traces`,
        `separation` and `importance`. With several data sets, those of the second end in `_2`.
    """
    settings = Settings(
        split=split,
        n_folds=n_folds,
        inner_folds=inner_folds,
        permutations=permutations,
        curves=curves,
        importance=importance,
        seed=seed,
    )
    if not isinstance(datasets, Mapping) or not datasets:
        raise UserError('There are no named datasets. Give at least one, as {"first": raw}.')
    if not isinstance(decoders, Mapping) or not decoders:
        raise UserError('There are no named decoders. Give at least one, as {"lda": decoder}.')
    results = run_grid(
        {name: x if isinstance(x, DataSet) else DataSet(x) for name, x in datasets.items()},
        {name: x if isinstance(x, Candidate) else Candidate(x) for name, x in decoders.items()},
        settings,
        frontends=named_frontends(frontends),
        features=features_or_default(features),
        cache=cache,
        configuration=configuration or {},
        progress=progress,
    )
    return BenchmarkResults(to_json(results))
