"""Refusals that show the line, what was understood so far, and the options that get past them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf

from analysis.errors import InputError

SHOWN_CHARACTERS = 120
SHOWN_LINES = 6
SHOWN_WAYS = 6
KEEP_FIGURES = "--keep-implausible"


@dataclass(frozen=True)
class TrialOutcome:
    """A result in a few words. The smaller its `oddness`, the likelier it is the one that the user is after."""

    text: str
    oddness: float = 0.0


@dataclass(frozen=True)
class Way:
    """One way on: options as they are typed, and the words after them, which start with "if" or "to".

    Once it is tried, it has an `outcome` or a `failure`. Its `place` is 0 if each of its steps was the first choice.
    """

    options: str
    when: str
    outcome: TrialOutcome | None = None
    failure: str = ""
    place: int = 0


SKIP_ROWS = Way("--skip-bad", "to leave such rows out")


class Question(InputError):
    """The file does not settle something. Whoever knows the file, line and table fills them in on the way up."""

    def __init__(self, cause: str, *ways: Way, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.ways = ways
        self.line = line
        self.file = ""
        self.line_text = ""
        self.understood: Sequence[str] = ()
        self.trials: dict[Way, Callable[[], Iterable[Way]]] = {}

    def _advice(self) -> list[str]:
        """The ways that work, the likeliest first. If none does, why the first does not."""
        tried = [each for way in self.ways for each in (self.trials[way]() if way in self.trials else [way])]
        working = [way for way in tried if not way.failure]
        working.sort(key=lambda way: (way.outcome.oddness if way.outcome else inf, way.place))
        if not working:
            return [f"{way.options} does not help: {way.failure}." for way in tried[:1]]
        return [
            f"Try {way.options} {way.when}" + (f": {way.outcome.text}." if way.outcome else ".")
            for way in working[:SHOWN_WAYS]
        ]

    def __str__(self) -> str:
        parts = [f"{self.file}: {self.cause}" if self.file else self.cause]
        if self.line_text:
            parts.append(f"Line {self.line} reads: {shortened(self.line_text)}")
        if self.understood:
            parts.append(f"Understood so far: {' '.join(dict.fromkeys(self.understood))}")
        return "\n  ".join(parts + self._advice())


class MissingColumn(Question):
    """The table lacks a column that the reader needs, so it may be a table of something else."""


class MissingTime(Question):
    """A sweep has no time. Leaving it out is no way on: it may be the one that the others are measured against."""


class WhichSheet(Question):
    """Several sheets of a workbook hold a table."""


class NoTable(Question):
    """The file holds no rows of numbers at all."""


def typed(value: str) -> str:
    """As it must be typed. Double quotes work in every shell, on Windows too."""
    return value if re.fullmatch(r"[\w./]+", value) else f'"{value}"'


def shortened(text: str, most: int = SHOWN_CHARACTERS) -> str:
    text = re.sub(r"\t+", "  ", text[: 4 * most].strip())
    return text if len(text) <= most else text[:most] + "…"


def named_lines(lines: Sequence[int]) -> str:
    """Such as "line 4" or "lines 4, 9 to 12". A long list is cut short."""
    spans: list[list[int]] = []
    for line in lines:
        if spans and line == spans[-1][1] + 1:
            spans[-1][1] = line
        elif len(spans) == SHOWN_LINES:
            break
        else:
            spans.append([line, line])
    text = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in spans)
    rest = "" if spans[-1][1] == lines[-1] else f" and more, up to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {text}{rest}"


def rows_left_out(lines: Sequence[int], reason: str) -> str:
    count = "1 row was" if len(lines) == 1 else f"{len(lines):,} rows were"
    return f"{count} left out ({named_lines(lines)}): {reason}."
