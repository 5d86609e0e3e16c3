"""The main job: accuracy against a stressor, the spec, and front ends against it."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci.arrays import Floats, Indices, Mask
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.errors import UserError, require_count, require_number
from bci.evaluation.added_stressors import AddedWhiteNoise
from bci.evaluation.conditions import Conditions
from bci.evaluation.evaluator import Evaluator
from bci.evaluation.folds import Examples
from bci.evaluation.gestures import GestureTask
from bci.evaluation.pace import Pace
from bci.evaluation.placing import DeviceTrial, has_copies
from bci.evaluation.scores import balancing_weights, confusion, paired_p_value, score
from bci.evaluation.spec import Spec, find_spec
from bci.evaluation.stressors import Stressor
from bci.evaluation.tasks import Task
from bci.features.pipeline import SURVEY_SEGMENTS, FeaturePlan, PowerFeatures, plan_features
from bci.io.amplitude import check_amplitude
from bci.io.results import plain
from bci.protocols import Decoder, Replayer
from bci.recording import Recording
from bci.seeding import random_stream

_MOST_WORKERS = 8
_SMALL_VALUES = 1_000_000
# Making the stress or replaying through a fast device costs about what the features do.
_PASSES_PER_RUN = 2


def sweep_noise(
    recording: Recording,
    decoder: Decoder,
    *,
    task: Task | None = None,
    features: PowerFeatures | None = None,
    frontends: Mapping[str, Replayer] | None = None,
    stressor: Stressor | None = None,
    levels: Sequence[float] | None = None,
    levels_nv_rthz: Sequence[float] | None = None,
    train_clean: bool = False,
    repeats: int = 20,
    frontend_repeats: int | None = None,
    copies: int = 0,
    tolerance: float = 0.03,
    workers: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> dict[str, Any]:
    """Measure accuracy against added noise or another stressor; return what `results.json` holds.

    Args:
        recording: The signal, with its events.
        decoder: Fitted in every fold.
        task: By default `GestureTask()`.
        features: By default `PowerFeatures()`.
        frontends: Devices by name, to replay the recording through and decode.
        stressor: By default `AddedWhiteNoise()`.
        levels: In the stressor's unit; by default about 13, from harmless to ruinous.
        levels_nv_rthz: The same, for white noise alone.
        train_clean: Train on the clean recording and stress only the test trials. Otherwise the
            decoder is fitted again at every level and for every front end.
        repeats: Draws at each level.
        frontend_repeats: Noise draws through each front end, and each copy of it. By default
            3, or `repeats` for a small recording, where one draw moves the accuracy a lot.
        copies: Manufactured copies of each front end, for its yield; 0 measures none.
        tolerance: The loss of accuracy that the spec and the yield allow, from 0 to 1.
        workers: Threads; by default one a core. The results do not depend on it.
        seed: Fixes the stressor's draws and the resampling.
        progress: Called with the steps done and their total, from any thread.
        warn: Called early with an estimate, if the sweep will take minutes.
    """
    require_count("sweep.repeats", repeats)
    if frontend_repeats is None:
        small = recording.n_samples * recording.n_channels < _SMALL_VALUES
        frontend_repeats = repeats if small else 3
    require_count("sweep.frontend_repeats", frontend_repeats)
    require_count("sweep.copies", copies, least=0, most=100_000)
    require_number("sweep.tolerance", tolerance, above=0, most=0.5)
    require_count("seed", seed, least=0)
    task, frontends = task or GestureTask(), frontends or {}
    stressor = stressor or AddedWhiteNoise()
    _check_choices(stressor, train_clean, copies, frontends)
    n_workers = _workers(workers, recording)

    spectrum = welch_spectrum(recording, most_segments=SURVEY_SEGMENTS)
    plan = plan_features(features or PowerFeatures(), recording, spectrum)
    check_amplitude(spectrum)
    stressor, features = stressor.settled(plan)
    if features is not plan.settings:
        plan = plan_features(features, recording, spectrum)
    swept = _levels(stressor, levels, levels_nv_rthz, plan, spectrum)
    evaluator = Evaluator(recording, plan, task, decoder)
    examples, n_folds = evaluator.examples, len(evaluator.folds)
    trials = {
        name: DeviceTrial(device, frontend_repeats, copies, examples)
        for name, device in frontends.items()
    }
    n_replays = sum(trial.n_replays for trial in trials.values())
    pace = Pace(progress)
    pace.n_steps = n_folds * (1 + repeats * len(swept) + n_replays)

    # One BLAS thread a worker: small products run faster, and round the same on any machine size.
    with threadpool_limits(1):
        conditions = Conditions(
            recording, plan, evaluator, stressor, train_clean=train_clean, step=pace.step
        )
        n_runs = repeats * (1 if conditions.one_pass else len(swept)) + n_replays
        passes_s = _PASSES_PER_RUN * n_runs * conditions.pass_s
        n_fits = n_folds if train_clean else pace.n_steps
        clean = conditions.clean(pace.forecasting(n_folds, n_fits, passes_s, warn))
        jobs: list[Callable[[], Any]] = [
            job for trial in trials.values() for job in trial.jobs(recording, plan, conditions)
        ]
        jobs += [partial(conditions.stressed, swept, seed, draw) for draw in range(repeats)]
        predicted = np.array(pace.run(jobs, n_workers)[-repeats:])

    clean_right, chance = clean == examples.labels, 1 / len(examples.classes)
    base = score(clean_right, examples)
    spec = _spec(stressor, swept, clean_right, predicted, examples, tolerance, seed)
    # Only a figure for white noise goes under a key in nV/√Hz, or is compared with a front end.
    white = isinstance(stressor, AddedWhiteNoise)
    white_spec = spec if white else Spec()
    notes = [*recording.notes, *examples.notes, *stressor.notes(recording, plan)]
    notes += [
        f"{name} left too few good channels for these features, and is scored at chance."
        for name, trial in trials.items()
        if 0 in trial.unusable
    ]
    if copies and base.ci_low <= chance:
        notes.append("No yield is stated, since clean accuracy is not shown to be above chance.")
    elif copies and (lacking := [name for name in frontends if not has_copies(frontends[name])]):
        notes.append(f"No yield is stated for {', '.join(lacking)}, for want of a seed field.")

    def outcome(guesses: Indices) -> dict[str, Any]:
        scored = score(guesses == examples.labels, examples)
        return {**scored._asdict(), "confusion": confusion(guesses, examples)}

    def placed(name: str, trial: DeviceTrial) -> dict[str, Any]:
        noise, right = trial.noises[0], trial.guesses[0] == examples.labels
        has_yield = copies and base.ci_low > chance and has_copies(frontends[name])
        return {
            "name": name,
            "noise_nv_rthz": noise.density_nv_rthz,
            "noise_by_band_nv_rthz": [each.density_nv_rthz for each in trial.noises],
            "gain_in_band": noise.gain,
            "meets_spec": trial.meets(white_spec.level),
            "p_value": paired_p_value(right, clean_right, examples, random_stream(seed, "pairing")),
            **outcome(trial.guesses[0]),
            "yield": trial.yield_of(base.accuracy - tolerance) if has_yield else None,
            "spectrum": _median_spectrum(noise.output, slice(None)),
        }

    by_draw = (predicted == examples.labels) @ balancing_weights(examples.labels)
    response_db = evaluator.task.response_db(conditions.gathered, examples, evaluator.step_s)
    return plain(
        {
            "simulated": recording.simulated,
            "chance": chance,
            "classes": examples.classes,
            "stressor": stressor.describe(),
            "train_clean": train_clean,
            "clean": outcome(clean),
            "levels": [
                {
                    "level": at,
                    "noise_nv_rthz": at if white else None,
                    **outcome(predicted[:, k]),
                    "sd_over_draws": by_draw[:, k].std(ddof=1) if repeats > 1 else None,
                }
                for k, at in enumerate(swept)
            ],
            "tolerance": tolerance,
            "repeats": repeats,
            "spec": spec.level,
            "spec_ci_low": spec.ci_low,
            "spec_ci_high": spec.ci_high,
            "spec_reason": spec.reason,
            "spec_nv_rthz": white_spec.level,
            "spec_ci_low_nv_rthz": white_spec.ci_low,
            "spec_ci_high_nv_rthz": white_spec.ci_high,
            "frontends": [placed(name, trial) for name, trial in trials.items()],
            "evaluation": {
                "task": task.name,
                "unit": task.unit,
                "decoder": type(decoder).__name__,
                "n_examples": len(examples.labels),
                "n_groups": examples.n_groups,
                "n_folds": n_folds,
            },
            "signal": {**_describe(recording, plan, spectrum), "response_db": response_db},
            "notes": notes,
        }
    )


def _check_choices(stressor: object, train_clean: object, copies: int, frontends: object) -> None:
    if not isinstance(stressor, Stressor):
        raise UserError(f"{stressor!r} is no stressor. Give one such as AddedFlickerNoise().")
    if not isinstance(train_clean, bool):
        raise UserError(f"sweep.train_clean is {train_clean!r}. Give true or false.")
    if copies and not frontends:
        raise UserError("sweep.copies has no front end to copy. Name one in frontends=[...].")


def _levels(
    stressor: Stressor,
    given: Sequence[float] | None,
    given_nv_rthz: Sequence[float] | None,
    plan: FeaturePlan,
    spectrum: Spectrum,
) -> Floats:
    """Return the levels to sweep, the mildest first."""
    name = "sweep.levels"
    if given_nv_rthz is not None:
        if given is not None or not isinstance(stressor, AddedWhiteNoise):
            raise UserError(
                "sweep.levels_nv_rthz is for white noise, in place of sweep.levels. Give "
                f"sweep.levels alone, here in {stressor.wording().unit}."
            )
        name, given = "sweep.levels_nv_rthz", given_nv_rthz
    if given is None:
        densities = [np.median(spectrum.density_v_rthz(b)[plan.channels]) for b in plan.bands_hz]
        levels = stressor.default_levels(plan, 1e9 * np.array(densities))
    elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and len(given):
        levels = np.unique([float(stressor.checked_level(name, level, plan)) for level in given])
    else:
        raise UserError(f"{name} is {given!r}. Give a list, as [3,10,30].")
    if not levels.any():
        raise UserError(f"{name} changes nothing. Give a level above 0.")
    return levels[np.argsort(stressor.severity(levels))]


def _spec(
    stressor: Stressor,
    levels: Floats,
    clean_right: Mask,
    predicted: Indices,
    examples: Examples,
    tolerance: float,
    seed: int,
) -> Spec:
    """Return the spec in the stressor's unit, with the smaller number as its lower bound."""
    severities = stressor.severity(levels)
    right = predicted[:, severities > 0] == examples.labels
    rng = random_stream(seed, "resampling")
    found = find_spec(severities[severities > 0], clean_right, right, examples, tolerance, rng)
    level, *bounds = (None if at is None else stressor.level_at(at) for at in found[:3])
    low, high = bounds if stressor.more_is_worse else bounds[::-1]
    return Spec(level, low, high, found.reason)


def _workers(given: int | None, recording: Recording) -> int:
    if given is not None:
        return require_count("sweep.workers", given)
    # Each worker holds its own frames, which for a recording too large for memory are large too.
    return min(os.cpu_count() or 1, _MOST_WORKERS) if recording.in_memory else 1


def _median_spectrum(spectrum: Spectrum, channels: list[int] | slice) -> dict[str, Floats]:
    power = np.nan_to_num(spectrum.power_v2_hz[1:-1, channels], nan=np.inf)
    return {
        "frequencies_hz": spectrum.frequencies_hz[1:-1],
        "density_nv_rthz": np.round(1e9 * np.sqrt(np.median(power, axis=1)), 2),
    }


def _describe(recording: Recording, plan: FeaturePlan, spectrum: Spectrum) -> dict[str, Any]:
    names = recording.channel_names
    return {
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "channel_names": names,
        "positions_mm": recording.positions_mm,
        "dropped": {names[at]: why for at, why in plan.dropped.items()},
        "sites": [names[at] for at in plan.sites],
        "method": plan.settings.method,
        "band_hz": plan.band_hz,
        "bands": [
            {"kind": kind, "band_hz": band_hz}
            for kind, band_hz in zip(plan.columns.kinds, plan.bands_hz, strict=True)
        ],
        "whitening_order": plan.settings.whitening_order,
        "notch_hz": plan.notch_hz,
        "reference": plan.settings.reference,
        "density_nv_rthz": 1e9 * spectrum.density_v_rthz(plan.band_hz),
        "spectrum": _median_spectrum(spectrum, plan.channels),
    }
