"""The `replay` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app


@app.command()
def replay(
    db: DatabaseName,
    changes: Annotated[
        Path | None, Option("--with", metavar="CHANGES.toml", help="Another plan or failure rule.")
    ] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Recompute everything from the raw data."""
    from daq.cli.terminal import result, say
    from daq.record.record import opened
    from daq.record.replay import replay as replayed
    from daq.record.what_if import what_if
    from daq.report.text.campaign import replay_blocks, what_if_blocks

    with opened(db, which) as record:
        if changes:
            supposed = what_if(record, changes)
            result(supposed.as_json(), as_json, lambda: what_if_blocks(supposed))
            say(*supposed.warnings if as_json else [])
            return
        found = replayed(record)
    result(found.as_json(), as_json, lambda: replay_blocks(found))
    say(*found.differences if as_json else [])
    raise typer.Exit(0 if found.agrees else 1)
