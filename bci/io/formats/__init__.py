"""One reader a format. Each has `open_file(path, options)`, which gives a `Source`."""

import importlib
import math
from pathlib import Path

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.source import Source, TrialLabels
from bci.io.formats import bids
from bci.io.formats.arrays import find_codes
from bci.io.formats.fif import first_part
from bci.io.formats.intan_storage import folder_header
from bci.io.positions import place_electrodes, place_if_readable
from bci.io.reading import Options, beside, reading
from bci.io.trial_labels import label_sets

_MODULES = {
    "brainvision": (".vhdr",),
    "edf": (".edf", ".bdf"),
    "fif": (".fif", ".fif.gz"),
    "xdf": (".xdf",),
    "matlab": (".mat",),
    "numpy_files": (".npy", ".npz"),
    "signal_table": (".csv", ".tsv", ".txt"),
    "nwb": (".nwb",),
    "micromed": (".trc",),
    "blackrock": tuple(f".{kind}{number}" for kind in ("ns", "nf") for number in range(1, 7)),
    "bci2000": (".dat",),
    "neuralynx": (".ncs",),
    "intan": (".rhd", ".rhs"),
    "nihon_kohden": (".eeg",),
    "persyst": (".lay",),
    "eeglab": (".set",),
}
_COMPANIONS = {
    ".vhdr": (".eeg", ".vmrk", ".dat"),
    ".lay": (".dat",),
    ".set": (".fdt",),
    ".eeg": (".21e", ".pnt", ".log"),
}
_ARRAYS = ("matlab", "numpy_files")
_TAKEN_BY = {
    "variable": (*_ARRAYS, "eeglab"),
    "axes": _ARRAYS,
    "stream": ("xdf", "nwb", "neuralynx", "micromed", "blackrock", "intan", "nihon_kohden"),
    "time_axis": (*_ARRAYS, "signal_table"),
}
ENDINGS = tuple(ending for endings in _MODULES.values() for ending in endings)


def main_file(path: Path) -> Path:
    """Return the file by which a recording is opened, for any of its files."""
    for ending, companions in _COMPANIONS.items():
        if path.suffix.lower() in companions and (main := beside(path, path.stem + ending)):
            return main
    return folder_header(path) or first_part(path)


def open_source(path: Path, options: Options) -> Source:
    """Open a file with what lies beside it: its BIDS sidecars, or its table of electrodes."""
    module = _module(path)
    for key, modules in _TAKEN_BY.items():
        if getattr(options, key) is not None and module not in modules:
            raise UserError(f"data.{key} does not apply to a file like {path.name}. Remove it.")
    with reading(path, quiet=True):
        source: Source = importlib.import_module(f"{__name__}.{module}").open_file(path, options)
    _time_trials(source, options)
    if bids.is_bids(path):
        bids.apply_sidecars(source, options)
    if options.positions is None and (table := beside(path, electrodes_beside(path).name)):
        place_if_readable(source, table, options)
    if options.positions is not None and (module not in _ARRAYS or _is_table(options.positions)):
        place_electrodes(source, Path(options.positions), options)
    return source


def electrodes_beside(path: Path) -> Path:
    """Return the table that holds the positions for a file whose format has no room for them."""
    return path.with_name(f"{path.stem}_electrodes.tsv")


def read_codes(path: Path, name: str | None, n_samples: int) -> tuple[str, Floats]:
    """Return the name and values of an array that holds one code for each sample of a signal."""
    module = importlib.import_module(f"{__name__}.{_module(path)}")
    with reading(path, quiet=True):
        return find_codes(path, module.read_variables(path), name, n_samples)


def read_trial_labels(path: Path, n_trials: int) -> dict[str, TrialLabels]:
    """Return the arrays in a file that hold a label for each of these trials."""
    module = importlib.import_module(f"{__name__}.{_module(path)}")
    with reading(path, quiet=True):
        found = (label_sets(n, v, n_trials) for n, v in module.read_variables(path).items())
        return {name: labels for sets in found for name, labels in sets.items()}


def _time_trials(source: Source, options: Options) -> None:
    """Apply the keys that time cut trials, and refuse trials whose event is still open."""
    name = source.path.name
    if source.trials and not options.epochs:
        raise UserError(
            f"{name} holds cut trials, and only FieldTrip's can be joined. Remove data.epochs."
        )
    for key in ("axes", "start_s", "duration_s"):
        if (value := getattr(options, key)) is None:
            continue
        if not source.trials:
            raise UserError(f"data.{key} is for cut trials, and {name} is continuous. Remove it.")
        if key != "axes":
            source.trials = [trial._replace(**{key: value}) for trial in source.trials]
            source.notes.append(f"Each trial's {key} is {value:g}, as data.{key} says.")
    if any(math.isnan(trial.start_s) for trial in source.trials):
        raise UserError(
            f"{name} holds {len(source.trials)} cut trials, and does not say where their event "
            "lies. Add data.start_s=SECONDS, the first sample's time from it, such as -0.5. If "
            "they are continuous runs in cells, name one with data.variable."
        )


def _is_table(name: str) -> bool:
    return name.lower().endswith(_MODULES["signal_table"])


def _module(path: Path) -> str:
    found = [name for name, endings in _MODULES.items() if path.name.lower().endswith(endings)]
    if not found:
        raise UserError(
            f"Cannot read {path.name}. Give an iEEG-BIDS folder, or a file that ends in "
            f"{', '.join(ENDINGS)}. Save what MNE can open as FIF, and a spreadsheet as CSV."
        )
    if not path.is_file():
        raise UserError(f"There is no file at {path}. If it is a link, fetch what it points to.")
    if not path.stat().st_size:
        raise UserError(f"{path.name} is empty. Check that it was saved or copied whole.")
    return found[0]
