"""`bci sweep`: accuracy against a stressor, the spec, and each front end against it."""

import sys
from pathlib import Path

from omegaconf import DictConfig

from bci.evaluation.sweep import sweep_noise
from bci.report.sweep import levels_table, summary_table, sweep_report, sweep_rows
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import as_plain, build, build_frontends, build_recording


def run(config: DictConfig, out: Path) -> None:
    """Run the sweep and write its report."""
    with progress_bar("Sweeping") as progress:
        decoder = build(config.decoder, "decoder", config.seed)
        task = build(config.task, "task", config.seed)
        features = build(config.features, "features", config.seed)
        stressor = build(config.stressor, "stressor", config.seed)
        frontends = build_frontends(config)
        recording = build_recording(config.data, config.seed)
        results = sweep_noise(
            recording,
            decoder,
            task=task,
            features=features,
            frontends=frontends,
            stressor=stressor,
            seed=config.seed,
            progress=progress,
            warn=lambda message: print(message, file=sys.stderr),
            **as_plain(config.sweep),
        )
    finish_run(
        "sweep",
        config,
        out,
        results=results,
        rows=sweep_rows(results),
        report=sweep_report(results),
        summary=summary_table(results) if frontends else levels_table(results),
        input_sha256=recording.sha256(),
    )
