"""The ripples of every site, and at one site both rules and the truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.recording import Recording, load_if_small
from bci.maps.prepare import pick
from bci.maps.results import (
    FalseDetections,
    RippleScore,
    RippleSites,
    RippleSummary,
    RippleTruth,
)
from bci.maps.ripples import RULES, RippleDetector, Ripples, find_ripples
from bci.maps.scoring import count_matches, nearest_good, proportion
from bci.maps.stretches import Span
from bci.maps.summaries import ripple_statistics
from bci.simulation.planted import PlantedRipples


class RippleStudy:
    """Searches the whole array with the user's detector, and chosen sites with the other rule."""

    def __init__(
        self, recording: Recording, detector: RippleDetector, spans_s: Sequence[Span], good: Mask
    ) -> None:
        self._recording, self._detector, self._spans_s = recording, detector, spans_s
        self._good, self._names = good, recording.channel_names
        (rule,) = set(RULES) - {detector.rule}
        self._other = replace(detector, rule=rule, edge_sd=None, peak_sd=None)
        self.found = find_ripples(recording, detector, spans_s, good)

    def _by_other_rule(self, recording: Recording, site: int) -> Ripples:
        alone = load_if_small(pick(recording, [site]))
        return find_ripples(alone, self._other, self._spans_s, np.ones(1, bool))

    def summary(self, site: int) -> RippleSummary:
        """Return every site's rate, and the statistics of this site by both rules."""
        found, other = self.found, self._by_other_rule(self._recording, site)
        return RippleSummary(
            **vars(ripple_statistics(self._detector, found, site)),
            site=self._names[site],
            other_rule=ripple_statistics(self._other, other, 0),
            sites=RippleSites(found.per_s(), 1e6 * found.background_v),
        )

    def score(
        self,
        planted: PlantedRipples,
        without: Recording,
        site: int,
        positions_mm: Floats,
        pitch_mm: float,
    ) -> RippleTruth:
        """Score the site that the map shows, and the one that only the truth would have picked."""
        control = find_ripples(without, self._detector, self._spans_s, self._good)
        centre = nearest_good(positions_mm, planted.centre_mm, self._good)
        other, other_control = (self._by_other_rule(r, site) for r in (self._recording, without))
        n_planted = len(planted.onsets_s)
        planted_s = np.column_stack([planted.onsets_s, planted.onsets_s + planted.durations_s])
        snr_db = 20 * np.log10(planted.rms_v.clip(1e-30) / control.background_v)
        scores = []
        for rule, place, at, found, false, column in (
            (self._detector.rule, "shown", site, self.found, control, site),
            (self._detector.rule, "centre", centre, self.found, control, centre),
            (self._other.rule, "shown", site, other, other_control, 0),
        ):
            found_s = found.spans_s(column)
            n_matched = count_matches(found_s, planted_s)
            score = RippleScore(
                rule=rule,
                place=place,
                site=self._names[at],
                site_snr_db=snr_db[at] if n_planted and np.isfinite(snr_db[at]) else None,
                n_found=len(found_s),
                n_matched=n_matched,
                precision=proportion(n_matched, len(found_s)),
                recall=proportion(n_matched, n_planted),
                n_false_without=false.counts()[column],
                false_per_s=false.per_s()[column],
            )
            scores.append(score)
        error_mm = float(np.linalg.norm(positions_mm[site] - planted.centre_mm))
        n_false, searched_s = len(control.channel), control.searched_s.sum()
        return RippleTruth(
            snr_db=planted.snr_db,
            n_planted=n_planted,
            median_duration_ms=1e3 * float(np.median(planted.durations_s)) if n_planted else None,
            mean_frequency_hz=float(np.mean(planted.frequencies_hz)) if n_planted else None,
            site_error_mm=error_mm if n_planted else None,
            site_error_electrodes=error_mm / pitch_mm if n_planted else None,
            scores=scores,
            without_ripples=FalseDetections(
                n_false, searched_s, n_false / searched_s, float(np.nanmax(control.per_s()))
            ),
        )
