"""Efficiency and the figures behind it against age: for each cell, and as each group's median."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Array
from analysis.campaign.verdicts import Cause
from analysis.dataset import NO_READINGS, Cell
from daq.report.figures.cells import AGE
from daq.report.figures.geometry import log_axis
from daq.report.groups import Group
from daq.report.looks import INK, Look, Marker
from daq.report.plot import Axis, Line, Panels, Plot, Points, Rule
from db.rows import Revision

FEWEST_FOR_BAND = 3
MEDIAN_CAPTION = (
    "Lines are medians, and bands hold the middle half of the cells. A line ends where fewer than half of its group "
    "are still measured."
)


@dataclass(frozen=True)
class PlottedQuantity:
    """`field` is the course's. A `relative` one is shown as a percentage of its value at time zero."""

    name: str
    title: str
    field: str
    axis: Axis
    relative: bool = False

    def initial(self, cell: Cell) -> float:
        """NaN if it was never measured."""
        if self.field == "efficiency":
            return cell.initial or np.nan
        values = getattr(cell.course, self.field)
        return next(iter(values[np.isfinite(values)]), np.nan)


def _relative(name: str, title: str, field: str) -> PlottedQuantity:
    return PlottedQuantity(
        name, title, field, Axis(f"{title} (% of initial)", f"{name}_percent_of_initial"), relative=True
    )


EFFICIENCY = replace(_relative("efficiency", "efficiency", "efficiency"), title="Normalised efficiency")
PCE = PlottedQuantity("pce", "Efficiency", "efficiency", Axis("PCE (%)", "pce_percent"))
HYSTERESIS = PlottedQuantity("hysteresis", "Hysteresis", "hysteresis", Axis("hysteresis index", "hysteresis"))
# Efficiency is the product of these three. Each cell's are shown in their units, and the medians as percentages.
VOC = PlottedQuantity("voc", "Voc", "voc_v", Axis("Voc (V)", "voc_v"))
JSC = PlottedQuantity("jsc", "Jsc", "jsc_ma_cm2", Axis("Jsc (mA/cm²)", "jsc_ma_cm2"))
FF = PlottedQuantity("ff", "FF", "ff", Axis("FF", "ff"))
FACTORS = (VOC, JSC, FF)
FOUR_FIGURES = (PCE, JSC, VOC, FF)
SERIES = PlottedQuantity(
    "series", "Series resistance", "series_ohm_cm2", Axis("series resistance (Ω cm²)", "series_ohm_cm2")
)
SHUNT = PlottedQuantity("shunt", "Shunt resistance", "shunt_ohm_cm2", Axis("shunt resistance (Ω cm²)", "shunt_ohm_cm2"))

# How a reading that is not settled is marked, by the name that the legend gives it.
DOUBTED = "doubted"
REVISED = "revised"
VOIDED = "voided"
NOT_COUNTED = "not counted"
READING_MARKS = {
    DOUBTED: Look(INK, marker=Marker.CIRCLE),
    REVISED: Look(INK, marker=Marker.DIAMOND),
    VOIDED: Look(INK, marker=Marker.CROSS),
    NOT_COUNTED: Look(INK, marker=Marker.PLUS),
}


def stability_figures(groups: Sequence[Group], level: float) -> list[Panels]:
    """Each group's median efficiency, Jsc, Voc and FF on one scale, so that the one which falls stands out."""
    relative = [_relative(each.name, each.axis.title.split(" (")[0], each.field) for each in FOUR_FIGURES]
    plots = [plot for quantity in relative for plot in _median_plot(quantity, groups)]
    if not plots:
        return []
    limits = _room_for([np.array([100 * level]), *_extents(plots)])
    efficiency, *factors = (replace(plot, y=replace(plot.y, limits=limits)) for plot in plots)
    panels = [replace(efficiency, rules=[Rule(100 * level, "")]), *factors]
    return [Panels("stability", "Stability", panels, f"{MEDIAN_CAPTION} The dashed line is {100 * level:g} %.")]


def resistance_plots(groups: Sequence[Group]) -> list[Plot]:
    """A shunt resistance spans decades."""
    found = _median_plot(SERIES, groups)
    for plot in _median_plot(SHUNT, groups):
        found.append(replace(plot, y=log_axis(plot.y.title, plot.y.column, np.concatenate(_extents([plot])))))
    caption = f"From the slopes of the J–V curves at open and short circuit. {MEDIAN_CAPTION}"
    return [replace(plot, name=plot.name.replace("median", "resistance"), caption=caption) for plot in found]


def efficiency_plots(groups: Sequence[Group], level: float, revisions: Sequence[Revision] = ()) -> list[Plot]:
    rules = [Rule(100 * level, f"{100 * level:g} %")]
    found = [*cell_plots(groups, [EFFICIENCY], revisions), *_median_plot(EFFICIENCY, groups)]
    return [replace(plot, y=_reaching(plot, 100 * level), rules=rules, wide=True) for plot in found]


def cell_plots(
    groups: Sequence[Group], quantities: Sequence[PlottedQuantity], revisions: Sequence[Revision] = ()
) -> list[Plot]:
    """A plot for each quantity that was measured."""
    drawn = [(group, cell) for group in groups for cell in group.measured]
    found = []
    for quantity in quantities:
        lines, marked = [], []
        for group, cell in drawn:
            factor, course = _factor(quantity, cell), cell.course
            values = factor * getattr(course, quantity.field)
            lines.append(
                Line(group.name, course.age_h, values, group.look, group=group.name, cell=cell.name, thin=True)
            )
            marked += reading_marks(cell, revisions, quantity.field, factor, group.name)
        if any(np.isfinite(np.asarray(line.y)).any() for line in lines):
            title = f"{quantity.title} of each cell"
            plot = Plot(f"{quantity.name}_cells", title, _age_axis(lines), quantity.axis, lines)
            found.append(_with_marks(plot, marked))
    return found


def factor_medians(groups: Sequence[Group]) -> list[Plot]:
    """Voc, Jsc and FF share one scale, so that the one which falls stands out. Hysteresis follows."""
    relative = [_relative(each.name, each.title, each.field) for each in FACTORS]
    plots = [plot for quantity in relative for plot in _median_plot(quantity, groups)]
    if plots:
        limits = _room_for(_extents(plots))
        plots = [replace(plot, y=replace(plot.y, limits=limits)) for plot in plots]
    return [*plots, *_median_plot(HYSTERESIS, groups)]


def reading_marks(
    cell: Cell, revisions: Sequence[Revision], field: str, factor: float = 1.0, group: str = ""
) -> list[Points]:
    """A cell's readings that are doubted, those with which its verdict was revised, and those that do not count."""
    readings = cell.readings or NO_READINGS
    counts, is_odd = readings.counts, readings.flag != ""
    doubted = counts & is_odd
    if cell.doubt:
        doubted[np.flatnonzero(counts)[-1:]] = True
    revised = counts & ~is_odd & np.isin(readings.round, [each.round for each in revisions if each.cell == cell.name])
    left_out, void = ~counts & np.isfinite(readings.efficiency), readings.flag == Cause.VOID
    marks = {DOUBTED: doubted, REVISED: revised, VOIDED: left_out & void, NOT_COUNTED: left_out & ~void}
    return [
        Points(
            name,
            readings.age_h[chosen],
            factor * getattr(readings, field)[chosen],
            READING_MARKS[name],
            group=group,
            cells=[cell.name] * int(chosen.sum()),
            hollow=True,
            size=0.8,
        )
        for name, chosen in marks.items()
        if chosen.any()
    ]


def median_line(name: str, look: Look, cells: Sequence[tuple[Array, Array]]) -> Line:
    """The median and quartiles of some series of age and value, at the ages of the one that is longest."""
    ages = max((age_h for age_h, _ in cells), key=lambda age_h: (age_h[-1], age_h.size))
    # The cells of one round are swept minutes apart, so a series may end just short of the round's age here.
    slack = 0.4 * np.gradient(ages) if ages.size > 1 else np.inf
    table = np.array([np.interp(ages, age_h, values) for age_h, values in cells])
    measured = np.array([(ages >= age_h[0] - slack) & (ages <= age_h[-1] + slack) for age_h, _ in cells])
    counts = measured.sum(axis=0)
    shown = 2 * counts >= len(cells)
    lower, median, upper = _quartiles(np.where(measured, table, np.inf)[:, shown], counts[shown])
    few = counts[shown] < FEWEST_FOR_BAND
    lower[few] = upper[few] = np.nan
    return Line(name, ages[shown], median, look, lower=lower, upper=upper, group=name, counts=counts[shown])


def _quartiles(table: Array, counts: Array) -> Array:
    """Of the `counts` lowest values of each column. NumPy's nanquantile gives the same, but loops over the columns."""
    ordered, columns = np.sort(table, axis=0), np.arange(table.shape[1])
    places = np.array([[0.25], [0.5], [0.75]]) * (counts - 1)
    below, above = ordered[np.floor(places).astype(int), columns], ordered[np.ceil(places).astype(int), columns]
    return below + (places % 1) * (above - below)


def _extents(plots: Sequence[Plot]) -> list[Array]:
    lines = [each for plot in plots for each in plot.series if isinstance(each, Line)]
    return [np.asarray(part, float) for line in lines for part in (line.y, line.lower, line.upper) if part is not None]


def _median_plot(quantity: PlottedQuantity, groups: Sequence[Group]) -> list[Plot]:
    lines = []
    for group in groups:
        cells = []
        for cell in group.measured:
            values = _factor(quantity, cell) * getattr(cell.course, quantity.field)
            known = np.isfinite(values)
            cells += [(cell.course.age_h[known], values[known])] if known.any() else []
        lines += [median_line(group.name, group.look, cells)] if cells else []
    if not lines:
        return []
    title = f"{quantity.title}, median"
    return [Plot(f"{quantity.name}_median", title, _age_axis(lines), quantity.axis, lines, caption=MEDIAN_CAPTION)]


def _age_axis(lines: Sequence[Line]) -> Axis:
    """Around the first round alone, an axis that is left to itself would show negative ages."""
    return AGE if any(any(line.x) for line in lines) else replace(AGE, limits=(-0.03, 1.0))


def _factor(quantity: PlottedQuantity, cell: Cell) -> float:
    return 100 / (quantity.initial(cell) or np.nan) if quantity.relative else 1.0


def _with_marks(plot: Plot, marks: list[Points]) -> Plot:
    """Readings that do not count may be wild, and must not set the scale."""
    if not marks:
        return plot
    caption = "Open marks are readings in doubt or revised. Crosses do not count, and may lie off the scale."
    marks = sorted(marks, key=lambda each: list(READING_MARKS).index(each.name))
    limits = _room_for([np.asarray(line.y) for line in plot.series])
    return replace(plot, series=[*plot.series, *marks], y=replace(plot.y, limits=limits), caption=caption)


def _reaching(plot: Plot, level: float) -> Axis:
    """The y axis, with room for every line and for the level."""
    return replace(plot.y, limits=_room_for([np.array([level]), *_extents([plot])]))


def _room_for(arrays: Sequence[Array]) -> tuple[float, float]:
    values = np.concatenate(arrays)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.08 * (high - low), 0.005 * abs(high), 1e-6)
    return low - margin, high + margin
