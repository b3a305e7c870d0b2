"""Tells which format a database has, and shows an older format's tables in today's shape without writing."""

from functools import cache
from typing import Any

from sqlalchemy import Boolean, Column, Connection, FromClause, Table, cast, false, literal, null, select

from analysis.errors import InputError
from db import schema
from db.address import Address
from db.errors import DamagedError, NewerFormatError

# The tables and columns of today that each earlier format lacks.
_NEW_IN_0003 = {"isolation_tests"}
LACKING = {
    "0001": {
        *_NEW_IN_0003,
        *("revisions", "tracking", "deliveries", "superseded"),
        *("campaigns.first_format", "campaigns.copy_kind", "campaigns.home", "campaigns.acts_file"),
        *("rounds.age_h", "measurements.humidity_percent", "conditions.humidity_percent", "conditions.air_c"),
        *("actions.from_h", "actions.to_h", "actions.value", "actions.who", "events.remedy", "events.notify"),
    },
    "0002": _NEW_IN_0003,
    schema.REVISION: set(),
}


def format_of(connection: Connection, address: Address) -> str | None:
    """None if the database is empty. One that is not ours, or not whole, is refused."""
    tables = set(connection.dialect.get_table_names(connection))
    ours = schema.VERSION_TABLE in tables
    found = connection.exec_driver_sql(f"SELECT version_num FROM {schema.VERSION_TABLE}").scalar() if ours else None
    if found is None:
        # A server's database may hold other programs' tables too; a file may not.
        if tables and (address.path or tables & set(schema.metadata.tables)):
            raise InputError(f"{address} is not a sunsoak database: it has another program's tables")
        return None
    if str(found).isdecimal() and str(found) > schema.REVISION:
        raise NewerFormatError(f"{address} was written by a newer sunsoak (format {found}); upgrade to open it")
    if found not in LACKING:
        raise DamagedError(f"{address} is damaged: it claims the unknown format {found!r}")
    if missing := set(table_names(found)) - tables:
        raise DamagedError(f"{address} is damaged: it lacks the table {min(missing)}")
    return str(found)


def table_names(stored_format: str) -> list[str]:
    return [name for name in schema.metadata.tables if name not in LACKING[stored_format]]


@cache
def as_stored(table: Table, stored_format: str) -> FromClause:
    """What to select from: the table itself, or a query that fills in what an upgrade would.

    Both kinds of database merge such a query into the one around it, so the indexes still serve.
    """
    lacking = LACKING[stored_format]
    if table.name in lacking:
        return select(*(cast(null(), column.type).label(column.name) for column in table.c)).where(false()).subquery()
    added = {column.name for column in table.c if f"{table.name}.{column.name}" in lacking}
    if not added:
        return table
    filled = [
        cast(literal(default_of(column)), column.type).label(column.name) if column.name in added else column
        for column in table.c
    ]
    return select(*filled).subquery()


def default_of(column: Column[Any]) -> Any:
    """What a column holds in rows that are older than itself."""
    if column.server_default is None:
        return None
    return False if isinstance(column.type, Boolean) else getattr(column.server_default, "arg", None)
