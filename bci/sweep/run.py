"""The main job: accuracy against a stressor, the spec, and front ends against it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.protocols import Decoder, Replayer
from bci.core.recording import Recording
from bci.dsp.spectrum import Spectrum
from bci.evaluation.cross_validation import require_decoder
from bci.evaluation.observe import survey
from bci.evaluation.progress import Progress
from bci.features.pipeline import FeaturePlan, PowerFeatures, plan_features
from bci.sweep.conditions import Conditions
from bci.sweep.frontends import FrontEndRuns
from bci.sweep.results import SweepResult
from bci.sweep.settings import SweepSettings
from bci.sweep.stressors import Stressor
from bci.sweep.summary import Decoded, Summary
from bci.tasks.base import Task

# Making the stress or replaying through a fast device costs about what the features do.
_PASSES_PER_RUN = 2
_DRAWS_WHILE_COMPILING = 3

_Job = Callable[[], Any]


def run_sweep(
    recording: Recording,
    decoder: Decoder,
    settings: SweepSettings,
    *,
    task: Task,
    features: PowerFeatures,
    frontends: Mapping[str, Replayer],
    stressor: Stressor,
    compare_with: Decoder | None,
    progress: Callable[[int, int], None] | None,
    warn: Callable[[str], None] | None,
) -> SweepResult:
    """Run a sweep. `bci.sweep_noise` describes the arguments."""
    _check_parts(decoder, stressor, frontends, settings)
    settings.check_size(recording, len(frontends))
    plan, spectrum, stressor = _plan(recording, features, stressor)
    swept = settings.swept_levels(stressor, plan, spectrum)
    # One BLAS thread a worker: small products run faster, and round the same on any machine size.
    with threadpool_limits(1):
        conditions = Conditions(recording, plan, task, decoder, stressor, settings.train_clean)
        n_draws = settings.n_frontend_draws(recording)
        devices = [
            FrontEndRuns(*each, conditions, n_draws, settings.copies) for each in frontends.items()
        ]
        decoded = _decode(conditions, swept, devices, settings, progress, warn)
        return Summary(conditions, spectrum, decoded, settings).result(compare_with)


def _check_parts(
    decoder: object, stressor: object, frontends: object, settings: SweepSettings
) -> None:
    require_decoder(decoder)
    if not isinstance(stressor, Stressor):
        raise UserError(f"{stressor!r} is no stressor. Give one such as AddedFlickerNoise().")
    if settings.copies and not frontends:
        raise UserError("sweep.copies has no front end to copy. Name one in frontends=[...].")


def _plan(
    recording: Recording, features: PowerFeatures, stressor: Stressor
) -> tuple[FeaturePlan, Spectrum, Stressor]:
    """Survey the recording. A stressor may take a setting from it, or change the features."""
    plan, spectrum = survey(recording, features)
    stressor, features = stressor.settled(plan)
    if features is not plan.settings:
        plan = plan_features(features, recording, spectrum)
    return plan, spectrum, stressor


def _decode(
    conditions: Conditions,
    levels: Floats,
    devices: list[FrontEndRuns],
    settings: SweepSettings,
    report: Callable[[int, int], None] | None,
    warn: Callable[[str], None] | None,
) -> Decoded:
    """Decode the clean recording, every draw at every level, and each device's output."""
    n_folds, n_replays = len(conditions.folds), sum(each.n_replays for each in devices)
    n_conditions = 1 + conditions.n_shifts + settings.repeats * len(levels) + n_replays
    progress = Progress(n_folds * n_conditions, report, warn)
    n_runs = settings.repeats * (1 if conditions.one_pass else len(levels)) + n_replays
    n_fits = n_folds * (1 + conditions.n_shifts) if settings.train_clean else progress.n_steps
    passes_s = _PASSES_PER_RUN * n_runs * conditions.pass_s
    clean = conditions.clean(progress.timed_step(n_folds, n_fits, passes_s))
    draws = [
        partial(conditions.stressed, levels, settings.seed, draw, progress.step)
        for draw in range(settings.repeats)
    ]
    chance = partial(conditions.chance, progress.step)
    replays = [each.jobs(progress.step) for each in devices]
    jobs: list[_Job] = [chance, *_in_order(replays, draws)]
    results = progress.run(jobs, settings.n_workers(conditions.recording))
    done = dict(zip(jobs, results, strict=True))
    return Decoded(levels, clean, np.array([done[each] for each in draws]), devices, done[chance])


def _in_order(devices: Sequence[Sequence[_Job]], draws: Sequence[_Job]) -> Iterator[_Job]:
    """Follow each device's first job with a few draws.

    That job may have to compile, and the device's other jobs would only wait for it.
    """
    waiting = iter(draws)
    for first, *_ in devices:
        yield first
        yield from islice(waiting, _DRAWS_WHILE_COMPILING)
    for _, *others in devices:
        yield from others
    yield from waiting
