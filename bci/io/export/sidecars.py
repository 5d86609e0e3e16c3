"""Tab-separated tables, as BIDS writes them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.recording import Recording


def positions_3d_mm(recording: Recording) -> Floats:
    """Return (n_channels, 3): NaN where unknown, and a flat array at z = 0."""
    if recording.positions_mm is None:
        return np.full((recording.n_channels, 3), np.nan)
    return np.pad(recording.positions_mm, ((0, 0), (0, 3 - recording.positions_mm.shape[1])))


def write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table with `n/a` for NaN."""
    lines = ("\t".join(map(_cell, row)) + "\n" for row in (header, *rows))
    path.write_text("".join(lines), encoding="utf-8", newline="")


def write_electrodes(path: Path, recording: Recording) -> None:
    """Write the positions in millimetres."""
    places = zip(recording.channel_names, positions_3d_mm(recording).tolist(), strict=True)
    write_tsv(path, ("name", "x", "y", "z", "size"), ((n, *at, "n/a") for n, at in places))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value, 9, trim="-") if np.isfinite(value) else "n/a"
    # Some readers of BIDS know no quoting, so it is used only where the others would go wrong.
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') or "\t" in text else text
