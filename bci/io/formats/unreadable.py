"""Variables of a valid MATLAB or NumPy file that hold no plain numbers or text."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci.core.errors import UserError
from bci.core.text import listing, printable


@dataclass(frozen=True)
class Unreadable:
    """Stands in for a variable, so that a message can say what it is. `n_values` may be unknown."""

    feature: str
    remedy: str
    n_values: int = 0


_BY_KIND = {
    "c": ("complex numbers", "Save the real signal, as it was before any transform"),
    "O": (
        "pickled objects",
        "They are never loaded, since that can run code. Save plain arrays of numbers or text, as "
        "with np.savez(FILE, ecog=ARRAY, fs=RATE)",
    ),
    "V": ("a structured array", "Save each field as an array of its own"),
    "M": ("dates", "Save them as seconds"),
    "m": ("time spans", "Save them as seconds"),
}


def why_unreadable(value: Any) -> Unreadable | None:
    """Return what keeps a variable from being read, if anything does."""
    if isinstance(value, Unreadable):
        return value
    if hasattr(value, "dtype") and (known := _BY_KIND.get(value.dtype.kind)):
        return Unreadable(*known, value.size)
    return None


def refuse_unreadable(
    path: Path, variables: Mapping[str, Any], *names: str | None, error: type[UserError] = UserError
) -> None:
    """Refuse the file if one of these variables, or the one that holds it, cannot be read."""
    for name in filter(None, names):
        parts = name.split(".")
        for place in (".".join(parts[:n]) for n in range(1, len(parts) + 1)):
            if why := why_unreadable(variables.get(place)):
                raise error(
                    f"'{printable(place)}' in {path.name} holds {why.feature}, which cannot be "
                    f"read here. {why.remedy}."
                )


def unreadable_note(variables: Mapping[str, Any]) -> list[str]:
    """Name what was passed over, since it may hold the labels, the names or the unit."""
    found = {name: why for name, value in variables.items() if (why := why_unreadable(value))}
    if not found:
        return []
    name, why = next(iter(found.items()))
    shown = listing((f"'{name}' ({why.feature})" for name, why in found.items()), 4)
    return [f"Variables that cannot be read here: {shown}. If '{name}' is needed: {why.remedy}."]
