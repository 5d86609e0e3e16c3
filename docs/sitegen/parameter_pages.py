"""A page for each front end: its parameters, their defaults and where each came from."""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from pages import Page, escaped, literal, paragraphs, table

import frontends

INDEX = "reference/frontends/index.md"
_ORIGINS = {
    "reported": "The paper states it",
    "derived": "It follows from reported values",
    "fitted": "It was chosen so that the model meets a published figure",
    "assumed": "The paper does not give it",
}
_LIMITS = {"above": "above", "least": "at least", "most": "at most", "choices": "one of"}
_INTRODUCTION = """\
Set a parameter as `frontend.KEY=VALUE`, as `devices.NAME.KEY=VALUE` in a command that runs several
front ends, or as a keyword argument in Python. [Front ends](/front-ends.md) explains the models.
A default in the model of a published device has one of four origins:"""


@cache
def front_ends() -> list[type]:
    """Return the public classes of front ends, without their base class."""
    values = [getattr(frontends, name) for name in frontends.__all__]
    classes = [each for each in values if inspect.isclass(each) and each is not frontends.FrontEnd]
    return sorted(
        (each for each in classes if issubclass(each, frontends.FrontEnd)), key=lambda k: k.name
    )


def parameter_pages(root: Path) -> Iterator[Page]:
    """Yield the count of each front end's parameters by origin, then a page for each."""
    rows = []
    for kind in front_ends():
        origins = [field.metadata.get("origin") for field in dataclasses.fields(kind)]
        counts = [str(origins.count(origin) or "") for origin in _ORIGINS]
        rows.append((f"[`{kind.name}`]({kind.name}.md)", *counts))
    text = paragraphs(
        "# Front-end parameters",
        _INTRODUCTION,
        table(("Origin", "Meaning"), _ORIGINS.items()),
        "Each front end has this many parameters of each origin:",
        table(("Front end", *map(str.capitalize, _ORIGINS)), rows),
    )
    yield Page(INDEX, text, root / "frontends/parameters.py")
    for kind in front_ends():
        file = root / "frontends" / kind.name / "parameters.py"
        source = file if file.exists() else None
        yield Page(f"reference/frontends/{kind.name}.md", _text(kind, root), source, INDEX)


def _text(kind: type, root: Path) -> str:
    fields = [field for field in dataclasses.fields(kind) if field.init]
    meanings = {}
    for base in reversed(kind.__mro__):
        meanings |= _arguments(inspect.getdoc(base) or "")
    declared = [
        (f"`{field.name}`", _default(field), field.metadata["origin"], _note(field))
        for field in fields
        if "origin" in field.metadata
    ]
    others = [
        (f"`{field.name}`", _default(field), escaped(meanings.get(field.name, "")))
        for field in fields
        if "origin" not in field.metadata
    ]
    model = f"devices/{kind.name}.md"
    published = (root / "docs" / model).exists()
    return paragraphs(
        f"# {kind.name} parameters",
        escaped((inspect.getdoc(kind) or "").partition("\nArgs:")[0]),
        f"In Python it is {{py:class}}`frontends.{kind.__name__}`."
        + f" See also [how it is modelled](/{model})." * published,
        "Sections, figures and equations are those of the device's paper." * published,
        declared and table(("Key", "Default", "[Origin](index.md)", "Meaning"), declared),
        declared and "## Other settings",
        table(("Key", "Default", "Meaning"), others),
    )


def _arguments(docstring: str) -> dict[str, str]:
    """Return the entries of a Google-style `Args:` section."""
    found: dict[str, str] = {}
    for line in docstring.partition("\nArgs:\n")[2].partition("\n\n")[0].splitlines():
        if line.startswith(" " * 5):
            found[next(reversed(found))] += f" {line.strip()}"
        else:
            names, _, meaning = line.strip().partition(": ")
            found[names] = meaning
    return {name: meaning for names, meaning in found.items() for name in names.split(", ")}


def _default(field: dataclasses.Field) -> str:
    if field.default_factory is not dataclasses.MISSING:
        return literal(field.default_factory())
    return "required" if field.default is dataclasses.MISSING else literal(field.default)


def _note(field: dataclasses.Field) -> str:
    sentences = [escaped(field.metadata["source"])]
    limits = field.metadata["limits"]
    if bounds := [
        f"{words} {literal(limits[key])}" for key, words in _LIMITS.items() if key in limits
    ]:
        sentences.append(f"Must be {' and '.join(bounds)}")
    if checked := field.metadata["checked"]:
        sentences.append(f"Checked from {literal(checked[0])} to {literal(checked[1])}")
    return ". ".join(sentences)
