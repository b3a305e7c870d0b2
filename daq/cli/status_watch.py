"""A campaign's state, kept current in a terminal."""

import time

from rich.live import Live

from daq.cli.terminal import console, rendered
from daq.record.record import opened
from daq.record.status import status_of
from daq.report.blocks import Heading, Remark
from daq.report.text.campaign import overview_blocks
from db.errors import StorageError

EVERY_S = 2.0


def watch_until_ended(database: str, name: str | None) -> None:
    """Into a pipe, it prints only when something has changed."""
    seen: object = None
    with Live(console=console(), auto_refresh=False, transient=True) as live:
        while True:
            try:
                with opened(database, name) as record:
                    now = status_of(record)
            except StorageError as error:
                blocks, news = rendered([Remark(f"Connection lost: {error}", warning=True)]), []
            else:
                if now.has_ended:
                    return
                # Scripts read the campaign's state from the first line, so here the heading comes before the answer.
                blocks = rendered(sorted(overview_blocks(now), key=lambda block: not isinstance(block, Heading)))
                news = [now.rounds, now.state, now.controller, now.alerts, now.result.answer.text]
            if live.console.is_terminal:
                live.update(blocks, refresh=True)
            elif news != seen:
                live.console.print(blocks)
            seen = news
            time.sleep(EVERY_S)
