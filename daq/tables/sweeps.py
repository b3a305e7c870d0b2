"""I–V curves: a column for each, or one after another."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.arrays import Array, Indices
from analysis.cell.iv import MIN_POINTS
from analysis.errors import InputError
from daq.tables import headers, preamble
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.series import EFFICIENCY, device_columns
from daq.tables.table import Table, opened_table
from daq.tables.times import best_time_column, read_times

RESULTS = "voc jsc isc oc sc mpp mp vmp vmpp imp jmp jmpp limit compliance photodiode reference"
QUANTITY = (
    r"voltage|current|density|curr|[uvij]|rev|reverse|for|forward|fwd|bwd|backward|light|dark|scan|m?[av]|cm2?|\W"
)
SWEEP_WORDS = {"sweep", "scan", "direction", "curve", "kind", "round", "repeat", "cycle", "run"}
PLAUSIBLE_JSC = (1e-4, 0.1)  # A/cm²: three decades, so that at most one unit fits
TURN = 0.2  # of the voltage span; a meter's jitter at its current limit is far smaller


@dataclass(frozen=True, eq=False)
class Curve:
    """Where the file has densities and no area, the current is that of 1 cm². `dated` hours count from 1970."""

    name: str
    cell: str
    direction: str
    dark: bool
    voltage_v: Array
    current_a: Array
    area_cm2: float | None
    irradiance_mw_cm2: float
    hours: float | None = None
    dated: bool = False
    area_is_nominal: bool = False


@dataclass(frozen=True)
class SweepFile:
    curves: list[Curve]
    notes: list[str]


def names_voltage(header: str) -> bool:
    named = headers.has(header, "voltage volt volts bias potential spannung") or headers.words(header)[:1] in (
        ("v",),
        ("u",),
    )
    return (named or headers.volts_per(header) is not None) and not headers.has(header, RESULTS)


def names_current(header: str) -> bool:
    named = headers.has(header, "current strom curr") or headers.words(header)[:1] in (("i",), ("j",))
    return (named or headers.amperes_per(header) is not None) and not headers.has(header, RESULTS + " before after")


def holds_sweeps(path: Path, hints: Hints) -> bool:
    """As opposed to an efficiency series, which may list the voltage and current of its maximum too."""
    if hints.value:
        return False
    try:
        with opened_table(path, hints, names_voltage, "") as table:
            efficiencies = table.where(lambda name: headers.has(name, EFFICIENCY))
            return bool(hints.voltage or (table.where(names_voltage) and not efficiencies))
    except InputError:
        return False


def read_sweeps(path: Path, hints: Hints = NO_HINTS, timed: bool = False) -> SweepFile:
    """With `timed`, also find out when each curve was taken."""
    with opened_table(path, hints, names_voltage, "a voltage; name the columns with --voltage and --current") as table:
        pairs, labels = _pairs(table), device_columns(table)
        cells = list(dict.fromkeys(_cell_in(table.header[current]) for _, current in pairs))
        areas, light = _areas(table, len(cells)), _irradiance(table)
        blocks, hours, dated = _blocks(table, labels, path, timed)
        default_name, curves = preamble.cell_name(table, path), []
        for voltage, current in pairs:
            header, volts = table.header[current], _volts(table, voltage)
            area = areas[cells.index(_cell_in(header))]
            amperes, is_density = _amperes(table, current, volts, area)
            for key, rows in blocks.items():
                rows = rows[~np.isnan(volts[rows] + amperes[rows])]
                for run in (rows[run] for run in _runs(volts[rows]) if "hold" not in key):
                    first = run[0]
                    own = " ".join(table.rows[first][1][c] for c in labels) or (
                        _cell_in(header) if len(cells) > 1 else ""
                    )
                    known = None if np.isnan(area[first]) else float(area[first])
                    curves.append(
                        Curve(
                            " ".join([*key, header] if len(pairs) > 1 or not key else key),
                            own if labels else " ".join(filter(None, [default_name, own])),
                            _direction(" ".join([header, *key]), rising=volts[run[-1]] > volts[first]),
                            headers.has(" ".join([header, *key]), "dark"),
                            volts[run],
                            amperes[run] * ((known or 1.0) if is_density else 1.0),
                            known or (1.0 if is_density else None),
                            float(light[first]),
                            None if np.isnan(hours[first]) else float(hours[first]),
                            dated,
                            is_density and not known,
                        )
                    )
        if not curves:
            raise InputError(f"holds no sweep: one needs {MIN_POINTS} or more points of rising or falling voltage")
        if any(curve.area_cm2 is None for curve in curves):
            table.notes.append("The file gives no area, so Jsc and PCE are unknown; give it with --area-cm2.")
        return SweepFile(curves, list(dict.fromkeys(table.notes)))


def _pairs(table: Table) -> list[tuple[int, int]]:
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


def _direction(label: str, rising: bool) -> str:
    """The label comes first: curves that share a voltage column are all listed in one order."""
    forward, reverse = headers.has(label, "for forward fwd fw"), headers.has(label, "rev reverse backward bwd")
    return "forward" if (rising if forward == reverse else forward) else "reverse"


def _is_density(header: str) -> bool:
    unit = headers.amperes_per(header)
    return unit[1] if unit else "density" in headers.plain(header) or headers.words(header)[:1] == ("j",)


def _cell_in(header: str) -> str:
    """What is left of a header without its quantity, unit and direction."""
    parts = re.split(r"[_\s]+", re.sub(r"[(\[][^)\]]*[)\]]", " ", header))
    tail = [part for part in parts if not re.fullmatch(f"(?:{QUANTITY})", part.lower()) or part.lower() == "a"]
    return " ".join(part for part in tail if part and part.lower() != "currentdensity")


def _volts(table: Table, column: int) -> Array:
    numbers, factor = table.numbers(column), headers.volts_per(table.header[column])
    table.require(~np.isinf(numbers), column, "the voltage is infinite")
    if factor is None:
        factor = 1e-3 if np.nanmax(np.abs(numbers), initial=0.0) > 200 else 1.0
        table.notes.append(f"{table.header[column]!r} names no unit, and is taken as {'V' if factor == 1 else 'mV'}.")
    return numbers * factor


def _amperes(table: Table, column: int, volts: Array, area: Array) -> tuple[Array, bool]:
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


def _areas(table: Table, cells: int) -> list[Array]:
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


def _irradiance(table: Table) -> Array:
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


def _blocks(
    table: Table, labels: list[int], path: Path, timed: bool
) -> tuple[dict[tuple[str, ...], Indices], Array, bool]:
    """The rows that share a cell, a sweep's label and a time; each row's hours; and whether those are dates."""
    keys = labels + table.where(
        lambda name: headers.has(name, SWEEP_WORDS) and not names_current(name) and not names_voltage(name)
    )
    clock = best_time_column(table)
    if clock is not None and MIN_POINTS * len(set(table.texts(clock))) <= len(table.rows):
        keys.append(clock)
    elif clock is not None and ":" not in table.texts(clock)[0]:
        clock = None  # it times the points within a sweep
    blocks = defaultdict(list)
    for row, (_, cells) in enumerate(table.rows):
        blocks[tuple(cells[c] for c in keys)].append(row)
    hours, dated = np.full(len(table.rows), np.nan), False
    if timed and clock is not None:
        times = read_times(table, clock)
        hours, dated = times.hours, times.dated
    elif timed and (moment := preamble.moment(table, path)):
        hours[:], dated = moment
    return {key: np.array(rows) for key, rows in blocks.items()}, hours, dated


def _runs(volts: Array) -> list[Indices]:
    """The stretches of rising or falling voltage. Two that meet share the turning point, unless it is repeated."""
    if volts.size < MIN_POINTS or not np.ptp(volts):
        return []
    v, turn = volts.tolist(), TURN * float(np.ptp(volts))
    runs, start, extreme, sign = [], 0, 0, 0
    for at, value in enumerate(v):
        if not sign and abs(value - v[start]) > turn:
            sign = 1 if value > v[start] else -1
        if sign * (value - v[extreme]) > 0 or not sign:
            extreme = at
        elif sign * (v[extreme] - value) > turn:
            runs.append(np.arange(start, extreme + 1))
            start, extreme, sign = extreme + (v[extreme + 1] == v[extreme]), at, -sign
    return [run for run in (*runs, np.arange(start, len(v))) if run.size >= MIN_POINTS]
