"""Run a command under Hydra, and turn Hydra's complaints into plain messages."""

import contextlib
import itertools
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import (
    ConfigCompositionException,
    HydraException,
    MissingConfigException,
    OverrideParseException,
)
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bci.core.errors import UserError, require_count, suggest
from bci.core.user_code import as_user_error
from bci.core.warnings import collect_warnings
from experiments.common.compiling import compiling_notice
from experiments.common.importing import import_frozen
from experiments.common.multirun import JOB_LOG_OVERRIDE, JobLog

# These nodes hold arguments of a class or function. Its signature is the list of keys, so the
# YAML need not repeat every default, and `build` refuses a key that it lacks.
_OPEN_NODES = ("data", "decoder", "devices", "features", "frontend", "space", "task")
_OPEN_NODES_OF = {"benchmark": ("estimators", "test", "tune"), "sweep": ("stressor",)}
_PATH_KEYS = (
    "out",
    "path",
    "model",
    "spec",
    "resume",
    "data.path",
    "data.events",
    "data.positions",
    "test.path",
)
_SPICE_KEY = re.compile(r"(frontend|devices)\b.*\.(ac|noise|impedance|output|input|input_current)")


class _Refusal(BaseException):
    """Carries a user's mistake past Hydra, which would add a line of its own to an Exception."""


def launch(command: str, arguments: Sequence[str]) -> None:
    """Compose the command's configuration from the arguments, and run each of its jobs.

    After the jobs of `-m`, a command's `merge(jobs, out)` is called, if it has one.
    """
    job_log = JobLog()

    def job(config: DictConfig) -> Any:
        out, value = Path(HydraConfig.get().runtime.output_dir), None
        collect_warnings()
        try:
            require_count("seed", config.seed, minimum=0)
            with as_user_error():
                value = import_frozen(f"experiments.{command}").run(config, out)
        except UserError as error:
            if HydraConfig.get().mode is RunMode.RUN:
                raise _Refusal from error
            job_log.record(mistake=str(error))
        else:
            job_log.record()
        return value

    overrides = [each for argument in arguments for each in _rewritten(argument, command)]
    with (
        _default_folder(overrides) as extra,
        _as_hydra_program([*_keys_first(overrides, [*extra, JOB_LOG_OVERRIDE])]),
    ):
        try:
            with job_log.collecting(command), compiling_notice():
                hydra.main("pkg://bci.conf", command, version_base="1.3")(job)()
        except _Refusal as refusal:
            raise UserError(str(refusal.__cause__)) from refusal
        except (HydraException, MissingConfigException, OmegaConfBaseException) as error:
            raise UserError(_explain(error, command, overrides)) from error
        except (UnicodeDecodeError, yaml.YAMLError) as error:
            if not any(each.startswith(("--config-dir", "-cd")) for each in arguments):
                raise
            raise UserError(
                f"Cannot read the file that --config-name names: {' '.join(str(error).split())}. "
                "Save it as UTF-8, indented with spaces."
            ) from error
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise UserError(
                f"Cannot use {error.filename}: {error.strerror}. Choose another path."
            ) from error


def _rewritten(argument: str, command: str) -> list[str]:
    key, _, value = argument.partition("=")
    if key in ("task", "loop.task") and command == "loop":
        return [f"loop_task={value.replace('track', 'cursor')}"]
    if key == "frontend" and value.lower().endswith((".yaml", ".yml")):
        return ["frontend=from_file", f"++frontend.file={_quoted(value)}"]
    # A lone path or word stays as typed, though Hydra's grammar would stop at brackets or a µ.
    is_text = key in _PATH_KEYS or bool(_SPICE_KEY.fullmatch(key)) or not value.isascii()
    if is_text and value not in ("", "null") and value[0] not in "'\"[{" and "," not in value:
        argument = f"{key}={_quoted(value)}"
    is_open = "." in key and key.split(".")[0] in _OPEN_NODES + _OPEN_NODES_OF.get(command, ())
    return [f"++{argument}" if is_open else argument]


def _quoted(text: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def _is_override(argument: str) -> bool:
    return not argument.startswith("-") and ("=" in argument or argument.startswith("~"))


def _keys_first(arguments: list[str], extra: list[str]) -> Iterator[str]:
    """Hydra's parser wants all overrides together; users put -m among them."""
    yield from filter(_is_override, [*arguments, *extra])
    yield from itertools.filterfalse(_is_override, arguments)


@contextlib.contextmanager
def _default_folder(arguments: Sequence[str]) -> Iterator[list[str]]:
    """Claim a dated folder that no other run has, unless one is named. Leave no empty one."""
    if any(each.startswith(("out=", "hydra.run.dir=", "hydra.sweep.dir=")) for each in arguments):
        yield []
        return
    stamp = time.strftime("outputs/%Y-%m-%d/%H-%M-%S")
    for attempt in itertools.count(1):
        folder = Path(stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if not folder.exists():
                raise UserError(
                    f"Cannot create {folder}: {error.strerror}. Set out=DIR."
                ) from error
    try:
        yield [f"out={folder.as_posix()}"]
    finally:
        with contextlib.suppress(OSError):
            os.removedirs(folder)


@contextlib.contextmanager
def _as_hydra_program(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints and exits on an error unless told to raise it."""
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["bci", *arguments], "1"
    try:
        yield
    finally:
        sys.argv = argv
        os.environ["HYDRA_FULL_ERROR"] = full_error or ""


def _explain(error: Exception, command: str, overrides: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot parse '{error.override.lstrip('+')}'. Write key=value, and put a value with "
            "spaces or symbols in single quotes inside double ones: \"key='value'\"."
        )
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group} named '{name}'. {suggest(name, error.options)}"
    unknown = re.match(r"Could not override '([^']+)'", text)
    if isinstance(error, ConfigCompositionException) and unknown:
        task = [each for each in overrides if each.startswith("loop_task=") and "," not in each]
        if command == "loop" and not task and unknown[1].startswith(("cursor.", "controller.")):
            return f"{unknown[1]} belongs to the cursor task. Add task=cursor."
        with hydra.initialize_config_module("bci.conf", version_base="1.3"):
            known = list(_keys(OmegaConf.to_container(hydra.compose(command, task))))
        return f"bci {command} has no key '{unknown[1]}'. {suggest(unknown[1], known)}"
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}. Write a list as [a,b], or add -m to run each value."
    return f"{text.splitlines()[0].rstrip('.')}. See `bci {command} --help`."


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        if not key.startswith("_"):
            yield prefix + key
            if isinstance(value, dict):
                yield from _keys(value, f"{prefix}{key}.")
