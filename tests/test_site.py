"""The site's builder, on a tiny repository. `make docs` runs it on the real one."""

import importlib
import re

import pytest

from support import ROOT

pytest.importorskip("myst_parser")
# Sphinx's extensions lag behind its own deprecations.
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

FILES = {
    "docs/index.md": "# Manual\n\n## Tutorials\n\n- [First](tutorials/first.md)\n"
    "- [All](examples.md)\n- [Rules](../README.md)\n",
    "docs/examples.md": "# Gallery\n\n## A µV step\n\n[One](../examples/one.py) `a[0](b)`\n",
    "README.md": "# Rules\n\n[Step](docs/examples.md#a-µv-step), [licence](LICENSE)\n",
    "docs/tutorials/first.md": "# First\n\n[Up](../../README.md#rules)\n",
    "LICENSE": "Free.\n",
    "examples/one.py": '"""Count to one.\n\nIt takes no time.\n"""\n\ncounted = 1\n',
    "docs/images/examples/one.svg": '<svg xmlns="http://www.w3.org/2000/svg"/>',
}


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "sitegen")

    def run(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, "utf-8")
        examples = importlib.import_module("example_pages").example_pages(tmp_path)
        return importlib.import_module("build_site").build(tmp_path, examples)

    return run


def test_links_to_the_repositorys_files_lead_to_pages_that_load_nothing_remote(build, tmp_path):
    assert build(FILES) == 0
    site = tmp_path / "site"
    pages = {file.stem: file.read_text("utf-8") for file in site.rglob("*.html")}
    assert 'href="examples/one.html"' in pages["examples"].partition("<article")[2]
    assert 'href="examples.html#a-' in pages["README"]
    assert 'href="tutorials/first.html"' in pages["index"]
    assert all(part in pages["one"] for part in ("It takes no time.", "one.svg", "counted"))
    assert {file.name for file in site.glob("_downloads/*/*")} == {"LICENSE", "one.py"}
    assert not re.search(r'(src|<link[^>]*href)="(https?:)?//', "".join(pages.values()))


def test_a_broken_link_anchor_or_picture_or_an_unlisted_page_fails_the_build(build, capsys):
    broken = "# Stray\n\n[a](absent.md) [b](examples.md#no-such) [c](#nor-this) ![d](lost.png)\n"
    assert build({**FILES, "docs/stray.md": broken}) != 0
    errors = capsys.readouterr().err
    for evidence in ("absent", "no-such", "nor-this", "lost.png", "toctree"):
        assert evidence in errors
