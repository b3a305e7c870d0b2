"""A table's header and rows, and its columns as numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError, unknown
from daq.tables import headers, values
from daq.tables.hints import Hints
from daq.tables.text import Line


@dataclass
class Table:
    """`above` holds the rows before the header. `notes` say what was taken for what."""

    header: list[str]
    rows: list[Line]
    above: list[list[str]]
    separator: str
    hints: Hints
    notes: list[str]

    def where(self, test: Callable[[str], object]) -> list[int]:
        return [column for column, name in enumerate(self.header) if test(name)]

    def named(self, given: str) -> int:
        found = self.where(lambda name: name == given) or self.where(lambda name: headers.alike(name, given))
        if len(found) > 1:
            raise InputError(f"several columns are called {given!r}; give the number of one, such as {found[0] + 1}")
        if not found and not (given.isdecimal() and 1 <= int(given) <= len(self.header)):
            raise unknown("column", given, filter(None, self.header))
        return found[0] if found else int(given) - 1

    def one(self, columns: Sequence[int], what: str, option: str) -> int | None:
        if len(columns) > 1:
            raise InputError(f"{self.listed(columns)} could each be {what}; choose with {option}")
        return columns[0] if columns else None

    def listed(self, columns: Sequence[int] | None = None) -> str:
        names = [repr(self.header[c]) for c in (range(len(self.header)) if columns is None else columns)]
        return ", ".join(names[:12]) + (" …" if len(names) > 12 else "")

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def is_numeric(self, column: int) -> bool:
        filled = [cell for cell in self.texts(column) if not values.is_missing(cell)]
        return 2 * sum(bool(values.NUMBER.fullmatch(cell)) for cell in filled) > len(filled)

    def numbers(self, column: int) -> Array:
        cells = self.texts(column)
        decimal = self._decimal(column, cells)
        return self.parsed(column, lambda cell: values.number(cell, decimal), "a number")

    def parsed(self, column: int, parse: Callable[[str], float], what: str, cells: list[str] | None = None) -> Array:
        found = np.empty(len(self.rows))
        for row, cell in enumerate(self.texts(column) if cells is None else cells):
            try:
                found[row] = nan if values.is_missing(cell) else parse(cell)
            except (ValueError, OverflowError):
                raise self.error(row, column, f"{cell[:40]!r} is not {what}") from None
        return found

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(f"line {self.rows[row][0]}, column {self.header[column]!r}: {cause}")

    def require(self, holds: np.ndarray, column: int, otherwise: str) -> None:
        if not holds.all():
            raise self.error(int(holds.argmin()), column, otherwise)

    @cached_property
    def _marks(self) -> set[str]:
        return values.decimal_marks(cell for _, cells in self.rows[:2000] for cell in cells)

    def _decimal(self, column: int, cells: list[str]) -> str:
        """Only a value such as 1,234 depends on the answer."""
        doubtful = [row for row, cell in enumerate(cells) if values.GROUPED.fullmatch(cell)]
        if self.hints.decimal or not doubtful:
            return self.hints.decimal or ("," if any("," in cell for cell in cells) and "." not in self._marks else ".")
        marks, mark = values.decimal_marks(cells) or self._marks, cells[doubtful[0]][-4]
        if len(marks) == 1 or mark in marks:
            return mark if mark in marks else next(iter(marks))
        whole = any(cell.isdecimal() and 0 < len(cell) < 4 and cell != "0" for cell in cells)
        if (mark == "," and self.separator == ";") or (mark == "." and not (whole and self.separator == ";")):
            return mark
        cause = f"in {cells[doubtful[0]]} the mark may be decimal or group thousands; say --decimal . or --decimal ,"
        raise self.error(doubtful[0], column, cause)
