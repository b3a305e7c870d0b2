"""The plots of `t80`: the groups side by side, as a campaign's figures show them, and then each cell."""

from collections.abc import Sequence
from math import inf

import numpy as np

from analysis.lifetime.sample import Lifetimes
from analysis.paths.history import CellHistory
from daq.record.cells import Course
from daq.report.blocks import Json
from daq.report.figures.cells import MOST_DOTS, decay_plot
from daq.report.figures.courses import EFFICIENCY, efficiency_plots
from daq.report.figures.lives import lifetime_plots
from daq.report.figures.survival import survival_plot
from daq.report.plot import Plot
from daq.report.text.groups import groups_of
from daq.report.text.samples import stored_samples

MOST_CELLS = 200  # that get a plot of their own


def series_plots(cells: Sequence[CellHistory], devices: list[Json], answer: Json, level: float) -> list[Plot]:
    """`devices` are the cells' entries in the result. Files differ in unit, so efficiencies are relative."""
    as_in_status = [each | {"initial_percent": each["reference"], "doubt": None, "state": ""} for each in devices]
    groups = groups_of(as_in_status, answer)
    looks = {device["name"]: group.look for group in groups for device in group.devices}
    found = []
    if len(cells) > 1:
        found += efficiency_plots(groups, {cell.name: _course(cell) for cell in cells}, level)
        found += lifetime_plots(groups, level)
    if len(aged := [cell for cell in cells if cell.lower_h or cell.upper_h]) > 1:
        samples = stored_samples(_lifetimes(aged), None, answer, {group.name: group.look for group in groups})
        found.append(survival_plot(samples))
    for cell, device in zip(cells[:MOST_CELLS], devices, strict=False):
        readings = np.asarray(cell.age_h), np.asarray(cell.efficiency)
        axis_title, look = EFFICIENCY.axis.title, looks[cell.name]
        found.append(decay_plot(cell.name, *readings, device, level, axis_title, look, factor=100 / cell.reference))
    return found


def _course(cell: CellHistory) -> Course:
    step = 1 + np.size(cell.age_h) // MOST_DOTS
    age_h, efficiency = np.asarray(cell.age_h)[::step], np.asarray(cell.efficiency)[::step]
    unknown, flags = np.full(age_h.size, np.nan), np.full(age_h.size, "", dtype=object)
    return Course(age_h, efficiency, np.arange(age_h.size), unknown, unknown, unknown, unknown, flags)


def _lifetimes(cells: Sequence[CellHistory]) -> Lifetimes:
    groups = [cell.group or "" for cell in cells]
    lower, upper = [cell.lower_h for cell in cells], [cell.upper_h or inf for cell in cells]
    return Lifetimes.intervals(lower, upper, group=groups if all(groups) else None)
