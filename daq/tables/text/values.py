"""Numbers, dates and clock readings, as they are written in cells."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from math import inf, nan

from dateutil import parser

MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "null", "none", "-", "--", "–", "—", "nat"}
# What a meter writes in place of a reading.
MISSING |= {sign + word for sign in ("", "+", "-") for word in ("overflow", "ovrflw", "ovf", "overrange", "overload")}
OPEN_END = {"*", "."}  # what statistics programs write for the open end of an interval
INFINITE = {"inf": inf, "infinity": inf, "∞": inf, "unendlich": inf}
INFINITE |= {sign + word: inf if sign == "+" else -inf for sign in "+-" for word in INFINITE}
# A spreadsheet's #DIV/0! in any language, its Err:502 and ####, and the 1.#IND of Windows programs.
ERROR = re.compile(r"#[¡¿]?[^\W\d]{3,}(?:/0)?[!?]|#NV|#N/[DB]|#{3,}|Err:\d{3}|-?1[.,]#[A-Z]+\d*|-?nan\(ind\)")
NUMBER = re.compile(r"[-+−–]?(?:\d[\d.,'’ ]*|[.,]\d+)(?:[eE][-+−]?\d+)?\s?%?")
PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
SPACED = re.compile(r"(?<=\d)['’ ](?=\d{3}(?!\d))")
UNIT = (
    r"(?i:h|hrs?|hours?|d|days?|min|mins|minutes?|ms|s|secs?|seconds?|weeks?|years?|suns?|volts?)"
    r"|m?V|[mµμun]?[AW](?: ?/ ?c?m\^?[2²])?|[cm]?m\^?[2²]|[°º] ?C|C|K"
)
# What people write of a cell that has not failed.
SURVIVES = re.compile(
    r"(?i:\b(?:still (?:running|alive|working|on test|going|ok|above)|(?:not|never) (?:yet )?(?:reached|failed)|"
    r"(?:did not|didn't|has not) (?:fail|reach)|no failure|(?:right.)?censored|surviv(?:ed|or|es|ing)|alive|ongoing|"
    r"running|in progress|suspended|(?:end of (?:the )?test|test (?:ended|stopped))|nicht erreicht|läuft noch)\b)"
)
MARK = rf"(?:\+|\*+|†|\({SURVIVES.pattern}\))"
# A number with a bound before it, or a unit or a mark after it: ">1000", "497.5 h", "1000+".
QUANTITY = re.compile(
    r"(?P<bound>[<>≥≤]=?)? ?(?P<number>[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?"
    rf"(?P<unit>{UNIT})?(?P<mark> ?{MARK})?"
)
CLOCK = re.compile(r"(?:(\d+)(?: ?days?,? | ?d ?|[:.](?=\d\d?:\d\d?:\d)))?(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?")
HALF_DAY_CLOCK = re.compile(r"(\d\d?):(\d\d(?::\d\d(?:\.\d+)?)?) ?([AaPp])[Mm]")
DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:(?:T|_|,?\s+(?:at |- )?)(\d\d?:\d\d?.*))?")
MONTHS = parser.parserinfo(dayfirst=True)
LONGEST_VALUE = 60
# Without marks between its parts. Unless a time of day is set off from it, only its column tells it from a number.
COMPACT = re.compile(r"((?:19|20)\d\d)(0\d|1[012])([0-3]\d)(?:[T_ -]?(\d\d):?(\d\d)(?::?(\d\d))?)?")
COMPACT_WITH_CLOCK = re.compile(r"\d{8}[T_ -]\d\d:?\d\d(?::?\d\d)?")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_error(cell: str) -> bool:
    return bool(ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    """With or without a unit."""
    if len(cell) > LONGEST_VALUE:
        return False
    return bool(NUMBER.fullmatch(cell) or QUANTITY.fullmatch(cell)) or cell.lower() in INFINITE


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(CLOCK.fullmatch(cell) or HALF_DAY_CLOCK.fullmatch(cell))


def is_date(cell: str) -> bool:
    if DATE.fullmatch(cell):
        return True
    return 8 < len(cell) < LONGEST_VALUE and bool(COMPACT_WITH_CLOCK.fullmatch(cell) or _by_month_name(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or is_date(cell)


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
        return INFINITE.get(cell.lower(), nan)
    text = SPACED.sub("", cell.rstrip("% ")).replace("−", "-").replace("–", "-")
    grouping = ",."[decimal == ","]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[{decimal}]\d*)?", text):
        text = text.replace(grouping, "")
    if not PLAIN.fullmatch(text := text.replace(",", ".")):
        raise ValueError(cell)
    return float(text)


def clock_hours(cell: str) -> float:
    """A duration such as 36:15:00, 01:12:15:00 or 1 days 12:15:00, or a time of day."""
    if half_day := HALF_DAY_CLOCK.fullmatch(cell):
        cell = f"{int(half_day[1]) % 12 + 12 * (half_day[3] in 'Pp')}:{half_day[2]}"
    if not (match := CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    if minutes > 60 or seconds > 60 or (match[1] and hours > 24):
        raise ValueError(cell)
    return 24 * days + hours + minutes / 60 + seconds / 3600


def posix_time(cell: str, order: str) -> float:
    """A time without a zone is taken as it stands, as if it were UTC."""
    moment = None
    if cell[4:5] == "-":
        with suppress(ValueError):  # by far the quickest, and the commonest in long logs
            moment = datetime.fromisoformat(cell)
    if moment is None and (compact := COMPACT.fullmatch(cell)):
        moment = datetime.fromisoformat("{}-{}-{} {}:{}:{}".format(*compact.groups("00")))
    if moment is None:
        moment = _by_numbers(match, order) if (match := DATE.fullmatch(cell)) else _by_month_name(cell)
    if moment is None:
        raise ValueError(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _by_numbers(match: re.Match[str], order: str) -> datetime:
    a, b, c = int(match[1]), int(match[3]), int(match[4])
    year_first = len(match[1]) == 4 or (order == "ymd" and len(match[4]) < 4)
    year, month, day = (a, b, c) if year_first else (c, a, b) if order == "mdy" else (c, b, a)
    return _at(f"{year + 2000 * (year < 100):04}-{month:02}-{day:02}", match[5] or "00:00")


def _at(day: str, clock: str) -> datetime:
    clock = re.sub(r"(?<=:)(\d)(?!\d)", r"0\1", clock)
    hour, rest = clock.upper().replace("UTC", "Z").replace(" ", "").split(":", 1)
    if rest.endswith(("AM", "PM")):
        hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2]
    return datetime.fromisoformat(f"{day}T{int(hour):02}:{rest}")


def _by_month_name(cell: str) -> datetime | None:
    """The parser fills in what a text lacks, so a whole date is one that does not depend on its default."""
    if not any(map(MONTHS.month, re.findall(r"[A-Za-z]{3,}", cell))):
        return None
    with suppress(ValueError, OverflowError):
        one, other = (
            parser.parse(cell, MONTHS, default=datetime(2000 + n, n, n), tzinfos=lambda name, offset: offset or 0)
            for n in (1, 3)
        )
        return one if one == other else None
    return None
