"""Sphinx's settings. Neither the build nor the pages use the network."""

import re
from importlib import metadata

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.highlighting import lexers

project = "ecog-bci"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_files"]

myst_heading_anchors = 4
lexers["csv"] = lexers["spice"] = TextLexer()  # To Pygments, Spice is another language.

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
html_use_index = False
# A summary is fetched from each page found, which a browser refuses for a site opened as files.
html_show_search_summary = False


def _keep_as_text(_app: Sphinx, *event: object) -> None:
    """Escape a docstring, in which |x| and a * are mathematics and only `code` is markup."""
    *_, lines = event
    parts = "\n".join(lines).split("`")
    parts[::2] = [re.sub(r"[|*]|(?<=\w)_\b", r"\\\g<0>", part) for part in parts[::2]]
    parts[2::2] = [re.sub(r"^(?=[^\s.,;:)])", r"\\ ", part) for part in parts[2::2]]
    lines[:] = "`".join(parts).split("\n")


def _skip_routing(_app: Sphinx, _kind: str, name: str, *_: object) -> bool | None:
    """Leave out the `set_*_request` methods that scikit-learn adds to each estimator."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app: Sphinx) -> None:
    """Connect the two hooks. The first runs before napoleon adds markup of its own."""
    app.connect("autodoc-process-docstring", _keep_as_text, priority=100)
    app.connect("autodoc-skip-member", _skip_routing)
