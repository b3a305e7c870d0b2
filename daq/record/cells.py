"""The course of each cell, for plots and forecasts."""

from collections import defaultdict
from dataclasses import asdict, dataclass

import numpy as np

from analysis.arrays import Array
from analysis.campaign.lighting import READABLE
from analysis.cell.stretched import fit_stretched
from analysis.cell.t80 import find_t80
from daq.record.record import Record
from daq.record.status import Json
from db import schema
from db.rows import Visit

SHOWN_ROUNDS = 80
SHOWN_CURVES = 12


@dataclass(frozen=True, eq=False)
class Course:
    """Valid readings, corrected for the lamp."""

    age_h: Array
    efficiency: Array


def courses(record: Record, last_round: int, every_round: bool = False) -> dict[str, Course]:
    """Unless `every_round`, a long campaign is thinned evenly. Rounds in which a cell left are always there."""
    store, rounds = record.store, None
    if not every_round and last_round >= SHOWN_ROUNDS:
        rounds = _spread(list(range(last_round + 1)), SHOWN_ROUNDS)
    points: dict[str, dict[float, float]] = defaultdict(dict)
    where = {"name": list(record.settings.cells), "round": rounds} if rounds else {"round__upto": last_round}
    rows = list(store.columns(schema.readings, ("name", "age_h", "efficiency"), **where))
    rows += [(cell.name, cell.age_h, cell.efficiency) for cell in record.state(last_round).cells]
    for name, age_h, efficiency in rows:
        if efficiency is not None:
            points[name][age_h] = efficiency
    return {name: Course(*np.array(sorted(own.items())).T) for name, own in points.items()}


def cell_history(record: Record, name: str, upto: int | None = None) -> Json:
    store, failure = record.store, record.settings.failure
    rows = store.columns(schema.readings, ("round", "age_h", "efficiency", "cause"), name=name, round__upto=upto)
    valid = {age_h: efficiency for _, age_h, efficiency, _ in rows if efficiency is not None}
    visits = [v for v in store.all(Visit, cell=name, round__upto=upto) if v.status in READABLE]
    shown = _spread(sorted({visit.round for visit in visits}), SHOWN_CURVES)
    curves = {
        (visit.round, sweep.kind): {"round": visit.round, "age_h": visit.age_h, "direction": sweep.kind}
        | {"voltage_v": sweep.voltage_v.tolist(), "j_ma_cm2": (1e3 * sweep.current_a / (visit.area_cm2 or 1)).tolist()}
        for visit, sweeps in store.swept(cell=name, round=shown)
        for sweep in sweeps
        if sweep.kind != "hold"
    }
    figures = "round", "age_h", "status", "voc_v", "jsc_ma_cm2", "ff"
    return {
        "readings": [dict(zip(("round", "age_h", "pce_percent", "cause"), row, strict=True)) for row in rows],
        "measurements": [{key: getattr(v, key) for key in figures} | {"pce_percent": v.efficiency} for v in visits],
        "curves": list(curves.values()),
        **(
            decay(np.array(list(valid)), np.array(list(valid.values())), failure.level, failure.confirm_rounds)
            if valid
            else {}
        ),
    }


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


def _spread(values: list[int], most: int) -> list[int]:
    places = np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))
    return [values[place] for place in places]
