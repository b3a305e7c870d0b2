"""The commands that copy a campaign's data out: export and sync."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli.options import AsJson, DatabaseName, Which, app


class Format(StrEnum):
    csv = "csv"
    xlsx = "xlsx"
    both = "both"


@app.command()
def export(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write to.")] = Path("export"),
    kind: Annotated[Format, Option("--format", help="CSV files, an Excel workbook, or both.")] = Format.both,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write a campaign's data as CSV files and an Excel workbook.

    Example: sunsoak export my-campaign.db -o tables
    """
    from daq.cli.terminal import result, say
    from daq.record.export import export as write_tables
    from daq.record.record import opened
    from daq.report.blocks import Remark

    with opened(db, which) as record:
        files, notes = write_tables(record, output, ("csv", "xlsx") if kind == Format.both else (kind.value,))
    say(*notes)
    result(
        {"files": [str(file) for file in files], "notes": notes}, as_json, lambda: [Remark(f"Wrote {f}") for f in files]
    )


@app.command()
def sync(
    db: DatabaseName,
    target: Annotated[str, Argument(metavar="URL", help="The database to copy to: a postgresql:// URL, or a file.")],
    every: Annotated[
        str | None,
        Option(metavar="DURATION", help="Repeat at this interval, such as 1min, until the campaign has ended."),
    ] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Copy a campaign's new data to the lab's database.

    Example: sunsoak sync my-campaign.db postgresql://lab@server/aging --every 1min
    """
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.record.heartbeat import liveness
    from daq.record.record import opened
    from daq.report.blocks import Remark
    from daq.settings.durations import hours
    from db.address import Address
    from db.database import Database
    from db.errors import StorageError
    from db.rows import Heartbeat
    from db.sync import sync as copy_new

    source, address = Address.parse(db), Address.parse(target)
    pause_s = every and 3600 * hours(every)
    copied, has_worked = 0, False
    while True:
        try:
            with opened(source, which) as record, Database(address, "create") as database:
                copied += copy_new(record.store, database)
                ended = record.phase() in ("finished", "aborted") and liveness(record.store.last(Heartbeat)) != "alive"
            has_worked = True
            if ended or not pause_s:
                break
        except (StorageError, InputError) as error:
            # A database that was sound a while ago may be waiting for its restore.
            if not pause_s or (isinstance(error, InputError) and not has_worked):
                raise
            say(f"Not synced this time: {error}")
        time.sleep(pause_s)
    result({"rows": copied}, as_json, lambda: [Remark(f"Copied {copied:,} new rows to {address}.")])
