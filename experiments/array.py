"""`bci array`: accuracy against pitch, contact size, channel count and noise."""

from pathlib import Path

import numpy as np
from omegaconf import DictConfig, open_dict

from bci.api.array import study_array
from bci.array.run import HELD_BYTES
from bci.array.settings import rising_values
from bci.core.arrays import as_block, block_length
from bci.core.errors import require_count, require_number
from bci.core.limits import Limit
from bci.core.recording import Recording
from bci.core.warnings import deferred_warnings
from bci.io.formats.spool import Spool
from bci.report.array import array_report, array_rows, summary_table
from experiments.common.layout_warnings import warn_of_other_layout
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import (
    as_plain,
    build,
    build_decoder,
    build_frontends,
    build_recording,
    tracks,
)

_SPOOLED = Limit(16 * 10**9, "bytes of temporary file")


@deferred_warnings()
def run(config: DictConfig, out: Path) -> None:
    """Run the studies and write their report."""
    if config.data.get("cortex") == "sheet" and "path" not in config.data:
        _cover_sheet(config)
    with progress_bar("Decoding virtual arrays") as progress:
        parts = {key: build(config[key], key, config.seed) for key in ("task", "features")}
        decoder, frontends = build_decoder(config), build_frontends(config)
        recording = _simulated_once(build_recording(config.data, config.seed))
        warn_of_other_layout(config, recording)
        results = study_array(
            recording,
            decoder,
            frontends=frontends,
            seed=config.seed,
            progress=progress,
            **parts,
            **as_plain(config.array),
        )
    finish_run(
        "array",
        config,
        out,
        results=results,
        rows=array_rows(results),
        report=array_report(results),
        summary=summary_table(results),
        input_sha256=recording.sha256(targets=tracks(config.task)),
    )


def _cover_sheet(config: DictConfig) -> None:
    """Give the sheet the finest grid over the coverage, and trials enough to compare arrays.

    An electrode on the sheet records the same whatever its neighbours, so one grid holds them all.
    """
    data, sheet = config.data, as_plain(config.sheet)
    coverage_mm = require_number("sheet.coverage_mm", sheet.pop("coverage_mm"), above=0)
    pitch_mm = require_number("sheet.pitch_mm", sheet.pop("pitch_mm"), above=0)
    if "pitch_mm" in data:
        pitch_mm = data.pitch_mm
    elif (wanted := as_plain(config.array.pitches_mm)) is not None:
        pitch_mm = rising_values("array.pitches_mm", wanted, _positive)[0]
    elif given := [key for key in ("n_rows", "n_columns") if key in data]:
        pitch_mm = coverage_mm / max(require_count(f"data.{key}", data[key]) for key in given)
    elif diameter_mm := data.get("electrode_diameter_mm"):
        pitch_mm = max(pitch_mm, _positive("data.electrode_diameter_mm", diameter_mm))
    n_sites = max(1, round(min(coverage_mm / _positive("data.pitch_mm", pitch_mm), 1e6)))
    defaults = {"pitch_mm": pitch_mm, "n_rows": n_sites, "n_columns": n_sites}
    if data.get("_target_") == "bci.simulate_session":
        defaults |= sheet
    with open_dict(data):
        data.update({key: value for key, value in defaults.items() if key not in data})


def _simulated_once(recording: Recording) -> Recording:
    """Keep a simulation that is too large for memory in a temporary file. Each array reads it."""
    n_samples, n_channels = recording.n_samples, recording.n_channels
    if not recording.simulated or recording.in_memory or 4 * n_samples * n_channels <= HELD_BYTES:
        return recording
    _SPOOLED.check("data.n_trials × the sites of the finest pitch", 4 * n_samples * n_channels)
    spool, step = Spool(n_channels, np.float32), block_length(n_channels)
    for block in recording.blocks():
        spool.append(block)
    return recording.with_blocks(
        lambda: (
            as_block(spool.read(at, at + step, range(n_channels)), n_channels)
            for at in range(0, n_samples, step)
        )
    )


def _positive(key: str, value: object) -> float:
    return require_number(key, value, above=0)
