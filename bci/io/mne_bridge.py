"""Between `Recording` and MNE's `Raw`."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from bci.core.arrays import Floats
from bci.core.recording import Event, Recording
from bci.io.channels import choose_channels
from bci.io.source import Bank, Channel, Loss, Source
from bci.io.stamp import SIMULATED_MARK, apply_stamp

LOST_MARK = "BAD_ACQ_SKIP"
# Marks that acquisition software and MNE add; they are not what the participant did.
_BAD = re.compile(r"bad(?![a-z])", re.IGNORECASE)
_BOUNDARY = re.compile(r"edge(?![a-z])|new segment|(bad )?boundary", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"syncstatus/|(recording (starts|ends)|end of calibration)$", re.IGNORECASE
)


def is_boundary(label: str) -> bool:
    """Whether a mark says that two recordings were joined there."""
    return bool(_BOUNDARY.match(label))


def is_bad(label: str) -> bool:
    """Whether a mark says that a stretch is spoilt."""
    return bool(_BAD.match(label)) and not is_boundary(label)


def is_label(label: str) -> bool:
    """Whether a mark labels behaviour."""
    return not (is_bad(label) or is_boundary(label) or _HOUSEKEEPING.match(label))


def raw_bank(raw: mne.io.BaseRaw) -> Bank:
    """Return the channels of `raw`, to be read on demand."""

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return raw.get_data(list(columns), start, stop).T

    return Bank(float(raw.info["sfreq"]), int(raw.n_times), len(raw.ch_names), read)


def raw_source(raw: mne.io.BaseRaw, path: Path, format_name: str) -> Source:
    """Return what a `Raw` holds, in the volts that MNE gives."""
    bank, bads = raw_bank(raw), set(raw.info["bads"])
    positions_mm = 1e3 * np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    known = np.asarray(np.isfinite(positions_mm).all(axis=1) & np.nan_to_num(positions_mm).any())
    channels = [
        Channel(name, bank, i, 1.0, kind, name in bads, positions_mm[i] if known[i] else None)
        for i, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    ]
    marks = [
        Event(float(m["onset"]) - raw.first_time, float(m["duration"]), str(m["description"]))
        for m in raw.annotations
    ]
    source = Source(path, format_name, channels, marks, mains_hz=raw.info["line_freq"])
    source.losses = [Loss(at, at + length) for at, length, text in marks if text == LOST_MARK]
    apply_stamp(source, raw.info["description"] or "")
    return source


def channel_positions_mm(channels: Sequence[Channel]) -> Floats | None:
    """Return one row a channel, NaN where unknown, or None if none is known."""
    if all(channel.position_mm is None for channel in channels):
        return None
    return np.array([[np.nan] * 3 if c.position_mm is None else c.position_mm for c in channels])


def from_mne(raw: mne.io.BaseRaw) -> Recording:
    """Copy the good brain channels of `raw`."""
    source = raw_source(raw, Path("The Raw"), "MNE")
    channels, _ = choose_channels(source, None, None, ())
    bank = channels[0].bank
    volts = np.empty((bank.n_samples, len(channels)), np.float32)
    for start, values in bank.walk([channel.column for channel in channels]):
        volts[start : start + len(values)] = values
    return Recording(
        volts,
        bank.rate_hz,
        [channel.name for channel in channels],
        [mark for mark in source.marks or () if is_label(mark.label)],
        channel_positions_mm(channels),
        simulated=source.simulated,
        mains_hz=source.mains_hz,
        allow_lost=bool(np.isnan(volts).any()),
        notes=source.notes,
    )


def to_mne(recording: Recording) -> mne.io.RawArray:
    """Copy a recording into a `Raw` of ECoG channels, with positions in metres."""
    info = mne.create_info(recording.channel_names, recording.rate_hz, "ecog")
    raw = mne.io.RawArray(recording.volts.T.astype(np.float64), info, verbose="error")
    describe_raw(raw, recording, SIMULATED_MARK if recording.simulated else None)
    return raw


def describe_raw(raw: mne.io.BaseRaw, recording: Recording, description: str | None) -> None:
    """Give `raw` the recording's mains frequency, positions and events."""
    raw.info["line_freq"], raw.info["description"] = recording.mains_hz, description
    if recording.positions_mm is not None:
        for channel, position_mm in zip(raw.info["chs"], recording.positions_mm, strict=True):
            channel["loc"][:3] = np.append(position_mm, 0)[:3] / 1e3
    if recording.events:
        raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)), verbose="error")
