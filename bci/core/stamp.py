"""The line of text by which an export says what it is, in a free-text field of any format."""

import re
from collections.abc import Sequence

from bci.core.errors import UserError
from bci.core.source import Source

SIMULATED_MARK = "Simulated by ecog-bci"
_VERSION = 1
_STAMP = re.compile(r"by ecog-bci v(\d+)(?: mains=([\d.]+))?(?: via=([\w-]+))?")
_REPLAYED = "The signal was replayed through a model of the front end {}."


def make_stamp(
    simulated: bool, mains_hz: float | None, notes: Sequence[str], frontend: str | None
) -> str:
    """Return at most 62 ASCII characters, which is the room that EDF has."""
    stamp = f"{SIMULATED_MARK if simulated else 'Exported by ecog-bci'} v{_VERSION}"
    if mains_hz:
        stamp += f" mains={mains_hz:.4g}"
    earlier = re.search(_REPLAYED.format(r"([\w-]+)"), " ".join(notes))
    if frontend := frontend or (earlier[1] if earlier else None):
        stamp += " via=" + re.sub(r"[^A-Za-z0-9_-]", "_", frontend)[:20]
    return stamp


def apply_stamp(source: Source, text: str) -> bool:
    """Take what a stamp in the text says, and return whether there is one."""
    source.simulated |= SIMULATED_MARK in text
    if (found := _STAMP.search(text)) is None:
        return False
    if int(found[1]) > _VERSION:
        raise UserError(f"{source.path.name} was exported by a later release. Upgrade ecog-bci.")
    source.mains_hz = source.mains_hz or (float(found[2]) if found[2] else None)
    if found[3]:
        source.notes.append(_REPLAYED.format(found[3]))
    for channel in source.channels:
        channel.kind = channel.kind or "ecog"
    return True
