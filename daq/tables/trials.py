"""Tries the ways out of a question, so that only those are offered that lead to a plausible result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from daq.tables.layout.files import OpenFile, opened
from daq.tables.questions import KEEP_FIGURES, SKIP_ROWS, Outcome, Question, Way, WhichSheet

MOST_STEPS = 3  # questions in a row that one way may answer
MOST_CELLS = 3_000_000  # trying a larger file in every way would take minutes
Result = TypeVar("Result")


def read_or_ask(
    file: OpenFile, read: Callable[[OpenFile], Result], outcome: Callable[[Result], Outcome | None]
) -> Result:
    """What `read` makes of the file. `outcome` puts a result in a few words, or is None if it is not plausible."""

    def endings(way: Way, steps: int = MOST_STEPS) -> Iterator[Way]:
        """The way with its result, or with each answer to the question that it leads to."""
        try:
            with opened(file.path, file.hints.with_options(way.options), like=file) as again:
                found = outcome(read(again))
        except Question as question:
            # Impossible figures show a wrong way. To leave rows out is the user's own choice, and never part of one.
            is_wrong = any(each.options == KEEP_FIGURES for each in question.ways)
            further = [
                each for each in question.ways if steps > 1 and not is_wrong and each.options != SKIP_ROWS.options
            ]
            further = [each for each in further if each.options.split()[0] not in way.options.split()]
            if not further:
                yield replace(way, failure=question.cause)
            for place, each in enumerate(further):
                when = f"{way.when}, and {each.when.removeprefix('if ')}"
                yield from endings(Way(f"{way.options} {each.options}", when, place=way.place + place), steps - 1)
        else:
            is_offered = found or way.options == KEEP_FIGURES
            yield replace(way, outcome=found) if is_offered else replace(way, failure="the result is not plausible")

    try:
        return read(file)
    except Question as question:
        if sum(len(row) for sheet in file.sheets for row in sheet.grid.rows) > MOST_CELLS:
            raise
        # Trials wait until the question is shown, since many callers only want to know whether a file can be read.
        question.trials = {way: partial(endings, way) for way in question.ways}
        sheets = question.ways if isinstance(question, WhichSheet) else ()
        working = [way for way in sheets if any(each.outcome for each in endings(way))]
        if len(working) != 1:
            raise
    file.hints = file.hints.with_options(working[0].options)
    file.sheets = [sheet for sheet in file.sheets if sheet.grid.sheet == file.hints.sheet]
    file.notes.append(f"Only the sheet {file.hints.sheet!r} gives a result.")
    return read_or_ask(file, read, outcome)
