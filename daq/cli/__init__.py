"""The `sunsoak` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from daq.cli.commands import register_all
from daq.cli.options import app
from daq.cli.verbose import add_verbose_option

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
    """Aging tests of solar cells: run them unattended, watch them live, and analyse their lifetimes."""


def main() -> None:
    """Exit 0 is success, 2 is bad input, and 1 is any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page lacks γ and the like
    try:
        app(prog_name="sunsoak")
    except Exception as error:
        if os.environ.get("SUNSOAK_DEBUG"):
            raise
        _fail(error)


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
