"""The notes that clinical recording software writes among the marks that people make."""

import re
from collections.abc import Sequence

from bci.core.events import Event
from bci.core.source import Source
from bci.core.text import listing
from bci.io.reading import Options

# They survive conversion, so each vendor's are met in the others' formats too.
_NIHON_KOHDEN = (
    r"(Segment: )?REC START\b.*|PAT .+ (EEG|CAL)|Recording Gap.*"
    r"|(A1\+A2|IMP CHECK|RESET|INST|CAL) (ON|OFF)"
)
_PERSYST = r"@[A-Z].*"
_NATUS = (
    r"Montage:.*|(Start|Stop) Recording|Video Recording (ON|OFF)|(Started|Stopped) Analyzer.*"
    r"|Gain/Filter Change|XLSpike|XLEvent"
)
_SYSTEM = re.compile(rf"{_NIHON_KOHDEN}|{_PERSYST}|{_NATUS}|(?i:impedances?\b.*)")
# From ON to OFF the amplifier records something other than the electrodes.
_SWITCH = re.compile(r"(IMP CHECK|RESET|INST|CAL) (ON|OFF)")


def add_marks(source: Source, marks: Sequence[Event], name: str, options: Options) -> None:
    """Give the source these marks, apart from system notes, which `data.labels=NAME` adds."""
    bank = source.channels[0].bank
    end_s = bank.n_samples / bank.rate_hz
    inside = [m for m in marks if m.onset_s < end_s and m.onset_s + m.duration_s >= 0]
    if n_outside := len(marks) - len(inside):  # A clip keeps the marks of the whole recording.
        source.notes.append(f"Marks outside the recording, left out: {n_outside}.")
    system = [mark for mark in inside if _SYSTEM.fullmatch(mark.label)]
    source.marks = [mark for mark in inside if not _SYSTEM.fullmatch(mark.label)]
    source.marks += _switched_off(system)
    if options.labels == name:  # As a set that is always there, `bci inspect` would propose it.
        source.mark_sets[name] = inside
    elif system:
        shown = listing((f"'{mark.label}' at {mark.onset_s:g} s" for mark in system), 4)
        source.notes.append(
            f"The recording software's own notes are labels only with data.labels={name}: {shown}."
        )


def _switched_off(system: Sequence[Event]) -> list[Event]:
    """Return a bad stretch for each impedance check, reset or calibration."""
    since_s: dict[str, float] = {}
    stretches = []
    for at_s, _, label in sorted(system, key=lambda mark: mark.onset_s):
        if not (found := _SWITCH.fullmatch(label)):
            continue
        if found[2] == "ON":
            since_s.setdefault(found[1], at_s)
        elif (start_s := since_s.pop(found[1], None)) is not None:
            stretches.append(Event(start_s, at_s - start_s, f"BAD {found[1]}"))
    return stretches
