"""Lifetime tables: times or intervals, with their censoring, counts, groups and stress."""

import re
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.stress.laws import ZERO_C_K
from daq.tables import headers
from daq.tables.censoring import FAILED, LEFT, SURVIVED, read_censoring
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout import opened_table
from daq.tables.series import GROUP_WORDS
from daq.tables.table import Table
from daq.tables.times import names_time, unit_of

LOWER, UPPER = "lower left start lo", "upper right end hi"
TEMPERATURE = "temp temperature celsius kelvin"


@dataclass(frozen=True)
class LifetimeFile:
    """`temperature_unit` is "C" or "K", where there is a temperature column."""

    data: Lifetimes
    notes: list[str]
    temperature_unit: str | None = None


def names_lifetime(header: str) -> bool:
    life = headers.has(header, "life lifetime lifetimes ttf") or re.match(r"ts?_?\d\d(?!\d)", headers.plain(header))
    return bool(life or names_time(header)) and not headers.has(header, "date timestamp datetime utc")


def read_lifetimes(path: Path, hints: Hints = NO_HINTS, with_stress: bool = False) -> LifetimeFile:
    def recognises(header: str) -> bool:
        return names_lifetime(header) or headers.has(header, "lower upper left right")

    with opened_table(path, hints, recognises, "a lifetime; name it with --time") as table:
        ends = _time_columns(table)
        units = {unit_of(table, column) for column in ends}
        if len(units) > 1:
            raise InputError(f"{table.listed(ends)} are in different units")
        found = {
            role: table.one([c for c in table.where(test) if c not in ends], f"the {role}", "a copy that has only one")
            for role, test in {
                "count": lambda name: _only(name, "count counts weight freq frequency n qty quantity number of units"),
                "removed": lambda name: (
                    _only(name, "removed removals r n number") and headers.has(name, "removed removals r")
                ),
                "group_size": lambda name: headers.has(name, "size") or headers.words(name) == ("k",),
            }.items()
        }
        group = _group_column(table, [*ends, found["group_size"]])
        covariates, columns, temperature_unit = _covariates(table, with_stress)
        kinds = read_censoring(table, {*ends, *found.values(), group, *columns})
        more: dict[str, Any] = {"unit": units.pop(), "covariates": covariates}
        if group is not None:
            table.require(np.array([bool(cell) for cell in table.texts(group)]), group, "the group is missing")
            more["group"] = table.texts(group)
        counts = {role: table.numbers(column) for role, column in found.items() if column is not None}
        table.notes += [
            f"The {role} is {table.header[c]!r}." for role, c in (found | {"group": group}).items() if c is not None
        ]
        try:
            data = _sample(table, ends, kinds, counts, more)
        except InputError as error:
            lined = re.sub(r"^row (\d+)", lambda row: f"line {table.rows[int(row[1]) - 1][0]}", str(error))
            raise InputError(lined) from None
        return LifetimeFile(data, list(dict.fromkeys(table.notes)), temperature_unit)


def _only(header: str, names: str) -> bool:
    return bool(header) and set(headers.words(header) or [""]) <= set(names.split())


def _time_columns(table: Table) -> list[int]:
    """The one of exact times, or the two of intervals."""
    if table.hints.time:
        return [table.named(table.hints.time)]
    timed = table.where(lambda name: not headers.has(name, "round censored date"))
    ends = [[c for c in timed if headers.has(table.header[c], side)] for side in (LOWER, UPPER)]
    if all(len(columns) == 1 for columns in ends):
        return [ends[0][0], ends[1][0]]
    times = [c for c in table.where(names_lifetime) if table.is_numeric(c)]
    column = table.one(times, "the lifetime", "--time")
    if column is None:
        raise InputError(f"no column is a lifetime; name it with --time: the columns are {table.listed()}")
    return [column]


def _group_column(table: Table, taken: list[int | None]) -> int | None:
    if table.hints.group:
        return table.named(table.hints.group)
    named = [c for c in table.where(lambda name: headers.has(name, GROUP_WORDS)) if c not in taken]
    named = [c for c in named if any(table.texts(c))]
    return next((c for c in named if headers.has(table.header[c], "group")), named[0] if named else None)


def _covariates(table: Table, with_stress: bool) -> tuple[dict[str, Array], list[int], str | None]:
    columns = [table.named(name) for name in table.hints.covariate]
    found = {table.header[column]: table.numbers(column) for column in columns}
    hot = table.where(lambda name: headers.has(name, TEMPERATURE) or headers.words(name) in (("t", "c"), ("t", "k")))
    other = table.where(lambda name: headers.has(name, "stress suns irradiance intensity voltage ramp rate humidity"))
    if table.hints.stress:
        chosen = table.named(table.hints.stress)
        hot, other = ([chosen], []) if chosen in hot else ([], [chosen])
    unit = None
    if with_stress and (column := table.one(hot, "the temperature", "--stress")) is not None:
        name, numbers = table.header[column], table.numbers(column)
        unit = "K" if headers.has(name, "k kelvin") else "C" if headers.has(name, "c celsius degc oc") else None
        if unit is None and (headers.has(name, "f fahrenheit") or np.nanmax(numbers, initial=0.0) > 200):
            raise InputError(f"the unit of {name!r} must be °C or K, and stated: call the column temp_C or temp_K")
        table.notes.append(f"The temperature is {name!r}, {'in kelvin' if unit == 'K' else 'taken as °C'}.")
        found["temperature_k"], unit = numbers + (0.0 if unit == "K" else ZERO_C_K), unit or "C"
    numeric = [c for c in other if table.is_numeric(c)]
    if with_stress and (column := table.one(numeric, "the stress", "--stress")) is not None:
        table.notes.append(f"The stress is {table.header[column]!r}.")
        found["stress"] = table.numbers(column)
    if not with_stress and any(len(set(table.texts(c))) > 1 for c in hot + numeric):
        table.notes.append(f"{table.listed(hot + numeric)} varies, and this fit pools it; sunsoak alt models it.")
    return found, columns + hot + other, unit


def _sample(
    table: Table, ends: list[int], kinds: Array | None, counts: dict[str, Array], more: dict[str, Any]
) -> Lifetimes:
    lower, upper = table.numbers(ends[0]), table.numbers(ends[-1])
    table.require(~(np.isnan(lower) & np.isnan(upper)), ends[0], "the time is missing")
    table.require(~(lower < 0), ends[0], "the time is negative")
    if "removed" in counts or "group_size" in counts:
        if len(ends) > 1 or "count" in counts or (kinds is not None and (kinds != FAILED).any()):
            raise InputError("a progressive sample lists each failure's exact time, with no count or censoring column")
        removed = np.nan_to_num(counts.get("removed", np.zeros(lower.size)))
        return Lifetimes.progressive(lower, removed, counts.get("group_size", 1), **more)
    if len(ends) > 1:
        lower, upper = np.nan_to_num(lower, posinf=inf), np.nan_to_num(upper, nan=inf, posinf=inf)
    if kinds is not None:
        table.require((kinds == SURVIVED) | (upper < inf), ends[-1], "a failure needs a finite time")
        lower, upper = np.where(kinds == LEFT, 0.0, lower), np.where(kinds == SURVIVED, inf, upper)
    data = Lifetimes.intervals(lower, upper, counts.get("count"), **more)
    rounds = table.where(lambda name: headers.words(name) in (("lower", "round"), ("upper", "round")))
    if len(rounds) == 2:
        data = replace(
            data, rounds=np.nan_to_num(np.column_stack([table.numbers(c) for c in rounds]), nan=inf, posinf=inf)
        )
    return data
