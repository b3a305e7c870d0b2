"""Plots of single cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Array
from analysis.cell.stretched import Stretched
from daq.report.blocks import Json
from daq.report.looks import INK, Dash, Look, Marker
from daq.report.plot import Axis, Line, Plot, Points, Rule, ends_of
from daq.report.text.cells import IV_COLUMNS, life_name

# Steps of viridis, which keeps its order in grey and for colour-blind readers.
AGES = (
    "#440154", "#482173", "#433E85", "#38588C", "#2D708E", "#25858E",
    "#1E9B8A", "#2AB07F", "#52C569", "#86D549", "#B5C91F", "#DDB900",
)  # fmt: skip
MOST_DOTS = 4000
FARTHEST = 10  # times the length of the series: a forecast beyond that would squeeze the readings into a corner
AGE = Axis("age (h)", "age_h")
VOLTAGE = Axis("voltage (V)", "voltage_v")


def decay_plot(
    title: str,
    time_h: Array,
    efficiency: Array,
    decay: Json,
    level: float,
    y_title: str,
    look: Look | None = None,
    marks: Sequence[Points] = (),
    factor: float = 1.0,
) -> Plot:
    """One series, with its stretched exponential and its forecast. `factor` gives the axis its unit."""
    step, threshold = 1 + time_h.size // MOST_DOTS, factor * level * decay["reference"]
    size = 1.0 if time_h.size < 30 else 0.6 if time_h.size < 100 else 0.4
    readings = Points("readings", time_h[::step], factor * efficiency[::step], look or Look(), size=size)
    series: list[Line | Points] = [readings]
    x = AGE
    if decay["stretched"]:
        times = np.linspace(decay["stretched"]["origin_h"], time_h[-1], 120)
        curve = factor * Stretched(**decay["stretched"]).at(times)
        series.append(Line("stretched exponential", times, curve, Look(INK), thin=True, on_top=True))
    forecast = decay.get("forecast")
    if forecast and 0 < (forecast["value"] or 0) < FARTHEST * time_h[-1]:
        lower, upper = ends_of([forecast])
        name, diamond = f"forecast {life_name(level)}, 95 %", Look(INK, marker=Marker.DIAMOND)
        series.append(Points(name, [forecast["value"]], [threshold], diamond, x_lower=lower, x_upper=upper))
        x = replace(AGE, limits=(0, 1.05 * max(time_h[-1], min(forecast["upper"] or np.inf, 2 * forecast["value"]))))
    rules = [Rule(threshold, f"{100 * level:g} %")]
    y = Axis(y_title, "efficiency" if factor == 1 else "efficiency_percent_of_initial")
    return Plot(f"decay_{title}", title, x, y, [*series, *marks], rules)


def iv_curves(curves: list[Json]) -> list[Plot]:
    """A cell's curves, from dark to light as it ages."""
    rounds, lines = sorted({curve["round"] for curve in curves}), []
    for curve in curves:
        colour = AGES[round(rounds.index(curve["round"]) * (len(AGES) - 1) / max(len(rounds) - 1, 1))]
        look = Look(colour, Dash.SOLID if curve["direction"] == "forward" else Dash.DOT)
        lines.append(Line(f"{curve['age_h']:,.0f} h", *power_quadrant(curve["voltage_v"], curve["j_ma_cm2"]), look))
    caption = "Forward sweeps are solid, and reverse ones dotted."
    return [iv_plot("iv", "I–V curves", lines, caption)] if lines else []


def power_quadrant(voltage_v: Sequence[float] | Array, density: Sequence[float] | Array) -> tuple[Array, Array]:
    """With the photocurrent positive, whichever sign the rig gave it."""
    voltage_v, density = np.asarray(voltage_v), np.asarray(density)
    return voltage_v, density * (np.sign(density[np.abs(voltage_v).argmin()]) or 1.0)


def iv_plot(name: str, title: str, lines: list[Line], caption: str) -> Plot:
    """The steep forward current beyond Voc is cut off."""
    short_circuit = [np.asarray(line.y)[np.nanargmin(np.abs(np.asarray(line.x)))] for line in lines]
    top = max(float(np.nanmax(short_circuit)), 1e-6)
    y = Axis("current density (mA/cm²)", "j_ma_cm2", limits=(-0.15 * top, 1.12 * top))
    return Plot(name, title, VOLTAGE, y, lines, [Rule(0, "")], caption)


def figures_of_merit(measurements: list[Json], look: Look) -> list[Plot]:
    """Every sweep's own figures, not corrected for the lamp."""
    ages, found = [each["age_h"] for each in measurements], []
    for key, name in IV_COLUMNS.items():
        values = [each[key] for each in measurements]
        if any(value is not None for value in values):
            points = Points(name, ages, values, look, size=0.6)
            found.append(Plot(key, f"{name.split(' (')[0]}, as measured", AGE, Axis(name, key), [points]))
    return found
