"""A plot drawn by matplotlib, at the size at which a journal prints it."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Sheet
from matplotlib.font_manager import get_font_names
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from daq.report.figures.geometry import bars, cut, placed, ticks
from daq.report.looks import INK, SHADE, Dash, Marker
from daq.report.plot import Figure, Line, Panels, Plot, Points, Rule, Scale

MM_PER_INCH = 25.4
TALLEST_MM = 90  # without the legend
HEIGHT_PER_WIDTH = 0.68
LOWEST_MM = 40  # of a panel, whose axis needs room for its title
NARROW_MM = 60  # a plot this narrow has room for fewer numbers under it
MARKER_PT = 3.6
LETTER_MM = 1.45  # the mean width of a letter in the legend
# matplotlib brings DejaVu Sans, so figures look alike everywhere. The others supply Chinese, Japanese and Korean.
FONT = "DejaVu Sans"
FURTHER_FONTS = ("Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS")
STYLE = {
    "font.size": 7,
    "axes.labelsize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "pdf.fonttype": 42,  # embedded TrueType: many publishers refuse the default, Type 3
    "text.parse_math": False,  # a name such as $x^2$ stays as it is written
}
DASHES = {
    Dash.SOLID: "-",
    Dash.DASH: (0, (4, 1.6)),
    Dash.DOT: (0, (1, 1.4)),
    Dash.DASH_DOT: (0, (5, 1.4, 1, 1.4)),
    Dash.LONG_DASH: (0, (9, 2)),
}
MARKERS = {
    Marker.CIRCLE: "o",
    Marker.SQUARE: "s",
    Marker.TRIANGLE: "v",
    Marker.PENTAGON: "p",
    Marker.STAR: "*",
    Marker.DIAMOND: "D",
    Marker.UP: "^",
    Marker.CROSS: "x",
    Marker.PLUS: "+",
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and save within it. It sets the user's own matplotlibrc aside, which might call for TeX."""
    installed = get_font_names()
    fonts = [FONT, *(name for name in FURTHER_FONTS if name in installed)]
    with style.context(["default", STYLE | {"font.family": fonts}]):
        yield


def drawn(figure: Figure, width_mm: float) -> Sheet:
    """It has no title, since a paper gives that in the caption. Panels are lettered."""
    columns = min(len(figure.plots), 2)
    rows, panel_mm = ceil(len(figure.plots) / columns), width_mm / columns
    height_mm = rows * np.clip(HEIGHT_PER_WIDTH * panel_mm, LOWEST_MM, TALLEST_MM)
    sheet = Sheet((width_mm / MM_PER_INCH, height_mm / MM_PER_INCH), layout="constrained")
    FigureCanvasAgg(sheet)
    for place, plot in enumerate(figure.plots):
        axes = sheet.add_subplot(rows, columns, place + 1)
        _panel(axes, plot, panel_mm)
        if isinstance(figure, Panels) and columns > 1:
            axes.set_title(figure.label(place), loc="left", fontsize=7, fontweight="bold", pad=3)
    if figure.legend:
        _legend(sheet, figure, width_mm)
    return sheet


def _panel(axes: Axes, plot: Plot, width_mm: float) -> None:
    for series in plot.series:
        if isinstance(series, Line):
            _line(axes, series, plot)
        else:
            _points(axes, series, plot)
    for rule in plot.rules:
        _rule(axes, rule)
    if plot.dark:
        spans = [(start, end - start) for start, end in plot.dark]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=SHADE, linewidth=0, zorder=0)
    _scales(axes, plot, width_mm)


def _line(axes: Axes, line: Line, plot: Plot) -> None:
    x, y = placed(line.x, plot.x), placed(line.y, plot.y)
    if line.lower is not None and line.upper is not None:
        lower, upper = cut(line.lower, plot.y), cut(line.upper, plot.y)
        known = np.isfinite(lower) & np.isfinite(upper)
        axes.fill_between(
            x[known], lower[known], upper[known], color=line.look.colour, alpha=plot.band_opacity, linewidth=0
        )
    alone = np.isfinite(y).sum() == 1  # a line through one point would not be seen
    axes.plot(x, y, **_line_style(line), marker=MARKERS[line.look.marker] if alone else "", markersize=MARKER_PT)


def _points(axes: Axes, points: Points, plot: Plot) -> None:
    x, y = placed(points.x, plot.x), placed(points.y, plot.y)
    axes.plot(*bars(points, plot), color=points.look.colour, linewidth=0.7 * (points.size or 1))
    axes.plot(x, y, **_point_style(points))
    for text, *place in zip(points.labels, x, y, strict=False):
        axes.annotate(_text(text), (place[0], place[1]), (-4, 4), textcoords="offset points", ha="right")


def _line_style(line: Line) -> dict[str, Any]:
    found = {"color": line.look.colour, "linestyle": DASHES[line.look.dash], "linewidth": 0.6 if line.thin else 1.2}
    return found | {"drawstyle": "steps-post" if line.steps else "default", "zorder": 4 if line.on_top else 2}


def _point_style(points: Points) -> dict[str, Any]:
    found = {"color": points.look.colour, "linestyle": "", "marker": MARKERS[points.look.marker], "zorder": 3}
    found |= {"markersize": MARKER_PT * points.size, "markeredgewidth": 0.6}
    return found | {"markerfacecolor": "white" if points.hollow else points.look.colour}


def _rule(axes: Axes, rule: Rule) -> None:
    stroke: dict[str, Any] = {"color": INK, "linewidth": 0.5, "linestyle": DASHES[Dash.DASH], "zorder": 1}
    words: dict[str, Any] = {"textcoords": "offset points"}
    if rule.upright:
        axes.axvline(rule.at, **stroke)
        axes.annotate(rule.text, (rule.at, 1), (-2, -2), ("data", "axes fraction"), ha="right", va="top", **words)
    else:
        axes.axhline(rule.at, **stroke)
        axes.annotate(rule.text, (0, rule.at), (2, 1), ("axes fraction", "data"), va="bottom", **words)


def _scales(axes: Axes, plot: Plot, width_mm: float) -> None:
    for letter, axis, own in (("x", plot.x, axes.xaxis), ("y", plot.y, axes.yaxis)):
        own.set_label_text(_text(axis.title))
        if axis.scale == Scale.LOG:
            axes.set(**{f"{letter}scale": "log"})
            own.set_minor_locator(NullLocator())
        if marks := ticks(axis):
            room = max(int(0.8 * width_mm / LETTER_MM / max(len(axis.categories), 1)), 6)
            own.set_ticks(marks[0], [_wrapped(words, room) for words in marks[1]])
        else:
            own.set_major_locator(MaxNLocator(4 if letter == "x" and width_mm < NARROW_MM else 6, steps=[1, 2, 5, 10]))
        if axis.limits:
            axes.set(**{f"{letter}lim": tuple(placed(axis.limits, axis))})


def _legend(figure: Sheet, plot: Figure, width_mm: float) -> None:
    """Above the axes, where it hides no data. The figure grows to hold it."""
    names = [_wrapped(series.name, int(0.8 * width_mm / LETTER_MM)) for series in plot.legend]
    styles = [_line_style(each) if isinstance(each, Line) else _point_style(each) for each in plot.legend]
    handles = [Line2D([], [], **each) for each in styles]
    for columns in range(min(len(names), 4), 0, -1):
        # The names are set afterwards, as matplotlib would drop one that begins with an underscore.
        legend = figure.legend(
            handles, ["name"] * len(names), loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.2
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        box = legend.get_window_extent()
        if box.width < 0.97 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def _wrapped(text: str, letters: int) -> str:
    return fill(_text(text), letters)


def _text(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
