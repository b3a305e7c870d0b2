"""Reads single rows out of a damaged SQLite file, on a scratch copy, so that the file stays as it was found."""

import json
import shutil
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import JSON, Boolean, Column, Double, Table

from db import files, schema
from db.formats import default_of
from db.rows import Json

PAGE_COUNT_AT = 28  # in the header; if it is zero, SQLite goes by the file's size and so reads a truncated one
UNREADABLE = (sqlite3.Error, zlib.error, ValueError, TypeError, MemoryError)


class DamagedFile:
    """A file holds one campaign and is only appended to, so SQLite's own row number is the row's `seq`.

    Looking a row up by that number touches no index, and no page that holds only other rows.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.row_factory = sqlite3.Row

    def row(self, table: Table, number: int) -> Json | None:
        """As `Store.append` takes it, or None if there is none that can be read."""
        try:
            found = self._connection.execute(f"SELECT * FROM {table.name} WHERE rowid = ?", [number]).fetchone()
            if found is None or (stored := dict(found)).get("seq", number) != number:
                return None
            return {name: _checked(table.c[name], stored.get(name)) for name in schema.value_names(table)}
        except UNREADABLE:
            return None

    def length(self, table: Table) -> int | None:
        """None if the table's end cannot be found."""
        try:
            return self._connection.execute(f"SELECT max(rowid) FROM {table.name}").fetchone()[0] or 0
        except UNREADABLE as error:
            return 0 if "no such table" in str(error) else None


def ways_to_read(path: Path, model: Path, scratch_in: Path) -> Iterator[DamagedFile]:
    """The file in each state in which SQLite may make something of it.

    `model` is a sound file with the same tables, at best a backup. It tells where they begin if the first page is
    gone. A backup can also stand in for the whole file under a -wal file that has survived it.
    """
    log = files.beside(path, "-wal") if files.has_log(path) else None
    with TemporaryDirectory(dir=scratch_in, prefix="sunsoak-restore-") as folder:
        scratch, first_page = Path(folder) / "scratch.db", _first_page_like(model, Path(folder) / "first.db")
        if path.is_file() and path.stat().st_size >= len(first_page):
            shutil.copyfile(path, scratch)
            for offset, patch in ((PAGE_COUNT_AT, bytes(4)), (0, first_page)):
                with scratch.open("r+b") as file:
                    file.truncate(scratch.stat().st_size // len(first_page) * len(first_page))
                    file.seek(offset)
                    file.write(patch)
                if log:
                    yield from _opened(scratch, log)
                yield from _opened(scratch, None)
        if log:
            shutil.copyfile(model, scratch)
            yield from _opened(scratch, log)


def _opened(scratch: Path, log: Path | None) -> Iterator[DamagedFile]:
    for suffix in files.PARTS[1:]:
        files.beside(scratch, suffix).unlink(missing_ok=True)
    if log:
        shutil.copyfile(log, files.beside(scratch, "-wal"))
    try:
        connection = files.open_sqlite(scratch, "read")
    except UNREADABLE:
        return
    with closing(connection):
        with suppress(*UNREADABLE):
            connection.execute("PRAGMA writable_schema = ON")  # passes over entries of the schema that are spoilt
            connection.execute("PRAGMA cell_size_check = ON")
        try:
            connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        except UNREADABLE:
            return
        yield DamagedFile(connection)


def _first_page_like(model: Path, scratch: Path) -> bytes:
    """A first page that lists the model's tables. Without types and indexes, the whole list fits on it."""
    with closing(files.open_sqlite(model, "read")) as source, closing(files.open_sqlite(scratch, "create")) as made:
        (page_size,) = source.execute("PRAGMA page_size").fetchone()
        made.execute(f"PRAGMA page_size = {page_size}")
        made.execute("PRAGMA writable_schema = ON")
        made.execute("BEGIN")
        for name, root in source.execute("SELECT name, rootpage FROM sqlite_master WHERE type = 'table'").fetchall():
            if name in schema.metadata.tables:
                columns = ",".join(f'"{column[1]}"' for column in source.execute(f"PRAGMA table_info({name})"))
                entry = name, name, root, f"CREATE TABLE {name}({columns})"
                made.execute("INSERT INTO sqlite_master VALUES ('table', ?, ?, ?, ?)", entry)
        made.execute("COMMIT")
    page = bytearray(scratch.read_bytes()[:page_size])
    page[PAGE_COUNT_AT : PAGE_COUNT_AT + 4] = bytes(4)
    return bytes(page)


def _checked(column: Column[Any], value: Any) -> Any:
    """SQLite hands out whatever the bytes spell, so each value must prove to be of its column's kind."""
    if value is None:
        if not column.nullable and column.server_default is None:
            raise ValueError(column.name)
        return default_of(column)
    if isinstance(column.type, JSON):
        return json.loads(value)
    if isinstance(column.type, Boolean) and value in (0, 1):
        return bool(value)
    if isinstance(column.type, Double) and isinstance(value, int | float):
        return float(value)
    if isinstance(column.type, Double) or type(value) is not column.type.python_type:
        raise ValueError(column.name)
    if isinstance(value, bytes):
        zlib.decompress(value)
    return value
