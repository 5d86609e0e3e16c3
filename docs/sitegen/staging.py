"""Lay out the sources that Sphinx reads.

The written pages are plain Markdown whose links work in the repository. Here each link is pointed
at the page that stands for its target, and the sidebar is made from the lists in docs/index.md.
"""

import posixpath
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from pages import Page

INDEX = "index.md"
# Code is matched too, so that what looks like a link inside it is passed over.
_LINK = re.compile(
    r"^(?P<fence>```+).*?^(?P=fence)|`[^`\n]*`|\]\((?![a-z]+:|/)(?P<path>[^)#\s]+)",
    re.MULTILINE | re.DOTALL,
)
_LIST_ITEM = re.compile(r"( *)- \[([^]]+)\]\(([^)#]+)\)")


def written_pages(root: Path) -> Iterator[Page]:
    """Yield the pages in docs/, and those at the top of the repository."""
    for folder, pattern in ((root / "docs", "**/*.md"), (root, "*.md")):
        for file in sorted(folder.glob(pattern)):
            name = file.relative_to(folder).as_posix()
            if folder != root or file.stem in ("README", "CHANGELOG", "CONTRIBUTING"):
                yield Page(name, file.read_text("utf-8"), file)


def stage(root: Path, pages: Sequence[Page], folder: Path) -> None:
    """Write the pages, and the files that they link to, into an empty folder."""
    names = {page.source: page.name for page in pages if page.source}
    texts = {page.name: _relinked(page, names, root, folder) for page in pages}
    children = defaultdict(list)
    for page in pages:
        children[page.parent].append(f"/{page.name}")
    for heading, *lines in map(str.splitlines, texts[INDEX].split("\n## ")[1:]):
        entries = []
        for indent, title, name in (item.groups() for item in map(_LIST_ITEM.match, lines) if item):
            if not indent:
                parent = name
            (children[parent] if indent else entries).append(f"{title} </{name}>")
        texts[INDEX] += _toctree(entries, f":caption: {heading}\n")
    for page in pages:
        _new(folder / page.name).write_text(
            texts[page.name] + _toctree(children[page.name]), "utf-8"
        )
        if page.source and page.source.suffix == ".py":  # For its download link.
            shutil.copy(page.source, (folder / page.name).parent)


def _new(file: Path) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    return file


def _toctree(entries: Sequence[str], options: str = "") -> str:
    listing = "\n".join(entries)
    return listing and f"\n```{{toctree}}\n:hidden:\n{options}\n{listing}\n```\n"


def _relinked(page: Page, names: dict[Path, str], root: Path, folder: Path) -> str:
    """Return the page's text. A link that leads nowhere is left for Sphinx to report."""

    def relink(match: re.Match[str]) -> str:
        if not match["path"] or page.source is None or page.name.startswith("reference/"):
            return match[0]
        target = (page.source.parent / match["path"]).resolve()
        if target in names:
            name = names[target]
        elif target.is_file() and target.is_relative_to(root):
            name = f"_files/{target.relative_to(root).as_posix()}"
            shutil.copy(target, _new(folder / name))
        else:
            return match[0]
        return f"]({posixpath.relpath(name, posixpath.dirname(page.name) or '.')}"

    return _LINK.sub(relink, page.text)
