"""I–V curves: a column for each, or one after another."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.arrays import Array, Indices
from analysis.cell.iv import MIN_POINTS
from analysis.errors import InputError
from daq.tables import headers, preamble
from daq.tables.electrical import (
    column_pairs,
    names_current,
    names_voltage,
    read_amperes,
    read_areas,
    read_irradiance,
    read_volts,
)
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout import opened_table
from daq.tables.series import EFFICIENCY, device_columns
from daq.tables.table import Table
from daq.tables.times import best_time_column, read_times

QUANTITY = (
    r"voltage|current|density|curr|[uvij]|rev|reverse|for|forward|fwd|bwd|backward|light|dark|scan|m?[av]|cm2?|\W"
)
SWEEP_WORDS = {"sweep", "scan", "direction", "curve", "kind", "round", "repeat", "cycle", "run"}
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
        curves = list(_curves(table, path, timed))
        if not curves:
            raise InputError(f"holds no sweep: one needs {MIN_POINTS} or more points of rising or falling voltage")
        if any(curve.area_cm2 is None for curve in curves):
            table.notes.append("The file gives no area, so Jsc and PCE are unknown; give it with --area-cm2.")
        return SweepFile(curves, list(dict.fromkeys(table.notes)))


def _curves(table: Table, path: Path, timed: bool) -> Iterator[Curve]:
    pairs, labels, sample = column_pairs(table), device_columns(table), preamble.cell_name(table, path)
    cells = list(dict.fromkeys(_cell_in(table.header[current]) for _, current in pairs))
    areas, light = read_areas(table, len(cells)), read_irradiance(table)
    blocks, hours, dated = _blocks(table, labels, path, timed)
    for voltage, current in pairs:
        header, volts = table.header[current], read_volts(table, voltage)
        area = areas[cells.index(_cell_in(header))]
        amperes, is_density = read_amperes(table, current, volts, area)
        unlabelled = f"{sample} {_cell_in(header)}".strip() if len(cells) > 1 else sample
        valid = {key: rows[~np.isnan(volts[rows] + amperes[rows])] for key, rows in blocks.items() if "hold" not in key}
        for key, run in ((key, rows[run]) for key, rows in valid.items() for run in _runs(volts[rows])):
            first, words = run[0], " ".join([*key, header])
            stated = None if np.isnan(area[first]) else float(area[first])
            yield Curve(
                name=words if len(pairs) > 1 or not key else " ".join(key),
                cell=" ".join(key[: len(labels)]) or unlabelled,
                direction=_direction(words, rising=volts[run[-1]] > volts[first]),
                dark=headers.has(words, "dark"),
                voltage_v=volts[run],
                current_a=amperes[run] * ((stated or 1.0) if is_density else 1.0),
                area_cm2=stated or (1.0 if is_density else None),
                irradiance_mw_cm2=float(light[first]),
                hours=None if np.isnan(hours[first]) else float(hours[first]),
                dated=dated,
                area_is_nominal=is_density and not stated,
            )


def _direction(label: str, rising: bool) -> str:
    """The label comes first: curves that share a voltage column are all listed in one order."""
    forward, reverse = headers.has(label, "for forward fwd fw"), headers.has(label, "rev reverse backward bwd")
    return "forward" if (rising if forward == reverse else forward) else "reverse"


def _cell_in(header: str) -> str:
    """What is left of a header without its quantity, unit and direction."""
    parts = re.split(r"[_\s]+", re.sub(r"[(\[][^)\]]*[)\]]", " ", header))
    tail = [part for part in parts if not re.fullmatch(f"(?:{QUANTITY})", part.lower()) or part.lower() == "a"]
    return " ".join(part for part in tail if part and part.lower() != "currentdensity")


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
