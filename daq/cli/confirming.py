"""Asks before a step that is hard to take back. A script is never asked."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

Yes = Annotated[bool, Option("--yes", help="Do not ask for confirmation.")]


def confirm(yes: bool, question: Callable[[], str | None]) -> None:
    """Exits with 1 unless the answer is yes. A question of None is not worth asking."""
    if yes or not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return
    if text := question():
        from daq.cli.terminal import say

        say(text)
        if not typer.confirm("Go on?", err=True):
            say("Nothing was changed.")
            raise typer.Exit(1)
