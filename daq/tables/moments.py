"""When a sweep was taken, as its file's lines or name tell it."""

from dataclasses import dataclass, replace

from daq.tables import values
from daq.tables.date_order import ORDERS


@dataclass(frozen=True)
class Moment:
    """`dated` hours count from 1970. Without a day, they may be a time of day.

    `source` says where it comes from. Two things are settled only once all the files are read: the order of the
    `day`, which is as it was written, and whether an elapsed time gives way to the `date` that the file has too.
    """

    hours: float
    dated: bool
    time_of_day: bool = False
    source: str = ""
    day: str = ""
    date: "Moment | None" = None
    is_guess: bool = False  # a word such as "fresh", which may also be part of a name

    def in_order(self, order: str) -> "Moment":
        """ValueError if there is no such day."""
        return replace(self, hours=values.posix_time(self.day, order) / 3600 + self.hours % 24) if self.day else self


def dated_moment(day: str, clock: str | None, source: str) -> Moment | None:
    """For now in any order that gives a day of the calendar."""
    for order in ORDERS:
        try:
            hours = values.posix_time(f"{day} {clock}" if clock else day, order) / 3600
        except ValueError:
            continue
        return Moment(hours, dated=True, source=source, day=day)
    return None
