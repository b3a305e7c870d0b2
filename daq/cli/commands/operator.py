"""The operator's commands. Each is recorded."""

from collections.abc import Sequence
from typing import Annotated

from typer import Argument, Option

from daq.cli.options import AsJson, DatabaseName, Which, app

Reason = Annotated[str, Option(metavar="TEXT", help="Why, for the record.")]


@app.command()
def pause(db: DatabaseName, reason: Reason = "", which: Which = None, as_json: AsJson = False) -> None:
    """Stop sweeping. The cells go on aging."""
    _act(db, which, as_json, "pause", text=reason)


@app.command()
def resume(db: DatabaseName, reason: Reason = "", which: Which = None, as_json: AsJson = False) -> None:
    """End a pause, or release a held decision or heater."""
    _act(db, which, as_json, "resume", text=reason)


@app.command()
def withdraw(
    db: DatabaseName,
    cells: Annotated[list[str], Argument(metavar="CELL...", help="Names or channels.")],
    reason: Reason = "",
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Take cells off the test. This cannot be undone."""
    _act(db, which, as_json, "withdraw", cells, reason)


@app.command()
def note(
    db: DatabaseName,
    text: Annotated[list[str], Argument(metavar="TEXT")],
    cell: Annotated[str | None, Option(help="The cell that it concerns.")] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Add a note to the record."""
    _act(db, which, as_json, "note", [cell] if cell else [], " ".join(text))


@app.command()
def abort(db: DatabaseName, reason: Reason = "", which: Which = None, as_json: AsJson = False) -> None:
    """End a campaign for good, keeping its data."""
    _act(db, which, as_json, "abort", text=reason)


def _act(db: str, which: str | None, as_json: bool, kind: str, cells: Sequence[str] = (), text: str = "") -> None:
    from daq.cli.terminal import result
    from daq.live.operator import act
    from daq.record.record import opened
    from daq.views.blocks import Remark

    with opened(db, which, "write") as record:
        told = act(record, kind, cells, text.encode(errors="replace").decode())
        state = record.phase()
    result({"action": kind, "state": state, "message": told}, as_json, lambda: [Remark(told)])
