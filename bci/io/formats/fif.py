"""FIF, through MNE, which would open a file that is cut short without a word."""

import gzip
import struct
from pathlib import Path

import mne

from bci.core.errors import UserError
from bci.core.mne_bridge import epochs_source, raw_source
from bci.core.source import Source
from bci.io import limits
from bci.io.reading import Options

_FILE_ID, _BLOCK_START, _BLOCK_END, _N_CHANNELS = 100, 104, 105, 200
_RAW_BLOCK, _EVOKED_BLOCK, _EPOCHS_BLOCK = 102, 104, 373


def open_file(path: Path, options: Options) -> Source:
    """Open a FIF file of raw data or of epochs, with any further parts that it names."""
    blocks = _check_tags(path)
    if _EPOCHS_BLOCK in blocks:
        epochs = mne.read_epochs(path, proj=False, preload=False, verbose="error")
        n_values = len(epochs.events) * len(epochs.ch_names) * len(epochs.times)
        limits.check_loadable(path, 8 * n_values, "Save fewer epochs or channels")
        with mne.use_log_level("error"):
            return epochs_source(epochs.load_data(), path, "FIF")
    if _EVOKED_BLOCK in blocks and _RAW_BLOCK not in blocks:
        raise UserError(f"{path.name} holds averages. Give the epochs that they were made from.")
    raw = mne.io.read_raw_fif(path, verbose="error")
    for part in raw.filenames[1:]:
        _check_tags(Path(part))
    return raw_source(raw, path, "FIF")


def _check_tags(path: Path) -> set[int]:
    """Return the kinds of block in the file, or refuse it if a tag or a block does not end."""
    blocks = set()
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        place = depth = 0
        whole = True
        while whole and len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if place == 0 and kind != _FILE_ID:
                raise UserError(f"{path.name} is no FIF file. Check its ending.")
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind == _BLOCK_START:
                blocks.add(int.from_bytes(file.read(4), "big"))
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
    return blocks
