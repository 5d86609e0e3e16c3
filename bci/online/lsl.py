"""Lab Streaming Layer: its scope, outlets, and inlets that find their stream again."""

import functools
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np

from bci.core.errors import UserError, require_choice
from bci.core.header import Header
from bci.online.bus import Chunk, Result

# liblsl falls back to multicast across the site if this does not parse, so a test parses it.
# On loopback an outlet is found only within the range of ports, which for other programs is 32.
# Each search holds one of those for its longest round trip, so that is kept short. The reserve is
# allocated at once, and its default of 5 s is 270 MB a connection for the largest array.
_MACHINE_CONFIG = """\
[ports]
IPv6 = disable
PortRange = 128
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
[tuning]
MulticastMinRTT = 0.05
MulticastMaxRTT = 0.1
UnicastMinRTT = 0.2
UnicastMaxRTT = 0.7
TimeProbeInterval = 0.02
OutletBufferReserveMs = 250
InletBufferReserveMs = 250
"""
_OWN_ID = "ecog-bci-"
_BUFFER_BYTES = 256 << 20
_MAX_PULLED_VALUES = 1 << 21
_ANSWER_S = 5.0
_SILENCE_S = 2.0
# Long enough for a second round of discovery, in which a namesake would answer.
_DISCOVERY_S = 0.75

_scope_in_use: list[str] = []


def scope_config(scope: str) -> str | None:
    """Return liblsl's configuration for a scope; None leaves it to the lab's own file."""
    require_choice("lsl.scope", scope, ("machine", "network"))
    return _MACHINE_CONFIG if scope == "machine" else None


def load_pylsl(scope: str) -> Any:
    """Return pylsl, configured for the scope. liblsl reads its configuration once a process."""
    config = scope_config(scope)
    if _scope_in_use not in ([], [scope]):
        raise UserError("lsl.scope cannot change within one process. Run each scope on its own.")
    try:
        import pylsl

        # A liblsl that is too old for this refuses, and is then not used at all.
        if config is not None and not _scope_in_use:
            pylsl.set_config_content(config)
    except (ImportError, RuntimeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise UserError(f"Cannot load LSL ({cause}). Run `pip install -U pylsl`.") from error
    _scope_in_use[:] = [scope]
    return pylsl


def _buffer_s(n_channels: int, rate_hz: float) -> int:
    """Return how long a backlog may grow. Past it liblsl drops samples, which shows as a gap."""
    return int(np.clip(_BUFFER_BYTES / (4 * n_channels * (rate_hz or 100)), 2, 120))


class LslBus:
    """Real streams on the real clock. Leaving its `with` block closes them all."""

    def __init__(self, scope: str) -> None:
        self.pylsl = load_pylsl(scope)
        self.now: Callable[[], float] = self.pylsl.local_clock
        self._scope = scope
        self._opened: list[LslInlet | LslOutlet] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._opened:
            self._opened.pop().close()
        vars(self).pop("_resolver", None)

    def outlet(self, header: Header) -> "LslOutlet":
        self._opened.append(outlet := LslOutlet(self.pylsl, header))
        return outlet

    def inlet(self, name: str, source_id: str | None = None, *, strict: bool = True) -> "LslInlet":
        self._opened.append(inlet := LslInlet(self.pylsl, self._resolver, name, source_id, strict))
        return inlet

    def submit(self, work: Callable[[], Result]) -> "Future[Result]":
        future: Future[Result] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future

    def not_found(self, name: str, waited_s: float) -> UserError:
        """Return the error for a stream that never came, with those that are visible."""
        # Our own markers and decisions are never what was meant.
        visible = sorted(
            _summary(info)
            for info in self._resolver.results()
            if info.nominal_srate() or not info.source_id().startswith(_OWN_ID)
        )
        hint = " For another machine's stream, set lsl.scope=network." * (self._scope == "machine")
        return UserError(
            f"No LSL stream named '{name}' answered in {waited_s:g} s. Visible: "
            f"{'; '.join(visible) or 'none'}. Start the source, or correct lsl.name.{hint}"
        )

    @functools.cached_property
    def _resolver(self) -> Any:
        # Names are compared here and not in a query, where a quote in one would be syntax.
        return self.pylsl.ContinuousResolver(forget_after=5.0)


def _summary(info: Any) -> str:
    return (
        f"{info.name()!r} ({info.channel_count()} channels at {info.nominal_srate():g} Hz on "
        f"{info.hostname()!r}, source_id {info.source_id()!r})"
    )


class LslOutlet:
    """A published stream."""

    def __init__(self, pylsl: Any, header: Header) -> None:
        self.header = header
        shape = len(header.channels), header.rate_hz
        source_id = _OWN_ID + secrets.token_hex(4)
        info = pylsl.StreamInfo(header.name, header.kind, *shape, header.value_format, source_id)
        _copy_children(header.description(), info.desc())
        self._outlet = pylsl.StreamOutlet(info, max_buffered=_buffer_s(*shape))

    def push(self, values: Any, stamp_s: float) -> None:
        self._outlet.push_chunk(values, stamp_s)

    def has_readers(self) -> bool:
        return bool(self._outlet.have_consumers())

    def close(self) -> None:
        self._outlet = None


def _copy_children(source: ElementTree.Element, target: Any) -> None:
    for child in source:
        if len(child):
            _copy_children(child, target.append_child(child.tag))
        else:
            target.append_child_value(child.tag, child.text or "")


@dataclass
class _Link:
    inlet: Any
    header: Header
    uid: str
    offset_s: float
    heard_s: float


class LslInlet:
    """Follows the stream of one name through its source's restarts, from a thread of its own.

    liblsl's own recovery is off: it would hide a dead source, and take a returning one's channels
    and units on trust.
    """

    def __init__(
        self, pylsl: Any, resolver: Any, name: str, source_id: str | None, strict: bool
    ) -> None:
        self._pylsl, self._resolver = pylsl, resolver
        self._name, self._source_id, self._strict = name, source_id, strict
        self._failures = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self._link: _Link | None = None
        self._n_abandoned = 0
        self._error: UserError | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    @property
    def header(self) -> Header | None:
        if self._error is not None:
            raise self._error
        link = self._link
        return None if link is None else link.header

    def pull(self, n_wanted: int = 1, wait_s: float = 0.0) -> Chunk | None:
        link = self._link
        if self.header is None or link is None:
            self._closed.wait(wait_s)
            return None
        n_ready = link.inlet.samples_available()
        if not n_ready and not wait_s:
            return None
        n_samples = max(n_wanted, min(n_ready, _MAX_PULLED_VALUES // len(link.header.channels)))
        try:
            values, stamps_s = link.inlet.pull_chunk(wait_s, n_samples)
        except self._pylsl.util.LostError:
            self._drop(link)
            return None
        if not len(stamps_s):
            return None
        link.heard_s = time.monotonic()
        if values.dtype == object:
            values[:] = [[cell.decode(errors="replace") for cell in row] for row in values]
        return Chunk(values, stamps_s, link.offset_s, link.header)

    def n_waiting(self) -> int:
        link = self._link
        return self._n_abandoned if link is None else int(link.inlet.samples_available())

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._link = self._resolver = None

    def _drop(self, link: _Link) -> None:
        if self._link is link:
            self._n_abandoned, self._link = link.inlet.samples_available(), None

    def _follow(self) -> None:
        started_s = time.monotonic()
        while not self._closed.wait(0.05 if self._link is None else 0.5):
            link = self._link
            try:
                if link is not None:
                    self._refresh(link)
                # A machine that is switched off never closes its connection.
                if link is None or (
                    link.header.rate_hz and time.monotonic() - link.heard_s > _SILENCE_S
                ):
                    self._connect(link.uid if link else None, started_s)
            except self._failures:
                continue
            except UserError as error:
                if self._strict:
                    self._error = error
                    return

    def _refresh(self, link: _Link) -> None:
        try:
            link.offset_s = link.inlet.time_correction(0.0)
        except self._pylsl.util.LostError:
            self._drop(link)

    def _connect(self, old_uid: str | None, started_s: float) -> None:
        first = next(filter(None, map(self._ask, self._candidates(old_uid))), None)
        if first is None:
            return
        inlet, info = first
        offset_s = inlet.time_correction(_ANSWER_S)
        if self._closed.wait(max(0.0, started_s + _DISCOVERY_S - time.monotonic())):
            return
        others = [each for each in self._candidates(old_uid, info.uid()) if self._ask(each)]
        if others:
            raise UserError(
                f"{len(others) + 1} LSL streams are named '{self._name}': "
                f"{'; '.join(map(_summary, [info, *others]))}. Stop or rename all but one. "
                "lsl.source_id picks a signal, and lsl.output renames a second decoder's streams."
            )
        header = Header.from_xml(info.as_xml())
        inlet.open_stream(_ANSWER_S)
        self._link = _Link(inlet, header, info.uid(), offset_s, time.monotonic())

    def _candidates(self, *not_uids: str | None) -> list[Any]:
        return [
            info
            for info in self._resolver.results()
            if info.name() == self._name
            and self._source_id in (None, info.source_id())
            and info.uid() not in not_uids
        ]

    def _ask(self, found: Any) -> tuple[Any, Any] | None:
        """Return an inlet and the full header, or None: the list keeps dead streams a while."""
        buffer_s = _buffer_s(found.channel_count(), found.nominal_srate())
        inlet = self._pylsl.StreamInlet(found, buffer_s, recover=False, as_numpy=True)
        try:
            info = inlet.info(_ANSWER_S)
        except self._failures:
            return None
        # Another stream may have taken over a dead one's port.
        return (inlet, info) if info.uid() == found.uid() else None
