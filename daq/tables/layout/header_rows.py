"""Looks for a header in the lines above a run of rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from daq.tables.layout.grid import TextGrid, words_of
from daq.tables.layout.runs import RowRun, is_statement
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_quantity

SEARCHED_LINES = 12
UNIT = re.compile(
    r"[(\[](?![\d.]+[)\]]).*[)\]]|[-=: ]*|%|°?[ckf]|[mun]?[avw](\W*c?m-?2)?|a\.u\.|volts?|amps?|suns?|ohms?"
)
COMMENT_MARK = re.compile(r"^\s*(?:#+(?!\d)|%+(?=\s*[^\W\d])|//|!)\s*")
# A header may be separated otherwise than its rows. The last is a space after a unit in brackets.
OTHER_SEPARATORS = (r"\t+", ";", ",", r"\|", r"\s{2,}", r"(?<=[)\]])\s+")


@dataclass(frozen=True)
class Header:
    """`rows` are those of the grid that it takes up. It is `known` if it names a quantity that some reader wants."""

    names: list[str]
    rows: tuple[int, ...]
    known: bool


def find_header(grid: TextGrid, run: RowRun, above: Sequence[int]) -> Header | None:
    """`above` are the rows that are not blank, nearest first. Rules, units and remarks may lie under the header."""
    units: list[tuple[int, list[str]]] = []
    labels: list[tuple[int, list[str]]] = []
    passed_a_remark = False
    for place, row in enumerate(above[:SEARCHED_LINES]):
        cells = _cells(grid, row, run)
        if not any(re.search(r"[\w%]", cell) for cell in cells):
            units.append((row, []))
            continue
        higher = _cells(grid, above[place + 1], run) if place + 1 < len(above) else []
        # "V, mA" are units if there are names above them, and else names.
        has_names = _heads(higher, run) and (_is_known(higher, run) or not _is_known(cells, run))
        # A row that has only its name, such as "a", holds no units.
        only_a_name = run.starts_with_name and not any(cells[c] for c in run.value_columns if c < len(cells))
        if all(map(_is_unit, cells)) and has_names and not only_a_name and not any(map(values.is_value, higher[:1])):
            units.append((row, cells))
        elif _heads(cells, run) and _is_known(cells, run):
            if passed_a_remark and (is_statement(cells) or any(map(values.is_value, cells[:2]))):
                continue  # one setting among others
            # Names of samples may stand under the quantities. Where each row starts with a name, it is a damaged row.
            under = [line for line in labels if line[0] - row <= len(units) + len(labels) and not run.starts_with_name]
            under = [line for line in under if not COMMENT_MARK.match(grid.text(line[0]))]
            return _joined(grid, run, (row, cells), under, units, row - 1 in above)
        elif _heads(cells, run) and not passed_a_remark and not any(map(values.is_value, cells)):
            labels.append((row, cells))
        else:
            passed_a_remark = True
    if labels:
        return _joined(grid, run, labels[0], [], [line for line in units if line[0] > labels[0][0]], False)
    return None


def _joined(
    grid: TextGrid,
    run: RowRun,
    main: tuple[int, list[str]],
    labels: list[tuple[int, list[str]]],
    units: list[tuple[int, list[str]]],
    has_line_above: bool,
) -> Header:
    """One name for each column, from the row of names, the rows under it, and devices' names over it."""
    row, names = main[0], list(main[1])
    rows = [row, *(at for at, _ in labels + units)]
    if has_line_above and _spans_columns(over := grid.rows[row - 1], names):
        rows.append(row - 1)
        names = [f"{name} {label}".strip() if name else "" for name, label in zip(names, _spread(over), strict=False)]
    for _, cells in reversed(labels):
        names = [f"{name} {label}".strip() for name, label in zip(names, cells + [""] * len(names), strict=False)]
    for _, cells in reversed(units):
        # A single unit that is separated by spaces has lost its place, and cannot be given to a column.
        placed = cells if grid.separator != " " or len(cells) == len(names) else []
        names = [
            f"{name} [{unit.strip('()[]')}]" if unit.strip("-=: ") else name
            for name, unit in zip(names, placed + [""] * len(names), strict=False)
        ]
    return Header(names, tuple(sorted(rows)), _is_known(names, run))


def _spans_columns(cells: list[str], names: list[str]) -> bool:
    """Whether a row has a label over each repeat of the names, as "A, , B" has over "V, J, V, J"."""
    repeated = [name for name in names if name and names.count(name) > 1]
    if not repeated or is_statement(cells):
        return False
    starts = [column for column, name in enumerate(names) if name == repeated[0]]
    labelled = [column for column, cell in enumerate(cells) if cell and column >= starts[0]]
    everywhere = [column for column, name in enumerate(names) if name and column >= starts[0]]
    # A label that comes again is the name of a setting.
    return (
        labelled in (starts, everywhere)
        and cells[starts[0]] != cells[starts[1]]
        and not names_quantity(cells[starts[0]])
    )


def _spread(cells: list[str]) -> Iterator[str]:
    """A merged cell is saved in the first of its columns."""
    label = ""
    for cell in cells:
        label = cell or label
        yield label
    while True:
        yield label


def _cells(grid: TextGrid, row: int, run: RowRun) -> list[str]:
    """The row's cells, split as the table's rows are if that fits, and else in whatever way gives as many."""
    own = list(grid.rows[row])
    if not values.is_error(own[0]) and (mark := COMMENT_MARK.match(own[0])):
        own[0] = own[0][mark.end() :]
        if not own[0] and (grid.separator == " " or len(own) > len(grid.rows[run.start])):
            del own[0]
    width, filled = len(run.pattern.strip()), sum(map(bool, own))
    doubled = grid.separator == "\t" and ("\t\t" in grid.lines[row].strip() or " " in run.pattern.strip())
    places = [column for column, letter in enumerate(run.pattern) if letter != " "]
    if doubled and filled == len(places) > 1 and places != [c for c, cell in enumerate(own) if cell]:
        # Tabs were doubled to line the names up on a screen.
        names = iter(filter(None, own))
        return [next(names) if letter != " " else "" for letter in run.pattern]
    if not grid.lines or (filled == width if grid.separator == " " else filled > 1 or width == 1):
        return own
    text = COMMENT_MARK.sub("", grid.lines[row]).strip().strip(grid.separator)
    for cells in (*(re.split(separator, text) for separator in OTHER_SEPARATORS), words_of(text)):
        cells = [cell.strip().strip('"') for cell in cells]
        plain = not any(map(values.is_value, cells))
        if len(cells) == width and plain and (any(map(names_quantity, cells)) or all(map(_is_unit, cells))):
            return [""] * (len(run.pattern) - width) + cells
    return own


def _heads(cells: list[str], run: RowRun) -> bool:
    """Whether the cells stand over the run's columns of values, and could be their names."""
    columns = run.value_columns
    over = [cells[column] for column in columns if column < len(cells) and cells[column]]
    if not over or (len(over) == 1 and len(columns) > 1 and not (len(columns) == 2 and not cells[columns[0]])):
        return False
    if len(over) == 1 and len(run.pattern.strip()) > 1 and sum(map(bool, cells)) == 1 and cells[0]:
        return False
    if not any(map(values.is_value, over)):
        return True
    # Devices may be called 1, 2, 3. A setting such as "Voltage step, 0.02" is no header.
    numbered = all(not values.is_value(cell) or re.fullmatch(r"\d+ ?[^\W\d]*", cell) for cell in over)
    mostly_names = 2 * sum(map(values.is_value, over)) < len(over)
    return names_quantity(over[0]) and not is_statement(cells) and (numbered or mostly_names or len(over) > 3)


def _is_known(cells: list[str], run: RowRun) -> bool:
    over = [cells[column] for column in run.value_columns if column < len(cells)]
    return any(names_quantity(cell) and not values.is_value(cell) for cell in over)


def _is_unit(cell: str) -> bool:
    bare = headers.plain(cell).strip("()[]")
    return bool(UNIT.fullmatch(headers.plain(cell)) or (headers.time_unit(bare) and len(headers.words(bare)) == 1))
