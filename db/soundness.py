"""Whether a database can be trusted, and whether one holds all that another does."""

import zlib

from sqlalchemy import JSON

from db import schema
from db.database import Database
from db.errors import DamagedError
from db.rows import Action, ActionKind, SettingsVersion
from db.store import Store


def verify(database: Database) -> None:
    """Read all of an SQLite file, and raise `DamagedError` at the first flaw.

    SQLite checks its pages and indexes, but not what the rows hold. Sweeps have a checksum, and JSON must parse.
    """
    with database.transaction() as connection:
        finding = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()
        if finding != "ok":
            raise DamagedError(f"{database.address} is damaged ({str(finding).splitlines()[-1]})")
        for table in (schema.settings, schema.decisions, schema.fits):
            for column in (each for each in table.c if isinstance(each.type, JSON)):
                for _ in connection.execute(table.select().with_only_columns(column)):
                    pass  # fetching a row parses it
        for (samples,) in connection.exec_driver_sql("SELECT CAST(samples AS BLOB) FROM sweeps"):
            zlib.decompress(samples)
        if any(Store(database, campaign).last(SettingsVersion) is None for campaign in database.campaigns()):
            raise DamagedError(f"{database.address} is damaged: the campaign has no settings")


def first_lacking(later: Store, earlier: Store) -> str | None:
    """The name of a log in which `later` does not go on from where `earlier` ends, if there is one."""
    for table in schema.LOGS:
        names, last = schema.value_names(table), earlier.length(table)
        if last and later.columns(table, names, seq=last) != earlier.columns(table, names, seq=last):
            return table.name
    return None


def was_restored_since(later: Store, earlier: Store) -> bool:
    """Then the loss is on record, and `later` may rightly lack rows that `earlier` has."""
    restores = [set(store.all(Action, kind=ActionKind.RESTORE.value)) for store in (later, earlier)]
    return restores[0] > restores[1]
