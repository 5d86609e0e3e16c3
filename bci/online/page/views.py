"""What the operator and the participant see."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import ColorBar, ColumnDataSource, Div, FixedTicker, Slider
from bokeh.palettes import RdBu11
from bokeh.plotting import figure
from bokeh.transform import linear_cmap

from bci.core.arrays import Floats
from bci.online.page.state import RunState

_TRACE_S = 4.0
_MAP_REACH_DB = 5.0
_MAX_NOISE_NV_RTHZ = 3000
_BLUE, _ORANGE, _GREEN, _GREY = "#0072B2", "#D55E00", "#009E73", "#8a94a3"

_PAGE = """
{%% block postamble %%}<link rel="icon" href="data:,"><style>%s</style>{%% endblock %%}
"""
_OPERATOR_PAGE = _PAGE % "body { box-sizing: border-box; padding: 12px 20px !important; }"
_PARTICIPANT_PAGE = (
    _PAGE % "body { background: #10151c; overflow: hidden; }"
    + """
{% block inner_body %}{{ super() }}<script>
addEventListener("click", () => document.documentElement.requestFullscreen());
</script>{% endblock %}
"""
)
_STYLE = """
:host { font: 14px/1.4 system-ui, sans-serif; color: #1c2430; }
.bk-clearfix { display: block !important; width: 100%; }
h1 { font-size: 18px; margin: 0; } h1 small { font-weight: 400; color: #586273; }
h2 { font-size: 13px; margin: 6px 0; }
.tiles { display: flex; gap: 10px; }
.tile { flex: 1; background: #f1f4f8; padding: 6px 12px; color: #586273; white-space: nowrap; }
.tile b { display: block; font-size: 20px; color: #1c2430; font-variant-numeric: tabular-nums; }
.bar { display: flex; align-items: center; gap: .6em; margin: .35em 0; }
.bar > span { width: 4.5em; text-align: right; overflow: hidden; }
.track { flex: 1; height: 1.3em; position: relative; background: #8a94a333; }
.track i { position: absolute; top: 0; bottom: 0; }
.screen { height: 100vh; display: flex; flex-direction: column; align-items: center;
  justify-content: center; color: #e8ecf2; font-size: 3vmin; user-select: none; }
.cue { font-size: 22vmin; line-height: 1.2; font-weight: 600; white-space: nowrap; }
.outcome { font-size: 6vmin; height: 1.6em; }
.bars { width: 70vmin; min-height: 24vmin; margin-right: 5em; }
"""


def _html(**options: Any) -> Div:
    return Div(disable_math=True, stylesheets=[_STYLE], **options)


def _bars(shares: Mapping[str, float], threshold: float, marked: str | None) -> str:
    return "".join(
        f'<div class="bar"><span>{escape(name)}</span><div class="track">'
        f'<i style="width:{share:.0%};background:{_BLUE if name == marked else _GREY}"></i>'
        f'<i style="left:{threshold:.0%};width:2px;background:{_ORANGE}"></i></div></div>'
        for name, share in shares.items()
    )


class ParticipantView:
    """The cue and its feedback, filling the window. A click makes it full screen."""

    def __init__(self, state: RunState, document: Document) -> None:
        self._state = state
        self._screen = _html(sizing_mode="stretch_both", margin=0)
        document.title, document.template = "ecog-bci: participant", _PARTICIPANT_PAGE
        document.add_root(self._screen)
        document.add_periodic_callback(lambda: self._update(), 25)
        self._update()

    def _update(self) -> None:
        screen = self._state.screen or {"phase": "Waiting for bci loop", "cue": None, "bars": {}}
        words, colour = {
            "hit": (f"✓ {screen.get('selected')}", _GREEN),
            "wrong": (f"✗ {screen.get('selected')}", _ORANGE),
            "timeout": ("Time is up", _GREY),
        }.get(screen.get("outcome") or "", ("", _GREY))
        bars = _bars(screen["bars"], screen.get("threshold", 1), screen["cue"])
        self._screen.text = (
            f'<div class="screen"><div style="color:{_GREY}">{escape(screen["phase"])}</div>'
            f'<div class="cue">{escape(screen["cue"] or "+")}</div>'
            f'<div class="outcome" style="color:{colour}">{escape(words)}</div>'
            f'<div class="bars">{bars}</div></div>'
        )


class OperatorView:
    """Traces, the electrode map, probabilities, latency, losses and the noise control."""

    def __init__(self, state: RunState, document: Document) -> None:
        self._state = state
        self._n_seen = self._n_samples = 0
        self._title, self._tiles = (_html(sizing_mode="stretch_width") for _ in range(2))
        self._decisions = _html(width=380)
        still = {"toolbar_location": None, "tools": "", "outline_line_color": None}
        self._traces = figure(
            title="Signal", x_axis_label="s", height=560, sizing_mode="stretch_width", **still
        )
        self._traces.x_range.range_padding = 0
        self._map = figure(title="High gamma", width=380, height=310, match_aspect=True, **still)
        self._map.axis.visible = self._map.grid.visible = self._traces.grid.visible = False
        self._noise = Slider(
            title="Added noise (nV/√Hz)",
            start=0,
            end=max(_MAX_NOISE_NV_RTHZ, 2 * (state.noise_nv_rthz or 0)),
            step=50,
            value=state.noise_nv_rthz or 0,
            width=370,
            visible=False,
        )
        self._noise.on_change("value", lambda attr, old, new: state.set_noise(float(new)))
        side = column(self._map, self._decisions, self._noise)
        body = row(self._traces, side, sizing_mode="stretch_width", spacing=24)
        document.title, document.template = "ecog-bci: live", _OPERATOR_PAGE
        document.add_root(column(self._title, self._tiles, body, sizing_mode="stretch_width"))
        document.add_periodic_callback(lambda: self._update(), 100)
        self._update()

    def _update(self) -> None:
        state, status = self._state, self._state.status
        self._write_text()
        self._noise.visible = bool(status.get("simulated"))
        rows = [each for number, part in state.traces if number > self._n_seen for each in part]
        if not state.layout or not rows:
            return
        traces_uv, self._n_seen = np.array(rows, float), state.n_statuses
        if not self._n_samples:
            self._lay_out()
        self._draw_traces(traces_uv)
        self._sites.data["rise_db"] = np.array(status["map_db"], float)

    def _write_text(self) -> None:
        status, screen = self._state.status, self._state.screen
        facts = [status.get("device"), "simulated data" if status.get("simulated") else None]
        link = ' · <a href="participant" target="_blank">participant view</a>' * bool(screen)
        self._title.text = (
            f"<h1>{escape(self._state.name)} <small>"
            f"{escape(' · '.join(filter(None, facts)))}{link}</small></h1>"
        )
        latency_s = status.get("latency_s")
        tiles = {
            "State": status["state"],
            **({"Task": screen["phase"], "Cue": screen["cue"] or "rest"} if screen else {}),
            "Last command": status.get("command", "none"),
            "Latency": "n/a" if latency_s is None else f"{1e3 * latency_s:.1f} ms",
            "Lost samples": status.get("lost_samples", 0),
            **({"Lost values": status["lost_values"]} if status.get("lost_values") else {}),
        }
        cells = (f'<div class="tile">{a}<b>{escape(str(b))}</b></div>' for a, b in tiles.items())
        self._tiles.text = f'<div class="tiles">{"".join(cells)}</div>'
        shares = status.get("probabilities", {})
        leader = max(shares, key=shares.__getitem__, default=None)
        bars = _bars(shares, status.get("threshold", 1), leader)
        self._decisions.text = f"<h2>Probabilities</h2>{bars or 'None yet.'}"

    def _lay_out(self) -> None:
        layout = self._state.layout
        n_traces = len(layout["traced"])
        self._shown_uv = np.empty((0, n_traces))
        self._lines = ColumnDataSource({"s": [], **{f"y{at}": [] for at in range(n_traces)}})
        for at in range(n_traces):
            self._traces.line("s", f"y{at}", source=self._lines, color=_BLUE)
        self._traces.y_range.update(start=-n_traces, end=1)
        self._traces.yaxis.ticker = FixedTicker(ticks=[-at for at in range(n_traces)])
        self._traces.yaxis.major_label_overrides = {
            -at: name.replace("$$", "$ $") for at, name in enumerate(layout["traced"])
        }
        places = np.array(layout["places"])
        apart = np.linalg.norm(places[:64, None] - places, axis=2)
        pitch = apart[apart > 0].min() if apart.any() else 1.0
        rise_db = np.zeros(len(places))
        self._sites = ColumnDataSource({"x": places[:, 0], "y": -places[:, 1], "rise_db": rise_db})
        colours = linear_cmap("rise_db", RdBu11, -_MAP_REACH_DB, _MAP_REACH_DB, nan_color="#333")
        self._map.circle(
            "x", "y", 0.45 * pitch, source=self._sites, fill_color=colours, line_color="#c5cbd4"
        )
        self._map.add_layout(ColorBar(color_mapper=colours.transform, width=10), "right")
        self._map.title.text = "{:g}-{:g} Hz power, dB over its mean".format(*layout["band_hz"])

    def _draw_traces(self, new_uv: Floats) -> None:
        rate_hz = self._state.layout["trace_rate_hz"]
        self._n_samples += len(new_uv)
        shown_uv = np.concatenate([self._shown_uv, new_uv])[-round(_TRACE_S * rate_hz) :]
        self._shown_uv = shown_uv
        centred_uv = np.ma.masked_invalid(shown_uv)
        centred_uv = centred_uv - centred_uv.mean(axis=0)
        spread_uv = max(float(np.median(centred_uv.std(axis=0).filled(0))), 0.1)
        spacing_uv = 2.0 ** round(np.log2(6 * spread_uv))
        lines = (centred_uv.filled(np.nan) / spacing_uv).astype(np.float32).T
        self._traces.title.text = f"Signal, {spacing_uv:g} µV between traces"
        self._lines.data = {
            "s": (self._n_samples + np.arange(-len(shown_uv), 0)) / rate_hz,
            **{f"y{at}": line - at for at, line in enumerate(lines)},
        }
