"""The look of every figure, and the plots that several reports share."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from bci.core.arrays import Floats
from bci.report.words import figures
from bci.simulation.grid import flatten_positions

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#666666")
MARKERS = "osD^vP*X"
WIDTH_IN = 8.4

_STYLE = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e3e6ec",
    "legend.frameon": False,
    "text.parse_math": False,  # A channel or label with dollar signs stays text.
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Apply the project's style to what is drawn meanwhile."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def styled_figure(height_in: float, width_in: float = WIDTH_IN) -> Iterator[Figure]:
    """Yield a figure in the project's style."""
    with figure_style():
        yield Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


@contextmanager
def styled_axes(
    height_in: float, ax: Axes | None, legend_at: str = "right center", ncols: int = 1
) -> Iterator[Axes]:
    """Yield the user's axes, or else the one panel of a new figure. The legend follows."""
    with styled_figure(height_in) as figure:
        yield (axes := figure.add_subplot() if ax is None else ax)
        if not axes.get_legend_handles_labels()[0]:
            return
        if ax is None:
            figure.legend(loc=f"outside {legend_at}", ncols=ncols)
        else:
            ax.legend(fontsize="small", frameon=True, edgecolor="none")


def png(figure: Figure) -> bytes:
    """Return the figure as a PNG."""
    buffer = io.BytesIO()
    with figure_style():
        # Left to savefig, the layout would cost a second pass over every artist.
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def log_axis(axes: Axes, which: str) -> None:
    """Make axis `x` or `y` logarithmic, with plain numbers. Call it after plotting."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    leading = "123456789" if high < 4 * low else "25" if high < 60 * low else ""
    axis.set_major_formatter(FuncFormatter(lambda value, _: figures(value)))
    axis.set_minor_formatter(
        FuncFormatter(lambda value, _: figures(value) * (f"{value:.0e}"[0] in leading))
    )


def titled_panels(figure: Figure, titles: Sequence[str], n_columns: int) -> list[Axes]:
    """Return one titled panel for each title, row by row."""
    n_rows = math.ceil(len(titles) / n_columns)
    return [
        figure.add_subplot(n_rows, n_columns, k + 1, title=title) for k, title in enumerate(titles)
    ]


def confusion_figure(matrices: Mapping[str, ArrayLike], classes: Sequence[str]) -> Figure:
    """Draw each titled matrix of counts as the per cent of every true class."""
    n_columns = min(len(matrices), 4 if len(classes) <= 5 else 2)
    side_in = min(WIDTH_IN / n_columns, 2.6 if len(classes) <= 5 else 4.2)
    n_rows = math.ceil(len(matrices) / n_columns)
    with styled_figure(n_rows * (side_in + 0.15), n_columns * side_in) as figure:
        for axes, counts in zip(
            titled_panels(figure, list(matrices), n_columns), matrices.values(), strict=True
        ):
            rows = np.asarray(counts, float)
            shares = 100 * rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-12)
            axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, interpolation="nearest")
            names = [name[:14] for name in classes]
            tilt = 45 if max(map(len, names)) * len(names) > 12 else 0
            axes.set_xticks(range(len(names)), names, rotation=tilt)
            axes.set_yticks(range(len(names)), names)
            for (row, column), share in np.ndenumerate(shares if len(names) <= 12 else []):
                colour = "white" if share > 55 else "black"
                axes.text(
                    column,
                    row,
                    f"{share:.0f}",
                    ha="center",
                    va="center",
                    color=colour,
                    in_layout=False,
                )
        figure.supxlabel("Decoded", fontsize=9.5)
        figure.supylabel("True", fontsize=9.5)
        return figure


def electrode_map_figure(
    maps: Mapping[str, ArrayLike],
    positions_mm: ArrayLike | None,
    names: Sequence[str],
    label: str,
    *,
    signed: bool = True,
) -> Figure:
    """Draw each titled set of channel values on the electrodes; NaN is a cross.

    Without positions, the channels are laid out in their order. `signed` centres the scale on 0.
    """
    places, located = electrode_places(positions_mm, len(names))
    values = np.array(list(maps.values()), float)
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    limit = float(abs(known).max()) or 1.0
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if not signed:
        scale = {"cmap": "viridis", "vmin": known.min(), "vmax": known.max()}
    distances = np.concatenate([np.hypot(*(places[:k] - each).T) for k, each in enumerate(places)])
    pitch = float(distances[distances > 0].min()) if distances.any() else 1.0
    extent = np.ptp(places, axis=0) + 2 * pitch
    n_columns = min(len(maps), 5)
    width_in = min((WIDTH_IN - 1) / n_columns, 4.5)
    height_in = float(np.clip(width_in * extent[1] / extent[0], 1.2, 4.5))
    n_rows = math.ceil(len(maps) / n_columns)
    with styled_figure(n_rows * (height_in + 0.4) + 0.2, n_columns * width_in + 1) as figure:
        panels = titled_panels(figure, list(maps), n_columns)
        points = 72 * 0.7 * pitch * min(width_in / extent[0], height_in / extent[1])
        size = float(np.clip(points, 2, 28)) ** 2
        for axes, row in zip(panels, values, strict=True):
            good = np.isfinite(row)
            dots = axes.scatter(
                *places[good].T, size, row[good], edgecolors="#999", lw=0.3, **scale
            )
            axes.scatter(*places[~good].T, size / 3, "#555", marker="x", lw=0.8)
            low, high = places.min(axis=0) - pitch, places.max(axis=0) + pitch
            axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
            if located:
                axes.set_xlabel("mm")
                axes.tick_params(labelleft=axes is panels[0])
            else:
                axes.set_axis_off()
            if len(names) <= 12 and n_columns == 1:
                for name, place in zip(names, places, strict=True):
                    offset = (0, -math.sqrt(size) / 2 - 3)
                    axes.annotate(
                        name[:16],
                        place,
                        offset,
                        textcoords="offset points",
                        size=7,
                        rotation=25,
                        ha="center",
                        va="top",
                    )
        figure.colorbar(dots, ax=panels, label=label, shrink=0.9, aspect=12)
        return figure


def electrode_places(positions_mm: ArrayLike | None, n_channels: int) -> tuple[Floats, bool]:
    """Return where to draw each channel, and whether those are its real positions."""
    if positions_mm is not None and np.isfinite(positions := np.array(positions_mm, float)).all():
        return flatten_positions(positions), True
    n_across = n_channels if n_channels <= 8 else math.ceil(math.sqrt(n_channels))
    return np.column_stack(np.divmod(np.arange(n_channels), n_across)[::-1]).astype(float), False
