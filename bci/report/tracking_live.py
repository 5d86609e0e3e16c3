"""The reports of `bci train` and `bci online` for a regression model."""

import numpy as np

from bci.core.simulated import data_kind
from bci.online.results import OnlineResult, Traces, TraceScores, Tracking, TrackTrainResult
from bci.report.loop import model_sentence
from bci.report.loop_parts import (
    action_sections,
    decision_parts,
    latency_table,
    lost_text,
    stream_text,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.traces import targets_table, traces_picture
from bci.report.words import CORRELATION_METHOD, accuracy_text, p_text
from bci.tasks.scale import CORRELATION


def _score_sentence(scores: TraceScores, where: str) -> str:
    p_value = "" if scores.p_value is None else f" (p against it: {p_text(scores.p_value)})"
    return (
        f"Correlation {where}: {accuracy_text(scores.score, CORRELATION)}, with R² "
        f"{CORRELATION.text(scores.breakdown.r_squared)}. Chance is "
        f"{CORRELATION.text(scores.chance)}{p_value}."
    )


def _picture(traces: Traces, targets: tuple[str, ...]) -> Picture:
    return traces_picture(
        "traces", traces.times_s, traces.true, {"decoded": traces.decoded}, targets
    )


def track_train_report(results: TrackTrainResult) -> Report:
    """Return the report of `bci train task=track`."""
    scores = results.scores
    model = f"{model_sentence(results)} into: {', '.join(results.outputs)}."
    dropped = ", ".join(f"{name} ({why})" for name, why in results.dropped_channels.items())
    held_out: list[str | Picture | Table] = [
        _picture(results.traces, results.outputs),
        targets_table({"Held out": scores.breakdown}),
        f"{scores.n_steps} steps in {scores.n_folds} consecutive folds. {CORRELATION_METHOD}",
    ]
    sections = [
        Section("The model", [model, *results.notes, f"Dropped channels: {dropped or 'none'}."]),
        Section("Held-out traces", held_out),
    ]
    where = f"on held-out {data_kind(results.simulated)} data"
    answer = _score_sentence(scores, where)
    return Report("Training", answer, data_basis(results.simulated), sections)


def track_online_report(results: OnlineResult, tracking: Tracking) -> Report:
    """Return the report of `bci online` with a regression model."""
    samples, counts, scores = results.samples, results.counts, tracking.scores
    n_invalid = sum((counts.invalid_decisions or {}).values())
    where = f"with the targets of this {data_kind(results.simulated)} data"
    answer = (
        f"Published {counts.decisions} outputs ({n_invalid} not valid) from "
        f"{stream_text(results.stream)}, with "
        f"{lost_text(samples.lost_samples, samples.lost_values)} lost."
        f"{' The source ended.' * results.source_ended} "
        f"{_score_sentence(scores, where) if scores else tracking.unscored}"
    )
    parts: list[str | Picture | Table] = []
    if len(tracking.traces.times_s) > 1 and np.isfinite(tracking.traces.decoded).any():
        picture = _picture(tracking.traces, counts.classes)
        parts.append(
            Picture(picture.name, picture.draw, "The start of the run, in each target's unit.")
        )
    if scores:
        parts += [
            targets_table({"Live": scores.breakdown}),
            f"The output is scored as it was published, invalid steps included unless NaN. The "
            f"interval resamples {scores.n_blocks} blocks, and chance comes from shifting the "
            "targets in time. On the data that the model was trained on, this score is too high.",
        ]
    sections = [
        *[Section("Output", parts)] * bool(parts),
        Section("Latency", [latency_table(results.latency, explained=True)]),
        Section("Samples and decisions", decision_parts(results)),
        *action_sections(results.actions),
    ]
    return Report("Live decoding", answer, data_basis(results.simulated), sections)
