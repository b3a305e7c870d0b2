"""The campaigns that one monitor shows, from any number of databases."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from analysis.errors import InputError
from daq.record.record import Record, opened
from daq.record.status import Status, status_of
from db.address import Address
from db.database import Database
from db.errors import StorageError


class NotFound(Exception):
    pass


@dataclass(frozen=True)
class Entry:
    """One campaign in one database. Routes know it by its `id`, which is the campaign's `uid` unless that is taken.

    It `has_twin` if another database holds the same campaign, and `is_spare` if it is a backup or a synced copy of one
    that is listed before it.
    """

    id: str
    uid: str
    address: Address
    has_twin: bool
    is_spare: bool


class Catalogue:
    """It only ever reads, and holds no connection between requests."""

    def __init__(self, addresses: list[Address]) -> None:
        self._addresses = list({address.in_full(): address for address in addresses}.values())
        self._entries: dict[str, Entry] = {}

    def locate(self) -> tuple[list[Entry], list[str]]:
        """Every campaign, and what is wrong with the databases that cannot be read."""
        homes: dict[str, list[tuple[bool, int]]] = {}
        problems = []
        for place, address in enumerate(self._addresses):
            try:
                with Database(address) as database, database.transaction():
                    for campaign in database.campaigns():
                        homes.setdefault(campaign.uid, []).append((bool(campaign.copy_kind), place))
            except (InputError, StorageError) as error:
                problems.append(str(error))
        entries = [
            Entry(
                id=f"{uid}-{place + 1}" if rank else uid,
                uid=uid,
                address=self._addresses[place],
                has_twin=len(places) > 1,
                is_spare=is_copy and rank > 0,
            )
            for uid, places in homes.items()
            for rank, (is_copy, place) in enumerate(sorted(places))
        ]
        self._entries |= {entry.id: entry for entry in entries}
        return entries, problems

    def survey(self) -> tuple[dict[Entry, Status], list[str]]:
        """The same, with the status of each."""
        entries, problems = self.locate()
        found = {}
        for entry in entries:
            try:
                with opened(entry.address, entry.uid) as record:
                    found[entry] = status_of(record)
            except (InputError, StorageError) as error:
                problems.append(str(error))
        return found, problems

    def entry(self, id_: str) -> Entry:
        if id_ not in self._entries:
            self.locate()
        if id_ not in self._entries:
            raise NotFound("there is no such campaign")
        return self._entries[id_]

    @contextmanager
    def record(self, id_: str) -> Iterator[Record]:
        entry = self.entry(id_)
        with opened(entry.address, entry.uid) as record:
            yield record
