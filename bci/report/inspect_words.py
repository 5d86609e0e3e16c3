"""The summary of `bci inspect`, which needs no figure."""

from bci.core.simulated import simulated_prefix
from bci.core.text import counted, listing
from bci.inspect.results import EpochSummary, InspectResult
from bci.io.amplitude import BAND_HZ, format_volts
from bci.report.page import Table
from bci.report.words import figures


def inspect_answer(results: InspectResult) -> str:
    """Return what the recording is, in a sentence or two."""
    n_channels, n_doubts = len(results.channels), len(results.doubts)
    trials = [each for each in results.classes if each.label.lower() != "rest"]
    labels = "no labels"
    if trials:
        n_trials = sum(each.n_trials for each in trials)
        labels = f"{counted(n_trials, 'trial')} of {counted(len(trials), 'class', 'classes')}"
    channels = counted(n_channels, f"{simulated_prefix(results.simulated)}channel")
    length = f"{figures(results.duration_s, 4)} s"
    if results.epochs:
        length = _epochs_text(results.epochs)
    return (
        f"{channels}, {length} at {results.rate_hz:g} Hz, with "
        f"{labels}. {counted(n_doubts, 'doubt') if n_doubts else 'No doubts'}."
    )


def _epochs_text(epochs: EpochSummary) -> str:
    count = counted(epochs.n_epochs, "epoch")
    lengths = dict.fromkeys(f"{each:.4g}" for each in (epochs.shortest_s, epochs.longest_s))
    return f"{count} of {' to '.join(lengths)} s"


def overview(results: InspectResult) -> Table:
    """Return the facts that the terminal shows too."""
    bad = [f"{each.name} ({each.bad})" for each in results.channels if each.bad]
    classes = [f"{each.label}: {each.n_trials}" for each in results.classes]
    rows = [
        ["Channels", listing(each.name for each in results.channels)],
        ["Bad channels", listing(bad) or "none"],
        ["Positions", "unknown" if results.positions_mm is None else "known"],
        ["Amplitude", f"{format_volts(results.rms_uv / 1e6)} rms over {band_text(BAND_HZ)}"],
        [
            "Density",
            f"{figures(results.density_nv_rthz)} nV/√Hz over {band_text(results.band_hz)}",
        ],
        [
            "Noise floor",
            f"{figures(results.floor_nv_rthz)} nV/√Hz over {band_text(results.floor_band_hz)}",
        ],
        ["Mains", f"{results.mains_hz:g} Hz" if results.mains_hz else "none seen"],
        ["Trials a class", listing(classes, 12) or "none"],
    ]
    if results.epochs:
        common_s = results.epochs.common_s
        span = f"{common_s[0]:g} to {common_s[1]:g} s from the event" if common_s else "no one time"
        rows.insert(-1, ["Epochs", f"{_epochs_text(results.epochs)}; all cover {span}"])
    return Table(
        ["Format", results.format or "not from a file"],
        rows,
        "Levels are the median good channel's. The floor is an upper bound on the amplifier's "
        "noise, since it holds cortex too, unless a low-pass filter has lowered it.",
    )


def band_text(band_hz: tuple[float, float]) -> str:
    """Return a band's edges with their unit."""
    return f"{figures(band_hz[0])}-{figures(band_hz[1])} Hz"
