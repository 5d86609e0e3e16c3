"""The one exception that stands for a user's mistake, and checks that raise it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class UserError(ValueError):
    """Bad input. The message names the cause and the remedy; `bci` prints it and exits with 2."""


def suggest(word: str, known: Iterable[str], limit: int = 24) -> str:
    """Return a sentence that offers the nearest known word, or lists them."""
    words = [str(each) for each in known]
    by_lower = {each.lower(): each for each in words}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return f"Choose from: {', '.join(words[:limit])}{rest}."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    known = list(choices)
    if value not in known:
        raise UserError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")


def require_switch(name: str, value: object) -> None:
    """Refuse anything but true or false."""
    if not isinstance(value, bool):
        raise UserError(f"{name} is {value!r}. Give true or false.")


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> float:
    """Return `value` as a finite float within the bounds, or refuse it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if (
            math.isfinite(number)
            and (above is None or number > above)
            and (minimum is None or number >= minimum)
            and (maximum is None or number <= maximum)
        ):
            return number
    bounds = {"above": above, "of at least": minimum, "of at most": maximum}
    wanted = " and".join(f" {word} {at:g}" for word, at in bounds.items() if at is not None)
    raise UserError(f"{name} is {value!r}. Give a number{wanted}.")


def require_count(name: str, value: object, *, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as a whole number within the bounds, or refuse it."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= minimum and (maximum is None or count <= maximum):
            return count
    wanted = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    raise UserError(f"{name} is {value!r}. Give a whole number {wanted}.")


def require_range(name: str, value: object) -> tuple[float, float]:
    """Return `value` as a rising pair of numbers, or refuse it."""
    pair = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if len(pair) == 2:
        low, high = (require_number(name, each) for each in pair)
        if low < high:
            return low, high
    raise UserError(f"{name} is {value!r}. Give two numbers, the lower first, as [low,high].")


def require_band(name: str, value: object, rate_hz: float) -> tuple[float, float]:
    """Return `value` as a frequency band that a signal at `rate_hz` can hold, or refuse it."""
    low_hz, high_hz = require_range(name, value)
    if low_hz <= 0:
        raise UserError(f"{name} starts at {low_hz:g} Hz. Give a lower edge above 0 Hz.")
    if high_hz >= rate_hz / 2:
        raise UserError(
            f"{name} reaches {high_hz:g} Hz, but a signal sampled at {rate_hz:g} Hz holds nothing "
            f"from its Nyquist frequency of {rate_hz / 2:g} Hz up. Choose a band below "
            f"{rate_hz / 2:g} Hz, or use a recording with a higher rate."
        )
    return low_hz, high_hz
