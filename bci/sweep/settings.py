"""A sweep's settings, and what they come to for one recording."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci.core import limits
from bci.core.arrays import Floats
from bci.core.errors import UserError, require_choice, require_count, require_number, require_switch
from bci.core.recording import Recording
from bci.dsp.spectrum import Spectrum
from bci.features.pipeline import FeaturePlan
from bci.sweep.added_stressors import AddedWhiteNoise
from bci.sweep.spec import ESTIMATORS
from bci.sweep.stressors import Stressor

_MAX_WORKERS = 8
_SMALL_VALUES = 1_000_000
_ABOUT_N_LEVELS = 13


@dataclass(frozen=True, kw_only=True)
class SweepSettings:
    """The `sweep.*` keys and the seed. `sweep_noise` describes them."""

    levels: Sequence[float] | None
    levels_nv_rthz: Sequence[float] | None
    train_clean: bool
    repeats: int
    frontend_repeats: int | None
    copies: int
    tolerance: float
    accuracy: float
    estimator: str
    workers: int | None
    seed: int

    def __post_init__(self) -> None:
        limits.EVALUATIONS.check("sweep.repeats", require_count("sweep.repeats", self.repeats))
        for name in ("frontend_repeats", "workers"):
            if getattr(self, name) is not None:
                require_count(f"sweep.{name}", getattr(self, name))
        limits.THREADS.check("sweep.workers", self.workers or 1)
        require_count("sweep.copies", self.copies, minimum=0)
        require_number("sweep.tolerance", self.tolerance, above=0, maximum=0.5)
        require_number("sweep.accuracy", self.accuracy, above=0, maximum=1)
        require_choice("sweep.estimator", self.estimator, ESTIMATORS)
        require_count("seed", self.seed, minimum=0)
        require_switch("sweep.train_clean", self.train_clean)

    def check_size(self, recording: Recording, n_frontends: int) -> None:
        """Refuse a sweep of too many conditions, before the recording is read."""
        given = self.levels if self.levels_nv_rthz is None else self.levels_nv_rthz
        n_levels = len(given) if isinstance(given, Sequence | np.ndarray) else _ABOUT_N_LEVELS
        limits.EVALUATIONS.check("sweep.repeats × sweep.levels", self.repeats * n_levels)
        n_replays = n_frontends * max(1, self.copies) * self.n_frontend_draws(recording)
        limits.EVALUATIONS.check("frontends × sweep.copies × sweep.frontend_repeats", n_replays)

    def n_frontend_draws(self, recording: Recording) -> int:
        """Return the noise draws through each front end."""
        small = recording.n_samples * recording.n_channels < _SMALL_VALUES
        return self.frontend_repeats or (self.repeats if small else 3)

    def n_workers(self, recording: Recording) -> int:
        """Return the threads. Each holds its own frames, so a large recording gets one."""
        return self.workers or (
            min(os.cpu_count() or 1, _MAX_WORKERS) if recording.in_memory else 1
        )

    def swept_levels(self, stressor: Stressor, plan: FeaturePlan, spectrum: Spectrum) -> Floats:
        """Return the levels to sweep, the mildest first."""
        name, given = "sweep.levels", self.levels
        if self.levels_nv_rthz is not None:
            if given is not None or not isinstance(stressor, AddedWhiteNoise):
                raise UserError(
                    "sweep.levels_nv_rthz is for white noise, in place of sweep.levels. Give "
                    f"sweep.levels alone, here in {stressor.wording().unit}."
                )
            name, given = "sweep.levels_nv_rthz", self.levels_nv_rthz
        if given is None:
            densities = [
                np.median(spectrum.density_v_rthz(b)[plan.channels]) for b in plan.bands_hz
            ]
            levels = stressor.default_levels(plan, 1e9 * np.array(densities))
        elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and len(given):
            levels = np.unique(
                [float(stressor.checked_level(name, level, plan)) for level in given]
            )
        else:
            raise UserError(f"{name} is {given!r}. Give a list, as [3,10,30].")
        if not levels.any():
            raise UserError(f"{name} changes nothing. Give a level above 0.")
        return levels[np.argsort(stressor.severity(levels))]
