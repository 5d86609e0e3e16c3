"""Runs and their gaps laid end to end, and the trials that survive that."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bci.core.arrays import Floats, Indices, Volts
from bci.core.events import MAX_SPOILT, Event, is_bad, is_boundary, is_label
from bci.core.source import Break, retimed
from bci.core.text import listing
from bci.io.run import Run

# A gap is kept as lost samples up to this length, and shortened to it if longer.
LONGEST_GAP_S = 1.0
# A trial is judged from this long before its onset to its end, or at least this long after.
_BEFORE_S, _AFTER_S = 1.0, 2.0
# Recorders mark the start of a file as a new segment, sometimes twice.
START_S = 0.1


class Timeline:
    """The samples and events of one recording made of these runs.

    Attributes:
        placers: For each continuous run, what turns its stored times into the recording's.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs, self.rate_hz = runs, runs[0].bank.rate_hz
        self.n_samples = 0
        self.events: list[Event] = []
        self.placers: list[Callable[[Floats], Floats]] = []
        self._fillers: list[Indices] = []  # For each run: (stored index, lost samples before it).
        self._blanks: list[tuple[int, int]] = []
        self._spoilt: list[tuple[float, float]] = []
        self._cuts_s: list[float] = []
        for run in runs:
            self._append(run)

    @property
    def has_lost(self) -> bool:
        """Whether any sample is NaN."""
        in_runs = any(run.found.lost_share.any() for run in self._runs)
        return in_runs or bool(self._blanks) or any(len(each) for each in self._fillers)

    def drop_ruined(self, events: Sequence[Event]) -> tuple[list[Event], list[str]]:
        """Return the trials that no loss, bad stretch or break ruins, and a note on the others.

        What is left of a ruined trial is marked lost, or it would pass for rest.
        """
        spoilt, cuts_s = _merged(self._spoilt), np.array(self._cuts_s)

        def share(start_s: float, stop_s: float) -> float:
            inside_s = np.diff(np.clip(spoilt, start_s, stop_s)).sum()
            return float(inside_s / (stop_s - start_s)) if stop_s > start_s else 0.0

        kept, ruined = [], Counter[str]()
        for event in events:
            onset_s, end_s = event.onset_s, event.onset_s + event.duration_s
            first_s, last_s = onset_s - _BEFORE_S, max(end_s, onset_s + _AFTER_S)
            if event.label.lower() != "rest" and (
                max(share(onset_s, end_s), share(first_s, last_s)) > MAX_SPOILT
                or ((cuts_s > first_s) & (cuts_s < last_s)).any()
            ):
                ruined[event.label] += 1
                self._blanks.append((round(onset_s * self.rate_hz), round(end_s * self.rate_hz)))
            else:
                kept.append(event)
        counts = listing(f"{count} of '{label}'" for label, count in sorted(ruined.items()))
        note = (
            "Trials dropped, and their samples marked lost, because NaN, a stretch marked bad or "
            f"a break ruins them: {ruined.total()} ({counts})."
        )
        return kept, [note] if ruined else []

    def blocks(self) -> Iterator[Volts]:
        """Yield the whole recording."""
        blanks, start = np.array(self._blanks, np.intp).reshape(-1, 2), 0
        for run, fillers in zip(self._runs, self._fillers, strict=True):
            for block in _with_fillers(run, fillers):
                near = (blanks[:, 0] < start + len(block)) & (blanks[:, 1] > start)
                for first, last in np.maximum(blanks[near] - start, 0):
                    block[first:last] = np.nan
                start += len(block)
                yield block

    def _append(self, run: Run) -> None:
        if run.source.trials:  # Their edges are known, so a join needs no mark and ruins nothing.
            self._fillers.append(np.empty((0, 2), np.intp))
            self.n_samples += run.bank.n_samples
            return
        rate_hz, start = self.rate_hz, self.n_samples
        end_s = run.bank.n_samples / rate_hz
        marks = {*run.events, *(run.source.marks or ())}
        joins = {m.onset_s for m in marks if is_boundary(m.label) and START_S < m.onset_s < end_s}
        breaks = sorted([*run.source.breaks, *map(Break, joins)], key=lambda each: each.at_s)
        gaps = [(at_s, min(gap_s, LONGEST_GAP_S)) for at_s, gap_s, _ in breaks if gap_s]
        fillers = np.rint(np.reshape(gaps, (-1, 2)) * rate_hz).astype(np.intp)
        shifts = start + np.concatenate([[0], np.cumsum(fillers[:, 1])])

        def placed(stored_s: Floats) -> Floats:
            passed = np.searchsorted(fillers[:, 0], stored_s * rate_hz + 1e-6, "right")
            return stored_s + shifts[passed] / rate_hz

        self.placers.append(placed)
        self.events += retimed([event for event in run.events if is_label(event.label)], placed)
        bad = [(at_s, at_s + length_s) for at_s, length_s, label in marks if is_bad(label)]
        for spans_s in (run.found.dropouts / rate_hz, np.reshape(bad, (-1, 2))):
            self._spoilt += placed(spans_s).tolist()
        for at_s, gap_s, ruins_trials in [Break(0.0)] * bool(start) + breaks:
            resumes_s = float(placed(np.array(round(at_s * rate_hz) / rate_hz)))
            if ruins_trials and (gap_s is None or gap_s > LONGEST_GAP_S):
                self._cuts_s.append(resumes_s)
            if gap_s is None:
                # One lost sample lets the filters bridge the step between the two sides.
                self._blanks.append((round(resumes_s * rate_hz), round(resumes_s * rate_hz) + 1))
            else:
                self._spoilt.append((resumes_s - min(gap_s, LONGEST_GAP_S), resumes_s))
        self._fillers.append(fillers)
        self.n_samples = int(shifts[-1]) + run.bank.n_samples
        run.source.notes += _break_notes(breaks)


def _break_notes(breaks: Sequence[Break]) -> list[str]:
    notes = []
    if gaps_s := [each.gap_s for each in breaks if each.gap_s]:
        notes.append(f"Gaps, filled with lost samples: {len(gaps_s)}, {sum(gaps_s):.3g} s in all.")
    if n_long := sum(gap_s > LONGEST_GAP_S for gap_s in gaps_s):
        notes.append(
            f"Gaps shortened to {LONGEST_GAP_S:g} s, with later events moved to match: {n_long}."
        )
    if joins_s := [f"{each.at_s:g}" for each in breaks if each.gap_s is None and each.ruins_trials]:
        notes.append(f"The recording was paused or joined at {listing(joins_s)} s.")
    return notes


def _with_fillers(run: Run, fillers: Indices) -> Iterator[Volts]:
    start, has_lost = 0, run.found.lost_share.any()
    for values in run.blocks():
        with np.errstate(over="ignore"):  # The recording refuses the infinity, and says where.
            block = np.ascontiguousarray(values, np.float32)
        if has_lost:
            block[np.isinf(block)] = np.nan
        done = 0
        for at, length in fillers[(fillers[:, 0] >= start) & (fillers[:, 0] < start + len(block))]:
            yield block[done : at - start]
            yield np.full((length, block.shape[1]), np.nan, np.float32)
            done = at - start
        yield block[done:]
        start += len(block)


def _merged(spans: Sequence[tuple[float, float]]) -> Floats:
    merged: list[list[float]] = []
    for start, stop in sorted(map(tuple, spans)):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return np.reshape(merged, (-1, 2))
