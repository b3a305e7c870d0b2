"""Plots of a campaign as a whole."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from analysis.arrays import Array, Indices
from analysis.campaign.acts import DEPARTURES
from analysis.campaign.verdicts import CellState
from analysis.models import Fits
from daq.record.state import CampaignState
from daq.record.status import Status
from daq.record.versions import Setup
from daq.report.figures.geometry import log_axis
from daq.report.groups import Group
from daq.report.looks import GREY, INK, Dash, Look, look_at
from daq.report.plot import Axis, Line, Plot, ends_of
from daq.report.text.fits import TITLES
from db.rows import Condition

TIME = Axis("time (h)", "time_h")
MOST_POINTS = 2000
# None of these is a group's colour.
SET = Look(GREY)
MEASURED = Look(INK)
AIR = Look(INK, Dash.DOT)
ESTIMATED = Look(INK, Dash.DOT)


def on_test_plots(status: Status, setup: Setup, groups: Sequence[Group]) -> list[Plot]:
    """None until a cell has left the test. Cells that were added count from then on."""
    left_at = {name: each.time_h for each in status.decisions for kind in DEPARTURES for name in getattr(each, kind)}
    came_at = {setup.name(move.key): move.at_h for together in setup.moves for move in together if move.joins}
    lines = []
    for group in groups:
        changes = [(came_at[cell.name], 1) for cell in group.cells if cell.name in came_at]
        at_first = len(group.cells) - len(changes)
        gone = [cell.name for cell in group.cells if cell.state is not CellState.ACTIVE]
        changes += [(left_at.get(name, status.time_h), -1) for name in gone]
        times, steps = zip((0.0, at_first), *sorted(changes), strict=True)
        counts, end_h = list(accumulate(steps)), max(status.last_reading_h or 0.0, times[-1])
        lines.append(Line(group.name, [*times, end_h], [*counts, counts[-1]], group.look, group=group.name, steps=True))
    y = Axis("cells on test", "cells", limits=(0, 1.05 * max(len(group.cells) for group in groups)))
    return [Plot("on_test", "Cells on test", TIME, y, lines)] if left_at else []


def accrual_plots(history: Sequence[Fits]) -> list[Plot]:
    """The stored fits pool all cells, so this suits a campaign of one group only."""
    lines = []
    for place, name in enumerate(("phc", "weibull")):
        medians = {
            fits.failures: model.intervals["median"] for fits in history if (model := fits.model(name)) and model.params
        }
        lower, upper = ends_of(list(medians.values())) if name == "phc" else (None, None)
        values = [median.value for median in medians.values()]
        if len(medians) > 1:
            lines.append(Line(TITLES[name], list(medians), values, look_at(place), lower=lower, upper=upper))
    if not lines:
        return []
    known = [value for line in lines for value in line.y if value]
    y = log_axis("median life (h)", "median_life_h", [min(known) / 2, max(known) * 2])
    caption = "The band is PHC's 95 % interval."
    return [Plot("accrual", "Median life as failures accrued", Axis("failures", "failures"), y, lines, (), caption)]


def condition_plots(conditions: Sequence[Condition], state: CampaignState) -> list[Plot]:
    if not conditions:
        return []
    times = np.array([row.time_h for row in conditions])

    def line(name: str, values: Sequence[float | None], look: Look, steps: bool = False) -> list[Line]:
        numbers = np.array(values, dtype=float)
        if not np.isfinite(numbers).any():
            return []
        kept = _extremes(numbers)
        return [Line(name, times[kept], numbers[kept], look, steps=steps, thin=look == MEASURED)]

    light = line("lamp, nominal", [None if row.lit is None else row.suns * row.lit for row in conditions], SET)
    one_sun_a = next((row.light_a / row.suns for row in conditions if row.lit and row.light_a and row.suns), None)
    if one_sun_a:
        light += line("photodiode", [row.light_a and row.light_a / one_sun_a for row in conditions], MEASURED)
    light += _estimated_light(state)
    heat = [
        *line("set", [row.setpoint_c for row in conditions], SET, steps=True),
        *line("stage", [row.temperature_c for row in conditions], MEASURED),
        *line("air", [row.air_c for row in conditions], AIR),
    ]
    damp = line("humidity", [row.humidity_percent for row in conditions], MEASURED)
    brightest = max([1.0, *(np.nanmax(np.asarray(each.y)) for each in light)])
    suns = Axis("light (suns)", "suns", limits=(-0.03 * brightest, 1.1 * brightest))
    caption = "Readings are corrected for the estimate of their round."
    caption += (
        " The photodiode is relative to its first reading." if one_sun_a else " No photodiode measured the light."
    )
    plots = [
        Plot("light", "Light", TIME, suns, light, caption=caption),
        Plot("temperature", "Temperature", TIME, Axis("temperature (°C)", "temperature_c"), heat),
        Plot("humidity", "Humidity", TIME, Axis("relative humidity (%)", "humidity_percent"), damp),
    ]
    return [plot for plot in plots if plot.series]


def _estimated_light(state: CampaignState) -> list[Line]:
    readings = state.verdicts.readings
    counted = np.flatnonzero(readings.counts)
    firsts = counted[np.unique(readings.round[counted], return_index=True)[1]]
    times = state.visits.time_h[readings.visit[firsts]]
    return [Line("estimate", times, readings.suns[firsts], ESTIMATED)] if firsts.size else []


def _extremes(values: Array) -> Indices:
    """The places of the lowest and highest value in each stretch, so that thinning hides no outage."""
    if values.size <= MOST_POINTS:
        return np.arange(values.size)
    kept = {0, values.size - 1}
    for places in np.array_split(np.arange(values.size), MOST_POINTS // 2):
        kept |= {places[values[places].argmin()], places[values[places].argmax()]}
    return np.array(sorted(kept))
