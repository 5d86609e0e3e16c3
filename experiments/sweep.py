"""`bci sweep`: accuracy against a stressor, the spec, and each front end against it."""

import sys
from pathlib import Path

from omegaconf import DictConfig

from bci.api.sweep import sweep_noise
from bci.core.json import from_json
from bci.core.warnings import deferred_warnings
from bci.io.results import read_results, write_csv
from bci.report.page import write_report
from bci.report.sweep import levels_table, summary_table, sweep_report, sweep_rows
from bci.report.sweep_study import study_report, study_rows, study_table
from bci.sweep.results import SweepResult
from decoders import AutoDecoder, SmoothRidge
from experiments.common.layout_warnings import warn_of_other_layout
from experiments.common.multirun import Job, varied_overrides
from experiments.common.output import console, finish_run, print_table, progress_bar
from experiments.common.parts import (
    as_plain,
    build,
    build_decoder,
    build_frontends,
    build_recording,
    tracks,
)


@deferred_warnings()
def run(config: DictConfig, out: Path) -> None:
    """Run the sweep and write its report."""
    with progress_bar("Sweeping") as progress:
        decoder = build_decoder(config)
        task = build(config.task, "task", config.seed)
        features = build(config.features, "features", config.seed)
        stressor = build(config.stressor, "stressor", config.seed)
        frontends = build_frontends(config)
        recording = build_recording(config.data, config.seed)
        warn_of_other_layout(config, recording)
        usual = SmoothRidge if tracks(config.task) else AutoDecoder
        document = sweep_noise(
            recording,
            decoder,
            task=task,
            features=features,
            frontends=frontends,
            stressor=stressor,
            seed=config.seed,
            progress=progress,
            warn=lambda message: print(message, file=sys.stderr),
            compare_with=None if isinstance(decoder, usual) else usual(),
            # A configuration stored by release 0.1.0 names no estimator, and means this one.
            **{"estimator": "counted", **as_plain(config.sweep)},
        )
    results = from_json(SweepResult, document)
    finish_run(
        "sweep",
        config,
        out,
        results=results,
        rows=sweep_rows(results),
        report=sweep_report(results),
        summary=summary_table(results) if frontends else levels_table(results),
        input_sha256=recording.sha256(targets=tracks(config.task)),
    )


def merge(jobs: list[Job], out: Path, problem: str | None) -> None:
    """Set the finished jobs of `-m` side by side."""
    finished = {
        " ".join([f"{job.number}:", *varied_overrides(job, jobs)]): job
        for job in jobs
        if job.mistake is None
    }
    runs = {
        name: from_json(SweepResult, read_results(job.folder)) for name, job in finished.items()
    }
    report = study_report(runs, problem, {name: job.warnings for name, job in finished.items()})
    write_csv(out / "results.csv", study_rows(runs))
    page = write_report(out, report)
    print_table(study_table(runs))
    console().print(report.basis)
    console().print(f"Report: {page}", soft_wrap=True)
