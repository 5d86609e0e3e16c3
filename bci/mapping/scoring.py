"""Set what a map found beside what the simulator planted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from bci.core.arrays import Floats, Mask
from bci.mapping.ripples import Ripples
from bci.simulation.planted import PlantedRipples, Truth

_NOTHING_V = 0.1e-6  # A site that was given less than this has no response.


def nearest_good(positions_mm: Floats, centre_mm: Floats, good: Mask) -> int:
    """Return the good channel nearest a point."""
    return int(np.where(good, np.linalg.norm(positions_mm - centre_mm, axis=1), np.inf).argmin())


def score_responses(
    truth: Truth,
    evoked: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    positions_mm: Floats,
    good: Mask,
) -> list[dict[str, Any]]:
    """Score each planted response by the largest peak among the sites nearest to it.

    For the strongest response of a condition, the search is over the whole array.
    """
    rows = []
    for found in evoked:
        planted = [each for each in truth.responses if each.condition == found["label"]]
        if not planted:
            continue
        sizes_v = abs(np.array([each.footprint_v for each in planted]))
        away_mm = np.array([np.linalg.norm(positions_mm - p.centre_mm, axis=1) for p in planted])
        peaks_uv = np.nan_to_num(abs(found["sites"]["amplitude_uv"]))
        for index, response in enumerate(planted):
            main = index == sizes_v.max(axis=1).argmax()
            candidates = peaks_uv * (main | (sizes_v.argmax(axis=0) == index))
            site = int(candidates.argmax())
            row: dict[str, Any] = {
                "condition": response.condition,
                "side": response.side,
                "main": bool(main),
                "planted_mm": response.centre_mm,
                "planted_latency_ms": 1e3 * response.latency_s,
                "found": bool(candidates.any()),
                "false_sites": np.count_nonzero(peaks_uv[sizes_v.sum(axis=0) < _NOTHING_V]),
            }
            if row["found"]:
                row |= {
                    "site_error_mm": away_mm[index, site],
                    "site_error_electrodes": away_mm[index, site] / truth.pitch_mm,
                    "latency_error_ms": found["sites"]["latency_ms"][site]
                    - row["planted_latency_ms"],
                    "amplitude_uv": found["sites"]["amplitude_uv"][site],
                }
            else:
                site = nearest_good(positions_mm, response.centre_mm, good)
            row |= {"site": names[site], "planted_uv": 1e6 * response.footprint_v[site]}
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


def _share(count: int, total: int) -> dict[str, float] | None:
    if not total:
        return None
    interval = stats.binomtest(count, total).proportion_ci()
    return {"share": count / total, "ci_low": interval.low, "ci_high": interval.high}


def score_ripples(
    planted: PlantedRipples, found: Ripples, control: Ripples, column: int
) -> dict[str, Any]:
    """Score one channel. `control` is the same search of the recording without ripples."""
    own = found.channel == column
    n_found, n_planted = int(own.sum()), len(planted.onsets_s)
    n_matched = count_matches(
        np.column_stack([found.onset_s, found.onset_s + found.duration_s])[own],
        np.column_stack([planted.onsets_s, planted.onsets_s + planted.durations_s]),
    )
    return {
        "n_found": n_found,
        "n_matched": n_matched,
        "precision": _share(n_matched, n_found),
        "recall": _share(n_matched, n_planted),
        "n_false_without": control.counts()[column],
        "false_per_s": control.per_s()[column],
    }
