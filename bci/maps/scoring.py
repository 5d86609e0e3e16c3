"""Score a map against the simulator's ground truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from bci.core.arrays import Floats, Mask
from bci.maps.results import Evoked, Proportion, ResponseScore
from bci.simulation.planted import Truth

_NOTHING_V = 0.1e-6  # A site that was given less than this has no response.


def nearest_good(positions_mm: Floats, centre_mm: Floats, good: Mask) -> int:
    """Return the good channel nearest a point."""
    return int(np.where(good, np.linalg.norm(positions_mm - centre_mm, axis=1), np.inf).argmin())


def score_responses(
    truth: Truth,
    evoked: Sequence[Evoked],
    names: Sequence[str],
    positions_mm: Floats,
    good: Mask,
) -> list[ResponseScore]:
    """Score each planted response by the largest peak among the sites nearest to it.

    For the strongest response of a condition, the search is over the whole array.
    """
    rows = []
    for found in evoked:
        planted = [each for each in truth.responses if each.condition == found.label]
        if not planted:
            continue
        sizes_v = abs(np.array([each.footprint_v for each in planted]))
        away_mm = np.array([np.linalg.norm(positions_mm - p.centre_mm, axis=1) for p in planted])
        peaks_uv = np.nan_to_num(abs(found.sites.amplitude_uv))
        for index, response in enumerate(planted):
            main = index == sizes_v.max(axis=1).argmax()
            candidates = peaks_uv * (main | (sizes_v.argmax(axis=0) == index))
            is_found, site = bool(candidates.any()), int(candidates.argmax())
            if not is_found:
                site = nearest_good(positions_mm, response.centre_mm, good)
            row = ResponseScore(
                condition=response.condition,
                side=response.side,
                main=bool(main),
                planted_mm=response.centre_mm,
                planted_latency_ms=1e3 * response.latency_s,
                found=is_found,
                false_sites=int(np.count_nonzero(peaks_uv[sizes_v.sum(axis=0) < _NOTHING_V])),
                site=names[site],
                planted_uv=1e6 * response.footprint_v[site],
            )
            if is_found:
                row = replace(
                    row,
                    site_error_mm=away_mm[index, site],
                    site_error_electrodes=away_mm[index, site] / truth.pitch_mm,
                    latency_error_ms=found.sites.latency_ms[site] - row.planted_latency_ms,
                    amplitude_uv=found.sites.amplitude_uv[site],
                )
            rows.append(row)
    return rows


def count_matches(found_s: Floats, planted_s: Floats) -> int:
    """Count pairs of overlapping (start, end) rows, using no row twice. Both are in time order."""
    n_matched = next_free = 0
    for start_s, end_s in found_s:
        while next_free < len(planted_s) and planted_s[next_free, 1] <= start_s:
            next_free += 1
        if next_free < len(planted_s) and planted_s[next_free, 0] < end_s:
            n_matched, next_free = n_matched + 1, next_free + 1
    return n_matched


def proportion(count: int, total: int) -> Proportion | None:
    """Return the share with its Clopper-Pearson interval, or None if the total is zero."""
    if not total:
        return None
    return Proportion(count / total, *stats.binomtest(count, total).proportion_ci())
