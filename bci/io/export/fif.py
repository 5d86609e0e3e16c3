"""FIF, through MNE, which splits it into parts of 2 GB."""

import dataclasses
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
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        plain = dataclasses.replace(export, recording=recording.with_events(()))
        brainvision.write(plain, header := Path(scratch, "samples.vhdr"), coordinates=False)
        raw = mne.io.read_raw_brainvision(header, eog=(), verbose="error")
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"), verbose="error")
        raw.info["description"] = export.description
        describe_raw(raw, recording.events, recording.positions_mm, recording.mains_hz)
        raw.save(path, verbose="error")
    return []
