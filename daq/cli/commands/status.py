"""The `status` command."""

from contextlib import suppress
from typing import Annotated

import typer
from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app
from daq.cli.quick import without_collection


@app.command()
def status(
    db: DatabaseName,
    watch: Annotated[bool, Option("--watch", help="Keep it current until the campaign ends.")] = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Show where a campaign stands."""
    if watch and as_json:
        raise typer.BadParameter("--json prints one value, so it does not go with --watch")
    with without_collection():
        from daq.cli.terminal import result
        from daq.record.record import opened
        from daq.record.status import status_of
        from daq.report.text.campaign import status_blocks

    if watch:
        from daq.cli.status_watch import watch_until_ended

        with suppress(KeyboardInterrupt):
            watch_until_ended(db, which)
    with without_collection(), opened(db, which) as record:
        now = status_of(record)
    result(now.as_json() if as_json else None, as_json, lambda: status_blocks(now))
