"""A real human ECoG recording for anyone: three hand grips (Merk et al., 2022).

It ships inside the wheel of py_neuromodulation (MIT; Neumann Lab, Berlin). The wheel is only opened
as an archive: nothing in it is installed or run.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from bci.core.channels import Names
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.io.atomic import write_atomically
from bci.io.cache import cache_folder
from bci.io.reader import read_recording

_REQUIREMENT = "py_neuromodulation==0.1.3"
_WHEEL_SHA256 = "5167a9912b9bd34440b9627d598dd5ef2b03e73a411cfd496555dcfbfb3be527"
_FOLDER_IN_WHEEL = "py_neuromodulation/data/"
_STEM = "sub-testsub/ses-EphysMedOff/ieeg/sub-testsub_ses-EphysMedOff_task-gripforce_run-0_ieeg"
_ELECTRODES = "sub-testsub/ses-EphysMedOff/ieeg/sub-testsub_ses-EphysMedOff_space-mni"
_CHECKED = (
    *(f"{_STEM}.{end}" for end in ("vhdr", "vmrk", "eeg", "json")),
    f"{_STEM.removesuffix('ieeg')}channels.tsv",
    f"{_ELECTRODES}_electrodes.tsv",
    f"{_ELECTRODES}_coordsystem.json",
)
_FILES_SHA256 = "ec101a2363b8c2c81242623a48609aea5b2042170db253cf6ca333e81bfea008"
_NOTES = (
    "Recording: Merk et al. (2022), from py_neuromodulation (MIT licence; Neumann Lab, Berlin).",
    "Its header declares tens of volts. The factor of 1e-6 is inferred, not documented, and every "
    "noise figure here scales with it.",
)


def load_gripforce(
    wheel: str | os.PathLike[str] | None = None, *, targets: Names | None = "MOV_RIGHT"
) -> Recording:
    """Return the six ECoG channels with their positions and the grips, fetching the files once.

    Args:
        wheel: A copy of the wheel, for a machine on which pip cannot download it.
        targets: What `TrackTask` follows; by default the force.

    Returns:
        A `Recording` of 19 s, with the grips as its events.
    """
    folder = cache_folder() / "gripforce"
    if not _is_whole(folder):
        with tempfile.TemporaryDirectory() as scratch:
            _unpack(_download(Path(scratch)) if wheel is None else Path(wheel).expanduser(), folder)
    recording = read_recording(
        folder / f"{_STEM}.vhdr", "ECOG*", 1e-6, "MOV_RIGHT", targets=targets
    )
    recording.notes = (*_NOTES, *recording.notes)
    return recording


def _is_whole(folder: Path) -> bool:
    try:
        parts = [(folder / name).read_bytes() for name in _CHECKED]
    except OSError:
        return False
    return hashlib.sha256(b"".join(parts)).hexdigest() == _FILES_SHA256


def _download(scratch: Path) -> Path:
    # pip knows the user's index, proxy and certificates. A wheel alone needs no build step.
    options = ["--no-deps", "--only-binary=:all:", "--ignore-requires-python", "--no-input"]
    command = [sys.executable, "-P", "-m", "pip", "download", *options, _REQUIREMENT]
    done = subprocess.run([*command, "--dest", scratch], capture_output=True, text=True)
    wheels = list(scratch.glob("*.whl"))
    if not wheels:
        cause = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
        raise UserError(
            f"pip could not download the gripforce recording ({cause}). Where there is a network, "
            f"run `pip download --no-deps {_REQUIREMENT}`, and give that file as data.wheel."
        )
    return wheels[0]


def _unpack(wheel: Path, folder: Path) -> None:
    if not wheel.is_file():
        raise UserError(f"There is no file at {wheel}. Check data.wheel.")
    with wheel.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != _WHEEL_SHA256:
            raise UserError(
                f"{wheel.name} does not have the checksum of {_REQUIREMENT}, so it was not opened. "
                "Download it again."
            )
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if name.startswith(_FOLDER_IN_WHEEL)]
            # The samples go last, so that a cache which holds them holds everything.
            for name in sorted(names, key=lambda name: name.endswith(".eeg")):
                if not name.endswith("/"):
                    write_atomically(
                        folder / name.removeprefix(_FOLDER_IN_WHEEL), archive.read(name)
                    )
