"""A recording's predictions under each condition of a sweep: clean, stressed, through a device."""

import time
from collections.abc import Callable

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.protocols import Decoder, Replayer
from bci.core.recording import Recording
from bci.evaluation.cross_validation import Predictions, cross_predict, fit_copy
from bci.evaluation.epocher import Epocher
from bci.evaluation.observe import Observation, Unusable, observe
from bci.evaluation.splitters import group_folds
from bci.features.pipeline import Extractor, FeaturePlan
from bci.sweep.added_noise import NoisyPower
from bci.sweep.added_stressors import Added
from bci.sweep.stressors import Stressor
from bci.tasks.base import Task
from bci.tasks.examples import Fold

Step = Callable[[], None]


class Conditions:
    """Decodes the same examples in the same folds, whatever was done to the signal.

    With `train_clean`, the features' plan and each fold's decoder come from the clean recording.
    Otherwise both are fitted again. A method's `step` is called after every fold.

    Attributes:
        gathered: The clean features of every example.
        one_pass: Whether one pass over a draw gives all its levels.
        pass_s: The processor time of one pass.
    """

    def __init__(
        self,
        recording: Recording,
        plan: FeaturePlan,
        task: Task,
        decoder: Decoder,
        stressor: Stressor,
        train_clean: bool,
    ) -> None:
        self.recording, self.plan, self.decoder = recording, plan, decoder
        self.stressor, self.train_clean = stressor, train_clean
        self.epocher = epocher = Epocher(recording, plan, task)
        self.examples, self.metric = epocher.examples, task.metric
        self.folds = group_folds(self.examples, task.n_folds)
        # Whitening that is fitted again is not linear in the noise. Three terms of a long
        # waveform would take three times the memory of one.
        self.one_pass = (
            isinstance(stressor, Added)
            and (train_clean or not plan.whitening)
            and (recording.in_memory or not plan.columns.waveform)
        )
        Extractor(plan).process(next(recording.blocks()))  # Keeps compiling out of `pass_s`.
        started_s = time.thread_time()
        self._power = NoisyPower(recording, plan, epocher) if self.one_pass else None
        self.gathered = (
            self._power.clean if self._power else epocher.gather(plan.extract(recording))
        )
        self.pass_s = time.thread_time() - started_s
        self._fitted: dict[int, Decoder] = {}

    def clean(self, step: Step) -> Indices:
        """Return the predictions with nothing changed. Call it first: it may train."""
        return self._predict(self.gathered, step).predicted

    def stressed(self, levels: Floats, seed: int, draw: int, step: Step) -> Indices:
        """Return (n_levels, n_examples) predictions for one draw."""
        if self._power is not None and isinstance(self.stressor, Added):
            terms = self._power.terms(self.stressor.at_unit_level(self.recording, seed, draw))
            return np.array([self._predict(terms.at(level), step).predicted for level in levels])
        rows = []
        for level in levels:
            stressed, dead = self.stressor.apply(self.recording, self.plan, level, seed, draw)
            plan = self.plan if self.train_clean else self.plan.refitted(stressed, dead)
            rows.append(self._predict(observe(stressed, None, plan), step).predicted)
        return np.array(rows)

    def through(self, frontend: Replayer, draw: int, step: Step) -> Predictions:
        """Return the predictions from a device's output."""
        features = self.plan if self.train_clean else self.plan.settings
        return self._predict(observe(self.recording, frontend, features, draw), step)

    def _predict(self, source: Observation | Unusable | Floats, step: Step) -> Predictions:
        if not self.train_clean or isinstance(source, Unusable):
            return cross_predict(self.epocher.dataset(source), self.decoder, self.folds, step)
        gathered = self.epocher.gather(source.frames) if isinstance(source, Observation) else source

        def predict(trials: Floats, labels: Indices, fold: Fold) -> Indices:
            train, test = fold
            if test[0] not in self._fitted:
                self._fitted[test[0]] = fit_copy(self.decoder, trials[train], labels[train])
            return self._fitted[test[0]].predict(trials[len(labels) + test])

        # The stressed examples follow the clean ones, which alone set alignment and baseline.
        dataset = self.epocher.dataset(np.concatenate([self.gathered, gathered]))
        return cross_predict(dataset, predict, self.folds, step)
