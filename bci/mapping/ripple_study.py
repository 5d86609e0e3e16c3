"""The ripples of every site, and at one site both rules and the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.recording import Recording, load_if_small
from bci.mapping.prepare import pick
from bci.mapping.ripples import RULES, RippleDetector, Ripples, find_ripples
from bci.mapping.scoring import nearest_good, score_ripples
from bci.mapping.stretches import Span
from bci.mapping.summaries import detector_summary, ripple_statistics
from bci.simulation.planted import PlantedRipples


class RippleStudy:
    """Searches the whole array with the user's detector, and chosen sites with the other rule."""

    def __init__(
        self, recording: Recording, detector: RippleDetector, spans_s: Sequence[Span], good: Mask
    ) -> None:
        self._recording, self._detector, self._spans_s = recording, detector, spans_s
        self._good, self._names = good, recording.channel_names
        (rule,) = set(RULES) - {detector.rule}
        self._other = RippleDetector(
            rule=rule,
            band_hz=detector.band_hz,
            merge_s=detector.merge_s,
            duration_s=detector.duration_s,
        )
        self.found = find_ripples(recording, detector, spans_s, good)

    def _by_other_rule(self, recording: Recording, site: int) -> Ripples:
        alone = load_if_small(pick(recording, [site]))
        return find_ripples(alone, self._other, self._spans_s, np.ones(1, bool))

    def summary(self, site: int) -> dict[str, Any]:
        """Return every site's rate, and the statistics of this site by both rules."""
        found, other = self.found, self._by_other_rule(self._recording, site)
        return {
            "detector": detector_summary(self._detector),
            "site": self._names[site],
            **ripple_statistics(found, site),
            "other_rule": {
                "detector": detector_summary(self._other),
                **ripple_statistics(other, 0),
            },
            "sites": {
                "ripples_per_s": found.per_s(),
                "ripple_background_uv": 1e6 * found.background_v,
            },
        }

    def score(
        self,
        planted: PlantedRipples,
        without: Recording,
        site: int,
        positions_mm: Floats,
        pitch_mm: float,
    ) -> dict[str, Any]:
        """Score the site that the map shows, and the one that only the truth would have picked."""
        control = find_ripples(without, self._detector, self._spans_s, self._good)
        centre = nearest_good(positions_mm, planted.centre_mm, self._good)
        others = [self._by_other_rule(each, site) for each in (self._recording, without)]
        some = len(planted.onsets_s) > 0
        snr_db = 20 * np.log10(planted.rms_v.clip(1e-30) / control.background_v)
        scores = [
            {
                "rule": detector.rule,
                "place": place,
                "site": self._names[at],
                "site_snr_db": snr_db[at] if some else None,
                **score_ripples(planted, found, quiet, column),
            }
            for detector, place, at, (found, quiet), column in (
                (self._detector, "shown", site, (self.found, control), site),
                (self._detector, "centre", centre, (self.found, control), centre),
                (self._other, "shown", site, others, 0),
            )
        ]
        error_mm = np.linalg.norm(positions_mm[site] - planted.centre_mm) if some else np.nan
        rates = control.per_s()
        return {
            "snr_db": planted.snr_db,
            "n_planted": len(planted.onsets_s),
            "median_duration_ms": 1e3 * np.median(planted.durations_s) if some else None,
            "mean_frequency_hz": np.mean(planted.frequencies_hz) if some else None,
            "site_error_mm": error_mm,
            "site_error_electrodes": error_mm / pitch_mm,
            "scores": scores,
            "without_ripples": {
                "count": len(control.channel),
                "site_seconds": control.searched_s.sum(),
                "per_s": len(control.channel) / control.searched_s.sum(),
                "worst_site_per_s": np.nanmax(rates),
            },
        }
