"""Read and annotate MNE's `Raw`. MNE is slow to import, so it is imported only when used."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci.core.arrays import Floats
from bci.core.events import LOST_MARK, Event
from bci.core.source import Bank, Channel, Loss, Source
from bci.core.stamp import apply_stamp

if TYPE_CHECKING:
    import mne


def raw_source(raw: "mne.io.BaseRaw", path: Path, format_name: str) -> Source:
    """Return what a `Raw` holds, in the volts that MNE gives."""

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return raw.get_data(list(columns), start, stop).T

    bank = Bank(float(raw.info["sfreq"]), int(raw.n_times), len(raw.ch_names), read)
    bads = set(raw.info["bads"])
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


def describe_raw(
    raw: "mne.io.BaseRaw",
    events: Sequence[Event],
    positions_mm: Floats | None,
    mains_hz: float | None,
) -> None:
    """Give `raw` these events, positions and mains frequency."""
    import mne

    raw.info["line_freq"] = mains_hz
    if positions_mm is not None:
        for channel, position_mm in zip(raw.info["chs"], positions_mm, strict=True):
            channel["loc"][:3] = np.append(position_mm, 0)[:3] / 1e3
    if events:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), verbose="error")
