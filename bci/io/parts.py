"""One recording that its recorder split over several files, as one source."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import BRAIN_KINDS, kind_of
from bci.core.errors import UserError
from bci.core.events import Event, is_boundary
from bci.core.simulated import any_simulated
from bci.core.source import (
    Bank,
    Break,
    Channel,
    Loss,
    Part,
    Source,
    channel_positions_mm,
    retimed,
    trials_bank,
)
from bci.core.text import listing
from bci.io.formats import open_source
from bci.io.reading import Options, reading
from bci.io.timeline import LONGEST_GAP_S, START_S

SAME_RATE = 1e-4
SAME_PLACE_MM = 1.0
# Opening these reads little of them, so it is cheap to look whether one continues another.
_QUICK_ENDINGS = re.compile(r"\.(rh[ds]|ns\d|[eb]df|vhdr|trc)", re.IGNORECASE)


def join_parts(sources: Sequence[Source]) -> list[Source]:
    """Return the runs. Files whose clocks run on become one, in the clock's order."""
    # A recorder that is stopped just as it starts a new file leaves only a header.
    empty = [each for each in sources if not any(c.bank.n_samples for c in each.channels)]
    if len(empty) == len(sources):
        return list(sources)
    chains = _chains([each for each in sources if not any(each is other for other in empty)])
    runs = [chain[0] if len(chain) == 1 else _joined(chain) for chain in chains]
    if empty:
        runs[0].notes.append(f"Files without samples: {listing(s.path.name for s in empty)}.")
    return runs


def continuation_note(source: Source, options: Options) -> list[str]:
    """Say so if a file with the same name but for its numbers continues this one."""
    path = source.path
    if source.span is None or not _QUICK_ENDINGS.fullmatch(path.suffix):
        return []

    def pattern(file: Path) -> str:
        return re.sub(r"\d+", "0", file.stem) + file.suffix

    def order(name: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", name)]

    with contextlib.suppress(UserError, OSError):
        alike = [file for file in path.parent.iterdir() if pattern(file) == pattern(path)]
        if later := [file for file in alike if order(file.stem) > order(path.stem)]:
            following = min(later, key=lambda file: order(file.stem))
            if _continues(source, open_source(following, options)):
                return [
                    f"The recording continues in {following.name}. To read it whole, give "
                    "data.path as a glob of its files."
                ]
    return []


def shared_notes(sources: Sequence[Source]) -> list[str]:
    """Return the notes that all the files share, and then the others under their file's name."""
    shared = [note for note in sources[0].notes if all(note in each.notes for each in sources)]
    own = [f"{s.path.name}: {note}" for s in sources for note in s.notes if note not in shared]
    return list(dict.fromkeys([*shared, *own]))


def _signal_bank(source: Source) -> Bank:
    """Return the bank whose samples the stored times count."""

    def claim(channel: Channel) -> tuple[bool, bool, float]:
        return channel.bank.to_stored is None, kind_of(channel) in BRAIN_KINDS, channel.bank.rate_hz

    return max(source.channels, key=claim).bank


def _chains(sources: list[Source]) -> list[list[Source]]:
    """Link neighbours first: recordings whose clocks each start at 0 may have equal parts."""
    chains = [[sources[0]]]
    for earlier, later in pairwise(sources):
        if _continues(earlier, later):
            chains[-1].append(later)
        else:
            chains.append([later])
    while True:
        pairs = [(i, j) for i in range(len(chains)) for j in range(len(chains)) if i != j]
        links = [(i, j) for i, j in pairs if _continues(chains[i][-1], chains[j][0])]
        sole = [(i, j) for i, j in links if sum(a == i or b == j for a, b in links) == 1]
        if not sole:
            return chains
        i, j = sole[0]
        chains[min(i, j)] = chains[i] + chains[j]
        del chains[max(i, j)]


def _gap_s(earlier: Source, later: Source) -> float | None:
    """Return the time between two files by their clock, if it is that of two parts."""
    if (first := earlier.span) is None or (second := later.span) is None:
        return None
    gap_s = second.start_s - first.stop_s
    if period_s := first.period_s:
        gap_s = (gap_s + period_s / 2) % period_s - period_s / 2
    resolution_s = max(first.resolution_s, second.resolution_s)
    if not -resolution_s - LONGEST_GAP_S < gap_s < resolution_s + 2 * LONGEST_GAP_S:
        return None
    step_s = 1 / _signal_bank(earlier).rate_hz
    # Two times that are each cut to the resolution differ from the truth by less than it.
    if abs(gap_s) < max(resolution_s - 1e-6, step_s / 2):
        return 0.0 if gap_s > (first.start_s - first.stop_s) / 2 else None
    is_short = 0 < gap_s < LONGEST_GAP_S + step_s / 2
    return min(round(gap_s / step_s) * step_s, LONGEST_GAP_S) if is_short else None


def _continues(earlier: Source, later: Source) -> bool:
    if _gap_s(earlier, later) is None or earlier.trials or later.trials:
        return False
    ours, theirs = ({c.name: c for c in each.channels} for each in (earlier, later))
    # A text table's column of labels is a channel only where it holds numbers or nothing.
    odd = (set(ours) ^ set(theirs)) - {*earlier.mark_sets, *later.mark_sets}
    odd_kinds = {kind_of(ours.get(name) or theirs[name]) for name in odd}
    if earlier.format != later.format or odd_kinds & set(BRAIN_KINDS):
        return False
    pairs = [(ours[name], theirs[name]) for name in ours if name in theirs]
    for a, b in pairs:
        same_rate = a.bank.to_stored or abs(a.bank.rate_hz / b.bank.rate_hz - 1) <= SAME_RATE
        if not same_rate or bool(a.volts) != bool(b.volts):
            return False
    a_mm, b_mm = (channel_positions_mm([pair[side] for pair in pairs]) for side in (0, 1))
    return a_mm is None or b_mm is None or not (abs(a_mm - b_mm) > SAME_PLACE_MM).any()


def _joined(sources: list[Source]) -> Source:
    first, banks = sources[0], [_signal_bank(each) for each in sources]
    rate_hz = banks[0].rate_hz
    edges_s = (np.cumsum([0, *(bank.n_samples for bank in banks)]) / rate_hz).tolist()
    parts = [
        Part(each, _placer(start_s, bank.rate_hz / rate_hz))
        for each, bank, start_s in zip(sources, banks, edges_s, strict=False)
    ]
    gaps_s = [_gap_s(earlier, later) for earlier, later in pairwise(sources)]
    breaks = [Break(at_s, gap_s) for at_s, gap_s in zip(edges_s[1:], gaps_s, strict=False) if gap_s]
    losses = []
    for (source, placed), end_s in zip(parts, edges_s[1:], strict=True):
        breaks += [each._replace(at_s=float(placed(np.array(each.at_s)))) for each in source.breaks]
        for loss in source.losses:
            start_s, stop_s = placed(np.array(loss[:2])).tolist()
            losses.append(Loss(start_s, min(stop_s, end_s), loss.channel))

    def marks(held: list[list[Event]]) -> list[Event]:
        placed = [retimed(own, part.placed) for own, part in zip(held, parts, strict=True)]
        return _joined_marks(placed, edges_s, rate_hz)

    names = dict.fromkeys(name for each in sources for name in each.mark_sets)
    mark_sets = {name: marks([each.mark_sets.get(name, []) for each in sources]) for name in names}
    usual = _usual_marks(sources)
    return replace(
        first,
        channels=_joined_channels(parts, edges_s),
        marks=None if usual is None else marks(usual),
        mark_sets=mark_sets,
        breaks=sorted(breaks, key=lambda each: each.at_s),
        losses=losses,
        notes=[*_join_notes(sources, rate_hz), *shared_notes(sources)],
        simulated=any_simulated(each.simulated for each in sources),
        events_file=next((each.events_file for each in sources if each.events_file), None),
        span=None,
        parts=parts,
    )


def _placer(start_s: float, scale: float) -> Callable[[Floats], Floats]:
    return lambda stored_s: start_s + scale * stored_s


def _join_notes(sources: Sequence[Source], rate_hz: float) -> list[str]:
    names = listing(each.path.name for each in sources)
    notes = [f"{len(sources)} files were read as one recording, as their clock runs on: {names}."]
    resolution_s = max(each.span.resolution_s for each in sources if each.span)
    if resolution_s * rate_hz > 1.5:
        notes.append(
            f"The files state their start only to {resolution_s:g} s. Where one starts within that "
            "of the end of the last, it is assumed that no sample is missing between them. "
            "data.join_parts=false keeps them as separate runs."
        )
    return notes


def _usual_marks(sources: Sequence[Source]) -> list[list[Event]] | None:
    """Return each part's obvious marks. One without triggers may have fallen back on comments."""
    if any(each.marks is None for each in sources):
        return None
    usual = [each.marks or [] for each in sources]
    coded = [
        each
        for each, marks in zip(sources, usual, strict=True)
        if marks and all(mark.label.rpartition("/")[2].isdigit() for mark in marks)
    ]
    triggers = {n for each in coded for n, held in each.mark_sets.items() if held == each.marks}
    comments = [
        {
            mark
            for name, held in each.mark_sets.items()
            for mark in held
            if triggers and name not in triggers and not mark.label.isdigit()
        }
        for each in sources
    ]
    return [[m for m in marks if m not in own] for marks, own in zip(usual, comments, strict=True)]


def _joined_marks(
    parts: Sequence[list[Event]], edges_s: Sequence[float], rate_hz: float
) -> list[Event]:
    """Return the parts' marks. One that is cut by a seam becomes one again."""
    joined: list[Event] = []
    slack_s, last = 0.5 / rate_hz, len(parts) - 1
    for number, marks in enumerate(parts):
        seam_s, stop_s = edges_s[number : number + 2]
        reaching = {
            mark.label: i
            for i, mark in enumerate(joined)
            if mark.onset_s < seam_s - slack_s <= mark.onset_s + mark.duration_s
        }
        for mark in marks:
            at_start = number > 0 and mark.onset_s <= seam_s + START_S
            at_end = number < last and mark.onset_s >= stop_s - 3 * slack_s
            if is_boundary(mark.label) and (at_start or at_end):
                continue
            if mark.onset_s <= seam_s + slack_s and mark.label in reaching:
                cut = joined[index := reaching.pop(mark.label)]
                length_s = max(cut.duration_s, mark.onset_s + mark.duration_s - cut.onset_s)
                joined[index] = cut._replace(duration_s=round(length_s, 9))
            else:
                joined.append(mark)
    return joined


def _joined_channels(parts: Sequence[Part], edges_s: Sequence[float]) -> list[Channel]:
    """Return every channel of any part. Those that each part samples together share a bank."""
    by_name = [{channel.name: channel for channel in part.source.channels} for part in parts]
    mark_sets = {name for part in parts for name in part.source.mark_sets}
    names = [
        name
        for name in dict.fromkeys(name for channels in by_name for name in channels)
        if name not in mark_sets or all(name in channels for channels in by_name)
    ]
    groups = defaultdict(list)
    for name in names:
        pieces = [channels.get(name) for channels in by_name]
        groups[tuple(piece and piece.bank for piece in pieces)].append(pieces)
    joined = {}
    for members in groups.values():
        bank = _joined_bank(parts, members, edges_s)
        for column, pieces in enumerate(members):
            present = [piece for piece in pieces if piece]
            bad = any(piece.bad for piece in present)
            joined[present[0].name] = replace(present[0], bank=bank, column=column, bad=bad)
    return [joined[name] for name in names]


def _joined_bank(
    parts: Sequence[Part], members: Sequence[Sequence[Channel | None]], edges_s: Sequence[float]
) -> Bank:
    """`members` holds, for each column, its channel in each part, or None where that lacks it."""
    banks = [piece.bank if piece else None for piece in members[0]]
    rate_hz = next(bank.rate_hz for bank in banks if bank)
    due = np.diff(np.rint(np.multiply(edges_s, rate_hz))).astype(int).tolist()
    lengths = [bank.n_samples if bank else n for bank, n in zip(banks, due, strict=True)]
    # A gain may differ from part to part, and the first one stands for all.
    volts = np.array([[(p and p.volts) or np.nan for p in pieces] for pieces in members], float)
    firsts = [next(piece for piece in pieces if piece).volts or np.nan for pieces in members]
    factors = np.nan_to_num(volts / np.array(firsts)[:, None], nan=1.0)

    def read_part(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        pieces = [piece for column in columns if (piece := members[column][number])]
        if not pieces:
            return np.full((last - first, len(columns)), np.nan)
        with reading(parts[number].source.path):
            values = pieces[0].bank.read(first, last, [piece.column for piece in pieces])
        scales = factors[list(columns), number]
        return values if (scales == 1).all() else values * scales

    width = max(len(members), *(bank.n_columns for bank in banks if bank))
    joined = trials_bank(rate_hz, lengths, width, read_part)
    if lengths[:-1] == due[:-1] and not any(bank and bank.to_stored for bank in banks):
        return joined
    starts = np.cumsum([0, *lengths[:-1]])

    def to_stored(own_s: Floats) -> Floats:
        numbers = (np.searchsorted(starts, own_s * rate_hz + 1e-6, "right") - 1).clip(0)
        stored_s = np.empty(np.shape(own_s))
        for number in np.unique(numbers):
            bank, inside = banks[number], numbers == number
            local_s = (own_s[inside] * rate_hz - starts[number]) / (bank or joined).rate_hz
            local_s = bank.to_stored(local_s) if bank and bank.to_stored else local_s
            stored_s[inside] = parts[number].placed(local_s)
        return stored_s

    return replace(joined, to_stored=to_stored)
