"""Score front ends on the early trials during a search, and once on the late ones after it."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bci.arrays import Indices, Mask, Volts
from bci.dsp.spectrum import welch_spectrum
from bci.errors import UserError, require_number
from bci.evaluation.evaluator import Evaluator
from bci.evaluation.folds import Examples, check_folds
from bci.evaluation.tasks import Task
from bci.features.pipeline import SURVEY_SEGMENTS, PowerFeatures, plan_features
from bci.io.amplitude import check_amplitude
from bci.protocols import Decoder, Replayer
from bci.recording import Recording, load_if_small

# Folds of a search, unless the task sets its own. Leaving one out would cost more and say no more.
_N_FOLDS = 10


class TrialSplit:
    """A recording cut in two in time. The search is handed only the signal before the cut.

    Attributes:
        search_examples: The early trials, which are cross-validated.
        held_out_examples: The late trials, on which a decoder fitted to the early ones is tested.
    """

    def __init__(
        self,
        recording: Recording,
        features: PowerFeatures,
        task: Task,
        decoder: Decoder,
        held_out_share: float,
    ) -> None:
        require_number("design.held_out_share", held_out_share, least=0.1, most=0.9)
        spectrum = welch_spectrum(recording, most_segments=SURVEY_SEGMENTS)
        plan = plan_features(features, recording, spectrum)
        check_amplitude(spectrum)
        self._features, self._whole = features, recording
        self._final = Evaluator(recording, plan, task, decoder)
        examples = self._final.examples
        first_late = min(round((1 - held_out_share) * examples.n_groups), examples.n_groups - 1)
        self._late = late = np.flatnonzero(examples.groups >= first_late)
        cut_frame = examples.frames[late, 0].min()
        self._final.folds = [(np.flatnonzero(examples.frames[:, 1] <= cut_frame), late)]
        self.held_out_examples = Examples(
            examples.classes,
            examples.labels[late],
            examples.groups[late] - first_late,
            examples.frames[late],
        )
        try:
            check_folds(examples, self._final.folds)
            _require_every_class(self.held_out_examples)
            self._early = _before(recording, round(cut_frame * plan.frame_s * recording.rate_hz))
            self._plan = plan_features(features, self._early)
            in_blocks = dataclasses.replace(task, n_folds=task.n_folds or _N_FOLDS)  # type: ignore[type-var]
            self._search = Evaluator(self._early, self._plan, in_blocks, decoder)
        except UserError as error:
            raise UserError(
                f"The search takes the early {task.unit} and holds out the last "
                f"{100 * held_out_share:.0f} %, and one part is too small. {error}"
            ) from error
        self.search_examples = self._search.examples

    def search(self, devices: Sequence[Replayer]) -> Mask:
        """Return (n_devices, n_examples) whether each early example is decoded right."""
        guesses = [self._predict(self._search, device.replay(self._early)) for device in devices]
        return np.array(guesses) == self.search_examples.labels

    def held_out(self, devices: Sequence[Replayer]) -> Mask:
        """Return the same for the late examples."""
        guesses = [self._predict(self._final, device.replay(self._whole)) for device in devices]
        return np.array(guesses)[:, self._late] == self.held_out_examples.labels

    def site_order(self) -> list[int]:
        """Return the channels in the order that a growing array would take them.

        That is outward from the centre of the early trials' response, or without positions, by the
        size of the response. Bad channels come last.
        """
        plan, evaluator = self._plan, self._search
        power = evaluator.gather(plan.extract(self._early))
        rises = evaluator.task.response_db(power, evaluator.examples, evaluator.step_s)
        strength = np.zeros(plan.n_channels)
        np.maximum.at(strength, plan.feature_channels, np.max(np.abs(list(rises.values())), axis=0))
        rank, positions_mm = -strength, self._early.positions_mm
        if positions_mm is not None and np.isfinite(positions_mm).all() and strength.any():
            weights = np.where(strength >= strength.max() / 2, strength, 0)
            rank = cdist(positions_mm, [np.average(positions_mm, 0, weights)])[:, 0]
        return sorted(range(plan.n_channels), key=lambda at: (at in plan.dropped, rank[at]))

    def _predict(self, evaluator: Evaluator, seen: Recording) -> Indices:
        # A device has dead sites of its own, so its output is screened afresh.
        return evaluator.predict(
            evaluator.gather(plan_features(self._features, seen).extract(seen))
        )


def _require_every_class(examples: Examples) -> None:
    if len(set(examples.labels)) < len(examples.classes) or examples.n_groups < 2:
        raise UserError("Record more trials, or raise design.held_out_share.")


def _before(recording: Recording, n_samples: int) -> Recording:
    def blocks() -> Iterator[Volts]:
        n_left = n_samples
        for block in recording.blocks():
            yield block[:n_left]
            if (n_left := n_left - len(block)) <= 0:
                return

    early = Recording.from_blocks(
        blocks,
        n_samples,
        recording.n_channels,
        recording.rate_hz,
        channel_names=recording.channel_names,
        events=[
            event for event in recording.events if event.onset_s * recording.rate_hz < n_samples
        ],
        positions_mm=recording.positions_mm,
        mains_hz=recording.mains_hz,
        allow_lost=recording.allow_lost,
    )
    return load_if_small(early)
