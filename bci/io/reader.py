"""Open a recording on disk."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import mne

from bci.dsp.spectrum import welch_spectrum
from bci.errors import UserError, require_number, suggest
from bci.io import amplitude
from bci.io.labels import events_from_channel
from bci.io.mne_bridge import annotation_events, brain_channels, lazy_recording
from bci.recording import Recording, load_if_small

_ENDINGS = (".vhdr", ".edf", ".bdf", ".fif", ".fif.gz")


def read_recording(
    path: str | os.PathLike[str],
    channels: str | Sequence[str] | None = None,
    scale: float = 1.0,
    labels: str | None = "annotations",
    *,
    check_amplitude: bool = True,
) -> Recording:
    """Read a BrainVision, EDF, BDF or FIF file. A large one is read block by block when used.

    Args:
        path: The file; for BrainVision, the `.vhdr`.
        channels: Names, or patterns such as `ECOG*`; by default the file's good brain channels.
        scale: A factor on the values that the header declares.
        labels: `annotations`, None, or the name of a channel of codes or of analog movement. That
            channel is never part of the signal.
        check_amplitude: Whether to refuse amplitudes that no cortex produces.
    """
    require_number("data.scale", scale, above=0)
    raw = _open(Path(path).expanduser())
    names = brain_channels(raw) if channels is None else _matching(raw.ch_names, channels)
    events, notes = [], []
    if labels == "annotations":
        events = annotation_events(raw)
    elif labels is not None:
        if (labels := str(labels)) not in raw.ch_names:
            known = ["annotations", *raw.ch_names]
            raise UserError(
                f"data.labels: no channel is named '{labels}'. {suggest(labels, known)}"
            )
        values = raw.get_data([raw.ch_names.index(labels)], verbose="error")[0]
        events, note = events_from_channel(values, raw.info["sfreq"], labels)
        names, notes = [name for name in names if name != labels], [note]
    if scale != 1:
        notes.append(f"The values that the file declares were multiplied by {scale:g}.")
    recording = load_if_small(lazy_recording(raw, names, events, scale, notes))
    if check_amplitude:
        amplitude.check_amplitude(welch_spectrum(recording, most_segments=30), scale)
    return recording


def _open(path: Path) -> mne.io.BaseRaw:
    if not path.is_file():
        raise UserError(f"There is no file at {path}. Check data.path.")
    if not path.name.lower().endswith(_ENDINGS):
        raise UserError(f"Cannot read {path.name}. Give a file that ends in {', '.join(_ENDINGS)}.")
    try:
        return mne.io.read_raw(path, verbose="error")
    except Exception as error:  # MNE's readers raise whatever a damaged file trips them on.
        raise UserError(
            f"Cannot read {path}: {error}. Check that it is whole, with its companion files."
        ) from error


def _matching(names: Sequence[str], channels: str | Sequence[str]) -> list[str]:
    chosen: dict[str, None] = {}
    for pattern in map(str, channels if isinstance(channels, list | tuple) else [channels]):
        found = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
        if not found:
            raise UserError(
                f"data.channels: nothing matches '{pattern}'. {suggest(pattern, names)}"
            )
        chosen.update(dict.fromkeys(found))
    return list(chosen)
