"""The course of each cell, for plots and forecasts."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Array
from analysis.campaign.evidence import READABLE, Indices
from analysis.cell.stretched import fit_stretched
from analysis.cell.t80 import find_t80
from daq.record.answer import histories
from daq.record.record import Record
from daq.record.state import CampaignState
from db.rows import Json, Revision, Visit

__all__ = ["Course", "cell_history", "courses", "decay", "histories"]

SHOWN_ROUNDS = 80
SHOWN_CURVES = 12
REVISED = "revised"


@dataclass(frozen=True, eq=False)
class Course:
    """The readings that count, with efficiency and Jsc corrected for the light. NaN is unknown.

    `flag` is empty, or what is odd about a reading. `left_out` are those that have a value but do not count.
    """

    age_h: Array
    efficiency: Array
    round: Indices
    voc_v: Array
    jsc_ma_cm2: Array
    ff: Array
    hysteresis: Array
    flag: NDArray[np.object_]
    left_out: "Course | None" = None


def courses(record: Record, last_round: int, every_round: bool = False) -> dict[str, Course]:
    """By name. Unless `every_round`, a long campaign is thinned evenly; flagged readings and crossings always stay."""
    state = _state_at(record, last_round)
    readings, found = state.verdicts.readings, {}
    flag = _flags(record, state)
    shown = np.isfinite(readings.efficiency)
    thinned = shown
    if not every_round and last_round >= SHOWN_ROUNDS:
        is_odd = flag != ""
        odd_rounds = _spread(np.unique(readings.round[is_odd]).tolist(), SHOWN_ROUNDS)
        thinned = np.isin(readings.round, _spread(list(range(last_round + 1)), SHOWN_ROUNDS))
        thinned |= is_odd & np.isin(readings.round, odd_rounds)
    for index, cell in enumerate(state.verdicts.cells):
        own = np.flatnonzero(shown & (readings.cell == index))
        at_crossing = (readings.round[own] == cell.lower_round) | (readings.round[own] == cell.upper_round)
        own = own[thinned[own] | at_crossing]
        counts = readings.counts[own]
        if counts.any() and cell.reference is not None:
            left_out = None if counts.all() else _course(state, own[~counts], flag)
            found[state.setup.name(cell.name)] = _course(state, own[counts], flag, left_out)
    return found


def cell_history(record: Record, name: str, upto: int | None = None) -> Json:
    state = _state_at(record, upto)
    key = record.setup.key(name) or name
    store, readings = record.store, state.verdicts.readings
    own = np.flatnonzero(readings.cell == (state.setup.keys.index(key) if key in state.setup.cells else -1))
    counted = own[readings.counts[own]]
    flag = _flags(record, state)
    area_cm2 = record.setup.cells[key].area_cm2
    visits = [visit for visit in store.all(Visit, cell=key, round__upto=upto) if visit.status in READABLE]
    shown = _spread(sorted({visit.round for visit in visits}), SHOWN_CURVES)
    curves = {
        (visit.round, sweep.kind): {
            "round": visit.round,
            "age_h": visit.age_h,
            "direction": sweep.kind,
            "voltage_v": sweep.voltage_v.tolist(),
            "j_ma_cm2": (1e3 * sweep.current_a / (area_cm2 or visit.area_cm2 or 1)).tolist(),
        }
        for visit, sweeps in store.swept(cell=key, round=shown)
        for sweep in sweeps
        if sweep.kind != "hold"
    }
    figures = "round", "age_h", "status", "voc_v", "jsc_ma_cm2", "ff"
    found: Json = {
        "readings": [
            {
                "round": int(readings.round[at]),
                "age_h": float(readings.age_h[at]),
                "pce_percent": float(readings.efficiency[at]) if readings.counts[at] else None,
                "cause": str(readings.cause[at]),
                "flag": str(flag[at]),
            }
            for at in own
        ],
        "measurements": [{key: getattr(v, key) for key in figures} | {"pce_percent": v.efficiency} for v in visits],
        "curves": list(curves.values()),
    }
    if counted.size and readings.efficiency[counted[0]] > 0:
        window = state.rules.confirm_rounds if state.rules.confirm_rounds > 1 else None
        found |= decay(readings.age_h[counted], readings.efficiency[counted], state.rules.level, window)
    return found


def decay(time_h: Array, efficiency: Array, level: float, window: int | None = None) -> Json:
    """T80, Ts80 and the stretched exponential of one series."""
    found, stretched = find_t80(time_h, efficiency, level, window), fit_stretched(time_h, efficiency, level, window)
    return {
        "t80_h": found.t80.time_h,
        "lower_h": found.t80.lower_h,
        "upper_h": found.t80.upper_h,
        "reference": found.t80.reference,
        "ts80_h": found.ts80.time_h if found.ts80 else None,
        "peak_h": found.peak_h,
        "window": found.window,
        "notes": list(found.notes),
        "stretched": asdict(stretched) if stretched else None,
    }


def _state_at(record: Record, round_: int | None) -> CampaignState:
    """The latest round is shown with all that the operator has said since."""
    outcome = record.outcome()
    return record.state(None if round_ is None or outcome is None or round_ >= outcome.round else round_)


def _flags(record: Record, state: CampaignState) -> NDArray[np.object_]:
    """Each reading's cause; or, for the one with which a cell's verdict was revised, that."""
    readings = state.verdicts.readings
    flag = readings.cause.copy()
    for revision in record.store.all(Revision):
        if revision.cell in state.setup.cells:
            at = np.flatnonzero(
                (readings.round == revision.round) & (readings.cell == state.setup.keys.index(revision.cell))
            )
            flag[at[flag[at] == ""]] = REVISED
    return flag


def _course(state: CampaignState, chosen: Indices, flag: NDArray[np.object_], left_out: Course | None = None) -> Course:
    readings, visits = state.verdicts.readings, state.visits
    visit = readings.visit[chosen]
    return Course(
        age_h=readings.age_h[chosen],
        efficiency=readings.efficiency[chosen],
        round=readings.round[chosen],
        voc_v=visits.voc_v[visit],
        jsc_ma_cm2=visits.jsc_ma_cm2[visit] / readings.suns[chosen],
        ff=visits.ff[visit],
        hysteresis=visits.hysteresis[visit],
        flag=flag[chosen],
        left_out=left_out,
    )


def _spread(values: list[int], most: int) -> list[int]:
    places = np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))
    return [values[place] for place in places]
