"""Every analysis that a recording supports, and the reason for each that it does not."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.protocols import Replayer
from bci.core.recording import Recording, load_if_small
from bci.mapping import prepare, scoring, summaries
from bci.mapping.evoked import Average, find_peaks, gamma_rms_v
from bci.mapping.excerpts import EXCERPT_S, Excerpt, take_excerpt
from bci.mapping.ripple_study import RippleStudy
from bci.mapping.ripples import RippleDetector, Ripples
from bci.mapping.settings import MapSettings
from bci.mapping.stretches import TOP_SHARE, stretches
from bci.mapping.sums import Sums, broadband_sections
from bci.simulation.planted import PlantedRecording

_MIN_RATE_HZ, _MIN_DURATION_S = 20.0, 1.0


@dataclass
class CorticalMap:
    """What `map_recording` found.

    Attributes:
        results: The content of `results.json`.
        averages: For each label, `times_s`, and `mean_v`, `error_v` and `counts` of shape
            (n_times, n_channels).
        ripples: `channel`, `onset_s`, `duration_s`, `frequency_hz` and `peak_v` of every ripple.
        correlations: (n_channels, n_channels), at rest.
    """

    results: dict[str, Any]
    averages: dict[str, Average] = field(default_factory=dict)
    ripples: Ripples | None = None
    correlations: Floats | None = None
    excerpts: dict[str, Excerpt] = field(default_factory=dict, repr=False)


def map_recording(
    recording: Recording,
    settings: MapSettings | None = None,
    *,
    detector: RippleDetector | None = None,
    frontend: Replayer | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> CorticalMap:
    """Map evoked and spontaneous activity, as `frontend` would have seen it if one is given.

    A large recording is read several times and never held. Where the recording comes from
    `simulate_paw` or `simulate_ripples`, the findings are scored against what was planted.
    """
    if recording.rate_hz < _MIN_RATE_HZ or recording.duration_s < _MIN_DURATION_S:
        raise UserError(
            f"The recording is {recording.duration_s:g} s at {recording.rate_hz:g} Hz. A map needs "
            f"at least {_MIN_DURATION_S:g} s at {_MIN_RATE_HZ:g} Hz: check its rate and length."
        )
    mapper = _Mapper(recording, settings or MapSettings(), frontend)
    steps = [
        mapper.gather,
        mapper.evoked,
        mapper.spontaneous,
        lambda: mapper.ripples(detector or RippleDetector()),
        mapper.excerpts,
    ]
    for done, step in enumerate(steps):
        progress(done + 1, len(steps) + 1)
        step()
    mapper.found.results = to_json(mapper.found.results)
    return mapper.found


class _Mapper:
    def __init__(self, source: Recording, settings: MapSettings, frontend: Replayer | None) -> None:
        self._settings, self._frontend, self._names = settings, frontend, source.channel_names
        self._truth = source.truth if isinstance(source, PlantedRecording) else None
        self._positions_mm = source.positions_mm
        self._onsets_s, unused = prepare.conditions(source, settings)
        self._rest_s = prepare.rest_spans(source, settings)
        self._site = None
        if settings.site is not None:
            self._site = prepare.channel_index(source, settings.site, "map.site")
        self._recording = recording = self._seen(source)
        self._rate_hz = recording.rate_hz
        bad, self._mains_hz = prepare.screen(recording, settings)
        if self._site in bad:
            raise UserError(
                f"map.site is a bad channel ({bad[self._site]}). Choose another, or add it to "
                "map.keep."
            )
        self._good = ~np.isin(np.arange(recording.n_channels), list(bad))
        self._results: dict[str, Any] = {
            "simulated": source.simulated,
            "frontend": frontend and getattr(frontend, "name", type(frontend).__name__),
            "notes": source.notes,
            "recording": {
                "duration_s": source.duration_s,
                "rate_hz": source.rate_hz,
                "analysis_rate_hz": recording.rate_hz,
                "mains_hz": self._mains_hz,
                "channels": self._names,
                "positions_mm": source.positions_mm,
                "bad_channels": {self._names[channel]: why for channel, why in bad.items()},
            },
            "settings": asdict(settings),
            "left_out": [],
            "evoked": [],
            "spectra": [],
            "spontaneous": None,
            "ripples": None,
            "truth": None if self._truth is None else {"responses": [], "ripples": None},
        }
        self.found = CorticalMap(self._results)
        for reason in dict.fromkeys(unused.values()):
            labels = [f"'{label}'" for label, why in unused.items() if why == reason]
            more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
            self._leave(f"Averages of {', '.join(labels[:5])}{more}", reason)
        self._bands_hz = {
            name: band_hz
            for name, band_hz in settings.bands_hz.items()
            if self._holds(band_hz[1], f"The {name} band")
        }
        self._sums = Sums(
            settings,
            recording.rate_hz,
            recording.n_channels,
            self._onsets_s,
            self._rest_s,
            self._bands_hz,
            self._mains_hz,
        )

    def _seen(self, source: Recording) -> Recording:
        seen = source if self._frontend is None else self._frontend.replay(source)
        return load_if_small(prepare.usable(seen))

    def _leave(self, analysis: str, reason: str) -> None:
        self._results["left_out"].append({"analysis": analysis, "reason": reason})

    def _holds(self, top_hz: float, analysis: str) -> bool:
        if top_hz > TOP_SHARE * self._rate_hz:
            needed = f"it needs {np.ceil(top_hz / TOP_SHARE):g} samples a second"
            self._leave(analysis, f"{needed}, and the analysis has {self._rate_hz:g}")
        return top_hz <= TOP_SHARE * self._rate_hz

    def gather(self) -> None:
        for stretch in stretches(self._recording, self._sums.margin_s):
            self._sums.add(stretch)
        if not self._sums.n_valid[self._good].any():
            raise UserError("Every sample is lost or stuck at one value. Check the recording.")
        kept = self._sums.n_valid[self._good].mean() / self._recording.n_samples
        self._results["recording"]["lost_share"] = 1 - kept
        if self._positions_mm is None or not np.isfinite(self._positions_mm).all():
            self._leave("Overlay and frame sequences", "not every electrode has a position")

    def evoked(self) -> None:
        if not self._onsets_s:
            self._leave(
                "Averages, peaks, gamma maps and evoked spectra", "there are no events to average"
            )
            return
        settings, sums, good = self._settings, self._sums, self._good
        with_gamma = self._holds(2 * settings.gamma_hz[0], "Gamma maps and their overlay")
        hz, rest = sums.rest_spectrum.frequencies_hz, sums.rest_spectrum.density(good)
        with_rest = bool(np.isfinite(rest).any())
        if not with_rest:
            self._leave(
                "Evoked against spontaneous spectra", "no rest is as long as map.spectrum_s"
            )
        with_rise = with_rest and self._holds(summaries.HIGH_GAMMA_HZ[1], "The rise in high gamma")
        for label, trials in sums.trials.items():
            average = trials.average(good)
            if not average.counts.any():
                self._leave(f"Averages of '{label}'", "too many of the trials are lost")
                continue
            self.found.averages[label] = average
            peaks = find_peaks(average, settings.peak_s, settings.alpha, len(sums.trials))
            gamma_v = gamma_rms_v(average, settings, self._rate_hz) if with_gamma else None
            power = sums.spectra[label].density(good)
            rise_db = summaries.high_gamma_rise_db(hz, power, rest) if with_rise else None
            self._results["evoked"].append(
                summaries.evoked_summary(label, average, peaks, gamma_v, rise_db, self._names)
            )
            site = self._choose(peaks.amplitude_v, None if rise_db is None else rise_db.clip(0))
            if with_rest:
                self._results["spectra"].append(
                    {
                        "label": label,
                        "site": self._names[site],
                        "frequencies_hz": hz[1:-1],
                        "evoked_nv_rthz": 1e9 * np.sqrt(power[1:-1, site]),
                        "spontaneous_nv_rthz": 1e9 * np.sqrt(rest[1:-1, site]),
                    }
                )
        if self._truth is not None and self._positions_mm is not None:
            self._results["truth"]["responses"] = scoring.score_responses(
                self._truth, self._results["evoked"], self._names, self._positions_mm, good
            )

    def _choose(self, *measures: Floats | None) -> int:
        """Return the user's site, or the top of the first measure that has one."""
        measures = (*measures, self._good.astype(float))
        tops = (summaries.largest(each) for each in measures if each is not None)
        return next(site for site in (self._site, *tops) if site is not None)

    def spontaneous(self) -> None:
        sums, good = self._sums, self._good
        if sums.n_rest[good].max() < _MIN_DURATION_S * self._rate_hz:
            self._leave(
                "Bands, ripples and correlations",
                "no recorded second is clear of events; name those that are not stimuli in "
                "map.rest_events",
            )
            return
        self.found.correlations = correlations = sums.correlations(good)
        by_distance = []
        if self._positions_mm is not None:
            by_distance = summaries.correlation_by_distance(correlations, self._positions_mm)
        if not by_distance:
            self._leave("Correlation against distance", "no two good electrodes have positions")
        self._results["spontaneous"] = {
            "duration_s": sum(last_s - first_s for first_s, last_s in self._rest_s),
            "sites": {"rms_uv": 1e6 * sums.rms_v(good)},
            "band_envelopes_uv": {k: 1e6 * v for k, v in sums.band_envelopes_v(good).items()},
            "correlation": by_distance,
        }

    def ripples(self, detector: RippleDetector) -> None:
        if self._results["spontaneous"] is None:
            return
        if not self._holds(detector.band_hz[1], "Ripple detection"):
            return
        study = RippleStudy(self._recording, detector, self._rest_s, self._good)
        if not study.found.searched_s.any():
            self._leave("Ripple detection", "no channel has a second of rest")
            return
        self.found.ripples = found = study.found
        site = self._choose(summaries.ripple_activity(found), found.searched_s)
        self._results["ripples"] = study.summary(site)
        if self._truth and self._truth.ripples and self._positions_mm is not None:
            planted = self._truth.ripples
            # A copy, so that the truth does not come to hold the samples.
            without = planted.without.with_events(self._recording.events)
            self._results["truth"]["ripples"] = study.score(
                planted, self._seen(without), site, self._positions_mm, self._truth.pitch_mm
            )

    def excerpts(self) -> None:
        starts: dict[str, tuple[int, float, list[float]]] = {}
        if evoked := self._results["evoked"]:
            best = max(evoked, key=lambda each: abs((each["peak"] or {}).get("amplitude_uv", 0)))
            site = self._choose(*map(best["sites"].get, ("amplitude_uv", "gamma_uv", "n_trials")))
            onsets_s = self._onsets_s[best["label"]]
            starts["evoked"] = site, onsets_s[0] - EXCERPT_S / 3, onsets_s
        if self._results["spontaneous"] is not None:
            first_s, last_s = max(self._rest_s, key=lambda span: span[1] - span[0])
            site, middle_s = self._choose(self._sums.n_rest * self._good), (first_s + last_s) / 2
            if (found := self.found.ripples) is not None:
                site = self._names.index(self._results["ripples"]["site"])
                own = np.flatnonzero(found.channel == site)
                if len(own) >= summaries.MIN_RIPPLES:
                    # The ripple of median size: a fair example, not the best.
                    middle_s = found.onset_s[own[np.argsort(found.peak_v[own])[len(own) // 2]]]
            onsets_s = [event.onset_s for event in prepare.stimuli(self._recording, self._settings)]
            starts["spontaneous"] = site, middle_s - EXCERPT_S / 2, onsets_s
            self._results["spontaneous"]["shown_s"] = middle_s
        broadband = broadband_sections(self._rate_hz, self._mains_hz)
        for kind, start in starts.items():
            excerpt = take_excerpt(self._recording, *start, broadband, self._bands_hz)
            excerpt.volts[:, ~self._good] = np.nan
            self.found.excerpts[kind] = excerpt
