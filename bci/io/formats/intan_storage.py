"""Where Intan's words lie: in data blocks after the header, or in `.dat` files beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bci.core.errors import UserError
from bci.core.text import listing
from bci.io.formats.intan_header import DIGITAL, Entry, Header
from bci.io.formats.records import mapped_records
from bci.io.reading import beside, damaged

FILTERED = ("lowpass", "highpass")
_PREFIXES = {"amplifier": "amp", "lowpass": "low", "highpass": "high", "dcamplifier": "dc"}
_PREFIXES |= {"stim": "stim", "auxiliary": "aux", "supply": "vdd"}
_DAT_NAME = re.compile(
    r"(time|(dc)?amplifier|(low|high)pass|spike|stim|auxiliary|supply|(analog|digital)(in|out)"
    r"|(amp|low|high|spike|dc|stim|aux|vdd|board)-.+)\.dat"
)
_SIGN_BIT = 0x8000

ReadWords = Callable[[int, int, Sequence[int]], np.ndarray]


@dataclass(frozen=True)
class Words:
    """One signal type's unsigned words, as a data block holds them, one in `decimation` samples."""

    entries: list[Entry]
    n_samples: int
    read: ReadWords
    decimation: int = 1


@dataclass
class Storage:
    """A recording's signals and time stamps. The stamps are one column of 32 bits."""

    n_samples: int
    signals: dict[str, Words]
    stamps: ReadWords | None
    notes: list[str] = field(default_factory=list)


def folder_header(path: Path) -> Path | None:
    """Return info.rhd or info.rhs, given its folder or one of the `.dat` files there."""
    if path.is_dir():
        path /= "time.dat"
    if not _DAT_NAME.fullmatch(path.name.lower()):
        return None
    return beside(path, "info.rhd") or beside(path, "info.rhs")


def open_storage(path: Path, header: Header) -> Storage:
    """Open the samples. A header that stands alone has them in the files of its folder."""
    if path.stat().st_size == header.n_bytes:
        files = {f.name.lower(): f for f in path.absolute().parent.iterdir() if f.is_file()}
        if path.stem.lower() == "info" or "time.dat" in files:
            return _Folder(path, header, files).open()
    return _open_blocks(path, header)


def _open_blocks(path: Path, header: Header) -> Storage:
    n_bytes, place = path.stat().st_size - header.n_bytes, path.absolute()
    size, block = header.block_samples, _block_type(header)
    n_blocks, n_spare = divmod(n_bytes, block.itemsize)

    def reader(key: str) -> ReadWords:
        length = block[key].shape[1]

        def read(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
            first, last = start // length, -(-stop // length)
            windows = mapped_records(place, header.n_bytes, block, first, last)
            words = np.concatenate([np.take(each[key], columns, axis=1) for each in windows])
            rows = words.transpose(0, 2, 1).reshape(-1, len(columns))
            return rows[start - first * length : stop - first * length]

        return read

    stamps, n_written = reader("time"), n_blocks
    # After a crash, the file system may leave zeros where the last blocks were due.
    while n_written and not stamps((n_written - 1) * size, n_written * size, [0]).any():
        n_written -= 1
    if n_blocks and not n_written:
        raise damaged(path, "its time stamps are all zero")
    storage = Storage(n_written * size, {}, stamps)
    if n_spare or n_written < n_blocks:
        storage.notes.append(
            f"{path.name} ends in an unfinished data block, as after a crash or a broken copy. It "
            f"was read to its last whole block, at {storage.n_samples / header.rate_hz:g} s."
        )
    for key, entries in header.signals.items():
        length = block[key].shape[1]
        read = _bits(reader(key), entries) if key in DIGITAL else reader(key)
        storage.signals[key] = Words(entries, n_written * length, read, size // length)
    return storage


def _block_type(header: Header) -> np.dtype:
    size = header.block_samples
    lengths = {"auxiliary": size // 4, "supply": 1, "temperature": 1}
    fields = [
        (key, "<u2", (1 if key in DIGITAL else len(entries), lengths.get(key, size)))
        for key, entries in header.signals.items()
    ]
    return np.dtype([("time", "<i4", (1, size)), *fields])


def _bits(read: ReadWords, entries: Sequence[Entry]) -> ReadWords:
    places = np.array([entry.native_order for entry in entries], np.uint16)
    return lambda start, stop, columns: read(start, stop, [0]) >> places[list(columns)] & 1


def _rows(file: Path, n_columns: int, kind: str = "<u2") -> ReadWords:
    row = np.dtype((kind, (n_columns,)))

    def read(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        windows = mapped_records(file, 0, row, start, stop)
        return np.concatenate([np.take(each, columns, axis=1) for each in windows])

    return read


def _unsigned(words: Words) -> Words:
    """Return words that a `.dat` file holds signed, as a data block would hold them."""
    return replace(words, read=lambda *where: words.read(*where) ^ np.uint16(_SIGN_BIT))


class _Folder:
    """The formats "one file per signal type" and "one file per channel"."""

    def __init__(self, path: Path, header: Header, files: dict[str, Path]) -> None:
        self._path, self._header, self._files = path, header, files
        self._time = files.get("time.dat")
        self._n_stamps = self._time.stat().st_size // 4 if self._time else 0
        self._missing: list[str] = []

    def open(self) -> Storage:
        declared = dict(self._header.signals)
        declared.pop("temperature", None)  # These formats never hold it.
        if "amplifier" in declared:
            declared |= dict.fromkeys(FILTERED, declared["amplifier"])
        signals = self._amplifier_with_auxiliary(declared)
        for key, entries in declared.items():
            if key not in signals and (words := self._signal(key, entries)):
                signals[key] = _unsigned(words) if key in ("amplifier", *FILTERED) else words
        wideband = next((key for key in ("amplifier", *FILTERED) if key in signals), None)
        if not signals or ("amplifier" in declared and not {wideband, "dcamplifier"} & {*signals}):
            raise UserError(
                f"{self._path.name} is only a header, and no amplifier.dat or amp-*.dat lies "
                "beside it. Keep the recording's folder whole, with the names that Intan gave."
            )
        main = signals[wideband or next(iter(signals))]
        n_samples = main.n_samples * main.decimation
        stamps = _rows(self._time, 1, "<i4") if self._time and self._n_stamps else None
        storage = Storage(min(n_samples, self._n_stamps or n_samples), {}, stamps)
        for key, words in signals.items():
            n_held = min(words.n_samples, storage.n_samples // words.decimation)
            storage.signals[key] = replace(words, n_samples=n_held)
        storage.notes += self._notes(signals, storage.n_samples)
        return storage

    def _notes(self, signals: dict[str, Words], n_samples: int) -> list[str]:
        notes, rate_hz = [], self._header.rate_hz
        if not self._n_stamps:
            notes.append("time.dat is missing or empty, so dropped samples cannot be found.")
        if self._missing:
            notes.append(f"Channels without a .dat file, left out: {listing(self._missing)}.")
        longest = max(self._n_stamps, *(w.n_samples * w.decimation for w in signals.values()))
        lengths = {"time": self._n_stamps or longest}
        lengths |= {key: (w.n_samples + 1) * w.decimation - 1 for key, w in signals.items()}
        if short := [f"{key} at {n / rate_hz:g} s" for key, n in lengths.items() if n < longest]:
            notes.append(
                f"Some .dat files end early, as after a crash or a broken copy: {listing(short)}. "
                f"The signal was read to {n_samples / rate_hz:g} s of {longest / rate_hz:g} s."
            )
        return notes

    def _amplifier_with_auxiliary(self, declared: dict[str, list[Entry]]) -> dict[str, Words]:
        """RHX can save the auxiliary inputs in amplifier.dat, and only its size shows that."""
        file = self._files.get("amplifier.dat")
        if file is None or "amplifier" not in declared:
            return {}
        amplifiers, others = declared["amplifier"], declared.get("auxiliary", [])
        n_words, n_own = file.stat().st_size // 2, len(amplifiers)
        widths = [n_own]
        if others and "auxiliary.dat" not in self._files:
            widths.append(n_own + len(others))
        if len(widths) > 1 or self._n_stamps:
            widths = self._fitting(file, n_words, widths)
        if widths == [n_own]:
            return {}
        read, n_samples = _rows(file, widths[0]), n_words // widths[0]

        def read_others(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
            return read(start, stop, [n_own + column for column in columns])

        return {
            "amplifier": _unsigned(Words(amplifiers, n_samples, read)),
            "auxiliary": _unsigned(Words(others, n_samples, read_others)),
        }

    def _fitting(self, file: Path, n_words: int, widths: list[int]) -> list[int]:
        """Return the one number of columns that the file's size allows."""
        n_stamps = self._n_stamps
        exact = [width for width in widths if n_words == width * n_stamps]
        if not exact and n_stamps and n_words % n_stamps == 0 and n_words > n_stamps * widths[0]:
            raise UserError(
                f"{file.name} holds {n_words // n_stamps} channels, and {self._path.name} declares "
                f"{widths[0]}. Check that they come from the same recording."
            )
        if exact or len(widths) == 1:
            return exact or widths
        # The files of a recorder that crashed end within one write buffer of each other.
        near = [w for w in widths if abs(n_words / w - n_stamps) < 0.1 * n_stamps / max(widths)]
        whole = [w for w in widths if n_words % (w * self._header.block_samples) == 0]
        if len(fitting := near if n_stamps else whole) != 1:
            raise UserError(
                f"{file.name} may hold {widths[0]} channels, or {widths[1]} with the auxiliary "
                "inputs. Put the recording's whole time.dat or auxiliary.dat beside it."
            )
        return fitting

    def _signal(self, key: str, entries: list[Entry]) -> Words | None:
        if file := self._files.get(f"{key}.dat"):
            n_columns = 1 if key in DIGITAL else len(entries)
            read, n_samples = _rows(file, n_columns), file.stat().st_size // (2 * n_columns)
            words = Words(entries, n_samples, _bits(read, entries) if key in DIGITAL else read)
        elif (own := self._channel_files(key, entries)) is not None:
            words = own
        else:
            return None
        if key == "lowpass" and not self._n_stamps:
            return None  # Only the stamps show by how much it was downsampled.
        return replace(words, decimation=self._decimation(key, words)) if words.n_samples else None

    def _channel_files(self, key: str, entries: list[Entry]) -> Words | None:
        prefix = _PREFIXES.get(key, "board")
        natives = [e.native_name.removesuffix("_DC").removesuffix("_STIM") for e in entries]
        found = [self._files.get(f"{prefix}-{native}.dat".lower()) for native in natives]
        files = [file for file in found if file]
        # Filtered copies are optional, and only a channel that may stimulate has a file for that.
        if key not in ("stim", *FILTERED) and (files or key != "amplifier"):
            self._missing += [e.custom_name for e, f in zip(entries, found, strict=True) if not f]
        if not files:
            return None

        def read(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
            each = [np.fromfile(files[i], "<u2", stop - start, offset=2 * start) for i in columns]
            return np.minimum(np.array(each).T, 1) if key in DIGITAL else np.array(each).T

        present = [entry for entry, file in zip(entries, found, strict=True) if file]
        return Words(present, min(file.stat().st_size for file in files) // 2, read)

    def _decimation(self, key: str, words: Words) -> int:
        """Slow inputs are repeated up to the full rate, but the lowpass copy is downsampled."""
        ratio = self._n_stamps / words.n_samples
        if key == "lowpass":
            return int(2 ** np.clip(round(np.log2(ratio)), 0, 7))
        slow = {"auxiliary": 4, "supply": self._header.block_samples}
        return slow[key] if ratio == slow.get(key) else 1
