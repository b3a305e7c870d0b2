"""The `--verbose` option, which every command that prints a result gets."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option, Typer

verbose = ContextVar("verbose", default=False)
Verbose = Annotated[bool, Option("--verbose", "-v", help="Print the details too.")]


def add_verbose_option(app: Typer) -> None:
    """The commands that print a result are those that take `--json`."""
    for command in app.registered_commands:
        if command.callback and "as_json" in signature(command.callback).parameters:
            command.callback = _with_option(command.callback)


def _with_option(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def wrapped(with_details: bool = False, **arguments: Any) -> None:
        before = verbose.set(with_details)
        try:
            command(**arguments)
        finally:
            verbose.reset(before)

    # Typer reads a command's options from its signature and annotations.
    own = signature(command)
    added = Parameter("with_details", Parameter.KEYWORD_ONLY, default=False, annotation=Verbose)
    vars(wrapped)["__signature__"] = own.replace(parameters=[*own.parameters.values(), added])
    wrapped.__annotations__ = command.__annotations__ | {added.name: Verbose}
    return wrapped
