"""The options and error handling that the readers of all formats share."""

import importlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from bci.core.errors import UserError, suggest
from bci.core.text import listing

AXES = ("trials", "channels", "times")
_EXPORT = "Export it as EDF+ or BrainVision."


class LabelError(UserError):
    """The labels cannot be read, though the signal may be sound."""


@dataclass(frozen=True)
class Options:
    """The keys of `data` that a format's reader may need."""

    unit: str | None = None
    rate_hz: float | None = None
    variable: str | None = None
    stream: str | None = None
    time_axis: int | None = None
    positions: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    labels: str | None = None
    axes: tuple[str, ...] | None = None
    start_s: float | None = None
    duration_s: float | None = None
    epochs: bool = True
    label_names: Mapping[str, str | None] = field(default_factory=dict)
    marker_channel: str | int | None = None
    marker_field: str | None = None
    apply_actions: bool = True
    targets: tuple[str, ...] = ()
    targets_rate_hz: float | None = None

    def require_rate(self, path: Path, hint: str = "") -> float:
        """Return the rate that the user gave for a file that states none."""
        if self.rate_hz is None:
            unit = "" if self.unit else ", and data.unit=V, mV, uV or nV unless it states one"
            raise UserError(
                f"{path.name} does not state its sampling rate. {hint}Add "
                f"data.rate_hz=NUMBER{unit}."
            )
        return self.rate_hz


def choose_part(
    path: Path, key: str, given: str | None, parts: dict[str, str], likely: list[str]
) -> str:
    """Return the part of a file that `data.KEY` names, or else the only likely one.

    `parts` describes each part that could hold a signal.
    """
    described = listing((f"'{name}' ({about})" for name, about in parts.items()), 12)
    if not parts:
        raise UserError(f"{path.name} holds no sampled signal. Check that it is the right file.")
    if given is not None and given not in parts:
        raise UserError(f"data.{key}: {path.name} has no signal '{given}'. {suggest(given, parts)}")
    if given is None and len(likely) != 1:
        raise UserError(f"{path.name} holds {described}. Name the signal with data.{key}=NAME.")
    return likely[0] if given is None else given


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import a package that comes with an extra, or say how to add it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise UserError(
            f"{purpose} needs {name.partition('.')[0]}, which is not installed. In the project's "
            f"folder, run: pip install '.[{extra}]'"
        ) from error


def damaged(path: Path, evidence: str) -> UserError:
    """Return the error for a file that is shown to break its format."""
    return UserError(
        f"{path.name} is damaged: {evidence}. Copy it again, or export it again from the "
        "recording software."
    )


def unsupported(path: Path, feature: str, remedy: str = _EXPORT) -> UserError:
    """Return the error for a valid file that uses a feature which its reader lacks."""
    return UserError(f"{path.name} uses {feature}, which cannot be read here. {remedy}")


def beside(path: Path, name: str) -> Path | None:
    """Return the file of this name in the same folder, in any letter case, or None."""
    if (exact := path.parent / name).is_file():
        return exact
    if not exact.parent.is_dir():
        return None
    found = [each for each in exact.parent.iterdir() if each.name.lower() == exact.name.lower()]
    return min(filter(Path.is_file, found), default=None)


@contextmanager
def reading(path: Path, *, quiet: bool = False) -> Iterator[None]:
    """Turn whatever a file trips a library on into one message, which blames no one.

    A reader that knows the cause raises `damaged` or `unsupported` itself. `quiet` drops the
    library's warnings. That is not safe among threads, so only opening uses it.
    """
    try:
        if quiet:
            with warnings.catch_warnings(action="ignore"):
                yield
        else:
            yield
    except UserError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError) and error.filename:
            raise UserError(
                f"Cannot read {path.name}: {error.filename} cannot be opened "
                f"({str(error.strerror).lower()}). Check that it is there and that you may read it."
            ) from error
        raise UserError(
            f"Cannot read {path}: its content is not laid out as its ending implies. It may be cut "
            "short, of another format, or a variant that is unknown here. Check that it is whole, "
            "with its companion files. If its own software opens it, export it as EDF+ from there."
        ) from error
