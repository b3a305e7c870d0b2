"""The commands that tell where a campaign stands: status and replay."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daq.cli.garbage import without_collection
from daq.cli.options import AsJson, DatabaseName, RetainedAt, Which, app


@app.command()
def status(
    db: DatabaseName,
    watch: Annotated[
        bool, Option("--watch", help="Keep updating the screen, until the campaign ends or you press Ctrl-C.")
    ] = False,
    retained_at: RetainedAt = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Show whether the rig measures, what needs you, and the results so far.

    Example: sunsoak status my-campaign.db
    """
    if watch and as_json:
        raise typer.BadParameter("--json prints one value, so it does not go with --watch")
    if watch and retained_at:
        raise typer.BadParameter("--watch follows the latest age, so it does not go with --retained-at")
    with without_collection():
        from analysis.options import Options
        from daq.cli.terminal import result
        from daq.record.record import opened
        from daq.record.status import answered_for, status_of
        from daq.report.text.campaign import status_blocks

    if watch:
        from daq.cli.status_watch import watch_until_ended

        with suppress(KeyboardInterrupt):
            watch_until_ended(db, which)
    with without_collection(), opened(db, which) as record:
        now = answered_for(status_of(record), Options(retained_at=retained_at))
    result(now.as_json() if as_json else None, as_json, lambda: status_blocks(now))


@app.command()
def replay(
    db: DatabaseName,
    changes: Annotated[
        Path | None,
        Option(
            "--with", metavar="CHANGES.toml", help="Show what another [plan] or [failure] section would have given."
        ),
    ] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Work all results out again from the raw sweeps.

    It exits with 1 if any differs from the record. It changes nothing.
    """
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
