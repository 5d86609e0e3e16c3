"""The manual's pages, their code blocks and their commands."""

import re
import shlex

from support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = r"^```(\w*)\n(.*?)^```"


def steps(page):
    """Yield (language, file name or '', text) in order. A command in the prose counts as `sh`.

    A block that opens with a comment such as `# name.py` is a file.
    """
    pattern = rf"{_BLOCK}|`(bci \w+ [^`]*=[^`]*)`"
    for language, text, inline in re.findall(pattern, page.read_text("utf-8"), re.M | re.DOTALL):
        name = re.match(r"[#*] ([\w.]+\.(?:py|yaml|csv|cir))\n", text)
        yield ("sh", "", " ".join(inline.split())) if inline else (language, name and name[1], text)


def commands(text):
    """Return the arguments of each line that calls `bci`."""
    lines = re.findall(r"^ *(?:\S*/)?bci( .*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]
