"""A plot as the data and layout that plotly.js draws."""

import json
from html import escape
from typing import Any

import numpy as np

from analysis.arrays import Array
from daq.report.figures.geometry import bars, cut, placed, ticks
from daq.report.looks import GREY, INK, SHADE, Dash, Marker
from daq.report.plot import Axis, Line, Plot, Points, Rule, Scale

Json = dict[str, Any]
MARKER_PX = 7
DIGITS = 6  # more would only make the page heavier
DASHES = {Dash.SOLID: "", Dash.DASH: "7 4", Dash.DOT: "2 3", Dash.DASH_DOT: "7 3 2 3", Dash.LONG_DASH: "12 4"}
# For the legend, as SVG paths around the origin.
SHAPES = {
    Marker.CIRCLE: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    Marker.SQUARE: "M-4-4h8v8h-8z",
    Marker.TRIANGLE: "M-5-3h10l-5 8z",
    Marker.PENTAGON: "M0-5l4.8 3.5-1.9 5.5h-5.8l-1.9-5.5z",
    Marker.STAR: "M0-5l1.2 3.5h3.6l-2.9 2.1 1 3.4-2.9-2-2.9 2 1-3.4-2.9-2.1h3.6z",
    Marker.DIAMOND: "M0-5l5 5-5 5-5-5z",
    Marker.UP: "M-5 3h10l-5-8z",
    Marker.CROSS: "M-4-4l8 8m0-8l-8 8",
    Marker.PLUS: "M-5 0h10M0-5v10",
}


def plotly_json(plot: Plot) -> str:
    """Plotly's own legend would take its room from the plot, so it is only for a download. See `legend_key`."""
    traces = []
    for series in plot.series:
        drawn = _line(series, plot) if isinstance(series, Line) else _points(series, plot)
        traces += [trace | {"legendgroup": series.name, "showlegend": False} for trace in drawn]
    traces += [_legend_entry(series) for series in plot.legend]
    layout = {
        "xaxis": _axis(plot.x),
        "yaxis": _axis(plot.y),
        "shapes": [*map(_rule, plot.rules), *([_shading(plot)] if plot.dark else [])],
        "margin": {"l": 56, "r": 14, "t": 8, "b": 42},
        "font": {"family": "system-ui, 'Segoe UI', sans-serif", "size": 12, "color": INK},
        "showlegend": False,
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
    return json.dumps({"data": traces, "layout": layout}, separators=(",", ":"), allow_nan=False)


def legend_key(series: Line | Points) -> dict[str, str]:
    """The attributes of the SVG path that stands for a series in a page's legend."""
    look = series.look
    if isinstance(series, Line):
        width = "1.1" if series.thin else "2"
        return {"d": "M-13 0h26", "stroke": look.colour, "stroke-width": width, "stroke-dasharray": DASHES[look.dash]}
    return {"d": SHAPES[look.marker], "stroke": look.colour, "fill": "white" if series.hollow else look.colour}


def _line(line: Line, plot: Plot) -> list[Json]:
    x, y = placed(line.x, plot.x), placed(line.y, plot.y)
    trace = {"name": _text(line.cell or line.name), "x": _listed(x), "y": _listed(y)} | _line_style(line)
    if np.isfinite(y).sum() == 1:  # a line through one point would not be seen
        trace |= {"mode": "markers", "marker": {"color": line.look.colour, "symbol": line.look.marker}}
    if line.lower is None or line.upper is None:
        return [trace]
    lower, upper = cut(line.lower, plot.y), cut(line.upper, plot.y)
    known = np.isfinite(lower) & np.isfinite(upper)
    band = {
        "x": _listed(np.concatenate([x[known], x[known][::-1]])),
        "y": _listed(np.concatenate([lower[known], upper[known][::-1]])),
        "mode": "none",
        "fill": "toself",
        "fillcolor": line.look.colour,
        "opacity": plot.band_opacity,
        "hoverinfo": "skip",
    }
    return [band, trace]


def _points(points: Points, plot: Plot) -> list[Json]:
    trace = {"x": _listed(placed(points.x, plot.x)), "y": _listed(placed(points.y, plot.y))} | _point_style(points)
    trace["name"] = _text(points.name)
    if points.cells:
        trace["hovertext"] = [_text(cell) for cell in points.cells]
    if points.labels:
        trace |= {"mode": "markers+text", "text": [_text(text) for text in points.labels], "textposition": "top left"}
    if plot.x.categories:
        trace["hoverinfo"] = "y+text+name"
    elif plot.y.scale in (Scale.WEIBULL, Scale.NORMAL):
        trace |= {"hoverinfo": "x+text+name", "hovertext": [f"{percent:.3g} %" for percent in points.y]}
    across, up = bars(points, plot)
    if not across.size:
        return [trace]
    stroke = {"color": points.look.colour, "width": 1.2 * (points.size or 1)}
    return [{"x": _listed(across), "y": _listed(up), "mode": "lines", "line": stroke, "hoverinfo": "skip"}, trace]


def _line_style(line: Line) -> Json:
    stroke = {"color": line.look.colour, "width": 1.1 if line.thin else 2, "dash": line.look.dash}
    return {"mode": "lines", "line": stroke | {"shape": "hv" if line.steps else "linear"}}


def _point_style(points: Points) -> Json:
    symbol, edge_px = str(points.look.marker), 1.2
    if points.look.marker in (Marker.CROSS, Marker.PLUS):
        symbol += "-thin"
    fill = "white" if points.hollow else points.look.colour
    edge = {"color": points.look.colour, "width": edge_px}
    return {
        "mode": "markers",
        "marker": {"symbol": symbol, "size": MARKER_PX * points.size, "color": fill, "line": edge},
    }


def _legend_entry(series: Line | Points) -> Json:
    """A trace without points, so that the others can carry the names of their cells."""
    style = _line_style(series) if isinstance(series, Line) else _point_style(series)
    return {"name": _text(series.name), "x": [None], "y": [None], "legendgroup": series.name} | style


def _axis(axis: Axis) -> Json:
    found: Json = {"title": {"text": _text(axis.title), "standoff": 8}, "automargin": True, "exponentformat": "power"}
    found |= {"gridcolor": "#E8EBEE", "linecolor": GREY, "zeroline": False, "showgrid": not axis.categories}
    found["type"] = "log" if axis.scale == Scale.LOG else "linear"
    if axis.limits:
        limits = placed(axis.limits, axis)
        found["range"] = _listed(np.log10(limits) if axis.scale == Scale.LOG else limits)
    if marks := ticks(axis):
        found |= {"tickvals": _listed(marks[0]), "ticktext": [_text(words) for words in marks[1]]}
    return found


def _rule(rule: Rule) -> Json:
    own, other = ("x", "y") if rule.upright else ("y", "x")
    ends = {f"{own}0": rule.at, f"{own}1": rule.at, f"{other}0": 0, f"{other}1": 1, f"{other}ref": "paper"}
    words = {"text": _text(rule.text), "textangle": 0, "font": {"size": 11}, "padding": 3}
    if rule.upright:
        words |= {"textposition": "end", "xanchor": "right", "yanchor": "top"}
    else:
        words |= {"textposition": "start", "xanchor": "left", "yanchor": "bottom"}
    return {"type": "line", "line": {"color": INK, "width": 1, "dash": "dash"}, "label": words, **ends}


def _shading(plot: Plot) -> Json:
    """One path for all spans, since plotly is slow with hundreds of shapes."""
    path = "".join(f"M{start:.6g},0H{end:.6g}V1H{start:.6g}Z" for start, end in plot.dark)
    return {"type": "path", "path": path, "yref": "paper", "fillcolor": SHADE, "line": {"width": 0}, "layer": "below"}


def _text(text: str) -> str:
    """Plotly reads a few HTML tags in any label, and TeX between dollar signs if MathJax is there."""
    return escape(text, quote=False).replace("$", "&#36;")


def _listed(values: Array) -> list[float | None]:
    """Rounded to `DIGITS` significant ones. This is several times as quick as formatting each number."""
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    powers = np.floor(np.log10(np.clip(np.abs(values), 1e-290, None)))
    factors = 10.0 ** np.maximum(DIGITS - 1 - powers, 0)
    rounded = (np.round(values * factors) / factors).tolist()
    for place in np.flatnonzero(~known):
        rounded[place] = None
    return rounded
