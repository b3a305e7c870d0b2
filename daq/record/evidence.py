"""Turns stored measurements and statements into the evidence that the judge takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.arrays import Array
from analysis.campaign.evidence import OFF_RIG, READABLE, WORKING, Calibration, CellLight, Evidence, Visits, Void
from daq.record.versions import Setup
from db import schema
from db.rows import Action, ActionKind, IsolationTest, Visit
from db.store import Store

COPIED = ("time_h", "age_h", "voc_v", "ff", "vmp_v", "series_ohm", "shunt_ohm", "hysteresis", "temperature_c")
PHOTODIODE = ("light_before_a", "light_after_a")
NUMBERS = (*COPIED, "round", "efficiency", "jsc_ma_cm2", "area_cm2", "irradiance_mw_cm2", *PHOTODIODE)
COLUMNS = ("cell", "status", *NUMBERS)
LAMP_KEYS = "instruments.lamp."  # an amendment's text names each key that it changes


def stored_visits(store: Store, setup: Setup, upto: int, after: int = -1) -> Visits:
    return _as_visits(store.columns(schema.measurements, COLUMNS, round__after=after, round__upto=upto), setup)


def visits_of(visits: Sequence[Visit], setup: Setup) -> Visits:
    return _as_visits([tuple(getattr(visit, name) for name in COLUMNS) for visit in visits], setup)


def evidence_of(visits: Visits, setup: Setup, actions: Sequence[Action], tests: Sequence[IsolationTest]) -> Evidence:
    voids, vouched_h, cell_lights = [], [], []
    for action in actions:
        if action.kind in (ActionKind.VOID, ActionKind.VOID_PHOTODIODE):
            is_photodiode = action.kind == ActionKind.VOID_PHOTODIODE
            voids.append(Void(action.from_h or 0.0, action.to_h or 0.0, action.cell or None, is_photodiode))
        elif action.kind == ActionKind.VOUCH:
            vouched_h.append(action.time_h)
        elif action.kind == ActionKind.RECALIBRATE_CELL:
            cell_lights.append(CellLight(action.cell, action.from_h or 0.0, action.value))
    return Evidence(
        names=setup.keys,
        visits=visits,
        added=setup.added,
        voids=tuple(voids),
        calibrations=tuple(_calibrations(visits, actions)),
        vouched_h=tuple(vouched_h),
        cell_lights=tuple(cell_lights),
        spells_off=setup.spells_off,
        groups={key: device.group for key, device in setup.cells.items()},
        isolated={test.round: not test.problem for test in tests},
    )


def _calibrations(visits: Visits, actions: Sequence[Action]) -> list[Calibration]:
    def visits_by(time_h: float) -> int:
        return int(visits.time_h.searchsorted(time_h, side="right"))

    found: list[Calibration] = []
    for action in actions:
        if action.kind == ActionKind.RECALIBRATE and action.from_h is not None and found:
            found[-1] = replace(found[-1], suns=action.value or 1.0)
        elif action.kind == ActionKind.RECALIBRATE:
            found.append(Calibration(action.time_h, action.value or 1.0))
        elif action.kind == ActionKind.AMEND and LAMP_KEYS in action.text:
            found = [
                replace(each, is_of_the_past=True) if visits_by(each.time_h) == visits_by(action.time_h) else each
                for each in found
            ]
    return found


def _as_visits(rows: Sequence[Sequence[Any]], setup: Setup) -> Visits:
    """Each was worked out with the area and irradiance then believed. An amended one holds for the past too."""
    places = {key: place for place, key in enumerate(setup.keys)}
    stored_cells, stored_statuses, *numbers = zip(*rows, strict=True) if rows else [()] * len(COLUMNS)
    column = {name: _floats(values) for name, values in zip(NUMBERS, numbers, strict=True)}
    cells, statuses = _with_their_owners(stored_cells, stored_statuses, column["time_h"], setup)
    cell = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
    kinds = sorted(map(str, set(statuses)))
    kind = np.fromiter(map(kinds.index, statuses), np.intp, len(statuses))
    area_cm2 = column["area_cm2"]
    per_area = per_light = np.ones(cell.size)
    if setup.settings.instruments:
        area_cm2 = np.array([device.area_cm2 for device in setup.cells.values()], dtype=float)[cell]
        per_area = column["area_cm2"] / area_cm2
        per_light = column["irradiance_mw_cm2"] / setup.settings.sweep.irradiance_mw_cm2
    before_a, after_a = column["light_before_a"], column["light_after_a"]
    return Visits(
        round=column["round"].astype(np.intp),
        cell=cell,
        status=np.array(kinds, dtype=object)[kind],
        efficiency=column["efficiency"] * per_area * per_light,
        jsc_ma_cm2=column["jsc_ma_cm2"] * per_area,
        area_cm2=area_cm2,
        light_a=(np.fmin(before_a, after_a) + np.fmax(before_a, after_a)) / 2,  # either, if the other is missing
        working=np.isin(kinds, WORKING)[kind],
        readable=np.isin(kinds, READABLE)[kind],
        **{name: column[name] for name in COPIED},
    )


def _with_their_owners(
    cells: Sequence[str], statuses: Sequence[str], time_h: Array, setup: Setup
) -> tuple[list[str], list[str]]:
    """Between a move and the word of it, the rig read other cells than it thought."""
    is_untold = np.zeros(time_h.size, dtype=bool)
    for move, *_ in setup.moves:
        is_untold |= (time_h >= move.at_h) & (time_h < move.told_h)
    cells, statuses = list(cells), list(statuses)
    for row in np.flatnonzero(is_untold).tolist():
        if owner := setup.owner(cells[row], time_h[row]):
            cells[row] = owner
        else:
            statuses[row] = OFF_RIG
    return cells, statuses


def _floats(values: Sequence[float | None]) -> Array:
    """NumPy turns None into NaN slowly, and whole columns are empty on a rig without a heater or a photodiode."""
    if values and values[0] is None and values.count(None) == len(values):
        return np.full(len(values), np.nan)
    return np.array(values, dtype=float)
