"""Plots of single cells."""

import numpy as np

from analysis.arrays import Array
from analysis.cell.stretched import Stretched
from daq.figures.style import BLUE, ORANGE, dots, figure, line, rule, short
from daq.views.blocks import Figure, Json
from daq.views.cells import IV_COLUMNS, life_name

# Steps of viridis, which keeps its order in grey and for colour-blind readers.
AGES = (
    "#440154", "#482173", "#433E85", "#38588C", "#2D708E", "#25858E",
    "#1E9B8A", "#2AB07F", "#52C569", "#86D549", "#B5C91F", "#DDB900",
)  # fmt: skip
MOST_DOTS = 4000


def decay_plot(title: str, time_h: Array, efficiency: Array, decay: Json, level: float, y_title: str) -> Figure:
    step = 1 + time_h.size // MOST_DOTS
    traces = [dots("readings", time_h[::step], efficiency[::step], BLUE, size=7 if time_h.size < 100 else 3)]
    threshold = level * decay["reference"]
    if decay["stretched"]:
        fitted = Stretched(**decay["stretched"])
        ahead_h = fitted.t80_h if fitted.forecast and fitted.t80_h else 0.0
        times = np.linspace(fitted.origin_h, max(time_h[-1], min(1.1 * ahead_h, 10 * time_h[-1])), 120)
        traces.append(line("stretched exponential", times, fitted.at(times), ORANGE))
        if 0 < ahead_h <= times[-1]:
            late, early = (
                min(fitted.t80_upper_h or times[-1], 2 * times[-1]) - ahead_h,
                ahead_h - (fitted.t80_lower_h or 0),
            )
            bar = {
                "type": "data",
                "symmetric": False,
                "array": short([late]),
                "arrayminus": short([early]),
                "color": ORANGE,
            }
            traces.append(
                dots(f"forecast {life_name(level)}", [ahead_h], [threshold], ORANGE, "diamond", 10, error_x=bar)
            )
    return figure(title, traces, "age (h)", y_title, shapes=[rule("y", threshold, f"{100 * level:g} %")])


def iv_curves(curves: list[Json]) -> list[Figure]:
    rounds = sorted({curve["round"] for curve in curves})
    traces: list[Json] = []
    for curve in curves:
        colour = AGES[round(rounds.index(curve["round"]) * (len(AGES) - 1) / max(len(rounds) - 1, 1))]
        group, dash = str(curve["round"]), "solid" if curve["direction"] == "forward" else "dot"
        more = {"legendgroup": group, "showlegend": all(trace["legendgroup"] != group for trace in traces)}
        traces.append(
            line(f"{curve['age_h']:,.0f} h", curve["voltage_v"], curve["j_ma_cm2"], colour, 1.5, dash, **more)
        )
    if not traces:
        return []
    at_zero = [abs(curve["j_ma_cm2"][int(np.abs(curve["voltage_v"]).argmin())]) for curve in curves]
    sign = np.sign(curves[0]["j_ma_cm2"][int(np.abs(curves[0]["voltage_v"]).argmin())]) or 1.0
    reach = {"range": sorted([1.12 * sign * max(at_zero), -0.4 * sign * max(at_zero)]), "zeroline": True}
    return [
        figure("I–V curves: forward solid, reverse dotted", traces, "voltage (V)", "current density (mA/cm²)", y=reach)
    ]


def figures_of_merit(measurements: list[Json]) -> list[Figure]:
    ages = [each["age_h"] for each in measurements]
    return [
        figure(
            name.split(" (")[0], [dots(name, ages, [each[key] for each in measurements], BLUE, size=5)], "age (h)", name
        )
        for key, name in IV_COLUMNS.items()
        if any(each[key] is not None for each in measurements)
    ]
