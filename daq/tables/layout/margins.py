"""What a table's surroundings add to it: settings beside it, and names and units that a line states."""

import re

from daq.tables.layout.table import Table
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_current, names_lifetime, names_time, names_voltage

SEARCHED_ROWS = 60
MOST_LINES = 200
UNIT_WORD = (
    r"(?i:ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|stunden|tage|m?v|[munµμ]?a(?:/c?m\^?[2²])?)"
)
# "Time unit: min", "Unit of time, s", "All times are in minutes", "Time [s]".
STATED_UNIT = re.compile(
    rf"(?P<name>[^\d]*?)(?:[:=(\[]|\bin\b|(?i:units?|einheit)\b|(?<=of time) )\W*(?P<unit>{UNIT_WORD})[)\].\s]*"
)
QUANTITIES = (
    (
        "time times zeit zeiteinheit timeunit lifetime lifetimes",
        headers.time_unit,
        lambda name: names_time(name) or names_lifetime(name),
    ),
    ("voltage voltages spannung", headers.volts_per, names_voltage),
    ("current currents strom", headers.amperes_per, names_current),
)
ABOUT_A_SETTING = "step delay integration settling interval range limit compliance scan sweep"


def take_side_settings(table: Table, pattern: str) -> list[list[str]]:
    """Names with their values, in columns that the rows' usual `pattern` leaves empty. The table loses them."""
    spare = {c for c in range(len(table.header)) if not pattern[c : c + 1].strip()}
    if not spare:
        return []
    rows = [table.header if table.headed else [""] * len(table.header), *table.rows[:SEARCHED_ROWS]]
    names = [c for c in sorted(spare) if _holds_settings(rows, c, spare)]
    # A value may have its unit in a third column.
    columns = sorted({c + step for c in names for step in (0, 1, 2)} & spare)
    columns = [c for c in columns if c in names or c - 1 in names or not rows[0][c] or not table.is_numeric(c)]
    settings = [cells for row in rows if any(cells := [row[c] for c in columns])]
    if settings:
        table.header = ["" if c in columns else name for c, name in enumerate(table.header)]
        table.clear(columns, SEARCHED_ROWS)
        table.notes.append(f"Column {columns[0] + 1} holds settings, and is no part of the table.")
    return settings


def _holds_settings(rows: list[list[str]], column: int, spare: set[int]) -> bool:
    texts = [row[column] for row in rows if row[column]]
    if not texts or any(map(values.is_value, texts)):
        return False
    if column + 1 in spare and any(row[column] and values.is_value(row[column + 1]) for row in rows):
        heading = rows[0][column + 1]
        return (
            not heading
            or values.is_value(heading)
            or headers.has(heading, "value wert")
            or _follows_a_gap(rows, column)
        )
    return _follows_a_gap(rows, column) and any(re.search(r"[:=]\s*\d", text) for text in texts)


def _follows_a_gap(rows: list[list[str]], column: int) -> bool:
    return column > 0 and not any(row[column - 1] for row in rows)


def add_block_names(table: Table, above: list[list[str]]) -> None:
    """Tables side by side repeat their header, and the lines above it, as in "Device, A, Device, B" or "A, , B"."""
    starts = table.where(lambda name: name == next(filter(None, table.header), None))
    for row in above[:MOST_LINES] if len(starts) > 1 else ():
        cells = list(filter(None, row))
        if cells and headers.names_device(cells[0]) and cells[::2] == cells[:1] * len(starts):
            cells = cells[1::2]
        elif [c for c, cell in enumerate(row) if cell] != starts or len(set(cells)) < len(starts):
            continue
        if len(cells) == len(starts):
            for start, stop, label in zip(starts, [*starts[1:], len(table.header)], cells, strict=True):
                table.header[start:stop] = [name and f"{name} {label}" for name in table.header[start:stop]]
            return


def add_stated_units(table: Table, above: list[list[str]]) -> None:
    """A column whose header names no unit gains the one that a line states for its quantity."""
    for cells in above[:MOST_LINES]:
        line = " ".join(filter(None, cells))[:200]
        for part in re.split(r"[;,](?! ?\w+$)", line):
            if match := STATED_UNIT.fullmatch(part.strip()):
                _add_unit(table, match["name"], match["unit"])


def _add_unit(table: Table, about: str, unit: str) -> None:
    if headers.has(about, ABOUT_A_SETTING):
        return
    for words, unit_of, names in QUANTITIES:
        # "Units: min" says it of the only quantity that can have that unit.
        unnamed = set(headers.words(about)) <= {"unit", "units", "x", "einheit"}
        if unit_of(f"[{unit}]") and (unnamed or headers.has(about, words)):
            for column in table.where(names):
                title = table.title(column)
                if not unit_of(title) and not headers.bracketed(title) and table.is_numeric(column):
                    table.header[column] += f" [{unit}]"
