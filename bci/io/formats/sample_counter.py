"""Lost samples, from a counter that wraps round and the times at which samples reached the host.

The counter is exact, but blind to whole turns. The times see those, but come late and in bursts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats
from bci.core.source import Break, Source, Span

DAY_S = 86_400.0

# A serial port's buffer holds samples back for up to half a second.
_MAX_DELAY_S = 0.6
_WINDOW_S = 2.0
# The times can confirm a gap of this length, or that it is a number of whole turns.
_TOLERANCE_S = 0.1
_DRIFT_BIN_S, _MIN_DRIFT_S = 10.0, 0.02
_MIN_MEASURED_S = 4.0


@dataclass
class StampedSource(Source):
    """A source whose rows carry times. `by_stamps` does `stored_s` on their clock."""

    by_stamps: Callable[[Floats], Floats] | None = None

    def stored_s(self, elapsed_s: Floats) -> Floats:
        """Go to the sample taken at each time, where that is not the one that the rate implies."""
        by_rate_s = super().stored_s(elapsed_s)
        stamped_s = by_rate_s if self.by_stamps is None else self.by_stamps(elapsed_s)
        for source, placed in self.parts[1:]:  # Each file of a split recording has its own stamps.
            start_s = source.origin_s - self.origin_s
            if source.span and source.span.period_s:
                start_s %= source.span.period_s
            own_s = placed(source.stored_s(elapsed_s - start_s))
            stamped_s = np.where(elapsed_s >= start_s, own_s, stamped_s)
        half_period_s = 0.5 / max(channel.bank.rate_hz for channel in self.channels)
        return np.where(abs(stamped_s - by_rate_s) > half_period_s, stamped_s, by_rate_s)


def stamped_span(start_s: float, stop_s: float, resolution_s: float) -> Span:
    """Return the span of a file whose times, if they are small enough, may be times of day."""
    return Span(start_s, stop_s, resolution_s, DAY_S if 0 <= start_s < DAY_S else None)


def counts_on(counts: Floats) -> bool:
    """Whether these are whole numbers that mostly rise by one."""
    whole = np.isfinite(counts).all() and not (counts % 1).any()
    return bool(whole and 2 * np.sum(np.diff(counts) == 1) > len(counts) - 1)


def lost_samples(counts: Floats, cycle: int | None) -> Floats:
    """Return how many samples are missing after each but the last. `cycle` is the count's turn."""
    steps = np.diff(counts)
    across = steps[:-1] + steps[1:]
    if cycle is not None:
        steps, across = steps % cycle, across % cycle
    # One wrong count between two right ones is a corrupt packet, and no loss.
    corrupt = np.flatnonzero(across == 2)
    steps[corrupt] = steps[corrupt + 1] = 1
    return np.maximum(steps - 1, 0)


def arrival_rate_hz(lost: Floats, times_s: Floats) -> float | None:
    """Return about how many samples a second the times show, or None if they are too few."""
    steps_s = np.diff(times_s)
    if not np.isfinite(steps_s).all() or not (steps_s > 0).any():
        return None
    # Pauses count for no more than a burst does.
    longest_s = max(_MAX_DELAY_S, _burst_s(steps_s))
    running = (abs(steps_s) <= longest_s) & (lost < 16)
    total_s = steps_s[running].sum()
    if longest_s > _WINDOW_S or total_s < max(10 * _burst_s(steps_s), _MIN_MEASURED_S):
        return None
    rough_hz = float((lost[running] + 1).sum() / total_s)
    # The backlog after a stall makes that too high, but few of the windows that hold no wait.
    length = max(round(rough_hz * max(_WINDOW_S, 5 * _burst_s(steps_s))), 1)
    counts, waits = (np.concatenate([[0], np.cumsum(each)]) for each in (lost + 1, ~running))
    spans_s = times_s[length:] - times_s[:-length]
    even = (waits[length:] == waits[:-length]) & (spans_s > 0)
    if not even.any():
        return rough_hz
    return float(np.median((counts[length:] - counts[:-length])[even] / spans_s[even]))


def keep_losses(source: Source, lost: Floats, rate_hz: float) -> None:
    """Give the source these gaps."""
    source.breaks = [
        Break((at + 1) / rate_hz, float(lost[at]) / rate_hz) for at in np.flatnonzero(lost).tolist()
    ]


def keep_arrivals(
    source: StampedSource, lost: Floats, cycle: int | None, times_s: Floats, rate_hz: float
) -> None:
    """Give the source its gaps, its span and its clock, from the counter and the times together."""
    elapsed_s = times_s - times_s[0]
    lost = _checked(lost, cycle, elapsed_s, rate_hz)
    keep_losses(source, lost, rate_hz)
    due_s = np.concatenate([[0], np.cumsum(lost + 1)]) / rate_hz
    # No sample arrives early, so the least delayed ones show the clock.
    delays_s = elapsed_s - due_s
    window, length = (max(round(each_s * rate_hz), 1) for each_s in (_WINDOW_S, _DRIFT_BIN_S))
    edges = sorted({0, *range(window, len(due_s) - window, length), max(len(due_s) - window, 0)})
    parts = zip(edges, np.split(delays_s, edges[1:]), strict=True)
    knots = np.unique([start + part.argmin() for start, part in parts])
    first_s, last_s = delays_s[knots[[0, -1]]]
    source.origin_s = float(times_s[0] + first_s)
    stop_s = float(times_s[0] + last_s + due_s[-1] + 1 / rate_hz)
    source.span = stamped_span(source.origin_s, stop_s, _MIN_DRIFT_S)
    if np.ptp(drift_s := delays_s[knots] - first_s) > _MIN_DRIFT_S:
        at_s = np.maximum.accumulate(due_s[knots] + drift_s)
        source.by_stamps = lambda t_s: Source.stored_s(source, t_s - np.interp(t_s, at_s, drift_s))
        source.notes.append(
            f"The time stamps drift from the sample count by up to {abs(drift_s).max():.2g} s. "
            "Onsets in seconds are taken to be on the clock of the stamps."
        )


def _burst_s(steps_s: Floats) -> float:
    """Return a little more than the usual wait between bursts."""
    waits_s = steps_s[steps_s > 0]
    return 1.5 * float(np.median(waits_s)) if len(waits_s) else 0.0


def _checked(lost: Floats, cycle: int | None, times_s: Floats, rate_hz: float) -> Floats:
    """Add the gaps that the counter cannot see, and correct those that the times contradict."""
    lost, steps_s = lost.copy(), np.diff(times_s)
    longest_s = max(_MAX_DELAY_S, _burst_s(steps_s))
    delays_s = times_s - np.concatenate([[0], np.cumsum(lost + 1)]) / rate_hz
    jumps = np.flatnonzero(lost > _TOLERANCE_S * rate_hz)
    ends, first = np.append(jumps + 1, len(times_s)), 0
    for at in np.union1d(jumps, np.flatnonzero(steps_s > longest_s)).tolist():
        # A host that stalled catches up, so the delay is judged well after the wait.
        before = delays_s[max(first, at - round(_WINDOW_S * rate_hz)) : at + 1]
        reach = at + 2 + (_WINDOW_S + 2 * max(steps_s[at], 0)) * rate_hz
        after = delays_s[at + 1 : int(min(reach, ends[np.searchsorted(ends, at + 1, "right")]))]
        extra = (after.min() - before.min()) * rate_hz
        is_sure = min(len(before), len(after)) > longest_s * rate_hz  # Each holds a whole burst.
        turns = cycle * round(extra / cycle) if cycle else 0
        if abs(extra - turns) < _TOLERANCE_S * rate_hz and lost[at] + turns >= 0:
            lost[at] += turns
        elif extra > longest_s * rate_hz or (lost[at] and (is_sure or extra < -lost[at] / 2)):
            lost[at] = max(round(lost[at] + extra), 0)
        if lost[at] or at in jumps:
            first = at + 1
    return lost
