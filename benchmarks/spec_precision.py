"""How close the noise spec of one 40-trial session comes to its participant's true spec.

The truth is the counted crossing of the curve pooled over all the participant's sessions. All data
are simulated. The estimator's constants were fitted on participants 0 to 6, so only participant 0
here was seen before. Usage: spec_precision.py [N_SESSIONS]
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import Row, bounded, show

from bci import GestureTask, Recording, simulate_session, sweep_noise
from decoders import AutoDecoder, ShrinkageLda, TemplateMatcher

TOLERANCE = 0.03
SHORT = {"hold_s": 3.0, "rest_s": 3.0}


def with_artefacts(session: Recording, seed: int) -> Recording:
    """Add a 0.5 s burst every 15 s on a third of the channels, with Pareto sizes of no mean."""
    rng, volts, length = (
        np.random.default_rng(seed),
        session.volts.copy(),
        round(session.rate_hz / 2),
    )
    for start in rng.integers(len(volts) - length, size=round(session.duration_s / 15)):
        sizes_v = min(5e-6 * (1 + rng.pareto(1)), 5e-3) * rng.normal(size=session.n_channels)
        burst = np.hanning(length)[:, None] * rng.normal(size=(length, session.n_channels))
        volts[start : start + length] += burst * sizes_v * (rng.random(session.n_channels) < 1 / 3)
    return Recording(volts, session.rate_hz, events=session.events, simulated=True, mains_hz=50)


def heavy_tailed(run: int, **settings: Any) -> Recording:
    return with_artefacts(
        simulate_session(seed=8, run=run, response_scale=1.3, **SHORT, **settings), run
    )


PARTICIPANTS: dict[str, Callable[..., Recording]] = {
    "0, the default": partial(simulate_session, seed=0),
    "7, near the ceiling": partial(simulate_session, seed=7, response_scale=1.8, **SHORT),
    "8, heavy-tailed artefacts": heavy_tailed,
    "9, two gestures on 24 channels": partial(
        simulate_session, ("D", "V"), seed=9, n_rows=4, n_columns=6, density_nv_rthz=300, **SHORT
    ),
}


def crossing(levels: np.ndarray, accuracies: np.ndarray) -> float:
    """Return the last level within the tolerance of `accuracies[0]`, the clean one."""
    losses = accuracies[0] - accuracies[1:]
    last = np.flatnonzero(losses <= TOLERANCE + 1e-12).max(initial=0)
    return float(
        np.exp(np.interp(TOLERANCE, losses[last : last + 2], np.log(levels[last : last + 2])))
    )


def sessions(
    make: Callable[..., Recording], n_sessions: int, decoder: object, **options: Any
) -> list[Any]:
    """Sweep every session at the levels that the first one chooses."""
    first = sweep_noise(make(run=0), decoder, **options)
    levels = [at["level"] for at in first["levels"]]
    return [
        first,
        *(
            sweep_noise(make(run=run), decoder, levels=levels, **options)
            for run in range(1, n_sessions)
        ),
    ]


def precision(case: str, results: list[Any], name: str | None = None) -> Row:
    """Score the headline, or the named member of the panel."""
    levels = np.array([at["level"] for at in results[0]["levels"]])
    entries = [next(x for x in each["decoders"] if name in (None, x["name"])) for each in results]
    curves = np.array([[each["accuracy"], *each["level_accuracies"]] for each in entries])
    truth = crossing(levels, curves.mean(axis=0))
    stated = np.array([each["spec"] is not None for each in entries])
    specs, lows, highs = np.array(
        [
            [x["spec"], x["spec_ci_low"] or 1e-9, x["spec_ci_high"] or np.inf]
            for x in np.compress(stated, entries)
        ]
    ).T
    errors = np.log(specs / truth)
    counted = np.log([crossing(levels, curve) / truth for curve in curves[stated]])
    rms, span = np.sqrt(np.mean(errors**2)), np.median(highs / lows)
    covered = np.mean((lows <= truth) & (truth <= highs))
    met = rms <= 0.3 and covered >= 0.9 and span <= 3
    return Row(
        f"{case}: {100 * curves[:, 0].mean():.0f} %, {truth:.0f} nV/√Hz"
        + f", no spec in {np.sum(~stated)}" * (not stated.all()),
        f"rms {rms:.2f}, bias {errors.mean():+.2f}",
        f"counted: rms {np.sqrt(np.mean(counted**2)):.2f}",
        f"covers {100 * covered:.0f} %, spans {span:.1f}",
        "0.3, 90 %, 3" + ", missed" * (not met),
    )


def measure(n_sessions: int) -> Iterator[Row]:
    for label, make in PARTICIPANTS.items():
        results = sessions(make, n_sessions, AutoDecoder())
        yield precision(f"Participant {label}, `auto`", results)
        for name in AutoDecoder().members():
            yield precision(f"The same, `{name}` alone", results, name)
    branco = sessions(
        PARTICIPANTS["0, the default"],
        n_sessions,
        TemplateMatcher(),
        task=GestureTask(recipe="branco"),
    )
    yield precision("Participant 0, `template` with Branco's windows", branco)
    for label, make in list(PARTICIPANTS.items())[1:]:
        for n_trials in (200, 400):
            found = sweep_noise(
                make(run=0, n_trials=n_trials), ShrinkageLda(n_time_bins=1), repeats=10
            )
            curve = np.array([at["accuracy"] for at in (found["clean"], *found["levels"])])
            counted = crossing(np.array([at["level"] for at in found["levels"]]), curve)
            ratio = max(found["spec"] / counted, counted / found["spec"])
            ours, peer = f"{found['spec']:.0f} nV/√Hz", f"counted: {counted:.0f}"
            yield bounded(
                f"Participant {label}, {n_trials} trials, `lda_means`",
                ours,
                peer,
                ratio,
                "times apart",
                1.5,
            )


if __name__ == "__main__":
    show(measure(int(sys.argv[1]) if sys.argv[1:] else 40))
