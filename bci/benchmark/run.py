"""Walk the grid: reuse finished cells, compute the rest, and go on past any that fail."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from bci.benchmark.cache import load_cell, store_cell
from bci.benchmark.cell import describe_error, measure_cell
from bci.benchmark.compare import conclude
from bci.benchmark.fingerprint import Fingerprinter, UnknownContent
from bci.benchmark.fitting import Fitter
from bci.benchmark.layout import Layout, lay_out, sides, task_of
from bci.benchmark.parts import CURVES, Candidate, DataSet, Settings
from bci.benchmark.trials import Replayed, array_trials
from bci.core.errors import UserError, require_switch
from bci.core.protocols import Decoder, Replayer
from bci.core.recording import Recording
from bci.features.pipeline import PowerFeatures
from bci.io.feature_arrays import FeatureArrays

NO_FRONTEND = "none"
_STEPS_A_CELL = 100


def run_benchmark(
    datasets: Mapping[str, DataSet | Recording | FeatureArrays],
    decoders: Mapping[str, Candidate | Decoder],
    *,
    frontends: Mapping[str, Replayer] | None = None,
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
) -> dict[str, Any]:
    """Score every decoder on every data set through every front end; return `results.json`.

    A cell that fails is listed under its data set's `failures`, and the rest go on.

    Args:
        datasets: Data by name.
        decoders: Decoders by name.
        frontends: Devices by name, to replay recordings through; by default none.
        features: What decoders get from a recording, unless they bring their own.
        split: `blocks` (in time order), `leave_one_out`, `stratified` (unshuffled), or `auto`:
            stratified for ready-made trials and blocks otherwise.
        n_folds: The number of blocks or stratified folds.
        inner_folds: The folds inside each training set, for tuning.
        permutations: Refits on permuted labels, for the p-value against chance; 0 for none.
        curves: Any of `trials`, `electrodes` and `time`.
        importance: Whether to find the electrodes that matter.
        cache: Whether to keep finished cells, and reuse those that nothing has changed for.
        seed: Fixes the permutations and other draws. Decoders and front ends have their own.
        configuration: By a decoder's name, anything else that its cached cells depend on.
        progress: Called with the steps done and their total.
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
    require_switch("benchmark.cache", cache)
    for what, given in (("datasets", datasets), ("decoders", decoders)):
        if not isinstance(given, Mapping) or not given:
            raise UserError(f"There are no named {what}. Give at least one, by its name.")
    grid = _Grid(
        {name: x if isinstance(x, Candidate) else Candidate(x) for name, x in decoders.items()},
        dict(frontends or {}),
        features or PowerFeatures(),
        settings,
        configuration or {},
        cache,
        # Hashes also show which cells of merged jobs are the same.
        Fingerprinter() if cache or configuration else None,
    )
    grid.read_sources()
    data_sets = {name: x if isinstance(x, DataSet) else DataSet(x) for name, x in datasets.items()}
    # Every mistake in the data shows before any long computation starts.
    layouts = [_named_layout(name, each, grid, len(data_sets)) for name, each in data_sets.items()]
    n_cells = sum(len(grid.devices(each)) for each in data_sets.values()) * len(decoders)
    numbers = itertools.count()

    def next_cell() -> Callable[[float], None]:
        number, tell = next(numbers), progress or (lambda done, total: None)
        return lambda share: tell(round(_STEPS_A_CELL * (number + share)), _STEPS_A_CELL * n_cells)

    # One BLAS thread: sums round the same on any machine size and under any launcher.
    with threadpool_limits(1):
        boards = [
            grid.board(name, data_set, layout, next_cell)
            for (name, data_set), layout in zip(data_sets.items(), layouts, strict=True)
        ]
    return conclude(boards)


def _named_layout(name: str, data_set: DataSet, grid: "_Grid", n_data_sets: int) -> Layout:
    try:
        return lay_out(data_set, grid.features, grid.settings)
    except UserError as error:
        raise UserError(f"{name}: {error}" if n_data_sets > 1 else str(error)) from error


@dataclass(frozen=True)
class _Grid:
    """What is run on every data set."""

    candidates: dict[str, Candidate]
    frontends: dict[str, Replayer]
    features: PowerFeatures
    settings: Settings
    configuration: Mapping[str, Any]
    cache: bool
    fingerprinter: Fingerprinter | None

    def read_sources(self) -> None:
        """Hash the code now, before a user can edit files that are already imported."""
        for part in (*self.candidates.values(), *self.frontends.values()):
            if self.fingerprinter is not None:
                with contextlib.suppress(UnknownContent):
                    self.fingerprinter.sha256(part)

    def devices(self, data_set: DataSet) -> Mapping[str, Replayer | None]:
        replayable = isinstance(data_set.data, Recording) and self.frontends
        return self.frontends if replayable else {NO_FRONTEND: None}

    def board(
        self,
        name: str,
        data_set: DataSet,
        layout: Layout,
        next_cell: Callable[[], Callable[[float], None]],
    ) -> dict[str, Any]:
        board = _describe(name, data_set, layout, self.settings)
        if isinstance(data_set.data, FeatureArrays) and self.frontends:
            board["notes"].append("Ready-made features cannot be replayed through a front end.")
        for frontend, device in self.devices(data_set).items():
            replayed = Replayed(data_set, layout, device)
            for decoder, candidate in self.candidates.items():
                tell = next_cell()
                key = self._key(board, data_set, device, decoder)
                names = {"frontend": frontend, "decoder": decoder, "key": key}
                cell = load_cell(key) if key and self.cache else None
                cached = cell is not None
                try:
                    cell = cell or self._measure(data_set, layout, replayed, candidate, tell)
                except Exception as error:  # A user's decoder or device may raise anything.
                    board["failures"].append({**names, "error": describe_error(error)})
                else:
                    board["cells"].append({**names, "cached": cached, **cell})
                    if key and self.cache and not cached:
                        _keep(key, cell, board["notes"])
                tell(1)
        board["notes"] = list(dict.fromkeys(board["notes"]))
        return board

    def _measure(
        self,
        data_set: DataSet,
        layout: Layout,
        replayed: Replayed,
        candidate: Candidate,
        tell: Callable[[float], None],
    ) -> dict[str, Any]:
        if isinstance(data_set.data, Recording):
            trials = replayed.trials(candidate.features or self.features)
        elif candidate.features is None:
            trials = array_trials(data_set)
        else:
            raise UserError(
                "This decoder makes its own features from a recording, and the data is ready-made "
                "features. Leave it out, or give a recording."
            )
        fitter = Fitter(candidate, layout, self.settings.inner_folds)
        cell = measure_cell(fitter, trials, len(data_set.data.channel_names), self.settings, tell)
        return {**cell, "warnings": replayed.warnings}

    def _key(
        self, board: dict[str, Any], data_set: DataSet, device: Replayer | None, decoder: str
    ) -> str | None:
        if self.fingerprinter is None:
            return None
        candidate = self.candidates[decoder]
        inputs = [board["data_sha256"], board["test_sha256"], board["folds_sha256"]]
        inputs += [self.settings, candidate.decoder, candidate.tune]
        inputs += [self.configuration.get(decoder), candidate.features or self.features]
        if isinstance(data_set.data, Recording):
            # These steer notches, references and screening, but are not in a recording's hash.
            inputs += [(x.mains_hz, x.positions_mm, x.allow_lost) for x in sides(data_set)]
            inputs += [task_of(data_set), device]
        try:
            return self.fingerprinter.sha256(inputs)
        except UnknownContent as error:
            board["notes"].append(f"Cells of {decoder} cannot be cached: {error}.")
            return None


def _keep(key: str, cell: dict[str, Any], notes: list[str]) -> None:
    try:
        store_cell(key, cell)
    except UserError:
        notes.append("Cells could not be cached. Set BCI_CACHE_DIR to a folder with room.")


def _describe(name: str, data_set: DataSet, layout: Layout, settings: Settings) -> dict[str, Any]:
    data, tested = data_set.data, layout.examples.take(layout.tested)
    recorded = isinstance(data, Recording)
    single = tested.n_groups == len(tested.labels)
    return {
        "name": name,
        "simulated": any(each.simulated for each in sides(data_set)),
        "chance": 1 / len(tested.classes),
        "classes": tested.classes,
        "task": task_of(data_set).name if recorded else None,
        "unit": task_of(data_set).unit if recorded else "trials" if single else "groups",
        "split": layout.split,
        "n_folds": len(layout.folds),
        "n_examples": len(tested.labels),
        "n_groups": tested.n_groups,
        "permutations": settings.permutations,
        "seed": settings.seed,
        "data_sha256": data.sha256(),
        "test_sha256": None if data_set.test is None else data_set.test.sha256(),
        "folds_sha256": layout.sha256(),
        "labels": tested.labels,
        "groups": tested.groups,
        "channel_names": data.channel_names,
        "positions_mm": data.positions_mm,
        "cells": [],
        "failures": [],
        "notes": [
            *(x for each in sides(data_set) for x in getattr(each, "notes", ())),
            *tested.notes,
        ],
    }
