"""The sentences and tables of `bci map`, from its results alone."""

from collections.abc import Mapping
from typing import Any

from bci.mapping.summaries import MIN_RIPPLES
from bci.report.page import Table
from bci.report.words import figures

Results = Mapping[str, Any]

_CHANCE_PER_S = 0.04  # Just over the robust rule's worst site on ripple-free simulated cortex.


def short(text: str, most: int) -> str:
    """Cut the middle from a long name: its end is often what tells it from the others."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _spread(middle: float | None, deviation: float | None) -> str:
    return figures(middle) if deviation is None else f"{middle:.0f} ± {deviation:.0f}"


def _share(scored: Results | None) -> str:
    return "n/a" if scored is None else "{share:.2f} ({ci_low:.2f}-{ci_high:.2f})".format(**scored)


def map_answer(results: Results) -> str:
    """Return the findings in a few sentences."""
    sentences = []
    responding = [each for each in results["evoked"] if each["peak"]]
    if responding:
        best = max(responding, key=lambda each: abs(each["peak"]["amplitude_uv"]))
        peak = best["peak"]
        sentences.append(
            f"The largest response is to '{best['label']}': {figures(peak['amplitude_uv'])} µV at "
            f"{peak['latency_ms']:.1f} ms, on {peak['site']}."
        )
    elif results["evoked"]:
        first_s, last_s = results["settings"]["peak_s"]
        floors_uv = [each["least_peak_uv"] for each in results["evoked"] if each["least_peak_uv"]]
        needed = f"; one would need about {figures(min(floors_uv), 2)} µV" if floors_uv else ""
        sentences.append(
            f"No site has a significant peak from {1e3 * first_s:g} to {1e3 * last_s:g} ms{needed}."
        )
    if (ripples := results["ripples"]) and ripples["count"] >= MIN_RIPPLES:
        sentences.append(
            f"{ripples['site']} has {ripples['count']} ripples in {ripples['searched_s']:.0f} s "
            f"({figures(ripples['per_s'], 2)} a second), of {ripples['median_duration_ms']:.0f} ms "
            f"at {ripples['mean_frequency_hz']:.0f} Hz."
        )
        if ripples["detector"]["rule"] == "paper":
            sentences.append("The paper's rule also finds several a second in plain noise.")
        elif ripples["per_s"] < _CHANCE_PER_S:
            sentences.append("So low a rate can come from background alone.")
    elif ripples and not responding:
        where = "Every site has" if results["settings"]["site"] is None else "The site has"
        sentences.append(f"{where} under {MIN_RIPPLES} ripples.")
    text = " ".join(sentences) or "The recording supports neither averages nor ripple detection."
    through = [f"through {results['frontend']}"] if results.get("frontend") else []
    basis = ", ".join(["simulated data"] * results["simulated"] + through)
    return f"{text} ({basis[0].upper()}{basis[1:]}.)" if basis else text


def evoked_table(results: Results) -> Table:
    """Return each condition's largest peak."""
    rows = []
    for each in results["evoked"]:
        cells = ["none", "", ""]
        if peak := each["peak"]:
            size = f"{figures(peak['amplitude_uv'])} ± {figures(peak['error_uv'], 2)}"
            cells = [peak["site"], size, f"{peak['latency_ms']:.1f}"]
        floor = figures(each["least_peak_uv"], 2)
        rows.append(
            [each["label"], str(each["n_trials"]), *cells, str(each["n_responding"]), floor]
        )
    return Table(
        ["Condition", "Trials", "Site", "Peak (µV)", "Latency (ms)", "Sites", "Floor (µV)"],
        rows,
        "The largest peak with its standard error, and the number of sites that have a peak. A "
        "response under the floor would not pass the test on a typical site.",
    )


def ripple_table(results: Results) -> Table:
    """Return the statistics of the site shown, by both rules."""
    ripples = results["ripples"]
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
                "{rule} ({edge_sd:g}, {peak_sd:g})".format(**each["detector"]),
                ripples["site"],
                str(each["count"]),
                figures(each["per_s"], 2),
                _spread(each["median_duration_ms"], each["duration_sd_ms"]),
                _spread(each["mean_frequency_hz"], each["frequency_sd_hz"]),
            ]
            for each in (ripples, ripples["other_rule"])
        ],
        f"Median duration and mean peak frequency, with standard deviations, over "
        f"{ripples['searched_s']:.0f} s. The figures use the first rule. The paper's rule sets its "
        "thresholds from the whole trace, so where there are no strong ripples to raise them it "
        "finds several a second in noise.",
    )


def response_truth(results: Results) -> Table:
    """Return the errors of site and latency."""
    rows = []
    for each in results["truth"]["responses"]:
        found = ["not found", "", ""]
        if each["found"]:
            found = [
                figures(each["amplitude_uv"]),
                f"{each['site_error_electrodes']:.2f}",
                f"{each['latency_error_ms']:+.2f}",
            ]
        planted = f"{figures(each['planted_uv'])}, {each['planted_latency_ms']:g}"
        rows.append([each["condition"], each["side"].removesuffix("lateral"), planted, *found])
    n_false = sum(each["false_sites"] for each in results["truth"]["responses"] if each["main"])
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


def ripple_truth(results: Results) -> list[str | Table]:
    """Return precision and recall, and the false detections on the same background."""
    truth = results["truth"]["ripples"]
    quiet = truth["without_ripples"]
    planted = "No ripple was planted."
    if truth["n_planted"]:
        planted = (
            f"The simulator planted {_count(truth['n_planted'], 'ripple')} at a signal-to-noise "
            f"ratio of {truth['snr_db']:g} dB, of {truth['median_duration_ms']:.0f} ms (median) at "
            f"{truth['mean_frequency_hz']:.0f} Hz. The site shown is "
            f"{truth['site_error_electrodes']:.2f} pitches from their centre."
        )
    table = Table(
        ["Rule", "Site", "SNR (dB)", "Precision", "Recall", "False per second, ripple-free"],
        [
            [
                each["rule"],
                each["site"] + " (centre)" * (each["place"] == "centre"),
                "n/a" if each["site_snr_db"] is None else f"{each['site_snr_db']:.1f}",
                _share(each["precision"]),
                _share(each["recall"]),
                f"{figures(each['false_per_s'], 2)} ({each['n_false_without']})",
            ]
            for each in truth["scores"]
            if each["place"] == "shown" or each["site"] != results["ripples"]["site"]
        ],
        "With 95 % intervals. A detection matches at most one planted ripple that it overlaps. SNR "
        "is the median ripple's power at the site over the background's in the detector's band, "
        "the front end's noise included. The last column has the count in brackets.",
    )
    return [
        f"{planted} The same recording without ripples gave "
        f"{_count(quiet['count'], 'false detection')} over the whole array: "
        f"{figures(quiet['per_s'], 2)} a second for each site, and "
        f"{figures(quiet['worst_site_per_s'], 2)} on the worst.",
        table,
    ]


def summary_tables(results: Results) -> list[Table]:
    """Return the tables for the terminal."""
    truth, ripples = results["truth"] or {}, results["ripples"]
    tables = [evoked_table(results)] if results["evoked"] else []
    if truth.get("responses"):
        tables.append(response_truth(results))
    if ripples and ripples["count"] >= MIN_RIPPLES:
        tables.append(ripple_table(results))
    if truth.get("ripples"):
        tables += [part for part in ripple_truth(results) if isinstance(part, Table)]
    return tables


def left_out_lines(results: Results) -> list[str]:
    """Return a sentence for each analysis that was not run."""
    return [f"{each['analysis']}: {each['reason']}." for each in results["left_out"]]


def method_lines(results: Results) -> list[str]:
    """Return what the recording is and what was done to it."""
    about, settings = results["recording"], results["settings"]
    signal = (
        f"{_count(len(about['channels']), 'channel')}, {about['duration_s']:.0f} s at "
        f"{about['rate_hz']:g} Hz"
    )
    if about["analysis_rate_hz"] != about["rate_hz"]:
        signal += f", analysed at {about['analysis_rate_hz']:g} Hz"
    bad = ", ".join(f"{name} ({why})" for name, why in about["bad_channels"].items())
    notch = f", with {about['mains_hz']:g} Hz mains notched" if about["mains_hz"] else ""
    lines = [
        f"{signal}. Bad channels, crossed in the maps: {bad or 'none'}. Of the other channels' "
        f"samples, {figures(100 * about['lost_share'], 2)} % were lost, stuck or marked bad.",
        f"Broadband means 1-500 Hz, or up to what the rate holds{notch}. Every filter runs forward "
        "and backward, so none moves a peak. The reference is the recording's own. Bands, gamma "
        "maps, frames and spectrograms follow Londoño-Ramírez et al. (2023).",
    ]
    if results["evoked"]:
        baseline, search = (
            "{:g} to {:g} ms".format(*(1e3 * each for each in settings[key]))
            for key in ("baseline_s", "peak_s")
        )
        lines.append(
            f"Each trial loses its mean over {baseline}. A site's peak is the largest turning "
            f"point of its average from {search} that passes a t-test across trials, at "
            f"{settings['alpha']:g} for all instants, sites and conditions together (Bonferroni)."
        )
    return [*lines, *results["notes"]]


def map_rows(results: Results) -> list[dict[str, Any]]:
    """Return a row for each channel under each condition, and for each channel at rest."""
    about, rest = results["recording"], results["spontaneous"]
    groups = [("evoked", each["label"], each["sites"]) for each in results["evoked"]]
    if rest or not groups:
        bands = {
            f"{k}_envelope_uv": v for k, v in (rest or {}).get("band_envelopes_uv", {}).items()
        }
        sites = {
            **(rest or {}).get("sites", {}),
            **bands,
            **(results["ripples"] or {}).get("sites", {}),
        }
        groups.append(("spontaneous", None, sites))
    return [
        {
            "activity": activity,
            "condition": label,
            "channel": name,
            **dict(zip(("x_mm", "y_mm", "z_mm"), place, strict=False)),
            "bad": about["bad_channels"].get(name),
            "simulated": results["simulated"],
            **{key: values[index] for key, values in sites.items()},
        }
        for activity, label, sites in groups
        for index, name in enumerate(about["channels"])
        for place in [about["positions_mm"][index] if about["positions_mm"] else ()]
    ]
