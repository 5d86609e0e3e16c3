"""Replay cut trials, each through a stage of its own.

Offset loops and coupling capacitors remember for seconds, so no affordable gap between two trials
in one stage would keep them apart.
"""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bci.core.arrays import Volts
from bci.core.recording import Recording
from bci.core.seeding import random_stream
from bci.core.warnings import warning_kind
from frontends.running import Running, Wired, catch_up

_LEAD_S, _MIN_LEAD_SAMPLES = 0.1, 32  # Longer than the reach of the resamplers and low-passes.
PADDING_S = 2.5 * _LEAD_S
"""What a trial's lead-in and lead-out add to it, on average."""

_logged: ContextVar[set[str] | None] = ContextVar("logged", default=None)


def play_epochs(
    switch_on: Callable[[int], Running | Wired], recording: Recording, seed: int, draw: int
) -> Generator[Volts, None, int]:
    """Yield each trial's output, and return how many samples clipped.

    `switch_on` opens the same manufactured copy with the draw of noise that it is given.
    """
    rate_hz = recording.rate_hz
    n_lead = max(round(_LEAD_S * rate_hz), _MIN_LEAD_SAMPLES)
    # Lead-ins of one length would lock a device's tones and clocks to the events.
    n_leads = random_stream(seed, "lead-in", draw).integers(
        n_lead, 2 * n_lead, len(recording.epochs)
    )
    logged: set[str] = set()
    n_clipped = 0
    for number, trial in enumerate(recording.segments()):
        n_before = round(-recording.epochs[number].start_s * rate_hz)
        lead_in = _lead_in(trial.volts, int(n_leads[number]), max(n_before, n_lead))
        lead_out = _mirrored(trial.volts[::-1], n_lead)[::-1]
        with _warn_once(logged):
            stage = switch_on(((int(draw) + 1) << 32) + number)  # No other replay has this draw.
            pieces = [stage.process(lead_in)]
            n_clipped -= stage.counts().get("clipped_samples", 0)
            pieces.append(stage.process(trial.volts))
            n_clipped += stage.counts().get("clipped_samples", 0)
            stop = len(lead_in) + trial.n_samples
            if sum(map(len, pieces)) < stop:
                pieces.append(stage.process(lead_out))
                pieces += catch_up(stage, lead_out, stop - sum(map(len, pieces)), rate_hz)
        yield np.concatenate(pieces)[len(lead_in) : stop]
    return n_clipped


def _mirrored(volts: Volts, n_samples: int) -> Volts:
    """Return the samples that come before the first, in a mirror."""
    return np.pad(volts[: n_samples + 1], ((n_samples, 0), (0, 0)), "reflect")[:n_samples]


def _lead_in(volts: Volts, n_samples: int, n_baseline: int) -> Volts:
    """Fade from the baseline's mean, which a device takes for its offset, to the mirror."""
    known = ~np.isnan(volts[:n_baseline])
    if not known.any(axis=0).all():
        known, n_baseline = ~np.isnan(volts), len(volts)
    level = np.sum(volts[:n_baseline], axis=0, where=known, dtype=float) / known.sum(axis=0).clip(1)
    fade = np.sin(np.pi * np.minimum(np.arange(n_samples) / n_samples, 0.5))[:, None] ** 2
    return (level + fade * np.nan_to_num(_mirrored(volts, n_samples) - level)).astype(np.float32)


def _is_new(record: logging.LogRecord) -> bool:
    if (logged := _logged.get()) is None:
        return True
    kind = warning_kind(record)
    is_new = kind not in logged
    logged.add(kind)
    return is_new


@contextmanager
def _warn_once(logged: set[str]) -> Iterator[None]:
    """Drop what the devices log in this thread if it is in `logged`, and add it if not."""
    if not logged:
        # A logger's filter does not see its children's records, so each needs its own.
        for name in list(logging.root.manager.loggerDict):
            if name.startswith("frontends."):
                logging.getLogger(name).addFilter(_is_new)
    token = _logged.set(logged)
    try:
        yield
    finally:
        _logged.reset(token)
