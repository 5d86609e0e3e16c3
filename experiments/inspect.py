"""`bci inspect`: what a recording holds, what is doubtful, and the sweep to run next."""

import json
import re
import shlex
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from bci.core.recording import Recording
from bci.core.text import listing, printable
from bci.features.pipeline import PowerFeatures
from bci.inspect.run import inspect_recording
from bci.io.joining import FileRecording
from bci.io.opening import AUTO
from bci.io.reading import LabelError
from bci.report.inspect_words import inspect_answer, overview
from experiments.common.output import console, print_table, write_run
from experiments.common.parts import as_plain, build, build_recording


def run(config: DictConfig, out: Path) -> None:
    """Inspect the recording and write the report."""
    features = build(config.features, "features", config.seed)
    recording, doubts, keys = _open(config)
    band_hz = features.band_hz or PowerFeatures().band_hz
    results, more_keys = inspect_recording(recording, band_hz, config.data.get("scale", 1.0))
    command = _sweep_command(keys | more_keys, as_plain(config.data))
    results = replace(results, doubts=[*doubts, *results.doubts], next_command=command)
    console().print(inspect_answer(results))
    print_table(overview(results))
    for kind, texts in (("Note", results.notes), ("Doubt", results.doubts)):
        for text in texts:
            console().print(f"{kind}: {printable(text)}")
    # Loading matplotlib and drawing take as long as all the rest, so the summary comes first.
    from bci.report.inspect import inspect_report

    report = inspect_report(results, recording)
    rows = [asdict(each) | {"simulated": results.simulated} for each in results.channels]
    page = write_run("inspect", config, out, results, rows, report, recording.sha256())
    console().print(f"Report: {page}", soft_wrap=True)
    console().print(f"Next: {printable(command)}", soft_wrap=True)


def _open(config: DictConfig) -> tuple[Recording, list[str], dict[str, object]]:
    """Return the recording, doubts and keys. A wrong unit or bad labels must not hide a file."""
    if config.data.get("_target_") != "bci.read_recording":
        return build_recording(config.data, config.seed), [], {}

    def read(**changes: Any) -> Recording:
        settings = as_plain(config.data) | changes
        return build_recording(OmegaConf.create(settings | {"check_amplitude": False}), config.seed)

    chosen = config.data.get("events") or "labels" in config.data
    try:
        recording = read() if chosen else read(labels=AUTO)
    except LabelError as error:
        return read(labels=None, events=None), [str(error)], {}
    if not isinstance(recording, FileRecording):
        return recording, [], {}
    name, others = recording.origin.labels.chosen, listing(recording.origin.labels.others)
    if name is None:
        return recording, [f"Labels may be on {others}."] * bool(others), {}
    doubt = f"The labels shown are those of {name}. Check that they are the right ones"
    doubt += f"; data.labels can also be {others}." if others else "."
    return recording, [doubt], {"data.labels": name}


def _sweep_command(keys: dict[str, object], data: dict[str, object]) -> str:
    """Return the user's own keys for data and features, with these added, as a shell takes them."""
    hydra = HydraConfig.get()
    given = {"data": hydra.runtime.choices.get("data", "file" if "path" in data else "gestures")}
    if "data" not in hydra.runtime.choices:  # A stored configuration has keys, and no option.
        keys = {f"data.{key}": value for key, value in data.items()} | keys
    for override in hydra.overrides.task:
        key, _, value = override.lstrip("+").partition("=")
        if key.split(".")[0] in ("data", "features", "seed"):
            given[key] = re.sub(r"^'([\w./-]+)'$", r"\1", value) if key == "data.path" else value
    given |= {key: _as_value(value) for key, value in keys.items()}
    return " ".join(["bci sweep", *(_for_shell(f"{key}={value}") for key, value in given.items())])


def _as_value(value: Any) -> str:
    """Write a value in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_value, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_as_value(each)}" for key, each in value.items()) + "}"
    if not isinstance(value, str):
        return f"{value:g}" if isinstance(value, float) else json.dumps(value)
    if re.fullmatch(r"[A-Za-z_][\w.-]*|[1-9]\d*", value, re.ASCII) and value.lower() not in (
        *("null", "true", "false", "nan", "inf"),
    ):
        return value
    escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value)
    return "'" + escaped.replace("${", "\\${") + "'"


def _for_shell(argument: str) -> str:
    # Double quotes read better around Hydra's single ones, where nothing in them is special.
    plain = "'" in argument and not re.search(r'["$`\\!]', argument)
    return f'"{argument}"' if plain else shlex.quote(argument)
