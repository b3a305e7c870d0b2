"""The lifetime sample of a campaign, with the plan and inspections that produced it."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.campaign.acts import Why
from analysis.campaign.verdicts import CellState, CellVerdict
from analysis.errors import InputError
from analysis.lifetime.sample import Arm, Lifetimes
from analysis.plan import Plan
from daq.record.record import Record
from daq.record.state import PLAN_SLACK, CampaignState


@dataclass(frozen=True, eq=False)
class Inspections:
    """The rounds after time zero that gave readings: when each began, and the mean age of its readings."""

    time_h: Array
    age_h: Array


def campaign_lifetimes(record: Record, upto: int | None = None, lost_as_failed: bool = False) -> Lifetimes:
    state = record.state(upto)
    if not counted_cells(state):
        raise InputError(f"{record.store.database.address}: no cell has a reading yet")
    return lifetimes_of(state, lost_as_failed)


def counted_cells(state: CampaignState) -> list[CellVerdict]:
    return [cell for cell in state.verdicts.cells if cell.reference is not None]


def ends_of(cell: CellVerdict, lost_as_failed: bool = False) -> tuple[float, float, float, float]:
    """Lower and upper age, then the rounds of both."""
    if cell.upper_h is not None:
        return cell.lower_h, max(cell.upper_h, cell.lower_h, 1e-9), cell.lower_round, cell.upper_round or 0
    if lost_as_failed and cell.state == CellState.LOST and (cell.lost_h or 0.0) > cell.lower_h:
        # It became unreadable somewhere between its last good reading and the round that gave it up.
        return cell.lower_h, cell.lost_h or 0.0, cell.lower_round, cell.lost_round or 0
    return cell.lower_h, inf, cell.lower_round, inf


def lifetimes_of(state: CampaignState, lost_as_failed: bool = False) -> Lifetimes:
    cells = counted_cells(state)
    ends = np.array([ends_of(cell, lost_as_failed) for cell in cells])
    groups = [state.group_of(cell.name) or "" for cell in cells]
    data = Lifetimes.intervals(ends[:, 0], ends[:, 1], group=groups if len(set(groups)) > 1 else None)
    if state.setup.added:
        return data  # cells of different ages share neither rounds nor a plan that could be run again
    data = replace(data, rounds=ends[:, 2:])
    if lost_as_failed or state.rules.imported or len(cells) % state.plan.group_size:
        return data
    seen = inspections_of(state)
    if not seen.age_h.size:
        return data
    ages = np.unique(seen.age_h)
    unplanned = [cell.state == CellState.LOST or cell.reason == Why.BY_OPERATOR for cell in cells]
    limits = np.where(unplanned, _inspection_near(ends[:, 0], ages), inf)
    plan = plan_by_age(state, state.plan.trimmed(len(cells)), seen)
    arm = Arm(np.arange(len(cells)), plan, ages, limits, inf if state.acts.finished else float(ages[-1]))
    return replace(data, arms=(arm,))


def inspections_of(state: CampaignState) -> Inspections:
    readings, visits = state.verdicts.readings, state.visits
    counted = readings.counts & (readings.round > 0)
    rounds = readings.round[counted]
    count = np.bincount(rounds)
    read = np.flatnonzero(count)
    age_h = np.bincount(rounds, visits.age_h[readings.visit[counted]])[read] / count[read]
    return Inspections(visits.time_h[visits.round.searchsorted(read)], age_h)


def plan_by_age(state: CampaignState, plan: Plan, seen: Inspections) -> Plan:
    """The plan with its T moved to the age of the first inspection that reached it."""
    slack_h = PLAN_SLACK * state.settings.schedule.interval_at(float(seen.time_h[-1]))
    plan_h = seen.time_h if state.began_under_0001 else seen.age_h + slack_h
    late = seen.age_h[plan_h >= plan.ideal_time]
    ahead_h = plan.ideal_time - plan_h[-1] + seen.age_h[-1] - 1e-6
    return replace(plan, ideal_time=float(late[0] if late.size else ahead_h))


def _inspection_near(age_h: Array, ages: Array) -> Array:
    grid = np.concatenate([[0.0], ages])
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, age_h)]
