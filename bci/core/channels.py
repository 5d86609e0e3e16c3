"""Which channels of a file are the signal."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from bci.core.channel_kinds import kind_by_name as kind_by_name
from bci.core.channel_kinds import kinds_by_name
from bci.core.errors import UserError, suggest
from bci.core.source import Channel, Source
from bci.core.text import listing

BRAIN_KINDS = ("ecog", "seeg", "dbs", "eeg")
Names = str | Sequence[str]


def kind_of(channel: Channel) -> str:
    """Return the stated type, or else the one that the name implies. `eeg` stands for unknown."""
    return _stated_kind(channel) or kind_by_name(channel.name)


def as_list(names: object) -> list[str]:
    """Return one name, or several, as a list of text."""
    if isinstance(names, Sequence) and not isinstance(names, str):
        return [str(name) for name in names]
    return [str(names)]


def match_names(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Pair each name with the known one that it stands for, one to one.

    An exact match wins. Among the rest, letter case and spaces at the ends do not count, and names
    that could then be paired in two ways are refused.
    """
    given, offered = dict.fromkeys(names), dict.fromkeys(known)
    pairs = {name: name for name in given if name in offered}
    if len(pairs) == len(given):
        return pairs
    groups: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, spellings in enumerate((given, offered)):
        for name in spellings:
            if name not in pairs:
                groups[_name_key(name)][side].append(name)
    for ours, theirs in groups.values():
        if ours and theirs:
            if len(ours) + len(theirs) > 2:
                one, several = sorted((ours, theirs), key=len)
                raise UserError(
                    f"{one[0]!r} could be any of {listing(map(repr, several))}, which differ only "
                    "in letter case or spaces. Spell it exactly as the one that is meant."
                )
            pairs[ours[0]] = theirs[0]
    return pairs


def spelt_as(name: str, known: Iterable[str]) -> str:
    """Return the known name that this one stands for, or else the name itself."""
    return match_names([name], known).get(name, name)


def matching(names: Sequence[str], pattern: str) -> list[str]:
    """Return the names that a name, a pattern such as `G*` or a run such as `G1..G8` stands for.

    Letter case counts, unless nothing matches then.
    """
    if (name := spelt_as(pattern, names)) in names:
        return [name]
    first, dots, last = pattern.partition("..")
    if dots and {first := spelt_as(first, names), last := spelt_as(last, names)} <= set(names):
        return list(names[names.index(first) : names.index(last) + 1])
    return [name for name in names if fnmatchcase(name, pattern)] or [
        name for name in names if fnmatchcase(_name_key(name), _name_key(pattern))
    ]


def spelt_labels(labels: Names | None, source: Source) -> Names | None:
    """Return `data.labels`, in the file's own spelling if it names one of its sets of marks."""
    if not isinstance(labels, str) or labels == "annotations":
        return labels
    name = spelt_as(labels, [*source.mark_sets, *(channel.name for channel in source.channels)])
    return name if name in source.mark_sets else labels


def rename_like(source: Source, first: Source, left_out: Mapping[str, str]) -> dict[str, str]:
    """Spell a run's channels as the first run does. Return `left_out` under those names."""
    new = match_names((c.name for c in source.channels), (c.name for c in first.channels))
    for channel in source.channels:
        channel.name = new.get(channel.name, channel.name)
    source.losses = [
        loss._replace(channel=new[loss.channel]) if loss.channel in new else loss
        for loss in source.losses
    ]
    return {new.get(name, name): reason for name, reason in left_out.items()}


def choose_channels(
    source: Source, wanted: Names | None, exclude: Names | None, reserved: Mapping[str, str]
) -> tuple[list[Channel], dict[str, str]]:
    """Return the signal's channels, and why each other one is left out.

    A channel that is named in full is taken whatever its type, unless it is `reserved`, which
    gives the reason by name.
    """
    by_name = {channel.name: channel for channel in source.channels}
    implied = zip(by_name.values(), kinds_by_name(list(by_name)), strict=True)
    kinds = {channel.name: _stated_kind(channel) or kind for channel, kind in implied}
    left_out = dict(reserved)
    for pattern in [] if exclude is None else as_list(exclude):
        left_out = dict.fromkeys(_found(by_name, pattern, "exclude"), "excluded") | left_out
    if wanted is None:
        chosen = _default([c for c in source.channels if c.name not in left_out], kinds, left_out)
    else:
        taken: dict[str, Channel] = {}
        passed_over: dict[str, str] = {}
        for pattern in as_list(wanted):
            found = [by_name[n] for n in _found(by_name, pattern, "channels") if n not in left_out]
            if spelt_as(pattern, by_name) not in by_name:
                # A pattern that finds no brain channel at all means just what it finds.
                met = {kinds[channel.name] for channel in found}
                found = _usable(found, kinds, met & set(BRAIN_KINDS) or met, passed_over)
            taken.update({channel.name: channel for channel in found})
        chosen, left_out = list(taken.values()), passed_over | left_out
    if not chosen:
        held = listing(f"{name} ({left_out.get(name, kind)})" for name, kind in kinds.items())
        raise UserError(
            f"{source.path.name} has no good brain channel to use; it holds {held}. Name the "
            "signal's channels with data.channels."
        )
    if other := next((c for c in chosen if c.bank is not chosen[0].bank), None):
        raise UserError(
            f"{chosen[0].name} ({chosen[0].bank.rate_hz:g} Hz) and {other.name} "
            f"({other.bank.rate_hz:g} Hz) were not sampled together. Choose channels of one rate "
            "and one array with data.channels."
        )
    names = {channel.name for channel in chosen}
    return chosen, {n: left_out.get(n, "not chosen") for n in by_name if n not in names}


def left_out_note(left_out: dict[str, str]) -> list[str]:
    """Return a note on the channels that the user did not leave out by choice."""
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        if reason not in ("not chosen", "excluded"):
            by_reason[reason].append(name)
    parts = [f"{listing(names)} ({reason})" for reason, names in by_reason.items()]
    return [f"Left out of the signal: {'; '.join(parts)}."] if parts else []


def _stated_kind(channel: Channel) -> str | None:
    return None if channel.kind == "eeg" else channel.kind


def _name_key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _found(by_name: dict[str, Channel], pattern: str, key: str) -> list[str]:
    if found := matching(list(by_name), pattern):
        return found
    raise UserError(f"data.{key}: nothing matches '{pattern}'. {suggest(pattern, by_name)}")


def _usable(
    channels: list[Channel],
    kinds: dict[str, str],
    wanted: Collection[str],
    left_out: dict[str, str],
) -> list[Channel]:
    usable = []
    for channel in channels:
        kind = kinds[channel.name]
        if kind not in wanted:
            stated = kind == channel.kind
            left_out[channel.name] = (
                f"type {kind}"
                if stated
                else "not named ECoG"
                if kind == "eeg"
                else f"{kind} by name"
            )
        elif channel.bad:
            left_out[channel.name] = "marked bad"
        else:
            usable.append(channel)
    return usable


def _default(
    channels: list[Channel], kinds: dict[str, str], left_out: dict[str, str]
) -> list[Channel]:
    """Take the good ECoG channels, or else all that record the brain, at their highest rate."""
    has_ecog = any(kinds[channel.name] == "ecog" for channel in channels)
    chosen = _usable(channels, kinds, ("ecog",) if has_ecog else BRAIN_KINDS, left_out)
    if any(channel.volts is not None for channel in chosen):
        left_out.update({c.name: "not in volts" for c in chosen if c.volts is None})
        chosen = [channel for channel in chosen if channel.volts is not None]
    top_hz = max((channel.bank.rate_hz for channel in chosen), default=0)
    for channel in chosen:
        if channel.bank.rate_hz < top_hz:
            left_out[channel.name] = f"sampled at {channel.bank.rate_hz:g} Hz"
    return [channel for channel in chosen if channel.name not in left_out]
