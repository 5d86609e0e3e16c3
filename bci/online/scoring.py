"""The figures of a closed-loop run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bci.online.task import Trial

_TAIL = 0.025


def bits_per_selection(accuracy: float, n_classes: int) -> float:
    """Return Wolpaw's bits, which take errors as evenly spread; 0 by chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = 1 - accuracy
    nats = special.xlogy(accuracy, accuracy) + special.xlogy(wrong, wrong / (n_classes - 1))
    return math.log2(n_classes) + float(nats) / math.log(2)


def score_run(
    trials: Sequence[Trial], gestures: Sequence[str], n_false: int, rest_s: float
) -> dict[str, Any]:
    """Return hit rate, time to select, false commands and information transfer rate.

    A trial without a selection is a miss that takes time and carries no information.
    """
    n_trials, n_classes = len(trials), len(gestures)
    times_s = [a.select_s for a in trials if a.selected == a.cue and a.select_s is not None]
    n_hits, n_selected = len(times_s), sum(trial.selected is not None for trial in trials)
    n_misses = n_trials - n_hits
    bits = n_selected * bits_per_selection(n_hits / max(n_selected, 1), n_classes)
    quartiles_s = np.quantile(times_s, [0.25, 0.5, 0.75]).tolist() if times_s else [None] * 3
    return {
        "classes": list(gestures),
        "chance": 1 / n_classes,
        "hit_rate": {
            "accuracy": n_hits / n_trials,
            # Clopper and Pearson's exact interval.
            "ci_low": special.betaincinv(n_hits, n_misses + 1, _TAIL) if n_hits else 0.0,
            "ci_high": special.betaincinv(n_hits + 1, n_misses, 1 - _TAIL) if n_misses else 1.0,
        },
        "n_trials": n_trials,
        "n_hits": n_hits,
        "n_wrong": n_selected - n_hits,
        "n_timeouts": n_trials - n_selected,
        "time_to_select": dict(zip(("q25_s", "median_s", "q75_s"), quartiles_s, strict=True)),
        "false_commands": _rate(n_false, rest_s),
        "itr_bits_per_min": 60 * bits / sum(trial.length_s for trial in trials),
        "trials": [trial._asdict() for trial in trials],
    }


def _rate(count: int, time_s: float) -> dict[str, float | None]:
    """Return a count a minute, with Garwood's exact Poisson interval."""
    counts = {
        "per_min": count,
        "ci_low": special.gammaincinv(count, _TAIL) if count else 0.0,
        "ci_high": special.gammaincinv(count + 1, 1 - _TAIL),
    }
    rates = {key: 60 * float(each) / time_s if time_s else None for key, each in counts.items()}
    return {"count": count, "rest_s": time_s, **rates}
