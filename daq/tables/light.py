"""The light that a series' table gives with each reading, and its nights."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.cell.iv import OVERFLOW
from analysis.cell.plausible import MOST_SUNS, ONE_SUN_MW_CM2
from daq.tables import headers
from daq.tables.quantities import (
    names_light,
)
from daq.tables.questions import Way
from daq.tables.table import Table

NIGHT = 0.2  # of the usual light; below it a cell's efficiency is not the one that it has by day


@dataclass(frozen=True, eq=False)
class Light:
    """In mW/cm² if the unit is `known`."""

    column: int
    numbers: Array
    known: bool


def read_light(table: Table) -> Light | None:
    """The irradiance that was measured with each reading, unless the user says that it was steady."""
    columns = [c for c in table.where(names_light) if table.is_numeric(c)]
    if table.hints.irradiance or not columns:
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
    return Light(column, np.where(np.abs(numbers) < OVERFLOW, numbers, np.nan), factor is not None)


def in_daylight(light: Light, rows: np.ndarray, value: Array) -> Mask:
    """Of one device's rows. A device that never has any light is stored in the dark, and measured all the same."""
    own = light.numbers[rows]
    lit = own[own > 0]
    if not lit.size:
        return np.ones(rows.size, bool)
    usual = float(np.quantile(lit, 0.95))
    day = own >= NIGHT * (min(usual, ONE_SUN_MW_CM2) if light.known else usual)
    # Where the light was not noted, a value that needs none still counts.
    return day | (np.isnan(own) & ~np.isnan(value))
