"""The lifetime sample of a campaign, with the plan and inspections that produced it."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.campaign.plan import Plan
from analysis.campaign.records import BY_OPERATOR, Cell, State
from analysis.errors import InputError
from analysis.lifetime.sample import Arm, Lifetimes
from daq.record.record import Record
from daq.settings.campaign import Settings
from db import schema

# The start of each round that gave readings, and their mean age.
Inspections = Sequence[tuple[float, float]]


def inspections_of(record: Record, upto: int | None = None) -> Inspections:
    rows = record.store.columns(schema.decisions, ("time_h", "age_h"), round__upto=upto)
    return [(time_h, age_h) for time_h, age_h in rows if age_h]


def campaign_lifetimes(record: Record, upto: int | None = None, lost_as_failed: bool = False) -> Lifetimes:
    state = record.current_state() if upto is None else record.state(upto)
    if not counted_cells(state):
        raise InputError(f"{record.store.database.address}: no cell has a reading yet")
    return lifetimes_of(state, record.settings, inspections_of(record, upto), lost_as_failed)


def counted_cells(state: State) -> list[Cell]:
    return [cell for cell in state.cells if cell.state != "excluded" and cell.reference is not None]


def ends_of(cell: Cell, lost_as_failed: bool = False) -> tuple[float, float, float, float]:
    """Lower and upper age, then the rounds of both."""
    lower_round, lower_h = cell.last_alive
    if cell.upper_h is not None:
        return lower_h, max(cell.upper_h, lower_h, 1e-9), lower_round, cell.bad_round or 0
    if lost_as_failed and cell.state == "lost" and cell.age_h > lower_h:
        # It became unreadable somewhere between its last good reading and the round that gave it up.
        return lower_h, cell.age_h, lower_round, lower_round + cell.misses
    return lower_h, inf, lower_round, inf


def lifetimes_of(state: State, settings: Settings, inspections: Inspections, lost_as_failed: bool = False) -> Lifetimes:
    cells = counted_cells(state)
    ends = np.array([ends_of(cell, lost_as_failed) for cell in cells])
    groups = [settings.cells[cell.name].group or "ungrouped" for cell in cells]
    data = Lifetimes.intervals(ends[:, 0], ends[:, 1], group=groups if len(set(groups)) > 1 else None)
    data = replace(data, rounds=ends[:, 2:])
    if not inspections or lost_as_failed or settings.rules.imported or len(cells) % state.plan.group_size:
        return data
    ages = ages_of(inspections)
    unplanned = [cell.state == "lost" or cell.reason == BY_OPERATOR for cell in cells]
    limits = np.where(unplanned, _inspection_near(ends[:, 0], ages), inf)
    plan = plan_by_age(state.plan.trimmed(len(cells)), inspections)
    arm = Arm(np.arange(len(cells)), plan, ages, limits, inf if state.finished else float(ages[-1]))
    return replace(data, arms=(arm,))


def ages_of(inspections: Inspections) -> Array:
    return np.unique([age_h for _, age_h in inspections])


def plan_by_age(plan: Plan, inspections: Inspections) -> Plan:
    """The plan's T is elapsed time. On the scale of age it is the first inspection that started at or after T."""
    late = [age_h for time_h, age_h in inspections if time_h >= plan.ideal_time]
    last_h, last_age_h = inspections[-1]
    return replace(plan, ideal_time=late[0] if late else plan.ideal_time - last_h + last_age_h - 1e-6)


def _inspection_near(age_h: Array, ages: Array) -> Array:
    grid = np.concatenate([[0.0], ages])
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, age_h)]
