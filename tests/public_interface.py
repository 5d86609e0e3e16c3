"""Describe the public interface of the importable tree. Run it to store that of a release."""

import importlib
import inspect
import json
import re
from importlib import resources

import hydra
from omegaconf import OmegaConf

PACKAGES = [
    "bci",
    "bci.benchmark",
    "bci.mapping",
    "bci.online",
    "decoders",
    "frontends",
    "frontends.blocks",
    "frontends.igzo_afe",
]


def arguments(function):
    """Return each argument as `name kind`, with ` required` after one that has no default."""
    return [
        f"{p.name} {p.kind.name.lower()}"
        + " required" * (p.default is p.empty and not p.kind.name.startswith("VAR"))
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """Return the public names that our own classes define, annotate or assign on `self`."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            names |= {*vars(base), *inspect.get_annotations(base)}
            for line in inspect.getsource(base).splitlines():
                targets = re.match(r"\s*(self\..*?)(?:: [^=]+)? = ", line)
                names |= set(re.findall(r"self\.(\w+)", targets[1] if targets else ""))
    # scikit-learn generates a `set_*_request` method for each of its own options.
    return sorted(name for name in names if not re.fullmatch(r"_.*|set_\w+_request", name))


def python_names():
    """Return the arguments of each public name; None for what is not called."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            is_class = inspect.isclass(value)
            found[path] = None if is_class and issubclass(value, Exception) else arguments(value)
            for member in members(value) if is_class else ():
                method = getattr(value, member, None)
                is_method = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{path}.{member}"] = arguments(method) if is_method else None
    return found


def _keys(node, prefix=""):
    for key, value in node.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def configuration_names():
    """Return `group=option` for each option, and `command key` for each key and group."""
    found = []
    with hydra.initialize_config_module("bci.conf", version_base="1.3"):
        for entry in resources.files("bci.conf").iterdir():
            name = entry.name.removesuffix(".yaml")
            if entry.is_dir() and name[0] != "_":
                found += [f"{name}={each.name.removesuffix('.yaml')}" for each in entry.iterdir()]
            elif name[0] != "_":
                config = OmegaConf.to_container(hydra.compose(name, return_hydra_config=True))
                groups = config.pop("hydra")["runtime"]["choices"]
                found += [f"{name} {group}=" for group in groups if "/" not in group]
                found += [f"{name} {key}" for key in _keys(config)]
    return sorted(found)


def breaks(old, new):
    """Return why a call written for the arguments `old` might fail with `new`."""
    if old is None:
        return []
    if new is None:
        return ["is no longer called"]
    now = {text.split()[0]: (place, *text.split()[1:]) for place, text in enumerate(new)}
    required = {text.split()[0] for text in old if text.endswith(" required")}
    problems = [f"now requires {n}" for n, how in now.items() if how[2:] and n not in required]
    for place, (name, kind, *_) in enumerate(map(str.split, old)):
        if name not in now:
            problems.append(f"lost {name}")
        elif now[name][1] not in (kind, "positional_or_keyword"):
            problems.append(f"changed the kind of {name}")
        elif kind.startswith("positional") and now[name][0] != place:
            problems.append(f"moved {name}")
    return problems


if __name__ == "__main__":
    print(json.dumps({"python": python_names(), "configuration": configuration_names()}, indent=0))
