"""Which rows of a lifetime table are failures: by a column of flags, by remarks, or by marks as in ">1000".

Where the table does not say, the user must.
"""

import re
from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from daq.tables.columns.times import hours_per
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import Table
from daq.tables.questions import Question, Way, named_lines, typed
from daq.tables.text import headers, values
from daq.tables.text.quantities import names_time
from daq.tables.text.values import SURVIVES, is_missing

SURVIVED, FAILED, LEFT = 0, 1, 2
MEANINGS = {
    **dict.fromkeys(["failed", "failure", "fail", "dead", "died", "event", "exact", "interval", "observed"], FAILED),
    **dict.fromkeys(["censored", "right", "survived", "survivor", "suspended", "suspension", "alive"], SURVIVED),
    **dict.fromkeys(["withdrawn", "removed", "lost", "active", "running", "working", "ok", "s", "c"], SURVIVED),
    "left": LEFT,
    "left censored": LEFT,
    "right censored": SURVIVED,
    "interval censored": FAILED,
    "uncensored": FAILED,
    "not failed": SURVIVED,
    "f": FAILED,
}
YES, NO = {"1", "true", "yes", "y", "t", "wahr"}, {"0", "false", "no", "n", "falsch"}
TICKS = {"x", "✓", "✔", "√", "×", "*", "+", "yes", "y", "true", "ja"}
BESIDE_SURVIVAL = "at after is was still yet test cell device t ts h hours d days the end of % ok threshold"
SAYS_FAILED, SAYS_CENSORED = (
    "failed failure fail event observed dead died",
    "censored censor cens censoring suspended survived alive",
)
BOUNDS = {">": SURVIVED, "≥": SURVIVED, "<": LEFT, "≤": LEFT}
MARKED = re.compile(rf"(?<=[\w ])(?P<mark>{values.MARK})$")
FOOTNOTE_MARKS = "*†"
DURATION = "test tested total observed observation monitored run runtime last end duration testdauer"
SKIP_SURVIVORS = Way("--skip-bad", "to leave such rows out, which shortens the lifetimes if they are survivors")


def read_censoring(table: Table, taken: Set[int | None]) -> Array | None:
    """None if the table has no such column."""
    hints = table.hints
    if hints.event == "none":
        return None
    # "Days survived" is no flag.
    free = [c for c in range(len(table.header)) if c not in taken and not _holds_times(table, c)]
    named = [
        c
        for c in free
        if _polarity(table.header[c]) is not None and not headers.has(table.header[c], "mode cause reason")
    ]
    worded = [c for c in free if headers.has(table.header[c], "status state outcome") or _looks_like_one(table, c)]
    columns = [table.named(hints.event, "--event")] if hints.event else named or worded
    if not columns:
        return None
    readings = [_read(table, column) for column in columns]
    if any((each != readings[0]).any() for each in readings):
        table.one(columns, "the failure flag, and they disagree", "--event")
    table.notes.append(f"Failures are told by {table.header[columns[0]]!r}.")
    return readings[0]


def _holds_times(table: Table, column: int) -> bool:
    return names_time(table.header[column]) and table.is_numeric(column) and len(set(table.texts(column))) > 3


def _cells(table: Table, column: int) -> list[str]:
    cells = table.texts(column)
    spelt = {cell: _spelt(cell) for cell in set(cells)}
    return [spelt[cell] for cell in cells]


def _spelt(cell: str) -> str:
    return (
        " ".join(headers.words(cell.removesuffix(".0").removesuffix(",0")))
        if cell != "-1" and headers.words(cell)
        else cell
    )


def _polarity(header: str) -> bool | None:
    """Whether yes means failed."""
    says = headers.has(header, SAYS_FAILED), headers.has(header, SAYS_CENSORED)
    return None if says[0] == says[1] else says[0] != headers.has(header, "not")


def _looks_like_one(table: Table, column: int) -> bool:
    texts = set(table.texts(column))
    seen = {_spelt(cell) for cell in texts} - {""} if len(texts) < 100 else set()
    return (len(seen) > 1 and seen <= YES | NO) or (bool(seen) and seen <= set(MEANINGS) and seen != {"c"})


def _read(table: Table, column: int) -> Array:
    name, cells, given = table.header[column], _cells(table, column), table.hints.failed_value
    told = np.array([not is_missing(cell) for cell in table.texts(column)])
    marks = {cell for cell, has_one in zip(cells, told, strict=True) if has_one}
    # Where one mark is all that a column has, a blank is the other answer.
    is_ticked = len(marks) == 1 and not told.all()
    all_but = _spelt(given[4:]) if given and given.startswith("not ") and _spelt(given) not in cells else None
    if all_but in marks:
        return np.array([SURVIVED if cell == all_but else FAILED for cell in cells])
    tick = table.texts(column)[int(told.argmax())]
    if is_ticked and given is None and (meaning := _tick_meaning(name, tick)) is not None:
        table.notes.append(f"A blank in {name!r} is taken as a {'survivor' if meaning == FAILED else 'failure'}.")
        return np.where(told, meaning, FAILED + SURVIVED - meaning)
    if not (is_ticked and given is not None):
        ways = _tick_ways(table, column, tick) if is_ticked else []
        ways += [Way("--event none", "if every row is a failure")] * (not told.any())
        if is_ticked and not table.hints.skip_bad:  # leaving the blanks out would leave only one kind of row
            raise table.question(int(told.argmin()), column, "the row does not say whether the cell failed", *ways)
        table.require(told, column, "the row does not say whether the cell failed", *ways)
    if given is not None:
        wanted = _spelt(given)
        if wanted not in cells and len(set(cells)) > 1:
            raise Question(f"{name!r} never holds the --failed-value {given!r}", *_ways(table, column))
        return np.array([FAILED if cell == wanted else SURVIVED for cell in cells])
    meanings, polarity = dict(MEANINGS), _polarity(name)
    if polarity is not None:
        meanings |= dict.fromkeys(YES, int(polarity)) | dict.fromkeys(
            NO | ({"f"} if "t" in cells else set()), int(not polarity)
        )
    meanings |= {_spelt(cell): SURVIVED for cell in set(table.texts(column)) if _says_survivor(cell)}
    clear = np.array([cell in meanings for cell in cells])
    cause = f"{table.texts(column)[int(clear.argmin())]!r} is ambiguous"
    if 2 * clear.sum() <= clear.size:  # leaving out such rows would be no answer
        raise table.question(int(clear.argmin()), column, cause, *_ways(table, column))
    table.require(clear, column, cause, *_ways(table, column))
    return np.array([meanings[cell] for cell in cells])


def _says_survivor(remark: str) -> bool:
    """As "still running at 1000 h" does, and neither "stopped running" nor "running hot"."""
    for clause in re.split(r"[,;(]|\. ", remark) if SURVIVES.search(remark) else ():
        rest, found = SURVIVES.subn(" ", clause)
        if found and all(word in BESIDE_SURVIVAL.split() or word.isdecimal() for word in headers.words(rest)):
            return True
    return False


def _tick_meaning(header: str, mark: str) -> int | None:
    """Of the one mark in a column of blanks. Among blanks, a 1 may as well be the only value that was filled in."""
    polarity = _polarity(header)
    if polarity is not None and mark.lower() in TICKS:
        return FAILED if polarity else SURVIVED
    if _says_survivor(mark):
        return SURVIVED
    return FAILED if headers.has(header, "status state outcome") and _spelt(mark) in ("failed", "dead") else None


def _tick_ways(table: Table, column: int, mark: str) -> list[Way]:
    event = f"--event {table.reference(column)} --failed-value"
    return [
        Way(f"{event} {typed(mark)}", "if that marks a failure, and the other rows are survivors"),
        Way(f"{event} {typed(f'not {mark}')}", f"if {mark!r} marks a survivor, and the other rows are failures"),
    ]


def told_in_remarks(table: Table, taken: Set[int | None], times: Array, others_told: bool) -> Array | None:
    """For a table with no column of flags. `others_told` if the times themselves show some survivors."""
    if table.hints.event:
        return None
    free = [c for c in range(len(table.header)) if c not in taken and not headers.names_device(table.header[c])]
    for column in free:
        cells = table.texts(column)
        if saying := {cell for cell in set(cells) if _says_survivor(cell)}:
            rows = np.array([cell in saying for cell in cells])
            lines = named_lines(table.lines[rows].tolist())
            table.notes.append(f"Survivors are told by {min(saying)!r} in {table.header[column]!r} ({lines}).")
            if (alike := ~rows & (times == times[rows].max())).any():
                lines = named_lines(table.lines[alike].tolist())
                table.notes.append(f"At the same time, but without such a remark, {lines} counts as a failure.")
            return np.where(rows, SURVIVED, FAILED)
    if others_told:
        return None
    longest = times == np.max(times, initial=0.0, where=~np.isnan(times))
    note = "No column tells failures from survivors, so every row counts as a failure."
    if 1 < longest.sum() < longest.size:
        _ask_if_singled_out(table, free, longest)
        lines = named_lines(table.lines[longest].tolist())
        note += f" The longest time comes {longest.sum():,} times ({lines}): if the test ended then, write > before it."
    table.notes.append(note)
    return None


def _ask_if_singled_out(table: Table, columns: list[int], longest: Mask) -> None:
    """The rows at the common longest time may be survivors. A remark that only they have makes that likely."""
    for column in columns:
        cells = np.array(table.texts(column))
        own, others = set(cells[longest].tolist()), set(cells[~longest].tolist())
        if len(own) > 1 or own & others or (table.is_numeric(column) and len(others) > 1):
            continue
        mark, event = own.pop(), f"--event {table.reference(column)} --failed-value"
        if mark or len(others) == 1:
            raise table.question(
                int(longest.argmax()),
                column,
                f"only the rows at the longest time have {repr(mark) if mark else 'a blank'} here",
                Way(f"{event} {typed(f'not {mark}' if mark else others.pop())}", "if they are survivors"),
                Way("--event none", "if every row is a failure"),
            )


def _ways(table: Table, column: int) -> list[Way]:
    marks = [mark for mark in dict.fromkeys(table.texts(column)[:1000]) if not is_missing(mark)][:4]
    event = f"--event {table.reference(column)}"
    ways = [Way(f"{event} --failed-value {typed(mark)}", "if that marks a failure") for mark in marks]
    return [*ways, Way("--event none", "if every row is a failure")]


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
    words = {cell for cell in cells if not cell[-1:].isdigit()}  # which spares most cells the slower tests
    odd = {cell for cell in words if values.is_missing(cell) or values.SURVIVES.fullmatch(cell.strip("(). "))}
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
