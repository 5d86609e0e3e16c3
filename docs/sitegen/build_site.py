"""Build the manual as site/index.html. `make docs` runs this, and any warning fails it."""

import gc
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from pages import Page
from sphinx.cmd.build import build_main
from staging import stage, written_pages

HERE = Path(__file__).resolve().parent


def build(root: Path, generated: Iterable[Page] = ()) -> int:
    """Build the site of the repository at `root`, and return the exit status."""
    site = root / "site"
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        sources = Path(scratch, "docs")
        stage(root, [*written_pages(root), *generated], sources)
        folders = ["--conf-dir", HERE, "--doctree-dir", Path(scratch, "doctrees"), sources, site]
        return build_main(["--quiet", "--fail-on-warning", *map(str, folders)])


def main() -> int:
    """Build this repository's site, with its generated pages."""
    # The process is short, and the collector would take a large share of its time.
    gc.disable()
    from api_pages import api_pages
    from config_pages import config_pages
    from example_pages import example_pages
    from parameter_pages import parameter_pages

    root = HERE.parents[1]
    makers = (example_pages, config_pages, parameter_pages, api_pages)
    status = build(root, [page for make in makers for page in make(root)])
    if status == 0:
        print(f"The manual is at {root / 'site' / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
