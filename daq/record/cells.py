"""A stored campaign as `Cells`, with the plan and inspections that produced their lifetimes."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.arrays import Array, Indices
from analysis.campaign.acts import Why
from analysis.campaign.verdicts import CellState, CellVerdict
from analysis.dataset import Cell, Cells, LightCycle, Programme, Series
from analysis.lifetime.sample import Arm
from analysis.plan import Plan
from analysis.stress.law import ZERO_C_K, History
from daq.record.record import Record
from daq.record.state import PLAN_SLACK, CampaignState, once_per_state
from db import schema

STEADY = 0.002  # a stress whose scatter is below this share of its mean counts as constant


@dataclass(frozen=True, eq=False)
class Inspections:
    """The rounds after time zero that gave readings: when each began, and the mean age of its readings."""

    time_h: Array
    age_h: Array


@once_per_state
def cells_of(state: CampaignState) -> Cells:
    """In the order of their channels, under their present names, and with the rig's verdicts."""
    verdicts, settings = state.verdicts, state.settings
    by_cell = np.argsort(verdicts.readings.cell, kind="stable")
    ends = np.bincount(verdicts.readings.cell, minlength=len(verdicts.cells)).cumsum()
    programme = Programme(changes=bool(settings.stress.steps), ramps=any(step.over for step in settings.stress.steps))
    loads = {} if state.rules.imported else settings.load.by_cell(settings.devices)
    cells = []
    for verdict, own in zip(verdicts.cells, np.split(by_cell, ends[:-1]), strict=True):
        device = state.setup.cells[verdict.name]
        stated = {key: getattr(device, key) for key in ("group", "substrate", "batch", "channel")}
        attributes = device.attributes | stated | {"load": loads.get(device.label) or device.attributes.get("load")}
        cell = Cell(
            name=device.label,
            readings=_series(state, own),
            attributes={key: str(value) for key, value in attributes.items() if value},
            programme=programme,
            cycle=_cycle(state, own),
        )
        # For a cell that joined later or was off the rig, a round stands for another age, and would mislead a fit.
        cells.append(_with_verdict(cell, verdict, shares_rounds=_are_of_one_age(state)))
    found = Cells(tuple(cells), settings.name, state.rules.failure_rule, under_way=state.is_under_way)
    return replace(found, arms=_arms(state, found), temperature_unit="C")


def with_recorded_stress(cells: Cells, record: Record) -> Cells:
    """With the temperature and light that the polls found, which an accelerated test goes by."""
    stress, last_h = record.settings.stress, max((cell.upper_h or cell.lower_h for cell in cells), default=0.0)
    recorded = {
        "temperature_k": _history(record, "temperature_c", last_h),
        "stress": _history(record, "suns", last_h),
    }
    histories = {key: history for key, history in recorded.items() if history}
    steps_h = tuple(age_h for age_h in stress.starts(record.failure_ages()) if age_h < inf)
    programme = replace(cells.cells[0].programme or Programme(), steps_h=steps_h, histories=histories)
    means = {key: _mean(history, last_h) for key, history in histories.items()}
    return replace(cells, cells=tuple(replace(cell, stress=means, programme=programme) for cell in cells))


@once_per_state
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


def _are_of_one_age(state: CampaignState) -> bool:
    return not (state.setup.added or state.setup.spells_off)


def _series(state: CampaignState, chosen: Indices) -> Series:
    readings, visits = state.verdicts.readings, state.visits
    visit = readings.visit[chosen]
    return Series(
        age_h=readings.age_h[chosen],
        efficiency=readings.efficiency[chosen],
        counts=readings.counts[chosen],
        flag=readings.cause[chosen],
        round=readings.round[chosen],
        voc_v=visits.voc_v[visit],
        jsc_ma_cm2=visits.jsc_ma_cm2[visit] / readings.suns[chosen],
        ff=visits.ff[visit],
        series_ohm_cm2=visits.series_ohm[visit] * visits.area_cm2[visit],
        shunt_ohm_cm2=visits.shunt_ohm[visit] * visits.area_cm2[visit],
        hysteresis=visits.hysteresis[visit],
    )


def _cycle(state: CampaignState, chosen: Indices) -> LightCycle | None:
    """The cycle keeps to campaign time. It is placed in the cell's own age as that stood at its last reading."""
    cycle, readings = state.settings.stress.cycle, state.verdicts.readings
    if not (cycle and chosen.size):
        return None
    behind_h = float(state.visits.time_h[readings.visit[chosen[-1]]] - readings.age_h[chosen[-1]])
    return LightCycle(cycle.light, cycle.light + cycle.dark, dawn_h=-behind_h)


def _with_verdict(cell: Cell, verdict: CellVerdict, shares_rounds: bool) -> Cell:
    upper_round = inf if verdict.upper_h is None else verdict.upper_round or 0
    return replace(
        cell,
        state=verdict.state,
        reason=verdict.reason,
        doubt=verdict.doubt,
        cause=verdict.cause,
        mounted=verdict.mounted,
        initial=verdict.initial,
        initial_is_estimated=verdict.initial_is_estimated,
        reference=verdict.reference,
        lower_h=verdict.lower_h,
        upper_h=verdict.upper_h,
        t80_h=verdict.t80_h,
        rounds=(verdict.lower_round, upper_round) if shares_rounds else None,
        lost_h=verdict.lost_h,
        lost_round=verdict.lost_round,
    )


def _arms(state: CampaignState, cells: Cells) -> tuple[Arm, ...]:
    """None where the test could not be run again as it was, as when its cells differ in age."""
    counted = cells.counted
    if not (counted and _are_of_one_age(state)) or state.rules.imported:
        return ()
    if state.rules.substrates or len(counted) % state.plan.group_size:
        return ()
    seen = inspections_of(state)
    if not seen.age_h.size:
        return ()
    ages = np.unique(seen.age_h)
    unplanned = [cell.state is CellState.LOST or cell.reason == Why.BY_OPERATOR for cell in counted]
    limits = np.where(unplanned, _inspection_near(np.array([cell.lower_h for cell in counted]), ages), inf)
    plan = plan_by_age(state, state.plan.trimmed(len(counted)), seen)
    return (Arm(np.arange(len(counted)), plan, ages, limits, inf if state.acts.finished else float(ages[-1])),)


def _inspection_near(age_h: Array, ages: Array) -> Array:
    grid = np.concatenate([[0.0], ages])
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, age_h)]


def _history(record: Record, column: str, last_h: float) -> History | None:
    """Kelvin or suns against age. Every poll counts towards the means, but only a marked change begins a segment."""
    is_heat = column == "temperature_c"
    rows = record.store.columns(schema.conditions, ("age_h", column, "changed"))
    known = [tuple(row) for row in rows if row[1] is not None and (is_heat or row[1] > 0)]
    if not known:
        return None
    ages, values, changed = np.array(known, dtype=float).T
    values += ZERO_C_K if is_heat else 0.0
    spans = np.diff(ages, append=max(last_h, ages[-1] + 1e-6))
    means = (values + np.append(values[1:], values[-1])) / 2
    mean = float(np.average(means, weights=spans))
    if np.sqrt(np.average((means - mean) ** 2, weights=spans)) < STEADY * mean:
        return History(np.zeros(1), np.array([round(mean, 2)]))
    segment = np.cumsum(changed).astype(int)
    lengths, sums = np.bincount(segment, spans), np.bincount(segment, spans * means)
    kept = lengths > 0
    return History(np.append(0.0, ages[0] + np.cumsum(lengths[kept])[:-1]), sums[kept] / lengths[kept])


def _mean(history: History, last_h: float) -> float:
    if history.values.size == 1:
        return float(history.values[0])
    spans = np.diff(history.starts, append=max(last_h, history.starts[-1] + 1e-6))
    return float(np.average(history.values, weights=spans))
