"""The light that a series' table gives with each reading, and its nights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.cell.iv import OVERFLOW
from analysis.cell.plausible import MOST_SINGLE_JUNCTION_PERCENT, MOST_SUNS, ONE_SUN_MW_CM2
from daq.tables.layout.table import Table
from daq.tables.questions import Way
from daq.tables.text import headers
from daq.tables.text.quantities import (
    EFFICIENCY,
    direction_in,
    names_light,
    names_light_sensor,
    names_power,
    names_quantity,
    names_time,
)

SAMPLED_ROWS = 200
MOST_COLUMNS = 100  # that are searched for the light by their figures
VARIES = 0.02  # of its size; less would not move a lifetime much
# What these columns hold is known, and is not the light.
NOT_LIGHT = (
    "index no nr point step cycle round temp temperature humidity rh pressure voc jsc isc ff fill vmp vmpp imp impp "
    "jmp jmpp area std stdev sd error mean average rs rsh pce efficiency eff eta"
)
NIGHT = 0.2  # of the usual light; below it a cell's efficiency is not the one that it has by day


@dataclass(frozen=True, eq=False)
class LightColumn:
    """In mW/cm² if the unit is `known`."""

    column: int
    numbers: Array
    known: bool


def light_columns(table: Table) -> list[int]:
    """By the user's word, by their names, or else as a sensor or a power per area beside the cell's own output."""
    if table.hints.light:
        return [table.named(table.hints.light, "--light")]
    if named := [c for c in table.where(names_light) if table.is_numeric(c)]:
        return named
    named_values = {table.named(name, "--value") for name in table.hints.value}
    outputs = named_values or set(table.where(_names_output))
    others = [c for c in range(len(table.header)) if c not in outputs and not names_time(table.header[c])]
    if len(others) > MOST_COLUMNS or not (outputs or len(others) > 1):
        return []
    found = [c for c in others if _is_irradiance(table, c)]
    sensors = [c for c in others if names_light_sensor(table.header[c]) and table.is_numeric(c)]
    if outputs:
        return found or sensors
    # Among columns of devices, the light is the only one of its kind.
    units = [headers.bracketed(table.header[c]) for c in others]
    sensors = [c for c in sensors if (unit := headers.bracketed(table.header[c])) and units.count(unit) == 1]
    return found if len(found) == 1 else sensors


def _names_output(header: str) -> bool:
    tracked = headers.has(header, "voltage v u vmp vmpp umpp") and not names_light_sensor(header)
    return headers.has(header, EFFICIENCY) or names_power(header) or tracked


def _is_irradiance(table: Table, column: int) -> bool:
    """Whatever it is called, a power per area that no cell gives is the light."""
    factor = headers.mw_cm2_per(table.header[column])
    if not factor or not table.is_numeric(column) or any(map(str.isdecimal, _bare_words(table.header[column]))):
        return False
    return bool((factor * _sampled(table, column) > MOST_SINGLE_JUNCTION_PERCENT).any())


def _bare_words(header: str) -> tuple[str, ...]:
    """Without the unit. A number among them belongs to a device's name, as in "aged at 2 suns"."""
    return headers.words(re.sub(r"[(\[].*|[^\W\d_]*[Ww][/_ ]*c?m.*", "", header))


def _sampled(table: Table, column: int) -> Array:
    numbers = table.readable_numbers(column, slice(None, None, 1 + len(table.rows) // SAMPLED_ROWS))
    return numbers[np.abs(numbers) < OVERFLOW]


def note_unused(table: Table, used: Sequence[int], measures: Sequence[str]) -> None:
    """Where no light was found, a column of numbers that varies may be it."""
    if table.hints.irradiance or (table.hints.value and not any(map(names_power, measures))):
        return
    varying = []
    for column, name in enumerate(table.header[:MOST_COLUMNS]):
        known = names_time(name) or names_power(name) or direction_in(name) or headers.has(name, NOT_LIGHT)
        if column in used or known or (names_quantity(name) and list(measures) == ["power"]):
            continue
        sample = _sampled(table, column)
        if sample.size > 1 and np.ptp(sample) > VARIES * np.abs(sample).max():
            varying.append(column)
    if varying:
        table.notes.append(
            f"Not used, though it varies: {table.listed(varying)}. If that shows the light, the lifetimes are wrong "
            f"without --light {table.reference(varying[0])}."
        )


def read_light(table: Table) -> LightColumn | None:
    """The irradiance that was measured with each reading, unless the user says that it was steady."""
    columns = light_columns(table)
    if (table.hints.irradiance and not table.hints.light) or not columns:
        return None
    column = min(
        columns, key=lambda c: (headers.has(table.header[c], "set setpoint"), not headers.mw_cm2_per(table.title(c)))
    )
    name, factor = table.header[column], headers.mw_cm2_per(table.title(column))
    numbers = table.numbers(column, headers.mw_cm2_per) * (factor or 1.0)
    if np.nansum(np.sign(numbers) * np.sqrt(np.abs(numbers).clip(max=1e6))) < 0:
        numbers = -numbers  # a photodiode's current
    lit = numbers[np.isfinite(numbers) & (numbers > 0)]
    if not lit.size:
        table.notes.append(f"{name!r} never shows any light, and is ignored.")
        return None
    if factor and np.median(lit) > MOST_SUNS * ONE_SUN_MW_CM2 and not table.hints.keep_implausible:
        raise table.question(
            0,
            column,
            f"{np.median(lit) / ONE_SUN_MW_CM2:,.0f} suns is not plausible; is its unit another than the header says?",
            Way("--keep-implausible", "to divide by it all the same, since its scale does not change a lifetime"),
            Way("--irradiance 100", "if the light was steady at one sun"),
        )
    return LightColumn(column, np.where(np.abs(numbers) < OVERFLOW, numbers, np.nan), factor is not None)


def in_daylight(light: LightColumn, rows: np.ndarray, value: Array) -> Mask:
    """Of one device's rows. A device that never has any light is stored in the dark, and measured all the same."""
    own = light.numbers[rows]
    lit = own[own > 0]
    if not lit.size:
        return np.ones(rows.size, bool)
    usual = float(np.quantile(lit, 0.95))
    day = own >= NIGHT * (min(usual, ONE_SUN_MW_CM2) if light.known else usual)
    # Where the light was not noted, a value that needs none still counts.
    return day | (np.isnan(own) & ~np.isnan(value))
