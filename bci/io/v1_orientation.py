"""A real recording of six classes: gratings shown to a macaque (Ray lab, IISc).

Its repository states no licence, so it is downloaded for the user and never redistributed.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.core.text import listing
from bci.io.cache import cache_folder
from bci.io.download import fetch, has_checksum
from bci.io.formats.matlab import read_variables
from bci.io.reading import reading
from bci.io.v1_checksums import SHA256

_REPOSITORY = "RKrishnakumaran/GammaHarmonicsProject-HuesDataset"
_URL = f"https://raw.githubusercontent.com/{_REPOSITORY}/da3bd7e1dc4aaa410ab825caa2d35ff96a4ebe47"
_SESSION = "SForiAchro/data/alpa/Microelectrode/301215/GRF_005"
_FOLDERS = {"parameterCombinations.mat": "extractedData", "badTrials.mat": "segmentedData"}
_MAX_FILE_BYTES = 2_000_000
_RATE_HZ, _STIMULUS_S = 2000.0, 0.8
_NOTES = (
    f"Recording: Ray lab, Indian Institute of Science, from the GitHub repository {_REPOSITORY}, "
    "which states no licence.",
    "These are local field potentials from a Utah array in macaque V1, not ECoG. Labels are the "
    "orientations of gratings, in degrees.",
)


def load_v1_orientation(
    path: str | os.PathLike[str] | None = None, *, url: str | None = None
) -> Recording:
    """Return the 92 trials of the authors' 65 good electrodes, fetching the files (60 MB) once.

    Args:
        path: A folder that holds the files, or a clone of their repository. Nothing is fetched.
        url: A mirror of the repository to fetch from.

    Returns:
        A `Recording` of cut trials, labelled by the grating's orientation.
    """
    files = _fetched(str(url or _URL)) if path is None else _found(Path(str(path)).expanduser())
    notes = list(_NOTES)
    if changed := [name for name, file in files.items() if not has_checksum(file, SHA256[name])]:
        notes.append(f"Files that differ from the published ones: {listing(changed)}.")

    def read(name: str) -> Any:
        with reading(files[name], quiet=True):
            return read_variables(files[name])

    names = [name.removesuffix(".mat") for name in files if name.startswith("elec")]
    with reading(files["lfpInfo.mat"].parent):
        timing, design = read("lfpInfo.mat"), read("parameterCombinations.mat")
        times_s, onsets = timing["timeVals"].ravel(), timing["goodStimPos"].ravel()
        labels = {
            int(trial): f"{degrees:g}"
            for number, degrees in enumerate(design["oValsUnique"].ravel(), 1)
            for trial in design[f"parameterCombinations.{number}"].ravel()
        }
        in_order = [labels[trial] for trial in range(1, len(onsets) + 1)]
        volts = np.empty((len(onsets), len(names), len(times_s)), np.float32)
        for column, name in enumerate(names):
            volts[:, column] = 1e-6 * read(f"{name}.mat")["analogData"]
        rejected = read("badTrials.mat")["badTrials"].ravel()
    start_s, apart_s = round(float(times_s[0]), 9), np.diff(onsets).min() / _RATE_HZ
    notes += [
        f"Trials {listing(rejected)}, which the authors rejected, are kept.",
        f"Some stimuli are only {apart_s:.2g} s apart, so a trial's samples before "
        f"{times_s[-1] - apart_s:.2g} s can repeat those of the trial before it from "
        f"{apart_s + start_s:.2g} s on. No two trials share a sample during their stimuli.",
    ]
    return Recording.from_epochs(
        volts, _RATE_HZ, in_order, start_s, _STIMULUS_S, channel_names=names, notes=notes
    )


def _in_repository(name: str) -> str:
    return f"{_SESSION}/{_FOLDERS.get(name, 'segmentedData/LFP')}/{name}"


def _fetched(url: str) -> dict[str, Path]:
    files = {name: cache_folder() / "v1_orientation" / name for name in SHA256}
    remedy = (
        "Check the network and run it again, which keeps the files that did arrive; or give a "
        f"copy of github.com/{_REPOSITORY} as data.path=FOLDER."
    )
    for name, file in files.items():
        address = f"{url.rstrip('/')}/{_in_repository(name)}"
        fetch(address, file, SHA256[name], _MAX_FILE_BYTES, remedy)
    return files


def _found(folder: Path) -> dict[str, Path]:
    is_clone = (folder / _SESSION).is_dir()
    files = {name: folder / (_in_repository(name) if is_clone else name) for name in SHA256}
    if missing := [name for name, file in files.items() if not file.is_file()]:
        raise UserError(
            f"{folder} lacks {listing(missing, 3)} of the V1 recording. Check data.path, or remove "
            "that key to download the files."
        )
    return files
