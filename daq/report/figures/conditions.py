"""Light, temperature and humidity against time."""

from collections.abc import Sequence

import numpy as np

from analysis.arrays import Array, Indices
from daq.record.state import CampaignState
from daq.report.figures.campaign import TIME
from daq.report.looks import GREY, INK, Dash, Look
from daq.report.plot import Axis, Line, Plot
from db.rows import Condition

MOST_POINTS = 2000
# None of these is a group's colour.
SET = Look(GREY)
MEASURED = Look(INK)
AIR = Look(INK, Dash.DOT)
ESTIMATED = Look(INK, Dash.DOT)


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
