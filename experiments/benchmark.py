"""`bci benchmark`: data by front ends by decoders, on identical folds, with paired statistics."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from bci.benchmark import run_benchmark
from bci.benchmarking.merge import merge_results
from bci.benchmarking.results import BenchmarkResult
from bci.core.errors import UserError
from bci.core.json import from_json, to_json
from bci.core.warnings import collect_warnings
from bci.io.results import read_results
from bci.report.benchmark import benchmark_report, benchmark_rows, summary_table
from experiments.benchmark_parts import build_candidates, build_data_sets
from experiments.cli import command_help
from experiments.common.multirun import Job, varied_overrides
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import as_plain, build, build_frontends


def run(config: DictConfig, out: Path) -> None:
    """Run the benchmark, or one job of it, and write its report."""
    for other in (set(config) & set(command_help())) - {"benchmark"}:
        raise UserError(f"This experiment is for `bci {other}`. Run it with that command.")
    with progress_bar("Benchmarking") as progress:
        candidates = build_candidates(config)
        features = build(config.features, "features", config.seed)
        frontends = build_frontends(config)
        if config.get("frontend"):  # Saved as one of the list, so that the file repeats the run.
            config.frontends, config.frontend = [*config.frontends, config.frontend], None
        results = run_benchmark(
            build_data_sets(config),
            candidates,
            frontends=frontends,
            features=features,
            seed=config.seed,
            configuration={entry.pop("name"): entry for entry in as_plain(config.decoders)},
            progress=progress,
            **as_plain(config.benchmark),
        )
    # A job's failed cells and its figures belong in the merged report.
    _finish(config, out, results, whole=HydraConfig.get().mode is RunMode.RUN)


def merge(jobs: list[Job], out: Path, problem: str | None) -> None:
    """Write one report for the jobs of `-m` that finished. `problem` says why others did not."""
    collect_warnings()  # Those of the last job are among its cells.
    finished = [job for job in jobs if job.mistake is None]
    stored = [from_json(BenchmarkResult, read_results(job.folder)) for job in finished]
    overrides = [varied_overrides(job, jobs) for job in finished]
    merged = merge_results(list(zip(overrides, stored, strict=True)))
    results = {**to_json(merged), "incomplete": problem}
    listing = [{"folder": str(job.folder), "overrides": " ".join(job.overrides)} for job in jobs]
    listing = [{key: text.replace("${", r"\${") for key, text in job.items()} for job in listing]
    _finish(OmegaConf.create({"jobs": listing}), out, results, whole=True)


def _finish(config: DictConfig, out: Path, stored: Mapping[str, object], *, whole: bool) -> None:
    results = from_json(BenchmarkResult, stored)
    datasets = results.datasets
    if whole and not any(dataset.cells for dataset in datasets):
        failure = datasets[0].failures[0]
        raise UserError(f"No cell finished. {failure.decoder}: {failure.error}")
    hashes = [x for dataset in datasets for x in (dataset.data_sha256, dataset.test_sha256)]
    inputs = list(dict.fromkeys(filter(None, hashes)))
    joint = inputs[0] if len(inputs) == 1 else hashlib.sha256("".join(inputs).encode()).hexdigest()
    finish_run(
        "benchmark",
        config,
        out,
        results=stored,
        rows=benchmark_rows(results),
        report=benchmark_report(results, figures=whole),
        summary=summary_table(results) if whole else None,
        input_sha256=joint,
    )
