"""Efficiency against time: the devices in all of a file's tables."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from statistics import median

from analysis.cell.t80 import find_t80
from analysis.errors import InputError
from analysis.notebook import format_number
from daq.tables.columns.attributes import completed
from daq.tables.columns.times import Times, best_time_column, read_times
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout.files import Kind, OpenFile, opened
from daq.tables.layout.grid import TextGrid
from daq.tables.layout.sections import Sheet
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import RowsRejected, Table
from daq.tables.questions import MissingColumn, TrialOutcome, rows_left_out
from daq.tables.series.table import DeviceSeries, SeriesFile, SeriesTable, column_ways
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_time
from daq.tables.trials import read_or_ask

INTERRUPTIONS = "restart restarted resumed continued pause paused page"
LEAST_TIMES = 3
MOST_JUDGED = 50  # devices, for the result beside a way


def read_series(path: Path, hints: Hints = NO_HINTS, with_stress: bool = False) -> SeriesFile:
    """`with_stress`, each device also gets its temperature or other stress."""
    with opened(path, hints) as file:
        return series_in(file, with_stress, whole=True)


def series_in(file: OpenFile, with_stress: bool = False, whole: bool = False) -> SeriesFile:
    """The same of a file that is open, and holds the `whole` test or a part of it."""
    return read_or_ask(file, partial(_series, with_stress=with_stress, whole=whole), _outcome)


def _outcome(read: SeriesFile) -> TrialOutcome | None:
    lives_h = []
    for device in read.devices[:MOST_JUDGED]:
        with suppress(InputError):  # it has no efficiency to lose
            lives_h.append(find_t80(device.time_h, device.value).t80.time_h or inf)
    if not lives_h or all(device.time_h.size < 2 for device in read.devices):
        return None
    cells = "one cell," if len(read.devices) == 1 else f"{len(read.devices):,} cells, in the median"
    if (life_h := median(lives_h)) < inf:
        return TrialOutcome(f"{cells} with a T80 of {format_number(life_h)} h")
    return TrialOutcome(f"{cells} above 80 % for all {format_number(max(d.time_h[-1] for d in read.devices))} h")


def _series(file: OpenFile, with_stress: bool, whole: bool) -> SeriesFile:
    if not file.has(SERIES) and not file.hints.time:
        _turn_if_sideways(file)
    tables = file.tables(SERIES)
    around = Lines([*file.surroundings.all_lines().rows, [file.path.stem.replace("_", " ")]])
    found: list[tuple[str, SeriesFile]] = []
    for table, title in zip(tables, file.surroundings.titles(), strict=True):
        said = len(file.notes)
        try:
            found.append(
                (
                    title,
                    file.read(table, lambda own: SeriesTable(own, with_stress, around).read(len(tables) > 1, whole)),
                )
            )
        except MissingColumn:
            if table is tables[-1] and not found:
                raise
            file.notes[said:] = [rows_left_out(table.lines.tolist(), "a table without an efficiency")]
    devices = [(title if len(found) > 1 else file.path.stem, each) for title, read in found for each in read.devices]
    counts = Counter(device.name for _, device in devices)
    # A name that is missing, or that several tables have, gains the table's title.
    named = [
        replace(d, name=f"{title} {d.name}".strip()) if not d.name or d.name[0] == "(" or counts[d.name] > 1 else d
        for title, d in devices
    ]
    named = _distinct(named)
    completed([device.name for device in named], [device.attributes for device in named], file.hints, file.notes)
    return SeriesFile(named, list(dict.fromkeys(file.notes)), found[0][1].temperature_unit)


def _turn_if_sideways(file: OpenFile) -> None:
    if upright := list(filter(None, map(turned_upright, file.sheets))):
        file.sheets = upright
        file.notes.append("The times run along the top row, so the table was turned: its columns count as lines.")


def _distinct(devices: list[DeviceSeries]) -> list[DeviceSeries]:
    seen: Counter[str] = Counter()
    found = []
    for device in devices:
        seen[device.name] += 1
        found.append(replace(device, name=f"{device.name} ({seen[device.name]})") if seen[device.name] > 1 else device)
    return found


def _goes_on(before: Table, after: Table) -> bool:
    """A title makes the next table another device's, if it names another sample or the time starts over."""
    lines = Lines(after.above)
    title, earlier = lines.title() or "", Lines(before.above)
    if not title or after.hints.restart == "resume" or headers.has(title, INTERRUPTIONS):
        return True
    if lines.sample() and earlier.sample():
        return lines.sample() == earlier.sample()
    times = _times_across(before, after)
    if times is None or not earlier.title():
        return True
    names_cell = headers.has(title, headers.DEVICE_WORDS) and title != earlier.title()
    return not (times.hours[1] < times.hours[0] or (times.dated and names_cell))


def _time_goes_on(before: Table, after: Table) -> bool:
    times = _times_across(before, after)
    return times is not None and bool(times.hours[1] > times.hours[0])


def _times_across(before: Table, after: Table) -> Times | None:
    """The last time of one table and the first of the next."""
    try:
        clock = best_time_column(after)
        return None if clock is None else read_times(before.followed_by(after, 1), clock)
    except (InputError, RowsRejected):  # whatever is wrong with these rows is asked about when they are read
        return None


SERIES = Kind("a time", names_time, lambda hints: hints.time, column_ways, _goes_on, gains_columns=_time_goes_on)


def turned_upright(sheet: Sheet) -> Sheet | None:
    """The sheet's longest table with its rows as columns, if its first row holds the times."""
    section = max(sheet.sections, key=lambda each: each.size * len(each.run.value_columns), default=None)
    if section is None or len(section.run.value_columns) < LEAST_TIMES or not section.run.value_columns[0]:
        return None
    run = section.run
    name_at, columns = run.value_columns[0] - 1, run.value_columns
    rows = [sheet.grid.rows[row] + [""] * len(run.pattern) for row in sheet.filled(run.start, run.stop)]
    if run.start and not _are_times(rows[0], name_at, columns):
        rows.insert(0, sheet.grid.rows[run.start - 1] + [""] * len(run.pattern))  # dates are a row of their own kind
    if len(rows) < 2 or not _are_times(rows[0], name_at, columns):
        return None
    header = [rows[0][name_at] if names_time(rows[0][name_at]) else "time"]
    header += [" ".join(filter(None, cells[: name_at + 1])) for cells in rows[1:]]
    last = max(column for column, cell in enumerate(rows[0]) if values.is_value(cell))
    return Sheet(TextGrid([header, *([cells[c] for cells in rows] for c in range(columns[0], last + 1))]))


def _are_times(cells: list[str], name_at: int, columns: tuple[int, ...]) -> bool:
    own = [cells[column] for column in columns]
    if not all(map(values.is_value, own)):
        return False
    with_units = all(not cell[-1].isdigit() and headers.time_unit(cell) for cell in own)
    return names_time(cells[name_at]) or with_units or all(map(values.is_date, own))
