"""`bci loopspec`: cursor throughput against noise and delay, beside the offline curve."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from bci.api.sweep import sweep_noise
from bci.core.errors import UserError, require_count, require_number
from bci.core.json import from_json
from bci.core.limits import THREADS
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.core.seeding import random_stream
from bci.online.cursor.results import (
    Condition,
    Estimate,
    FrontEndCurves,
    Limit,
    LoopSpecResult,
    OfflineCurve,
    SimulatedUser,
    ThroughputCurve,
)
from bci.online.cursor.schedule import CursorSchedule
from bci.online.cursor.scoring import bits_and_times, score_trials
from bci.online.source import MAX_NOISE_NV_RTHZ, Hardware
from bci.online.track_training import TrackingSet
from bci.report.loopspec import loopspec_report, loopspec_rows, spec_table
from bci.sweep.results import SpecResult, SweepResult
from bci.tasks.metric import Score
from bci.tasks.track import TrackTask
from experiments.common.layout_warnings import warn_of_other_grid
from experiments.common.output import finish_run, progress_bar
from experiments.common.parts import as_plain, build, build_frontends
from experiments.live import parts, roles
from experiments.live.conditions import Block, run_conditions, watch
from experiments.live.cursor import check_delay, control_policy, refuse_selection_keys
from experiments.live.throughput_spec import DELAY_ORDER, NOISE_ORDER, throughput_spec

_MIN_TRIALS, _MIN_LEVELS = 8, 2
_OFFLINE_REPEATS = 3
_INSTEAD = {
    "noise_nv_rthz": "Give the levels with spec.noise_nv_rthz=[...].",
    "loop.delay_s": "Give the delays with spec.delays_s=[...].",
    **dict.fromkeys(
        ("model", "resume", "record", "lsl.", "page.", "loop.clock", "loop.start", "loop_task"),
        "Drop it, or use `bci loop task=cursor`.",
    ),
}


def run(config: DictConfig, out: Path) -> None:
    """Run the cursor task at every level through every front end, and report."""
    schedule = _schedule(config)
    noise = _levels("spec.noise_nv_rthz", config.spec.noise_nv_rthz, MAX_NOISE_NV_RTHZ)
    delays_s = _levels("spec.delays_s", config.spec.delays_s, schedule.timeout_s)
    tolerance = require_number("spec.tolerance", config.spec.tolerance, above=0, maximum=0.9)
    if (workers := config.spec.workers) is not None:
        THREADS.check("spec.workers", require_count("spec.workers", workers))
    user, devices = SimulatedUser(control_policy(config)), _devices(config)
    hardware = [
        Hardware(name=name, frontend=device, rate_hz=config.rate_hz, seed=config.seed)
        for name, device in devices.items()
    ]
    with tempfile.TemporaryDirectory() as folder, progress_bar("Running the loop") as progress:
        calibration = roles.calibration_settings(config, Path(folder))
        calibration.check(schedule)
        for delay_s in delays_s:
            check_delay("spec.delays_s", delay_s, calibration.training.step_s)
        recording = watch(config, Path(folder))
        blocks = run_conditions(
            config, recording, hardware, noise, delays_s, Path(folder), workers, progress
        )
        offline, correlations = _offline(config, recording, devices, noise, tolerance)

    def curve(levels: list[float], found: list[Block], order: int) -> ThroughputCurve:
        return _curve(levels, found, schedule, tolerance, order, config.seed)

    results = LoopSpecResult(
        tolerance=tolerance,
        timeout_s=schedule.timeout_s,
        frontends=tuple(
            FrontEndCurves(
                name,
                blocks[name, 0, 0].latency_s,
                curve(noise, [blocks[name, level, 0] for level in noise], NOISE_ORDER),
                curve(delays_s, [blocks[name, 0, level] for level in delays_s], DELAY_ORDER),
                correlations[name],
            )
            for name in devices
        ),
        offline=offline,
        cursor=schedule.cursor,
        controller=user,
        seed=config.seed,
    )
    finish_run(
        "loopspec",
        config,
        out,
        results=results,
        rows=loopspec_rows(results),
        report=loopspec_report(results),
        summary=spec_table(results),
    )


def _schedule(config: DictConfig) -> CursorSchedule:
    given = parts.given_keys()
    for start, remedy in _INSTEAD.items():
        if keys := sorted(key for key in given if key.startswith(start)):
            raise UserError(f"{keys[0]} has no effect in bci loopspec. {remedy}")
    refuse_selection_keys(given)
    require_count("loop.trials", config.loop.trials, minimum=_MIN_TRIALS)
    schedule = roles.build_schedule(config)
    assert isinstance(schedule, CursorSchedule)
    return schedule


def _devices(config: DictConfig) -> dict[str, Replayer]:
    """Return the front ends. The `frontend` of `bci loop` counts only where it was chosen."""
    is_chosen = any(key.split(".")[0] == "frontend" for key in parts.given_keys())
    listed = config.copy()
    listed.frontend = config.frontend if is_chosen else None
    if not (devices := build_frontends(listed)):
        raise UserError("frontends is empty. Name at least one, as frontends=[ideal].")
    config.frontends = [*listed.frontends, *([listed.frontend] if is_chosen else [])]
    warn_of_other_grid(config)
    config.devices = {}
    return devices


def _levels(key: str, node: object, maximum: float) -> list[float]:
    """Return zero, and then the given levels in rising order."""
    given = as_plain(node)
    given = given if isinstance(given, list) else []
    levels = sorted({0.0, *(require_number(key, a, minimum=0, maximum=maximum) for a in given)})
    if len(levels) <= _MIN_LEVELS:
        raise UserError(f"{key} is {node}. Give a list of at least {_MIN_LEVELS} levels above 0.")
    return levels


def _curve(
    levels: list[float],
    blocks: list[Block],
    schedule: CursorSchedule,
    tolerance: float,
    order: int,
    seed: int,
) -> ThroughputCurve:
    cursor, timeout_s = schedule.cursor, schedule.timeout_s
    conditions = tuple(
        Condition(level, score_trials(block.trials, cursor, timeout_s), block.withheld_share)
        for level, block in zip(levels, blocks, strict=True)
    )
    clean = conditions[0].scores
    if (clean.success_rate.ci_low or 0) <= clean.chance:
        reason = "success with nothing added is not shown to be above chance"
        return ThroughputCurve(conditions, Limit(reason=reason), None)
    outcomes = np.array([bits_and_times(each.trials, cursor.radius, timeout_s) for each in blocks])
    bits, times_s = outcomes.swapaxes(0, 1)
    rng = random_stream(seed, "throughput resamples")
    spec, fit = throughput_spec(np.array(levels), bits, times_s, tolerance, order, rng)
    return ThroughputCurve(conditions, spec, fit)


def _offline(
    config: DictConfig,
    recording: Recording,
    devices: dict[str, Replayer],
    levels: Sequence[float],
    tolerance: float,
) -> tuple[OfflineCurve, dict[str, Estimate]]:
    """Return the noise sweep of the watched trials, and each front end's correlation in it."""
    decoder = build(config.decoder, "decoder", config.seed)
    features = build(config.features, "features", config.seed)
    clean = TrackingSet.of(recording, features).cross_validate(decoder, n_shifts=0)[0].score.value
    kept = round(max((1 - tolerance) * clean, 0.01), 2)
    document = sweep_noise(
        recording,
        decoder,
        task=TrackTask(),
        features=features,
        frontends=devices,
        levels=[levels[1] / 2, *levels[1:]],
        repeats=_OFFLINE_REPEATS,
        frontend_repeats=1,
        accuracy=kept,
        workers=config.spec.workers,
        seed=config.seed,
    )
    swept = from_json(SweepResult, document)
    assert swept.spec_for_accuracy is not None
    curve = OfflineCurve(
        duration_s=recording.duration_s,
        levels_nv_rthz=(0.0, *(each.level for each in swept.levels)),
        correlations=tuple(_estimate(each.score) for each in (swept.clean, *swept.levels)),
        chance=swept.chance,
        tolerance=swept.tolerance,
        spec=_limit(swept.spec),
        kept_correlation=kept,
        same_loss=_limit(swept.spec_for_accuracy.spec),
    )
    return curve, {each.name: _estimate(each.score) for each in swept.frontends}


def _estimate(score: Score) -> Estimate:
    return Estimate(score.value, score.ci_low, score.ci_high)


def _limit(spec: SpecResult) -> Limit:
    return Limit(spec.level, spec.ci_low, spec.ci_high, spec.reason)
