"""The waveform blocks of a Nihon Kohden `.EEG`. The recorder starts one after every pause.

The vendor publishes no layout. This is the one on which EDFbrowser, Brainstorm and MNE agree. An
EEG-1200A file has a dummy block in the old place, and its samples in extended blocks.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from bci.core.errors import UserError
from bci.io import limits
from bci.io.reading import damaged

SIGNATURE = re.compile(rb"(EEG|QI|DAE)-\d{3}")
# A file starts with a count and a table of addresses, and so does each control block.
COUNT_AT, TABLE_AT, ENTRY_BYTES = 0x91, 0x92, 20
_OLDER = (b"EEG-1100", b"EEG-2100", b"QI-403", b"DAE-2100")
_EXTENSION_AT = 0x3EE
_RECORDS_A_SECOND = 10
_CHANNEL_BYTES = 10
_EXTENDED = re.compile(rb"\x01TIME\d{6}.{9}\d{14}", re.DOTALL)
_EXTENDED_BYTES = 34
_SEARCH_BYTES = 1 << 22


@dataclass(frozen=True)
class Block:
    """An unbroken stretch. `codes` number its inputs, and `start_s` is on the wall clock."""

    offset: int
    n_samples: int
    rate_hz: int
    codes: tuple[int, ...]
    start_s: float | None

    @property
    def frame_bytes(self) -> int:
        """The size of one sample, which ends with the marker channel."""
        return 2 * (len(self.codes) + 1)

    @property
    def end(self) -> int:
        """The place after the last sample."""
        return self.offset + self.n_samples * self.frame_bytes


def read_blocks(path: Path) -> tuple[list[Block], list[str]]:
    """Return the blocks that hold samples, and notes on them."""
    with path.open("rb") as file:
        if not SIGNATURE.match(signature := file.read(16)):
            raise UserError(
                f"{path.name} is no Nihon Kohden file. If it is BrainVision, put {path.stem}.vhdr "
                "beside it. Export another vendor's .eeg as EDF+."
            )
        reader = _Reader(path, file)
        if (first := next(reader.plain_blocks(), None)) is None:
            raise UserError(f"{path.name} holds no samples. Check that it is the right file.")
        blocks = [] if signature.startswith(_OLDER) else reader.extended_blocks(first)
        if not blocks:
            blocks = list(reader.plain_blocks())
            if not blocks[-1].n_samples:
                blocks[-1] = reader.to_the_end(blocks[-1])
    limits.check_holds(path, max(block.end for block in blocks), reader.n_bytes)
    return [block for block in blocks if block.n_samples] or blocks[:1], reader.notes


class _Reader:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self.n_bytes = path.stat().st_size
        self.notes: list[str] = []

    def take(self, at: int, n_bytes: int) -> bytes:
        limits.check_holds(self._path, at + n_bytes, self.n_bytes)
        self._file.seek(at)
        return self._file.read(n_bytes)

    def number(self, kind: str, at: int) -> int:
        return int(struct.unpack(f"<{kind}", self.take(at, struct.calcsize(kind)))[0])

    def plain_blocks(self) -> Iterator[Block]:
        addresses = (a for at in self._table(COUNT_AT) for a in self._table(at + 17))
        end = 0
        for number, at in enumerate(addresses, 1):
            if at < end:
                raise damaged(self._path, f"waveform block {number} overlaps the one before")
            rate_hz = self.number("H", at + 0x1A) & 0x3FFF
            n_samples = self.number("I", at + 0x1C) * rate_hz // _RECORDS_A_SECOND
            table = self.take(at + 0x27, self.number("B", at + 0x26) * _CHANNEL_BYTES)
            start_s = _clock_s(self.take(at + 0x14, 6).hex(), "%y%m%d%H%M%S")  # BCD digits.
            codes = tuple(table[::_CHANNEL_BYTES])
            yield (block := Block(at + 0x27 + len(table), n_samples, rate_hz, codes, start_s))
            end = block.end

    def extended_blocks(self, plain: Block) -> list[Block]:
        """Walk from block to block. Their stated lengths are taken only where the file agrees."""
        address = self.number("I", _EXTENSION_AT)
        if not address or (len(plain.codes) > 1 and plain.end == self.n_bytes):  # It is no dummy.
            return []
        at: int | None = self.number("I", self.number("I", address + 18) + 20)
        blocks = []
        while at is not None:
            block = self._extended_block(at, plain.rate_hz)
            at = block.end if self._starts_block(block.end) else None
            if at is None and block.end != self.n_bytes:
                at = self._search(block.offset)
                block = self.to_the_end(block) if at is None else self._up_to(block, at)
            blocks.append(block)
        return blocks

    def to_the_end(self, block: Block) -> Block:
        """Return the last block, whose length a recorder that crashed never wrote."""
        n_held = (self.n_bytes - block.offset) // block.frame_bytes
        if block.n_samples and 0 <= n_held - block.n_samples < block.rate_hz / _RECORDS_A_SECOND:
            return block
        if n_held != block.n_samples:
            self.notes.append(
                f"The last waveform block of {self._path.name} states {block.n_samples:,} samples "
                f"and holds {n_held:,}, which were read. It may have been cut short."
            )
        return replace(block, n_samples=n_held)

    def _table(self, count_at: int) -> list[int]:
        places = (count_at + 1 + ENTRY_BYTES * n for n in range(self.number("B", count_at)))
        return [address for at in places if (address := self.number("I", at))]

    def _extended_block(self, at: int, usual_hz: int) -> Block:
        n_channels = self.number("H", at + 0x44)
        if at <= _EXTENSION_AT or not n_channels:
            raise damaged(self._path, "an extended waveform block is not where its header says")
        limits.check_channels(self._path, n_channels)
        table = self.take(at + 0x48, n_channels * _CHANNEL_BYTES)
        codes = tuple(code for (code,) in struct.iter_unpack("<H8x", table))
        stated_hz = self.number("I", at + 0x28)
        # Every rate that these recorders offer is a multiple of 100.
        rate_hz = stated_hz if stated_hz in range(100, 50_001, 100) else usual_hz
        n_samples = self.number("I", at + 0x2C) * rate_hz // _RECORDS_A_SECOND
        start_s = _clock_s(self.take(at + 0x14, 14).decode("latin-1"), "%Y%m%d%H%M%S")
        return Block(at + 0x48 + len(table), n_samples, rate_hz, codes, start_s)

    def _starts_block(self, at: int) -> bool:
        fits = at + _EXTENDED_BYTES <= self.n_bytes
        return fits and bool(_EXTENDED.match(self.take(at, _EXTENDED_BYTES)))

    def _search(self, start: int) -> int | None:
        for at in range(start, self.n_bytes, _SEARCH_BYTES):
            piece = self.take(at, min(_SEARCH_BYTES + _EXTENDED_BYTES, self.n_bytes - at))
            if found := _EXTENDED.search(piece):
                return at + found.start()
        return None

    def _up_to(self, block: Block, following: int) -> Block:
        n_held, n_over = divmod(following - block.offset, block.frame_bytes)
        if not n_over:
            return replace(block, n_samples=n_held)
        if 0 < block.n_samples <= n_held:  # A further control block lies between the two.
            return block
        raise damaged(self._path, "a waveform block ends in the middle of a sample")


def _clock_s(digits: str, layout: str) -> float | None:
    try:
        return datetime.strptime(digits, layout).replace(tzinfo=UTC).timestamp()
    except ValueError:  # Anonymisers blank it.
        return None
