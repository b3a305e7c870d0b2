"""The sections of a file: each run of rows with its header, and the tables that one or more of them make."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np

from daq.tables.hints import Hints
from daq.tables.layout.grid import TextGrid
from daq.tables.layout.header_rows import SEARCHED_LINES, Header, find_header
from daq.tables.layout.runs import (
    SUMMARY_ROWS,
    RowRun,
    find_runs,
    fits,
    is_blank,
    is_statement,
    patterns_of,
    value_columns,
)
from daq.tables.layout.table import Table
from daq.tables.questions import SKIP_ROWS, Question, named_lines, rows_left_out, shortened
from daq.tables.text import values
from daq.tables.text.quantities import names_quantity

REMARK_MARKS = "#", "%", "//", "!", "*"


@dataclass(frozen=True, eq=False)
class TableSection:
    """One that `continues` has no header of its own, and takes that of an earlier section of the same shape."""

    run: RowRun
    header: Header | None
    continues: bool = False

    @property
    def names(self) -> list[str]:
        return self.header.names if self.header else []

    @property
    def top(self) -> int:
        return self.header.rows[0] if self.header and not self.continues else self.run.start

    @property
    def size(self) -> int:
        return self.run.stop - self.run.start


class Sheet:
    """A text file or one sheet of a workbook, cut into sections."""

    def __init__(self, grid: TextGrid) -> None:
        self.grid = grid
        self.patterns = patterns_of(grid.rows)
        self.sections = list(self._sections())

    def filled(self, start: int, stop: int) -> list[int]:
        return [row for row in range(start, stop) if self.patterns[row]]

    def table(
        self, sections: Sequence[TableSection], hints: Hints, notes: list[str], names: list[str] | None = None
    ) -> Table:
        """Sections that follow each other. What lies among their rows and is no row is noted.

        Where their headers differ, or from `names`, the columns are matched by name.
        """
        names = names or joined_names(sections)
        if all(section.names == names for section in sections):
            return self._table(sections, hints, notes)
        parts = [self._table(list(alike), hints, notes) for _, alike in groupby(sections, lambda each: each.names)]
        rows = []
        for part in parts:
            places = [part.header.index(name) if name and name in part.header else None for name in names]
            rows += [["" if place is None else row[place] for place in places] for row in part.rows]
        if starts := [int(part.lines[0]) for part in parts[1:]]:
            notes.append(f"The header changes above {named_lines(starts)}, and the columns were matched by name.")
        return Table(
            list(names), rows, np.concatenate([part.lines for part in parts]), self.grid.separator, hints, notes
        )

    def _table(self, sections: Sequence[TableSection], hints: Hints, notes: list[str]) -> Table:
        rows, passed = self._rows(sections)
        if passed:
            notes.append(rows_left_out([row + 1 for row in passed], "remarks, sums or rows without a value"))
        names, usual = sections[0].names, sections[0].run.pattern
        if names and self.grid.lines and len(names) >= len(usual):
            rows = self._within_header(rows, names, hints, notes)
        width = max(len(names), *map(len, {self.patterns[row] for row in rows}))
        cells = [self.grid.rows[row] for row in rows]
        if min(map(len, cells)) < width:
            cells = [row + [""] * (width - len(row)) for row in cells]
        header = [*names, *[""] * (width - len(names))] if names else numbered(width)
        return Table(header, cells, np.array(rows) + 1, self.grid.separator, hints, notes, headed=bool(names))

    def _sections(self) -> Iterator[TableSection]:
        last: TableSection | None = None  # the latest that is surely a table, and no block of settings
        for run in find_runs(self.grid.rows, self.patterns):
            upwards = range(run.start - 1, last.run.stop - 1 if last else -1, -1)
            above = list(islice((row for row in upwards if not is_blank(self.patterns[row])), SEARCHED_LINES + 1))
            section = TableSection(run, find_header(self.grid, run, above))
            if last and self._continues(section, last):
                section = TableSection(run, last.header, continues=True)
            if section.continues or (section.header and section.header.known) or not run.starts_with_name:
                last = section
            yield section

    def _continues(self, section: TableSection, last: TableSection) -> bool:
        """A single line of words between two runs is a damaged row or a remark, unless it names a quantity."""
        run, header = section.run, section.header
        same_shape = fits(run.pattern, last.run.pattern) and fits(last.run.pattern, run.pattern)
        if not same_shape or len(self.grid.rows[run.start]) < len(last.run.pattern):
            return False
        if last.header is None and last.size == 1:
            return False
        if header is None or header.known:
            return header is None
        # Between spaces, any sentence may have a word over each column.
        remark = self.grid.separator == " " or self.grid.rows[header.rows[0]][0].startswith(REMARK_MARKS)
        tight = run.start == last.run.stop + 1
        return last.size > 1 and (remark or tight or (run.starts_with_name and section.size > 2))

    def _rows(self, sections: Sequence[TableSection]) -> tuple[list[int], list[int]]:
        """The rows of the table, and those that were passed over."""
        rows: list[int] = []
        passed: list[int] = []
        first, last = sections[0], sections[-1]
        at = first.header.rows[-1] + 1 if first.header and not first.continues else first.run.start
        for section in sections:
            run = section.run
            heading = section.header.rows if section.header and not section.continues else ()
            between = [row for row in self.filled(at, run.start) if row not in heading]
            among_rows = section is first or (section.continues and run.start - at == len(between))
            for row in between:
                (rows if among_rows and self._is_damaged(row, run) else passed).append(row)
            if all(map(value_columns, set(self.patterns[run.start : run.stop]))):
                rows += range(run.start, run.stop)
            else:
                for row in self.filled(run.start, run.stop):
                    (rows if value_columns(self.patterns[row]) or self._is_damaged(row, run) else passed).append(row)
            at = run.stop
        while at < len(self.patterns) and self.patterns[at] and self._ends_table(at, last):
            rows.append(at)
            at += 1
        if first.run.starts_with_name:
            sums = self._sums(rows, len(first.run.pattern) - len(first.run.pattern.lstrip()))
            rows, passed = [row for row in rows if row not in sums], sorted([*passed, *sums])
        return rows, passed

    def _is_damaged(self, row: int, run: RowRun) -> bool:
        """Whether a line among the rows is one of them, which the reader must ask about, and not a remark."""
        cells, pattern = self.grid.rows[row], self.patterns[row]
        if is_blank(pattern):
            return len(run.pattern) == 1 and not values.is_missing(cells[0])
        if is_statement(cells) or cells[0].startswith(REMARK_MARKS) or not re.search(r"\w", "".join(cells)):
            return False
        if len(cells) < len(run.pattern) or len(pattern) > len(self.grid.rows[run.start]):
            return False
        return bool(value_columns(pattern)) or len(run.pattern) == 1 or run.starts_with_name

    def _ends_table(self, row: int, section: TableSection) -> bool:
        """Right under the last row, a damaged one must be told from a footer."""
        run, cells = section.run, self.grid.rows[row]
        if not self._is_damaged(row, run):
            return False
        if run.starts_with_name:
            return sum(map(bool, cells)) > 1 and len(self.patterns[row]) >= len(run.pattern)
        key = cells[run.value_columns[0]]
        mistyped = bool(re.search(r"\d", key)) and " " not in key and sum(map(str.isalpha, key)) < 2
        return (mistyped and not values.is_value(key)) or values.is_error(key)

    def _sums(self, rows: list[int], column: int) -> set[int]:
        """Rows such as "Mean" among the devices, and statements at the end."""
        cells = self.grid.rows
        if is_statement(cells[rows[0]]):
            return set()
        labels = {cells[row][column] for row in rows}
        summing = {label for label in labels if label.lower().rstrip(":.") in SUMMARY_ROWS}
        sums = {row for row in rows if cells[row][column] in summing} if summing else set()
        for row in reversed(rows):
            label = cells[row][column]
            if not (label and (is_statement([label]) or (names_quantity(label) and not self.patterns[row - 1]))):
                break
            sums.add(row)
        return sums - {rows[0]}

    def _within_header(self, rows: list[int], names: list[str], hints: Hints, notes: list[str]) -> list[int]:
        """A number beyond the last name may be half of another, cut at its decimal comma. Words there are remarks."""
        width = len(names)
        patterns = {self.patterns[row] for row in rows}
        wide = {pattern for pattern in patterns if pattern[width : width + 1] == "N"}
        bad = [row + 1 for row in rows if self.patterns[row] in wide] if wide else []
        if not bad or len(bad) == len(rows):
            return rows
        if not hints.skip_bad:
            cause = f"line {bad[0]} has more cells than the header's {width}; is a separator part of a value?"
            question = Question(cause, SKIP_ROWS, line=bad[0])
            question.understood = [f"The header is {shortened(', '.join(map(repr, names)))}."]
            raise question
        notes.append(rows_left_out(bad, "more cells than the header has"))
        return [row for row in rows if self.patterns[row] not in wide]


def joined_names(sections: Sequence[TableSection]) -> list[str]:
    """The first header, and after it the names that only later ones have."""
    first = sections[0].names
    later = (name for section in sections if section.names != first for name in section.names)
    return [*first, *dict.fromkeys(name for name in later if name and name not in first)]


def numbered(width: int) -> list[str]:
    return [f"column {n + 1}" for n in range(width)]
