"""From `data.path` to the files of one subject."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from bci.core.errors import UserError, suggest
from bci.core.text import listing
from bci.io.formats import ENDINGS, main_file
from bci.io.formats.bids import bids_recordings, entities
from bci.io.formats.neuralynx_files import is_channel, is_events, together
from bci.io.reading import unsupported

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_ZARR_FILES = (".zgroup", "zarr.json")
_SIDECAR = re.compile(
    r"[_.-](events|channels|electrodes|scans)\.[ct]sv$|^(notes|readme)\.txt$", re.I
)
_SUBJECT = re.compile(r"(?<![a-z])(?:sub-([a-z0-9]+)|(?:sub|subj|subject|patient)[-_]?(\d+))", re.I)
_SHORT_SUBJECT = re.compile(r"(?:p|pt|s|participant)[-_]?\d+(?![a-z\d])", re.I)


def expand(paths: Paths, key: str) -> list[Path]:
    """Return what a path, a glob or a list of them stands for. `run-2` comes before `run-10`."""
    if not isinstance(paths, str | os.PathLike) and isinstance(paths, Sequence):
        return [path for each in paths for path in expand(each, key)]
    path = Path(paths if isinstance(paths, os.PathLike) else str(paths)).expanduser()
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return [path]
    if found := glob.glob(str(path), recursive=True):  # noqa: PTH207 (it may be absolute)
        return sorted(map(Path, found), key=_natural)
    raise UserError(f"There is no file at {path}. Check data.{key}.")


def find_runs(paths: Paths, subject: object) -> list[Path]:
    """Return the files to join. A list is taken as it stands; a glob must find one subject."""
    found = expand(paths, "path")
    is_list = isinstance(paths, Sequence) and not isinstance(paths, str)
    if len(found) > 1:
        # Beside Neuralynx's channels lie its logs, its settings and its spikes.
        sessions = set() if is_list else {path.parent for path in found if is_channel(path)}
        found = [path for path in found if is_channel(path) or path.parent not in sessions]
        found = [path for path in found if path.is_dir() or _is_recording(path)] or found
    files = [file for path in found for file in _recordings(path)]
    files = _channels_together(list(dict.fromkeys(map(main_file, files))))
    if not files:
        raise UserError("data.path is an empty list. Give a file, a folder or a glob.")
    if is_list and subject is None:
        return files
    by_subject = defaultdict(list)
    common = Path(os.path.commonpath([file.absolute().parent for file in files]))
    for file in files:
        by_subject[_subject(file, common)].append(file)
    if subject is not None:
        files = by_subject[_named(str(subject).removeprefix("sub-"), list(by_subject))]
    elif len(by_subject) > 1:
        raise UserError(
            f"data.path finds {len(by_subject)} subjects or folders. Choose one with data.subject, "
            f"or run each with -m data.subject={','.join(by_subject)}. To join their files as "
            "runs of one subject, give data.path as a list."
        )
    for key in ("ses", "task", "acq"):
        values = sorted({entities(file).get(key, "") for file in files} - {""})
        if len(values) > 1:
            raise UserError(
                f"data.path finds {listing(f'{key}-{value}' for value in values)}. Narrow it with "
                f"a glob such as ROOT/**/*_{key}-{values[0]}_*, or give a list of files to join."
            )
    return files


def _recordings(path: Path) -> list[Path]:
    if is_events(path):
        return _channels_in(path.parent)
    if not main_file(path).is_dir():
        return [path]
    if any((path / name).is_file() for name in _ZARR_FILES):
        remedy = "Export it as an HDF5 .nwb file, with pynwb's NWBHDF5IO.export."
        raise unsupported(path, "Zarr storage", remedy)
    if files := bids_recordings(path):
        return sorted(files, key=_natural)
    if any(is_channel(each) or is_events(each) for each in path.glob("*")):
        return _channels_in(path)
    if files := list(filter(is_channel, path.glob("*/*"))):
        return sorted(files, key=_natural)
    raise UserError(
        f"{path} is a folder without sub-*_ieeg.vhdr, .edf or .nwb files, so it is no iEEG-BIDS "
        f"tree, and without Neuralynx's .ncs files. Give a file, or a glob such as "
        f"{path / '*.edf'}."
    )


def _channels_in(folder: Path) -> list[Path]:
    if files := list(filter(is_channel, folder.glob("*"))):
        return sorted(files, key=_natural)
    raise UserError(
        f"{folder} holds Neuralynx events, but no .ncs file with a signal. Give the folder that "
        "holds both."
    )


def _channels_together(files: list[Path]) -> list[Path]:
    """Make the .ncs files of each folder one recording: they are its channels, and not runs."""
    groups = defaultdict(list)
    for file in files:
        groups[file.absolute().parent if is_channel(file) else file].append(file)
    return [together(each) if is_channel(each[0]) else each[0] for each in groups.values()]


def _is_recording(path: Path) -> bool:
    return path.name.lower().endswith(ENDINGS) and not _SIDECAR.search(path.name)


def _subject(file: Path, common: Path) -> str:
    """Return the subject that the path names last, or else the file's folder below `common`."""
    named = _SUBJECT.findall(file.as_posix())
    folders = file.absolute().parent.relative_to(common).parts
    if named or folders:
        return "".join(named[-1]) if named else folders[0]
    short = _SHORT_SUBJECT.match(file.name)
    return short[0] if short else common.name


def _named(subject: str, known: list[str]) -> str:
    # On the command line, 01 arrives as the number 1.
    same = [name for name in known if name == subject] or [
        name for name in known if name.isdigit() and name.lstrip("0") == subject.lstrip("0")
    ]
    if len(same) != 1:
        raise UserError(f"data.path finds no subject '{subject}'. {suggest(subject, known)}")
    return same[0]


def _natural(path: Path) -> list[str]:
    # Without its ending, `recording.xdf` comes before `recording-2.xdf`.
    parts = re.split(r"(\d+)", str(path).removesuffix(path.suffix))
    return [*(part.zfill(20) if part.isdigit() else part for part in parts), "", path.suffix]
