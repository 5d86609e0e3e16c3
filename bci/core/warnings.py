"""What the models log during a run, such as clipping: shown once, and kept for the report."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGES = ("bci", "decoders", "experiments", "frontends")


def warning_kind(record: logging.LogRecord) -> str:
    """Return what a warning shares with its repeats, which differ only in their numbers."""
    return f"{record.msg}{[each for each in record.args or () if isinstance(each, str)]}"


class WarningCollector(logging.Handler):
    """Keeps the first logged warning of each kind. With `echo`, it also prints it.

    A record with `extra={"unless_said": text}` is dropped if a kept warning ends with that text.
    """

    def __init__(self, echo: bool = False) -> None:
        super().__init__(logging.WARNING)
        self.first: dict[str, str] = {}
        self.echo, self.muted = echo, False

    def emit(self, record: logging.LogRecord) -> None:
        if self.muted or (kind := warning_kind(record)) in self.first:
            return
        message, text = record.getMessage(), getattr(record, "unless_said", None)
        if any(kept == message or (text and kept.endswith(text)) for kept in self.first.values()):
            return
        self.first[kind] = message
        if self.echo:
            show_warning(message)


def show_warning(warning: str) -> None:
    """Print a warning on the terminal."""
    print(f"Warning: {warning}", file=sys.stderr)


_COLLECTOR = WarningCollector(echo=True)


def collect_warnings() -> None:
    """Begin a run with no warnings."""
    _COLLECTOR.first.clear()
    for package in _PACKAGES:
        logging.getLogger(package).addHandler(_COLLECTOR)


def collected_warnings() -> list[str]:
    """Return this run's warnings."""
    return list(_COLLECTOR.first.values())


@contextmanager
def _unless_handled(handler: logging.Handler) -> Iterator[None]:
    """Stand in for logging's last resort, which prints every record where no handler is set."""
    loggers = [each for each in map(logging.getLogger, _PACKAGES) if not each.hasHandlers()]
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def warnings_shown_once() -> Iterator[None]:
    """Outside a command, print each kind of warning once, and not for every draw."""
    with _unless_handled(WarningCollector(echo=True)):
        yield


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Ignore warnings while a device is pushed past its limits on purpose."""
    _COLLECTOR.muted = True
    try:
        with _unless_handled(logging.NullHandler()):
            yield
    finally:
        _COLLECTOR.muted = False


@contextmanager
def deferred_warnings() -> Iterator[None]:
    """Show the warnings at the end, so that the answer comes first."""
    _COLLECTOR.echo, n_shown = False, len(_COLLECTOR.first)
    try:
        yield
    finally:
        _COLLECTOR.echo = True
        for warning in collected_warnings()[n_shown:]:
            show_warning(warning)
