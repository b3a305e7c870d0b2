"""Brings a database to today's format, after setting a copy aside."""

import logging
import socket
import time
from contextlib import closing
from dataclasses import fields
from pathlib import Path

from sqlalchemy import Connection, select

from db import files, migrations, schema
from db.address import Address
from db.errors import StorageError
from db.formats import format_of, table_names
from db.processes import is_at_work_here
from db.rows import Heartbeat

log = logging.getLogger("sunsoak")


def upgrade(connection: Connection, address: Address) -> None:
    """Runs in the caller's writing transaction, so nothing is stored between the copy and the change."""
    found = format_of(connection, address)  # another program may have been first
    if found is None:
        migrations.upgrade(connection)
    elif found != schema.REVISION:
        _refuse_under_controller(connection, address)
        if address.path:
            kept = str(_upgrade_file(connection, address.path, found))
        else:
            kept = _upgrade_server(connection, found)
        log.info("%s is upgraded to format %s. What it held before is kept in %s.", address, schema.REVISION, kept)


def _refuse_under_controller(connection: Connection, address: Address) -> None:
    """An earlier sunsoak would not notice the change, and would misread what today's commands store."""
    for row in connection.execute(select(*(schema.heartbeats.c[field.name] for field in fields(Heartbeat)))):
        beat = Heartbeat(*row)
        is_here = beat.host == socket.gethostname()
        if not beat.stopped and (is_at_work_here(beat) if is_here else time.time() < beat.due_utc_s):
            raise StorageError(
                f"{address} is in use by the controller of an earlier sunsoak (process {beat.pid} on {beat.host}), "
                "so it cannot be upgraded, and nothing was changed. Stop that controller with Ctrl-C, "
                "start it again with this sunsoak, and repeat the command"
            )


def _upgrade_file(connection: Connection, path: Path, found: str) -> Path:
    kept = files.unused(files.beside(path, f"{files.BEFORE_UPGRADE}{found}"))
    try:
        with files.draft_of(kept) as draft, closing(files.open_sqlite(path, "read")) as source:
            files.copy_database(source, draft)
            files.move_into_place(draft, kept)
    except files.FILE_ERRORS as error:
        raise StorageError(f"{path} is not upgraded, as no copy could be set aside in {kept}: {error}") from None
    try:
        migrations.upgrade(connection)
    except BaseException:
        kept.unlink()  # or a service that keeps restarting would fill the disk with copies
        raise
    return kept


def _upgrade_server(connection: Connection, found: str) -> str:
    """Tables beside the others need no right that the upgrade itself does not."""
    prefix = f"sunsoak_{found}_"
    for name in table_names(found):
        connection.exec_driver_sql(f"CREATE TABLE {prefix}{name} AS TABLE {name}")
    migrations.upgrade(connection)
    return f"the tables {prefix}*"
