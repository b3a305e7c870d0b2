"""Copies what is new in a campaign to another database."""

from hashlib import sha256

from sqlalchemy import Table

from analysis.errors import InputError
from db import schema
from db.database import Database
from db.rows import CopyKind, Heartbeat, Json
from db.soundness import first_lacking, was_restored_since
from db.store import Store


def sync(source: Store, target: Database) -> int:
    """Returns the number of rows copied. Readers of the copy see all of them or none, and a rerun doubles nothing."""
    campaign, home = source.campaign, source.database.address.in_full()
    if home == target.address.in_full():
        raise InputError(f"{target.address} is the campaign's database itself; name another to copy it to")
    with source.database.transaction(), target.transaction(write=True):
        copy = _copy_in(target, source)
        if was_restored_since(source, copy):
            _supersede(copy, source)
        elif table := first_lacking(source, copy):
            raise InputError(
                f"the copy of {campaign.name} in {target.address} has {table} that {source.database.address} lacks. "
                "If the source was restored from a backup by hand, let sunsoak restore record that"
            )
        copy.relabel(copy_kind=CopyKind.SYNCED.value, home=campaign.home if campaign.copy_kind else home)
        return copy_new_rows(source, copy)


def copy_new_rows(source: Store, copy: Store) -> int:
    copied = 0
    for table in schema.LOGS:
        for batch in source.batches(table, after=copy.length(table)):
            copy.append(table, batch)
            copied += len(batch)
    if heartbeat := source.last(Heartbeat):
        copy.beat(heartbeat)
    return copied


def _copy_in(target: Database, source: Store) -> Store:
    campaign = source.campaign
    known = next((each for each in target.campaigns() if each.uid == campaign.uid), None)
    if known and campaign.copy_kind and not known.copy_kind:
        raise InputError(f"{source.database.address} is the copy, and {target.address} the original; swap the two")
    known = known or Store.create(target, campaign.name, campaign.origin, campaign.uid, campaign.first_format).campaign
    return Store(target, known, copying=True)


def _supersede(copy: Store, source: Store) -> None:
    """Empty the copy, but keep the rows that the restored source lacks: they may exist nowhere else."""
    for table in schema.LOGS:
        held = {_digest(row) for batch in source.batches(table) for row in batch}
        for batch in copy.batches(table):
            copy.append(schema.superseded, [_as_superseded(table, row) for row in batch if _digest(row) not in held])
    copy.empty()


def _digest(row: Json) -> bytes:
    return sha256(repr(row).encode()).digest()


def _as_superseded(table: Table, row: Json) -> Json:
    content = {name: value.hex() if isinstance(value, bytes) else value for name, value in row.items()}
    return {"source": table.name, "content": content}
