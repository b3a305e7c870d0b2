"""A campaign in the `Stability_` columns of the Perovskite Database: a row for each group.

Each result is the median of the group's cells. Whatever the campaign does not tell is left empty.
"""

from collections.abc import Iterator, Sequence
from math import inf
from statistics import fmean, median, median_high
from typing import Any

import numpy as np

from analysis.answer.result import Answer, Basis
from analysis.cell.plausible import MOST_PERCENT
from analysis.cell.t80 import Crossing, find_t80
from analysis.dataset import Cell
from daq.record.record import Record
from daq.record.status import status_of
from daq.settings.campaign import Settings
from db import schema

Fields = dict[str, Any]
COLUMNS = (
    "measured",
    "protocol",
    "average_over_n_number_of_cells",
    "light_source_type",
    "light_spectra",
    "light_intensity",
    "light_UV_filter",
    "light_load_condition",
    "light_cycling_times",
    "potential_bias_load_condition",
    "potential_bias_range",
    "potential_bias_passive_resistance",
    "temperature_load_condition",
    "temperature_range",
    "atmosphere",
    "atmosphere_oxygen_concentration",
    "relative_humidity_load_conditions",
    "relative_humidity_range",
    "relative_humidity_average_value",
    "time_total_exposure",
    "periodic_JV_measurements",
    "periodic_JV_measurements_time_between_jv",
    "PCE_initial_value",
    "PCE_burn_in_observed",
    "PCE_end_of_experiment",
    "PCE_T95",
    "PCE_Ts95",
    "PCE_T80",
    "PCE_Ts80",
    "PCE_Te80",
    "PCE_Tse80",
    "PCE_after_1000_h",
    "lifetime_energy_yield",
    "link_raw_data_for_stability_trace",
)
LOADS = {"open": "Open circuit", "mppt": "MPPT", "fixed": "Constant potential", "resistor": "Passive resistance"}
REACHED = 0.995  # of an age: the last round of a 1,000 h test may come a little before its end


def perovskite_database(record: Record) -> Iterator[Sequence[Any]]:
    yield "group", *(f"Stability_{name}" for name in COLUMNS)
    now = status_of(record)
    conditions = _stated(record.settings) | ({} if record.settings.rules.imported else _on_the_rig(record))
    for group, members in now.cells.groups.items():
        cells = [cell for cell in members if cell.has_lifetime and cell.course]
        if not cells:
            continue
        fields = conditions | _load(record.settings, cells) | _efficiencies(cells) | _lifetimes(record.settings, cells)
        if fields["PCE_T80"] is None and _judged_by_t80(record.settings):
            fields["PCE_Te80"] = _extrapolated(now.result.answer, group)
        if now.sweeps:
            steps = np.concatenate([np.diff(cell.course.age_h) for cell in cells])
            fields["periodic_JV_measurements"] = True
            fields["periodic_JV_measurements_time_between_jv"] = float(np.median(steps)) if steps.size else None
        yield group, *(_rounded(fields.get(name)) for name in COLUMNS)


def _stated(settings: Settings) -> Fields:
    told = settings.isos
    return {
        "measured": True,
        "protocol": told.protocol or None,
        "light_source_type": told.light_source or None,
        "light_spectra": told.spectrum or None,
        "atmosphere": told.atmosphere or None,
    }


def _on_the_rig(record: Record) -> Fields:
    stress = record.settings.stress
    suns = [stress.suns, *(step.suns for step in stress.steps if step.suns is not None)]
    fields: Fields = {}
    if len(set(suns)) == 1:  # the column takes one number
        fields["light_intensity"] = suns[0] * record.settings.sweep.irradiance_mw_cm2
    if not any(suns):
        fields |= {"light_source_type": "Dark", "light_spectra": None}
    elif stress.cycle:
        cycle = f"{stress.cycle.dark:g}; {stress.cycle.light:g}"
        fields |= {"light_load_condition": "Cycled", "light_cycling_times": cycle}
    elif len(set(suns)) == 1:
        fields["light_load_condition"] = "Constant"
    setpoints = [stress.temperature_c, *(step.temperature_c for step in stress.steps)]
    celsius = [each for each in setpoints if each is not None]
    if celsius:
        steady = len(set(celsius)) == 1
        fields |= {"temperature_load_condition": "Constant" if steady else None, "temperature_range": _span(celsius)}
    polled = record.store.columns(schema.conditions, ["humidity_percent"])
    if humidity := [percent for (percent,) in polled if percent is not None]:
        fields |= {"relative_humidity_range": _span(humidity), "relative_humidity_average_value": fmean(humidity)}
    return fields


def _load(settings: Settings, cells: list[Cell]) -> Fields:
    """A group whose cells have different loads has no one load."""
    loads = {cell.load for cell in cells}
    if settings.rules.imported or len(loads) > 1:
        return {}
    load = loads.pop()
    fields: Fields = {"potential_bias_load_condition": LOADS[load]}
    if load == "resistor":
        fields["potential_bias_passive_resistance"] = settings.load.ohm
    if load == "fixed" and settings.load.voltage_v is not None:
        fields["potential_bias_range"] = _span([settings.load.voltage_v])
        fields["potential_bias_load_condition"] = LOADS[load] if settings.load.voltage_v else "Short circuit"
    return fields


def _efficiencies(cells: list[Cell]) -> Fields:
    """The exposure is the age that half of the cells have reached."""
    exposure_h = median_high(float(cell.course.age_h[-1]) for cell in cells)
    initial = median(cell.initial or 0.0 for cell in cells)
    return {
        "average_over_n_number_of_cells": len(cells),
        "time_total_exposure": exposure_h,
        "PCE_initial_value": initial if initial <= MOST_PERCENT else None,  # an import may be in percent of the first
        "PCE_end_of_experiment": _percent_left(cells, exposure_h),
        "PCE_after_1000_h": _percent_left(cells, 1000.0),
    }


def _percent_left(cells: list[Cell], age_h: float) -> float | None:
    """Of the initial efficiency. A failed cell that left before counts as the worst, or survivors would flatter."""
    shares = []
    for cell in cells:
        course = cell.course
        if cell.initial and course.age_h[-1] >= REACHED * age_h:
            shares.append(100 * float(np.interp(age_h, course.age_h, course.efficiency)) / cell.initial)
        elif cell.failed:
            shares.append(-inf)
    return median(shares) if shares and median(shares) > -inf else None


def _judged_by_t80(settings: Settings) -> bool:
    return settings.failure.level == 0.8 and settings.failure.reference == "initial"


def _lifetimes(settings: Settings, cells: list[Cell]) -> Fields:
    """The campaign's own verdicts stand where they are T80s. Ts is given where most cells first improved."""
    fields: Fields = {}
    working = [cell.course for cell in cells if cell.course.efficiency[0] > 0]
    for percent in (95, 80):
        found = [find_t80(course.age_h, course.efficiency, percent / 100) for course in working]
        fields[f"PCE_T{percent}"] = _median_life([each.t80 for each in found])
        if 2 * sum(each.ts80 is not None for each in found) > len(found):
            fields[f"PCE_Ts{percent}"] = _median_life([each.ts80 or each.t80 for each in found])
    if _judged_by_t80(settings):
        fields["PCE_T80"] = _median_life([Crossing(1.0, c.lower_h, c.upper_h, c.t80_h) for c in cells])
    return fields


def _median_life(crossings: list[Crossing]) -> float | None:
    """Kaplan and Meier's. The database cannot mark a survivor, so there is none until half of the cells have failed."""
    ends = sorted((each.lower_h, True) if each.time_h is None else (each.time_h, False) for each in crossings)
    surviving, half_h = 1.0, None
    for place, (time_h, survived) in enumerate(ends):
        if survived:
            continue
        if half_h is not None:
            return (half_h + time_h) / 2  # of an even number, as any median is
        surviving *= 1 - 1 / (len(ends) - place)
        if np.isclose(surviving, 0.5):
            half_h = time_h
        elif surviving < 0.5:
            return time_h
    return half_h


def _extrapolated(answer: Answer, group: str | None) -> float | None:
    own = next((each for each in answer.groups if each.name == group and each.basis != Basis.BOUND), None)
    return own.median.value if own else None


def _span(figures: Sequence[float]) -> str:
    low, high = f"{min(figures):.4g}", f"{max(figures):.4g}"
    return low if low == high else f"{low}; {high}"


def _rounded(value: Any) -> Any:
    return float(f"{value:.5g}") if isinstance(value, float) else value
