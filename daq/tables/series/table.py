"""The devices in one table of efficiency against time, in long or wide layout."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from analysis.arrays import Array, Indices
from daq.tables.columns.devices import (
    alternating_columns,
    device_columns,
    direction_column,
    filled_down,
    group_column,
    naming_columns,
    rows_by_label,
    shares_names,
)
from daq.tables.columns.light import Light, in_daylight, light_columns, note_unused, read_light
from daq.tables.columns.stress import Covariates, read_covariates
from daq.tables.columns.times import Times, best_time_column, read_times
from daq.tables.layout.table import Table
from daq.tables.questions import MissingColumn, Question, Way, named_lines
from daq.tables.series.efficiency import Measure, read_measures
from daq.tables.text import values
from daq.tables.text.quantities import names_quantity, names_time

STEADY_STRESS = 0.02  # a device's stress that strays by more than this share is noted
RESTART_WAYS = (
    Way("--restart device", "if another device begins where the time starts over"),
    Way("--restart resume", "if the same device goes on there"),
)
LEAST_READINGS = 3  # in a stretch; rows in no order at all give shorter ones


@dataclass(frozen=True, eq=False)
class Series:
    """In time order. `start_utc_s` is known where the file has timestamps. Each covariate is the device's median.

    `lines` tell where each reading stands in the file.
    """

    name: str
    time_h: Array
    value: Array
    group: str | None = None
    start_utc_s: float | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    lines: Indices = field(default_factory=lambda: np.zeros(0, int))


@dataclass(frozen=True)
class SeriesFile:
    """`temperature_unit` is "C" or "K", where a temperature column was read."""

    devices: list[Series]
    notes: list[str]
    temperature_unit: str | None = None


def column_ways(table: Table) -> list[Way]:
    columns = range(len(table.header))
    clock = next((c for c in columns if values.is_value(table.first(c))), 0)
    return [
        Way(f"--time {table.reference(clock)} {way.options}", f"{way.when}, and {table.header[clock]!r} the time")
        for way in table.ways(table.numeric_columns([clock]), "the efficiency", "--value")
    ]


class SeriesTable:
    """Knows what the columns of one table are, and reads its devices."""

    def __init__(self, table: Table, with_stress: bool) -> None:
        self.table = table
        clock = best_time_column(table)
        if clock is None:
            raise MissingColumn("no column is a time", *column_ways(table))
        self.clock = clock
        self.labels = device_columns(table)
        self.direction = direction_column(table)
        self.group = group_column(table, [clock])
        if not self.labels and self.group is not None and table.hints.group:
            self.labels = [self.group]
        elif self.group is not None and self._group_names_devices(self.group):
            self.labels = [self.group, *self.labels]
            table.notes.append(f"{table.header[self.group]!r} tells devices apart, and is part of their names.")
        self.light: Light | None = read_light(table)
        self.stress: Covariates | None = None
        if with_stress:
            self.stress = read_covariates(table, True, "stress suns irradiance intensity humidity")
        self.times: dict[int, Times] = {}
        self.duplicates: dict[int, tuple[str, int]] = {}  # by row: the device, and the line that has its time too
        self.nights = np.zeros(len(table.rows), bool)

    def _group_names_devices(self, group: int) -> bool:
        # Without a column of names, numbers under "Batch 1" or "Control group" are a device's readings.
        may_name = self.labels or not (self.table.hints.device or self.table.is_numeric(group))
        return bool(may_name) and shares_names(self.table, group, self.labels)

    def read(self, among_others: bool) -> SeriesFile:
        """`among_others` in its file, a table's one column may be what names the device."""
        table = self.table
        taken = [self.clock, *self.labels, *([self.group] if self.group is not None else [])]
        taken += light_columns(table) if not table.hints.value else ()
        taken += self.stress.sources.values() if self.stress else ()
        measures = read_measures(table, taken, bool(self.labels), self.light)
        rows_of = self._rows_by_device()
        used = [*taken, *(measure.column for measure in measures)]
        devices: list[Series] = []
        for measure, clock in zip(measures, self._clocks(measures), strict=True):
            wide_name = measure.name or f"column {measure.column + 1}"
            wide_name += f" ({measure.column + 1})" if table.header.count(measure.name) > 1 else ""
            several = len(measures) > 1 or (among_others and table.headed and not names_quantity(measure.name))
            own = self._readings(measure, clock, rows_of)
            self._require_one_device_each(own, measure, used)
            for label, rows in own.items():
                name = " ".join(filter(None, [label, wide_name if several else ""]))
                devices += self._series(name, rows, measure, clock)
            self._require_distinct(clock, measure)
        if self.light and self.nights.any():
            table.notes.append(
                table.left_out(self.nights, f"{table.header[self.light.column]!r} shows little or no light")
            )
        if not self.light:
            note_unused(table, used, [measure.name for measure in measures])
        if not devices:
            raise Question(f"{table.listed([measure.column for measure in measures])} holds no reading")
        return SeriesFile(devices, table.notes, self.stress.temperature_unit if self.stress else None)

    def _clocks(self, measures: list[Measure]) -> list[int]:
        """Where each device has a time column of its own, it stands to the left."""
        table = self.table
        timed = [] if table.hints.time else [c for c in table.where(names_time) if values.is_value(table.first(c))]
        own = [max((c for c in timed if c < measure.column), default=-1) for measure in measures]
        paired = len(set(own)) > 1 and min(own) >= 0
        clocks = own if paired else [self.clock] * len(measures)
        self.times = {column: read_times(table, column) for column in dict.fromkeys(clocks)}
        return clocks

    def _rows_by_device(self) -> dict[str, Indices]:
        table, size = self.table, len(self.table.rows)
        names = [filled_down(table.texts(column)) for column in self.labels]
        if names and not any(own[0] for own in names):
            named = np.array([any(own) for own in zip(*names, strict=True)])
            table.require(named, self.labels[0], "the device's name is missing")
        return {" ".join(key).strip(): rows for key, rows in rows_by_label(names, size).items()}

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

    def _readings(self, measure: Measure, clock: int, rows_of: dict[str, Indices]) -> dict[str, Indices]:
        """Each device's rows that have a value, a time, and light."""
        table, hours = self.table, self.times[clock].hours
        valued = ~np.isnan(measure.numbers)
        if (errors := table.errors(clock) & valued).any():
            table.notes.append(table.left_out(errors, f"{table.header[clock]!r} holds a spreadsheet's error"))
            valued &= ~errors
        table.require(~(valued & np.isnan(hours)), clock, "the time is missing")
        table.require(~(valued & (hours < 0)), clock, "the time is negative")
        table.require(~(valued & (hours > 1e12)), clock, "the time is infinite")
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

    def _series(self, name: str, rows: Indices, measure: Measure, clock: int) -> Iterator[Series]:
        times, value = self.times[clock], measure.numbers
        if self.direction is not None:
            rows, value = self._both_directions(rows, value, times.hours)
        parts = self._stretches(name, rows, measure, clock)
        for number, (own_rows, own_hours) in enumerate(parts, 1):
            order = np.argsort(own_hours, kind="stable")
            own_rows, own_hours = own_rows[order], own_hours[order]
            self._note_duplicates(name, own_rows, own_hours)
            zero_h = float(own_hours[0]) if times.dated or times.of_day else 0.0
            yield Series(
                f"{name} ({number})".strip() if len(parts) > 1 else name,
                own_hours - zero_h,
                value[own_rows],
                self._group_of(name, own_rows),
                3600 * zero_h if times.dated else None,
                self._covariates(name, own_rows),
                self.table.lines[own_rows],
            )

    def _stretches(self, name: str, rows: Indices, measure: Measure, clock: int) -> list[tuple[Indices, Array]]:
        """The rows and hours of each device that these rows hold: one, unless the time starts over."""
        table, times = self.table, self.times[clock]
        hours, choice = times.hours[rows], table.hints.restart
        places = restarts(hours, times.of_day)
        if not places.size:
            return [(rows, hours)]
        if not choice:
            cause = f"the time {'of day ' * times.of_day}starts over" + (f" for {name}" if name else "")
            raise table.question(int(rows[places[0]]), clock, cause, *self._device_ways(clock, measure), *RESTART_WAYS)
        what = "the same device resumes" if choice == "resume" else "another device begins"
        table.notes.append(f"The time starts over in {named_lines(table.lines[rows[places]].tolist())}, where {what}.")
        if choice == "resume":
            return [(rows, resumed(hours, places, times.of_day))]
        return list(zip(np.split(rows, places), np.split(hours, places), strict=True))

    def _both_directions(self, rows: Indices, value: Array, hours: Array) -> tuple[Indices, Array]:
        """The rows of the direction that comes first, each with the mean of its own value and the other's then."""
        assert self.direction is not None
        labels = self.table.texts(self.direction)
        first = np.array([labels[row] == labels[rows[0]] for row in rows.tolist()])
        own, other = rows[first], rows[~first][np.argsort(hours[rows[~first]])]
        if not other.size or (np.diff(hours[other]) == 0).any():
            return rows, value
        self.table.notes.append(f"The two directions in {self.table.header[self.direction]!r} were averaged.")
        mean = value.copy()
        mean[own] = (value[own] + np.interp(hours[own], hours[other], value[other])) / 2
        return own, mean

    def _note_duplicates(self, name: str, rows: Indices, hours: Array) -> None:
        for place in np.flatnonzero(np.diff(hours) == 0).tolist():
            self.duplicates[int(rows[place + 1])] = name or "the device", int(self.table.lines[rows[place]])

    def _require_distinct(self, clock: int, measure: Measure) -> None:
        if not self.duplicates:
            return
        distinct = np.ones(len(self.table.rows), bool)
        distinct[list(self.duplicates)] = False
        name, earlier = self.duplicates[min(self.duplicates)]
        cause = f"duplicate timestamp: {name} has a reading at this time in line {earlier} too"
        self.table.require(distinct, clock, cause, *self._device_ways(clock, measure))

    def _device_ways(self, clock: int, measure: Measure) -> list[Way]:
        table = self.table
        columns = naming_columns(table, clock, self.labels, [measure.column])
        if columns == self.labels:
            return []
        options = " ".join(f"--device {table.reference(column)}" for column in columns)
        return [Way(options, f"if {table.listed(columns)} tells the devices apart")]

    def _group_of(self, name: str, rows: Indices) -> str | None:
        if self.group is None or not self.labels:
            return None
        cells = self.table.texts(self.group)
        first, *others = dict.fromkeys(filter(None, (cells[row] for row in rows.tolist()))) or [None]
        if others:
            self.table.notes.append(f"{name} is in the group {first!r} and also in {others[0]!r}; the first is taken.")
        return first

    def _covariates(self, name: str, rows: Indices) -> dict[str, float]:
        found = {}
        for key, numbers in self.stress.numbers.items() if self.stress else ():
            own = numbers[rows][np.isfinite(numbers[rows])]
            if own.size:
                found[key] = float(np.median(own))
                if np.ptp(np.quantile(own, [0.05, 0.95])) > STEADY_STRESS * abs(found[key]):
                    self.table.notes.append(f"The {key} of {name or 'the device'} varies, and its median is taken.")
        return found


def restarts(hours: Array, of_day: bool) -> Indices:
    """The places where time goes back over ground that it has covered. Rows that are merely out of order have none."""
    back = np.flatnonzero(np.diff(hours) < 0) + 1
    if not back.size or of_day:
        return back
    if 2 * np.count_nonzero(np.diff(hours)) < hours.size:
        return back[:0]  # every time comes several times over: the devices are side by side
    starts, stops = np.r_[0, back], np.r_[back, hours.size]
    lengths = stops - starts
    # Of each stretch and the next: how much time they share, against the span of the shorter.
    first, last = hours[starts], hours[stops - 1]
    shared = np.minimum(last[1:], last[:-1]) - np.maximum(first[1:], first[:-1])
    shorter = np.minimum((last - first)[1:], (last - first)[:-1])
    from_the_start = first[1:] - first[:-1] <= 0.05 * (last - first)[:-1]
    repeated = (first[1:] == first[:-1]) & (lengths[1:] > 1) & (lengths[:-1] > 1)
    long_enough = np.minimum(lengths[1:], lengths[:-1]) >= LEAST_READINGS
    orderly = np.median(lengths) > LEAST_READINGS
    return back[repeated | (orderly & long_enough & from_the_start & (shared > 0.5 * shorter))]


def resumed(hours: Array, places: Indices, of_day: bool) -> Array:
    """Time that runs on. A clock has passed midnight; a logger is taken to have been off for one usual step."""
    steps = np.diff(hours)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    jumps = np.zeros(hours.size)
    jumps[places] = 24.0 if of_day else usual - steps[places - 1]
    return hours + np.cumsum(jumps)
