"""Tries the ways out of a question, so that only those are offered that lead to a plausible result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from daq.tables.layout.files import OpenFile, opened
from daq.tables.questions import KEEP_FIGURES, SKIP_ROWS, MissingColumn, Question, TrialOutcome, Way, WhichSheet

MOST_STEPS = 3  # questions in a row that one way may answer
MOST_CELLS = 3_000_000  # trying a larger file in every way would take minutes
Result = TypeVar("Result")


def read_or_ask(
    file: OpenFile, read: Callable[[OpenFile], Result], outcome: Callable[[Result], TrialOutcome | None]
) -> Result:
    """What `read` makes of the file. `outcome` puts a result in a few words, or is None if it is not plausible."""

    def tried(way: Way) -> TrialOutcome | Question | None:
        try:
            with opened(file.path, file.hints.with_options(way.options), like=file) as again:
                return outcome(read(again))
        except Question as question:
            return question
        except (ArithmeticError, LookupError, ValueError):  # a far-fetched reading must not cost the user the question
            return None

    def endings(way: Way, steps: int = MOST_STEPS) -> Iterator[Way]:
        """The way with its result, or with each answer to the question that it leads to."""
        found = tried(way)
        if not isinstance(found, Question):
            is_offered = found or way.options == KEEP_FIGURES
            yield replace(way, outcome=found, failure="" if is_offered else "the result is not plausible")
        elif further := _next_steps(way, found) if steps > 1 else []:
            for each in further:
                yield from endings(each, steps - 1)
        else:
            yield replace(way, failure=found.cause)

    try:
        return read(file)
    except Question as question:
        if sum(len(row) for sheet in file.sheets for row in sheet.grid.rows) > MOST_CELLS:
            raise
        # Trials wait until the question is shown, since many callers only want to know whether a file can be read.
        question.trials = {way: partial(endings, way) for way in question.ways}
        sheets = question.ways if isinstance(question, WhichSheet) else ()
        fitting = [way for way in sheets if not isinstance(tried(way), MissingColumn)]
        if len(fitting) != 1:
            raise
    file.hints = file.hints.with_options(fitting[0].options)
    file.sheets = [sheet for sheet in file.sheets if sheet.grid.sheet == file.hints.sheet]
    file.notes.append(f"Only the sheet {file.hints.sheet!r} has the columns that are needed.")
    return read_or_ask(file, read, outcome)


def _next_steps(way: Way, question: Question) -> list[Way]:
    """Impossible figures show that the way was wrong. To leave rows out is the user's choice, and no part of a way."""
    if any(each.options == KEEP_FIGURES for each in question.ways):
        return []
    return [
        Way(f"{way.options} {each.options}", f"{way.when}, and {each.when.removeprefix('if ')}", place=way.place + n)
        for n, each in enumerate(question.ways)
        if each.options.split()[0] not in (SKIP_ROWS.options, *way.options.split())
    ]
