"""The main job: accuracy against added noise, the spec, and front ends against it."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bci.arrays import Floats, Indices
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.errors import UserError, require_count, require_number
from bci.evaluation.added_noise import NoisyPower, unit_noise
from bci.evaluation.evaluator import Evaluator
from bci.evaluation.frontend_noise import FrontEndNoise, measure_noise
from bci.evaluation.gestures import GestureTask
from bci.evaluation.scores import confusion, paired_p_value, score
from bci.evaluation.spec import find_spec
from bci.evaluation.tasks import Task
from bci.features.pipeline import SURVEY_SEGMENTS, FeaturePlan, PowerFeatures, plan_features
from bci.io.amplitude import check_amplitude
from bci.io.results import plain
from bci.protocols import Decoder, Replayer
from bci.recording import Recording
from bci.seeding import random_stream

_N_LEVELS = 13
# Against the recording's own density: from 0.2 % more power to where a 5 dB rise is buried.
_LEVEL_SPAN = (1 / 24, 16.0)
_MOST_WORKERS = 8


def sweep_noise(
    recording: Recording,
    decoder: Decoder,
    *,
    task: Task | None = None,
    features: PowerFeatures | None = None,
    frontends: Mapping[str, Replayer] | None = None,
    levels_nv_rthz: Sequence[float] | None = None,
    repeats: int = 20,
    frontend_repeats: int = 3,
    tolerance: float = 0.03,
    workers: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Measure accuracy against added white noise, and return what `results.json` holds.

    Args:
        recording: The signal, with its events.
        decoder: Refitted in every fold at every level.
        task: By default `GestureTask()`.
        features: By default `PowerFeatures()`.
        frontends: Devices by name, to replay the recording through and decode.
        levels_nv_rthz: Densities to add; by default 13, set by the recording's own.
        repeats: Noise draws at each level.
        frontend_repeats: Noise draws through each front end.
        tolerance: The loss of accuracy that the spec allows, from 0 to 1.
        workers: Threads; by default one a core. The results do not depend on it.
        seed: Fixes the added noise and the resampling.
        progress: Called with the steps done and their total.
    """
    require_count("sweep.repeats", repeats)
    require_count("sweep.frontend_repeats", frontend_repeats)
    require_number("sweep.tolerance", tolerance, above=0, most=0.5)
    require_count("seed", seed, least=0)
    task, frontends = task or GestureTask(), frontends or {}
    spectrum = welch_spectrum(recording, most_segments=SURVEY_SEGMENTS)
    plan = plan_features(features or PowerFeatures(), recording, spectrum)
    check_amplitude(spectrum)
    evaluator = Evaluator(recording, plan, task, decoder)
    signal_nv_rthz = 1e9 * spectrum.density_v_rthz(plan.band_hz)
    levels = _levels(levels_nv_rthz, float(np.median(signal_nv_rthz[plan.channels])))

    # One BLAS thread a worker: small products run faster, and round the same on any machine size.
    with threadpool_limits(1):
        power = NoisyPower(recording, plan, evaluator)
        clean = evaluator.predict(power.clean)

        def noisy(draw: int) -> Indices:
            terms = power.terms(unit_noise(recording, seed, draw))
            return np.array([evaluator.predict(terms.at(level)) for level in levels])

        jobs: list[Callable[[], Any]] = [
            partial(_through, device, recording, plan, evaluator, frontend_repeats)
            for device in frontends.values()
        ]
        jobs += [partial(noisy, draw) for draw in range(repeats)]
        done = _run(jobs, _workers(workers, recording), progress)

    examples, predicted = evaluator.examples, np.array(done[len(frontends) :])
    right, clean_right = predicted == examples.labels, clean == examples.labels
    positive = levels > 0
    rng = random_stream(seed, "resampling")
    spec = find_spec(levels[positive], clean_right, right[:, positive], examples, tolerance, rng)

    def outcome(guesses: Indices) -> dict[str, Any]:
        scored = score(guesses == examples.labels, examples)
        return {**scored._asdict(), "confusion": confusion(guesses, examples)}

    def placed(name: str, noise: FrontEndNoise, guesses: Indices) -> dict[str, Any]:
        pairing = random_stream(seed, "pairing")
        return {
            "name": name,
            "noise_nv_rthz": noise.density_nv_rthz,
            "gain_in_band": noise.gain,
            "meets_spec": None if spec.level is None else noise.density_nv_rthz <= spec.level,
            "p_value": paired_p_value(guesses == examples.labels, clean_right, examples, pairing),
            **outcome(guesses),
            "spectrum": _median_spectrum(noise.output, slice(None)),
        }

    return plain(
        {
            "simulated": recording.simulated,
            "chance": 1 / len(examples.classes),
            "classes": examples.classes,
            "clean": outcome(clean),
            "levels": [
                {"noise_nv_rthz": level, **outcome(predicted[:, k])}
                for k, level in enumerate(levels)
            ],
            "tolerance": tolerance,
            "repeats": repeats,
            "spec_nv_rthz": spec.level,
            "spec_ci_low_nv_rthz": spec.ci_low,
            "spec_ci_high_nv_rthz": spec.ci_high,
            "spec_reason": spec.reason,
            "frontends": [placed(name, *got) for name, got in zip(frontends, done, strict=False)],
            "evaluation": {
                "task": task.name,
                "unit": task.unit,
                "decoder": type(decoder).__name__,
                "n_examples": len(examples.labels),
                "n_groups": examples.n_groups,
                "n_folds": len(evaluator.folds),
            },
            "signal": {
                **_describe(recording, plan),
                "density_nv_rthz": signal_nv_rthz,
                "spectrum": _median_spectrum(spectrum, plan.channels),
                "response_db": task.response_db(power.clean, examples, evaluator.step_s),
            },
            "notes": [*recording.notes, *examples.notes],
        }
    )


def _levels(given: Sequence[float] | None, signal_nv_rthz: float) -> Floats:
    if given is None:
        levels = signal_nv_rthz * np.geomspace(*_LEVEL_SPAN, _N_LEVELS)
        return np.array([float(f"{level:.2g}") for level in levels])
    if np.ndim(given) != 1 or not len(given):
        raise UserError(f"sweep.levels_nv_rthz is {given!r}. Give a list, as [30,100,300].")
    levels = np.unique(
        [require_number("sweep.levels_nv_rthz", x, least=0, most=1e9) for x in given]
    )
    if not levels.any():
        raise UserError("sweep.levels_nv_rthz adds no noise. Give a level above 0.")
    return levels


def _through(
    device: Replayer, recording: Recording, plan: FeaturePlan, evaluator: Evaluator, repeats: int
) -> tuple[FrontEndNoise, Indices]:
    """Return a device's noise, and the predictions from each replay through it."""
    redraws = "draw" in inspect.signature(device.replay).parameters
    guesses = []
    for draw in range(repeats if redraws else 1):
        seen = device.replay(recording, **({"draw": draw} if redraws else {}))
        # A device has dead sites of its own, so its output is screened afresh.
        frames = plan_features(plan.settings, seen).extract(seen)
        guesses.append(evaluator.predict(evaluator.gather(frames)))
    noise = measure_noise(device, recording.n_channels, recording.rate_hz, plan.band_hz)
    return noise, np.array(guesses)


def _workers(given: int | None, recording: Recording) -> int:
    if given is not None:
        return require_count("sweep.workers", given)
    # Each worker holds its own frames, which for a recording too large for memory are large too.
    return min(os.cpu_count() or 1, _MOST_WORKERS) if recording.in_memory else 1


def _run(
    jobs: list[Callable[[], Any]], workers: int, progress: Callable[[int, int], None] | None
) -> list[Any]:
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(job) for job in jobs]
        for n_done, future in enumerate(as_completed(futures), 1):
            future.result()
            if progress is not None:
                progress(n_done, len(jobs))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def _median_spectrum(spectrum: Spectrum, channels: list[int] | slice) -> dict[str, Floats]:
    power = np.nan_to_num(spectrum.power_v2_hz[1:-1, channels], nan=np.inf)
    return {
        "frequencies_hz": spectrum.frequencies_hz[1:-1],
        "density_nv_rthz": np.round(1e9 * np.sqrt(np.median(power, axis=1)), 2),
    }


def _describe(recording: Recording, plan: FeaturePlan) -> dict[str, Any]:
    return {
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "channel_names": recording.channel_names,
        "positions_mm": recording.positions_mm,
        "dropped": {recording.channel_names[at]: why for at, why in plan.dropped.items()},
        "method": plan.settings.method,
        "band_hz": plan.band_hz,
        "notch_hz": plan.notch_hz,
        "reference": plan.settings.reference,
    }
