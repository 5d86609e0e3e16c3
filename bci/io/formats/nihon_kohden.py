"""Nihon Kohden's `.EEG`, with the names of its `.21E` and the marks of its `.LOG`.

It is parsed here because MNE 1.13 takes a channel's gain and type from its name, so that contacts
which share a name with a DC input are thousands of times too large, and reads one second of one
channel from an EEG-1200A file.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.source import Break, Channel, Source, Span, distinct_names
from bci.io import limits
from bci.io.code_page import decode_texts
from bci.io.formats.interleaved import interleaved_bank
from bci.io.formats.nihon_kohden_blocks import Block, read_blocks
from bci.io.formats.nihon_kohden_log import read_log
from bci.io.formats.system_notes import add_marks
from bci.io.reading import Options, beside, choose_part

_MARKERS = "Events/Markers"
_ZERO = 0x8000
# The file holds no gains. An electrode input spans ±3.2 mV, and any other ±12 V.
_ELECTRODE_V, _DC_V = 3200e-6 / _ZERO, 0.3663e-3
_DC_CODES = frozenset((*range(42, 74), 76, 77))
_SCALP = "FP1 FP2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 FZ CZ PZ E PG1 PG2 A1 A2 T1 T2"
_DEFAULT_NAMES = (
    dict(enumerate(_SCALP.split()))
    | {code: f"X{code - 25}" for code in range(26, 37)}
    | {code: f"DC{code - 41:02}" for code in range(42, 74)}
    | dict(enumerate(("BN1", "BN2", "Mark1", "Mark2"), 74))
    | {code: f"X{code - 88}" for code in range(100, 254)}
    | {255: "Z"}
)
_CLOCK_STEP_S = 1.0
_MAX_NAMES_BYTES = 1 << 22


def open_file(path: Path, options: Options) -> Source:
    """Open the waveform blocks end to end, with the pauses between them as gaps."""
    every, notes = read_blocks(path)
    for block in every:
        limits.check_size(path, len(block.codes), block.n_samples, block.rate_hz)
    edges_s = np.cumsum([0, *(block.n_samples / block.rate_hz for block in every)]).tolist()
    numbers = _choose_blocks(path, every, options.stream)
    blocks = [every[number] for number in numbers]
    source = Source(path, "Nihon Kohden", _channels(path, blocks, options, notes), notes=notes)
    _add_times(source, blocks)
    if (log := beside(path, f"{path.stem}.LOG")) is None:
        source.notes.append(f"{path.stem}.LOG is not beside {path.name}, so there are no marks.")
        return source
    marks, log_notes = read_log(log, options.encoding)
    source.notes += log_notes
    starts_s = (mark.onset_s for mark in marks if mark.label.startswith("REC START"))
    if any(min(abs(at_s - edge_s) for edge_s in edges_s) > _CLOCK_STEP_S for at_s in starts_s):
        source.notes.append(
            f"A REC START in {log.name} is not at the start of a waveform block, so its times may "
            "not fit the signal. Check a mark against the vendor's viewer."
        )
    first_s = edges_s[numbers[0]]
    marks = [mark._replace(onset_s=round(mark.onset_s - first_s, 9)) for mark in marks]
    add_marks(source, marks, "log", options)
    return source


def _choose_blocks(path: Path, blocks: list[Block], given: str | None) -> list[int]:
    """Return the numbers of blocks in a row that share their inputs and rate."""
    runs = groupby(range(len(blocks)), lambda n: (blocks[n].codes, blocks[n].rate_hz))
    parts, about = {}, {}
    for count, ((codes, rate_hz), numbers) in enumerate(runs, 1):
        parts[name := f"part{count}"] = list(numbers)
        duration_s = sum(blocks[n].n_samples for n in parts[name]) / rate_hz
        about[name] = f"{duration_s:g} s of {len(codes)} channels at {rate_hz} Hz"
    return parts[choose_part(path, "stream", given, about, list(parts))]


def _channels(path: Path, blocks: list[Block], options: Options, notes: list[str]) -> list[Channel]:
    codes, places = blocks[0].codes, [(block.offset, block.n_samples) for block in blocks]
    stored = interleaved_bank(path, "<u2", len(codes) + 1, float(blocks[0].rate_hz), places)
    zeros = np.array([_ZERO] * len(codes) + [0], np.float32)

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return stored.read(start, stop, columns) - zeros[list(columns)]

    bank = replace(stored, read=read)
    *names, markers = distinct_names([*_names(path, codes, options.encoding, notes), _MARKERS])
    channels = [
        Channel(name, bank, column, _DC_V, "misc", unit_v=1e-3)
        if code in _DC_CODES
        else Channel(name, bank, column, _ELECTRODE_V, unit_v=1e-6)
        for column, (name, code) in enumerate(zip(names, codes, strict=True))
    ]
    return [*channels, Channel(markers, bank, len(codes), kind="stim")]


def _names(path: Path, codes: Sequence[int], encoding: str | None, notes: list[str]) -> list[str]:
    """Return the names that the `.21E` gives these inputs, or else the vendor's defaults."""
    listed: dict[int, bytes] = {}
    if table := beside(path, f"{path.stem}.21E"):
        with table.open("rb") as file:
            lines = file.read(_MAX_NAMES_BYTES).removeprefix(b"\xef\xbb\xbf").splitlines()
        section = b""
        for line in map(bytes.strip, lines):
            if line.startswith(b"["):
                section = line.upper()
            elif section in (b"[ELECTRODE]", b"[REFERENCE]") and (
                entry := re.match(rb"(\d{1,5})\s*=([^\0]*)", line)
            ):
                code = int(entry[1])
                listed[code] = listed.get(code) or entry[2]
    if table is None or not listed:
        notes.append(
            f"{path.stem}.21E is missing or names no channel, so the channels have the names of "
            "their inputs on a scalp headbox."
        )
    fields = [listed.get(code, _DEFAULT_NAMES.get(code, "").encode()) for code in codes]
    names, more = decode_texts(table or path, fields, encoding)
    notes += more
    return names


def _add_times(source: Source, blocks: list[Block]) -> None:
    rate_hz, n_before = blocks[0].rate_hz, 0
    for earlier, later in pairwise(blocks):
        n_before += earlier.n_samples
        gap_s = 0.0
        if earlier.start_s is not None and later.start_s is not None:
            gap_s = later.start_s - earlier.start_s - earlier.n_samples / rate_hz
        # The clock counts whole seconds, so a shorter pause has no known length.
        source.breaks.append(Break(n_before / rate_hz, gap_s if gap_s > _CLOCK_STEP_S else None))
    if blocks[0].start_s is not None and blocks[-1].start_s is not None:
        stop_s = blocks[-1].start_s + blocks[-1].n_samples / rate_hz
        source.span = Span(blocks[0].start_s, stop_s, _CLOCK_STEP_S)
