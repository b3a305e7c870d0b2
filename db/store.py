"""Reads and appends the rows of one campaign."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from functools import cache
from typing import Any, TypeVar
from uuid import uuid4

from sqlalchemy import (
    BindParameter,
    ColumnElement,
    Connection,
    Delete,
    FromClause,
    Insert,
    Select,
    Table,
    bindparam,
    func,
    select,
)

from db import rows, schema
from db.database import Database
from db.formats import as_stored
from db.samples import Sweep, pack, unpack

BATCH = 2000
Row = TypeVar("Row")
Swept = tuple[rows.Visit, list[Sweep]]
TABLES: dict[type, Table] = {
    rows.SettingsVersion: schema.settings,
    rows.RoundStart: schema.rounds,
    rows.Visit: schema.measurements,
    rows.IsolationTest: schema.isolation_tests,
    rows.Outcome: schema.decisions,
    rows.Refit: schema.fits,
    rows.Action: schema.actions,
    rows.Event: schema.events,
    rows.Delivery: schema.deliveries,
    rows.Revision: schema.revisions,
    rows.TrackedPoint: schema.tracking,
    rows.Condition: schema.conditions,
    rows.Heartbeat: schema.heartbeats,
}


class Store:
    """Filters are keywords: a column equals a value or is in a list, or `column__upto` and `column__after` bound it.

    A backup or a synced copy refuses every write, unless the store is the one that is `copying` to it.
    """

    def __init__(self, database: Database, campaign: rows.CampaignEntry, copying: bool = False) -> None:
        self.database = database
        self.campaign = campaign
        self._copying = copying

    @classmethod
    def create(
        cls, database: Database, name: str, origin: str, uid: str | None = None, first_format: str = schema.REVISION
    ) -> "Store":
        uid = uid or uuid4().hex
        with database.transaction(write=True) as connection:
            insert = schema.campaigns.insert().values(uid=uid, name=name, origin=origin, first_format=first_format)
            number = connection.execute(insert.returning(schema.campaigns.c.id)).scalar_one()
        return cls(database, rows.CampaignEntry(number, uid, name, origin, first_format))

    def add(self, *values: Any) -> None:
        """Append rows of one type."""
        if values:
            self.append(TABLES[type(values[0])], [vars(value) for value in values])

    def add_visits(self, swept: Sequence[Swept]) -> None:
        packed = [
            {"round": visit.round, "cell": visit.cell, "repeat": visit.repeat}
            | {"kind": sweep.kind, "points": sweep.voltage_v.size, "samples": pack(sweep)}
            for visit, sweeps in swept
            for sweep in sweeps
        ]
        with self.database.transaction(write=True):
            self.add(*(visit for visit, _ in swept))
            self.append(schema.sweeps, packed)

    def append(self, table: Table, values: Sequence[rows.Json]) -> None:
        if values:
            with self._writing() as connection:
                numbered = enumerate(values, self.length(table) + 1)
                owner = self.campaign.id
                connection.execute(_insert(table), [row | {"campaign_id": owner, "seq": seq} for seq, row in numbered])

    def beat(self, heartbeat: rows.Heartbeat) -> None:
        table = schema.heartbeats
        with self._writing() as connection:
            connection.execute(_delete(table), {"campaign_id": self.campaign.id})
            connection.execute(_insert(table), vars(heartbeat) | {"campaign_id": self.campaign.id})

    def relabel(self, **labels: Any) -> None:
        """Set the campaign's `copy_kind`, `home` or `acts_file`."""
        table = schema.campaigns
        with self._writing() as connection:
            connection.execute(table.update().where(table.c.id == self.campaign.id).values(labels))
        self.campaign = replace(self.campaign, **labels)

    def empty(self) -> None:
        """Remove the campaign's rows, in order to write them anew in the same transaction."""
        with self._writing() as connection:
            for table in (schema.heartbeats, *reversed(schema.LOGS)):
                connection.execute(table.delete().where(table.c.campaign_id == self.campaign.id))

    def discard(self) -> None:
        """Remove the campaign. Only an import does this, while it writes a fuller copy."""
        with self._writing() as connection:
            self.empty()
            connection.execute(schema.campaigns.delete().where(schema.campaigns.c.id == self.campaign.id))

    def length(self, table: Table) -> int:
        return self._fetch(_length(table, self.database.format), {})[0][0] or 0

    def count(self, table: Table) -> int:
        """Slower than `length`, and the same unless rows were deleted."""
        stored = as_stored(table, self.database.format)
        return self._fetch(select(func.count()).where(stored.c.campaign_id == bindparam("campaign_id")), {})[0][0]

    def columns(self, table: Table, names: Sequence[str], last: int | None = None, **where: Any) -> Sequence[Any]:
        """Some columns of the matching rows, in order, or of the last so many."""
        shape = tuple((key, isinstance(value, list)) for key, value in where.items() if value is not None)
        found = self._fetch(_query(as_stored(table, self.database.format), tuple(names), shape, last), where)
        return found[::-1] if last else found

    def batches(self, table: Table, after: int = 0) -> Iterator[list[rows.Json]]:
        """A log's rows from a number on, as `append` takes them, and never too many for the memory."""
        names = schema.value_names(table)
        for done in range(after, self.length(table), BATCH):
            found = self.columns(table, names, seq__after=done, seq__upto=done + BATCH)
            yield [dict(zip(names, row, strict=True)) for row in found]

    def all(self, kind: type[Row], last: int | None = None, /, **where: Any) -> list[Row]:
        return [kind(*row) for row in self.columns(TABLES[kind], _names(kind), last, **where)]

    def last(self, kind: type[Row], /, **where: Any) -> Row | None:
        return next(iter(self.all(kind, 1, **where)), None)

    def swept(self, **where: Any) -> list[Swept]:
        """Measurements with their raw sweeps, chosen by round and cell."""
        names, sweeps = ("round", "cell", "repeat", "kind", "points", "samples"), defaultdict(list)
        with self.database.transaction():
            for row in self.columns(schema.sweeps, names, **where):
                sweeps[row[:3]].append(unpack(*row[3:]))
            return [(visit, sweeps[visit.round, visit.cell, visit.repeat]) for visit in self.all(rows.Visit, **where)]

    def sweeps_upto(self, round_: int) -> int:
        """How many sweeps were taken up to a round's end."""
        return next((seq for (seq,) in self.columns(schema.sweeps, ["seq"], 1, round__upto=round_)), 0)

    def _writing(self) -> AbstractContextManager[Connection]:
        if not self._copying:
            self.database.refuse_if_copy(self.campaign)
        return self.database.transaction(write=True)

    def _fetch(self, query: Select[Any], values: rows.Json) -> Sequence[Any]:
        with self.database.transaction() as connection:
            return connection.execute(query, values | {"campaign_id": self.campaign.id}).all()


def _names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


# Building a statement takes longer than running it, so each is built once.


@cache
def _insert(table: Table) -> Insert:
    return table.insert()


@cache
def _delete(table: Table) -> Delete:
    return table.delete().where(table.c.campaign_id == bindparam("campaign_id"))


@cache
def _length(table: Table, stored_format: str) -> Select[Any]:
    stored = as_stored(table, stored_format)
    return select(func.max(stored.c.seq)).where(stored.c.campaign_id == bindparam("campaign_id"))


@cache
def _query(
    table: FromClause, names: tuple[str, ...], shape: tuple[tuple[str, bool], ...], last: int | None
) -> Select[Any]:
    query = select(*(table.c[name] for name in names))
    for key, listed in (("campaign_id", False), *shape):
        name, _, bound = key.partition("__")
        column = table.c[name]
        value: BindParameter[Any] = bindparam(key, expanding=listed)
        if bound:
            query = query.where(column <= value if bound == "upto" else column > value)
        else:
            query = query.where(column.in_(value) if listed else column == value)
    # `seq` rises with the round and the time. Sorting by what is filtered lets the database use that index.
    filtered = [key.partition("__")[0] for key, _ in shape]
    order: list[ColumnElement[Any]] = [table.c[name] for name in ("round", "time_h") if name in filtered]
    if "seq" in table.c and not (order and "name" in filtered):
        # For a single round, SQLite would rather walk the whole table in the order of `seq` than sort a few rows.
        order.append(table.c.seq + 0 if "round" in dict(shape) else table.c.seq)
    return query.order_by(*(column.desc() for column in order)).limit(last) if last else query.order_by(*order)
