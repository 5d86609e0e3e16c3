"""`bci characterize`: a measured datasheet of one front end."""

from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from bci.core.warnings import suppress_warnings
from bci.report.datasheet import datasheet_report, datasheet_rows, datasheet_table
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import as_plain, build_frontend
from frontends.bench.characterize import characterize


def run(config: DictConfig, out: Path) -> None:
    """Put the device on the bench and write its datasheet."""
    name, device = build_frontend(config.frontend, config.seed)
    with progress_bar(f"Measuring {name}") as progress, suppress_warnings():
        results = replace(
            characterize(device, progress=progress, **as_plain(config.bench)), name=name
        )
    finish_run(
        "characterize",
        config,
        out,
        results=results,
        rows=datasheet_rows(results),
        report=datasheet_report(results),
        summary=datasheet_table(results),
    )
