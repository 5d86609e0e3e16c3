"""What joins source, decoder and task: LSL on the real clock, or queues on a virtual one."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats
from bci.core.header import Header

Result = TypeVar("Result")


class Chunk(NamedTuple):
    """Samples as they arrived. A stamp plus `offset_s` is a time on this machine's clock."""

    values: NDArray[Any]
    stamps_s: Floats
    offset_s: float
    header: Header

    def texts(self) -> Iterator[tuple[float, str]]:
        """Yield each marker's local time and text, from strings, codes or one-hot rows."""
        for row, stamp_s in zip(self.values, self.stamps_s, strict=True):
            if self.header.value_format == "string":
                text = row[0]
            else:
                text = f"{row[0]:g}" if len(row) == 1 else self.header.labels[abs(row).argmax()]
            yield float(stamp_s) + self.offset_s, text


class Inlet(Protocol):
    """The stream of one name, whenever there is one."""

    @property
    def header(self) -> Header | None:
        """The description of the stream, or None while there is no connection."""

    def pull(self, n_wanted: int = 1, wait_s: float = 0.0) -> Chunk | None:
        """Return what has arrived, waiting up to `wait_s` for `n_wanted` samples."""

    def n_waiting(self) -> int:
        """Return how many samples have arrived and not been pulled."""


class Outlet(Protocol):
    """A stream that is being published."""

    header: Header

    def push(self, values: Any, stamp_s: float) -> None:
        """Send (n_samples, n_channels) values, the last of them taken at `stamp_s`."""

    def has_readers(self) -> bool:
        """Return whether anything is connected."""


class Bus(Protocol):
    """A clock, and streams that are found by name."""

    def now(self) -> float:
        """Return the time in seconds."""

    def outlet(self, header: Header) -> Outlet:
        """Start publishing a stream."""

    def inlet(self, name: str, source_id: str | None = None, *, strict: bool = True) -> Inlet:
        """Follow a stream. Two of one name are an error if `strict`, and else are left alone."""

    def submit(self, work: Callable[[], Result]) -> "Future[Result]":
        """Do slow work without holding up the caller's clock."""


def pull_texts(inlet: Inlet) -> list[tuple[float, str]]:
    """Return the local time and text of each marker that has arrived."""
    chunk = inlet.pull()
    return [] if chunk is None else list(chunk.texts())


class VirtualBus:
    """Streams inside one process. Time moves only when `time_s` is set; work takes none."""

    def __init__(self) -> None:
        self.time_s = 0.0
        self._streams: dict[str, _VirtualStream] = {}

    def now(self) -> float:
        return self.time_s

    def outlet(self, header: Header) -> Outlet:
        stream = self._streams.setdefault(header.name, _VirtualStream())
        stream.header = header
        return stream

    def inlet(self, name: str, source_id: str | None = None, *, strict: bool = True) -> Inlet:
        return _VirtualInlet(self._streams.setdefault(name, _VirtualStream()))

    def submit(self, work: Callable[[], Result]) -> "Future[Result]":
        future: Future[Result] = Future()
        future.set_result(work())
        return future


class _VirtualStream:
    header: Header

    def __init__(self) -> None:
        self.queues: list[deque[Chunk]] = []

    def push(self, values: Any, stamp_s: float) -> None:
        rows = np.asarray(values, object if self.header.value_format == "string" else None)
        stamps_s = stamp_s + np.arange(1 - len(rows), 1) / (self.header.rate_hz or np.inf)
        for queue in self.queues:
            queue.append(Chunk(rows, stamps_s, 0.0, self.header))

    def has_readers(self) -> bool:
        return bool(self.queues)


class _VirtualInlet:
    def __init__(self, stream: _VirtualStream) -> None:
        self._stream = stream
        self._queue: deque[Chunk] = deque()
        stream.queues.append(self._queue)

    @property
    def header(self) -> Header | None:
        return getattr(self._stream, "header", None)

    def pull(self, n_wanted: int = 1, wait_s: float = 0.0) -> Chunk | None:
        if not self._queue or self.n_waiting() < n_wanted:
            return None
        if len(self._queue) == 1:
            return self._queue.pop()
        values, stamps_s, _, headers = zip(*self._queue, strict=True)
        self._queue.clear()
        return Chunk(np.concatenate(values), np.concatenate(stamps_s), 0.0, headers[-1])

    def n_waiting(self) -> int:
        return sum(len(chunk.values) for chunk in self._queue)
