"""Between `Recording` and MNE's `Raw`."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from bci.arrays import Floats, Volts, block_length
from bci.errors import UserError
from bci.recording import Event, Recording

_BRAIN_TYPES = ("ecog", "seeg", "dbs", "eeg")
_SIMULATED_MARK = "Simulated by ecog-bci"
# Marks that acquisition software and MNE add; they are not what the participant did.
_NOT_LABELS = ("bad", "edge", "new segment", "boundary")


def brain_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Return the channels not marked bad: the ECoG ones, or else all that record the brain."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    wanted = ("ecog",) if "ecog" in kinds.values() else _BRAIN_TYPES
    return [name for name, kind in kinds.items() if kind in wanted and name not in raw.info["bads"]]


def annotation_events(raw: mne.io.BaseRaw) -> list[Event]:
    """Return the annotations that label behaviour, timed from the first sample."""
    return [
        Event(float(mark["onset"]) - raw.first_time, float(mark["duration"]), mark["description"])
        for mark in raw.annotations
        if not mark["description"].lower().startswith(_NOT_LABELS)
    ]


def lazy_recording(
    raw: mne.io.BaseRaw,
    names: Sequence[str],
    events: Sequence[Event],
    scale: float = 1.0,
    notes: Sequence[str] = (),
) -> Recording:
    """Return these channels of `raw` as a recording that is read on demand."""
    if not names:
        raise UserError(
            "No channel is marked as a good brain channel. Name them with data.channels; "
            f"there are {', '.join(raw.ch_names[:24])}."
        )
    picks = [raw.ch_names.index(name) for name in names]

    def blocks() -> Iterator[Volts]:
        length = 8 * block_length(len(raw.ch_names))
        for start in range(0, raw.n_times, length):
            values = raw.get_data(picks, start, min(start + length, raw.n_times), verbose="error")
            yield np.ascontiguousarray((values * scale).T, np.float32)

    return Recording.from_blocks(
        blocks,
        int(raw.n_times),
        len(names),
        raw.info["sfreq"],
        channel_names=names,
        events=events,
        positions_mm=_positions_mm(raw, picks),
        simulated=_SIMULATED_MARK in (raw.info["description"] or ""),
        mains_hz=raw.info["line_freq"],
        notes=notes,
    )


def from_mne(raw: mne.io.BaseRaw) -> Recording:
    """Copy the good brain channels of `raw`."""
    recording = lazy_recording(raw, brain_channels(raw), annotation_events(raw))
    _ = recording.volts
    return recording


def to_mne(recording: Recording) -> mne.io.RawArray:
    """Copy a recording into a `Raw` of ECoG channels, with positions in metres."""
    info = mne.create_info(recording.channel_names, recording.rate_hz, "ecog")
    info["line_freq"] = recording.mains_hz
    info["description"] = _SIMULATED_MARK if recording.simulated else None
    if recording.positions_mm is not None:
        for channel, position_mm in zip(info["chs"], recording.positions_mm, strict=True):
            channel["loc"][:3] = np.append(position_mm, 0)[:3] / 1e3
    raw = mne.io.RawArray(recording.volts.T.astype(np.float64), info, verbose="error")
    if recording.events:
        raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)), verbose="error")
    return raw


def _positions_mm(raw: mne.io.BaseRaw, picks: Sequence[int]) -> Floats | None:
    positions_mm = 1e3 * np.array([raw.info["chs"][pick]["loc"][:3] for pick in picks])
    return positions_mm if np.nan_to_num(positions_mm).any() else None
