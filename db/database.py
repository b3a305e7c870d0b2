"""Opens a database, checks that it is ours, and gives out transactions."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal, Self

from sqlalchemy import Connection, inspect, select, text
from sqlalchemy.exc import DBAPIError, OperationalError

from analysis.errors import InputError, unknown
from db import schema
from db.address import Address
from db.engines import LOCK_WAIT_S, engine_for, open_sqlite
from db.errors import StorageError
from db.rows import Campaign

Mode = Literal["read", "write", "create"]
WRITERS_LOCK = 0x73756E  # PostgreSQL writers take turns, as SQLite's do


class Database:
    def __init__(self, address: Address, mode: Mode = "read") -> None:
        self.address, self.mode = address, mode
        self._connection: Connection | None = None
        if address.path:
            _check_file(address.path, mode)
        try:
            self._check_schema()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Connection]:
        """All or nothing. One that is opened inside another is part of it."""
        with self._translated():
            if self._connection is None:
                self._connection = engine_for(self.address, self.mode == "read").connect()
            connection = self._connection
            if connection.in_transaction():
                yield connection
                return
            with connection.begin():
                if self.address.path:
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                elif write:
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_WAIT_S}s'")
                    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({WRITERS_LOCK})")
                else:
                    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
                yield connection

    def campaigns(self) -> list[Campaign]:
        with self.transaction() as connection:
            return [Campaign(*row) for row in connection.execute(select(schema.campaigns).order_by("id"))]

    def campaign(self, name: str | None = None) -> Campaign:
        """The only campaign, or the one with this name or whose id starts so."""
        every = self.campaigns()
        if not every:
            raise InputError(f"{self.address} holds no campaign yet")
        found = [c for c in every if name in (None, c.name)] or [c for c in every if c.uid.startswith(name or "?")]
        if not found:
            raise InputError(f"{self.address}: {unknown('campaign', str(name), [c.name for c in every])}")
        if len(found) > 1:
            listed = ", ".join(f"{c.name} ({c.uid[:8]})" for c in found)
            raise InputError(f"{self.address} holds several campaigns; choose one with --campaign: {listed}")
        return found[0]

    def back_up(self, target: Path) -> None:
        """A consistent copy of an SQLite file. The earlier copy stays until the new one is whole."""
        unfinished = target.with_name(target.name + ".part")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            unfinished.unlink(missing_ok=True)
            with (
                closing(open_sqlite(Path(str(self.address)), True)) as source,
                closing(sqlite3.connect(unfinished)) as copy,
            ):
                source.backup(copy)
            unfinished.replace(target)
        except (OSError, sqlite3.Error) as error:
            if unfinished.is_file():
                unfinished.unlink()
            raise StorageError(f"the backup to {target} failed: {error}") from error

    def _check_schema(self) -> None:
        with self.transaction() as connection:
            tables = set(inspect(connection).get_table_names())
            ours = schema.VERSION_TABLE in tables
            found = connection.scalar(text(f"SELECT version_num FROM {schema.VERSION_TABLE}")) if ours else None
        if found is None:
            # A server's database may hold other programs' tables too; a file may not.
            if tables and (self.address.path or tables & set(schema.metadata.tables)):
                raise InputError(f"{self.address} is not a sunsoak database: it has another program's tables")
            if self.mode != "create":
                raise InputError(f"{self.address} is empty: it holds no sunsoak campaign")
        elif found > schema.REVISION:
            raise InputError(f"{self.address} was written by a newer sunsoak (format {found}); upgrade to open it")
        elif found != schema.REVISION:
            raise InputError(f"{self.address} is damaged: it claims the unknown format {found!r}")
        elif missing := set(schema.metadata.tables) - tables:
            raise InputError(f"{self.address} is damaged: it lacks the table {min(missing)}")
        if self.mode != "read" and self.address.path:
            with self._translated():
                connection.connection.cursor().execute("PRAGMA page_size = 8192").execute("PRAGMA journal_mode = WAL")
        if found is None:
            from db.migrations import upgrade

            with self.transaction(write=True) as connection:
                upgrade(connection)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, sqlite3.Error) as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())
            if "not a database" in cause:
                raise InputError(f"{self.address} is not a database, or its first page is damaged") from None
            passing = isinstance(error, OperationalError | sqlite3.OperationalError) and "no such" not in cause
            if self.address.path and not passing and "constraint" not in cause:
                raise InputError(f"{self.address} is damaged ({cause}); restore its backup") from None
            if self.address.url:
                self.close()
            raise StorageError(f"{self.address}: {cause}") from None
        except (zlib.error, json.JSONDecodeError) as error:
            raise InputError(f"{self.address} is damaged: a stored value is unreadable ({error})") from None


@contextmanager
def first_write(address: Address) -> Iterator[Database]:
    """One transaction on a database that may be new. A new file appears only once it is whole."""
    path = address.path
    if path is None or path.exists():
        with Database(address, "create") as database, database.transaction(write=True):
            yield database
        return
    _check_file(path, "create")
    draft = path.with_name(path.name + ".part")
    try:
        _remove(draft)
        with Database(Address(draft), "create") as database, database.transaction(write=True):
            yield database
        if path.exists():
            raise StorageError(f"{path} was made by another program meanwhile")
        _remove(path)  # the log of a deleted database of this name would corrupt the new one
        draft.replace(path)
    finally:
        _remove(draft)


def _remove(path: Path) -> None:
    for suffix in ("", "-wal", "-shm"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def _check_file(path: Path, mode: Mode) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a database")
    if not path.exists() and mode != "create":
        raise InputError(f"{path}: no such database")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
