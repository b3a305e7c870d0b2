"""Finds tables by their structure alone: as runs of rows that have values in the same columns.

Each row is reduced to its pattern, a letter for each cell: N for a number, C for a clock reading or date, T for text,
a dash for a word that stands for no value, and a space for an empty cell. "cell 3,24,19.5" is "TNN".
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from daq.tables import headers, values
from daq.tables.quantities import names_quantity

# With every digit made a 1, a million rows have only a few hundred spellings, and each is looked at once.
ALL_ONES = str.maketrans("023456789", "111111111")
SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "avg", "median", "std", "stdev", "sd", "count"}
ROW_COUNTERS = "index no nr n point pt step row line"
# Settings ("Area, 0.1") have a name in front, and may outnumber the rows of a short table right under them.
NUMBER_FIRST_WEIGHT = 4


@dataclass(frozen=True)
class Run:
    """The rows from `start` up to `stop`. Most have this `pattern`, and blank ones may lie between them."""

    start: int
    stop: int
    pattern: str

    @property
    def value_columns(self) -> tuple[int, ...]:
        return value_columns(self.pattern)

    @property
    def starts_with_name(self) -> bool:
        return self.pattern.lstrip().startswith("T")


def patterns_of(rows: list[list[str]]) -> list[str]:
    spellings = "\n".join(map("\0".join, rows)).translate(ALL_ONES).split("\n")
    known = {spelling: _pattern(spelling.split("\0")) for spelling in set(spellings)}
    return list(map(known.__getitem__, spellings)) if rows else []


@lru_cache(maxsize=4096)
def value_columns(pattern: str) -> tuple[int, ...]:
    return tuple(column for column, letter in enumerate(pattern) if letter in "NC")


@lru_cache(maxsize=4096)
def is_blank(pattern: str) -> bool:
    """Or holds only words such as NaN."""
    return not pattern.strip(" -")


def find_runs(rows: list[list[str]], patterns: list[str]) -> Iterator[Run]:
    """In the file's order. A line of text ends a run, and so does a row that is unlike the others."""
    stretch: list[Run] = []
    at = 0
    for pattern, alike in groupby(patterns):
        start, at = at, at + len(list(alike))
        if value_columns(pattern):
            stretch.append(Run(start, at, pattern))
        elif stretch and not is_blank(pattern):
            yield from _runs_in(stretch, rows)
            stretch = []
    if stretch:
        yield from _runs_in(stretch, rows)


def is_statement(cells: list[str]) -> bool:
    """Whether a row starts as a setting or a sum does, and no device's name would."""
    first = next(filter(None, cells), "")
    return first.endswith((":", "=")) or first.lower().rstrip(".") in SUMMARY_ROWS | {"min", "max"}


def _pattern(cells: list[str]) -> str:
    letters = "".join(map(_letter, cells)).rstrip()
    # A remark, as opposed to a row of the cell named #1 or a spreadsheet's #DIV/0!.
    if letters.startswith("T") and re.match(r"(#+|%|//|!)(\s|$)", cells[0]):
        return letters.replace("N", "T").replace("C", "T")
    return letters


@lru_cache(maxsize=65536)
def _letter(spelling: str) -> str:
    if not spelling:
        return " "
    if values.is_missing(spelling) or values.is_error(spelling.replace("/1!", "/0!")):
        return "-"
    if values.is_clock(spelling) or values.is_date(spelling):
        return "C"
    return "N" if values.is_number(spelling) else "T"


def _runs_in(stretch: list[Run], rows: list[list[str]]) -> Iterator[Run]:
    """`stretch` is the rows with values between two lines of text, in pieces of one pattern each."""
    weights: Counter[str] = Counter()
    for piece in stretch:
        weight = 1 if piece.pattern.lstrip().startswith("T") else NUMBER_FIRST_WEIGHT
        weights[piece.pattern] += weight * (piece.stop - piece.start) * len(piece.value_columns)
    usual = weights.most_common(1)[0][0]
    if len(weights) > 1 and stretch[0].start:
        usual = _with_names_first(usual, rows[stretch[0].start - 1])
    fitting = [n for n, piece in enumerate(stretch) if fits(piece.pattern, usual)]
    inner = range(fitting[0], fitting[-1] + 1) if fitting else range(0)
    belongs = [
        fits(piece.pattern, usual) or (n in inner and _is_odd_row(piece, usual, rows))
        for n, piece in enumerate(stretch)
    ]
    for belong, group in groupby(zip(belongs, stretch, strict=True), key=lambda pair: pair[0]):
        pieces = [piece for _, piece in group]
        if belong:
            yield Run(pieces[0].start, pieces[-1].stop, usual)


def _with_names_first(usual: str, heading: list[str]) -> str:
    """Numbers under a header such as "cell" are names, and other rows may have words there."""
    first, *others = value_columns(usual)
    if len(heading) < len(usual) or not any(names_quantity(heading[column]) for column in others):
        return usual
    name = heading[first]
    counts = not headers.words(name) or (headers.has(name, ROW_COUNTERS) and not headers.names_device(name))
    return usual if counts or names_quantity(name) else f"{usual[:first]}T{usual[first + 1 :]}"


@lru_cache(maxsize=4096)
def fits(pattern: str, usual: str) -> bool:
    """The first column of values decides. Elsewhere a row may have gaps, or a word that the reader asks about."""
    columns = value_columns(usual)
    letters = [pattern[column : column + 1].strip(" -") for column in columns]
    agreeing = sum(letter == usual[column] for letter, column in zip(letters, columns, strict=True))
    if letters[0] not in ("", usual[columns[0]]):
        return False
    if not agreeing:
        return "T" not in letters and bool(value_columns(pattern)) and columns[0] > 0
    # "47 points measured" starts like a row of a table that is separated by spaces.
    return "T" not in letters or len(pattern) <= len(usual) or agreeing > letters.count("T")


def _is_odd_row(piece: Run, usual: str, rows: list[list[str]]) -> bool:
    """Such as the cell named "ref" among numbered ones, as opposed to a setting or header between two tables."""
    cells = rows[piece.start]
    alike = len(piece.pattern) == len(usual) and len(piece.value_columns) > 1
    return alike and not is_statement(cells) and not any(map(names_quantity, cells))
