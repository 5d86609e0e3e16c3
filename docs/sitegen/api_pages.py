"""An API page for each package that has an `__all__`, filled in by autodoc."""

import importlib
import inspect
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from pages import Page, paragraphs, table
from parameter_pages import front_ends

from frontends import FrontEnd

INDEX = "reference/api/index.md"
_INTRODUCTION = """\
These are the public names, which keep working in later releases. Everything else may change.
[The Python interface](/python.md) introduces them by example."""


def api_pages(root: Path) -> Iterator[Page]:
    """Yield the list of packages, then a page for each."""
    packages = list(_public_packages(root))
    rows = [(f"[`{each.__name__}`]({each.__name__}.rst)", _summary(each)) for each in packages]
    text = paragraphs("# Python API", _INTRODUCTION, table(("Package", "Content"), rows))
    yield Page(INDEX, text, root / "bci/__init__.pyi")
    for package in packages:
        name = package.__name__
        folder = root.joinpath(*name.split("."))
        yield Page(f"reference/api/{name}.rst", _package_text(package), folder, INDEX)


def _public_packages(root: Path) -> Iterator[ModuleType]:
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
    for name in project["tool"]["setuptools"]["packages"]:
        file = root.joinpath(*name.split("."), "__init__.py")
        if file.exists() and "__all__" in file.read_text("utf-8"):
            yield importlib.import_module(name)


def _summary(value: object) -> str:
    """Return a docstring's first paragraph, without its remark on which names are public."""
    first = " ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split())
    return first.partition(". Only ")[0].removesuffix(".").replace("|", "\\|") + "."


def _package_text(package: ModuleType) -> str:
    title = package.__name__
    members = {name: getattr(package, name) for name in sorted(package.__all__, key=str.lower)}
    rows = [f"   * - :py:obj:`{name}`\n     - {_summary(each)}" for name, each in members.items()]
    return paragraphs(
        f"{title}\n{'=' * len(title)}",
        f".. py:module:: {title}",
        _summary(package),
        ".. list-table::",
        "\n".join(rows),
        *(_entry(name, each, package) for name, each in members.items()),
    )


def _entry(name: str, value: object, package: ModuleType) -> str:
    if not inspect.isclass(value):
        return f".. auto{'function' if callable(value) else 'data'}:: {name}"
    if issubclass(value, Exception):
        return f".. autoexception:: {name}"
    if value in front_ends():
        # A device has dozens of parameters, and its methods are those of the base class.
        return (
            f".. autoclass:: {name}(**parameters)\n\n"
            f"   See :doc:`its parameters </reference/frontends/{value.name}>`, and\n"
            f"   :py:class:`{FrontEnd.__name__}` for its methods."
        )
    if any(base.__name__ == "Stressor" for base in value.__mro__):  # Only the sweep calls these.
        return f".. autoclass:: {name}"
    # A library's methods are left to its own manual.
    ours = (package.__name__.partition(".")[0], "bci")
    foreign = [base.__name__ for base in value.__mro__ if base.__module__.split(".")[0] not in ours]
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {', '.join(foreign)}"
