"""The cells of each group at time zero and at the age of the answer's retention: box plots, and J–V curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.answer.retention import retained_percent
from analysis.dataset import SAME_ROUND, Cell
from analysis.notebook import format_number
from daq.record.campaign import Curve, Experiment
from daq.report.figures.cells import iv_plot, power_quadrant
from daq.report.figures.courses import FOUR_FIGURES, PlottedQuantity
from daq.report.figures.geometry import BOX_WIDTH, group_axis
from daq.report.groups import Group
from daq.report.looks import INK, Dash, Look, Marker
from daq.report.plot import Axis, Figure, Line, Panels, Plot, Points

BESIDE = 0.2  # the initial and the aged box stand this far from their group's place
FEWEST_FOR_BOX = 3
LAST_READING = "failed, and last read earlier"
BOXES = "Boxes hold the median and the middle half of the cells, and whiskers span all of them."
DASHES = {"forward": Dash.SOLID, "reverse": Dash.DOT}


def box_figures(groups: Sequence[Group]) -> list[Figure]:
    """The four figures, initial beside aged; and the efficiency that each cell retains."""
    panels = [plot for quantity in FOUR_FIGURES if (plot := _initial_and_aged(groups, quantity))]
    if not panels:
        return []
    age, columns = _age_in_words(groups), _columns_in_words(groups)
    when = f"at time zero (open) and after {age} (filled)" if age else "at time zero"
    found: list[Figure] = [Panels("box_plots", "Initial and aged cells", panels, f"Each cell {when}. {BOXES}{columns}")]
    if age:
        series = [each for place, group in enumerate(groups) for each in _box(group, place, "", _retained(group))]
        y = Axis("retained (%)", "retained_percent")
        caption = f"After {age}, in per cent of each cell's own initial efficiency. {BOXES}{columns}"
        found.append(
            replace(_by_group("retained", "Retained efficiency", groups, y, series), caption=caption, wide=True)
        )
    return found


def curve_figures(experiment: Experiment, groups: Sequence[Group]) -> list[Figure]:
    """Every group is shown at the same age, whichever has been tested longest."""
    chosen = {group.name: cells for group in groups if (cells := _best_and_typical(group))}
    shown, age = [group for group in groups if group.name in chosen], _age_in_words(groups)
    curves = {cell: _curves(experiment, cell, group) for group in shown for cell in chosen[group.name]}
    if not any(any(each) for each in curves.values()):
        return []
    panels, kinds = [], ("best", "typical")[: max(len(set(cells)) for cells in chosen.values())]
    for rank, kind in enumerate(kinds):
        for stage, when in enumerate(("initial", age)):
            own = [(group, chosen[group.name][rank]) for group in shown]
            if lines := [_line(group, cell, curve) for group, cell in own for curve in curves[cell][stage]]:
                keys = [Line(group.name, (), (), replace(group.look, dash=Dash.SOLID)) for group in shown]
                panels.append(iv_plot(f"{kind}, {when}", f"{kind}, {when}", lines, "", keys))
    tallest = max((plot.y for plot in panels), key=lambda axis: (axis.limits or (0, 0))[1])
    whose = "; ".join(" and ".join(dict.fromkeys(cell.name for cell in cells)) for cells in chosen.values())
    caption = (
        "Forward sweeps are solid and reverse ones dotted, as measured. A group's best cell retains most, and its "
        f"typical cell is nearest to its median: {whose}."
    )
    title, panels = "J–V curves of the best and a typical cell", [replace(plot, y=tallest) for plot in panels]
    typical = [(group, chosen[group.name][1]) for group in shown]
    return [Panels("iv_best_typical", title, panels, caption, titled=True), _first_and_last(typical, curves)]


def _first_and_last(typical: Sequence[tuple[Group, Cell]], curves: Mapping[Cell, list[list[Curve]]]) -> Plot:
    lines, directions = [], {}
    for group, cell in typical:
        for stage, own in enumerate(curves[cell]):
            for curve in own[-1:]:
                label = f"{group.name if len(typical) > 1 else cell.name}, {curve.age_h:,.0f} h"
                lines.append(replace(_line(group, cell, curve), name=label, look=group.look, thin=stage == 0))
                directions[curve.direction] = True
    caption = f"The {' or '.join(directions)} sweep of each group's typical cell, as measured, and at like ages."
    return iv_plot("iv_first_last", "First and last I–V curves", [replace(x, in_legend=True) for x in lines], caption)


def _line(group: Group, cell: Cell, curve: Curve) -> Line:
    look, name = Look(group.look.colour, DASHES[curve.direction]), f"{curve.direction}, {curve.age_h:,.0f} h"
    points = power_quadrant(curve.voltage_v, curve.j_ma_cm2)
    return Line(name, *points, look, group=group.name, cell=cell.name, in_legend=False)


def _curves(experiment: Experiment, cell: Cell, group: Group) -> list[list[Curve]]:
    """Those of its first reading, and those of the reading nearest to the group's age."""
    course, age_h = cell.course, group.retained_at_h
    places = [0, np.abs(course.age_h - age_h).argmin() if age_h else 0]
    first, aged = (int(course.round[place]) for place in places)
    found = experiment.curves(cell, [first, aged])
    # A late cell's curves carry the campaign's age.
    return [
        [replace(curve, age_h=course.age_h[place]) for curve in found if curve.round == round_ and is_wanted]
        for place, round_, is_wanted in zip(places, (first, aged), (True, aged != first), strict=True)
    ]


def _best_and_typical(group: Group) -> tuple[Cell, Cell] | None:
    """Among the cells that were read at the group's age. Until there is one, by the initial efficiency."""
    values = _retained(group) or {cell: cell.initial or 0.0 for cell in group.measured}
    read = [cell for cell in values if not _left_early(cell, group)]
    if not read:
        return None
    median = np.median(list(values.values()))
    return max(read, key=values.__getitem__), min(read, key=lambda cell: abs(values[cell] - median))


def _retained(group: Group) -> dict[Cell, float]:
    age_h = group.retained_at_h
    found = {cell: retained_percent(cell, age_h) for cell in group.measured} if age_h else {}
    return {cell: percent for cell, percent in found.items() if percent is not None}


def _left_early(cell: Cell, group: Group) -> bool:
    return bool(cell.course.age_h[-1] < SAME_ROUND * (group.retained_at_h or 0.0))


def _initial_and_aged(groups: Sequence[Group], quantity: PlottedQuantity) -> Plot | None:
    series = []
    for place, group in enumerate(groups):
        initial = {cell: quantity.initial(cell) for cell in group.measured}
        aged = {cell: _aged(cell, quantity, percent, group) for cell, percent in _retained(group).items()}
        series += _box(group, place - BESIDE if aged else place, "initial", initial)
        series += _box(group, place + BESIDE, "aged", aged)
    return _by_group(quantity.name, quantity.title, groups, quantity.axis, series) if series else None


def _aged(cell: Cell, quantity: PlottedQuantity, percent: float, group: Group) -> float:
    if quantity.field == "efficiency":
        return quantity.initial(cell) * percent / 100
    values = getattr(cell.course, quantity.field)
    known = np.isfinite(values)
    return (
        float(np.interp(group.retained_at_h or 0, cell.course.age_h[known], values[known])) if known.any() else np.nan
    )


def _box(group: Group, place: float, stage: str, values: Mapping[Cell, float]) -> list[Points]:
    """The cells as points, each substrate's in a column of its own, and their box."""
    values = {cell: value for cell, value in values.items() if np.isfinite(value)}
    columns = list(dict.fromkeys(cell.substrate or cell.name for cell in group.measured))
    offsets = dict(zip(columns, np.linspace(-BOX_WIDTH / 2, BOX_WIDTH / 2, len(columns) + 2)[1:-1], strict=True))
    name, found = stage or "retained", []
    early = [cell for cell in values if stage != "initial" and _left_early(cell, group)]
    for label, marker, cells in (
        (name, Marker.CIRCLE, [c for c in values if c not in early]),
        (LAST_READING, Marker.CROSS, early),
    ):
        if cells:
            points = Points(
                label,
                [place + offsets[cell.substrate or cell.name] for cell in cells],
                [values[cell] for cell in cells],
                Look(group.look.colour, marker=marker),
                group=group.name,
                cells=[cell.name for cell in cells],
                hollow=stage == "initial",
                size=0.7,
                in_legend=label != "retained",
            )
            found.append(points)
    if len(values) < FEWEST_FOR_BOX:
        return found
    low, first, median, third, high = np.quantile(list(values.values()), [[0], [0.25], [0.5], [0.75], [1]])
    box = Points(f"{name}, box", [place], median, group.look, lower=low, upper=high, quartiles=(first, third), size=0)
    return [replace(box, group=group.name, in_legend=False), *found]


def _by_group(name: str, title: str, groups: Sequence[Group], y: Axis, series: Sequence[Points]) -> Plot:
    x, group_keys = group_axis(groups)
    # Without points, these only put each kind of mark into the legend, in no group's colour.
    keys = [
        replace(each, x=(), y=(), cells=(), look=replace(each.look, colour=INK)) for each in series if each.in_legend
    ]
    return Plot(name, title, x, y, [*group_keys, *{each.name: each for each in keys}.values(), *series])


def _age_in_words(groups: Sequence[Group]) -> str:
    return next((f"{format_number(group.retained_at_h)} h" for group in groups if group.retained_at_h), "")


def _columns_in_words(groups: Sequence[Group]) -> str:
    has_substrates = any(cell.substrate for group in groups for cell in group.cells)
    return " The cells of one substrate stand in one column." if has_substrates else ""
