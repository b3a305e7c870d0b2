"""The `status` command."""

from contextlib import suppress
from typing import Annotated

import typer
from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app


@app.command()
def status(
    db: DatabaseName,
    watch: Annotated[bool, Option("--watch", help="Keep it current until the campaign ends.")] = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Show where a campaign stands."""
    from daq.cli.terminal import result
    from daq.record.notebook import StoredCampaign
    from daq.views.campaign import status_blocks

    if watch and as_json:
        raise typer.BadParameter("--json prints one value, so it does not go with --watch")
    campaign = StoredCampaign(db, which)
    if watch:
        from daq.cli.status_watch import watch_until_ended

        with suppress(KeyboardInterrupt):
            watch_until_ended(campaign)
    now = campaign.status()
    result(now, as_json, lambda: status_blocks(now))
