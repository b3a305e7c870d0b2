"""Results on standard output; messages and progress on standard error."""

import json
import logging
import re
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from analysis.errors import InputError
from daq.cli.verbose import verbose
from daq.report.blocks import Block, Grid, Heading, Lead, Remark, unfolded

PIPED_WIDTH = 160


def say(*messages: str) -> None:
    for message in messages:
        print(_harmless(message), file=sys.stderr, flush=True)


def result(value: Any, as_json: bool, blocks: Callable[[], Iterable[Block]]) -> None:
    if as_json:
        from analysis.json_form import strict  # it loads NumPy

        print(json.dumps(strict(value), indent=1, allow_nan=False), flush=True)
    else:
        console().print(rendered(blocks()))


def console() -> Console:
    return Console(width=None if sys.stdout.isatty() else PIPED_WIDTH)


def rendered(blocks: Iterable[Block]) -> RenderableType:
    blocks = list(blocks)
    shown = list(unfolded(blocks, with_details=verbose.get()))
    parts: list[RenderableType] = []
    for block in shown:
        if isinstance(block, Heading):
            parts.append(Text("\n" * bool(parts) + _harmless(block.text), "bold"))
        elif isinstance(block, Lead):
            parts.append(Text(_harmless(block.text), "bold"))
        elif isinstance(block, Remark):
            parts.append(Text(_harmless(block.text), "bold yellow" if block.warning else ""))
            if block.command:
                parts.append(Text(f"    {_harmless(block.command)}", "bold"))
        elif isinstance(block, Grid) and block.rows:
            parts.append(_table(block))
    if len(shown) < len(list(unfolded(blocks))):
        parts.append(Text("Add --verbose for the details.", "dim"))
    return Group(*parts)


def _table(grid: Grid) -> Table:
    table = Table(box=None, show_header=bool(grid.header), header_style="underline", pad_edge=False)
    for name in grid.header or [""] * len(grid.rows[0]):
        table.add_column(Text(_harmless(name)), overflow="fold")
    for (first, *rest), colour in zip(grid.rows, grid.colours or [""] * len(grid.rows), strict=True):
        table.add_row(Text(_harmless(first), colour), *(Text(_harmless(cell)) for cell in rest))
    return table


def echo_log() -> None:
    """Show the controller's events as they happen. Tracebacks stay in the log file."""

    class Echo(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            try:
                say(record.getMessage())
            except OSError:  # a closed terminal must not end the campaign
                self.setLevel(logging.CRITICAL)

    log = logging.getLogger("sunsoak")
    log.handlers, log.propagate = [Echo(logging.INFO)], False
    log.setLevel(logging.INFO)


def progress(what: str) -> Callable[[int, int], None]:
    shown_s = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal shown_s
        if done == total or time.monotonic() > shown_s + 2:
            shown_s = time.monotonic()
            say(f"{what}: {done / total:.0%}")

    return show


def check_output(path: Path | None) -> None:
    """Before the work on a report is done, and so that no slip of the hand overwrites data."""
    if path is None:
        return
    if not path.absolute().parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is no report, and would be overwritten; name a file that ends in .html")


def _harmless(text: str) -> str:
    """A terminal would obey control characters in a cell's name."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
