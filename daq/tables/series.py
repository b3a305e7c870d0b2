"""Efficiency against time, in long or wide layout."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from daq.tables import headers
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout import opened_table
from daq.tables.table import Table
from daq.tables.times import Times, best_time_column, names_time, read_times

EFFICIENCY = {"pce", "efficiency", "eff", "eta", "η", "wirkungsgrad"}
POWER = {"pmax", "pmpp", "pmp", "power", "value"}
OTHER = (
    "index round temp temperature humidity rh pressure irradiance radiation intensity suns voc jsc isc ff fill "
    "vmp vmpp imp jmp jmpp voltage current area std stdev sd error mean average unnamed "
    "censored failed event status count removed"
)
GROUP_WORDS = "group recipe batch treatment condition"


@dataclass(frozen=True, eq=False)
class Series:
    """In time order. `start_utc_s` is known where the file has timestamps."""

    name: str
    time_h: Array
    value: Array
    group: str | None = None
    start_utc_s: float | None = None


@dataclass(frozen=True)
class SeriesFile:
    devices: list[Series]
    notes: list[str]


def read_series(path: Path, hints: Hints = NO_HINTS) -> SeriesFile:
    with opened_table(path, hints, names_time, "a time; name it with --time") as table:
        clock = best_time_column(table)
        if clock is None:
            raise InputError(f"no column is a time; name it with --time: the columns are {table.listed()}")
        labels = device_columns(table)
        columns = _value_columns(table, clock, labels)
        table.notes.append(f"Efficiency is {table.listed(columns)}.")
        # Where each device has a time column of its own, it stands to the left.
        own = table.where(lambda name: names_time(name) and not hints.time)
        paired = len(own) == len(columns) > 1 and [column + 1 for column in own] == columns
        times = {column: read_times(table, column) for column in (own if paired else [clock])}
        groups = table.where(lambda name: name == hints.group or (not hints.group and headers.has(name, GROUP_WORDS)))
        group_of = table.texts(groups[0]) if groups and labels else None
        devices = []
        for column in columns:
            at, numbers = column - 1 if paired else clock, table.numbers(column)
            if (gaps := np.isnan(numbers)).any():
                table.notes.append(f"{table.header[column]!r} has no value in {gaps.sum()} rows, which were left out.")
            wide_name = table.header[column] or f"column {column + 1}"
            for label, rows in _rows_by_device(table, labels, numbers).items():
                name = " ".join(filter(None, [label, wide_name if len(columns) > 1 else ""])) or path.stem
                name += f" ({column + 1})" if table.header.count(table.header[column]) > 1 and len(columns) > 1 else ""
                group = (group_of[rows[0]] or None) if group_of else None
                devices.append(_series(table, name, group, np.array(rows), times[at], at, numbers, bool(labels)))
        if not devices:
            raise InputError(f"{table.listed(columns)} holds no reading")
        return SeriesFile(devices, list(dict.fromkeys(table.notes)))


def device_columns(table: Table) -> list[int]:
    if table.hints.device:
        return [table.named(name) for name in table.hints.device]
    found = table.where(headers.names_device)
    # A number that differs in every row counts rows, and names no device.
    found = [c for c in found if len(set(table.texts(c))) < len(table.rows) or not table.is_numeric(c)]
    if found:
        table.notes.append(f"Devices are named by {table.listed(found)}.")
    return found


def _value_columns(table: Table, clock: int, labels: list[int]) -> list[int]:
    if table.hints.value:
        return [table.named(name) for name in table.hints.value]
    free = [c for c, name in enumerate(table.header) if c not in (clock, *labels) and not names_time(name)]
    free = [c for c in free if table.is_numeric(c) and (table.header[c] or c > clock)]
    for kinds in (EFFICIENCY, POWER):
        named = [c for c in free if headers.has(table.header[c], kinds)]
        named = [c for c in named if not headers.has(table.header[c], OTHER)] or named
        alternatives = len({frozenset(kinds.intersection(headers.words(table.header[c]))) for c in named}) > 1
        if len(named) > 1 and (labels or alternatives):
            if not all(_proportional(table.numbers(named[0]), table.numbers(c)) for c in named[1:]):
                table.one(named, "the efficiency", "--value")
            table.notes.append(f"{table.listed(named)} differ by a factor only, so give one T80; --value chooses.")
            return named[:1]
        if named:
            return named
    rest = [c for c in free if not headers.has(table.header[c], OTHER + " " + GROUP_WORDS)]
    if not rest or (labels and len(rest) > 1):
        raise InputError(f"no column is plainly the efficiency; name it with --value: the columns are {table.listed()}")
    return rest


def _proportional(a: Array, b: Array) -> bool:
    both = np.isfinite(a) & np.isfinite(b) & (a != 0) & (b != 0)
    ratio = a[both] / b[both]
    return bool(both.any() and np.quantile(np.abs(ratio / np.median(ratio) - 1), 0.9) < 0.02)


def _rows_by_device(table: Table, labels: list[int], numbers: Array) -> dict[str, list[int]]:
    """A blank name repeats the one above, as merged cells are saved."""
    rows, name = defaultdict(list), ""
    for row, (_, cells) in enumerate(table.rows):
        name = " ".join(cells[c] for c in labels).strip() or name
        if labels and not name:
            raise table.error(row, labels[0], "the device's name is missing")
        if not np.isnan(numbers[row]):
            rows[name].append(row)
    return rows


def _series(
    table: Table, name: str, group: str | None, rows: np.ndarray, times: Times, at: int, numbers: Array, named: bool
) -> Series:
    hours = times.hours[rows]
    for bad, cause in (
        (np.isnan(hours), "the time is missing"),
        (hours < 0, "the time is negative"),
        (np.isinf(hours) | np.isinf(numbers[rows]), "a value in this row is infinite"),
    ):
        if bad.any():
            raise table.error(int(rows[bad.argmax()]), at, cause)
    if ":" in table.rows[rows[0]][1][at] and not times.dated and hours.max() < 24 and (np.diff(hours) < 0).any():
        raise table.error(
            int(rows[np.diff(hours).argmin() + 1]), at, "the time of day starts over, and there is no date"
        )
    rows = rows[np.argsort(hours, kind="stable")]
    hours = times.hours[rows]
    if (twice := np.diff(hours) == 0).any():
        first, second = rows[twice.argmax() :][:2]
        advice = "" if named else "; if the file holds several devices, name their column with --device"
        cause = f"duplicate timestamp: {name} has a reading at this time in line {table.rows[first][0]} too{advice}"
        raise table.error(int(second), at, cause)
    if times.dated:
        return Series(name, hours - hours[0], numbers[rows], group, 3600 * float(hours[0]))
    return Series(name, hours, numbers[rows], group)
