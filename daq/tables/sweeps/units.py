"""A sweep's columns and conditions in volts, amperes, cm² and mW/cm²."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array
from analysis.cell.iv import OVERFLOW
from analysis.cell.plausible import ONE_SUN_MW_CM2
from daq.tables.columns.light import light_columns
from daq.tables.hints import Hints
from daq.tables.layout.statements import COUNT_OR_SIDE, StatedSetting
from daq.tables.layout.table import Table
from daq.tables.questions import Question, Way
from daq.tables.sweeps.curves import SavedCurve
from daq.tables.sweeps.electrical import is_density
from daq.tables.text import headers
from daq.tables.text.quantities import names_current

PLAUSIBLE_JSC = (1e-4, 0.1)  # A/cm²: three decades, so that at most one prefix fits
MOST_BARE_VOLTS = 200  # a sweep that goes higher, and names no unit, is in mV
LEAST_SWEPT_MV = 10
AGREES_WITH_STATED = 0.1
WEAK_MA_CM2 = 0.5
LIGHT_IN_HEADER = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _]?((?:% ?)?suns?|[mk]?w ?/? ?c?m ?-?2)(?![a-z])")


@dataclass(frozen=True)
class CurrentUnit:
    """`factor` turns it into A, or into A/cm² if it is a `density`."""

    factor: float
    density: bool

    def amperes(self, area_cm2: float | None) -> float:
        """What one of it is. Without an area, a density is taken over 1 cm²."""
        return self.factor * ((area_cm2 or 1.0) if self.density else 1.0)


CURRENT_UNITS = {
    "A": CurrentUnit(1.0, False),
    "mA": CurrentUnit(1e-3, False),
    "uA": CurrentUnit(1e-6, False),
    "nA": CurrentUnit(1e-9, False),
    "mA/cm2": CurrentUnit(1e-3, True),
    "A/cm2": CurrentUnit(1.0, True),
    "A/m2": CurrentUnit(1e-4, True),
    "uA/cm2": CurrentUnit(1e-6, True),
}
USUAL_UNITS = "A", "mA", "mA/cm2", "A/cm2"


@dataclass(frozen=True)
class Stated:
    """What the lines around one table say."""

    areas: list[StatedSetting]
    lights: list[StatedSetting]
    unclear_lights: list[StatedSetting]
    results: dict[str, list[float]]


def unit_ways(names: Iterable[str]) -> list[Way]:
    return [Way(f"--current-unit {name}", "if that is the current's unit") for name in names]


def read_volts(table: Table, column: int) -> Array:
    name, given = table.header[column], table.hints.voltage_unit
    numbers = table.numbers(column, headers.volts_per)
    factor = headers.volts_per(f"[{given}]" if given else table.title(column))
    table.require(~np.isinf(numbers), column, "the voltage is infinite")
    largest = np.max(np.abs(numbers), where=np.abs(numbers) < OVERFLOW, initial=0.0)
    if factor is None:
        factor = 1e-3 if largest > MOST_BARE_VOLTS else 1.0
        table.notes.append(f"{name!r} names no unit, and is taken as {'V' if factor == 1 else 'mV'}.")
    elif factor < 1 and 0 < largest < LEAST_SWEPT_MV and not given:
        raise Question(
            f"{name!r} never exceeds {largest:g} mV, which is no sweep of a solar cell",
            Way("--voltage-unit V", "if these are volts"),
            Way("--voltage-unit mV", "if they are not"),
        )
    return numbers * factor


def read_currents(
    table: Table, column: int, volts: Array, area: Array, light: Array, stated: Stated
) -> tuple[Array, CurrentUnit]:
    """The numbers as they are written, and their unit."""
    title, given = table.title(column), table.hints.current_unit
    numbers = table.numbers(column, lambda text: (headers.amperes_per(text) or (None,))[0])
    if unit := headers.amperes_per(f"[{given}]" if given else title):
        return numbers, CurrentUnit(*unit)
    bracketed = headers.bracketed(title)
    if given or (bracketed and not bracketed.isdecimal()):
        raise Question(f"the unit of {given or title!r} is unknown", *unit_ways(CURRENT_UNITS))
    name = _unit_by_size(table, column, numbers, volts, area, light, stated)
    table.notes.append(
        f"{title!r} names no unit, and is taken as {name.replace('2', '²')}; --current-unit overrides that."
    )
    return numbers, CURRENT_UNITS[name]


def _unit_by_size(
    table: Table, column: int, numbers: Array, volts: Array, area: Array, light: Array, stated: Stated
) -> str:
    """The one unit in which the current at 0 V is such as a lit cell gives, or is the Jsc that the file states."""
    title = table.title(column)
    usable = np.abs(numbers + volts) < OVERFLOW
    if not usable.any():
        return "A"
    # Of several curves in the column, the brightest decides.
    distance = np.where(usable, np.abs(volts), np.inf)
    row = int(np.where(distance <= distance.min() + 0.02, np.abs(numbers), -1.0).argmax())
    at_zero, suns = abs(numbers[row]), max(light[row] / ONE_SUN_MW_CM2, 1e-6)
    known_area = not np.isnan(area[row])

    def jsc(name: str) -> float:
        unit = CURRENT_UNITS[name]
        return float(at_zero * unit.factor / (1.0 if unit.density else area[row]))

    # A Jsc of 1 or less may be in A/cm² as well as in mA/cm², and settles nothing.
    if (stated_jsc := max(stated.results["jsc"], default=0.0)) > 1:
        told = [name for name in CURRENT_UNITS if abs(1e3 * jsc(name) / stated_jsc - 1) < AGREES_WITH_STATED]
        if told:
            return max(told, key=lambda name: CURRENT_UNITS[name].density == is_density(title))
    if is_density(title):
        kinds = {True}
    elif names_current(title) or table.hints.area_cm2:
        kinds = {False}
    else:
        kinds = {True, False}  # nothing says whether it is a current or its density
    candidates = [name for name, unit in CURRENT_UNITS.items() if unit.density in kinds]
    if not known_area and False in kinds and (kinds == {False} or table.hints.current) and at_zero < 10:
        return "A"  # without an area there is no Jsc and no efficiency for it to spoil
    fitting = [
        name for name in candidates if PLAUSIBLE_JSC[0] <= jsc(name) / min(suns, 1) < PLAUSIBLE_JSC[1] * max(suns, 1)
    ]
    usual = [name for name in fitting if name in USUAL_UNITS]
    # Over an area of 1 cm², a current and its density are one answer.
    if usual and len({round(float(np.log(jsc(name))), 6) for name in usual}) == 1 and (known_area or kinds == {True}):
        return usual[0]
    raise Question(f"{title!r} names no unit, and its values do not show which it is", *unit_ways(CURRENT_UNITS))


def read_areas(table: Table, cells: int, stated: Stated) -> list[Array]:
    """For each cell, its area in each row. NaN is unknown."""
    given = table.hints.area_cm2
    columns = [c for c in table.where(lambda name: headers.has(name, "area")) if table.is_numeric(c)]
    if columns and not given:
        areas = table.numbers(columns[0], headers.cm2_per) * (headers.cm2_per(table.title(columns[0])) or 1.0)
        table.require(~(areas <= 0) & ~np.isinf(areas), columns[0], "the area must be positive")
        known = np.unique(areas[~np.isnan(areas)])
        return [np.full(areas.size, known[0]) if known.size == 1 else areas] * cells
    each = [given] if given else _stated_areas(table, stated.areas)
    if len(set(each)) > 1 and len(each) != cells:
        ways = [Way(f"--area-cm2 {area:g}", "if that holds for all") for area in dict.fromkeys(each[:4])]
        raise Question(f"{len(each)} areas are stated for {cells} cells", *ways)
    each = each if len(each) == cells else [each[0] if each else np.nan] * cells
    return [np.full(len(table.rows), area) for area in each]


def _stated_areas(table: Table, settings: list[StatedSetting]) -> list[float]:
    if not settings:
        return []
    if (sides := COUNT_OR_SIDE.search(headers.plain(settings[0].line))) and len(settings[0].figures) == 1:
        whole = settings[0].figures[0] * (headers.cm2_per(settings[0].label) or 1.0)
        raise Question(
            f"{settings[0].line!r} may give a cell's two sides, or a number of cells and the area of each",
            Way(f"--area-cm2 {whole / int(sides[1]):g}", "if that is the area of each"),
            Way(f"--area-cm2 {whole:g}", "if these are the sides"),
        )
    areas = [[figure * (headers.cm2_per(s.label) or 1.0) for figure in s.figures] for s in settings]
    shown = ", ".join(f"{area:g}" for area in dict.fromkeys(areas[0]))
    unitless = "" if headers.cm2_per(settings[0].label) else ", which names no unit"
    table.notes.append(f"The area is {shown} cm², from the file{unitless}.")
    if other := next((s for s, own in zip(settings, areas, strict=True) if not np.isclose(own[0], areas[0][0])), None):
        table.notes.append(f"The file also states {other.line!r}, which was not used; --area-cm2 chooses.")
    return areas[0]


def require_area_unit(curve: SavedCurve, stated: Stated, hints: Hints) -> None:
    """An area without a unit is taken as cm², unless the cell would then give next to nothing, and in mm² would not."""
    if hints.area_cm2 or not stated.areas or headers.cm2_per(stated.areas[0].label) or not curve.area_cm2:
        return
    jsc = curve.metrics.jsc_ma_cm2 or 0.0
    if curve.area_cm2 > 1 and WEAK_MA_CM2 / 20 < jsc < WEAK_MA_CM2:
        raise Question(
            f"{stated.areas[0].line!r} names no unit, and in cm² Jsc would be only {jsc:.2g} mA/cm²",
            Way(f"--area-cm2 {curve.area_cm2 / 100:g}", "if it is in mm²"),
            Way(f"--area-cm2 {curve.area_cm2:g}", "if it is in cm²"),
        )


def light_in_header(header: str) -> float | None:
    """That of "J at 0.8 sun". In "aged at 2 suns" it is the stress, and not the light of this sweep."""
    match = LIGHT_IN_HEADER.search(headers.plain(header))
    if not match or headers.has(header, "aged aging ageing soaked soak soaking stressed after before"):
        return None
    return float(match[1].replace(",", ".")) * (headers.mw_cm2_per(match[2]) or 0.0) or None


def read_irradiance(table: Table, stated: Stated, currents: list[tuple[int, int]]) -> list[Array]:
    """In each row, for each column of current and the number of its cell. It is zero where it was dark."""
    own = [None if table.hints.irradiance else light_in_header(table.header[column]) for column, _ in currents]
    if any(own):
        shown = ", ".join(f"{light:g}" for light in dict.fromkeys(filter(None, own)))
        table.notes.append(f"The irradiance is {shown} mW/cm², from the columns' headers.")
    by_cell = [] if all(own) else _irradiance_by_cell(table, stated, len({cell for _, cell in currents}))
    return [
        np.full(len(table.rows), light) if light else by_cell[cell]
        for light, (_, cell) in zip(own, currents, strict=True)
    ]


def _irradiance_by_cell(table: Table, stated: Stated, cells: int) -> list[Array]:
    size, given = len(table.rows), table.hints.irradiance
    columns = [c for c in light_columns(table) if headers.mw_cm2_per(table.title(c))]
    columns = [c for c in columns if not names_current(table.header[c])]
    if columns and not given:
        light = table.numbers(columns[0], headers.mw_cm2_per) * (headers.mw_cm2_per(table.title(columns[0])) or 1.0)
        known = light[np.isfinite(light)]
        if (known > 0).any():
            light = np.full(size, known[0]) if np.ptp(known) == 0 else light
            table.require(np.isfinite(light), columns[0], "the irradiance is missing")
            return [light.clip(0)] * cells
    if stated.lights and not given:
        each = [figure * (headers.mw_cm2_per(stated.lights[0].label) or 1.0) for figure in stated.lights[0].figures]
        each = each if len(each) == cells else each[:1] * cells
        shown = ", ".join(f"{light:g}" for light in dict.fromkeys(each))
        table.notes.append(f"The irradiance is {shown} mW/cm², from the file.")
        return [np.full(size, light) for light in each]
    if not given and stated.unclear_lights:
        setting = stated.unclear_lights[0]
        figure = setting.figures[0]
        meanings = {figure: "mW/cm² or percent of a sun", figure / 10: "W/m²", 100 * figure: "suns"}
        ways = [Way(f"--irradiance {each:g}", f"if that is in {unit}") for each, unit in meanings.items() if each < 300]
        raise Question(
            f"the light in {setting.line!r} has no known unit", *ways, Way("--irradiance 100", "for one sun")
        )
    if not given:
        table.notes.append("No irradiance is given, so 100 mW/cm² is assumed; --irradiance overrides that.")
    return [np.full(size, given or ONE_SUN_MW_CM2)] * cells
