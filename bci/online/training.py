"""Fit the causal pipeline to cued movements and the rest between them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci.core.arrays import Floats, Indices, Mask, Volts
from bci.core.errors import UserError, require_number
from bci.core.json import to_json
from bci.core.protocols import Decoder
from bci.core.recording import Event, Recording
from bci.core.scratch import build_rows, join_rows, map_rows, take_rows
from bci.evaluation.cross_validation import Dataset, cross_predict, fit_copy, require_decoder
from bci.evaluation.epocher import fill_lost_frames
from bci.evaluation.splitters import group_folds
from bci.features.epochs import Span, filter_segments, frame_timeline
from bci.features.pipeline import FeaturePlan, PowerFeatures, check_size, plan_features
from bci.io.conversion import RecordingLike, as_recording, with_mne_remedies
from bci.online.commands import REST
from bci.online.frames import FrameLog
from bci.online.guard import ringing_limit_v2
from bci.online.levels import frames_per_level
from bci.online.losses import LossMarker
from bci.online.model import Model, require_causal
from bci.online.norms import PIECE_S, Stretch, learn_norms
from bci.online.results import WindowScores
from bci.online.signal_level import LEVEL_S, signal_level_v
from bci.tasks.accuracy import BalancedAccuracy, confusion
from bci.tasks.base import MIN_TRIALS, chosen_events
from bci.tasks.examples import Examples, Fold

UNLABELLED = -1

_N_FOLDS = 5
_MAX_LOST_SHARE = 0.25
_MAX_KEPT_PER_CLASS = 100
_MAX_KEPT_VALUES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Training:
    """How a live model's examples are cut.

    Args:
        window_s: How much signal a decision rests on.
        step_s: The time from one decision to the next; at least one frame.
        reaction_s: How long after its cue a movement is under way; a quarter of the cue at most.
        hold_s: How long each movement lasts, for events that have no duration.
        classes: The labels to decode; by default all but `rest`. The others are left out.
    """

    window_s: float = 0.5
    step_s: float = 0.05
    reaction_s: float = 0.5
    hold_s: float | None = None
    classes: Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_number("train.window_s", self.window_s, above=0, maximum=60)
        require_number("train.step_s", self.step_s, above=0, maximum=60)
        require_number("train.reaction_s", self.reaction_s, minimum=0)
        if self.hold_s is not None:
            require_number("train.hold_s", self.hold_s, above=0)


def label_windows(
    ends_s: Floats,
    window_s: float,
    events: Sequence[Event],
    classes: Sequence[str],
    reaction_s: float,
) -> Indices:
    """Return each window's class, or `UNLABELLED` where a movement may be starting or fading.

    A window is a movement if its middle lies between the reaction and the cue's end. It is rest if
    it touches no cue, nor the two reaction times after one.
    """
    middles_s, starts_s = ends_s - window_s / 2, ends_s - window_s
    labels = np.zeros(len(ends_s), np.intp)
    timed = [(a, a + length, min(reaction_s, length / 4), label) for a, length, label in events]
    for onset_s, end_s, lag_s, _ in timed:
        labels[(ends_s > onset_s) & (starts_s < end_s + 2 * lag_s)] = UNLABELLED
    for onset_s, end_s, lag_s, label in timed:
        if label in classes:
            labels[(middles_s >= onset_s + lag_s) & (middles_s <= end_s)] = classes.index(label)
    return labels


@with_mne_remedies
def train_model(
    recording: RecordingLike,
    decoder: Decoder,
    features: PowerFeatures | None = None,
    training: Training | None = None,
    *,
    device: str = "",
) -> tuple[Model, dict[str, Any]]:
    """Return a model fitted to the whole recording, and its cross-validated accuracy on windows.

    Args:
        recording: A `Recording`, or MNE's `Raw` or `Epochs`. Its events are the cues, and all other
            time is rest.
        decoder: A scikit-learn classifier over (n_windows, n_features, n_frames); it is copied.
        features: By default `PowerFeatures()`. They must be causal.
        training: How windows are cut and labelled.
        device: The front end that the recording came through, for messages.

    Returns:
        The `Model`, and a dict of its scores on held-out trials, such as `accuracy`, `ci_low`,
        `ci_high`, `chance`, `classes`, `confusion` and `simulated`.
    """
    recording = as_recording(recording)
    training = training or Training()
    _movements(recording.events, training)
    trainer = Trainer(recording, features or PowerFeatures(), device)
    log, timeline = trainer.log(recording), frame_timeline(trainer.plan, recording)
    model, scores = trainer.fit(log, timeline.events, decoder, training, timeline.spans)
    return model, to_json(scores)


def _with_losses_marked(recording: Recording) -> Recording:
    """Return the recording with NaN for flat stretches, as the live decoder would see it."""
    n_channels, rate_hz = recording.n_channels, recording.rate_hz

    def blocks() -> Iterator[Volts]:
        for segment in recording.segments():
            yield from map(LossMarker(n_channels, rate_hz).process, segment.blocks())

    return Recording.from_blocks(
        blocks, recording.n_samples, n_channels, rate_hz, allow_lost=True, epochs=recording.epochs
    )


class Trainer:
    """Plans the features on `survey`, the signal or its start, and fits a model to their frames."""

    def __init__(self, survey: Recording, features: PowerFeatures, device: str) -> None:
        check_size(features, survey)
        self.plan = plan_features(features, survey)
        require_causal(self.plan.causal)
        self._names, self._simulated = tuple(survey.channel_names), survey.simulated
        self._survey, self._device = survey, device
        # Levels are taken as they will be live, over short stretches.
        stretches = zip(range(8), survey.blocks(round(LEVEL_S * survey.rate_hz) + 8), strict=False)
        levels_v = [a[0] for _, block in stretches if (a := signal_level_v(block, survey.rate_hz))]
        self._level_v = float(np.median(levels_v)) if levels_v else 50e-6

    def drop(self, channels: Sequence[int], reason: str) -> FeaturePlan:
        """Leave these channels out of the plan, and return it."""
        dropped = self.plan.dropped | dict.fromkeys(channels, reason)
        self.plan = replace(self.plan, dropped=dropped).refitted(self._survey)
        return self.plan

    def log(self, recording: Recording) -> FrameLog:
        """Return a recording's frames, as the live decoder would make them."""
        # Channels are screened before flat stretches are marked, so a flat one is reported as flat.
        log = FrameLog(self.plan, frame_timeline(self.plan, recording).n_frames)
        for segment, _ in filter_segments(self.plan, _with_losses_marked(recording)):
            log.restart(bool(recording.epochs))
            for block in segment.blocks():
                log.add(block)
        return log

    def model(self, **learnt: Any) -> Model:
        """Return a model of this signal and plan, with its other fields."""
        return Model(
            channel_names=self._names,
            simulated=self._simulated,
            device=self._device,
            plan=self.plan,
            level_v=self._level_v,
            **learnt,
        )

    def fit(
        self,
        log: FrameLog,
        events: Sequence[Event],
        decoder: Decoder,
        training: Training,
        spans: Mapping[Event, Span] | None = None,
    ) -> tuple[Model, WindowScores]:
        """Return the model and its cross-validated scores.

        For cut trials, `spans` gives each event's epoch. No window crosses its edges.
        """
        require_decoder(decoder)
        frame_s = self.plan.frame_s
        n_window = max(1, round(training.window_s / frame_s))
        frames, levels = settled_frames(log)
        windows, examples = self._epoch(frames, events, training, n_window, spans or {})
        scores = self._cross_validate(windows, examples, decoder)
        windows, rest = self._over_rest(windows, np.flatnonzero(examples.labels == 0))
        kept = _spread_sample(examples.labels, windows[0].size)
        model = self.model(
            classes=examples.classes,
            decoder=fit_copy(decoder, windows, examples.labels),
            n_window_frames=n_window,
            n_step_frames=max(1, round(training.step_s / frame_s)),
            reaction_s=training.reaction_s,
            rest=rest,
            examples=take_rows(windows, kept),
            example_labels=examples.labels[kept],
            norms=learn_norms(self.plan, _stretches(log, levels, events, training, spans or {})),
        )
        return model, scores

    def _epoch(
        self,
        frames: Floats,
        events: Sequence[Event],
        training: Training,
        n_window: int,
        spans: Mapping[Event, Span],
    ) -> tuple[Floats, Examples]:
        movements, classes = _movements(events, training)
        frame_s, stride = self.plan.frame_s, max(1, n_window // 2)

        def labelled(ends: Indices, cues: Sequence[Event]) -> Indices:
            return label_windows(
                ends * frame_s, n_window * frame_s, cues, classes, training.reaction_s
            )

        if spans:
            parts = []
            for number, (event, span) in enumerate(spans.items()):
                first, end = (round((event.onset_s + at_s) / frame_s) for at_s in span[2:])
                own = np.arange(first + n_window, end + 1, stride)
                cues = [cue for cue in movements if cue.onset_s == event.onset_s]
                parts.append(np.array([own, labelled(own, cues), np.full(len(own), number)]))
            ends, labels, trials = np.hstack(parts)
        else:
            ends = np.arange(n_window, len(frames) + 1, stride)
            # A trial is a movement and the rest after it, and its windows stay in one fold.
            onsets_s = [event.onset_s for event in movements if event.label in classes]
            labels, trials = (
                labelled(ends, movements),
                np.searchsorted(onsets_s[1:], ends * frame_s),
            )
        lost = np.append(0, map_rows(lambda some: np.isnan(some).mean(axis=1), frames).cumsum())
        kept = (labels != UNLABELLED) & (
            lost[ends] - lost[ends - n_window] <= _MAX_LOST_SHARE * n_window
        )
        ends, labels, trials = ends[kept], labels[kept], trials[kept]
        groups = np.unique(trials, return_inverse=True)[1]
        for code, name in enumerate(classes):
            if (n_trials := len(set(groups[labels == code]))) < MIN_TRIALS:
                raise UserError(
                    f"Too few trials: '{name}' has {n_trials} with a whole window of signal, and "
                    f"each class needs {MIN_TRIALS}. Record more, leave longer rests, or shorten "
                    "train.window_s or train.reaction_s."
                )
        filled, starts = fill_lost_frames(frames), ends - n_window
        every = sliding_window_view(filled, n_window, axis=0)
        windows = build_rows(
            lambda rows: np.ascontiguousarray(every[starts[rows]]), len(ends), filled
        )
        return windows, Examples(classes, labels, groups, np.column_stack([starts, ends]))

    def _over_rest(self, windows: Floats, resting: Indices) -> tuple[Floats, Floats]:
        """Return the windows less the level of the resting ones, and that level."""
        if self.plan.columns.waveform:
            return windows, self.rest_level(windows)
        rest = self.rest_level(windows[resting])
        return map_rows(lambda some: some - rest[:, None], windows), rest

    def rest_level(self, windows: Floats) -> Floats:
        """Return each feature's mean over these windows; for a waveform, zero."""
        if self.plan.columns.waveform:
            return np.zeros(windows.shape[1], np.float32)
        return windows.mean(axis=(0, 2), dtype=np.float64).astype(np.float32)

    def _cross_validate(
        self, windows: Floats, examples: Examples, decoder: Decoder
    ) -> WindowScores:
        try:
            folds = group_folds(examples, _N_FOLDS)
        except UserError:
            # Where trials come class by class, a block of them can hold all of one class.
            folds = group_folds(examples, examples.n_groups)

        def baseline_corrected(folds: list[Fold]) -> Iterator[Floats]:
            for train, _ in folds:
                yield self._over_rest(windows, train[examples.labels[train] == 0])[0]

        metric = BalancedAccuracy()
        predicted = cross_predict(
            Dataset(examples, metric, baseline_corrected), decoder, folds
        ).predicted
        return WindowScores(
            simulated=self._simulated,
            score=metric.score(predicted, examples),
            chance=metric.chance(examples),
            classes=examples.classes,
            n_trials=examples.n_groups,
            n_windows=len(windows),
            n_folds=len(folds),
            confusion=confusion(predicted, examples).astype(int).tolist(),
            dropped_channels={self._names[at]: why for at, why in self.plan.dropped.items()},
        )


def _movements(events: Sequence[Event], training: Training) -> tuple[list[Event], tuple[str, ...]]:
    """Return every event that is not rest, with its duration, and the classes to decode."""
    try:
        chosen = chosen_events(events, training.classes)
    except UserError as error:
        raise UserError(str(error).replace("task.classes", "train.classes")) from error
    counts = Counter(event.label for event in chosen if event.label.lower() != REST)
    if not counts:
        raise UserError("Every event is rest. Give labels that mark the movements.")
    name, count = counts.most_common()[-1]
    if count < MIN_TRIALS:
        raise UserError(
            f"Too few trials: '{name}' has {count}, and each class needs {MIN_TRIALS}. "
            "Record more, or leave it out with train.classes=[...]."
        )
    movements = [
        event._replace(duration_s=training.hold_s or event.duration_s)
        for event in chosen_events(events, None)
    ]
    if not any(event.duration_s for event in movements if event.label in counts):
        raise UserError("The events have no durations. Say how long one lasts with train.hold_s.")
    return movements, (REST, *sorted(counts))


def settled_frames(log: FrameLog) -> tuple[Floats, Floats]:
    """Return the frames and the levels, with NaN where the notches rang."""
    if not log.levels:
        raise UserError("The signal is shorter than one frame of features. Record more.")
    frames, levels = join_rows(log.frames), join_rows([each[None] for each in log.levels])
    present = _finite_rows(frames)
    if present.any():
        whole = frames if present.all() else take_rows(frames, np.flatnonzero(present))
        ringing = np.array(log.ringing_v2) > ringing_limit_v2(log.plan, fill_lost_frames(whole))
        # Where gaps are so frequent that the notches always ring, that is what the signal is like.
        if ringing.mean() < _MAX_LOST_SHARE:
            levels[ringing] = np.nan
            for end in np.array(log.ends)[ringing]:
                frames[end - frames_per_level(log.plan) : end] = np.nan
    return frames, levels


def _finite_rows(values: Floats) -> Mask:
    return map_rows(lambda some: np.isfinite(some).any(axis=1), values)


def _stretches(
    log: FrameLog,
    levels: Floats,
    events: Sequence[Event],
    training: Training,
    spans: Mapping[Event, Span],
) -> list[Stretch]:
    """Return the levels of each trial, from its cue until it has faded, and of the rest."""
    movements, classes = _movements(events, training)
    ends_s = np.array(log.ends) * log.plan.frame_s
    epoch_ends_s = {event.onset_s: span.end_s for event, span in spans.items()}
    present = _finite_rows(levels)
    resting, stretches = present.copy(), []
    for onset_s, length_s, label in movements:
        length_s += 2 * min(training.reaction_s, length_s / 4)
        length_s = min(length_s, epoch_ends_s.get(onset_s, length_s))
        during = (ends_s > onset_s) & (ends_s <= onset_s + length_s + 1e-9) & present
        resting &= ~during
        if label in classes and during.any():
            stretches.append((classes.index(label), take_rows(levels, np.flatnonzero(during))))
    n_pieces = round(resting.sum() * frames_per_level(log.plan) * log.plan.frame_s / PIECE_S)
    pieces = np.array_split(take_rows(levels, np.flatnonzero(resting)), max(1, n_pieces))
    return stretches + [(0, piece) for piece in pieces]


def _spread_sample(labels: Indices, n_values_each: int) -> Indices:
    """Return some windows of every class, evenly spread and in time order."""
    codes = np.unique(labels)
    n_kept = np.clip(_MAX_KEPT_VALUES // (n_values_each * len(codes)), 10, _MAX_KEPT_PER_CLASS)
    members = [np.flatnonzero(labels == code) for code in codes]
    picks = [each[np.linspace(0, len(each) - 1, n_kept).round().astype(int)] for each in members]
    return np.unique(np.concatenate(picks))
