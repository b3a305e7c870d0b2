"""The error that every layer raises for input that the user can correct."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input, which the user can correct. The message names the place and the cause.

    Examples
    --------
    >>> from analysis import InputError, Lifetimes
    >>> try:
    ...     Lifetimes.right_censored([120, -5])
    ... except InputError as error:
    ...     print(error)
    row 2: the time is negative, missing or infinite
    """


def unknown(what: str, given: str, choices: Iterable[str]) -> InputError:
    """An error for a misspelt name, with the nearest right one."""
    choices = list(choices)
    near = get_close_matches(given, choices, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {given!r}; {hint}")
