"""Build a benchmark's lists of data sets and decoders from its configuration.

Each list is written back resolved, so that the saved configuration repeats the run.
"""

import pkgutil
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict
from sklearn.base import RegressorMixin

from bci.benchmark import Candidate, DataSet
from bci.core.errors import UserError, suggest
from experiments.common.layout_warnings import warn_of_other_layout
from experiments.common.parts import as_plain, build, build_data, read_yaml, tracks, use_regressor

# Quick enough to refit hundreds of times, and free of torch.
DEFAULT_DECODERS = ("template", "lda", "tvlda", "smooth_logistic")
DEFAULT_REGRESSORS = ("smooth_ridge", "kalman")


def build_data_sets(config: DictConfig) -> dict[str, DataSet]:
    """Return the data sets of `datasets`, or else the one of `data`.

    An entry is a name, a YAML file or a mapping, and may have its own `name`, `task` and `test`.
    """
    entries = _listed(config.datasets)
    if not entries:
        entries = [{"name": _choice("data") or "data", **as_plain(config.data)}]
        if entries[0].get("path") and "name" not in config.data:
            entries[0]["name"] = Path(str(entries[0]["path"])).stem
    elif _typed("data"):
        raise UserError("data and datasets are both set. Give settings inside each of datasets.")
    built: dict[str, DataSet] = {}
    resolved = []
    for entry in entries:
        settings = _entry(entry, "data")
        name, task = _take_name(settings, built, "data sets"), settings.pop("task", None)
        changes = {**_mapping(settings.pop("test", {}), "test"), **_mapping(config.test, "test")}
        task_node = config.task if task is None else _own_part(config, "task", task)
        task, node = build(task_node, "task", config.seed), OmegaConf.create(settings)
        data, test = build_data(node, "data", config.seed), None
        if changes:
            base = {} if "_target_" in changes else settings
            test = build_data(OmegaConf.create({**base, **changes}), "test", config.seed)
        for each in (data, test):
            warn_of_other_layout(config, each)
        built[name] = DataSet(data, test=test, task=task)
        resolved.append({"name": name, **as_plain(node), "task": task_node, "test": changes})
    with open_dict(config):
        config.datasets, config.test, config.data = resolved, {}, None
    return built


def build_candidates(config: DictConfig) -> dict[str, Candidate]:
    """Return the decoders of `decoders`, changed by `estimators` and `tune`, and that of `decoder`.

    An entry is a name, a YAML file or a mapping, and may have its own `name`, `features` and
    `tune`. With the default list, a `decoder` stands alone.
    """
    single = _single_decoder(config)
    entries, tracked = _listed(config.decoders), _tracked(config)
    if entries in (["default"], ["all"]):
        usual = DEFAULT_REGRESSORS if tracked else DEFAULT_DECODERS
        entries = _all_decoders(tracked) if entries == ["all"] else [] if single else [*usual]
    changes, grids = _mapping(config.estimators, "estimators"), _mapping(config.tune, "tune")
    built: dict[str, Candidate] = {}
    resolved = []
    for entry in [*entries, *single]:
        settings = _entry(entry, "decoder")
        name = _take_name(settings, built, "decoders")
        if isinstance(settings.get("features"), str):
            settings["features"] = _shipped("features", settings["features"])
        settings = _changed(settings, _mapping(changes.pop(name, {}), f"estimators.{name}"))
        tune = _mapping(settings.pop("tune", {}), "tune")
        tune.update(_mapping(grids.pop(name, {}), f"tune.{name}"))
        own: dict[str, Any] = {"tune": tune}
        features = None
        if (wanted := settings.pop("features", None)) is not None:
            own["features"] = _own_part(config, "features", wanted)
            features = build(own["features"], f"estimators.{name}.features", config.seed)
        node = OmegaConf.create(settings)
        if tracked:
            use_regressor(node)
        decoder = build(node, "decoder" if entry in single else f"estimators.{name}", config.seed)
        built[name] = Candidate(decoder, features=features, tune=tune)
        resolved.append({"name": name, **as_plain(node), **own})
    for node_name, left in (("estimators", changes), ("tune", grids)):
        for name in left:
            raise UserError(f"{node_name}.{name} is no decoder of this run. {suggest(name, built)}")
    with open_dict(config):
        config.decoders, config.estimators, config.tune, config.decoder = resolved, {}, {}, None
    return built


def _tracked(config: DictConfig) -> bool:
    """Return whether the first data set's task is for continuous targets."""
    entries = _listed(config.datasets)
    own = _entry(entries[0], "data").get("task") if entries else None
    return tracks(config.task if own is None else _own_part(config, "task", own))


def _all_decoders(regressors: bool) -> list[str]:
    """Return the shipped regressors, or the classifiers. `auto` is one of the others."""
    return [
        name
        for name in _names("decoder")
        if name != "auto"
        and issubclass(pkgutil.resolve_name(_shipped("decoder", name)["_target_"]), RegressorMixin)
        == regressors
    ]


def _single_decoder(config: DictConfig) -> list[dict[str, Any]]:
    """Return the entry of `decoder`, unless only an experiment for another command chose it."""
    choice = _choice("decoder")
    if not config.get("decoder") or (choice and not _typed("decoder")):
        return []
    entry = as_plain(config.decoder)
    if choice:
        shipped = _shipped("decoder", choice) if choice in _names("decoder") else {}
        if shipped.get("_target_", entry.get("_target_")) == entry.get("_target_"):
            entry.setdefault("name", choice)
        if "features" in shipped and not _typed("features="):
            # As in a list, these features are the decoder's own, and the folds do not follow them.
            entry["features"] = as_plain(config.features)
            config.features = _shipped("features", "band_power")
    return [entry]


def _choice(group: str) -> str | None:
    return HydraConfig.get().runtime.choices.get(group)


def _typed(start: str) -> bool:
    """Whether the command line sets this group or a key in it; with `=`, the group alone."""
    starts = start if start.endswith("=") else (f"{start}=", f"{start}.")
    return any(each.lstrip("+").startswith(starts) for each in HydraConfig.get().overrides.task)


def _listed(node: Any) -> list[Any]:
    entries = as_plain(node)
    return entries if isinstance(entries, list) else [] if entries is None else [entries]


def _mapping(node: Any, where: str) -> dict[str, Any]:
    settings = as_plain(node)
    if not isinstance(settings, dict | None):
        raise UserError(f"{where} is {settings!r}. Set a key in it, as {where}.KEY=VALUE.")
    return dict(settings or {})


def _changed(settings: Any, changes: Any) -> Any:
    if not (isinstance(settings, dict) and isinstance(changes, dict)):
        return changes
    return {**settings, **{k: _changed(settings.get(k), v) for k, v in changes.items()}}


def _take_name(settings: dict[str, Any], taken: Mapping[str, Any], what: str) -> str:
    name = str(settings.pop("name", None) or str(settings.get("_target_")).rpartition(".")[2])
    if name in taken:
        raise UserError(f"Two {what} are named '{name}'. Give each a `name` of its own.")
    return name


def _own_part(config: DictConfig, group: str, given: Any) -> DictConfig:
    """Return an entry's task or features: a name, a whole node, or changes to the shared one."""
    if not isinstance(given, Mapping):
        return OmegaConf.create(_shipped(group, str(given)))
    return OmegaConf.create({**({} if "_target_" in given else as_plain(config[group])), **given})


def _entry(entry: Any, group: str) -> dict[str, Any]:
    if isinstance(entry, Mapping):
        return dict(entry)
    name = str(entry)
    if name.lower().endswith((".yaml", ".yml")):
        settings = read_yaml(Path(name).expanduser())
        settings.pop("format_version", None)
        return {"name": Path(name).stem, **settings}
    if group == "data" and name.lower().endswith(".npz"):
        return {**_shipped("data", "arrays"), "name": Path(name).stem, "path": name}
    return {"name": name, **_shipped(group, name)}


def _names(group: str) -> list[str]:
    files = resources.files("bci.conf").joinpath(group).iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def _shipped(group: str, name: str) -> dict[str, Any]:
    """Return a group's option, holding the task or the features that its file selects."""
    if name not in _names(group):
        raise UserError(f"There is no {group} named '{name}'. {suggest(name, _names(group))}")
    text = resources.files("bci.conf").joinpath(group, f"{name}.yaml").read_text("utf-8")
    content = yaml.safe_load(text)
    defaults = [each for each in content.pop("defaults", []) if isinstance(each, dict)]
    is_global = text.startswith("# @package _global_")
    settings = dict(content[group] if is_global else content)
    if part := {"data": "task", "decoder": "features"}.get(group):
        for chosen in filter(None, (each.get(f"override /{part}") for each in defaults)):
            settings[part] = {**_shipped(part, chosen), **content.get(part, {})}
    return settings
