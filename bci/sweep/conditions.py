"""A recording's predictions under each condition of a sweep: clean, stressed, through a device."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.protocols import Decoder, Replayer
from bci.core.recording import Recording
from bci.core.scratch import join_rows, take_rows
from bci.evaluation.added_noise import NoisyPower
from bci.evaluation.chance import N_SHIFTS, Chance, chance_level
from bci.evaluation.cross_validation import (
    Dataset,
    FoldPredictor,
    cross_predict,
    fit_copy,
)
from bci.evaluation.epocher import Epocher
from bci.evaluation.observe import Observation, Unusable, observe
from bci.evaluation.selection import choose_in_folds, members_of
from bci.features.pipeline import Extractor, FeaturePlan
from bci.sweep.added_stressors import Added
from bci.sweep.stressors import Stressor
from bci.tasks.base import Task
from bci.tasks.examples import Fold, FoldTrials, Labels

Step = Callable[[], None]


class Conditions:
    """Decodes the same examples in the same folds, whatever was done to the signal.

    With `train_clean`, the features' plan and each fold's decoders come from the clean recording.
    Otherwise they are fitted again. A method's `step` is called after every fold.

    Attributes:
        members: The decoders by name: those of a panel, or the one given.
        chosen: The member that each fold chose, from its clean training examples.
        gathered: The clean features of every example.
        n_shifts: The cross-validations that `chance` takes.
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
        self.folds = epocher.folds(task.n_folds)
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
        self.members = members_of(decoder)
        self.chosen = choose_in_folds(epocher.dataset(self.gathered), self.members, self.folds)
        self._choice = np.zeros_like(self.examples.groups)
        for name, (_, test) in zip(self.chosen, self.folds, strict=True):
            self._choice[test] = list(self.members).index(name)
        self.n_shifts = N_SHIFTS if self.metric.shifted_labels(self.examples, 1) else 0
        self._fitted: dict[tuple[str, int], Decoder] = {}

    def clean(self, step: Step) -> Labels:
        """Return (n_members, n_examples) clean predictions. Call it first: it may train."""
        return self._decode(self.gathered, step)

    def chance(self, step: Step) -> Chance:
        """Return the chance level of the member that most folds chose."""
        decoder = self.members[max(self.members, key=self.chosen.count)]
        dataset = self.epocher.dataset(self.gathered)
        return chance_level(dataset, decoder, self.folds, self.n_shifts, step)

    def stressed(self, levels: Floats, seed: int, draw: int, step: Step) -> Labels:
        """Return one draw's (n_levels, n_members, n_examples) predictions."""
        if self._power is not None and isinstance(self.stressor, Added):
            terms = self._power.terms(self.stressor.at_unit_level(self.recording, seed, draw))
            return np.array([self._decode(terms.at(level), step) for level in levels])
        rows = []
        for level in levels:
            stressed, dead = self.stressor.apply(self.recording, self.plan, level, seed, draw)
            plan = self.plan if self.train_clean else self.plan.refitted(stressed, dead)
            rows.append(self._decode(observe(stressed, None, plan), step))
        return np.array(rows)

    def through(self, frontend: Replayer, draw: int, step: Step) -> tuple[Labels, bool]:
        """Return the chosen members' predictions from a device's output, and if it is unusable."""
        features = self.plan if self.train_clean else self.plan.settings
        seen = observe(self.recording, frontend, features, draw)
        return self.of_chosen(self._decode(seen, step)), isinstance(seen, Unusable)

    def of_chosen(self, predicted: Labels) -> Labels:
        """Return, from (..., n_members, n_examples), the member that each example's fold chose."""
        index: tuple[Any, ...] = ..., self._choice, np.arange(len(self._choice))
        return predicted[index + (slice(None),) * (self.examples.labels.ndim - 1)]

    def _decode(self, source: Observation | Unusable | Floats, step: Step) -> Labels:
        epocher, decoders = self.epocher, dict[str, Decoder | FoldPredictor](self.members)
        if isinstance(source, Unusable):
            dataset = epocher.dataset(source)
        else:
            gathered = epocher.gather(source.frames) if isinstance(source, Observation) else source
            if self.train_clean:
                # These examples follow the clean ones, which alone set alignment and baseline.
                gathered = join_rows([self.gathered, gathered])
                decoders = {name: partial(self._trained_clean, name) for name in decoders}
            trials = FoldTrials.of(epocher.task.datasets(gathered, self.folds, epocher.step_s))
            dataset = Dataset.of(self.examples, self.metric, trials)
        steps = [step, *[lambda: None] * (len(decoders) - 1)]
        return np.array(
            [
                cross_predict(dataset, x, self.folds, y).predicted
                for x, y in zip(decoders.values(), steps, strict=True)
            ]
        )

    def _trained_clean(self, name: str, trials: Floats, labels: Labels, fold: Fold) -> Labels:
        train, test = fold
        if (key := (name, int(test[0]))) not in self._fitted:
            self._fitted[key] = fit_copy(
                self.members[name], take_rows(trials, train), labels[train]
            )
        return self._fitted[key].predict(take_rows(trials, len(labels) + test))
