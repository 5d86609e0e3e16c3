"""Write a recording in a format that other tools open. Every writer works block by block."""

import importlib
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bci.core.errors import UserError, require_choice
from bci.core.recording import Recording
from bci.core.stamp import make_stamp
from bci.core.text import listing
from bci.io.conversion import RecordingLike, as_recording

ENDINGS = {
    "brainvision": ".vhdr",
    "edf": ".edf",
    "fif": ".fif",
    "nwb": ".nwb",
    "npz": ".npz",
    "bids": "",
}
_FOR_EPOCHS = ("fif", "npz")


@dataclass(frozen=True)
class Export:
    """What a format's `write(export, path)` takes. It returns notes on what it could not keep."""

    recording: Recording
    stamp: str
    subject: str
    task: str

    @property
    def description(self) -> str:
        """The stamp and the recording's notes, which hold any credit, on one line."""
        return " ".join(" ".join([f"{self.stamp} .", *self.recording.notes]).split())


def choose_format(path: Path, format: str | None) -> str:
    """Return the format that is named, or else the one that the path's ending implies."""
    if format is None:
        format = next((name for name, end in ENDINGS.items() if end and end == path.suffix), None)
        if format is None:
            raise UserError(
                f"The format of {path} is unclear. End it in .vhdr, .edf, .fif, .nwb or .npz, or "
                "give a folder with format=bids."
            )
    require_choice("format", format, ENDINGS)
    if ENDINGS[format] not in ("", path.suffix):
        raise UserError(f"{path} is no name for the format {format}. End it in {ENDINGS[format]}.")
    return format


def check_format_fits(recording: Recording, format: str) -> None:
    """Refuse a format that would lose the edges of cut trials, or that holds nothing else."""
    if recording.epochs and format not in _FOR_EPOCHS:
        raise UserError(
            f"The format {format} holds a continuous signal, so the edges of these cut trials "
            "would be lost. Write NAME.npz or NAME-epo.fif."
        )
    if format == "npz" and not recording.epochs:
        raise UserError("The format npz holds cut trials, and this signal is continuous. Use .fif.")


def write_recording(
    recording: RecordingLike,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    frontend: str | None = None,
    subject: str = "01",
    task_label: str = "ecog",
    overwrite: bool = False,
) -> list[str]:
    """Write a recording with its events and positions, and return notes on what was changed.

    `read_recording` gives it back, still marked as simulated if it was.

    Args:
        recording: A `Recording`, or MNE's `Raw` or `Epochs` as `as_recording` converts it.
        path: The file, or for iEEG-BIDS the root folder, which may hold other recordings.
        format: `brainvision`, `edf`, `fif`, `nwb`, `bids` or `npz`; by default the path's ending
            decides. Cut trials take `fif` or `npz`.
        frontend: The name of a front end that the signal was replayed through, for the record.
        subject: The subject's label in BIDS and NWB.
        task_label: The task's label in BIDS and NWB.
        overwrite: Whether files that exist may be replaced.

    Returns:
        A sentence for each thing that was changed or could not be kept.
    """
    given, recording = recording, as_recording(recording)
    target = Path(path).expanduser()
    format = choose_format(target, format)
    check_format_fits(recording, format)
    for key, label in (("subject", subject), ("task_label", task_label)):
        if not re.fullmatch(r"[A-Za-z0-9]+", str(label)):
            raise UserError(f"{key} is {label!r}. Give letters and digits only.")
    for text in (*recording.channel_names, *(event.label for event in recording.events)):
        if re.search(r"[\x00-\x1f\x85\u2028\u2029]", text):
            raise UserError(f"{text!r} holds a tab, line break or control character. Rename it.")
    stamp = make_stamp(recording.simulated, recording.mains_hz, recording.notes, frontend)
    export = Export(recording, stamp, str(subject), str(task_label))
    writer = importlib.import_module(f"{__name__}.{format}")
    folder = target if format == "bids" else target.parent
    try:
        if format != "bids":
            _check_free([target], overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        # Most formats are several files, so all are finished before the first is moved into place.
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
            staged = Path(scratch) if format == "bids" else Path(scratch, target.name)
            notes: list[str] = writer.write(export, staged)
            if format == "bids":
                writer.keep_existing(staged, folder)
            _move(Path(scratch), folder, overwrite)
    except OSError as error:
        raise UserError(
            f"Cannot write {target}: {error.strerror or error}. Choose another folder, or make "
            "room."
        ) from error
    if recording.targets is not None:
        notes.append(f"The targets were not written: {listing(recording.targets.names)}.")
    return notes if given is recording else [*recording.notes, *notes]


def _check_free(paths: list[Path], overwrite: bool) -> None:
    if not overwrite and (taken := next((path for path in paths if path.exists()), None)):
        raise UserError(f"{taken} exists. Choose another name, or add overwrite=true.")


def _move(scratch: Path, folder: Path, overwrite: bool) -> None:
    files = [file for file in scratch.rglob("*") if file.is_file()]
    files.sort(key=lambda file: file.suffix in ENDINGS.values())  # What users open goes last.
    places = [folder / file.relative_to(scratch) for file in files]
    _check_free([place for place in places if place.name != "participants.tsv"], overwrite)
    for file in files:
        with file.open("rb+") as handle:
            os.fsync(handle.fileno())
    for file, place in zip(files, places, strict=True):
        place.parent.mkdir(parents=True, exist_ok=True)
        file.replace(place)
