"""The manual's code and commands, and each command's example, run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from manual.inputs import provide
from manual.pages import PAGES, commands, steps
from manual.reduced import first_job, reduced

from experiments.cli import command_help
from support import ROOT

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def run(bci, arguments):
    """Run a command at a reduced size. What needs an amplifier or a cluster is composed first."""
    text = " ".join(arguments)
    # tests/commands/test_reproduce.py runs this one as it stands, for each paper.
    small = (
        None if re.search(r"resume=|^reproduce frontends=\[\w+\]$", text) else reduced(arguments)
    )
    if small is None or re.search(r"lsl\.name=|hydra/launcher=", text):
        assert "seed: " in bci(*first_job(arguments), "--cfg", "all")
    if small is not None:
        if "cnn" in text or "decoders=all" in text:
            pytest.importorskip("torch")
        provide(small)
        assert bci(*small)


@each_page
@pytest.mark.usefixtures("undrawn")
def test_the_page_runs(page, bci, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    namespace, seen = {"__name__": "__main__"}, set()
    for language, name, text in steps(page):
        if name:
            Path(name).write_text(text, "utf-8")
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif text.startswith("ngspice "):
            if shutil.which("ngspice") is None:
                pytest.skip("ngspice is not on PATH")
            subprocess.run(text.split(), check=True, capture_output=True)
        else:
            for arguments in commands(text):
                if (key := re.sub(r" seed=\d+$", "", " ".join(arguments))) not in seen:
                    seen.add(key)
                    run(bci, arguments)


def test_no_command_in_a_block_is_passed_over():
    for page in PAGES:
        shown = re.findall(r"^ *(?:\S*/)?bci \w", page.read_text("utf-8"), re.MULTILINE)
        assert sum(len(commands(text)) for _, _, text in steps(page)) >= len(shown), page


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_index_leads_to_every_page():
    index = (ROOT / "docs/index.md").read_text("utf-8")
    paths = [os.path.relpath(page, ROOT / "docs") for page in PAGES]
    assert [path for path in paths if f"({path})" not in index] == ["index.md"]


@pytest.mark.parametrize("command", command_help())
@pytest.mark.usefixtures("undrawn")
def test_help_fits_a_screen_and_its_example_runs(command, bci):
    text = bci(command, "--help")
    assert len(text.splitlines()) <= 24
    assert max(map(len, (text + bci("--help")).splitlines())) <= 80
    examples = commands(text.partition("Example")[2])
    assert command in [arguments[0] for arguments in examples]
    for arguments in examples:
        run(bci, arguments)
