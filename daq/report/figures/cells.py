"""Plots of single cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Array
from analysis.dataset import Cell
from analysis.result import Result
from daq.record.campaign import Campaign, Curve
from daq.report.groups import groups_of, thinned
from daq.report.looks import INK, Dash, Look, Marker
from daq.report.plot import Axis, Line, Plot, Points, Rule, ends_of
from daq.report.text.curves import IV_COLUMNS
from db.rows import Visit

# Steps of viridis, which keeps its order in grey and for colour-blind readers.
AGES = (
    "#440154", "#482173", "#433E85", "#38588C", "#2D708E", "#25858E",
    "#1E9B8A", "#2AB07F", "#52C569", "#86D549", "#B5C91F", "#DDB900",
)  # fmt: skip
MOST_DOTS = 4000
FARTHEST = 10  # times the length of the series: a forecast beyond that would squeeze the readings into a corner
AGE = Axis("age (h)", "age_h")
VOLTAGE = Axis("voltage (V)", "voltage_v")


def decay_plot(result: Result, cell: Cell, look: Look, marks: Sequence[Points] = (), in_percent: bool = False) -> Plot:
    """One cell's efficiency, with its stretched exponential and its forecast.

    Files differ in their unit, so their cells are shown `in_percent` of the reference.
    """
    course, level, reference = thinned(cell, MOST_DOTS).course, result.level, cell.reference or 1.0
    factor, last_h = 100 / reference if in_percent else 1.0, course.age_h[-1]
    threshold = factor * level * reference
    size = 1.0 if len(course) < 30 else 0.6 if len(course) < 100 else 0.4
    series: list[Line | Points] = [Points("readings", course.age_h, factor * course.efficiency, look, size=size)]
    x = AGE
    if curve := result.stretched(cell):
        times = np.linspace(curve.origin_h, last_h, 120)
        series.append(Line("stretched exponential", times, factor * curve.at(times), Look(INK), thin=True, on_top=True))
    forecast = cell.forecast
    if forecast and forecast.value and forecast.value < FARTHEST * last_h:
        lower, upper = ends_of([forecast])
        name, diamond = f"forecast {result.cells.life_name}, 95 %", Look(INK, marker=Marker.DIAMOND)
        series.append(Points(name, [forecast.value], [threshold], diamond, x_lower=lower, x_upper=upper))
        x = replace(AGE, limits=(0, 1.05 * max(last_h, min(forecast.upper or np.inf, 2 * forecast.value))))
    if in_percent:
        title, y = cell.name, Axis("efficiency (% of initial)", "efficiency_percent_of_initial")
    else:
        title, y = "Efficiency, corrected for the lamp", Axis("PCE (%)", "efficiency")
    return Plot(f"decay_{title}", title, x, y, [*series, *marks], [Rule(threshold, f"{100 * level:g} %")])


def iv_curves(curves: list[Curve]) -> list[Plot]:
    """A cell's curves, from dark to light as it ages."""
    rounds, lines = sorted({curve.round for curve in curves}), []
    for curve in curves:
        colour = AGES[round(rounds.index(curve.round) * (len(AGES) - 1) / max(len(rounds) - 1, 1))]
        look = Look(colour, Dash.SOLID if curve.direction == "forward" else Dash.DOT)
        lines.append(Line(f"{curve.age_h:,.0f} h", *power_quadrant(curve.voltage_v, curve.j_ma_cm2), look))
    caption = "Forward sweeps are solid, and reverse ones dotted."
    return [iv_plot("iv", "I–V curves", lines, caption)] if lines else []


def power_quadrant(voltage_v: Sequence[float] | Array, density: Sequence[float] | Array) -> tuple[Array, Array]:
    """With the photocurrent positive, whichever sign the rig gave it."""
    voltage_v, density = np.asarray(voltage_v), np.asarray(density)
    return voltage_v, density * (np.sign(density[np.abs(voltage_v).argmin()]) or 1.0)


def iv_plot(name: str, title: str, lines: list[Line], caption: str, keys: Sequence[Line] = ()) -> Plot:
    """The steep forward current beyond Voc is cut off. `keys` are for the legend."""
    short_circuit = [np.asarray(line.y)[np.nanargmin(np.abs(np.asarray(line.x)))] for line in lines]
    top = max(float(np.nanmax(short_circuit)), 1e-6)
    y = Axis("J (mA/cm²)", "j_ma_cm2", limits=(-0.15 * top, 1.12 * top))
    return Plot(name, title, VOLTAGE, y, [*keys, *lines], [Rule(0, "")], caption)


def figures_of_merit(measurements: list[Visit], look: Look) -> list[Plot]:
    """Every sweep's own figures, not corrected for the lamp."""
    ages, found = [each.age_h for each in measurements], []
    for key, name in IV_COLUMNS.items():
        values = [getattr(each, "efficiency" if key == "pce_percent" else key) for each in measurements]
        if any(value is not None for value in values):
            points = Points(name, ages, values, look, size=0.6)
            found.append(Plot(key, f"{name.split(' (')[0]}, as measured", AGE, Axis(name, key), [points]))
    return found


def tracked_plots(campaign: Campaign, only: str | None = None) -> list[Plot]:
    """The power of each held cell beside its sweeps, or of that one cell."""
    found = []
    for group in groups_of(campaign.result):
        for cell in group.cells:
            if cell.name not in campaign.tracked or only not in (None, cell.name):
                continue
            held = thinned(campaign.tracked[cell.name], MOST_DOTS).course
            swept = campaign.swept[cell.name].course if cell.name in campaign.swept else None
            look = replace(group.look, dash=Dash.SOLID)
            series: list[Line | Points] = [
                Line("held", held.age_h, held.efficiency, look, group=group.name, cell=cell.name, thin=True)
            ]
            if swept:
                names = [cell.name] * len(swept)
                series.append(
                    Points("swept", swept.age_h, swept.efficiency, look, group=group.name, cells=names, hollow=True)
                )
            caption = f"Load: {campaign.loads[cell.name].text}. Both are corrected for the lamp."
            y = Axis("PCE (%)", "pce_percent")
            found.append(Plot(f"tracked_{cell.name}", f"Cell {cell.name} under load", AGE, y, series, caption=caption))
    return found


def load_plots(campaign: Campaign) -> list[Plot]:
    """The power of all held cells and their sweeps, in one figure."""
    series: list[Line | Points] = [
        Line("held", (), (), Look(INK), thin=True),
        Points("swept", (), (), Look(INK), hollow=True, size=0.6),
    ]
    for group in groups_of(campaign.result):
        for name in (cell.name for cell in group.measured if cell.name in campaign.tracked):
            held, swept = thinned(campaign.tracked[name], MOST_DOTS // 10).course, campaign.swept[name].course
            look, names = Look(group.look.colour), [name] * len(swept)
            points = Points("swept", swept.age_h, swept.efficiency, look, cells=names, hollow=True, size=0.6)
            series.append(Line(group.name, held.age_h, held.efficiency, look, group=group.name, cell=name, thin=True))
            series.append(replace(points, group=group.name))
    caption = "Lines are the power under load, and points are the same cells' sweeps. Both are corrected for the lamp."
    return [Plot("load", "Cells under load", AGE, Axis("PCE (%)", "pce_percent"), series, caption=caption, wide=True)]
