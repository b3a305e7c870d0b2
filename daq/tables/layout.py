"""Finds the table in a file: under titles and settings, and above any footer."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from analysis.errors import InputError
from daq.tables import headers, values
from daq.tables.grid import Grid, read_grids
from daq.tables.hints import Hints
from daq.tables.table import Table
from daq.tables.text import Line

SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "median", "std", "stdev", "sd", "count"}
UNIT = re.compile(r"[(\[](?![\d.]+[)\]]).*[)\]]|[-=: ]*|%|°?[ckf]|[mun]?[avw](\W*c?m-?2)?|a\.u\.")
Recognises = Callable[[str], bool]


@contextmanager
def opened_table(path: Path, hints: Hints, recognises: Recognises, wanted: str) -> Iterator[Table]:
    """The header is the row with a name that `recognises` knows, above values. Errors gain the file's name."""
    notes: list[str] = []
    collecting = gc.isenabled()
    gc.disable()  # rows hold no cycles, and searching millions of them again and again would take longer than reading
    try:
        grids = list(read_grids(path, hints, notes))
        given = [name for name in (hints.time, hints.voltage) if name]
        tables = [
            (grid, table)
            for grid in grids
            if (table := _table(grid, hints, notes, lambda n: recognises(n) or any(headers.alike(n, g) for g in given)))
        ]
        if len(tables) > 1:
            raise InputError(
                f"the sheets {', '.join(grid.sheet for grid, _ in tables)} each hold a table; choose with --sheet"
            )
        table = tables[0][1] if tables else _unrecognised(grids, hints, notes, wanted, bool(given))
        yield table
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    finally:
        if collecting:
            gc.enable()


def _unrecognised(grids: list[Grid], hints: Hints, notes: list[str], wanted: str, hinted: bool) -> Table:
    """Any header will do, or none, once the user has named the columns."""
    for grid in grids:
        first = next((cells for _, cells in grid.lines if any(cells)), [])
        if first and all(values.is_value(cell) for cell in first if cell):
            numbered = Grid([(0, [f"column {n + 1}" for n in range(len(first))]), *grid.lines], grid.separator)
            table, found = _table(numbered, hints, notes, bool), "there is no header; columns can be given by number"
        else:
            table = _table(grid, hints, notes, bool)
            found = f"the columns are {table.listed()}" if table else ""
        if table and hinted:
            return table
        if table:
            raise InputError(f"no column is {wanted}: {found}")
    raise InputError("holds no table: there is no header with rows of numbers under it")


def _table(grid: Grid, hints: Hints, notes: list[str], recognises: Recognises) -> Table | None:
    lines = [(number, cells) for number, cells in grid.lines if any(cells)]
    start = next((at for at in range(min(len(lines), 5000)) if _key_column(lines, at, recognises) is not None), None)
    if start is None:
        return None
    start = _past_settings(lines, start, recognises)
    first_row = lines[start][1]
    header, body = [first_row[0].lstrip("#% "), *first_row[1:]], lines[start + 1 :]
    if first_row[0] == "#" and grid.separator == " ":
        header = header[1:]
    while _holds_units(body[0][1]):
        units = body.pop(0)[1] + [""] * len(header)
        header = [
            f"{name} [{unit.strip('()[]')}]" if unit.strip("-=: ") else name
            for name, unit in zip(header, units, strict=False)
        ]
    rows = _data_rows([line for line in body if line[1] != first_row], len(header), notes)
    return Table(header, rows, [cells for _, cells in lines[:start]], grid.separator, hints, notes)


def _past_settings(lines: list[Line], start: int, recognises: Recognises) -> int:
    """A block of settings or results may look like a small table. The real one comes later, and is longer."""
    for at in range(start + 2, min(len(lines), start + 200)):
        if lines[at][1] == lines[start][1] or _key_column(lines, at, recognises) is None:
            continue
        if sum(values.is_value(cells[0]) for _, cells in lines[start:at]) > 2 and not any(
            map(values.is_value, lines[at][1])
        ):
            raise InputError(f"lines {lines[start][0]} and {lines[at][0]} each start a table; save them apart")
        start = at if 2 * (at - start) < len(lines) - start else start
    return start


def _key_column(lines: list[Line], at: int, recognises: Recognises) -> int | None:
    cells = lines[at][1]
    named = [
        c for c, cell in enumerate(cells) if cell and len(cell) < 200 and not values.is_value(cell) and recognises(cell)
    ]
    below = [row for _, row in lines[at + 1 : at + 12] if not all(map(values.is_missing, row))] if named else []
    for _ in range(2):
        if below and _holds_units(below[0]) and not any(recognises(cell) and len(cell) > 8 for cell in below[0]):
            below.pop(0)
    if below and not any(map(values.is_value, below[0])) and any(map(recognises, below[0])):
        return None
    for column in [max(c - 1, 0) for c in named] if cells[0] == "#" else named:
        under = [row[column] for row in below if column < len(row) and not values.is_missing(row[column])]
        if 2 * sum(map(values.is_value, under)) > len(under) - 1 and under and len(below[0]) <= 2 * len(cells):
            return column
    return None


def _holds_units(cells: list[str]) -> bool:
    """Or is a ruled line."""

    def is_unit(cell: str) -> bool:
        bare = headers.plain(cell).strip("()[]")
        return bool(UNIT.fullmatch(headers.plain(cell)) or (headers.time_unit(bare) and len(headers.words(bare)) == 1))

    return all(map(is_unit, cells))


def _data_rows(body: list[Line], width: int, notes: list[str]) -> list[Line]:
    kept = [
        (number, cells)
        for number, cells in body
        if not all(map(values.is_missing, cells)) and not (cells[0].startswith("#") and _is_remark(cells))
    ]
    if voided := [number for number, cells in body if all(map(values.is_missing, cells))]:
        notes.append(f"Rows without a value were left out: {len(voided)}, from line {voided[0]} on.")
    end = len(kept)
    while end > 1 and _is_footer(kept[end - 1], kept[end - 2][0], width):
        end -= 1
    if end < len(kept):
        notes.append(f"Line {kept[end][0]} and what follows it were left out as a footer.")
    for number, cells in kept[:end]:
        if any(cells[width:]):
            raise InputError(f"line {number} has more cells than the header's {width}; is a separator part of a value?")
    return [(number, cells[:width] + [""] * (width - len(cells))) for number, cells in kept[:end]]


def _is_remark(cells: list[str]) -> bool:
    """As opposed to a row of the cell named #1, or a spreadsheet's #DIV/0!."""
    if re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0]):
        return False
    return cells[0] == "#" or cells[0].startswith("# ") or not any(map(values.is_value, cells[1:]))


def _is_footer(line: Line, line_before: int, width: int) -> bool:
    filled = [cell for cell in line[1] if cell]
    if filled[0].lower().rstrip(":") in SUMMARY_ROWS:
        return True
    apart = line[0] > line_before + 1 or (width > 1 and len(filled) == 1) or " " in filled[0]
    return apart and not any(map(values.is_value, filled)) and not filled[0][0].isdigit()
