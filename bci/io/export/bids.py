"""An iEEG-BIDS tree with the samples in BrainVision."""

import json
from importlib import metadata
from pathlib import Path

from bci.core.errors import UserError
from bci.io.export import Export, brainvision
from bci.io.export.sidecars import write_electrodes, write_tsv
from bci.io.tables import read_table


def write(export: Export, root: Path) -> list[str]:
    """Write one subject's recording, and the files of the dataset."""
    recording, subject = export.recording, f"sub-{export.subject}"
    folder, stem = root / subject / "ieeg", f"{subject}_task-{export.task}"
    folder.mkdir(parents=True)
    brainvision.write(export, folder / f"{stem}_ieeg.vhdr", coordinates=False)
    about = {
        "TaskName": export.task,
        "TaskDescription": export.description,
        "SamplingFrequency": recording.rate_hz,
        "PowerLineFrequency": recording.mains_hz or "n/a",
        "SoftwareFilters": "n/a",
        "iEEGReference": "n/a",
        "RecordingType": "continuous",
        "RecordingDuration": recording.duration_s,
        "ECOGChannelCount": recording.n_channels,
    }
    _write_json(folder / f"{stem}_ieeg.json", about)
    write_tsv(
        folder / f"{stem}_channels.tsv",
        ("name", "type", "units", "low_cutoff", "high_cutoff", "status"),
        ((name, "ECOG", "µV", "n/a", "n/a", "good") for name in recording.channel_names),
    )
    # Also when there are none, so that no table of an earlier export stays behind.
    write_tsv(folder / f"{stem}_events.tsv", ("onset", "duration", "trial_type"), recording.events)
    write_electrodes(folder / f"{subject}_space-Other_electrodes.tsv", recording)
    system = {
        "iEEGCoordinateSystem": "Other",
        "iEEGCoordinateUnits": "mm",
        "iEEGCoordinateSystemDescription": "The positions as the source gave them.",
    }
    _write_json(folder / f"{subject}_space-Other_coordsystem.json", system)
    write_tsv(root / "participants.tsv", ("participant_id",), [(subject,)])
    dataset = {
        "Name": "ECoG exported by ecog-bci",
        "BIDSVersion": "1.9.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "ecog-bci", "Version": metadata.version("ecog-bci")}],
    }
    _write_json(root / "dataset_description.json", dataset)
    (root / "README").write_text(
        "ECoG exported by ecog-bci. The TaskDescription in each recording's JSON sidecar says "
        "whether it is simulated, which front-end model it passed through, and whom to credit.\n",
        encoding="utf-8",
    )
    return []


def keep_existing(staged: Path, root: Path) -> None:
    """Where `root` is a dataset already, add the subject to it and leave its own files alone."""
    for name in ("dataset_description.json", "README"):
        if (root / name).exists():
            (staged / name).unlink()
    for file in staged.glob("sub-*/ieeg/*_space-Other_*"):
        there = root / file.relative_to(staged)
        if there.is_file() and there.read_bytes() == file.read_bytes():
            file.unlink()
    if (root / "participants.tsv").exists():
        (subject,) = (folder.name for folder in staged.glob("sub-*"))
        table = read_table(root / "participants.tsv", expect=("participant_id",))
        if table.require("participant_id") != 0:
            raise UserError(f"{table.path} does not start with participant_id. Repair it.")
        rows = [row.cells for row in table.rows()]
        if any(row[0] == subject for row in rows):
            (staged / "participants.tsv").unlink()
        else:
            rows.append([subject, *["n/a"] * (table.n_columns - 1)])
            write_tsv(staged / "participants.tsv", table.header or (), rows)


def _write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
