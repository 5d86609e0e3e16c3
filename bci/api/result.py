"""What every public result can do: give a table, draw a figure, and say what it found."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from bci.core.errors import require_choice
from bci.core.json import to_json
from bci.io.results import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bci.report.page import Picture, Report


class Rows(NamedTuple):
    """A table's rows. One that may have none names its columns too."""

    rows: Sequence[Row]
    columns: Sequence[str] = ()


class View(NamedTuple):
    """A result as it is shown. The first table and the first picture are the defaults.

    Attributes:
        mark: What a figure says if its data is simulated; empty for recorded data.
    """

    report: "Report"
    tables: Mapping[str, Rows]
    pictures: "Sequence[Picture]"
    mark: str


class Result:
    """The methods that the results of every analysis share.

    `sweep_noise`, `study_array`, `run_benchmark`, `map_recording`, `frontends.characterize` and
    `read_results` return one.
    """

    def _view(self) -> View:
        raise NotImplementedError

    def to_data_frame(self, table: str | None = None) -> "pd.DataFrame":
        """Return one of the result's tables.

        Args:
            table: Its name; by default the first that `describe` lists. `all` gives the
                rows of the command's `results.csv`.

        Returns:
            A `pandas.DataFrame` with one row an observation. Accuracies run from 0 to 1, a missing
            number is NaN, and the column `simulated` marks simulated data.
        """
        import pandas as pd

        tables = self._view().tables
        name = next(iter(tables)) if table is None else table
        require_choice("table", name, tables)
        rows, columns = tables[name]
        frame = pd.DataFrame(to_json(rows)) if rows else pd.DataFrame(columns=list(columns))
        return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))

    def plot(
        self, kind: str | None = None, *, ax: "Axes | None" = None, show: bool = False
    ) -> "Figure":
        """Draw one of the figures of the command's report.

        Args:
            kind: Its name; by default the first that `describe` lists.
            ax: Axes to draw on, for a figure of one panel. An array's curves and a noise budget
                then draw their main panel alone. By default a new pyplot figure is made.
            show: Whether to call `matplotlib.pyplot.show`.

        Returns:
            The matplotlib `Figure`, which says so if its data is simulated.
        """
        from bci.api.plotting import plot_picture

        view = self._view()
        return plot_picture(view.pictures, kind, view.mark, ax, show)

    def describe(self) -> str:
        """Return the finding in a few lines, with the names of the tables and figures."""
        report, tables, pictures, _ = self._view()
        return "\n".join(
            [
                f"{report.title}. {report.answer}",
                *report.conditions,
                report.basis,
                f"to_data_frame: {', '.join(tables)}",
                f"plot: {', '.join(each.name for each in pictures) or 'none'}",
            ]
        )

    def __repr__(self) -> str:
        return self.describe()
