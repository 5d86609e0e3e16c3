"""The settings of a front end that name files, or that reach into a chain's stages."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bci.core.errors import UserError, suggest
from bci.io.reading import beside

_log = logging.getLogger(__name__)

_FILE_KEYS = {
    "frontends.Datasheet": ("noise_csv",),
    "frontends.Electrode": ("impedance",),
    "frontends.Spice": ("ac", "noise"),
}


def is_chain(settings: Mapping[Any, Any]) -> bool:
    """Whether these are the settings of a `Chain`."""
    return settings.get("_target_") == "frontends.Chain"


def anchored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the settings with their relative paths counted from `folder`."""

    def absolute(value: Any) -> Any:
        if isinstance(value, list):
            return [absolute(each) for each in value]
        if not isinstance(value, str):
            return value
        # A path that was typed on Windows may have backslashes, and another letter case.
        path, portable = (
            folder.absolute() / Path(each).expanduser()
            for each in (value, value.replace("\\", "/"))
        )
        return str(path if path.is_file() else beside(portable, portable.name) or path)

    keys = _FILE_KEYS.get(str(settings.get("_target_")), ())
    return {key: absolute(value) if key in keys else value for key, value in settings.items()}


def changed(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with changes. `stages.KEY` picks a stage by name, or by number from 0."""
    merged = {**settings, **changes}
    if isinstance(settings.get("stages"), list) and isinstance(changes.get("stages"), Mapping):
        if not all(isinstance(stage, Mapping) for stage in settings["stages"]):
            raise UserError("To change a stage's keys, put the chain in a YAML file.")
        stages = merged["stages"] = list(settings["stages"])
        names = [_stage_name(stage) for stage in stages]
        for key, own in changes["stages"].items():
            found = [k for k, name in enumerate(names) if str(key) in (name, str(k))]
            if len(found) != 1 or not isinstance(own, Mapping):
                raise UserError(
                    f"stages.{key} does not name one stage's keys. Write stages.STAGE.KEY=VALUE, "
                    f"with a stage's name or its number from 0. {suggest(str(key), names)}"
                )
            stages[found[0]] = changed(dict(stages[found[0]]), own)
    return merged


def file_hashes(settings: Mapping[str, Any], recorded: Any) -> list[dict[str, str]]:
    """Return the SHA-256 of each file named, and warn of one that differs from that `recorded`."""
    hashes = []
    before = (
        [each for each in recorded if isinstance(each, dict)] if isinstance(recorded, list) else []
    )
    for file in dict.fromkeys(_files(settings)):
        with Path(file).expanduser().open("rb") as opened:
            hashes.append({"file": file, "hash": hashlib.file_digest(opened, "sha256").hexdigest()})
        if any(each.get("file") == file and each != hashes[-1] for each in before):
            _log.warning("%s has changed since this configuration was stored.", file)
    return hashes


def _stage_name(stage: Mapping[str, Any]) -> str:
    return str(stage.get("name") or str(stage.get("_target_")).rpartition(".")[2].lower())


def _files(settings: Mapping[str, Any]) -> Iterator[str]:
    for key in _FILE_KEYS.get(str(settings.get("_target_")), ()):
        value = settings.get(key) or []
        yield from [value] if isinstance(value, str) else value
    for stage in settings["stages"] if is_chain(settings) else ():
        yield from _files(stage)
