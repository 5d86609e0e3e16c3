"""Fit the causal pipeline to cued movements and the rest between them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import clone

from bci.core.arrays import Floats, Indices, Volts
from bci.core.errors import UserError, require_number
from bci.core.json import to_json
from bci.core.protocols import Decoder
from bci.core.recording import Event, Recording
from bci.evaluation.epocher import fill_lost_frames
from bci.evaluation.splitters import group_folds
from bci.features.pipeline import FeaturePlan, PowerFeatures, plan_features
from bci.online.commands import REST
from bci.online.decoding import FrameStream, LossMarker
from bci.online.model import Model, require_causal
from bci.tasks.accuracy import BalancedAccuracy, confusion
from bci.tasks.base import MIN_TRIALS, chosen_events
from bci.tasks.examples import Examples

UNLABELLED = -1
LEVEL_S = 0.25
"""The stretch over which a signal's level is taken."""

_N_FOLDS = 5
_MAX_LOST_SHARE = 0.25
_MAX_KEPT_A_CLASS = 100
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


def signal_level_v(block: Volts) -> float | None:
    """Return the median live channel's rms about its mean, or None if there is none."""
    rows = block[:: max(1, len(block) // 128)].astype(np.float64)
    rows = rows[np.isfinite(rows).any(axis=1)]
    if len(rows) < 8:
        return None
    levels_v = np.nan_to_num(rows.std(axis=0))
    return float(np.median(levels_v[levels_v > 0])) if levels_v.any() else None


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


def train_model(
    recording: Recording,
    decoder: Decoder,
    features: PowerFeatures | None = None,
    training: Training | None = None,
    *,
    device: str = "",
) -> tuple[Model, dict[str, Any]]:
    """Return a model fitted to the whole recording, and its cross-validated accuracy on windows.

    Args:
        recording: Its events are the cues. All other time is rest.
        decoder: A scikit-learn classifier over (n_windows, n_features, n_frames); it is copied.
        features: They must be causal.
        training: How windows are cut and labelled.
        device: The front end that the recording came through, for messages.
    """
    training = training or Training()
    _movements(recording.events, training)
    collector = FrameCollector(recording, features or PowerFeatures(), device)
    marker = LossMarker(recording.n_channels, recording.rate_hz)
    for block in recording.blocks():
        collector.add(marker.process(block))
    return collector.fit(recording.events, decoder, training)


class FrameCollector:
    """Keeps a signal as frames, for a model. The features are planned on `survey`."""

    def __init__(self, survey: Recording, features: PowerFeatures, device: str) -> None:
        self._plan: FeaturePlan = plan_features(features, survey)
        require_causal(self._plan.causal)
        self._names, self._simulated = tuple(survey.channel_names), survey.simulated
        self._device = device
        self._stream = FrameStream(self._plan, survey.rate_hz)
        self._frames: list[Floats] = []
        # Levels are taken as they will be live, over short stretches.
        stretches = zip(range(8), survey.blocks(round(LEVEL_S * survey.rate_hz) + 8), strict=False)
        levels_v = [level for _, block in stretches if (level := signal_level_v(block))]
        self._level_v = float(np.median(levels_v)) if levels_v else 50e-6

    def add(self, block: Volts) -> None:
        """Take the next samples, with NaN for those that were lost."""
        if len(frames := self._stream.process(block)):
            self._frames.append(frames)

    def fit(
        self, events: Sequence[Event], decoder: Decoder, training: Training
    ) -> tuple[Model, dict[str, Any]]:
        """Return the model, and how it does on trials that were held out."""
        if not isinstance(decoder, Decoder):
            raise UserError(f"{decoder!r} is no decoder. Give an object with fit and predict.")
        frame_s = self._plan.frame_s
        n_window = max(1, round(training.window_s / frame_s))
        windows, examples = self._cut(*_movements(events, training), n_window, training.reaction_s)
        scores = self._cross_validate(windows, examples, decoder)
        rest = self._rest_level(windows, examples.labels)
        windows -= rest[:, None]
        fitted = clone(decoder, safe=False)
        fitted.fit(windows, examples.labels)
        kept = _spread_sample(examples.labels, windows[0].size)
        model = Model(
            classes=examples.classes,
            channel_names=self._names,
            decoder=fitted,
            simulated=self._simulated,
            device=self._device,
            plan=self._plan,
            n_window_frames=n_window,
            n_step_frames=max(1, round(training.step_s / frame_s)),
            reaction_s=training.reaction_s,
            level_v=self._level_v,
            rest=rest,
            examples=windows[kept],
            example_labels=examples.labels[kept],
        )
        dropped = {self._names[at]: reason for at, reason in self._plan.dropped.items()}
        return model, {"simulated": self._simulated, **scores, "dropped_channels": dropped}

    def _cut(
        self, events: list[Event], classes: tuple[str, ...], n_window: int, reaction_s: float
    ) -> tuple[Floats, Examples]:
        frame_s = self._plan.frame_s
        frames = np.concatenate(self._frames) if self._frames else np.empty((0, 1), np.float32)
        ends = np.arange(n_window, len(frames) + 1, max(1, n_window // 2))
        labels = label_windows(ends * frame_s, n_window * frame_s, events, classes, reaction_s)
        lost = np.concatenate([[0], np.isnan(frames).mean(axis=1).cumsum()])
        labels[lost[ends] - lost[ends - n_window] > _MAX_LOST_SHARE * n_window] = UNLABELLED
        ends, labels = ends[labels != UNLABELLED], labels[labels != UNLABELLED]
        # A trial is a movement and the rest after it, and its windows stay in one fold.
        onsets_s = [event.onset_s for event in events if event.label in classes]
        trials = np.searchsorted(onsets_s[1:], ends * frame_s)
        groups = np.unique(trials, return_inverse=True)[1]
        for code, name in enumerate(classes):
            if (n_trials := len(set(groups[labels == code]))) < MIN_TRIALS:
                raise UserError(
                    f"Too few trials: '{name}' has {n_trials} with a whole window of signal, and "
                    f"each class needs {MIN_TRIALS}. Record more, leave longer rests, or shorten "
                    "train.window_s or train.reaction_s."
                )
        windows = sliding_window_view(fill_lost_frames(frames), n_window, axis=0)[ends - n_window]
        spans = np.column_stack([ends - n_window, ends])
        return np.ascontiguousarray(windows), Examples(classes, labels, groups, spans)

    def _rest_level(self, windows: Floats, labels: Indices) -> Floats:
        if self._plan.columns.waveform:
            return np.zeros(windows.shape[1], np.float32)
        return windows[labels == 0].mean(axis=(0, 2), dtype=np.float64).astype(np.float32)

    def _cross_validate(
        self, windows: Floats, examples: Examples, decoder: Decoder
    ) -> dict[str, Any]:
        try:
            folds = group_folds(examples, _N_FOLDS)
        except UserError:
            # Where trials come class by class, a block of them can hold all of one class.
            folds = group_folds(examples, examples.n_groups)
        labels, predicted = examples.labels, np.empty_like(examples.labels)
        for train, test in folds:
            rest = self._rest_level(windows[train], labels[train])[:, None]
            fresh = clone(decoder, safe=False)
            fresh.fit(windows[train] - rest, labels[train])
            predicted[test] = fresh.predict(windows[test] - rest)
        return {
            **to_json(BalancedAccuracy().score(predicted, examples)),
            "chance": 1 / len(examples.classes),
            "classes": list(examples.classes),
            "n_trials": examples.n_groups,
            "n_windows": len(labels),
            "n_folds": len(folds),
            "confusion": confusion(predicted, examples).astype(int).tolist(),
        }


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


def _spread_sample(labels: Indices, n_values_each: int) -> Indices:
    """Return some windows of every class, evenly spread and in time order."""
    codes = np.unique(labels)
    most = np.clip(_MAX_KEPT_VALUES // (n_values_each * len(codes)), 10, _MAX_KEPT_A_CLASS)
    members = [np.flatnonzero(labels == code) for code in codes]
    picks = [each[np.linspace(0, len(each) - 1, most).round().astype(int)] for each in members]
    return np.unique(np.concatenate(picks))
