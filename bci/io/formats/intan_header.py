"""The header of Intan's RHD and RHS files, and the kinds of signal that it declares."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from bci.core.errors import UserError
from bci.io import limits
from bci.io.reading import damaged, unsupported

_RHD_MAGIC, _RHS_MAGIC = 0xC6912702, 0xD69127AC
_NULL_TEXT = 0xFFFFFFFF
_MAX_TEXT_BYTES = 1 << 20
_NOTCH_HZ = {1: 50.0, 2: 60.0}
_RHD_SIGNALS = dict(
    enumerate(["amplifier", "auxiliary", "supply", "analogin", "digitalin", "digitalout"])
)
_RHS_SIGNALS = {0: "amplifier", 3: "analogin", 4: "analogout", 5: "digitalin", 6: "digitalout"}
DIGITAL = ("digitalin", "digitalout")


class Entry(NamedTuple):
    """A saved channel. A digital one is bit `native_order` of a word that all share."""

    native_name: str
    custom_name: str
    native_order: int = 0


@dataclass(frozen=True)
class Header:
    """`signals` holds the saved channels of each signal type, in the order of a data block."""

    is_rhs: bool
    version: tuple[int, int]
    rate_hz: float
    notch_hz: float | None
    board_mode: int
    stim_step_a: float
    signals: dict[str, list[Entry]]
    n_bytes: int

    @property
    def block_samples(self) -> int:
        """The samples in a data block."""
        return 128 if self.is_rhs or self.version >= (2, 0) else 60


class _Fields:
    """Reads little-endian numbers and Qt's strings in turn."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", self._bytes(struct.calcsize(f"<{layout}")))

    def count(self) -> int:
        (count,) = self.numbers("h")
        if count < 0:
            raise damaged(self._path, f"its header holds a count of {count}")
        return int(count)

    def text(self) -> str:
        (length,) = self.numbers("I")
        if length == _NULL_TEXT:
            return ""
        if length % 2 or length > _MAX_TEXT_BYTES:
            raise damaged(self._path, f"its header declares a text of {length:,} bytes")
        return self._bytes(length).decode("utf-16-le", "replace")

    def name(self) -> str:
        return " ".join(self.text().partition("\0")[0].split())

    def _bytes(self, count: int) -> bytes:
        if len(content := self._file.read(count)) < count:
            raise UserError(f"{self._path.name} is cut short within its header. Copy it again.")
        return content


def read_header(path: Path) -> Header:
    """Read the header. Its magic number, not the file's ending, tells RHD from RHS."""
    with path.open("rb") as file:
        fields = _Fields(path, file)
        magic, major, minor, rate_hz = fields.numbers("Ihhf")
        if magic not in (_RHD_MAGIC, _RHS_MAGIC):
            raise UserError(f"{path.name} is no Intan RHD or RHS file. Check its ending.")
        if not 1 <= major <= 3:
            raise unsupported(path, f"version {major}.{minor} of Intan's format")
        limits.check_size(path, 1, 1, rate_hz)
        is_rhs, version = magic == _RHS_MAGIC, (major, minor)
        (notch,) = fields.numbers("34xh8x" if is_rhs else "26xh8x")
        (stim_step_a,) = fields.numbers("4xf8x") if is_rhs else (0.0,)
        for _ in range(3):  # The user's notes.
            fields.text()
        has_dc = is_rhs and bool(fields.count())
        n_sensors = fields.count() if not is_rhs and version >= (1, 1) else 0
        board_mode = fields.count() if is_rhs or version >= (1, 3) else 0
        if is_rhs or version >= (2, 0):  # The reference channel.
            fields.text()
        saved = _saved_channels(path, fields, is_rhs)
        n_bytes = file.tell()

    def each_amplifier(suffix: str) -> list[Entry]:
        return [Entry(e.native_name + suffix, e.custom_name + suffix) for e in saved["amplifier"]]

    sensors = [f"TEMP{number + 1}" for number in range(n_sensors)]
    signals = {
        "amplifier": saved["amplifier"],
        "dcamplifier": each_amplifier("_DC") if has_dc else [],
        "stim": each_amplifier("_STIM") if is_rhs else [],
        "auxiliary": saved.get("auxiliary", []),
        "supply": saved.get("supply", []),
        "temperature": [Entry(name, name) for name in sensors],
        **{key: saved.get(key, []) for key in ("analogin", "analogout", *DIGITAL)},
    }
    signals = {key: entries for key, entries in signals.items() if entries}
    limits.check_channels(path, sum(map(len, signals.values())))
    return Header(
        is_rhs, version, rate_hz, _NOTCH_HZ.get(notch), board_mode, stim_step_a, signals, n_bytes
    )


def _saved_channels(path: Path, fields: _Fields, is_rhs: bool) -> dict[str, list[Entry]]:
    types = _RHS_SIGNALS if is_rhs else _RHD_SIGNALS
    saved: dict[str, list[Entry]] = {key: [] for key in types.values()}
    for _ in range(fields.count()):
        fields.text(), fields.text()  # The port's name and prefix.
        port_enabled, n_channels, _ = fields.numbers("3h")
        for _ in range(n_channels if port_enabled else 0):
            native, custom = fields.name(), fields.name()
            order, _, code, enabled = fields.numbers("4h22x" if is_rhs else "4h20x")
            if not enabled:
                continue
            if code not in types or (types[code] in DIGITAL and not 0 <= order < 16):
                raise damaged(path, f"its header gives channel {native!r} no valid type or number")
            saved[types[code]].append(Entry(native, custom or native, order))
    return saved
