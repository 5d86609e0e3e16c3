"""A page for each script in examples/: its docstring, its figure and its code."""

import ast
from collections.abc import Iterator
from pathlib import Path

from pages import Page, paragraphs

GALLERY = "examples.md"


def example_pages(root: Path) -> Iterator[Page]:
    """Yield the scripts' pages in the gallery's order. No script is run."""
    gallery = root / "docs" / GALLERY
    listing = gallery.read_text("utf-8") if gallery.exists() else ""
    scripts = sorted(root.glob("examples/[!_]*.py"), key=lambda s: listing.find(f"/{s.name})"))
    for script in scripts:
        text = script.read_text("utf-8")
        module = ast.parse(text)
        docstring = ast.get_docstring(module)
        if not docstring:
            raise SystemExit(f"{script} needs a docstring, whose first line is its page's title.")
        title, _, description = docstring.partition("\n")
        title = title.removesuffix(".")
        code = "\n".join(text.splitlines()[module.body[0].end_lineno :]).strip()
        figures = root.glob(f"docs/images/examples/{script.stem}.*")
        page = paragraphs(
            f"# {title}",
            description.strip(),
            *(f"![{title}](../{file.relative_to(root).as_posix()})" for file in sorted(figures)),
            f"Run it as `python examples/{script.name}`, or"
            f" {{download}}`download it <{script.name}>` and run it from any folder.",
            f"````python\n{code}\n````",
        )
        yield Page(f"examples/{script.stem}.md", page, script, GALLERY)
