"""The columns of a table of sweeps, in volts, amperes, cm² and mW/cm²."""

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from daq.tables import headers, preamble
from daq.tables.table import Table

RESULTS = "voc jsc isc oc sc mpp mp vmp vmpp imp jmp jmpp limit compliance photodiode reference"
PLAUSIBLE_JSC = (1e-4, 0.1)  # A/cm²: three decades, so that at most one unit fits


def names_voltage(header: str) -> bool:
    named = headers.has(header, "voltage volt volts bias potential spannung") or _first_word(header) in ("v", "u")
    return (named or headers.volts_per(header) is not None) and not headers.has(header, RESULTS)


def names_current(header: str) -> bool:
    named = headers.has(header, "current strom curr") or _first_word(header) in ("i", "j")
    return (named or headers.amperes_per(header) is not None) and not headers.has(header, RESULTS + " before after")


def column_pairs(table: Table) -> list[tuple[int, int]]:
    """Each current with the voltage to its left. Of a current and its density, the density is taken."""
    hints = table.hints
    voltages = [table.named(hints.voltage)] if hints.voltage else table.where(names_voltage)
    voltages = [
        c
        for c in voltages
        if hints.voltage or not (names_current(table.header[c]) and headers.amperes_per(table.header[c]))
    ]
    currents = [table.named(hints.current)] if hints.current else table.where(names_current)
    currents = [c for c in currents if c not in voltages and table.is_numeric(c)]
    if not currents and hints.current_unit:
        currents = [c for c in range(len(table.header)) if c not in voltages and table.is_numeric(c)]
    if not (voltages and currents):
        raise InputError(f"no column is a current; give --current or --current-unit: the columns are {table.listed()}")
    currents = [c for c in currents if not headers.has(table.header[c], "average mean avg std")] or currents
    densities = [c for c in currents if _is_density(table.header[c])]
    currents = densities if 2 * len(densities) == len(currents) else currents
    if currents[0] < voltages[0]:
        pairs = [(min((v for v in voltages if v > c), default=voltages[-1]), c) for c in currents]
    else:
        pairs = [(max(v for v in voltages if v < c), c) for c in currents]
    table.notes.append(
        f"Voltage is {table.listed(sorted({v for v, _ in pairs}))}; current is {table.listed(currents)}."
    )
    return pairs


def _first_word(header: str) -> str:
    return next(iter(headers.words(header)), "")


def _is_density(header: str) -> bool:
    unit = headers.amperes_per(header)
    return unit[1] if unit else "density" in headers.plain(header) or _first_word(header) == "j"


def read_volts(table: Table, column: int) -> Array:
    numbers, factor = table.numbers(column), headers.volts_per(table.header[column])
    table.require(~np.isinf(numbers), column, "the voltage is infinite")
    if factor is None:
        factor = 1e-3 if np.nanmax(np.abs(numbers), initial=0.0) > 200 else 1.0
        table.notes.append(f"{table.header[column]!r} names no unit, and is taken as {'V' if factor == 1 else 'mV'}.")
    return numbers * factor


def read_amperes(table: Table, column: int, volts: Array, area: Array) -> tuple[Array, bool]:
    """In A, or in A/cm² if the second value is true."""
    header, numbers, given = table.header[column], table.numbers(column), table.hints.current_unit
    unit = headers.amperes_per(f"[{given}]" if given else header)
    if unit is None and (given or headers.bracketed(header)):
        raise InputError(
            f"the unit of {given or header!r} is unknown; give A, mA, uA, A/cm2 or mA/cm2 with --current-unit"
        )
    if unit is None:
        is_density, near_zero = _is_density(header), np.nanargmin(np.abs(volts) + 1e9 * np.isnan(numbers))
        at_zero = abs(numbers[near_zero]) / (1.0 if is_density else area[near_zero])
        fitting = [f for f in (1.0, 1e-3) if np.isnan(at_zero) or PLAUSIBLE_JSC[0] <= f * at_zero < PLAUSIBLE_JSC[1]]
        if not fitting:
            raise InputError(f"{header!r} names no unit, and its size does not settle one; give it with --current-unit")
        unit = fitting[0], is_density
        taken = ("A" if fitting[0] == 1 else "mA") + "/cm²" * is_density
        table.notes.append(f"{header!r} names no unit, and is taken as {taken}; --current-unit overrides that.")
    return numbers * unit[0], unit[1]


def read_areas(table: Table, cells: int) -> list[Array]:
    """For each cell, its area in each row. NaN is unknown."""
    given, columns = table.hints.area_cm2, table.where(lambda name: headers.has(name, "area"))
    if columns and not given:
        areas = table.numbers(columns[0]) * (headers.cm2_per(table.header[columns[0]]) or 1.0)
        table.require(~(areas <= 0), columns[0], "the area must be positive")
        return [areas] * cells
    stated = [given] if given else preamble.areas_cm2(table)
    if len(set(stated)) > 1 and len(stated) != cells:
        raise InputError(f"{len(stated)} areas are stated for {cells} cells; give one with --area-cm2")
    if stated and not given:
        table.notes.append(
            f"The area is {', '.join(f'{area:g}' for area in dict.fromkeys(stated))} cm², from the file."
        )
    each = stated if len(stated) == cells else [stated[0] if stated else np.nan] * cells
    return [np.full(len(table.rows), area) for area in each]


def read_irradiance(table: Table) -> Array:
    columns = table.where(lambda name: headers.has(name, "irradiance intensity suns") and headers.mw_cm2_per(name))
    if columns and not table.hints.irradiance:
        light = table.numbers(columns[0]) * (headers.mw_cm2_per(table.header[columns[0]]) or 1.0)
        table.require(light > 0, columns[0], "the irradiance must be positive")
        return light
    stated = table.hints.irradiance or preamble.irradiance_mw_cm2(table)
    if not stated:
        table.notes.append("No irradiance is given, so 100 mW/cm² is assumed; --irradiance overrides that.")
    elif not table.hints.irradiance:
        table.notes.append(f"The irradiance is {stated:g} mW/cm², from the file.")
    return np.full(len(table.rows), stated or 100.0)
