"""Which of a file's channels and sets of marks could give its trials, by their values and names.

Clocks, counters, heartbeats, flags and constants are everywhere in real files, and each of them
would give events.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import BRAIN_KINDS, kind_of
from bci.core.events import MIN_TRIALS, Event, is_label
from bci.core.source import Bank, Channel, Source
from bci.io.labels import holds_codes, movements
from bci.io.reading import reading
from bci.io.steps import StepFinder, Steps


class Rank(IntEnum):
    """How strongly a name speaks for trials; the lowest is tried first."""

    STIMULUS_CODE = 0
    CUE = 1
    TRIGGER = 2
    ANALOG = 3
    SECONDARY = 4


UNCHANGING = "never changes"
# These match a name's words, in lower case and with a space between them.
_RANKS = {
    Rank.STIMULUS_CODE: r"stim(ulus)? ?code$",
    Rank.CUE: r"(target ?code|cues?|labels?|class|conditions?|gestures?|trial type|stim"
    r"|stimulus|stimuli|stimulation)$",
    Rank.TRIGGER: r"(trig(ger)?s?|mark(er)?s?|events?|status|ttl)$",
}
_SECONDARY = re.compile(
    r"\b(stimulus (type|begin)|result|selected|feedback|keys?|buttons?|sync|emg|audio|mic)\b"
)
_NEVER = re.compile(
    r"(time|times|timestamps?|counter|clock)\b|\b(clk|count|frames?|packets?|samples?|heart ?beat"
    r"|running|recording|paused?|sequence|key up|mouse pos|cursor|eye\w*|gaze|pupil|battery"
    r"|temp(erature)?|sp ?o|sa ?o|o ?sat|pleth|ppg|resp(iration)?|acc(el\w*)?|gyro\w*|impedance"
    r"|hz|square|sine|cal(ibration)?)\b"
)
_LABEL_KINDS = ("stim", "misc", "emg", "other", "adc", "pd", "audio")
# These bound the memory that one channel takes, whatever the file's length.
_MAX_STEPS, _MAX_BINS = 1 << 16, 1 << 16
_BIN_S = 0.01
_MAX_CHANGING_SHARE = 0.1
# An analog channel rests for this share of the time within this share of its range.
_RESTING_SHARE, _RESTING_RANGE = 0.3, 0.05
_MIN_INTERVAL_S, _MIN_CODE_INTERVAL_S, _MIN_CUE_INTERVAL_S = 0.2, 0.1, 0.03
_MAX_TRIAL_S = 120.0
_JITTER = 0.03
_MIN_PERIODS = 5
# Slower pulses, or a slower square wave, may well be trials at a fixed pace.
_MAX_HEARTBEAT_S, _MAX_SQUARE_WAVE_S = 1.1, 2.1


@dataclass(frozen=True)
class Candidate:
    """A channel or set of marks. `fault` says why it cannot be the source of trials.

    An `even` one has equal intervals, and a `periodic` one keeps them up from start to end.
    """

    name: str
    rank: Rank
    fault: str | None = None
    n_events: int = 0
    even: bool = False
    periodic: bool = False
    steps: Steps | None = None


def label_sources(source: Source) -> list[Candidate]:
    """Return the plausible sources of trials, the likeliest first. The file is walked once."""
    if source.trials:
        found = [_judge_trial_labels(*each) for each in source.trial_labels.items()]
    else:
        channels = _label_channels(source)
        end_s = max(c.bank.n_samples / c.bank.rate_hz for c in source.channels)
        found = [_judge_marks(name, marks, end_s) for name, marks in source.mark_sets.items()]
        found += judge_channels(source, [c for c in channels if c.name not in source.mark_sets])
    plausible = [each for each in _without_heartbeats(found) if each.fault is None]
    return sorted(plausible, key=lambda each: (each.n_events < MIN_TRIALS, each.rank, each.even))


def judge_trigger_lines(source: Source) -> list[Candidate]:
    """Judge the digital inputs. Those without a fault give the trials together."""
    found = judge_channels(source, [c for c in source.channels if c.name in source.trigger_lines])
    found = _without_heartbeats(found)
    sound = [each for each in found if each.fault is None]
    if any(each.n_events >= MIN_TRIALS and each.rank < Rank.SECONDARY for each in sound):
        faults = {e.name: "by its name" for e in sound if e.rank == Rank.SECONDARY}
        faults |= {e.name: "too few pulses" for e in sound if e.n_events < MIN_TRIALS}
        found = [replace(each, fault=faults.get(each.name, each.fault)) for each in found]
    return found


def judge_channels(source: Source, channels: Sequence[Channel]) -> list[Candidate]:
    """Judge each channel, from one pass over those of each bank."""
    found, banks = {}, defaultdict(list)
    for channel in channels:
        if _is_ruled_out(channel.name):
            found[channel.name] = Candidate(channel.name, Rank.SECONDARY, "by its name")
        else:
            banks[channel.bank].append(channel)
    with reading(source.path):
        for bank, members in banks.items():
            traces = _traces(bank, [channel.column for channel in members])
            for channel, trace in zip(members, traces, strict=True):
                found[channel.name] = _judge_channel(channel, trace)
    return [found[channel.name] for channel in channels]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()


def _rank(name: str, otherwise: Rank) -> Rank:
    words = _words(name)
    if _SECONDARY.search(words):
        return Rank.SECONDARY
    return next((rank for rank, end in _RANKS.items() if re.search(rf"\b{end}", words)), otherwise)


def _is_ruled_out(name: str) -> bool:
    """The last word counts most: `StimulusTime` is a clock, and `EyeTaskMarkers` are markers."""
    return _rank(name, Rank.ANALOG) >= Rank.ANALOG and bool(_NEVER.search(_words(name)))


def _label_channels(source: Source) -> list[Channel]:
    """Return the channels of a type that may hold labels, and codes among the brain channels."""
    good = [channel for channel in source.channels if not channel.bad and channel.bank.n_samples]
    names = {channel.name for channel in good if kind_of(channel) in _LABEL_KINDS}
    banks = defaultdict(list)
    for channel in good:
        if kind_of(channel) in BRAIN_KINDS:
            banks[channel.bank].append(channel)
    with reading(source.path):
        for bank, members in banks.items():
            _, block = next(bank.walk([channel.column for channel in members]))
            changing = ((block[1:] != block[:-1]) & np.isfinite(block[1:])).sum(axis=0)
            held = changing < _MAX_CHANGING_SHARE * len(block)
            names |= {c.name for c, is_held in zip(members, held, strict=True) if is_held}
    return [channel for channel in good if channel.name in names]


class _Trace:
    """One channel's steps, while they are few, and its mean in each of a fixed number of bins."""

    def __init__(self, bank: Bank) -> None:
        self._width = max(round(_BIN_S * bank.rate_hz), math.ceil(bank.n_samples / _MAX_BINS), 1)
        self.bin_rate_hz = bank.rate_hz / self._width
        self._finder: StepFinder | None = StepFinder()
        self._sums = np.zeros((2, math.ceil(bank.n_samples / self._width)))

    def add(self, start: int, samples: Floats) -> None:
        if self._finder is not None:
            self._finder.add(samples)
            if self._finder.n_steps > _MAX_STEPS:
                self._finder = None
        edges = np.arange(-(start % self._width), len(samples), self._width).clip(0)
        bins = self._sums[:, start // self._width :][:, : len(edges)]
        known = np.isfinite(samples)
        bins[0] += np.add.reduceat(np.where(known, samples, 0), edges, dtype=np.float64)
        bins[1] += np.add.reduceat(known, edges, dtype=np.intp)

    def steps(self) -> Steps | None:
        return None if self._finder is None else self._finder.steps().filled()

    def means(self) -> Floats:
        totals, counts = self._sums
        return Steps.of(totals / np.where(counts, counts, np.nan)).filled().samples()


def _traces(bank: Bank, columns: Sequence[int]) -> list[_Trace]:
    traces = [_Trace(bank) for _ in columns]
    for start, block in bank.walk(columns):
        for trace, samples in zip(traces, np.ascontiguousarray(block.T), strict=True):
            trace.add(start, samples)
    return traces


def _judge_channel(channel: Channel, trace: _Trace) -> Candidate:
    steps, rate_hz, kind = trace.steps(), channel.bank.rate_hz, kind_of(channel)
    if steps is not None and len(steps.values) < 2:
        return Candidate(channel.name, Rank.SECONDARY, UNCHANGING)
    if steps is not None and holds_codes(steps, rate_hz, codes=kind == "stim"):
        rank = _rank(channel.name, Rank.TRIGGER if kind == "stim" else Rank.ANALOG)
        return replace(_judge_codes(Candidate(channel.name, rank), steps, rate_hz), steps=steps)
    found = Candidate(channel.name, max(_rank(channel.name, Rank.ANALOG), Rank.TRIGGER))
    if kind in BRAIN_KINDS or not _rests(means := trace.means()):
        return replace(found, fault="never at rest")
    spans_s = np.reshape(movements(means, trace.bin_rate_hz), (-1, 2)) / trace.bin_rate_hz
    if len(spans_s) < MIN_TRIALS:
        return replace(found, fault="too few movements")
    end_s = len(means) / trace.bin_rate_hz
    return _judge_timing(found, spans_s, 1, end_s, 1 / trace.bin_rate_hz)


def _rests(means: Floats) -> bool:
    """Whether many values lie close together, as they do not in noise, a drift or a ramp."""
    ordered, count = np.sort(means), max(int(_RESTING_SHARE * len(means)), 1)
    closest = (ordered[count:] - ordered[:-count]).min(initial=np.inf)
    return bool(closest < _RESTING_RANGE * np.ptp(ordered))


def _judge_codes(found: Candidate, steps: Steps, rate_hz: float) -> Candidate:
    levels, numbers, visits = np.unique(steps.values, return_inverse=True, return_counts=True)
    held = np.bincount(numbers, steps.lengths)
    if len(levels) == 2:  # A line that starts and ends at one level idles there.
        rest = numbers[0] if numbers[0] == numbers[-1] else int(levels[1] == 0)
    else:
        rest = int(np.argmin(abs(levels)) if 0 in levels else np.lexsort((held, visits))[-1])
    at_rest = numbers == rest
    # Trials return to rest, which a count or a measurement only passes through.
    returns = (levels[rest] == 0 or rest in (0, len(levels) - 1)) and at_rest.mean() > 0.45
    codes = numbers[~at_rest]
    if len(levels) > 2 and found.rank > Rank.CUE:
        moves = np.diff(numbers)
        ways = moves[moves > 0], -moves[moves < 0]
        by_one = any(len(way) > len(moves) / 3 and np.mean(way == 1) > 0.9 for way in ways)
        # Codes that only ever follow in order are a count, unless they are named as a trigger.
        named = _rank(found.name, Rank.ANALOG) == Rank.TRIGGER and len(levels) <= 8
        if by_one and not returns and not named:
            return replace(found, fault="a counter or a measurement")
        if not _repeats(codes.tolist()):
            return replace(found, fault="a counter, or codes that do not repeat")
    spans_s = steps.spans(~at_rest) / rate_hz
    return _judge_timing(found, spans_s, len(set(codes)), steps.n_samples / rate_hz, 1 / rate_hz)


def _judge_marks(name: str, marks: Sequence[Event], end_s: float) -> Candidate:
    found = Candidate(name, _rank(name, Rank.TRIGGER))
    trials = sorted(mark for mark in marks if is_label(mark.label) and mark.label.lower() != "rest")
    labels = [mark.label for mark in trials]
    if _is_ruled_out(name):
        return replace(found, fault="by its name")
    if found.rank > Rank.CUE and not _repeats(labels):
        return replace(found, fault="labels that do not repeat")
    spans_s = np.reshape([(at_s, at_s + length_s) for at_s, length_s, _ in trials], (-1, 2))
    # A heartbeat may send two words by turns, as a line has two levels.
    n_classes = 1 if labels[2:] == labels[:-2] else len(set(labels))
    return _judge_timing(found, spans_s, n_classes, end_s, 0.0)


def _judge_trial_labels(name: str, labels: Sequence[str | None]) -> Candidate:
    given = [label for label in labels if label is not None]
    plausible = len(set(given)) > 1 and _repeats(given) and not _is_ruled_out(name)
    return Candidate(
        name, _rank(name, Rank.TRIGGER), None if plausible else "no classes", len(given)
    )


def _repeats(labels: Collection[object]) -> bool:
    """Whether most events share their label with another, as far as so few can show."""
    n_single = sum(count == 1 for count in Counter(labels).values())
    return len(labels) < MIN_TRIALS or 2 * n_single <= len(labels)


def _judge_timing(
    found: Candidate, spans_s: Floats, n_classes: int, end_s: float, step_s: float
) -> Candidate:
    """Judge events by when they come. Their times are known to within `step_s`."""
    onsets_s, lengths_s = spans_s[:, 0], spans_s[:, 1] - spans_s[:, 0]
    found = replace(found, n_events=len(spans_s))
    if not len(spans_s):
        return replace(found, fault="no events")
    few = len(spans_s) < MIN_TRIALS
    if np.median(lengths_s) > _MAX_TRIAL_S or (few and lengths_s.sum() > end_s / 2):
        return replace(found, fault="a flag that stays on")
    if few or len(intervals_s := np.diff(np.unique(onsets_s))) < 2:
        return replace(found, even=True)
    period_s = float(np.median(intervals_s))
    slack_s = _JITTER * period_s + 2 * step_s
    even = bool(np.mean(abs(intervals_s - period_s) <= slack_s) >= 0.8)
    throughout = max(onsets_s[0], end_s - onsets_s[-1]) <= 1.5 * period_s + slack_s
    one_class = n_classes == 1
    periodic = even and throughout and one_class and len(spans_s) >= _MIN_PERIODS
    found = replace(found, even=even, periodic=periodic)
    return replace(found, fault=next(_timing_faults(found, period_s, lengths_s, one_class), None))


def _timing_faults(
    found: Candidate, period_s: float, lengths_s: Floats, one_class: bool
) -> Iterator[str]:
    is_cue = found.rank <= Rank.CUE
    shortest_s = _MIN_INTERVAL_S if one_class else _MIN_CODE_INTERVAL_S
    if period_s < (_MIN_CUE_INTERVAL_S if is_cue else shortest_s):
        yield "too fast for trials"
    is_square = abs(np.median(lengths_s) / period_s - 0.5) < 0.05
    longest_s = _MAX_SQUARE_WAVE_S if is_square else _MAX_HEARTBEAT_S
    if found.periodic and not is_cue and period_s <= longest_s:
        yield f"a clock of {1 / period_s:.3g} Hz"


def _without_heartbeats(found: list[Candidate]) -> list[Candidate]:
    """Beside a source with uneven intervals, even a slow periodic one is taken for a heartbeat."""
    rivals = [each.rank for each in found if each.fault is None and not each.even]
    return [
        replace(each, fault=each.fault or "a heartbeat")
        if each.periodic and each.rank > Rank.CUE and any(rank <= each.rank for rank in rivals)
        else each
        for each in found
    ]
