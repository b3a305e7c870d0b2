"""A table's header and rows, and its columns as numbers."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan

import numpy as np

from analysis.arrays import Array, Indices, Mask
from analysis.errors import unknown
from daq.tables.hints import Hints
from daq.tables.layout.runs import ALL_ONES
from daq.tables.questions import SKIP_ROWS, Question, Way, rows_left_out, typed
from daq.tables.text import headers, values

SAMPLED_ROWS = 2000
MOST_SKIPPED = 0.25  # of the rows
NOT_PLAIN = re.compile(r"[^-+.\deE\n]")
GROUPED_IN_COLUMN = re.compile(rf"^{values.GROUPED.pattern}$", re.MULTILINE)
# What turns a unit that is written in a cell into the reader's own, or None if it is no unit of that quantity.
UnitFactor = Callable[[str], float | None]


class RowsRejected(Exception):
    """Under --skip-bad: the table is to be read again without these rows."""

    def __init__(self, rows: Mask, note: str) -> None:
        super().__init__(note)
        self.rows = rows
        self.note = note


@dataclass(eq=False)
class Table:
    """Every row has a cell for each name of the header, and `lines` tell where it stands in the file.

    `above` are the rows between it and an earlier part of it. `notes` say what was taken for what.
    Without a header in the file (`headed` is false), the columns are called "column 1" and so on.
    """

    header: list[str]
    rows: list[list[str]]
    lines: Indices
    separator: str
    hints: Hints
    notes: list[str]
    headed: bool = True
    above: list[list[str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._texts: dict[int, list[str]] = {}

    def without(self, rejected: Mask) -> "Table":
        rows = [row for row, gone in zip(self.rows, rejected.tolist(), strict=True) if not gone]
        return replace(self, rows=rows, lines=self.lines[~rejected])

    def clear(self, columns: Sequence[int], rows: int) -> None:
        """Empties these columns in so many of the first rows."""
        self.rows[:rows] = [["" if c in columns else cell for c, cell in enumerate(row)] for row in self.rows[:rows]]
        self._texts.clear()

    def where(self, test: Callable[[str], object]) -> list[int]:
        return [column for column, name in enumerate(self.header) if test(name)]

    def named(self, given: str, option: str) -> int:
        """The column that the user means by `option given`."""
        found = self.where(lambda name: name == given) or self.where(lambda name: headers.alike(name, given))
        if len(found) > 1:
            ways = [Way(f"{option} {column + 1}", f"for column {column + 1}") for column in found[:4]]
            raise Question(f"several columns are called {given!r}", *ways)
        if not found and not (given.isdecimal() and len(given) < 9 and 1 <= int(given) <= len(self.header)):
            cause = str(unknown("column", given, filter(None, self.header)))
            raise Question(cause, *self.ways(range(len(self.header)), "meant", option))
        return found[0] if found else int(given) - 1

    def chosen(self, role: str, otherwise: Sequence[int] = ()) -> int | None:
        """The column that the option of this name gives, or the first of those found by name. "none" gives none."""
        given = getattr(self.hints, role)
        if given is None:
            return next(iter(otherwise), None)
        return None if given == "none" else self.named(given, f"--{role}")

    def reference(self, column: int) -> str:
        """What a user types for this column."""
        name = self.header[column]
        plain = re.fullmatch(r"[A-Za-z][\w ()/.]*", name, re.ASCII) and self.header.count(name) == 1
        return typed(name) if plain and self.headed else str(column + 1)

    def ways(self, columns: Sequence[int], what: str, option: str) -> list[Way]:
        return [Way(f"{option} {self.reference(c)}", f"if {self.header[c]!r} is {what}") for c in columns[:6]]

    def one(self, columns: Sequence[int], what: str, option: str) -> int | None:
        if len(columns) > 1:
            raise Question(f"{self.listed(columns)} could each be {what}", *self.ways(columns, what, option))
        return columns[0] if columns else None

    def listed(self, columns: Sequence[int] | None = None) -> str:
        names = [repr(self.header[c][:60]) for c in (range(len(self.header)) if columns is None else columns)]
        return ", ".join(names[:12]) + (" …" if len(names) > 12 else "")

    def texts(self, column: int) -> list[str]:
        if column not in self._texts:
            self._texts[column] = [cells[column] for cells in self.rows]
        return self._texts[column]

    def first(self, column: int) -> str:
        """The first cell that holds something."""
        cells = (row[column] for row in self.rows)
        return next((cell for cell in cells if not values.is_missing(cell) and not values.is_error(cell)), "")

    def is_numeric(self, column: int) -> bool:
        cells = self.texts(column)
        if not NOT_PLAIN.search("\n".join(cells[:50])) and values.is_number(cells[0]) and not values.is_date(cells[0]):
            return True
        filled = [cell for cell in cells if cell]
        sample = filled[:: 1 + len(filled) // SAMPLED_ROWS]
        sample = [cell for cell in sample if not values.is_missing(cell) and not values.is_error(cell)]
        return 2 * sum(values.is_number(cell) and not values.is_date(cell) for cell in sample) > len(sample)

    def numeric_columns(self, but: Sequence[int | None] = ()) -> list[int]:
        return [column for column in range(len(self.header)) if column not in but and self.is_numeric(column)]

    def unit_in_cells(self, column: int) -> str | None:
        """The first unit that is written after a number, as in "497.5 h"."""
        spellings = dict.fromkeys("\n".join(self.texts(column)).translate(ALL_ONES).split("\n"))
        found = (values.QUANTITY.fullmatch(spelling) for spelling in spellings if len(spelling) < values.LONGEST_VALUE)
        return next((match["unit"].replace("1", "2") for match in found if match and match["unit"]), None)

    def title(self, column: int) -> str:
        """The header, with the unit of the cells if it has none of its own."""
        name = self.header[column]
        in_cells = not headers.bracketed(name) and self.first(column)[-1:] not in "0123456789"
        unit = self.unit_in_cells(column) if in_cells else None
        return f"{name} [{unit}]" if unit else name

    def numbers(self, column: int, per_unit: UnitFactor | None = None, cells: list[str] | None = None) -> Array:
        """NaN where a cell is empty or holds a spreadsheet's error.

        Units in cells may differ from row to row if `per_unit` converts them. The result is then in that of the title.
        """
        cells = self.texts(column) if cells is None else cells
        joined = "\n".join(cells)
        decimal = self._decimal(column, cells, joined)
        pointed = joined.replace(",", ".") if decimal == "," and "." not in joined else joined
        if (decimal == "." or "." not in joined) and not NOT_PLAIN.search(pointed):
            with suppress(ValueError):
                return np.array([cell or "nan" for cell in pointed.split("\n")], dtype=float)
        usual = self.unit_in_cells(column)
        own = per_unit(self.title(column)) if per_unit else None

        def parse(cell: str) -> float:
            match = values.QUANTITY.fullmatch(cell) if usual and len(cell) < values.LONGEST_VALUE else None
            if not (match and match["unit"]) or match["bound"] or match["mark"]:
                return values.number(cell, decimal)
            factor = per_unit(f"[{match['unit']}]") if per_unit else None
            if not (factor and own) and (per_unit or match["unit"] != usual):
                raise ValueError(cell)
            return values.number(match["number"], decimal) * (factor / own if factor and own else 1.0)

        return self.parsed(column, parse, "a number", cells)

    def readable_numbers(self, column: int, rows: slice = slice(SAMPLED_ROWS)) -> Array:
        """For a first look, which asks nothing: NaN wherever a cell is not plainly a number."""
        cells = self.texts(column)[rows]
        found = np.full(len(cells), nan)
        for row, cell in enumerate(cells):
            match = values.QUANTITY.fullmatch(cell[: values.LONGEST_VALUE])
            with suppress(ValueError):
                found[row] = values.number(match["number"] if match else cell, "," if "." not in cell else ".")
        return found

    def plain_numbers(self, column: int) -> Array:
        """All rows of a column that the answer can do without, so that nothing in it is worth a question."""
        try:
            return self.numbers(column)
        except (Question, RowsRejected):
            return self.readable_numbers(column, slice(None))

    def followed_by(self, other: "Table", count: int) -> "Table":
        """The last few rows of this table and the first few of the other, which has the same header."""
        width = len(other.header)
        rows = [cells + [""] * width for cells in (*self.rows[-count:], *other.rows[:count])]
        return replace(other, rows=rows, lines=np.r_[self.lines[-count:], other.lines[:count]], notes=[])

    def parsed(self, column: int, parse: Callable[[str], float], what: str, cells: list[str] | None = None) -> Array:
        cells = self.texts(column) if cells is None else cells
        found, bad = np.full(len(cells), nan), np.zeros(len(cells), bool)
        for row, cell in enumerate(cells):
            try:
                found[row] = parse(cell)
            except (ValueError, OverflowError):
                bad[row] = not values.is_missing(cell) and not values.is_error(cell)
        if bad.any():
            self.require(~bad, column, f"{cells[int(bad.argmax())][:40]!r} is not {what}")
        return found

    def errors(self, column: int) -> Mask:
        """The rows that hold a spreadsheet's error, such as #DIV/0!."""
        cells = self.texts(column)
        if not re.search("#|Err:", "".join(cells)):
            return np.zeros(len(cells), bool)
        return np.array([values.is_error(cell) and not values.is_missing(cell) for cell in cells])

    def question(self, row: int, column: int | None, cause: str, *ways: Way) -> Question:
        line = int(self.lines[row])
        place = f"line {line}" if column is None else f"line {line}, column {self.header[column]!r}"
        return Question(f"{place}: {cause}", *ways, line=line)

    def require(self, holds: Mask, column: int | None, otherwise: str, *ways: Way, skip: Way = SKIP_ROWS) -> None:
        """Ask about the first row where it does not hold. Under --skip-bad, all such rows are left out."""
        if holds.all():
            return
        if self.hints.skip_bad and holds.any():
            place = "" if column is None else f"in {self.header[column]!r}, "
            raise RowsRejected(~holds, self.left_out(~holds, place + otherwise))
        # A fault in so many rows is no damage but a misreading, and what is left of them would mislead.
        are_few = holds.any() and (~holds).sum() <= max(2, MOST_SKIPPED * holds.size)
        raise self.question(int(holds.argmin()), column, otherwise, *ways, *([skip] if are_few else []))

    def left_out(self, rows: Mask, reason: str) -> str:
        return rows_left_out(self.lines[rows].tolist(), reason)

    @cached_property
    def _marks(self) -> set[str]:
        return values.decimal_marks(cell for cells in self.rows[:SAMPLED_ROWS] for cell in cells)

    def _decimal(self, column: int, cells: list[str], joined: str) -> str:
        """Only a value such as 1,234 depends on the answer."""
        if self.hints.decimal:
            return self.hints.decimal
        if "," not in joined and self.separator == ",":
            return "."
        if NOT_PLAIN.search(joined.replace(",", "")):
            cells = [re.sub(r"^[<>≥≤= ]+|[^\d.,]+2?$", "", cell) for cell in cells]  # without bounds and units
            joined = "\n".join(cells)
        doubtful = GROUPED_IN_COLUMN.search(joined)
        if not doubtful:
            return "," if "," in joined and "." not in self._marks else "."
        mark = doubtful[0][-4]
        if any(mark in values.decimal_marks([cell]) for cell in cells):
            return mark
        marks = values.decimal_marks(cells) or self._marks
        if len(marks) == 1 or mark in marks:
            return mark if mark in marks else next(iter(marks))
        whole = any(cell.isdecimal() and 0 < len(cell) < 4 and cell != "0" for cell in cells)
        if (mark == "," and self.separator == ";") or (mark == "." and not (whole and self.separator == ";")):
            return mark
        other = ",."[mark == ","]
        raise self.question(
            joined.count("\n", 0, doubtful.start()),
            column,
            f"in {doubtful[0]} the mark may be decimal or group thousands",
            Way(f"--decimal {typed(mark)}", "if it is decimal"),
            Way(f"--decimal {typed(other)}", "if it groups thousands"),
        )
