"""Refusals that show the line, what was understood so far, and the options that get past them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from analysis.errors import InputError

SHOWN_CHARACTERS = 120
SHOWN_LINES = 6


@dataclass(frozen=True)
class Way:
    """One way on: options as they are typed, and the words after them, which start with "if" or "to"."""

    options: str
    when: str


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

    def __str__(self) -> str:
        parts = [f"{self.file}: {self.cause}" if self.file else self.cause]
        if self.line_text:
            parts.append(f"Line {self.line} reads: {shortened(self.line_text)}")
        if self.understood:
            parts.append(f"Understood so far: {' '.join(dict.fromkeys(self.understood))}")
        parts += [f"Try {way.options} {way.when}." for way in self.ways]
        return "\n  ".join(parts)


class MissingColumn(Question):
    """The table lacks a column that the reader needs, so it may be a table of something else."""


class MissingTime(Question):
    """A sweep has no time. Leaving it out is no way on: it may be the one that the others are measured against."""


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
