"""Fit the causal pipeline to a recording's continuous targets."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.protocols import Decoder
from bci.core.recording import Recording
from bci.core.scratch import map_rows
from bci.core.targets import Targets
from bci.evaluation.chance import N_SHIFTS, chance_level
from bci.evaluation.cross_validation import Dataset, cross_predict, fit_copy, require_decoder
from bci.evaluation.epocher import fill_lost_frames, gather_examples
from bci.evaluation.splitters import group_folds
from bci.features.epochs import Timeline, frame_timeline
from bci.features.pipeline import PowerFeatures
from bci.io.conversion import RecordingLike, as_recording, with_mne_remedies
from bci.online.frames import FrameLog
from bci.online.levels import frames_per_level
from bci.online.model import Model, TargetRange
from bci.online.norms import Stretch, learn_norms
from bci.online.results import Traces, TraceScores
from bci.online.training import Trainer, settled_frames
from bci.tasks.base import bind
from bci.tasks.examples import Examples, Fold, FoldTrials
from bci.tasks.track import TrackTask

_N_KEPT_WINDOWS = 20
# The guard learns from pieces of this length: the stillest, and those of a strong excursion.
_PIECE_S = 1.0
_STILL_SHARE, _STILL_SCORE = 0.3, 0.5
_STRONG_SHARE = 0.6


@with_mne_remedies
def fit_tracking_model(
    recording: RecordingLike,
    decoder: Decoder,
    features: PowerFeatures | None = None,
    task: TrackTask | None = None,
    *,
    device: str = "",
) -> Model:
    """Return a regression model for `Tracker` and `bci online`, fitted to the whole recording.

    Args:
        recording: It needs `targets`, which `as_recording(raw, targets=NAME)` takes from MNE's
            `Raw`. Steps at which one is NaN are not learnt from.
        decoder: A regressor over (n_frames, n_features, n_lags); it is copied.
        features: By default `PowerFeatures()`. They must be causal.
        task: Its `step_s` is the time from one output to the next, and `window_s` spans the lags.
        device: The front end that the recording came through, for messages.

    Returns:
        The fitted `Model`.
    """
    recording = as_recording(recording)
    return TrackingSet.of(recording, features, task, device).fit(decoder)


class TrackingSet:
    """The examples of a `TrackTask`, cut from frames that were made as they will be live.

    Args:
        trainer: Holds the plan of the features.
        log: The frames of that plan.
        targets: Timed from the log's first sample.
        task: How examples are cut.
    """

    def __init__(self, trainer: Trainer, log: FrameLog, targets: Targets, task: TrackTask) -> None:
        plan = trainer.plan
        self._trainer, self._log = trainer, log
        frames, self._levels = settled_frames(log)
        self._task, lost = task, map_rows(lambda some: np.isnan(some).all(axis=1), frames)
        bound = bind(task, plan.columns, Timeline([], len(frames), targets=targets))
        self.examples = bound.examples([], len(frames), plan.frame_s, lost)
        self._frames = fill_lost_frames(frames)
        plain = map_rows(plan.columns.expand, self._frames)
        gathered = gather_examples(bound, plain, self.examples, plan.frame_s)
        self._rows = map_rows(plan.columns.compress, gathered).transpose(0, 2, 1)

    @classmethod
    def of(
        cls,
        recording: Recording,
        features: PowerFeatures | None = None,
        task: TrackTask | None = None,
        device: str = "",
    ) -> "TrackingSet":
        """Return the examples of a recording."""
        trainer, task = Trainer(recording, features or PowerFeatures(), device), task or TrackTask()
        if not isinstance(task, TrackTask):
            raise UserError(f"task is a {type(task).__name__}. Give a bci.TrackTask.")
        # What the task refuses is refused before the features are made.
        plan, timeline = trainer.plan, frame_timeline(trainer.plan, recording)
        bind(task, plan.columns, timeline).examples([], timeline.n_frames, plan.frame_s)
        assert recording.targets is not None
        return cls(trainer, trainer.log(recording), recording.targets, task)

    def fit(self, decoder: Decoder) -> Model:
        """Return the model that has learnt from all the examples."""
        require_decoder(decoder)
        plan, examples = self._trainer.plan, self.examples
        n_step = round(self._task.step_s / plan.frame_s)
        n_window, ends = self._task.n_lags * n_step, examples.frames[:, 1]
        rest = self._trainer.rest_level(self._rows)
        kept = ends[:: max(1, len(ends) // _N_KEPT_WINDOWS)] - n_window
        return self._trainer.model(
            classes=examples.classes,
            decoder=fit_copy(decoder, self._rows, examples.labels),
            n_window_frames=n_window,
            n_step_frames=n_step,
            reaction_s=0.0,
            rest=rest,
            examples=sliding_window_view(self._frames, n_window, axis=0)[kept] - rest[:, None],
            example_labels=np.zeros(len(kept), np.intp),
            norms=learn_norms(plan, _stretches(self._log, self._levels, examples)),
            target_range=TargetRange.of(examples.labels),
        )

    def cross_validate(
        self, decoder: Decoder, n_shifts: int = N_SHIFTS, step: Callable[[], None] = lambda: None
    ) -> tuple[TraceScores, Traces]:
        """Return the scores and the traces of held-out folds. `step` is called after each fit."""
        scores, decoded = self.held_out(decoder, n_shifts, step)
        times_s = self.examples.frames[:, 1] * self._trainer.plan.frame_s
        return scores, Traces.start_of(times_s, self.examples.labels, decoded)

    def held_out(
        self, decoder: Decoder, n_shifts: int, step: Callable[[], None] = lambda: None
    ) -> tuple[TraceScores, Floats]:
        """Return the scores of held-out folds, and all (n_examples, n_targets) decoded there."""
        require_decoder(decoder)
        examples, metric, folds = self.examples, self._task.metric, self.folds
        dataset = Dataset.of(examples, metric, FoldTrials.repeated(self._rows, len(folds)))
        decoded = cross_predict(dataset, decoder, folds, step).predicted
        chance = chance_level(dataset, decoder, folds, n_shifts, step)
        return TraceScores.of(decoded, examples, metric, chance, len(folds)), decoded

    @functools.cached_property
    def folds(self) -> list[Fold]:
        """The consecutive folds, with their gaps."""
        return group_folds(self.examples)


def _stretches(log: FrameLog, levels: Floats, examples: Examples) -> list[Stretch]:
    """Return pieces of the levels for the guard, with a class for each direction of each target."""
    labels, n_per_piece = examples.labels, round(_PIECE_S / log.plan.frame_s)
    n_per_piece = max(n_per_piece, frames_per_level(log.plan))
    scores = (labels - np.median(labels, axis=0)) / labels.std(axis=0)
    scores = np.hstack([scores, -scores])
    present = np.isfinite(levels).any(axis=1)
    of_levels = (np.array(log.ends)[present] - 1) // n_per_piece
    of_labels, levels = (examples.frames[:, 1] - 1) // n_per_piece, levels[present]
    numbers = np.intersect1d(of_levels, of_labels)
    pieces = [levels[of_levels == number] for number in numbers]
    peaks = np.array([scores[of_labels == number].max(axis=0) for number in numbers])
    sizes = peaks.max(axis=1)
    still = sizes <= max(np.quantile(sizes, _STILL_SHARE), _STILL_SCORE)
    # A finger that only flexes has no excursion the other way.
    reach = np.maximum(np.quantile(scores, 0.99, axis=0), 0.5 * scores.max(axis=0))
    strong = peaks >= np.minimum(np.maximum(_STRONG_SHARE * reach, 1), sizes.max())
    members = np.column_stack([still, strong])
    return [(int(code), pieces[at]) for at, code in zip(*np.nonzero(members), strict=True)]
