"""Plots of a campaign as a whole."""

from collections.abc import Sequence

import numpy as np

from analysis.campaign.acts import DEPARTURES
from daq.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SERIES,
    STATES,
    band,
    dots,
    figure,
    label,
    line,
    logarithmic,
    rule,
)
from daq.record.cells import Course
from daq.views.blocks import Figure, Json
from daq.views.cells import life_name
from daq.views.fits import title
from db.rows import Condition, Refit

MOST_POINTS = 2000


def efficiency(status: Json, courses: dict[str, Course]) -> Figure:
    """Thin lines coloured by state keep many cells legible; hovering names one."""
    traces = []
    for state in ("withdrawn", "lost", "failed", "active"):
        own = [
            (d["name"], courses[d["name"]]) for d in status["devices"] if d["state"] == state and d["name"] in courses
        ]
        shared: Json = {"legendgroup": state, "showlegend": False}
        curves = [(name, c.age_h, 100 * c.efficiency / (c.efficiency[0] or np.nan)) for name, c in own]
        traces += [line(*curve, STATES[state], 1.1, opacity=0.75, **shared) for curve in curves]
        if curves:
            ends = [age_h[-1] for _, age_h, _ in curves], [share[-1] for *_, share in curves]
            symbol = {"failed": "x", "withdrawn": "circle-open", "lost": "diamond"}.get(state, "circle")
            names = [label(name) for name, _ in own]
            traces.append(
                dots(f"{state} ({len(own)})", *ends, STATES[state], symbol, legendgroup=state, hovertext=names)
            )
    level = rule("y", 100 * status["level"], f"{100 * status['level']:g} %")
    return figure(
        "Normalised efficiency", traces, "age (h)", "efficiency (% of initial)", True, shapes=[level], showlegend=True
    )


def on_test(status: Json) -> Figure:
    times, left, failed = [0.0], [len(status["devices"])], [0]
    for decision in status["decisions"]:
        times.append(decision["time_h"])
        left.append(left[-1] - sum(len(decision[kind]) for kind in DEPARTURES))
        failed.append(failed[-1] + len(decision["failed"]))
    times.append(max(status["last_reading_h"] or 0.0, times[-1]))
    traces = [
        line("on test", times, [*left, left[-1]], BLUE, shape="hv"),
        line("failed", times, [*failed, failed[-1]], RED, dash="dash", shape="hv"),
    ]
    ideal_h = status["plan"]["ideal_time"] if status["origin"] != "imported" else None
    marks = [rule("x", ideal_h, "T")] if ideal_h else []
    return figure("Cells on test", traces, "time (h)", "cells", shapes=marks, y={"rangemode": "tozero"})


def estimates(refits: Sequence[Refit]) -> list[Figure]:
    traces = []
    for name, colour, dash in (("phc", BLUE, "solid"), ("weibull", ORANGE, "dash")):
        models = [
            (r.result["failures"], m) for r in refits for m in r.result["models"] if m["name"] == name and m["params"]
        ]
        counts, medians = [count for count, _ in models], [model["intervals"]["median"] for _, model in models]
        if models and name == "phc":
            traces += band("95 % (PHC)", counts, [m["lower"] for m in medians], [m["upper"] for m in medians], colour)
        if models:
            traces.append(
                line(
                    title(models[0][1]), counts, [m["value"] for m in medians], colour, dash=dash, mode="lines+markers"
                )
            )
    return (
        [figure("Median life as failures accrued", traces, "failures", "median life (h)", y=logarithmic(traces, "y"))]
        if traces and len(refits) > 1
        else []
    )


def surroundings(conditions: Sequence[Condition], initial_a: float | None) -> list[Figure]:
    rows = [*conditions[:: 1 + len(conditions) // MOST_POINTS], *conditions[-1:]]
    if not rows:
        return []
    times, found = [row.time_h for row in rows], []
    lit = [None if row.lit is None else row.suns * row.lit for row in rows]
    traces = [line("lamp", times, lit, GREY if initial_a else ORANGE, 4 if initial_a else 2)]
    if initial_a:
        traces.append(
            line("photodiode", times, [None if r.light_a is None else r.light_a / initial_a for r in rows], ORANGE)
        )
    found.append(figure("Light", traces, "time (h)", "light (suns)", y={"rangemode": "tozero"}))
    if any(row.temperature_c is not None for row in rows):
        traces = [
            line("set", times, [row.setpoint_c for row in rows], GREY, 1, shape="hv"),
            line("measured", times, [row.temperature_c for row in rows], GREEN),
        ]
        found.append(figure("Temperature", traces, "time (h)", "temperature (°C)"))
    return found


def distribution(status: Json) -> list[Figure]:
    groups: dict[str, list[float]] = {}
    for device in status["devices"]:
        if device["t80_h"] is not None:
            groups.setdefault(device["group"] or "failed cells", []).append(device["t80_h"])
    bars = [
        {"type": "histogram", "name": label(name), "x": values, "marker": {"color": SERIES[n % len(SERIES)]}}
        for n, (name, values) in enumerate(groups.items())
    ]
    life = life_name(status["level"])
    return (
        [figure(f"{life} of the failed cells", bars, f"{life} (h)", "cells", barmode="stack", bargap=0.06)]
        if bars
        else []
    )
