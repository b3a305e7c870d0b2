"""Opens a database, checks that it is ours, and gives out transactions."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import quote

from sqlalchemy import Connection, Engine, NullPool, create_engine, inspect, select, text
from sqlalchemy.exc import DBAPIError, OperationalError

from analysis.errors import InputError, unknown
from db import schema
from db.address import Address
from db.rows import Campaign

Mode = Literal["read", "write", "create"]
LOCK_WAIT_S = 10
WRITERS_LOCK = 0x73756E  # PostgreSQL writers take turns, as SQLite's do


class StorageError(Exception):
    """The database is sound, but cannot be used just now: locked, full, read-only or out of reach."""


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
                self._connection = _engine(self.address, self.mode == "read").connect()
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
                closing(_sqlite(Path(str(self.address)), True)) as source,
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


@lru_cache(maxsize=64)
def _engine(address: Address, read_only: bool) -> Engine:
    shared: dict[str, Any] = {"poolclass": NullPool, "json_serializer": partial(json.dumps, separators=(",", ":"))}
    if address.url is None:
        return create_engine("sqlite://", creator=partial(_sqlite, Path(str(address)), read_only), **shared)
    try:
        return create_engine(address.url, connect_args={"connect_timeout": LOCK_WAIT_S}, **shared)
    except ImportError:
        raise StorageError('PostgreSQL needs its driver: install sunsoak with pip install ".[postgres]"') from None


def _sqlite(path: Path, read_only: bool) -> sqlite3.Connection:
    """A reader leaves the file as it is, and nothing beside it."""
    path, options = path.absolute(), "mode=rwc"
    if read_only and path.with_name(path.name + "-wal").exists():
        options = "mode=ro"  # or closing would fold the log into the file
    elif read_only:
        options = "mode=rw" if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) else "immutable=1"
    # The empty authority is spelt out, so that a Windows share's //server/ stays part of the path.
    uri = f"file://{'/' * path.drive.endswith(':')}{quote(path.as_posix(), safe='/:')}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=LOCK_WAIT_S, isolation_level=None)
    try:
        for pragma in ("query_only = ON",) if read_only else ("synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")
    except sqlite3.Error:
        connection.close()
        raise
    return connection
