"""FIF, through MNE, which would open a file that is cut short without a word."""

import gzip
import struct
from pathlib import Path

import mne

from bci.core.errors import UserError
from bci.core.mne_bridge import raw_source
from bci.core.source import Source
from bci.io import limits
from bci.io.reading import Options

_FILE_ID, _BLOCK_START, _BLOCK_END, _N_CHANNELS = 100, 104, 105, 200


def open_file(path: Path, options: Options) -> Source:
    """Open a raw FIF file, with any further parts that it names."""
    _check_tags(path)
    raw = mne.io.read_raw_fif(path, verbose="error")
    for part in raw.filenames[1:]:
        _check_tags(Path(part))
    return raw_source(raw, path, "FIF")


def _check_tags(path: Path) -> None:
    """Walk the tags, and refuse a file in which one, or a block of them, does not end."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        place = depth = 0
        whole = True
        while whole and len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if place == 0 and kind != _FILE_ID:
                raise UserError(f"{path.name} is no FIF file. Check its ending.")
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind == _N_CHANNELS and len(count := file.read(4)) == 4:
                limits.check_channels(path, int.from_bytes(count, "big"))
            if size > 0:
                file.seek(place + 16 + size - 1)
                whole = bool(file.read(1))
            if following < 0:
                break
            place = file.seek(max(following, place + 16 + max(size, 0)))
    if not whole or depth or not place:
        raise UserError(f"{path.name} is cut short: it ends within a block. Copy or save it again.")
