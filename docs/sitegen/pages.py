"""A page of the site, and the Markdown that the generated pages share."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Page:
    """A written or generated page.

    Attributes:
        name: Its path in the site's sources, as `reference/commands/sweep.md`.
        text: Its Markdown, or reStructuredText for a name that ends in `.rst`.
        source: The file or folder that it stands for. A link to that leads to this page, and the
            page's own relative links start beside it.
        parent: The name of the page above it in the sidebar, unless the index places it.
    """

    name: str
    text: str
    source: Path | None = None
    parent: str | None = None


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[cell.replace("|", "\\|") for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def literal(value: object) -> str:
    """Return a value as it is typed on the command line, in code style."""
    return f"`{_typed(value)}`"


def _typed(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) and value else json.dumps(value, default=str)


def escaped(text: str) -> str:
    """Return a comment or docstring as Markdown. Only its `code` spans keep their meaning."""
    parts = text.split("`")
    escapes = str.maketrans({symbol: f"\\{symbol}" for symbol in "\\*<[]"})
    parts[::2] = [part.translate(escapes) for part in parts[::2]]
    return "`".join(parts)


def paragraphs(*parts: str) -> str:
    """Join the parts that are not empty into a page."""
    return "\n\n".join(filter(None, parts)) + "\n"
