"""The sentences and tables of `bci map`, from its results alone."""

from bci.core.json import to_json
from bci.core.text import counted
from bci.io.results import Row
from bci.mapping.results import (
    MapResult,
    OtherPeak,
    Proportion,
    ResponseScore,
    RippleSummary,
    RippleTruth,
)
from bci.mapping.summaries import MIN_RIPPLES, strongest
from bci.mapping.windows import spectrum_sees
from bci.report.page import Table
from bci.report.words import figures

_CHANCE_PER_S = 0.04  # Just over the robust rule's worst site on ripple-free simulated cortex.


def shorten(text: str, limit: int) -> str:
    """Cut the middle from a long name: its end is often what tells it from the others."""
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - (limit + 1) // 2 :]}"


def _spread(middle: float | None, deviation: float | None) -> str:
    return figures(middle) if deviation is None else f"{middle:.0f} ± {deviation:.0f}"


def _share(part: Proportion | None) -> str:
    return "n/a" if part is None else f"{part.share:.2f} ({part.ci_low:.2f}-{part.ci_high:.2f})"


def _ms(span_s: tuple[float, float]) -> str:
    return f"{1e3 * span_s[0]:.4g} to {1e3 * span_s[1]:.4g} ms"


def _other(peak: OtherPeak) -> str:
    size = f"{figures(peak.amplitude_uv)} µV at {peak.latency_ms:.1f} ms"
    return f"{size} after '{peak.label}', on {peak.site}"


def _searched_s(results: MapResult) -> tuple[float, float]:
    """Return the span in which a peak of any condition could have been reported."""
    settings, windows = results.settings, results.windows
    if windows is None or "peak_s" not in windows.chosen:
        return settings.span_s("peak_s")
    first_s, last_s = windows.search_s[0], max(windows.search_ends_s.values())
    if "window_s" in windows.chosen:
        return first_s, last_s
    window_s = settings.span_s("window_s")
    return max(first_s, window_s[0]), min(last_s, window_s[1])


def _caveats(results: MapResult) -> list[str]:
    """Return what a reader of the answer alone must know about its windows."""
    if (windows := results.windows) is None:
        return []
    sentences, baseline_s = [], results.settings.span_s("baseline_s")
    if windows.earlier:
        sentences.append(f"A wave of the other sign comes first: {_other(windows.earlier)}.")
    if peak := windows.outside:
        remedy = "Widen map.window_s, or leave it out."
        if peak.latency_ms / 1e3 > windows.search_ends_s[peak.label]:
            remedy = "That is after the next event; map.peak_s can take it in."
        elif "peak_s" not in windows.chosen:
            remedy = "Leave map.peak_s out to have the window found."
        sentences.append(f"The largest response lies outside that window: {_other(peak)}. {remedy}")
    if "baseline_s" in windows.chosen and baseline_s[1] > 0:
        sentences.append(f"The trials start at the event, so the baseline is {_ms(baseline_s)}.")
    if windows.n_short_trials:
        sentences.append(
            f"Left out as too short for {_ms(results.settings.span_s('window_s'))}: "
            f"{counted(windows.n_short_trials, 'trial')}."
        )
    return sentences


def window_lines(results: MapResult) -> list[str]:
    """Return which window was used for peaks, and which other spans miss the largest of them."""
    settings, windows = results.settings, results.windows
    if windows is None or not results.evoked:
        return []
    peak, span = strongest(results.evoked).peak, _ms(settings.span_s("peak_s"))
    if "peak_s" not in windows.chosen:
        lines = [f"Response window: {span}, as given."]
    else:
        found = f"{span}, found in" if peak else "none found in"
        lines = [f"Response window: {found} a search from {_ms(_searched_s(results))}."]
        last_s = _searched_s(results)[1]
        if early := [
            f"{1e3 * end_s:.4g} ms for '{label}'"
            for label, end_s in windows.search_ends_s.items()
            if end_s < last_s
        ]:
            lines[0] += f" The next event ends it at {', '.join(early)}."
    if windows.n_peaks_outside:
        lines[0] += f" Averages that peak outside it: {windows.n_peaks_outside}."
    if peak is None:
        return lines
    if other := windows.not_significant:
        lines.append(
            f"One average reaches {_other(other)}, but with a standard error of "
            f"{figures(other.error_uv, 2)} µV it does not pass the test."
        )
    for key, used, (first_s, last_s) in (
        ("gamma_s", peak.gamma_uv is not None, settings.span_s("gamma_s")),
        ("spectrum_s", bool(results.spectra), spectrum_sees(settings.span_s("spectrum_s"))),
    ):
        if used and not first_s - 1e-6 <= peak.latency_ms / 1e3 <= last_s + 1e-6:
            how = "misses" if key == "gamma_s" else "gives little weight to"
            lines.append(
                f"map.{key}, {_ms(settings.span_s(key))}, {how} the peak at "
                f"{peak.latency_ms:.1f} ms."
            )
    return lines


def map_answer(results: MapResult) -> str:
    """Return the findings in a few sentences."""
    sentences = []
    best = strongest(results.evoked) if results.evoked else None
    if best and (peak := best.peak):
        outside = results.windows and results.windows.outside
        subject = (
            f"From {_ms(_searched_s(results))}, the largest peak"
            if outside
            else "The largest response"
        )
        sentences.append(
            f"{subject} is to '{best.label}': {figures(peak.amplitude_uv)} µV at "
            f"{peak.latency_ms:.1f} ms, on {peak.site}."
        )
    elif results.evoked:
        floors_uv = [each.min_peak_uv for each in results.evoked if each.min_peak_uv]
        needed = f"; one would need about {figures(min(floors_uv), 2)} µV" if floors_uv else ""
        sentences.append(
            f"No site has a significant peak from {_ms(_searched_s(results))}{needed}."
        )
    sentences += _caveats(results)
    if (ripples := results.ripples) and ripples.count >= MIN_RIPPLES:
        sentences.append(
            f"{ripples.site} has {ripples.count} ripples in {ripples.searched_s:.0f} s "
            f"({figures(ripples.per_s, 2)} a second), of {ripples.median_duration_ms:.0f} ms "
            f"at {ripples.mean_frequency_hz:.0f} Hz."
        )
        if ripples.detector.rule == "paper":
            sentences.append("The paper's rule also finds several a second in plain noise.")
        elif ripples.per_s < _CHANCE_PER_S:
            sentences.append("So low a rate can come from background alone.")
    elif ripples and not (best and best.peak):
        where = "Every site has" if results.settings.site is None else "The site has"
        sentences.append(f"{where} under {MIN_RIPPLES} ripples.")
    text = " ".join(sentences) or "The recording supports neither averages nor ripple detection."
    through = [f"through {results.frontend}"] if results.frontend else []
    basis = ", ".join(["simulated data"] * results.simulated + through)
    return f"{text} ({basis[0].upper()}{basis[1:]}.)" if basis else text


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


def left_out_lines(results: MapResult) -> list[str]:
    """Return a sentence for each analysis that was not run."""
    return [f"{each.analysis}: {each.reason}." for each in results.left_out]


def method_lines(results: MapResult) -> list[str]:
    """Return what the recording is and what was done to it."""
    about, settings = results.recording, results.settings
    signal = (
        f"{counted(len(about.channels), 'channel')}, {about.duration_s:.0f} s at "
        f"{about.rate_hz:g} Hz"
    )
    if about.n_epochs:
        signal += f" in {counted(about.n_epochs, 'cut trial')}"
    if about.analysis_rate_hz != about.rate_hz:
        signal += f", analysed at {about.analysis_rate_hz:g} Hz"
    bad = ", ".join(f"{name} ({why})" for name, why in about.bad_channels.items())
    notch = f", with {about.mains_hz:g} Hz mains notched" if about.mains_hz else ""
    lines = [
        f"{signal}. Bad channels, crossed in the maps: {bad or 'none'}. Of the other channels' "
        f"samples, {figures(100 * about.lost_share, 2)} % were lost, stuck or marked bad.",
        f"Broadband means 1-500 Hz, or up to what the rate holds{notch}. Every filter runs forward "
        "and backward, so none moves a peak. The reference is the recording's own. Bands, gamma "
        "maps, frames and spectrograms follow Londoño-Ramírez et al. (2023).",
    ]
    if about.n_epochs:
        lines.append(
            "Each trial is filtered alone, between mirror images of itself. Within about 0.3 s of "
            "its edges, waves slower than a few hertz differ from those of an uncut recording."
        )
    if results.evoked:
        baseline, search = (_ms(settings.span_s(key)) for key in ("baseline_s", "peak_s"))
        lines.append(
            f"Each trial loses its mean over {baseline}. A site's peak is the largest turning "
            f"point of its average from {search} that passes a t-test across trials, at "
            f"{settings.alpha:g} for all instants, sites and conditions together (Bonferroni)."
        )
        if results.windows and "peak_s" in results.windows.chosen:
            lines[-1] += (
                " That window comes from the same data, so the correction is for every instant "
                f"from {_ms(results.windows.search_s)}, weighted by the inverse of its latency."
            )
    return [*lines, *results.notes]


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
