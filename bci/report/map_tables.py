"""The tables of `bci map` and its CSV rows, from its results alone."""

from bci.core.json import to_json
from bci.core.text import counted
from bci.io.results import Row
from bci.maps.results import (
    MapResult,
    Proportion,
    ResponseScore,
    RippleSummary,
    RippleTruth,
)
from bci.maps.summaries import MIN_RIPPLES
from bci.report.page import Table
from bci.report.words import figures


def _spread(middle: float | None, deviation: float | None) -> str:
    return figures(middle) if deviation is None else f"{middle:.0f} ± {deviation:.0f}"


def _share(part: Proportion | None) -> str:
    return "n/a" if part is None else f"{part.share:.2f} ({part.ci_low:.2f}-{part.ci_high:.2f})"


def evoked_table(results: MapResult) -> Table:
    """Return each condition's largest peak."""
    rows = []
    for each in results.evoked:
        cells = ["none", "", ""]
        if peak := each.peak:
            size = f"{figures(peak.amplitude_uv)} ± {figures(peak.error_uv, 2)}"
            cells = [peak.site, size, f"{peak.latency_ms:.1f}"]
        floor = figures(each.min_peak_uv, 2)
        rows.append([each.label, str(each.n_trials), *cells, str(each.n_responding), floor])
    return Table(
        ["Condition", "Trials", "Site", "Peak (µV)", "Latency (ms)", "Sites", "Floor (µV)"],
        rows,
        "The largest peak with its standard error, and the number of sites that have a peak. A "
        "response under the floor would not pass the test on a typical site.",
    )


def ripple_table(ripples: RippleSummary) -> Table:
    """Return the statistics of the site shown, by both rules."""
    return Table(
        [
            "Rule (edge, peak SD)",
            "Site",
            "Ripples",
            "Per second",
            "Duration (ms)",
            "Frequency (Hz)",
        ],
        [
            [
                f"{each.detector.rule} ({each.detector.edge_sd:g}, {each.detector.peak_sd:g})",
                ripples.site,
                str(each.count),
                figures(each.per_s, 2),
                _spread(each.median_duration_ms, each.duration_sd_ms),
                _spread(each.mean_frequency_hz, each.frequency_sd_hz),
            ]
            for each in (ripples, ripples.other_rule)
        ],
        f"Median duration and mean peak frequency, with standard deviations, over "
        f"{ripples.searched_s:.0f} s. The figures use the first rule. The paper's rule sets its "
        "thresholds from the whole trace, so where there are no strong ripples to raise them it "
        "finds several a second in noise.",
    )


def response_truth(responses: list[ResponseScore]) -> Table:
    """Return the errors of site and latency."""
    rows = []
    for each in responses:
        found = ["not found", "", ""]
        if each.found:
            found = [
                figures(each.amplitude_uv),
                f"{each.site_error_electrodes:.2f}",
                f"{each.latency_error_ms:+.2f}",
            ]
        planted = f"{figures(each.planted_uv)}, {each.planted_latency_ms:g}"
        rows.append([each.condition, each.side.removesuffix("lateral"), planted, *found])
    n_false = sum(each.false_sites for each in responses if each.main)
    return Table(
        [
            "Condition",
            "Side",
            "Planted (µV, ms)",
            "Found (µV)",
            "Site error (pitches)",
            "Latency error (ms)",
        ],
        rows,
        "The site error runs from the electrode with the largest peak to the planted centre, which "
        "lies between electrodes. The planted amplitude is that electrode's; jitter and filters "
        "lower an average by up to a tenth. "
        f"Peaks where nothing was planted: {n_false}.",
    )


def ripple_truth(truth: RippleTruth) -> list[str | Table]:
    """Return precision and recall, and the false detections on the same background."""
    control, shown = truth.without_ripples, truth.scores[0].site
    planted = "No ripple was planted."
    if truth.n_planted:
        planted = (
            f"The simulator planted {counted(truth.n_planted, 'ripple')} at a signal-to-noise "
            f"ratio of {truth.snr_db:g} dB, of {truth.median_duration_ms:.0f} ms (median) at "
            f"{truth.mean_frequency_hz:.0f} Hz. The site shown is "
            f"{truth.site_error_electrodes:.2f} pitches from their centre."
        )
    table = Table(
        ["Rule", "Site", "SNR (dB)", "Precision", "Recall", "False per second, ripple-free"],
        [
            [
                each.rule,
                each.site + " (centre)" * (each.place == "centre"),
                "n/a" if each.site_snr_db is None else f"{each.site_snr_db:.1f}",
                _share(each.precision),
                _share(each.recall),
                f"{figures(each.false_per_s, 2)} ({each.n_false_without})",
            ]
            for each in truth.scores
            if each.place == "shown" or each.site != shown
        ],
        "With 95 % intervals. A detection matches at most one planted ripple that it overlaps. SNR "
        "is the median ripple's power at the site over the background's in the detector's band, "
        "the front end's noise included. The last column has the count in brackets.",
    )
    return [
        f"{planted} The same recording without ripples gave "
        f"{counted(control.count, 'false detection')} over the whole array: "
        f"{figures(control.per_s, 2)} a second for each site, and "
        f"{figures(control.worst_site_per_s, 2)} on the worst.",
        table,
    ]


def summary_tables(results: MapResult) -> list[Table]:
    """Return the tables for the terminal."""
    truth, ripples = results.truth, results.ripples
    tables = [evoked_table(results)] if results.evoked else []
    if truth and truth.responses:
        tables.append(response_truth(truth.responses))
    if ripples and ripples.count >= MIN_RIPPLES:
        tables.append(ripple_table(ripples))
    if truth and truth.ripples:
        tables += [part for part in ripple_truth(truth.ripples) if isinstance(part, Table)]
    return tables


def map_rows(results: MapResult) -> list[Row]:
    """Return a row for each channel under each condition, and for each channel at rest."""
    about, rest = results.recording, results.spontaneous
    groups: list[tuple[str, str | None, dict[str, list[float]]]] = [
        ("evoked", each.label, to_json(each.sites)) for each in results.evoked
    ]
    if rest:
        bands = {f"{name}_envelope_uv": uv for name, uv in rest.band_envelopes_uv.items()}
        ripples = vars(results.ripples.sites) if results.ripples else {}
        groups.append(("spontaneous", None, to_json(vars(rest.sites) | bands | ripples)))
    return [
        {
            "activity": activity,
            "condition": label,
            "channel": name,
            **dict(zip(("x_mm", "y_mm", "z_mm"), place, strict=False)),
            "bad": about.bad_channels.get(name),
            "simulated": results.simulated,
            **{key: values[index] for key, values in sites.items()},
        }
        for activity, label, sites in groups or [("spontaneous", None, {})]
        for index, name in enumerate(about.channels)
        for place in [() if about.positions_mm is None else about.positions_mm[index]]
    ]
