"""Whatever a public function takes as a recording, as a `Recording`."""

import functools
import os
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ParamSpec, TypeAlias, TypeVar

import numpy as np

from bci.core.channels import Names
from bci.core.errors import UserError
from bci.core.recording import Recording

if TYPE_CHECKING:
    import mne

RecordingLike: TypeAlias = "Recording | mne.io.BaseRaw | mne.BaseEpochs"

_P = ParamSpec("_P")
_T = TypeVar("_T")

# Messages name the keys of a command. These are what a user of MNE does in their place.
_MNE_REMEDIES = {
    "data.scale": "MNE's objects must hold volts; rescale yours with its apply_function.",
    "data.labels": "For MNE's Raw, use set_annotations or bci.as_recording(raw, labels=NAME).",
    "data.targets": "For MNE's Raw, use bci.as_recording(raw, targets=NAME).",
    "data.crop_s": "For MNE's Epochs, use their crop.",
    "data.channels": "In MNE, give the signal's channels the type ecog with set_channel_types.",
}


def is_mne(data: object) -> bool:
    """Return whether this is MNE's `Raw` or `Epochs`, without the cost of importing MNE."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(data, mne.io.BaseRaw | mne.BaseEpochs)


def with_mne_remedies(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Make a function that refuses MNE's objects say how to mend them in MNE's terms."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        try:
            return function(*args, **kwargs)
        except UserError as error:
            given = [*args, *kwargs.values()]
            given += [x for each in given if isinstance(each, Mapping) for x in each.values()]
            remedy = next((text for key, text in _MNE_REMEDIES.items() if key in str(error)), "")
            if remedy not in str(error) and any(map(is_mne, given)):
                error.args = (f"{error} {remedy}",)
            raise

    return call


@with_mne_remedies
def as_recording(
    data: RecordingLike, *, labels: Names | None = None, targets: Names | None = None
) -> Recording:
    """Convert MNE's `Raw` or `Epochs`, as every function that takes a recording does.

    Call it yourself to name the channels of labels or targets, or to read the `notes` on what was
    left out. The signal is the good ECoG channels, or without any the good EEG, sEEG and DBS ones.
    A trial that a `BAD` annotation or a join spoils is dropped, and its samples are marked lost.
    MNE's object is not changed. A large `Raw` that is not preloaded is read on demand.

    Args:
        data: MNE's `Raw` or `Epochs`, in volts. A `Recording` is returned as it is.
        labels: For a `Raw`, the channel that holds the labels. By default they are its
            annotations, or without any the codes on its stim channel. `Epochs` have `event_id`.
        targets: For a `Raw`, the channels for `TrackTask` to follow, by name or pattern.

    Returns:
        The `Recording`, with MNE's channel names, positions and line frequency.
    """
    if not isinstance(data, Recording) and not is_mne(data):
        raise UserError(
            f"The recording is of type {type(data).__name__}. Give a bci.Recording, or MNE's Raw "
            f"or Epochs. {_how_to_convert(data)}".strip()
        )
    if not isinstance(data, Recording) and isinstance(data, sys.modules["mne"].io.BaseRaw):
        from bci.io.mne_raw import read_raw  # The readers' parts are slow to import.

        return read_raw(data, labels, targets)
    if labels is not None or targets is not None:
        raise UserError(
            "labels and targets name channels of MNE's Raw. Leave them out here, and use "
            "Recording.with_events or Recording.with_targets."
        )
    return data if isinstance(data, Recording) else Recording.from_mne(data)


def _how_to_convert(data: object) -> str:
    if isinstance(data, str | os.PathLike):
        return "Open a file with bci.read_recording(path)."
    if isinstance(data, np.ndarray) and data.ndim == 3:
        return "For cut trials, use bci.Recording.from_epochs(trials, rate_hz, labels, start_s)."
    if isinstance(data, np.ndarray):
        return "For (n_samples, n_channels) volts, use bci.Recording(volts, rate_hz, events=...)."
    if isinstance(data, list | tuple) and any(map(is_mne, data)):
        return "Join several with mne.concatenate_raws or mne.concatenate_epochs."
    if hasattr(data, "nave"):
        return "An average has no trials, so give the Epochs that it was made from."
    return ""
