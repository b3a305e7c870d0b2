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

from daq.tables.text import headers, values
from daq.tables.text.quantities import names_quantity

# With every digit made a 1, a million rows have only a few hundred spellings, and each is looked at once.
ALL_ONES = str.maketrans("023456789", "111111111")
SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "avg", "median", "std", "stdev", "sd", "count"}
MOST_NAME_COLUMNS = 4
ROW_COUNTERS = "index no nr n point pt step row line"
# Settings ("Area, 0.1") have a name in front, and may outnumber the rows of a short table right under them.
NUMBER_FIRST_WEIGHT = 4


@dataclass(frozen=True)
class RowRun:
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
    return _with_names_as_text(rows, list(map(known.__getitem__, spellings))) if rows else []


@lru_cache(maxsize=4096)
def value_columns(pattern: str) -> tuple[int, ...]:
    return tuple(column for column, letter in enumerate(pattern) if letter in "NC")


@lru_cache(maxsize=4096)
def is_blank(pattern: str) -> bool:
    """Or holds only words such as NaN."""
    return not pattern.strip(" -")


def find_runs(rows: list[list[str]], patterns: list[str]) -> Iterator[RowRun]:
    """In the file's order. A line of text ends a run, and so does a row that is unlike the others."""
    stretch: list[RowRun] = []
    at = 0
    for pattern, alike in groupby(patterns):
        start, at = at, at + len(list(alike))
        if value_columns(pattern):
            stretch.append(RowRun(start, at, pattern))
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
    if values.is_missing(spelling) or spelling in values.OPEN_END or values.is_error(spelling.replace("/1!", "/0!")):
        return "-"
    if values.is_clock(spelling) or values.is_date(spelling):
        return "C"
    return "N" if values.is_number(spelling) else "T"


def _runs_in(stretch: list[RowRun], rows: list[list[str]]) -> Iterator[RowRun]:
    """`stretch` is the rows with values between two lines of text, in pieces of one pattern each."""
    weights: Counter[str] = Counter()
    for piece in stretch:
        weight = 1 if piece.pattern.lstrip().startswith("T") else NUMBER_FIRST_WEIGHT
        weights[piece.pattern] += weight * (piece.stop - piece.start) * len(piece.value_columns)
    usual = weights.most_common(1)[0][0]
    fitting = [n for n, piece in enumerate(stretch) if fits(piece.pattern, usual)]
    inner = range(fitting[0], fitting[-1] + 1) if fitting else range(0)
    belongs = [
        fits(piece.pattern, usual) or _is_odd_row(piece, usual, rows, n in inner) for n, piece in enumerate(stretch)
    ]
    for belong, group in groupby(zip(belongs, stretch, strict=True), key=lambda pair: pair[0]):
        pieces = [piece for _, piece in group]
        if belong:
            yield RowRun(pieces[0].start, pieces[-1].stop, usual)


def _with_names_as_text(rows: list[list[str]], patterns: list[str]) -> list[str]:
    """Cells may be called 1, 2 and "ref". Where a column of names holds numbers and words, all count as words."""
    valued = {pattern for pattern in set(patterns) if value_columns(pattern)}
    for column in range(MOST_NAME_COLUMNS):
        lengths = {letter: {len(p) for p in valued if p[column : column + 1] == letter} for letter in "TN"}
        if lengths["T"].isdisjoint(lengths["N"]):
            continue
        changed = list(patterns)
        in_names, at = False, 0
        for pattern, alike in groupby(patterns):
            start, at = at, at + len(list(alike))
            if pattern not in valued:
                told = [_heads_names(rows[row], column) for row in range(start, at) if len(pattern) > column + 1]
                in_names = next((each for each in reversed(told) if each is not None), in_names)
            elif in_names and pattern[column : column + 1] == "N" and value_columns(pattern[column + 1 :]):
                changed[start:at] = [f"{pattern[:column]}T{pattern[column + 1 :]}"] * (at - start)
        patterns = changed
        valued = {pattern for pattern in set(patterns) if value_columns(pattern)}
    return patterns


def _heads_names(cells: list[str], column: int) -> bool | None:
    """Whether this header has a word such as "cell" there, before all its quantities. None if it is no header."""
    first = next((place for place, cell in enumerate(cells) if names_quantity(cell)), None)
    if first is None or is_statement(cells):
        return None
    name = cells[column]
    counts = not headers.words(name) or headers.has(name, ROW_COUNTERS)
    # Two words may be a setting, as in "Test, voltage sweep".
    return first > column and (headers.names_device(name) or (not counts and sum(map(bool, cells)) > 2))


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
    return agreeing > letters.count("T") or (letters.count("T") == 1 and len(pattern) <= len(usual))


def _is_odd_row(piece: RowRun, usual: str, rows: list[list[str]], among_rows: bool) -> bool:
    """Such as the cell named "ref" among numbered ones, as opposed to a setting or header between two tables."""
    cells = rows[piece.start]
    alike = len(piece.pattern) == len(usual) and len(piece.value_columns) > 1
    repeated = piece.stop - piece.start > 2 and rows[piece.start + 1][0] == rows[piece.start + 2][0] == cells[0]
    return alike and (among_rows or repeated) and not is_statement(cells) and not any(map(names_quantity, cells))
