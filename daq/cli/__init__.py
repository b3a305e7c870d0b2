"""The `sunsoak` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
from copy import copy
from typing import Annotated, NoReturn

import typer

from daq.cli.commands import register_all
from daq.cli.options import app
from daq.cli.verbose import add_verbose_option
from daq.cli.waiting import signs_of_life

__all__ = ["main"]

register_all()
add_verbose_option(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sunsoak {version('sunsoak')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Aging tests of solar cells: run them unattended, watch them live, and analyse their lifetimes.

    To begin, try: sunsoak init. For a command's options and an example, try: sunsoak COMMAND --help.
    """


def main() -> None:
    """Exit 0 is success, 2 is bad input, and 1 is any other failure."""
    # Python would search the libraries' objects for garbage again and again while it imports them, and when it exits.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page lacks γ and the like
    command = sys.argv[1] if len(sys.argv) > 1 else ""
    try:
        with signs_of_life(command):
            _narrowed_to(command)(prog_name="sunsoak")
    except Exception as error:
        if os.environ.get("SUNSOAK_DEBUG"):
            raise
        _fail(error)


def _narrowed_to(command: str) -> typer.Typer:
    """Typer builds the options of every command before it runs one, and that takes as long as some commands do."""
    chosen = [
        each for each in app.registered_commands if (each.name or getattr(each.callback, "__name__", "")) == command
    ]
    narrowed = copy(app)
    narrowed.registered_commands = chosen or app.registered_commands
    return narrowed


def _fail(error: Exception) -> NoReturn:
    from analysis.errors import InputError
    from daq.cli.terminal import say
    from daq.errors import RunError
    from db.errors import StorageError

    if isinstance(error, OSError):
        say(f"Error: {error.filename or 'the system'}: {error.strerror or error}")
    elif isinstance(error, InputError | RunError | StorageError):
        say(f"Error: {error}")
    else:
        say(f"Error: unexpected {type(error).__name__}: {error}. Set SUNSOAK_DEBUG=1 to see where.")
    mistaken = isinstance(
        error, InputError | FileNotFoundError | FileExistsError | NotADirectoryError | IsADirectoryError
    )
    sys.exit(2 if mistaken else 1)
