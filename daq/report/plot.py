"""A figure as prepared data. It says what is shown, and nothing of the library that draws it.

All text is plain text. A missing value is NaN or None, and an end of an interval that the data leave open is infinite.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import StrEnum
from math import inf, nan
from string import ascii_lowercase
from typing import TYPE_CHECKING, TypeAlias

from analysis.estimate import Estimate
from daq.report.looks import Look

if TYPE_CHECKING:  # every command imports this file, and some need no NumPy
    from analysis.arrays import Array

Numbers: TypeAlias = "Array | Sequence[float | None]"


class Scale(StrEnum):
    """On the last two, values are percentages, spaced so that that distribution is a straight line."""

    LINEAR = "linear"
    LOG = "log"
    WEIBULL = "weibull"
    NORMAL = "normal"


@dataclass(frozen=True)
class Axis:
    """`column` heads its values in the CSV file. `categories` are names for the places 0, 1, 2 and so on."""

    title: str
    column: str
    scale: Scale = Scale.LINEAR
    limits: tuple[float, float] | None = None
    categories: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class PlotSeries:
    """Series of one `name` share an entry in the legend. `lower` and `upper` bound y."""

    name: str
    x: Numbers
    y: Numbers
    look: Look = field(default_factory=Look)
    _: KW_ONLY
    lower: "Numbers | None" = None
    upper: "Numbers | None" = None
    group: str = ""
    in_legend: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Line(PlotSeries):
    """Its bounds are drawn as a band. `counts` says how many cells stand behind each point.

    Points hide a line, unless it is `on_top`.
    """

    cell: str = ""
    on_top: bool = False
    thin: bool = False
    steps: bool = False
    counts: "Numbers | None" = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Points(PlotSeries):
    """Their bounds are drawn as bars. `cells` names each point's cell, and `labels` are written beside them.

    With the first and third `quartiles`, each point is the median of a box plot, and its bounds are the whiskers.
    """

    cells: Sequence[str] = ()
    labels: Sequence[str] = ()
    hollow: bool = False
    size: float = 1.0  # relative to an ordinary marker
    x_lower: "Numbers | None" = None
    x_upper: "Numbers | None" = None
    quartiles: "tuple[Numbers, Numbers] | None" = None


@dataclass(frozen=True)
class Rule:
    """A dashed line across the plot, at a value of x if `upright`, and else of y."""

    at: float
    text: str
    upright: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    """`name` is the stem of its files, and `dark` are the spans of x to shade. The terminal leaves plots out."""

    name: str
    title: str
    x: Axis
    y: Axis
    series: Sequence[Line | Points]
    rules: Sequence[Rule] = ()
    caption: str = ""
    wide: bool = False
    dark: Sequence[tuple[float, float]] = ()

    @property
    def plots(self) -> Sequence["Plot"]:
        return [self]

    @property
    def band_opacity(self) -> float:
        """The more bands overlap, the paler each is."""
        bands = sum(isinstance(each, Line) and each.lower is not None for each in self.series)
        return min(0.2, 0.5 / max(bands, 1))

    @property
    def legend(self) -> list[Line | Points]:
        """The first series of each name. One name alone needs no legend, unless it tells of a part of a group."""
        first: dict[str, Line | Points] = {}
        for series in self.series:
            if series.in_legend:
                first.setdefault(series.name, series)
        names = {series.name for series in self.series}
        needed = len(names) > 1 or any(series.group not in ("", series.name) for series in self.series)
        return list(first.values()) if needed else []


@dataclass(frozen=True, eq=False)
class Panels:
    """One figure of several plots, two in a row, under one legend and one caption.

    Panels are lettered. They are `titled` too where their axes do not tell them apart.
    """

    name: str
    title: str
    plots: Sequence[Plot]
    caption: str = ""
    titled: bool = False
    wide: bool = True

    def label(self, place: int) -> str:
        return f"{ascii_lowercase[place]}  {self.plots[place].title if self.titled else ''}".strip()

    @property
    def legend(self) -> list[Line | Points]:
        first: dict[str, Line | Points] = {}
        for series in (series for plot in self.plots for series in plot.legend):
            first.setdefault(series.name, series)
        return list(first.values())


Figure = Plot | Panels


def ends_of(estimates: Sequence[Estimate]) -> tuple[list[float], list[float]]:
    """The lower and the upper ends of some estimates, as a series takes them. One without any limit gets no bar."""
    lower, upper = [], []
    for each in estimates:
        open_end = nan if each.lower is None and each.upper is None else inf
        lower.append(-open_end if each.lower is None else each.lower)
        upper.append(open_end if each.upper is None else each.upper)
    return lower, upper
