"""Units as headers spell them."""

import re

from bci.io.text import fold

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "mu": 1e-6, "micro": 1e-6}
_PREFIXES |= {"n": 1e-9, "nano": 1e-9}
_MM = {"m": 1e3, "meters": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "μm": 1e-3, "microns": 1e-3}
_MM |= {"metres": 1e3, "millimeters": 1.0, "millimetres": 1.0}


def volts_per(unit: object) -> float | None:
    """Return the volts in one of this unit, or None if it is no voltage."""
    return _prefixed(unit, "v|volts?")


def seconds_per(unit: object) -> float | None:
    """Return the seconds in one of this unit, or None if it is no time."""
    minutes = fold(str(unit)) in ("min", "minutes")
    return 60.0 if minutes else _prefixed(unit, "s|secs?|seconds?")


def mm_per(unit: object) -> float | None:
    """Return the millimetres in one of this unit, or None if it is no length."""
    return _MM.get(fold(str(unit)))


def _prefixed(unit: object, base: str) -> float | None:
    found = re.fullmatch(f"(.*?)(?:{base})", fold(str(unit)))
    return _PREFIXES.get(found[1]) if found else None
