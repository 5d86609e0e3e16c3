"""The sentences of `bci map`, from its results alone."""

from bci.core.simulated import data_kind
from bci.core.text import counted
from bci.maps.results import (
    MapResult,
    OtherPeak,
)
from bci.maps.summaries import MIN_RIPPLES, strongest
from bci.maps.windows import spectrum_sees
from bci.report.words import figures

_CHANCE_PER_S = 0.04  # Just over the robust rule's worst site on ripple-free simulated cortex.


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
    basis = ", ".join([f"{data_kind(results.simulated)} data"] * results.simulated + through)
    return f"{text} ({basis[0].upper()}{basis[1:]}.)" if basis else text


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
