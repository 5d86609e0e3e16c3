"""Figures of `bci map` that are laid out as the array is."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from bci.core.arrays import Floats, Mask
from bci.report.plots import COLOURS, WIDTH_IN, electrode_places, styled_figure
from bci.report.words import figures, shorten

_NO_VALUE = "#e4e4e4"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


class ElectrodeLayout:
    """Where each channel is drawn: at its position, or else in its order."""

    def __init__(self, positions_mm: Floats | None, names: Sequence[str], bad: Mask) -> None:
        self.names, self.bad = names, bad
        self.places, self.located = electrode_places(positions_mm, len(names))
        distinct = np.unique(self.places, axis=0)
        gaps = KDTree(distinct).query(distinct, 2)[0][:, 1]
        self.pitch = float(np.median(gaps)) if len(distinct) > 1 else 1.0
        steps = (self.places - self.places[0]) / self.pitch
        self._regular = np.allclose(steps, steps.round(), atol=0.02)
        self.extent = np.ptp(self.places, axis=0) + self.pitch

    def height_in(self, width_in: float) -> float:
        """Return the height of a panel of this width."""
        return float(np.clip(width_in * self.extent[1] / self.extent[0], 0.5, 1.5 * width_in))

    def draw_sites(self, axes: Axes, **style: object) -> PolyCollection | EllipseCollection:
        """Draw a tile a site, or a disc where the sites form no grid, and cross the bad ones."""
        if self._regular:
            corners = self.places[:, None] + self.pitch * _CORNERS
            sites = PolyCollection(corners, edgecolors="face", linewidths=0.3, **style)
        else:
            size, data = 0.95 * self.pitch, axes.transData
            sites = EllipseCollection(
                size, size, 0, units="xy", offsets=self.places, offset_transform=data, **style
            )
        axes.add_collection(sites)
        self.fit_axes(axes)
        return sites

    def fit_axes(self, axes: Axes) -> None:
        """Fit the axes to the array, with y downward, and cross the bad sites."""
        strokes = self.places[self.bad, None] + 0.5 * self.pitch * _CORNERS[[0, 2, 1, 3]]
        axes.add_collection(LineCollection(strokes.reshape(-1, 2, 2), colors="#777", lw=0.8))
        low = self.places.min(axis=0) - self.pitch / 2
        high = low + self.extent
        axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        axes.spines[:].set(visible=True, color="#aaa")
        axes.tick_params(labelsize=8)
        if not self.located:
            axes.set(xticks=[], yticks=[])


class MapRow(NamedTuple):
    """Titled maps that share a colour scale."""

    maps: Mapping[str, Floats]
    label: str
    colours: str = "viridis"
    limits: tuple[float, float] | None = None


def diverging_row(maps: Mapping[str, Floats], label: str) -> MapRow:
    """Return a row whose scale runs from blue through white at zero to red."""
    limit = float(np.nan_to_num(abs(np.array(list(maps.values())))).max()) or 1.0
    return MapRow(maps, label, "RdBu_r", (-limit, limit))


def maps_figure(
    layout: ElectrodeLayout, rows: Sequence[MapRow], n_across: int = 4, *, ticks: bool = True
) -> Figure:
    """Draw each row of maps with its colour bar. Rows of one map stand side by side."""
    max_maps = max(len(row.maps) for row in rows)
    n_across = min(n_across, max_maps)
    n_columns = min(len(rows), 2 if len(rows) == 4 else 3) if max_maps == 1 else 1
    panel_in = min((WIDTH_IN / n_columns - 1.3) / n_across, 2.6)
    n_down, n_lines = math.ceil(max_maps / n_across), math.ceil(len(rows) / n_columns)
    line_in = max(n_down * (layout.height_in(panel_in) + (0.6 if ticks else 0.35)), 1.4)
    with styled_figure(n_lines * line_in, n_columns * (n_across * panel_in + 1.3)) as figure:
        parts = figure.subfigures(n_lines, n_columns, squeeze=False).ravel()
        for part, row in zip(parts, rows, strict=False):
            known = np.array(list(row.maps.values()))
            known = known[np.isfinite(known)]
            limits = row.limits or (min(known.min(initial=0), 0), known.max(initial=0) or 1.0)
            colours = colormaps[row.colours].with_extremes(bad=_NO_VALUE)
            panels = []
            for index, (title, values) in enumerate(row.maps.items()):
                axes = part.add_subplot(n_down, n_across, index + 1)
                axes.set_title(
                    shorten(title, max(12, int(13 * panel_in)) if max_maps > 1 else 28), size=9
                )
                shown = np.ma.masked_invalid(values)
                sites = layout.draw_sites(axes, array=shown, cmap=colours, clim=limits)
                if not ticks:
                    axes.set(xticks=[], yticks=[])
                elif index % n_across:
                    axes.tick_params(labelleft=False)
                elif layout.located:
                    axes.set_ylabel("mm", size=8)
                panels.append(axes)
            part.colorbar(sites, ax=panels, label=row.label, aspect=12, shrink=0.85)
        return figure


def overlay_figure(layout: ElectrodeLayout, maps: Mapping[str, tuple[Floats, int]]) -> Figure:
    """Blend each (values, colour number) subtractively, scaled to its own maximum."""
    colours = np.ones((len(layout.names), 3))
    for values, number in maps.values():
        share = np.nan_to_num(values / np.nanmax(values))[:, None]
        colours *= 1 - share * (1 - np.array(to_rgb(COLOURS[number])))
    with styled_figure(layout.height_in(3.6) + 0.6, 5.8) as figure:
        axes = figure.add_subplot(xlabel="mm", ylabel="mm")
        layout.draw_sites(axes, facecolors=colours)
        patches = [Patch(color=COLOURS[number]) for _, number in maps.values()]
        figure.legend(
            patches, [f" {shorten(label, 20)}" for label in maps], loc="outside right center"
        )
        return figure


def traces_figure(
    layout: ElectrodeLayout, times_s: Floats, averages_v: Mapping[str, Floats]
) -> Figure:
    """Draw every site's (n_times, n_channels) averages in its place, at one scale."""
    limit_v = float(np.nan_to_num(abs(np.array(list(averages_v.values())))).max()) or 1e-6
    across = 0.9 * ((times_s - times_s[0]) / (np.ptp(times_s) or 1) - 0.5)
    width_in = float(np.clip(1.6 * layout.extent[0] / layout.pitch, 5.5, WIDTH_IN))
    with styled_figure(min(layout.height_in(width_in - 0.6), 9) + 1.2, width_in) as figure:
        axes = figure.add_subplot()
        x, y = layout.places.T[:, :, None]
        handles = []
        for colour, volts in zip(COLOURS, averages_v.values(), strict=False):
            heights = y + layout.pitch * (0.1 - 0.55 * volts.T / limit_v)
            points = np.stack(np.broadcast_arrays(x + layout.pitch * across, heights), axis=-1)
            handles.append(axes.add_collection(LineCollection(points, colors=colour, lw=0.8)))
        layout.fit_axes(axes)
        if len(layout.names) <= 36:
            for name, place in zip(layout.names, layout.places, strict=True):
                corner = place + layout.pitch * np.array([-0.45, 0.46])
                axes.text(*corner, shorten(name, 14), size=7, color="#555")
        if layout.located:
            axes.set(xlabel="mm", ylabel="mm")
        figure.suptitle(
            f"Each trace spans {figures(1e3 * times_s[0], 2)} to {figures(1e3 * times_s[-1], 2)} "
            f"ms. Largest: {figures(1e6 * limit_v)} µV. Positive is up.",
            size=9.5,
        )
        labels = [f" {shorten(label, 20)}" for label in averages_v]
        figure.legend(handles, labels, loc="outside lower center", ncols=4)
        return figure
