"""A report as data, and its self-contained HTML."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from bci.core.simulated import PARTLY
from bci.io.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """A figure: its file name without the ending, what draws it, and what it shows.

    It is drawn only when it is wanted. Where `draw` takes `ax`, it can draw on a user's axes.
    """

    name: str
    draw: Callable[..., "Figure"] = field(repr=False)
    caption: str

    @cached_property
    def png(self) -> bytes:
        """The figure as a PNG."""
        from bci.report.plots import png  # A report without figures need not load matplotlib.

        return png(self.draw())


@dataclass(frozen=True)
class Table:
    """Cells that are already text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, pictures and tables, in order."""

    title: str
    parts: Sequence[str | Picture | Table]


@dataclass(frozen=True)
class Report:
    """A page that opens with its answer. `basis` says whether the data was simulated.

    `conditions` are short lines under the answer.
    """

    title: str
    answer: str
    basis: str
    sections: Sequence[Section]
    conditions: Sequence[str] = ()

    @property
    def pictures(self) -> list[Picture]:
        """Every figure, in order."""
        return [x for section in self.sections for x in section.parts if isinstance(x, Picture)]


def data_basis(simulated: bool) -> str:
    """Return the line that says what a result rests on."""
    if simulated is PARTLY:
        return "Partly simulated data: the background is recorded, and the response is a model's."
    if simulated:
        return "Simulated data: these figures describe a model of cortex, not a patient."
    return "Recorded data. Any added noise and any front end are simulated."


def write_report(folder: Path, report: Report) -> Path:
    """Write `report.html` with its figures inside it, and each figure as a file beside it."""
    for picture in report.pictures:
        write_atomically(folder / f"{picture.name}.png", picture.png)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bci.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    path = folder / "report.html"
    write_atomically(path, environment.get_template("report.html").render(report=report))
    return path
