"""As much of TSP's Lua as drivers use: assignments and calls, with numbers, strings, lists and dotted names."""

import re
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

TOKEN = re.compile(r"""[A-Za-z_][\w.]*|-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|"[^"]*"|'[^']*'|\S""")
SYNTAX_ERROR, RUNTIME_ERROR, OUT_OF_RANGE = -285, -286, -222
ERRORS = {SYNTAX_ERROR: "TSP Syntax error", RUNTIME_ERROR: "TSP Runtime error", OUT_OF_RANGE: "Parameter out of range"}


class TspError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Call:
    """A list is a call of the function "{}"."""

    function: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Assignment:
    name: str
    value: "Expression"


Expression = float | str | Name | Call


@lru_cache(maxsize=256)
def parse(line: str) -> tuple[Call | Assignment, ...]:
    """A line with a syntax error anywhere runs none of its statements."""
    tokens = deque(token for token in TOKEN.findall(line) if token != ";")
    statements: list[Call | Assignment] = []
    while tokens:
        first = _expression(tokens)
        if isinstance(first, Call):
            statements.append(first)
        elif isinstance(first, Name) and _take(tokens) == "=":
            statements.append(Assignment(first.text, _expression(tokens)))
        else:
            raise TspError(SYNTAX_ERROR)
    return tuple(statements)


def _take(tokens: deque[str]) -> str:
    if not tokens:
        raise TspError(SYNTAX_ERROR)
    return tokens.popleft()


def _expression(tokens: deque[str]) -> Expression:
    token = _take(tokens)
    if token == "{":
        return Call("{}", _arguments(tokens, "}"))
    if token[0] in "\"'" and len(token) > 1:
        return token[1:-1]
    if token[0].isalpha() or token[0] == "_":
        if tokens and tokens[0] == "(":
            tokens.popleft()
            return Call(token, _arguments(tokens, ")"))
        return Name(token)
    try:
        return float(token)
    except ValueError:
        raise TspError(SYNTAX_ERROR) from None


def _arguments(tokens: deque[str], closing: str) -> tuple[Expression, ...]:
    arguments: list[Expression] = []
    while not tokens or tokens[0] != closing:
        if arguments and _take(tokens) != ",":
            raise TspError(SYNTAX_ERROR)
        arguments.append(_expression(tokens))
    tokens.popleft()
    return tuple(arguments)
