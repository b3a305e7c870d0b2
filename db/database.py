"""Opens a database, checks that it is ours, and gives out transactions."""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, Self, cast

from sqlalchemy import Connection, Engine, Executable, NullPool, create_engine, select
from sqlalchemy.exc import DBAPIError

from analysis.errors import InputError, unknown
from db import files, schema
from db.address import Address
from db.errors import DamagedError, EmptyError, StorageError
from db.files import Mode, open_sqlite
from db.formats import as_stored, format_of
from db.rows import CampaignEntry, CopyKind

WRITERS_LOCK = 0x73756E  # PostgreSQL writers take turns, as SQLite's do
# SQLite's errors that say nothing against the file. An extended name starts with one of these.
PASSING = tuple(
    f"SQLITE_{name}"
    for name in ("BUSY", "LOCKED", "FULL", "IOERR", "CANTOPEN", "READONLY", "PERM", "PROTOCOL", "NOMEM", "CONSTRAINT")
)
SHORTEST_CONNECT_S = 2  # PostgreSQL's client accepts no less
SILENCE_S = 10  # a server that has not acknowledged anything for so long is taken to be gone


class Database:
    """One connection, for one thread at a time. After a `StorageError` it can simply be used again.

    Parameters
    ----------
    address : Address
    mode : {"read", "write", "create"}
        A reader changes nothing, and sees an older format in today's shape. The others upgrade it.
    lock_wait_s : float
        How long a transaction waits for another writer, in seconds.
    """

    def __init__(self, address: Address, mode: Mode = "read", lock_wait_s: float = files.LOCK_WAIT_S) -> None:
        self.address = address
        self.mode = mode
        self.format = schema.REVISION
        self._lock_wait_s = lock_wait_s
        self._connection: Connection | None = None
        if address.path:
            _check_file(address.path, mode)
        try:
            self._open()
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
            with suppress(DBAPIError):  # a server that is gone cannot be told
                connection.close()

    def risk_a_power_cut(self) -> None:
        """Let commits return before the disk has them, which is for simulations. A kill still loses nothing."""
        if self.address.path:
            with self._translated():
                self._connected().connection.cursor().execute("PRAGMA synchronous = NORMAL")

    def roll_back(self) -> None:
        """End a transaction that a signal has cut short. A sound connection stays: its file may have been renamed."""
        if self._connection is not None and (self._connection.in_transaction() or self._connection.invalidated):
            self.close()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Connection]:
        """All or nothing. One that is opened inside another is part of it."""
        with self._translated():
            connection = self._connected()
            if connection.in_transaction():
                yield connection
                return
            with connection.begin():
                for statement in self._beginning(write):
                    connection.exec_driver_sql(statement)
                yield connection
            if write and self.address.path:
                files.fold_log(cast(sqlite3.Connection, connection.connection.driver_connection), self.address.path)

    def campaigns(self) -> list[CampaignEntry]:
        with self.transaction() as connection:
            return [CampaignEntry(*row) for row in connection.execute(_all_campaigns(self.format))]

    def campaign(self, name: str | None = None) -> CampaignEntry:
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

    def refuse_if_copy(self, campaign: CampaignEntry | None = None) -> None:
        """No controller looks at a backup or a synced copy, so nothing may be asked of one.

        A server holds copies and campaigns of its own side by side. Without `campaign`, all must be copies.
        """
        concerned = [campaign] if campaign else self.campaigns()
        if not concerned or not all(each.copy_kind for each in concerned):
            return
        kind = "a backup" if concerned[0].copy_kind == CopyKind.BACKUP else "a synced copy"
        raise InputError(
            f"{self.address} is {kind}, which can only be read. The rig's own database is {concerned[0].home}: give "
            "the command to that. If this copy is to take its place, use sunsoak restore CAMPAIGN"
        )

    def back_up(self, target: Path) -> None:
        """Copy an SQLite file to a new one, which is marked as a backup. `daq.live.backups` keeps generations."""
        marks = (
            ("UPDATE campaigns SET copy_kind = ?, home = ?", (CopyKind.BACKUP.value, self._home)),
            (f"PRAGMA user_version = {files.BACKUP_MARK}", ()),
        )
        with self.transaction() as connection:
            source = connection.connection.driver_connection
            assert isinstance(source, sqlite3.Connection)
            self.campaigns()  # takes the read lock, for which the copying would otherwise wait without end
            try:
                files.copy_database(source, target, *marks)
            except sqlite3.OperationalError as error:
                raise StorageError(f"{target}: {error}") from None

    def _open(self) -> None:
        self._home = self.address.in_full()
        with self.transaction() as connection:
            found = format_of(connection, self.address)
        if found is None and self.mode != "create":
            raise EmptyError(f"{self.address} is empty: it holds no sunsoak campaign")
        self.format = found or schema.REVISION
        if self.mode == "read":
            return
        if self.address.path:
            if files.is_marked_as_backup(self.address.path):
                self.refuse_if_copy()
            with self._translated():
                connection.connection.cursor().execute("PRAGMA page_size = 8192").execute("PRAGMA journal_mode = WAL")
        if found != schema.REVISION:
            from db.upgrade import upgrade

            with self.transaction(write=True) as connection:
                upgrade(connection, self.address)
            self.format = schema.REVISION

    def _connected(self) -> Connection:
        if self._connection is None:
            self._connection = engine_for(self.address, self.mode, self._lock_wait_s).connect()
        return self._connection

    def _beginning(self, write: bool) -> list[str]:
        if self.address.path:
            return ["BEGIN IMMEDIATE" if write else "BEGIN"]
        wait = f"SET LOCAL lock_timeout = {max(round(1000 * self._lock_wait_s), 1)}"  # in ms; 0 would be for ever
        if write:
            return [wait, f"SELECT pg_advisory_xact_lock({WRITERS_LOCK})"]
        return ["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY", wait]

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, sqlite3.Error) as error:
            original = getattr(error, "orig", error)
            cause = " ".join(str(original).split())
            if self.address.url:
                self.close()  # the next transaction connects anew
            elif "not a database" in cause:
                raise DamagedError(
                    f"{self.address} is not a database (a .db file), or its beginning is damaged"
                ) from None
            elif not getattr(original, "sqlite_errorname", "").startswith(PASSING):
                raise DamagedError(f"{self.address} is damaged ({cause[:200]})") from None
            raise StorageError(f"{self.address}: {cause}") from None
        except (zlib.error, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise DamagedError(f"{self.address} is damaged: a stored value is unreadable ({error})") from None


@contextmanager
def first_write(address: Address) -> Iterator[Database]:
    """One transaction on a database that may be new. A new file appears only once it is whole."""
    path = address.path
    if path is None or path.exists():
        with Database(address, "create") as database, database.transaction(write=True):
            yield database
        return
    _check_file(path, "create")
    with files.draft_of(path) as draft:
        with Database(Address(draft), "create") as database, database.transaction(write=True):
            yield database
        if path.exists():
            raise StorageError(f"{path} was made by another program meanwhile")
        files.move_into_place(draft, path)


@cache
def _all_campaigns(stored_format: str) -> Executable:
    table = as_stored(schema.campaigns, stored_format)
    return select(table).order_by(table.c.id)


def _check_file(path: Path, mode: Mode) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a database")
    if not path.exists() and mode != "create":
        raise InputError(f"{path}: no such database")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if mode != "read" and (kept := re.fullmatch(rf"(.+){re.escape(files.BEFORE_UPGRADE)}[\d.]+", path.name)):
        raise InputError(f"{path} is a copy from before an upgrade. The rig's own database is {path.parent / kept[1]}")
    # Opening these would let SQLite delete the log, or mix it into a file that it does not belong to.
    if path.exists() and files.has_log(path):
        if path.stat().st_size == 0:
            raise DamagedError(f"{path} is damaged: it is empty, but its -wal file is not")
        if files.is_marked_as_backup(path):
            raise DamagedError(f"{path} is a backup, copied over a database whose -wal file still lies beside it")


@lru_cache(maxsize=64)
def engine_for(address: Address, mode: Mode, lock_wait_s: float) -> Engine:
    shared: dict[str, Any] = {"poolclass": NullPool, "json_serializer": partial(json.dumps, separators=(",", ":"))}
    if address.url is None:
        return create_engine("sqlite://", creator=partial(open_sqlite, Path(str(address)), mode, lock_wait_s), **shared)
    # Without these, a pulled cable would hold a query for a quarter of an hour or more.
    patience = {
        "connect_timeout": max(round(lock_wait_s), SHORTEST_CONNECT_S),
        "tcp_user_timeout": 1000 * SILENCE_S,
        "keepalives_idle": SILENCE_S,
        "keepalives_interval": 1,
    }
    try:
        return create_engine(address.url, connect_args=patience, **shared)
    except ImportError:
        raise StorageError('PostgreSQL needs its driver: install sunsoak with pip install ".[postgres]"') from None
