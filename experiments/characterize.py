"""`bci characterize`: a measured datasheet of one front end."""

import logging
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from bci.report.datasheet import datasheet_report, datasheet_rows, datasheet_table
from bci.report.datasheet_noise import budget_table
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import as_plain, build_frontend
from frontends.bench.characterize import characterize

_log = logging.getLogger(__name__)


def run(config: DictConfig, out: Path) -> None:
    """Put the device on the bench and write its datasheet."""
    name, device = build_frontend(config.frontend, config.seed)
    spec = as_plain(config.get("spec"))
    with progress_bar(f"Measuring {name}") as progress:
        results = characterize(device, spec=spec, progress=progress, **as_plain(config.bench))
    results = replace(results, name=name)
    for flag in results.flags:
        _log.warning("%s: %s", name, flag)
    finish_run(
        "characterize",
        config,
        out,
        results=results,
        rows=datasheet_rows(results),
        report=datasheet_report(results),
        summary=[datasheet_table(results), budget_table(results)],
    )
