"""Tell an exception in a user's own code from a bug in ours, and put it in one line."""

import contextlib
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

from bci.core.errors import UserError

_OUR_PACKAGES = ("bci", "decoders", "experiments", "frontends")
_named: set[tuple[str, str]] = set()


def register_user_code(module: str, name: str) -> None:
    """Count what a setting names as the user's own, even if it is installed like a library."""
    if module.partition(".")[0] not in _OUR_PACKAGES:
        _named.add((module, name))


def describe_error(error: BaseException) -> str:
    """Return one line that says what went wrong and, for a fault in code, where."""
    text = " ".join(str(error).split())
    if isinstance(error, UserError):
        return text
    what = f"{type(error).__name__}: {text}".removesuffix(": ")
    if not (frames := _user_frames(error)):
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{what} ({Path(place.filename).name}, line {place.lineno})"
    (entry, _), (last, line) = frames[0], frames[-1]
    owner = type(entry.f_locals["self"]).__name__ if "self" in entry.f_locals else None
    caller = f"{owner or entry.f_globals['__name__']}.{entry.f_code.co_name}"
    file = Path(last.f_code.co_filename).name
    return f"{what}; raised in {caller.removesuffix('.<module>')} ({file}, line {line})"


@contextlib.contextmanager
def as_user_error(context: str = "") -> Iterator[None]:
    """Turn a fault in the user's code, or a lack of memory, into a `UserError`."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        if _user_frames(error):
            raise UserError(f"{context}{describe_error(error)}. Correct that code.") from error
        if isinstance(error, MemoryError):
            remedy = "Use fewer channels, a lower rate, a shorter recording or fewer workers"
            raise UserError(f"Out of memory: {str(error) or 'none is left'}. {remedy}.") from error
        # A missing method or a wrong signature fails in the caller, and names the class.
        for module, name in _named if isinstance(error, TypeError | AttributeError) else ():
            if re.search(rf"\b{re.escape(name)}\b", str(error)):
                raise UserError(f"Cannot use {module}.{name}: {error}. Correct it.") from error
        raise


def _user_frames(error: BaseException) -> list[tuple[FrameType, int]]:
    return [each for each in traceback.walk_tb(error.__traceback__) if _is_users(each[0])]


def _is_users(frame: FrameType) -> bool:
    module = getattr(frame.f_globals.get("__spec__"), "name", "")
    package, file = module.partition(".")[0], Path(frame.f_code.co_filename)
    if package in _OUR_PACKAGES or package in sys.stdlib_module_names or not file.is_file():
        return False
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return not installed or any(f"{module}.".startswith(f"{named}.") for named, _ in _named)
