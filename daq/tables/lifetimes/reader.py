"""Lifetime tables: times or intervals, with their censoring, counts, groups and stress."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.notebook import format_number
from daq.tables.columns.attributes import Attributes, completed
from daq.tables.columns.devices import filled_down, needs_holder
from daq.tables.columns.stress import read_covariates
from daq.tables.columns.times import read_durations
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout.files import Kind, OpenFile, opened
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import Table
from daq.tables.lifetimes.censoring import (
    FAILED,
    LEFT,
    SKIP_SURVIVORS,
    SURVIVED,
    read_censoring,
    tested_hours,
    told_in_remarks,
    without_lifetime,
    without_marks,
)
from daq.tables.lifetimes.roles import (
    LOWER,
    UPPER,
    ask_about_unused,
    count_columns,
    entry_column,
    is_span,
    lifetime_ways,
    time_columns,
    to_unit,
)
from daq.tables.questions import Question, TrialOutcome, Way, named_lines
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_lifetime
from daq.tables.trials import read_or_ask

LONGER_THAN_TESTED = 100  # a lifetime may be extrapolated, but not by this factor


@dataclass(frozen=True)
class LifetimeFile:
    """`temperature_unit` is "C" or "K", where there is a temperature column.

    Each row of `data` has a name, which may be empty, and attributes like those of a series.
    """

    data: Lifetimes
    notes: list[str]
    temperature_unit: str | None = None
    names: list[str] = field(default_factory=list)
    attributes: list[dict[str, str]] = field(default_factory=list)


LIFETIMES = Kind(
    "a lifetime",
    lambda header: names_lifetime(header) or headers.has(header, f"{LOWER} {UPPER}"),
    lambda hints: hints.time or hints.lower or hints.upper,
    lifetime_ways,
    goes_on=lambda before, after: True,
)


def read_lifetimes(path: Path, hints: Hints = NO_HINTS, with_stress: bool = False) -> LifetimeFile:
    """`with_stress`, each row also gets its temperature or other stress."""
    with opened(path, hints) as file:
        return read_or_ask(file, partial(_in_file, with_stress=with_stress), _outcome)


def _outcome(read: LifetimeFile) -> TrialOutcome:
    data = read.data
    ends = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)
    on_test = float(data.weight @ (ends - (0.0 if data.entry is None else data.entry)))
    rate = f", one for every {format_number(on_test / data.failures)} {data.unit} on test" if data.failures else ""
    # Under the right reading, few failures come after a survivor has left.
    failures_h, survivors_h = np.sort(ends[data.failed]), ends[~data.failed]
    later = (failures_h.size - failures_h.searchsorted(survivors_h, "right")).sum()
    oddness = later / max(failures_h.size * survivors_h.size, 1)
    return TrialOutcome(f"{data.failures:,g} of {data.n:,g} failed{rate}", oddness)


def _in_file(file: OpenFile, with_stress: bool) -> LifetimeFile:
    tables = file.tables(LIFETIMES)
    if len(tables) > 1:
        ways = [Way(f"--table {n}", f"for that of {table.listed()}") for n, table in enumerate(tables[:6], 1)]
        raise Question(f"lines {tables[0].lines[0]} and {tables[1].lines[0]} each start a table", *ways)
    return file.read(tables[0], lambda table: _lifetimes(table, with_stress, file.surroundings.all_lines()))


def _lifetimes(table: Table, with_stress: bool, around: Lines) -> LifetimeFile:
    ends = time_columns(table)
    times, unit, bounds = _read_times(table, ends, around)
    found = count_columns(table, ends)
    described = Attributes(table, taken=[*ends, *found.values()])
    group = described.group
    covariates = read_covariates(table, with_stress)
    for key, column in covariates.sources.items():
        table.require(np.isfinite(covariates.numbers[key]), column, "the value is missing")
    varying = [c for c in covariates.columns if c not in covariates.sources.values() and len(set(table.texts(c))) > 1]
    if varying and not with_stress:
        table.notes.append(f"{table.listed(varying)} varies, and this fit pools it; sunsoak alt models it.")
    taken = {*ends, *found.values(), *described.columns.values(), *covariates.columns, *covariates.sources.values()}
    kinds = _flags(table, taken, ends[0], has_marks=bounds is not None)
    if len(ends) == 1 and kinds is None and found["removed"] is None and found["group_size"] is None:
        kinds = told_in_remarks(table, taken, times[0], others_told=bounds is not None)
    if bounds is not None:
        kinds = bounds if kinds is None else np.where(bounds == FAILED, kinds, bounds)
    entry = entry_column(table)
    if entry is None and is_span(table, ends, times, kinds):
        entry, ends, times = ends[0], ends[1:], times[1:]
    survived = np.zeros(len(table.rows), bool) if kinds is None else kinds == SURVIVED
    roles = found | {"entry": entry}
    settled = {role for role, column in roles.items() if column is not None or getattr(table.hints, role, None)}
    ask_about_unused(table, table.numeric_columns([entry, *taken]), ends, times[0], unit, survived, settled)
    more: dict[str, Any] = {"unit": unit, "covariates": covariates.numbers}
    if entry is not None:
        table.require(~table.errors(entry), entry, "the age at entry is not a number")
        more["entry"] = np.nan_to_num(table.numbers(entry) * to_unit(table, entry, unit))
    names, attributes = _described(table, described)
    if group is not None:
        more["group"] = [own["group"] for own in attributes]
    counts = {role: table.numbers(column) for role, column in found.items() if column is not None}
    roles["group"] = group
    table.notes += [f"The {role} is {table.header[c]!r}." for role, c in roles.items() if c is not None]
    try:
        data = _sample(table, ends, times, kinds, counts, more)
    except InputError as error:
        if row := re.match(r"row (\d+): (.*)", str(error)):
            table.require(np.arange(len(table.rows)) != int(row[1]) - 1, None, row[2])
        raise
    copies = data.lower.size // len(names)  # a progressive sample has a second row for those that were removed
    notes = list(dict.fromkeys(table.notes))
    return LifetimeFile(data, notes, covariates.temperature_unit, names * copies, attributes * copies)


def _described(table: Table, described: Attributes) -> tuple[list[str], list[dict[str, str]]]:
    """Each row's name and attributes."""
    substrate = described.columns.get("substrate")
    naming = table.where(headers.names_device)
    held = naming if substrate is None else sorted({*naming, substrate})
    naming = held if needs_holder(table, naming, held) else naming
    names = [" ".join(cells[c] for c in naming).strip() for cells in table.rows] if naming else [""] * len(table.rows)
    attributes = described.of_each_row()
    if described.group is not None:
        for own, group in zip(attributes, _groups(table, described.group), strict=True):
            own["group"] = group
    completed(names, attributes, table.hints, table.notes)
    return names, attributes


def _flags(table: Table, taken: set[int | None], lifetime: int, has_marks: bool) -> Array | None:
    """What a column of failure flags says. --event may name the lifetimes, whose marks then say it all."""
    event = table.hints.event
    if has_marks and event and event != "none" and table.named(event, "--event") == lifetime:
        return None
    kinds = read_censoring(table, taken)
    if has_marks and kinds is not None:
        table.require(~without_lifetime(table, lifetime) | (kinds == SURVIVED), lifetime, "the time is missing")
    return kinds


def _single_times(table: Table, column: int, around: Lines) -> tuple[Array, str, Array | None]:
    marked, none = without_marks(table, column, around), without_lifetime(table, column)
    cells = (
        ["" if gone else cell for cell, gone in zip(marked.cells, none, strict=True)] if none.any() else marked.cells
    )
    times, unit = read_durations(table, column, cells)
    if not none.any():
        return times, unit, marked.kinds
    hours, source = tested_hours(table, column, unit, around) or (np.full(times.size, np.nan), "")
    cell = table.texts(column)[int((none & np.isnan(hours)).argmax())]
    cause = "the time is missing" if values.is_missing(cell) else f"{cell!r} is not a number"
    advice = "for a cell that has not failed, write how long it was tested, as in >1000"
    table.require(~(none & np.isnan(hours)), column, f"{cause}; {advice}", skip=SKIP_SURVIVORS)
    if (outlived := times * headers.HOURS_PER[unit] > LONGER_THAN_TESTED * hours).any():
        cause = f"the lifetime is longer than {source!r}, which cannot then be how long the survivors lasted"
        is_grouped = any(values.GROUPED.fullmatch(cell) for cell in table.rows[int(outlived.argmax())])
        ways = [Way('--decimal ","', "if the point in that duration groups thousands")] * is_grouped
        raise table.question(int(outlived.argmax()), column, cause, *ways)
    lines = named_lines(table.lines[none].tolist())
    table.notes.append(f"With no lifetime ({lines}), a cell is taken to have survived for {source!r}.")
    kinds = np.where(none, SURVIVED, FAILED if marked.kinds is None else marked.kinds)
    return np.where(none, hours / headers.HOURS_PER[unit], times), unit, kinds


def _read_times(table: Table, ends: list[int], around: Lines) -> tuple[list[Array], str, Array | None]:
    """The times in the unit of the first column, that unit, and what signs such as that of ">1000" say of each row."""
    for column in ends:
        errors = table.errors(column)
        table.require(~errors, column, f"{table.texts(column)[int(errors.argmax())]!r} is not a number")
    if len(ends) == 1:
        times, unit, bounds = _single_times(table, ends[0], around)
        return [times], unit, bounds
    (first, unit), (second, other) = (
        read_durations(table, c, ["" if cell in values.OPEN_END else cell for cell in table.texts(c)]) for c in ends
    )
    if other != unit and not all(headers.time_unit(table.title(column)) for column in ends):
        ways = [Way(f"--unit {each}", "if that is the unit of both") for each in (unit, other)]
        raise Question(f"{table.listed(ends)} are in different units", *ways)
    return [first, second * (headers.HOURS_PER[other] / headers.HOURS_PER[unit])], unit, None


def _groups(table: Table, column: int) -> list[str]:
    """Merged cells name each group once, in its first row. Any other blank is a gap."""
    cells = table.texts(column)
    named = list(filter(None, cells))
    if cells[0] and len(set(named)) == len(named) > 1:
        cells = filled_down(cells)
    table.require(np.array([bool(cell) for cell in cells]), column, "the group is missing")
    return cells


def _sample(
    table: Table,
    ends: list[int],
    times: list[Array],
    kinds: Array | None,
    counts: dict[str, Array],
    more: dict[str, Any],
) -> Lifetimes:
    lower, upper = times[0], times[-1]
    table.require(~(np.isnan(lower) & np.isnan(upper)), ends[0], "the time is missing")
    table.require(~(lower < 0), ends[0], "the time is negative")
    if "removed" in counts or "group_size" in counts:
        if len(ends) > 1 or "count" in counts or (kinds is not None and (kinds != FAILED).any()):
            cause = "a progressive sample lists each failure's exact time, with no count or censoring column"
            ignorable = len(ends) == 1 and "count" not in counts
            raise Question(cause, *[Way("--event none", "if every row is a failure")] * ignorable)
        removed = np.nan_to_num(counts.get("removed", np.zeros(lower.size)))
        return Lifetimes.progressive(lower, removed, counts.get("group_size", 1), **more)
    if len(ends) > 1:
        table.require(~(upper < lower), None, "upper is missing or below lower")
        lower, upper = np.nan_to_num(lower, posinf=inf), np.nan_to_num(upper, nan=inf, posinf=inf)
    if kinds is not None:
        table.require((kinds == SURVIVED) | (upper < inf), ends[-1], "a failure needs a finite time")
        lower, upper = np.where(kinds == LEFT, 0.0, lower), np.where(kinds == SURVIVED, inf, upper)
    table.require(upper > 0, None, "a failure at time zero has no lifetime")
    if "count" in counts:
        table.require(counts["count"] >= 0, None, "the count is negative or missing")
    data = Lifetimes.intervals(lower, upper, counts.get("count"), **more)
    rounds = table.where(lambda name: headers.words(name) in (("lower", "round"), ("upper", "round")))
    if len(rounds) == 2:
        data = replace(
            data, rounds=np.nan_to_num(np.column_stack([table.numbers(c) for c in rounds]), nan=inf, posinf=inf)
        )
    return data
