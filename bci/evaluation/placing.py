"""Front ends in a sweep: their noise against the spec, their accuracy and their yield."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from bci.arrays import Indices
from bci.evaluation.conditions import Conditions
from bci.evaluation.folds import Examples
from bci.evaluation.frontend_noise import FrontEndNoise, measure_noise
from bci.evaluation.scores import score
from bci.features.pipeline import FeaturePlan
from bci.protocols import Replayer
from bci.recording import Recording


def has_copies(device: Replayer) -> bool:
    """Return whether the device is a dataclass whose `seed` picks a manufactured copy."""
    return dataclasses.is_dataclass(device) and isinstance(getattr(device, "seed", None), int)


class DeviceTrial:
    """Replays through one device and its later copies. Run its `jobs`, then read the rest.

    Attributes:
        noises: The first copy's noise in each band.
        guesses: (n_copies, n_draws, n_examples) predictions.
        unusable: The copies with too few working sites. They always guess one class: chance.
    """

    def __init__(self, device: Any, n_draws: int, n_copies: int, examples: Examples) -> None:
        self._device, self._examples = device, examples
        self._redraws = "draw" in inspect.signature(device.replay).parameters
        n_copies = max(1, n_copies) if has_copies(device) else 1
        self.noises: list[FrontEndNoise] = []
        self.unusable: set[int] = set()
        shape = (n_copies, n_draws if self._redraws else 1, len(examples.labels))
        self.guesses: Indices = np.zeros(shape, examples.labels.dtype)

    @property
    def n_replays(self) -> int:
        """How many times the recording is replayed and decoded."""
        return self.guesses.shape[0] * self.guesses.shape[1]

    def jobs(
        self, recording: Recording, plan: FeaturePlan, conditions: Conditions
    ) -> list[Callable[[], None]]:
        """Return the work, in parts that may run at the same time."""
        replays = [
            partial(self._replay, recording, conditions, copy, draw)
            for copy, draw in np.ndindex(self.guesses.shape[:2])
        ]
        return [*replays, partial(self._measure, plan)]

    def meets(self, spec_nv_rthz: float | None) -> bool | None:
        """Compare the noise with a spec for white noise. Bands that disagree decide nothing."""
        if spec_nv_rthz is None or any(np.isnan(n.output.power_v2_hz).all() for n in self.noises):
            return None
        verdicts = {noise.density_nv_rthz <= spec_nv_rthz for noise in self.noises}
        return verdicts.pop() if len(verdicts) == 1 else None

    def yield_of(self, least_accuracy: float) -> dict[str, Any]:
        """Return the share of copies that reach an accuracy, with its exact interval."""
        scores = [score(rows == self._examples.labels, self._examples) for rows in self.guesses]
        kept = [scored.accuracy >= least_accuracy - 1e-12 for scored in scores]
        interval = stats.binomtest(sum(kept), len(kept)).proportion_ci()
        return {
            "share": sum(kept) / len(kept),
            "ci_low": interval.low,
            "ci_high": interval.high,
            "least_accuracy": least_accuracy,
            "copies": [
                {"seed": self._device.seed + copy, **scored._asdict(), "kept": kept[copy]}
                for copy, scored in enumerate(scores)
            ],
        }

    def _replay(self, recording: Recording, conditions: Conditions, copy: int, draw: int) -> None:
        device = self._device
        if copy:
            device = dataclasses.replace(device, seed=device.seed + copy)
        seen = device.replay(recording, **({"draw": draw} if self._redraws else {}))
        if (guesses := conditions.through(seen)) is None:
            self.unusable.add(copy)
        else:
            self.guesses[copy, draw] = guesses

    def _measure(self, plan: FeaturePlan) -> None:
        self.noises = [
            measure_noise(self._device, plan.n_channels, plan.rate_hz, band_hz)
            for band_hz in plan.bands_hz
        ]
