"""Build data, features, tasks, decoders and front ends from their configuration."""

import contextlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf, open_dict

from bci.core.errors import UserError, require_switch, suggest
from bci.core.json import to_json
from bci.core.limits import LimitError
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.core.user_code import as_user_error, register_user_code
from bci.evaluation.virtual_array import virtual_array
from experiments.common.device_warnings import warn_about
from experiments.common.frontend_settings import anchored, changed, file_hashes, is_chain
from experiments.common.yaml_files import load_yaml

FRONTEND_FORMAT = 2
"""The version of a front end's file. Version 2 added `designed_on`."""

_REGRESSORS = {
    "decoders.AutoDecoder": "decoders.SmoothRidge",
    "decoders.CompactRnn": "decoders.RecurrentRegressor",
    "decoders.RiemannLogistic": "decoders.RiemannRidge",
}
_SEED_NAMES = ("seed", "random_state")


def as_plain(node: Any) -> Any:
    """Return a configuration value as plain dicts, lists and scalars."""
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node


def build(node: DictConfig, where: str, seed: int) -> Any:
    """Call the node's `_target_` with its other keys, and with `seed` if it takes one.

    The defaults that were used are written into the node, so the saved configuration is complete.
    `where` is the node's key, for messages.
    """
    settings = as_plain(node)
    if not isinstance(settings, dict) or "_target_" not in settings:
        raise UserError(f"{where} names nothing to build. Choose one with {where}=NAME.")
    target = _locate(settings.pop("_target_"), where)
    parameters = inspect.signature(target).parameters
    named = {k: p for k, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for key in settings:
        if key not in named and not takes_any:
            hint = "To read a file, add data=file." if f"{where}.{key}" == "data.path" else None
            raise UserError(f"There is no key '{where}.{key}'. {hint or suggest(key, named)}")
    for key, parameter in named.items():
        if key in _SEED_NAMES and settings.get(key) is None:
            settings[key] = seed
        if parameter.default is parameter.empty and settings.get(key) is None:
            raise UserError(f"{where}.{key} is not set. Add {where}.{key}=VALUE.")
        default = settings.get(key, parameter.default)
        if key not in node and isinstance(default, int | float | str | tuple | None):
            with open_dict(node):
                node[key] = to_json(default)
    for key, value in settings.items():
        if key in named and named[key].annotation is bool:  # As text, `no` would count as true.
            require_switch(f"{where}.{key}", value)
        if isinstance(value, dict) and "_target_" in value:
            settings[key] = build(node[key], f"{where}.{key}", seed)
        elif key == "stages" and isinstance(value, list) and is_chain(node):
            settings[key] = [
                _build_stage(stage, f"{where}.stages.{k}") for k, stage in enumerate(node[key])
            ]
    with keys_under(where, named):
        return target(**settings)


@contextlib.contextmanager
def keys_under(where: str, names: Container[str]) -> Iterator[None]:
    """Where a limit is passed, name these arguments by their keys in the configuration."""
    try:
        yield
    except LimitError as error:
        text = re.sub(r"[\w.]+", lambda m: f"{where}.{m[0]}" if m[0] in names else m[0], str(error))
        raise UserError(text) from error


def tracks(task: Mapping[Any, Any] | None) -> bool:
    """Return whether a task's node is for continuous targets."""
    return (task or {}).get("_target_") == "bci.TrackTask"


def use_regressor(node: DictConfig) -> None:
    """Make `auto`, `rnn` and `riemann` stand for their regressors, as under `task=track`."""
    if (regressor := _REGRESSORS.get(node.get("_target_"))) is not None:
        node["_target_"] = regressor


def build_decoder(config: DictConfig) -> Any:
    """Return the decoder of a command whose default is `decoder=auto`.

    The panel takes no keys. Under `task=detect` they go to `lda`, its default in release 0.1.0.
    """
    node, detects = config.decoder, config.task.get("_target_") == "bci.DetectTask"
    if tracks(config.task):
        use_regressor(node)
    elif detects and node.get("_target_") == "decoders.AutoDecoder" and len(node) > 1:
        node["_target_"] = "decoders.ShrinkageLda"
    return build(node, "decoder", config.seed)


def build_data(node: DictConfig, where: str, seed: int) -> Any:
    """Return the data of a node, as the virtual array of its `virtual` keys sees it."""
    with open_dict(node):
        keys = as_plain(node.pop("virtual", None))
        data = build(node, where, seed)
        if keys is None:
            return data
        node["virtual"] = keys
    if not isinstance(keys, dict):
        raise UserError(f"{where}.virtual is {keys!r}. Give keys, as {where}.virtual.every=2.")
    known = list(inspect.signature(virtual_array).parameters)[1:]
    for key in keys.keys() - known:
        raise UserError(f"There is no key '{where}.virtual.{key}'. {suggest(key, known)}")
    if not isinstance(data, Recording):
        raise UserError(f"{where}.virtual needs a recording, not ready-made features. Remove it.")
    try:
        return virtual_array(data, **keys)
    except UserError as error:
        raise UserError(f"{where}.virtual: {error}") from error


def build_recording(node: DictConfig, seed: int) -> Recording:
    """Return the recording that `data` describes."""
    recording = build_data(node, "data", seed)
    if not isinstance(recording, Recording):
        raise UserError(f"data gave a {type(recording).__name__}. Make it return a Recording.")
    return recording


def frontend_names() -> list[str]:
    """Return the front ends that ship ready to use, the ideal one first."""
    files = resources.files("bci.conf").joinpath("frontend").iterdir()
    # One with required settings, which its file leaves null, cannot be part of "all".
    ready = [file for file in files if None not in yaml.safe_load(file.read_bytes()).values()]
    names = [file.name.removesuffix(".yaml") for file in ready]
    return sorted(names, key=lambda name: (name != "ideal", name))


def build_frontend(
    node: DictConfig, seed: int, where: str = "frontend", *, warn: bool = True
) -> tuple[str, Any]:
    """Return the name and the device of a `frontend` node, which may point to a YAML file."""
    with open_dict(node):
        if "_target_" not in node and "file" in node:
            file = Path(str(node.pop("file"))).expanduser()
            changes = as_plain(node)
            for key, value in changed({"name": file.stem, **_frontend_file(file)}, changes).items():
                node[key] = value
        name, recorded = node.pop("name", None), as_plain(node.pop("sha256", None))
        node.pop("format_version", None)
        if isinstance(stages := as_plain(node.get("stages")), list) and is_chain(node):
            node["stages"] = [_stage_entry(stage, Path()) for stage in stages]
        with _set_aside(node, "designed_on"):
            device = build(node, where, seed)
        if hashes := file_hashes(as_plain(node), recorded):
            node["sha256"] = hashes
        node["name"] = str(name or getattr(device, "name", type(device).__name__))
    if not isinstance(device, Replayer):
        raise UserError(f"{where} has no replay method. Derive it from frontends.FrontEnd.")
    if warn:
        warn_about(node["name"], device)
    return node["name"], device


def build_frontends(config: DictConfig) -> dict[str, Any]:
    """Return the devices of `frontends`, changed by `devices.NAME.*`, and that of `frontend`.

    An entry of `frontends` is a name, a YAML file or a mapping with a `_target_`. With `all`, a
    `frontend` stands alone. A device with corners gives one for each.
    """
    single, entries = config.get("frontend"), as_plain(config.frontends)
    if entries == "all":
        entries = [] if single else frontend_names()
    changes = as_plain(config.devices)
    built, resolved = [], []
    for entry in entries if isinstance(entries, list) else [] if entries is None else [entries]:
        settings = _frontend_entry(entry)
        key = settings.get("name") or Path(settings.get("file", "")).stem
        node = OmegaConf.create(changed(settings, changes.pop(key, {})))
        where = f"devices.{key}" if key else "frontends"
        built.append(build_frontend(node, config.seed, where, warn=False))
        resolved.append(node)
    if changes:
        raise UserError(
            f"devices.{next(iter(changes))} changes a front end that is not in this run. Add it to "
            "frontends=[...], or check its spelling."
        )
    if single:
        built.append(build_frontend(single, config.seed, warn=False))
    if len(dict(built)) < len(built):
        raise UserError("Two front ends have the same name. Give each a `name` of its own.")
    config.frontends, config.devices = resolved, {}
    devices: dict[str, Any] = {}
    for name, device in built:
        has_corners = inspect.ismethod(getattr(device, "corners", None))
        corners = device.corners() if has_corners else {}
        devices |= {f"{name} ({label})": each for label, each in corners.items()} or {name: device}
    for name, device in devices.items():
        warn_about(name, device)
    return devices


def _build_stage(node: DictConfig, where: str) -> Any:
    with _set_aside(node, "name", "designed_on"):
        return build(node, where, 0)  # The chain adds its own seed.


@contextlib.contextmanager
def _set_aside(node: DictConfig, *keys: str) -> Iterator[None]:
    """Hide the keys that describe a device, but are no arguments of its class."""
    with open_dict(node):
        kept = {key: as_plain(node.pop(key, None)) for key in keys}
        yield
        for key, value in kept.items():
            if value is not None:
                node[key] = value


def _frontend_file(file: Path, within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Return a front end's file, with the files of its stages read and its paths made absolute."""
    if file.resolve() in within:
        raise UserError(f"{file} is one of its own stages. Remove that stage.")
    settings = read_yaml(file)
    settings.pop("format_version", None)
    # Release 0.1.0 looked for this file in the working folder.
    if not within and isinstance(table := settings.get("noise_csv"), str) and Path(table).is_file():
        return settings
    return _from_folder(settings, file.parent, (*within, file.resolve()))


def _from_folder(
    settings: dict[str, Any], folder: Path, within: tuple[Path, ...]
) -> dict[str, Any]:
    settings = anchored(settings, folder)
    if is_chain(settings) and isinstance(stages := settings.get("stages"), list):
        settings["stages"] = [_stage_entry(stage, folder, within) for stage in stages]
    return settings


def _stage_entry(entry: Any, folder: Path, within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Return a stage's settings, from a name, a YAML file or a mapping."""
    settings = _frontend_entry(entry)
    if "_target_" not in settings and "file" in settings:
        file = folder / Path(str(settings.pop("file"))).expanduser()
        own = {"name": file.stem, **_frontend_file(file, within or (Path(),))}
        settings = changed(own, anchored({"_target_": own["_target_"], **settings}, folder))
    return _from_folder(settings, folder, within)


def _frontend_entry(entry: Any) -> dict[str, Any]:
    if isinstance(entry, Mapping):
        return dict(entry)
    name = str(entry)
    if name.lower().endswith((".yaml", ".yml")):
        return {"file": name}
    file = resources.files("bci.conf").joinpath("frontend", f"{name}.yaml")
    if not file.is_file():
        raise UserError(f"There is no front end named '{name}'. {suggest(name, frontend_names())}")
    return {"name": name, **yaml.safe_load(file.read_bytes())}


def read_yaml(file: Path) -> dict[str, Any]:
    """Return the settings in a user's file, which must name a `_target_`."""
    content = load_yaml(file, _parameters)
    if not isinstance(content, dict) or "_target_" not in content:
        raise UserError(f"{file} names no class. Add a line such as `_target_: frontends.IgzoAfe`.")
    if content.get("format_version", 1) not in range(1, FRONTEND_FORMAT + 1):
        raise UserError(f"{file} is in a format from a later release. Upgrade ecog-bci.")
    return content


def allow_import(path: str) -> tuple[str, str]:
    """Let a user's `module.Name` be found and known as theirs. Return its two parts."""
    # The working folder goes last, so that a user's module is found and none shadows ours.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    module, _, name = path.rpartition(".")
    register_user_code(module, name)
    return module, name


def _parameters(path: str) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(_locate(path, "")).parameters
    except ValueError:  # `build` meets the same fault, and knows the key to name.
        return {}


def _locate(path: str, where: str) -> Callable[..., Any]:
    module, name = allow_import(str(path))
    try:
        with as_user_error(f"Cannot load {where}._target_ '{path}': "):
            pkgutil.resolve_name(module)
        if not callable(target := getattr(pkgutil.resolve_name(module), name)):
            raise AttributeError("it is no class or function; check its letter case")
        return target
    except UserError:
        raise
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise UserError(
            f"Cannot load {where}._target_ '{path}': {error}. Give module.Name, with the module "
            "installed or in the working folder."
        ) from error
