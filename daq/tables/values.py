"""Numbers, dates and clock readings, as they are written in cells."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from math import inf, nan

from analysis.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "null", "none", "-", "--", "–", "—", "nat"}
INFINITE = {"inf", "+inf", "infinity", "∞"}
NUMBER = re.compile(r"[-+−–]?(?:\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(?:[eE][-+−]?\d+)?\s?%?")
PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
SPACED = re.compile(r"(?<=\d)['’ \u00a0\u202f](?=\d{3}(?!\d))")
CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:(?:T|,?\s+)(\d\d?:\d\d.*))?")
NAMED_MONTHS = ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell)) or is_date(cell) or cell.lower() in INFINITE


def is_date(cell: str) -> bool:
    return bool(DATE.fullmatch(cell)) or (len(cell) > 8 and _by_month_name(cell) is not None)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal. 1,234 proves nothing."""
    found = set()
    for cell in cells:
        if ("," in cell or "." in cell) and NUMBER.fullmatch(cell) and not (GROUPED.fullmatch(cell) or is_date(cell)):
            last = "," if cell.rfind(",") > cell.rfind(".") else "."
            found.add(last if cell.count(last) == 1 else ",."[last == ","])
    return found


def number(cell: str, decimal: str) -> float:
    """NaN for a missing value, and ValueError for anything else that is no number."""
    if decimal == "." and PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell) or cell.lower() in INFINITE:
        return nan if is_missing(cell) else inf
    text = SPACED.sub("", cell.rstrip("% \u00a0")).replace("−", "-").replace("–", "-")
    grouping = ",."[decimal == ","]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[{decimal}]\d*)?", text):
        text = text.replace(grouping, "")
    if not PLAIN.fullmatch(text := text.replace(",", ".")):
        raise ValueError(cell)
    return float(text)


def clock_hours(cell: str) -> float:
    """A duration such as 36:15:00, or 1 days 12:15:00."""
    if not (match := CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    return 24 * days + hours + minutes / 60 + seconds / 3600


def date_order(cells: Sequence[str], given: str | None) -> str:
    """ "dmy" or "mdy", for the dates that do not start with their year."""
    dates = [match for cell in cells if (match := DATE.fullmatch(cell)) and len(match[1]) < 4]
    if given or not dates:
        return given or "dmy"
    if any(int(match[1]) > 12 or match[2] == "." for match in dates):
        return "dmy"
    if any(int(match[3]) > 12 for match in dates) or all(int(match[1]) == int(match[3]) for match in dates):
        return "mdy"
    raise InputError(f"the date {dates[0][0]!r} may have the day or the month first; say --dates dmy or --dates mdy")


def posix_time(cell: str, order: str) -> float:
    """A time without a zone is taken as it stands, as if it were UTC."""
    moment = _by_numbers(match, order) if (match := DATE.fullmatch(cell)) else _by_month_name(cell)
    if moment is None:
        raise ValueError(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _by_numbers(match: re.Match[str], order: str) -> datetime:
    a, b, c = int(match[1]), int(match[3]), int(match[4])
    year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if order == "dmy" else (c, a, b)
    return _at(f"{year + 2000 * (year < 100):04}-{month:02}-{day:02}", match[5] or "00:00")


def _at(day: str, clock: str) -> datetime:
    hour, rest = clock.upper().replace("UTC", "Z").replace(" ", "").replace("\u202f", "").split(":", 1)
    if rest.endswith(("AM", "PM")):
        hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2]
    return datetime.fromisoformat(f"{day}T{int(hour):02}:{rest}")


def _by_month_name(cell: str) -> datetime | None:
    if not re.search(r"(?i)\b(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)", cell):
        return None
    clock = re.search(r",? (\d\d?:\d\d[\d:.]*(?: ?[AP]M)?)", cell)
    day = re.sub(r"^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)\w*,? ", "", cell.replace(clock[0], "") if clock else cell)
    for pattern in NAMED_MONTHS:
        with suppress(ValueError):
            return _at(datetime.strptime(day, pattern).date().isoformat(), clock[1] if clock else "00:00")
    return None
