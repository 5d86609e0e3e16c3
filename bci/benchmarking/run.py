"""Walk the grid: reuse finished cells, compute the rest, and go on past any that fail."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci.benchmarking.cache import load_cell, store_cell
from bci.benchmarking.cell import measure_cell
from bci.benchmarking.compare import compare_cells, compare_data_sets
from bci.benchmarking.fingerprint import Fingerprinter, UnknownContent
from bci.benchmarking.folds import CrossValidation, make_folds, train_and_test
from bci.benchmarking.parts import Candidate, DataSet, Settings
from bci.benchmarking.results import NO_FRONTEND, BenchmarkResult, Cell, DataSetResult, Failure
from bci.benchmarking.trials import TrialSource
from bci.core.arrays import Floats
from bci.core.errors import UserError, require_switch
from bci.core.limits import EVALUATIONS
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.core.simulated import any_simulated
from bci.core.user_code import describe_error
from bci.features.pipeline import PowerFeatures
from bci.io.feature_arrays import FeatureArrays

_STEPS_PER_CELL = 100
_CACHE_FULL = "Cells could not be cached. Set BCI_CACHE_DIR to a folder with room."


def run_grid(
    data_sets: Mapping[str, DataSet],
    candidates: dict[str, Candidate],
    settings: Settings,
    *,
    frontends: dict[str, Replayer],
    features: PowerFeatures,
    cache: bool,
    configuration: Mapping[str, Any],
    progress: Callable[[int, int], None] | None,
) -> BenchmarkResult:
    """Run a benchmark. `bci.benchmark.run_benchmark` describes the arguments."""
    require_switch("benchmark.cache", cache)
    grid = _Grid(
        candidates,
        frontends,
        features,
        settings,
        configuration,
        cache,
        # Hashes also show which cells of merged jobs are the same.
        Fingerprinter() if cache or configuration else None,
    )
    for name, candidate in grid.candidates.items():
        n_tuned = math.prod(map(len, candidate.tune.values()))
        n_fits = max(1, settings.permutations) * n_tuned
        EVALUATIONS.check(f"benchmark.permutations × tune.{name}", n_fits)
    grid.read_sources()
    # Every mistake in the data shows before any long computation starts.
    cvs = {}
    for name, data_set in data_sets.items():
        try:
            cvs[name] = make_folds(data_set, grid.features, settings)
        except UserError as error:
            raise UserError(f"{name}: {error}" if len(data_sets) > 1 else str(error)) from error
    n_cells = sum(len(grid.devices(each)) for each in data_sets.values()) * len(candidates)

    def advance(share: float) -> None:
        if progress:
            progress(round(_STEPS_PER_CELL * (grid.n_done + share)), _STEPS_PER_CELL * n_cells)

    # One BLAS thread: sums round the same on any machine size and under any launcher.
    with threadpool_limits(1):
        results = [grid.run(name, each, cvs[name], advance) for name, each in data_sets.items()]
    return compare_data_sets(results)


@dataclass
class _Grid:
    """What is run on every data set."""

    candidates: dict[str, Candidate]
    frontends: dict[str, Replayer]
    features: PowerFeatures
    settings: Settings
    configuration: Mapping[str, object]
    cache: bool
    fingerprinter: Fingerprinter | None
    n_done: int = 0

    def read_sources(self) -> None:
        """Hash the code now, before a user can edit files that are already imported."""
        for part in (*self.candidates.values(), *self.frontends.values()):
            if self.fingerprinter is not None:
                with contextlib.suppress(UnknownContent):
                    self.fingerprinter.sha256(part)

    def devices(self, data_set: DataSet) -> Mapping[str, Replayer | None]:
        replayable = isinstance(data_set.data, Recording) and self.frontends
        return self.frontends if replayable else {NO_FRONTEND: None}

    def run(
        self, name: str, data_set: DataSet, cv: CrossValidation, progress: Callable[[float], None]
    ) -> DataSetResult:
        """Return a data set's cells, ranked. `progress` gets the share of the current cell."""
        result = _describe(name, data_set, cv, self.settings)
        cells, failures, notes = [], [], list(result.notes)
        if isinstance(data_set.data, FeatureArrays) and self.frontends:
            notes.append("Ready-made features cannot be replayed through a front end.")
        for frontend, device in self.devices(data_set).items():
            source = TrialSource(data_set, cv, device, self.features)
            inputs: list[object] = [result.hashes, self.settings]
            if isinstance(data_set.data, Recording):
                # These steer notches, references and screening, but are not in a recording's hash.
                recordings = train_and_test(data_set)
                inputs += [(x.mains_hz, x.positions_mm, x.allow_lost) for x in recordings]
                inputs += [cv.task, device]
            for decoder, candidate in self.candidates.items():
                key = self._key(inputs, decoder, notes)
                stored = load_cell(key) if key and self.cache else None
                try:
                    found = stored or measure_cell(source, candidate, self.settings, progress)
                except Exception as error:  # A user's decoder or device may raise anything.
                    failures.append(Failure(frontend, decoder, key, describe_error(error)))
                else:
                    cached = stored is not None
                    cells.append(Cell(frontend, decoder, **vars(found), key=key, cached=cached))
                    if key and self.cache and not cached:
                        try:
                            store_cell(key, found)
                        except UserError:
                            notes.append(_CACHE_FULL)
                self.n_done += 1
                progress(0)
        result = replace(result, cells=cells, failures=failures, notes=list(dict.fromkeys(notes)))
        return compare_cells(result)

    def _key(self, inputs: list[object], decoder: str, notes: list[str]) -> str | None:
        if self.fingerprinter is None:
            return None
        candidate = self.candidates[decoder]
        own = [candidate.decoder, candidate.tune, candidate.features or self.features]
        try:
            return self.fingerprinter.sha256([*inputs, *own, self.configuration.get(decoder)])
        except UnknownContent as error:
            notes.append(f"Cells of {decoder} cannot be cached: {error}.")
            return None


def _describe(
    name: str, data_set: DataSet, cv: CrossValidation, settings: Settings
) -> DataSetResult:
    data, parts, tested = data_set.data, train_and_test(data_set), cv.tested_examples
    recorded = isinstance(data, Recording)
    single = tested.n_groups == len(tested.labels)
    return DataSetResult(
        name=name,
        simulated=any_simulated(each.simulated for each in parts),
        metric=cv.task.metric.scale.noun,
        chance=cv.task.metric.chance(tested),
        classes=tested.classes,
        task=cv.task.name if recorded else None,
        unit=cv.task.unit if recorded else "trials" if single else "groups",
        split=cv.split,
        n_folds=len(cv.folds),
        n_examples=len(tested.labels),
        n_groups=tested.n_groups,
        permutations=settings.permutations,
        seed=settings.seed,
        data_sha256=data.sha256(),
        test_sha256=None if data_set.test is None else data_set.test.sha256(),
        folds_sha256=cv.sha256(),
        labels=tested.labels,
        groups=tested.groups,
        times_s=_times_s(cv) if tested.continuous else None,
        channel_names=data.channel_names,
        positions_mm=data.positions_mm,
        notes=[*(note for each in parts for note in getattr(each, "notes", ())), *tested.notes],
    )


def _times_s(cv: CrossValidation) -> Floats:
    """Return the tested examples' times in their own recording."""
    ends = cv.examples.frames[:, 1]
    earlier = ends[cv.tested[0] - 1] if cv.tested[0] else 0  # Test data follows the training data.
    return np.round((ends[cv.tested] - earlier) * cv.step_s, 6)
