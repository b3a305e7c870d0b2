"""Copies what is new in a campaign to another database."""

from sqlalchemy import Table

from analysis.errors import InputError
from db import schema
from db.database import Database
from db.rows import Heartbeat
from db.store import Store

BATCH = 2000


def sync(source: Store, target: Database) -> int:
    """Returns the number of rows copied. Readers of the copy see all of them or none, and a rerun doubles nothing."""
    campaign, copied = source.campaign, 0
    with source.database.transaction(), target.transaction(write=True):
        known = [each for each in target.campaigns() if each.uid == campaign.uid]
        copy = (
            Store(target, known[0])
            if known
            else Store.create(target, campaign.name, campaign.origin, campaign.uid, campaign.first_format)
        )
        for table in schema.LOGS:
            names, done = _own_columns(table), copy.length(table)
            if done and source.columns(table, names, seq=done) != copy.columns(table, names, seq=done):
                raise InputError(
                    f"the copy of {campaign.name} in {target.address} has {table.name} that "
                    f"{source.database.address} lacks; was the source restored from a backup?"
                )
            while batch := source.columns(table, names, seq__after=done, seq__upto=done + BATCH):
                copy.append(table, [dict(zip(names, row, strict=True)) for row in batch])
                done, copied = done + len(batch), copied + len(batch)
        if heartbeat := source.last(Heartbeat):
            copy.beat(heartbeat)
    return copied


def _own_columns(table: Table) -> list[str]:
    return [column.name for column in table.c if not column.primary_key]
