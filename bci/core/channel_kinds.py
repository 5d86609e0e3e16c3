"""The type that a channel's name implies, for files that state none."""

import re
from collections.abc import Sequence

# Depth contacts such as ACC1, LT3, PR2 or LOC4 must not match.
_KINDS = {
    "stim": r"status|trig(ger)?s?|sti|stim(ulus)?(code)?|mark(er)?s?|mkr|events?|evt|cues?|labels?"
    r"|class|codes?|ttl|sync|photic|digital",
    "ecg": r"([a-z]+[ _]|[lr])?e[ck]g([lr]|left|right)?",
    "emg": r"([a-z]+[ _]|[lr])?emg[a-z]*|chin|[lr]?delt|del[dg]",
    "eog": r"([a-z]+[ _]|[hvlr])?eog[a-z]*|[lr]oc$",
    "misc": r"dc|aux|ainp|analog|misc|resp(i|iration)?|(spo|sao|etco|co)2(wave)?(?!\d)|spo$|sao$"
    r"|osat|pleth|ppg|pulse?|beat|(pr|hr|ibi|temp|bursts|suppr)$|temperature|gsr|eda$"
    r"|thor(ax)?|abdo(men)?|abd$|chest|snore|(air)?flow|audio|sound|mic(rophone)?|speakers?|spkr"
    r"|(photo)?diode|button|joystick|glove|force|mov|accel|acc(?=[ _]?[xyz])|xyz|gyro"
    r"|(thumb|index|middle|ring|little)$|battery|counter|time(stamps?)?|samples?|\$[a-z]+",
    "ecog": r"ecog",
}
_NAMED = {kind: re.compile(rf"({words})(?![a-z])") for kind, words in _KINDS.items()}
# Electrodes bear these names too. One with any other number shows that they are its contacts.
_AUXILIARY_NUMBERS = {"spo": {2}, "sao": {2}, "co": {2}, "mic": {1, 2}, "bp": {1, 2, 3, 4}}
_NIHON_KOHDEN_INPUTS = {"e", "bp1", "bp2", "bp3", "bp4"}
_NATUS_INPUTS = {"osat", "pr", "pleth"}
_MAX_CONTACTS = 32
_MIN_NAMED = 4


def kind_by_name(name: str) -> str:
    """Return the type that a channel's name implies, or `eeg` if it implies none."""
    name = _bare(name)
    return next((kind for kind, words in _NAMED.items() if words.match(name)), "eeg")


def kinds_by_name(names: Sequence[str]) -> list[str]:
    """Return the type of each of a file's channels, where the other names may settle it."""
    bare, kinds = [_bare(name) for name in names], [kind_by_name(name) for name in names]
    contacts = [_stem_and_number(name) for name in bare]
    electrodes = {stem for stem, n in contacts if n not in _AUXILIARY_NUMBERS.get(stem, {n})}
    is_nihon_kohden = any(name.lower().startswith(("pol ", "$")) for name in names)
    for i, (name, (stem, _)) in enumerate(zip(bare, contacts, strict=True)):
        if stem in electrodes:
            kinds[i] = "eeg"
        elif is_nihon_kohden and name in _NIHON_KOHDEN_INPUTS:
            kinds[i] = "misc"
    if _NATUS_INPUTS & set(bare):
        for i in _unnamed_inputs(contacts, kinds):
            kinds[i] = "unused"
    return kinds


def _bare(name: str) -> str:
    """Return a name without what EDF exports put around it."""
    return re.sub(r"^(eeg |pol )+|(-ref|\+)$", "", name.strip().lower())


def _stem_and_number(name: str) -> tuple[str, int]:
    found = re.match(r"([a-z]+)[ _]?(\d{1,6})", name)
    return (found[1], int(found[2])) if found else ("", 0)


def _unnamed_inputs(contacts: Sequence[tuple[str, int]], kinds: Sequence[str]) -> list[int]:
    """Natus leaves a spare input its number, as in C129. If none was renamed, all are in use."""
    numbers = {i: number for i, (stem, number) in enumerate(contacts) if stem == "c"}
    high = [i for i, number in numbers.items() if number > _MAX_CONTACTS]
    n_named = sum(kind in ("eeg", "ecog") for i, kind in enumerate(kinds) if i not in numbers)
    if not high or n_named < _MIN_NAMED:
        return []
    counts_on = 2 * (len(numbers) - len(high)) >= min(numbers[i] for i in high)
    return [] if counts_on else high
