"""The `monitor` command."""

from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from daq.cli.options import app


@app.command()
def monitor(
    databases: Annotated[list[str], Argument(metavar="DB", help="The campaigns' .db files, or postgresql:// URLs.")],
    port: Annotated[int, Option(min=0, max=65535, help="The page's port. 0 takes a free one.")] = 8050,
    host: Annotated[
        str, Option(help="Give 0.0.0.0 to let other computers see the page. That needs --token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option(envvar="SUNSOAK_TOKEN", help="A password that readers must give. The printed address includes it."),
    ] = None,
) -> None:
    """Show campaigns on a live web page.

    It prints the address to open in your browser, and runs until you press Ctrl-C. It changes nothing.

    Example: sunsoak monitor my-campaign.db
    """
    import socket

    import uvicorn

    from analysis.errors import InputError
    from daq.cli.terminal import say
    from daq.errors import RunError
    from daq.report.pages.access import is_loopback, ready_address
    from daq.report.pages.monitor import monitor_app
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
    say(f"The monitor is at {ready_address(host, listener.getsockname()[1], token)}")
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
