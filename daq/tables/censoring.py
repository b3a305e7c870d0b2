"""Which rows of a lifetime table are failures. Where the table does not say, the user must."""

from collections.abc import Set

import numpy as np

from analysis.arrays import Array
from daq.tables import headers
from daq.tables.questions import Question, Way, typed
from daq.tables.table import Table
from daq.tables.values import is_missing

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
SAYS_FAILED, SAYS_CENSORED = (
    "failed failure fail event observed dead died",
    "censored censor cens censoring suspended survived alive",
)


def read_censoring(table: Table, taken: Set[int | None]) -> Array | None:
    """None if the table has no such column."""
    hints = table.hints
    if hints.event == "none":
        return None
    free = [c for c in range(len(table.header)) if c not in taken]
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


def _cells(table: Table, column: int) -> list[str]:
    cells = table.texts(column)
    spelt = {cell: _spelt(cell) for cell in set(cells)}
    return [spelt[cell] for cell in cells]


def _spelt(cell: str) -> str:
    return " ".join(headers.words(cell.removesuffix(".0").removesuffix(",0"))) if cell != "-1" else cell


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
    ignore = Way("--event none", "if every row is a failure")
    told = np.array([not is_missing(cell) for cell in table.texts(column)])
    table.require(told, column, "it is missing whether this failed", *[ignore] * (not told.any()))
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
    clear = np.array([cell in meanings for cell in cells])
    cause = f"{table.texts(column)[int(clear.argmin())]!r} is ambiguous"
    if 2 * clear.sum() <= clear.size:  # leaving out such rows would be no answer
        raise table.question(int(clear.argmin()), column, cause, *_ways(table, column))
    table.require(clear, column, cause, *_ways(table, column))
    return np.array([meanings[cell] for cell in cells])


def _ways(table: Table, column: int) -> list[Way]:
    marks = [mark for mark in dict.fromkeys(table.texts(column)[:1000]) if not is_missing(mark)][:4]
    event = f"--event {table.reference(column)}"
    ways = [Way(f"{event} --failed-value {typed(mark)}", "if that marks a failure") for mark in marks]
    return [*ways, Way("--event none", "if every row is a failure")]
