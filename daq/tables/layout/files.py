"""Opens a file once, and gives each reader the tables in it that are of its kind."""

import gc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from analysis.errors import InputError
from daq.tables.hints import Hints
from daq.tables.layout.grid import read_grids
from daq.tables.layout.margins import add_block_names, add_stated_units, take_side_settings
from daq.tables.layout.sections import Sheet, TableSection, joined_names, numbered
from daq.tables.layout.statements import StatementFinder
from daq.tables.layout.table import RowsRejected, Table
from daq.tables.questions import MissingColumn, NoTable, Question, Way, WhichSheet, named_lines, rows_left_out, typed
from daq.tables.text import headers
from daq.tables.text.quantities import names_light

SETTINGS_ROWS = 3  # a table this short, beside a longer one, holds settings or results
Result = TypeVar("Result")


@dataclass(frozen=True)
class Kind:
    """What a reader looks for: a table with a `key` column, such as "a time", whose header it `recognises`.

    `given` picks the user's word on that column from the hints, and `ways` say how to name a table's columns.
    `goes_on` tells whether one table is the rest of the one before, which has the same columns in any order.
    Where `gains_columns` says so too, columns may also have come or gone.
    """

    key: str
    recognises: Callable[[str], bool]
    given: Callable[[Hints], str | None]
    ways: Callable[[Table], list[Way]]
    goes_on: Callable[[Table, Table], bool]
    needs_header: bool = True
    gains_columns: Callable[[Table, Table], bool] | None = None


class OpenFile:
    def __init__(self, path: Path, hints: Hints) -> None:
        self.path = path
        self.hints = hints
        self.notes: list[str] = []
        self.sheets: list[Sheet] = []
        # Where the reader has got to, for a refusal to show.
        self.sheet: Sheet | None = None
        self.table: Table | None = None
        self.surroundings = StatementFinder([], range(0))
        self._found: tuple[Kind, list[Table], list[str]] | None = None

    def has(self, kind: Kind) -> bool:
        return any(self._recognised(sheet, kind) for sheet in self.sheets)

    def is_prose(self) -> bool:
        """Whether its numbers are only those that a few sentences or settings have."""
        sections = [section for sheet in self.sheets for section in sheet.sections]
        in_sentences = all(sheet.grid.separator == " " for sheet in self.sheets)
        return all(
            not (section.header and section.header.known)
            and (section.size <= SETTINGS_ROWS or (in_sentences and section.run.starts_with_name))
            for section in sections
        )

    def tables(self, kind: Kind) -> list[Table]:
        """In the file's order. What stands around them is then in `surroundings`."""
        # An import first looks at the tables to tell their kind, and takes back the notes on them.
        if self._found and self._found[0] is kind:
            self.notes += self._found[2]
            return self._found[1]
        said = len(self.notes)
        tables = self._find_tables(kind)
        self._found = kind, tables, self.notes[said:]
        return tables

    def _find_tables(self, kind: Kind) -> list[Table]:
        self._found = None
        sheet, sections = self._chosen(kind)
        self.sheet = sheet
        groups = self._grouped(sheet, sections, kind)
        if self.hints.table and self.hints.table > len(groups):
            raise Question(
                f"--table {self.hints.table}: there are only {len(groups)}", Way("--table 1", "for the first")
            )
        tables = [self._table(sheet, group, kind) for group in groups]
        stops = [int(table.lines[-1]) for table in tables]
        gaps = zip([0, *stops], [*(group[0].top for group in groups), len(sheet.patterns)], strict=True)
        chosen = set(sections)
        others = {section.top: section for section in sheet.sections if section not in chosen}
        around = [self._around(sheet, start, stop, others) for start, stop in gaps]
        for table, group, above in zip(tables, groups, around, strict=False):
            above += take_side_settings(table, group[0].run.pattern)
            add_block_names(table, above)
            add_stated_units(table, above if above is around[0] else [*above, *around[0]])
        wanted = range(self.hints.table - 1, self.hints.table) if self.hints.table else range(len(tables))
        self.surroundings = StatementFinder(around, wanted)
        if footer := sheet.filled(stops[-1], len(sheet.patterns)):
            self.notes.append(rows_left_out([row + 1 for row in footer], "a footer"))
        return [tables[number] for number in wanted]

    def read(self, table: Table, reader: Callable[[Table], Result]) -> Result:
        """Under --skip-bad, the reader starts again each time that it rejects some rows."""
        while True:
            self.table, said = table, len(self.notes)
            try:
                return reader(table)
            except RowsRejected as rejected:
                self.notes[said:] = [rejected.note]
                table = table.without(rejected.rows)

    def explain(self, question: Question) -> None:
        question.file = str(self.path)
        question.understood = [*question.understood, *self.notes]
        if self.table:
            lines = self.table.lines
            span = named_lines(range(lines[0], lines[-1] + 1))
            question.understood.insert(0, f"A table in {span}, with the columns {self.table.listed()}.")
            question.line = question.line or int(lines[0])
        if (sheet := self.sheet or next(iter(self.sheets), None)) and (filled := sheet.filled(0, len(sheet.patterns))):
            question.line = question.line or filled[0] + 1
            question.line_text = sheet.grid.text(question.line - 1)

    def _recognised(self, sheet: Sheet, kind: Kind) -> list[TableSection]:
        given = kind.given(self.hints)

        def has_key(section: TableSection) -> bool:
            names = [section.names[c] for c in section.run.value_columns if c < len(section.names)]
            return any(kind.recognises(name) or (given and headers.alike(name, given)) for name in names)

        found = [section for section in sheet.sections if has_key(section)]
        longest = max(sheet.sections, key=_cells_in, default=None)
        if longest and longest.size > SETTINGS_ROWS:
            same = [section for section in found if section.names == longest.names]
            kept = {tuple(section.names) for section in found if section.size > 1} | {tuple(s.names) for s in same}
            found = [section for section in found if tuple(section.names) in kept]
        return found

    def _chosen(self, kind: Kind) -> tuple[Sheet, list[TableSection]]:
        found = [(sheet, sections) for sheet in self.sheets if (sections := self._recognised(sheet, kind))]
        if not found:
            found = [(sheet, _like_the_longest(sheet)) for sheet in self.sheets if sheet.sections]
        if not found:
            raise NoTable("holds no table: there are no rows of numbers")
        if len(found) > 1:
            names = [sheet.grid.sheet for sheet, _ in found]
            ways = [Way(f"--sheet {typed(name)}", "for that one") for name in names]
            raise WhichSheet(f"the sheets {', '.join(names)} each hold a table", *ways)
        return found[0]

    def _grouped(self, sheet: Sheet, sections: list[TableSection], kind: Kind) -> list[list[TableSection]]:
        """Remarks and repeated headers cut a table into sections, which are joined again here."""
        groups = [[sections[0]]]
        lenient = replace(self.hints, skip_bad=True)
        before = None
        for section in sections[1:]:
            last = groups[-1][-1]
            changed = section.names != last.names
            names = joined_names([last, section])
            same_columns = len(names) == len(last.names) == len(section.names)
            if changed and not (_may_be_joined(last, section, kind) and (same_columns or kind.gains_columns)):
                groups.append([section])
                before = None
                continue
            if before is None or changed:
                before = sheet.table([last], lenient, [], names)
                before.above = [sheet.grid.rows[row] for row in sheet.filled(max(last.top - 50, 0), last.top)]
            after = sheet.table([section], lenient, [], names)
            after.above = [sheet.grid.rows[row] for row in sheet.filled(last.run.stop, section.top)]
            if kind.goes_on(before, after) and (
                same_columns or bool(kind.gains_columns and kind.gains_columns(before, after))
            ):
                groups[-1].append(section)
                after.above = before.above
            else:
                groups.append([section])
            before = None if changed else after
        return groups

    def _table(self, sheet: Sheet, group: list[TableSection], kind: Kind) -> Table:
        self.table = table = sheet.table(group, self.hints, self.notes)
        run, names, given = group[0].run, group[0].names, kind.given(self.hints)
        too_few = len(names) <= run.value_columns[-1] and bool(sheet.grid.lines)
        too_many = sheet.grid.separator == " " and len(names) > max(map(len, sheet.patterns[run.start : run.stop]))
        if names and (too_few or too_many):
            table.header, table.headed = numbered(min(len(run.pattern), len(table.header))), False
            if not (given and given.isdecimal()):
                cause = (
                    f"line {run.start + 1} has {'more' if too_few else 'fewer'} cells than the header's {len(names)}"
                )
                raise Question(f"{cause}; is a separator part of a value or name?", *kind.ways(table))
        if not given and not table.where(kind.recognises) and (table.headed or kind.needs_header):
            cause = f"no column is {kind.key}" + ("" if table.headed else ": there is no header")
            raise MissingColumn(cause, *kind.ways(table))
        return table

    def _around(self, sheet: Sheet, start: int, stop: int, others: dict[int, TableSection]) -> list[list[str]]:
        """The rows between two tables. A small table among them is turned, to put each name before its values."""
        rows: list[list[str]] = []
        turned: set[int] = set()
        for row in sheet.filled(start, stop):
            section = others.get(row)
            if section and section.header and not section.continues and _is_turned(section):
                cells = [sheet.grid.rows[at] for at in sheet.filled(section.run.start, section.run.stop)]
                rows += [list(column) for column in zip(section.names, *cells, strict=False)]
                turned.update(range(row, section.run.stop))
            elif section and section.size > SETTINGS_ROWS and not section.run.starts_with_name:
                lines = range(section.run.start + 1, section.run.stop + 1)
                self.notes.append(rows_left_out(lines, "a table of something else"))
            if row not in turned:
                rows.append(sheet.grid.rows[row])
        return rows


@contextmanager
def opened(path: Path, hints: Hints, like: OpenFile | None = None) -> Iterator[OpenFile]:
    """Whatever is refused inside gains the file's name, the line, and what was understood so far.

    `like` is the same file under other hints, whose sheets need not be read again.
    """
    file = OpenFile(path, hints)
    collecting = gc.isenabled()
    gc.disable()  # rows hold no cycles, and searching millions of them again and again would take longer than reading
    try:
        if like and like.hints.decimal == hints.decimal:
            file.sheets = [sheet for sheet in like.sheets if sheet.grid.sheet in (hints.sheet or sheet.grid.sheet, "")]
        else:
            file.sheets = [Sheet(grid) for grid in read_grids(path, hints, file.notes)]
        # A file may hold any numbers at all, and the readers check what comes of them.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield file
    except InputError as error:
        question = error if isinstance(error, Question) else Question(str(error))
        file.explain(question)
        raise question from None
    finally:
        if collecting:
            gc.enable()


def notes_by_file(notes: Sequence[tuple[Path, Sequence[str]]]) -> list[str]:
    """Each note once. One that does not hold for all the files names those that it is about."""
    files_of: dict[str, list[Path]] = {}
    for path, own in notes:
        for note in dict.fromkeys(own):
            files_of.setdefault(note, []).append(path)

    def about(files: list[Path]) -> str:
        others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
        return "" if len(files) == len(notes) else f"{files[0].name}{others}: "

    return [about(files) + note for note, files in files_of.items()]


def _may_be_joined(one: TableSection, other: TableSection, kind: Kind) -> bool:
    """Whether their columns can be matched by name, and they share the key column and another."""
    names = [[name for name in section.names if name] for section in (one, other)]
    shared = set(names[0]) & set(names[1])
    are_distinct = all(len(set(own)) == len(own) for own in names)
    are_named = all(c < len(s.names) and s.names[c] for s in (one, other) for c in s.run.value_columns)
    return are_distinct and are_named and len(shared) > 1 and any(map(kind.recognises, shared))


def _cells_in(section: TableSection) -> int:
    """Settings and results have a name in front, and count for less."""
    return section.size * (1 if section.run.starts_with_name else 4)


def _like_the_longest(sheet: Sheet) -> list[TableSection]:
    longest = max(sheet.sections, key=_cells_in)
    return [
        section
        for section in sheet.sections
        if section.names == longest.names
        and section.run.value_columns == longest.run.value_columns
        and (section is longest or section.continues or section.size > 1)
    ]


def _is_turned(section: TableSection) -> bool:
    """Whether the names stand over the values, as in "Voc, Jsc, FF" with a row for each scan."""
    results = any(headers.has(name, "voc jsc isc") for name in section.names)
    over_values = [section.names[c] for c in section.run.value_columns if c < len(section.names)]
    conditions = any(
        headers.has(name, "area fläche") or headers.mw_cm2_per(name) or names_light(name) for name in over_values
    )
    return results or (conditions if section.run.starts_with_name else section.size <= SETTINGS_ROWS)
