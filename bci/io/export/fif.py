"""FIF, through MNE, which splits it into parts of 2 GB."""

import dataclasses
import re
import tempfile
from pathlib import Path

import mne

from bci.core.errors import UserError
from bci.core.mne_bridge import describe_raw
from bci.io.export import Export, brainvision


def write(export: Export, path: Path) -> list[str]:
    """Write 32-bit floats. MNE saves block by block only from a file, so they pass through one."""
    recording = export.recording
    if odd := next((name for name in recording.channel_names if not name.isascii()), None):
        raise UserError(
            f"FIF holds ASCII channel names, and '{odd}' is not one. Choose another format."
        )
    if recording.epochs:
        return _write_epochs(export, path)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        plain = dataclasses.replace(export, recording=recording.with_events(()))
        brainvision.write(plain, header := Path(scratch, "samples.vhdr"), coordinates=False)
        raw = mne.io.read_raw_brainvision(header, eog=(), verbose="error")
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"), verbose="error")
        raw.info["description"] = export.description
        describe_raw(raw, recording.events, recording.positions_mm, recording.mains_hz)
        raw.save(path, verbose="error")
    return []


def _write_epochs(export: Export, path: Path) -> list[str]:
    for _, _, label in export.recording.events:
        if re.search(r"[^\x00-\xff]|;", label):
            raise UserError(
                f"FIF's event names hold no ';' and only Latin-1, so not '{label}'. Rename it with "
                "data.label_names, or write .npz."
            )
    epochs, rate_hz = export.recording.to_mne(), export.recording.rate_hz
    notes = []
    start_s = round(epochs.tmin * rate_hz) / rate_hz
    if abs(start_s - epochs.tmin) * rate_hz > 1e-3:
        notes.append(f"FIF puts the event on a sample, so the trials start at {start_s:g} s.")
        epochs.shift_time(start_s, relative=False)
    if not path.name.endswith(("-epo.fif", "_epo.fif")):
        notes.append("MNE expects the name of a file of epochs to end in -epo.fif.")
    epochs.info["description"] = export.description
    epochs.save(path, verbose="error")
    return notes
