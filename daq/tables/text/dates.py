"""Dates: whether the day, the month or a two-digit year comes first, and when a sweep was taken."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from daq.tables.questions import Question, Way
from daq.tables.text import values

SHORT_FIRST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
EARLIEST_SHORT_YEAR = 13  # a first number under this is far likelier a day or a month than a year
# Read with day and year exchanged, each day of a test becomes a year.
STRETCHED = 10
YEAR_DAYS = 360

Parts = tuple[int, int, int]


def date_order(cells: Iterable[str], given: str | None) -> str:
    """One of `ORDERS`, for the dates that do not start with a year of four digits."""
    if given:
        return given
    days = dict.fromkeys(cell[:10] for cell in cells if not cell[:4].isdecimal())
    matches = [match for day in days if (match := SHORT_FIRST.match(day))]
    if not matches:
        return "dmy"
    dates = [(int(match[1]), int(match[3]), int(match[4])) for match in matches]
    if any(a > 12 for a, _, _ in dates) or any(match[2] == "." for match in matches):
        orders = ["dmy"]
    elif any(b > 12 for _, b, _ in dates) or all(a == b for a, b, _ in dates):
        orders = ["mdy"]
    else:
        orders = ["dmy", "mdy"]
    if all(len(match[4]) < 4 for match in matches) and orders == ["dmy"]:
        orders = _year_first_or_last(dates, dotted=matches[0][2] == ".")
    if len(orders) == 1:
        return orders[0]
    raise Question(
        f"the date {matches[0][0]!r} may have {' or '.join(ORDERS[order] for order in orders)} first",
        *(Way(f"--dates {order}", f"if {ORDERS[order]} comes first") for order in orders),
    )


def _year_first_or_last(dates: list[Parts], dotted: bool) -> list[str]:
    """The reading under which the test is of a usual length. Both, where they differ and either could be."""
    first, last = _days(dates), _days([(c, b, a) for a, b, c in dates])
    if not first or not all(EARLIEST_SHORT_YEAR <= a <= date.today().year % 100 + 1 for a, _, _ in dates):
        return ["dmy"]
    if not last:
        return ["ymd"]
    span_first, span_last = max(first) - min(first), max(last) - min(last)
    if span_last > max(YEAR_DAYS, STRETCHED * span_first):
        # Two dates a day apart are more usual than two that are a year apart to the day.
        return ["ymd"]
    same_ages = [day - first[0] for day in first] == [day - last[0] for day in last]
    if span_first > max(YEAR_DAYS, STRETCHED * span_last) or same_ages or (dotted and span_last <= span_first):
        return ["dmy"]
    return ["dmy", "ymd"]


def _days(dates: list[Parts]) -> list[int]:
    """Of dates as year, month and day. None at all if more than a stray one is in no calendar."""
    days = []
    for year, month, day in dates:
        try:
            days.append(date(2000 + year, month, day).toordinal())
        except ValueError:
            continue
    return days if len(days) >= 0.9 * len(dates) else []


@dataclass(frozen=True)
class StatedTime:
    """`dated` hours count from 1970. Without a day, they may be a time of day.

    `source` says where it comes from. Two things are settled only once all the files are read: the order of the
    `day`, which is as it was written, and whether an elapsed time gives way to the `date` that the file has too.
    """

    hours: float
    dated: bool
    time_of_day: bool = False
    source: str = ""
    day: str = ""
    date: "StatedTime | None" = None
    is_guess: bool = False  # a word such as "fresh", which may also be part of a name

    def in_order(self, order: str) -> "StatedTime":
        """ValueError if there is no such day."""
        return replace(self, hours=values.posix_time(self.day, order) / 3600 + self.hours % 24) if self.day else self


def dated_moment(day: str, clock: str | None, source: str) -> StatedTime | None:
    """For now in any order that gives a day of the calendar."""
    for order in ORDERS:
        try:
            hours = values.posix_time(f"{day} {clock}" if clock else day, order) / 3600
        except ValueError:
            continue
        return StatedTime(hours, dated=True, source=source, day=day)
    return None
