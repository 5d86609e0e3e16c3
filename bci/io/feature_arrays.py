"""Features that were computed elsewhere: a `.npz`, or `.mat` arrays of one class each."""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci.core.errors import UserError, require_count, require_number, require_range, suggest
from bci.core.json import to_json
from bci.io.archives import UNREADABLE, read_arrays

_OPTIONAL = ("groups", "spans", "times_s", "channel_names", "positions_mm", "simulated")


class FeatureArrays:
    """Examples that are ready for a decoder, in the order in which they were recorded.

    Args:
        X: (n_examples, n_rows, n_times) or (n_examples, n_rows) features.
        y: One label an example.
        groups: Examples of one trial or run share a value, and stay in one fold.
        spans: (n_examples, 2) first sample and end of the signal that each example draws on.
            Those that overlap a fold's test examples are left out of its training.
        times_s: The time of each column.
        n_bands: The rows are this many blocks of the same electrodes.
        channel_names: One name an electrode.
        positions_mm: (n_electrodes, 2 or 3) positions.
        simulated: Whether a model produced the brain signal. Results repeat it.
    """

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        spans: ArrayLike | None = None,
        times_s: ArrayLike | None = None,
        n_bands: int = 1,
        channel_names: Sequence[str] | None = None,
        positions_mm: ArrayLike | None = None,
        simulated: bool = False,
    ) -> None:
        self.X = _as_features(X)
        n_examples, n_rows, n_times = self.X.shape
        self.y = _shaped("y", y, [(n_examples,)], "one label an example")
        self.groups = _shaped("groups", groups, [(n_examples,)], "one value an example")
        self.spans = _shaped("spans", spans, [(n_examples, 2)], "a start and an end each", "fiu")
        self.times_s = _shaped("times_s", times_s, [(n_times,)], "one time a column", "fiu")
        self.n_bands = require_count("data.n_bands", n_bands)
        if n_rows % n_bands:
            raise UserError(f"X has {n_rows} rows, not {n_bands} equal bands. Check data.n_bands.")
        n_sites = n_rows // n_bands
        names = _shaped("channel_names", channel_names, [(n_sites,)], "one name an electrode")
        names = [f"ch{k + 1}" for k in range(n_sites)] if names is None else names
        self.channel_names = [str(name) for name in names]
        shapes = [(n_sites, 2), (n_sites, 3)]
        self.positions_mm = _shaped("positions_mm", positions_mm, shapes, "a row each", "fiu")
        self.simulated = bool(simulated)
        if self.y is None or len(np.unique(self.y)) < 2:
            raise UserError("y holds fewer than two classes. Give examples of two or more.")
        if self.spans is not None and (self.spans[:, 1] <= self.spans[:, 0]).any():
            raise UserError("A row of spans does not end after its start. Give [start, end] each.")
        if self.spans is not None and self.groups is None:
            raise UserError(
                "spans needs groups, since overlapping windows are not independent evidence. Give "
                "the windows of each trial or movement one value in groups."
            )
        if self.times_s is not None and (np.diff(self.times_s) <= 0).any():
            raise UserError("times_s does not rise. Put the columns in time order.")

    def sha256(self) -> str:
        """Return a hash of the features and all that describes them."""
        details = {name: value for name, value in vars(self).items() if name != "X"}
        digest = hashlib.sha256(json.dumps(to_json([self.X.shape, details])).encode())
        digest.update(self.X.data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<FeatureArrays: {self.X.shape} examples by rows by times>"


def read_feature_arrays(
    path: str | os.PathLike[str],
    *,
    classes: Sequence[str] | None = None,
    start_s: float = 0.0,
    step_s: float | None = None,
    window_s: Sequence[float] | None = None,
    n_bands: int = 1,
    average_bands: bool = False,
    simulated: bool = False,
) -> FeatureArrays:
    """Read ready-made features.

    Args:
        path: A `.npz` of `X`, `y` and any other arrays of `FeatureArrays`; or a `.mat` file or a
            folder of them, with one (n_rows, n_times, n_trials) variable for each class.
        classes: The classes to keep. `.mat` trials are joined in this order.
        start_s: The time of the first column.
        step_s: The time from one column to the next, unless the file has `times_s`.
        window_s: Keep the columns whose time lies in this range, ends included.
        n_bands: The rows are this many blocks of the same electrodes.
        average_bands: Whether to average those blocks.
        simulated: Whether a model produced the brain signal.

    Returns:
        The `FeatureArrays`, for `run_benchmark`.
    """
    file = Path(path).expanduser()
    if not file.exists():
        raise UserError(f"There is nothing at {file}. Check data.path.")
    if classes is not None and (isinstance(classes, str) or not isinstance(classes, Sequence)):
        raise UserError(f"data.classes is {classes!r}. Give a list, as [thumb,index].")
    wanted = None if classes is None else [str(name) for name in classes]
    fields = _read_npz(file) if file.suffix.lower() == ".npz" else _read_mats(file, wanted)
    fields["simulated"] = simulated or bool(np.any(fields.get("simulated", False)))
    fields["X"] = _as_features(fields["X"])
    if step_s is not None:
        steps_s = require_number("data.step_s", step_s, above=0) * np.arange(fields["X"].shape[2])
        fields["times_s"] = require_number("data.start_s", start_s) + steps_s
    fields = vars(FeatureArrays(**fields, n_bands=n_bands))
    if wanted is not None:
        labels = fields["y"].astype(str)
        for name in wanted:
            if name not in labels:
                raise UserError(f"No example is labelled '{name}'. {suggest(name, set(labels))}")
        for name in ("X", "y", "groups", "spans"):
            fields[name] = None if fields[name] is None else fields[name][np.isin(labels, wanted)]
    if window_s is not None:
        kept = _columns(fields["times_s"], window_s)
        fields["X"], fields["times_s"] = fields["X"][:, :, kept], fields["times_s"][kept]
    if average_bands:
        fields["X"], fields["n_bands"] = np.mean(np.split(fields["X"], n_bands, 1), axis=0), 1
    return FeatureArrays(**fields)


def _columns(times_s: NDArray[Any] | None, window_s: Sequence[float]) -> NDArray[np.bool_]:
    first_s, last_s = require_range("data.window_s", window_s)
    if times_s is None:
        raise UserError("data.window_s needs the columns' times. Set data.start_s and data.step_s.")
    kept = (times_s >= first_s - 1e-9) & (times_s <= last_s + 1e-9)
    if not kept.any():
        raise UserError(
            f"data.window_s holds no column. Choose it within {times_s[0]:g} to {times_s[-1]:g} s."
        )
    return kept


def _as_features(X: ArrayLike) -> NDArray[np.float64]:
    given = np.asarray(X)
    if given.dtype.kind not in "fiu" or given.ndim not in (2, 3) or 0 in given.shape:
        raise UserError(
            f"X is {given.dtype} of shape {given.shape}. Give numbers of shape "
            "(n_examples, n_channels, n_times)."
        )
    if not np.isfinite(given).all():
        raise UserError(
            f"X holds NaN or infinity, first in example {np.argwhere(~np.isfinite(given))[0, 0]}. "
            "Fill those values or drop their examples."
        )
    return np.ascontiguousarray(np.atleast_3d(given), np.float64)


def _shaped(
    name: str, values: Any, shapes: Sequence[tuple[int, ...]], what: str, kinds: str = "fiubU"
) -> Any:
    if values is None:
        return None
    array = np.asarray(values)
    array = array.astype(str) if array.dtype.kind in "SO" else array
    if array.shape not in shapes or array.dtype.kind not in kinds:
        raise UserError(
            f"{name} is {array.dtype} of shape {array.shape}. Give {what}, of shape {shapes[0]}, "
            "and check that X is (n_examples, n_channels, n_times)."
        )
    if array.dtype.kind == "f" and name != "positions_mm" and not np.isfinite(array).all():
        raise UserError(f"{name} holds NaN or infinity. Fill those values or drop their examples.")
    return array


def _read_npz(file: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(file) as archive:
            stored = read_arrays(file, archive, ("format_version", "X", "y", *_OPTIONAL))
            present = [name.removesuffix(".npy") for name in archive.namelist()]
        is_later = int(stored.pop("format_version", 1)) > 1
    except UserError:
        raise
    except (OSError, *UNREADABLE) as error:
        cause = getattr(error, "strerror", None) or "it holds Python objects, or is no archive"
        raise UserError(
            f"Cannot read {file}: {cause}. Write it with numpy.savez, from arrays of numbers or "
            "of text (y.astype(str))."
        ) from error
    if is_later:
        raise UserError(f"{file} is in a format from a later release. Upgrade ecog-bci.")
    if not {"X", "y"} <= set(stored):
        raise UserError(f"{file} holds {', '.join(present) or 'nothing'}. Give it arrays X and y.")
    # Ignoring a misspelt `groups` would let the windows of one trial into several folds.
    for name in set(present) - set(stored):
        if name.lower() in ("group", "groups", "span", "spans"):
            raise UserError(f"{file} has an array '{name}'. {suggest(name, _OPTIONAL)}")
    return stored


def _read_mats(path: Path, wanted: list[str] | None) -> dict[str, Any]:
    files = sorted(path.glob("[!.]*.mat")) if path.is_dir() else [path]
    if not files or files[0].suffix.lower() != ".mat":
        raise UserError(f"Cannot read {path}. Give a .npz, a .mat or a folder of .mat files.")
    found = [(file.stem, *variable) for file in files for variable in _variables(file)]
    if len(found) < 2 or len({array.shape[:2] for *_, array in found}) > 1:
        shapes = ", ".join(f"{name} {array.shape}" for _, name, array in found) or "none"
        raise UserError(
            f"The 3-D arrays in {path} are: {shapes}. Give one (n_rows, n_times, n_trials) array "
            "for each class, all with the same rows and times."
        )
    stems, variables, arrays = zip(*found, strict=True)
    distinct = [names for names in (variables, stems) if len(set(names)) == len(names)]
    if not distinct:
        raise UserError(f"The arrays in {path} repeat their names. Name each after its class.")
    by_class = dict(zip(_differing_parts(distinct[0]), arrays, strict=True))
    order = [name for name in dict.fromkeys([*(wanted or []), *by_class]) if name in by_class]
    return {
        "X": np.concatenate([by_class[name].transpose(2, 0, 1) for name in order]),
        "y": np.repeat(order, [by_class[name].shape[2] for name in order]),
    }


def _variables(file: Path) -> list[tuple[str, NDArray[Any]]]:
    from scipy.io import loadmat

    try:
        content = loadmat(file)
    except Exception as error:  # As for numpy's reader.
        raise UserError(f"Cannot read {file}: {error}. Save it in MATLAB with -v7.") from error
    return [
        (name, value)
        for name, value in content.items()
        if isinstance(value, np.ndarray) and value.ndim == 3 and value.dtype.kind in "fiu"
    ]


def _differing_parts(names: Sequence[str]) -> list[str]:
    """Drop the words that all names start or end with: `a_thumb_z`, `a_ring_z` give the fingers."""
    words = [re.split(r"[_\- ]", name) for name in names]
    for end in (0, -1):
        while min(map(len, words)) > 1 and len({each[end] for each in words}) == 1:
            for each in words:
                each.pop(end)
    return ["_".join(each) for each in words]
