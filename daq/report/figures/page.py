"""A plot as the data and layout that plotly.js draws."""

import json
from html import escape
from typing import Any

import numpy as np

from analysis.arrays import Array
from daq.report.figures.geometry import bars, cut, placed, ticks
from daq.report.looks import GREY, INK, Marker
from daq.report.plot import Axis, Line, Plot, Points, Rule, Scale

Json = dict[str, Any]
MARKER_PX = 7
DIGITS = 6  # more would only make the page heavier
LONGEST_NAME = 48


def plotly_json(plot: Plot) -> str:
    traces = []
    for series in plot.series:
        drawn = _line(series, plot) if isinstance(series, Line) else _points(series, plot)
        traces += [trace | {"legendgroup": series.name, "showlegend": False} for trace in drawn]
    traces += [_legend_entry(series) for series in plot.legend]
    layout = {
        "xaxis": _axis(plot.x),
        "yaxis": _axis(plot.y),
        "shapes": [_rule(rule) for rule in plot.rules],
        "margin": {"l": 56, "r": 14, "t": 30 if plot.legend else 12, "b": 46},
        "font": {"family": "system-ui, 'Segoe UI', sans-serif", "size": 12, "color": INK},
        "showlegend": bool(plot.legend),
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
    return json.dumps({"data": traces, "layout": layout}, separators=(",", ":"), allow_nan=False)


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
        "opacity": 0.2,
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
    stroke = {"color": points.look.colour, "width": 1.2 * points.size}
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
    name = series.name if len(series.name) <= LONGEST_NAME else series.name[: LONGEST_NAME - 1] + "…"
    return {"name": _text(name), "x": [None], "y": [None], "legendgroup": series.name} | style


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
