"""Plots of a campaign as a whole."""

from collections.abc import Sequence

from analysis.arrays import Array
from analysis.campaign.acts import DEPARTURES
from daq.record.cells import Course
from daq.record.record import Record
from daq.report.blocks import Json
from daq.report.figures.cells import iv_plot, power_quadrant
from daq.report.figures.geometry import log_axis
from daq.report.looks import look_at
from daq.report.plot import Axis, Line, Plot, ends_of
from daq.report.text.fits import TITLES
from daq.report.text.groups import Group
from db.rows import Refit

TIME = Axis("time (h)", "time_h")


def on_test_plots(status: Json, groups: Sequence[Group]) -> list[Plot]:
    """None until a cell has left the test."""
    left_at = {name: each["time_h"] for each in status["decisions"] for kind in DEPARTURES for name in each[kind]}
    lines = []
    for group in groups:
        gone = [device["name"] for device in group.devices if device["state"] != "active"]
        times = [0.0, *sorted(float(left_at.get(name, status["time_h"]) or 0.0) for name in gone)]
        counts = [len(group.devices) - place for place in range(len(times))]
        end_h = max(status["last_reading_h"] or 0.0, times[-1])
        lines.append(Line(group.name, [*times, end_h], [*counts, counts[-1]], group.look, group=group.name, steps=True))
    y = Axis("cells on test", "cells", limits=(0, 1.05 * max(len(group.devices) for group in groups)))
    return [Plot("on_test", "Cells on test", TIME, y, lines)] if left_at else []


def accrual_plots(refits: Sequence[Refit]) -> list[Plot]:
    """The stored fits pool all cells, so this suits a campaign of one group only."""
    lines = []
    for place, name in enumerate(("phc", "weibull")):
        medians = {
            refit.result["failures"]: model["intervals"]["median"]
            for refit in refits
            for model in refit.result["models"]
            if model["name"] == name and model["params"]
        }
        lower, upper = ends_of(list(medians.values())) if name == "phc" else (None, None)
        values = [median["value"] for median in medians.values()]
        if len(medians) > 1:
            lines.append(Line(TITLES[name], list(medians), values, look_at(place), lower=lower, upper=upper))
    if not lines:
        return []
    values = [value for line in lines for value in line.y if value]
    y = log_axis("median life (h)", "median_life_h", [min(values) / 2, max(values) * 2])
    caption = "The band is PHC's 95 % interval."
    return [Plot("accrual", "Median life as failures accrued", Axis("failures", "failures"), y, lines, (), caption)]


def first_and_last_curves(record: Record, groups: Sequence[Group], courses: dict[str, Course]) -> list[Plot]:
    """Of one cell of each group, as all of them would hide each other."""
    lines, directions = [], []
    for group in groups:
        name = _typical_cell(group, courses)
        if name is None:
            continue
        course = courses[name]
        for index in dict.fromkeys((0, course.round.size - 1)):
            if found := _curve(record, name, int(course.round[index])):
                direction, voltage_v, density = found
                label = f"{group.name if len(groups) > 1 else name}, {course.age_h[index]:,.0f} h"
                lines.append(Line(label, voltage_v, density, group.look, group=group.name, cell=name, thin=index == 0))
                directions.append(direction)
    caption = (
        f"The {' or '.join(dict.fromkeys(directions))} sweep, as measured. Of each group it shows the cell with the "
        f"median loss among those aged longest: {', '.join(dict.fromkeys(line.cell for line in lines))}."
    )
    return [iv_plot("iv_first_last", "First and last I–V curves", lines, caption)] if lines else []


def _typical_cell(group: Group, courses: dict[str, Course]) -> str | None:
    own = {d["name"]: c for d in group.devices if (c := courses.get(d["name"])) and c.age_h.size and c.efficiency[0]}
    if not own:
        return None
    last_round = max(course.round[-1] for course in own.values())
    longest = [name for name, course in own.items() if course.round[-1] == last_round]
    longest.sort(key=lambda name: own[name].efficiency[-1] / own[name].efficiency[0])
    return longest[(len(longest) - 1) // 2]


def _curve(record: Record, name: str, round_: int) -> tuple[str, Array, Array] | None:
    """Direction, voltage and current density of a cell's last sweep in a round."""
    key = record.setup.key(name)
    area_cm2 = record.settings.cells[name].area_cm2  # an amendment may have corrected the stored one
    for visit, sweeps in reversed(record.store.swept(cell=key, round__after=round_ - 1, round__upto=round_)):
        curves = [sweep for sweep in sweeps if sweep.kind != "hold" and sweep.voltage_v.size]
        if curves and visit.efficiency is not None:
            density = 1e3 * curves[-1].current_a / (area_cm2 or visit.area_cm2 or 1)
            return curves[-1].kind, *power_quadrant(curves[-1].voltage_v, density)
    return None
