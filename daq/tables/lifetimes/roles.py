"""Which columns of a lifetime table enter the likelihood. One that could, and would be dropped, is asked about."""

import numpy as np

from analysis.arrays import Array, Mask
from daq.tables.columns.light import NOT_LIGHT
from daq.tables.columns.times import hours_per
from daq.tables.layout.table import Table
from daq.tables.lifetimes.censoring import SAYS_FAILED, SURVIVED, duration_columns, without_lifetime
from daq.tables.questions import MissingColumn, Question, Way
from daq.tables.text import headers, values
from daq.tables.text.quantities import TIME_WORDS, names_life, names_lifetime, names_time

LOWER, UPPER = "lower left start lo", "upper right end stop hi"
COUNT_WORDS = "count counts weight freq frequency n qty quantity number of units"
MATTERS = 0.1  # of the time on test; less before the entries would hardly change a fit
MOST_FLAG = 2  # a column that stays below this holds flags
SCATTER = 0.15  # of their logarithms; lifetimes scatter more than this, and a process's settings mostly less


def lifetime_ways(table: Table) -> list[Way]:
    """Two neighbours as the ends of an interval, or any column as the lifetime."""
    numeric = table.numeric_columns()
    numbers = {column: table.readable_numbers(column) for column in numeric}
    ways = [
        Way(
            f"--lower {table.reference(c)} --upper {table.reference(c + 1)}",
            f"if each cell failed between {table.header[c]!r} and {table.header[c + 1]!r}",
        )
        for c in numeric
        if c + 1 in numeric and not (numbers[c] > numbers[c + 1]).any()
        if np.nanmax(numbers[c]) >= np.nanmin(numbers[c + 1])
    ]
    return ways + table.ways([c for c in numeric if not _counts_rows(numbers[c])], "the lifetime", "--time")


def _counts_rows(numbers: Array) -> bool:
    return bool(numbers.size > 2 and (np.diff(numbers) == 1).all())


def time_columns(table: Table) -> list[int]:
    """The one of exact times, or the two of intervals."""
    if table.hints.time:
        return [table.named(table.hints.time, "--time")]
    if table.hints.lower or table.hints.upper:
        if not (table.hints.lower and table.hints.upper):
            raise Question("an interval has two ends: give both --lower and --upper")
        return [table.named(table.hints.lower, "--lower"), table.named(table.hints.upper, "--upper")]
    entry = entry_column(table)
    timed = table.where(lambda name: not headers.has(name, "round censored date"))
    ends = [[c for c in timed if c != entry and headers.has(table.header[c], side)] for side in (LOWER, UPPER)]
    if all(len(columns) == 1 for columns in ends):
        return [ends[0][0], ends[1][0]]
    named = [c for c in table.where(names_lifetime) if table.is_numeric(c) or _has_a_number(table, c)]
    named = [c for c in named if c != entry] or (ends[1] if entry is not None else [])
    # Beside "T80", the test's duration is not the lifetime.
    lives = [c for c in named if c not in duration_columns(table)]
    are_plain_times = all(headers.has(table.header[c], TIME_WORDS) for c in lives)
    column = table.one(named if are_plain_times else lives, "the lifetime", "--time")
    if column is None:
        raise MissingColumn("no column is a lifetime", *lifetime_ways(table))
    return [column]


def _has_a_number(table: Table, column: int) -> bool:
    """Most of its cells may say "not reached"."""
    told = [cell for cell, none in zip(table.texts(column), without_lifetime(table, column), strict=True) if not none]
    return bool(told) and all(values.is_number(cell) and not values.is_date(cell) for cell in told)


def count_columns(table: Table, ends: list[int]) -> dict[str, int | None]:
    """Those that tell how many cells a row stands for, or left with it."""

    def only(header: str, names: str) -> bool:
        return bool(header) and set(headers.words(header) or [""]) <= set(names.split())

    tests = {
        "count": lambda name: only(name, COUNT_WORDS),
        "removed": lambda name: only(name, "removed removals r n number") and headers.has(name, "removed removals r"),
        "group_size": lambda name: headers.has(name, "size") or headers.words(name) == ("k",),
    }
    found = {role: [c for c in table.where(test) if c not in ends] for role, test in tests.items()}
    for role, columns in found.items():
        if len(columns) > 1 and not (role == "count" and table.hints.count):
            raise Question(f"{table.listed(columns)} could each be the {role}; rename or delete all but one")
    return {role: columns[0] if columns else None for role, columns in found.items()} | {
        "count": table.chosen("count", found["count"])
    }


def to_unit(table: Table, column: int, unit: str) -> float:
    """The factor from a column of times to the unit of the lifetimes, which it has already if it names none."""
    return (hours_per(table.title(column)) or headers.HOURS_PER[unit]) / headers.HOURS_PER[unit]


def is_span(table: Table, ends: list[int], times: list[Array], kinds: Array | None) -> bool:
    """Whether a start and a stop tell when a cell was watched. Survivors then have a stop too, after their start."""
    if len(ends) < 2 or kinds is None or table.hints.lower or not headers.has(table.header[ends[0]], "start"):
        return False
    has_span = (times[0] < times[1]) & (times[1] < np.inf)
    if has_span.all() and not (kinds == SURVIVED).any():
        start, stop = map(table.reference, ends)
        raise Question(
            f"{table.listed(ends)} may tell when each cell was watched, or between which ages it failed",
            Way(f"--entry {start} --time {stop}", "if it entered at the first age, and failed at the second"),
            Way(f"--lower {start} --upper {stop}", "if it failed between them"),
        )
    return bool(has_span[kinds == SURVIVED].any())


def entry_column(table: Table) -> int | None:
    """That of the age at which each cell came under watch. An "Entry" without a unit may only number the rows."""
    named = [c for c in table.where(lambda name: headers.has(name, "entry")) if table.is_numeric(c)]
    are_ages = [c for c in named if names_time(table.header[c]) or hours_per(table.title(c))]
    repeating = [c for c in named if not (np.diff(table.readable_numbers(c)) > 0).all()]
    return table.chosen("entry", are_ages or repeating)


def ask_about_unused(
    table: Table, unused: list[int], ends: list[int], times: Array, unit: str, survived: Mask, roles: set[str]
) -> None:
    """`times` are the lifetimes, or the intervals' lower ends. `roles` are those that have a column, or were given."""
    for column in (c for c in unused if _could_be_time(table.title(c))):
        name, given, numbers = table.header[column], table.reference(column), table.plain_numbers(column)
        if not np.nanmax(numbers) > MOST_FLAG or _counts_rows(numbers):
            continue
        if len(ends) == 1 and not table.hints.time and _rivals(table, ends[0], times, numbers, survived):
            table.one([column, ends[0]], "the lifetime", "--time")
        is_life_table = len(ends) > 1 and table.texts(ends[0])[1:] == table.texts(ends[1])[:-1]
        if roles <= {"entry"} and _are_counts(name, numbers, survived, is_life_table):
            raise Question(
                f"{name!r} may be the number of cells that each row stands for",
                Way(f"--count {given}", f"if {name!r} counts the cells"),
                Way("--count none", "if each row is one cell"),
            )
        is_time = bool(names_time(name) or hours_per(name) or headers.has(name, LOWER))
        ages = numbers * to_unit(table, column, unit)
        if "entry" not in roles and not names_life(name) and _are_entries(ages, times, is_time):
            raise Question(
                f"{name!r} is never above the lifetime, as the age at which a cell entered the test would be",
                Way(f"--entry {given}", "if cells that failed before that age are missing from the table"),
                Way("--entry none", "if every cell was watched from age zero"),
            )
        if is_time or "count" in roles:
            table.notes.append(f"{name!r} is not used.")


def _are_entries(ages: Array, times: Array, is_time: bool) -> bool:
    """A setting that has nothing to do with the lifetimes would not keep below them where their ranges overlap."""
    if ((ages < 0) | (ages > times)).any() or np.nansum(ages) < MATTERS * np.nansum(times):
        return False
    return is_time or bool(np.nanmax(ages) > np.nanmin(times))


def _could_be_time(title: str) -> bool:
    """Or a count. A column that names another quantity or unit, or a device, is neither."""
    is_other = headers.has(title, f"{NOT_LIGHT} %") or headers.names_device(title)
    return not is_other and (hours_per(title) is not None or not headers.bracketed(title))


def _rivals(table: Table, chosen: int, times: Array, numbers: Array, survived: Mask) -> bool:
    """Whether the numbers look as much like lifetimes as those of a header that only has a word of time in it."""
    name = table.header[chosen]
    if names_life(name) or not (numbers > 0).all() or np.log(numbers).std() < SCATTER:
        return False
    plain = TIME_WORDS | {"t", "to", *SAYS_FAILED.split()}
    is_plain = all(word in plain or headers.time_unit(word) for word in headers.words(name))
    if not survived.any() or survived.all():
        return not is_plain and np.unique(numbers).size >= np.unique(times).size * 0.8
    # Survivors have lasted longer than most of the failures.
    own, other = (np.mean(each[survived] > np.median(each[~survived])) for each in (times, numbers))
    return bool(other > own + 0.5 and not hours_per(name)) if is_plain else bool(other > own)


def _are_counts(name: str, numbers: Array, survived: Mask, is_life_table: bool) -> bool:
    """Whole numbers that are called a number of something, or that stand beside times of which each comes once."""
    if not ((numbers >= 0) & (numbers == numbers.round())).all() or np.ptp(numbers) == 0 or hours_per(name):
        return False
    is_summary = survived.sum() == 1 and np.median(numbers) < 10 and numbers[survived][0] > numbers[~survived].max()
    is_called_so = headers.has(name, set(COUNT_WORDS.split()) - {"of", "weight"})
    return bool(is_life_table or is_summary or (is_called_so and headers.words(name)[-1] != "number"))
