"""The reports of `bci stream` and `bci online`, which draw nothing, and their shared tables."""

from collections.abc import Mapping
from typing import Any

from bci.report.page import Report, Section, Table, data_basis
from bci.report.words import figures

Results = Mapping[str, Any]

_STAGES = {
    "acquisition": "From the last sample to its arrival: front end, chunking and LSL",
    "features": "Checks and features",
    "decoder": "Decoding and publishing",
    "delivery": "From the decoder to the task, with any added delay",
    "total": "All of these",
}


def flat_rows(results: Results) -> list[dict[str, Any]]:
    """Return the results' single values as one row, with dotted names for nested ones."""

    def flat(node: Results, prefix: str) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for key, value in node.items():
            if isinstance(value, Mapping):
                row |= flat(value, f"{prefix}{key}.")
            elif not isinstance(value, list | tuple):
                row[prefix + key] = value
        return row

    return [flat(results, "")]


def milliseconds(seconds: float | None) -> str:
    """Return a delay as text."""
    return "n/a" if seconds is None else f"{figures(1e3 * seconds, 2)} ms"


def latency_table(latency: Results, explained: bool = False) -> Table:
    """Return each stage's median and 99th percentile."""
    rows = [
        [stage, milliseconds(each["median_s"]), milliseconds(each["p99_s"]), _STAGES[stage]]
        for stage, each in latency.items()
    ]
    n_columns = 4 if explained else 3
    return Table(
        ["Stage", "Median", "99th percentile", "What it covers"][:n_columns],
        [row[:n_columns] for row in rows],
        "Counted from a window's last sample. The window and the dwell come on top.",
    )


def account_table(results: Results) -> Table:
    """Return what became of every sample and decision."""
    lines = {
        "Samples received": "received_samples",
        "Samples lost on every channel": "lost_samples",
        "Values lost or flat on some channels": "lost_values",
        "Gaps in the time stamps": "gaps",
        "Reconnections": "reconnections",
        "Decisions": "decisions",
        "Of those, too incomplete for a command": "incomplete_decisions",
        "Of those, too stale for a command": "stale_decisions",
        "Decisions skipped to catch up": "skipped_decisions",
        "Supervised updates": "updates",
    }
    rows = [[words, str(results[key])] for words, key in lines.items()]
    jittery = results["stamp_jitter_s"] * results["rate_hz"] >= 0.05
    caption = (
        f"At the end the time stamps wandered by {milliseconds(results['stamp_jitter_s'])}. A gap "
        "under twice that plus 4 ms cannot be told from jitter, and is not counted."
    )
    return Table(["What", "Count"], rows, caption if jittery else "")


def lost_words(counts: Results) -> str:
    """Return the samples lost on every channel, and any values lost on some."""
    values = f" and {counts['lost_values']} single values" if counts["lost_values"] else ""
    return f"{counts['lost_samples']} samples{values}"


def stream_words(results: Results) -> str:
    """Return a stream's name and shape."""
    device = f" through {results['device']}" if results["device"] else ""
    return (
        f"'{results['stream']}' ({results['n_channels']} channels at {results['rate_hz']:g} Hz"
        f"{device})"
    )


def stream_report(results: Results) -> Report:
    """Return the report of `bci stream`."""
    lag = results["lag"]
    answer = f"Streamed {figures(results['duration_s'], 4)} s of {stream_words(results)}."
    parts = [
        f"{results['sent_samples']} samples were sent. A chunk left "
        f"{milliseconds(lag['median_s'])} after its last sample at the median, and "
        f"{milliseconds(lag['p99_s'])} at the 99th percentile. That includes what the front end "
        "holds back.",
        f"Added noise at the start: {results['noise_nv_rthz']:g} nV/√Hz.",
        *(
            f"At {each['time_s']:.1f} s it was set to {each['noise_nv_rthz']:g} nV/√Hz."
            for each in results["noise_changes"]
        ),
    ]
    return Report("Stream", answer, data_basis(results["simulated"]), [Section("Sent", parts)])


def online_report(results: Results) -> Report:
    """Return the report of `bci online`."""
    withheld = {kind: results[f"{kind}_decisions"] for kind in ("stale", "incomplete", "skipped")}
    trouble = ", ".join(f"{count} {kind}" for kind, count in withheld.items() if count)
    answer = (
        f"Made {results['decisions']} decisions{f' ({trouble})' * bool(trouble)} and "
        f"{sum(results['commands'].values())} commands from {stream_words(results)}, with "
        f"{lost_words(results)} lost."
        f"{' The source ended.' * results['source_ended']}"
    )
    commands = [[name, str(count)] for name, count in results["commands"].items()]
    return Report(
        "Live decoding",
        answer,
        data_basis(results["simulated"]),
        [
            Section("Commands", [Table(["Class", "Commands"], commands)]),
            Section("Latency", [latency_table(results["latency"], explained=True)]),
            Section("Samples and decisions", [account_table(results)]),
        ],
    )
