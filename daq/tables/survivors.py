"""Survivors that a lifetime column shows by itself: as ">1000", "1000+" or "1000*", or by having no lifetime."""

import re
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from daq.tables import headers, values
from daq.tables.censoring import FAILED, LEFT, SURVIVED
from daq.tables.quantities import names_time
from daq.tables.questions import Way
from daq.tables.statements import Lines
from daq.tables.table import Table
from daq.tables.times import hours_per

BOUNDS = {">": SURVIVED, "≥": SURVIVED, "<": LEFT, "≤": LEFT}
MARKED = re.compile(rf"(?<=[\w ])(?P<mark>{values.MARK})$")
FOOTNOTE_MARKS = "*†"
DURATION = "test tested total observed observation monitored run runtime last end duration testdauer"
SKIP_SURVIVORS = Way("--skip-bad", "to leave such rows out, which shortens the lifetimes if they are survivors")


@dataclass(frozen=True, eq=False)
class Marked:
    """The `cells` without their signs. `kinds` is what those say of each row, if there are any."""

    cells: list[str]
    kinds: Array | None


def without_marks(table: Table, column: int, around: Lines) -> Marked:
    cells = table.texts(column)
    if not re.search(r"[<>≥≤*†)]|\+(?!\d)", "\n".join(cells)):
        return Marked(cells, None)
    marks = [match["mark"] if (match := MARKED.search(cell)) else "" for cell in cells]
    bare = [cell.removesuffix(mark).lstrip("<>≥≤= ").strip() for cell, mark in zip(cells, marks, strict=True)]
    kinds = np.array([BOUNDS.get(cell[:1], FAILED) for cell in cells])
    if (kinds != FAILED).any():
        table.notes.append("A time after > is a survivor's, and one after < that of a failure before it.")
    for mark in dict.fromkeys(filter(None, marks)):
        rows = np.array([each == mark for each in marks])
        if mark[0] not in FOOTNOTE_MARKS or _marks_survivors(table, column, mark, marks.index(mark), around):
            kinds[rows] = SURVIVED
            table.notes.append(f"A time with {mark} after it is a survivor's.")
    return Marked(bare, kinds)


def _marks_survivors(table: Table, column: int, mark: str, row: int, around: Lines) -> bool:
    """A star may as well mean "extrapolated". Its footnote tells, or else the user."""
    event = table.hints.event
    if event:
        return event != "none" and table.named(event, "--event") == column
    footnotes = [text for cells in around.rows if (text := " ".join(cells).lstrip("#( ")).startswith(mark)]
    if any(values.SURVIVES.search(text) for text in footnotes):
        return True
    raise table.question(
        row,
        column,
        f"it is not clear what the {mark} in {table.texts(column)[row]!r} means",
        Way(f"--event {table.reference(column)}", "if it marks a survivor"),
        Way("--event none", "if every row is a failure"),
    )


def duration_columns(table: Table) -> list[int]:
    """Those that tell how long each cell was tested, whether it failed or not."""
    return table.where(
        lambda name: headers.has(name, DURATION) and names_time(name) and not headers.has(name, "date fail failure")
    )


def without_lifetime(table: Table, column: int) -> Mask:
    """The rows that have "n/a", "not reached" or nothing in place of one."""
    cells = table.texts(column)
    odd = {cell for cell in set(cells) if values.is_missing(cell) or values.SURVIVES.fullmatch(cell.strip("(). "))}
    return np.array([cell in odd for cell in cells]) if odd else np.zeros(len(cells), bool)


def tested_hours(table: Table, column: int, unit: str, around: Lines) -> tuple[Array, str] | None:
    """How long each cell was tested, and what says so. A duration without a unit has that of the lifetimes."""
    own = headers.HOURS_PER[unit]
    columns = [c for c in duration_columns(table) if c != column and table.is_numeric(c)]
    if len(columns) == 1:
        return table.numbers(columns[0]) * (hours_per(table.title(columns[0])) or own), table.header[columns[0]]
    for setting in around.settings:
        if headers.has(setting.name, "test") and headers.has(setting.name, "duration length"):
            return np.full(len(table.rows), setting.figures[0] * (hours_per(setting.label) or own)), setting.line
    return None
