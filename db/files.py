"""SQLite files: opening, copying and replacing them so that nothing committed is lost.

A database that this process has open is only ever touched through SQLite. On POSIX, closing any other handle on the
file would drop SQLite's locks.
"""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal
from urllib.parse import quote

Mode = Literal["read", "write", "create"]
LOCK_WAIT_S = 10.0
FILE_ERRORS = (OSError, sqlite3.Error)
PARTS = ("", "-wal", "-shm", "-journal")  # a database and the files that SQLite keeps beside it
SHM_BYTES = 32_768  # the least that SQLite writes beside a database in order to read it
LONGEST_LOG = 8_000_000  # bytes of the -wal file
BEFORE_UPGRADE = ".format-"
BACKUP_MARK = 0x73756E  # in the header's user_version, where it is found even if a stale -wal file hides the tables


def open_sqlite(path: Path, mode: Mode, lock_wait_s: float = LOCK_WAIT_S) -> sqlite3.Connection:
    """A reader leaves the file as it is, and nothing beside it."""
    if mode != "read":
        options = "mode=rwc" if mode == "create" else "mode=rw"
        folding = "wal_autocheckpoint = 0", f"journal_size_limit = {LONGEST_LOG}"  # see `fold_log`
        return _connect(path, options, lock_wait_s, "synchronous = FULL", "foreign_keys = ON", *folding)
    if sharing := _sharing_options(path):
        try:
            return _connect(path, sharing, lock_wait_s, "query_only = ON", "schema_version")
        except sqlite3.OperationalError as error:
            # The disk is full, or the folder cannot be written after all: Windows tells only when it is tried.
            if not error.sqlite_errorname.startswith(("SQLITE_IOERR_SHM", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
                raise
    if not has_log(path):
        return _connect(path, "immutable=1", lock_wait_s)
    # No program has it open. Without locks, SQLite indexes the log in memory and not in a new -shm file.
    options = f"mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none"
    return _connect(path, options, lock_wait_s, "locking_mode = EXCLUSIVE", "query_only = ON")


def _sharing_options(path: Path) -> str | None:
    """How to read beside a writer, through the -shm file. None if that would leave a new file behind."""
    if beside(path, "-wal").exists() and beside(path, "-shm").exists():
        return "mode=ro"  # or closing would fold the log into the file
    folder = path.absolute().parent
    may_write = os.access(path, os.W_OK) and os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > SHM_BYTES
    if may_write and not has_log(path):
        return "mode=rw"  # so that closing removes the -wal and -shm files
    return None


def _connect(path: Path, options: str, lock_wait_s: float, *pragmas: str) -> sqlite3.Connection:
    path = path.absolute()
    # The empty authority is spelt out, so that a Windows share's //server/ stays part of the path.
    uri = f"file://{'/' * path.drive.endswith(':')}{quote(path.as_posix(), safe='/:')}?{options}"
    # A connection may pass from thread to thread. Its owner sees to it that they take turns.
    connection = sqlite3.connect(uri, uri=True, timeout=lock_wait_s, isolation_level=None, check_same_thread=False)
    try:
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}")
    except BaseException:
        connection.close()
        raise
    return connection


def has_log(path: Path) -> bool:
    """Whether a -wal file with something in it lies beside the database."""
    return _log_bytes(path) > 0


def fold_log(writer: sqlite3.Connection, path: Path) -> None:
    """Copy a long -wal file into the database, while `writer` keeps every other connection from committing.

    SQLite would do so by itself, but up to version 3.51.2 a commit at that very moment can corrupt the database.
    """
    if _log_bytes(path) <= LONGEST_LOG:
        return
    with suppress(*FILE_ERRORS):  # the next commit tries again
        writer.execute("BEGIN IMMEDIATE")
        try:
            with closing(open_sqlite(path, "write", 0.0)) as folder:
                folder.execute("PRAGMA wal_checkpoint(PASSIVE)")
        finally:
            writer.execute("ROLLBACK")


def _log_bytes(path: Path) -> int:
    try:
        return os.path.getsize(f"{path}-wal")  # noqa: PTH202 (asked at every commit, and much quicker)
    except OSError:
        return 0


def is_marked_as_backup(path: Path) -> bool:
    """Goes by the file alone, whatever lies beside it."""
    try:
        with closing(_connect(path, "immutable=1", 0.0)) as connection:
            return connection.execute("PRAGMA user_version").fetchone() == (BACKUP_MARK,)
    except sqlite3.Error:
        return False


def copy_database(source: sqlite3.Connection, target: Path, *changes: tuple[str, tuple[str, ...]]) -> None:
    """One moment of a database that may be in use, page for page. `changes` are statements with their values."""
    with closing(open_sqlite(target, "create")) as copy:
        copy.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no shared memory, which a network folder lacks
        source.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # the copy is one file, whoever reads it
        for statement, values in changes:
            copy.execute(statement, values)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Where to build a file that must appear whole or not at all."""
    draft = beside(path, ".part")
    remove(draft)
    try:
        yield draft
    finally:
        with suppress(OSError):
            remove(draft)


def move_into_place(draft: Path, path: Path) -> None:
    """The new name is on the disk when this returns, where the system can promise it."""
    for suffix in PARTS[1:]:
        beside(path, suffix).unlink(missing_ok=True)  # the log of an earlier file of this name would corrupt this one
    draft.replace(path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove(path: Path) -> None:
    for suffix in PARTS:
        beside(path, suffix).unlink(missing_ok=True)


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def restored_beside(path: Path) -> Path:
    """Where a restored database waits, whole, while the old one is moved out of its way."""
    return beside(path, ".restored")


def unused(path: Path) -> Path:
    """The path itself, or else the first of path.2, path.3 and so on under which nothing is kept."""
    candidates = (beside(path, f".{number}" if number > 1 else "") for number in count(1))
    return next(each for each in candidates if not any(beside(each, suffix).exists() for suffix in PARTS))
