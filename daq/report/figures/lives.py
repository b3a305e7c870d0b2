"""Each cell's lifetime or forecast, beside its group's median."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isnan
from statistics import median_low

import numpy as np

from analysis.campaign.verdicts import CellState
from analysis.dataset import Cell
from analysis.estimate import Estimate
from daq.report.figures.geometry import group_axis, log_axis
from daq.report.groups import Group
from daq.report.looks import INK, Look, Marker
from daq.report.plot import Plot, Points, ends_of

FAILED = "failed"
FORECAST = "forecast"
STILL_ABOVE = "not reached by"
MEDIAN = "median"
KINDS = (FAILED, FORECAST, STILL_ABOVE, MEDIAN)
# Within a group's place on the axis, which is 1 wide.
CELLS_FROM, CELLS_TO, MEDIAN_AT = -0.4, 0.22, 0.36
FARTHEST = 3  # the plot ends this factor beyond the ages that were seen, or that are typical of a group


def lifetime_plots(groups: Sequence[Group], life: str) -> list[Plot]:
    reach_h = FARTHEST * max(map(_typical_h, groups))
    series = [each for place, group in enumerate(groups) for each in _group(group, place, reach_h)]
    if not series:
        return []
    series.sort(key=lambda each: KINDS.index(each.name))
    values = [value for each in series for value in each.y if value]
    ends = [end for each in series for part in (each.lower, each.upper) if part is not None for end in part if end]
    ends = [end for end in ends if not isnan(end)]
    near = [min(max(end, min(values) / FARTHEST), reach_h) for end in ends]
    x, group_keys = group_axis(groups)
    y = log_axis(f"{life} (h)", f"{life.lower()}_h", [*values, *near])
    caption = (
        "A failed cell's bar spans the readings between which it failed. Forecasts and medians have 95 % intervals; "
        "one that reaches the edge goes on beyond it. A triangle is a lower bound, and also stands for a forecast "
        "that is far off the scale."
    )
    # Without points, these only put each kind of mark into the legend, in no group's colour.
    keys = [replace(each, x=(), y=(), look=replace(each.look, colour=INK), lower=None) for each in series]
    shown = list({each.name: each for each in keys}.values())
    return [Plot("t80", f"{life} by group", x, y, [*group_keys, *shown, *series], caption=caption, wide=True)]


def _typical_h(group: Group) -> float:
    """The greatest age seen, or the middle of the cells' lives if that is later. One wild forecast cannot move it."""
    lives = [life[1].value or 0.0 for cell in group.cells if (life := _life(cell, inf))]
    seen_h = max(cell.upper_h or cell.lower_h for cell in group.cells)
    return max(seen_h, min(median_low(lives or [0.0]), FARTHEST * seen_h))


def _group(group: Group, place: int, reach_h: float) -> list[Points]:
    """The cells of a substrate stand side by side."""
    lives = [(cell, life) for cell in group.cells if (life := _life(cell, reach_h))]
    lives.sort(key=lambda each: (each[0].substrate or "", each[1][1].value or 0.0))
    cells = [(cell.name, *life) for cell, life in lives]
    spread = np.linspace(CELLS_FROM, CELLS_TO, len(cells) + 2)[1:-1] + place
    found = []
    for kind in KINDS:
        own = [
            (x, name, estimate) for x, (name, its_kind, estimate) in zip(spread, cells, strict=True) if its_kind == kind
        ]
        if own:
            places, names, estimates = zip(*own, strict=True)
            look = Look(group.look.colour, marker=Marker.UP if kind == STILL_ABOVE else Marker.CIRCLE)
            points = _points(kind, places, estimates, look, group.name)
            found.append(replace(points, cells=names, hollow=kind != FAILED))
    median = group.answer.median if group.answer else None
    if median and median.value and median.value > reach_h:
        median = Estimate(None, median.lower and min(median.lower, reach_h), None)
    if median and (median.value or median.lower):
        look = Look(INK, marker=Marker.DIAMOND if median.value else Marker.UP)
        shown = replace(median, value=median.value or median.lower)
        found.append(replace(_points(MEDIAN, [place + MEDIAN_AT], [shown], look, group.name), size=1.4))
    return found


def _life(cell: Cell, reach_h: float) -> tuple[str, Estimate] | None:
    """What is known of a cell's lifetime, and of which kind that is."""
    if cell.upper_h:
        value = cell.t80_h or (cell.lower_h + cell.upper_h) / 2
        return FAILED, Estimate(value, cell.lower_h, cell.upper_h)
    if cell.forecast and cell.forecast.value and cell.forecast.value <= reach_h:
        return FORECAST, cell.forecast
    if cell.lower_h and cell.state is not CellState.EXCLUDED:
        return STILL_ABOVE, Estimate(cell.lower_h, cell.lower_h, inf)
    return None


def _points(kind: str, places: Sequence[float], estimates: Sequence[Estimate], look: Look, group: str) -> Points:
    points = Points(kind, places, [each.value for each in estimates], look, group=group)
    if kind == STILL_ABOVE:
        return points
    lower, upper = ends_of(estimates)
    return replace(points, lower=lower, upper=upper)
