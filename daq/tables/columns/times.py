"""The time column of a series: elapsed time in any unit, or timestamps."""

import re
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import Table
from daq.tables.questions import Question, Way
from daq.tables.text import headers, values
from daq.tables.text.dates import ORDERS, date_order
from daq.tables.text.quantities import names_time

# No test has run for as long as these counts, so a column that starts among them holds dates.
POSIX_SECONDS = (5e8, 5e9)  # from 1985 on; LabVIEW's seconds since 1904 fall in here too
SERIAL_DAYS = (32_874, 73_051)  # a spreadsheet's dates from 1990 to 2100
SERIAL_DAY_OF_1970 = 25_569
SIX_DIGITS = r"^(\d\d)(\d\d)(\d\d)$"
CLOCK_FIELDS = {"days": 24.0, "hours": 1.0, "minutes": 1 / 60, "seconds": 1 / 3600}
UNIT_NAMES = {"h": "hours", "s": "seconds", "min": "minutes", "d": "days"}
UNIT_WAYS = [Way(f"--unit {unit}", f"if these are {name}") for unit, name in UNIT_NAMES.items()]
LONGEST_TEST_H = 30_000
MANY_STEPS = 50
FITS = 0.15  # a stated duration is that of the table if they differ by less than this share


@dataclass(frozen=True, eq=False)
class Times:
    """With `dated`, the hours count from 1970, and each device's own first reading is its time zero.

    So it is with `of_day`, where they are a clock's readings without a date. `is_bare` if they were only
    taken to be hours.
    """

    hours: Array
    dated: bool
    of_day: bool = False
    is_bare: bool = False


def best_time_column(table: Table) -> int | None:
    """Age before other times, a stated unit before timestamps, and those before a bare number."""

    def rank(column: int) -> tuple[bool, ...]:
        name, first = table.header[column], table.first(column)
        unit = headers.time_unit(name)
        elapsed = first.count(":") == 3 and values.is_clock(first)
        return (
            not (unit and headers.has(name, "age")),
            unit != "h",
            unit is None,
            not elapsed,
            not values.is_date(first),
        )

    if table.hints.time:
        return table.named(table.hints.time, "--time")
    timed = [c for c in table.where(names_time) if any(values.is_value(cells[c]) for cells in table.rows)]
    return min(timed, key=rank, default=None)


def hours_per(title: str) -> float | None:
    unit = headers.time_unit(title)
    return headers.HOURS_PER[unit] if unit else None


def read_durations(table: Table, column: int, cells: list[str] | None = None) -> tuple[Array, str]:
    """The numbers, and their one unit: that of --unit, of the header, or of the first cell that has one."""
    name, given = table.header[column], table.hints.unit
    if given and not headers.time_unit(given):
        raise Question(f"--unit {given} is no unit of time; choose from {', '.join(headers.TIME_UNITS)}", *UNIT_WAYS)
    unit = headers.time_unit(given or name) or headers.time_unit(table.unit_in_cells(column) or "")
    if unit is None and (headers.bracketed(name) or headers.has(name, "month months cycles")):
        raise Question(f"the unit of {name!r} is no known unit of time", *UNIT_WAYS)
    how = f"in {unit}." if unit else "taken as hours since it names no unit; --unit overrides that."
    table.notes.append(f"Time is {name!r}, {how}")
    title, own = table.title(column), headers.HOURS_PER[unit or "h"]
    return table.numbers(column, lambda text: own if text == title else hours_per(text), cells), unit or "h"


def read_times(table: Table, column: int) -> Times:
    first = next((cells[column] for cells in table.rows if values.is_value(cells[column])), "")
    beside = [c for c in (column - 1, column + 1) if 0 <= c < len(table.header)]
    days = [c for c in beside if _is_day(table, c)]
    if values.is_clock(first) and first.count(":") < 3 and days and not headers.has(table.header[column], "elapsed"):
        return _timestamps(table, days[0], column)
    if values.is_date(first) or _holds_compact_dates(table, column):
        clocks = [c for c in reversed(beside) if _is_day(table, column) and values.is_clock(table.first(c))]
        return _timestamps(table, column, clocks[0] if clocks else None)
    if values.is_clock(first):
        return _clock_readings(table, column)
    return _counted(table, column)


def _timestamps(table: Table, column: int, clock: int | None) -> Times:
    cells = table.texts(column)
    if re.fullmatch(SIX_DIGITS, table.first(column)):
        cells = [re.sub(SIX_DIGITS, r"\1-\2-\3", cell) for cell in cells]
    if clock is not None:
        days = (day.removesuffix("T00:00:00") for day in cells)
        cells = [f"{day} {time}".strip() for day, time in zip(days, table.texts(clock), strict=True)]
    order = date_order(cells, table.hints.dates)
    how = f", with {ORDERS[order]} first" if re.match(r"\d\d?([-/.])\d\d?\1\d\d(?!\d)", cells[0]) else ""
    table.notes.append(
        f"Time is the timestamp {table.header[column]!r}{how}, counted from each device's first reading."
    )
    return Times(table.parsed(column, lambda cell: values.posix_time(cell, order), "a date", cells) / 3600, True)


def _clock_readings(table: Table, column: int) -> Times:
    name = table.header[column]
    hours = table.parsed(column, values.clock_hours, "a time such as 12:30:00")
    known = hours[~np.isnan(hours)]
    with_days = table.first(column).count(":") == 3
    # Elapsed time starts near zero. A clock on the wall starts anywhere, and never reaches 24.
    late_start = known.size > 1 and known[0] > 2 * abs(known[1] - known[0])
    if (
        late_start
        and known.max() < 24
        and _fields(table, column)[0] == "hours"
        and not headers.has(name, "elapsed duration age exposure")
    ):
        table.notes.append(f"Time is {name!r}, as the time of day, counted from each device's first reading.")
        return Times(hours, False, of_day=True)
    fields = _fields(table, column)
    if fields[0] != "hours" and not with_days:
        hours = table.parsed(column, lambda cell: _in_fields(cell, fields), f"a time in {':'.join(fields)}")
    table.notes.append(f"Time is {name!r}, as elapsed {':'.join(fields)}.")
    return Times(hours, False)


def _fields(table: Table, column: int) -> list[str]:
    """12:30 is hours and minutes, unless the header or --unit says otherwise, as "mm:ss" and "dd:hh:mm" do."""
    count, told = table.first(column).count(":") + 1, headers.plain(table.hints.unit or table.header[column])
    if count == len(CLOCK_FIELDS) or re.search(r"\bd+:h", told):
        return list(CLOCK_FIELDS)[:count]
    in_minutes = re.search(r"\bm+:s", told) or headers.time_unit(told) in ("min", "s")
    if count == 2 and in_minutes and not re.search(r"\bh+:m", told):
        return ["minutes", "seconds"]
    return ["hours", "minutes", "seconds"][:count]


def _in_fields(cell: str, fields: list[str]) -> float:
    parts = cell.replace(",", ".").split(":")
    return sum(float(part) * CLOCK_FIELDS[field] for part, field in zip(parts, fields, strict=True))


def _counted(table: Table, column: int) -> Times:
    name, said = table.header[column], len(table.notes)
    stated = headers.time_unit(table.hints.unit or table.title(column))
    numbers, unit = read_durations(table, column)
    known = numbers[np.isfinite(numbers)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    for own_unit, (least, most), zero, words in (
        ("s", POSIX_SECONDS, 0, "seconds since 1970"),
        ("ms", (1e3 * POSIX_SECONDS[0], 1e3 * POSIX_SECONDS[1]), 0, "milliseconds since 1970"),
        ("d", SERIAL_DAYS, SERIAL_DAY_OF_1970, "a spreadsheet's dates"),
    ):
        if stated in (None, own_unit) and least <= low and high <= most:
            table.notes[said:] = [f"Time is {name!r}, as {words}, counted from each device's first reading."]
            return Times((numbers - zero) * headers.HOURS_PER[own_unit], True)
    if stated is None and headers.has(name, "timestamp date datetime utc"):
        del table.notes[said:]
        raise Question(f"{name!r} holds plain numbers, and names no unit", *UNIT_WAYS)
    return Times(numbers * headers.HOURS_PER[unit], False, is_bare=stated is None)


def require_hours(table: Table, column: int, times: Times, around: Lines) -> None:
    """A time without a unit is in hours, unless the file tells a length or a step that fits another unit only."""
    known = np.unique(times.hours[np.isfinite(times.hours)])
    if not times.is_bare or known.size < 2:
        return
    own = [np.ptp(known), *([np.median(np.diff(known))] if known.size > MANY_STEPS else [])]
    told_h = around.durations_h()
    for first, last in zip(table.rows[0], table.rows[-1], strict=True):
        if ":" in first:  # a clock beside it
            told_h += Lines([[first], [last]]).durations_h()
    fitting = [
        way
        for way, unit in zip(UNIT_WAYS, UNIT_NAMES, strict=True)
        if any(abs(length * headers.HOURS_PER[unit] - told) < FITS * told for length in own for told in told_h)
    ]
    if fitting and fitting[0] != UNIT_WAYS[0]:
        raise Question(
            f"{table.header[column]!r} names no unit, and the file's other times fit no hours",
            *fitting[:1],
            UNIT_WAYS[0],
        )
    if not fitting and own[0] > LONGEST_TEST_H:
        cause = f"{table.header[column]!r} names no unit, and in hours it would span {own[0] / 8766:,.0f} years"
        raise Question(cause, *UNIT_WAYS[1:3], UNIT_WAYS[0])


def _is_day(table: Table, column: int) -> bool:
    cell = table.first(column)
    if values.is_date(cell):
        return ":" not in cell.removesuffix("T00:00:00")
    return len(cell) <= len("YYYYMMDD") and _holds_compact_dates(table, column)


def _holds_compact_dates(table: Table, column: int) -> bool:
    """Such as 20240325 or, under "Date", 240325."""
    name, first = table.header[column], table.first(column)
    if table.hints.unit or (headers.bracketed(name) and headers.time_unit(name)):
        return False
    if re.fullmatch(SIX_DIGITS, first):
        return headers.has(name, "date datum")
    is_time = names_time(name) or table.hints.time is not None
    return is_time and bool(values.COMPACT.fullmatch(first))
