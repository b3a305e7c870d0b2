"""Reads single rows out of a damaged SQLite file, and adds those that fit to a restored campaign.

It works on a scratch copy, so that the file stays as it was found.
"""

import json
import shutil
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import JSON, Boolean, Column, Double, Table

from db import files, schema
from db.formats import default_of
from db.rows import Json
from db.store import Store

PAGE_COUNT_AT = 28  # in the header; if it is zero, SQLite goes by the file's size and so reads a truncated one
UNREADABLE = (sqlite3.Error, zlib.error, ValueError, TypeError, MemoryError)
LONGEST_HOLE = 2000  # rows; a table is given up after so many unreadable ones
# Their rows carry the time of day, so no other campaign, and no other course of this one, has the same.
DATED = (schema.rounds, schema.measurements, schema.events, schema.conditions)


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


def campaign_in(path: Path, model: Path) -> Json | None:
    """The row of `campaigns` in a damaged file."""
    found = [file.row(schema.campaigns, 1) for file in ways_to_read(path, model, model.parent)]
    return next((row for row in found if row), None)


class Salvage:
    """Gathers rows that come after the store's own from any number of damaged files, then appends those that fit."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lengths = {table: store.length(table) for table in schema.LOGS}
        self._found: dict[Table, dict[int, Json]] = defaultdict(dict)
        self._complete_at: dict[Table, int] = defaultdict(lambda: -1)  # the longest that each was seen to end at
        self.readings_without_sweeps = 0

    def read(self, path: Path, model: Path) -> None:
        """`model` is as for `ways_to_read`."""
        for file in ways_to_read(path, model, Path(str(self._store.database.address)).parent):
            if self._continues_ours(file):
                for table in schema.LOGS:
                    self._read_table(file, table)

    def rows(self, table: Table) -> list[Json]:
        """All that could be read, whether or not it fits."""
        return [row for _, row in sorted(self._found[table].items())]

    def append(self) -> int:
        """Returns the number of rows.

        Rounds are kept up to the first that has lost a measurement or its decision, since each decision rests on all
        before it. A measurement stands without its raw sweeps, and a poll or an event without its neighbours.
        """
        kept = {table: self.rows(table) for table in schema.LOGS}
        for table in (schema.settings, schema.actions, schema.rounds, schema.measurements, schema.readings):
            kept[table] = self._unbroken(table)
        decided = self._last_whole_round(kept)
        for table in (schema.decisions, schema.readings, schema.fits, schema.revisions, schema.isolation_tests):
            kept[table] = [row for row in kept[table] if row["round"] <= decided]
        kept[schema.rounds] = [row for row in kept[schema.rounds] if row["round"] <= decided + 1]
        begun = self._last_round(schema.rounds, kept)
        kept[schema.measurements] = [row for row in kept[schema.measurements] if row["round"] <= begun]
        kept[schema.sweeps] = self._whole_sweeps(kept[schema.measurements])
        numbered_alike = self._lengths[schema.events] + len(self._unbroken(schema.events))
        kept[schema.deliveries] = [row for row in kept[schema.deliveries] if row["event"] <= numbered_alike]
        for table in schema.LOGS:
            self._store.append(table, kept[table])
        return sum(map(len, kept.values()))

    def _continues_ours(self, file: DamagedFile) -> bool:
        """One row that differs may be the damage itself, so the majority decides."""
        campaign = file.row(schema.campaigns, 1)
        votes = [campaign["uid"] == self._store.campaign.uid] if campaign else []
        for table in DATED:
            if row := file.row(table, self._lengths[table]):
                votes.append([[row]] == list(self._store.batches(table, after=self._lengths[table] - 1)))
        return votes.count(True) > votes.count(False)

    def _read_table(self, file: DamagedFile, table: Table) -> None:
        found, length, unread = self._found[table], file.length(table), 0
        for number in count(self._lengths[table] + 1):
            if unread > LONGEST_HOLE or (length is not None and number > length):
                break
            if number not in found and (row := file.row(table, number)):
                found[number] = row
            unread = 0 if number in found else unread + 1
        if length is not None:
            self._complete_at[table] = max(self._complete_at[table], length)

    def _unbroken(self, table: Table) -> list[Json]:
        found = self._found[table]
        return [found[number] for number in takewhile(found.__contains__, count(self._lengths[table] + 1))]

    def _last_round(self, table: Table, kept: dict[Table, list[Json]]) -> int:
        stored = self._store.columns(table, ["round"], 1)
        return kept[table][-1]["round"] if kept[table] else stored[0][0] if stored else -1

    def _last_whole_round(self, kept: dict[Table, list[Json]]) -> int:
        """The last round whose decision is there, with all that it was made of."""
        measured = self._last_round(schema.measurements, kept)
        visits = self._lengths[schema.measurements] + len(kept[schema.measurements])
        known = {_visit(row) for row in kept[schema.measurements]}
        has_lost_visits = self._complete_at[schema.measurements] != visits or any(
            _visit(row) not in known for row in kept[schema.sweeps]
        )
        limit = min(self._last_round(schema.rounds, kept), measured - has_lost_visits)
        actions = self._lengths[schema.actions] + len(kept[schema.actions])
        decided = self._last_round(schema.decisions, {schema.decisions: []})
        for row in self._unbroken(schema.decisions):
            if row["round"] != decided + 1 or row["round"] > limit or row["actions_seen"] > actions:
                break
            decided = row["round"]
        return decided

    def _whole_sweeps(self, measurements: list[Json]) -> list[Json]:
        """Half of a measurement's sweeps would give other figures than it has, so those beside a hole go too."""
        found, first = self._found[schema.sweeps], self._lengths[schema.sweeps] + 1
        last = self._complete_at[schema.sweeps]
        beside_hole = {
            _visit(row)
            for number, row in found.items()
            if (number != first and number - 1 not in found) or (number != last and number + 1 not in found)
        }
        whole = {_visit(row) for row in measurements} - beside_hole
        sweeps = [row for row in self.rows(schema.sweeps) if _visit(row) in whole]
        swept = {_visit(row) for row in sweeps}
        self.readings_without_sweeps = sum(not row["fault"] and _visit(row) not in swept for row in measurements)
        return sweeps


def _visit(row: Json) -> tuple[int, str, int]:
    return row["round"], row["cell"], row["repeat"]
