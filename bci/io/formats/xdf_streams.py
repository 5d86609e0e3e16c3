"""The streams of an XDF file, up to its last whole chunk.

pyxdf reads each stream's samples and puts them on the recorder's clock. It is given one stream at
a time, and only chunks that were checked, so that a broken stream leaves the others readable.
"""

import io
import logging
import math
import mmap
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyxdf

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.header import Channel, Header
from bci.core.text import printable
from bci.io import limits
from bci.io.formats.spool import Spool
from bci.io.reading import damaged, reading, unsupported
from bci.io.text import decode_field, decode_header

FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
"""The format's fixed mark, at which a reader finds its footing after damage."""

_FOOTER_MARK = b"</sample_count>"
# A file that ends in this many zeros was not written to its end. Fewer may be a sample's values.
_MIN_UNWRITTEN_BYTES = 512
_MARKER_KINDS = ("marker", "markers", "trigger", "stim", "annotations")
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_STAMP_BYTES = 8
# A chunk's content follows its tag and the number of its stream.
_KEY = struct.Struct("<HI")


class Stream(NamedTuple):
    """A stream with samples. `values` is a `Spool` for a sampled signal, and else its rows."""

    header: Header
    stamps_s: Floats
    values: Any
    has_footer: bool

    @property
    def is_sampled(self) -> bool:
        """Whether it is a signal, and not markers."""
        return isinstance(self.values, Spool)


class BrokenStream(NamedTuple):
    """A stream that cannot be read, and why."""

    name: str
    kind: str
    error: UserError


class _Chunk(NamedTuple):
    tag: int
    content: bytes


def read_streams(path: Path, broken: list[BrokenStream] | None = None) -> tuple[list[Stream], int]:
    """Return the streams on the recorder's clock, and how many bytes of a torn end were dropped.

    A stream that cannot be read is added to `broken`. Without that list, it refuses the file.
    """
    streams = []
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise UserError(f"{path.name} is no XDF file. Check its ending.")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            places, n_whole = _scan(path, content)
        for key, edges in places.items():
            chunks = _chunks(file, edges)
            first = next(chunks)
            xml = decode_header(first.content) if first.tag == STREAM_HEADER else ""
            name = _element(xml, "name") or f"stream {key}"
            try:
                with reading(path):
                    streams.append(_load(path, _header(path, name, xml), chunks))
            except UserError as error:
                if broken is None:
                    raise
                broken.append(BrokenStream(name, _element(xml, "type"), error))
    return [each for each in streams if len(each.stamps_s)], path.stat().st_size - n_whole


def _scan(path: Path, content: mmap.mmap) -> tuple[dict[int, Any], int]:
    """Return where each stream's chunks start and end, and the end of the last whole chunk."""
    places: dict[int, Any] = defaultdict(lambda: array("q"))
    at, n_bytes, n_written = 4, len(content), _end_before_zeros(content)
    while at < n_bytes:
        length, start = _count(content, at)
        end = start + length
        # After a power cut, the file has its length but its last blocks are zeros. A chunk that
        # reaches into them would parse, as samples of zero.
        unwritten = end > n_written and (end < n_bytes or end - n_written >= _MIN_UNWRITTEN_BYTES)
        if length < 2 or end > n_bytes or unwritten:
            break
        tag, key = _KEY.unpack(content[start : start + _KEY.size].ljust(_KEY.size, b"\0"))
        if tag in (STREAM_HEADER, STREAM_FOOTER) and end > n_written:
            break
        if tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER) and length >= _KEY.size:
            places[key].extend((start, end))
        at = end
    # A torn footer holds its own mark, so the search starts past where one would be.
    if max(content.find(BOUNDARY_MARK, at + 32), content.find(_FOOTER_MARK, at + 1024)) >= 0:
        raise UserError(
            f"{path.name} is damaged at byte {at:,} of {n_bytes:,}, with more after that. Copy it "
            f"again, or keep what comes before with: head -c {at} FILE > START.xdf"
        )
    return places, at


def _chunks(file: io.BufferedReader, edges: Any) -> Iterator[_Chunk]:
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        file.seek(start)
        yield _Chunk(_KEY.unpack(file.read(_KEY.size))[0], file.read(end - start - _KEY.size))


def _element(xml: str, tag: str) -> str:
    """Return the text of the first such element, even if the XML is not valid."""
    found = re.search(f"<{tag}>([^<]*)<", xml)
    return printable(found[1].strip()) if found else ""


def _header(path: Path, name: str, xml: str) -> Header:
    if not (count := _element(xml, "channel_count")).isdecimal():
        raise damaged(path, f"'{name}' has no header that counts its channels")
    limits.check_channels(path, int(count))
    try:
        header = Header.from_xml(xml)
    except UserError:
        raise damaged(path, f"the header of '{name}' is not valid XML") from None
    if header.value_format not in (*_VALUE_BYTES, "string"):
        raise unsupported(path, f"the sample type '{printable(header.value_format)}' in '{name}'")
    return header if 0 < header.rate_hz < math.inf else replace(header, rate_hz=0.0)


def _load(path: Path, header: Header, chunks: Iterator[_Chunk]) -> Stream:
    name, n_channels, kind = printable(header.name), len(header.channels), header.value_format
    is_text, has_footer = kind == "string", False
    is_marker = is_text or header.kind.strip().lower() in _MARKER_KINDS or not header.rate_hz
    texts: list[list[str]] = []
    spools: list[Spool] = []

    def checked() -> Iterator[_Chunk]:
        nonlocal has_footer
        plain = Header("stream", "", (Channel(""),) * n_channels, header.rate_hz)
        yield _Chunk(STREAM_HEADER, replace(plain, value_format=kind).to_xml().encode())
        for tag, content in chunks:
            if tag == SAMPLES:
                n_samples, start = _count(content, 0)
                limits.check_holds(path, n_samples * n_channels, len(content), "values in a chunk")
                if not _holds_samples(content, start, n_samples, header, texts):
                    raise damaged(path, f"a chunk of '{name}' does not hold what it declares")
                yield _Chunk(tag, content)
            elif tag == CLOCK_OFFSET and len(content) == 2 * _STAMP_BYTES:
                if np.isfinite(np.frombuffer(content, "<f8")).all():
                    yield _Chunk(tag, content)
            elif tag == STREAM_FOOTER:
                has_footer = True
                if (count := _element(decode_header(content), "sample_count")).isdecimal():
                    yield _Chunk(tag, b"<info><sample_count>%d</sample_count></info>" % int(count))

    def spool(values: Any, stamps: Floats, info: Any, _key: int) -> tuple[Any, Floats, Any]:
        if not spools:
            spools.append(Spool(n_channels, values.dtype))
        try:
            spools[0].append(values)
        except UserError as error:
            feed.error = error
        return np.empty((len(values), 0)), stamps, info

    feed = _Feed(checked())
    with _quiet_pyxdf(), io.BufferedReader(feed) as file:
        hook = None if is_marker else spool
        (loaded,), _ = pyxdf.load_xdf(file, on_chunk=hook, dejitter_timestamps=False)
    if feed.error:
        raise feed.error
    stamps_s = loaded["time_stamps"]
    if not np.isfinite(stamps_s).all():
        raise damaged(path, f"'{name}' has a time stamp that is no number")
    values = spools[0] if spools else texts[: len(stamps_s)] if is_text else loaded["time_series"]
    return Stream(header, stamps_s, values, has_footer)


def _holds_samples(
    content: bytes, at: int, n_samples: int, header: Header, texts: list[list[str]]
) -> bool:
    """Whether the samples fill their chunk. Text is added to `texts`, in whatever code page."""
    if header.value_format != "string":
        row_bytes = 1 + len(header.channels) * _VALUE_BYTES[header.value_format]
        try:
            for _ in range(n_samples):
                at += row_bytes + _STAMP_BYTES if content[at] else row_bytes
        except IndexError:
            return False
        return at == len(content)
    for _ in range(n_samples):
        at += 1 + _STAMP_BYTES * any(content[at : at + 1])
        texts.append([])
        for _ in header.channels:
            length, start = _count(content, at)
            if (at := start + length) > len(content):
                return False
            texts[-1].append(decode_field(content[start:at]))
    return at == len(content)


class _Feed(io.RawIOBase):
    """An XDF file of these chunks. It ends at an error, which pyxdf would only log."""

    def __init__(self, chunks: Iterator[_Chunk]) -> None:
        self.error: UserError | None = None
        self._chunks, self._left = chunks, memoryview(b"XDF:")
        self._n_read = 0

    def tell(self) -> int:
        return self._n_read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._left and not self.error:
            try:
                tag, content = next(self._chunks)
            except StopIteration:
                return 0
            except UserError as error:
                self.error = error
                return 0
            start = struct.pack("<BQ", 8, _KEY.size + len(content)) + _KEY.pack(tag, 1)
            self._left = memoryview(start + content)
        count = min(len(buffer), len(self._left))
        buffer[:count], self._left = self._left[:count], self._left[count:]
        self._n_read += count
        return count


def _end_before_zeros(content: mmap.mmap) -> int:
    end = len(content)
    while not (kept := content[(start := max(0, end - (1 << 16))) : end].rstrip(b"\0")):
        end = start
    return start + len(kept)


def _count(content: mmap.mmap | bytes, at: int) -> tuple[int, int]:
    """Return a variable-length integer, or 0 if there is none, and where what follows it starts."""
    width = int.from_bytes(content[at : at + 1], "little")
    digits = content[at + 1 : at + 1 + width] if width in (1, 4, 8) else b""
    return int.from_bytes(digits, "little"), at + 1 + width


@contextmanager
def _quiet_pyxdf() -> Iterator[None]:
    """Keep pyxdf's remarks off the terminal, and stop it where it would log damage and skip it."""

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
