"""The devices in one table of efficiency against time, in long or wide layout."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from analysis.arrays import Array, Indices
from daq.tables.columns.attributes import Attributes, one_spelling
from daq.tables.columns.devices import (
    alternating_columns,
    device_columns,
    direction_column,
    filled_down,
    naming_columns,
    rows_by_label,
)
from daq.tables.columns.light import LightColumn, in_daylight, light_columns, note_unused, read_light
from daq.tables.columns.stress import Covariates, read_covariates
from daq.tables.columns.times import Times, best_time_column, read_times, require_hours
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import Table
from daq.tables.questions import MissingColumn, Question, Way, named_lines
from daq.tables.series.clock import AVERAGE, RESTART_WAYS, are_rounded, daylight_saving, restarts, resumed
from daq.tables.series.efficiency import Measure, read_figures, read_measures, sweeping
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_quantity, names_time

STEADY_STRESS = 0.02  # a device's stress that strays by more than this share is noted
MOST_TIME_COLUMNS = 3  # that are tried
LONG_TEST_H = 2000  # a longer span is likelier in seconds


@dataclass(frozen=True, eq=False)
class DeviceSeries:
    """In time order. `start_utc_s` is known where the file has timestamps. Each covariate is the device's median.

    `lines` tell where each reading stands in the file. `attributes` are its "group", "substrate" and "batch", and its
    other constant columns by their headers. `figures` are its "voc_v", "jsc_ma_cm2" and "ff" at each reading.
    """

    name: str
    time_h: Array
    value: Array
    start_utc_s: float | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    lines: Indices = field(default_factory=lambda: np.zeros(0, int))
    attributes: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Array] = field(default_factory=dict)

    @property
    def group(self) -> str | None:
        """Its recipe or treatment, where the file gives one."""
        return self.attributes.get("group")


@dataclass(frozen=True)
class SeriesFile:
    """`temperature_unit` is "C" or "K", where a temperature column was read."""

    devices: list[DeviceSeries]
    notes: list[str]
    temperature_unit: str | None = None


def column_ways(table: Table) -> list[Way]:
    """The columns that could be the time: dates and clock readings, or else numbers that rise."""
    stamped = [c for c in range(len(table.header)) if values.is_date(table.first(c)) or values.is_clock(table.first(c))]
    ways = table.ways(stamped, "the time", "--time")
    for column in table.numeric_columns():
        numbers = table.readable_numbers(column)
        steps = np.diff(numbers[~np.isnan(numbers)])
        if (steps > 0).sum() > 3 * (steps < 0).sum():
            (way,) = table.ways([column], "the time", "--time")
            units = {"h": "hours", "s": "seconds"} if not headers.time_unit(table.title(column)) else {}
            own = [Way(f"{way.options} --unit {unit}", f"{way.when} in {name}") for unit, name in units.items()]
            ways += own[:: -1 if np.nanmax(numbers) > LONG_TEST_H else 1] or [way]
    return [replace(way, place=place) for place, way in enumerate(ways[: 2 * MOST_TIME_COLUMNS])]


class SeriesTable:
    """Knows what the columns of one table are, and reads its devices."""

    def __init__(self, table: Table, with_stress: bool, around: Lines) -> None:
        self.table = table
        self.around = around
        clock = best_time_column(table)
        if clock is None:
            raise MissingColumn("no column is a time", *column_ways(table))
        self.clock = clock
        self.labels = device_columns(table)
        self.direction = direction_column(table)
        self.described = Attributes(table, taken=[clock])
        self.group = self.described.group
        if not self.labels and self.group is not None and table.hints.group:
            self.labels = [self.group]
        # Without a column of names, numbers under "Batch 1" or "Control group" are a device's readings.
        elif self.labels or not (table.hints.device or any(map(table.is_numeric, self.described.columns.values()))):
            self.labels = self.described.telling_apart(self.labels)
        self.light: LightColumn | None = read_light(table)
        self.stress: Covariates | None = None
        if with_stress:
            self.stress = read_covariates(table, True, "stress suns irradiance intensity humidity")
        self.times: dict[int, Times] = {}
        self.duplicates: dict[int, tuple[str, int]] = {}  # by row: the device, and the line that has its time too
        self.nights = np.zeros(len(table.rows), bool)

    def read(self, among_others: bool, whole: bool) -> SeriesFile:
        """`among_others` in its file, a table's one column may be what names the device.

        Unless the file holds the `whole` test, others may have more readings of each device.
        """
        table = self.table
        taken = [self.clock, *self.labels, *([self.group] if self.group is not None else [])]
        taken += light_columns(table) if not table.hints.value else ()
        taken += self.stress.sources.values() if self.stress else ()
        measures = read_measures(table, taken, bool(self.labels), self.light)
        rows_of = self._rows_by_device()
        used = [*taken, *(measure.column for measure in measures)]
        devices: list[DeviceSeries] = []
        for measure, clock in zip(measures, self._clocks(measures), strict=True):
            wide_name = measure.name or f"column {measure.column + 1}"
            wide_name += f" ({measure.column + 1})" if table.header.count(measure.name) > 1 else ""
            several = len(measures) > 1 or (among_others and table.headed and not names_quantity(measure.name))
            own = self._readings(measure, clock, rows_of, is_alone=len(measures) == 1)
            figures = read_figures(table, measure, is_alone=len(measures) == 1)
            self._require_one_device_each(own, measure, used)
            for label, rows in own.items():
                name = " ".join(filter(None, [label, wide_name if several else ""]))
                devices += self._series(name, rows, measure, clock, figures)
            self._require_distinct(clock, measure)
        if self.light and self.nights.any():
            table.notes.append(
                table.left_out(self.nights, f"{table.header[self.light.column]!r} shows little or no light")
            )
        if not self.light:
            note_unused(table, used, [measure.name for measure in measures])
        if not devices:
            raise Question(f"{table.listed([measure.column for measure in measures])} holds no reading")
        if whole and self.labels:
            self._require_paths(devices)
        return SeriesFile(devices, table.notes, self.stress.temperature_unit if self.stress else None)

    def _require_paths(self, devices: list[DeviceSeries]) -> None:
        """Where most devices have one reading, their names are likely those of measurements."""
        single = [device for device in devices if device.time_h.size == 1 and (device.time_h[0] or len(devices) > 1)]
        if 2 * len(single) > len(devices):
            cause = f"{len(single):,} of {len(devices):,} devices have only one reading, which shows no aging"
            joined = "none" if self.group is None else self.table.reference(self.group)
            raise Question(cause, Way(f"--device {joined}", "if the rows are of one cell, or of like cells, over time"))

    def _clocks(self, measures: list[Measure]) -> list[int]:
        """Where each device has a time column of its own, it stands to the left."""
        table = self.table
        timed = [] if table.hints.time else [c for c in table.where(names_time) if values.is_value(table.first(c))]
        own = [max((c for c in timed if c < measure.column), default=-1) for measure in measures]
        paired = len(set(own)) > 1 and min(own) >= 0
        clocks = own if paired else [self.clock] * len(measures)
        self.times = {column: read_times(table, column) for column in dict.fromkeys(clocks)}
        for column, times in self.times.items():
            require_hours(table, column, times, self.around)
        return clocks

    def _rows_by_device(self) -> dict[str, Indices]:
        table, size = self.table, len(self.table.rows)
        names = [filled_down(table.texts(column)) for column in self.labels]
        if names and not any(own[0] for own in names):
            named = np.array([any(own) for own in zip(*names, strict=True)])
            table.require(named, self.labels[0], "the device's name is missing")
        rows_of = {" ".join(key).strip(): rows for key, rows in rows_by_label(names, size).items()}
        clock = table.texts(self.clock)
        for name, first in one_spelling(rows_of, []).items():
            # Cells called "A" and "a" may be two. So may any that are read at the same time.
            is_other = name == first or len(name) == 1
            if not is_other and {clock[row] for row in rows_of[name]}.isdisjoint(clock[row] for row in rows_of[first]):
                rows_of[first] = np.sort(np.r_[rows_of[first], rows_of.pop(name)])
                table.notes.append(f"{name!r} is taken to be {first!r}.")
        return rows_of

    def _require_one_device_each(self, rows_of: dict[str, Indices], measure: Measure, used: list[int]) -> None:
        table = self.table
        if table.hints.device:
            return
        # A group column that names no devices yet may be the very one that takes turns.
        known = [c for c in used if c != self.group] + ([] if self.direction is None else [self.direction])
        columns = alternating_columns(table, rows_of.values(), measure.numbers, [*known, *self.labels])
        if not columns:
            return
        apart = " ".join(f"--device {table.reference(column)}" for column in sorted([*self.labels, *columns]))
        ways = [Way(apart, f"if {table.listed(columns)} tells the devices apart")]
        rows = max(rows_of.values(), key=len)
        # Readings at the very same time get the question on duplicates.
        if len({table.rows[row][self.clock] for row in rows[:100]}) == rows[:100].size:
            together = " ".join(f"--device {table.reference(column)}" for column in self.labels)
            ways.append(Way(together or "--device none", "if it does not"))
            raise table.question(int(rows[1]), columns[0], "its labels take turns, as several devices do", *ways)

    def _readings(
        self, measure: Measure, clock: int, rows_of: dict[str, Indices], is_alone: bool
    ) -> dict[str, Indices]:
        """Each device's rows that have a value, a time, and light, and are no points of a sweep."""
        table, hours = self.table, self.times[clock].hours
        valued = ~np.isnan(measure.numbers)
        if (errors := table.errors(clock) & valued).any():
            table.notes.append(table.left_out(errors, f"{table.header[clock]!r} holds a spreadsheet's error"))
            valued &= ~errors
        table.require(~(valued & np.isnan(hours)), clock, "the time is missing")
        table.require(~(valued & (hours < 0)), clock, "the time is negative")
        table.require(~(valued & (hours > 1e12)), clock, "the time is infinite")
        if is_alone:
            valued &= ~sweeping(table, measure, clock, hours)
        found = {}
        for label, rows in rows_of.items():
            rows = rows[valued[rows]]
            if self.light and rows.size:
                day = in_daylight(self.light, rows, measure.numbers[rows])
                self.nights[rows[~day]] = True
                rows = rows[day]
            if rows.size:
                found[label] = rows
        return found

    def _series(
        self, name: str, rows: Indices, measure: Measure, clock: int, figures: dict[str, Array]
    ) -> Iterator[DeviceSeries]:
        times, columns = self.times[clock], np.array([measure.numbers[rows], *(own[rows] for own in figures.values())])
        if self.direction is not None:
            rows, columns = self._both_directions(rows, columns, times.hours[rows])
        parts = self._stretches(name, rows, measure, clock)
        for number, (places, hours) in enumerate(parts, 1):
            order = np.argsort(hours, kind="stable")
            own_rows, own_columns = rows[places[order]], columns[:, places[order]]
            firsts = self._distinct(name, own_rows, hours[order], measure, clock)
            value, *others = np.add.reduceat(own_columns, firsts, axis=1) / np.diff(firsts, append=order.size)
            zero_h = float(hours.min()) if times.dated or times.of_day else 0.0
            attributes = self.described.of(own_rows.tolist()) if self.labels else {}
            yield DeviceSeries(
                name=f"{name} ({number})".strip() if len(parts) > 1 else name,
                time_h=hours[order][firsts] - zero_h,
                value=value,
                start_utc_s=3600 * zero_h if times.dated else None,
                covariates=self._covariates(name, own_rows),
                lines=self.table.lines[own_rows[firsts]],
                attributes=attributes,
                figures=dict(zip(figures, others, strict=True)),
            )

    def _stretches(self, name: str, rows: Indices, measure: Measure, clock: int) -> list[tuple[Indices, Array]]:
        """The places among these rows, and the hours, of each device in them: one, unless time starts over."""
        table, times = self.table, self.times[clock]
        hours, choice = times.hours[rows], table.hints.restart
        if times.dated and (shift_h := daylight_saving(hours)).any():
            hours = hours + shift_h
            table.notes.append("The clock jumps by an hour where daylight saving changes. That was taken out.")
        places, every = restarts(hours, times.of_day), np.arange(rows.size)
        if not places.size:
            return [(every, hours)]
        if not choice:
            cause = f"the time {'of day ' * times.of_day}starts over" + (f" for {name}" if name else "")
            raise table.question(int(rows[places[0]]), clock, cause, *self._device_ways(clock, measure), *RESTART_WAYS)
        what = "the same device resumes" if choice == "resume" else "another device begins"
        table.notes.append(f"The time starts over in {named_lines(table.lines[rows[places]].tolist())}, where {what}.")
        if choice == "resume":
            return [(every, resumed(hours, places, times.of_day))]
        return list(zip(np.split(every, places), np.split(hours, places), strict=True))

    def _both_directions(self, rows: Indices, columns: Array, hours: Array) -> tuple[Indices, Array]:
        """The rows of the direction that comes first, each with the mean of its own values and the other's then."""
        assert self.direction is not None
        labels = self.table.texts(self.direction)
        first = np.array([labels[row] == labels[rows[0]] for row in rows.tolist()])
        other = np.flatnonzero(~first)[np.argsort(hours[~first])]
        if not other.size or (np.diff(hours[other]) == 0).any():
            return rows, columns
        self.table.notes.append(f"The two directions in {self.table.header[self.direction]!r} were averaged.")
        then = [np.interp(hours[first], hours[other], own[other]) for own in columns]
        return rows[first], (columns[:, first] + then) / 2

    def _distinct(self, name: str, rows: Indices, hours: Array, measure: Measure, clock: int) -> Indices:
        """The place of the first reading at each time. Repeats that may not be averaged are asked about later."""
        table, is_new = self.table, np.diff(hours, prepend=-np.inf) > 0
        if is_new.all():
            return np.arange(hours.size)
        is_rounded = (np.diff(rows) > 0).all() and are_rounded(hours, measure.numbers[rows])
        if table.hints.average_repeats or (is_rounded and not self._device_ways(clock, measure)):
            table.notes.append("Readings of one device at one time were averaged.")
        else:
            for place in np.flatnonzero(~is_new).tolist():
                self.duplicates[int(rows[place])] = name or "the device", int(table.lines[rows[place - 1]])
        return np.flatnonzero(is_new)

    def _require_distinct(self, clock: int, measure: Measure) -> None:
        if not self.duplicates:
            return
        distinct = np.ones(len(self.table.rows), bool)
        distinct[list(self.duplicates)] = False
        name, earlier = self.duplicates[min(self.duplicates)]
        cause = f"duplicate timestamp: {name} has a reading at this time in line {earlier} too"
        self.table.require(distinct, clock, cause, *self._device_ways(clock, measure) or [AVERAGE])

    def _device_ways(self, clock: int, measure: Measure) -> list[Way]:
        table = self.table
        columns = naming_columns(table, clock, self.labels, [measure.column])
        if columns == self.labels:
            return []
        options = " ".join(f"--device {table.reference(column)}" for column in columns)
        return [Way(options, f"if {table.listed(columns)} tells the devices apart")]

    def _covariates(self, name: str, rows: Indices) -> dict[str, float]:
        found = {}
        for key, numbers in self.stress.numbers.items() if self.stress else ():
            own = numbers[rows][np.isfinite(numbers[rows])]
            if own.size:
                found[key] = float(np.median(own))
                if np.ptp(np.quantile(own, [0.05, 0.95])) > STEADY_STRESS * abs(found[key]):
                    self.table.notes.append(f"The {key} of {name or 'the device'} varies, and its median is taken.")
        return found
