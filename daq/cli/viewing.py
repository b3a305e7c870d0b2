"""Commands that only read a campaign: status, monitor, replay and report."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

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
        from daq.cli.watching import watch_until_ended

        with suppress(KeyboardInterrupt):
            watch_until_ended(campaign)
    now = campaign.status()
    result(now, as_json, lambda: status_blocks(now))


@app.command()
def monitor(
    databases: Annotated[list[str], Argument(metavar="DB...", help="SQLite files or postgresql:// URLs.")],
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")] = 8050,
    host: Annotated[str, Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[str | None, Option(envvar="SUNSOAK_TOKEN", help="What readers must give as ?token=.")] = None,
) -> None:
    """Serve the live page."""
    import socket

    import uvicorn

    from analysis.errors import InputError
    from daq.cli.terminal import say
    from daq.errors import RunError
    from daq.web.access import is_loopback
    from daq.web.monitor import monitor_app
    from db.address import Address
    from db.database import Database
    from db.errors import StorageError

    if not (token or is_loopback(host)):
        raise InputError(f"--host {host} opens the monitor to other computers, so it needs an access --token")
    addresses = [Address.parse(name) for name in databases]
    for address in addresses:
        with suppress(StorageError):  # the page shows a server that is down
            Database(address).close()
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise RunError(f"the monitor cannot listen on port {port} ({error.strerror}); choose another --port") from None
    config = uvicorn.Config(monitor_app(addresses, token), log_level="warning", timeout_graceful_shutdown=1)
    say(f"The monitor is at http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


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
    from daq.views.campaign import replay_blocks, what_if_blocks

    with opened(db, which) as record:
        found = what_if(record, changes) if changes else replayed(record)
    result(found, as_json, lambda: (what_if_blocks if changes else replay_blocks)(found))
    say(*(found["warnings" if changes else "differences"] if as_json else []))
    raise typer.Exit(0 if changes or found["agrees"] else 1)


@app.command()
def report(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.html")] = Path("report.html"),
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML report."""
    from daq.cli.terminal import check_output, result
    from daq.record.record import opened
    from daq.views.blocks import Remark
    from daq.web.report import campaign_blocks, write_report

    check_output(output)
    with opened(db, which) as record:
        write_report(output, f"Aging test: {record.store.campaign.name}", campaign_blocks(record))
    result({"file": str(output)}, as_json, lambda: [Remark(f"Wrote {output}.")])
