"""The power of the cells that a source meter held, beside their sweeps."""

from dataclasses import replace

from daq.report.figures.cells import AGE
from daq.report.looks import Dash
from daq.report.plot import Axis, Line, Plot, Points
from daq.report.text.prepared import Prepared

MOST_POINTS = 1500  # on a page; files get them all


def tracked_plots(campaign: Prepared, only: str | None = None) -> list[Plot]:
    """One for each held cell, or for that one."""
    found = []
    for group in campaign.groups:
        for name in (device["name"] for device in group.devices):
            if name not in campaign.tracked or only not in (None, name):
                continue
            age_h, efficiency = campaign.tracked[name]
            step = 1 if campaign.every_round and only is None else 1 + age_h.size // MOST_POINTS
            look = replace(group.look, dash=Dash.SOLID)
            series: list[Line | Points] = [
                Line("held", age_h[::step], efficiency[::step], look, group=group.name, cell=name, thin=True)
            ]
            if course := campaign.courses.get(name):
                names = [name] * course.age_h.size
                series.append(
                    Points("swept", course.age_h, course.efficiency, look, group=group.name, cells=names, hollow=True)
                )
            caption = f"Load: {campaign.loads[name].text}. Both are corrected for the lamp."
            y = Axis("PCE (%)", "pce_percent")
            found.append(Plot(f"tracked_{name}", f"Cell {name} under load", AGE, y, series, caption=caption))
    return found
