"""A recording's predictions under each condition of a sweep: clean, stressed, through a device."""

import copy
import time
from collections.abc import Callable

import numpy as np

from bci.arrays import Floats, Indices
from bci.dsp.spectrum import welch_spectrum
from bci.evaluation.added_noise import NoisyPower
from bci.evaluation.added_stressors import Added
from bci.evaluation.evaluator import Evaluator, TrainedClean
from bci.evaluation.stressors import Stressor
from bci.features.pipeline import SURVEY_SEGMENTS, Extractor, FeaturePlan, plan_features
from bci.features.screening import TooFewChannelsError
from bci.recording import Recording


class Conditions:
    """Decodes the same examples in the same folds, whatever was done to the signal.

    With `train_clean`, the features' plan and each fold's decoder come from the clean recording
    and stay as they are. Otherwise both are fitted again. `step` is called after every fold.

    Attributes:
        gathered: The clean features of every example.
        one_pass: Whether one pass over a draw gives all its levels.
        pass_s: The processor time that the features of one pass took.
    """

    def __init__(
        self,
        recording: Recording,
        plan: FeaturePlan,
        evaluator: Evaluator,
        stressor: Stressor,
        *,
        train_clean: bool,
        step: Callable[[], None],
    ) -> None:
        self._recording, self._plan, self._evaluator = recording, plan, evaluator
        self._stressor, self._step = stressor, step
        # Whitening that is fitted again is not linear in the noise. Three terms of a long
        # waveform would take three times the memory of one.
        self.one_pass = (
            isinstance(stressor, Added)
            and (train_clean or not plan.whitening)
            and (recording.in_memory or not plan.columns.waveform)
        )
        Extractor(plan).process(next(recording.blocks()))  # Compiling is no part of a pass.
        started_s = time.thread_time()
        self._power = NoisyPower(recording, plan, evaluator) if self.one_pass else None
        self.gathered = self._power.clean if self._power else self._gather(plan, recording)
        self.pass_s = time.thread_time() - started_s
        self._trained = TrainedClean(evaluator, self.gathered) if train_clean else None

    def clean(self, step: Callable[[], None]) -> Indices:
        """Return the predictions with nothing changed. Call it first: it may train."""
        if self._trained is not None:
            return self._trained.fit(step)
        return self._evaluator.predict(self.gathered, step)

    def stressed(self, levels: Floats, seed: int, draw: int) -> Indices:
        """Return (n_levels, n_examples) predictions for one draw."""
        if self._power is not None and isinstance(self._stressor, Added):
            terms = self._power.terms(self._stressor.at_unit_level(self._recording, seed, draw))
            return np.array([self._predict(terms.at(level)) for level in levels])
        rows = []
        for level in levels:
            spoilt, dead = self._stressor.apply(self._recording, self._plan, level, seed, draw)
            plan = self._plan if self._trained else self._plan.refitted(spoilt, dead)
            rows.append(self._predict(self._gather(plan, spoilt)))
        return np.array(rows)

    def through(self, seen: Recording) -> Indices | None:
        """Return the predictions from a device's output, or None if too few of its sites work."""
        if self._trained is not None:
            return self._predict(self._gather(self._plan, seen))
        seen = copy.copy(seen)
        seen.positions_mm = self._recording.positions_mm  # A user's device may not pass them on.
        # A device has dead sites of its own, so its output is screened afresh.
        spectrum = welch_spectrum(seen, most_segments=SURVEY_SEGMENTS)
        if np.isnan(spectrum.power_v2_hz).all():
            plan = self._plan.refitted(seen)  # Too much is lost for a spectrum, but not to decode.
        else:
            try:
                plan = plan_features(self._plan.settings, seen, spectrum)
            except TooFewChannelsError:
                for _ in self._evaluator.folds:
                    self._step()
                return None
        return self._predict(self._gather(plan, seen))

    def _gather(self, plan: FeaturePlan, recording: Recording) -> Floats:
        return self._evaluator.gather(plan.extract(recording))

    def _predict(self, gathered: Floats) -> Indices:
        return (self._trained or self._evaluator).predict(gathered, self._step)
