"""A report's figure, handed to pyplot or drawn on a user's axes."""

import inspect
import re
from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bci.core.errors import UserError, require_choice
from bci.report.page import Picture
from bci.report.plots import figure_style

_SAYS_ITS_BASIS = re.compile(r"\bsimulated \w|\brecorded data")


def plot_picture(
    pictures: Sequence[Picture], kind: str | None, mark: str, ax: Axes | None, show: bool
) -> Figure:
    """Draw the named picture, or else the first. `Result.plot` describes the arguments."""
    by_name = {each.name: each for each in pictures}
    if not by_name:
        raise UserError("These results hold nothing to draw. Print them to see why.")
    if isinstance(kind, Axes):
        raise UserError("Give the axes by name, as plot(ax=ax).")
    name = next(iter(by_name)) if kind is None else kind
    require_choice("kind", name, by_name)
    if ax is None:
        drawn = by_name[name].draw()
        _add_mark(drawn, mark)
        # Reports draw without pyplot, which must own a figure to show it.
        figure = plt.figure(FigureClass=lambda *_, **__: drawn)
    else:
        _check_axes(ax, name, by_name)
        by_name[name].draw(ax=ax)
        _add_mark(ax, mark)
        figure = ax.figure.figure  # The first may be a subfigure.
    if show:
        plt.show()
    return figure


def _check_axes(ax: object, name: str, pictures: dict[str, Picture]) -> None:
    if not isinstance(ax, Axes):
        raise UserError(f"ax is of type {type(ax).__name__}. Give one matplotlib Axes.")
    single = [key for key, x in pictures.items() if "ax" in inspect.signature(x.draw).parameters]
    if name not in single:
        others = f", or choose from: {', '.join(single)}" if single else ""
        raise UserError(f"The figure '{name}' lays out its own panels. Leave out ax{others}.")


def _add_mark(drawn: Figure | Axes, mark: str) -> None:
    """Say that the data is simulated. In a report, the page says so for all its figures."""
    with figure_style():
        if not mark or any(_SAYS_ITS_BASIS.search(x.get_text()) for x in drawn.findobj(Text)):
            return
        if isinstance(drawn, Axes):
            drawn.set_title(mark, loc="right")
        elif drawn.legends:  # A title could run into one at the top.
            drawn.legends[0].set_title(mark)
        else:
            width_in, height_in = drawn.get_size_inches()
            drawn.set_size_inches(width_in, height_in + 0.25)
            drawn.suptitle(mark, size=10)
