"""A hash of objects by their settings and their code, for the cache."""

import dataclasses
import functools
import hashlib
import importlib.util
import json
import platform
import re
import sys
import sysconfig
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_IMPORT = re.compile(rb"^\s*(?:from\s+(\w+)[\w.]*\s+import|import\s+([\w., ]+))", re.MULTILINE)
_MAX_DEPTH = 24

# Each imported file's spec, digest and imports, as they were when it was first hashed.
_LOADED: dict[Path, tuple[object, str, set[str]]] = {}


class UnknownContent(Exception):
    """Something cannot be told from a changed copy of itself, so its results cannot be kept."""


class Fingerprinter:
    """Hashes values. One of these reads each package's source once."""

    def __init__(self) -> None:
        self._packages: dict[str, tuple[str, set[str]]] = {}
        self._specs = {
            Path(file): getattr(module, "__spec__", None)
            for module in list(sys.modules.values())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        }

    def sha256(self, value: Any) -> str:
        """Return a hash of the value, its classes' source, and the installed packages' versions."""
        owners = {"bci"}
        described = _describe(value, owners, 0)
        code, waiting = {}, set(owners)
        while waiting:
            name = waiting.pop()
            code[name], imported = self._package(name)
            waiting |= {each for each in imported - set(code) if _is_local(each)}
        everything = [described, sorted(code.items()), _environment()]
        return hashlib.sha256(json.dumps(everything).encode()).hexdigest()

    def _package(self, name: str) -> tuple[str, set[str]]:
        if name not in self._packages:
            files = [self._file(path) for path in _source_files(name)]
            if not files:
                raise UnknownContent(f"the source of '{name}' is in no file")
            digest = hashlib.sha256("".join(digest for digest, _ in files).encode()).hexdigest()
            self._packages[name] = digest, set().union(*(imported for _, imported in files))
        return self._packages[name]

    def _file(self, path: Path) -> tuple[str, set[str]]:
        # What runs is what was imported, even if the file has been edited since.
        if path in _LOADED and _LOADED[path][0] is self._specs.get(path):
            return _LOADED[path][1:]
        source = path.read_bytes()
        clauses = [] if _is_installed(path) else _IMPORT.findall(source)
        names = {
            name.decode()
            for module, listed in clauses
            for name in re.findall(rb"(?:^|,)\s*(\w+)", module or listed)
        }
        found = hashlib.sha256(source).hexdigest(), names
        if path in self._specs:
            _LOADED[path] = (self._specs[path], *found)
        return found


def _describe(value: Any, owners: set[str], depth: int) -> Any:
    """Return the value in JSON's types, and add the packages that define its parts to `owners`."""

    def each(items: Any) -> list[Any]:
        return [_describe(item, owners, depth + 1) for item in items]

    if depth > _MAX_DEPTH:
        raise UnknownContent("its settings refer to themselves")
    if isinstance(value, str | Path):
        return [str(value), _file_sha256(value)]
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            return each([value.tolist()])
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return ["mapping", each(value.items())]
    if isinstance(value, list | tuple | range):
        return ["sequence", each(value)]
    if isinstance(value, functools.partial):
        return ["partial", each([value.func, value.args, value.keywords])]
    if isinstance(value, type):
        return [_named(kind, owners) for kind in value.__mro__]
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, held]
        return [_named(value, owners), each(parts)]
    if isinstance(value, types.CodeType):  # Lambdas share their name.
        constants = [x for x in value.co_consts if isinstance(x, int | float | str | tuple)]
        return [value.co_firstlineno, value.co_code.hex(), value.co_names, each(constants)]
    if isinstance(value, np.ufunc):
        return ["ufunc", value.__name__]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return each([type(value), fields])
    # An instance that is larger than a plain one keeps state outside its attributes.
    if hasattr(value, "__dict__") and type(value).__basicsize__ <= Fingerprinter.__basicsize__:
        return each([type(value), vars(value)])
    raise UnknownContent(f"a {type(value).__name__} does not show its settings")


def _named(code: Any, owners: set[str]) -> str:
    package = code.__module__.partition(".")[0]
    if package not in sys.stdlib_module_names:
        owners.add(package)
    return f"{code.__module__}.{code.__qualname__}"


def _file_sha256(name: str | Path) -> str | None:
    """Return the hash of the file that a setting names, such as stored weights, if it names one."""
    try:
        if not Path(name).is_file():
            return None
        with Path(name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def _places(name: str) -> list[Path]:
    """Return the file or folders of a top-level module, without importing it."""
    try:
        known = vars(sys.modules[name]) if name in sys.modules else None
        spec = importlib.util.find_spec(name) if known is None else known.get("__spec__")
    except (ImportError, ValueError):
        return []
    if spec is not None and spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    file = known.get("__file__") if known else spec and spec.origin
    return [Path(file)] if file else []


def _source_files(name: str) -> list[Path]:
    return [
        file
        for place in _places(name)
        for file in (sorted(place.rglob("*.py")) if place.is_dir() else [place])
        if file.is_file()
    ]


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _is_local(name: str) -> bool:
    """Whether a module is source that may change with no new version: a user's, or a checkout."""
    if name in sys.stdlib_module_names:
        return False
    places = _places(name)
    return bool(places) and not any(map(_is_installed, places)) and bool(_source_files(name))


@functools.cache
def _environment() -> list[str]:
    """Return Python's version, and the name and version of every installed package."""
    folders = {sysconfig.get_path("purelib"), *sys.path}
    records = {
        record.name
        for folder in map(Path, folders)
        if _is_installed(folder) and folder.name.endswith("-packages")
        for record in folder.glob("*.dist-info")
    }
    return [platform.python_version(), *sorted(records)]
