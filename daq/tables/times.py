"""The time column of a series: elapsed time in any unit, or timestamps."""

from dataclasses import dataclass

from analysis.arrays import Array
from analysis.errors import InputError
from daq.tables import headers, values
from daq.tables.table import Table

TIME_WORDS = {"time", "duration", "elapsed", "age", "timestamp", "date", "datetime", "exposure", "zeit", "utc"}
NOT_TIME = "integration settling delay dwell scan"
POSIX_FROM = 5e8


@dataclass(frozen=True, eq=False)
class Times:
    """With `dated`, the hours count from 1970, and each device's own first reading is its time zero."""

    hours: Array
    dated: bool


def names_time(header: str) -> bool:
    found = headers.words(header)
    unit_alone = len(found) == 1 and len(found[0]) > 2 and headers.time_unit(header) is not None
    lettered = found[:1] == ("t",) and (len(found) == 1 or headers.time_unit(header) is not None)
    spelt_out = headers.has(header, "hours days minutes seconds")
    return (headers.has(header, TIME_WORDS) or unit_alone or lettered or spelt_out) and not headers.has(
        header, NOT_TIME
    )


def best_time_column(table: Table) -> int | None:
    """Age before other times, a stated unit before timestamps, and those before a bare number."""

    def rank(column: int) -> tuple[bool, ...]:
        name, unit = table.header[column], headers.time_unit(table.header[column])
        return (
            not (unit and headers.has(name, "age")),
            unit != "h",
            unit is None,
            not values.is_date(_first(table, column)),
        )

    if table.hints.time:
        return table.named(table.hints.time)
    return min((c for c in table.where(names_time) if _first(table, c)), key=rank, default=None)


def unit_of(table: Table, column: int) -> str:
    name, given = table.header[column], table.hints.unit
    if given and not headers.time_unit(given):
        raise InputError(f"--unit {given} is no unit of time; choose from {', '.join(headers.TIME_UNITS)}")
    unit = headers.time_unit(given or name)
    if unit is None and (headers.bracketed(name) or headers.has(name, "month months cycles")):
        raise InputError(f"the unit of {name!r} is no known unit of time; give it with --unit")
    note = f"Time is {name!r}, " + (
        f"in {unit}." if unit else "taken as hours since it names no unit; --unit overrides that."
    )
    table.notes.append(note)
    return unit or "h"


def read_times(table: Table, column: int) -> Times:
    name, first = table.header[column], _first(table, column)
    partners = [c for c in table.where(names_time) if abs(c - column) == 1]
    if values.CLOCK.fullmatch(first) and (dates := [c for c in partners if _is_day(_first(table, c))]):
        return read_times(table, dates[0])
    if values.is_date(first):
        cells = table.texts(column)
        for other in [c for c in partners if _is_day(first) and values.CLOCK.match(_first(table, c))][:1]:
            days = (day.removesuffix("T00:00:00") for day in cells)
            cells = [f"{day} {clock}".strip() for day, clock in zip(days, table.texts(other), strict=True)]
        order = values.date_order(cells, table.hints.dates)
        table.notes.append(f"Time is the timestamp {name!r}, counted from each device's first reading.")
        return Times(table.parsed(column, lambda cell: values.posix_time(cell, order), "a date", cells) / 3600, True)
    if values.CLOCK.fullmatch(first):
        table.notes.append(f"Time is {name!r}, as elapsed hours:minutes:seconds.")
        return Times(table.parsed(column, values.clock_hours, "a time such as 12:30:00"), False)
    numbers = table.numbers(column)
    if not table.hints.unit and headers.has(name, "timestamp date datetime utc"):
        if not (numbers < POSIX_FROM).any() and not (numbers > 10 * POSIX_FROM).any():
            table.notes.append(f"Time is {name!r}, as seconds since 1970.")
            return Times(numbers / 3600, True)
        if headers.time_unit(name) is None:
            raise InputError(f"{name!r} holds plain numbers; give their unit with --unit")
    return Times(numbers * headers.HOURS_PER[unit_of(table, column)], False)


def _first(table: Table, column: int) -> str:
    return next((cells[column] for _, cells in table.rows if not values.is_missing(cells[column])), "")


def _is_day(cell: str) -> bool:
    return values.is_date(cell) and ":" not in cell.removesuffix("T00:00:00")
