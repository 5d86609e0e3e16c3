"""Every analysis that a recording supports, and the reason for each that it does not."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.protocols import Replayer
from bci.core.recording import Recording, load_if_small
from bci.evaluation.observe import replay
from bci.maps import prepare, scoring, summaries, windows
from bci.maps.evoked import Average, find_peaks, gamma_rms_v
from bci.maps.excerpts import EXCERPT_S, Excerpt, take_excerpt
from bci.maps.results import (
    Evoked,
    EvokedSites,
    EvokedSpectrum,
    MapResult,
    RecordingInfo,
    RestSites,
    RippleSummary,
    Skipped,
    Spontaneous,
    TruthScores,
    Windows,
)
from bci.maps.ripple_study import RippleStudy
from bci.maps.ripples import RippleDetector, Ripples
from bci.maps.search import ResponseSearch
from bci.maps.settings import MapSettings
from bci.maps.stretches import TOP_SHARE, stretches
from bci.maps.summaries import HIGH_GAMMA_HZ, strongest
from bci.maps.sums import Sums, broadband_sections
from bci.simulation.planted import PlantedRecording

_MIN_RATE_HZ, _MIN_DURATION_S = 20.0, 1.0
_NO_REST = "cut trials hold no continuous rest"
_N_STEPS = 6  # The last is the caller's: drawing the report.


@dataclass(frozen=True)
class CorticalMap:
    """What `map_recording` found.

    Attributes:
        summary: `results`, with attributes in place of keys.
        averages: For each label, `times_s`, and `mean_v`, `error_v` and `counts` of shape
            (n_times, n_channels).
        ripples: `channel`, `onset_s`, `duration_s`, `frequency_hz` and `peak_v` of every ripple.
        correlations: (n_channels, n_channels), at rest.
    """

    summary: MapResult
    averages: dict[str, Average]
    ripples: Ripples | None
    correlations: Floats | None
    excerpts: dict[str, Excerpt] = field(repr=False)

    @cached_property
    def results(self) -> dict[str, Any]:
        """The content of `results.json`."""
        return to_json(self.summary)


def run_map(
    recording: Recording,
    settings: MapSettings,
    detector: RippleDetector,
    frontend: Replayer | None,
    progress: Callable[[int, int], None],
) -> CorticalMap:
    """Run every analysis. `bci.mapping.map_recording` describes the arguments."""
    if recording.rate_hz < _MIN_RATE_HZ or recording.duration_s < _MIN_DURATION_S:
        raise UserError(
            f"The recording is {recording.duration_s:g} s at {recording.rate_hz:g} Hz. A map needs "
            f"at least {_MIN_DURATION_S:g} s at {_MIN_RATE_HZ:g} Hz: check its rate and length."
        )
    mapper = _Mapper(recording, settings, frontend)
    progress(1, _N_STEPS)
    info = mapper.accumulate()
    progress(2, _N_STEPS)
    evoked, spectra = mapper.analyse_evoked()
    progress(3, _N_STEPS)
    rest = mapper.analyse_rest()
    progress(4, _N_STEPS)
    ripples = mapper.detect_ripples(detector) if rest else None
    truth = mapper.score(evoked, ripples)
    progress(5, _N_STEPS)
    excerpts = {"evoked": mapper.evoked_excerpt(strongest(evoked))} if evoked else {}
    if rest:
        excerpts["spontaneous"], shown_s = mapper.rest_excerpt(ripples)
        rest = replace(rest, shown_s=shown_s)
    summary = MapResult(
        simulated=recording.simulated,
        frontend=getattr(frontend, "name", type(frontend).__name__) if frontend else None,
        notes=recording.notes,
        recording=info,
        settings=mapper.settings,
        left_out=mapper.skipped,
        evoked=evoked,
        spectra=spectra,
        spontaneous=rest,
        ripples=ripples,
        truth=truth,
        windows=mapper.describe_windows(evoked),
    )
    detections = mapper.study.found if mapper.study else None
    return CorticalMap(summary, mapper.averages, detections, mapper.correlations, excerpts)


class _Mapper:
    """The state that the analyses of one recording share."""

    def __init__(self, source: Recording, settings: MapSettings, frontend: Replayer | None) -> None:
        self._source, self._given, self._frontend = source, settings, frontend
        self._names, self._positions_mm = source.channel_names, source.positions_mm
        self._fit_to_trials(source)  # A mistake is refused before the replay.
        self._site = None
        if settings.site is not None:
            self._site = prepare.channel_index(source, settings.site, "map.site")
        self._recording = recording = copy.copy(self._replay(source))
        self._rate_hz = recording.rate_hz
        self._bad, self._mains_hz = prepare.screen(recording, settings)
        recording.mains_hz = self._mains_hz
        if self._site in self._bad:
            raise UserError(
                f"map.site is a bad channel ({self._bad[self._site]}). Choose another, or add it "
                "to map.keep."
            )
        self._good = ~np.isin(np.arange(recording.n_channels), list(self._bad))
        self.skipped: list[Skipped] = []
        self.averages: dict[str, Average] = {}
        self.correlations: Floats | None = None
        self.study: RippleStudy | None = None
        # Resampling moves the edges of epochs, and their events with them.
        self._timed = timed = recording if source.epochs else source
        self.settings, self._search = self._choose_windows()
        self._onsets_s, unused = prepare.conditions(timed, self.settings)
        if self._search:  # A wider window may change which conditions are the commonest.
            for label in set(self._onsets_s) - set(self._search.ends_s):
                del self._onsets_s[label]
                unused[label] = "too many are mapped at once; choose with map.events"
        self._rest_s = prepare.rest_spans(timed, self.settings)
        for reason in dict.fromkeys(unused.values()):
            labels = [f"'{label}'" for label, why in unused.items() if why == reason]
            more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
            self._skip(f"Averages of {', '.join(labels[:5])}{more}", reason)
        self._bands_hz = {
            name: band_hz
            for name, band_hz in settings.bands_hz.items()
            if self._rate_allows(band_hz[1], f"The {name} band")
        }
        self._sums = Sums(self.settings, recording, self._onsets_s, self._rest_s, self._bands_hz)

    def _fit_to_trials(self, recording: Recording) -> MapSettings:
        onsets_s = [event.onset_s for event in prepare.chosen(recording, self._given)]
        extents_s = prepare.extents_s(recording, onsets_s)
        return windows.fit_to_trials(self._given, extents_s, recording.rate_hz)

    def _choose_windows(self) -> tuple[MapSettings, ResponseSearch | None]:
        fitted = self._fit_to_trials(self._timed)
        onsets_s, _ = prepare.conditions(self._timed, fitted)
        if not onsets_s:
            return fitted, None
        search = ResponseSearch(self._recording, self._given, fitted, onsets_s, self._good)
        return search.settings(), search

    def describe_windows(self, evoked: list[Evoked]) -> Windows | None:
        if (search := self._search) is None:
            return None
        events = prepare.chosen(self._timed, self._given)
        n_trials = sum(event.label in self._onsets_s for event in events)
        n_short = n_trials - sum(map(len, self._onsets_s.values())) if self._source.epochs else 0
        return search.describe(evoked, self.averages, self.settings.span_s("peak_s"), n_short)

    def _find_peaks(self, label: str, average: Average) -> tuple[EvokedSites, float | None]:
        peak_s, alpha, search = self.settings.span_s("peak_s"), self.settings.alpha, self._search
        if self._given.peak_s or search is None:
            return find_peaks(average, peak_s, alpha, len(self._onsets_s))
        own_s = search.own_s(label, peak_s)
        return find_peaks(average, own_s, alpha, len(search.ends_s), search.span_s)

    def _replay(self, source: Recording) -> Recording:
        seen = replay(source, self._frontend)
        return load_if_small(prepare.usable(seen))

    def _skip(self, analysis: str, reason: str) -> None:
        self.skipped.append(Skipped(analysis, reason))

    def _rate_allows(self, top_hz: float, analysis: str) -> bool:
        if top_hz > TOP_SHARE * self._rate_hz:
            needed = f"it needs {np.ceil(top_hz / TOP_SHARE):g} samples a second"
            self._skip(analysis, f"{needed}, and the analysis has {self._rate_hz:g}")
        return top_hz <= TOP_SHARE * self._rate_hz

    def _choose_site(self, *measures: NDArray[Any] | None) -> int:
        """Return the user's site, or the top of the first measure that has one."""
        measures = (*measures, self._good.astype(float))
        tops = (summaries.largest(each) for each in measures if each is not None)
        return next(site for site in (self._site, *tops) if site is not None)

    def accumulate(self) -> RecordingInfo:
        for stretch in stretches(self._recording, self._sums.margin_s):
            self._sums.add(stretch)
        if not self._sums.n_valid[self._good].any():
            raise UserError("Every sample is lost or stuck at one value. Check the recording.")
        if self._positions_mm is None or not np.isfinite(self._positions_mm).all():
            self._skip("Overlay and frame sequences", "not every electrode has a position")
        return RecordingInfo(
            duration_s=self._source.duration_s,
            rate_hz=self._source.rate_hz,
            analysis_rate_hz=self._rate_hz,
            mains_hz=self._mains_hz,
            channels=self._names,
            positions_mm=self._positions_mm,
            bad_channels={self._names[channel]: why for channel, why in self._bad.items()},
            lost_share=1 - self._sums.n_valid[self._good].mean() / self._recording.n_samples,
            n_epochs=len(self._source.epochs) or None,
        )

    def analyse_evoked(self) -> tuple[list[Evoked], list[EvokedSpectrum]]:
        if not self._onsets_s:
            self._skip(
                "Averages, peaks, gamma maps and evoked spectra", "there are no events to average"
            )
            return [], []
        settings, sums, good = self.settings, self._sums, self._good
        with_gamma = self._rate_allows(2 * settings.gamma_hz[0], "Gamma maps and their overlay")
        hz, rest = sums.rest_spectrum.frequencies_hz, sums.rest_spectrum.density(good)
        with_rest = bool(np.isfinite(rest).any())
        if not with_rest:
            reason = _NO_REST if self._source.epochs else "no rest is as long as map.spectrum_s"
            self._skip("Evoked against spontaneous spectra", reason)
        with_rise = with_rest and self._rate_allows(HIGH_GAMMA_HZ[1], "The rise in high gamma")
        evoked, spectra = [], []
        for label, trials in sums.trials.items():
            average = trials.average(good)
            if not average.counts.any():
                self._skip(f"Averages of '{label}'", "too many of the trials are lost")
                continue
            self.averages[label] = average
            sites, min_uv = self._find_peaks(label, average)
            gamma_uv = 1e6 * gamma_rms_v(average, settings, self._rate_hz) if with_gamma else None
            power = sums.spectra[label].density(good)
            rise_db = summaries.high_gamma_rise_db(hz, power, rest) if with_rise else None
            sites = replace(sites, gamma_uv=gamma_uv, high_gamma_rise_db=rise_db)
            evoked.append(summaries.evoked_summary(label, sites, min_uv, self._names))
            if with_rest:
                rises_db = None if rise_db is None else rise_db.clip(0)
                site = self._choose_site(sites.amplitude_uv, rises_db)
                densities = (1e9 * np.sqrt(each[1:-1, site]) for each in (power, rest))
                spectra.append(EvokedSpectrum(label, self._names[site], hz[1:-1], *densities))
        return evoked, spectra

    def analyse_rest(self) -> Spontaneous | None:
        sums, good = self._sums, self._good
        if sums.n_rest[good].max() < _MIN_DURATION_S * self._rate_hz:
            reason = (
                "no recorded second is clear of events; name those that are not stimuli in "
                "map.rest_events"
            )
            self._skip(
                "Bands, ripples and correlations", _NO_REST if self._source.epochs else reason
            )
            return None
        self.correlations = sums.correlations(good)
        by_distance = []
        if self._positions_mm is not None:
            by_distance = summaries.correlation_by_distance(self.correlations, self._positions_mm)
        if not by_distance:
            self._skip("Correlation against distance", "no two good electrodes have positions")
        return Spontaneous(
            duration_s=sum(last_s - first_s for first_s, last_s in self._rest_s),
            sites=RestSites(1e6 * sums.rms_v(good)),
            band_envelopes_uv={name: 1e6 * v for name, v in sums.band_envelopes_v(good).items()},
            correlation=by_distance,
            shown_s=np.nan,  # Chosen once the ripples are known.
        )

    def detect_ripples(self, detector: RippleDetector) -> RippleSummary | None:
        if not self._rate_allows(detector.band_hz[1], "Ripple detection"):
            return None
        study = RippleStudy(self._recording, detector, self._rest_s, self._good)
        if not study.found.searched_s.any():
            self._skip("Ripple detection", "no channel has a second of rest")
            return None
        self.study, activity = study, summaries.ripple_activity(study.found)
        return study.summary(self._choose_site(activity, study.found.searched_s))

    def score(self, evoked: list[Evoked], ripples: RippleSummary | None) -> TruthScores | None:
        if not isinstance(self._source, PlantedRecording) or self._positions_mm is None:
            return None
        truth, positions_mm = self._source.truth, self._positions_mm
        responses = scoring.score_responses(truth, evoked, self._names, positions_mm, self._good)
        if not (truth.ripples and ripples and self.study):
            return TruthScores(responses, None)
        # A copy, so that the truth does not come to hold the samples.
        without = self._replay(truth.ripples.without.with_events(self._recording.events))
        site = self._names.index(ripples.site)
        scored = self.study.score(truth.ripples, without, site, positions_mm, truth.pitch_mm)
        return TruthScores(responses, scored)

    def evoked_excerpt(self, evoked: Evoked) -> Excerpt:
        sites, onsets_s = evoked.sites, self._onsets_s[evoked.label]
        site = self._choose_site(sites.amplitude_uv, sites.gamma_uv, sites.n_trials)
        return self._excerpt(site, onsets_s[0] - EXCERPT_S / 3, onsets_s)

    def rest_excerpt(self, ripples: RippleSummary | None) -> tuple[Excerpt, float]:
        first_s, last_s = max(self._rest_s, key=lambda span: span[1] - span[0])
        site, middle_s = self._choose_site(self._sums.n_rest * self._good), (first_s + last_s) / 2
        if ripples and self.study:
            site, found = self._names.index(ripples.site), self.study.found
            own = np.flatnonzero(found.channel == site)
            if len(own) >= summaries.MIN_RIPPLES:
                # The ripple of median size: a fair example, not the best.
                middle_s = found.onset_s[own[np.argsort(found.peak_v[own])[len(own) // 2]]]
        onsets_s = [event.onset_s for event in prepare.stimuli(self._recording, self.settings)]
        return self._excerpt(site, middle_s - EXCERPT_S / 2, onsets_s), middle_s

    def _excerpt(self, site: int, start_s: float, onsets_s: list[float]) -> Excerpt:
        broadband = broadband_sections(self._rate_hz, self._mains_hz)
        excerpt = take_excerpt(self._recording, site, start_s, onsets_s, broadband, self._bands_hz)
        excerpt.volts[:, ~self._good] = np.nan
        return excerpt
