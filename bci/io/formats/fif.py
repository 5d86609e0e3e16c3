"""FIF, through MNE, which would open a file that is cut short without a word."""

import gzip
import re
import struct
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import IO, cast

from bci.core.errors import UserError
from bci.core.mne_bridge import epochs_source, raw_source
from bci.core.source import Source, Span
from bci.core.text import printable
from bci.io import limits
from bci.io.reading import Options, reading, unsupported
from bci.io.text import decode_field

_FILE_ID, _BLOCK_START, _BLOCK_END, _N_CHANNELS = 100, 104, 105, 200
_REFERENCE_BLOCK, _ROLE, _FILE_NAME, _PREVIOUS_FILE = 118, 115, 118, 1
_RAW_BLOCKS, _EVOKED_BLOCK, _SHIELDED_BLOCK, _EPOCHS_BLOCK = {102, 112}, 104, 119, 373
_LATER_PART = re.compile(r"-0*[1-9]\d*(_[a-z]+)?\.fif(\.gz)?$", re.IGNORECASE)
_MAX_NAME_BYTES = 4096


def open_file(path: Path, options: Options) -> Source:
    """Open a FIF file of raw data or of epochs, with any further parts that it names."""
    import mne

    blocks, parts = _check_tags(path), [path]
    # A second walk would decompress a .gz again, so only a file that names another gets one.
    is_linked = _REFERENCE_BLOCK in blocks
    while is_linked and (part := _linked(parts[-1], previous=False)) and part not in parts:
        if not part.is_file():
            raise UserError(
                f"{parts[-1].name} continues in {printable(part.name)}, which is not beside it. "
                "Fetch that part, or give it back its name."
            )
        is_linked = _REFERENCE_BLOCK in _check_tags(part)
        parts.append(part)
    if _EPOCHS_BLOCK in blocks:
        epochs = mne.read_epochs(path, proj=False, preload=False, verbose="error")
        n_values = len(epochs.events) * len(epochs.ch_names) * len(epochs.times)
        limits.check_loadable(path, 8 * n_values, "Save fewer epochs or channels")
        with mne.use_log_level("error"):
            return epochs_source(epochs.load_data(), path, "FIF")
    if not blocks & _RAW_BLOCKS:
        if _SHIELDED_BLOCK in blocks:
            raise unsupported(path, "MEG with active shielding", "Run MaxFilter on it first.")
        held = "averages" if _EVOKED_BLOCK in blocks else "no signal"
        raise UserError(f"{path.name} holds {held}. Give the raw data, or the epochs.")
    raw = mne.io.read_raw_fif(path, verbose="error")
    source = raw_source(raw, path, "FIF")
    if (date := raw.info["meas_date"]) is not None:
        start_s = date.timestamp() + raw.first_time
        source.span = Span(start_s, start_s + raw.n_times / raw.info["sfreq"])
    return source


def first_part(path: Path) -> Path:
    """Return the first part of a file that MNE split. It reads the others, so they count once."""
    seen = [path]
    while _LATER_PART.search(seen[-1].name) and seen[-1].is_file():
        with reading(seen[-1]):
            earlier = _linked(seen[-1], previous=True)
        if earlier is not None and not earlier.is_file():  # Under BIDS, it is renamed afterwards.
            earlier = path.with_name(re.sub(r"_split-\d+", "_split-01", path.name))
        if earlier is None or earlier in seen or not earlier.is_file():
            break
        seen.append(earlier)
    return seen[-1]


def _tags(path: Path) -> Iterator[tuple[int, int, IO[bytes]]]:
    """Yield each tag's kind and size, with the file at its content."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        place = 0
        while len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if place == 0 and kind != _FILE_ID:
                raise UserError(f"{path.name} is no FIF file. Check its ending.")
            yield kind, size, cast(IO[bytes], file)
            if size > 0 and file.tell() < place + 16 + size:
                file.seek(place + 16 + size - 1)
                if not file.read(1):
                    raise _cut_short(path)
            if following < 0:
                return
            place = file.seek(max(following, place + 16 + max(size, 0)))


def _check_tags(path: Path) -> set[int]:
    """Return the kinds of block in the file, or refuse it if a tag or a block does not end."""
    blocks, depth = set(), 0
    for kind, _, file in _tags(path):
        depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
        if kind == _BLOCK_START:
            blocks.add(int.from_bytes(file.read(4), "big"))
        if kind == _N_CHANNELS and len(count := file.read(4)) == 4:
            limits.check_channels(path, int.from_bytes(count, "big"))
    if depth or not blocks:
        raise _cut_short(path)
    return blocks


def _linked(path: Path, *, previous: bool) -> Path | None:
    """Return the previous or the next part that a file names."""
    role = None
    for kind, size, file in _tags(path):
        if kind == _ROLE:
            role = int.from_bytes(file.read(4), "big")
        elif kind == _FILE_NAME and role is not None and (role == _PREVIOUS_FILE) == previous:
            name = decode_field(file.read(min(max(size, 0), _MAX_NAME_BYTES)))
            return path.parent / PureWindowsPath(name).name
    return None


def _cut_short(path: Path) -> UserError:
    return UserError(f"{path.name} is cut short: it ends within a block. Copy or save it again.")
