"""Colours, traces and axes. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Iterable
from html import escape
from math import isfinite
from typing import Any

from daq.views.blocks import Figure, Json

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#98A0A8", "#20262C",
)  # fmt: skip
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
STATES = {"active": BLUE, "failed": RED, "withdrawn": GREY, "lost": PURPLE, "excluded": INK}
Numbers = Iterable[float | None]


def label(text: str) -> str:
    """Plotly reads a few HTML tags in any label."""
    return escape(text, quote=False)


def line(name: str, x: Numbers, y: Numbers, colour: str, width: float = 2, dash: str = "solid", **more: Any) -> Json:
    shape = more.pop("shape", "linear")
    style = {"color": colour, "width": width, "dash": dash, "shape": shape}
    return {"type": "scatter", "mode": "lines", "name": label(name), "x": short(x), "y": short(y), "line": style} | more


def dots(name: str, x: Numbers, y: Numbers, colour: str, symbol: str = "circle", size: int = 7, **more: Any) -> Json:
    marker = {"color": colour, "symbol": symbol, "size": size}
    return {
        "type": "scatter",
        "mode": "markers",
        "name": label(name),
        "x": short(x),
        "y": short(y),
        "marker": marker,
    } | more


def band(name: str, x: Numbers, lower: Numbers, upper: Numbers, colour: str) -> list[Json]:
    tint, x = f"rgba({','.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))},0.16)", list(x)
    return [
        line(name, x, lower, colour, 0, showlegend=False, hoverinfo="skip"),
        line(name, x, upper, colour, 0, fill="tonexty", fillcolor=tint, hoverinfo="skip"),
    ]


def rule(axis: str, at: float, text: str) -> Json:
    """A dashed line across the plot, at a value on one axis."""
    other = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{other}0": 0, f"{other}1": 1, f"{other}ref": "paper"}
    words = {"text": label(text), "textposition": "end", "textangle": 0, "xanchor": "right", "font": {"size": 12}}
    words |= {"yanchor": "top" if axis == "x" else "bottom", "padding": 3}
    return {"type": "line", "line": {"color": INK, "width": 1, "dash": "dash"}, "label": words, **ends}


def figure(title: str, traces: list[Json], x_title: str, y_title: str, wide: bool = False, **more: Any) -> Figure:
    """`x` and `y` in `more` add to the axes, and the rest to the layout."""
    layout = {
        "xaxis": axis(x_title) | more.pop("x", {}),
        "yaxis": axis(y_title) | more.pop("y", {}),
        "margin": {"l": 56, "r": 14, "t": 30, "b": 46},
        "font": {"family": "system-ui, 'Segoe UI', sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
    return Figure(title, {"data": traces, "layout": layout | more}, wide)


def axis(title: str) -> Json:
    look = {"gridcolor": "#E8EBEE", "linecolor": GREY, "zeroline": False, "automargin": True, "exponentformat": "power"}
    return {"title": {"text": label(title), "standoff": 8}, **look}


def logarithmic(traces: list[Json], which: str) -> Json:
    """An axis whose ticks are spelt out, and as many as its span has room for."""
    values = [value for trace in traces for value in trace[which] if value] or [1.0]
    span = max(values) / min(values)
    return {"type": "log", "tickformat": ",.7~g"} | ({} if span < 5 else {"dtick": "D2" if span < 500 else 1})


def short(values: Numbers) -> list[float | None]:
    return [float(f"{value:.6g}") if value is not None and isfinite(value) else None for value in values]
