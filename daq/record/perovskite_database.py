"""A campaign in the `Stability_` columns of the Perovskite Database: a row for each group.

Each result is that of the campaign's answer. Whatever the campaign does not tell is left empty.
"""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from analysis.answer.result import GroupAnswer, Retained
from analysis.answer.retention import retained_at
from analysis.cell.plausible import MOST_PERCENT
from analysis.dataset import Cell
from daq.record.campaign import Campaign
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
STANDARD_AGE_H = 1000.0


def perovskite_database(record: Record) -> Iterator[Sequence[Any]]:
    yield "group", *(f"Stability_{name}" for name in COLUMNS)
    now = status_of(record)
    conditions = _stated(record) | ({} if record.settings.rules.imported else _on_the_rig(record))
    for group in now.result.answer.groups:
        cells = [cell for cell in now.cells.groups[group.name] if cell.has_lifetime and cell.course]
        if not cells:
            continue
        fields = conditions | _load(record.settings, cells) | _efficiencies(group, cells)
        fields |= _lifetimes(record.settings, group)
        if now.sweeps:
            steps = np.concatenate([np.diff(cell.course.age_h) for cell in cells])
            fields["periodic_JV_measurements"] = True
            fields["periodic_JV_measurements_time_between_jv"] = float(np.median(steps)) if steps.size else None
        yield group.name, *(_rounded(fields.get(name)) for name in COLUMNS)


def _stated(record: Record) -> Fields:
    told = record.settings.isos
    return {
        "measured": True,
        "protocol": (told.protocol and Campaign(record).protocol) or None,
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


def _efficiencies(group: GroupAnswer, cells: list[Cell]) -> Fields:
    initial, standard = group.initial and group.initial.mean, retained_at(cells, STANDARD_AGE_H)
    return {
        "average_over_n_number_of_cells": len(cells),
        "time_total_exposure": group.retained.age_h if group.retained else 0.0,
        # An import may be in per cent of the first reading.
        "PCE_initial_value": initial if initial and initial <= MOST_PERCENT else None,
        "PCE_end_of_experiment": _measured(group.retained),
        "PCE_after_1000_h": _measured(standard),
    }


def _measured(retained: Retained | None) -> float | None:
    """The database cannot mark a bound. It gets none where most cells had failed and left."""
    return retained.mean if retained and 2 * retained.left <= retained.n else None


def _lifetimes(settings: Settings, group: GroupAnswer) -> Fields:
    """The database cannot mark a survivor, so a level is empty until most cells have passed it."""
    fields = {f"PCE_T{percent}": seen.value for percent, seen in group.levels.items()}
    fields |= {f"PCE_Ts{percent}": seen.value for percent, seen in group.stabilised_levels.items()}
    is_t80 = settings.failure.level == 0.8 and settings.failure.reference != "peak"
    return fields | {"PCE_Te80": group.median.value if is_t80 and not fields.get("PCE_T80") else None}


def _span(figures: Sequence[float]) -> str:
    low, high = f"{min(figures):.4g}", f"{max(figures):.4g}"
    return low if low == high else f"{low}; {high}"


def _rounded(value: Any) -> Any:
    return float(f"{value:.5g}") if isinstance(value, float) else value
